"""A comparison in rows and sentences, so that the terminal and the report say the same."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import compress

import numpy as np

from ..display import counted, duration, link_label, printable
from ..network import Flags, Floats, Indices
from ..telemetry import links_of
from . import counts
from .result import Comparison
from .scale import FALSE_ALARMS

UNKNOWN = "-"

_SOURCES = {
    "boards": "read from boards",
    "rtl": "simulated gateware",
    "frame": "frame model",
    "fluid": "fluid model",
}


@dataclass(frozen=True)
class Row:
    """Cells that are safe to print, and whether they tell of a failure."""

    cells: tuple[str, ...]
    failed: bool = False


@dataclass(frozen=True)
class Table:
    """`words` are the columns that read from the left. The others hold numbers."""

    title: str
    headings: tuple[str, ...]
    rows: list[Row]
    words: tuple[int, ...] = (0,)


def failed_links(comparison: Comparison) -> Flags:
    """Per link, whether it does not run, lost frames or was last read outside its tolerance."""
    failed = ~comparison.within & np.isfinite(comparison.measured)
    failed[list(comparison.unjudged)] = False
    failed[[link for link, seen in comparison.statistics.items() if seen.frames_lost]] = True
    failed[list(comparison.troubles)] = True
    return failed


def worst_first(comparison: Comparison) -> Indices:
    """The failed links, from the farthest outside its tolerance."""
    links = np.flatnonzero(failed_links(comparison))
    excess = np.abs(comparison.measured - comparison.predicted) - comparison.tolerance
    return links[np.argsort(-excess[links], kind="stable")]


def facts(comparison: Comparison) -> list[tuple[str, str]]:
    """The run in a few named lines."""
    setup, network = comparison.setup, comparison.setup.network
    size = f"{counted(network.node_count, 'node')}, {counted(network.link_count, 'link')}"
    control = f"{printable(network.controller.law.name)} control, gain {network.gain:g}"
    ending = "attached" if setup.attached else "settled" if comparison.settled else "not settled"
    source = _SOURCES.get(setup.engine, printable(setup.engine))
    lines = [
        ("network", f"{size}, {control}"),
        ("run", f"{source}, {duration(comparison.time)}, {ending}"),
    ]
    if comparison.crystals:
        lines.append(("crystals", comparison.crystals))
    if comparison.unpredicted:
        lines.append(("prediction", f"none, since {comparison.unpredicted}"))
    lines += _frequency_facts(comparison)
    if pace := comparison.pace:
        measured = f"not measured: {pace.remark}"
        if pace.measured is not None:
            measured = f"{duration(pace.measured)} {pace.remark}".rstrip() + " measured"
        lines.append(("time constant", f"{duration(pace.predicted)} predicted, {measured}"))
    if scale := comparison.scale:
        decimals = _decimals(np.array([scale.tolerance]))
        text = f"{_number(scale.measured, decimals)} times the prediction, "
        text += f"tolerance {_number(scale.tolerance, decimals)} "
        lines.append(("all links", f"{text}(false alarms: 1 in {1 / FALSE_ALARMS:,.0f})"))
    if comparison.statistics:
        lines.append(("frames lost", counts.total(comparison.statistics.values())))
    if (checked := comparison.frames_checked) is not None:
        lines.append(("frames checked", f"{checked:,} or more, while their links ran"))
    return lines


def _frequency_facts(comparison: Comparison) -> list[tuple[str, str]]:
    predicted, measured, tolerance = comparison.common_frequency
    if comparison.frequencies is None or not math.isfinite(predicted):
        shared = comparison.settled and math.isfinite(measured)
        return [("frequency", f"{measured:+z.3f} ppm measured")] * shared
    parts, decimals = comparison.epoch.parts, _decimals(np.array([tolerance]))
    hertz = comparison.setup.network.frequency * (1 + predicted * 1e-6)
    text = f"{hertz:,.3f} Hz ({predicted:+z.{decimals}f} ppm) predicted"
    if math.isfinite(measured):
        text += f", {measured:+z.{decimals}f} measured, tolerance {tolerance:.{decimals}f}"
    if len(parts) > 1:
        text += f", for the largest of {len(parts)} parts"
    lines = [("frequency", text)]
    ramp = comparison.frequencies.ramp[np.abs(comparison.frequencies.ramp).argmax()]
    if abs(ramp) * comparison.time >= 10**-decimals:
        text = f"the frequency is ramping by {ramp:+.3g} ppm a second"
        lines.append(("ramp", f"{text}, and is predicted for the time of the measurement"))
    return lines


def node_table(comparison: Comparison, nodes: Iterable[int]) -> Table:
    """The frequencies of some nodes. There are no rows unless they are predicted."""
    rows = []
    if each := comparison.frequencies:
        judged, failed, decimals = each.judged, each.failed, _decimals(each.tolerance)
        running = {node for part in comparison.epoch.parts for node in part.tolist()}
        for node in nodes:
            predicted, measured = each.predicted[node], each.measured[node]
            values = predicted, measured, measured - predicted, each.tolerance[node]
            verdict = "disagrees" if failed[node] else "agrees"
            if comparison.settled and comparison.epoch.steady and math.isfinite(measured):
                verdict = verdict if judged[node] or failed[node] else "as the others"
            else:
                verdict = "not settled" if node in running else "stopped"
                verdict = "absent" if comparison.setup.absent[node] else verdict
            name = printable(comparison.setup.network.names[node])
            cells = name, *(_number(value, decimals) for value in values), verdict
            rows.append(Row(cells, verdict == "disagrees"))
    headings = "node", "predicted", "measured", "difference", "tolerance", "verdict"
    return Table("Frequency in ppm from nominal", headings, rows, words=(0, 5))


def link_table(comparison: Comparison, links: Iterable[int]) -> Table:
    """The comparison of some links. λ and losses appear where frames really flowed."""
    network, statistics = comparison.setup.network, comparison.statistics
    failed, enabled = failed_links(comparison), network.enabled
    trips = {link: total for *pair, total in comparison.round_trips for link in pair}
    decimals = _decimals(comparison.tolerance)

    headings = ["link", "predicted", "measured", "difference", "tolerance"]
    if comparison.unpredicted:
        headings = ["link", "measured"]
    if statistics:
        headings += ["λ", "round trip", "lost"]
    rows = []
    for link in links:
        predicted, measured = comparison.predicted[link], comparison.measured[link]
        values = [predicted, measured, measured - predicted, comparison.tolerance[link]]
        if comparison.unpredicted:
            values = [measured]
        cells = [link_label(network, link), *(_number(value, decimals) for value in values)]
        if statistics:
            seen = statistics.get(link)
            ticks = (seen.logical_latency, trips.get(link)) if seen else (None, None)
            cells += [UNKNOWN if count is None else str(count) for count in ticks]
            cells.append(counts.total([seen]) if seen else UNKNOWN)
        verdict = _verdict(comparison, link) if enabled[link] or failed[link] else "off"
        rows.append(Row((*cells, verdict), bool(failed[link])))
    title = "Occupancy in frames, relative to the offset"
    if statistics:
        title += "; λ and round trip in localticks"
    return Table(title, (*headings, "verdict"), rows, words=(0, len(headings)))


def precise_table(comparison: Comparison) -> Table:
    """There are no rows without precise time."""
    rows, names = [], comparison.setup.network.names
    for node, each in comparison.timings.items():
        said = (printable(each.leader), str(each.hops), f"{each.error * 1e9:.0f}")
        cells = said if each.valid else ("not valid", UNKNOWN, UNKNOWN)
        rows.append(Row((printable(names[node]), *cells), not each.valid))
    title = "Precise time; no estimate can include a difference between a cable's directions"
    return Table(title, ("node", "follows", "hops", "estimated error (ns)"), rows, words=(0, 1))


def calibration_tables(comparison: Comparison) -> list[Table]:
    """What was measured with the loop open, with its uncertainty: per node, then per link."""
    network, measured = comparison.setup.network, comparison.setup.calibration
    if measured is None:
        return []
    errors = map(_uncertain, measured.ppm, measured.ppm_uncertainty)
    latencies = map(_uncertain, measured.latency * 1e9, measured.latency_uncertainty * 1e9)
    labels = (link_label(network, link) for link in range(network.link_count))
    present = ~comparison.setup.absent
    nodes = compress(zip(map(printable, network.names), errors, strict=True), present)
    links = compress(zip(labels, latencies, strict=True), ~links_of(network, ~present))
    return [
        Table(
            "Oscillators, measured with the loop open",
            ("node", "error (ppm)"),
            list(map(Row, nodes)),
        ),
        Table(
            "Links, measured with the loop open", ("link", "latency (ns)"), list(map(Row, links))
        ),
    ]


def timeline(comparison: Comparison) -> Table:
    """Notices, faults and each link's latest loss, in order of time."""
    entries = [(notice.time, notice.fault, printable(notice.text)) for notice in comparison.notices]
    for link, seen in comparison.statistics.items():
        if seen.frames_lost:
            label = link_label(comparison.setup.network, link)
            causes = (
                f"{counts.total([seen], 'corrupt')} corrupt",
                counts.total([seen], "overflows", "overflow"),
                counts.total([seen], "underflows", "underflow"),
            )
            text = f"{label} lost frames, {counts.total([seen])} in all ({', '.join(causes)})"
            entries.append((-math.inf if seen.last_loss is None else seen.last_loss, True, text))
    rows = [
        Row(
            (
                counts.UNDATED if time == -math.inf else duration(time),
                f"fault: {text}" if fault else text,
            ),
            fault,
        )
        for time, fault, text in sorted(entries, key=lambda entry: entry[0])
    ]
    if dropped := comparison.dropped_notices:
        rows.append(Row((UNKNOWN, f"{counted(dropped, 'later notice')} left out")))
    return Table("Events and faults", ("time", "what happened"), rows, words=(1,))


