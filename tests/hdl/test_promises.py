"""Each promise of docs/core.md, at the ports of the exported node, with a fault that breaks it.

The node has two neighbours, which are models. It ticks in four cycles of five, so a signal that is
one cycle late is seen on a localtick. Its real program would take ten times as long to start it,
so it has a short one.
"""

import random
from itertools import compress
from types import SimpleNamespace

import pytest
from amaranth import ClockDomain, ClockSignal, Module, Signal
from amaranth.hdl import Fragment

from beacons import beacon_bit
from bittide import parse_network
from bittide.network.layout import Layout
from bittide.registers import LinkRegisters, Mode, NodeRegisters, Stage, address, signed
from bittide_hdl import Clocks
from bittide_hdl.link.beacon import BeaconReceiver
from bittide_hdl.link.incoming import IncomingLink
from bittide_hdl.link.receiver import LinkReceiver
from bittide_hdl.node import Node
from bittide_hdl.sequencer.program import Program
from bittide_hdl.standalone import StandaloneNode
from bittide_hdl.supervisor.supervisor import Supervisor
from bittide_sim.testbenches.runner import simulate
from formal import Inside, plant
from helpers import access, bus_of, pulse

NETWORK = """
frequency = 10e6
gain = 2000
latency = 1e-7
width = 32
depth = 16
controller = { sample_period = 30 }
node = [{ name = "a", ppm = 0 }, { name = "b", ppm = 0 }, { name = "c", ppm = 0 }]
link = [{ from = "a", to = "b" }, { from = "b", to = "c" }]
"""
CLOCK = 12.3e6
WRAP = 2**32
FIRST_TICK = WRAP - 1024
"""The node's count starts here, so that it wraps while the links run."""
SETTLING = 8
"""Cycles for a host's write, or a loss, to show."""
RECEIVE = "data", "valid", "corrupt", "running", "latency", "starts"


@pytest.fixture(autouse=True)
def short_program(monkeypatch):
    def program(supervisor):
        """Trusts its neighbours, and is synchronised some 500 cycles after the loop closes."""
        p = Program(2)
        node, link = p.ports(supervisor.control), p.ports(supervisor.links)
        rounds = p.keep(0)
        with p.Loop():
            with p.EachLink():
                link.pulse("noted")
                link.pulse("dwell")
                link.peer_synchronised = True
            with p.If(node.closed):
                p.set(rounds, rounds + 1)
            with p.If(rounds == 5):
                p.ports(supervisor.control.progress).stage = Stage.SYNCHRONISED
        return p

    monkeypatch.setattr(Supervisor, "program", program)


class Broken(Exception):
    """Its argument names the promise."""


async def wait(ctx, cycles):
    """Amaranth's `repeat` complains when another testbench raises during it."""
    for _ in range(cycles):
        await ctx.tick()


class Neighbour:
    """A synchronised sender whose words give away its count. It keeps pace with the node."""

    def __init__(self, count, mask):
        self.count, self.mask = count, mask
        self.owed, self.clocked, self.damaging, self.damaged = 0, True, 0, set()
        self._resting = False

    def word(self, count):
        return count % WRAP ^ self.mask

    def cycle(self, tick):
        """`valid`, `frame` and `corrupt`. While it is to fall behind, it sends every other time."""
        self.owed += tick
        if self.owed > 0 or (tick and self._resting):
            self._resting, corrupt = False, self.damaging > 0
            self.owed, self.count = self.owed - 1, (self.count + 1) % WRAP
            if corrupt:
                self.damaging -= 1
                self.damaged.add(self.count)
            return 1, self.word(self.count) ^ corrupt | beacon_bit(self.count) << 32, corrupt
        self._resting |= tick
        return 0, 0, 0


