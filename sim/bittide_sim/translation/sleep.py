"""Lets a group of registers sleep until something that it has read changes.

At each edge, the copy from `next` to `now` also makes a bitmap of the bytes that changed. A group
notes the bytes that it reads, on the branches that it takes. While none of those changes, it would
take the same branches and give the same values, which its registers hold already.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from .circuit import INPUTS, Circuit, Edge, Operation, Register, cells_of
from .expressions import constant, register_name, storage_bytes
from .procedure import Target, write_procedure

_WORTH_A_TEST = {False: 500, True: 330}
"""Characters of C++ for each word of the bitmaps. A shorter group is quicker to run than to ask.

In a calm design the answer is more often that it may sleep on, so asking pays sooner.
"""


class Stretch(NamedTuple):
    """64 bytes of one edge's registers, which have one word of its bitmap."""

    edge: Edge
    word: int


@dataclass(frozen=True)
class Group:
    """The code for some registers.

    `writes` has a bit for each stretch that holds one of them, as `take_next` wants it.
    One that `sleeps` ORs what it reads into `s0`, `s1`, …, one for each of `watches`, and sets
    `restless` if it reads an input or a memory, whose changes no bitmap shows.
    """

    code: str
    writes: int
    sleeps: bool = False
    watches: tuple[Stretch, ...] = ()


@dataclass(frozen=True)
class Step:
    """What happens at one edge. `offsets` has each register's place, in bytes, in rising order."""

    edge: Edge
    offsets: dict[int, int]
    groups: list[Group]

    @property
    def foreign(self) -> list[Stretch]:
        """What it watches of other edges' registers."""
        watched = {stretch for group in self.groups for stretch in group.watches}
        return sorted(stretch for stretch in watched if stretch.edge != self.edge)


def plan_steps(circuit: Circuit, *, calm: bool) -> list[Step]:
    """A module's registers make one group, apart from those that would keep it awake."""
    busy = _busy_registers(circuit)
    members: dict[Edge, dict[tuple[int, bool], list[int]]] = defaultdict(lambda: defaultdict(list))
    # With the busy ones side by side, most stretches are written only now and then.
    for number in sorted(circuit.registers, key=lambda number: number not in busy):
        register = circuit.registers[number]
        members[register.edge][register.module, number in busy].append(number)
    offsets = {edge: _lay_out(circuit, groups.values()) for edge, groups in members.items()}
    return [
        Step(
            edge,
            offsets[edge],
            [
                _group(circuit, numbers, offsets, None if awake else _WORTH_A_TEST[calm])
                for (_, awake), numbers in groups.items()
            ],
        )
        for edge, groups in sorted(members.items())
    ]


def _lay_out(circuit: Circuit, groups: Iterable[list[int]]) -> dict[int, int]:
    """As a C++ compiler does, if it is given the registers in this order."""
    offsets, end = {}, 0
    for numbers in groups:
        sizes = {number: storage_bytes(circuit.registers[number].width) for number in numbers}
        for number in sorted(numbers, key=lambda number: -sizes[number]):
            offsets[number] = end + -end % sizes[number]
            end = offsets[number] + sizes[number]
    return offsets


def _group(
    circuit: Circuit, numbers: list[int], offsets: dict[Edge, dict[int, int]], worth: int | None
) -> Group:
    """It sleeps if it has `worth` characters for each word that it watches. With None it cannot."""
    targets = {
        Target(register_name(number, register, "next"), register.width): register.assignments
        for number in numbers
        for register in [circuit.registers[number]]
    }
    watches: dict[Stretch, int] = {}

    def note_reads(cells: set[int]) -> str:
        masks: dict[int, int] = defaultdict(int)
        for number in sorted(filter(circuit.registers.__contains__, cells)):
            register = circuit.registers[number]
            word, place = divmod(offsets[register.edge][number], 64)
            index = watches.setdefault(Stretch(register.edge, word), len(watches))
            masks[index] |= (1 << storage_bytes(register.width)) - 1 << place
        notes = [f"s{index} |= {constant(mask)};\n" for index, mask in masks.items()]
        if any(number not in circuit.registers for number in cells):
            notes.append("restless = true;\n")
        return "".join(notes)

    places = offsets[circuit.registers[numbers[0]].edge]
    writes = sum({1 << places[number] // 64 % 64 for number in numbers})
    if worth is not None:
        code = write_procedure(circuit, targets, note_reads)
        if len(code) > worth * (1 + len(watches)):
            return Group(code, writes, sleeps=True, watches=tuple(watches))
    return Group(write_procedure(circuit, targets), writes)


def _busy_registers(circuit: Circuit) -> set[int]:
    """Those that read an input, a memory or a free-running counter in every cycle.

    This is a guess. A wrong one costs time, and changes no value.
    """

    @cache
    def sources(number: int) -> frozenset[tuple[int, bool]]:
        """What a cell always reads, and whether through a sum."""
        if not (cell := circuit.logic.get(number)):
            return frozenset([(number, False)])
        if not isinstance(cell, Operation):
            return frozenset()
        found = frozenset().union(*map(sources, cells_of(cell.inputs)))
        if cell.operator == "read":
            return found | {(INPUTS, False)}
        return frozenset((each, True) for each, _ in found) if cell.operator == "+" else found

    def always_read(register: Register) -> frozenset[tuple[int, bool]]:
        values = (each.value for each in register.assignments if not each.path)
        return frozenset().union(*map(sources, cells_of(values)))

    reads = {number: always_read(register) for number, register in circuit.registers.items()}
    moving = {INPUTS} | {number for number, read in reads.items() if (number, True) in read}
    return {number for number, read in reads.items() if any(each in moving for each, _ in read)}
