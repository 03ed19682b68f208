"""The files that a user's logic may have come from, so that a change can be seen without it."""

import inspect
import os
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

_PACKAGES = "bittide", "bittide_cli", "bittide_hdl", "bittide_platforms", "bittide_sim"
_INSTALLED = "stdlib", "purelib", "platlib", "scripts"

_listeners: list[set[str]] = []
_read_on_import: set[str] = set()


@contextmanager
def noting_reads(names: set[str] = _read_on_import) -> Iterator[None]:
    """Adds each file that is opened for reading meanwhile, such as a table or some Verilog."""
    _listen()
    _listeners.append(names)
    try:
        yield
    finally:
        _listeners.pop()


@cache
def _listen() -> None:
    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if _listeners and event == "open":
            path, _, flags = arguments
            if isinstance(path, str) and not flags & (os.O_WRONLY | os.O_RDWR):
                _listeners[-1].add(str(Path(path).absolute()))

    sys.addaudithook(hook)


def sources(read: set[str], *makers: Any) -> set[Path]:
    """Those `read`, those of these functions and classes, and the user's loaded modules."""
    functions = [each for maker in makers for each in (maker, *_attributes(maker).values())]
    names = [each.__code__.co_filename for each in functions if inspect.isfunction(each)]
    installed = tuple(sysconfig.get_path(key) for key in _INSTALLED)
    for name, module in list(sys.modules.items()):
        file = _attributes(module).get("__file__")
        if file and not file.startswith(installed) and name.partition(".")[0] not in _PACKAGES:
            names.append(file)
    data = (name for name in read | _read_on_import if not name.endswith((".py", ".pyc")))
    names += [name for name in data if not name.startswith((*installed, "/proc/", "/sys/"))]
    return {path for name in names if (path := Path(name).resolve()).is_file()}


def _attributes(thing: object) -> Mapping[str, Any]:
    return getattr(thing, "__dict__", {})
