"""How far an engine's imperfections can move each link and each frequency from the prediction.

The steady state is linear in every error, so the worst case for a link is the sum, over all the
sources of error, of each one's bound times the size of its effect. Each source is one column of a
matrix that is carried through the events since the network was last level. docs/error-bounds.md has
the derivation.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .network import Flags, Floats, Network
from .settling import PATIENCE, residual
from .telemetry import Precision
from .theory.admissibility import check_linear
from .theory.dynamics import integral_gain
from .theory.events import Epoch
from .theory.laplacian import Laplacian
from .theory.schedule import Step, forecast, remembered, schedule
from .theory.structure import Part, node_sums, parts, per_link_set, summing
from .theory.switches import longest_travel_time, quiet_time

__all__ = ["tolerance"]

EXACT_LIMIT = 25_000_000
"""Links × sources × stages, up to which every source is followed by itself."""
PROBES = 256
MARGIN = math.exp(5 * math.pi / 2 / math.sqrt(PROBES))
"""Five standard deviations of an estimate from that many probes."""
BLOCK = 2_000_000
"""Numbers in one block of columns."""
LONGEST_RUN = 1000
"""Time constants for which errors are taken to pile up where nothing stops them."""
INTEGRATION_ERROR = 1e-4
"""Of a transient's swing, in the state that is predicted for an event during it."""
UNLEVELLED = 0.1
"""Frames. Levelling may leave a residual of three quanta alone, but no more than this."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Bounds:
    """The most that a settled measurement can differ from the prediction, after the last event.

    Attributes:
        occupancy: Per link, frames.
        frequency: Per node, hertz, of its own error plus its correction.
        individual: Per node, hertz: as `frequency`, but from the one that its part really has.
        drift: Per node, hertz a second. With integrators, `frequency` grows this fast after the
            last step of the schedule, for at most `drift_time` seconds.
        lag: Per node, seconds: the frames that its part's wires take for each hertz.
    """

    occupancy: Floats
    frequency: Floats
    individual: Floats
    drift: Floats
    drift_time: Floats
    lag: Floats


def tolerance(network: Network, precision: Precision) -> Floats:
    """Per link, frames: the most that a settled measurement can differ from the prediction.

    It holds for the state after the last event, and depends on no reading.
    """
    check_linear(network, "a tolerance")
    return error_bounds(network, precision).occupancy


def within(measured: Floats, predicted: Floats, allowed: Floats) -> Flags:
    """Whether each measurement is near enough. An endless tolerance shows nothing, so it is not."""
    return (np.abs(measured - predicted) <= allowed) & np.isfinite(allowed)


def error_bounds(network: Network, precision: Precision) -> Bounds:
    """The tolerances of the links and of the frequencies, from one pass over the sources."""
    steps, epochs = schedule(network), forecast(network)
    stages = list(_stages(steps, epochs, precision))
    links, nodes = network.link_count, network.node_count
    moved = _worst_case(stages, precision, integral=0.0)
    frequency = moved[links : links + nodes]
    if integral := integral_gain(steps[0].network):
        # Integrators raise the gain with time, and a run ends between none of that and all of it.
        moved = np.maximum(moved, _worst_case(stages, precision, integral))

    last, left = steps[-1].network, residual(precision)
    reading = precision.quantum / 2 + ripple(last, precision)
    creep = np.abs(epochs[-1].creep).max(initial=0) * PATIENCE * epochs[-1].time_constant
    occupancy = moved[:links] + last.enabled * (reading + creep) + left

    # A correction swings about its mean as the readings do, and as the transient still does.
    swing = _push(last, precision) + node_sums(last, last.enabled * (reading + left))
    swing += precision.deadband + left
    swing = network.gain * swing + precision.resolution / 2 + precision.wander
    swing += integral * epochs[-1].time_constant * (_degree(last) * left)
    wandered, level = moved[links + nodes :].reshape(2, nodes)
    return Bounds(
        occupancy=occupancy,
        frequency=frequency + swing + wandered + precision.wander * bool(integral),
        individual=swing + precision.frequency_error,
        drift=integral * level,
        drift_time=stages[-1].drift_time,
        lag=stages[-1].lag,
    )


def ripple(network: Network, precision: Precision) -> Floats:
    """Per link, frames: how far rounding moves it between two updates of its ends."""
    moved = network.gain * (precision.sample_period + precision.delay) * _push(network, precision)
    return moved[network.source] + moved[network.destination]


def integrating_time(network: Network, precision: Precision, time_constant: float) -> float:
    """Seconds after a disturbance for which integrators can move the common frequency.

    Gateware, which is what has a deadband, shifts them back once the network has synchronised.
    """
    if not precision.deadband:
        return math.inf
    pace = max(time_constant, 2 * (precision.sample_period + precision.delay))
    return quiet_time(network, pace, longest_travel_time(network))


def _degree(network: Network) -> Floats:
    return node_sums(network, network.enabled)


def _push(network: Network, precision: Precision) -> Floats:
    """Per node, frames: what rounding of the readings and of the correction adds to its sum."""
    return (_degree(network) * precision.quantum + precision.resolution / network.gain) / 2


@dataclass(frozen=True, eq=False)
class _Stage:
    """The time from one step of the schedule to the next, and the bounds of what enters in it.

    Attributes:
        graphs: Its parts of more than one node.
        link_error: Frames. Enters each link at the beginning, and stays until it is levelled.
        hold_error: Frames. Enters the constant of each node that reframes, and their mean.
        node_error: Frames. Adds to each node's sum throughout.
        integrating: Seconds for which integrators can move the common frequency.
    """

    step: Step
    graphs: list[tuple[Part, Laplacian]]
    length: float
    link_error: Floats
    hold_error: Floats
    node_error: Floats
    integrating: float

    @cached_property
    def into(self) -> sparse.csc_array:
        """The paper's D."""
        return summing(self.step.network)

    @cached_property
    def lag(self) -> Floats:
        """Per node, zᵀDl of its part."""
        network = self.step.network
        return self.mean(self.into @ (network.enabled * network.latency))

    @cached_property
    def drift_time(self) -> Floats:
        """Per node, `integrating`, or less if the wires take up an error in the sums sooner."""
        network = self.step.network
        decay = integral_gain(network) * self.lag / (1 + network.gain * self.lag)
        return np.minimum(self.integrating, 1 / np.maximum(decay, 1e-300))

    def mean(self, values: Floats) -> Floats:
        """Per node, zᵀvalues over its part. A part with several roots has no z, and keeps them."""
        means = values.copy()
        for part, laplacian in self.graphs:
            if part.roots == 1:
                means[part.nodes] = laplacian.weights @ values[part.nodes]
        return means

    def balance(self, forces: Floats, inertia: Floats) -> tuple[Floats, Floats]:
        """Solves −Qφ + inertia·ν = force for phases φ, and frequencies ν alike in each part."""
        phases, frequencies = np.zeros_like(forces), forces / inertia[:, None]
        for part, laplacian in self.graphs:
            force, mass = forces[part.nodes], inertia[part.nodes]
            if part.roots > 1:  # No common frequency: phases drift apart while the stage lasts.
                drifting = laplacian.matrix.toarray() + np.diag(mass / max(self.length, 1e-12))
                phases[part.nodes] = np.linalg.solve(drifting, force)
                frequencies[part.nodes] = phases[part.nodes] / max(self.length, 1e-12)
                continue
            frequencies[part.nodes] = common = (
                laplacian.weights @ force / (laplacian.weights @ mass)
            )
            columns = np.flatnonzero(force.any(axis=0))
            if len(columns):
                rest = force[:, columns] - np.outer(mass, common[columns])
                phases[np.ix_(part.nodes, columns)] = laplacian.solve(rest, 1e-8)
        return phases, frequencies


