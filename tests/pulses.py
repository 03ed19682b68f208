"""Lines of virtual boards with the precise time, and how far apart their pulses are."""

import random
from dataclasses import replace

import numpy as np

from bittide.network import Event
from virtual_boards import run_until_settled, separate

LONGEST = 490e-9
"""100 m of cable."""


def line(count, transport, boards=None):
    """The file says that every cable is 2 m long."""
    ethernet = transport == "ethernet"
    pairs = [(node, node + 1) for node in range(count - 1)]
    head = f'precise_time = true\ntransport = "{transport}"\nwait = "20 ms"'
    board = "colorlight-i5" if ethernet else "ulx3s-12f"
    network = separate([0] * count, pairs, gain=1000 if ethernet else 300, board=board, head=head)
    if boards:
        typed = zip(network.boards, boards, strict=True)
        network = replace(network, boards=[replace(each, type=name) for each, name in typed])
    return replace(network, frequency=10e6, width=64) if ethernet else network


def boot(bench, seed, limit=0.3):
    """In any order, with any crystals within ±100 ppm and any cables. Gives the crystals."""
    chance, network = random.Random(seed), bench.network
    nodes, links = range(network.node_count), tuple(range(network.link_count))
    ppm = [chance.uniform(-95, 95) for _ in nodes]
    bench.latency[:] = np.repeat([chance.uniform(0, LONGEST) for _ in links[::2]], 2)
    for node in nodes:
        bench.apply(Event(0, "stop", node=node))
        bench.apply(Event(0, "drift", node=node, ppm=ppm[node]))
    for action in "cut", "restore":
        bench.apply(Event(0, action, links=links))
    for node in chance.sample(nodes, len(nodes)):
        bench.apply(Event(0, "start", node=node))
        bench.run(chance.uniform(0, 2e-4))
    run_until_settled(bench, limit)
    return ppm


def spreads(bench, seconds, boards=None):
    """For each pulse of the next seconds, how far apart the first and the last board gave it."""
    boards = boards or range(len(bench.network.boards))
    for board in boards:
        bench.pulses(board)
    bench.run(seconds)
    times = [np.array(bench.pulses(board)) for board in boards]
    assert max(map(len, times)) - min(map(len, times)) <= 1 and len(times[0]) >= seconds // 2e-3
    inner = times[0][(times[0] > bench.time - seconds + 1e-5) & (times[0] < bench.time - 1e-5)]
    return np.ptp([each[np.abs(each[:, None] - inner).argmin(axis=0)] for each in times], axis=0)


def worst_with_drift(bench, seed, seconds):
    """Of one boot, before and after each crystal jumps by 5 ppm, up or down."""
    ppm, chance = boot(bench, seed), random.Random(-seed)
    before = spreads(bench, seconds / 2)
    for node, error in enumerate(ppm):
        bench.apply(Event(0, "drift", node=node, ppm=error + chance.choice([-5, 5])))
    return max(before.max(), spreads(bench, seconds).max())
