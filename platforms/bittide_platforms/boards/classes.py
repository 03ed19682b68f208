"""From "module:Class" to a platform class.

Importing a module runs it, and network files get passed around. So a name in a file reaches only
the bundled platforms: those of amaranth-boards and of this project. Any other is imported only
when the user asks for it on the command line.
"""

import inspect
import pkgutil
import runpy
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from difflib import get_close_matches
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from bittide.errors import InputError, ToolError

from ..sources import noting_reads

PACKAGES = ("amaranth_boards", "bittide_platforms.extra_boards")


def is_bundled(name: str) -> bool:
    """Whether a name points into one of PACKAGES."""
    return _split(name)[0].startswith(tuple(f"{package}." for package in PACKAGES))


def bundled_class(name: str) -> type:
    module = _split(name)[0]
    if not is_bundled(name):
        raise InputError(
            f'"{name}" is not a platform of amaranth-boards or of this project, and no other code '
            f"is run for a file's sake.\nIf you trust it, give `--board {name}`, or in Python "
            "give the class as the `platform` of its `Board`."
        )
    with without_current_folder():
        package = next(each for each in PACKAGES if module.startswith(f"{each}."))
        if module not in (modules := _board_modules(package)):
            nearest = get_close_matches(module, modules, n=1)
            hint = f'Did you mean "{nearest[0]}"? ' if nearest else ""
            raise InputError(
                f'"{module}" is not the module of a board.\n{hint}`bittide boards` lists them.'
            )
        return _platform_in(vars(import_module(module)), name)


def bundled_classes() -> dict[str, type]:
    """Every bundled platform that a user is meant to name, by that name."""
    with without_current_folder():
        modules = [import_module(name) for each in PACKAGES for name in _board_modules(each)]
    return {
        f"{module.__name__}:{name}": value
        for module in modules
        for name, value in _platforms(vars(module)).items()
        if value.__module__ == module.__name__
    }


def users_class(name: str) -> type:
    """Imports a platform from the current folder, or else from wherever Python finds it."""
    return _platform_in(_users_module(name), name)


def users_function(name: str) -> Callable[..., Any]:
    """The same for a function, or any class."""
    (module, attribute), members = _split(name), _users_module(name)
    if callable(found := members.get(attribute)):
        return found
    cause = "is not a function or a class" if attribute in members else "does not exist"
    (nearest,) = get_close_matches(attribute, members.keys() - {attribute}, n=1, cutoff=0)
    raise InputError(f'"{name}" {cause}.\nDid you mean {module}:{nearest}?')


def _users_module(name: str) -> Mapping[str, Any]:
    module = _split(name)[0]
    with without_current_folder():
        import_module("amaranth.vendor")
    if module.endswith(".py"):
        raise InputError(f'"{name}" names a file.\nLeave out ".py": {name.replace(".py:", ":")}.')
    file = Path(f"{module}.py").absolute()
    try:
        with _search_path([str(Path.cwd()), *sys.path]), noting_reads():
            # Run by its path, a file may share its name with a module that is already loaded.
            if "." not in module and file.is_file():
                return runpy.run_path(str(file), run_name=f"{__name__}.{module}")
            return vars(import_module(module))
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}."):
            raise InputError(
                f'there is no module "{module}" in the current folder, or installed.\n'
                f"Run the command in the folder that holds {module.replace('.', '/')}.py."
            ) from None
        raise InputError(
            f'"{module}" cannot be imported: {describe(error)}.\nCorrect the module.'
        ) from None


def with_current_folder() -> AbstractContextManager[None]:
    """For an import that the user's code makes only when it is called."""
    return _search_path([*sys.path, str(Path.cwd())])


def describe(error: BaseException) -> str:
    """A failure in a platform's own code, with its line if that is in the current folder."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if Path(frame.filename).parent == Path.cwd()]
    line = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return ": ".join(filter(None, (type(error).__name__, str(error).rstrip(".")))) + line


def _split(name: str) -> tuple[str, str]:
    module, _, attribute = name.partition(":")
    if not all(map(str.isidentifier, (*module.split("."), attribute))):
        raise InputError(
            f'"{name}" does not name a class or a function.\nWrite it as module:name, like '
            "myboard:MyPlatform for myboard.py."
        )
    return module, attribute


def _platforms(members: Mapping[str, object]) -> dict[str, type]:
    from amaranth.build import Platform

    return {
        name: value
        for name, value in members.items()
        if isinstance(value, type) and issubclass(value, Platform) and not inspect.isabstract(value)
    }


def _platform_in(members: Mapping[str, object], name: str) -> type:
    (module, attribute), platforms = _split(name), _platforms(members)
    if attribute in platforms:
        return platforms[attribute]
    if lacking := getattr(members.get(attribute), "__abstractmethods__", None):
        cause = f"is not the platform of a board: it lacks {', '.join(sorted(lacking))}"
    else:
        cause = "is not an Amaranth platform" if attribute in members else "does not exist"
    remedy = f"Those of {module} are {', '.join(platforms)}." if platforms else "Name another."
    raise InputError(f'"{name}" {cause}.\n{remedy}')


def _board_modules(package: str) -> list[str]:
    """Those directly in the package: no test, no helper and no `__main__`."""
    found = pkgutil.iter_modules(_installed(package).__path__)
    return [f"{package}.{each.name}" for each in found if not (each.ispkg or each.name[0] == "_")]


def _installed(package: str) -> ModuleType:
    try:
        module = import_module(package)
    except ImportError as error:
        raise ToolError(
            f"the platforms cannot be imported: {error}.\nRun `pip install amaranth-boards`."
        ) from None
    folders = [Path(folder).resolve().parent for folder in getattr(module, "__path__", [])]
    if not folders or any(map(_is_current_folder, folders)):
        raise InputError(
            f"the {package} that is loaded is not the installed one.\nRename that of the current "
            "folder, or give the class as the `platform` of its `Board`."
        )
    return module


def _is_current_folder(folder: Path | str) -> bool:
    """False also where this project's code lies in the current folder, and so is trusted."""
    here = Path.cwd().resolve()
    return Path(folder).resolve() == here and here not in Path(__file__).resolve().parents[1:3]


@contextmanager
def without_current_folder() -> Iterator[None]:
    """`python -m` searches it first, so a file there could pass for any module that is imported."""
    with _search_path([entry for entry in sys.path if not _is_current_folder(entry)]):
        yield


@contextmanager
def _search_path(entries: list[str]) -> Iterator[None]:
    saved, sys.path[:] = sys.path[:], entries
    try:
        yield
    finally:
        sys.path[:] = saved
