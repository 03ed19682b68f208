"""The mean of a run's last readings, held against the theory's steady state."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..findings import Code, Finding, Subject
from ..network import Floats, Network
from ..settling import settling_pace
from ..telemetry import Precision, Setup
from ..theory.events import Epoch
from ..theory.schedule import forecast
from ..tolerance import Bounds, error_bounds, within
from .control import wrong_gain
from .crystals import crystals_now
from .frequency import Frequencies, judge_frequencies, occupancy_at
from .scale import Scale, judge_scale
from .tail import Mean, Tail


@dataclass(frozen=True, eq=False)
class Steady:
    """One `mean`, and the prediction for its time.

    Attributes:
        end_only: It is of the last time constant, and not of all that had settled.
        knows_frequency: The frequencies are predicted too.
        remark: How the crystals were taken, if not as they were calibrated.
    """

    network: Network
    precision: Precision
    bounds: Bounds
    mean: Mean
    settled: bool
    end_only: bool = False
    knows_frequency: bool = True
    remark: str = ""

    @cached_property
    def epoch(self) -> Epoch:
        return forecast(self.network)[-1]

    @cached_property
    def predicted(self) -> Floats:
        return occupancy_at(self.epoch, self.precision, self.mean.time)

    @cached_property
    def frequencies(self) -> Frequencies | None:
        if not self.knows_frequency:
            return None
        mean, facts = self.mean, (self.network, self.precision, self.bounds)
        return judge_frequencies(*facts, mean.correction, time=mean.time, window=mean.window)

    @cached_property
    def scale(self) -> Scale | None:
        """Only a whole settled mean is close enough to its steady state for this test."""
        if not self.settled or self.end_only:
            return None
        return judge_scale(self.epoch, self.precision, self.mean.occupancy)

    @property
    def departs(self) -> bool:
        return any(each.fault for each in self.findings(0.0))

    def findings(self, time: float) -> Iterator[Finding]:
        """`time` is that of the end of the run."""
        if not self.epoch.steady:
            text = "not settled: a part of the network follows several separate clocks"
            yield Finding(time=time, code=Code.NOT_SETTLED, text=text)
        elif not self.settled:
            yield Finding(time=time, code=Code.NOT_SETTLED, text=f"not settled after {time:.3g} s")
        else:
            # Where single links disagree, all of them together add nothing.
            outside = list(self._outside(time))
            yield from outside or (self.scale.findings(time) if self.scale else ())
            yield from self.frequencies.findings(self.network, time) if self.frequencies else ()
        if self.remark:
            yield Finding(time=time, code=Code.CRYSTALS_MOVED, text=self.remark, fault=False)

    def _outside(self, time: float) -> Iterator[Finding]:
        measured, predicted, allowed = self.mean.occupancy, self.predicted, self.bounds.occupancy
        if count := np.count_nonzero(~within(measured, predicted, allowed)):
            link = int((np.abs(measured - predicted) - allowed).argmax())
            subject = Subject.link(self.network, link)
            text = (
                f"disagrees on {count} of {len(measured)} links: {subject.name} measures "
                f"{measured[link]:.3f} frames, not {predicted[link]:.3f} ± {allowed[link]:.2g}"
            )
            yield Finding(time=time, code=Code.OCCUPANCY, subject=subject, text=text)


def judge_steady(setup: Setup, network: Network, tail: Tail, since: float) -> tuple[Steady, Steady]:
    """The mean from `since` on, and the one to show: the same, or else its end if only that fails.

    A long mean would dilute a late change, so its end must agree as a short run would.
    """
    bounds, mean = error_bounds(network, setup.precision), tail.mean(since, network)
    calibrated = Steady(network, setup.precision, bounds, mean, settled=since <= tail.time)
    length = settling_pace(calibrated.epoch, setup.precision)
    whole = _allowing_for_crystals(setup, calibrated)
    if mean.window < 2 * length or whole.departs:
        return whole, whole
    end = replace(calibrated, mean=tail.mean(tail.time - length, network), end_only=True)
    end = _allowing_for_crystals(setup, end)
    return whole, end if end.departs else whole


def _allowing_for_crystals(setup: Setup, steady: Steady) -> Steady:
    """One that departs gets a second prediction, which must not excuse a wrong gain."""
    if not (steady.settled and steady.departs):
        return steady
    now = crystals_now(setup, steady.network, steady.mean)
    if now is None or wrong_gain(steady.network, setup.precision, steady.mean):
        return steady
    bounds = error_bounds(now.network, now.precision)
    second = replace(
        steady, network=now.network, precision=now.precision, bounds=bounds, remark=now.words
    )
    return steady if second.departs else second
