"""The fluid model's whole way from the start, through events, to set beside a run's readings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..network import Floats, Indices
from ..theory.dynamics import integral_gain
from ..theory.events import Course
from ..theory.schedule import Step
from ..theory.structure import parts
from ..theory.switches import longest_travel_time, quiet_time
from ..theory.transient import MIN_LINKS, speed

STEP = 0.5
"""Gain × in-degree × step, at most. It is coarse only once the fast modes have died."""
FINEST, GROWTH = 0.04, 0.06
"""After a switch, points come this share of the fastest mode apart, then of the time since."""


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A row for each of `time`: `occupancy` in frames, and `ppm`, which is NaN while stopped."""

    time: Floats
    occupancy: Floats
    ppm: Floats


def trajectory(
    steps: Sequence[Step],
    end: float,
    max_work: float,
    *,
    links: Indices,
    nodes: Indices | None = None,
) -> Trajectory | None:
    """Some links and nodes until `end` seconds, or None if that takes over `max_work`.

    Work is steps × links. Once a transient is over, the rest of its stage costs next to nothing.
    """
    steps = [step for step in steps if step.time <= end]
    lengths = np.diff([*(step.time for step in steps), end])
    network = steps[0].network
    fastest = speed(network, integral_gain(network))
    work = 0.0
    for step, length in zip(steps, lengths, strict=True):
        count = min(length, _moving_time(step)) * fastest / STEP
        count += sum(1 for _ in _ages(length, fastest))
        work += count * max(network.link_count, MIN_LINKS)
        if work > max_work:
            return None

    nodes = np.arange(0) if nodes is None else nodes
    course = Course(network)
    state = course.state
    times, occupancies, frequencies = [], [], []
    for step, length in zip(steps, lengths, strict=True):
        course.switch(step)
        moving, before = _moving_time(step), 0.0
        for age in _ages(length, fastest):
            integrated = min(age, moving) - min(before, moving)
            if integrated > 0:
                state.advance(integrated, STEP)
            if age > moving:
                course.skip(age - max(before, moving))
            before = age
            hertz = state.own + state.held + network.gain * state.sums(state.occupancy)
            times.append(step.time + age)
            occupancies.append(state.occupancy[links])
            frequencies.append(np.where(state.running, hertz, np.nan)[nodes])
    ppm = np.array(frequencies) * 1e6 / network.frequency
    return Trajectory(np.array(times), np.array(occupancies), ppm)


def _moving_time(step: Step) -> float:
    """Seconds until a step's transient is over. Several roots, or a drift, allow it no end."""
    network = step.network
    if step.slope.any() or any(part.roots > 1 for part in parts(network)):
        return np.inf
    return quiet_time(network, step.time_constant, longest_travel_time(network))


def _ages(length: float, fastest: float) -> Iterator[float]:
    """The times after a switch at which the state is kept, from 0 to `length`."""
    age = 0.0
    while age < length:
        yield age
        age += max(FINEST / fastest, GROWTH * age)
    yield length