class Bench:
    """Watches the `promise` that is named, or all of them, while a story is told."""

    def __init__(self, promise=None):
        self._promise = promise
        self.node = node = StandaloneNode(Layout(parse_network(NETWORK)), 1, Clocks(CLOCK))
        self.neighbours = Neighbour(WRAP - 700, 0x1234_5678), Neighbour(0x7000_0040, 0xFEDC_BA98)
        self.bus = bus_of(node)
        self.enabled, self.closed = [True, True], True
        self.fault = False
        """What `fault` must be, or None while it may change."""
        self.ticks = 0

        self._top = m = Module()
        m.domains.sync = domain = ClockDomain()
        m.submodules.node = fragment = Fragment.get(node, None)
        self.reset, self._clocked = domain.rst, Signal(2)
        m.d.comb += node.rx0_clk.eq(~ClockSignal() & self._clocked[0])
        m.d.comb += node.rx1_clk.eq(~ClockSignal() & self._clocked[1])
        registers = (Inside(fragment) / "node").fragment.statements["sync"]._lhs_signals()
        (self._now,) = (each for each in registers if each.name.endswith("now"))

    def tell(self, story):
        async def host(ctx):
            ctx.set(self._now, FIRST_TICK)
            await story(self, ctx)

        simulate(self._top, host, self._watch)

    def expect(self, promise, holds):
        if not holds and self._promise in (None, promise):
            raise Broken(promise)

    def port(self, name):
        return getattr(self.node, name)

    async def write(self, ctx, register, value, link=None):
        place = (0, register.index) if link is None else (register.index, link)
        self.expect("wb", await access(ctx, self.bus, address(0, *place), value))
        await wait(ctx, SETTLING)

    async def read(self, ctx, register, link, field="value"):
        word, _ = await access(ctx, self.bus, address(0, register.index, link))
        return register.get(word, field)

    async def until(self, ctx, promise, port, level, cycles=1500):
        for _ in range(cycles):
            if ctx.get(self.port(port)) == level:
                return
            await ctx.tick()
        self.expect(promise, False)

    async def _watch(self, ctx):
        dice, now, taken = random.Random(1), FIRST_TICK, None
        rises, before = [0, 0], [None, None]
        while True:
            tick = ctx.get(self.node.tick)
            words = [dice.getrandbits(32) for _ in self.neighbours]
            sent, taken = taken, words if tick else None
            links = [
                SimpleNamespace(**{n: ctx.get(self.port(f"receive{i}_{n}")) for n in RECEIVE})
                for i in range(2)
            ]
            for i, (neighbour, link) in enumerate(zip(self.neighbours, links, strict=True)):
                ctx.set(self.port(f"send{i}"), words[i])
                frame = neighbour.cycle(tick)
                for name, value in zip(("valid", "frame", "corrupt"), frame, strict=True):
                    ctx.set(self.port(f"rx{i}_{name}"), value)
                ctx.set(self._clocked[i], neighbour.clocked)
                if self.ticks > 17:
                    valid, word = (ctx.get(self.port(f"tx{i}_{n}")) for n in ("valid", "frame"))
                    self.expect("send", word % WRAP == sent[i] and valid if sent else not valid)
                rises[i] += link.running and before[i] is None
                if link.running:
                    self.expect("latency", before[i] in (None, link.latency))
                before[i] = link.latency if link.running else None
                if tick:
                    self._check_delivery(neighbour, link, now)
                    self.expect("starts", link.starts == rises[i] % 16)
            if tick:
                self.expect("now", ctx.get(self.node.now) == now)
                now, self.ticks = (now + 1) % WRAP, self.ticks + 1
            # In every cycle, since a link stops too seldom to count on meeting a tick.
            if ctx.get(self.node.synchronised):
                running = all(link.running for link in compress(links, self.enabled))
                self.expect("synchronised", self.closed and running)
            self.expect("fault", self.fault in (None, ctx.get(self.node.fault)))
            self.expect("steer", ctx.get(self.node.steer) == 0)
            _, reset = await ctx.tick()
            if reset:
                now, self.ticks, rises, taken = 0, 0, [0, 0], None

    def _check_delivery(self, neighbour, link, now):
        count = (now - link.latency) % WRAP
        damaged = count in neighbour.damaged
        self.expect("running", link.running == link.valid | link.corrupt)
        self.expect("valid", not link.valid or (link.running and not damaged))
        self.expect("corrupt", link.corrupt == (link.running and damaged))
        if link.valid:
            self.expect("data", link.data == neighbour.word(count))
            self.expect("latency", link.latency == (now - (link.data ^ neighbour.mask)) % WRAP)


async def start(bench, ctx):
    """The node starts by itself, and its count wraps."""
    await wait(ctx, 10)
    before = bench.ticks
    await wait(ctx, 123)
    bench.expect("tick", abs(bench.ticks - before - 100) <= 1)
    await bench.until(ctx, "synchronised", "synchronised", 1)
    bench.expect("synchronised before the count wraps", ctx.get(bench.node.now) > FIRST_TICK)
    await bench.until(ctx, "now", "now", 20, cycles=700)
    for link in range(2):
        latency = signed(ctx.get(bench.port(f"receive{link}_latency")), 32)
        bench.expect("wb", await bench.read(ctx, LinkRegisters.LATENCY, link) == latency)


async def restart(bench, ctx):
    """What a host does to begin a run."""
    bench.fault = None
    await bench.write(ctx, NodeRegisters.MODE, Mode.IDLE)
    bench.closed, bench.fault = False, False
    await wait(ctx, 20)
    bench.closed = True
    await bench.write(ctx, NodeRegisters.MODE, Mode.RUN)


