"""Small networks of virtual boards, and the host run against them in step with their time."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np

from bittide import compare, connection, load_network, parse_network
from bittide.monitor import monitor
from bittide.monitor.device import Device
from bittide.monitor.reader import Reader
from bittide.network import Event
from bittide.telemetry import LinkStatistics, Sample
from bittide_sim.virtual.stepped import SteppedPort
from helpers import EXAMPLES

TIMER = 16e-3
"""Seconds for which a USB adapter holds a reply back."""


def separate(ppm, pairs, **settings):
    return parse_network(separate_text(ppm, pairs, **settings))


def separate_text(ppm, pairs, *, gain, board="icebreaker", head="", tail=""):
    """A board for each node, and a cable for each pair."""
    text = f"frequency = 1e6\ngain = {gain}\nlatency = 1e-8\n{head}\n"
    for index, error in enumerate(ppm):
        text += f'[[board]]\nname = "b{index}"\ntype = "{board}"\n'
        text += f'[[node]]\nname = "n{index}"\nppm = {error}\nboard = "b{index}"\n'
    for a, b in pairs:
        text += f'[[link]]\nfrom = "n{a}"\nto = "n{b}"\n'
    return text + tail


def slow_pair(ppm=(600, -600), *, gain=100, head=""):
    """Two boards on the slowest clock, where a simulated second costs least."""
    return replace(separate(ppm, [(0, 1)], gain=gain, head=head), frequency=450e3)


def ring_of_four(tail=""):
    """Swings by more than its buffers hold, and settles within milliseconds."""
    pairs = [(0, 1), (1, 2), (2, 3), (3, 0)]
    return separate([2900, 1500, -2800, -900], pairs, gain=300, head="depth = 8", tail=tail)


def without_ppm(network):
    return replace(network, ppm=np.full(network.node_count, np.nan))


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
    records = Reader(boards, bench.layout, {}, watching=True, cleared=True).poll(everything=True)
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


def interrupted(network, bench, monkeypatch, events, *, wrap=lambda port: port, duration):
    """Carries out `events` behind the host's back, timed from the closing of the loop."""
    events = sorted(events, key=lambda event: event.at)

    def run_with_events(seconds):
        end = bench.time + seconds
        while events and closed + events[0].at <= end:
            run(max(closed + events[0].at - bench.time, 0))
            bench.apply(events.pop(0))
        run(max(end - bench.time, 0))

    with monitor(network, stepped_ports(bench, monkeypatch, wrap), duration=duration) as started:
        run, closed = bench.run, bench.time
        monkeypatch.setattr(bench, "run", run_with_events)
        result = compare(started.setup, started.records)
    assert not events
    return result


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


def run_until_settled(bench, limit, boards=None, *, led="settled"):
    """Lets the boards run, with no host, until every one shows this LED."""
    deadline, boards = bench.time + limit, boards or range(len(bench.network.boards))
    bench.run(1e-4)
    while not all(led in bench.lit(board) for board in boards):
        assert bench.time < deadline, f"not every board is {led}"
        bench.run(2e-4)
