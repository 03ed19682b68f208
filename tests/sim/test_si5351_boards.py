"""Virtual boards on the clocks of Si5351s, read by `monitor`."""

import re
from dataclasses import replace

import pytest

from bittide import DeviceError, compare, predict
from bittide.monitor import monitor, reader
from bittide.monitor.device import Device
from bittide.monitor.reader import Reader
from bittide.network import Controller, Event, Oscillator
from bittide.registers import NodeRegisters
from bittide.telemetry import Sample
from bittide_sim.virtual import Bench, Response
from bittide_sim.virtual.oscillators.i2c import SCL, SDA
from bittide_sim.virtual.oscillators.si5351 import Si5351Chip, Si5351Model
from helpers import example, faults
from virtual_boards import (
    devices,
    monitored,
    run_until_settled,
    slow_pair,
    stepped_ports,
    without_ppm,
)

PAIR = replace(slow_pair((45, -45), gain=150), oscillator=Oscillator("si5351"))


def swapped(pins):
    return pins >> 1 | (pins & 1) << 1


FAULTS = {
    "missing": lambda chip, time, pins: Response(rate=0),
    "swapped": lambda chip, time, pins: Response(
        0, pulled=swapped(chip(time, swapped(pins)).pulled)
    ),
    "SCL shorted": lambda chip, time, pins: Response(rate=0, pulled=SCL),
    "SDA shorted": lambda chip, time, pins: Response(rate=0, pulled=SDA),
    "clock unwired": lambda chip, time, pins: chip(time, pins)._replace(rate=0),
    "bus unwired": lambda chip, time, pins: chip(time, 0),
}


class Breakout(Si5351Chip):
    """A chip behind wires that may have one of the `FAULTS`."""

    fault = None

    def steer(self, time, pins):
        if self.fault is None:
            return super().steer(time, pins)
        return FAULTS[self.fault](super().steer, time, pins)


@pytest.fixture
def pair(monkeypatch):
    """Makes the bench, the ports and the first board's chip, which may have another crystal."""

    def make(crystal=25e6, network=PAIR):
        chips = []

        def make_chip(model, network, clocks):
            chips.append(Breakout(crystal=25e6 if chips else crystal, nominal=clocks.node_hz))
            return chips[-1]

        monkeypatch.setattr(Si5351Model, "make_chip", make_chip)
        boards = Bench(network)
        return boards, stepped_ports(boards, monkeypatch), chips[0]

    return make


@pytest.mark.soak
def test_three_boards_whose_errors_the_host_is_not_told_agree_with_the_theorem(monkeypatch):
    network = example("si5351")
    boards = Bench(network)
    result = monitored(without_ppm(network), stepped_ports(boards, monkeypatch))
    assert result.agrees and result.frames_lost == 0
    assert result.measured == pytest.approx(result.predicted, abs=0.15)
    assert result.measured == pytest.approx(predict(network).occupancy, abs=0.5)
    assert result.measured.max() > 1.5
    assert result.setup.calibration.ppm == pytest.approx([55, -65, 10], abs=2)


@pytest.mark.soak
@pytest.mark.parametrize("controller", ["pi", "reframing"])
def test_the_other_controllers_agree_on_the_other_crystal(controller, monkeypatch):
    network = replace(PAIR, gain=15, oscillator=Oscillator("si5351", crystal=27e6))
    network = replace(network, controller=Controller(controller))
    boards = Bench(network)
    assert monitored(without_ppm(network), stepped_ports(boards, monkeypatch)).agrees


@pytest.mark.parametrize(
    ("fault", "crystal", "message"),
    [
        ("missing", 25e6, "does not answer at I²C address 0x60"),
        ("swapped", 25e6, "does not answer at I²C address 0x60"),
        ("SCL shorted", 25e6, "has a stuck bus: SCL stays low"),
        ("SDA shorted", 25e6, "has a stuck bus: SDA stays low"),
        ("clock unwired", 25e6, "is set up, but no clock arrives"),
        (None, 0, "answers, but does not start or lock its PLL"),
        (None, 27e6, "gives a clock of the wrong frequency"),
    ],
)
def test_a_fault_is_named_and_the_board_still_answers(pair, fault, crystal, message):
    boards, ports, chip = pair(crystal)
    chip.fault = fault
    boards.apply(Event(0, "stop", node=1))  # It would only take time.
    with pytest.raises(DeviceError, match=f'^the si5351 of board "b0" {message}'):
        monitored(PAIR, ports)
    assert boards.lit(0) == {"fault"}


