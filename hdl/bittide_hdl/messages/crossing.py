"""A slow stream from one clock to another."""

from amaranth import Module, Signal
from amaranth.build import Platform
from amaranth.hdl import ShapeLike
from amaranth.lib import stream, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

CYCLES = 4
"""Of each clock, from one item to the next at most."""


class StreamCrossing(wiring.Component):
    """Carries items from `i`, in `i_domain`, to `o`, in `o_domain`, by a toggle handshake.

    The toggles have no reset, so either side may be reset alone.
    """

    def __init__(self, shape: ShapeLike, *, i_domain: str, o_domain: str) -> None:
        self._domains = i_domain, o_domain
        super().__init__({"i": In(stream.Signature(shape)), "o": Out(stream.Signature(shape))})

    def elaborate(self, platform: Platform | None) -> Module:
        m, (i_domain, o_domain) = Module(), self._domains
        given = Signal(reset_less=True)
        taken = Signal(reset_less=True)
        given_there = Signal()
        taken_here = Signal()
        m.submodules.give = FFSynchronizer(given, given_there, o_domain=o_domain)
        m.submodules.take = FFSynchronizer(taken, taken_here, o_domain=i_domain)
        held = Signal.like(self.i.payload, reset_less=True)
        m.d.comb += self.i.ready.eq(given == taken_here)
        with m.If(self.i.valid & self.i.ready):
            m.d[i_domain] += [held.eq(self.i.payload), given.eq(~given)]
        with m.If(self.o.valid & self.o.ready):
            m.d[o_domain] += self.o.valid.eq(0)
        with m.Elif(~self.o.valid & (given_there != taken)):
            m.d[o_domain] += [self.o.payload.eq(held), self.o.valid.eq(1), taken.eq(~taken)]
        return m
