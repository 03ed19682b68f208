"""A watch of a line of three, one of whose boards does not answer."""

import json

import pytest

from bittide import DeviceError, InputError, connection
from bittide.network import Event
from bittide.port import in_use
from bittide.telemetry import LinkState
from bittide_cli import main
from helpers import faults
from virtual_boards import (
    meddled_with,
    monitored,
    run_until_settled,
    separate,
    separate_text,
    stepped_ports,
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


def assert_only_b0_is_missing(result):
    found = faults(result)
    assert found["board_absent"] == ["b0"] and found["down"] == OF_B0
    assert {name for names in found.values() for name in names} == {"b0", *OF_B0}
    assert 'board "b0" is absent, with its links n0 → n1, n1 → n0' in result.verdict
    assert (
        result.to_json()["links"][1]["measured"]
        is result.to_json()["nodes"][0]["correction"]
        is None
    )
    assert all(result.statistics[link].frames_checked for link in (2, 3))


@pytest.mark.parametrize("given", [slice(1, None), slice(None)], ids=["no port", "a silent port"])
def test_a_board_that_is_dead_at_the_start_is_named(bench, ports, given):
    switch_off(bench, 0)
    assert_only_b0_is_missing(monitored(NETWORK, ports[given], attach=True, duration=2e-3))


@pytest.mark.parametrize("duration", [1e-3, 0.05], ids=["at a reading", "while the host waits"])
def test_a_board_that_dies_meanwhile_is_named(bench, ports, monkeypatch, duration):
    def kill(sample):
        samples.append(sample)
        if len(samples) == 2:
            switch_off(bench, 0)

    samples = []
    result = meddled_with(NETWORK, bench, monkeypatch, kill, attach=True, duration=duration)
    assert_only_b0_is_missing(result)
    assert samples[-1].time >= duration and (samples[-1].state[2:] == LinkState.RUNNING).all()


def test_the_command_lists_the_finding_and_its_recording_gives_it_again(
    bench, ports, tmp_path, capsys
):
    switch_off(bench, 0)
    path, recording = tmp_path / "line.toml", str(tmp_path / "run.jsonl")
    path.write_text(separate_text([60, -50, 20], [(0, 1), (1, 2)], gain=300))
    watch = "--attach", "--duration", "2ms", "--record", recording, "--json"
    assert main(["monitor", str(path), "--port", "1", "--port", "2", *watch]) == 1
    findings = json.loads(capsys.readouterr().out)["findings"]
    (absent,) = (each for each in findings if each["code"] == "board_absent")
    assert (absent["subject"], absent["time"]) == ({"kind": "board", "index": 0, "name": "b0"}, 0)
    assert main(["report", recording, "--json"]) == 1
    assert json.loads(capsys.readouterr().out)["findings"] == findings


def test_every_absent_board_is_named(bench, ports):
    switch_off(bench, 0, 1)
    result = monitored(NETWORK, ports[2:], attach=True, duration=1e-3)
    assert faults(result)["board_absent"] == ["b0", "b1"]
    assert result.verdict.count("is absent") == 2


def test_a_board_that_answers_wrongly_is_not_called_absent(ports, monkeypatch):
    def in_use_if_first(port):
        if port == "0":
            raise in_use(port)

    monkeypatch.setattr(connection, "reserve", in_use_if_first)
    with pytest.raises(DeviceError, match="0 is in use"):
        monitored(NETWORK, ports, attach=True, duration=1e-3)


def test_a_restart_needs_every_board(bench, ports):
    switch_off(bench, 0)
    with pytest.raises(InputError, match='none of the ports leads to board "b0"'):
        monitored(NETWORK, ports[1:])


def test_a_watch_needs_one(bench, ports):
    switch_off(bench, 0, 1, 2)
    with pytest.raises(DeviceError, match="nothing answers on 0"):
        monitored(NETWORK, ports, attach=True, duration=1e-3)