def test_boards_start_with_no_host_and_one_can_be_reloaded(pair):
    boards, ports, chip = pair()
    run_until_settled(boards, 0.05)
    boards.reload(0)
    boards.run(1e-3)
    assert boards.lit(0) == set()
    run_until_settled(boards, 0.05)
    assert monitored(PAIR, ports, attach=True, clear=True, duration=1e-3).agrees
    assert chip.resets == 2


def test_a_bus_that_fails_during_a_run_fails_the_run(pair):
    boards, ports, chip = pair()
    run_until_settled(boards, 0.05)
    with monitor(PAIR, ports, attach=True, duration=2e-3) as run:
        chip.fault = "bus unwired"
        result = compare(run.setup, run.records)
    assert faults(result) == {"chip_fault": ["b0"]}
    assert boards.lit(0) == {"running", "settled", "fault"}


def test_a_bus_that_fails_for_a_moment_fails_the_run(pair):
    boards, ports, chip = pair()
    run_until_settled(boards, 0.05)
    with monitor(PAIR, ports, attach=True, duration=0.03) as run:
        chip.fault, records = "bus unwired", []
        for record in run.records:
            records.append(record)
            chip.fault = chip.fault if record.time < 0.015 else None
    assert "fault" not in boards.lit(0) and faults(records)["chip_fault"] == ["b0"]


def watched(ports, **options):
    return monitored(PAIR, ports, attach=True, duration=1e-3, **options)


def test_lost_locks_are_mended_counted_and_named_until_they_are_cleared(pair):
    boards, ports, chip = pair()
    run_until_settled(boards, 0.05)
    # The last is so far off that the clock's meter may be the first to see it.
    for rate, count in (1.0001, "once"), (0.99, "2 times"), (1.05, "3 times"):
        chip.lose_lock(rate)
        boards.run(2e-3)
        assert boards.lit(0) == {"fault"}
        run_until_settled(boards, 0.06)
        assert re.search(f'"b0".* {count} before.*si5351 lost lock', watched(ports).verdict)
    assert chip.resets == 4
    for options in {"clear": True}, {}:
        assert "clock_outage" not in faults(watched(ports, **options))


@pytest.mark.parametrize("restart", [False, pytest.param(True, marks=pytest.mark.soak)])
def test_a_lock_that_is_lost_during_a_run_is_named_until_a_restart(pair, restart):
    boards, ports, chip = pair()
    run_until_settled(boards, 0.05)
    with monitor(PAIR, ports, attach=True, duration=0.05) as run:
        chip.lose_lock(1.01)
        result = compare(run.setup, run.records)
    assert faults(result)["clock_outage"] == ["b0"] and "si5351 lost lock" in result.verdict
    if restart:
        assert monitored(PAIR, ports).agrees
    assert ("clock_outage" in faults(watched(ports))) != restart


@pytest.mark.soak
def test_a_board_that_was_dragged_out_of_its_neighbours_reach_comes_back(pair):
    """It is left at -105 ppm, which is 150 from a crystal whose chip can correct by 131."""
    boards, *_ = pair(network=replace(PAIR, gain=15))
    run_until_settled(boards, 0.5)
    boards.apply(Event(0, "drift", node=0, ppm=-165))
    boards.run(0.15)
    boards.apply(Event(0, "stop", node=0))
    boards.apply(Event(0, "drift", node=0, ppm=45))
    boards.run(1e-3)
    boards.apply(Event(0, "start", node=0))
    boards.run(0.25)
    assert "settled" not in boards.lit(0)
    run_until_settled(boards, 0.75)


def drop_the_clock(boards, chip):
    chip.fault = "clock unwired"
    boards.run(3e-3)
    chip.fault = None


def test_a_node_that_was_reset_while_the_host_paused_is_named(pair, monkeypatch):
    boards, ports, chip = pair()
    monkeypatch.setattr(reader, "_LONGEST_GAP", 0)
    run_until_settled(boards, 0.05)
    with monitor(PAIR, ports, attach=True, duration=0.03) as run:
        next(each for each in run.records if isinstance(each, Sample))
        drop_the_clock(boards, chip)
        run_until_settled(boards, 0.06)
        assert faults(run.records)["node_reset"] == ["n0"]


@pytest.mark.parametrize("step", ["Measuring", "Checking"])
def test_a_node_that_forgets_its_settings_before_the_loop_closes_is_named(pair, step):
    def progress(text):
        if text.startswith(step):
            drop_the_clock(boards, chip)
            boards.run(10e-3)

    boards, ports, chip = pair()
    with pytest.raises(DeviceError, match=r'"b0" has lost its clock once.* no clock arrives'):
        monitored(replace(PAIR, gain=2 * PAIR.gain), ports, progress=progress)


