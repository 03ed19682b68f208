"""A PLL's output is no clock until it locks, and iCE40 block RAM wakes later than the logic."""

import math

from amaranth.build import Platform
from amaranth.hdl import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

HOLD_SECONDS = 16e-6


class PowerOnReset(wiring.Component):
    """Makes the reset of `sync`, which runs at `hz`. Nothing in it answers to that reset.

    Members
    -------
    locked : In(1)
        Asynchronous.
    reset : Out(1)
        High from power-up until `locked` has been high for 16 to 32 µs without a break. Rises
        again within four cycles of the lock being lost. Stays as it is while there is no clock.
    """

    def __init__(self, hz: float) -> None:
        self._width = math.ceil(math.log2(hz * HOLD_SECONDS)) + 1
        super().__init__({"locked": In(1), "reset": Out(1, init=1)})

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        locked = Signal()
        m.submodules.locked = FFSynchronizer(self.locked, locked)

        waited = Signal(self._width, reset_less=True)
        with m.If(~locked):
            m.d.sync += waited.eq(0)
        with m.Elif(~waited[-1]):
            m.d.sync += waited.eq(waited + 1)

        waiting = Signal(init=1, reset_less=True)
        m.d.sync += waiting.eq(~waited[-1])
        m.d.comb += self.reset.eq(waiting)
        return m
