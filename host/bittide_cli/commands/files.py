"""The files that commands are given: networks to read, and places to write."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from bittide.errors import InputError
from bittide.netfile import load_network
from bittide.network import Network
from bittide.theory import check_admissible


@contextmanager
def about(path: Path) -> Iterator[None]:
    """Names the file in errors from code that was given only its network."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def load_runnable(path: Path, *, board: str | None = None) -> Network:
    """A network that can synchronise, on known types of board. `board` replaces those types."""
    from bittide_platforms.boards import board_type

    chosen = None if board is None else board_type(board)
    network = load_network(path)
    with about(path):
        check_admissible(network)
        boards = (replace(b, type=(chosen or board_type(b.type)).name) for b in network.boards)
        return replace(network, boards=tuple(boards))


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
