# amaranth: UnusedElaboratable=no
"""Fixed latencies as `monitor` sees them, on every kind of link, clock and controller."""

import json
from dataclasses import replace

import numpy as np
import pytest

from bittide import InputError, compare, load_network
from bittide.comparison.fit import fit_latencies
from bittide.latencies import logical_latencies
from bittide.network import Controller, Event, Oscillator
from bittide_cli import main
from bittide_hdl import Clocks, make_board
from bittide_hdl.fixed.design import pulse_bits
from bittide_sim.rtl import run_rtl
from bittide_sim.virtual import Bench
from helpers import example
from virtual_boards import (
    devices,
    link_statistics,
    monitored,
    run_until_settled,
    separate,
    stepped_ports,
)

FIXED = 'logical_latency = "fixed"'
PAIR = """frequency = 1e6\ngain = 300\nlogical_latency = "fixed"\nlatency = 1e-8
board = [{ name = "b0", type = "icebreaker" }, { name = "b1", type = "icebreaker" }]
node = [{ name = "n0", board = "b0" }, { name = "n1", board = "b1" }]
[[link]]\nfrom = "n0"\nto = "n1"\n"""


def pair(**changes):
    return replace(separate([900, -700], [(0, 1)], gain=300, head=FIXED), **changes)


def assert_stated(network, statistics):
    found = [statistics[link].logical_latency for link in range(network.link_count)]
    assert found == logical_latencies(network).tolist()
    assert not any(each.pulled for each in statistics.values())


def simulated(network):
    with run_rtl(network) as run:
        result = compare(run.setup, run.records)
    assert result.agrees, result.verdict
    assert_stated(network, result.statistics)
    return result


def with_longer_cable(network, seconds):
    bench = Bench(network)
    bench.latency = network.latency + seconds
    for action in "cut", "restore":
        bench.apply(Event(0, action, links=(0, 1)))
    return bench


@pytest.mark.soak
def test_the_square_has_round_trips_of_forty_or_fewer():
    result = simulated(example("square", logical_latency="fixed"))
    assert max(trip for *_, trip in result.round_trips) <= 40


@pytest.mark.soak
def test_a_cable_that_is_too_long_is_named_and_the_fit_mends_it(monkeypatch, tmp_path, capsys):
    ports = stepped_ports(with_longer_cable(pair(), 10e-6), monkeypatch)
    (tmp_path / "lab.toml").write_text(PAIR)
    command = ["monitor", str(tmp_path / "lab.toml"), "--port", ports[0], "--port", ports[1]]
    assert main([*command, "--fit", "--margin", "0", "--json"]) == 1
    found = json.loads(capsys.readouterr().out)
    # The link that gives n1 its time runs. The other has both cables' excess, less its own slack.
    running, short = found["links"]
    assert (running["logical_latency"], short["logical_latency"]) == (8, None)
    assert 14 <= short["shortfall"] <= 20
    assert f"n1 → n0, whose λ is {short['shortfall']} frames too small" in found["verdict"]

    assert main([*command, "--attach", "--duration", "1ms", "--fit"]) == 1
    *_, latencies, seconds = capsys.readouterr().out.strip().splitlines()[-1].split("  ")
    (tmp_path / "lab.toml").write_text(f"{PAIR}{latencies}\n{seconds}")
    assert main(command) == 2 and "a logical latency of 8, and the file" in capsys.readouterr().err

    mended = replace(load_network(tmp_path / "lab.toml"), ppm=pair().ppm)
    # Each way: the cable, a frame on the wires, a reserve of 3, and margins of 2 and 2.
    assert logical_latencies(mended).sum() == pytest.approx(2 * (10 + 1 + 3 + 2 + 2), abs=2)
    bench = with_longer_cable(mended, 10e-6 - mended.latency[0])
    result = monitored(mended, stepped_ports(bench, monkeypatch))
    assert result.agrees
    assert_stated(mended, result.statistics)


