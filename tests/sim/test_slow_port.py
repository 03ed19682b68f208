"""Whole runs behind a USB adapter that holds every reply back, and ports that are in use."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from bittide import DeviceError, compare
from bittide.connection import Connection
from bittide.monitor import monitor
from bittide.network import Event
from bittide.registers import MAGIC, BoardRegisters
from bittide.telemetry import Notice, Sample
from bittide_sim.virtual import Bench, VirtualNetwork, server
from helpers import EXAMPLES, example, faults
from virtual_boards import TIMER, HeldBack, monitored, slow_pair, stepped_ports, without_ppm


def run_slowly(bench, network, monkeypatch):
    ports = stepped_ports(bench, monkeypatch, lambda port: HeldBack(port, bench))
    with monitor(network, ports) as run:
        records = list(run.records)
    times = [each.time for each in records if isinstance(each, Sample)]
    return compare(run.setup, records), np.median(np.diff(times))


@pytest.mark.soak
def test_a_sample_of_four_nodes_takes_one_round_trip_and_the_run_says_what_it_missed(monkeypatch):
    network = example("square")
    result, spacing = run_slowly(Bench(network), network, monkeypatch)
    assert spacing == pytest.approx(TIMER, rel=0.05)
    assert result.agrees
    assert result.measured == pytest.approx(result.predicted, abs=0.1)
    (note,) = result.setup.notes
    assert "too slow to show the transient" in note and "12.5 ms" in note
    assert "latency timer" in note


@pytest.mark.soak
def test_separate_boards_are_calibrated_and_sampled_together(monkeypatch):
    network = slow_pair()
    result, spacing = run_slowly(
        Bench(network), without_ppm(replace(network, gain=30)), monkeypatch
    )
    assert spacing == pytest.approx(TIMER, rel=0.05)
    assert result.agrees
    assert result.setup.calibration.ppm == pytest.approx([600, -600], abs=2)
    assert result.measured == pytest.approx([9, -9], abs=0.2)


@pytest.mark.soak
def test_a_cable_that_stays_out_after_its_event_is_named_as_soon_as_it_is_seen(monkeypatch):
    def pulling(records):
        for record in records:
            if isinstance(record, Notice) and record.text.startswith("cut"):
                bench.apply(Event(0, "cut", (0, 1)))
            yield record

    events = Event(0, "cut", (0, 1)), Event(0.03, "restore", (0, 1))
    bench = Bench(slow_pair())
    ports = stepped_ports(bench, monkeypatch, lambda port: HeldBack(port, bench))
    with monitor(replace(slow_pair(), events=events), ports, duration=0.14) as run:
        assert "no_frames" in faults(pulling(run.records))


def test_a_quick_port_gets_no_note(monkeypatch):
    bench = Bench(example("square"))
    with monitor(bench.network, stepped_ports(bench, monkeypatch)) as run:
        assert run.setup.notes == ()


def test_time_counts_from_when_the_loop_closes_on_separate_boards(monkeypatch):
    """A cut in the middle of the transient freezes whatever the buffers held at that time."""
    network = replace(slow_pair((2500, -2500)), gain=10, events=(Event(0.02, "cut", (0, 1)),))
    bench = Bench(slow_pair((2500, -2500)))
    with monitor(network, stepped_ports(bench, monkeypatch), duration=0.01) as run:
        first = next(each for each in run.records if isinstance(each, Sample))
    expected = -112.5 * np.expm1(-2 * network.gain * first.time)
    assert first.occupancy[0] == pytest.approx(expected, abs=0.5)


@pytest.mark.parametrize("terminal", [True, False])
def test_a_second_monitor_is_told_that_the_port_is_in_use(monkeypatch, terminal):
    if not terminal:
        monkeypatch.delattr(server.os, "openpty")
    with VirtualNetwork(example("pair")) as boards:
        (port,) = boards.ports
        command = [sys.executable, "-m", "bittide_cli", "monitor", EXAMPLES / "pair.toml"]
        with monitor(example("pair"), [port]) as first:
            second = subprocess.run([*command, "--port", port], capture_output=True, text=True)
            with pytest.raises(DeviceError, match="is in use"):
                monitored(example("pair"), [port], attach=True)
            assert compare(first.setup, first.records).agrees
        assert second.returncode == 3 and f"{port} is in use" in second.stderr
        later = [*command, "--port", port, "--attach", "--duration", "1ms"]
        assert subprocess.run(later, capture_output=True).returncode == 0


def test_a_script_may_use_the_port_of_its_own_monitor():
    with VirtualNetwork(example("pair")) as boards, monitor(example("pair"), boards.ports):
        with Connection(boards.ports[0]) as board:
            assert board.read(BoardRegisters.MAGIC.index) == (MAGIC,)