def _verdict(comparison: Comparison, link: int) -> str:
    seen = comparison.statistics.get(link)
    trouble = comparison.troubles.get(link)
    if seen and seen.frames_lost:
        return f"{trouble}, lost frames" if trouble else "lost frames"
    if trouble:
        return trouble
    if link in comparison.unjudged:
        runs = seen and seen.logical_latency is not None
        spare = links_of(comparison.setup.network, comparison.setup.absent)[link] and not runs
        return "absent" if spare else "no loss" if seen else UNKNOWN
    if not comparison.settled:
        return "not settled"
    return "agrees" if comparison.within[link] else "disagrees"


def _decimals(tolerances: Floats) -> int:
    """Enough to show two digits of the tightest tolerance."""
    tightest = tolerances[tolerances > 0].min(initial=1)
    return min(max(1 - math.floor(math.log10(tightest)), 3), 6)


def _number(value: float, decimals: int) -> str:
    return f"{value:z.{decimals}f}" if math.isfinite(value) else UNKNOWN


def _uncertain(value: float, uncertainty: float) -> str:
    """Both to the second digit of the uncertainty."""
    decimals = 1 - math.floor(math.log10(uncertainty)) if 0 < uncertainty < math.inf else 3
    decimals = min(max(decimals, 0), 6)
    return f"{_number(value, decimals)} ± {_number(uncertainty, decimals)}"
