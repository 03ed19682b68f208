"""`monitor` does no harm to a running network, however it ends."""

from dataclasses import replace

import pytest

from bittide.connection import Connection
from bittide.errors import DeviceError
from bittide.monitor import monitor
from bittide.monitor.device import Device
from bittide.network import Event
from bittide.registers import LinkRegisters, Mode, NodeRegisters, address
from bittide.telemetry import LinkState, Notice
from bittide_sim.virtual import Bench
from virtual_boards import (
    devices,
    link_statistics,
    monitored,
    reboot,
    run_until_settled,
    separate,
    stepped_ports,
)

TRIANGLE = replace(separate([450, -450, 100], [(0, 1), (0, 2), (1, 2)], gain=300), frequency=450e3)
EVENTS = (
    Event(1e-3, "cut", links=(0, 1)),
    Event(1e-3, "drift", node=1, ppm=200),
    Event(2e-3, "stop", node=2),
)


@pytest.fixture(scope="module")
def boards():
    return Bench(TRIANGLE)


@pytest.fixture
def bench(boards):
    boards.apply(Event(0, "restore", links=(4, 5)))
    reboot(boards)
    run_until_settled(boards, 0.3)
    return boards


@pytest.fixture
def ports(bench, monkeypatch):
    return stepped_ports(bench, monkeypatch)


def assert_as_built(bench, ports):
    for port in ports:
        with Connection(port) as connection:
            mode, trim = (
                connection.read(address(1, 0, register.index))[0]
                for register in (NodeRegisters.MODE, NodeRegisters.TRIM)
            )
            enabled = connection.read(address(1, LinkRegisters.ENABLE.index, 0), 2)
        assert (mode, trim, list(enabled)) == (Mode.RUN, 0, [1, 1])
    run_until_settled(bench, 0.3)


@pytest.mark.soak
def test_looking_for_a_bad_cable_stops_no_other_link(bench, ports, monkeypatch):
    bench.apply(Event(0, "cut", links=(4, 5)))
    bench.run(2e-3)
    with pytest.raises(DeviceError, match=r"nothing arrives at b[12] port 1"):
        monitored(TRIANGLE, ports)
    assert "settled" in bench.lit(0)
    boards = devices(bench, monkeypatch)
    assert all(each.state == LinkState.RUNNING for each in boards[0].read().links.values())
    statistics = link_statistics(boards, bench)
    assert [(statistics[n].starts, statistics[n].frames_lost) for n in range(4)] == [(1, 0)] * 4


def test_what_a_killed_run_left_is_not_taken_for_a_bad_cable(bench, ports):
    for board, register, value in (0, (LinkRegisters.ENABLE.index, 0), 0), (2, (0, 4), Mode.HALT):
        with Connection(ports[board]) as connection:
            connection.write(address(1, *register), value)
    bench.run(2e-3)
    with monitor(TRIANGLE, ports):
        pass
    assert_as_built(bench, ports)


@pytest.mark.parametrize("step", ["Measuring", "Checking"])
def test_an_interrupt_with_the_loop_open(bench, ports, monkeypatch, step):
    said, run = [], bench.run

    def interrupt(seconds):
        if bench.time > interrupt.due:
            monkeypatch.setattr(bench, "run", run)
            raise KeyboardInterrupt
        run(seconds)

    def progress(text):
        said.append(text)
        if text.startswith(step):
            interrupt.due = bench.time + 1.5e-3
            monkeypatch.setattr(bench, "run", interrupt)

    with pytest.raises(KeyboardInterrupt), monitor(TRIANGLE, ports, progress=progress):
        pass
    assert "restarted" in said[-1]
    assert_as_built(bench, ports)


def until_the_stop(run):
    return next(r for r in run.records if isinstance(r, Notice) and r.text.startswith("stop"))


@pytest.mark.parametrize("read", [until_the_stop, lambda run: list(run.records)])
def test_events_are_undone(bench, ports, read):
    with monitor(replace(TRIANGLE, events=EVENTS), ports, duration=6e-3) as run:
        assert read(run)
    assert_as_built(bench, ports)


def test_an_event_that_cannot_be_undone_is_named(bench, ports, monkeypatch):
    said, set_mode = [], Device.set_mode

    def unplugged(device, *arguments):
        if device.name == "b2":
            raise DeviceError("b2 does not answer.\nCheck its cable.")
        set_mode(device, *arguments)

    with monitor(replace(TRIANGLE, events=EVENTS), ports, progress=said.append) as run:
        until_the_stop(run)
        monkeypatch.setattr(Device, "set_mode", unplugged)
    assert 'stop of "n2"' in said[-1] and "cut" not in said[-1] and "drift" not in said[-1]
