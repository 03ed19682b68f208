"""The bus between a board's units."""

from amaranth import Cat, Module, Signal
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from bittide.registers import EVERY_UNIT

from ..interfaces import WHOLE_WORD, BusSignature


class Fabric(wiring.Component):
    """Passes an access to the unit in its top byte, or a write to all of them. Domain `sync`.

    A unit that does not exist never answers. The initiator may give up by dropping `stb`. A unit
    must keep `dat_r` at 0 between its accesses.
    """

    def __init__(self, units: int) -> None:
        super().__init__(
            {
                "bus": In(BusSignature(24)),
                "units": Out(BusSignature()).array(units),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        bus, target = self.bus, self.bus.adr[16:]
        everyone = bus.we & (target == EVERY_UNIT)
        # A bit for each unit that has yet to answer. The last answer acknowledges the access.
        waiting = Signal(len(self.units))
        begun = Signal()
        word = 0
        for unit, pending in zip(self.units, waiting, strict=True):
            m.d.comb += [unit.cyc.eq(pending), unit.stb.eq(pending), unit.we.eq(bus.we)]
            m.d.comb += [unit.adr.eq(bus.adr), unit.dat_w.eq(bus.dat_w)]
            word |= unit.dat_r
        still_waiting = waiting & ~Cat(unit.ack for unit in self.units)
        m.d.sync += [begun.eq(bus.cyc & bus.stb & ~bus.ack), waiting.eq(still_waiting)]
        m.d.comb += [bus.ack.eq(waiting.any() & ~still_waiting.any()), bus.dat_r.eq(word)]
        with m.If(~bus.cyc | ~bus.stb):
            m.d.sync += waiting.eq(0)
        with m.Elif(~begun):
            m.d.sync += waiting.eq(Cat(everyone | (target == i) for i in range(len(waiting))))
        return m


class Splitter(wiring.Component):
    """Gives `upper` the rows that have the one bit of `row` set, and `lower` the rest.

    With `byte_select`, `upper` has a `sel`, which always selects the whole word.
    """

    def __init__(self, row: int, *, byte_select: bool = False) -> None:
        self._row, self._byte_select = row, byte_select
        bus = BusSignature()
        super().__init__(
            {
                "bus": In(bus),
                "lower": Out(bus),
                "upper": Out(BusSignature(byte_select=byte_select)),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        bus, base = self.bus, self._row << 8
        upper = (bus.adr & base).any()
        for side, chosen in ((self.lower, ~upper), (self.upper, upper)):
            m.d.comb += [side.cyc.eq(bus.cyc & chosen), side.stb.eq(bus.stb & chosen)]
            m.d.comb += [side.we.eq(bus.we), side.dat_w.eq(bus.dat_w)]
            m.d.comb += side.adr.eq(bus.adr & (base - 1))
            with m.If(side.stb & side.ack):
                m.d.comb += [bus.ack.eq(1), bus.dat_r.eq(side.dat_r)]
        if self._byte_select:
            m.d.comb += self.upper.sel.eq(WHOLE_WORD)
        return m


class BusCrossing(wiring.Component):
    """Carries accesses from `near`, in `sync`, to `far`, in `far_domain`, by a toggle handshake.

    A request stays in registers until it is answered, and an answer until the next request, so
    only the two toggles need synchronisers. They have no reset, so either side may be reset alone.
    If the far clock stops, `near` is never acknowledged; an access that was given up still takes
    place, once, when the clock returns, and its answer is thrown away.
    """

    def __init__(self, far_domain: str) -> None:
        self._far_domain = far_domain
        super().__init__(
            {
                "near": In(BusSignature()),
                "far": Out(BusSignature()),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        near, far, there = self.near, self.far, m.d[self._far_domain]
        # `near` flips `asked` to make a request, and `far` flips `answered` to match when done.
        asked = Signal(reset_less=True)
        answered = Signal(reset_less=True)
        asked_there = Signal()
        answered_here = Signal()
        m.submodules.ask = FFSynchronizer(asked, asked_there, o_domain=self._far_domain)
        m.submodules.answer = FFSynchronizer(answered, answered_here)
        access = Cat(near.we, near.adr, near.dat_w)
        held_request = Signal(len(access), reset_less=True)
        held_answer = Signal(32, reset_less=True)

        # The request in flight is the one that `near` is waiting for, not one that it gave up.
        current = Signal()
        wanted = near.cyc & near.stb & ~near.ack
        m.d.sync += [near.ack.eq(0), near.dat_r.eq(0)]
        with m.If(~wanted):
            m.d.sync += current.eq(0)
        with m.Elif((asked == answered_here) & current):
            m.d.sync += [near.ack.eq(1), near.dat_r.eq(held_answer)]
        with m.Elif(asked == answered_here):
            m.d.sync += [held_request.eq(access), asked.eq(~asked), current.eq(1)]

        m.d.comb += far.cyc.eq(far.stb)
        with m.If(far.stb & far.ack):
            there += [far.stb.eq(0), held_answer.eq(far.dat_r), answered.eq(~answered)]
        with m.Elif(~far.stb & (asked_there != answered)):
            there += [far.stb.eq(1), Cat(far.we, far.adr, far.dat_w).eq(held_request)]
        return m


def share(
    m: Module, bus: wiring.PureInterface, row: int, upper: wiring.PureInterface
) -> wiring.PureInterface:
    """Gives `upper` the rows of a bus from `row` on, and returns the bus of the rest."""
    m.submodules += (splitter := Splitter(row, byte_select="sel" in upper.signature.members))
    wiring.connect(m, bus, splitter.bus)
    wiring.connect(m, splitter.upper, upper)
    return splitter.lower
