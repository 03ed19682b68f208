"""The paper's β − β_off for one link, with fractional bits."""

from amaranth import Module, Signal, Value, signed
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from bittide.boards.registers import OCCUPANCY_FRACTION

from ..control.sampling import SampleSignature


def _shift(value: Value, left: int) -> Value:
    return value.shift_left(left) if left >= 0 else value.shift_right(-left)


class OccupancyMeter(wiring.Component):
    """Averages a counter difference over each window, and subtracts the offset. Domain `sync`.

    The first whole window after `follow` rises sets the offset, in such a way that `occupancy`
    goes on from the value it has. That one rule gives the initial offset at the start, and a
    return without a bump after a link has been down.

    At an eighth of the counters' span the occupancy saturates: the sample is thrown away and a
    new offset is taken.

    Members
    -------
    sample : In(SampleSignature)
    difference : In(signed(width))
    follow : In(1)
        While low, `occupancy` is held.
    preset : In(1)
        Overwrites `occupancy` with `preset_value`.
    preset_value : In(signed(width + 10))
    occupancy : Out(signed(width + 10))
        In 1024ths of a frame. Changes in the cycle after `sample.commit`.
    tracking : Out(1)
        The offset has been taken.
    rebase : Out(1)
        The counters are not in use, and should be brought together.
    saturated : Out(1)
        One cycle.
    """

    def __init__(self, *, width: int, window: int, init: int = 0) -> None:
        if window & (window - 1):
            raise ValueError(f"A window must be a power of two, not {window}")
        self._fraction, self._init = window.bit_length() - 1, init
        shape = signed(width + OCCUPANCY_FRACTION)
        super().__init__(
            {
                "sample": In(SampleSignature()),
                "difference": In(signed(width)),
                "follow": In(1),
                "preset": In(1),
                "preset_value": In(shape),
                "occupancy": Out(shape),
                "tracking": Out(1),
                "rebase": Out(1),
                "saturated": Out(1),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        # A sum over 2^n cycles is the mean, with n fractional bits.
        excess = self._fraction - OCCUPANCY_FRACTION
        shape = signed(len(self.difference) + self._fraction)
        total = Signal(shape, reset_less=True)
        offset = Signal(shape, reset_less=True)
        held = Signal(shape, init=self._init << excess if excess >= 0 else self._init >> -excess)
        m.d.comb += self.occupancy.eq(_shift(held, -excess))

        # offset = sum - held, then held = sum - offset. Inverting instead of negating takes one
        # too many off each, and the two errors cancel.
        with m.If(~self.tracking):
            m.d.sync += offset.eq(held)
        with m.If(self.sample.begin):
            m.d.sync += total.eq(~offset)
        with m.Elif(self.sample.window):
            m.d.sync += total.eq(total + self.difference)

        unbroken = Signal()
        in_range = Signal()
        was_tracking = Signal()
        m.d.sync += [in_range.eq(total[-3:].all() | ~total[-3:].any()), self.saturated.eq(0)]
        m.d.sync += [self.rebase.eq(~unbroken), was_tracking.eq(self.tracking)]
        with m.If(self.sample.begin & (self.tracking | ~was_tracking)):
            m.d.sync += unbroken.eq(1)
        with m.If(self.sample.commit & unbroken):
            with m.If(~self.tracking):
                m.d.sync += [offset.eq(total), self.tracking.eq(1)]
            with m.Elif(in_range):
                m.d.sync += held.eq(total)
            with m.Else():
                m.d.sync += [self.tracking.eq(0), unbroken.eq(0), self.saturated.eq(1)]
        with m.If(~self.follow):
            m.d.sync += [self.tracking.eq(0), unbroken.eq(0)]
        with m.If(self.preset):
            m.d.sync += held.eq(_shift(self.preset_value, excess))
        return m
