"""Deciding from the readings that a network has stopped moving.

Readings are noisy, so the last of a transient cannot be seen. But readings that stay inside a
narrow band show that what is left is no larger than about that band, and the slowest mode's time
constant says how much longer it takes to shrink to the residual.
"""

import math
from bisect import bisect
from operator import attrgetter

import numpy as np

from .network import Flags, Floats, Network
from .network.values import not_negative
from .rounds import most_links, round_time
from .telemetry import LinkState, Precision, Sample
from .theory.events import Epoch
from .theory.schedule import forecast
from .theory.structure import followed, node_sums, strong_components
from .theory.switches import travel_time

SAMPLES_PER_TIME_CONSTANT = 8
PATIENCE = 20
"""Time constants to wait for a step that is due, such as reframing, before judging without it."""
MIN_POLLS = 40
"""On a slow serial link, a network gets this many readings before it is called not settled."""
STARTING = LinkState.TRAINED, LinkState.TRACKING, LinkState.CENTRING
"""A run waits for links in these states: until frames flow, nothing is known of losses or λ."""
_STEEPNESS = 4
"""Times the gain, at which a user's law may turn the readings' noise into corrections."""
_STEPS_A_FRAME = 64
"""Twice what the slowest levelling takes."""
_STEERING_STEPS = 64, 512
"""For fixed latencies to be steered into place: as worked out, and if stated or after events."""


def residual(precision: Precision) -> float:
    """Frames of transient that a settled measurement may still hold."""
    return min(max(2 / 3 * precision.quantum, 5e-4), 0.1)


def settling_pace(epoch: Epoch, precision: Precision) -> float:
    """Seconds: the slowest mode's time constant, unless the law or its loop is slower."""
    own = not_negative("time_constant", epoch.network.controller.law.time_constant(epoch.network))
    return max(epoch.time_constant, own, 2 * (precision.sample_period + precision.delay))


class Levelling:
    """Follows the time that gateware spends on levelling, and bounds it.

    Attributes:
        busy: The last sample shows it.
        excused: Seconds so far that do not count towards any deadline.
        spent: Seconds of it since the last event or long pause.
    """

    def __init__(self, network: Network, pace: float) -> None:
        degree, step = most_links(network), 2 * round_time(network)
        self._network, self._step = network, max(step, pace / 8)
        # Where messages are slow, so is the agreement on how far to move.
        self._patience = PATIENCE * max(8 * self._step, step * degree * network.gain * pace)
        self.busy, self.excused, self.spent = False, 0.0, 0.0
        self._time = self._last_busy = self._frames = 0.0
        self._events = 0
        stated = network.stated_latencies or isinstance(network.logical_latency, int)
        free = bool(network.events or stated or not network.has_fixed_latencies)
        self._steering = network.has_fixed_latencies * _STEERING_STEPS[free] * self._step
        self._anchor, self._moved_at = np.zeros(1), 0.0

    @property
    def overdue(self) -> bool:
        """It has had the time to cross the widest swing that was seen, or has stopped moving."""
        spent = self.spent - self._steering  # Steering moves phases, which no reading shows.
        crossing = 2 * self._frames * _STEPS_A_FRAME * self._step
        return spent > min(self._patience + crossing, self._moved_at + self._patience / 2)

    def add(self, sample: Sample) -> None:
        if (counters := sample.counters) is None:
            return
        seconds, self._time = sample.time - self._time, sample.time
        paused = not self.busy and sample.time > self._last_busy + self._patience
        if paused or counters.events != self._events:
            self.spent = self._frames = self._moved_at = 0.0
            self._events = counters.events
        self.busy = counters.levelling(self._network)
        if self.busy:
            swings = np.append(sample.occupancy, sample.correction / self._network.gain)
            self._frames = max(self._frames, float(np.abs(swings).max()))
            if np.abs(swings - self._anchor).max() > 1 / 2 and not self.overdue:
                self._anchor, self._moved_at = swings, self.spent
            self.excused += seconds * (not self.overdue)
            self.spent, self._last_busy = self.spent + seconds, sample.time


