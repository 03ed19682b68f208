"""The whole class: its ports, its state, and what it does at each edge of each clock."""

from pathlib import Path

from jinja2 import StrictUndefined, Template

from bittide_platforms.tools import this_machine

from .circuit import Assignment, UntranslatableError
from .expressions import constant, register_name, storage_type
from .procedure import Target, write_procedure
from .reader import Design, read_circuit
from .resets import separate_resets
from .sleep import plan_steps
from .tables import use_tables


def translate(design: Design, *, calm: bool = False) -> str:
    """The header that Verilator would call Vtop.h.

    No two clocks may change between two calls of its `eval_step`. `calm` says that most cycles
    change little, which affects only the speed. Raises UntranslatableError.
    """
    if this_machine().bits < 64:
        raise UntranslatableError("a compiler for 32 bits has no integers of 128")
    try:
        circuit, resets = separate_resets(use_tables(read_circuit(design)))
        steps = plan_steps(circuit, calm=calm)
        outputs = write_procedure(
            circuit,
            {
                Target(name, len(bits)): [Assignment((), 0, bits)]
                for name, bits in circuit.outputs.items()
            },
        )
    except RecursionError as error:
        raise UntranslatableError("its logic is too deep") from error
    text = Path(__file__).with_name("Vtop.h.jinja").read_text(encoding="utf-8")
    return Template(text, trim_blocks=True, lstrip_blocks=True, undefined=StrictUndefined).render(
        circuit=circuit,
        steps=steps,
        resets=resets,
        outputs=outputs,
        clocks=sorted({step.edge.clock for step in steps}),
        storage=storage_type,
        constant=constant,
        name_of=lambda number: register_name(number, circuit.registers[number]),
    )
