"""Finds a board that was compiled before without elaborating it, which takes seconds.

The cache goes by a design's contents, so it is right whatever made them. This shortcut goes by the
network and by the project's source files. That is right only in a process that runs no other code,
so only the command takes it, and only for a network with no part of a user's own.
"""

import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib.metadata import version
from pathlib import Path

from bittide.network import Network
from bittide_platforms.boards import board_type_of
from bittide_platforms.products import source_digest, source_files

from ..compiler import recall, remember

Job = Callable[[], Path]

_since: ContextVar[float | None] = ContextVar("since", default=None)


@contextmanager
def allow_shortcut(since: float | None) -> Iterator[None]:
    """`since` is when this process began to import the project. None allows no shortcut."""
    token = _since.set(since)
    try:
        yield
    finally:
        _since.reset(token)


def by_shortcut(network: Network, board: int, prepare: Callable[[], Job]) -> Job:
    """The job that gives a board's library. `prepare` elaborates the board, and gives one too."""
    kinds = network.oscillator.kind, network.transport, *network.transports.values()
    plain = all(isinstance(kind, str) for kind in kinds)
    since = _since.get()
    if since is None or not plain or any(each.platform for each in network.boards):
        return prepare()
    sources = source_files(network, Path(__file__).parents[1])
    facts = (
        pickle.dumps(network),
        board,
        list(map(board_type_of, network.boards)),
        source_digest(sources),
        version("amaranth"),
    )
    if known := recall(repr(facts)):
        return lambda: known
    job = prepare()
    # A file that was saved meanwhile may differ from the module that made this board.
    if any(path.stat().st_ctime > since for path in sources):
        return job
    return lambda: remember(repr(facts), job())
