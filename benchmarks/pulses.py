"""How far apart the pulses of virtual boards are, with the precise time and without it."""

import random
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from gateware import EXAMPLES, Row

from bittide import Network, load_network, parse_network
from bittide.network import Event
from bittide_platforms.clocking import plan_clocks
from bittide_sim.virtual import Bench

LONGEST = 490e-9
"""100 m of cable."""
SEEDS = range(20)
_WIRED = "ulx3s-12f", "ecpix5-45f", "tang-nano-9k", "ulx3s-12f"


def line(count: int, transport: str) -> Network:
    """With the precise time. The file says that every cable is 2 m long."""
    ethernet = transport == "ethernet"
    text = f'precise_time = true\ntransport = "{transport}"\nlatency = "2 m"\nwait = "20 ms"\n'
    text += (
        "frequency = 10e6\nwidth = 64\ngain = 1000\n"
        if ethernet
        else "frequency = 1e6\ngain = 300\n"
    )
    for at in range(count):
        text += (
            f'[[board]]\nname = "b{at}"\ntype = "{"colorlight-i5" if ethernet else _WIRED[at]}"\n'
        )
        text += f'[[node]]\nname = "n{at}"\nboard = "b{at}"\nppm = 0\n'
        text += f'[[link]]\nfrom = "n{at - 1}"\nto = "n{at}"\n' * (at > 0)
    return parse_network(text)


def bound(bench: Bench) -> float:
    """100 ns on Ethernet, and otherwise three cycles of the slowest board's clock."""
    if bench.network.transport == "ethernet":
        return 100e-9
    boards = range(len(bench.network.boards))
    return 3 / min(plan_clocks(bench.layout, board).clocks.of_nodes for board in boards)


def boot(bench: Bench, seed: int, longest: float = LONGEST) -> list[float]:
    """In any order, with any crystals within ±95 ppm and any cables. Gives the crystals."""
    chance, network = random.Random(seed), bench.network
    nodes, links = range(network.node_count), tuple(range(network.link_count))
    ppm = [chance.uniform(-95, 95) for _ in nodes]
    bench.latency[:] = np.repeat([chance.uniform(0, longest) for _ in links[::2]], 2)
    for node in nodes:
        bench.apply(Event(0, "stop", node=node))
        bench.apply(Event(0, "drift", node=node, ppm=ppm[node]))
    for action in "cut", "restore":
        bench.apply(Event(0, action, links=links))
    for node in chance.sample(nodes, len(nodes)):
        bench.apply(Event(0, "start", node=node))
        bench.run(chance.uniform(0, 2e-4))
    deadline = bench.time + 0.4
    bench.run(1e-4)
    while not all("settled" in bench.lit(board) for board in nodes):
        assert bench.time < deadline, f"boot {seed} did not settle"
        bench.run(2e-4)
    return ppm


def spreads(bench: Bench, seconds: float, boards: Sequence[int] = ()) -> np.ndarray:
    """For each pulse of the next seconds, how far apart the first and the last board gave it."""
    boards = boards or range(len(bench.network.boards))
    for board in boards:
        bench.pulses(board)
    bench.run(seconds)
    times = [np.array(bench.pulses(board)) for board in boards]
    assert max(map(len, times)) - min(map(len, times)) <= 1 and len(times[0]) >= seconds // 2e-3
    inner = times[0][(times[0] > bench.time - seconds + 1e-5) & (times[0] < bench.time - 1e-5)]
    return np.ptp([each[np.abs(each[:, None] - inner).argmin(axis=0)] for each in times], axis=0)


def worst_with_drift(bench: Bench, seed: int) -> float:
    """Of one boot, for 3 ms before each crystal jumps by 5 ppm, up or down, and 6 ms after."""
    ppm, chance = boot(bench, seed), random.Random(-seed)
    before = spreads(bench, 3e-3)
    for node, error in enumerate(ppm):
        bench.apply(Event(0, "drift", node=node, ppm=error + chance.choice([-5, 5])))
    return max(before.max(), spreads(bench, 6e-3).max())


def precise() -> list[Row]:
    rows = []
    for transport in "ethernet", "wires":
        bench = Bench(line(4, transport))
        worst = np.array([worst_with_drift(bench, seed) for seed in SEEDS]) * 1e9
        measured, most = f"{worst.max():.0f} ns (median {np.median(worst):.0f})", bound(bench) * 1e9
        what = f"Pulses of a line of four with the precise time, {transport}, at most"
        rows.append((what, measured, "", f"≤ {most:.0f} ns", worst.max() <= most))
    return rows


def plain() -> list[Row]:
    rows = []
    for name, gain in ("three-boards", 300), ("ethernet-ring", 1000):
        network = load_network(EXAMPLES / f"{name}.toml")
        bench, apart = Bench(replace(network, logical_latency="fixed", depth=None, gain=gain)), 0.0
        for seed in SEEDS[:5]:
            boot(bench, seed, longest=network.latency.max())
            apart = max(apart, spreads(bench, 0.02).max())
        measured = f"{apart * 1e9:.0f} ns ({apart * network.frequency:.1f} localticks)"
        rows.append((f"Pulses of {name}.toml with fixed λs alone, at most", measured, "", "", True))
    return rows
