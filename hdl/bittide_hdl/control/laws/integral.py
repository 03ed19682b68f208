"""An integrator takes over the correction, so that the buffers can return to their offsets.

It can do that only for the part of its sum that a change of phase can remove. Any remainder is the
same at every node, and integrating it would ramp the common frequency. The node's program prevents
that: see supervisor/levelling.py and centring.py.
"""

from amaranth import Cat, Module, Mux, Signal, signed
from amaranth.build import Platform

from bittide.registers import NodeRegisters, Register
from bittide.settings import Settings

from ...arithmetic import fits, saturate
from ..multiplier import Multiplier
from .base import Bias, BiasDesign, BiasGateware

_INTEGRAL_DROP = 12
"""Low bits of the product that are too small to keep."""


class Integrator(Bias):
    """Adds `integral` times the sum's excess over its set point at each sample, and each shift.

    It saturates. It rests while that excess is from `-deadband` to below `deadband`, which keeps
    the noise of the samples out, and when the program says so. Of a shift and a sample that come
    within 2 cycles, only one counts.
    """

    def elaborate(self, platform: Platform | None) -> Module:
        m, design, shift = Module(), self.design, self.progress.shift
        excess = Signal((self.total - self.progress.set_point).shape())
        with m.If(self.summed):
            m.d.sync += excess.eq(self.total - self.progress.set_point)
        m.submodules.growth = growth = Multiplier(len(excess), len(self.integral))
        m.d.comb += [growth.start.eq(self.summed), growth.a.eq(excess)]
        m.d.comb += growth.b.eq(self.integral)
        outside = Signal()
        m.d.sync += outside.eq(~fits(excess, design.deadband.bit_length()))

        drop = min(_INTEGRAL_DROP, design.integral_fraction)
        kept = design.integral_fraction - drop
        integrator = Signal(signed(len(self.steer) + 1 + kept))
        step = Mux(shift.valid, shift.payload.shift_left(kept), growth.product.shift_right(drop))
        grows = growth.done & outside & ~self.progress.rest
        under_way = Signal(2)
        adds = (grows | shift.valid) & ~under_way.any()
        m.d.sync += under_way.eq(Cat(adds, under_way))
        saturate(m, integrator, integrator + step, when=adds)
        with m.If(~self.closed):
            m.d.sync += integrator.eq(0)
        m.d.sync += self.bias.eq(self.trim + integrator.shift_right(kept))
        return m


class IntegralGateware(BiasGateware):
    def bias(self, design: BiasDesign) -> Bias:
        return Integrator(design, extra_bits=2)

    def registers(self, settings: Settings) -> dict[Register, int]:
        return {NodeRegisters.INTEGRAL: settings.integral}
