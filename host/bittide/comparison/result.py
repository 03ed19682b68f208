"""What a run came to."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..findings import Finding
from ..network import Flags, Floats
from ..telemetry import LinkStatistics, Notice, Setup
from ..theory.events import Epoch
from ..tolerance import within
from . import counts
from .frequency import Frequencies
from .pace import Pace
from .precise import Timing
from .scale import FALSE_ALARMS, Scale
from .verdict import agreement, objections


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison:
    """What was predicted, what was measured, and whether they agree.

    Attributes:
        epoch: The prediction for after the last event.
        time: Seconds that the run lasted.
        predicted, tolerance: Per link, frames. NaN for those that are `unjudged`.
        unjudged: The links that have no prediction, such as those of an absent board.
        unpredicted: Why there is no prediction at all, in words.
        crystals: How a watch that has one measured the crystals, in words.
        measured: Per link, frames: the settled mean, or else the last reading. NaN without one.
        correction: Per node, hertz, measured in the same way.
        statistics: For each link with a real buffer, its latest statistics.
        findings: All that the checks found. Those of the end of the run come first.
        notices: What happened on the way, in order: events, and the findings made then.
        dropped_notices: How many more notices there were than are kept.
        troubles: For each link that does not run as it should, a word or two for what is wrong.
        gaps: What the run lacks that a verdict needs, in words.
        control: What is wrong with the controllers of a network whose links all run, in words.
        frequencies: Each node's, predicted and measured. None if they are not predicted.
        scale: The test over all links together. None where it does not apply.
        pace: The time constant of the start. None for an attached run.
        timings: With precise time, how well each node that was read has it.
        end_only: The settled mean agrees and its last time constant does not, so `measured` and
            `correction` are of that.
    """

    setup: Setup
    epoch: Epoch
    settled: bool
    time: float
    predicted: Floats
    measured: Floats
    tolerance: Floats
    correction: Floats
    statistics: Mapping[int, LinkStatistics]
    notices: tuple[Notice, ...]
    findings: tuple[Finding, ...] = ()
    unjudged: frozenset[int] = frozenset()
    unpredicted: str | None = None
    crystals: str | None = None
    dropped_notices: int = 0
    troubles: Mapping[int, str] = field(default_factory=dict)
    gaps: tuple[str, ...] = ()
    control: str | None = None
    frequencies: Frequencies | None = None
    scale: Scale | None = None
    pace: Pace | None = None
    timings: Mapping[int, Timing] = field(default_factory=dict)
    end_only: bool = False

    @cached_property
    def ppm(self) -> float:
        """The predicted common frequency, from nominal; after a split, that of the most nodes."""
        values, counts = np.unique(self.epoch.ppm[~np.isnan(self.epoch.ppm)], return_counts=True)
        return float(values[counts.argmax()]) if len(values) else math.nan

    @property
    def frequency(self) -> float:
        """The same in hertz."""
        return self.setup.network.frequency * (1 + self.ppm * 1e-6)

    @cached_property
    def within(self) -> Flags:
        """Per link, whether the measurement is within tolerance of the prediction."""
        return within(self.measured, self.predicted, self.tolerance)

    @property
    def frames_lost(self) -> int:
        """On all links together. The true number may be higher if a link's count saturated."""
        return sum(link.frames_lost for link in self.statistics.values())

    @property
    def frames_checked(self) -> int | None:
        """On all links together, at least. None if the run does not say."""
        each = [link.frames_checked for link in self.statistics.values()]
        return sum(filter(None, each)) if each and None not in each else None

    @property
    def agrees(self) -> bool:
        """No finding is a fault.

        So it settled as predicted, every link runs that should, and no frame was lost. A watch
        that has no prediction must show instead that its controllers are at work.
        """
        return not any(finding.fault for finding in self.findings)

    @property
    def verdict(self) -> str:
        """One sentence that says whether the run agrees, and why."""
        if not self.agrees:
            return objections(
                self.findings, self.statistics, self.epoch, end_only=self.end_only, setup=self.setup
            )
        return agreement(
            self.findings,
            self._difference,
            self.tolerance,
            self.statistics,
            self.unpredicted,
            one_frequency=self.frequencies is not None,
            knows_frequency=bool(self.frequencies and self.frequencies.judged.any()),
        )

    @property
    def _difference(self) -> Floats:
        """Of the links that are judged."""
        return np.delete(self.measured - self.predicted, list(self.unjudged))

    @property
    def common_frequency(self) -> tuple[float, float, float]:
        """Means over the largest part, in ppm: predicted, measured and tolerance. NaN if none."""
        if self.frequencies is None or not self.epoch.parts:
            return math.nan, math.nan, math.nan
        nodes, each = max(self.epoch.parts, key=len), self.frequencies
        with np.errstate(invalid="ignore"):
            means = np.array([each.predicted, each.measured, each.tolerance])[:, nodes].mean(axis=1)
        return float(means[0]), float(means[1]), float(means[2])

    @property
    def round_trips(self) -> list[tuple[int, int, int]]:
        """For each pair of opposite running links: the two links, and the sum of their λ."""
        network = self.setup.network
        unpaired: dict[tuple[int, int], list[int]] = {}
        trips = []
        for link in sorted(self.statistics):
            source, destination = int(network.source[link]), int(network.destination[link])
            if not unpaired.get((destination, source)):
                unpaired.setdefault((source, destination), []).append(link)
                continue
            other = unpaired[destination, source].pop(0)
            there, back = (self.statistics[each].logical_latency for each in (other, link))
            if there is not None and back is not None:
                trips.append((other, link, there + back))
        return trips

    def to_json(self, summary: bool = False) -> dict[str, Any]:
        """The comparison as plain data, with None for whatever is not a finite number.

        A summary leaves out the rows of links and nodes.
        """
        return _document(self, summary=summary)


