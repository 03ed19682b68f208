"""A true clock from an external chip that takes one pulse for each step of frequency."""

import math

from amaranth import Cat, Module, Signal
from amaranth.build import Platform

from bittide.network import Network
from bittide.network.oscillators import Synthesiser

from ..clocks import Clocks
from .base import DividedClock, OscillatorGateware, TickSource


class SynthesiserStepper(DividedClock):
    """Walks an external synthesiser towards `steer`, in its fixed steps of `step_ppm`.

    The chip asks for pulses of 100 ns, and at most one a microsecond. These last 200 ns or more
    and come 1.25 µs or more apart. The range is ±1000 ppm or more.

    `pins` is FINC and FDEC.
    """

    _PULSE, _REACH_PPM = 200e-9, 1000

    def __init__(self, *, frequency: float, clock: float, step_ppm: float) -> None:
        self._pulse = math.ceil(self._PULSE * clock)
        self._spacing = max(math.ceil(Synthesiser.seconds_per_step * clock), self._pulse + 4)
        super().__init__(
            frequency=frequency,
            clock=clock,
            step=frequency * step_ppm * 1e-6,
            steer_width=math.ceil(self._REACH_PPM / step_ppm).bit_length() + 1,
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        self.add_divider(m)
        cycle = Signal(range(self._spacing), reset_less=True)
        applied = Signal(self.steer.shape(), reset_less=True)
        wanted = Signal(2, reset_less=True)
        pins = Signal(2, reset_less=True)
        m.d.sync += [
            cycle.eq(cycle + 1),
            wanted.eq(Cat(applied < self.steer, applied > self.steer)),
        ]
        with m.Switch(cycle):
            with m.Case(0):
                m.d.sync += pins.eq(wanted)
            with m.Case(self._pulse):
                taken = Cat(pins.any(), pins[1]).as_signed()  # 1 after FINC, −1 after FDEC.
                m.d.sync += [pins.eq(0), applied.eq(applied + taken)]
            with m.Case(self._spacing - 1):
                m.d.sync += cycle.eq(0)
        m.d.comb += self.pins.eq(pins)
        return m


class SynthesiserGateware(OscillatorGateware):
    def tick_source(self, network: Network, clocks: Clocks) -> TickSource:
        return SynthesiserStepper(
            frequency=network.frequency,
            clock=clocks.of_nodes,
            step_ppm=network.oscillator.chip_step_ppm,
        )