def _stages(
    history: Sequence[Step], epochs: Sequence[Epoch], precision: Precision
) -> Iterator[_Stage]:
    steps, start = remembered(history), history[0].network
    law, starts = start.controller.law, [epoch.start for epoch in epochs]
    # No two frequencies differ by more than they do at the start, or twice that with overshoot.
    # With integrators a part may also ramp away from the others.
    kick = node_sums(start, np.abs(start.initial_offset)).max() * start.gain
    apart = np.ptp([step.network.ppm for step in history]) * 1e-6 * start.frequency + 2 * kick
    ramp = max(np.abs(epoch.ramp).max() for epoch in epochs)
    graphs = per_link_set(_graphs)
    for index, step in enumerate(steps):
        network, followed = step.network, step.network.enabled
        spread = (apart + 2 * ramp * (step.time - steps[0].time)) * (2 if law.recentres else 1)
        link_error = precision.latency_error * spread + network.latency * precision.resolution
        link_error *= followed
        if index == 0 or step.levelled:
            link_error += followed * (precision.quantum / 2 + precision.offset_error)
            link_error += followed * step.levelled * min(3 * precision.quantum, UNLEVELLED)
        else:
            before = steps[index - 1]
            link_error += _switching_error(before, graphs(before.network), step, precision, spread)

        epoch = epochs[bisect_right(starts, step.time) - 1]
        total = node_sums(network, np.nan_to_num(epoch.occupancy))
        node_error = _push(network, precision)
        if not law.integrates:  # An integrator takes up a crystal's move.
            node_error += precision.wander / network.gain
        hold_error = 2 * node_error + _degree(network) * residual(precision) + precision.deadband
        node_error += np.abs(total) * precision.gain_error / (1 - precision.gain_error)
        node_error += precision.deadband * law.integrates
        end = steps[index + 1].time if index + 1 < len(steps) else math.inf
        length = end - step.time if end < math.inf else LONGEST_RUN * step.time_constant
        slowest = max(history[0].time_constant, step.time_constant)
        integrating = integrating_time(network, precision, slowest)
        yield _Stage(step, graphs(network), length, link_error, hold_error, node_error, integrating)


