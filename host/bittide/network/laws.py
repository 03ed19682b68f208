"""The kinds of control law, as far as the host needs to know them.

Every built-in law is c = held + k·Σ(β − β_off), and they differ in what moves `held`. The theory,
the sizing and the models work the rest out from their traits, and never ask for a law's name. A
user's law is a function, which only the models and its own gateware can follow.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from inspect import signature
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from .columns import Floats
from .kinds import Kind
from .slow_states import slowest


@dataclass(frozen=True, eq=False)
class SteadyState:
    """Where a law of your own settles.

    Attributes:
        occupancy: Per link, frames, relative to the offset. One number stands for all.
        ppm: The common frequency, relative to nominal. With None, any will do.
        slope: Hertz per frame: the law's steepest there, if that is more than the network's `gain`.
            The tolerances allow for it.
    """

    occupancy: ArrayLike
    ppm: float | None = None
    slope: float | None = None


class Law(Kind):
    """How a node turns its occupancies into a correction. Derive from it, and give `control`.

    The network's `gain` should be about the law's gentlest slope. A run takes its pace from it, and
    gateware the depth of its buffers.

    Attributes:
        states: How many numbers each node keeps. They are 0 when it starts.
    """

    states = 0

    linear = False
    """It is c = held + k·Σ(β − β_off), so the theory applies."""
    aliases: tuple[str, ...] = ()
    integrates = False
    """It has an integral term."""
    reframes = False
    """Once the network has settled, it keeps its correction as a constant."""
    swing = 1
    """How far a frequency strays on the way, as a multiple of the largest error."""

    @staticmethod
    def control(
        time: float, occupancy: Floats, state: Floats, rate: Floats, parameters: Floats
    ) -> float:
        """One node's correction in hertz. It may be asked several times about one moment.

        Args:
            time: Seconds since the node started.
            occupancy: Frames, for each incoming link in file order. 0 for one that does not steer.
            state: Assign to it for a jump.
            rate: Zeros. Assign to it how fast each `state` moves, per second.
            parameters: What `parameters` gave for this node.
        """
        raise InputError(
            "this law has no `control`, which the models need.\nSee docs/research.md, or run the "
            "network that you made, and not one from a recording."
        )

    def parameters(self, network: Any, node: int) -> Sequence[float]:
        """The constants of one node of a `Network`. By default, the gain."""
        return [network.gain]

    def last_step(self, network: Any) -> float:
        """Seconds after a start until which the law acts on a schedule. A run waits for that."""
        return 0.0

    def time_constant(self, network: Any) -> float:
        """Seconds that its states take to move, which a run waits for.

        By default it follows from the slopes of `control` at zero, at the node with most links.
        """
        if not self.states:
            return 0.0
        links = np.bincount(network.destination, minlength=network.node_count)
        node = int(links.argmax())
        fixed = np.atleast_1d(self.parameters(network, node)).astype(float)

        def respond(point: Floats) -> Floats:
            occupancy, rate = np.full(links[node], point[0]), np.zeros(self.states)
            correction = self.control(0.0, occupancy, point[1:].copy(), rate, fixed)
            return np.append(correction, rate).astype(float)

        return slowest(respond, self.states)

    def check(self) -> None:
        """Raises InputError for the usual slips in a class of the user's."""
        for name in "control", "parameters", "last_step", "time_constant", "steady_state":
            if not callable(getattr(self, name)):
                raise InputError(f'`{name}` of the law "{self.name}" is no method.\nMake it one.')
        if self.linear and self.control is not Law.control:
            raise InputError(
                f'the law "{self.name}" sets `linear`, which marks the built-in laws.\nRename it.'
            )
        try:
            signature(self.control).bind(*range(5))
        except TypeError as error:
            raise InputError(
                f'the `control` of the law "{self.name}" does not take five arguments.\nMake it a '
                "`@staticmethod` of time, occupancy, state, rate and parameters."
            ) from error

    def steady_state(self, network: Any) -> SteadyState | None:
        """Where a `Network` settles from a start, if that is known. Its `ppm` are all given."""
        return None

    @property
    def recentres(self) -> bool:
        """The buffers return to their offsets, so the gain leaves no trace in the steady state."""
        return self.integrates or self.reframes

    @property
    def transients(self) -> int:
        """How many times the network settles in one start-up."""
        return 2 if self.reframes else 1


class RecordedLaw(Law):
    """What a recording keeps of a user's law: its answers for the network that was run."""

    def __init__(
        self, name: str, states: int, last_step: float, pace: float, steady: SteadyState | None
    ) -> None:
        self.name, self.states, self._last_step, self._steady = name, states, last_step, steady
        self._pace = pace

    def time_constant(self, network: Any) -> float:
        return self._pace

    def last_step(self, network: Any) -> float:
        return self._last_step

    def steady_state(self, network: Any) -> SteadyState | None:
        return self._steady


class Proportional(Law):
    name = "proportional"
    aliases = ("p",)
    linear = True


class ProportionalIntegral(Law):
    name = "pi"
    aliases = ("proportional-integral",)
    linear = integrates = True
    swing = 2


class Reframing(Law):
    name = "reframing"
    linear = reframes = True
    swing = 3


LAWS: dict[str, Law] = {
    law.name: law for law in (Proportional(), ProportionalIntegral(), Reframing())
}
DEFAULT_LAW = Proportional.name
"""The paper's, which holds nothing."""
