import random

import pytest
from amaranth.lib import wiring

from bittide_hdl.control.sampling import SampleTimer
from bittide_hdl.link.meter import OccupancyMeter
from bittide_sim.testbenches.runner import simulate
from helpers import get, pulse, put, together


class Rig:
    def __init__(self, window=8, init=0):
        self.window, self.period = window, window + 8
        self.timer = SampleTimer(window=window, period=self.period)
        self.meter = OccupancyMeter(width=8, window=window, init=init)
        self.design = together(self.timer, self.meter)
        wiring.connect(self.design, self.timer.sample, self.meter.sample)

    async def sample(self, ctx, total, *, drop=None):
        """A period whose window sums to `total`, with nonsense outside it."""
        dice = random.Random(total)
        values = [(total + n) // self.window for n in range(self.window)]
        for cycle in range(self.period):
            inside = ctx.get(self.timer.sample.window)
            difference = values.pop() if inside else dice.randint(-128, 127)
            put(ctx, self.meter, difference=difference, follow=cycle != drop)
            await ctx.tick()
        assert not values
        return get(ctx, self.meter, "occupancy tracking saturated")


def test_the_timer_keeps_its_period():
    dut = SampleTimer(window=4, period=10)

    async def strobes(ctx, count):
        seen = ""
        for _ in range(count):
            flags = get(ctx, dut.sample, "begin window commit")
            seen += "".join(name * flag for name, flag in zip("bwc", flags, strict=True)) or "."
            await ctx.tick()
        return seen

    async def bench(ctx):
        assert await strobes(ctx, 20) == ".b..wwww.c" * 2
        for cycle in (5, 8):
            await strobes(ctx, cycle)
            await pulse(ctx, dut.restart)
            assert await strobes(ctx, 10) == ".b..wwww.c"

    simulate(dut, bench)


@pytest.mark.parametrize("window", [8, 2048])
def test_the_mean_goes_on_from_the_initial_offset(window):
    rig = Rig(window, init=-1536)

    async def bench(ctx):
        assert await rig.sample(ctx, 5 * window + 3) == (-1536, 1, 0)
        for change in (0, 2, -7 * window - 2)[window > 8 :]:
            expected = -1536 + change * 1024 // window
            assert await rig.sample(ctx, 5 * window + 3 + change) == (expected, 1, 0)

    simulate(rig.design, bench)


@pytest.mark.parametrize("drop", [0, 1, 2, 7, 14])
def test_a_broken_window_is_dropped_and_the_link_returns_without_a_bump(drop):
    rig = Rig()

    async def bench(ctx):
        await rig.sample(ctx, 0)
        assert await rig.sample(ctx, 9) == (9 * 128, 1, 0)
        assert ctx.get(rig.meter.rebase) == 0
        assert await rig.sample(ctx, 100, drop=drop) == (9 * 128, 0, 0)
        assert ctx.get(rig.meter.rebase) == 1
        assert await rig.sample(ctx, -300) == (9 * 128, 1, 0)
        assert await rig.sample(ctx, -301) == (8 * 128, 1, 0)

    simulate(rig.design, bench)


@pytest.mark.parametrize(("last", "beyond"), [(255, 256), (-256, -257)])
def test_saturates_at_an_eighth_of_the_span(last, beyond):
    rig = Rig()

    async def bench(ctx):
        await rig.sample(ctx, 0)
        assert await rig.sample(ctx, last) == (last * 128, 1, 0)
        assert await rig.sample(ctx, beyond) == (last * 128, 0, 1)
        assert await rig.sample(ctx, 40) == (last * 128, 1, 0)
        assert await rig.sample(ctx, 40 - last) == (0, 1, 0)

    simulate(rig.design, bench)


def test_preset():
    rig = Rig()

    async def bench(ctx):
        ctx.set(rig.meter.preset_value, -2560)
        await pulse(ctx, rig.meter.preset)
        await pulse(ctx, rig.timer.restart)
        assert await rig.sample(ctx, 17) == (-2560, 1, 0)
        assert await rig.sample(ctx, 25) == (-1536, 1, 0)

    simulate(rig.design, bench)
