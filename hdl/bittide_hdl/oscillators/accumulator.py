"""An adjustable tick on a clock that cannot be adjusted."""

import math

from amaranth import Cat, Module, Signal
from amaranth.build import Platform

from bittide.network import Network

from ..clocks import Clocks
from .base import OscillatorGateware, TickSource


class PhaseAccumulator(TickSource):
    """Adds to a phase in every cycle; the carry is the tick. The clock itself stays as it is.

    The range is between ±1.5 % and ±3.2 %, the step is below 15 ppb, and a tick comes up to a
    cycle after its ideal time. `pins` is not used.
    """

    MIN_CYCLES = 1.125
    """The clock must be this many times the frequency."""

    def __init__(self, *, frequency: float, clock: float) -> None:
        if clock < self.MIN_CYCLES * frequency:
            raise ValueError(f"A clock of {clock:g} Hz is too slow to tick at {frequency:g} Hz")
        self._bits = max(32, 26 + math.ceil(math.log2(clock / frequency)))
        step = clock / 2**self._bits
        self._nominal = round(frequency / step)
        self.phase = Signal(self._bits)
        super().__init__(step=step, steer_width=self._nominal.bit_length() - 5)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        increment = Signal(self._bits)
        m.d.sync += [
            increment.eq(self._nominal + self.steer),
            Cat(self.phase, self.tick).eq(self.phase + increment),
        ]
        return m


class AccumulatorGateware(OscillatorGateware):
    def minimum_clock(self, frequency: float) -> float:
        return PhaseAccumulator.MIN_CYCLES * frequency

    def tick_source(self, network: Network, clocks: Clocks) -> TickSource:
        return PhaseAccumulator(frequency=network.frequency, clock=clocks.of_nodes)
