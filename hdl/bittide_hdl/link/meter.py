"""The paper's β − β_off for one link, with fractional bits."""

from enum import Enum

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from bittide.registers import OCCUPANCY_FRACTION

from .signatures import FRACTION_BITS, SampleSignature

_SUMMING, _TRACKING, _DROPPED = (1 << bit for bit in range(3))


class State(Enum):
    """`tracking` is a bit of the state's code, so it comes from a register and needs no logic."""

    IDLE = 0
    """The occupancy is held, until a window begins with `follow` high."""
    TAKE_OFFSET = _SUMMING
    """This window gives the offset."""
    TRACK = _SUMMING | _TRACKING
    """Each window gives an occupancy."""
    DROP_OFFSET = _DROPPED
    """One cycle after `TRACK`. No window may begin, since it would start from the old offset."""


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
    fraction : In(8)
        256ths of a frame to add to it.
    follow : In(1)
        While low, `occupancy` is held.
    preset : In(1)
        Overwrites `occupancy` with `preset_value`.
    preset_value : In(signed(width + 10))
    forget : In(1)
        Overwrites it with zero.
    occupancy : Out(signed(width + 10))
        In 1024ths of a frame. Changes in the cycle after `sample.commit`.
    tracking : Out(1)
        The offset has been taken.
    fell : Out(1)
        One cycle: `tracking` has just ended.
    rebase : Out(1)
        The counter is not in use, and should be held at zero.
    saturated : Out(1)
        One cycle: a sample was out of range.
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
                "fraction": In(FRACTION_BITS),
                "follow": In(1),
                "preset": In(1),
                "preset_value": In(shape),
                "forget": In(1),
                "occupancy": Out(shape),
                "tracking": Out(1),
                "fell": Out(1),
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

        state = Signal(State)
        m.d.comb += self.tracking.eq(state[exact_log2(_TRACKING)])
        m.d.comb += self.fell.eq(state[exact_log2(_DROPPED)])
        m.d.sync += self.rebase.eq(~state[exact_log2(_SUMMING)])

        carry = Signal()
        m.d.sync += carry.eq((self.fraction & self.sample.weight).any())

        # One accumulator does both subtractions, by starting from minus what is in `offset`. Until
        # the link is tracked that is a copy of `held`, so the first window gives the offset,
        # sum - held. Each later window gives the occupancy, sum - offset. Inverting instead of
        # negating takes one too many off each, and the two errors cancel.
        with m.If(self.sample.begin):
            m.d.sync += total.eq(~offset)
        with m.Elif(self.sample.window):
            m.d.sync += total.eq((Cat(1, total) + Cat(carry, self.difference).as_signed())[1:])
        # Written as one assignment, this gets the flip-flops' enable, which saves a LUT a bit.
        with m.If(~self.tracking):
            offset_ready = self.sample.commit & (state == State.TAKE_OFFSET)
            m.d.sync += offset.eq(Mux(offset_ready, total, held))

        # A number is within an eighth of the span when its top three bits are all its sign.
        in_range = Signal()
        m.d.sync += [in_range.eq(total[-3:].all() | ~total[-3:].any()), self.saturated.eq(0)]

        def go(to: State, *, when: Value) -> None:
            with m.If(when):
                m.d.sync += state.eq(to)

        with m.Switch(state):
            with m.Case(State.IDLE):
                go(State.TAKE_OFFSET, when=self.sample.begin & self.follow)
            with m.Case(State.TAKE_OFFSET):
                go(State.TRACK, when=self.sample.commit)
                go(State.IDLE, when=~self.follow)
            with m.Case(State.TRACK):
                with m.If(self.sample.commit & in_range):
                    m.d.sync += held.eq(total)
                with m.Elif(self.sample.commit):
                    m.d.sync += [self.saturated.eq(1), state.eq(State.DROP_OFFSET)]
                go(State.DROP_OFFSET, when=~self.follow)
            with m.Case(State.DROP_OFFSET):
                m.d.sync += state.eq(State.IDLE)
        with m.If(self.preset):
            m.d.sync += held.eq(_shift(self.preset_value, excess))
        with m.If(self.forget):
            m.d.sync += held.eq(0)
        return m
