"""The ways to give a board with a fixed crystal an adjustable frequency."""

from bittide.network import Oscillator
from bittide.network.kinds import find

from .accumulator import AccumulatorGateware
from .base import OscillatorGateware
from .pll import PllGateware
from .synthesiser import SynthesiserGateware

_BUILT_IN: dict[str, OscillatorGateware] = {
    "accumulator": AccumulatorGateware(),
    "pll": PllGateware(),
    "synthesiser": SynthesiserGateware(),
}


def oscillator_gateware(oscillator: Oscillator) -> OscillatorGateware:
    return find(oscillator.kind, OscillatorGateware, _BUILT_IN)
