"""The top level around a core that only shows what reaches it."""

from dataclasses import replace

import pytest
from amaranth.hdl import ClockSignal, Fragment, Module, ResetSignal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from amaranth.sim import Simulator

from bittide.network.layout import Layout
from bittide_hdl import PinSignature
from bittide_platforms import top as top_module
from bittide_platforms.cells import Cells, PllOutputs
from bittide_platforms.top import BoardTop
from helpers import ring


class OpenCore(wiring.Component):
    def __init__(self, layout, board, clocks, **options):
        members = dict.fromkeys(("uart_tx", "running", "settled", "fault"), Out(1))
        members |= {"uart_rx": In(1), "steer": Out(2).array(1), "resets": Out(2), "clocks": Out(2)}
        members |= {end.socket.name: Out(PinSignature(4)) for end in layout.ends(board)}
        super().__init__(members)

    def elaborate(self, platform):
        m = Module()
        for bit, domain in enumerate(("sync", "node0")):
            m.d.comb += self.resets[bit].eq(ResetSignal(domain))
            m.d.comb += self.clocks[bit].eq(ClockSignal(domain))
        return m


class WiredClocks(Cells):
    ddr_input = ddr_output = None

    def pll(self, m, setting, crystal):
        outputs = PllOutputs()
        m.d.comb += outputs.fixed.eq(crystal)
        return outputs


@pytest.fixture
def top(monkeypatch):
    monkeypatch.setattr(top_module, "BoardCore", OpenCore)
    network = ring(["icebreaker"] * 2, oscillator="synthesiser")
    return BoardTop(Layout(replace(network, ports={0: (1, 0), 1: (0, 1)})), 0, cells=WiredClocks())


def simulate(top, testbench):
    simulator = Simulator(top)
    simulator.add_testbench(testbench)
    simulator.run()


def test_pins_reach_the_core(top):
    async def testbench(ctx):
        leds = top.led_running, top.led_settled, top.led_fault
        assert [ctx.get(led) for led in leds] == [0, 1, 1]
        for signal, value in [
            (top.core.running, 1),
            (top.core.fault, 1),
            (top.core.port1.outputs, 0b0011),
            (top.port1_in, 0b0101),
            (top.core.steer[0], 0b01),
            (top.uart_rx, 0),
            (top.core.uart_tx, 1),
            (top.synthesiser_clock, 1),
        ]:
            ctx.set(signal, value)
        assert [ctx.get(led) for led in leds] == [1, 1, 0]
        assert (ctx.get(top.port1_out), ctx.get(top.core.port1.inputs)) == (0b0011, 0b0101)
        assert (ctx.get(top.chip_finc), ctx.get(top.chip_fdec)) == (1, 0)
        assert (ctx.get(top.core.uart_rx), ctx.get(top.uart_tx)) == (0, 1)
        assert ctx.get(top.core.clocks) == 0b10

    simulate(top, testbench)


def test_every_bit_has_a_pad_in_its_direction(top):
    Fragment.get(top, None)
    inputs = {}
    for name, member in top.signature.members.items():
        bits = [name] if member.shape == 1 else [f"{name}[{bit}]" for bit in range(member.shape)]
        inputs |= dict.fromkeys(bits, member.flow == In)
    assert {pad.port: pad.kind != "output" for pad in top.pads} == inputs
    sites = {pad.port: pad.site for pad in top.pads}
    assert (sites["port1_out[0]"], sites["port1_in[3]"], sites["chip_finc"]) == ("43", "28", "19")


def test_each_reset_ends_well_after_lock_on_its_own_clock(top):
    async def testbench(ctx):
        def run(clock, seconds):
            for _ in range(round(seconds * 33e6)):
                ctx.set(clock, 1)
                ctx.set(clock, 0)
            return ctx.get(top.core.resets)

        assert run(top.crystal, 40e-6) == 0b11
        for lock in 1, 0, 1, 0, 1:  # each break starts the wait again
            ctx.set(top.clocks.locked, lock)
            assert run(top.crystal, 15e-6 if lock else 0.2e-6) == 0b11
        assert run(top.crystal, 18e-6) == 0b10
        assert run(top.synthesiser_clock, 33e-6) == 0b00
        assert run(top.crystal, 70e-6) == 0b00
        ctx.set(top.clocks.locked, 0)
        assert run(top.crystal, 0.12e-6) == 0b01

    simulate(top, testbench)
