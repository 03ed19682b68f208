"""What the fluid and the frame model share: events, durations, and failing when they should."""

from dataclasses import replace

import numba
import numpy as np
import platformdirs
import pytest

from bittide.comparison import compare
from bittide.errors import InputError
from bittide.network import Controller, Event
from bittide.telemetry import LinkState, Notice, Outcome, Sample
from bittide_sim.fluid import run_fluid
from bittide_sim.frame import run_frames
from bittide_sim.jit import compiled
from helpers import KINDS, exact_occupancy, example, judge, with_random_events

engines = pytest.mark.parametrize("engine", [run_fluid, run_frames])


def play(engine, network):
    run = engine(network)
    records = list(run.records)
    comparison = compare(run.setup, records)
    assert comparison.agrees, comparison.verdict
    return comparison, [record for record in records if isinstance(record, Sample)]


def last_before(samples, time):
    return next(sample for sample in reversed(samples) if sample.time < time)


@engines
def test_twice_the_stated_gain_disagrees(engine):
    run = engine(example("square", gain=80))
    comparison = compare(replace(run.setup, network=example("square")), run.records)
    assert comparison.verdict.startswith("Disagrees")


@engines
def test_a_prediction_without_the_latencies_disagrees(engine):
    run = engine(example("long-haul"))
    stated = example("long-haul", latency=np.zeros(5))
    assert compare(replace(run.setup, network=stated), run.records).verdict.startswith("Disagrees")


@engines
def test_a_duration_is_kept_to(engine):
    for duration, settled in [(0.004, False), (0.5, True)]:
        *_, last, outcome = engine(example("pair"), duration=duration).records
        assert isinstance(outcome, Outcome)
        assert (last.time, outcome.time, outcome.settled) == (duration, duration, settled)


@engines
@pytest.mark.parametrize("duration", [0, -1, np.nan, np.inf])
def test_a_senseless_duration_is_refused(engine, duration):
    with pytest.raises(InputError, match="duration"):
        engine(example("pair"), duration=duration)


@engines
def test_unknown_oscillators_run_at_nominal_and_disabled_links_read_zero(engine):
    network = example("square", ppm=np.array([80, np.nan, 0, 0]), disabled=frozenset({8, 9}))
    comparison, _ = play(engine, replace(network, initial_offset=np.ones(10)))
    assert "0 ppm" in comparison.setup.notes[0]
    assert comparison.measured[8:].tolist() == [0, 0]


@engines
def test_a_cut_link_keeps_its_value_resumes_from_it_and_is_levelled(engine):
    events = (
        Event(0.01, "cut", links=(0, 1)),
        Event(0.5, "restore", links=(0, 1)),
        Event(1.0, "drift", node=0, ppm=-100.0),
    )
    comparison, samples = play(engine, example("square", events=events))
    cut = [sample for sample in samples if 0.01 <= sample.time < 0.5]
    assert len({sample.occupancy[0] for sample in cut}) == 1
    assert cut[0].state[0] == LinkState.DOWN
    assert last_before(samples, 0.6).occupancy == pytest.approx(cut[-1].occupancy, abs=1)
    assert last_before(samples, 1.0).occupancy == pytest.approx(exact_occupancy("square"), abs=1.5)
    assert sum(notice.text.startswith("Levelled") for notice in comparison.notices) == 1
    assert abs(comparison.measured[0] - last_before(samples, 1.0).occupancy[0]) > 10
    assert comparison.notices[0] == Notice(time=0.01, text="Cut n0 → n1 and n1 → n0.")


@pytest.mark.parametrize("kind", ["proportional", "reframing"])
def test_a_reboot_does_not_move_the_others(kind):
    events = (Event(1, "stop", node=1), Event(1.2, "start", node=1))
    network = example("square", controller=Controller(kind), events=events)
    _, samples = play(run_fluid, network)
    others = np.array([sample.correction[[0, 2, 3]] for sample in samples if sample.time > 0.9])
    assert np.ptp(others, axis=0).max() < 0.01
    assert last_before(samples, 1.2).correction[1] == 0
    assert last_before(samples, 1.21).state[:2].tolist() == [LinkState.TRACKING, LinkState.TRAINED]
    assert np.all(samples[-1].state == LinkState.TRACKING)
    assert samples[-1].correction[1] == pytest.approx(
        last_before(samples, 1).correction[1], abs=0.1
    )


@engines
def test_the_parts_of_a_split_network_go_their_own_ways(engine):
    events = (Event(200, "cut", links=(24, 25)), Event(210, "drift", node=0, ppm=23.1))
    network = example("paper", events=events)
    comparison, _ = play(engine, network)
    ppm = comparison.epoch.network.ppm + comparison.correction / network.frequency * 1e6
    assert ppm == pytest.approx(comparison.epoch.ppm, abs=0.01)
    assert ppm[0] - ppm[7] == pytest.approx(5, abs=0.01)


@engines
def test_a_node_between_two_free_clocks_never_settles(engine):
    events = (Event(0.1, "cut", links=(0, 3, 5)),)
    comparison = judge(engine(example("directed", events=events)))
    assert not comparison.agrees
    assert "separate clocks" in comparison.verdict


@engines
@pytest.mark.parametrize("kind", KINDS)
def test_random_events_end_where_they_are_predicted_to(engine, kind):
    for seed in range(12, 24):
        network = example(["square", "cube", "pair"][seed % 3], controller=Controller(kind))
        comparison = judge(engine(with_random_events(network, seed)))
        assert comparison.agrees, (seed, comparison.verdict)


def test_compiled_code_goes_to_the_users_cache_and_leaves_numba_as_it_was(monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda name: tmp_path / name)

    @compiled
    def one():
        return 1

    assert one() == 1
    assert list((tmp_path / "amaranth-bittide").rglob("*.nbc"))
    assert numba.config.CACHE_DIR == ""


@pytest.mark.parametrize("share", [0, 0.5, 1])
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_cache_file_that_is_cut_short_is_made_again(monkeypatch, tmp_path, suffix, share):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def two():
        return 2

    assert compiled(two)() == 2
    (path,) = tmp_path.rglob(f"*.{suffix}")
    whole = path.read_bytes()
    path.write_bytes(whole[: int(len(whole) * share)])
    again = compiled(two)
    assert again() == 2
    assert bool(again.stats.cache_hits) == (share == 1)
