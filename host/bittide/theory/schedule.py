"""Which links are followed when: a network's events, and the steps that wait for it to settle."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..network import Network
from .dynamics import time_constant
from .events import Epoch, epochs_of
from .structure import parts, per_link_set
from .switches import QUIET, Switches, events_by_time, longest_travel_time, quiet_time, travel_time


@dataclass(frozen=True, eq=False, kw_only=True)
class Step(Switches):
    """How the network is switched from `time` on, and its slowest mode's time constant then."""

    time: float = 0.0
    time_constant: float = math.nan


def with_known_ppm(network: Network) -> Network:
    """The network with every unknown oscillator error taken as zero."""
    unknown = np.isnan(network.ppm)
    return replace(network, ppm=np.where(unknown, 0.0, network.ppm)) if unknown.any() else network


# An engine, its view and its comparison all ask about one network, which takes seconds if large.
@lru_cache(maxsize=1)
def forecast(network: Network) -> tuple[Epoch, ...]:
    """The network's epochs, with unknown oscillator errors taken as zero."""
    return epochs_of(with_known_ppm(network))


@lru_cache(maxsize=1)
def schedule(network: Network) -> tuple[Step, ...]:
    """Every step in order of time, the first being the start of control."""
    start = Step.at_start(with_known_ppm(network))
    slowest, travel = per_link_set(time_constant), per_link_set(_travel_times)
    steps = [replace(start, time_constant=slowest(start.network))]

    def add(step: Step, time: float) -> None:
        steps.append(replace(step, time=time, time_constant=slowest(step.network)))

    def hand_over(until: float) -> None:
        while (step := steps[-1]).pending:
            longest, needed = travel(step.network)
            # Where the moment may decide the result, wait just as long as the prediction does.
            wait = longest if until < math.inf else needed
            time = step.time + quiet_time(step.network, step.time_constant, wait)
            if time > until:
                return
            add(step.later(time - step.time).handed_over(), time)

    for time, events in events_by_time(network):
        hand_over(until=time)
        add(steps[-1].later(time - steps[-1].time).after(events), time)
    hand_over(until=math.inf)
    return tuple(steps)


def _travel_times(network: Network) -> tuple[float, float]:
    """What the prediction waits for one-way links, and what will do if no event follows."""
    moves_on = network.controller.law.integrates or any(part.roots > 1 for part in parts(network))
    longest = longest_travel_time(network)
    return longest, longest if moves_on else travel_time(network)


def remembered(steps: Sequence[Step]) -> Sequence[Step]:
    """The steps on which the end depends: those since the network last settled as if afresh."""
    if steps[0].network.controller.law.reframes:
        return steps
    end = math.inf
    for index, step in reversed(list(enumerate(steps))):
        if step.afresh and end - step.time >= QUIET * step.time_constant:
            return steps[index:]
        end = step.time
    return steps
