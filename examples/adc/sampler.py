"""Each board reads an AD7476A, a 12-bit SPI ADC, and all of them on the same localtick.

docs/tutorial.md walks through it.
"""

from amaranth import Array, Cat, Module, Signal
from amaranth.build import Attrs, Pins, PinsN, Platform, Resource, Subsignal
from amaranth.lib import io, wiring
from amaranth.lib.wiring import In, Out

from bittide_hdl import BusSignature, PayloadSignature

BITS = 12
PERIOD = 64
"""Localticks from one sample to the next. It is a power of two, and so survives a wrap of `now`."""
CLOCKED = 2 * 16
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
    """Sends its latest sample on every link, and makes a row of its own and its neighbours'.

    `time` is the localtick on which the row's samples were taken, and `whole` says that none is
    missing. A host reads the same, from column 0 on.
    """

    def __init__(self, name: str, node: PayloadSignature) -> None:
        self._latencies = node.logical_latencies or ()
        count = 1 + len(self._latencies)
        row = {"time": Out(32), "whole": Out(1), "samples": Out(BITS).array(count)}
        super().__init__({"node": In(node), "bus": In(BusSignature()), **row})

    def elaborate(self, platform: Platform) -> Module:
        m, node = Module(), self.node
        sample, good = self._read_adc(m, platform)
        m.d.comb += [word.eq(Cat(sample, good)) for word in node.send]

        # By the end of a period, every neighbour's word has had more than its λ to arrive.
        assert all(CLOCKED + 2 + latency < PERIOD for latency in self._latencies)
        with m.If(node.tick & (node.now % PERIOD == PERIOD - 1)):
            theirs = Cat(link.valid & link.data[BITS] for link in node.receive)
            m.d.sync += [self.time.eq(node.now - (PERIOD - 1)), self.whole.eq(good & theirs.all())]
            m.d.sync += Cat(self.samples).eq(
                Cat(sample, (link.data[:BITS] for link in node.receive))
            )
        self._answer_host(m)
        return m

    def _read_adc(self, m: Module, platform: Platform) -> tuple[Signal, Signal]:
        """Gives the latest sample, and whether it was taken on the network's time."""
        platform.add_resources([ADC])
        pins, node = platform.request("probe", 0, dir="-"), self.node
        m.submodules.cs = cs = io.Buffer("o", pins.cs)
        m.submodules.clk = clk = io.Buffer("o", pins.clk)
        m.submodules.data = data = io.FFBuffer("i", pins.data)

        phase = node.now % PERIOD
        bits = Signal(BITS)
        sample = Signal(BITS)
        on_time = Signal()
        good = Signal()
        low = Signal()
        m.d.comb += clk.o.eq(~low)
        with m.If(node.tick):
            # The ADC samples as it is selected, and gives its next bit as the clock falls.
            m.d.sync += [cs.o.eq(phase <= CLOCKED), low.eq(phase[0] & (phase < CLOCKED))]
            m.d.sync += on_time.eq(node.synchronised & (on_time | (phase == 0)))
            with m.If(phase[0] & (phase < CLOCKED)):
                m.d.sync += bits.eq(Cat(data.i, bits))
            with m.If(phase == CLOCKED):
                m.d.sync += [sample.eq(bits), good.eq(on_time)]
        return sample, good

    def _answer_host(self, m: Module) -> None:
        """Reading column 0 holds the row, so that the other columns belong with it."""
        bus, row = self.bus, [self.time, self.whole, *self.samples]
        held = Array(Signal.like(each, name="held") for each in row)
        m.d.sync += bus.ack.eq(bus.stb & ~bus.ack)
        m.d.comb += bus.dat_r.eq(held[bus.adr[:3]])
        with m.If(bus.stb & ~bus.ack & (bus.adr == 0)):
            m.d.sync += Cat(held).eq(Cat(row))
