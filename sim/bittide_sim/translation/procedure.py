"""Orders assignments into nested branches, and puts each piece of logic where it is needed.

Registers that wait for the same condition share one `if`. A cell of logic is worked out once, in
the innermost block that holds all its uses, so it costs nothing in a cycle that skips that block.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from .circuit import Assignment, Bits, Branch, Case, Choice, Circuit, Operation, cells_of
from .expressions import Expressions, word_type


class Target(NamedTuple):
    name: str
    width: int


class _Position(NamedTuple):
    """Where a statement stands in its block. Laps begin where the source's order will not do."""

    lap: int = 0
    order: int = -1


@dataclass(eq=False)
class _Block:
    """Each position holds a switch, except the first, and then the assignments that follow it."""

    parent: "_Block | None" = None
    depth: int = 0
    switches: dict[_Position, tuple[tuple[Case, ...], list["_Block"]]] = field(default_factory=dict)
    assignments: dict[_Position, list[tuple[Target, Assignment]]] = field(default_factory=dict)
    reached: dict[Target, _Position] = field(default_factory=dict)
    lines: list[str] = field(default_factory=list)
    reads: set[int] = field(default_factory=set)

    def child(self) -> "_Block":
        return _Block(self, self.depth + 1)

    def common(self, other: "_Block") -> "_Block":
        """The innermost block that holds both."""
        one: _Block | None = self
        while one and one is not other:
            one, other = (one.parent, other) if one.depth > other.depth else (other.parent, one)
        return other

    def enter(self, branch: Branch, target: Target) -> "_Block":
        """The block of a branch, behind all that this block has assigned to the target so far."""
        reached = self.reached.get(target, _Position())
        followed = any(each is target for each, _ in self.assignments.get(reached, ()))
        late = branch.order < reached.order or (branch.order == reached.order and followed)
        self.reached[target] = position = _Position(reached.lap + late, branch.order)
        if position not in self.switches:
            self.switches[position] = branch.cases, [self.child() for _ in branch.cases]
        return self.switches[position][1][branch.taken]


def write_procedure(
    circuit: Circuit,
    targets: Mapping[Target, Iterable[Assignment]],
    note_reads: Callable[[set[int]], str] = lambda cells: "",
) -> str:
    """C++ statements that make the assignments. The circuit may read none of the targets.

    Each block ends with what `note_reads` gives for the registers, memories and inputs that it
    reads. It leaves out some that the blocks around it read as well.
    """
    return _Writer(circuit, note_reads).write(targets)


class _Writer:
    def __init__(self, circuit: Circuit, note_reads: Callable[[set[int]], str]) -> None:
        self._logic, self._note_reads = circuit.logic, note_reads
        self._open = [_Block()]
        self._expressions = Expressions(
            circuit, self._name_of, lambda number: self._open[-1].reads.add(number)
        )
        self._homes: dict[int, _Block] = {}
        self._bodies: dict[int, _Block] = {}
        self._written: set[int] = set()
        self._tested: set[tuple[_Block, int]] = set()

    def write(self, targets: Mapping[Target, Iterable[Assignment]]) -> str:
        root = self._open[0]
        for target, assignments in targets.items():
            self._add(root, target, assignments)
        for number in reversed(self._logic):
            if not (home := self._homes.get(number)):
                continue
            if isinstance(cell := self._logic[number], Choice):
                self._bodies[number] = body = home.child()
                self._add(body, Target(f"v{number}", cell.width), cell.assignments)
            else:
                self._use(cell.inputs, home)
        return self._fill(root)

    def _add(self, top: _Block, target: Target, assignments: Iterable[Assignment]) -> None:
        for assignment in assignments:
            block = top
            for branch in assignment.path:
                if (block, branch.order) not in self._tested:
                    self._tested.add((block, branch.order))
                    self._use((each.bits for case in branch.cases for each in case), block)
                block = block.enter(branch, target)
            self._use([assignment.value], block)
            position = block.reached.get(target, _Position())
            block.assignments.setdefault(position, []).append((target, assignment))

    def _use(self, values: Iterable[Bits], block: _Block) -> None:
        for number in filter(self._logic.__contains__, cells_of(values)):
            self._homes[number] = block.common(self._homes.get(number, block))

    def _fill(self, block: _Block) -> str:
        expressions = self._expressions
        self._open.append(block)
        for position in sorted(block.switches.keys() | block.assignments.keys()):
            if position in block.switches:
                block.lines.append(" else ".join(self._branches(*block.switches[position])))
            for target, (_, start, value) in block.assignments.get(position, ()):
                block.lines.append(expressions.assignment(*target, start, value))
        self._open.pop()
        fresh, outer = set(block.reads), block
        while outer.parent:
            outer = outer.parent
            fresh -= outer.reads
        return "\n".join([*block.lines, self._note_reads(fresh)])

    def _branches(self, cases: tuple[Case, ...], blocks: list[_Block]) -> Iterator[str]:
        last = max(n for n, block in enumerate(blocks) if block.switches or block.assignments)
        for case, block in zip(cases[: last + 1], blocks, strict=False):
            yield f"if ({self._expressions.case(case)}) {{\n{self._fill(block)}}}"

    def _name_of(self, number: int) -> str:
        """Has the cell worked out in its home, ahead of the statement that is being written."""
        cell, name = self._logic[number], f"v{number}"
        # One step from the registers is cheaper to repeat than to work out in every cycle.
        if isinstance(cell, Operation) and self._logic.keys().isdisjoint(cells_of(cell.inputs)):
            return self._expressions.operation(cell)
        if number not in self._written:
            self._written.add(number)
            self._open.append(self._homes[number])
            if isinstance(cell, Operation):
                rest = f"{self._expressions.operation(cell)};"
            else:
                rest = f"0; {{\n{self._fill(self._bodies[number])}}}"
            self._open.pop().lines.append(f"{word_type(cell.width)} {name} = {rest}")
        return name
