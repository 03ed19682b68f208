"""Boards that are absent, late or cut off from each other, with fixed latencies."""

import random
from functools import cache

import numpy as np
import pytest

from bittide.latencies import logical_latencies
from bittide.registers import LinkRegisters
from bittide_sim.virtual import Bench
from desk import boards, desk

WAIT = 0.01
HEAD = f'gain = 200\nwait = {WAIT}\nlogical_latency = "fixed"'


@cache
def bench_of(shape):
    count = 4 if shape == "line of four" else 3
    return Bench(boards(shape, [0] * count, HEAD))


def switch_on(table, chance, *, absent=(), cut=()):
    """Afresh, in any order, with crystals up to 3 frames' worth apart."""
    nodes = range(table.network.node_count)
    for node in nodes:
        table.power(node, False)
        table.retune(node, chance.uniform(-500, 500))
    table.plug(range(table.network.link_count), True)
    table.plug(cut, False)
    for node in chance.sample(nodes, len(nodes)):
        table.bench.run(chance.uniform(0, 2e-3))
        table.power(node, node not in absent)


def runs_at_the_stated_latencies(table):
    table.settle(0.5)
    measured = table.links(LinkRegisters.LATENCY)
    return np.array_equal(measured[table.alive], logical_latencies(table.network)[table.alive])


def come_late(shape, chance, absent):
    with desk(bench_of(shape)) as table:
        switch_on(table, chance, absent=absent)
        assert runs_at_the_stated_latencies(table)
        for node in absent:
            ran, before = table.alive, table.interruptions()
            table.power(node, True)
            assert runs_at_the_stated_latencies(table)
            assert np.array_equal(table.interruptions()[ran], before[ran])
        assert np.abs(table.correction_errors()).max() < 0.5


def start_apart(chance):
    """The part with the file's first node keeps its time, and the other starts again."""
    with desk(bench_of("line of four")) as table:
        switch_on(table, chance, cut=(2, 3))
        assert runs_at_the_stated_latencies(table)
        before = table.interruptions()
        table.plug((2, 3), True)
        assert runs_at_the_stated_latencies(table)
        assert np.array_equal(table.interruptions()[:2], before[:2])
        assert np.abs(table.correction_errors()).max() < 0.5


@pytest.mark.slow
def test_the_first_node_may_come_last():
    come_late("ring", random.Random(0), [0])


@pytest.mark.soak
@pytest.mark.parametrize("seed", range(50))
def test_every_link_that_can_run_does(seed):
    chance = random.Random(seed)
    if seed % 5 == 0:
        start_apart(chance)
    elif seed % 5 == 1:
        come_late("line of four", chance, chance.choice([[1, 0], [0, 3], [3, 0], [2, 3]]))
    else:
        come_late(["ring", "one-way ring", "ring"][seed % 5 - 2], chance, [chance.randrange(3)])
