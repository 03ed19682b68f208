"""Events in time, where a drift may take a while."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .columns import Floats
from .parts import Event


def with_ends(events: Sequence[Event]) -> tuple[Event, ...]:
    """Adds, for each drift that takes time, a jump to its `ppm` where it ends.

    A later drift of the same node takes over from one that is still under way, which gets no end.
    """
    ends, next_drift = [], dict[int | None, float]()
    for event in reversed(events):
        if event.action == "drift":
            if event.over and event.at + event.over < next_drift.get(event.node, np.inf):
                ends.append(replace(event, at=event.at + event.over, over=0.0))
            next_drift[event.node] = event.at
    return tuple(sorted([*ends, *events], key=lambda event: event.at))


def under_way(done: Sequence[Event]) -> list[Event]:
    """The drifts among these events that no later one has ended."""
    latest = {event.node: event for event in done if event.action == "drift"}
    return [event for event in latest.values() if event.over]


def errors_after(ppm: Floats, done: Sequence[Event]) -> Callable[[float], Floats]:
    """Each node's own error as a function of time, if it began at `ppm` and these have happened."""
    ppm, slope, now = ppm.astype(float), np.zeros(len(ppm)), 0.0
    for event in done:
        if event.action == "drift":
            ppm += slope * (event.at - now)
            now = event.at
            apply_drift(event, ppm, slope)
    end = min((event.at + event.over for event in under_way(done)), default=now)
    return lambda time: ppm + slope * (min(time, end) - now)


def apply_drift(event: Event, ppm: Floats, slope: Floats) -> None:
    """Changes each node's error, and the ppm a second at which it moves, as of a drift."""
    assert event.ppm is not None
    if event.over:
        slope[event.node] = (event.ppm - ppm[event.node]) / event.over
    else:
        ppm[event.node], slope[event.node] = event.ppm, 0.0
