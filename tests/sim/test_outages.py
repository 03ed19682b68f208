"""A network of virtual boards keeps no memory of its boots, reloads and cuts."""

import random

import numpy as np
import pytest

from bittide.network.laws import LAWS
from bittide.registers import LinkRegisters
from bittide_sim.virtual import Bench
from desk import boards, desk

GAIN, DRIFT, PPM = 200, 200, (700, -600, 250)
"""A crystal may move by 1.2 frames' worth, from one end of its drift to the other."""


def outage(table, chance):
    """One board's or cable's. Gives the links that it touches."""
    layout, node = table.bench.layout, chance.randrange(table.network.node_count)
    links, away = layout.incoming[node] + layout.outgoing[node], chance.choice([1e-4, 3e-3])
    kind = chance.choice(["boot", "reload", "cut"])
    if kind == "cut":
        cable = chance.choice(layout.cables)
        both = [link for link in (cable.forward, cable.backward) if link is not None]
        links = chance.choice([both, both, both[:1], both[-1:]])
        table.plug(links, False)
    elif kind == "boot":
        table.power(node, False)
    table.retune(node, table.network.ppm[node] + chance.uniform(-DRIFT, DRIFT))
    if kind == "reload":
        table.bench.reload(node)
    table.bench.run(away)
    if kind == "cut":
        table.plug(links, True)
    elif kind == "boot":
        table.power(node, True)
    return links


def worst_error_after(count, shape, head):
    network = boards(shape, PPM[: 2 + (shape != "pair")], f"gain = {GAIN}\ndrift = {DRIFT}\n{head}")
    chance, worst = random.Random(shape + head), 0
    with desk(Bench(network)) as table:
        table.settle(0.3)
        for _ in range(count):
            before = table.interruptions()
            untouched = np.setdiff1d(range(network.link_count), outage(table, chance))
            table.settle(0.3)
            assert np.array_equal(table.interruptions()[untouched], before[untouched])
            worst = max(worst, np.abs(table.correction_errors()).max())
        if network.has_fixed_latencies:
            stated = table.links(LinkRegisters.STATED)
            assert np.array_equal(table.links(LinkRegisters.LATENCY), stated)
    print(f"{shape}, {head}: at most {worst:.2f} frame's worth, in {table.bench.time:.1f} s")
    return worst


@pytest.mark.slow
def test_a_few_outages_leave_no_trace():
    assert worst_error_after(4, "pair", 'controller = "reframing"') < 0.5


@pytest.mark.soak
@pytest.mark.parametrize("shape", ["line", "ring", "one-way ring"])
@pytest.mark.parametrize(
    "head", [*(f'controller = "{law}"' for law in LAWS), 'logical_latency = "fixed"']
)
def test_forty_outages_leave_no_trace(shape, head):
    assert worst_error_after(40, shape, head) < 0.5
