"""The elastic buffer.

Frames arrive at the sender's pace and leave at the receiver's. Neither side can wait for the
other, so the buffer takes up the difference, and how full it is tells which clock is ahead.
"""

from amaranth import Cat, Module, Signal
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from ..arithmetic import below
from ..counters import CrossingCounter, EventCounter

CROSSING_CYCLES = 9
"""Across two clocks, the writer may think the buffer fuller than `r_fill` by this many cycles."""


class ElasticBuffer(wiring.Component):
    """A memory written in `w_domain` and read in `sync`. The two clocks may be unrelated.

    A frame that finds the buffer full is dropped, and the next one that is stored carries a mark.
    So an overflow reaches the reader in order, at the very place where frames are missing.

    Resetting either domain leaves the contents alone; use `r_flush`. A frame that is asked for
    during a reset of `sync` is taken, but not shown.

    With `in_logic` it is made of LUT RAM, which answers sooner than a block RAM. An iCE40 has none.

    Members
    -------
    w_en : In(1)
    w_data : In(width)
    w_flush : Out(1)
        `r_flush`, as the writer sees it.
    r_en : In(1)
        Asks for a frame. The four outputs below answer in the next cycle.
    r_data : Out(width)
    r_valid : Out(1)
        `r_data` is a frame.
    r_overflow : Out(1)
        Frames were dropped between the one before and this one.
    r_underflow : Out(1)
        There was no frame.
    r_flush : In(1)
        Drops what arrives, and discards what is stored at one frame a cycle. Drive it from a
        register.
    r_fill : Out(range(depth + 1))
        The frames that could be read in the cycle before.
    """

    def __init__(
        self, *, width: int, depth: int, w_domain: str = "write", in_logic: bool = False
    ) -> None:
        if depth < 2 or depth & (depth - 1):
            raise ValueError(f"A buffer's depth must be a power of two from 2 up, not {depth}")
        self._depth, self._w_domain = depth, w_domain
        self._attributes = {"no_rw_check": 1, **({"ram_style": "distributed"} if in_logic else {})}
        super().__init__(
            {
                "w_en": In(1),
                "w_data": In(width),
                "w_flush": Out(1),
                "r_en": In(1),
                "r_data": Out(width),
                "r_valid": Out(1),
                "r_overflow": Out(1),
                "r_underflow": Out(1),
                "r_flush": In(1),
                "r_fill": Out(range(depth + 1)),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        write, bits = self._w_domain, len(self.r_fill)
        m.submodules.head = head = CrossingCounter(bits, i_domain=write, o_domain="sync")
        m.submodules.tail = tail = CrossingCounter(bits, i_domain="sync", o_domain=write)
        m.submodules.memory = memory = Memory(
            shape=len(self.w_data) + 1, depth=self._depth, init=[], attrs=self._attributes
        )
        # A slot is never used while it is being written. Yosys believes that, and spares the
        # bypass logic, only if it finds the read register outside the memory.
        w_port, r_port = memory.write_port(domain=write), memory.read_port(domain="comb")
        word = Signal(len(r_port.data), reset_less=True)
        m.d.sync += word.eq(r_port.data)

        refuse = self.r_flush
        if write != "sync":
            refuse = Signal()
            m.submodules.refuse = FFSynchronizer(self.r_flush, refuse, o_domain=write)
        # The counts have one bit more than an address, so a whole lap apart means full.
        full = head.count == tail.seen ^ self._depth
        dropped = Signal(reset_less=True)
        m.d.comb += [
            self.w_flush.eq(refuse),
            head.increment.eq(self.w_en & ~full & ~refuse),
            # The slot at the head is free unless the buffer is full, so a refused frame may be
            # written too: it is never counted in.
            w_port.en.eq(~full),
            w_port.addr.eq(head.count),
            w_port.data.eq(Cat(self.w_data, dropped)),
        ]
        with m.If(self.w_en):
            m.d[write] += dropped.eq(full | refuse)

        empty = head.seen == tail.count
        m.d.comb += [
            tail.increment.eq((self.r_en | self.r_flush) & ~empty),
            r_port.addr.eq(tail.count),
            self.r_data.eq(word),
            self.r_overflow.eq(self.r_valid & word[-1]),
        ]
        m.d.sync += [
            self.r_valid.eq(self.r_en & ~empty),
            self.r_underflow.eq(self.r_en & empty),
            self.r_fill.eq(head.seen - tail.count),
        ]
        return m


class BufferStatistics(wiring.Component):
    """Remembers the worst that a buffer has been through. Domain `sync`.

    Members
    -------
    watch : In(1)
        The other inputs count only in cycles where this is high.
    fill : In(range(depth + 1))
    overflow : In(1)
    underflow : In(1)
    clear : In(1)
    new_extremes : In(1)
        The first forgets the counts and flags, and the second the extremes, whatever `watch` is.
    lowest : Out(range(depth + 1))
    highest : Out(range(depth + 1))
        Until something has been watched, `lowest` is above `highest`.
    overflows : Out(4)
    underflows : Out(4)
        Both counts saturate.
    overflowed : Out(1)
    underflowed : Out(1)
        Both flags are sticky.
    """

    def __init__(self, *, depth: int) -> None:
        self._depth = depth
        fill = range(depth + 1)
        super().__init__(
            {
                "watch": In(1),
                "fill": In(fill),
                "overflow": In(1),
                "underflow": In(1),
                "clear": In(1),
                "new_extremes": In(1),
                "lowest": Out(fill, init=depth),
                "highest": Out(fill),
                "overflows": Out(4),
                "underflows": Out(4),
                "overflowed": Out(1),
                "underflowed": Out(1),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        for name, event, count, flag in (
            ("overflows", self.overflow, self.overflows, self.overflowed),
            ("underflows", self.underflow, self.underflows, self.underflowed),
        ):
            m.submodules[name] = counter = EventCounter(len(count))
            m.d.comb += [
                counter.event.eq(self.watch & event),
                counter.clear.eq(self.clear),
                count.eq(counter.count),
                flag.eq(counter.happened),
            ]
        with m.If(self.new_extremes):
            m.d.sync += [self.lowest.eq(self._depth), self.highest.eq(0)]
        with m.Elif(self.watch):
            with m.If(below(self.fill, self.lowest)):
                m.d.sync += self.lowest.eq(self.fill)
            with m.If(below(self.highest, self.fill)):
                m.d.sync += self.highest.eq(self.fill)
        return m
