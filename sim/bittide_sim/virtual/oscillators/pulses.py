"""The limits that a chip sets on the pulses that step it."""

import math

from bittide.errors import DeviceError


class PulseCheck:
    """Refuses a pulse under `width` seconds, or one that starts under `spacing` after another."""

    def __init__(self, *, width: float, spacing: float) -> None:
        self._width, self._spacing, self._rose = width, spacing, -math.inf

    def rise(self, time: float) -> None:
        if time - self._rose < self._spacing:
            raise DeviceError("two pulses came too close together")
        self._rose = time

    def fall(self, time: float) -> None:
        if time - self._rose < self._width:
            raise DeviceError("a pulse was too short")
