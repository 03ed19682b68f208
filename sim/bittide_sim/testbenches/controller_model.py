"""The clock controller's arithmetic, bit for bit, on Python's integers."""

from collections.abc import Sequence
from dataclasses import dataclass


def _clip(value: int, bits: int) -> int:
    return max(-(2 ** (bits - 1)), min(value, 2 ** (bits - 1) - 1))


@dataclass(kw_only=True)
class ControllerModel:
    """Has the parameters and the outputs of `ClockController`."""

    kind: str
    steer_width: int
    gain_fraction: int
    integral_fraction: int = 0
    deadband: int = 1
    total: int = 0
    steer: int = 0
    saturated: bool = False
    _base: int = 0
    _integrator: int = 0
    _set_point: int = 0
    _outside: bool = False
    _moving: bool = False
    _anchor: int | None = None

    def update(
        self, occupancy: Sequence[int], *, gain: int, integral: int, trim: int, closed: bool
    ) -> None:
        """One sample. What it adds to the integral shows in the next."""
        self.total = sum(occupancy)
        if not closed:
            self._base = self._integrator = self._set_point = gain = 0
            self._anchor = None
        wanted = trim + self._base + (self.total * gain >> self.gain_fraction)
        self.steer = _clip(wanted, self.steer_width)
        self.saturated = self.steer != wanted
        error = self.total - self._set_point
        if closed and self._moving and self._outside:
            self._set_point = self.total
        self._outside, self._moving = not -self.deadband <= error < self.deadband, False
        if self.kind == "pi" and closed and (self._outside or self._anchor is not None):
            dropped = min(12, self.integral_fraction)
            kept = self.integral_fraction - dropped
            step = error * integral >> dropped
            if self._anchor is not None and not self._outside:
                step = self.deadband * integral // 64 >> dropped
                step *= -1 if self._integrator > self._anchor else 1
            grown = self._integrator + step
            self._integrator = _clip(grown, self.steer_width + 1 + kept)
            self._base = self._integrator >> kept

    def reframe(self, trim: int) -> None:
        self._moving = True
        self._anchor = self._integrator if self._anchor is None else self._anchor
        if self.kind == "reframing":
            self._base = self.steer - trim
