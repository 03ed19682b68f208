"""Means over many cycles, which resolve what a single count cannot."""

from amaranth import Cat, Const, Module, Signal
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..interfaces import TimeFormat
from ..messages.framing import SLOTS


class RunningMean(wiring.Component):
    """Follows a number that wraps, with a memory of about one message's time. Domain `sync`.

    Members
    -------
    value : In(width)
    hold : In(1)
        `value` means nothing.
    mean : Out(width + gained)
        It has `gained` more bits at the bottom.
    """

    def __init__(self, form: TimeFormat, *, width: int, gained: int) -> None:
        self._shift = round(SLOTS * form.localtick / form.cycle).bit_length() - 1
        super().__init__({"value": In(width), "hold": In(1), "mean": Out(width + gained)})

    def elaborate(self, platform: Platform | None) -> Module:
        m, shift = Module(), self._shift
        gained = len(self.mean) - len(self.value)
        total = Signal(len(self.mean) + shift)
        error = Signal(len(self.mean))
        m.d.comb += self.mean.eq(total[shift:])
        m.d.sync += error.eq(Cat(Const(0, gained), self.value) - self.mean)
        with m.If(self.hold):
            m.d.sync += error.eq(0)
        m.d.sync += total.eq(total + error.as_signed())
        return m


class ArrivalSignature(wiring.Signature):
    """One link's measurement, as the link gives it to its node's program.

    Members
    -------
    lead : Out(28)
        The mean, over cycles, of the number of the newest frame that has arrived, less `now`. It is
        in units of the precise time, and wraps.
    close : Out(1)
        The counts of the two ends are near enough for `lead` not to have wrapped.
    """

    def __init__(self, width: int) -> None:
        super().__init__({"lead": Out(width), "close": Out(1)})