async def damage(bench, ctx):
    """Damaged words keep their slots, and `fault` stays until the host restarts the node."""
    await start(bench, ctx)
    bench.neighbours[1].damaging = 2
    await bench.until(ctx, "corrupt", "receive1_corrupt", 1, cycles=30)
    bench.fault = None
    await wait(ctx, SETTLING)
    bench.fault = True
    await wait(ctx, 200)
    bench.expect("running", ctx.get(bench.node.receive1_starts) == 1)
    await restart(bench, ctx)
    await bench.until(ctx, "synchronised", "synchronised", 1)
    await wait(ctx, 20)
    for link in range(2):
        bench.expect("starts", ctx.get(bench.port(f"receive{link}_starts")) == 2)
        bench.expect("statistics", await bench.read(ctx, LinkRegisters.LOSSES, link, "starts") == 1)


async def drift(bench, ctx):
    """One neighbour falls behind until its buffer is dry, and the other overfills its own."""
    await start(bench, ctx)
    bench.fault = None
    for link, frames, counter in ((0, -14, "underflows"), (1, 14, "overflows")):
        bench.neighbours[link].owed += frames
        await bench.until(ctx, "running", f"receive{link}_running", 0, cycles=200)
        await wait(ctx, SETTLING)
        bench.fault = True
        await bench.until(ctx, "synchronised", "synchronised", 1)
        bench.expect("statistics", await bench.read(ctx, LinkRegisters.ERRORS, link, counter) == 1)


async def switch_off(bench, ctx):
    """A link's clock stops. Once the host has switched it off, the node does without it."""
    await start(bench, ctx)
    bench.fault, bench.neighbours[0].clocked = None, False
    await bench.until(ctx, "rx_clk", "receive0_running", 0, cycles=20)
    await wait(ctx, SETTLING)
    for link in range(2):
        bench.enabled[link] = False
        await bench.write(ctx, LinkRegisters.ENABLE, 0, link)
        bench.expect("synchronised", ctx.get(bench.node.synchronised))
    await restart(bench, ctx)


async def overdrive(bench, ctx):
    bench.neighbours[0].owed += 3
    await wait(ctx, 100)
    bench.fault = None
    await bench.write(ctx, NodeRegisters.GAIN, 2**24 - 1)
    await bench.until(ctx, "fault", "fault", 1, cycles=200)
    bench.fault = True
    await bench.write(ctx, NodeRegisters.GAIN, 0)


async def saturate_early(bench, ctx):
    """One during start-up shows until that is over."""
    await wait(ctx, 200)
    await overdrive(bench, ctx)
    bench.fault = None
    await bench.until(ctx, "synchronised", "synchronised", 1)
    bench.fault = False
    await wait(ctx, 20)


async def saturate(bench, ctx):
    """A saturation is a fault with no frame lost. A halt stops the ticks, and a reset clears."""
    await start(bench, ctx)
    await overdrive(bench, ctx)
    await wait(ctx, 200)
    await bench.write(ctx, NodeRegisters.MODE, Mode.HALT)
    before = bench.ticks
    await wait(ctx, 20)
    bench.expect("tick", bench.ticks == before)
    bench.fault = None
    await pulse(ctx, bench.reset)
    bench.fault = False
    await bench.until(ctx, "tick", "now", 30, cycles=50)


async def fall(bench, ctx):
    """`falls` counts each end of tracking, and nothing else. Only a reset clears it."""

    async def expect_falls(*counts):
        found = [await bench.read(ctx, LinkRegisters.LOSSES, link, "falls") for link in range(2)]
        bench.expect("falls", found == list(counts))

    await start(bench, ctx)
    await expect_falls(0, 0)
    bench.fault = None
    bench.neighbours[0].owed += 14  # It stops running, but is tracked all the while.
    await bench.until(ctx, "running", "receive0_running", 0, cycles=200)
    await expect_falls(0, 0)
    bench.neighbours[1].clocked = False
    await wait(ctx, 100)
    await bench.write(ctx, NodeRegisters.STATUS, 0)
    await expect_falls(0, 1)
    bench.neighbours[1].clocked = True
    await bench.until(ctx, "synchronised", "synchronised", 1)
    await bench.write(ctx, NodeRegisters.MODE, Mode.IDLE)
    await expect_falls(1, 2)
    await pulse(ctx, bench.reset)
    await expect_falls(0, 0)


