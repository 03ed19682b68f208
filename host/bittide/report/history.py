"""Frequencies and occupancies over time, with the predictions drawn in."""

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ..comparison import Comparison, expected
from ..comparison.summary import worst_first
from ..comparison.trajectory import trajectory
from ..display import time_unit
from ..network import Flags, Floats, Indices
from ..recording import Recording
from ..telemetry import LinkState, Sample, calibrated, own_errors
from ..theory.schedule import schedule
from .lettering import cells
from .style import BAND, FAILED, INK, MUTED, PALETTE
from .traces import Traces, representatives

NAMED_EVENTS = 12
MAX_WORK = 1e7
"""Steps × links of the fluid model: several seconds."""
_DASHES = (0, (4, 3))
_BENEATH: dict[str, Any] = {"linewidth": 4.5, "alpha": 0.22, "solid_capstyle": "butt"}


@dataclass(frozen=True, kw_only=True)
class History:
    """One quantity over a run.

    Attributes:
        count: How many nodes or links there are, of which `traces` may hold only some.
        predictions: The time from which each holds, and its value for each of `traces`.
        failed: Which of `traces` to mark as failed.
        fluid: The fluid model's times, and a row for each with a value for each of `traces`.
    """

    quantity: str
    count: int
    traces: Traces
    predictions: list[tuple[float, Floats]]
    failed: Flags
    fluid: tuple[Floats, Floats] | None = None

    @property
    def is_partial(self) -> bool:
        return len(self.traces.columns) < self.count


@dataclass(frozen=True, kw_only=True)
class Course:
    """What the figures need of a run's samples. `connected` is per link, at the last of them."""

    frequencies: History
    occupancies: History
    connected: Flags


def follow(recording: Recording, comparison: Comparison) -> Course:
    """Reads a recording once, in flat memory."""
    setup, network = recording.setup, recording.setup.network
    epochs = () if setup.attached else expected(setup)
    starts, own = [epoch.start for epoch in epochs], own_errors(setup)
    running = [np.isin(np.arange(network.node_count), np.hstack([[], *e.parts])) for e in epochs]

    def errors(sample: Sample) -> Floats:
        """A watch does not know them, and can show only corrections."""
        if setup.attached:
            return np.zeros(network.node_count)
        return np.where(running[max(bisect_right(starts, sample.time) - 1, 0)], own(sample), np.nan)

    failed = worst_first(comparison)
    astray = np.zeros(network.node_count, dtype=bool)
    if comparison.frequencies and comparison.settled:
        astray = comparison.frequencies.failed
    disturbed = np.flatnonzero(astray).tolist()
    disturbed += [event.node for event in network.events if event.node is not None]
    cut = [link for event in network.events for link in event.links]
    nodes = representatives(
        np.where(running[0], epochs[0].network.ppm, np.nan) if epochs else comparison.correction,
        np.array(disturbed, dtype=int),
    )
    links = representatives(comparison.measured, np.array([*failed, *cut], dtype=int))
    frequencies, occupancies = Traces(nodes), Traces(links)
    connected = network.enabled
    for sample in recording.records():
        if isinstance(sample, Sample):
            corrections = sample.correction * (1e6 / network.frequency)
            frequencies.add(sample.time, errors(sample) + corrections)
            occupancies.add(sample.time, sample.occupancy)
            connected = sample.state != LinkState.DOWN

    path = None
    if epochs and setup.timed_start and network.controller.law.linear:
        end = comparison.time if 0 < comparison.time < np.inf else comparison.epoch.time_constant
        path = trajectory(schedule(calibrated(setup)), end, MAX_WORK, links=links, nodes=nodes)
    return Course(
        frequencies=History(
            quantity="frequency (ppm from nominal)" if epochs else "correction (ppm)",
            count=network.node_count,
            traces=frequencies,
            predictions=[(epoch.start, epoch.ppm[nodes]) for epoch in epochs],
            failed=astray[nodes],
            fluid=(path.time, path.ppm) if path else None,
        ),
        occupancies=History(
            quantity="occupancy − offset (frames)",
            count=network.link_count,
            traces=occupancies,
            predictions=[(epoch.start, epoch.occupancy[links]) for epoch in epochs],
            failed=np.isin(links, failed),
            fluid=(path.time, path.occupancy) if path else None,
        ),
        connected=connected & network.enabled,
    )


