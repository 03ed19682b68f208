"""What is wired to each board in a simulation: an AD7476A, as its pins show it."""

from collections.abc import Mapping

from amaranth import Module, Signal
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In

from bittide_sim.surroundings import Pin

VOLTAGES = {"hub": 1000, "north": 2000, "east": 3000, "west": 4000}
"""In the ADC's own steps, until a test drives another."""


class Adc(wiring.Component):
    """It samples as `cs` falls, and gives four zeros and 12 bits, the next as `clk` falls."""

    def __init__(self, name: str, pins: Mapping[str, Pin]) -> None:
        self._cs, self._clk, self._data = (
            pins[f"probe_0.{each}"] for each in ("cs", "clk", "data")
        )
        super().__init__({"voltage": In(12, init=VOLTAGES[name])})

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        bits = Signal(16)
        was_high = Signal()
        m.d.sync += was_high.eq(self._clk.level)
        m.d.comb += self._data.drive.eq(bits[-1])
        with m.If(self._cs.level):
            m.d.sync += bits.eq(self.voltage)
        with m.Elif(was_high & ~self._clk.level):
            m.d.sync += bits.eq(bits << 1)
        return m
