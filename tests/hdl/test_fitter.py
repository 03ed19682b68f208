"""The fitter compares only low bits. Here it is held against whole numbers."""

from itertools import product

import pytest

from bittide.registers import signed
from bittide_hdl.link.fitter import FitDesign, LatencyFitter
from bittide_sim.testbenches.runner import simulate
from helpers import get, pulse, put

DEPTH = 16
FAR = [sign * 2**bits + off for sign in (1, -1) for bits in (6, 7, 20, 31) for off in (-1, 0, 3)]


@pytest.mark.parametrize(("stated", "aim", "padding"), [(18, 7, 0), (60, 12, 6), (-3, 5, 1)])
def test_every_judgement_and_every_pause(stated, aim, padding):
    design = FitDesign(latency=stated, aim=aim, safe=range(3, 14), threshold=2, padding=padding)
    dut = LatencyFitter(design, depth=DEPTH)

    async def bench(ctx):
        put(ctx, dut, ready=1, firm=1)
        ctx.set(dut.node.allowed, 1)
        ctx.set(dut.link.measuring, 1)
        for short, fill in product([*range(-40, 41), *FAR], (0, 2, 9, DEPTH)):
            put(ctx, dut, latency=signed(stated - short, 32), fill=fill)
            await ctx.tick()
            await pulse(ctx, dut.message)
            await ctx.tick().repeat(2)
            surplus, fits = (
                signed(fill + short - aim, 32),
                short >= 0 and fill + short in design.safe,
            )
            assert get(ctx, dut.node, "surplus fits near over under") == (
                surplus,
                fits,
                0 <= fill + short < DEPTH,
                surplus > 1 - padding,
                surplus < -1 - padding,
            )
            verdict = (
                fits and short == 0,
                fits and short > 0,
                -DEPTH <= short < 0 and fill + short in design.safe,
            )
            assert get(ctx, dut.link, "exact short refused") == verdict
            ctx.set(dut.link.pausing, 1)
            for left in range(short * fits, 0, -1):
                await ctx.tick()
                ctx.set(dut.fetch, 1)
                assert ctx.get(dut.link.made_up) == (left == 1)
                await pulse(ctx, dut.fetch)
            ctx.set(dut.link.pausing, 0)

    simulate(dut, bench)
