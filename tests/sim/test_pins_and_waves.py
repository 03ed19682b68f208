"""User logic on virtual boards and on the ideal network: its pins, its waveforms and its words."""

import runpy
from dataclasses import replace
from itertools import pairwise

import pytest
from amaranth import Module, Signal
from amaranth.build import Attrs, Pins, Resource
from amaranth.lib import io, wiring
from amaranth.lib.wiring import In, Out

import verilog_bench
from bittide import InputError
from bittide.latencies import logical_latencies
from bittide.network import Event
from bittide_sim.ideal import IdealNetwork
from bittide_sim.rtl import run_rtl
from bittide_sim.testbenches.runner import run_bench, simulate
from bittide_sim.virtual import Bench
from desk import desk
from helpers import EXAMPLES, example
from stamped_words import stamp
from virtual_boards import monitored, run_until_settled, separate, stepped_ports
from waveforms import at, read_waves

NETWORK = replace(
    separate([300, -200, 0], [(0, 1), (1, 2)], gain=300, board="ulx3s-12f"),
    names=["left", "the middle", "plain"],
    frequency=450e3,
    logical_latency="fixed",
)
MIDDLE = NETWORK.names[1]
TICK = 1 / NETWORK.frequency


class Echo(wiring.Component):
    """Pulls an open-drain line low while its button is pressed, and shows that line on an LED."""

    def __init__(self, name, node):
        self._seed = len(name)
        super().__init__({"node": In(node), "heard": Out(8)})

    def elaborate(self, platform):
        m, node = Module(), self.node
        line = Resource("line", 0, Pins("22+", conn=("gpio", 0)), Attrs(PULLMODE="UP"))
        platform.add_resources([line])
        m.submodules.button = button = io.FFBuffer("i", platform.request("button_pwr", dir="-"))
        m.submodules.line = line = io.Buffer("io", platform.request("line", dir="-"))
        with pytest.warns(DeprecationWarning):
            m.d.comb += [line.oe.eq(button.i), platform.request("led", 7).o.eq(line.i)]
        m.d.comb += [word.eq(stamp(node.now, 8) * self._seed) for word in node.send]
        wide = Signal(70)
        m.d.sync += wide.eq(node.now << 38)
        with m.If(node.tick & node.receive[-1].valid):
            m.d.sync += self.heard.eq(node.receive[0].data ^ node.receive[-1].data.rotate_left(1))
        return m


class Clamp(wiring.Component):
    def __init__(self, name, pins):
        self._line = pins["line_0"]
        super().__init__({"hold": In(1), "seen": Out(1)})

    def elaborate(self, platform):
        m = Module()
        m.d.sync += [self._line.drive.eq(~self.hold), self.seen.eq(self._line.level)]
        return m


def application(name, node):
    return None if name == "plain" else Echo(name, node)


@pytest.fixture(scope="module")
def bench():
    bench = Bench(NETWORK, application=application, peripherals=Clamp, waves=True)
    run_until_settled(bench, 0.1)
    return bench


@pytest.mark.parametrize(("name", "value"), [("button_pwr_0", 0), ("line_0", 0), ("hold", 1)])
def test_the_logic_a_test_and_a_model_can_each_pull_a_line(bench, name, value):
    def levels(node):
        bench.run(TICK)
        return [bench.level(node, each) for each in ("line_0", "led_7", "seen")]

    assert levels("left") == [1, 1, 1]
    bench.drive("left", name, value)
    assert (levels("left"), levels(MIDDLE)) == ([0, 0, 0], [1, 1, 1])
    bench.drive("left", name, 1 - value)
    assert levels("left") == [1, 1, 1]


