"""The files that commands are given: networks to read, and places to write."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from bittide.errors import InputError
from bittide.netfile import load_network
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


def check_target(path: Path, *, force: bool, source: Path) -> None:
    """Refuses a file that cannot be written. Not even `force` replaces the command's `source`."""
    from bittide.recording import check_writable

    check_writable(path, overwrite=True)
    if path.exists() and path.samefile(source):
        raise InputError(f"{path} is the file that this command reads.\nChoose another name.")
    check_writable(path, overwrite=force)


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot make the folder {path}: {error.strerror}.\nChoose another with `-o`."
        ) from None
