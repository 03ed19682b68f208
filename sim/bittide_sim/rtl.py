"""The `rtl` engine: virtual boards with the host attached, on a faster time scale where needed.

Occupancies depend on time only through products: gain × time, frequency difference × time, and
each of those × latency. So a network whose gain and frequency differences are all a times larger,
and whose latencies are a times shorter, goes through the same occupancies a times sooner, whatever
its nominal frequency.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from bittide.comparison.checks import with_findings
from bittide.errors import InputError
from bittide.latencies.plan import SLOWEST_CLOCK, logical_latencies, plan_latencies
from bittide.monitor.session import start
from bittide.network import Network
from bittide.network.layout import Layout
from bittide.settings import ppm_span
from bittide.telemetry import LinkStatistics, Outcome, Record, Run, Sample, Setup
from bittide.theory.dynamics import gain_limit, time_constant
from bittide_hdl import Application
from bittide_hdl.fixed.design import fit_design
from bittide_hdl.timing import minimum_clock, sampling
from bittide_platforms.clocking import plan_clocks

from .surroundings import Peripherals
from .virtual import Bench
from .virtual.stepped import in_step

__all__ = ["run_rtl"]

_FREQUENCY = 10e6
"""Where a single board simulates the most frames a second."""
_PATIENCE = 8e8
"""Work that is simulated as it stands, in cycles times links and nodes: about a minute."""
_AIM = 2e8
_TIME_CONSTANTS = 16
_CRYSTAL_PPM = 3000
"""A serial port and a cable both still work with crystals this far off."""
_GAIN_MARGIN = 20


@dataclass(frozen=True)
class TimeScale:
    """Runs `original` `speed` times faster, at a nominal `frequency`."""

    original: Network
    frequency: float
    speed: float

    @property
    def ppm_factor(self) -> float:
        return self.speed * self.original.frequency / self.frequency

    @cached_property
    def network(self) -> Network:
        network, speed, factor = self.original, self.speed, self.ppm_factor
        controller = network.controller
        if controller.integral_gain is not None:
            controller = replace(controller, integral_gain=controller.integral_gain * speed**2)
        if controller.sample_period is not None:
            ticks = max(1, round(controller.sample_period / factor))
            controller = replace(controller, sample_period=ticks)
        if network.has_fixed_latencies:
            stated = dict(enumerate(logical_latencies(network).tolist()))
            network = replace(network, stated_latencies=stated)
        return replace(
            network,
            drift=network.drift * factor,
            wait=network.wait / speed,
            frequency=self.frequency,
            gain=network.gain * speed,
            ppm=network.ppm * factor,
            latency=network.latency / speed,
            controller=controller,
            events=tuple(
                replace(
                    event,
                    at=event.at / speed,
                    over=event.over / speed,
                    ppm=event.ppm and event.ppm * factor,
                )
                for event in network.events
            ),
        )

    def setup(self, setup: Setup) -> Setup:
        """The setup of a run of `network`, in the original's terms."""
        speed, factor, old, calibration = (
            self.speed,
            self.ppm_factor,
            setup.precision,
            setup.calibration,
        )
        times = ("sample_period", "delay", "latency_error", "event_error")
        precision = replace(
            old,
            resolution=old.resolution / speed,
            frequency_error=old.frequency_error / speed,
            **{name: getattr(old, name) * speed for name in times},
        )
        if calibration:
            calibration = replace(
                calibration,
                ppm=calibration.ppm / factor,
                ppm_uncertainty=calibration.ppm_uncertainty / factor,
                latency=calibration.latency * speed,
                latency_uncertainty=calibration.latency_uncertainty * speed,
            )
        return replace(
            setup,
            network=self.original,
            precision=precision,
            calibration=calibration,
            hardware=setup.hardware and setup.hardware.slowed(speed),
        )

    def record(self, record: Record) -> Record:
        record = replace(record, time=record.time * self.speed)
        if isinstance(record, Sample):
            counters = record.counters and record.counters.slowed(self.speed)
            return replace(record, correction=record.correction / self.speed, counters=counters)
        if isinstance(record, Outcome):
            return replace(record, since=record.since * self.speed)
        if isinstance(record, LinkStatistics) and record.last_loss is not None:
            return replace(record, last_loss=record.last_loss * self.speed)
        return record

    @property
    def notes(self) -> tuple[str, ...]:
        if (self.frequency, self.speed) == (self.original.frequency, 1):
            return ()
        return (
            f"Time was compressed: the gateware ran at {self.frequency / 1e6:g} MHz with every "
            f"ppm multiplied by {self.ppm_factor:.4g}, which leaves the occupancies as they are. "
            "Times and frequencies are given as in the file"
            + ("." if self.original.has_fixed_latencies else "; λ is that of the compressed run."),
        )


