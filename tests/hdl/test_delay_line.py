import random

import pytest
from amaranth import ClockDomain

from bittide_hdl.transports.delay_line import DelayLine
from bittide_sim.testbenches.runner import simulate
from helpers import together


@pytest.mark.parametrize("cycles", [0, 1, 3, 4, 5, 9, 10, 33])
def test_delays_by_exactly_so_many_cycles_and_forgets_in_a_reset(cycles):
    dut, dice = DelayLine(width=8, cycles=cycles), random.Random(cycles)
    design = together(dut)
    design.domains.sync = sync = ClockDomain()

    async def bench(ctx):
        for _ in range(2):
            sent = [None] * cycles
            for cycle in range(3 * cycles + 8):
                frame, valid = dice.getrandbits(9), cycle % 5 != 3
                ctx.set(dut.i.valid, valid)
                ctx.set(dut.i.frame.as_value(), frame)
                sent.append(frame if valid else None)
                out = ctx.get(dut.o.frame.as_value()) if ctx.get(dut.o.valid) else None
                assert out == sent[cycle]
                await ctx.tick()
            ctx.set(sync.rst, 1)
            await ctx.tick()
            ctx.set(sync.rst, 0)

    simulate(design, bench)
