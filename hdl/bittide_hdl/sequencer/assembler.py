"""Turns expressions into instructions, and gives each variable, constant and port its address."""

from bittide.registers import signed

from .expressions import Cell, Condition, Half, Junction, Operand, Sum, Test, Truth
from .instructions import WORD_BITS, Image, Operation, Port, Space


class Label:
    """A place in the code."""


class Assembler:
    """Collects the code of a machine that serves so many links."""

    def __init__(self, links: int) -> None:
        self._links = links
        self._code: list[Label | tuple[Operation, Cell | Label]] = []
        self._memory: list[int] = []
        self._link_words = 0
        self._constants: dict[int, Cell] = {}
        self._inputs: list[Port] = []
        self._outputs: list[Port] = []
        self._held: Cell | None = None
        """The word of the memory that the accumulator is known to equal."""
        self.link = Cell(Space.PORT, 0)
        """Write to it to take a link in hand."""

    def allocate(self, *, each_link: bool = False, initially: int = 0) -> Cell:
        if each_link:
            self._link_words += 1
            return Cell(Space.LINK, self._link_words - 1)
        self._memory.append(signed(initially, WORD_BITS))
        return Cell(Space.MEMORY, len(self._memory) - 1)

    def input(self, port: Port) -> Cell:
        self._inputs.append(port)
        return Cell(Space.PORT, len(self._inputs) - 1)

    def output(self, port: Port) -> Cell:
        self._outputs.append(port)
        self.link.address = len(self._outputs)
        return Cell(Space.PORT, len(self._outputs) - 1)

    def place(self, label: Label) -> None:
        self._code.append(label)
        self._held = None

    def jump(self, label: Label) -> None:
        self._code.append((Operation.JUMP, label))

    def skip_from(self, label: Label, to: Label) -> None:
        """Has the code that runs into `label`, which has been placed, go on at another."""
        self._code.insert(self._code.index(label), (Operation.JUMP, to))

    def load(self, value: Operand) -> None:
        match value:
            case Half():
                self.load(value.whole)
                self._emit(Operation.HALVE, self.link)
            case Sum():
                left, right = value.left, value.right
                if value.operation != Operation.SUBTRACT and isinstance(right, Sum | Half):
                    left, right = right, left
                operand = self.cell(right)
                self.load(left)
                self._emit(value.operation, operand)
            case _ if (cell := self.cell(value)) is not self._held:
                self._emit(Operation.LOAD, cell)
                self._held = None if cell.space == Space.PORT else cell

    def store(self, cell: Cell) -> None:
        """The accumulator."""
        self._code.append((Operation.STORE, cell))
        if cell is self.link or self._held is None:
            self._held = None if cell.space == Space.PORT else cell

    def cell(self, value: Operand) -> Cell:
        """One that holds this value from here on, unless it is a variable or a port itself."""
        if isinstance(value, Cell):
            return value
        if isinstance(value, int):
            if value not in self._constants:
                self._constants[value] = self.allocate(initially=value)
            return self._constants[value]
        self.load(value)
        self.store(cell := self.allocate())
        return cell

    def branch(self, truth: Truth, to: Label) -> None:
        """Jumps if it holds."""
        match truth:
            case Test():
                self.load(truth.word)
                self._code.append((truth.jump, to))
            case Junction(both=True):
                self.branch(~truth.first, past := Label())
                self.branch(truth.second, to)
                self.place(past)
            case Junction():
                self.branch(truth.first, to)
                self.branch(truth.second, to)
            case _ if not isinstance(truth, Condition) and truth:
                self.jump(to)

    def _emit(self, operation: Operation, cell: Cell) -> None:
        self._code.append((operation, cell))
        self._held = None

    def image(self) -> Image:
        link_bits = max(self._link_words - 1, 0).bit_length()
        base = self._links << link_bits
        places: dict[Label, int] = {}
        instructions: list[tuple[Operation, Cell | Label]] = []
        for each in self._code:
            if isinstance(each, Label):
                places[each] = len(instructions)
            else:
                instructions.append(each)
        code = [
            (operation, Space.MEMORY, places[operand])
            if isinstance(operand, Label)
            else (
                operation,
                operand.space,
                operand.address + base * (operand.space == Space.MEMORY),
            )
            for operation, operand in instructions
        ]
        return Image(
            links=self._links,
            link_bits=link_bits,
            code=code,
            memory=[0] * base + self._memory,
            inputs=self._inputs,
            outputs=self._outputs,
        )
