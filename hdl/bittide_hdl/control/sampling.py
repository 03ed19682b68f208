"""When occupancies are sampled.

One reading of two counters is a whole number, up to a frame from the truth. But a counter steps
at a moment that depends on its clock's phase, so the mean over many cycles has the fraction too.
"""

from amaranth import Cat, Const, Module, Signal
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..link.signatures import FRACTION_BITS, SampleSignature

_LEAD = 3
"""Cycles from `begin` to the window, in which a rebased counter's pipeline refills."""


class SampleTimer(wiring.Component):
    """Drives `SampleSignature`, once in every `period` cycles. Domain `sync`.

    The period is longer than the window so that a link which died in the window is known to be
    dead before its sample would be committed.

    Members
    -------
    restart : In(1)
        Abandons this period. Nodes that are restarted together sample together.
    sample : Out(SampleSignature)
    """

    def __init__(self, *, window: int, period: int) -> None:
        if period < window + _LEAD + 3:
            raise ValueError(f"A period of {period} cycles cannot hold a window of {window}")
        self._window, self._period = window, period
        super().__init__(
            {
                "restart": In(1),
                "sample": Out(SampleSignature()),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        cycle = Signal(range(self._period))
        m.d.sync += [
            cycle.eq(cycle + 1),
            self.sample.begin.eq(cycle == 0),
            self.sample.commit.eq(cycle == self._period - 2),
        ]
        # The lowest bit that is set in a count is bit n once in 2 to the power n + 1 cycles.
        low = Cat(cycle, Const(0, FRACTION_BITS))[:FRACTION_BITS]
        lowest = Cat(bit & ~low[:place].any() for place, bit in enumerate(low))
        m.d.sync += self.sample.weight.eq(lowest[::-1])
        with m.If(cycle == _LEAD):
            m.d.sync += self.sample.window.eq(1)
        with m.If(cycle == _LEAD + self._window):
            m.d.sync += self.sample.window.eq(0)
        with m.If(self.sample.commit | self.restart):
            m.d.sync += [cycle.eq(0), self.sample.window.eq(0), self.sample.commit.eq(0)]
        return m