@pytest.mark.soak
def test_fitted_latencies_alone_will_do_for_a_cable_that_the_file_understates(monkeypatch):
    plain = replace(pair(), logical_latency=None)
    result = monitored(plain, stepped_ports(with_longer_cable(plain, 10e-6), monkeypatch))
    fitted = fit_latencies(result, margin=0).logical_latency
    assert fitted.min() > 14
    network = replace(plain, stated_latencies=dict(enumerate(fitted.tolist())))
    bench = with_longer_cable(network, 10e-6)
    run_until_settled(bench, 0.15)
    statistics = link_statistics(devices(bench, monkeypatch), bench)
    assert [statistics[link].logical_latency for link in (0, 1)] == fitted.tolist()


def test_a_buffer_too_small_for_its_latency_is_refused():
    with pytest.raises(InputError, match=r"(?s)needs a buffer of 4. frames.*`depth` 64 or more"):
        make_board(pair(depth=16, logical_latency=40), Clocks(36e6), name="b0")


VARIANTS = {
    "the smallest λ": lambda: example("square", logical_latency=17),
    "the smallest λ on wires": lambda: pair(logical_latency=7),
    "one link padded": lambda: example("square", stated_latencies={0: 60}),
    "counts that differ": lambda: pair(stated_latencies={0: 2, 1: 30}),
    "one-way links": lambda: example("directed", logical_latency="fixed"),
    "long links": lambda: example("long-haul", logical_latency="fixed"),
    "compressed": lambda: example("cube", logical_latency="fixed"),
    "pi": lambda: pair(controller=Controller("pi")),
    "reframing": lambda: pair(controller=Controller("reframing")),
    "a frame a clock": lambda: example(
        "late-start",
        frequency=25e6,
        gain=500,
        oscillator=Oscillator("pll"),
        logical_latency="fixed",
    ),
    "si5351": lambda: replace(
        separate([60, -50], [(0, 1)], gain=60, head=FIXED), oscillator=Oscillator("si5351")
    ),
}


@pytest.mark.soak
@pytest.mark.parametrize("name", VARIANTS)
def test_other_networks_reach_their_latencies(name):
    assert simulated(VARIANTS[name]()).frames_lost == 0


def pulse_gaps(bench, seconds):
    """Per pulse, how much later it is on each board than on the first, in localticks."""
    boards = range(len(bench.network.boards))
    for board in boards:
        bench.pulses(board)
    bench.run(seconds)
    first, *others = (np.array(bench.pulses(board)) for board in boards)
    period = 2 ** pulse_bits(bench.network) / bench.network.frequency
    assert np.diff(first) == pytest.approx(period, rel=2e-3) and len(first) > 10
    nearest = [each[np.abs(each[:, None] - first[1:-1]).argmin(axis=0)] for each in others]
    return (np.array(nearest) - first[1:-1]) * bench.network.frequency


def test_the_pulses_of_two_boards_show_one_time():
    bench = Bench(pair())
    bench.run(3e-3)
    assert bench.pulses(0) == bench.pulses(1) == [], "there is no time yet"
    run_until_settled(bench, 0.05)
    (gaps,) = pulse_gaps(bench, 0.02)
    assert np.abs(gaps).max() <= 3 and np.ptp(gaps) < 0.2


@pytest.mark.soak
def test_ethernet_keeps_its_latencies_through_a_replug_and_a_reboot(monkeypatch):
    network = example("ethernet-ring", logical_latency="fixed", depth=None, gain=1000)
    bench = Bench(network)
    for events in (
        (),
        (Event(0, "cut", links=(0, 1)), Event(0, "restore", links=(0, 1))),
        (Event(0, "stop", node=0), Event(0, "start", node=0)),
    ):
        for event in events:
            bench.apply(event)
            bench.run(1e-3)
        run_until_settled(bench, 0.3)
        statistics = link_statistics(devices(bench, monkeypatch), bench)
        assert_stated(network, statistics)
        assert (statistics[2].starts, statistics[2].frames_lost) == (1, 0)
