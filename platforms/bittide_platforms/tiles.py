"""Makes a netlist easier to place on an iCE40 that it nearly fills.

The eight cells of a tile share one enable and one reset, and the placer runs out of tiles long
before it runs out of cells. But many flip-flops leave inputs of their cell's LUT unused.
Those can do the work of both signals, and leave a flip-flop that suits any tile.
"""

from collections import Counter
from itertools import count
from typing import Any

Cell = dict[str, Any]
Bit = int | str
"""A net's number, or a constant."""

_INPUTS = "I0", "I1", "I2", "I3"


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
    readers.update(bit for port in module["ports"].values() for bit in port["bits"])
    luts = {_bits(cell, "O")[0]: cell for cell in cells.values() if cell["type"] == "SB_LUT4"}
    carries = [cell for cell in cells.values() if cell["type"] == "SB_CARRY"]
    addends = {_bits(cell, "I0", "I1") for cell in carries}
    carried = {_bits(cell, "CO") for cell in carries}

    def in_carry_chain(lut: Cell) -> bool:
        """The cells of a chain share their tiles, so they must stay alike."""
        return _bits(lut, "I1", "I2") in addends or _bits(lut, "I3") in carried

    named = (bit for net in module["netnames"].values() for bit in net["bits"])
    unused = count(1 + max(bit for bit in named if isinstance(bit, int)))
    for name, cell in list(cells.items()):
        if cell["type"] not in ("SB_DFFE", "SB_DFFSR", "SB_DFFESR"):
            continue
        (data,) = _bits(cell, "D")
        if data not in luts or readers[data] > 1:
            lut = cells[f"{name}_next"] = _buffer(data, next(unused))
            _fold(cell, lut)
        elif not in_carry_chain(luts[data]):
            _fold(cell, luts[data])


def _bits(cell: Cell, *ports: str) -> tuple[Bit, ...]:
    """A cell that a user has placed may leave a port open."""
    return tuple((cell["connections"].get(port) or ["0"])[0] for port in ports)


def _buffer(source: Bit, output: int) -> Cell:
    return {
        "type": "SB_LUT4",
        "parameters": {"LUT_INIT": "10" * 8},
        "attributes": {},
        "port_directions": dict.fromkeys(_INPUTS, "input") | {"O": "output"},
        "connections": {port: ["0"] for port in _INPUTS} | {"I0": [source], "O": [output]},
    }


def _fold(flip_flop: Cell, lut: Cell) -> None:
    """Moves the enable and the reset into the LUT before the flip-flop, if that has room."""
    ports = flip_flop["connections"]
    (enable,), (reset,), (held,) = ports.get("E", ["1"]), ports.get("R", ["0"]), ports["Q"]
    before = _bits(lut, *_INPUTS)
    wanted = (*before, *([held] if "E" in ports else []), enable, reset)
    nets: list[Bit] = [bit for bit in dict.fromkeys(wanted) if isinstance(bit, int)]
    if len(nets) > len(_INPUTS):
        return
    table = lut["parameters"].get("LUT_INIT", "").zfill(16)[::-1]

    def entry(row: int) -> str:
        """As in the cell, a reset needs the enable."""
        high = {"1", *(net for place, net in enumerate(nets) if row >> place & 1)}
        if enable not in high:
            return "01"[held in high]
        place = sum((bit in high) << place for place, bit in enumerate(before))
        return "0" if reset in high else str(table[place])

    lut["parameters"]["LUT_INIT"] = "".join(map(entry, reversed(range(16))))
    lut["connections"] |= {
        port: [bit] for port, bit in zip(_INPUTS, nets + ["0"] * 4, strict=False)
    }
    lut["port_directions"] |= dict.fromkeys(_INPUTS, "input")
    flip_flop["connections"] = {"C": ports["C"], "D": lut["connections"]["O"], "Q": ports["Q"]}
    flip_flop["port_directions"] = {"C": "input", "D": "input", "Q": "output"}
    flip_flop["type"] = "SB_DFF"
