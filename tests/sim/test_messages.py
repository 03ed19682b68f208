"""Every way of flipping up to three of a message's 128 bits, on the gateware."""

import math

import pytest
from amaranth import Cat, ClockDomain, ClockSignal, Module, Signal
from amaranth.back import verilog
from amaranth.lib import wiring

from bittide_hdl.messages import framing
from bittide_hdl.messages.framing import SLOTS, Deframer, Framer
from bittide_sim.compiler import model_library
from bittide_sim.virtual.harness import PINS
from bittide_sim.virtual.rig import ClockSpec, Rig

FINISHED, TAKEN, HEARD = 1, 2, 4
MESSAGES = 2 * math.comb(SLOTS + 2, 3)


class Flipper(wiring.Component):
    """Every other message has the slots a ≥ b ≥ c flipped. The rest let the receiver lock again."""

    def __init__(self):
        super().__init__(PINS)

    def elaborate(self, platform):
        m = Module()
        m.domains.sync = ClockDomain(reset_less=True)
        m.d.comb += ClockSignal().eq(self.clock1)
        m.submodules.framer, m.submodules.deframer = framer, deframer = Framer(), Deframer()
        damaged, noise = Signal(), Signal(16, init=1)
        a, b, c = (Signal(7, name=name) for name in "abc")
        m.d.sync += Cat(framer.slot, damaged).eq(Cat(framer.slot, damaged) + 1)
        m.d.sync += noise.eq(Cat((noise & 0xB400).xor(), noise))
        flip = damaged & Cat(framer.slot == each for each in (a, b, c)).any()
        m.d.comb += [framer.tick.eq(1), framer.data.eq(noise[0])]
        m.d.comb += [deframer.frame.eq(1), deframer.bit.eq(framer.bit ^ flip)]
        finished, taken, heard = self.leds[:3]
        with m.If(damaged & framer.slot.all()):
            m.d.sync += c.eq(c + 1)
            with m.If(c == b):
                m.d.sync += [c.eq(0), b.eq(b + 1)]
                with m.If(b == a):
                    m.d.sync += [b.eq(0), a.eq(a + 1), finished.eq(finished | a.all())]
        # A flip can also hide a marker or make one, and so spoil where a message seems to lie.
        misplaced = ~framer.slot.all()
        with m.If(deframer.whole):
            m.d.sync += [taken.eq(taken | damaged | misplaced), heard.eq(1)]
        return m


def outcome(messages):
    rig = Rig()
    model = model_library(verilog.convert(Flipper(), emit_src=False))
    rig.add_board("flipper", model, [ClockSpec(1.0), ClockSpec(1e6)])
    rig.power(0, True)
    rig.run((messages + 2) * SLOTS / 1e6)
    return rig.leds(0) & 7


@pytest.mark.slow
def test_no_message_with_up_to_three_flipped_bits_is_taken():
    assert outcome(MESSAGES) == FINISHED | HEARD


@pytest.mark.soak
def test_a_weaker_checksum_lets_one_through(monkeypatch):
    weak = framing.crc.Algorithm(
        crc_width=8,
        polynomial=0x1D,
        initial_crc=0xFF,
        reflect_input=False,
        reflect_output=False,
        xor_output=0,
    )
    monkeypatch.setattr(framing, "_CRC", weak(1))
    assert outcome(MESSAGES // 10) & TAKEN
