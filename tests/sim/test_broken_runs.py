"""Runs that end well, though something was wrong on the way or in the gateware."""

from dataclasses import replace

import numpy as np
import pytest

from bittide import DeviceError, compare
from bittide.monitor import monitor
from bittide.monitor.device import Device
from bittide.monitor.polling import poll_until_over
from bittide.network import Event, Oscillator
from bittide.network.layout import Socket
from bittide.telemetry import LinkState
from bittide_sim.virtual import Bench
from bittide_sim.virtual.rig import Rig
from helpers import example, faults, settling, setup_of, statistics
from virtual_boards import (
    interrupted,
    meddled_with,
    monitored,
    reboot,
    run_until_settled,
    slow_pair,
    stepped_ports,
    without_ppm,
)

NETWORK = slow_pair()
CABLE = (0, 1)
BOTH = ["n0 → n1", "n1 → n0"]


def test_a_cable_that_comes_back_on_the_wrong_board_is_not_forgotten_at_the_next_cut(monkeypatch):
    def loop_back(sample):
        if 0.003 < sample.time < 0.01:
            for board in 0, 1:
                bench._rig.plug(Socket(board, 0), Socket(board, 0), [1e-8] * 4, 0)

    events = Event(0, "cut", CABLE), Event(0.015, "restore", CABLE), Event(0.03, "cut", CABLE)
    bench = Bench(NETWORK)
    result = meddled_with(replace(NETWORK, events=events), bench, monkeypatch, loop_back)
    assert sorted(faults(result)["wrong_cable"]) == BOTH


def test_a_cable_that_comes_back_too_noisy_to_name_its_sender_is_named(bench, monkeypatch):
    def noisily(seconds):
        while seconds > 0:
            glitch = int(bench.time / 5e-6) % 30 == 0 and bench.time < closed + 0.03
            bench._rig.invert(Socket(1, 0), 0b10 * glitch)
            run(min(seconds, 5e-6))
            seconds -= 5e-6

    network = replace(NETWORK, events=(Event(0, "cut", CABLE), Event(0.005, "restore", CABLE)))
    with monitor(network, stepped_ports(bench, monkeypatch)) as started:
        records = [next(started.records)]
        closed, run = bench.time, bench.run
        monkeypatch.setattr(bench, "run", noisily)
        result = compare(started.setup, [*records, *started.records])
    assert result.settled and not result.troubles
    assert faults(result)["unnamed_sender"] == ["n0 → n1"]


def test_a_node_that_is_stopped_and_started_by_events_is_no_fault(bench, monkeypatch):
    events = Event(0, "stop", node=1), Event(0.015, "start", node=1)
    assert monitored(replace(NETWORK, events=events), stepped_ports(bench, monkeypatch)).agrees


@pytest.mark.parametrize(
    "events",
    [(Event(0.002, "cut", CABLE), Event(0.015, "restore", CABLE)), ()],
    ids=["during a cut", "between two readings"],
)
def test_cables_that_are_moved_to_a_second_set_of_boards_are_named(monkeypatch, events):
    added, add_board = [], Rig.add_board
    monkeypatch.setattr(Rig, "add_board", lambda *args: added.append(args) or add_board(*args))
    bench = Bench(NETWORK)
    for rig, name, *rest in added:
        add_board(rig, f"{name}'s twin", *rest)
    twins = [2, 3]
    network = replace(NETWORK, events=events) if events else slow_pair((5, -5), gain=20)
    for board, ppm in enumerate([*network.ppm] * 2):
        rig.retune(board, ppm)

    def move(sample):
        while twins and sample.time > 0.003:
            twin = twins.pop()
            rig.power(twin, True)
            for ends in (twin, 3 - twin), (3 - twin, twin):
                rig.plug(*(Socket(board, 0) for board in ends), [1e-8] * 4, 0)

    result = meddled_with(network, bench, monkeypatch, move)
    assert not (twins or result.troubles or result.frames_lost)
    assert faults(result)["second_board"] == BOTH


@pytest.mark.parametrize("flaky", [False, True])
def test_an_event_excuses_only_its_own_dropout(bench, monkeypatch, flaky):
    events = Event(0.002, "cut", CABLE), Event(0.006, "restore", CABLE)
    actions = ["restore", "cut"] * flaky

    def pull(sample):
        if actions and sample.time > 0.018:
            assert not (sample.state == LinkState.RUNNING).any(), "a loss would tell by itself"
            bench.apply(Event(0, actions.pop(), CABLE))

    result = meddled_with(replace(NETWORK, events=events), bench, monkeypatch, pull)
    assert result.agrees != flaky and ("went_down" in faults(result)) == flaky