def _graphs(network: Network) -> list[tuple[Part, Laplacian]]:
    return [(part, Laplacian(part.network)) for part in parts(network) if len(part.nodes) > 1]


def _switching_error(
    before: Step,
    graphs: Sequence[tuple[Part, Laplacian]],
    step: Step,
    precision: Precision,
    spread: float,
) -> Floats:
    """Per link, frames: from freezing or resuming late, with clocks up to `spread` hertz apart."""
    network = step.network
    source, destination, followed = network.source, network.destination, network.enabled
    group = np.arange(network.node_count, dtype=float)
    for part, _ in graphs:  # Within a part that has one root, frequencies draw together.
        group[part.nodes] = part.nodes[0] if part.roots == 1 else np.nan
    for node in np.flatnonzero(step.restarted):
        # Its offsets are all taken at once, so its own frequency drops out of their errors.
        heard = np.unique(group[source[followed & (destination == node)]])
        group[node] = heard[0] if len(heard) == 1 else np.nan
    age = step.time - before.time
    unsettled = 1 if before.slope.any() else min(1, 3 * math.exp(-age / before.time_constant))
    slip = spread * np.where(group[source] == group[destination], unsettled, 1)
    late = precision.event_error + precision.sample_period + precision.delay
    late += unsettled * age * (precision.gain_error + INTEGRATION_ERROR)
    switched = (followed != before.network.enabled) | (followed & step.restarted[destination])
    error = switched * (precision.quantum / 2 + slip * late)
    return error + followed * before.waiting * residual(precision)


