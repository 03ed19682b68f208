import pytest

from bittide_hdl.link.losses import LossLog
from bittide_hdl.link.pattern import PatternChecker
from bittide_sim.testbenches.runner import simulate
from helpers import get, pulse, put


def word_of(tick, width):
    return (
        int.from_bytes(bytes(tick & 0xFF ^ mask for mask in (0, 0x9D, 0x3A)), "little") % 2**width
    )


@pytest.mark.parametrize("width", [3, 8, 20])
def test_the_checker_finds_any_wrong_bit_and_any_wrong_time(width):
    dut = PatternChecker(width)

    async def wrong(ctx, data, tick=1, valid=1):
        ctx.set(dut.tick, tick)
        put(ctx, dut.delivery, data=data, valid=valid)
        await ctx.tick()
        return ctx.get(dut.wrong)

    async def bench(ctx):
        for now, latency in ((5, 9), (0xFFFF_FFFF, -3), (1000, 0x12345)):
            ctx.set(dut.now, now)
            ctx.set(dut.delivery.latency, latency)
            right = word_of(now - latency, width)
            assert not await wrong(ctx, right)
            for bit in range(width):
                assert await wrong(ctx, right ^ 1 << bit)
            for slip in (-1, 1):
                assert await wrong(ctx, word_of(now - latency + slip, width))
            assert not await wrong(ctx, right ^ 1, tick=0)
            assert not await wrong(ctx, right ^ 1, valid=0)

    simulate(dut, bench)


async def play(ctx, dut, start, story):
    """A letter for each localtick: down, good, corrupt, missing or wrong."""
    for now, letter in enumerate(story, start):
        ctx.set(dut.now, now)
        put(ctx, dut.delivery, running=letter != "d", valid=letter in "gw", corrupt=letter == "c")
        put(ctx, dut.delivery, data=word_of(now - 4, 8) ^ (letter == "w"), latency=4)
        await pulse(ctx, dut.tick)
        await ctx.tick().repeat(2)
    return get(ctx, dut, "lost corrupt any_lost loss_tick")


@pytest.mark.parametrize("check_pattern", [False, True])
def test_losses_are_counted_and_the_latest_run_is_stamped(check_pattern):
    dut = LossLog(8, check_pattern=check_pattern)

    async def bench(ctx):
        assert await play(ctx, dut, 100, "dddggg") == (0, 0, 0, 0)
        assert await play(ctx, dut, 106, "gcmg") == (2, 1, 1, 107)
        assert await play(ctx, dut, 110, "gdddg") == (5, 1, 1, 111)
        expected = (7, 1, 1, 115) if check_pattern else (5, 1, 1, 111)
        assert await play(ctx, dut, 115, "wwg") == expected
        ctx.set(dut.delivery.running, 0)
        await pulse(ctx, dut.clear)
        assert (await play(ctx, dut, 118, "dd"))[:3] == (0, 0, 0)
        assert await play(ctx, dut, 200, "c" * 260) == (260, 255, 1, 200)

    simulate(dut, bench)
