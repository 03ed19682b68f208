"""What the tests share. Each other module beside this one is the machinery of one kind of check."""

import contextlib
import json
import socket
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from amaranth import Module

from bittide import compare, load_network, parse_network
from bittide.boards import connection
from bittide.judging.comparison import expected
from bittide.monitor import monitor
from bittide.monitor.device import Device
from bittide.monitor.reader import Reader
from bittide.network import Board, Controller, Event, Network, Oscillator
from bittide.network.topology import generate
from bittide.recording import load_recording, record
from bittide.recording.telemetry import (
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

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
TIMER = 16e-3
"""Seconds for which a USB adapter holds a reply back."""


def example(name="square", **changes):
    return replace(load_network(EXAMPLES / f"{name}.toml"), **changes)


# Virtual boards


def separate(ppm, pairs, *, gain, board="icebreaker", head="", tail=""):
    """A board for each node, and a cable for each pair."""
    text = f"frequency = 1e6\ngain = {gain}\nlatency = 1e-8\n{head}\n"
    for index, error in enumerate(ppm):
        text += f'[[board]]\nname = "b{index}"\ntype = "{board}"\n'
        text += f'[[node]]\nname = "n{index}"\nppm = {error}\nboard = "b{index}"\n'
    for a, b in pairs:
        text += f'[[link]]\nfrom = "n{a}"\nto = "n{b}"\n'
    return parse_network(text + tail)


def slow_pair(ppm=(600, -600), *, gain=100, head=""):
    """Two boards on the slowest clock, where a simulated second costs least."""
    return replace(separate(ppm, [(0, 1)], gain=gain, head=head), frequency=450e3)


def ring_of_four(tail=""):
    """Swings by more than its buffers hold, and settles within milliseconds."""
    pairs = [(0, 1), (1, 2), (2, 3), (3, 0)]
    return separate([2900, 1500, -2800, -900], pairs, gain=300, head="depth = 8", tail=tail)


def without_ppm(network):
    return replace(network, ppm=np.full(network.node_count, np.nan))


class SteppedPort:
    """As much of pyserial as the host uses. Waiting for a byte runs the bench."""

    def __init__(self, bench, board):
        self._bench = bench
        self._near, self._far = socket.socketpair()
        self._near.setblocking(False)
        self._far.setblocking(False)
        self._board = board
        bench.attach(board, self._far.fileno())

    in_waiting = 4096

    def write(self, data):
        self._near.sendall(data)

    def read(self, size):
        for _ in range(40):
            with contextlib.suppress(BlockingIOError):
                return self._near.recv(size)
            self._bench.run(40e-6)
        return b""

    def close(self):
        self._bench.attach(self._board, None)
        self._near.close()
        self._far.close()


class HeldBack:
    """Passes on no reply until 16 ms after its request, by the bench's time."""

    in_waiting = 4096

    def __init__(self, port, bench):
        self._port, self._bench, self._due, self.close = port, bench, 0, port.close

    def write(self, data):
        self._port.write(data)
        self._due = self._bench.time + TIMER

    def read(self, size):
        self._bench.run(max(self._due - self._bench.time, 0))
        return self._port.read(size)


def stepped_ports(bench, monkeypatch, wrap=lambda port: port, others=None):
    """Port names that lead the host to the bench's boards, or to those of `others` by index."""

    def open_port(name):
        return wrap(SteppedPort((others or {}).get(int(name), bench), int(name)))

    monkeypatch.setattr(connection, "_open", open_port)
    return [str(board) for board in range(len(bench.network.boards))]


def devices(bench, monkeypatch):
    ports = stepped_ports(bench, monkeypatch)
    return [Device(connection.Connection(port), bench.layout) for port in ports]


def link_statistics(boards, bench):
    """Each link's, from these devices."""
    records = Reader(boards, bench.layout, [0.0] * len(boards)).poll(everything=True)
    found = {each.link: each for each in records if isinstance(each, LinkStatistics)}
    assert len(found) == bench.network.link_count
    return found


def monitored(network, ports, **options):
    with monitor(network, ports, **options) as run:
        return compare(run.setup, run.records)


def meddled_with(network, bench, monkeypatch, meddle, **options):
    """Calls `meddle` with each sample."""

    def records(run):
        for each in run.records:
            yield each
            if isinstance(each, Sample):
                meddle(each)

    with monitor(network, stepped_ports(bench, monkeypatch), **options) as run:
        return compare(run.setup, records(run))


def monitored_through_the_commands(name, folder):
    """An example's links, from `virtual` and a `monitor` whose file gives no ppm."""
    path, copy = EXAMPLES / f"{name}.toml", folder / "lab.toml"
    lines = path.read_text().splitlines(keepends=True)
    copy.write_text("".join(line for line in lines if not line.startswith("ppm")))
    command = [sys.executable, "-m", "bittide_cli"]
    with subprocess.Popen([*command, "virtual", path], stdout=subprocess.PIPE, text=True) as boards:
        try:
            ports = [boards.stdout.readline().strip() for _ in load_network(path).boards]
            arguments = [word for port in reversed(ports) for word in ("--port", port)]
            report = subprocess.check_output([*command, "monitor", copy, *arguments, "--json"])
        finally:
            boards.terminate()
    assert boards.returncode == 0
    return json.loads(report)["links"]


def reboot(bench, ppm=None):
    """Switches every node on afresh, with its crystal at `ppm`, or as its network has it."""
    for node, error in enumerate(bench.network.ppm if ppm is None else ppm):
        bench.apply(Event(0, "drift", node=node, ppm=error))
        bench.apply(Event(0, "start", node=node))


def run_until_settled(bench, limit, boards=None):
    """Lets the boards run, with no host, until every one shows its settled LED."""
    deadline, boards = bench.time + limit, boards or range(len(bench.network.boards))
    bench.run(1e-4)
    while not all("settled" in bench.lit(board) for board in boards):
        assert bench.time < deadline, "the network did not reach running"
        bench.run(2e-4)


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


async def access(ctx, bus, address, value=None, *, patience=20):
    """A Wishbone read, or a write of `value`: `dat_r` and the cycles taken, or None if given up."""
    put(ctx, bus, cyc=1, stb=1, we=value is not None, adr=address, dat_w=value or 0)
    result = None
    for cycle in range(1, patience + 1):
        *_, ack, word = await ctx.tick().sample(bus.ack, bus.dat_r)
        if ack:
            result = word, cycle
            break
    put(ctx, bus, cyc=0, stb=0)
    await ctx.tick()
    return result
