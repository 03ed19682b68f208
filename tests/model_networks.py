"""Networks for the tests of the models and of the comparison."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from bittide.comparison import compare
from bittide.netfile import load_network
from bittide.network import Controller, Event, Network, Oscillator
from bittide.theory.dynamics import time_constant
from bittide.topology import generate

EXAMPLES = Path(__file__).parent.parent / "examples"
CASES = ["pair", "square", "directed", "long-haul", "late-start", "cube", "three-boards", "paper"]
KINDS = ["proportional", "pi", "reframing"]


def example(name, **changes):
    return replace(load_network(EXAMPLES / f"{name}.toml"), **changes)


def exact_occupancy(name):
    links = json.loads((EXAMPLES / f"{name}.json").read_text())["links"]
    return np.array([link["predicted"] for link in links])


def judge(run):
    return compare(run.setup, run.records)


def random_network(seed, kind="proportional"):
    """2 to 12 nodes, two-way or one-way, with every imperfection of the frame model drawn too."""
    random = np.random.default_rng(seed)
    nodes = int(random.integers(2, 13))
    pairs = [random.choice(nodes, 2, replace=False) for _ in range(random.integers(nodes + 1))]
    if random.random() < 0.3:
        pairs += [(node, (node + 1) % nodes) for node in range(nodes)]
    else:
        pairs += [(node, random.integers(node)) for node in range(1, nodes)]
        pairs += [(b, a) for a, b in pairs]
    source, destination = np.array(pairs).T
    frequency = 10 ** random.uniform(6.5, 8)
    gain = frequency * 10 ** random.uniform(-6.5, -5)
    ticks = frequency / gain / np.bincount(destination).max()
    return Network(
        frequency=frequency,
        gain=gain,
        names=[f"n{node}" for node in range(nodes)],
        ppm=random.uniform(-100, 100, nodes),
        source=source,
        destination=destination,
        latency=random.uniform(0, 10 ** random.uniform(-5, -0.5) / gain, len(source)),
        initial_offset=random.uniform(-3, 3, len(source)) * (random.random() < 0.3),
        controller=Controller(
            kind,
            sample_period=int(ticks * random.uniform(0.01, 0.2)),
            delay=int(ticks * random.uniform(0, 0.1)),
        ),
        oscillator=Oscillator(step_ppm=random.uniform(0, gain / frequency * 1e6) * (seed % 2)),
    )


def with_random_events(network, seed):
    """Up to four events, some during a transient and some long after, on a two-way network."""
    random = np.random.default_rng(seed)
    pace, time, events, undo = time_constant(network), 0.0, [], []
    for _ in range(random.integers(1, 5)):
        time += pace * random.choice([0.3, 2, 12, 60])
        link = int(random.integers(network.link_count))
        a, b = int(network.source[link]), int(network.destination[link])
        joins = np.isin(network.source, (a, b)) & np.isin(network.destination, (a, b))
        cable = tuple(np.flatnonzero(joins).tolist())
        if undo and random.random() < 0.6:
            events.append(replace(undo.pop(), at=time))
        elif (choice := random.integers(3)) == 0:
            events.append(Event(time, "cut", links=cable))
            undo.append(Event(0, "restore", links=cable))
        elif choice == 1:
            events.append(Event(time, "stop", node=a))
            undo.append(Event(0, "start", node=a))
        else:
            events.append(Event(time, "drift", node=a, ppm=random.uniform(-100, 100)))
    return replace(network, events=tuple(events))


SHAPES = [
    "ring:5", "ring:16", "line:9", "star:12", "tree:15", "complete:6", "complete:20", "mesh:4,5",
    "torus2d:6,6", "torus2d:12,12", "hypercube:4", "hypercube:7", "torus3d:4,4,4", "torus3d:7,7,7",
]  # fmt: skip


def sound_network(seed):
    """In turn: irregular, regular of up to 343 nodes, and with events, under every controller."""
    random = np.random.default_rng([seed, 1])
    kind = ["proportional", *KINDS][seed // 5 % 4]
    if seed % 5 < 2:
        return random_network(seed, kind)
    frequency = 10 ** random.uniform(6, 8.1)
    gain = frequency * 10 ** random.uniform(-7.5, -4.7)
    shapes = SHAPES if seed % 5 < 4 else ["line:2", "ring:4", "star:5", "mesh:2,3", "hypercube:3"]
    network = generate(
        str(random.choice(shapes)),
        frequency=frequency,
        gain=gain,
        latency=10 ** random.uniform(-6, -2) / gain,
        ppm=100,
        seed=seed,
    )
    network = replace(
        network,
        controller=Controller(kind),
        initial_offset=random.uniform(-3, 3, network.link_count) * (random.random() < 0.3),
        oscillator=Oscillator(step_ppm=random.uniform(0, gain / frequency * 1e6) * (seed % 2)),
    )
    return network if seed % 5 < 4 else with_random_events(network, seed)
