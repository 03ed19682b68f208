"""Boards that share no clock, joined by cables."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest

from bittide import DeviceError, InputError, compare
from bittide.network import Event, Oscillator
from bittide.network.layout import Socket
from bittide_sim.rtl import run_rtl
from bittide_sim.virtual import Bench, VirtualNetwork, server
from bittide_sim.virtual.oscillators import synthesiser
from helpers import EXAMPLES, example, faults
from virtual_boards import (
    devices,
    link_statistics,
    monitored,
    monitored_through_the_commands,
    reboot,
    ring_of_four,
    run_until_settled,
    separate,
    stepped_ports,
    without_ppm,
)


@pytest.fixture(scope="module")
def compiled():
    return Bench(ring_of_four())


@pytest.fixture
def ring(compiled, monkeypatch):
    """Just switched on, with its cables and crystals as the file says."""
    for action in "cut", "restore":
        compiled.apply(Event(0, action, links=tuple(range(compiled.network.link_count))))
    reboot(compiled)
    return compiled, stepped_ports(compiled, monkeypatch)


@pytest.mark.slow
def test_three_boards_agree_with_a_file_that_gives_no_ppm(tmp_path):
    links = monitored_through_the_commands("three-boards", tmp_path)
    exact = json.loads((EXAMPLES / "three-boards.json").read_text())["links"]
    for link, truth in zip(links, exact, strict=True):
        assert link["measured"] == pytest.approx(link["predicted"], abs=0.1)
        assert link["measured"] == pytest.approx(truth["predicted"], abs=0.5)
        assert link["frames_lost"] == 0


@pytest.mark.soak
def test_the_open_loop_measurements_hold_the_truth_within_their_uncertainty(monkeypatch):
    network = ring_of_four()
    latency = network.latency.copy()
    latency[:2] = 30e-6, 10e-6
    boards = Bench(replace(network, latency=latency))
    result = monitored(without_ppm(network), stepped_ports(boards, monkeypatch))
    calibration = result.setup.calibration
    assert result.agrees
    assert np.all(
        np.abs(calibration.ppm - (network.ppm - network.ppm.mean())) < calibration.ppm_uncertainty
    )
    assert calibration.ppm_uncertainty.max() < 200
    # A burst takes just under a frame's time to send and to judge.
    assert np.all(np.abs(calibration.latency[2:] - 1.05e-6) < calibration.latency_uncertainty[2:])
    assert abs(calibration.latency[0] - 21.05e-6) < calibration.latency_uncertainty[0] < 3e-6


@pytest.mark.soak
def test_a_ring_with_an_absent_board_is_judged_as_a_line(ring):
    boards, ports = ring
    boards.apply(Event(0, "stop", node=2))
    result = monitored(without_ppm(boards.network), ports[:1])
    assert result.agrees and result.unjudged == {2, 3, 4, 5}


@pytest.mark.soak
def test_the_parts_that_an_absent_board_leaves_are_each_judged(monkeypatch):
    line = separate([900, -700, 0, 300, 1500], [(0, 1), (1, 2), (2, 3), (3, 4)], gain=200)
    boards = Bench(replace(line, frequency=450e3))
    boards.apply(Event(0, "stop", node=2))
    ports = stepped_ports(boards, monkeypatch)
    for options in {}, {"attach": True, "duration": 0.06}:
        result = monitored(without_ppm(boards.network), ports[:2] + ports[3:], **options)
        assert result.agrees and len(result.epoch.parts) == 2
        assert result.predicted[[0, 6]] == pytest.approx([1.8, -1.35], abs=0.15)


def test_swapped_cables_are_named(ring):
    boards, ports = ring
    for here, there in ((Socket(0, 0), Socket(3, 1)), (Socket(0, 1), Socket(1, 0))):
        boards._rig.plug(here, there, [0] * 4, 0)
        boards._rig.plug(there, here, [0] * 4, 0)
    with pytest.raises(DeviceError, match="b0 port 0 leads to b3, the file says b1") as error:
        monitored(boards.network, ports)
    assert "b0 port 1 leads to b1, the file says b3" in str(error.value)
    assert "b1 port 0 leads to b0 port 1, the file says port 0" in str(error.value)


def test_a_missing_cable_is_named(ring, monkeypatch):
    boards, ports = ring
    boards.apply(Event(0, "cut", links=(2, 3)))
    with pytest.raises(
        DeviceError, match="nothing arrives at b1 port 1, the file says a cable from b2"
    ):
        monitored(boards.network, ports)
    watched = monitored(boards.network, ports, attach=True, duration=1e-4)
    assert faults(watched)["no_frames"] == ["n1 → n2", "n2 → n1"]
    boards.apply(Event(0, "restore", links=(0, 1, 2, 3)))
    boards.run(0.025)
    seen = link_statistics(devices(boards, monkeypatch), boards)
    assert all(each.logical_latency is not None for each in seen.values())


@pytest.mark.soak
def test_a_node_that_is_stopped_during_start_up_does_not_hold_up_the_rest(ring):
    boards, ports = ring
    result = monitored(replace(boards.network, events=(Event(0, "stop", node=3),)), ports)
    assert result.agrees
    assert [each.starts for each in result.statistics.values()].count(1) == 4


def test_a_slower_cable_takes_synchronisers_that_resolve_late():
    network = replace(separate([2000, -2000], [(0, 1)], gain=100), frequency=350e3)
    boards = Bench(network, late_synchronisers=True)
    run_until_settled(boards, 0.1)
    boards.run(0.02)
    assert boards.lit(0) == boards.lit(1) == {"running", "settled"}


def test_another_networks_bitstream_is_refused(ring):
    _, ports = ring
    with pytest.raises(InputError, match="built for another network"):
        monitored(example("three-boards"), ports[:2])


@pytest.mark.soak
def test_watching_a_network_that_started_by_itself_leaves_it_running(ring):
    boards, ports = ring
    run_until_settled(boards, 0.05)
    first = monitored(boards.network, ports, attach=True, duration=0.001)
    second = monitored(boards.network, ports, attach=True, duration=0.001)
    assert first.agrees and second.agrees
    assert np.abs(second.measured).max() > 4
    for link, statistics in second.statistics.items():
        assert statistics.logical_latency == first.statistics[link].logical_latency is not None
        assert (statistics.starts, statistics.frames_lost) == (1, 0)


def test_a_corrupt_frame_is_counted_and_keeps_its_slot(ring):
    boards, ports = ring
    run_until_settled(boards, 0.05)
    before = monitored(boards.network, ports, attach=True, duration=1e-4).statistics[0]
    assert boards.lit(1) == {"running", "settled"}
    boards._rig.invert(Socket(1, 0), 0b0100)
    boards.run(0.45e-6)
    boards._rig.invert(Socket(1, 0), 0)
    result = monitored(boards.network, ports, attach=True, duration=1e-4)
    after = result.statistics[0]
    assert not result.agrees
    assert 1 <= after.corrupt == after.frames_lost == result.frames_lost <= 2
    assert (after.logical_latency, after.starts) == (before.logical_latency, 1)
    assert boards.lit(1) == {"running", "settled", "fault"}


def test_a_buffer_that_a_drift_overruns_says_so(ring):
    boards, ports = ring
    run_until_settled(boards, 0.05)
    boards.apply(Event(0, "drift", node=0, ppm=-4000))
    boards.run(0.02)
    statistics = monitored(boards.network, ports, attach=True, duration=1e-4).statistics
    towards, away = statistics[1], statistics[0]
    assert towards.overflows and not towards.underflows and towards.highest == 8
    assert away.underflows and not away.overflows and away.lowest == 0
    assert towards.frames_lost and away.frames_lost
    assert towards.logical_latency is not None and towards.starts > 1


@pytest.mark.soak
def test_events_on_separate_boards_are_predicted_and_make_the_run_fail():
    events = "".join(
        f'[[event]]\nat = {at}\naction = "{action}"\n{subject}\n'
        for at, action, subject in (
            (0.03, "cut", 'link = ["n0", "n1"]'),
            (0.045, "restore", 'link = ["n0", "n1"]'),
            (0.06, "stop", 'node = "n2"'),
            (0.07, "start", 'node = "n2"'),
            (0.1, "drift", 'node = "n3"\nppm = -700'),
        )
    )
    with run_rtl(ring_of_four(events)) as run:
        result = compare(run.setup, run.records)
    assert result.settled and result.within.all() and not result.agrees
    assert result.measured == pytest.approx(result.predicted, abs=0.5)
    assert result.statistics[2].starts == result.statistics[3].starts == 2
    assert result.statistics[0].starts == 2 and result.statistics[0].frames_lost > 10_000
    assert result.statistics[6].frames_lost == result.statistics[7].frames_lost == 0


def synthesised_pair():
    network = separate([100, -100], [(0, 1)], gain=30)
    return replace(network, oscillator=Oscillator("synthesiser", 0.1))


@pytest.mark.soak
def test_stepped_synthesisers_agree_with_the_theorem(monkeypatch):
    boards = Bench(synthesised_pair())
    result = monitored(without_ppm(boards.network), stepped_ports(boards, monkeypatch))
    assert result.agrees
    assert result.measured == pytest.approx([200 / 60, -200 / 60], abs=0.2)


@pytest.mark.parametrize(
    ("factor", "message"),
    [
        (-1, "with the wrong sign"),
        pytest.param(0, "does not answer", marks=pytest.mark.soak),
        pytest.param(2, r"[12]\.\d+ times as strongly", marks=pytest.mark.soak),
    ],
)
def test_a_faulty_oscillator_is_named(monkeypatch, factor, message):
    factors = itertools.cycle([factor, 1])
    monkeypatch.setattr(
        synthesiser.SynthesiserModel,
        "make_chip",
        lambda model, network, clocks: synthesiser.SteppedSynthesiser(0.1 * next(factors)),
    )
    boards = Bench(synthesised_pair())
    with pytest.raises(DeviceError, match=f'node "n0" on b0 .*{message}') as error:
        monitored(boards.network, stepped_ports(boards, monkeypatch))
    assert '"n1"' not in str(error.value)


@pytest.mark.slow
@pytest.mark.parametrize("late", [pytest.param(False, marks=pytest.mark.soak), True])
def test_stepped_plls_on_one_board_agree_with_the_theorem(monkeypatch, late):
    network = example("late-start", frequency=25e6, gain=500, oscillator=Oscillator("pll"))
    boards = Bench(network, late_synchronisers=late)
    result = monitored(network, stepped_ports(boards, monkeypatch))
    assert result.agrees
    assert result.measured == pytest.approx(result.predicted, abs=1.5)
    assert np.abs(result.measured).max() > 5


def test_stepped_plls_on_separate_boards_agree_with_the_theorem(monkeypatch):
    network = separate([150, -150], [(0, 1)], gain=50, board="ulx3s-85f")
    boards = Bench(replace(network, oscillator=Oscillator("pll")))
    result = monitored(without_ppm(boards.network), stepped_ports(boards, monkeypatch))
    assert result.agrees
    assert result.measured == pytest.approx([3, -3], abs=0.2)


def test_a_socket_serves_where_there_is_no_pseudo_terminal(monkeypatch):
    monkeypatch.delattr(server.os, "openpty")
    with VirtualNetwork(example("pair")) as boards:
        assert boards.ports[0].startswith("socket://127.0.0.1:")
        assert monitored(example("pair"), boards.ports).agrees
