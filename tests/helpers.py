"""What the tests share. Each other module beside this one is the machinery of one kind of check."""

import json
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from amaranth import Module

from bittide import compare, load_network
from bittide.comparison import expected
from bittide.findings import Finding
from bittide.network import Board, Controller, Event, Network, Oscillator
from bittide.network.rules import LIMITS
from bittide.recording import load_recording, record
from bittide.telemetry import (
    Calibration,
    LinkState,
    LinkStatistics,
    Outcome,
    Precision,
    Run,
    Sample,
    Setup,
)
from bittide.theory.dynamics import time_constant
from bittide.topology import generate

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"


def example(name="square", **changes):
    return replace(load_network(EXAMPLES / f"{name}.toml"), **changes)


def wide_channels_on_wires():
    """Its boards need a clock of over 112 MHz."""
    every = {"near": 512, "middle": 1024, "far": 16}
    channels = [replace(each, every=every[each.name]) for each in example("stream").channels]
    return example("stream", transport="wires", frequency=1e6, gain=300, channels=channels)


def unchecked(name="square", **changes):
    """An example that breaks the network's limits, as one from a recording may."""
    return example(name, **changes, _waived=frozenset(LIMITS))


# Boards and tools


def ring(types, *, placement=None, oscillator="accumulator", frequency=1e6, names=None):
    """A two-way ring with a board of each of `types`, and by default one node on each."""
    placement = tuple(range(len(types))) if placement is None else placement
    count = len(placement)
    pairs = [(n, (n + 1) % count) for n in range(count if count > 2 else 1)]
    source, destination = np.array([link for a, b in pairs for link in ((a, b), (b, a))]).T
    names = names or [f"b{n}" for n in range(len(types))]
    return Network(
        frequency=frequency,
        gain=12,
        names=[f"n{n}" for n in range(count)],
        ppm=np.linspace(-50, 50, count),
        source=source,
        destination=destination,
        latency=np.full(len(source), 1e-8),
        initial_offset=np.zeros(len(source)),
        boards=tuple(map(Board, names, types)),
        placement=placement,
        oscillator=Oscillator(oscillator),
    )


def mock_tool(path, body):
    """Write a shell script that stands in for a tool."""
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
    return str(path)


# Networks for the models


CASES = ["pair", "square", "directed", "long-haul", "late-start", "cube", "three-boards", "paper"]


KINDS = ["proportional", "pi", "reframing"]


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
        oscillator=Oscillator(step_ppm=random_step(random, gain / frequency, seed)),
    )


def random_step(random, share, seed):
    return random.uniform(0, share * 1e6) * (seed % 2) or None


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
        oscillator=Oscillator(step_ppm=random_step(random, gain / frequency, seed)),
    )
    return network if seed % 5 < 4 else with_random_events(network, seed)


# Runs with readings that a test chooses


AWKWARD_NAMES = ("<script>alert(1)</script>", r"$\frac{a$ & {{1}}", "[/b]:smile:\x1b[2J\n", "=東京")


def setup_of(network, engine="frame", **changes):
    """A model's by default, since an engine with buffers also owes statistics for each link."""
    return Setup(network=network, engine=engine, precision=Precision(quantum=0.03), **changes)


def calibration_of(network):
    return Calibration(
        ppm=network.ppm,
        ppm_uncertainty=np.full(network.node_count, 0.031),
        latency=network.latency,
        latency_uncertainty=np.full(network.link_count, 2.5e-8),
        initial_offset=network.initial_offset,
        initial_offset_uncertainty=np.full(network.link_count, 0.12),
    )


def sample(setup, time, occupancy=0.0, correction=0.0, state=LinkState.RUNNING):
    links, nodes = setup.network.link_count, setup.network.node_count
    return Sample(
        time=time,
        occupancy=np.zeros(links) + occupancy,
        correction=np.zeros(nodes) + correction,
        state=np.zeros(links, np.uint8) + np.uint8(state),
    )


def statistics(link, **changes):
    healthy = LinkStatistics(
        time=1.0,
        link=link,
        depth=32,
        logical_latency=20 + link,
        frames_lost=0,
        corrupt=0,
        overflows=0,
        underflows=0,
        lowest=14,
        highest=18,
        starts=1,
        last_loss=None,
    )
    return replace(healthy, **changes)


def settling(setup, *, error=0.0, extra=()):
    """The records of a second in which each link comes to `error` from its prediction."""
    network, epoch = setup.network, expected(setup)[-1]
    correction = (epoch.ppm - epoch.network.ppm) * network.frequency / 1e6
    times = np.linspace(0, 1, 21)
    samples = [
        sample(setup, time, (epoch.occupancy + error) * share, correction * share)
        for time, share in zip(times, -np.expm1(-25 * times), strict=True)
    ]
    return [*samples, *extra, Outcome(time=1.0, settled=True, since=0.8)]


def faults(found):
    """For each code of a fault in a comparison, or among records: the names of its subjects."""
    subjects = {}
    for each in getattr(found, "findings", found):
        if isinstance(each, Finding) and each.fault:
            subjects.setdefault(each.code, []).append(each.subject.name)
    return subjects


def recorded(path, setup, records):
    for _ in record(Run(setup, iter(records)), path).records:
        pass
    return load_recording(path)


# Amaranth's simulator


def together(*parts):
    m = Module()
    for part in parts:
        m.submodules += part
    return m


def put(ctx, interface, **values):
    for name, value in values.items():
        ctx.set(getattr(interface, name), value)


def get(ctx, interface, names):
    """The values of the members in a string of names."""
    return tuple(ctx.get(getattr(interface, name)) for name in names.split())


async def pulse(ctx, signal):
    ctx.set(signal, 1)
    await ctx.tick()
    ctx.set(signal, 0)


def bus_of(node):
    """The register bus among a `StandaloneNode`'s flat ports."""
    names = "cyc", "stb", "we", "adr", "sel", "dat_w", "dat_r", "ack"
    return SimpleNamespace(**{name: getattr(node, f"wb_{name}") for name in names})


async def access(ctx, bus, address, value=None, *, patience=20):
    """A Wishbone read, or a write of `value`: `dat_r` and the cycles taken, or None if given up."""
    put(ctx, bus, cyc=1, stb=1, we=value is not None, adr=address, dat_w=value or 0)
    if hasattr(bus, "sel"):
        put(ctx, bus, sel=0b1111)
    result = None
    for cycle in range(1, patience + 1):
        *_, ack, word = await ctx.tick().sample(bus.ack, bus.dat_r)
        if ack:
            result = word, cycle
            break
    put(ctx, bus, cyc=0, stb=0)
    await ctx.tick()
    return result
