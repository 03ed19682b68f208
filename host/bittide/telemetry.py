"""What a run produces, whether a board, a virtual board or a model ran it.

A run is a `Setup`, then a stream of records that ends with an `Outcome`. Times are seconds since
control started, by the boards' counters or the model's clock, never by the wall clock.
"""

from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property, lru_cache
from inspect import GEN_CLOSED, GEN_CREATED, getgeneratorstate, isgenerator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .counters import Counters, Hardware
from .errors import InputError
from .network import Flags, Floats, Network
from .network.timeline import errors_after
from .theory.dynamics import integral_gain

__all__ = [
    "Calibration",
    "LinkState",
    "LinkStatistics",
    "Notice",
    "Outcome",
    "Precision",
    "Record",
    "Run",
    "Sample",
    "Setup",
    "calibrated",
]


class LinkState(IntEnum):
    """How far a link has come in its start-up."""

    DOWN = 0
    """No frames arrive. The link's last occupancy is held in the controller."""
    TRAINED = 1
    """Frames arrive, but the controller does not follow the link yet."""
    TRACKING = 2
    """The controller follows the link's counters. The buffer's contents are not used."""
    CENTRING = 3
    """Both ends are synchronised, and the centred buffer is watched before it is trusted."""
    RUNNING = 4
    """The logical latency is fixed, and frames are delivered."""


@dataclass(frozen=True, kw_only=True)
class Precision:
    """How far an engine falls short of the ideal, known before the loop closes.

    Attributes:
        quantum: Frames. An occupancy, as the controller and the host see it, is the fluid one
            plus an error that stays within an interval this wide: 1 for a single whole-frame
            sample, less for a time average. An offset is one such reading.
        resolution: Hertz. The oscillator's step.
        sample_period: Seconds between updates of a controller.
        delay: Seconds from the end of a sample to its correction.
        deadband: Frames. The integral term rests while the summed occupancy is within this,
            and a node may reframe while it is this far from settled.
        gain_error: Bound on the relative error of the gain.
        latency_error: Seconds. Bound on the error of each link's latency.
        frequency_error: Hertz. Bound on the error of each node's own frequency.
        offset_error: Frames. Bound on the error of each `initial_offset`, beyond `quantum`.
        event_error: Seconds. Bound on how late an event takes effect.
        wander: Hertz by which each node's own frequency may move during the run.
    """

    quantum: float = 0.0
    resolution: float = 0.0
    sample_period: float = 0.0
    delay: float = 0.0
    deadband: float = 0.0
    gain_error: float = 0.0
    latency_error: float = 0.0
    frequency_error: float = 0.0
    offset_error: float = 0.0
    event_error: float = 0.0
    wander: float = 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration:
    """What the host measured with the loop open. It replaces the file's values in the prediction.

    Attributes:
        ppm: Per node. Only the differences are measured: the mean, or else a reference's
            error, is the file's, or zero.
        latency: Per link, seconds: half the round trip, or the file's value for a one-way link.
        initial_offset: Per link, frames: the file's, which the nodes level the network to. In older
            recordings it was measured.
    """

    ppm: Floats
    ppm_uncertainty: Floats
    latency: Floats
    latency_uncertainty: Floats
    initial_offset: Floats
    initial_offset_uncertainty: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Setup:
    """All that is known before the loop closes.

    A prediction uses nothing else, but for the counts of localticks by which crystals are measured.

    Attributes:
        engine: "boards", "rtl", "frame" or "fluid".
        notes: Sentences for the user, such as that time was compressed.
        attached: The network was already running, so only its steady state can be predicted, from
            the counts of localticks. Times count from the first sample.
        open_ended: An attached run that was given no end, so its reader may stop anywhere. Any
            other is incomplete without its `Outcome`.
        timed_start: Time 0 is when the loop closed. If not, it is some unknown time before, and
            the transient cannot be predicted.
        hardware: Only from gateware, whose samples then have `counters`.
    """

    network: Network
    engine: str
    precision: Precision
    calibration: Calibration | None = None
    notes: tuple[str, ...] = ()
    attached: bool = False
    open_ended: bool = True
    timed_start: bool = True
    hardware: Hardware | None = None

    @property
    def wander(self) -> float:
        """Hertz by which a crystal may leave its calibration. Only real boards' crystals move."""
        apart = self.calibration or (self.attached and len(self.network.boards) > 1)
        real = self.engine == "boards" and self.hardware and apart
        return self.network.drift * 1e-6 * self.network.frequency if real else 0.0

    @property
    def absent(self) -> Flags:
        """Per node, whether its board was missing when the run began."""
        if self.hardware is None:
            return np.zeros(self.network.node_count, dtype=bool)
        return np.isnan(self.hardware.step)


def links_of(network: Network, nodes: Flags) -> Flags:
    """Per link, whether one of these nodes is at an end of it."""
    return nodes[network.source] | nodes[network.destination]


def without(network: Network, nodes: Flags) -> Network:
    """The network with the links of these nodes switched off. It may fall into parts."""
    if not nodes.any():
        return network
    off, controller = links_of(network, nodes), network.controller
    if controller.law.integrates:  # The default is that of the whole network.
        controller = replace(controller, integral_gain=integral_gain(network))
    return replace(
        network,
        disabled=network.disabled | set(np.flatnonzero(off).tolist()),
        initial_offset=network.initial_offset * ~off,
        controller=controller,
    )


