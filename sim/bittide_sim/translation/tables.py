"""Turns a test of one value against many constants into one look at a table.

Amaranth spells `value.matches(1, 3, 5)` as a comparison for each. A synthesiser merges those, and
a C++ compiler does not.
"""

from dataclasses import replace

from .circuit import PLACE, WIDEST, Bits, Circuit, Operation, cells_of


def use_tables(circuit: Circuit) -> Circuit:
    logic = dict(circuit.logic)
    for number, cell in circuit.logic.items():
        if isinstance(cell, Operation) and cell.operator in ("r|", "b"):
            tests = [_comparison(circuit, bit) for bit in cell.inputs[0]]
            values = {test and test[0] for test in tests}
            if len(tests) > 2 and len(values) == 1 and (value := values.pop()):
                matching = {test[1] for test in tests if test}
                table = tuple(int(each in matching) for each in range(max(matching) + 1))
                logic[number] = Operation(1, "part", (table, value))
    return replace(circuit, logic=logic)


def _comparison(circuit: Circuit, bit: int) -> tuple[Bits, int] | None:
    """The value and the small constant, if this bit says that the two are equal."""
    match circuit.logic.get(bit >> PLACE):
        case Operation(operator="==", inputs=[value, other]) if not cells_of([other]):
            constant = sum(each << place for place, each in enumerate(other))
            return (value, constant) if constant < WIDEST else None
    return None
