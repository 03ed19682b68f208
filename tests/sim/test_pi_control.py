"""PI control on separate boards holds its common frequency, whatever the offsets are."""

from dataclasses import replace

import numpy as np
import pytest

from bittide.network import Event
from bittide.registers import LinkRegisters
from virtual_boards import (
    devices,
    monitored,
    reboot,
    run_until_settled,
    slow_pair,
    stepped_ports,
    without_ppm,
)

NETWORK = slow_pair(head='controller = "pi"')
TIME_CONSTANT = 0.01
CABLE = (0, 1)


@pytest.fixture
def bench(compiled):
    compiled.apply(Event(0, "restore", CABLE))
    reboot(compiled)
    return compiled


def state(bench, monkeypatch):
    """Each node's correction in ppm, and its occupancy."""
    rows = []
    for node, board in enumerate(devices(bench, monkeypatch)):
        reading = board.read()
        assert not reading.nodes[node].saturated
        ppm = reading.nodes[node].steer * board.scales[node].step / NETWORK.frequency * 1e6
        rows.append((ppm, reading.links[1 - node].occupancy))
    return np.array(rows).T


def assert_steady(bench, monkeypatch):
    """Over 20 time constants, where a remainder of one frame would ramp by 4,400 ppm."""
    before = state(bench, monkeypatch)[0]
    bench.run(20 * TIME_CONSTANT)
    assert state(bench, monkeypatch)[0] == pytest.approx(before, abs=40)
    assert all("settled" in bench.lit(board) for board in (0, 1))
    return before


@pytest.mark.soak
def test_a_long_monitored_run_stays_between_the_crystals(bench, monkeypatch):
    result = monitored(without_ppm(NETWORK), stepped_ports(bench, monkeypatch), duration=0.3)
    assert result.agrees
    assert np.abs(result.measured).max() < 0.3
    assert assert_steady(bench, monkeypatch) == pytest.approx([-600, 600], abs=100)


def test_offsets_that_do_not_cancel_stop_moving_it_and_a_drift_is_still_taken_out(
    bench, monkeypatch
):
    network = replace(NETWORK, initial_offset=np.array([1.5, 0.5]))
    result = monitored(network, stepped_ports(bench, monkeypatch))
    assert result.agrees
    assert result.measured == pytest.approx([1, 1], abs=0.3)
    assert_steady(bench, monkeypatch)

    bench.apply(Event(0, "drift", node=0, ppm=1500))  # Two frames, under proportional control.
    bench.run(10 * TIME_CONSTANT)
    assert_steady(bench, monkeypatch)
    assert state(bench, monkeypatch)[1] == pytest.approx([1, 1], abs=0.4)


def test_a_cable_that_is_pulled_during_start_up_winds_nothing_up(bench, monkeypatch):
    bench.run(TIME_CONSTANT)
    assert np.abs(state(bench, monkeypatch)[1]).min() > 1
    bench.apply(Event(0, "cut", CABLE))
    bench.run(3 * TIME_CONSTANT)
    assert state(bench, monkeypatch) == pytest.approx(np.zeros((2, 2)), abs=0.1)
    bench.apply(Event(0, "restore", CABLE))
    run_until_settled(bench, 20 * TIME_CONSTANT)
    assert assert_steady(bench, monkeypatch) == pytest.approx([-600, 600], abs=300)


@pytest.mark.parametrize(
    "slip", [0.5, *(pytest.param(slip, marks=pytest.mark.soak) for slip in (0.3, 3))]
)
def test_a_remainder_that_appears_in_a_running_network_does_not_ramp_it(bench, monkeypatch, slip):
    run_until_settled(bench, 20 * TIME_CONSTANT)
    board = devices(bench, monkeypatch)[1]
    board.write_links(LinkRegisters.ENABLE, {0: 0})
    board.write_links(LinkRegisters.OCCUPANCY, {0: round(slip * 1024)})
    board.write_links(LinkRegisters.ENABLE, {0: 1})
    bench.run(20 * TIME_CONSTANT)
    assert_steady(bench, monkeypatch)
