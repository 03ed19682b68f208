"""The precise time, as timed at the `pulse` pins of virtual boards."""

from dataclasses import replace

import numpy as np
import pytest
from amaranth import Module, Signal
from amaranth.lib import wiring
from pulses import boot, bound, line, spreads, worst_with_drift

from bittide import InputError, parse_network
from bittide.comparison.summary import precise_table
from bittide.network import Event
from bittide_sim.virtual import Bench, CableModel
from virtual_boards import monitored, run_until_settled, stepped_ports

SOAK = pytest.mark.soak


@pytest.mark.parametrize(
    ("transport", "count", "seeds"),
    [
        pytest.param("ethernet", 2, range(1), marks=pytest.mark.slow),
        pytest.param("ethernet", 4, range(20), marks=SOAK),
        pytest.param("wires", 4, range(20), marks=SOAK),
    ],
    ids=str,
)
def test_pulses_coincide_whatever_the_boot_the_crystals_and_the_cables(transport, count, seeds):
    bench = Bench(line(count, transport))
    assert max(worst_with_drift(bench, seed) for seed in seeds) < bound(bench)


@SOAK
def test_a_cable_that_is_slower_one_way_shifts_the_time_unless_the_file_says_so():
    def spread(network):
        bench = Bench(network, cables=CableModel(phy_spread=0))
        bench.latency[:] = 400e-9, 200e-9
        for action in "cut", "restore":
            bench.apply(Event(0, action, links=(0, 1)))
        run_until_settled(bench, 0.1)
        return spreads(bench, 4e-3).mean()

    network = line(2, "ethernet")
    assert spread(network) == pytest.approx(100e-9, abs=20e-9)
    assert spread(replace(network, latency=np.array([210e-9, 10e-9]))) < 20e-9


class Watch(wiring.Component):
    """Counts the falls of the flag, and the steps back while it is high."""

    def __init__(self, name, signature):
        counts = {"falls": wiring.Out(8), "backwards": wiring.Out(8), "valid": wiring.Out(1)}
        super().__init__({"node": wiring.In(signature), **counts})

    def elaborate(self, platform):
        m, node, before = Module(), self.node, Signal(64)
        m.d.sync += [before.eq(node.time), self.valid.eq(node.time_valid)]
        with m.If(self.valid & ~node.time_valid):
            m.d.sync += self.falls.eq(self.falls + 1)
        with m.If(self.valid & node.time_valid & (node.time < before)):
            m.d.sync += self.backwards.eq(1)
        return m


@pytest.mark.parametrize(
    "transport", [pytest.param(each, marks=SOAK) for each in ("wires", "ethernet")]
)
def test_it_holds_through_cuts_reboots_and_a_missing_board(transport):
    bench = Bench(network := line(3, transport), application=Watch)
    most = bound(bench)

    def levels(member):
        return [bench.level(name, member) for name in network.names]

    bench.apply(Event(0, "stop", node=0))
    run_until_settled(bench, 0.2, boards=[1, 2])
    assert spreads(bench, 4e-3, [1, 2]).max() < most
    for events in (
        [Event(0, "start", node=0)],
        [Event(0, "start", node=0)],
        [Event(0, action, links=(0, 1)) for action in ("cut", "restore")],
    ):
        for event in events:
            bench.apply(event)
            assert spreads(bench, 4e-3, [1, 2]).max() < most
        run_until_settled(bench, 0.2)
        assert spreads(bench, 4e-3).max() < most and levels("valid") == [1, 1, 1]
    assert levels("falls") == [1, 0, 0] and not any(levels("backwards"))


@pytest.mark.slow
def test_monitor_gives_each_nodes_estimated_error(monkeypatch):
    bench = Bench(network := line(2, "wires"))
    boot(bench, 0)
    assert spreads(bench, 4e-3).max() < bound(bench)
    result = monitored(network, stepped_ports(bench, monkeypatch), attach=True, duration=0.01)
    first, second = (row.cells for row in precise_table(result).rows)
    assert first == ("n0", "n0", "0", "0") and second[:3] == ("n1", "n0", "1")
    assert 0 < result.timings[1].error < bound(bench) / 3


def test_a_node_that_only_one_way_links_reach_is_refused():
    text = "frequency = 1e6\ngain = 100\nlatency = 1e-8\nprecise_time = true\n"
    text += "".join(f'[[node]]\nname = "{name}"\nppm = 0\n' for name in "abc")
    for a, b, directed in ("a", "b", "false"), ("b", "c", "true"), ("c", "a", "true"):
        text += f'[[link]]\nfrom = "{a}"\nto = "{b}"\ndirected = {directed}\n'
    with pytest.raises(InputError, match='only one-way links reach "c"'):
        Bench(parse_network(text))
