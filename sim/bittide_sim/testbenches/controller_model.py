"""The clock controller's arithmetic, bit for bit, on Python's integers."""

from collections.abc import Sequence
from dataclasses import dataclass


def _clip(value: int, bits: int) -> int:
    return max(-(2 ** (bits - 1)), min(value, 2 ** (bits - 1) - 1))


@dataclass(kw_only=True)
class LawModel:
    """What a law adds to the trim and the proportional term. This one adds nothing."""

    steer_width: int
    integral_fraction: int
    deadband: int
    base: int = 0

    def sample(self, total: int, integral: int) -> None:
        """Takes in a sum."""

    def reframe(self, correction: int) -> None:
        """Start-up has reached the stage for it."""

    def shift(self, steps: int) -> None:
        """Adds to what it has stored."""


@dataclass(kw_only=True)
class ReframingModel(LawModel):
    def reframe(self, correction: int) -> None:
        self.base = correction

    def shift(self, steps: int) -> None:
        self.base += steps


@dataclass(kw_only=True)
class IntegralModel(LawModel):
    _integrator: int = 0

    @property
    def _kept(self) -> int:
        return max(0, self.integral_fraction - 12)

    def sample(self, total: int, integral: int) -> None:
        if not -self.deadband <= total < self.deadband:
            self._add(total * integral >> self.integral_fraction - self._kept)

    def shift(self, steps: int) -> None:
        self._add(steps << self._kept)

    def _add(self, step: int) -> None:
        self._integrator = _clip(self._integrator + step, self.steer_width + 1 + self._kept)
        self.base = self._integrator >> self._kept


MODELS: dict[str, type[LawModel]] = {
    "proportional": LawModel,
    "pi": IntegralModel,
    "reframing": ReframingModel,
}


@dataclass(kw_only=True)
class ControllerModel:
    """Has the parameters and the outputs of `ClockController`. `kind` names the law."""

    kind: str
    steer_width: int
    gain_fraction: int
    integral_fraction: int = 0
    deadband: int = 1
    total: int = 0
    steer: int = 0
    saturated: bool = False

    def __post_init__(self) -> None:
        self.law = self._fresh_law()

    def _fresh_law(self) -> LawModel:
        return MODELS[self.kind](
            steer_width=self.steer_width,
            integral_fraction=self.integral_fraction,
            deadband=self.deadband,
        )

    def update(
        self, occupancy: Sequence[int], *, gain: int, integral: int, trim: int, closed: bool
    ) -> None:
        """One sample. What the law makes of it shows in the next."""
        self.total = sum(occupancy)
        if not closed:
            self.law, gain, integral = self._fresh_law(), 0, 0
        wanted = trim + self.law.base + (self.total * gain >> self.gain_fraction)
        self.steer = _clip(wanted, self.steer_width)
        self.saturated = self.steer != wanted
        self.law.sample(self.total, integral)

    def reframe(self, trim: int) -> None:
        self.law.reframe(self.steer - trim)