class Settling:
    """Watches a run's samples, and says when its final steady state can be measured.

    It takes its pace from the theory, and never looks at the predicted occupancies. Memory does
    not grow with the run, and samples may come at uneven times.

    Attributes:
        interval: Suggested seconds between samples.
        levelling: The network is not settled while that goes on.
        transient: Twice the seconds that a transient should need, once the links are followed.
        since: Start of the stretch to average. While not settled, the latest sample's time.
    """

    def __init__(self, network: Network, precision: Precision) -> None:
        epochs = forecast(network)
        pace = settling_pace(epochs[-1], precision)
        left = residual(precision)
        noise = precision.quantum + precision.resolution / network.gain + precision.deadband
        band, creep = 3 * noise + left, float(np.abs(epochs[-1].creep).max(initial=0))
        self._wander = wander = 2 * precision.wander * pace
        # Buffers that creep or wander need a wider band. More transient fits, so the wait grows.
        for _ in range(3):
            self._wait = pace * max(1, math.log((band + noise) / left))
            # Nothing is seen to move while a change is on the wire.
            span = self._wait + pace + float(network.latency.max(initial=0))
            band = 3 * noise + left + wander + 2 * span * creep
        self._stillness = _Stillness(network.link_count + 1, band, span)
        # A user's law may move the common frequency for ever, which no occupancy shows.
        steepest = _STEEPNESS * network.gain * most_links(network)
        self._frames_a_hertz = 0.0 if network.controller.law.linear else 1 / steepest
        self._network, self._patience = network, PATIENCE * pace
        self._begin = epochs[-1].start + precision.event_error if network.events else 0.0
        last_start = max((e.at for e in network.events if e.action == "start"), default=0.0)
        if own_steps := not_negative("last_step", network.controller.law.last_step(network)):
            self._begin = max(self._begin, last_start + own_steps + precision.event_error)

        spread = max(np.ptp(epoch.network.ppm) for epoch in epochs) * 1e-6 * network.frequency
        swing = spread * pace + np.abs(network.initial_offset).sum() + 1
        decay = pace * math.log(swing / left) + travel_time(epochs[-1].network)
        transients = 1 + any(event.action == "start" for event in network.events)
        reframes = network.controller.law.reframes
        self.interval = pace / SAMPLES_PER_TIME_CONSTANT
        allowance = 2 * (transients + reframes) * (decay + span) + self._patience
        self._deadline, self.levelling = self._begin + allowance, Levelling(network, pace)
        self._followed = np.zeros(network.link_count, dtype=bool)
        # Reframing waits for the first transient to end, and nothing shows when that is.
        self.transient = allowance if reframes else 2 * (decay + network.latency.max(initial=0))
        self.since = 0.0
        self._epochs = epochs

    def starting(self, sample: Sample) -> Flags:
        """The links that have begun their start-up and are still to finish it."""
        starting = np.isin(sample.state, STARTING)
        if self._network.has_fixed_latencies and starting.any():
            # A fixed λ needs one time at both ends, so it waits while the way back is cut.
            now = self._epochs[bisect(self._epochs, sample.time, lo=1, key=attrgetter("start")) - 1]
            starting &= _in_loop(now.network) | ~_in_loop(self._network)
        return starting

    @property
    def deadline(self) -> float:
        """Seconds after which the run is called not settled. Levelling puts that off."""
        return self._deadline + self.levelling.excused

    def add(self, sample: Sample) -> bool:
        """Takes the next sample. Whether the network is settled as of it."""
        self.since = sample.time
        self.levelling.add(sample)
        if counters := sample.counters:
            before, self._followed = self._followed, sample.state >= LinkState.TRACKING
            if self.levelling.busy or counters.paused or (before != self._followed).any():
                self._stillness.forget()
        watched = np.append(sample.occupancy, self._common(sample))
        if sample.time < self._begin or not self._stillness.add(sample.time, watched):
            return False
        if sample.time < self._stillness.start + self._patience and self._step_is_due(sample):
            return False
        self.since = self._stillness.start + self._wait
        return True

    def _common(self, sample: Sample) -> float:
        return float(np.nan_to_num(sample.correction).mean()) * self._frames_a_hertz

    def _step_is_due(self, sample: Sample) -> bool:
        """Whether this is only a pause: a link is yet to join, or the network yet to reframe."""
        network = self._network
        if (sample.state == LinkState.TRAINED).any():
            return True
        if not network.controller.law.reframes:
            return False
        total = node_sums(network, sample.occupancy)
        # Before reframing, a correction is the proportional term alone.
        held, proportional = np.abs(sample.correction / network.gain - total), np.abs(total)
        return bool(proportional.max() > max(2 * held.max(), self._stillness.band - self._wander))


def _in_loop(network: Network) -> Flags:
    label, _ = strong_components(followed(network))
    return label[network.source] == label[network.destination]


class _Stillness:
    """Keeps each link's extremes since a few recent times, dropping those that exceed the band."""

    STARTS_PER_SPAN = 10

    def __init__(self, links: int, band: float, span: float) -> None:
        self.band, self._span = band, span
        self._starts = np.empty(0)
        self._lowest = self._highest = np.empty((0, links))

    def forget(self) -> None:
        self._starts, self._lowest = self._starts[:0], self._lowest[:0]
        self._highest = self._lowest

    @property
    def start(self) -> float:
        """When the present still stretch began."""
        return float(self._starts[0])

    def add(self, time: float, occupancy: Floats) -> bool:
        """Takes a reading. Whether every link has now stayed in the band for the whole span."""
        lowest, highest = np.minimum(self._lowest, occupancy), np.maximum(self._highest, occupancy)
        keep = (highest - lowest).max(axis=1, initial=0) <= self.band
        old = np.flatnonzero(keep & (self._starts <= time - self._span))
        keep[old[1:-1]] = False
        self._starts, self._lowest, self._highest = self._starts[keep], lowest[keep], highest[keep]
        if not keep.any() or time >= self._starts[-1] + self._span / self.STARTS_PER_SPAN:
            self._starts = np.append(self._starts, time)
            self._lowest = np.vstack([self._lowest, occupancy])
            self._highest = np.vstack([self._highest, occupancy])
        return time >= self.start + self._span
