"""When to read the boards, when to carry out an event, and when to stop."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

from ..settling import MIN_POLLS, Settling
from ..telemetry import Outcome, Record, Sample, Setup, calibrated
from .events import Injector
from .reader import Reader

_MIN_FRAMES = 10_000
"""A run that ends by itself first has this many frames checked on each link."""
_QUICK_POLL, _MOST_UNREAD = 3, 6
"""In readings: the time allowed for a poll without statistics, and for a series of events."""
_FULL_POLL = 6
"""The same for a poll with them."""
_ATTACHED_INTERVAL = 0.02
_LONGEST_INTERVAL = 1.0
"""Seconds. A loss must be read before the localticks that date it have wrapped."""


def poll_until_over(
    reader: Reader,
    setup: Setup,
    injector: Injector,
    duration: float | None,
    stop: Callable[[], bool] | None,
) -> Iterator[Record]:
    """The last poll reads everything, and comes straight after the one before."""
    assert setup.hardware
    settling = Settling(calibrated(setup), replace(setup.precision, wander=setup.wander))
    reading = setup.hardware.reading
    interval = min(max(settling.interval, _ATTACHED_INTERVAL * setup.attached), _LONGEST_INTERVAL)
    end = math.inf if duration is None else duration
    until_settled = duration is None and not setup.attached
    stopped = stop or (lambda: False)

    polls, settled, over = 0, False, False
    while True:
        # A poll must not make an event late, and events must not keep the host from looking.
        look_again = reader.time + _MOST_UNREAD * reading
        while injector.due <= min(end, reader.time + _QUICK_POLL * reading):
            reader.wait_until(max(reader.time, injector.due))
            yield from injector.inject(max(reader.time, injector.due), reader.wait)
            if reader.time > look_again:
                break
        hurried = injector.due <= min(end, reader.time + _FULL_POLL * reading)
        for record in reader.poll(events=injector.done, everything=over, hurried=hurried):
            if isinstance(record, Sample):
                settled = settling.add(record) and injector.due > record.time
                settled &= not settling.starting(record).any()
            yield record
        injector.go_on_drifting(reader.time)
        polls += 1
        late = reader.time > settling.deadline and polls >= MIN_POLLS
        enough = late or (settled and reader.statistics.fewest_checked >= _MIN_FRAMES)
        if over and (enough or not until_settled or stopped()):
            break
        over = stopped() or reader.time >= end or (until_settled and enough)
        if not over and interval > reading and not reader.statistics.due:
            reader.wait_until(min(reader.time + interval, end, injector.due))
    yield Outcome(time=reader.time, settled=bool(settled), since=settling.since)
