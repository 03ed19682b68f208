"""Takes a clock's reset out of its registers, so that it is tested once at an edge.

Otherwise each module would test it, and each sleeping one would watch it.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, replace

from .circuit import Assignment, Branch, Case, Circuit, Edge, Register, cells_of
from .expressions import register_name
from .procedure import Target, write_procedure


@dataclass(frozen=True)
class Reset:
    """`test` sets the variable `reset`. `code` then overrides all else that the edge has done."""

    test: str
    code: str


def separate_resets(circuit: Circuit) -> tuple[Circuit, dict[Edge, Reset]]:
    """The circuit without each edge's reset, and those.

    The netlist does not say which condition is a reset. This takes the one that has the last word
    on the most registers. A wrong guess costs time, and changes no value.
    """
    votes: dict[Edge, Counter[Case]] = defaultdict(Counter)
    for register in circuit.registers.values():
        if case := _last_word(register):
            votes[register.edge][case] += 1
    registers, resets = dict(circuit.registers), {}
    for edge, counts in votes.items():
        [(case, _)] = counts.most_common(1)
        overrides = {}
        for number, register in circuit.registers.items():
            if register.edge == edge and _last_word(register) == case:
                *others, last = register.assignments
                registers[number] = replace(register, assignments=tuple(others))
                target = Target(register_name(number, register, "next"), register.width)
                overrides[target] = [last._replace(path=())]
        test = {Target("reset", 1): [Assignment((Branch(0, (case,), 0),), 0, (1,))]}
        resets[edge] = Reset(write_procedure(circuit, test), write_procedure(circuit, overrides))
    return replace(circuit, registers=registers), resets


def _last_word(register: Register) -> Case | None:
    """The condition of its last assignment, if that is of a constant and has only one."""
    match register.assignments:
        case [*_, Assignment([Branch(_, [case], _)], _, value)] if not cells_of([value]):
            return case
    return None
