"""Whether a buffer has swung further than it should, by the extremes that its board has kept.

Readings see only moments. A board sees every frame of a running link, so this also finds a clock
that strays and comes back between two readings.
"""

from collections.abc import Iterator

import numpy as np

from ..judging.comparison import calibrated
from ..judging.trajectory import trajectory
from ..network import Floats, Network
from ..recording.telemetry import LinkStatistics, Notice, Outcome, Record, Setup
from ..theory.schedule import forecast, schedule
from .restlessness import allowed_move

_ROUNDING = 2
"""Frames. A fill is the difference of two counts, and each is a whole number."""
_EVENT_MARGIN = 2
"""Times the fluid model's swing, since the gateware takes its own path through an event."""
_MAX_WORK = 5e7
"""Steps × links of the fluid model: some ten seconds."""


def with_swings(setup: Setup, records: Iterator[Record]) -> Iterator[Record]:
    """The records, with a fault before the outcome if a buffer's extremes are too far apart."""
    latest: dict[int, LinkStatistics] = {}
    for record in records:
        if isinstance(record, LinkStatistics):
            latest[record.link] = record
        elif isinstance(record, Outcome) and (text := _fault(setup, latest, record.time)):
            yield Notice(time=record.time, text=text, fault=True)
        yield record


def _fault(setup: Setup, latest: dict[int, LinkStatistics], end: float) -> str | None:
    network = calibrated(setup)
    epochs = forecast(network)
    if not all(epoch.certain and epoch.steady for epoch in epochs):
        return None
    if any(each.pulled for each in latest.values()):
        return None  # Such a link moves its fill on purpose, and the others' with it.
    swing = np.zeros(network.link_count)
    for link, each in latest.items():
        # Each start centres the buffer anew, and one that has overflowed is named for that.
        if each.starts == 1 and not each.frames_lost:
            swing[link] = (each.highest or 0) - (each.lowest or 0)
    allowed = allowed_move(network, setup.precision) + _ROUNDING
    allowed += 2 * np.abs(epochs[-1].creep) * end
    if network.events and (swing > allowed).any():
        allowed += _EVENT_MARGIN * _swing_by_events(network, end)
    if not (swing > allowed).any():
        return None
    link = int(np.argmax(swing - allowed))
    return (
        f"the buffer of {network.link_name(link)} has swung by {swing[link]:.0f} frames while it "
        f"ran, and a sound one would by {allowed[link]:.0f} at most"
    )


def _swing_by_events(network: Network, end: float) -> Floats | float:
    """Per link, the frames over which the fluid model moves from the first event on."""
    path = trajectory(schedule(network), end, _MAX_WORK, links=np.arange(network.link_count))
    if path is None:
        return np.inf
    moved = path.occupancy[path.time >= min(network.events[0].at, path.time[-1])]
    return np.asarray(np.ptp(moved, axis=0))