class _Sources:
    """Hands each new source of error its own column, and keeps the columns of one block."""

    def __init__(self, first: int, width: int) -> None:
        self.first, self.width, self.count = first, width, 0

    def __call__(self, bounds: Floats) -> Floats:
        rows = np.flatnonzero(bounds)
        columns = self.count - self.first + np.arange(len(rows))
        self.count += len(rows)
        kept = (columns >= 0) & (columns < self.width)
        errors = np.zeros((len(bounds), self.width))
        errors[rows[kept], columns[kept]] = bounds[rows[kept]]
        return errors


class _Probes(_Sources):
    """Puts every source in every column, times a Cauchy variable.

    A weighted sum of those is a Cauchy variable whose scale is the sum of the weights' sizes.
    """

    def __init__(self, first: int, width: int) -> None:
        super().__init__(first, width)
        self._random = np.random.default_rng(first)

    def __call__(self, bounds: Floats) -> Floats:
        return bounds[:, None] * self._random.standard_cauchy((len(bounds), self.width))


def _worst_case(stages: Sequence[_Stage], precision: Precision, integral: float) -> Floats:
    """For each row of `_effects`, the sum of the sizes of all the sources' effects."""
    links = stages[0].step.network.link_count
    rows = len(_effects(stages, precision, integral, census := _Sources(0, 0)))
    exact = links * census.count * len(stages) <= EXACT_LIMIT or census.count <= PROBES
    columns, width = census.count if exact else PROBES, max(1, BLOCK // max(links, 1))
    total = np.zeros(rows)
    for first in range(0, columns, width):
        sources = (_Sources if exact else _Probes)(first, min(width, columns - first))
        effects = np.abs(_effects(stages, precision, integral, sources))
        total += (effects if exact else np.log(effects + 1e-300)).sum(axis=1)
    return total if exact else MARGIN * np.exp(total / PROBES)


def _effects(
    stages: Sequence[_Stage], precision: Precision, integral: float, sources: _Sources
) -> Floats:
    """The errors that each source leaves in the end, with a column for each source.

    The rows are each link's occupancy, and then three for each node: its correction, the hertz
    that integrators added before the last stage, and the summed occupancy that they act on in it.
    """
    network = stages[0].step.network
    source, destination = network.source, network.destination
    own = sources(np.full(network.node_count, precision.frequency_error))
    frequency, held = own, np.zeros_like(own)
    error = np.zeros((network.link_count, sources.width))
    wandered, level = np.zeros_like(own), np.zeros_like(own)
    for stage in stages:
        step = stage.step
        error[step.restarted[destination]] = held[step.restarted] = 0
        error += (entering := sources(stage.link_error))
        kept = frequency - own + network.gain * sources(step.reframed * stage.hold_error)
        held[step.reframed] = kept[step.reframed]
        if step.afresh and network.controller.law.reframes:
            held += stage.mean(network.gain * sources(stage.hold_error) - held)

        gain, followed = network.gain + integral * stage.length, step.network.enabled
        latency = followed * network.latency
        in_flight = latency[:, None] * frequency[source]
        # Levelling puts its own errors in the place of all that a link and its wire held.
        level_total = entering + latency[:, None] * own[source]
        levelling = (followed & step.levelled)[:, None] * (level_total - error - in_flight)
        sums = stage.into @ (error + levelling + in_flight) + sources(stage.node_error)
        force = sums + (own + held) / gain
        phase, common = stage.balance(force, 1 / gain + stage.into @ latency)
        change = followed[:, None] * (phase[source] - phase[destination])
        change += levelling + in_flight - latency[:, None] * common[source]

        if network.controller.law.integrates:
            level = stage.mean(sums) - stage.lag[:, None] * common
            wandered = stage.mean(wandered)
            if stage is not stages[-1]:
                seconds = np.minimum(stage.length, stage.drift_time)
                wandered += integral_gain(network) * seconds[:, None] * level

        progress = -math.expm1(-stage.length / step.time_constant)
        error += progress * change
        frequency = frequency + progress * (common - frequency)
        held += (1 - network.gain / gain) * (common - own - held)
    return np.concatenate([error, frequency - own, wandered, level])
