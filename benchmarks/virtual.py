"""What virtual boards show: their own speed, and the gateware's accuracy and latency."""

import ctypes
import json
import subprocess
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from amaranth.sim import Simulator, SimulatorContext
from gateware import EXAMPLES, Row

from bittide import Comparison, Network, compare, load_network
from bittide.monitor import monitor
from bittide.network import Controller, Oscillator
from bittide.network.layout import Layout
from bittide.theory.dynamics import time_constant
from bittide_hdl.board import BoardCore
from bittide_platforms.clocking import plan_clocks
from bittide_sim.compiler import NATIVE
from bittide_sim.frame import run_frames
from bittide_sim.rtl import run_rtl
from bittide_sim.virtual import Bench
from bittide_sim.virtual.harness import Harness, prepare_design
from bittide_sim.virtual.stepped import in_step

CASES = "pair", "square", "directed", "long-haul", "late-start", "cube"
SECONDS = 0.1


def example(name: str) -> Network:
    return load_network(EXAMPLES / f"{name}.toml")


def simulated(network: Network) -> Comparison:
    with run_rtl(network) as run:
        return compare(run.setup, run.records)


def _bare_rate(layout: Layout, cycles: int) -> float:
    model = ctypes.CDLL(str(prepare_design(Harness(layout, 0))())).bittide_model
    with tempfile.TemporaryDirectory() as folder:
        source, library = Path(__file__).with_name("bare_loop.cpp"), Path(folder, "bare.so")
        subprocess.run(
            ["c++", "-O2", "-shared", "-fPIC", f"-I{NATIVE}", source, "-o", library], check=True
        )
        loop = ctypes.CDLL(str(library)).bare_loop
    began = time.process_time()
    loop(ctypes.cast(model, ctypes.c_void_p), ctypes.c_long(cycles))
    return cycles / (time.process_time() - began)


def _virtual_rate(network: Network, clock: float) -> float:
    with (
        in_step(Bench(network)) as ports,
        monitor(network, ports, duration=SECONDS) as run,
    ):
        first, began = next(run.records).time, time.process_time()
        *_, last = run.records
        return (last.time - first) * clock / (time.process_time() - began)


def _amaranth_rate(layout: Layout) -> float:
    clocks, cycles, rates = plan_clocks(layout, 0).clocks, 2000, []

    async def bench(context: SimulatorContext) -> None:
        await context.tick().repeat(100)
        began = time.process_time()
        await context.tick().repeat(cycles)
        rates.append(cycles / (time.process_time() - began))

    simulator = Simulator(BoardCore(layout, 0, clocks))
    simulator.add_clock(1 / clocks.system_hz)
    simulator.add_testbench(bench)
    simulator.run()
    return rates[0]


def speed() -> list[Row]:
    network = example("square")
    layout = Layout(network)
    clock = plan_clocks(layout, 0).clocks.system_hz
    pairs = [
        (_virtual_rate(network, clock), _bare_rate(layout, int(SECONDS * clock))) for _ in range(3)
    ]
    (ours, bare), python = np.median(pairs, axis=0), _amaranth_rate(layout)
    what = "Virtual board of the square, with the host reading, cycles a second"
    return [
        (
            what,
            f"{ours / 1e3:.0f} k ({ours / bare:.2f} ×)",
            f"{bare / 1e3:.0f} k in a bare C++ loop",
            "≥ 0.8 ×",
            ours >= 0.8 * bare,
        ),
        (
            "The same, against Amaranth's simulator",
            f"{ours / 1e3:.0f} k ({ours / python:.0f} ×)",
            f"{python:.0f} in Amaranth's simulator",
            "≥ 500 ×",
            ours >= 500 * python,
        ),
    ]


def accuracy() -> list[Row]:
    errors = np.zeros(2)
    for case in CASES:
        links = json.loads((EXAMPLES / f"{case}.json").read_text())["links"]
        exact, network = np.array([link["predicted"] for link in links]), example(case)
        whole = run_frames(replace(network, controller=Controller(sample_period=100)))
        results = simulated(network), compare(whole.setup, whole.records)
        errors = np.maximum(errors, [np.abs(each.measured - exact).max() for each in results])
    ours, baseline = errors
    what = "Worst link's distance from Theorem 4, six networks on one board and one clock"
    return [
        (
            what,
            f"{ours:.3f} frame",
            f"{baseline:.2f} with whole-frame samples",
            "≤ 0.1",
            ours <= 0.1,
        )
    ]


def latencies() -> list[Row]:
    # With a frame a clock and no delay line, a round trip is two nodes and two fills.
    pair = replace(example("pair"), frequency=25e6, gain=500, oscillator=Oscillator("pll"))
    links = simulated(replace(pair, latency=np.zeros(2))).statistics.values()
    cycles = np.mean([each.logical_latency - (each.lowest + each.highest) / 2 for each in links])

    network = example("three-boards")
    bench = Bench(network)
    while not all("settled" in bench.lit(board) for board in range(3)) and bench.time < 2:
        bench.run(1e-3)
    taken = f"{bench.time * 1e3:.0f} ms ({bench.time / time_constant(network):.1f} time constants)"
    return [
        (
            "Latency from `send` to `receive` across two clocks",
            f"{cycles:.0f} cycles, plus the fill",
            "",
            "",
            True,
        ),
        ("Power-up to running, three boards, no host", taken, "", "", bench.time < 2),
    ]
