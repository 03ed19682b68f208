"""The precise time, as timed at the `pulse` pins of virtual boards."""

from dataclasses import replace
from functools import partial

import pytest
from amaranth import Module, Signal
from amaranth.build import Pins, Resource
from amaranth.lib import io, wiring
from pulses import boot, bound, line, spreads, worst_with_drift

from bittide import InputError, parse_network
from bittide.comparison.summary import precise_table
from bittide.network import Event, Oscillator
from bittide.network.layout import Layout
from bittide_hdl.precise.design import precise_design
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
    assert spread(replace(network, asymmetries={0: 200e-9})) < 20e-9


class Watch(wiring.Component):
    """Shows on pins the flag, whether it has fallen, and whether the time went back under it."""

    def __init__(self, pins, name, signature):
        self._pins = pins
        super().__init__({"node": wiring.In(signature)})

    def elaborate(self, platform):
        m, node, before = Module(), self.node, Signal(64)
        platform.add_resources([Resource("watch", 0, Pins(self._pins, dir="o"))])
        m.submodules.pins = shown = io.Buffer("o", platform.request("watch", dir="-"))
        valid, fell, backwards = shown.o
        m.d.sync += [before.eq(node.time), valid.eq(node.time_valid)]
        with m.If(valid & ~node.time_valid):
            m.d.sync += fell.eq(1)
        with m.If(valid & node.time_valid & (node.time < before)):
            m.d.sync += backwards.eq(1)
        return m


VALID, FELL = 1, 2


@SOAK
@pytest.mark.parametrize(
    ("transport", "board", "pins"),
    [("wires", "ulx3s-12f", "B15 C15 B17"), ("ethernet", "colorlight-i5", "C17 B18 B20")],
)
def test_it_holds_through_cuts_reboots_and_a_missing_board(transport, board, pins):
    network = line(4, transport)
    network = replace(network, boards=[replace(each, type=board) for each in network.boards])
    bench = Bench(network, application=partial(Watch, pins))

    def shown_when_settled():
        run_until_settled(bench, 0.3)
        bench.run(0.04 if transport == "wires" else 4e-3)
        assert spreads(bench, 4e-3).max() < bound(bench)
        return [bench.level(name, "watch_0") for name in network.names]

    bench.apply(Event(0, "stop", node=0))
    run_until_settled(bench, 0.3, boards=[1, 2, 3])
    for events in (
        [Event(0, "start", node=0)],
        [Event(0, "start", node=0)],
        [Event(0, action, links=(0, 1)) for action in ("cut", "restore")],
    ):
        for event in events:
            bench.apply(event)
            assert spreads(bench, 4e-3, [1, 2, 3]).max() < bound(bench)
        shown = shown_when_settled()
    assert shown == [VALID | FELL, VALID, VALID, VALID]

    bench.apply(Event(0, "cut", links=(2, 3)))
    for ppm in 100, 0:
        for node in 2, 3:
            bench.apply(Event(0, "drift", node=node, ppm=ppm))
        assert spreads(bench, 6e-3, [2, 3]).max() < bound(bench)
    assert spreads(bench, 4e-3).min() > 400e-9
    bench.apply(Event(0, "restore", links=(2, 3)))
    shown = shown_when_settled()
    assert shown[1] == VALID and {*shown} <= {VALID, VALID | FELL}


@SOAK
def test_it_holds_on_true_clocks():
    bench = Bench(replace(line(2, "wires"), oscillator=Oscillator("synthesiser", step_ppm=0.1)))
    assert max(worst_with_drift(bench, seed) for seed in range(2)) < bound(bench)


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
    with pytest.raises(InputError, match='no enabled two-way link joins "c"'):
        Bench(parse_network(text))


def test_only_a_stated_asymmetry_is_allowed_for():
    text = 'frequency = 1e6\ngain = 100\nprecise_time = true\nnode = [{name = "a"}, {name = "b"}]\n'
    stated = parse_network(text + 'link = [{from = "a", to = "b", asymmetry = "-40 ns"}]')
    wrong = replace(stated, asymmetries={})
    assert wrong.latency.tolist() == [0, 40e-9]
    skews = [precise_design(Layout(each), 0, 50e6, [0]).links[0].skew for each in (stated, wrong)]
    assert skews[0] - skews[1] == pytest.approx(20, abs=1.5)
    assert Layout(stated).fingerprint != Layout(wrong).fingerprint
    with pytest.raises(InputError, match="too low"):
        precise_design(Layout(replace(stated, frequency=1e3)), 0, 50e6, [0])