def _document(run: Comparison, *, summary: bool) -> dict[str, Any]:
    predicted_ppm, measured_ppm, ppm_tolerance = run.common_frequency
    document: dict[str, Any] = {
        "agrees": run.agrees,
        "settled": run.settled,
        "verdict": run.verdict,
        "engine": run.setup.engine,
        "frequency": run.frequency,
        "ppm": run.ppm,
        "ppm_when_measured": predicted_ppm,
        "measured_ppm": measured_ppm,
        "ppm_tolerance": ppm_tolerance,
        "time_constant": run.pace and run.pace.predicted,
        "measured_time_constant": run.pace and run.pace.measured,
        "scale": run.scale and asdict(run.scale) | {"false_alarms": FALSE_ALARMS},
        "time": run.time,
        "largest_difference": None if run.unpredicted else np.abs(run._difference).max(initial=0),
        "largest_tolerance": None
        if run.unpredicted
        else np.delete(run.tolerance, list(run.unjudged)).max(initial=0),
        "unpredicted": run.unpredicted,
        "crystals": run.crystals,
        "notes": run.setup.notes,
        "findings": [asdict(finding) for finding in run.findings],
        "notices": [
            {"time": each.time, "text": each.text, "fault": each.fault} for each in run.notices
        ],
        "dropped_notices": run.dropped_notices,
    }
    if run.statistics:
        document["frames_lost"] = run.frames_lost
        document["frames_checked"] = run.frames_checked
        document["frames_lost_saturated"] = any(map(counts.saturated, run.statistics.values()))
    if not summary:
        document["links"] = [_link(run, link) for link in range(len(run.measured))]
        document["nodes"] = _nodes(run)
        document["round_trips"] = [
            {**_ends(run, link), "logical_latency": total} for link, _, total in run.round_trips
        ]
        if run.setup.calibration:
            document["calibration"] = asdict(run.setup.calibration)
    return _plain(document)


def _ends(run: Comparison, link: int) -> dict[str, str]:
    network = run.setup.network
    source, destination = network.source[link], network.destination[link]
    return {"from": network.names[source], "to": network.names[destination]}


def _nodes(run: Comparison) -> list[dict[str, Any]]:
    each, nothing = run.frequencies, [None] * len(run.correction)
    columns: dict[str, Iterable[Any]] = {
        "name": run.setup.network.names,
        "predicted_ppm": run.epoch.ppm,
        "correction": run.correction,
        "ppm_when_measured": each.predicted if each else nothing,
        "measured_ppm": each.measured if each else nothing,
        "ppm_tolerance": each.tolerance if each else nothing,
        "ppm_per_second": each.ramp if each else nothing,
        "within_tolerance": np.where(each.judged, ~each.failed, np.array(None))
        if each
        else nothing,
    }
    if run.timings:
        timings = map(run.timings.get, range(len(nothing)))
        columns["precise_time"] = [timing and asdict(timing) for timing in timings]
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _link(run: Comparison, link: int) -> dict[str, Any]:
    row = {
        **_ends(run, link),
        "predicted": run.predicted[link],
        "measured": run.measured[link],
        "tolerance": run.tolerance[link],
        "within_tolerance": None if link in run.unjudged else run.within[link],
        "trouble": run.troubles.get(link),
    }
    if seen := run.statistics.get(link):
        row |= asdict(seen)
        row |= {f"{count}_saturated": counts.saturated(seen, count) for count in counts.LIMITS}
        del row["time"], row["link"]
    return row


def _plain(value: Any) -> Any:
    """The value in JSON's own types."""
    match value:
        case float():
            return float(value) if math.isfinite(value) else None
        case np.generic() | np.ndarray():
            return _plain(value.tolist())
        case dict():
            return {key: _plain(item) for key, item in value.items()}
        case list() | tuple():
            return [_plain(item) for item in value]
    return value
