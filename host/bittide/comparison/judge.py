"""From a run's records to its findings. The same records always give the same findings."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..display import counted
from ..errors import InputError
from ..findings import Code, Finding
from ..network import Flags, Floats, Network
from ..telemetry import (
    LinkState,
    LinkStatistics,
    Notice,
    Outcome,
    Record,
    Sample,
    Setup,
    calibrated,
    links_of,
    refuse_spent,
)
from ..theory.events import Epoch
from ..theory.schedule import forecast
from .checks import Checks
from .control import ControlWatch
from .links import TROUBLES, LinkWatch
from .pace import PaceWatch
from .precise import timings, untimed
from .result import Comparison
from .stated import as_stated, judge_stated, stated_for
from .steady import Steady, judge_steady
from .tail import Tail
from .watched import judge_watch

MAX_NOTICES = 1000
"""Kept of each kind, faults and others, so that a run of days does not fill the memory."""


def expected(setup: Setup) -> tuple[Epoch, ...]:
    """The steady state from the start and after each event, from what was known beforehand.

    Under a law of your own only the last is known, if that states it. The rest are NaN.
    """
    return _epochs(setup, calibrated(setup))


def _epochs(setup: Setup, network: Network) -> tuple[Epoch, ...]:
    epochs = forecast(network)
    if network.controller.law.linear:
        return epochs
    *earlier, last = epochs
    return *(as_stated(each, None) for each in earlier), as_stated(last, stated_for(setup)[0])


def compare(
    setup: Setup, records: Iterable[Record], *, against: Comparison | None = None
) -> Comparison:
    """Reads a run to its end, without keeping its samples, and judges it.

    `against` is another run under the same law of your own, such as a model's. Its occupancies then
    stand for the prediction, and its tolerances are added.
    """
    refuse_spent(records)
    if against and (setup.attached or setup.network.controller.law.linear):
        raise InputError(
            "`against` is only for a start under a law of your own.\nLeave it out, since this run "
            "is judged by itself."
        )
    judge = _Judge(setup, calibrated(setup))
    for record in records:
        if not isinstance(record, Finding):
            judge.add(record)
    return judge.conclude(against)


class _Judge:
    def __init__(self, setup: Setup, network: Network) -> None:
        self._setup, self._network = setup, network
        self._epochs = _epochs(setup, network)
        self._checks, self._tail = Checks(setup), Tail()
        self._links, self._control = LinkWatch(setup), ControlWatch(setup)
        follows_theory = network.controller.law.linear and not setup.attached
        self._start = PaceWatch(setup, network) if follows_theory else None
        self._notices: list[Notice] = []
        self._told: Counter[bool] = Counter()
        self._outcome: Outcome | None = None
        self._last: Sample | None = None

    def add(self, record: Record) -> None:
        for finding in self._checks.add(record):
            self._keep(finding)
        match record:
            case Sample():
                clocks = self._checks.clocks
                self._tail.add(record, *[clocks.odometer] if clocks else [])
                self._links.add_sample(record)
                self._control.add(record)
                if self._start:
                    self._start.add(record)
                self._last = record
                self._outcome = None  # An outcome speaks only for the samples before it.
            case LinkStatistics():
                self._links.add_statistics(record)
            case Notice(fault=True):
                self._keep(Finding(time=record.time, code=Code.REPORTED, text=record.text))
            case Notice():
                self._keep(record)
            case Outcome():
                self._outcome = record

    def _keep(self, notice: Notice) -> None:
        self._told[notice.fault] += 1
        if self._told[notice.fault] <= MAX_NOTICES:
            self._notices.append(notice)

    @property
    def _unread(self) -> Flags:
        """Per node, whether the last sample has only an older value of it, or none."""
        counters = self._last and self._last.counters
        return ~counters.read(self._network) if counters else self._setup.absent

    def conclude(self, against: Comparison | None) -> Comparison:
        setup, network, tail, outcome = self._setup, self._network, self._tail, self._outcome
        since = outcome.since if outcome and outcome.settled else math.inf
        time = outcome.time if outcome else tail.time if tail.blocks else 0.0
        epoch, mean = self._epochs[-1], tail.mean(since, network)
        unknown, unread = np.full(network.link_count, np.nan), self._unread
        spare = links_of(network, setup.absent & unread)
        connected = setup.network.enabled & ~spare if setup.attached else epoch.connected
        gaps, links = list(self._gaps(since, time)), list(self._links.findings(connected, time))
        control = self._control.finding()
        imprecise = untimed(network, self._last, time)
        on_the_way = (each for each in self._notices if isinstance(each, Finding))
        watched = Comparison(
            setup=setup,
            epoch=epoch,
            settled=since <= tail.time,
            time=time,
            predicted=unknown,
            measured=np.where(unread[network.destination], np.nan, mean.occupancy),
            tolerance=unknown,
            unjudged=frozenset(range(network.link_count) if setup.attached else ()),
            correction=np.where(unread, np.nan, mean.correction),
            statistics=self._links.statistics,
            notices=tuple(self._notices),
            findings=(*gaps, *links, *filter(None, [control]), *on_the_way, *imprecise),
            timings=timings(network, self._last),
            dropped_notices=self._told.total() - len(self._notices),
            troubles={
                each.subject.index: TROUBLES[each.code].word
                for each in links
                if each.code in TROUBLES and each.subject.index is not None
            },
            gaps=tuple(each.text for each in gaps),
            control=control.text if control else None,
        )
        if setup.attached:
            steady, words = judge_watch(setup, self._last, mean, settled=watched.settled)
            if steady is None or self._last is None:
                return replace(watched, unpredicted=words)
            down = setup.network.enabled & (self._last.state < LinkState.TRACKING)
            predicted = self._beside(watched, steady, list(steady.findings(time)), down)
            return replace(predicted, scale=steady.scale, crystals=words)
        if self._start is None:
            stated, why = judge_stated(setup, tail, since, against)
            unjudged = spare | bool(why)
            predicted = self._beside(watched, stated, list(stated.findings(time)), unjudged)
            return replace(predicted, unpredicted=why or None)
        whole, shown = judge_steady(setup, network, tail, since)
        pace, departures = self._start.pace(), list(shown.findings(time))
        if whole.settled and epoch.steady:
            departures += pace.findings(time)
        predicted = self._beside(watched, shown, departures, spare)
        return replace(predicted, scale=whole.scale, pace=pace)

    def _beside(
        self, watched: Comparison, steady: Steady, departures: list[Finding], unjudged: Flags
    ) -> Comparison:
        """Adds the prediction, but for those links and for the nodes that were not read."""
        epoch, frequencies, unread = steady.epoch, steady.frequencies, self._unread

        def read(values: Floats) -> Floats:
            return np.where(unread, np.nan, values)

        return replace(
            watched,
            epoch=replace(
                epoch,
                ppm=read(epoch.ppm),
                parts=tuple(part for part in epoch.parts if not unread[part].all()),
                certain=epoch.certain or self._setup.attached,
            ),
            predicted=np.where(unjudged, np.nan, steady.predicted),
            measured=np.where(unread[self._network.destination], np.nan, steady.mean.occupancy),
            tolerance=np.where(unjudged, np.nan, steady.bounds.occupancy),
            unjudged=frozenset(np.flatnonzero(unjudged).tolist()),
            correction=read(steady.mean.correction),
            notices=(*watched.notices, *(each for each in departures if not each.fault)),
            findings=(*departures, *watched.findings),
            frequencies=frequencies
            and replace(
                frequencies,
                predicted=read(frequencies.predicted),
                measured=read(frequencies.measured),
                tolerance=read(frequencies.tolerance),
            ),
            end_only=steady.end_only,
        )

    def _gaps(self, since: float, time: float) -> Iterator[Finding]:
        """What the run lacks that a verdict needs."""
        setup, tail = self._setup, self._tail
        if not tail.blocks:
            yield Finding(time=time, code=Code.NO_SAMPLES, text="no samples")
            return
        if setup.attached and self._outcome is None and not setup.open_ended:
            text = f"the watch was cut off after {tail.time:.3g} s, before its last reading"
            yield Finding(time=time, code=Code.CUT_OFF, text=text)
        if tail.senseless:
            text = f"readings that are not numbers in {counted(tail.senseless, 'sample')}"
            yield Finding(time=time, code=Code.NOT_A_NUMBER, text=text)
        for event in () if setup.attached else setup.network.timeline:
            if event.at > min(tail.time, since):
                ending = "the run ended" if event.at > tail.time else "the measurement began"
                text = f'{ending} before the "{event.action}" at {event.at:.3g} s'
                yield Finding(time=time, code=Code.EVENT_TOO_LATE, text=text)
                return