@pytest.mark.parametrize(
    ("node", "name", "value", "cause"),
    [
        ("lefty", "hold", 1, '"left"'),
        ("plain", "hold", 1, "no logic"),
        ("left", "line", 1, "line_0"),
        ("left", "seen", 1, "hold"),
        ("left", "hold", 2, "0 to 1"),
    ],
)
def test_what_cannot_be_driven_is_refused(bench, node, name, value, cause):
    with pytest.raises(InputError, match=cause):
        bench.drive(node, name, value)


def test_a_node_without_logic_loses_nothing_beside_one_with(bench):
    with desk(bench) as table:
        bench.run(1e-3)
        assert table.running().all() and "fault" not in bench.lit(2)


@pytest.mark.parametrize("suffix", [".vcd", ".fst"])
def test_the_end_of_a_run_is_traced_by_its_names_on_one_axis(bench, tmp_path, suffix):
    with bench.trace(path := tmp_path / f"run{suffix}", length=100 * TICK):
        bench.run(300 * TICK)
        bench.drive("left", "hold", 1)
        pulled = bench.time
        bench.run(20 * TICK)
    bench.drive("left", "hold", 0)
    waves = read_waves(path)
    for node in "left", "the_middle":
        times, counts = zip(*waves[f"{node}.node.now"], strict=True)
        assert times[0] == pytest.approx(bench.time - 100 * TICK, abs=1e-11)
        assert len(counts) in (100, 101, 102) and all(b == a + 1 for a, b in pairwise(counts))
        assert waves[f"{node}.wide"][-2][1] >> 38 in counts[-3:]
        assert at(waves[f"{node}.node.now"], pulled) == pytest.approx(
            at(waves["left.node.now"], pulled), abs=2
        )
    assert [value for _, value in waves["left.pins.line_0"]] == [1, 0]
    assert 0 < waves["left.pins.line_0"][1][0] - pulled < 1e-7
    assert not any(name.startswith("plain") for name in waves)


def test_a_window_is_traced_though_the_run_is_shorter_or_longer(bench, tmp_path):
    for run in 0, 3e-3:
        with bench.trace(
            path := tmp_path / "window.vcd", start=(start := bench.time + 1e-3), length=1.2e-3
        ):
            bench.run(run)
        times = [time for time, _ in read_waves(path)["left.node.now"]]
        assert (times[0], times[-1]) == pytest.approx((start, start + 1.2e-3), abs=1.1 * TICK)
        assert len(times) == pytest.approx(1.2e-3 / TICK, abs=2)


def test_the_ideal_network_delivers_the_same_words_on_the_same_localticks(bench, tmp_path):
    with bench.trace(path := tmp_path / "words.vcd", length=300 * TICK):
        bench.run(300 * TICK)
    waves, real, ideal = read_waves(path), {}, {}
    for node, links in ("left", 1), (MIDDLE, 2):
        scope = f"{node.replace(' ', '_')}.node"
        for time, _ in filter(lambda change: change[1], waves[f"{scope}.tick"][1:]):
            for link in range(links):
                word = [
                    at(waves[f"{scope}.receive.{link}.{each}"], time)
                    for each in ("valid", "data", "latency")
                ]
                real[node, link, at(waves[f"{scope}.now"], time)] = word
    first = min(now for *_, now in real) - 40
    network = IdealNetwork(NETWORK, application, cycles=1, start=first)

    async def watch(ctx):
        for _ in range(400):
            for name, logic in network.applications.items():
                for link, each in enumerate(map(ctx.get, logic.node.receive)):
                    ideal[name, link, ctx.get(network.now)] = [each.valid, each.data, each.latency]
            await ctx.tick()

    simulate(network, watch)
    assert len(real) > 3 * 290 and len({word for _, word, _ in real.values()}) > 200
    assert real == {key: ideal[key] for key in real}


