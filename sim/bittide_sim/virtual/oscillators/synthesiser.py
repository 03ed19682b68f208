"""A Si539x's output, stepped by FINC and FDEC."""

from bittide.errors import DeviceError
from bittide.network import Network
from bittide_hdl.clocks import Clocks

from .base import Chip, OscillatorModel, Response
from .pulses import PulseCheck

_FINC, _FDEC = 1, 2


class SteppedSynthesiser(Chip):
    """Each pulse moves the frequency by `step_ppm` as it ends."""

    def __init__(self, step_ppm: float) -> None:
        self._step, self._steps, self._pins = step_ppm * 1e-6, 0, 0
        self._pulses = PulseCheck(width=100e-9, spacing=1e-6)

    def steer(self, time: float, pins: int) -> Response:
        before, self._pins = self._pins, pins
        if before | pins == _FINC | _FDEC:
            raise DeviceError("FINC and FDEC were high together")
        if pins:
            self._pulses.rise(time)
        else:
            self._pulses.fall(time)
            self._steps += 1 if before == _FINC else -1
        return Response(1 + self._steps * self._step)


class SynthesiserModel(OscillatorModel):
    def make_chip(self, network: Network, clocks: Clocks) -> Chip:
        return SteppedSynthesiser(network.oscillator.chip_step_ppm)
