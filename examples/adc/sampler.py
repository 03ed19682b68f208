"""Each board reads an AD7476A, a 12-bit SPI ADC, and all of them at the same instant.

docs/tutorial.md walks through it.
"""

from amaranth import Cat, Module, Signal
from amaranth.build import Attrs, Pins, PinsN, Platform, Resource, Subsignal
from amaranth.lib import io, wiring
from amaranth.lib.wiring import In

from bittide_hdl import PayloadSignature, Strobe

PERIOD = 256e-6
"""Seconds from one sample to the next: the channels' `every`, at the network's frequency."""
STEPS = 2 * 16
"""The ADC takes 16 clock periods, of two localticks each."""

ADC = Resource(
    "probe",
    0,
    Subsignal("cs", PinsN("22+", dir="o", conn=("gpio", 0))),
    Subsignal("clk", Pins("22-", dir="o", conn=("gpio", 0))),
    Subsignal("data", Pins("23+", dir="i", conn=("gpio", 0))),
    Attrs(IO_TYPE="LVCMOS33", DRIVE="4"),
)


class Sampler(wiring.Component):
    """Samples in the middle of each period, and sends that on the channel with its node's name."""

    def __init__(self, name: str, node: PayloadSignature) -> None:
        self._name = name
        super().__init__({"node": In(node)})

    def elaborate(self, platform: Platform) -> Module:
        m, node = Module(), self.node
        platform.add_resources([ADC])
        pins = platform.request("probe", 0, dir="-")
        m.submodules.cs = cs = io.Buffer("o", pins.cs)
        m.submodules.clk = clk = io.Buffer("o", pins.clk)
        m.submodules.data = data = io.FFBuffer("i", pins.data)
        m.submodules.moment = moment = Strobe(node, period=PERIOD, phase=PERIOD / 2)

        step = Signal(range(STEPS + 1))
        low = Signal()
        sample = Signal(12)
        fresh = Signal()
        word = node.send[self._name]
        m.d.comb += [clk.o.eq(~low), word.data.eq(sample), word.valid.eq(fresh)]
        with m.If(node.taken[self._name]):
            m.d.sync += fresh.eq(0)
        # The ADC samples as it is selected, and gives its next bit as the clock falls.
        with m.If(moment.strobe):
            m.d.sync += [cs.o.eq(1), step.eq(0), fresh.eq(0)]
        with m.Elif(node.tick & cs.o):
            m.d.sync += [step.eq(step + 1), low.eq(step[0])]
            with m.If(step[0]):
                m.d.sync += sample.eq(Cat(data.i, sample))
            with m.If(step == STEPS):
                m.d.sync += [cs.o.eq(0), fresh.eq(1)]
        return m
