"""Drifts that take time, starts from given phases, and runs as arrays."""

import runpy
from dataclasses import replace

import numpy as np
import pytest

from bittide import InputError, compare, load_recording, parse_network, predict
from bittide.findings import Code
from bittide.network import Event
from bittide.recording import record
from bittide.theory.events import predict_events
from bittide_sim.fluid import run_fluid
from bittide_sim.frame import run_frames
from bittide_sim.rtl import run_rtl
from helpers import EXAMPLES, KINDS, example, faults, judge

both_models = pytest.mark.parametrize("engine", [run_fluid, run_frames])


def warming(at=0.2, over=0.5, ppm=150, node=0):
    return Event(at, "drift", node=node, ppm=ppm, over=over)


def test_a_pair_lags_a_warming_crystal_by_its_time_constant():
    network = example("pair", latency=0, events=(warming(),))
    run, tau = run_fluid(network), 1 / (2 * network.gain)
    during = (run.time > 0.2 + 12 * tau) & (run.time < 0.7)
    apart = np.interp(run.time - tau, [0.2, 0.7], [network.ppm[0], 150]) - network.ppm[1]
    expected = apart * 1e-6 * network.frequency * tau
    assert during.sum() > 50
    assert run.occupancy[during, 0] == pytest.approx(expected[during], abs=1e-3)
    filling = (150 - network.ppm[0]) / 0.5 * 1e-6 * network.frequency * tau
    assert np.ptp(run.frequency[during], axis=1) == pytest.approx(filling, abs=0.01)


@both_models
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "events",
    [
        (warming(),),
        (warming(at=0, over=2),),
        (warming(over=3), Event(2, "cut", links=(0, 1))),
        (warming(over=3), warming(at=1, over=0.01, ppm=-20), warming(at=0.5, node=1, ppm=0)),
    ],
)
def test_the_prediction_follows_a_drift(engine, kind, events):
    assert judge(engine(example(controller=kind, events=events))).agrees


def test_a_long_drift_costs_the_prediction_no_more_than_a_short_one():
    *_, last = predict_events(example(events=(warming(over=1e6),)))
    assert last.start == 1e6 + 0.2 and last.network.ppm[0] == 150


def test_a_run_must_outlast_a_drift():
    run = run_fluid(example(events=(warming(),)), duration=0.5)
    assert Code.EVENT_TOO_LATE in faults(judge(run))


@pytest.mark.slow
def test_gateware_follows_a_drift_like_the_fluid_model():
    """The host moves the trim after each reading, and so is about 7 ms behind."""
    network = example("pair", events=(warming(at=0.06, over=0.16, ppm=0),))
    with run_rtl(network) as run:
        during = (run.time > 0.07) & (run.time < 0.22)
    model = run_fluid(network)
    expected = np.interp(run.time, model.time, model.occupancy[:, 0])
    assert np.ptp(expected[during]) > 3
    assert run.occupancy[during, 0] == pytest.approx(expected[during], abs=0.3)
    assert judge(run).agrees


def test_only_a_drift_takes_time():
    text = (EXAMPLES / "pair.toml").read_text() + '[[event]]\nat = 1\nnode = "n0"\nover = "2 min"\n'
    assert parse_network(text + 'action = "drift"\nppm = 3').events[0].over == 120
    with pytest.raises(InputError, match='no "over"'):
        parse_network(text + 'action = "stop"')
    for wrong in {"action": "stop", "ppm": None}, {"over": -1}:
        with pytest.raises(InputError, match="over"):
            replace(warming(), **wrong)


@both_models
def test_phases_move_the_start_and_not_the_end(engine):
    network, phase = example(), np.array([30, 0, -12.5, 0.25])
    run = engine(network, phase=phase)
    assert run.occupancy[0] == pytest.approx(phase[network.source] - phase[network.destination])
    result = judge(run)
    assert result.agrees and result.predicted == pytest.approx(predict(network).occupancy)
    for wrong in [1, 2], np.nan:
        with pytest.raises(InputError, match="phase"):
            engine(network, phase=wrong)


def test_a_run_has_the_arrays_of_its_recording_and_can_still_be_judged(tmp_path):
    run = record(run_fluid(example(events=(warming(),))), tmp_path / "run.jsonl")
    assert run.frequency[0] == pytest.approx(1e7 + 10 * example().ppm)
    result, recording = judge(run), load_recording(tmp_path / "run.jsonl")
    assert result.agrees and run.frequency[-1] == pytest.approx(result.frequency, abs=0.01)
    for name in "time", "occupancy", "correction", "frequency", "state":
        assert np.array_equal(getattr(run, name), getattr(recording, name))


def test_arrays_are_refused_once_records_have_gone():
    run = run_fluid(example())
    next(run.records)
    with pytest.raises(InputError, match="before"):
        run.time  # noqa: B018
    assert compare(run.setup, run.records).agrees


def test_the_sweep_draws_points_on_the_theory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = runpy.run_path(str(EXAMPLES / "sweep.py"))
    assert all(run.agrees for run in names["runs"]) and (tmp_path / "sweep.png").stat().st_size
