"""Boards with no host, through random power-ups, cuts and reboots; and a long run without loss."""

import random

import numpy as np
import pytest

from bittide.network import Event
from bittide.registers import signed
from bittide_sim.virtual import Bench
from helpers import example
from mishaps import play, power_up, story
from virtual_boards import devices, link_statistics, reboot, ring_of_four, run_until_settled

QUICK_SEEDS = 4


@pytest.fixture(scope="module")
def ring():
    """Elaborating takes longer than a run, and switching the boards off forgets everything."""
    return Bench(ring_of_four())


@pytest.mark.parametrize(
    "seed",
    [pytest.param(seed, marks=[pytest.mark.soak] * (seed >= QUICK_SEEDS)) for seed in range(104)],
)
def test_every_network_runs_and_no_surviving_link_notices_a_fault(seed, ring, monkeypatch):
    chance, bench = random.Random(seed), ring
    power_up(bench, chance, 3000)
    run_until_settled(bench, 0.05)
    before = link_statistics(devices(bench, monkeypatch), bench)
    assert all((each.frames_lost, each.starts) == (0, 1) for each in before.values())

    events, broken = story(bench, chance)
    play(bench, events)
    run_until_settled(bench, 0.08, led="running")
    # Levelling moves an occupancy by 30 frames a second here, and a reboot can cost it several.
    run_until_settled(bench, 0.15)
    bench.run(3e-3)
    after = link_statistics(devices(bench, monkeypatch), bench)
    for link, each in after.items():
        assert each.logical_latency is not None
        assert each.overflows == 0
        if link not in broken:
            assert (each.frames_lost, each.starts) == (0, 1)
            assert each.logical_latency == before[link].logical_latency
    assert any(after[link].frames_lost for link in broken) or len(broken) == 8


def test_a_node_that_reboots_far_off_frequency_moves_the_others_only_slowly(ring, monkeypatch):
    """Its crystal has moved by 33 frames' worth, which would show at once if it were followed."""
    reboot(ring)
    run_until_settled(ring, 0.1)

    def survivors():
        board = devices(ring, monkeypatch)[0]
        return [link.occupancy for link in board.read().links.values()]

    before = survivors()
    play(ring, [Event(0, "drift", node=2, ppm=7000), Event(0, "start", node=2)])
    ring.run(0.01)
    assert survivors() == pytest.approx(before, abs=2)
    ring.run(0.2)
    assert survivors() != pytest.approx(before, abs=2)
    statistics = link_statistics(devices(ring, monkeypatch), ring)
    assert [statistics[link].frames_lost for link in (0, 1, 6, 7)] == [0] * 4


@pytest.mark.soak
def test_a_hundred_million_frames_over_drifting_crystals(monkeypatch):
    network, chance = example("three-boards", depth=16), random.Random(1)
    bench = Bench(network)
    run_until_settled(bench, 1)
    boards = devices(bench, monkeypatch)
    before, first = link_statistics(boards, bench), boards[0].read().nodes[0].ticks

    wander, ticks = np.zeros(3), 0
    while ticks * network.link_count < 1e8:
        wander = np.clip(wander + [chance.gauss(0, 4) for _ in wander], -40, 40)
        for node, ppm in enumerate(network.ppm + wander):
            bench.apply(Event(0, "drift", node=node, ppm=ppm))
        bench.run(0.1)
        ticks = signed(boards[0].read().nodes[0].ticks - first, 32)

    after = link_statistics(boards, bench)
    print(f"{ticks * network.link_count} frames;", *after.values(), sep="\n")
    for link, each in after.items():
        assert (each.frames_lost, each.starts) == (0, 1)
        assert each.logical_latency == before[link].logical_latency is not None
    assert max(each.highest - each.lowest for each in after.values()) >= 2, "the drift must show"
