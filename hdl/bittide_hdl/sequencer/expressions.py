"""The numbers and conditions of a program. As in Amaranth, each is worked out where it is used.

A comparison takes the sign of a difference, so it also holds for counts that have wrapped.
"""

from dataclasses import dataclass
from typing import NoReturn

from .instructions import Operation, Space


class Word:
    """A number."""

    def __add__(self, other: "Operand") -> "Word":
        return self if _is_zero(other) else Sum(Operation.ADD, self, other)

    def __sub__(self, other: "Operand") -> "Word":
        return self if _is_zero(other) else Sum(Operation.SUBTRACT, self, other)

    def __neg__(self) -> "Word":
        return Sum(Operation.SUBTRACT, 0, self)

    def __and__(self, other: "Operand") -> "Word":
        return Sum(Operation.AND, self, other)

    def __rshift__(self, bits: int) -> "Word":
        """Rounds down."""
        return Half(self >> bits - 1) if bits else self

    def __eq__(self, other: "Operand") -> "Condition":  # type: ignore[override]
        return Test(Operation.IF_ZERO, self - other)

    def __ne__(self, other: "Operand") -> "Condition":  # type: ignore[override]
        return ~(self == other)

    def __lt__(self, other: "Operand") -> "Condition":
        return Test(Operation.IF_NEGATIVE, self - other)

    def __gt__(self, other: "Operand") -> "Condition":
        return other < self if isinstance(other, Word) else self >= other + 1

    def __ge__(self, other: "Operand") -> "Condition":
        return ~(self < other)

    def __le__(self, other: "Operand") -> "Condition":
        return ~(self > other)

    def __bool__(self) -> NoReturn:
        raise TypeError("A number is not known until the program runs")

    __hash__ = object.__hash__


Operand = Word | int


def _is_zero(operand: Operand) -> bool:
    return isinstance(operand, int) and operand == 0


@dataclass(eq=False)
class Cell(Word):
    """A word of the memory, or a port."""

    space: Space
    address: int


@dataclass(eq=False)
class Sum(Word):
    operation: Operation
    left: Operand
    right: Operand


@dataclass(eq=False)
class Half(Word):
    whole: Word


class Condition:
    """True or false. One side of `&` or `|` may be a Python `bool`, which costs nothing."""

    def __invert__(self) -> "Condition":
        raise NotImplementedError

    def __and__(self, other: "Truth") -> "Truth":
        return Junction(True, self, other) if isinstance(other, Condition) else other and self

    def __or__(self, other: "Truth") -> "Truth":
        return Junction(False, self, other) if isinstance(other, Condition) else other or self

    __rand__, __ror__ = __and__, __or__

    def __bool__(self) -> NoReturn:
        raise TypeError("A condition is not known until the program runs")


Truth = Condition | bool


def negation(truth: Truth) -> Truth:
    return ~truth if isinstance(truth, Condition) else not truth


@dataclass(eq=False)
class Test(Condition):
    """That this jump would be taken on this number."""

    jump: Operation
    word: Word

    def __invert__(self) -> Condition:
        return Test(self.jump.opposite, self.word)


@dataclass(eq=False)
class Junction(Condition):
    """That `both` hold, or else that either does."""

    both: bool
    first: Condition
    second: Condition

    def __invert__(self) -> Condition:
        return Junction(not self.both, ~self.first, ~self.second)
