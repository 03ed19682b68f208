"""The steady state after each event, from the network alone.

A cut link keeps the occupancy that it had, so the result depends on the state at each event. That
is the last equilibrium if there was time to reach it, and is integrated if there was not. Once the
link is back, levelling removes all trace of that.
"""

import copy
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..network import Flags, Floats, Indices, Network
from .admissibility import check_admissible, check_known, check_linear
from .controllers import READING_TIME, transient_end
from .dynamics import integral_gain, part_timing
from .equilibrium import Balance
from .levelling import Leveller
from .structure import parts, per_link_set
from .switches import Switches, events_by_time, longest_travel_time, quiet_time
from .transient import Transient

__all__ = ["Epoch", "predict_events"]

_SLIGHT = 0.03
"""Frames. Gateware leaves a smaller residual alone."""
_SLOWEST = 0.25
"""Frames in a time constant: the rate at which gateware levels a large residual."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Epoch:
    """Where the network settles after `start` seconds, if nothing further happens.

    Attributes:
        network: As it then stands: drifted `ppm`, and the links not followed as `disabled`.
        occupancy: Per link, frames. A cut link keeps its last value.
        ppm: Per node, the frequency of its part. NaN where it is stopped.
        connected: Per link, whether it is followed.
        parts: The running nodes, grouped by the links that still join them.
        time_constant: Of the slowest part, seconds.
        steady: False if a part follows several clocks that do not follow each other. That part's
            `ppm` and moving occupancies are NaN.
        ramp, creep: The hertz a second per node and the frames a second per link at which
            integrators still move this state.
        ramp_time, ramp_decay: Per node that ramps, the time in seconds to which `ppm` and `ramp`
            refer, and the rate per second at which the ramp fades.
        levelling: Frames. The furthest that levelling moves a link's offset on the way.
        certain: False if the result may depend on an engine's timing, because an event came while
            a node was waiting to reframe or to be followed again, or while links were levelled.
    """

    start: float
    network: Network
    occupancy: Floats
    ppm: Floats
    connected: Flags
    parts: tuple[Indices, ...]
    time_constant: float
    steady: bool
    ramp: Floats
    creep: Floats
    certain: bool
    levelling: float = 0.0
    ramp_time: Floats | float = 0.0
    ramp_decay: Floats | float = 0.0


def predict_events(network: Network) -> tuple[Epoch, ...]:
    """One epoch from time 0, and one from each time at which events happen or a drift ends."""
    check_admissible(network)
    check_linear(network, "the state after events")
    check_known(network)
    return epochs_of(network)


def epochs_of(network: Network) -> tuple[Epoch, ...]:
    """The same unchecked, so also for a network that starts in several parts."""
    course = Course(network)
    epochs = [course.outlook(0.0)]
    for time, events in events_by_time(network):
        course.run_until(time)
        course.switch(course.switches.after(events))
        epochs.append(course.outlook(time))
    return tuple(epochs)


def frequencies_if_held(network: Network) -> Floats:
    """The last epoch's `ppm`, if any ramp ends `READING_TIME` after each event."""
    course = Course(network, holds=True)
    for time, events in events_by_time(network):
        course.run_until(time)
        course.switch(course.switches.after(events))
    return course.outlook(course.state.time).ppm


@dataclass(frozen=True, eq=False)
class _Limit:
    """Where a transient ends. `deviation` is in hertz, and the rest as in `Epoch`."""

    occupancy: Floats
    deviation: Floats
    ramp: Floats
    creep: Floats
    ramp_time: Floats
    ramp_decay: Floats


class _Stage:
    """The parts that one set of followed links makes, and how long they take to settle."""

    def __init__(self, network: Network, integral: float) -> None:
        self.parts = list(parts(network))
        self.paces = [part_timing(part, integral) for part in self.parts]
        self.balances = [Balance(part.network) if part.roots == 1 else None for part in self.parts]
        self.steady = all(self.balances)
        moving = [
            pace.time_constant
            for part, pace in zip(self.parts, self.paces, strict=True)
            if len(part.nodes) > 1
        ]
        self.time_constant = max(moving, default=1 / network.gain)
        self.duration = quiet_time(network, self.time_constant, longest_travel_time(network))


