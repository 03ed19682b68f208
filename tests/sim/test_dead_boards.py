"""A line of three, one of whose boards does not answer."""

import json
from dataclasses import replace

import pytest

from bittide import DeviceError, InputError, connection
from bittide.comparison.summary import link_table
from bittide.counters import Presence
from bittide.network import Event
from bittide.port import in_use
from bittide.telemetry import LinkState
from bittide_cli import main
from helpers import faults
from virtual_boards import (
    devices,
    link_statistics,
    meddled_with,
    monitored,
    run_until_settled,
    separate,
    separate_text,
    stepped_ports,
    without_ppm,
)

NETWORK = separate([60, -50, 20], [(0, 1), (1, 2)], gain=300)
OF_B0 = ["n0 → n1", "n1 → n0"]


@pytest.fixture
def ports(bench, monkeypatch):
    monkeypatch.setattr(connection, "_PATIENCE", 0.5)
    monkeypatch.setattr(connection, "_FIRST_WAIT", 0.1)
    run_until_settled(bench, 0.2)
    return stepped_ports(bench, monkeypatch)


def switch_off(bench, *boards):
    for board in boards:
        bench.apply(Event(0, "stop", node=board))
    bench.run(2e-3)


def absent(result):
    return [each.subject.name for each in result.findings if each.code == "board_absent"]


def assert_only_b0_is_missing(result):
    found = faults(result)
    assert absent(result) == ["b0"] and 'board "b0"' in result.verdict
    assert {name for names in found.values() for name in names} <= {"b0", *OF_B0}
    assert (
        result.to_json()["links"][1]["measured"]
        is result.to_json()["nodes"][0]["correction"]
        is None
    )
    assert all(result.statistics[link].frames_checked for link in (2, 3))


@pytest.mark.parametrize("given", [slice(1, None), slice(None)], ids=["no port", "a silent port"])
def test_a_board_that_is_dead_at_the_start_is_named(bench, ports, given):
    switch_off(bench, 0)
    result = monitored(NETWORK, ports[given], attach=True, duration=2e-3)
    assert_only_b0_is_missing(result)
    assert faults(result) == {"frames_lost": ["n0 → n1"]}


def test_once_its_losses_are_cleared_the_rest_are_judged_without_it(bench, ports):
    bench.apply(Event(0, "drift", node=0, ppm=1200))
    bench.run(8e-3)
    switch_off(bench, 0)
    result = monitored(NETWORK, ports[1:], attach=True, clear=True, duration=0.04)
    assert_only_b0_is_missing(result)
    assert result.agrees and result.unjudged == {0, 1}
    assert result.measured[0] > 1, "the link that is down still pulls"
    assert result.measured[2:] == pytest.approx(result.predicted[2:], abs=0.15)


@pytest.mark.parametrize("duration", [1e-3, 0.05], ids=["at a reading", "while the host waits"])
def test_a_board_that_dies_meanwhile_is_named(bench, ports, monkeypatch, duration):
    def kill(sample):
        samples.append(sample)
        if len(samples) == 2:
            switch_off(bench, 0)

    samples = []
    result = meddled_with(NETWORK, bench, monkeypatch, kill, attach=True, duration=duration)
    assert_only_b0_is_missing(result)
    assert faults(result)["board_absent"] == ["b0"] and faults(result)["down"] == OF_B0
    assert samples[-1].time >= duration and (samples[-1].state[2:] == LinkState.RUNNING).all()


@pytest.mark.soak
def test_a_board_that_comes_back_is_read_again(bench, ports, monkeypatch):
    def power(sample):
        if sample.time > 0:
            presence.append(sample.counters.presence[0])
        if 1 <= len(presence) <= 2:
            bench.apply(Event(0, "stop" if len(presence) == 1 else "start", node=0))

    presence = []
    result = meddled_with(NETWORK, bench, monkeypatch, power, attach=True, duration=0.06)
    assert presence[1] == Presence.ABSENT and presence[-1] == Presence.READ
    assert faults(result)["board_absent"] == ["b0"]
    assert not {"down", "clock_astray", "second_board"} & faults(result).keys()


def test_the_command_lists_the_finding_and_its_recording_gives_it_again(
    bench, ports, tmp_path, capsys
):
    switch_off(bench, 0)
    path, recording = tmp_path / "line.toml", str(tmp_path / "run.jsonl")
    path.write_text(separate_text([60, -50, 20], [(0, 1), (1, 2)], gain=300))
    watch = "--attach", "--duration", "2ms", "--record", recording, "--json"
    assert main(["monitor", str(path), "--port", "1", "--port", "2", *watch]) == 1
    findings = json.loads(capsys.readouterr().out)["findings"]
    (found,) = (each for each in findings if each["code"] == "board_absent")
    assert (found["subject"], found["time"]) == ({"kind": "board", "index": 0, "name": "b0"}, 0)
    assert main(["report", recording, "--json"]) == 1
    assert json.loads(capsys.readouterr().out)["findings"] == findings


def test_with_no_link_left_every_absent_board_is_a_fault(bench, ports):
    switch_off(bench, 0, 1)
    result = monitored(NETWORK, ports[2:], attach=True, duration=1e-3)
    assert faults(result)["board_absent"] == ["b0", "b1"]
    assert result.verdict.count("is absent") == 2
    with pytest.raises(InputError, match="no link is left"):
        monitored(NETWORK, ports[2:])


def test_a_board_that_answers_wrongly_is_not_called_absent(ports, monkeypatch):
    def in_use_if_first(port):
        if port == "0":
            raise in_use(port)

    monkeypatch.setattr(connection, "reserve", in_use_if_first)
    with pytest.raises(DeviceError, match="0 is in use"):
        monitored(NETWORK, ports, attach=True, duration=1e-3)


@pytest.mark.slow
def test_a_restart_goes_on_without_a_spare_which_can_join_later(bench, ports, monkeypatch):
    switch_off(bench, 0)
    network = replace(without_ppm(NETWORK), events=(Event(1e-3, "stop", node=0),))
    result = monitored(network, ports[1:])
    assert_only_b0_is_missing(result)
    assert result.agrees and result.time < 0.1 and "events" in result.setup.notes[0]
    assert result.measured[2:] == pytest.approx([-70 / 600, 70 / 600], abs=0.1)
    assert [row.cells[-1] for row in link_table(result, range(4)).rows] == (
        ["absent"] * 2 + ["agrees"] * 2
    )
    bench.run(5e-3)
    assert "settled" in bench.lit(1), "it does not begin to wait for the spare"
    bench.apply(Event(0, "start", node=0))
    run_until_settled(bench, 0.1)
    kept = link_statistics(devices(bench, monkeypatch), bench)
    assert all(each.logical_latency is not None for each in kept.values())
    assert [(kept[link].starts, kept[link].frames_lost) for link in (2, 3)] == [(1, 0)] * 2


@pytest.mark.soak
def test_a_board_that_is_heard_and_does_not_answer_is_no_spare(bench, ports):
    bench.apply(Event(0, "cut", (1,)))
    bench.run(2e-3)
    try:
        with pytest.raises(InputError, match='"b0", though frames arrive'):
            monitored(NETWORK, ports[1:])
        result = monitored(NETWORK, ports[1:], attach=True, duration=1e-3)
    finally:
        bench.apply(Event(0, "restore", (1,)))
    assert faults(result)["board_absent"] == ["b0"] and result.unpredicted


def test_a_watch_needs_one(bench, ports):
    switch_off(bench, 0, 1, 2)
    with pytest.raises(DeviceError, match="nothing answers on 0"):
        monitored(NETWORK, ports, attach=True, duration=1e-3)
