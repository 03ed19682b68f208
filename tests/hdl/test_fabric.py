import pytest
from amaranth import ClockDomain

from bittide_hdl.access.fabric import BusCrossing, Fabric, Splitter
from bittide_sim.testbenches.runner import simulate
from helpers import access, get, put, together


def unit(bus, log, name=0, delay=0, domain="sync"):
    """Logs each access, and after `delay` more cycles answers with its name and the address."""

    async def serve(ctx):
        waited = 0
        ports = bus.cyc & bus.stb & ~bus.ack, bus.we, bus.adr, bus.dat_w
        async for *_, asked, we, adr, word in ctx.tick(domain).sample(*ports):
            waited = waited + 1 if asked else 0
            ack = waited > delay
            put(ctx, bus, ack=ack, dat_r=(name << 16 | adr) * ack)
            log.extend([(name, adr, word if we else None)] * ack)

    return serve


def test_the_fabric_reaches_one_unit_or_all():
    dut, log = Fabric(3), []

    async def bench(ctx):
        for index, cycles in enumerate((3, 8, 5)):
            assert await access(ctx, dut.bus, index << 16 | 0x8421) == (
                (index + 1) << 16 | 0x8421,
                cycles,
            )
        for nobody in (0x030001, 0x810001, 0xFF0001):
            assert await access(ctx, dut.bus, nobody) is None
        assert await access(ctx, dut.bus, 0xFE0001, 5) is None
        assert await access(ctx, dut.bus, 0x010001, 5, patience=2) is None
        assert (await access(ctx, dut.bus, 0x020002, 6))[1] == 5
        assert (await access(ctx, dut.bus, 0xFF0004, 7))[1] == 8
        reads = [(name, 0x8421, None) for name in (1, 2, 3)]
        assert log == [*reads, (3, 2, 6), (1, 4, 7), (3, 4, 7), (2, 4, 7)]

    units = [unit(dut.units[n], log, n + 1, delay) for n, delay in enumerate((0, 5, 2))]
    simulate(dut, bench, *units)


def test_the_fabric_takes_accesses_back_to_back():
    dut, log = Fabric(2), []

    async def bench(ctx):
        for index in (0, 1, 1):
            put(ctx, dut.bus, cyc=1, stb=1, adr=index << 16)
            acks = [(await ctx.tick().sample(dut.bus.ack))[-1] for _ in range(3)]
            assert acks == [0, 0, 1]
        assert [name for name, *_ in log] == [0, 1, 1]

    simulate(dut, bench, *(unit(dut.units[n], log, n) for n in range(2)))


def test_the_splitter_gives_the_upper_rows_to_the_application():
    dut, log = Splitter(128), []
    design = together(dut)
    design.domains.sync = ClockDomain()

    async def bench(ctx):
        assert await access(ctx, dut.bus, 0x7FFF) == (0x17FFF, 2)
        assert await access(ctx, dut.bus, 0x8000) == (0x20000, 2)
        await access(ctx, dut.bus, 0xFF01, 9)
        assert log == [(1, 0x7FFF, None), (2, 0, None), (2, 0x7F01, 9)]

    simulate(design, bench, unit(dut.lower, log, 1), unit(dut.upper, log, 2))


def crossing():
    dut = BusCrossing("far")
    design = together(dut)
    design.domains.sync = near = ClockDomain()
    design.domains.far = far = ClockDomain()
    return dut, design, near, far


@pytest.mark.parametrize("period", [0.23e-6, 1.01e-6, 4.7e-6])
def test_each_access_crosses_once_whichever_side_is_reset_between(period):
    (dut, design, near, far), log = crossing(), []

    async def bench(ctx):
        for n in range(9):
            value = 0xF000_0000 + n if n % 2 else None
            word, _ = await access(ctx, dut.near, 0x8100 + n, value, patience=60)
            assert (word, get(ctx, dut.near, "ack dat_r")) == (0x18100 + n, (0, 0))
            reset = (near, far)[n // 3 % 2].rst
            ctx.set(reset, n % 3 == 0)
            await ctx.delay(10e-6)
            ctx.set(reset, 0)
            await ctx.delay(30e-6)
            assert log == [(1, 0x8100 + n, value)]
            log.clear()

    served = unit(dut.far, log, 1, domain="far")
    simulate(design, bench, served, periods={"sync": 1e-6, "far": period})


def test_an_access_to_a_stopped_clock_acts_once_and_its_answer_is_dropped():
    (dut, design, _, far), log, running = crossing(), [], []

    async def clock(ctx):
        while True:
            await ctx.delay(0.7e-6)
            ctx.set(far.clk, bool(running) and not ctx.get(far.clk))

    async def bench(ctx):
        assert await access(ctx, dut.near, 1, 11) is None
        assert await access(ctx, dut.near, 2, 22) is None
        running.append(True)
        assert (await access(ctx, dut.near, 3, patience=60))[0] == 0x10003
        assert log == [(1, 1, 11), (1, 3, None)]

    simulate(design, bench, clock, unit(dut.far, log, 1, domain="far"))