class Course:
    """A network on its way through its events. If it `holds`, no ramp lasts."""

    def __init__(self, network: Network, *, holds: bool = False) -> None:
        self.holds = holds
        self.switches = Switches.at_start(network)
        self.network = self.switches.network
        self.integral = integral_gain(self.network)
        self.state = Transient(self.network, self.integral)
        self._stage_of = per_link_set(partial(_Stage, integral=self.integral))
        self.stage, self.leveller = self._stage_of(self.network), Leveller(self.network)
        self.levelling, self.level_at = 0.0, 0.0
        self.certain, self.has_settled = True, False

    def switch(self, switches: Switches) -> None:
        state, network = self.state, switches.network
        # In gateware, nodes that have never settled follow a restarted neighbour at once.
        self.certain &= self.has_settled or not switches.restarted.any()
        kept = network.gain * state.sums(state.occupancy)
        state.held = self.leveller.held_after(self.network, switches, state.held, kept)
        state.occupancy[switches.restarted[network.destination]] = 0
        state.own = network.ppm * network.frequency / 1e6
        state.slope = switches.slope * network.frequency / 1e6
        state.running, state.followed = switches.running, network.enabled
        self.switches, self.network, self.stage = switches, network, self._stage_of(network)
        if switches.levelled:
            residuals = self._residuals()
            state.occupancy = state.occupancy - residuals
            self.levelling = float(np.abs(residuals).max(initial=0))
            self.level_at = state.time + self.levelling / _SLOWEST * self.stage.time_constant
        # The buffers of nodes that reframe show when they did so. Nothing else outlasts this.
        self.certain |= switches.afresh and not network.controller.law.reframes

    def run_until(self, time: float) -> None:
        self.has_settled |= self.stage.duration <= time - self.state.time
        while self.switches.pending and self.stage.duration <= time - self.state.time:
            self._hand_over()
        # Gateware levels slowly, from about a time constant on, and the models at one stroke.
        self.certain &= time >= self.level_at or self.levelling <= _SLIGHT
        if self.switches.unlevel and time - self.state.time > self.stage.time_constant:
            self.certain &= bool(np.abs(self._residuals()).max(initial=0) <= _SLIGHT)
        if time > self.state.time:
            self.certain &= not self.switches.starting
            self._run(time - self.state.time)

    def outlook(self, start: float) -> Epoch:
        """The epoch that begins now. This course stays where it is."""
        course = copy.copy(self)
        course.state = copy.deepcopy(self.state, {id(self.state.network): self.state.network})
        course.leveller, course.levelling = copy.copy(self.leveller), 0.0
        course.state.slope = np.zeros_like(self.state.slope)
        course.switches = replace(self.switches, slope=course.state.slope)
        while course.switches.pending:
            course._hand_over()
        stage, state = course.stage, course.state
        limit = course._limit(None)
        return Epoch(
            start=start,
            network=course.network,
            occupancy=limit.occupancy,
            ppm=np.where(state.running, limit.deviation / self.network.frequency * 1e6, np.nan),
            connected=state.followed,
            parts=tuple(part.nodes for part in stage.parts if state.running[part.nodes[0]]),
            time_constant=max(stage.time_constant, self.stage.time_constant),
            steady=stage.steady,
            ramp=limit.ramp,
            creep=limit.creep,
            certain=course.certain,
            levelling=course.levelling,
            ramp_time=limit.ramp_time,
            ramp_decay=limit.ramp_decay,
        )

    def skip(self, seconds: float) -> None:
        """Goes to a later time, by which the present transient is over."""
        self.state.own = self.state.own + self.state.slope * seconds
        limit = self._limit(seconds)
        self.state.jump(seconds, limit.occupancy, limit.deviation)

    def _residuals(self) -> Floats:
        state, network = self.state, self.network
        fresh = network.initial_offset + network.latency * state.own[network.source]
        return self.leveller.residuals(network, state.occupancy + state.in_flight() - fresh)

    def _hand_over(self) -> None:
        # Gateware reframes sooner, and so with other errors.
        self.certain &= not (self.switches.slope.any() and self.switches.unframed.any())
        self._run(self.stage.duration)
        self.switch(self.switches.handed_over())

    def _run(self, seconds: float) -> None:
        # Buffers lag behind a drift, by what its last stretch leaves.
        last = self.stage.duration * bool(self.state.slope.any())
        if self.stage.steady and seconds >= self.stage.duration + last:
            self.skip(seconds - last)
        else:
            last = seconds
        if last:
            self.state.advance(last)
        self.switches = self.switches.later(seconds)

    def _limit(self, elapsed: float | None) -> _Limit:
        state, stage = self.state, self.stage
        occupancy = np.where(state.followed, np.nan, state.occupancy)
        deviation = np.full(self.network.node_count, np.nan)
        ramp, creep = np.zeros_like(deviation), np.zeros_like(occupancy)
        ramp_time, ramp_decay = np.zeros_like(deviation), np.zeros_like(deviation)
        base, total = state.own + state.held, state.occupancy + state.in_flight()
        frozen = state.sums(np.nan_to_num(occupancy))
        for part, pace, balance in zip(stage.parts, stage.paces, stage.balances, strict=True):
            if balance is None:
                continue
            nodes, links = part.nodes, part.links
            age = elapsed
            if age is not None and self.holds and pace.ramps:
                age = min(age, READING_TIME * pace.time_constant)
            end = transient_end(balance, base[nodes], total[links], frozen[nodes], pace, age)
            occupancy[links], creep[links] = end.equilibrium.occupancy, end.creep
            deviation[nodes], ramp[nodes] = end.equilibrium.deviation, end.ramp
            ramp_time[nodes], ramp_decay[nodes] = state.time + end.elapsed, end.decay
        return _Limit(occupancy, deviation, ramp, creep, ramp_time, ramp_decay)
