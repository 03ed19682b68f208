"""A flip-flop whose enable and reset have gone into its LUT does what it did."""

import copy
import random
from itertools import product

import pytest

from bittide_platforms.tiles import use_idle_luts

HELD, DATA, ENABLE, RESET, *OTHERS = range(2, 9)


def cell(kind, output, **ports):
    return {
        "type": kind,
        "parameters": {},
        "connections": {port: [bit] for port, bit in ports.items()},
        "port_directions": {port: "output" if port == output else "input" for port in ports},
    }


def register(kind, inputs, table=0xE4B1):
    controls = {"E": ENABLE} if "E" in kind else {}
    controls |= {"R": RESET} if "SR" in kind else {}
    lut = cell("SB_LUT4", "O", O=DATA, **{f"I{at}": bit for at, bit in enumerate(inputs)})
    lut["parameters"]["LUT_INIT"] = f"{table:b}"
    cells = {"ff": cell(kind, "Q", C=99, D=DATA, Q=HELD, **controls), "lut": lut}
    return {"cells": cells, "ports": {}, "netnames": {"clock": {"bits": [99]}}}


def value(module, bit, levels):
    for each in module["cells"].values():
        if (ports := each["connections"]).get("O") == [bit]:
            inputs = (value(module, ports.get(f"I{at}", "0")[0], levels) << at for at in range(4))
            return int(each["parameters"]["LUT_INIT"], 2) >> sum(inputs) & 1
    return levels[bit] if bit in levels else int(bit)


def behaviour(module):
    """For all levels of the nets, the flip-flop's next, and that of the LUT's output port."""
    ports, shown = module["cells"]["ff"]["connections"], module["ports"].get("out")
    for bits in product((0, 1), repeat=6):
        levels = dict(zip((HELD, ENABLE, RESET, *OTHERS), bits, strict=True))
        data, enable, reset = (
            value(module, ports.get(port, absent)[0], levels)
            for port, absent in zip("DER", "010", strict=True)
        )
        yield data & ~reset if enable else levels[HELD]
        yield shown and value(module, DATA, levels)


@pytest.mark.parametrize("kind", ["SB_DFFE", "SB_DFFSR", "SB_DFFESR"])
@pytest.mark.parametrize("shared", [False, True])
def test_it_behaves_as_before(kind, shared):
    chance, folded = random.Random(kind), 0
    for _ in range(60):
        inputs = chance.choices([HELD, ENABLE, RESET, *OTHERS, "0", "1"], k=chance.randint(1, 4))
        before = register(kind, inputs, chance.getrandbits(16))
        before["ports"] = {"out": {"bits": [DATA]}} if shared else {}
        use_idle_luts(after := copy.deepcopy(before))
        assert list(behaviour(after)) == list(behaviour(before))
        assert len(after["cells"]) == 2 + shared
        folded += after["cells"]["ff"]["type"] == "SB_DFF"
    assert folded >= 30


def test_a_carry_chain_is_left_alone():
    module = register("SB_DFFSR", ["0", *OTHERS[:2], "0"])
    module["cells"]["carry"] = cell("SB_CARRY", "CO", I0=OTHERS[0], I1=OTHERS[1], CI="0", CO=50)
    use_idle_luts(after := copy.deepcopy(module))
    assert after == module
