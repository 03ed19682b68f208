"""The files that commands are given: networks to read, and places to write."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any

from bittide.errors import InputError
from bittide.files import is_same_file
from bittide.netfile import load_network
from bittide.netfile.loader import named_files
from bittide.network import Board, Network
from bittide.theory import check_admissible


@contextmanager
def about(path: Path) -> Iterator[None]:
    """Names the file in errors from code that was given only its network."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(f"{path}:"):  # It has the line too.
            raise
        raise InputError(f"{path}: {error}") from None


def load_runnable(path: Path, *, board: Sequence[str] = ()) -> Network:
    """A network that can synchronise, with the types that `--board` gave.

    A platform that only the file names is not imported here: much can be done without it.
    """
    from bittide_platforms.boards.catalogue import canonical_name

    given = dict(map(_chosen, board))
    network = load_network(path)
    named = {each.type for each in network.boards if ":" in each.type}
    for_all = [name for name in given if name not in named]

    def typed(each: Board) -> Board:
        name = for_all[-1] if for_all and each.type not in named & given.keys() else each.type
        return replace(each, type=canonical_name(name), platform=given.get(name))

    with about(path):
        check_admissible(network)
        return replace(network, boards=tuple(map(typed, network.boards)))


def _chosen(name: str) -> tuple[str, type | None]:
    """The type of one `--board`, and the class if it is the user's own."""
    from bittide_platforms.boards.catalogue import canonical_name
    from bittide_platforms.boards.classes import is_bundled, users_class

    if ":" not in name:
        return canonical_name(name), None
    return name, None if is_bundled(name) else users_class(name)


def users_code(name: str | None) -> Callable[..., Any] | None:
    """What `--application` or `--peripherals` names."""
    from bittide_platforms.boards.classes import users_function

    return None if name is None else users_function(name)


def inputs_of(path: Path, network: Network) -> list[Path]:
    """The network file, the files that it names, and those of the user's own platforms."""
    platforms = (board.platform for board in network.boards if board.platform)
    return [path, *named_files(path), *(Path(inspect.getfile(each)) for each in platforms)]


def check_target(path: Path, *, force: bool, inputs: Iterable[Path]) -> None:
    """Refuses a file that cannot be written. Not even `force` replaces one of the `inputs`."""
    from bittide.recording import check_writable

    check_writable(path, overwrite=True)
    if any(is_same_file(path, each) for each in inputs):
        raise InputError(f"{path} is a file that this command reads.\nChoose another name.")
    check_writable(path, overwrite=force)


def check_distinct(targets: Iterable[tuple[str, Path]]) -> None:
    """Refuses two outputs, each given with its option, that are one file."""
    for (first, a), (second, b) in combinations(targets, 2):
        if first != second and is_same_file(a, b):
            raise InputError(
                f"`{first}` and `{second}` would both write {b}.\nGive each a name of its own."
            )