def choose_scale(
    network: Network, duration: float | None = None, *, same_clocks: bool = False
) -> TimeScale:
    """The network as it is if that can be built and is quick, or else as fast as is safe.

    User logic counts on its cycles and its localticks, and so needs the `same_clocks`.
    """
    layout = Layout(network)
    boards = range(len(network.boards))
    last_event = max((event.at for event in network.timeline), default=0.0)
    transients = network.controller.law.transients
    seconds = duration or last_event + transients * _TIME_CONSTANTS * time_constant(network)
    size = network.link_count + 2 * network.node_count + 4 * len(boards)

    def work(scale: TimeScale) -> float:
        clock = max(minimum_clock(Layout(scale.network), board) for board in boards)
        return seconds / scale.speed * clock * size

    low, high = ppm_span(network)
    error = max(-low, high, 1e-9) * network.controller.law.swing
    movable = not (same_clocks or layout.cables or network.oscillator.traits.true_clock)
    as_it_is = TimeScale(network, network.frequency, 1)
    buildable = True
    try:
        for board in boards:
            sampling(network, plan_clocks(layout, board).clocks.system_hz)
        if work(as_it_is) <= _PATIENCE:
            return as_it_is
    except InputError:
        if not movable:
            raise
        buildable = False

    frequency = _FREQUENCY if movable else network.frequency
    # At this speed the gateware counts the same frames as the file's network, at another rate.
    plain = TimeScale(network, frequency, frequency / network.frequency)
    reach = min(network.oscillator.traits.usable_ppm, _CRYSTAL_PPM if layout.cables else math.inf)
    default_sampling = replace(plain.network, controller=type(network.controller)())
    delay = sampling(default_sampling, minimum_clock(Layout(default_sampling), 0)).loop_delay
    delay += network.oscillator.traits.update_seconds
    headroom = gain_limit(replace(default_sampling, latency=0 * network.latency), delay)
    safe = min(reach / error, headroom / _GAIN_MARGIN / plain.network.gain)
    factor = min(max(work(plain) / _AIM, 1.0), safe)
    # Two digits keep the compiled boards in the cache when the file changes a little.
    factor = float(np.format_float_positional(factor, 2, fractional=False, trim="-"))
    scaled = TimeScale(network, frequency, plain.speed * factor)
    if buildable and (work(as_it_is) <= work(scaled) or not _keeps_latencies(scaled.network)):
        return as_it_is
    return scaled


def _keeps_latencies(network: Network) -> bool:
    """A faster frame rate needs longer fixed latencies, and a shorter link a deeper buffer."""
    if not network.has_fixed_latencies:
        return True
    try:
        plan = plan_latencies(network)
        for link in range(network.link_count):
            fit_design(network, plan, link, clock=max(SLOWEST_CLOCK, network.frequency), unseen=0)
    except InputError:
        return False
    return True


@contextmanager
def run_rtl(
    network: Network,
    *,
    duration: float | None = None,
    application: Application | None = None,
    peripherals: Peripherals | None = None,
    waves: Path | str | None = None,
    waves_start: float | None = None,
    waves_length: float | None = None,
    progress: Callable[[str], None] = lambda text: None,
) -> Iterator[Run]:
    """Runs the network's gateware until it has settled, or for `duration` seconds of its time.

    The boards run only while the host waits for them, so one network gives the same records every
    time. `waves` is a file for `Bench.trace`, whose times count from when they are switched on.
    """
    if waves or not network.controller.law.linear:  # Each has times of its own.
        scale = TimeScale(network, network.frequency, 1)
    else:
        scale = choose_scale(
            network, duration, same_clocks=bool(application or network.precise_time)
        )
    scaled, duration = scale.network, duration and duration / scale.speed
    bench = Bench(
        scaled,
        application=application,
        peripherals=peripherals,
        waves=bool(waves),
        progress=progress,
    )
    with (
        bench.trace(waves, start=waves_start, length=waves_length) if waves else nullcontext(),
        in_step(bench) as ports,
        start(scaled, ports, duration=duration, progress=progress, force=True, engine="rtl") as run,
    ):
        setup = replace(scale.setup(run.setup), notes=scale.notes)
        yield with_findings(Run(setup, map(scale.record, run.records)))
