"""The main job: gateware, read by the host over its serial pins, against the exact steady state."""

import json
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

from bittide import DeviceError, compare, load_recording, predict, settings
from bittide.connection import Connection
from bittide.monitor import session
from bittide.network import Controller, Event
from bittide.recording import record
from bittide.telemetry import Run, Sample
from bittide.topology import generate
from bittide_cli import main
from bittide_platforms.clocking import gain_warning
from bittide_sim.fluid import run_fluid
from bittide_sim.rtl import choose_scale, run_rtl
from bittide_sim.virtual import Bench, VirtualNetwork
from bittide_sim.virtual.stepped import in_step
from helpers import EXAMPLES, example
from virtual_boards import monitored, slow_pair


def exact(case):
    links = json.loads((EXAMPLES / f"{case}.json").read_text())["links"]
    return np.array([link["predicted"] for link in links])


def simulated(network, **options):
    with run_rtl(network, **options) as run:
        return compare(run.setup, run.records)


def samples(records):
    kept = [each for each in records if isinstance(each, Sample)]
    return np.array([each.time for each in kept]), np.array([each.occupancy for each in kept])


@pytest.mark.parametrize(
    "case",
    [
        "pair",
        "square",
        "directed",
        "long-haul",
        "late-start",
        pytest.param("cube", marks=pytest.mark.soak),
    ],
)
def test_every_link_settles_within_a_tenth_of_a_frame(case, capsys):
    assert main(["simulate", str(EXAMPLES / f"{case}.toml"), "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    links = result["links"]
    assert result["agrees"]
    assert [link["measured"] for link in links] == pytest.approx(exact(case), abs=0.1)
    # The errors of long-haul span ratios of clock to tick at which an average is coarser.
    assert max(link["tolerance"] for link in links) < (0.4 if case == "long-haul" else 0.25)
    assert all(link["frames_lost"] == 0 for link in links)
    assert all(isinstance(link["logical_latency"], int) for link in links)


@pytest.mark.parametrize("case", ["pair", pytest.param("two-boards", marks=pytest.mark.slow)])
def test_one_file_gives_the_same_numbers_every_time(case, capsys):
    """The second run is in a process of its own, with other addresses and other hashes."""
    arguments = ["simulate", str(EXAMPLES / f"{case}.toml"), "--json"]
    assert main(arguments) == 0
    again = subprocess.check_output([sys.executable, "-m", "bittide_cli", *arguments], text=True)
    assert capsys.readouterr().out == again


def test_a_host_that_dawdles_gets_the_same_records_from_separate_boards():
    def records(pause):
        with run_rtl(slow_pair(), duration=0.01) as run:
            return [(repr(each), time.sleep(pause)) for each in run.records]

    with np.printoptions(floatmode="unique"):
        prompt = records(0)
        assert len(prompt) > 5 and records(0.02) == prompt


def test_a_failure_of_the_bench_is_raised_even_if_the_host_goes_on(monkeypatch):
    def refuse(seconds):
        raise DeviceError("an oscillator refused")

    bench = Bench(example("pair"))
    with pytest.raises(DeviceError, match="refused"), in_step(bench) as ports:
        monkeypatch.setattr(bench, "run", refuse)
        with Connection(*ports) as board, suppress(DeviceError):
            board.read(0)


@pytest.mark.soak
def test_a_round_trip_holds_the_frames_in_flight_and_in_both_buffers():
    network = example("long-haul")
    result = simulated(network)
    there, back = result.statistics[0], result.statistics[1]
    in_flight = (network.latency[0] + network.latency[1]) * result.frequency
    buffered = (there.lowest + there.highest + back.lowest + back.highest) / 2
    assert there.logical_latency + back.logical_latency == pytest.approx(
        in_flight + buffered + 4, abs=3
    )


def test_a_board_at_twice_the_stated_gain_disagrees(monkeypatch, capsys):
    def doubled(device, node, values):
        configure(device, node, replace(values, gain=2 * values.gain))

    configure = session.Device.configure
    monkeypatch.setattr(session.Device, "configure", doubled)
    assert main(["simulate", str(EXAMPLES / "pair.toml"), "--json"]) == 1
    result = json.loads(capsys.readouterr().out)
    assert not result["agrees"]
    assert [link["measured"] for link in result["links"]] == pytest.approx([-5, 5], abs=0.1)


def test_long_haul_predicted_without_its_latencies_disagrees(tmp_path, capsys):
    network = example("long-haul")
    with run_rtl(network) as run:
        setup = replace(run.setup, network=replace(network, latency=0 * network.latency))
        for _ in record(Run(setup, run.records), tmp_path / "run.jsonl").records:
            pass
    assert main(["report", str(tmp_path / "run.jsonl"), "--json"]) == 1
    links = json.loads(capsys.readouterr().out)["links"]
    assert max(abs(link["measured"] - link["predicted"]) for link in links) > 5


def test_a_run_that_is_cut_short_is_not_settled(tmp_path, capsys):
    arguments = ["--duration", "5ms", "--record", str(tmp_path / "run.jsonl")]
    assert main(["simulate", str(EXAMPLES / "pair.toml"), *arguments]) == 1
    assert "not settle" in capsys.readouterr().out.lower()
    assert load_recording(tmp_path / "run.jsonl").time[-1] >= 5e-3


def test_the_whole_transient_of_the_square_follows_the_fluid_model():
    with run_rtl(example("square")) as run:
        times, measured = samples(run.records)
    model_times, model = samples(run_fluid(example("square"), duration=times[-1]).records)
    expected = np.array([np.interp(times, model_times, column) for column in model.T]).T
    assert np.abs(measured[0]).max() < 4, "the first reading must come early in the transient"
    assert np.abs(measured - expected).max() < 0.5


@pytest.mark.soak
def test_the_papers_example_is_compressed_and_runs_with_buffers_32_deep():
    result = simulated(example("paper", depth=32))
    assert result.agrees
    assert "compressed" in result.setup.notes[0]
    assert result.measured == pytest.approx(exact("paper"), abs=1)
    assert np.abs(result.measured).max() > 2000
    assert result.time > 60, "times are those of the file"
    assert all(each.depth == 32 and each.starts == 1 for each in result.statistics.values())


@pytest.mark.parametrize("case", ["pair", "square", "long-haul", "cube", "three-boards"])
def test_a_quick_network_is_not_compressed(case):
    assert choose_scale(example(case)).notes == ()


@pytest.mark.parametrize(("shape", "frequency", "gain"), [("ring:16", 1e4, 20), ("ring:8", 1e3, 2)])
def test_compression_never_makes_a_network_unstable(shape, frequency, gain):
    network = generate(shape, frequency=frequency, gain=gain, ppm=1000)
    assert gain_warning(network) is None
    assert gain_warning(choose_scale(network).network) is None


def test_the_warning_of_an_unstable_gain_uses_the_clock_that_is_built():
    assert gain_warning(example("pair", frequency=1e6, gain=10_000)) is None
    assert "unstable" in gain_warning(example("pair", frequency=1e6, gain=20_000))


def test_compression_leaves_the_steady_state_alone():
    for network in (example("paper"), example("long-haul", frequency=200e6)):
        scaled = choose_scale(network).network
        assert scaled.frequency == 10e6
        assert predict(scaled).occupancy == pytest.approx(predict(network).occupancy, abs=1e-6)
        assert max(map(abs, settings.ppm_span(scaled))) < 13_000


def test_a_network_too_fast_for_any_board_is_rescaled_and_reported_in_its_own_terms():
    network = example("pair", frequency=1e9, gain=0.5, ppm=np.array([-0.2, 0.3]), depth=16)
    result = simulated(network)
    assert result.agrees and "compressed" in result.setup.notes[0]
    assert result.measured == pytest.approx([-500, 500], abs=0.1)
    assert result.correction == pytest.approx([250, -250], abs=0.1)
    assert 8 < result.time < 40  # The time constant is 1 s.


@pytest.mark.soak
def test_with_reframing_the_square_returns_to_its_offsets():
    result = simulated(example("square", controller=Controller("reframing")))
    assert result.agrees
    assert result.frames_lost == 0
    assert np.abs(result.measured).max() < 0.5
    assert np.abs(result.correction).max() > 800


@pytest.mark.soak
def test_pi_control_empties_each_nodes_sum():
    network = example("directed", controller=Controller("pi"))
    result = simulated(network)
    assert result.agrees
    assert np.abs(np.bincount(network.destination, result.measured)).max() < 0.3


def test_one_bitstream_serves_other_errors_gains_offsets_and_links():
    other = example(
        "square",
        gain=333,
        ppm=np.array([-400.0, 700, 0, 250]),
        initial_offset=np.linspace(-3, 6, 10),
        disabled=frozenset({8, 9}),
    )
    with VirtualNetwork(example("square")) as boards:
        result = monitored(other, boards.ports)
    assert result.agrees
    assert result.measured == pytest.approx(predict(other).occupancy, abs=0.1)
    assert list(result.measured[8:]) == [0, 0]


@pytest.mark.slow
def test_a_cut_link_is_held_counted_and_timed():
    events = (Event(0.12, "cut", links=(0, 1)), Event(0.15, "restore", links=(0, 1)))
    result = simulated(example("square", events=events))
    assert result.settled and result.within.all() and not result.agrees
    assert result.measured == pytest.approx(exact("square"), abs=0.1)
    for link, statistics in result.statistics.items():
        if link < 2:
            assert statistics.frames_lost > 0.025 * 10e6
            assert statistics.last_loss == pytest.approx(0.125, abs=0.006)
            assert statistics.starts == 2
        else:
            assert (statistics.frames_lost, statistics.starts) == (0, 1)


@pytest.mark.soak
def test_after_a_split_a_drift_and_a_reboot_the_prediction_still_holds():
    events = (
        Event(0.11, "stop", node=1),
        Event(0.12, "drift", node=3, ppm=10.0),
        Event(0.20, "start", node=1),
    )
    result = simulated(example("square", events=events))
    assert result.settled and result.within.all()
    assert result.tolerance.max() < 1
    assert np.abs(result.measured - exact("square")).max() > 3
    assert [result.statistics[link].frames_lost for link in range(4, 10)] == [0] * 6