def test_an_ideal_link_runs_after_its_latency_and_can_be_cut_and_damaged():
    network = IdealNetwork(NETWORK, application, peripherals=Clamp)
    node, latency = network.applications["left"].node, logical_latencies(NETWORK)[1]
    assert network.clock == pytest.approx(16e6, rel=0.05)

    async def bench(ctx):
        async def word():
            link, now, whole = (
                await ctx.tick()
                .sample(node.receive[0], node.now, node.synchronised)
                .until(node.tick)
            )
            right = link.data == (now - latency) * len(MIDDLE) % 256
            return link.running, link.valid, link.corrupt, link.starts, whole, right

        assert [(await word())[0] for _ in range(latency)] == [0] * latency
        assert await word() == (1, 1, 0, 1, 1, True)
        for fault, expected in (network.corrupt, (1, 0, 1, 1, 1)), (network.cut, (0, 0, 0, 1, 0)):
            ctx.set(fault, 0b10)
            assert await word() == (*expected, False)
            ctx.set(fault, 0b01)
        assert await word() == (1, 1, 0, 2, 1, True)
        ctx.set(network.the_middle.drive_button_pwr_0, 0)
        await word()
        assert (ctx.get(network.the_middle.led_7), ctx.get(network.left.led_7)) == (0, 1)

    simulate(network, bench)


def test_any_name_gives_an_interface_of_its_own():
    network = IdealNetwork(replace(NETWORK, names=["clock", "1 ü", "1 é"]), Echo, cycles=1)
    assert [*network.signature.members][4:] == ["clock_", "n1__", "n1___"]


def test_running_links_that_carry_the_users_words_are_not_restarted_unasked(bench, monkeypatch):
    with desk(bench) as table:
        before = table.interruptions()
    ports = stepped_ports(bench, monkeypatch)
    with pytest.raises(InputError, match=r"--attach.*--restart"):
        monitored(NETWORK, ports[2:])
    assert monitored(NETWORK, ports, attach=True, duration=1e-4).agrees
    monkeypatch.undo()
    with desk(bench) as table:
        assert (table.interruptions() == before).all() and table.running().all()
    ports = stepped_ports(bench, monkeypatch)
    for restart in True, False:  # The second finds no link running.
        assert not monitored(NETWORK, ports, restart=restart, duration=0).settled


def test_a_board_that_is_off_has_no_levels_and_a_failure_keeps_the_waveform(bench, tmp_path):
    bench.drive("left", "hold", 1)
    with pytest.raises(KeyboardInterrupt), bench.trace(path := tmp_path / "off.vcd"):
        for action, level in ("stop", None), ("start", 0):
            bench.run(5e-5)
            bench.apply(Event(0, action, node=0))
            bench.run(5e-5)
            assert bench.level("left", "line_0") == level
        raise KeyboardInterrupt
    assert read_waves(path)["left.peripherals.hold"][-2:][0][1] is None


def test_the_doorbell_rings_on_a_virtual_board_and_simulate_traces_it(tmp_path):
    doorbell = runpy.run_path(str(EXAMPLES / "own_design.py"))["Doorbell"]

    def pressing(name, pins):
        m = Module()
        m.d.comb += [pin.drive.eq(1) for each, pin in pins.items() if each == "button_fire_0"]
        return m

    path, logic = tmp_path / "bell.vcd", {"application": doorbell, "peripherals": pressing}
    with run_rtl(example("pair", gain=1000), **logic, waves=path) as run:
        assert list(run.records)[-1].settled
    waves = read_waves(path)
    assert (waves["n0.pins.led_4"][-1][1], waves["n1.pins.led_5"][-1][1]) == (0, 1)
    assert len(waves["n0.node.now"]) == pytest.approx(1024, abs=3)


def test_verilog_runs_under_cocotb_and_is_never_left_out_in_silence(monkeypatch):
    run_bench(verilog_bench)
    with pytest.raises(InputError, match="cocotb"):
        simulate(verilog_bench.design())
    monkeypatch.setattr(verilog_bench.Inverts, "verilog", "")
    with pytest.raises(InputError, match="instance of inverter"):
        verilog_bench.design()
