"""The clock controller: the paper's c = k Σ(β − β_off), in fixed point.

Buffers that fill mean that the neighbours are faster, so the node speeds up. To that the control
law adds a bias of its own: see laws/.
"""

from amaranth import Array, Module, Mux, Signal, signed
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from bittide.registers import GAIN_BITS

from ..arithmetic import saturate
from .laws.base import BiasDesign, BiasGateware, ProgressSignature
from .multiplier import Multiplier

LATENCY = 36
"""At most this many cycles from `start` to `steer`, and one more for each link."""


class ClockController(wiring.Component):
    """Computes `steer = bias + gain × Σ occupancy`, and saturates it. Domain `sync`.

    Parameters
    ----------
    links, occupancy_width, steer_width : int
    law : BiasGateware
        Gives the bias.
    gain_fraction : int
        Fractional bits of `gain`.
    integral_fraction, deadband : int
        See `BiasDesign`.

    Members
    -------
    start : In(1)
        Begins an update, which takes at most `36 + links` cycles. `occupancy` must hold meanwhile.
    closed : In(1)
        While low, `steer` is just `trim`.
    occupancy : In(signed(occupancy_width)).array(links)
        In 1024ths of a frame.
    gain : In(24)
        Steps per 1024th of a frame. The product is rounded down.
    integral : In(24)
        For a law that integrates: the same, added to the bias at each update.
    trim : In(signed(steer_width))
    progress : In(ProgressSignature)
    total : Out(signed)
        The sum of the occupancies. Holds from `done` until the next `start`.
    steer : Out(signed(steer_width))
    bias : Out(signed(steer_width + 2))
        These two are in oscillator steps.
    done : Out(1)
        One cycle, with each new `steer`.
    saturated : Out(1)
        With `done`: `steer` is at its limit because the true value lies beyond.
    """

    def __init__(
        self,
        *,
        links: int,
        occupancy_width: int,
        steer_width: int,
        gain_fraction: int,
        law: BiasGateware,
        integral_fraction: int = 0,
        deadband: int = 1,
    ) -> None:
        if deadband < 1 or deadband & (deadband - 1):
            raise ValueError(f"A deadband must be a power of two, not {deadband}")
        self._gain_fraction = gain_fraction
        self._width = width = occupancy_width
        self._proportional = law.proportional
        design = BiasDesign(
            links=links,
            occupancy_width=width,
            total_width=width + max(links - 1, 0).bit_length(),
            steer_width=steer_width,
            integral_fraction=integral_fraction,
            deadband=deadband,
        )
        self._law = law.bias(design)
        super().__init__(
            {
                "start": In(1),
                "closed": In(1),
                "occupancy": In(signed(width)).array(links),
                "gain": In(GAIN_BITS),
                "integral": In(GAIN_BITS),
                "trim": In(signed(steer_width)),
                "progress": In(ProgressSignature(steer_width)),
                "total": Out(signed(design.total_width)),
                "steer": Out(signed(steer_width)),
                "bias": Out(signed(steer_width + 2)),
                "done": Out(1),
                "saturated": Out(1),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        summed = self._add_up(m)
        m.submodules.proportional = proportional = Multiplier(len(self.total), len(self.gain))
        m.d.comb += [
            proportional.start.eq(summed),
            proportional.a.eq(self.total),
            proportional.b.eq(Mux(self.closed & self._proportional, self.gain, 0)),
        ]

        m.submodules.law = law = self._law
        wiring.connect(m, wiring.flipped(self.progress), law.progress)
        m.d.comb += [law.closed.eq(self.closed), law.summed.eq(summed), law.total.eq(self.total)]
        m.d.comb += [a.eq(b) for a, b in zip(law.occupancy, self.occupancy, strict=True)]
        m.d.comb += [
            law.integral.eq(self.integral),
            law.trim.eq(self.trim),
            law.steer.eq(self.steer),
            self.bias.eq(law.bias),
        ]

        wanted = proportional.product.shift_right(self._gain_fraction) + law.bias
        stored, clipped = saturate(m, self.steer, wanted, when=proportional.done)
        m.d.comb += [self.done.eq(stored), self.saturated.eq(clipped)]
        return m

    def _add_up(self, m: Module) -> Signal:
        """Sums the occupancies, one a cycle. The result is high for a cycle when it has."""
        links = len(self.occupancy)
        index = Signal(range(links + 1))
        walking = Signal()
        adding = Signal()
        summed = Signal()
        term = Signal(signed(self._width), reset_less=True)
        m.d.sync += [
            term.eq(Array([*self.occupancy, 0])[index]),
            adding.eq(walking),
            summed.eq(adding & ~walking),
        ]
        with m.If(walking):
            m.d.sync += [index.eq(index + 1), walking.eq(index + 1 < links)]
        with m.If(adding):
            m.d.sync += self.total.eq(self.total + term)
        with m.If(self.start):
            m.d.sync += [index.eq(0), walking.eq(1), self.total.eq(0)]
        return summed