def draw_history(
    figure: Figure, history: History, comparison: Comparison, label: Callable[[int], str]
) -> None:
    """A curve for each trace, named at its end, over a band that spans all the others."""
    *curves, least, greatest = history.traces.curves()
    labels = [label(column) for column in history.traces.columns]
    margin = min(0.06 + 0.0075 * max(map(cells, labels), default=0), 0.36)
    height = figure.get_figheight()
    axes = figure.add_axes((0.085, 0.5 / height, 0.915 - margin, 1 - 0.85 / height))
    times = least[0]
    end = max(comparison.time, times.max(initial=0))
    end = end or comparison.epoch.time_constant
    scale, unit = time_unit(end)
    axes.set(xlabel=f"time ({unit})", ylabel=history.quantity)
    axes.set_xlim(times.min(initial=0) / scale, end / scale)
    axes.grid()

    colours = [
        FAILED if failed and not history.failed.all() else PALETTE[index % len(PALETTE)]
        for index, failed in enumerate(history.failed)
    ]
    key: list[Line2D | Patch] = [Line2D([], [], color=INK, label="measured")]
    for (time, values), colour in zip(curves, colours, strict=True):
        axes.plot(time / scale, values, color=colour, linewidth=1.2, marker="." * (len(time) < 3))
    if history.fluid is not None:
        time, rows = history.fluid
        for values, colour in zip(rows.T, colours, strict=True):
            axes.plot(time / scale, values, color=colour, zorder=1.8, **_BENEATH)
        key.append(Line2D([], [], color=INK, label="fluid model", **_BENEATH))
    if any(np.isfinite(values).any() for _, values in history.predictions):
        _draw_predictions(axes, history, colours, end, scale)
        key.append(Line2D([], [], color=INK, linestyle=_DASHES, linewidth=0.9, label="predicted"))
    if FAILED in colours:
        key.append(Line2D([], [], color=FAILED, label="failed"))
    if history.is_partial and len(times):
        top = np.interp(both := np.union1d(times, greatest[0]), *greatest)
        axes.fill_between(both / scale, np.interp(both, *least), top, color=BAND, linewidth=0)
        key.append(Patch(color=BAND, label=f"range of all {history.count:,}"))
    axes.legend(handles=key, ncols=len(key), loc="lower right", bbox_to_anchor=(1, 1), borderpad=0)
    _mark_events(axes, comparison, end, scale)
    if len(times):
        _name_curves(axes, [values for _, values in curves], labels, colours)
    else:
        axes.text(0.5, 0.5, "no samples", ha="center", color=MUTED, transform=axes.transAxes)


def _draw_predictions(
    axes: Axes, history: History, colours: list[str], end: float, scale: float
) -> None:
    reached = [(start, values) for start, values in history.predictions if start <= end]
    edges = np.array([*(start for start, _ in reached), end]) / scale
    times = np.column_stack([edges[:-1], edges[1:], edges[1:]]).ravel()
    steps = np.repeat([values for _, values in reached], 3, axis=0)
    steps[2::3] = np.nan
    # Curves that share a prediction, as frequencies do, share one line.
    shared: dict[bytes, list[int]] = {}
    for index, values in enumerate(steps.T):
        shared.setdefault((values.round(6) + 0.0).tobytes(), []).append(index)
    for first, *others in shared.values():
        colour = INK if others or len(shared) == 1 else colours[first]
        axes.plot(times, steps[:, first], color=colour, linestyle=_DASHES, linewidth=0.8)


def _mark_events(axes: Axes, comparison: Comparison, end: float, scale: float) -> None:
    events: dict[float, dict[str, None]] = {}
    for event in () if comparison.setup.attached else comparison.setup.network.events:
        if event.at <= end:
            events.setdefault(event.at / scale, {})[event.action] = None
    faults = [notice.time for notice in comparison.notices if notice.fault]
    faults += [seen.last_loss for seen in comparison.statistics.values() if seen.last_loss]
    along = axes.get_xaxis_transform()
    axes.vlines(list(events), 0, 1, transform=along, colors=MUTED, linewidths=0.6)
    at = np.unique(np.round(np.array(faults) / end, 3)) * end / scale
    axes.plot(at, np.zeros(len(at)), "^", color=FAILED, transform=along, clip_on=False)
    if 0 < len(events) <= NAMED_EVENTS:
        low, high = axes.get_ylim()
        axes.set_ylim(low, high + 0.12 * (high - low))  # Room for the words, above the curves.
        for time, actions in events.items():
            axes.annotate(
                ", ".join(actions),
                (time, 1),
                (2, -2),
                xycoords=along,
                textcoords="offset points",
                rotation=90,
                va="top",
                color=MUTED,
                size=8,
            )


def _name_curves(axes: Axes, curves: list[Floats], labels: list[str], colours: list[str]) -> None:
    """Names in the margin, each as near to the end of its curve as the others allow."""
    low, high = axes.get_ylim()
    known = [values[np.isfinite(values)] for values in curves]
    firsts, lasts = np.array([values[[0, -1]] if len(values) else (0, 0) for values in known]).T
    ends = (lasts - low) / (high - low)
    order: Indices = np.lexsort((firsts, ends.round(2)))
    spacing = 10.5 / (axes.bbox.height * 72 / axes.figure.dpi)
    stack = spacing * np.arange(len(order))
    # Pushed up from below and down from above: the mean of the two keeps the spacing.
    slack = ends[order] - stack
    slack = (np.maximum.accumulate(slack) + np.minimum.accumulate(slack[::-1])[::-1]) / 2
    heights = np.clip(slack, 0, 1 - stack[-1]) + stack
    for index, height in zip(order, heights, strict=True):
        axes.plot(
            [1.004, 1.035],
            [ends[index], height],
            color=colours[index],
            linewidth=0.5,
            transform=axes.transAxes,
            clip_on=False,
        )
        axes.text(
            1.04,
            height,
            labels[index],
            color=colours[index],
            size=8.5,
            va="center",
            transform=axes.transAxes,
        )
