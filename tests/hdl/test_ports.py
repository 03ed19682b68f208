"""What docs/core.md says beside the payload interface. Each check is also run on a fault."""

from dataclasses import replace
from functools import partial

import pytest
from amaranth import Cat, Module, Signal
from amaranth.hdl import Fragment
from amaranth.lib import wiring
from amaranth.lib.wiring import In

from bittide.network import Controller, Oscillator
from bittide.network.layout import Layout
from bittide.protocol import BAUD, Command, ReplyParser, Status, request
from bittide.registers import APPLICATION_ROW, LinkRegisters, NodeRegisters, address
from bittide.telemetry import LinkState
from bittide_hdl import BusSignature, Clocks, make_node
from bittide_hdl.access import bridge
from bittide_hdl.board import BoardCore
from bittide_hdl.link.losses import LossLog
from bittide_hdl.node import Node
from bittide_hdl.standalone import StandaloneNode
from bittide_hdl.transports.wires import CableReceiver, CableTiming
from bittide_sim.testbenches.runner import simulate
from formal import plant
from helpers import access, bus_of, example, together
from virtual_boards import separate

either_way = pytest.mark.parametrize("faulty", [False, True], ids=["sound", "faulty"])


@either_way
def test_links_are_numbered_in_the_order_of_the_file(monkeypatch, faulty):
    """The file joins n0 first to n2, and then to n1. Only the link to n2 is a cable."""
    network = separate([0, 0, 0], [(0, 2), (0, 1)], gain=12)
    network = replace(network, boards=network.boards[::2], placement=(0, 0, 1))
    layout = Layout(network)
    if faulty:
        monkeypatch.setitem(vars(layout), "outgoing", [each[::-1] for each in layout.outgoing])
    node = StandaloneNode(layout, 0, Clocks(36e6))
    Fragment.get(node, None)
    ports = node.signature.members
    assert ({"tx0_wires", "rx0_wires", "tx1_frame", "rx1_frame"} <= set(ports)) != faulty


@either_way
def test_the_wires_carry_the_frames_of_their_own_link(monkeypatch, faulty):
    """What is sent on link 1 is looped back into link 0."""
    if faulty:
        wrong = "value.eq(getattr(self, name.replace('rx1', 'rx0')))"
        plant(monkeypatch, StandaloneNode, "elaborate", "value.eq(getattr(self, name))", wrong)
    node = StandaloneNode(Layout(example("three-boards")), 1, Clocks(36e6))
    probe = CableReceiver(CableTiming(8, 1e6, 36e6))
    m = together(node, probe)
    m.d.comb += [node.rx0_wires.eq(node.tx1_wires), probe.wires.eq(node.tx1_wires)]
    m.d.comb += [node.send0.eq(0x11), node.send1.eq(0xC5)]

    async def bench(ctx):
        await ctx.tick().repeat(36 * 30)
        assert ctx.get(probe.rx.frame.payload) == 0xC5
        await access(ctx, bus_of(node), NodeRegisters.SNAPSHOT.index, 0)
        register, up = LinkRegisters.OCCUPANCY, []
        for link in range(2):
            word, _ = await access(ctx, bus_of(node), address(0, register.index, link))
            up.append(register.get(word, "state") != LinkState.DOWN)
        assert (up == [True, False]) != faulty

    simulate(m, bench)


@either_way
def test_steer_is_finc_and_then_fdec(monkeypatch, faulty):
    if faulty:
        plant(monkeypatch, Node, "elaborate", "oscillator.pins", "oscillator.pins[::-1]")
    network = example("pair", oscillator=Oscillator("synthesiser"))
    node = StandaloneNode(Layout(network), 0, Clocks(20e6, 20e6))

    async def bench(ctx):
        seen = []
        for trim in (100_000, -100_000):
            await access(ctx, bus_of(node), NodeRegisters.TRIM.index, trim % 2**32)
            await ctx.tick().repeat(400)
            seen.append({(await ctx.tick().sample(node.steer))[-1] for _ in range(50)})
        assert (seen == [{0, 0b01}, {0, 0b10}]) != faulty

    simulate(node, bench)


@pytest.mark.parametrize(
    ("altered", "faulty"), [(False, False), (True, False), (True, True)], ids=str
)
def test_without_user_logic_any_word_but_the_pattern_is_lost(monkeypatch, altered, faulty):
    if faulty:
        plant(monkeypatch, LossLog, "elaborate", "missing | checker.wrong", "missing")
    network = example("pair", gain=20_000, depth=16, controller=Controller(sample_period=30))
    node = make_node(network, "n0", Clocks(12.3e6), check_pattern=True)
    m = together(node)
    m.d.comb += [node.rx[0].valid.eq(node.tx[0].valid)]
    m.d.comb += node.rx[0].frame.eq(node.tx[0].frame.as_value() ^ altered)

    async def bench(ctx):
        await access(ctx, node.bus, NodeRegisters.DWELL.index, 1)
        for _ in range(400):
            if not ctx.get(node.payload.synchronised):
                await ctx.tick().repeat(50)
        await ctx.tick().repeat(20)
        assert ctx.get(node.payload.synchronised)
        assert ctx.get(node.fault) == (altered and not faulty)

    simulate(m, bench)


class Slow(wiring.Component):
    """Answers a read with `adr` and any `sel`, after the 200 cycles that it may take."""

    def __init__(self, name, signature, *, byte_select):
        super().__init__({"node": In(signature), "bus": In(BusSignature(byte_select=byte_select))})

    def elaborate(self, platform):
        m = Module()
        waited = Signal(8)
        m.d.sync += waited.eq((waited + 1) * self.bus.stb)
        answer = Cat(self.bus.adr, getattr(self.bus, "sel", 0))
        m.d.comb += [self.bus.ack.eq(waited == 200), self.bus.dat_r.eq(answer)]
        return m


@pytest.mark.parametrize(("sel", "faulty"), [(0, False), (0xF, False), (0, True)], ids=str)
def test_an_application_has_200_cycles_to_answer_from_its_own_rows(monkeypatch, sel, faulty):
    """On a true clock, where the way across to the node's clock and back takes longest."""
    if faulty:
        monkeypatch.setattr(bridge, "_TIMEOUT_BITS", 7)
    network = replace(separate([0, 0], [(0, 1)], gain=1.2), frequency=1e5)
    network = replace(network, oscillator=Oscillator("synthesiser"))
    clocks, bit = Clocks(16.0 * BAUD, 16e6), 16
    core = BoardCore(Layout(network), 0, clocks, application=partial(Slow, byte_select=bool(sel)))
    received = bytearray()

    async def host(ctx):
        for byte in request(Command.READ, 1, address(1, APPLICATION_ROW + 1, 5), 1):
            for place in range(10):
                ctx.set(core.uart_rx, (byte << 1 | 0x200) >> place & 1)
                await ctx.tick().repeat(bit)
        await ctx.tick().repeat(300 + 15 * 10 * bit)

    async def listen(ctx):
        while True:
            await ctx.negedge(core.uart_tx)
            byte = 0
            for place in range(8):
                await ctx.delay((1 if place else 1.5) / BAUD)
                byte |= ctx.get(core.uart_tx) << place
            received.append(byte)

    periods = {"sync": 1 / clocks.system_hz, "node0": 1.02 / clocks.node_hz}
    simulate(core, host, listen, periods=periods)
    (reply,) = ReplyParser().feed(bytes(received))
    expected = (Status.NO_ANSWER, ()) if faulty else (Status.DONE, (sel << 16 | 0x105,))
    assert (reply.status, reply.words) == expected