@pytest.mark.parametrize(
    ("owner", "step"),
    [
        (Device, "_read_scale"),
        (Device, "configure"),
        pytest.param(Reader, "poll", marks=pytest.mark.soak),
    ],
)
def test_a_board_whose_chip_is_starting_again_is_said_to_be_reset(pair, monkeypatch, owner, step):
    def reload_first(*args, **options):
        monkeypatch.setattr(owner, step, original)
        boards.reload(0)
        boards.run(1e-3)
        return original(*args, **options)

    boards, ports, _ = pair()
    run_until_settled(boards, 0.05)
    original = getattr(owner, step)
    monkeypatch.setattr(owner, step, reload_first)
    with pytest.raises(DeviceError, match=r'^board "b0" on 0 was reset'):
        monitored(PAIR, ports, duration=1e-3)


@pytest.mark.soak
def test_a_reset_is_named_though_the_count_has_passed_its_old_value(pair):
    boards, ports, chip = pair()
    switched_on = boards.time
    with monitor(replace(PAIR, events=(Event(0, "drift", node=0, ppm=40),)), ports) as run:
        drop_the_clock(boards, chip)
        boards.run(boards.time - switched_on + 0.01)
        assert faults(run.records)["node_reset"] == ["n0"]


@pytest.mark.soak
def test_a_reset_is_named_though_a_long_pause_has_diluted_it(pair):
    boards, ports, chip = pair()
    switched_on = boards.time
    with monitor(PAIR, ports, attach=True, duration=0.01) as run:
        drop_the_clock(boards, chip)
        boards.run(15 * (boards.time - switched_on))
        assert faults(run.records)["node_reset"] == ["n0"]


@pytest.mark.parametrize(("code", "subject"), [("node_reset", "n0"), ("chip_fault", "b0")])
def test_a_fault_just_before_the_last_reading_is_named(pair, code, subject):
    def stop():
        if stopped:
            return True
        if code == "node_reset":
            drop_the_clock(boards, chip)
            run_until_settled(boards, 0.06)
        else:
            chip.fault = "bus unwired"
            boards.run(5e-3)
        stopped.append(True)
        return True

    (boards, ports, chip), stopped = pair(), []
    run_until_settled(boards, 0.05)
    assert faults(monitored(PAIR, ports, attach=True, stop=stop))[code] == [subject]


def test_a_mark_that_a_reset_clears_at_once_is_set_again(pair, monkeypatch):
    def write_and_drop(*args):
        monkeypatch.setattr(Device, "write_node", write)
        write(*args)
        drop_the_clock(boards, chip)
        boards.run(12e-3)

    def claimed(device):
        return NodeRegisters.STATUS.get(device.read().nodes[0].status, "claimed")

    boards, _, chip = pair()
    write = Device.write_node
    monkeypatch.setattr(Device, "write_node", write_and_drop)
    first, _ = devices(boards, monkeypatch)
    assert Device.write_node is write and claimed(first)
    drop_the_clock(boards, chip)
    boards.run(12e-3)
    assert not claimed(first)


@pytest.mark.soak
def test_a_node_that_took_the_networks_time_or_was_left_stopped_was_not_reset(monkeypatch):
    network = replace(PAIR, logical_latency="fixed")
    boards = Bench(network)
    boards.run(0.02)
    boards.apply(Event(0, "start", node=1))
    run_until_settled(boards, 0.3)
    ports = stepped_ports(boards, monkeypatch)
    monitored(replace(network, events=(Event(1e-3, "stop", node=1),)), ports, duration=0.01)
    assert monitored(network, ports).agrees


@pytest.mark.soak
def test_a_node_that_is_stopped_and_started_by_events_was_not_reset(pair):
    _, ports, _ = pair()
    events = Event(0, "stop", node=1), Event(0.015, "start", node=1)
    assert monitored(replace(PAIR, events=events), ports).agrees


def test_a_clock_that_stops_during_a_run_is_named_and_the_board_rejoins(pair):
    boards, ports, chip = pair()
    run_until_settled(boards, 0.05)
    with monitor(PAIR, ports, attach=True, duration=2e-3) as run:
        chip.fault = "clock unwired"
        result = compare(run.setup, run.records)
    assert faults(result)["chip_fault"] == ["b0"] and "no clock arrives" in result.verdict
    assert boards.lit(0) == {"fault"}
    chip.fault = None
    run_until_settled(boards, 0.06)
    assert boards.lit(0) == {"running", "settled"}
