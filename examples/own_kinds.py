"""A transport and an oscillator of one's own, on two virtual boards.

    python own_kinds.py

docs/extending.md walks through it.
"""

import sys
from dataclasses import replace
from pathlib import Path

from amaranth import Cat, Module, Signal
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from bittide import Comparison, DeviceError, Network, compare, load_network
from bittide.monitor import monitor
from bittide.network import Oscillator, OscillatorKind, Transport
from bittide_hdl import (
    Clocks,
    DividedClock,
    FrameSignature,
    OscillatorGateware,
    PinSignature,
    PortDesign,
    TickSource,
    TransportGateware,
)
from bittide_platforms.oscillators import ExternalClock
from bittide_platforms.transports import HeaderPins
from bittide_sim.virtual import Chip, OscillatorModel, Response, VirtualNetwork, WireModel

CYCLES_PER_BIT = 3
STEP_PPM, WORD_BITS = 0.1, 16


class SerialPort(wiring.Component):
    """Each frame goes bit by bit on one wire. A second wire flips in the middle of each bit.

    It has no checksum, so it is for a demonstration. Both ends must have the same nominal clock.
    """

    def __init__(self, design: PortDesign) -> None:
        frames = FrameSignature(design.width)
        super().__init__({"tx": In(frames), "rx": Out(frames), "pins": Out(PinSignature(2))})

    def elaborate(self, platform: Platform | None) -> Module:
        m, bits = Module(), self.tx.frame.shape().size
        word, strobe = Signal(bits), Signal()
        cycle, left = Signal(range(CYCLES_PER_BIT)), Signal(range(bits + 1))
        m.d.comb += self.pins.outputs.eq(Cat(strobe, word[0]))
        with m.If(self.tx.valid):
            m.d.sync += [word.eq(self.tx.frame), left.eq(bits), cycle.eq(0)]
        with m.Elif(cycle == CYCLES_PER_BIT - 1):
            m.d.sync += [word.eq(word[1:]), left.eq(left - 1), cycle.eq(0)]
        with m.Elif(left.any()):
            m.d.sync += [cycle.eq(cycle + 1), strobe.eq(strobe ^ (cycle == 0))]

        wires, before, arrived = Signal(2), Signal(), self.rx.frame.as_value()
        count, quiet = Signal(range(bits)), Signal(range(2 * CYCLES_PER_BIT + 1))
        m.submodules += FFSynchronizer(self.pins.inputs, wires)
        m.d.sync += [before.eq(wires[0]), self.rx.valid.eq(0)]
        with m.If(wires[0] != before):
            m.d.sync += [arrived.eq(Cat(arrived[1:], wires[1])), count.eq(count + 1), quiet.eq(0)]
            m.d.sync += self.rx.valid.eq(count == bits - 1)
        with m.Elif(quiet == 2 * CYCLES_PER_BIT):  # The pause between two frames.
            m.d.sync += count.eq(0)
        with m.Else():
            m.d.sync += quiet.eq(quiet + 1)
        return m


class TwoWires(Transport, TransportGateware, HeaderPins, WireModel):
    name = "two wires"
    signals = ("strobe", "data")

    def minimum_clock(self, width: int, frequency: float) -> float:
        """A frame's bits, its beacon and a pause, with room for a fast oscillator."""
        return 1.04 * frequency * CYCLES_PER_BIT * (width + 1 + 3)

    def port(self, design: PortDesign) -> wiring.Component:
        return SerialPort(design)


class TuningWords(DividedClock):
    """Shifts `steer` out again and again, high bit first, on a clock pin and a data pin."""

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        self.add_divider(m)
        cycle = Signal(range(4 * WORD_BITS), reset_less=True)
        word = Signal(WORD_BITS, reset_less=True)
        m.d.sync += cycle.eq(cycle + 1)
        with m.If(cycle.all()):
            m.d.sync += word.eq(self.steer)
        with m.Elif(cycle[:2].all()):
            m.d.sync += word.eq(word << 1)
        m.d.comb += self.pins.eq(Cat(cycle[1], word[-1]))
        return m


class TunedCrystal(Chip):
    """An imagined oscillator that takes a signed word in steps of `STEP_PPM`."""

    def __init__(self) -> None:
        self._pins, self._word, self._bits, self._response = 0, 0, 0, Response()

    def steer(self, time: float, pins: int) -> Response:
        changed, self._pins = self._pins ^ pins, pins
        if changed & pins & 1:
            if changed & 2:
                raise DeviceError("the data changed as the clock rose")
            self._word, self._bits = self._word << 1 | pins >> 1, self._bits + 1
        if self._bits == WORD_BITS:
            steps = self._word - (self._word >> (WORD_BITS - 1) << WORD_BITS)
            self._word, self._bits, self._response = 0, 0, Response(1 + steps * STEP_PPM * 1e-6)
        return self._response


class Tuned(OscillatorKind, OscillatorGateware, ExternalClock, OscillatorModel):
    name = chip = "tuned crystal"
    true_clock = True
    steering = ("SCK", "SDI")

    def tick_source(self, network: Network, clocks: Clocks) -> TickSource:
        step = network.frequency * STEP_PPM * 1e-6
        return TuningWords(
            frequency=network.frequency, clock=clocks.of_nodes, step=step, steer_width=WORD_BITS
        )

    def make_chip(self, network: Network, clocks: Clocks) -> Chip:
        return TunedCrystal()


def run(network: Network) -> Comparison:
    with VirtualNetwork(network) as boards, monitor(network, boards.ports) as started:
        return compare(started.setup, started.records)


if __name__ == "__main__":
    pair = load_network(Path(__file__).with_name("two-boards.toml"))
    result = run(replace(pair, transport=TwoWires(), oscillator=Oscillator(Tuned())))
    print(result.verdict)
    sys.exit(not result.agrees)