@pytest.mark.parametrize("look_away", [False, True], ids=["at a reading", "between two"])
@pytest.mark.parametrize(
    "events",
    [
        (Event(0, "cut", CABLE), Event(0.01, "restore", CABLE)),
        (Event(0, "stop", node=1), Event(0.01, "start", node=1)),
    ],
    ids=["restore", "start"],
)
def test_a_dropout_just_after_an_event_is_named(bench, monkeypatch, events, look_away):
    actions = [("cut", 3.5e-3), ("restore", 5e-3)]

    def pull(sample):
        back = sample.counters.events == 2 and (sample.state >= LinkState.TRACKING).all()
        while actions and (back or len(actions) == 1):
            action, seconds = actions.pop(0)
            bench.apply(Event(0, action, CABLE))
            bench.run(seconds)
            if not look_away:
                break

    result = meddled_with(replace(NETWORK, events=events), bench, monkeypatch, pull, duration=0.08)
    assert not actions and faults(result)["went_down"] == BOTH


@pytest.mark.soak
def test_a_stop_may_be_shorter_than_the_frames_in_flight(monkeypatch):
    events = Event(0, "stop", node=1), Event(0.001, "start", node=1)
    network = example("pair", frequency=450e3, gain=50, latency=np.full(2, 8e-3), events=events)
    assert monitored(network, stepped_ports(Bench(network), monkeypatch)).agrees


@pytest.mark.soak
def test_an_initial_offset_that_a_board_did_not_take_disagrees(bench, monkeypatch):
    network = replace(NETWORK, initial_offset=NETWORK.initial_offset + 10)
    monkeypatch.setattr(Device, "preset", lambda *_: None)
    assert "occupancy" in faults(monitored(network, stepped_ports(bench, monkeypatch)))


@pytest.mark.parametrize("second", [18, 19])
def test_a_link_must_run_at_the_latency_that_the_file_fixes(second):
    setup = setup_of(example("pair", logical_latency=18), "boards")
    seen = [statistics(link, logical_latency=each) for link, each in enumerate((18, second))]
    troubles = compare(setup, settling(setup, extra=seen)).troubles
    assert troubles == ({} if second == 18 else {1: "wrong λ"})


@pytest.mark.soak
def test_chips_that_all_have_the_wrong_crystal_are_named(monkeypatch):
    network = replace(slow_pair((45, -45), gain=150), oscillator=Oscillator("si5351"))
    bench = Bench(network)
    reboot(bench, network.ppm + (24.576 / 25 - 1) * 1e6)
    result = monitored(network, stepped_ports(bench, monkeypatch))
    assert faults(result)["clock_astray"] == ["n0", "n1"]


def drifts(period, first=0.007):
    """Events that change nothing, until 50 ms or until there are 150."""
    times = np.arange(first, 0.05, period)[:150].tolist()
    return tuple(Event(at, "drift", node=0, ppm=NETWORK.ppm[0]) for at in times)


def pulled(bench, monkeypatch, network, **actions):
    """A run whose cable is cut and restored at these times after the loop has closed."""
    events = [Event(at, action, CABLE) for action, at in actions.items()]
    result = interrupted(network, bench, monkeypatch, events, duration=0.18)
    assert result.within.all() and not (result.frames_lost or result.troubles)
    return result


@pytest.mark.parametrize("more", [(), drifts(0.008)], ids=["alone", "among drifts"])
def test_a_cable_that_stays_out_after_its_event_is_named(bench, monkeypatch, more):
    events = Event(0.002, "cut", CABLE), Event(0.006, "restore", CABLE), *more
    result = pulled(bench, monkeypatch, replace(NETWORK, events=events), cut=0.003, restore=0.045)
    assert faults(result)["no_frames"] == BOTH


@pytest.mark.parametrize("period", [pytest.param(1e-6, marks=pytest.mark.soak), 0.002, 0.01])
def test_a_series_of_events_does_not_hide_an_outage(bench, monkeypatch, period):
    network = replace(NETWORK, events=drifts(period, first=0))
    result = pulled(bench, monkeypatch, network, cut=0.008, restore=0.04)
    assert faults(result)["went_down"] == BOTH


