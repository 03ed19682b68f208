"""Runs with readings that a test chooses, for the code that stores and shows them."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from bittide.comparison import expected
from bittide.netfile import load_network
from bittide.recording import load_recording, record
from bittide.telemetry import (
    Calibration,
    LinkState,
    LinkStatistics,
    Outcome,
    Precision,
    Run,
    Sample,
    Setup,
)

AWKWARD_NAMES = ("<script>alert(1)</script>", r"$\frac{a$ & {{1}}", "[/b]:smile:\x1b[2J\n", "=東京")


def example(name="square", **changes):
    return replace(load_network(Path(__file__).parents[1] / f"examples/{name}.toml"), **changes)


def setup_of(network, engine="frame", **changes):
    """A model's by default, since an engine with buffers also owes statistics for each link."""
    return Setup(network=network, engine=engine, precision=Precision(quantum=0.03), **changes)


def calibration_of(network):
    return Calibration(
        ppm=network.ppm,
        ppm_uncertainty=np.full(network.node_count, 0.031),
        latency=network.latency,
        latency_uncertainty=np.full(network.link_count, 2.5e-8),
        initial_offset=network.initial_offset,
        initial_offset_uncertainty=np.full(network.link_count, 0.12),
    )


def sample(setup, time, occupancy=0.0, correction=0.0, state=LinkState.RUNNING):
    links, nodes = setup.network.link_count, setup.network.node_count
    return Sample(
        time=time,
        occupancy=np.zeros(links) + occupancy,
        correction=np.zeros(nodes) + correction,
        state=np.zeros(links, np.uint8) + np.uint8(state),
    )


def statistics(link, **changes):
    healthy = LinkStatistics(
        time=1.0,
        link=link,
        depth=32,
        logical_latency=20 + link,
        frames_lost=0,
        corrupt=0,
        overflows=0,
        underflows=0,
        lowest=14,
        highest=18,
        starts=1,
        last_loss=None,
    )
    return replace(healthy, **changes)


def settling(setup, *, error=0.0, extra=()):
    """The records of a second in which each link comes to `error` from its prediction."""
    network, epoch = setup.network, expected(setup)[-1]
    correction = (epoch.ppm - epoch.network.ppm) * network.frequency / 1e6
    times = np.linspace(0, 1, 21)
    samples = [
        sample(setup, time, (epoch.occupancy + error) * share, correction * share)
        for time, share in zip(times, -np.expm1(-25 * times), strict=True)
    ]
    return [*samples, *extra, Outcome(time=1.0, settled=True, since=0.8)]


def recorded(path, setup, records):
    for _ in record(Run(setup, iter(records)), path).records:
        pass
    return load_recording(path)
