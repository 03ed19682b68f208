"""A true clock from a fixed crystal, by moving the phase of a PLL again and again."""

from amaranth import Cat, Module, Signal, signed
from amaranth.build import Platform

from bittide.network import Network

from ..clocks import Clocks
from .base import DividedClock, OscillatorGateware, TickSource


class PhaseStepper(DividedClock):
    """Steps the phase of an ECP5 PLL's output: a steady rate of steps is a frequency offset.

    There is at most one step of `phase_step` seconds in 8 cycles. The direction is set 2 cycles
    ahead, the pulse lasts 2, and the direction holds for 4 more.

    `pins` is PHASESTEP, which pulses high, and PHASEDIR, which is 1 to advance.
    """

    _SLOT = 8
    _ACCUMULATE, _SET_DIRECTION, _RAISE, _LOWER = 0, 1, 3, 5
    """The cycles of a slot in which each thing is done."""
    _STEER_WIDTH = 20

    def __init__(self, *, frequency: float, clock: float, phase_step: float) -> None:
        reach = phase_step * clock / self._SLOT
        step = frequency * reach / 2 ** (self._STEER_WIDTH - 1)
        super().__init__(frequency=frequency, clock=clock, step=step, steer_width=self._STEER_WIDTH)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        self.add_divider(m)
        slot = Signal(range(self._SLOT), reset_less=True)
        owed = Signal(self._STEER_WIDTH - 1, reset_less=True)
        whole = Signal(signed(2), reset_less=True)  # The carry out of `owed`: −1, 0 or 1 step.
        step = Signal(reset_less=True)
        advance = Signal(reset_less=True)
        m.d.sync += slot.eq(slot + 1)
        with m.Switch(slot):
            with m.Case(self._ACCUMULATE):
                m.d.sync += Cat(owed, whole).eq(owed + self.steer)
            with m.Case(self._SET_DIRECTION), m.If(whole[0]):
                m.d.sync += advance.eq(~whole[1])
            with m.Case(self._RAISE):
                m.d.sync += step.eq(whole[0])
            with m.Case(self._LOWER):
                m.d.sync += step.eq(0)
        m.d.comb += self.pins.eq(Cat(step, advance))
        return m


class PllGateware(OscillatorGateware):
    def tick_source(self, network: Network, clocks: Clocks) -> TickSource:
        if clocks.phase_step is None:
            raise ValueError("The PLL oscillator needs clocks with a `phase_step`")
        return PhaseStepper(
            frequency=network.frequency, clock=clocks.of_nodes, phase_step=clocks.phase_step
        )
