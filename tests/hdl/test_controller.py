# amaranth: UnusedElaboratable=no
from itertools import product

import pytest

from bittide_hdl.control.controller import ClockController
from bittide_hdl.control.laws.proportional import ProportionalGateware
from bittide_hdl.control.multiplier import Multiplier
from bittide_sim.testbenches import controller_bench
from bittide_sim.testbenches.runner import run_bench, simulate


def test_against_the_model():
    run_bench(controller_bench)


@pytest.mark.parametrize("wrong", [{"deadband": 0}, {"deadband": 6}])
def test_bad_parameters(wrong):
    with pytest.raises(ValueError, match="deadband"):
        ClockController(
            links=1,
            occupancy_width=8,
            steer_width=8,
            gain_fraction=0,
            law=ProportionalGateware(),
            **wrong,
        )


def test_every_product_of_a_small_multiplier():
    dut = Multiplier(4, 3)

    async def bench(ctx):
        for a, b in product(range(-8, 8), range(8)):
            ctx.set(dut.a, a)
            for cycle in range(5):
                ctx.set(dut.start, cycle == 0)
                ctx.set(dut.b, b if cycle == 0 else 7 - b)
                await ctx.tick()
                assert ctx.get(dut.done) == (cycle == 3)
                assert cycle < 3 or ctx.get(dut.product) == a * b

    simulate(dut, bench)
