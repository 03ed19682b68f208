"""The frequency half of Theorem 4: each node's own error plus its correction is the common one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..findings import Code, Finding, Subject
from ..network import Flags, Floats, Indices, Network
from ..telemetry import Precision
from ..theory.dynamics import integral_gain
from ..theory.events import Epoch, frequencies_if_held
from ..theory.schedule import forecast, remembered, schedule, with_known_ppm
from ..tolerance import INTEGRATION_ERROR, Bounds, integrating_time, within


@dataclass(frozen=True, eq=False, kw_only=True)
class Frequencies:
    """Per node, ppm from nominal. NaN where a node is stopped.

    Attributes:
        predicted: For the time of the measurement.
        ramp: The ppm a second at which the prediction then moves.
        individual: The tolerance without the errors that move a whole part alike. It is what
            a node may add to its difference from another.
        parts: The sets of nodes that share one frequency.
    """

    predicted: Floats
    measured: Floats
    tolerance: Floats
    ramp: Floats
    individual: Floats
    parts: Sequence[Indices]

    @property
    def judged(self) -> Flags:
        return ~np.isnan(self.predicted)

    @property
    def within(self) -> Flags:
        return within(self.measured, self.predicted, self.tolerance)

    @property
    def failed(self) -> Flags:
        """Those outside their tolerance or, with none, the pairs that are too far apart."""
        failed = self._outside
        if not failed.any():
            failed[[node for pair in self._apart() for node in pair]] = True
        return failed

    @property
    def _outside(self) -> Flags:
        return self.judged & ~self.within

    def _apart(self) -> Iterator[tuple[int, int]]:
        """In each part whose nodes cannot all have one frequency, a faster and a slower one."""
        error = self.measured - np.nan_to_num(self.predicted)
        least, most = error - self.individual, error + self.individual
        for part in self.parts:
            faster, slower = int(part[least[part].argmax()]), int(part[most[part].argmin()])
            if least[faster] > most[slower]:
                yield faster, slower

    def findings(self, network: Network, time: float) -> Iterator[Finding]:
        """One, about the node that is furthest off."""
        if self._outside.any():
            excess = np.abs(self.measured - self.predicted) - self.tolerance
            node = int(np.where(self._outside, excess, -np.inf).argmax())
            text = (
                f" of {np.count_nonzero(self._outside)} of {np.count_nonzero(self.judged)} nodes: "
                f"{network.names[node]} measures {self.measured[node]:+.3f} ppm, not "
                f"{self.predicted[node]:+.3f} ± {self.tolerance[node]:.2g}"
            )
        elif pair := next(self._apart(), None):
            node, slower = pair
            text = (
                f": {network.names[node]} measures "
                f"{self.measured[node] - self.measured[slower]:.3f} ppm more than "
                f"{network.names[slower]}, not 0 ± {self.individual[[node, slower]].sum():.2g}"
            )
        else:
            return
        text, subject = f"disagrees on the frequency{text}", Subject.node(network, node)
        yield Finding(time=time, code=Code.FREQUENCY, subject=subject, text=text)


def judge_frequencies(
    network: Network,
    precision: Precision,
    bounds: Bounds,
    correction: Floats,
    *,
    time: float,
    window: float,
) -> Frequencies:
    """`correction` is a mean over `window` seconds, of samples whose mean time is `time`."""
    epochs = forecast(network)
    epoch, to_ppm = epochs[-1], 1e6 / network.frequency
    predicted, ramp = epoch.ppm, np.zeros(network.node_count)

    # A gain error moves the common frequency, and also what a reported correction is worth.
    corrections = np.nan_to_num([each.ppm - each.network.ppm for each in epochs]) / to_ppm
    misread = 2 * precision.gain_error * np.abs(corrections).max()
    hertz, individual = bounds.frequency + misread, bounds.individual + misread
    if network.controller.law.integrates:
        since = remembered(schedule(network))[0].time
        epochs = epochs[sum(each.start <= since for each in epochs) - 1 :]
        hertz = hertz + _integrated_errors(network, epochs, bounds, time)
        if precision.deadband:
            hertz += _ramp_until_held(network, precision, epochs)
            if network.events:
                predicted = frequencies_if_held(with_known_ppm(network))
        else:
            predicted, ramp = _ramped(epoch, time)
            late = 2 * (precision.sample_period + precision.delay) + network.latency.max(initial=0)
            # A mean over a ramp that flattens is not quite its value at the mean time.
            bend = window * np.minimum(epoch.ramp_decay * window / 4, 1)
            behind = sum(np.abs(each.ramp).max() for each in epochs) * late
            hertz += behind + np.abs(epoch.ramp) * bend
            individual += behind

    stopped = ~schedule(network)[-1].running
    return Frequencies(
        predicted=predicted,
        measured=np.where(stopped, np.nan, epoch.network.ppm + correction * to_ppm),
        tolerance=np.where(np.isnan(predicted), np.nan, hertz * to_ppm),
        ramp=ramp,
        individual=individual * to_ppm,
        parts=epoch.parts,
    )


def occupancy_at(epoch: Epoch, precision: Precision, time: float) -> Floats:
    """The predicted occupancies, which in the models follow a ramp as it fills the wires."""
    if precision.deadband:
        return epoch.occupancy
    return epoch.occupancy + epoch.creep * _ramp_seconds(epoch, time)[epoch.network.destination]


def _ramp_seconds(epoch: Epoch, time: float) -> Floats:
    """Per node, the seconds at the epoch's own slope that take a fading ramp as far as `time`."""
    elapsed = np.where(epoch.ramp == 0, 0, time - epoch.ramp_time)
    faded = epoch.ramp_decay * elapsed
    return elapsed * np.divide(-np.expm1(-faded), faded, out=np.ones_like(faded), where=faded != 0)


