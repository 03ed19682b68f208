"""Separate boards with fixed latencies and no host: a link runs at its stated λ, or not at all."""

import random
from functools import cache

import numpy as np
import pytest

from bittide.latencies import logical_latencies
from bittide.network import Event
from bittide.telemetry import LinkState
from bittide_sim.virtual import Bench
from mishaps import play, power_up, story
from stamped_words import Stamper, tally
from virtual_boards import (
    devices,
    link_statistics,
    reboot,
    run_until_settled,
    separate,
    stepped_ports,
)

FIXED = 'logical_latency = "fixed"\nwidth = 8'
ONE_WAY = "".join(
    f'[[link]]\nfrom = "n{a}"\nto = "n{b}"\ndirected = true\n' for a, b in ("12", "23", "30")
)
SHAPES = {
    "line": ([(0, 1), (1, 2), (2, 3)], ""),
    "ring": ([(0, 1), (1, 2), (2, 3), (3, 0)], ""),
    "one-way": ([(0, 1)], ONE_WAY),
}


@cache
def compiled(shape):
    """Elaborating takes longer than a run, and switching the boards off forgets everything."""
    pairs, tail = SHAPES[shape]
    network = separate([900, -500, -1000, 400], pairs, gain=300, head=FIXED, tail=tail)
    return Bench(network, application=Stamper)


def restarted(shape):
    bench = compiled(shape)
    bench.apply(Event(0, "restore", links=tuple(range(bench.network.link_count))))
    reboot(bench)
    run_until_settled(bench, 0.15)
    return bench


def checked(bench, monkeypatch):
    """Each link's statistics, once all have their λ and no node has been given a wrong word."""
    statistics = link_statistics(devices(bench, monkeypatch), bench)
    found = [statistics[link].logical_latency for link in sorted(statistics)]
    assert found == logical_latencies(bench.network).tolist()
    for port in stepped_ports(bench, monkeypatch):
        words = tally(port)
        assert words.wrong == 0 < words.right
    return statistics


def undisturbed(statistics, links):
    return all((statistics[link].frames_lost, statistics[link].starts) == (0, 1) for link in links)


@pytest.mark.parametrize(
    ("shape", "seed"),
    [
        pytest.param(shape, seed, marks=[pytest.mark.soak] * (seed > 0 or shape == "ring"))
        for shape in SHAPES
        for seed in range(35)
    ],
)
@pytest.mark.slow
def test_every_link_has_its_latency_after_any_start_and_any_fault(shape, seed, monkeypatch):
    chance, bench = random.Random(f"{shape} {seed}"), compiled(shape)
    every = set(range(bench.network.link_count))
    power_up(bench, chance, 3000)
    run_until_settled(bench, 0.15)
    assert undisturbed(checked(bench, monkeypatch), every)

    events, broken = story(bench, chance)
    play(bench, events)
    run_until_settled(bench, 0.2)
    bench.run(3e-3)
    assert undisturbed(checked(bench, monkeypatch), every - broken)


def drift_apart(bench, cable, side, frames):
    """Pulls a cable, and puts it back when the nodes on one side have gained so many frames."""
    bench.apply(Event(0, "cut", links=cable))
    bench.run(1e-4)
    for extra, seconds in (np.sign(frames) * 3000, abs(frames) / 3000), (0, 0):
        for node in side:
            bench.apply(Event(0, "drift", node=node, ppm=bench.network.ppm[node] + extra))
        bench.run(seconds)
    bench.apply(Event(0, "restore", links=cable))


@pytest.mark.soak
def test_two_parts_that_drifted_apart_are_steered_back_while_their_links_run(monkeypatch):
    bench = restarted("line")
    drift_apart(bench, (2, 3), (2, 3), 25)
    bench.run(0.05)
    assert "settled" not in bench.lit(1) & bench.lit(2), "it takes a dwell for each frame"
    run_until_settled(bench, 0.4)
    assert undisturbed(checked(bench, monkeypatch), (0, 1, 4, 5))


@pytest.mark.soak
@pytest.mark.parametrize(("cable", "node"), [((0, 1), 0), ((4, 5), 3)])
def test_a_node_that_drifted_alone_jumps_back_at_once(monkeypatch, cable, node):
    bench = restarted("line")
    drift_apart(bench, cable, (node,), -100)
    run_until_settled(bench, 0.06)
    assert undisturbed(checked(bench, monkeypatch), set(range(6)) - set(cable))


@pytest.mark.soak
def test_a_cable_that_is_too_long_stops_no_other_link(monkeypatch):
    bench = restarted("line")
    stated = bench.latency
    monkeypatch.setattr(bench, "latency", stated + 10e-6)
    for action in "cut", "restore":
        bench.apply(Event(0, action, links=(2, 3)))
        bench.run(1e-4)
    bench.run(0.12)
    boards = devices(bench, monkeypatch)
    states = {link: each.state for board in boards for link, each in board.read().links.items()}
    assert states[2] == states[3] == LinkState.CENTRING
    assert undisturbed(link_statistics(boards, bench), (0, 1, 4, 5))
    bench.latency = stated
    for action in "cut", "restore":
        bench.apply(Event(0, action, links=(2, 3)))
        bench.run(1e-4)
    run_until_settled(bench, 0.1)
    assert undisturbed(checked(bench, monkeypatch), (0, 1, 4, 5))


@pytest.mark.soak
def test_a_node_that_was_only_deaf_does_not_stop_the_link_that_it_sends(monkeypatch):
    """The crystals move by the stated drift, so the replugged link no longer has its reserve."""
    network = separate([0, 0], [(0, 1)], gain=300, head=f"{FIXED}\ndrift = 1500")
    bench = Bench(network, application=Stamper)
    run_until_settled(bench, 0.05)
    for node, ppm in enumerate((-1500, 1500)):
        bench.apply(Event(0, "drift", node=node, ppm=ppm))
    bench.run(0.01)
    assert undisturbed(checked(bench, monkeypatch), (0, 1))
    for action in "cut", "restore":
        bench.apply(Event(0, action, links=(0,)))
        bench.run(1e-4)
    run_until_settled(bench, 0.1)
    assert undisturbed(checked(bench, monkeypatch), (1,))
