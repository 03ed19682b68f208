"""Follows the fluid model step by step, to know its state when an event comes before it settles."""

import math

import numpy as np

from ..errors import InputError
from ..network import Flags, Floats, Network
from .structure import in_degrees, node_sums

_STEP = 0.1
"""Gain × in-degree × step. Runge–Kutta then errs by about 1e-5 of the swing."""
_MAX_WORK = 3e8
"""Steps × links: a few minutes."""
MIN_LINKS = 1000
"""A step costs as much as if there were this many."""


def speed(network: Network, integral_gain: float) -> float:
    """Per second: how quickly the busiest node answers a change of its own phase."""
    degree = in_degrees(network).max()
    return float(max(network.gain * degree, math.sqrt(integral_gain * degree)))


class Transient:
    """The state of a whole network, in deviations from the nominal frequency.

    Change the attributes between calls as an event demands; no occupancy jumps when a link is cut
    or restored.

    Attributes:
        own: Per node, hertz.
        slope: Per node, the hertz a second at which `own` moves.
        held: Per node, hertz: the integrator, or the constant that it keeps when it reframes.
        running: Per node, whether its controller acts.
        followed: Per link, whether its occupancy moves.
    """

    def __init__(self, network: Network, integral_gain: float) -> None:
        self.network, self.integral_gain = network, integral_gain
        self.time = 0.0
        self.own = network.ppm * network.frequency / 1e6
        self.slope, self.held = np.zeros((2, network.node_count))
        self.running = np.ones(network.node_count, dtype=bool)
        self.followed: Flags = network.enabled
        self.occupancy = np.where(self.followed, network.initial_offset, 0.0)
        self._past = _Past(network, self.own)

    def sums(self, occupancy: Floats) -> Floats:
        """Per node, the summed occupancy that its controller acts on."""
        return np.where(self.running, node_sums(self.network, occupancy), 0.0)

    def in_flight(self) -> Floats:
        """Per link, the frames on its wire beyond the nominal number."""
        return self._past.phases[self.network.source] - self._past.sent()

    def jump(self, seconds: float, occupancy: Floats, deviation: Floats) -> None:
        """Skip ahead to a state in which every node has long run at its `deviation`."""
        self.time += seconds
        self.occupancy = occupancy
        self.held = deviation - self.own - self.network.gain * self.sums(occupancy)
        self._past = _Past(self.network, deviation)

    def advance(self, seconds: float, longest_step: float = _STEP) -> None:
        """Integrate the delay differential equation. `longest_step` is in units of 1 / `speed`."""
        network, past = self.network, self._past
        steps = max(math.ceil(seconds * speed(network, self.integral_gain) / longest_step), 1)
        if steps * max(network.link_count, MIN_LINKS) > _MAX_WORK:
            raise InputError(
                f"the network has not settled by the event at {self.time + seconds:g} s, and "
                f"predicting its state then would take {steps:,} steps.\n"
                "Move the event, or use a smaller network."
            )
        step = seconds / steps
        frozen = self.occupancy
        anchor = frozen - past.sent() + past.phases[network.destination]

        def occupancy(phases: Floats) -> Floats:
            moving = anchor + past.sent() - phases[network.destination]
            return np.where(self.followed, moving, frozen)

        def slope(state: Floats, ahead: float = 0.0) -> Floats:
            if ahead:
                past.guess(ahead, state[0])
            sums = self.sums(occupancy(state[0]))
            if ahead:
                past.drop()
            rate = state[2] + state[1] + network.gain * sums
            return np.array([rate, self.integral_gain * sums, self.slope])

        state = np.array([past.phases, self.held, self.own])
        a = slope(state)
        past.add(0.0, state[0], a[0])  # An event puts a corner in the phases.
        for _ in range(steps):
            b = slope(state + a * (step / 2), step / 2)
            c = slope(state + b * (step / 2), step / 2)
            d = slope(state + c * step, step)
            state = state + (a + 2 * (b + c) + d) * (step / 6)
            a = slope(state, step)
            past.add(step, state[0], a[0])
        self.time += seconds
        self.occupancy, self.held, self.own = occupancy(state[0]), state[1], state[2]


class _Past:
    """Every node's phase as far back as the longest latency: cubic pieces between knots."""

    def __init__(self, network: Network, deviation: Floats) -> None:
        self._source, self._latency = network.source, network.latency
        self._reach = network.latency.max(initial=0)
        self._times = np.array([-self._reach - 1 / network.gain, 0.0])
        self._phases = np.outer(self._times, deviation)
        self._slopes = np.array([deviation, deviation])
        self._last = 1

    @property
    def phases(self) -> Floats:
        return self._phases[self._last]

    def add(self, seconds: float, phases: Floats, slopes: Floats) -> None:
        if self._last + 1 == len(self._times):
            first = max(int(np.searchsorted(self._times, self._times[-1] - self._reach)) - 2, 0)
            self._last -= first
            self._times, self._phases, self._slopes = (
                np.concatenate([knots[first:]] * 2)
                for knots in (self._times, self._phases, self._slopes)
            )
        self._last += 1
        self._times[self._last] = self._times[self._last - 1] + seconds
        self._phases[self._last], self._slopes[self._last] = phases, slopes

    def guess(self, seconds: float, phases: Floats) -> None:
        """Add a knot inside a step, joined by a parabola, for links shorter than the step."""
        self.add(seconds, phases, 2 * (phases - self.phases) / seconds - self._slopes[self._last])

    def drop(self) -> None:
        self._last -= 1

    def sent(self) -> Floats:
        """Per link, its source's phase one latency before the last knot."""
        times = self._times[: self._last + 1]
        when = times[-1] - self._latency
        after = np.searchsorted(times, when)
        width = times[after] - times[after - 1]
        x = (when - times[after - 1]) / width
        ends = (after - 1, self._source), (after, self._source)
        start, rise = self._phases[ends[0]], self._phases[ends[1]] - self._phases[ends[0]]
        leaving, arriving = (self._slopes[end] * width - rise for end in ends)
        return start + x * (rise + (1 - x) * ((1 - x) * leaving - x * arriving))
