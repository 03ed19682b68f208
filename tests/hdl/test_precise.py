import numpy as np
import pytest
from amaranth import Module, Signal

from bittide import InputError
from bittide_hdl import PayloadSignature, Strobe, TimeStamp
from bittide_hdl.interfaces import TimeFormat
from bittide_hdl.precise.clock import PreciseClock
from bittide_sim.testbenches.runner import simulate

FORMAT = TimeFormat(10, 1e-6 / 1024, 30e-9)
STEP = FORMAT.cycle / FORMAT.unit


def payload(form=FORMAT):
    return PayloadSignature(8, incoming=1, outgoing=1, time_format=form).create()


@pytest.mark.parametrize("start", [5000, 2**42 - 20_000, 2**62 + 12_345])
@pytest.mark.parametrize(("period", "phase"), [(1e-6, 0), (1e-5 / 3, 0.7e-6), (130e-9, -1e-3)])
def test_a_strobe_rises_at_the_edge_nearest_to_each_moment(start, period, phase):
    node, rises = payload(), []
    dut = Strobe(node, period, phase)

    async def bench(ctx):
        for cycle in range(1500):
            # It loses the time for a while, and finds it elsewhere.
            time = start + round(cycle * STEP) + 777 * (cycle >= 710)
            ctx.set(node.time, time)
            ctx.set(node.time_valid, not 700 <= cycle < 720)
            rises.extend([(cycle, time)] * ctx.get(dut.strobe))
            await ctx.tick()

    simulate(dut, bench)
    # The period is held to 24 bits of a unit, which is the same on every board.
    units, first = (round(each / FORMAT.unit * 2**24) for each in (period, phase))
    misses = [(((time << 24) - first + units // 2) % units - units // 2) >> 24 for _, time in rises]
    assert np.abs(misses).max() <= STEP / 2 + 2
    assert not [cycle for cycle, _ in rises if 700 < cycle <= 720]
    later = np.diff([time for cycle, time in rises if cycle > 1000] + [start + 1500 * STEP + 777])
    assert len(later) >= 500 * FORMAT.cycle // period


def test_a_stamp_is_within_half_a_cycle_of_its_edge():
    node, errors = payload(), []
    dut, m = TimeStamp(node), Module()
    m.submodules.dut = dut
    m.d.sync += node.time.eq(node.time + round(STEP))

    async def bench(ctx):
        for valid, share in (1, 0.05), (1, 0.5), (0, 0.5), (1, 0.95):
            ctx.set(node.time_valid, valid)
            await ctx.tick().repeat(4)
            await ctx.delay(share * 1e-6)
            edge = ctx.get(node.time) + share * round(STEP)
            ctx.set(dut.pin, 1)
            for _ in range(8):
                await ctx.tick()
            errors.extend([ctx.get(dut.stamp.payload) - edge] * ctx.get(dut.stamp.valid))
            ctx.set(dut.stamp.ready, 1)
            await ctx.tick()
            ctx.set(dut.stamp.ready, 0)
            ctx.set(dut.pin, 0)

    simulate(m, bench)
    assert errors == pytest.approx([0.45 * STEP, 0, -0.45 * STEP], abs=1.5)


def test_the_components_refuse_what_they_cannot_do():
    with pytest.raises(InputError, match="precise_time = true"):
        TimeStamp(payload(None))
    with pytest.raises(InputError, match="period"):
        Strobe(payload(), 100e-9)


def test_the_time_counts_on_past_the_wrap_of_now_and_never_back():
    m, phase, times = Module(), Signal(10), []
    m.submodules.dut = dut = PreciseClock(FORMAT, phase, 10)

    async def bench(ctx):
        ctx.set(dut.steady, 1)
        ctx.set(dut.program.set_era.payload, 7)
        for cycle in range(400):
            first = (2**32 - 4 << 10) + 31 * cycle
            ctx.set(phase, first + 4 * 31)
            ctx.set(dut.now, first >> 10)
            ctx.set(dut.program.set_era.valid, cycle == 5)
            ctx.set(dut.program.valid, cycle > 10)
            ctx.set(dut.program.correction, -100 * (cycle > 50))
            times.extend([ctx.get(dut.time)] * ctx.get(dut.valid))
            await ctx.tick()

    simulate(m, bench)
    assert set(np.diff(times)) == {30, 31} and times[0] < 2 << 42 < times[-1]
    assert times[-1] - times[0] == 31 * (len(times) - 1) - 100
