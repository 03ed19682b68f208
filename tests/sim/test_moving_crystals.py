"""A line of boards whose crystals move after they were calibrated."""

from dataclasses import replace

import numpy as np
import pytest

from bittide import compare, load_recording
from bittide.monitor import monitor, session
from bittide.network import Controller, Event, Oscillator
from bittide.recording import record
from bittide.telemetry import Sample
from bittide_sim.virtual import Bench
from helpers import faults
from virtual_boards import meddled_with, monitored, reboot, separate, stepped_ports, without_ppm

NETWORK = replace(separate([400, -300, 100], [(0, 1), (1, 2)], gain=40), frequency=450e3, drift=200)
"""Its gain and its `drift` are 40 times those of a real desk's, so that it takes less time."""
WAYS = np.array([0.5, 0, -0.5])


def drifting(bench, monkeypatch, apart, *, start=0, over=0.1, path=None, **options):
    """The two ends move so many ppm `apart`, steadily, `over` so many seconds."""

    def records(run):
        for each in run.records:
            yield each
            if isinstance(each, Sample):
                for node, ppm in enumerate(
                    network.ppm + WAYS * apart * np.clip((each.time - start) / over, 0, 1)
                ):
                    bench.apply(Event(0, "drift", node=node, ppm=ppm))

    network = bench.network
    with monitor(without_ppm(network), stepped_ports(bench, monkeypatch), **options) as run:
        run = record(run, path) if path else run
        return compare(run.setup, records(run))


def test_they_are_counted_and_the_prediction_follows_them(bench, monkeypatch, tmp_path):
    result = drifting(bench, monkeypatch, 120, path=tmp_path / "run.jsonl", duration=0.35)
    assert [each.code for each in result.findings] == ["crystals_moved"]
    moved = result.epoch.network.ppm - result.setup.calibration.ppm
    assert moved == pytest.approx(120 * WAYS, abs=25)
    assert result.measured == pytest.approx(result.predicted, abs=0.3)

    recording = load_recording(tmp_path / "run.jsonl")
    assert compare(recording.setup, recording.records()).findings == result.findings
    still = replace(recording.setup, network=replace(recording.setup.network, drift=0))
    assert "occupancy" in faults(compare(still, recording.records()))


@pytest.mark.parametrize(
    ("start", "over", "duration"),
    [(0, 0.2, 0.2), pytest.param(0.28, 0.05, 0.35, marks=pytest.mark.soak)],
)
def test_they_may_still_be_moving_at_the_end(bench, monkeypatch, start, over, duration):
    assert drifting(bench, monkeypatch, 120, start=start, over=over, duration=duration).agrees


def test_one_that_jumps_further_than_the_file_allows_and_returns_is_named(bench, monkeypatch):
    def hop(sample):
        bench.apply(Event(0, "drift", node=0, ppm=400 + 800 * (0.25 < sample.time < 0.32)))

    assert "moved" in faults(meddled_with(NETWORK, bench, monkeypatch, hop, duration=0.33))


def test_crystals_that_stay_put_get_no_wider_tolerance(bench, monkeypatch):
    result = drifting(bench, monkeypatch, 0)
    assert result.findings == () and result.tolerance.max() < 0.5


@pytest.mark.soak
def test_they_may_not_move_further_than_the_file_allows(bench, monkeypatch):
    assert "occupancy" in faults(drifting(bench, monkeypatch, 700))


def test_they_do_not_excuse_a_wrong_gain(bench, monkeypatch):
    def too_high(*arguments):
        return {n: replace(each, gain=each.gain * 6 // 5) for n, each in right(*arguments).items()}

    right, exact = session.settings, session.precision
    monkeypatch.setattr(session, "settings", too_high)
    monkeypatch.setattr(session, "precision", lambda *each: replace(exact(*each), gain_error=1e-3))
    assert "occupancy" in faults(drifting(bench, monkeypatch, 0))


@pytest.mark.soak
@pytest.mark.parametrize("law", ["pi", "reframing"])
def test_the_other_laws_agree(monkeypatch, law):
    bench = Bench(replace(NETWORK, controller=Controller(law)))
    assert drifting(bench, monkeypatch, 120, over=0.6).agrees


@pytest.mark.soak
def test_they_do_not_excuse_a_dead_integrator(monkeypatch):
    def dead(*arguments):
        return {node: replace(each, integral=0) for node, each in right(*arguments).items()}

    network, right = replace(NETWORK, controller=Controller("pi")), session.settings
    reboot(bench := Bench(network), ppm := [150, -150, 0])
    monkeypatch.setattr(session, "settings", dead)
    network = replace(network, ppm=ppm, events=(Event(0.01, "drift", node=2, ppm=20),))
    assert "occupancy" in faults(monitored(network, stepped_ports(bench, monkeypatch)))


@pytest.mark.soak
@pytest.mark.parametrize("oscillator", ["accumulator", "si5351"])
def test_three_parts_in_a_million_at_a_low_gain(monkeypatch, oscillator):
    network = separate([30, -25, 10], [(0, 1), (1, 2)], gain=3)
    bench = Bench(replace(network, oscillator=Oscillator(oscillator)))
    result = drifting(bench, monkeypatch, 3, over=2)
    assert [each.code for each in result.findings] == ["crystals_moved"]
