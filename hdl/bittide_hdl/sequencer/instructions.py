"""What the machine can do. It has one accumulator, which every instruction works on or tests."""

from dataclasses import dataclass, field
from enum import Enum, IntEnum
from typing import Any

WORD_BITS = 28
"""Numbers are signed, and wrap. This holds an occupancy with all of its fractional bits."""


class Operation(IntEnum):
    """The gateware decodes single bits of these codes."""

    LOAD = 0b0000
    ADD = 0b0001
    SUBTRACT = 0b0011
    AND = 0b0100
    HALVE = 0b0101
    STORE = 0b0110
    JUMP = 0b1001
    IF_ZERO = 0b1010
    UNLESS_ZERO = 0b1011
    IF_NEGATIVE = 0b1100
    UNLESS_NEGATIVE = 0b1101

    @property
    def opposite(self) -> "Operation":
        """Of a jump that has a condition."""
        return Operation(self ^ 1)


class Space(IntEnum):
    """Where an operand lives."""

    MEMORY = 0
    LINK = 1
    """In the memory that belongs to the link in hand."""
    PORT = 2


class Drive(Enum):
    """What a write to a port does."""

    HOLD = "a register takes the value"
    PULSE = "a signal is high for a cycle"
    SEND = "a stream carries the value for a cycle"


@dataclass(frozen=True)
class Port:
    """Signals outside the machine: one, or with `each_link` one for each link."""

    ends: list[Any]
    each_link: bool
    drive: Drive = Drive.HOLD


@dataclass(frozen=True, kw_only=True)
class Image:
    """A whole program.

    Attributes:
        code: Each instruction's operation, and its space and address or the target of its jump.
        memory: The contents at power-up. Each link's words come first, `2 ** link_bits` apart.
        inputs, outputs: By their addresses. A write to the address after the last output takes
            that link in hand.
    """

    links: int
    link_bits: int
    code: list[tuple[Operation, Space, int]] = field(default_factory=list)
    memory: list[int] = field(default_factory=list)
    inputs: list[Port] = field(default_factory=list)
    outputs: list[Port] = field(default_factory=list)
