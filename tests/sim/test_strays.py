"""Crystals that stray and come back, in runs that end well."""

from dataclasses import replace
from functools import partial

import pytest

from bittide.network import Controller, Event
from bittide.telemetry import LinkState
from bittide_sim.virtual import Bench
from helpers import faults
from virtual_boards import HeldBack, interrupted, meddled_with, monitored, slow_pair, stepped_ports

NETWORK = slow_pair()
CABLE = (0, 1)


@pytest.mark.parametrize("events", [(), (Event(0.13, "drift", node=0, ppm=610),)])
def test_a_crystal_that_hops_and_returns_is_not_forgotten(bench, monkeypatch, events):
    def hop(sample):
        bench.apply(Event(0, "drift", node=1, ppm=-600 + 900 * (0.09 < sample.time < 0.11)))

    result = meddled_with(replace(NETWORK, events=events), bench, monkeypatch, hop, duration=0.2)
    assert result.settled and result.within.all()
    assert "moved" in faults(result)


@pytest.mark.soak
@pytest.mark.parametrize("events", [(), (Event(0.22, "drift", node=0, ppm=610),)])
def test_a_long_run_does_not_excuse_a_late_start(bench, monkeypatch, events):
    def hop(sample):
        swing = (-1) ** int(sample.time / 0.008) * 1000 * (sample.time < 0.22)
        bench.apply(Event(0, "drift", node=1, ppm=-600 + swing))

    result = meddled_with(replace(NETWORK, events=events), bench, monkeypatch, hop, duration=0.32)
    assert result.settled and result.within.all() and not result.troubles
    assert "settled_late" in faults(result)


def hopping(bench, monkeypatch, network, hops, **options):
    """A run in which node 1's crystal takes these ppm at these times after the loop has closed."""
    events = [Event(at, "drift", node=1, ppm=ppm) for at, ppm in hops.items()]
    result = interrupted(network, bench, monkeypatch, events, **options)
    assert result.settled and result.within.all() and not result.frames_lost
    return result


def test_a_crystal_that_strays_until_the_transient_should_be_over_is_named(bench, monkeypatch):
    """The transient's time counts from when the nodes have levelled."""
    hops = {0.008 * step: -600 + 900 * (step % 2) for step in range(1, 17)}
    result = hopping(bench, monkeypatch, NETWORK, hops, duration=0.2)
    assert "strayed" in faults(result)


@pytest.mark.soak
def test_few_readings_do_not_excuse_a_crystal_that_keeps_hopping(bench, monkeypatch):
    hops = {0.0161 * step - 0.008: -600 + 900 * (step % 2) for step in range(1, 25)}
    held_back = partial(HeldBack, bench=bench)
    result = hopping(bench, monkeypatch, NETWORK, hops, wrap=held_back, duration=0.5)
    assert "strayed" in faults(result)


@pytest.mark.soak
@pytest.mark.parametrize(
    "events", [(), (Event(0.2, "drift", node=0, ppm=1000),)], ids=["alone", "before an event"]
)
def test_a_crystal_that_strays_between_two_readings_is_named(monkeypatch, events):
    network = replace(slow_pair(gain=400, head="depth = 64"), events=events)
    bench, hops = Bench(network), {0.082: -8600, 0.085: 7400, 0.088: -600}
    held_back = partial(HeldBack, bench=bench)
    duration = 0.4 if events else 0.13
    result = hopping(bench, monkeypatch, network, hops, wrap=held_back, duration=duration)
    assert "swung" in faults(result)


@pytest.mark.parametrize(
    "changes",
    [
        pytest.param(
            {"events": (Event(0, "stop", node=1), Event(0.005, "start", node=1))},
            marks=pytest.mark.soak,
        ),
        {"events": (Event(0, "cut", CABLE), Event(0.005, "restore", CABLE))},
        {"logical_latency": 40},
    ],
    ids=["start", "restore", "fixed latencies"],
)
def test_a_stray_just_after_the_network_has_settled_is_named(monkeypatch, changes):
    network = replace(slow_pair(gain=400, head="depth = 64"), **changes)
    bench = Bench(network)

    def stray_unseen(sample):
        settled = (sample.state == LinkState.RUNNING).all() and sample.time > 0.07 * late
        while hops and settled:
            ppm, seconds = hops.pop(0)
            bench.apply(Event(0, "drift", node=1, ppm=ppm))
            bench.run(seconds)

    late = bool(network.events)
    hops = [(-8600, 0.003), (7400, 0.003), (-600, 0.012)]
    result = meddled_with(network, bench, monkeypatch, stray_unseen, duration=0.11)
    assert not (hops or result.frames_lost)
    assert "swung" in faults(result)


@pytest.mark.soak
def test_a_long_run_under_pi_is_judged_as_closely_as_a_short_one(monkeypatch):
    network = slow_pair(gain=400, head="depth = 64")
    offsets, latency = network.initial_offset + 1, network.latency + 20e-6
    network = replace(network, controller=Controller("pi"), initial_offset=offsets, latency=latency)
    result = hopping(Bench(network), monkeypatch, network, {0.9: -8600, 0.91: -600}, duration=1.0)
    assert "moved" in faults(result)


@pytest.mark.soak
def test_events_that_a_slow_port_makes_late_may_swing_the_buffers(monkeypatch):
    drifts = (
        Event(0.1, "drift", node=node, ppm=2000 + ppm) for node, ppm in enumerate((600, -600))
    )
    network = replace(slow_pair(head="depth = 64"), events=tuple(drifts))
    bench = Bench(network)
    result = monitored(network, stepped_ports(bench, monkeypatch, partial(HeldBack, bench=bench)))
    assert result.agrees
    assert all(each.highest - each.lowest >= 4 for each in result.statistics.values())


def test_a_buffer_may_swing_as_far_as_an_event_moves_it(monkeypatch):
    events = Event(0.06, "drift", node=0, ppm=5000), Event(0.09, "drift", node=0, ppm=600)
    network = replace(slow_pair(head="depth = 64"), events=events)
    result = monitored(network, stepped_ports(Bench(network), monkeypatch))
    assert result.agrees
    assert all(each.highest - each.lowest >= 9 for each in result.statistics.values())


def test_a_steady_state_before_an_event_is_judged(bench, monkeypatch):
    def hop(sample):
        bench.apply(Event(0, "drift", node=1, ppm=-600 + 1500 * (sample.time < 0.1)))

    network = replace(NETWORK, events=(Event(0.09, "drift", node=0, ppm=610),))
    result = meddled_with(network, bench, monkeypatch, hop, duration=0.18)
    assert result.settled and result.within.all()
    assert "strayed" in faults(result)


@pytest.mark.soak
def test_a_moment_of_stillness_before_the_links_run_excuses_nothing(monkeypatch):
    def hop(sample):
        swing = (-1) ** int(sample.time / 0.008) * 1500 * (0.03 < sample.time < 0.22)
        bench.apply(Event(0, "drift", node=1, ppm=-600 + swing))

    events = (Event(0.22, "drift", node=0, ppm=610),)
    network = replace(NETWORK, logical_latency="fixed", events=events)
    bench = Bench(network)
    result = meddled_with(network, bench, monkeypatch, hop)
    assert "settled_late" in faults(result)
