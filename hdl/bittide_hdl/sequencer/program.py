"""Writing a program, in the manner of an Amaranth module.

    class Counter(Part):
        count = Number()

        def step(self, pins):
            with self.p.If(pins.enable & (self.count < 9)):
                self.count += 1

An assignment adds a statement to the program, and the statements run one after another.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from amaranth import Value

from .assembler import Assembler, Label
from .expressions import Cell, Condition, Operand, Test, Truth, Word, negation
from .instructions import Drive, Image, Operation, Port, Space

_SIGNIFICANT_BITS = 14


class Program:
    """For a machine that serves one link or more, and works on one at a time."""

    def __init__(self, links: int) -> None:
        self._links, self._code = links, Assembler(links)
        self._variables: list[Cell] = []
        self._otherwise: Label | None = None
        self._clearing, self._cleared = Label(), Label()
        self._code.jump(self._clearing)
        self._code.place(self._cleared)

    def image(self) -> Image:
        """Ends the program, which must loop for ever."""
        self._code.place(self._clearing)
        for cell in self._variables:
            if cell.space == Space.MEMORY:
                self.set(cell, 0)
        with self.EachLink():
            for cell in self._variables:
                if cell.space == Space.LINK:
                    self.set(cell, 0)
        self._code.jump(self._cleared)
        return self._code.image()

    def variable(self, *, each_link: bool = False, cleared: bool = True) -> Cell:
        """One that is `cleared` is zero whenever the program starts."""
        cell = self._code.allocate(each_link=each_link)
        self._variables += [cell] * cleared
        return cell

    def set(self, cell: Cell, value: Operand | Truth) -> None:
        if isinstance(value, Condition):
            value_if_true, done = Label(), Label()
            self._code.branch(value, value_if_true)
            self._code.load(0)
            self._code.jump(done)
            self._code.place(value_if_true)
            self._code.load(1)
            self._code.place(done)
        else:
            self._code.load(value if isinstance(value, Word) else int(value))
        self._code.store(cell)

    def keep(self, value: Operand) -> Cell:
        """The value as it is now."""
        self.set(cell := self.variable(cleared=False), value)
        return cell

    @contextmanager
    def If(self, truth: Truth) -> Iterator[None]:
        self._code.branch(negation(truth), otherwise := Label())
        yield
        self._code.place(otherwise)
        self._otherwise = otherwise

    @contextmanager
    def Elif(self, truth: Truth) -> Iterator[None]:
        """It must come straight after an `If`, or another `Elif`."""
        assert self._otherwise
        self._code.skip_from(self._otherwise, end := Label())
        self._code.branch(negation(truth), otherwise := Label())
        yield
        self._code.place(end)  # A further `Elif` puts its jump here, and all branches share that.
        self._code.place(otherwise)
        self._otherwise = otherwise

    @contextmanager
    def Else(self) -> Iterator[None]:
        with self.Elif(True):
            yield

    @contextmanager
    def Loop(self) -> Iterator[Label]:
        """Repeats until `leave` is called with what this gives."""
        self._code.place(start := Label())
        yield (end := Label())
        self._code.jump(start)
        self._code.place(end)

    def leave(self, loop: Label, *, when: Truth) -> None:
        self._code.branch(when, loop)

    @contextmanager
    def While(self, truth: Truth) -> Iterator[None]:
        with self.Loop() as loop:
            self.leave(loop, when=negation(truth))
            yield

    @contextmanager
    def EachLink(self) -> Iterator[Word]:
        """Takes each link in hand in turn, and gives its number."""
        number = self.keep(0)
        self._code.place(start := Label())
        self.set(self._code.link, number)
        yield number
        self.set(number, number + 1)
        self._code.branch(number != self._links, start)

    def magnitude(self, value: Word) -> Word:
        result = self.keep(value)
        with self.If(result < 0):
            self.set(result, -result)
        return result

    def greater(self, value: Word, other: Operand) -> Word:
        result = self.keep(value)
        with self.If(result < other):
            self.set(result, other)
        return result

    def clip(self, value: Word, limit: Operand) -> Word:
        """To the range from `-limit` to `limit`."""
        result = self.keep(value)
        with self.If(result < 0):  # So that neither comparison can wrap.
            with self.If(result + limit < 0):
                self.set(result, -limit)
        with self.Elif(result > limit):
            self.set(result, limit)
        return result

    def scaled(self, value: Word, factor: float, *, bits: int = _SIGNIFICANT_BITS) -> Word:
        """`value` times a positive constant of which so many bits count, rounded down."""
        fraction, exponent = math.frexp(factor)
        term = self.keep(value)
        for _ in range(exponent):
            self.set(term, term + term)
        digits = f"{min(round(fraction * 2**bits), 2**bits - 1):b}".rstrip("0")
        total: Word = term >> 1
        for digit in reversed(digits[:-1]):
            total = (total + term if digit == "1" else total) >> 1
        return self.keep(total >> max(-exponent, 0))

    def ports(self, interfaces: Any) -> Any:
        """The members of an interface as variables, or with a list those of the link in hand."""
        return Ports(self, self._code, interfaces)


class Ports:
    """Reading a member of one bit gives a condition. An assignment is held in a register."""

    _program: Program
    _code: Assembler
    _interfaces: Any
    _cells: dict[tuple[str, Drive | None], Cell]

    def __init__(self, program: Program, code: Assembler, interfaces: Any) -> None:
        vars(self).update(_program=program, _code=code, _interfaces=interfaces, _cells={})

    def _ends(self, name: str) -> list[Any]:
        each = self._interfaces if isinstance(self._interfaces, Sequence) else [self._interfaces]
        return [getattr(interface, name) for interface in each]

    def _cell(self, name: str, drive: Drive | None) -> Cell:
        if (name, drive) not in self._cells:
            each_link = isinstance(self._interfaces, Sequence)
            port = Port(self._ends(name), each_link, drive or Drive.HOLD)
            self._cells[name, drive] = (self._code.output if drive else self._code.input)(port)
        return self._cells[name, drive]

    def __getattr__(self, name: str) -> Any:
        cell = self._cell(name, None)
        return cell != 0 if len(Value.cast(self._ends(name)[0])) == 1 else cell

    def __setattr__(self, name: str, value: Operand | Truth) -> None:
        self._program.set(self._cell(name, Drive.HOLD), value)

    def pulse(self, name: str) -> None:
        """The member is high for one cycle."""
        self._code.store(self._cell(name, Drive.PULSE))

    def send(self, name: str, value: Operand) -> None:
        """The member is a stream that is always ready."""
        self._program.set(self._cell(name, Drive.SEND), value)


class Part:
    """A share of a program, with variables of its own: attributes of type `Number` and `Flag`."""

    def __init__(self, p: Program) -> None:
        self.p = p
        self.cells: dict[object, Cell] = {}


class _Variable:
    """It takes memory only once it is used. See `Program.variable`."""

    def __init__(self, *, each_link: bool = False, cleared: bool = True) -> None:
        self._each_link, self._cleared = each_link, cleared

    def cell(self, part: Part) -> Cell:
        if self not in part.cells:
            part.cells[self] = part.p.variable(each_link=self._each_link, cleared=self._cleared)
        return part.cells[self]


class Number(_Variable):
    def __get__(self, part: Part, owner: type) -> Word:
        return self.cell(part)

    def __set__(self, part: Part, value: Operand) -> None:
        part.p.set(self.cell(part), value)


class Flag(_Variable):
    def __get__(self, part: Part, owner: type) -> Condition:
        return Test(Operation.UNLESS_ZERO, self.cell(part))

    def __set__(self, part: Part, value: Truth) -> None:
        part.p.set(self.cell(part), value)
