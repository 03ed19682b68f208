"""The paper's law. It holds a correction only by a lasting occupancy."""

from amaranth import Module
from amaranth.build import Platform

from .base import Bias, BiasDesign, BiasGateware


class TrimAlone(Bias):
    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.d.comb += self.bias.eq(self.trim)
        return m


class ProportionalGateware(BiasGateware):
    def bias(self, design: BiasDesign) -> Bias:
        return TrimAlone(design, extra_bits=0)
