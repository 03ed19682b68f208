"""What an oscillator gives to the gateware of a node."""

import math
from abc import ABC, abstractmethod

from amaranth import Module, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from bittide.network import Network

from ..clocks import Clocks


class TickSource(wiring.Component):
    """Ticks at `frequency + step × steer` hertz. Domain `sync`.

    Parameters
    ----------
    step : float
        The resolution, hertz.
    steer_width : int
        At most 32. `steer` runs from `-range` to `range - 1`, and every value must be legal.
    pins : int

    Members
    -------
    steer : In(signed(steer_width))
        It changes once in each sample period.
    tick : Out(1)
        From a register. High for one cycle of each localtick.
    pins : Out(pins)
        From registers, to whatever makes the clock of `sync`, or to its `ChipDriver`.

    Attributes
    ----------
    phase : Signal or None
        If it has one: how far the localtick has come, in 14 bits or more. It wraps as `tick` rises.
    """

    phase: Signal | None = None

    def __init__(self, *, step: float, steer_width: int, pins: int = 2) -> None:
        if not (step > 0 and 2 <= steer_width <= 32):
            raise ValueError(
                f"`step` must be above 0 and `steer` 2 to 32 bits, not {step} and {steer_width}"
            )
        self.step, self.range = step, 1 << (steer_width - 1)
        super().__init__(
            {
                "steer": In(signed(steer_width)),
                "tick": Out(1),
                "pins": Out(pins),
            }
        )


def is_whole_multiple(clock: float, frequency: float) -> bool:
    """Whether a true clock of `clock` hertz can be divided down to the frame rate `frequency`."""
    divisor = round(clock / frequency)
    return divisor >= 1 and math.isclose(clock, divisor * frequency, rel_tol=1e-9)


class DividedClock(TickSource):
    """A `TickSource` that steers the very clock it runs on, and ticks every so many cycles.

    `clock` must be a whole multiple of `frequency`. Give the logic that drives the pins no reset,
    since a reset could cut a pulse short.
    """

    def __init__(
        self, *, frequency: float, clock: float, step: float, steer_width: int, pins: int = 2
    ) -> None:
        if not is_whole_multiple(clock, frequency):
            raise ValueError(f"{clock:g} Hz is not a whole multiple of {frequency:g} Hz")
        self._divisor = round(clock / frequency)
        super().__init__(step=step, steer_width=steer_width, pins=pins)

    def add_divider(self, m: Module) -> None:
        """Drives `tick`. Call it from `elaborate`."""
        cycle = Signal(range(self._divisor))
        last = cycle == self._divisor - 1
        m.d.sync += [self.tick.eq(last), cycle.eq(cycle + 1)]
        with m.If(last):
            m.d.sync += cycle.eq(0)


class ChipDriver(wiring.Component):
    """Works a chip that must be set up before it gives a clock, and so cannot run on that clock.

    Domain `sync` is the board's fixed clock, and `node` the chip's.

    Members
    -------
    request : In(request)
        The `pins` of the node's `TickSource`. Domain `node`.
    pins : Out(pins)
        From registers, to the chip. On an open-drain line, 1 pulls it low.
    sense : In(pins)
        The level of each open-drain line. Asynchronous.
    good : Out(1)
        From a register. While it is low, the node must be held in reset.
    fault : Out(4)
        0, or a key of the kind's `faults`.
    """

    def __init__(self, *, request: int, pins: int) -> None:
        super().__init__(
            {
                "request": In(request),
                "pins": Out(pins),
                "sense": In(pins, init=(1 << pins) - 1),
                "good": Out(1),
                "fault": Out(4),
            }
        )


class OscillatorGateware(ABC):
    """The gateware's share of an oscillator."""

    def minimum_clock(self, frequency: float) -> float:
        """The slowest clock, in hertz, on which it can tick at this nominal frequency."""
        return frequency

    @abstractmethod
    def tick_source(self, network: Network, clocks: Clocks) -> TickSource:
        """One node's, for the network's `frequency` on a clock of `clocks.of_nodes` hertz."""

    def chip_driver(self, network: Network, clocks: Clocks) -> ChipDriver | None:
        """One node's, if its chip is worked from the board's fixed clock."""
        return None
