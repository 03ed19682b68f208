"""A stand-in for a length of cable, between two nodes on one FPGA."""

from amaranth import Cat, Module, Signal
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from ..interfaces import FrameSignature

_LONGEST_CHAIN = 3


class DelayLine(wiring.Component):
    """Repeats `i` on `o` a fixed number of cycles later. Domain `sync`.

    It delays by cycles of the clock, not by frames, so a faster sender has more frames in flight,
    as on a real link. Nothing comes out until the memory has been written through once.
    """

    def __init__(self, *, width: int, cycles: int) -> None:
        if cycles < 0:
            raise ValueError(f"A delay cannot be negative, and {cycles} is")
        self._cycles = cycles
        super().__init__(
            {
                "i": In(FrameSignature(width)),
                "o": Out(FrameSignature(width)),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        word = Cat(self.i.valid, self.i.frame)
        if self._cycles <= _LONGEST_CHAIN:
            for _ in range(self._cycles):
                stage = Signal(len(word))
                m.d.sync += stage.eq(word)
                word = stage
            m.d.comb += Cat(self.o.valid, self.o.frame).eq(word)
            return m

        # The slot after the one being written is the oldest. Reading it takes a cycle, and
        # registering it another.
        depth = self._cycles - 1
        m.submodules.memory = memory = Memory(shape=len(word), depth=depth, init=[])
        w_port, r_port = memory.write_port(), memory.read_port()
        oldest = Signal(range(depth), init=1)
        primed = Signal()  # Every slot has been written since the reset.
        m.d.comb += [w_port.en.eq(1), w_port.data.eq(word), r_port.addr.eq(oldest)]
        m.d.sync += [w_port.addr.eq(oldest), oldest.eq(oldest + 1)]
        with m.If(oldest == depth - 1):
            m.d.sync += oldest.eq(0)
        with m.If(oldest == 0):
            m.d.sync += primed.eq(1)
        m.d.sync += [self.o.valid.eq(r_port.data[0] & primed), self.o.frame.eq(r_port.data[1:])]
        return m
