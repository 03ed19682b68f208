"""Makes a netlist easier to place on an iCE40 that it nearly fills.

The eight cells of a tile share one enable and one reset, and the placer runs out of tiles long
before it runs out of cells. But a third of the flip-flops have no use for the LUT in their cell.
That can do the work of both signals, and leave a flip-flop that suits any tile.
"""

from collections import Counter
from itertools import count
from typing import Any

Cell = dict[str, Any]

_TABLE = "0000110010101100"
"""From I3 down the inputs are reset, enable, Q and D. As in the cell, a reset needs the enable."""


def use_idle_luts(module: dict[str, Any]) -> None:
    """Changes a module of Yosys's JSON in place. It takes no more logic cells than before."""
    cells: dict[str, Cell] = module["cells"]
    readers = Counter(
        bit
        for cell in cells.values()
        for port, bits in cell["connections"].items()
        if cell["port_directions"][port] == "input"
        for bit in bits
    )
    of_luts = {cell["connections"]["O"][0] for cell in cells.values() if cell["type"] == "SB_LUT4"}
    named = (bit for net in module["netnames"].values() for bit in net["bits"])
    unused = count(1 + max(bit for bit in named if isinstance(bit, int)))
    for name, cell in list(cells.items()):
        ports = cell["connections"]
        if cell["type"] not in ("SB_DFFE", "SB_DFFSR", "SB_DFFESR"):
            continue
        if ports["D"][0] in of_luts and readers[ports["D"][0]] == 1:
            continue
        output = [next(unused)]
        inputs = {"I0": ports["D"], "I1": ports["Q"] if "E" in ports else ["0"]}
        inputs |= {"I2": ports.pop("E", ["1"]), "I3": ports.pop("R", ["0"])}
        cells[f"{name}_next"] = {
            "type": "SB_LUT4",
            "parameters": {"LUT_INIT": _TABLE},
            "attributes": {},
            "port_directions": dict.fromkeys(inputs, "input") | {"O": "output"},
            "connections": inputs | {"O": output},
        }
        ports["D"] = output
        cell |= {"type": "SB_DFF", "port_directions": {"C": "input", "D": "input", "Q": "output"}}
