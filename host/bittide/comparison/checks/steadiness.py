"""A network that is slow to settle, or moves again afterwards, as when a crystal jumps at times.

The comparison is of the last stretch in which all stood still, which would forget the rest.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...counters import Counters, Hardware
from ...display import duration
from ...findings import Code, Finding, Subject
from ...network import Floats, Network
from ...network.timeline import under_way
from ...registers import LinkRegisters
from ...settings import ppm_span
from ...settling import MIN_POLLS, Settling
from ...telemetry import LinkState, Precision, Sample, Setup, calibrated
from ...theory.dynamics import time_constant
from ...theory.schedule import forecast
from ...tolerance import error_bounds
from ..crystals import wander_in_frames
from ..frequency import occupancy_at

_SHORTEST_STRETCH = 4
"""Time constants. No network is seen to settle in fewer."""
_ROUNDING = 2
"""Frames. A fill is the difference of two counts, and each is a whole number."""


class SlowStart:
    """A watch has no deadline for a steady state, but a link that starts must come to run."""

    def __init__(self, setup: Setup) -> None:
        self._network, settling = setup.network, Settling(calibrated(setup), setup.precision)
        self._allowed, self._levelling = settling.deadline, settling.levelling
        self._starting, self._polls, self._due = settling.starting, 0, 0.0

    def add(self, sample: Sample, counters: Counters) -> Iterator[Finding]:
        self._levelling.add(sample)
        network, time = self._network, sample.time - self._levelling.excused
        starting = np.flatnonzero(self._starting(sample))
        self._polls = self._polls + 1 if len(starting) else 0
        if self._polls == 1:
            missing = (network.enabled & (sample.state == LinkState.DOWN)).any()
            self._due = time + self._allowed + network.wait * missing
        if self._polls >= MIN_POLLS and time > self._due:
            self._due, link = math.inf, Subject.link(network, starting[0])
            text = f"{link.name} has not finished its start-up"
            yield Finding(time=sample.time, code=Code.SETTLED_LATE, subject=link, text=text)


class EndlessLevelling:
    """Levelling excuses a network that moves, so it must come to an end."""

    def __init__(self, setup: Setup) -> None:
        self._levelling = Settling(calibrated(setup), setup.precision).levelling

    def add(self, sample: Sample, counters: Counters) -> Iterator[Finding]:
        levelling, told = self._levelling, self._levelling.overdue
        levelling.add(sample)
        if levelling.overdue and not told:
            text = f"the nodes are still levelling after {duration(levelling.spent)} of it"
            yield Finding(time=sample.time, code=Code.LEVELLING, text=text)


class Steadiness:
    """Judges the time from each event to the next by itself, and finds one fault in each."""

    def __init__(self, setup: Setup, hardware: Hardware) -> None:
        self._setup, self._network, self._hardware = setup, calibrated(setup), hardware
        self._events, self._shortest = 0, _SHORTEST_STRETCH * time_constant(self._network)
        self._stretch = self._begin()

    def add(self, sample: Sample, counters: Counters) -> Iterator[Finding]:
        if counters.events != self._events:
            if self._stretch and (fault := self._stretch.unmet()):
                yield replace(fault, time=sample.time)
            self._events = counters.events
            self._stretch = self._begin()
        if self._stretch and (fault := self._stretch.fault(sample, counters)):
            self._stretch = None
            yield replace(fault, time=sample.time)

    def _begin(self) -> "_Stretch | None":
        events, done = self._network.timeline, self._events
        times = 0.0, *(event.at for event in events), math.inf
        if times[done + 1] - times[done] < self._shortest or under_way(events[:done]):
            return None
        network = replace(self._network, events=events[:done])
        return _Stretch(network, self._setup, self._hardware)


class _Stretch:
    """The time after a network's last event."""

    def __init__(self, network: Network, setup: Setup, hardware: Hardware) -> None:
        self._network, self._epoch = network, forecast(network)[-1]
        self._precision, self._wander = setup.precision, setup.wander
        self._settling = Settling(network, replace(setup.precision, wander=setup.wander))
        # A stepped oscillator must have the time to cross the errors' span and come back.
        span = float(np.ptp(ppm_span(network))) * 1e-6 * network.frequency
        self._transient = self._settling.transient + 2 * hardware.slew_time(span)
        self._polls, self._overdue = 0, False
        # An event moves the buffers that already run, and so does a link that steers for its λ.
        steps = network.events or network.controller.law.last_step(network)
        self._forget(disturbed=bool(steps) or network.has_fixed_latencies)

    def _forget(self, *, disturbed: bool) -> None:
        self._settled: Sample | None = None
        self._strayed: Finding | None = None
        self._followed_since, self._disturbed = math.inf, disturbed
        links = self._network.link_count
        self._lowest, self._highest = np.outer([1, -1], np.full(links, np.inf))

    @cached_property
    def _allowed(self) -> Floats:
        """Per link, frames by which one reading may miss the prediction."""
        return self._leeway(self._precision)

    @cached_property
    def _allowed_move(self) -> Floats:
        """The same between two readings. A late event shifts a steady state, but only once."""
        if not self._network.events:
            return self._allowed
        return self._leeway(replace(self._precision, event_error=0.0))

    def _leeway(self, precision: Precision) -> Floats:
        noise = error_bounds(self._network, precision).occupancy + precision.quantum
        return 2 * noise + wander_in_frames(self._network, self._wander)

    def unmet(self) -> Finding | None:
        """What the verdict would hold against a run that ended here, before the next event."""
        if self._settled is None and self._overdue:
            text = "the network had not settled before the event, though it had the time"
            return Finding(time=0.0, code=Code.SETTLED_LATE, text=text)
        if not self._epoch.certain:
            return None
        return self._off(self._settled, "before the event") if self._settled else self._strayed

    def fault(self, sample: Sample, counters: Counters) -> Finding | None:
        still = self._settling.add(sample)
        # A crystal that jumps may set levelling off, which then must not excuse it.
        unprovoked = self._settled is not None and np.array_equal(sample.state, self._settled.state)
        if self._settling.levelling.busy and not unprovoked:
            self._forget(disturbed=self._disturbed or (sample.state == LinkState.RUNNING).any())
            return None
        if counters.extremes is not None and (self._settled or not self._disturbed):
            lowest = LinkRegisters.EXTREMES.each(counters.extremes, "lowest")
            highest = LinkRegisters.EXTREMES.each(counters.extremes, "highest")
            ran = lowest <= highest
            np.minimum(self._lowest, lowest, out=self._lowest, where=ran)
            np.maximum(self._highest, highest, out=self._highest, where=ran)
        found = self._moved(self._settled, sample) if self._settled else self._wait(sample, still)
        return found or self._stray(sample) or self._swung(sample)

    def _about(self, link: int, code: Code, text: str) -> Finding:
        subject = Subject.link(self._network, link)
        return Finding(time=0.0, code=code, subject=subject, text=f"{subject.name} {text}")

    def _wait(self, sample: Sample, still: bool) -> Finding | None:
        down = (sample.state == LinkState.DOWN) & self._epoch.connected
        self._polls += 1
        if still and not (down | self._settling.starting(sample)).any():
            self._settled = sample
        elif sample.time > self._settling.deadline and self._polls >= MIN_POLLS:
            self._overdue = self._epoch.steady
        if not (self._settled and self._overdue):
            return None
        text = "the network has settled only now, long after it should have"
        return Finding(time=0.0, code=Code.SETTLED_LATE, text=text)

    def _moved(self, settled: Sample, sample: Sample) -> Finding | None:
        moved = sample.occupancy - settled.occupancy
        if (link := _worst(np.abs(moved) - self._allowed_move)) is None:
            return None
        text = f"moved by {moved[link]:+.2f} frames after the network had settled"
        return self._about(link, Code.MOVED, text)

    def _off(self, sample: Sample, when: str) -> Finding | None:
        if not self._network.controller.law.linear:
            return None
        predicted = occupancy_at(self._epoch, self._precision, sample.time)
        if (link := _worst(np.abs(sample.occupancy - predicted) - self._allowed)) is None:
            return None
        text = (
            f"was at {sample.occupancy[link]:.2f} frames, not {predicted[link]:.2f}, at "
            f"{sample.time:.3g} s, {when}"
        )
        return self._about(link, Code.STRAYED, text)

    def _stray(self, sample: Sample) -> Finding | None:
        """A link that was off its prediction after the transient, once all have settled there.

        If they do not, the steady state is missing or wrong, and is named for that.
        """
        if (self._epoch.connected & (sample.state < LinkState.TRACKING)).any():
            self._followed_since = math.inf
            return None
        self._followed_since = min(self._followed_since, sample.time)
        if sample.time < self._followed_since + self._transient:
            return None
        off = self._off(sample, "when it should have settled")
        self._strayed = self._strayed or off
        return self._strayed if self._settled and not off else None

    def _swung(self, sample: Sample) -> Finding | None:
        """Readings see only moments, but a board sees every frame of a running link."""
        swings, allowed = self._highest - self._lowest, np.floor(self._allowed_move + _ROUNDING)
        # A buffer that has run over or dry is named for that.
        link = _worst(np.where(sample.state == LinkState.RUNNING, swings - allowed, 0))
        if link is None:
            return None
        text = (
            f"has swung by {swings[link]:.0f} frames in its buffer, and a sound link would by "
            f"{allowed[link]:.0f} at most"
        )
        return self._about(link, Code.SWUNG, text)


def _worst(excess: Floats) -> int | None:
    """The link that is furthest beyond its bound, if any is."""
    return int(np.nanargmax(excess)) if (excess > 0).any() else None
