"""Whether the controllers of a running network are at work, which needs no prediction.

A network whose loops are open, or whose frequency runs away, can deliver every frame for a long
while. So links that run do not show that it is sound.
"""

from functools import cached_property

import numpy as np

from ..findings import Code, Finding, Subject
from ..network import Floats, Network
from ..telemetry import LinkState, Precision, Sample, Setup, without
from ..theory.dynamics import integral_gain
from ..theory.schedule import schedule
from ..theory.structure import node_sums
from ..tolerance import ripple
from .links import MODELS
from .tail import Mean

_GAIN_SLACK = 0.05
_CREEP = 1 / 16
"""Of the rate at which a sum at the edge of the deadband is integrated: well above the leak."""
_RESOLVED = 0.75
"""The most of a decay that may be over by the second sample. With more, any jump would fit it."""
_IN_A_ROW = 3
"""Samples that must show a wrong answer before the end. One may just have caught a quick change."""


class ControlWatch:
    """Holds each sample in which every link of real gateware runs against the first such one."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._network = setup, setup.network
        self._enabled = without(setup.network, setup.absent).enabled
        self._present = ~setup.absent
        # Events move frequencies on purpose, and the prediction covers them.
        self._applies = setup.engine not in MODELS and (setup.attached or not setup.network.events)
        self._wrong: Finding | None = None
        self._streak = 0
        self._integrates = setup.network.controller.law.integrates
        self._answer_noise = self._noise(max(1, setup.precision.quantum))
        self._reading_noise = self._noise(setup.precision.quantum)
        self._forget()

    def _forget(self) -> None:
        self._first: Sample | None = None
        self._last: Sample | None = None
        self._furthest = np.zeros(self._network.node_count)
        # Frames from each node's first sum to the sum that it settles at.
        self._lowest_goal, self._highest_goal = self._furthest - np.inf, self._furthest + np.inf

    def add(self, sample: Sample) -> None:
        network, counters = self._network, sample.counters
        if network.controller.law.recentres and counters and counters.levelling(network):
            self._forget()  # It shifts the corrections that the nodes have stored.
            if self._streak < _IN_A_ROW:
                self._wrong, self._streak = None, 0
        elif self._applies and (sample.state[self._enabled] == LinkState.RUNNING).all():
            self._first, self._last = self._first or sample, sample
            if self._streak < _IN_A_ROW:
                with np.errstate(invalid="ignore", over="ignore"):
                    if self._integrates:
                        self._follow(self._first, sample)
                    self._wrong = self._wrong_answer(self._first, sample)
                self._streak = self._streak + 1 if self._wrong else 0

    def finding(self) -> Finding | None:
        if self._first is None or self._last is None:
            return self._wrong
        with np.errstate(invalid="ignore", over="ignore"):
            runaway = self._runaway(self._first, self._last) if self._integrates else None
        return runaway or self._wrong

    @cached_property
    def _integral_gain(self) -> float:
        return integral_gain(self._network)

    def _follow(self, first: Sample, sample: Sample) -> None:
        """Keeps how far each correction has moved, and the final sums that would explain no move.

        A correction k·s + k_i·∫(s − p) stands still only if the sum s decays towards some
        p at the rate k_i / k. One that moves by c can take the sum 2c / k off that course.
        """
        network = self._network
        self._furthest = np.fmax(self._furthest, np.abs(sample.correction - first.correction))
        share = -np.expm1(-self._integral_gain / network.gain * (sample.time - first.time))
        moved = node_sums(network, sample.occupancy - first.occupancy)
        doubt = (self._reading_noise + 2 * self._furthest) / network.gain
        doubt += _GAIN_SLACK * np.abs(moved)
        if share > _RESOLVED and np.isinf(self._highest_goal).all():
            self._lowest_goal[:], self._highest_goal[:] = np.inf, -np.inf
        elif share > 0:
            self._lowest_goal = np.fmax(self._lowest_goal, (moved - doubt) / share)
            self._highest_goal = np.fmin(self._highest_goal, (moved + doubt) / share)

    def _wrong_answer(self, first: Sample, sample: Sample) -> Finding | None:
        if self._integrates:
            return self._unanswered(first, sample)
        known = self._setup.attached and self._network.controller.law.linear
        return self._open_loop(first, sample) if known else None

    def _noise(self, per_link: float) -> Floats:
        """Per node, hertz by which a correction may differ from what its readings ask for."""
        network, precision = self._network, self._setup.precision
        frames = node_sums(network, network.enabled) * per_link
        frames += precision.deadband * self._integrates
        return network.gain * frames + precision.resolution

    def _runaway(self, first: Sample, last: Sample) -> Finding | None:
        """A crystal that drifts moves its own correction one way and the others' the other way."""
        precision, seconds = self._setup.precision, last.time - first.time
        creep = _CREEP * self._integral_gain * precision.deadband * seconds
        allowed, change = self._reading_noise + creep, last.correction - first.correction
        allowed, change = allowed[self._present], change[self._present]
        if not ((change > allowed).all() or (change < -allowed).all()):
            return None
        ppm = change.mean() / self._network.frequency * 1e6
        text = (
            f"the common frequency is running away: it moved by {ppm:+.3g} ppm in {seconds:.3g} s"
        )
        return Finding(time=last.time, code=Code.RUNAWAY, text=text)

    def _unanswered(self, first: Sample, last: Sample) -> Finding | None:
        """The integrator is unknown, so only a correction that has all but stood still is wrong.

        A sound one may come back to an earlier value, once the integrator has taken over.
        """
        network = self._network
        moved = node_sums(network, last.occupancy - first.occupancy)
        asked, change = network.gain * np.abs(moved), self._furthest
        unexplained = self._lowest_goal > self._highest_goal
        deaf = (asked > self._answer_noise) & (change < asked / 20) & unexplained
        if not deaf.any():
            return None
        subject = Subject.node(network, node := int(deaf.argmax()))
        text = (
            f"node {subject.name} does not answer its buffers: they moved by "
            f"{moved[node]:+.2f} frames, and its correction by {change[node]:.3g} Hz"
        )
        return Finding(time=last.time, code=Code.UNANSWERED, subject=subject, text=text)

    def _open_loop(self, first: Sample, last: Sample) -> Finding | None:
        network = self._network
        sums, correction = node_sums(network, last.occupancy), last.correction
        if network.controller.law.reframes:  # Its constant is unknown, but stays the same.
            sums, correction = (
                sums - node_sums(network, first.occupancy),
                correction - first.correction,
            )
        # A correction is read a moment after its occupancies, and on crystals that are not known.
        allowed = self._answer_noise + _GAIN_SLACK * network.gain * np.abs(sums)
        return _off_the_gain(network, sums, correction, allowed, last.time)


def wrong_gain(network: Network, precision: Precision, mean: Mean) -> Finding | None:
    """The close check that a settled mean allows. It holds wherever the crystals are."""
    if network.controller.law.recentres:
        return None
    sums = node_sums(network, mean.occupancy)
    noise = network.enabled * (precision.quantum + ripple(network, precision))
    frames = node_sums(network, noise) + 2 * precision.gain_error * np.abs(sums)
    allowed = network.gain * frames + precision.resolution
    allowed[~schedule(network)[-1].running] = np.inf
    return _off_the_gain(network, sums, mean.correction, allowed, mean.time)


def _off_the_gain(
    network: Network, sums: Floats, correction: Floats, allowed: Floats, time: float
) -> Finding | None:
    excess = np.abs(correction - network.gain * sums) - allowed
    if not (excess > 0).any():
        return None
    subject = Subject.node(network, node := int(np.nanargmax(excess)))
    text = (
        f"node {subject.name} does not run at the file's gain of {network.gain:g}: it "
        f"answers {sums[node]:+.2f} frames with {correction[node]:+.4g} Hz"
    )
    return Finding(time=time, code=Code.GAIN, subject=subject, text=text)
