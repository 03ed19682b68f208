"""A user's transport and oscillator, which examples/own_kinds.py makes from public names alone."""

import ast
import gc
import runpy
import subprocess
from dataclasses import replace
from importlib import import_module

import pytest
from amaranth import Cat, Module, Signal

from bittide import InputError, compare, load_recording
from bittide.monitor import monitor
from bittide.network import Oscillator, OscillatorKind, Transport
from bittide.recording import record
from bittide_hdl import OscillatorGateware, TickSource
from bittide_platforms.build import build
from bittide_platforms.export import export_node
from bittide_platforms.oscillators import FixedClock
from bittide_platforms.wiring import wiring
from bittide_sim.virtual import Bench, VirtualNetwork
from helpers import EXAMPLES, ROOT, example
from virtual_boards import monitored, separate

OWN = runpy.run_path(str(EXAMPLES / "own_kinds.py"))
TRANSPORT, OSCILLATOR = OWN["TwoWires"](), Oscillator(OWN["Tuned"]())
BOTH = example("two-boards", transport=TRANSPORT, oscillator=OSCILLATOR)
SWING = 1200e-6 * 450e3 / (2 * 100)


@pytest.mark.parametrize("path", sorted(EXAMPLES.rglob("*.py")), ids=lambda path: path.name)
def test_the_examples_use_public_names_alone(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("bittide"):
            assert {each.name for each in node.names} <= set(import_module(node.module).__all__)


def test_a_users_transport_reaches_the_theorem_and_a_host_that_knows_only_the_file_reads_it():
    with VirtualNetwork(example("two-boards", transport=TRANSPORT)) as boards:
        with monitor(example("two-boards"), boards.ports) as run:
            result = compare(run.setup, run.records)
    assert result.agrees
    assert result.measured == pytest.approx([SWING, -SWING], abs=0.2)


@pytest.mark.slow
def test_a_users_oscillator_reaches_the_theorem_and_its_recording_opens(tmp_path):
    network = example("two-boards", oscillator=OSCILLATOR)
    with VirtualNetwork(network) as boards, monitor(network, boards.ports) as run:
        run = record(run, tmp_path / "run.jsonl")
        result = compare(run.setup, run.records)
    assert result.agrees
    assert result.measured == pytest.approx([SWING, -SWING], abs=0.2)
    recording = load_recording(tmp_path / "run.jsonl")
    assert recording.setup.network.oscillator.kind == "tuned crystal"
    assert compare(recording.setup, recording.records()).agrees


def test_the_wiring_and_the_export_follow_each_links_transport(tmp_path):
    ring = replace(separate([0, 0, 0], [(0, 1), (0, 2)], gain=10), frequency=450e3)
    mixed = replace(ring, transports={2: TRANSPORT, 3: TRANSPORT}, oscillator=OSCILLATOR)
    cables = {}
    for wire in wiring(mixed):
        cables.setdefault(wire.cable, []).append(wire.signal)
    assert len(cables["b0 port 0 ↔ b1 port 0"]) == 9
    assert cables["b0 port 1 ↔ b2 port 0"] == ["ground", *["strobe", "data"] * 2]
    assert cables["b2 ↔ its tuned crystal"][2:] == ["SCK", "SDI"]
    text = export_node(mixed, "n0", tmp_path)[0].read_text()
    assert "input [3:0] rx0_wires;" in text and "input [1:0] rx1_wires;" in text


def test_a_transport_that_is_noisier_is_not_read_as_wires():
    class Batched(type(TRANSPORT)):
        def jitter(self, frequency, clock):
            return 4.0

    with VirtualNetwork(example("two-boards", transport=TRANSPORT)) as boards:
        with pytest.raises(InputError, match="built for another network"):
            monitor(example("two-boards", transport=Batched()), boards.ports).__enter__()


class Carry(TickSource):
    def __init__(self, frequency, clock):
        super().__init__(step=clock / 2**30, steer_width=19, pins=0)
        self._nominal = round(frequency / self.step)

    def elaborate(self, platform):
        m, phase = Module(), Signal(30)
        m.d.sync += Cat(phase, self.tick).eq(phase + self._nominal + self.steer)
        return m


class TickOnly(OscillatorKind, OscillatorGateware, FixedClock):
    name = "carry"

    def tick_source(self, network, clocks):
        return Carry(network.frequency, clocks.of_nodes)


class Confused(TickOnly):
    true_clock = True


@pytest.mark.soak
def test_a_users_oscillator_may_steer_only_a_tick():
    network = example("two-boards", oscillator=Oscillator(TickOnly()))
    with VirtualNetwork(network) as boards:
        result = monitored(network, boards.ports)
    assert result.agrees
    assert result.measured == pytest.approx([SWING, -SWING], abs=0.2)


class BareTransport(Transport):
    name = "bare"


class BareOscillator(OscillatorKind):
    name = "bare"


@pytest.mark.filterwarnings("ignore::amaranth.hdl.UnusedElaboratable")
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"transport": BareTransport()}, "BareTransport does not derive from HeaderPins"),
        ({"oscillator": Oscillator(BareOscillator())}, "not derive from OscillatorGateware"),
        ({"transport": type(TRANSPORT)}, "TwoWires is a class"),
        ({"transport": Transport()}, "Transport has no name"),
        ({"oscillator": Oscillator(Confused())}, "`true_clock` does not fit"),
        ({"transport": "pigeon"}, '"pigeon": no such choice'),
    ],
)
def test_a_kind_that_lacks_a_part_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        Bench(example("two-boards", **changes))
    gc.collect()  # while the warning of a design that was refused half made is still filtered


@pytest.mark.parametrize(
    "kind", ["wires", "accumulator", "pll", "pll-delay", "si5351", "synthesiser"]
)
def test_nothing_but_each_packages_table_asks_for_a_kind(kind):
    pattern = rf'(==|!=| in \(?) *"{kind}"|"{kind}": \w+\(\)'
    found = subprocess.run(
        ["grep", "-rlE", "--include=*.py", pattern, "hdl", "host", "platforms", "sim"],
        cwd=ROOT,
        capture_output=True,
        text=True,
    ).stdout.split()
    assert found
    assert all(
        path.endswith(("transports/__init__.py", "oscillators/__init__.py")) for path in found
    )


@pytest.mark.soak
def test_a_users_kinds_build(tmp_path):
    assert all(result.implementation.timing_met for result in build(BOTH, tmp_path))
