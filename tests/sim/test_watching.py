"""A watch holds boards that it finds running against Theorem 4."""

from dataclasses import replace

import numpy as np
import pytest

from bittide import compare, predict
from bittide.comparison.summary import facts
from bittide.monitor import monitor
from bittide.network import Controller, Event
from bittide.registers import Mode, NodeRegisters
from bittide.report import write_report
from bittide.telemetry import Outcome, Sample
from bittide_sim.virtual import Bench
from helpers import example, faults, recorded
from virtual_boards import (
    devices,
    monitored,
    reboot,
    run_until_settled,
    slow_pair,
    stepped_ports,
    without_ppm,
)

NETWORK = slow_pair()
LEVELLING = 1 << NodeRegisters.STATUS.shift(NodeRegisters.STATUS.field("levelling"))


def watch(bench, monkeypatch, duration=0.06, **options):
    ports = stepped_ports(bench, monkeypatch)
    return monitored(without_ppm(bench.network), ports, attach=True, duration=duration, **options)


def run_until_level(bench, monkeypatch, limit=0.5):
    run_until_settled(bench, limit)
    boards, deadline = devices(bench, monkeypatch), bench.time + limit
    while any(node.status & LEVELLING for each in boards for node in each.read().nodes.values()):
        assert bench.time < deadline
        bench.run(2e-3)


@pytest.fixture(scope="module")
def sound(compiled):
    """The setup and the records of one watch."""
    reboot(compiled)
    with pytest.MonkeyPatch.context() as patch:
        run_until_level(compiled, patch)
        ports = stepped_ports(compiled, patch)
        with monitor(without_ppm(NETWORK), ports, attach=True, duration=0.08) as run:
            return run.setup, list(run.records)


def changed(records, change):
    return [change(each) if isinstance(each, Sample) else each for each in records]


def test_a_sound_network_agrees(sound):
    result = compare(*sound)
    assert result.findings == () and result.verdict.startswith("Agrees")
    assert (np.abs(result.predicted - predict(NETWORK).occupancy) < result.tolerance).all()
    assert result.tolerance.max() < 0.5
    assert result.epoch.network.ppm == pytest.approx(NETWORK.ppm, abs=60)  # A localtick in 40 ms.
    assert "counted" in dict(facts(result))["crystals"]
    assert all(each.starts == 1 for each in result.statistics.values())


def test_its_recording_gives_the_same_verdict(sound, tmp_path):
    recording = recorded(tmp_path / "watch.jsonl", *sound)
    assert compare(recording.setup, recording.records()).to_json() == compare(*sound).to_json()
    write_report(recording, tmp_path / "watch.html")
    assert "Predicted against measured" in (tmp_path / "watch.html").read_text(encoding="utf-8")


def test_boards_that_do_not_level_are_not_predicted(sound):
    setup, records = sound
    result = compare(replace(setup, hardware=replace(setup.hardware, levels=False)), records)
    assert result.agrees and result.unpredicted and np.isnan(result.predicted).all()


def test_the_readings_move_neither_the_prediction_nor_the_tolerance(sound):
    setup, records = sound
    right = compare(setup, records)
    wrong = compare(setup, changed(records, lambda s: replace(s, occupancy=s.occupancy * 1.3)))
    assert "occupancy" in faults(wrong)
    assert (wrong.predicted == right.predicted).all() and (wrong.tolerance == right.tolerance).all()


def test_a_gain_that_single_readings_would_pass_disagrees(sound):
    setup, records = sound
    result = compare(replace(setup, network=replace(setup.network, gain=125)), records)
    assert faults(result).keys() == {"occupancy"}


def test_a_short_count_gives_a_wide_tolerance_or_no_prediction(sound):
    setup, records = sound
    *_, before, last = (each.time for each in records if isinstance(each, Sample))
    brief, none = (
        compare(setup, [*records[:-1], Outcome(time=last, settled=True, since=since)])
        for since in (before, last)
    )
    assert brief.agrees and brief.tolerance.min() > 2 * compare(*sound).tolerance.max()
    assert none.agrees and none.unpredicted and "prediction" in dict(facts(none))


def test_levelling_is_waited_for_but_not_for_ever(sound):
    def levelling(stretch):
        def change(sample):
            counters = replace(sample.counters, status=sample.counters.status | LEVELLING)
            return replace(sample, time=sample.time * stretch, counters=counters)

        return compare(setup, changed(records, change))

    setup, records = sound
    assert levelling(1).agrees and levelling(1).unpredicted
    assert faults(levelling(100)).keys() == {"levelling"}


def test_a_loop_whose_sum_is_off_disagrees(compiled, monkeypatch):
    reboot(compiled)
    compiled.run(1e-3)
    for node, board in enumerate(devices(compiled, monkeypatch)):
        board.set_mode(Mode.IDLE)
        board.preset(node, [1024])
        board.set_mode(Mode.RUN)
    run_until_level(compiled, monkeypatch)
    result = watch(compiled, monkeypatch)
    assert faults(result).keys() == {"occupancy", "frequency"}
    assert result.measured - result.predicted == pytest.approx([1, 1], abs=0.15)


def test_nodes_on_one_board_are_predicted_from_their_trims(monkeypatch):
    bench = Bench(example("pair"))
    run_until_settled(bench, 0.2)
    result = watch(bench, monkeypatch, 0.04)
    assert result.findings == () and "trim" in result.crystals
    assert result.predicted == pytest.approx(predict(bench.network).occupancy, abs=1e-3)


@pytest.mark.soak
@pytest.mark.parametrize("law", ["proportional", "pi", "reframing"])
def test_it_agrees_after_reboots_with_crystals_that_have_changed(monkeypatch, law):
    bench = Bench(replace(NETWORK, controller=Controller(law)))
    run_until_level(bench, monkeypatch)
    for node, ppm in (1, -596), (0, 597):
        bench.apply(Event(0, "drift", node=node, ppm=ppm))
        bench.apply(Event(0, "start", node=node))
        bench.run(2e-3)
        run_until_level(bench, monkeypatch)
    result = watch(bench, monkeypatch, 0.12, clear=True)
    assert result.findings == () and result.frequencies, result.verdict
    assert result.tolerance.max() < 1.5
