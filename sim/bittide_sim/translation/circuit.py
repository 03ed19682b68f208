"""A design as registers, memories and the logic between them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

Bits = tuple[int, ...]
"""From the lowest. Each is the constant 0 or 1, or else `cell << PLACE | its place there`."""

PLACE = 16
WIDEST = 128
INPUTS = 0
"""The number of the cell that holds the input ports. Its places 0 and 1 are the constants."""


class UntranslatableError(Exception):
    """The design has something that only Verilator can run."""


def bits_of(cell: int, width: int) -> Bits:
    return tuple(range(cell << PLACE, (cell << PLACE) + width))


def cells_of(values: Iterable[Bits]) -> set[int]:
    """The numbers of the cells that these values come from."""
    return {bit >> PLACE for bits in values for bit in bits if bit > 1}


class Pattern(NamedTuple):
    """Matches where `bits` hold `value`."""

    bits: Bits
    value: int


Case = tuple[Pattern, ...]
"""Matches where any of its patterns does."""


class Branch(NamedTuple):
    """Taken if case number `taken` is the first of `cases` to match.

    `order` is the place in the source of a switch with these cases. Others may share it.
    """

    order: int
    cases: tuple[Case, ...]
    taken: int


class Assignment(NamedTuple):
    """Sets the bits from `start` to `value`, if all the branches of `path` are taken."""

    path: tuple[Branch, ...]
    start: int
    value: Bits


class Edge(NamedTuple):
    clock: str
    rising: bool

    def __str__(self) -> str:
        return f"{self.clock}_{'rises' if self.rising else 'falls'}"


@dataclass(frozen=True)
class Operation:
    """One of Amaranth's operators, "part", or "read" of a `memory`."""

    width: int
    operator: str
    inputs: tuple[Bits, ...]
    memory: int = 0
    stride: int = 1

    def reads(self) -> Iterator[Bits]:
        yield from self.inputs


@dataclass(frozen=True)
class Choice:
    """The result of its assignments, made in order."""

    width: int
    assignments: tuple[Assignment, ...]

    def reads(self) -> Iterator[Bits]:
        yield from (each.value for each in self.assignments)
        switches = {branch.order: branch.cases for each in self.assignments for branch in each.path}
        yield from (each.bits for cases in switches.values() for case in cases for each in case)


@dataclass(frozen=True)
class Register(Choice):
    """Takes the result at each `edge`. Bits that nothing assigns stay as they are."""

    edge: Edge
    init: int
    module: int


class WritePort(NamedTuple):
    """The numbers of three registers that hold what is to be written at `edge`."""

    edge: Edge
    mask: int
    address: int
    data: int


@dataclass(frozen=True)
class Memory:
    width: int
    init: tuple[int, ...]
    ports: tuple[WritePort, ...]


@dataclass
class Circuit:
    """All that can affect the outputs. Cells go by their numbers.

    Attributes:
        inputs: Each port's places in the cell INPUTS.
        logic: Each cell comes after those that it reads.
    """

    inputs: dict[str, range] = field(default_factory=dict)
    outputs: dict[str, Bits] = field(default_factory=dict)
    registers: dict[int, Register] = field(default_factory=dict)
    memories: dict[int, Memory] = field(default_factory=dict)
    logic: dict[int, Operation | Choice] = field(default_factory=dict)