def _ramped(epoch: Epoch, time: float) -> tuple[Floats, Floats]:
    """Where a textbook integrator has taken the frequency by `time`, and its slope, in ppm."""
    ramp, seconds = epoch.ramp * 1e6 / epoch.network.frequency, _ramp_seconds(epoch, time)
    return epoch.ppm + ramp * seconds, ramp * (1 - epoch.ramp_decay * seconds)


def _integrated_errors(
    network: Network, epochs: Sequence[Epoch], bounds: Bounds, time: float
) -> Floats:
    """Hertz: what the integrators make of errors, and what the prediction leaves out."""
    steps = remembered(schedule(network))
    integral = integral_gain(steps[0].network)
    hertz = bounds.drift * np.clip(time - steps[-1].time, 0, bounds.drift_time)

    # While phases move apart, the wires hold more or fewer frames than the prediction counts.
    spread = np.ptp([step.network.ppm for step in steps]) * 1e-6 * network.frequency
    occupancies = np.nan_to_num([network.initial_offset, *(each.occupancy for each in epochs)])
    phases = np.abs(np.diff(occupancies, axis=0)).sum()
    phases += network.link_count * sum(each.levelling for each in epochs)
    phases += spread * sum(step.time_constant for step in steps[1:])
    hertz += integral * bounds.lag.max() * phases
    # An integrator counts its node's own ticks, and a state at an event is found numerically.
    return hertz + spread * (spread / network.frequency + INTEGRATION_ERROR * (len(steps) - 1))


def _ramp_until_held(network: Network, precision: Precision, epochs: Sequence[Epoch]) -> float:
    """Hertz: gateware follows each epoch's ramp for no time, or until it has synchronised."""
    first = schedule(network)[0].time_constant
    return sum(
        float(np.abs(epoch.ramp).max())
        * integrating_time(epoch.network, precision, max(first, epoch.time_constant))
        for epoch in epochs
    )