def test_a_dropout_before_the_first_reading_is_named(bench, monkeypatch):
    def drop_out_first(*arguments):
        bench.run(0.015)
        for action, seconds in ("cut", 1e-3), ("restore", 3e-3):
            bench.apply(Event(0, action, CABLE))
            bench.run(seconds)
        return poll_until_over(*arguments)

    monkeypatch.setattr("bittide.monitor.session.poll_until_over", drop_out_first)
    result = monitored(replace(NETWORK, gain=40), stepped_ports(bench, monkeypatch))
    assert faults(result)["went_down"] == BOTH


def test_a_restore_that_undoes_nothing_excuses_nothing(bench, monkeypatch):
    network = replace(NETWORK, events=(Event(0.008, "restore", CABLE),))
    result = pulled(bench, monkeypatch, network, cut=0.008, restore=0.012)
    assert faults(result)["went_down"] == BOTH


def test_a_close_series_of_events_is_no_fault(bench, monkeypatch):
    assert pulled(bench, monkeypatch, replace(NETWORK, events=drifts(0.002))).agrees


@pytest.mark.soak
def test_crystals_that_are_just_too_far_apart_for_their_chips_are_named(monkeypatch):
    network = without_ppm(replace(NETWORK, oscillator=Oscillator("si5351")))
    bench = Bench(network)
    reboot(bench, (143, -143))
    result = monitored(network, stepped_ports(bench, monkeypatch))
    assert result.settled and result.within.all() and not result.frames_lost
    assert "saturated" in faults(result)
    watched = monitored(network, stepped_ports(bench, monkeypatch), attach=True, duration=1e-4)
    assert faults(watched).keys() == {"saturated"} and "`--clear`" in watched.verdict


@pytest.mark.parametrize("pause", [0, 0.02])
def test_a_saturation_that_is_over_with_the_start_up_is_only_noted(monkeypatch, pause):
    network = replace(NETWORK, gain=6000, initial_offset=[4, -4])
    bench = Bench(network)
    with monitor(network, stepped_ports(bench, monkeypatch)) as run:
        bench.run(pause)
        result = compare(run.setup, run.records)
    assert result.agrees and {each.code for each in result.findings} == {"saturated_early"}
    assert monitored(network, stepped_ports(bench, monkeypatch), attach=True, duration=1e-3).agrees
    assert bench.lit(0) == bench.lit(1) == {"running", "settled"}


@pytest.mark.parametrize("flaky", [False, True])
def test_a_watch_of_a_start_up_sees_a_cable_drop_out(bench, monkeypatch, flaky):
    actions = {"cut": 0.002, "restore": 0.005} if flaky else {}

    def pull(sample):
        for action in [action for action, at in actions.items() if sample.time > at]:
            assert not (sample.state == LinkState.RUNNING).any(), "a loss would tell by itself"
            bench.apply(Event(0, action, CABLE))
            del actions[action]

    bench.run(2e-3)
    result = meddled_with(NETWORK, bench, monkeypatch, pull, attach=True, duration=0.08)
    assert not (actions or result.frames_lost or result.troubles)
    assert result.agrees != flaky


def test_clearing_does_not_hide_a_link_that_is_starting_again(bench, monkeypatch):
    run_until_settled(bench, 0.1)
    bench.apply(Event(0, "start", node=1))
    bench.run(2e-3)
    ports = stepped_ports(bench, monkeypatch)
    result = monitored(NETWORK, ports, attach=True, clear=True, duration=0.08)
    assert faults(result)["uncounted"] == BOTH


@pytest.mark.parametrize(("clear", "code"), [(False, "no_frames"), (True, "uncounted")])
def test_a_watch_is_judged_from_its_very_first_readings(bench, monkeypatch, clear, code):
    bench.apply(Event(0, "cut", CABLE))
    with monitor(
        NETWORK, stepped_ports(bench, monkeypatch), attach=True, clear=clear, duration=0.09
    ) as run:
        bench.apply(Event(0, "restore", CABLE))
        run_until_settled(bench, 0.08)
        result = compare(run.setup, run.records)
    assert not (result.agrees or result.frames_lost or result.troubles)
    assert faults(result)[code] == BOTH


def test_a_board_that_is_loaded_again_while_it_is_checked_is_not_trusted(bench, monkeypatch):
    def reload_and_check(device, node):
        bench.reload(device.board)
        bench.run(2e-3)
        check(device, node)

    check = Device._check_depth
    monkeypatch.setattr(Device, "_check_depth", reload_and_check)
    with pytest.raises(DeviceError, match="was reset"):
        monitored(NETWORK, stepped_ports(bench, monkeypatch))
