"""Once the network has settled, each node keeps its correction as a constant.

The buffers then need hold none of it, and return to their offsets.
"""

from amaranth import Module, Signal, signed
from amaranth.build import Platform

from bittide.registers import Stage

from .base import Bias, BiasDesign, BiasGateware


class HeldCorrection(Bias):
    """Adds the correction that the node had when it entered `REFRAMED`, and any shift since."""

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        base = Signal(signed(len(self.steer) + 1))
        with m.If(self.progress.advanced & (self.progress.stage == Stage.REFRAMED)):
            m.d.sync += base.eq(self.steer - self.trim)
        with m.If(self.progress.shift.valid):
            m.d.sync += base.eq(base + self.progress.shift.payload)
        with m.If(~self.closed):
            m.d.sync += base.eq(0)
        m.d.sync += self.bias.eq(self.trim + base)
        return m


class ReframingGateware(BiasGateware):
    stages = Stage.ACQUIRING, Stage.REFRAMED, Stage.SYNCHRONISED

    def bias(self, design: BiasDesign) -> Bias:
        return HeldCorrection(design, extra_bits=2)
