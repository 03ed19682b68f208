"""What a transport gives to the top level of a bitstream."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

from amaranth.hdl import Module, Signal
from amaranth.lib import wiring

from bittide.network.layout import Socket

from ..boards import BoardType
from ..pins import PinGroup, Wire


@dataclass(frozen=True)
class Jack:
    """A socket on the board that the network file calls `board_name`."""

    board_name: str
    board: BoardType
    socket: Socket

    def __str__(self) -> str:
        return f"{self.board_name} {self.socket}"


class TransportPins(ABC):
    """The boards' share of a transport."""

    @abstractmethod
    def check(self, place: str, board: BoardType, sockets: list[Socket]) -> None:
        """Raises InputError, naming `place`, unless the board has all these sockets."""

    @abstractmethod
    def pins(self, board: BoardType, socket: Socket) -> list[PinGroup]:
        """The members that one socket adds to the top level."""

    @abstractmethod
    def connect(
        self, m: Module, socket: Socket, top: Mapping[str, Signal], port: wiring.PureInterface
    ) -> None:
        """Joins those members, which `top` holds by name, to the `pins` of the port's gateware."""

    @abstractmethod
    def wires(self, a: Jack, b: Jack) -> list[Wire]:
        """What the user plugs in for one cable."""
