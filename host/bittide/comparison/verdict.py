"""Findings as one sentence."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ..findings import Code, Finding
from ..network import Floats
from ..telemetry import LinkStatistics, Setup
from ..theory.events import Epoch
from . import counts
from .links import TROUBLES

NAMED = 3
"""Links that it names for each kind of trouble, and kinds of fault that it names from the way."""
_DEPARTURES = Code.OCCUPANCY, Code.SCALE, Code.FREQUENCY, Code.TIME_CONSTANT
_OF_THE_WHOLE_RUN = (
    Code.NOT_SETTLED,
    Code.NO_SAMPLES,
    Code.CUT_OFF,
    Code.NOT_A_NUMBER,
    Code.EVENT_TOO_LATE,
    Code.GAIN,
    Code.UNANSWERED,
    Code.RUNAWAY,
)


def agreement(
    findings: Sequence[Finding],
    difference: Floats,
    tolerance: Floats,
    statistics: Mapping[int, LinkStatistics],
    unpredicted: str | None,
    *,
    one_frequency: bool,
    knows_frequency: bool,
) -> str:
    """`one_frequency` was judged, and with `knows_frequency` also which one that is."""
    absent = "".join(f"; {each}" for each in _spares(findings))
    if unpredicted and one_frequency:
        return (
            f"Settled on one frequency, with every link running{' and no loss' * bool(statistics)}"
            f"{absent}; there is no prediction, since {unpredicted}."
        )
    if unpredicted:
        return (
            f"No frame lost and no fault, and every link runs{absent}; "
            f"the network is not predicted, since {unpredicted}."
        )
    sentence = (
        f"Agrees: every link{' and every frequency' * knows_frequency} is within tolerance, "
        f"and the furthest link is {np.abs(difference).max(initial=0):.2g} frames off"
    )
    if wide := [
        tolerance[link] for link, each in statistics.items() if tolerance[link] > each.depth
    ]:
        sentence += (
            f"; but a tolerance of ±{max(wide):.0f} frames is wider than the buffer, "
            "so the occupancies show little"
        )
    return f"{sentence}{absent}."


def _spares(findings: Sequence[Finding]) -> Iterator[str]:
    for each in findings:
        if each.code == Code.BOARD_ABSENT and not each.fault:
            yield f'board "{each.subject.name}" was absent or cut off, and its links are left out'


def objections(
    findings: Sequence[Finding],
    statistics: Mapping[int, LinkStatistics],
    epoch: Epoch,
    *,
    end_only: bool,
    setup: Setup,
) -> str:
    """For findings of which some are faults. Those of one code make one clause."""
    kinds: dict[Code, list[Finding]] = {}
    for finding in findings:
        if finding.fault:
            kinds.setdefault(finding.code, []).append(finding)
    clauses = [kinds.pop(code)[0].text for code in _DEPARTURES if code in kinds]
    if clauses:
        clauses += _excuses(epoch, end_only=end_only)
    clauses += [kinds.pop(code)[0].text for code in _OF_THE_WHOLE_RUN if code in kinds]
    for code in TROUBLES:
        if code in kinds:
            clauses += _troubles(code, kinds.pop(code))
    if kinds.pop(Code.FRAMES_LOST, None):
        clauses.append(f"frames lost: {counts.total(statistics.values())}")
    absent = kinds.pop(Code.BOARD_ABSENT, [])
    for fault in *absent, *(first for first, *_ in list(kinds.values())[:NAMED]):
        clauses.append(f"fault at {fault.time:.3g} s: {fault.text.rstrip('.')}")
    clauses += _spares(findings)
    if setup.attached and any(map(counts.lost_before_the_run, statistics.values())):
        clauses.append("`bittide monitor --attach --clear` forgets the losses from before the run")
    sentence = "; ".join(clauses)
    return f"{sentence[0].upper()}{sentence[1:]}."


def _excuses(epoch: Epoch, *, end_only: bool) -> Iterator[str]:
    """Why a sound network may have left its prediction."""
    if end_only:
        yield "that is only the end of the run, whose mean agrees"
    if not epoch.certain:
        yield "an event came before a start-up, a reframing or levelling was surely over"


def _troubles(code: Code, findings: Sequence[Finding]) -> Iterator[str]:
    opening = f"{TROUBLES[code].clause}: "
    names = (each.text.removeprefix(opening) for each in findings[:NAMED])
    more = f" and {len(findings) - NAMED:,} more" if len(findings) > NAMED else ""
    yield f"{opening}{', '.join(names)}{more}"
    if code == Code.MISFIT:
        yield "`bittide monitor --fit` prints logical latencies that would do"
