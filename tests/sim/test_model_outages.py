"""After any history of outages, the models are where a fresh start would be."""

from dataclasses import replace

import numpy as np
import pytest

from bittide.network import Controller, Event
from bittide.theory import levelling
from bittide.theory.dynamics import time_constant
from bittide.theory.schedule import schedule
from bittide_sim import model
from bittide_sim.fluid import run_fluid
from bittide_sim.frame import run_frames
from helpers import KINDS, judge
from theory_reference import both_ways, exact, network_of, ring

SHAPES = {
    "line": both_ways([(0, 1), (1, 2)]),
    "ring": both_ways(ring(4)),
    "one-way ring": ring(3),
}


def with_outages(shape, kind, count, seed=0):
    """Boots, reloads and cuts. Crystals warm, and a few begin before the last is levelled.

    The links take no time. Whole-frame readings of a cable that does can both round down, which
    moves the common frequency by half a frame's worth and more, in a fresh start too.
    """
    random = np.random.default_rng(seed)
    controller = Controller(kind, sample_period=500)
    network = network_of(SHAPES[shape], latency=0, controller=controller, drift=100)
    pace, time, events = time_constant(network), 0.0, []
    for _ in range(count):
        time += pace * (35 if random.random() < 0.05 else 150)
        back, link = time + 80 * pace, random.integers(network.link_count)
        ends = network.source[link], network.destination[link]
        node, outage = int(ends[0]), random.choice(["boot", "reload", "cut"])
        ppm = network.ppm[node] + random.uniform(0, network.drift)
        if outage != "reload":
            events.append(Event(time, "drift", node=node, ppm=ppm))
        if outage == "cut":
            cable = np.flatnonzero(
                np.isin(network.source, ends) & np.isin(network.destination, ends)
            )
            events += [Event(time, "cut", links=cable), Event(back, "restore", links=cable)]
        else:
            back = back if outage == "boot" else time + pace / 10
            events += [Event(time, "stop", node=node), Event(back, "start", node=node)]
        time = back
    return replace(network, events=tuple(events))


def settled(engine, network):
    """Long enough for the mean of whole-frame readings to be good to a small part of a frame."""
    duration = schedule(network)[-1].time + 40 * time_constant(network)
    return judge(engine(network, duration=duration))


def fresh_corrections(engine, network):
    """A held correction keeps the rounding of its own start, so there the reference is exact."""
    ppm = network.ppm.copy()
    for event in network.events:
        if event.action == "drift":
            ppm[event.node] = event.ppm
    fresh = replace(network, ppm=ppm, events=())
    if network.controller.law.recentres:
        return exact(fresh)[0] - network.frequency * (1 + 1e-6 * ppm)
    return settled(engine, fresh).correction


def against_a_fresh_start(network):
    """For each model, its run, and the frames' worth by which a correction is furthest off."""
    runs = {engine: settled(engine, network) for engine in (run_fluid, run_frames)}
    for engine, run in runs.items():
        yield run, np.abs(run.correction - fresh_corrections(engine, network)).max() / network.gain


@pytest.fixture(autouse=True)
def few_samples_between_events(monkeypatch):
    monkeypatch.setattr(model, "SAMPLES_PER_TIME_CONSTANT", 0.1)
    monkeypatch.setattr(model, "GROWTH", 10)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("count", [6, pytest.param(1000, marks=pytest.mark.soak)])
def test_outages_leave_no_trace(count, shape, kind):
    for run, frames in against_a_fresh_start(with_outages(shape, kind, count)):
        print(f"{shape}, {kind}, {run.setup.engine}: {frames:.2g} frames off")
        assert run.agrees, run.verdict
        assert frames < 0.5


@pytest.mark.parametrize("kind", KINDS)
def test_without_levelling_one_boot_does(monkeypatch, kind):
    def frames_off():
        network = with_outages("line", kind, 0)
        warm = Event(1, "drift", node=1, ppm=network.ppm[1] + network.drift)
        events = Event(1, "stop", node=1), warm, Event(2, "start", node=1)
        return [frames for _, frames in against_a_fresh_start(replace(network, events=events))]

    assert max(frames_off()) < 0.5
    monkeypatch.setattr(levelling.Leveller, "residuals", lambda _, __, excess, *q: 0 * excess)
    monkeypatch.setattr(levelling, "shifts_held", lambda network: False)
    assert min(frames_off()) > 2
