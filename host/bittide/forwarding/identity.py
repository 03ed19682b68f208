"""What a board says of itself and its cables."""

from dataclasses import dataclass
from functools import cached_property

from ..access import Access, Words
from ..network.transports import TRANSPORTS, Transport
from ..protocol import Command, Request
from ..registers import BOARD_UNIT, CARRIERS, BoardRegisters, Register, address


@dataclass(frozen=True)
class Plug:
    """The fields of one `cable` register."""

    alive: int
    sends: int
    receives: int
    transport: int
    socket: int
    node: int
    column: int

    @property
    def carrier(self) -> str | None:
        """None for a transport of the user's own."""
        return CARRIERS[self.transport] if self.transport < len(CARRIERS) else None

    @property
    def connector(self) -> str:
        return TRANSPORTS[self.carrier].connector if self.carrier else Transport.connector


@dataclass(frozen=True)
class Contents:
    """The board's registers from `contents` on, up to its last cable."""

    words: Words

    @staticmethod
    def request(cables: int) -> Request:
        first, end = BoardRegisters.CONTENTS.index, BoardRegisters.CABLE.index + cables
        return Request(Command.READ, address(BOARD_UNIT, 0, first), end - first)

    @classmethod
    def of(cls, board: Access, cables: int) -> "Contents":
        return cls(board._exchange(cls.request(cables)))

    @property
    def forwards(self) -> bool:
        return bool(BoardRegisters.CONTENTS.get(self.words[0], "forwards"))

    @cached_property
    def plugs(self) -> list[Plug]:
        cable = BoardRegisters.CABLE
        words = self.words[cable.index - BoardRegisters.CONTENTS.index :]
        return [Plug(*(cable.get(word, field.name) for field in cable.fields)) for word in words]


def at(register: Register) -> int:
    """The address of a board register."""
    return address(BOARD_UNIT, 0, register.index)