async def extremes(bench, ctx):
    """`new_extremes` forgets how far the buffers have moved, and no loss."""

    async def spans():
        return [
            await bench.read(ctx, LinkRegisters.EXTREMES, link, "highest")
            - await bench.read(ctx, LinkRegisters.EXTREMES, link, "lowest")
            for link in range(2)
        ]

    await start(bench, ctx)
    bench.fault, bench.neighbours[0].damaging = None, 2
    for frames in (2, -2):
        for neighbour, sign in zip(bench.neighbours, (1, -1), strict=True):
            neighbour.owed += sign * frames
        await wait(ctx, 60)
    bench.fault = True
    bench.expect("extremes", min(await spans()) >= 2)
    await bench.write(ctx, NodeRegisters.NEW_EXTREMES, 0)
    await wait(ctx, 20)
    bench.expect("extremes", set(await spans()) <= {0, 1})
    bench.expect("extremes", await bench.read(ctx, LinkRegisters.LOSSES, 0, "lost") == 2)
    bench.expect("extremes", await bench.read(ctx, LinkRegisters.ERRORS, 0, "corrupt") == 2)


@pytest.mark.parametrize(
    "story", [damage, drift, switch_off, saturate_early, saturate, fall, extremes]
)
def test_every_promise_holds(story):
    Bench().tell(story)


NODE, TIMEBASE = (Node, "elaborate"), (Node, "_add_timebase")
DELIVER, STARTS = (LinkReceiver, "_deliver"), (LinkReceiver, "_count_starts")
REGISTERS = IncomingLink, "_add_registers"
LINKS, SENDERS = (Node, "_add_links"), (Node, "_add_senders")
FAULTS = {
    "tick: too long": (start, TIMEBASE, "tick.eq(fetched)", "tick.eq(fetched | timebase.fetch)"),
    "tick: while halted": (saturate, TIMEBASE, " & ~timebase.halted", ""),
    "now: early": (start, NODE, "now.eq(timebase.now)", "now.eq(timebase.now + timebase.tick)"),
    "now: does not wrap": (
        start,
        TIMEBASE,
        "timebase.now + 1",
        "timebase.now + ~timebase.now.all()",
    ),
    "synchronised: late": (drift, NODE, "comb += self._links.sync", "sync += self._links.sync"),
    "synchronised: needs every link": (switch_off, NODE, "state.enabled & ", ""),
    "synchronised: with the loop open": (switch_off, NODE, "timebase.synchronised & ", ""),
    "send: swapped": (start, SENDERS, "self._links.send,", "self._links.send[::-1],"),
    "data: early": (start, DELIVER, "eq(word.frame.payload)", "eq(self._buffer.r_data)"),
    "valid: when corrupt": (damage, DELIVER, " & ~word.corrupt", ""),
    "corrupt: never": (damage, DELIVER, " & word.corrupt", " & 0"),
    "running: late": (
        drift,
        LINKS,
        "getattr(link.delivery, name)",
        "getattr(link._receiver if name == 'running' else link.delivery, name)",
    ),
    "latency: no borrow": (start, (BeaconReceiver, "_measure_latency"), "bit ^ borrow", "bit"),
    "starts: late": (start, STARTS, "starts.eq(counted + rising)", "starts.eq(self.starts)"),
    "starts: cleared": (damage, STARTS, "eq(delivery.starts)", "eq(delivery.starts * ~self.clear)"),
    "fault: one link": (damage, NODE, "lost for each in links", "lost for each in links[:1]"),
    "fault: not sticky": (saturate, (Node, "_add_supervisor"), "late | saturating", "saturating"),
    "fault: after start-up": (saturate_early, NODE, "status.saturated_late", "status.saturated"),
    "falls: of running": (
        fall,
        REGISTERS,
        "meter.fell",
        "receiver.running & ~self.delivery.running",
    ),
    "falls: cleared": (
        fall,
        REGISTERS,
        "m.If(meter.fell):",
        "m.If(self.timebase.clear):\n        m.d.sync += falls.eq(0)\n    with m.Elif(meter.fell):",
    ),
    "extremes: kept": (extremes, TIMEBASE, " | registers.written(NodeRegisters.NEW_EXTREMES)", ""),
    "extremes: losses go too": (
        extremes,
        (IncomingLink, "_keep_statistics"),
        "losses.clear.eq(timebase.clear)",
        "losses.clear.eq(timebase.new_extremes)",
    ),
    "steer: not 0": (start, NODE, "eq(self._oscillator.pins)", "eq(timebase.tick)"),
    "wb: wrong column": (start, LINKS, "decoder.links[index]", "decoder.links[1 - index]"),
    "rx_clk: shared": (switch_off, (StandaloneNode, "elaborate"), 'f"{name}_clk"', '"rx1_clk"'),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_breaks_its_promise(monkeypatch, name):
    (story, function, right, wrong), promise = FAULTS[name], name.split(":")[0]
    plant(monkeypatch, *function, right, wrong)
    with pytest.raises(Broken, match=promise):
        Bench(promise).tell(story)
