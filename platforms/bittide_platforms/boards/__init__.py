"""The boards that a network can run on: Amaranth platforms, and what `constraints/` adds to them.

Amaranth is imported only once a type is asked for.
"""

from typing import TYPE_CHECKING

from bittide.network import Board

from .catalogue import canonical_name, listings
from .classes import bundled_class
from .model import BoardType
from .model import Connector as Connector
from .model import Revision as Revision

__all__ = ["BOARD_TYPES", "BoardType", "board_type"]

BOARD_TYPES: tuple[BoardType, ...]
"""The types that have short names."""


def board_type(name: str) -> BoardType:
    """The type with this short name, in any case, or of the platform "module:Class".

    The platform must be one of amaranth-boards or of this project.
    """
    return board_type_of(Board(type=name))


def board_type_of(board: Board) -> BoardType:
    """The type of one board of a network, with the pins that the network names for it."""
    platform = platform_of(board)  # First, since it imports Amaranth without the current folder.
    from .derive import derive

    return derive(platform, canonical_name(board.type), board)


def platform_of(board: Board) -> type:
    """The class of its Amaranth platform."""
    listing = listings().get(name := canonical_name(board.type))
    return board.platform or bundled_class(listing.platform if listing else name)


if not TYPE_CHECKING:

    def __getattr__(name: str) -> tuple[BoardType, ...]:
        if name != "BOARD_TYPES":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return tuple(map(board_type, listings()))
