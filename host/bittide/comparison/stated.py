"""A run under a user's own law, of which the theory knows nothing.

The law may state its steady state, or another run may stand for that. Either way the run must
settle on one frequency. The tolerances are those of the paper's law, at the same slope.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..findings import Finding
from ..network import Controller, Floats, Network, SteadyState
from ..settling import settling_pace
from ..telemetry import Precision, Setup, calibrated
from ..theory.events import Epoch
from ..theory.prediction import stated
from ..theory.schedule import forecast, schedule
from ..tolerance import Bounds, error_bounds
from .frequency import Frequencies, judge_frequencies
from .result import Comparison
from .steady import Steady
from .tail import Mean, Tail


@dataclass(frozen=True, eq=False, kw_only=True)
class Stated(Steady):
    """`steady` is None if nothing is stated, and its `ppm` if the frequency is not."""

    steady: SteadyState | None

    @cached_property
    def epoch(self) -> Epoch:
        return as_stated(forecast(self.network)[-1], self.steady)

    @cached_property
    def predicted(self) -> Floats:
        return self.epoch.occupancy

    @cached_property
    def frequencies(self) -> Frequencies:
        mean, facts = self.mean, (self.network, self.precision, self.bounds)
        linear = judge_frequencies(*facts, mean.correction, time=mean.time, window=mean.window)
        # A law may be steeper than is known, so its noise is what its corrections show.
        scatter = mean.scatter * 1e6 / self.network.frequency
        return replace(
            linear,
            predicted=self.epoch.ppm,
            tolerance=np.where(np.isnan(self.epoch.ppm), np.nan, linear.tolerance + scatter),
            individual=linear.individual + scatter,
        )

    @cached_property
    def scale(self) -> None:
        return None

    def _outside(self, time: float) -> Iterator[Finding]:
        return super()._outside(time) if self.steady else iter(())


def as_stated(epoch: Epoch, steady: SteadyState | None) -> Epoch:
    """The paper's law says which parts there are. It says nothing of where they settle."""
    unknown = np.full(len(epoch.occupancy), np.nan)
    ppm = np.nan if steady is None or steady.ppm is None else steady.ppm
    occupancy = unknown if steady is None else np.asarray(steady.occupancy)
    return replace(epoch, occupancy=occupancy, ppm=epoch.ppm * 0 + ppm, certain=True)


def stated_for(setup: Setup) -> tuple[SteadyState | None, str]:
    """Where the law says that this run ends, or else why it does not."""
    network = calibrated(setup)
    end = schedule(network)[-1]
    if setup.attached:
        return None, "its control law is not built in"
    if (steady := stated(replace(end.network, disabled=network.disabled))) is None:
        return None, "its control law states no steady state"
    if setup.absent.any() or end.network.disabled != network.disabled:
        return None, "its control law states no steady state for links that are down"
    if network.events and network.controller.law.states:
        return None, "the state of its control law may remember the events"
    return steady, ""


def judge_stated(
    setup: Setup, tail: Tail, since: float, against: Comparison | None
) -> tuple[Stated, str]:
    """The mean from `since` on with its prediction, and why there is none if so."""
    network, (steady, why) = calibrated(setup), stated_for(setup)
    precision = replace(setup.precision, wander=setup.wander)
    bounds = _bounds(network, precision, steady)
    if against:
        steady, why = _end_of(against, network), ""
        theirs = _bounds(calibrated(against.setup), against.setup.precision, None)
        bounds = replace(bounds, occupancy=bounds.occupancy + theirs.occupancy)

    def judged(mean: Mean, *, end_only: bool) -> Stated:
        return Stated(network, precision, bounds, mean, since <= tail.time, end_only, steady=steady)

    whole = judged(tail.mean(since, network), end_only=False)
    length = settling_pace(whole.epoch, precision)
    end = judged(tail.mean(max(since, tail.time - length), network), end_only=True)
    return end if end.departs and not whole.departs else whole, why


def _bounds(network: Network, precision: Precision, steady: SteadyState | None) -> Bounds:
    bounds = error_bounds(network, precision)
    if steady is None or steady.slope is None or steady.slope <= network.gain:
        return bounds
    steep = error_bounds(replace(network, gain=steady.slope, controller=Controller()), precision)
    wider = {name: np.maximum(each, vars(steep)[name]) for name, each in vars(bounds).items()}
    return Bounds(**wider)


def _end_of(other: Comparison, network: Network) -> SteadyState:
    if not isinstance(other, Comparison):
        raise InputError("`against` is no comparison.\nGive what `compare` made of the other run.")
    theirs = other.setup.network
    if not all(
        np.array_equal(getattr(theirs, end), getattr(network, end))
        for end in ("source", "destination")
    ):
        raise InputError("`against` is a run of other links.\nRun the same network in both.")
    if not other.settled:
        raise InputError("`against` is a run that did not settle.\nRun that one for longer.")
    return SteadyState(other.measured)
