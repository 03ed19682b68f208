"""A node's phase, plus the correction that its program has worked out."""

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.build import Platform
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from bittide.registers import NodeRegisters

from ..interfaces import TICK_BITS, TIME_BITS, TimeFormat
from ..sequencer.instructions import WORD_BITS
from .meter import RunningMean

_ERA = TICK_BITS - 2
"""The era is the count of localticks from this bit up, so it overlaps `now` by two bits."""
_PHASE_CYCLES = 4
"""From an oscillator's tick to the step of `now` that it causes."""
_OWN_CYCLES = 2
_COUNTED_BITS = 8
"""Further bits of fraction, where cycles are counted."""


class CorrectionSignature(wiring.Signature):
    """What a node's program does with its precise time. Times are in the time's units.

    Members
    -------
    correction : Out(signed(28))
        The time goes there by one unit in two cycles while it is valid, so it never runs backwards.
    valid : Out(1)
    leader, hops, error : Out
        For the host.
    set_era : Out(stream)
        Only while the time is not valid: the `era` of a neighbour with the same `now`.
    era : In(28)
    fraction : In
        The mean, over cycles, of how far the localtick has come.
    """

    def __init__(self, form: TimeFormat) -> None:
        shown = {field.name: Out(field.width) for field in NodeRegisters.PRECISE.fields}
        super().__init__(
            {
                "correction": Out(signed(WORD_BITS)),
                **shown,
                "set_era": Out(stream.Signature(WORD_BITS, always_ready=True)),
                "era": In(WORD_BITS),
                "fraction": In(form.fraction_bits + 1),
            }
        )


class PreciseClock(wiring.Component):
    """Domain `sync`.

    Parameters
    ----------
    phase : Value or None
        The oscillator's, which wraps as it ticks. Without it, cycles are counted from each tick.

    Members
    -------
    program : In(CorrectionSignature)
    tick : In(1)
        The oscillator's.
    now : In(32)
    steady : In(1)
        `now` is the network's time, and counts on. It falls 3 cycles or more before that ends.
    time : Out(64)
        That of the clock edge with which this cycle began.
    valid : Out(1)
    pulse : Out(1)
        High for one localtick, from the edge nearest to each multiple of `2 ** pulse_bits` of them.
    """

    def __init__(self, form: TimeFormat, phase: Value | None, pulse_bits: int) -> None:
        self._format, self._phase, self._pulse_bits = form, phase, pulse_bits
        super().__init__(
            {
                "program": In(CorrectionSignature(form)),
                "tick": In(1),
                "now": In(TICK_BITS),
                "steady": In(1),
                "time": Out(TIME_BITS),
                "valid": Out(1),
                "pulse": Out(1),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m, form, program = Module(), self._format, self.program
        fraction = self._fraction(m)
        m.submodules.mean = mean = RunningMean(form, width=len(fraction) + 1, gained=0)
        m.d.comb += [mean.value.eq(fraction), program.fraction.eq(mean.mean)]

        # The era steps to wherever the two bits that it shares with `now` are.
        low = Signal(form.fraction_bits + _ERA)
        era = Signal(TIME_BITS - len(low))
        behind = (self.now[_ERA:] - era[:2])[:2].as_signed()
        m.d.sync += [low.eq(Cat(fraction, self.now[:_ERA])), era.eq(era + behind)]
        with m.If(program.set_era.valid):
            m.d.sync += era.eq(program.set_era.payload)
        m.d.comb += program.era.eq(era)

        applied = self._slew(m)
        m.d.sync += [
            self.time.eq(Cat(low, era) + applied),
            self.valid.eq(program.valid & self.steady),
        ]
        soon = (self.time + form.lookahead)[form.fraction_bits :][: self._pulse_bits]
        m.d.sync += self.pulse.eq(self.valid & ~soon.any())
        return m

    def _fraction(self, m: Module) -> Value:
        """Of the localtick `now`."""
        form, bits = self._format, self._format.fraction_bits
        if self._phase is not None:
            fraction, delay = self._phase[-bits:], _PHASE_CYCLES
        else:
            counted = Signal(bits + _COUNTED_BITS + 1)
            step = int(form.cycle / form.unit * 2**_COUNTED_BITS)
            m.d.sync += counted.eq(Mux(self.tick, 0, Mux(counted[-1], counted, counted + step)))
            fraction = counted[_COUNTED_BITS:-1] | counted[-1].replicate(bits)
            delay = _PHASE_CYCLES - 1
        for _ in range(delay):
            m.d.sync += (later := Signal(bits, name="fraction")).eq(fraction)
            fraction = later
        return fraction

    def _slew(self, m: Module) -> Signal:
        """It moves in every other cycle, on a comparison from the cycle between."""
        form = self._format
        wanted = Signal(signed(WORD_BITS))
        applied = Signal(signed(WORD_BITS))
        step = Signal(signed(2))
        turn = Signal()
        m.d.sync += [
            wanted.eq(self.program.correction + round(_OWN_CYCLES * form.cycle / form.unit)),
            turn.eq(~turn),
            step.eq(Mux(turn & (applied != wanted), Mux(applied < wanted, 1, -1), 0)),
            applied.eq(Mux(self.program.valid, applied + step, wanted)),
        ]
        return applied