def calibrated(setup: Setup) -> Network:
    """The network of the boards that are there, with what was measured with the loop open."""
    network, measured = without(setup.network, setup.absent), setup.calibration
    if measured is None:
        return network
    # A drift is carried out as a change from the file's error, whatever the true one is.
    surprise = measured.ppm - np.nan_to_num(network.ppm)
    events = tuple(
        event if event.ppm is None else replace(event, ppm=event.ppm + float(surprise[event.node]))
        for event in network.events
    )
    return replace(
        network,
        ppm=measured.ppm,
        latency=measured.latency,
        initial_offset=measured.initial_offset,
        events=events,
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample:
    """One reading of the whole network.

    Attributes:
        occupancy: Per link, frames, relative to the offset.
        correction: Per node, hertz.
        state: Per link, a `LinkState`. The models have no buffers, and stop at TRACKING.
        counters: What else the boards had counted.
    """

    time: float
    occupancy: Floats
    correction: Floats
    state: NDArray[np.uint8]
    counters: Counters | None = None


@dataclass(frozen=True, kw_only=True)
class LinkStatistics:
    """What one link's real buffer has seen so far. A later record for a link replaces this one.

    Attributes:
        logical_latency: λ in localticks, or None while the link is not running.
        frames_lost: Localticks, since the link first ran, without the right frame.
        corrupt: How many of those were frames that arrived damaged.
        lowest, highest: The buffer's fill while running, frames. None if it never ran.
        starts: How many times the link has started running, each with a λ of its own.
        last_loss: When the latest run of losses began, seconds.
        frames_checked: How many localticks of this run it was seen to be running for, and so had
            its frames checked. None in a recording that does not say.
        transit: λ less the buffer's fill, if that is known.
        shortfall: For a link that cannot reach its fixed λ, the frames by which that is too small.
            Negative if it is too large.
        pulled: It has moved its offset, to bring the clocks into step for a fixed λ.
    """

    time: float
    link: int
    depth: int
    logical_latency: int | None
    frames_lost: int
    corrupt: int
    overflows: int
    underflows: int
    lowest: int | None
    highest: int | None
    starts: int
    last_loss: float | None
    frames_checked: int | None = None
    transit: int | None = None
    shortfall: int | None = None
    pulled: bool = False


@dataclass(frozen=True, kw_only=True)
class Notice:
    """Something that happened, in words. A `fault` makes the run fail. See also `Finding`."""

    time: float
    text: str
    fault: bool = False


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """The end of a run. The measurement is the mean of the samples from `since` onwards."""

    time: float
    settled: bool
    since: float


Record = Sample | LinkStatistics | Notice | Outcome


class Series(ABC):
    """A run's samples as arrays, with a row for each."""

    setup: Setup

    @property
    def time(self) -> Floats:
        """Per sample, seconds."""
        return self._samples["time"]

    @property
    def occupancy(self) -> Floats:
        """Per sample and link, frames, relative to the offset."""
        return self._samples["occupancy"]

    @property
    def correction(self) -> Floats:
        """Per sample and node, hertz."""
        return self._samples["correction"]

    @property
    def frequency(self) -> Floats:
        """Per sample and node, hertz: its oscillator's own at that time, plus its correction.

        A watch has measured no oscillator, so there it is NaN unless the file gives the `ppm`.
        """
        return self._samples["frequency"]

    @property
    def state(self) -> NDArray[np.uint8]:
        """Per sample and link, a `LinkState`."""
        return self._samples["state"]

    @abstractmethod
    def _all_records(self) -> Iterable[Record]: ...

    @cached_property
    def _samples(self) -> NDArray[Any]:
        network, errors = self.setup.network, own_errors(self.setup)
        links, nodes = (network.link_count,), (network.node_count,)
        columns = [("time", "f8"), ("occupancy", "f8", links), ("correction", "f8", nodes)]
        columns += [("frequency", "f8", nodes), ("state", "u1", links)]

        def row(sample: Sample) -> tuple[Any, ...]:
            frequency = network.frequency * (1 + 1e-6 * errors(sample)) + sample.correction
            return sample.time, sample.occupancy, sample.correction, frequency, sample.state

        rows = (row(each) for each in self._all_records() if isinstance(each, Sample))
        return np.fromiter(rows, np.dtype(columns, align=True))


def own_errors(setup: Setup) -> Callable[[Sample], Floats]:
    """What gives, for a sample, each oscillator's own error in ppm."""
    if setup.attached:
        return lambda sample: setup.network.ppm
    network = calibrated(setup)
    ppm, timeline = np.nan_to_num(network.ppm), network.timeline
    times = [event.at for event in timeline]

    @lru_cache(maxsize=1)
    def after(done: int) -> Callable[[float], Floats]:
        return errors_after(ppm, timeline[:done])

    def errors(sample: Sample) -> Floats:
        done = sample.counters.events if sample.counters else bisect_right(times, sample.time)
        return after(done)(sample.time)

    return errors


@dataclass(frozen=True, eq=False)
class Run(Series):
    """A run in progress. Drawing on `records` drives it; it can be read once.

    Asking for an array instead takes it to its end, and keeps `records` to be read afterwards.
    """

    setup: Setup
    records: Iterator[Record]

    def __post_init__(self) -> None:
        if not isgenerator(self.records):  # Only a generator shows that it has been read.
            object.__setattr__(self, "records", (record for record in self.records))

    def _all_records(self) -> list[Record]:
        if isgenerator(self.records) and getgeneratorstate(self.records) != GEN_CREATED:
            raise InputError(
                "the records of this run have been drawn on, and were not kept.\n"
                "Ask for an array, such as `run.time`, before you compare or read them."
            )
        kept = list(self.records)
        object.__setattr__(self, "records", (record for record in kept))
        return kept


def refuse_spent(records: Iterable[Record]) -> None:
    """Raises InputError for a run's records, or a recording's, that were read to their end."""
    if isgenerator(records) and getgeneratorstate(records) == GEN_CLOSED:
        raise InputError(
            "the records of this run were used up: they can be read only once.\n"
            "Keep them with `list(run.records)`, or record the run and read the recording."
        )
