"""Small networks for virtual boards, and a serial line that runs them while it is read."""

import contextlib
import socket
from dataclasses import replace
from pathlib import Path

import numpy as np

from bittide import compare, connection, load_network, parse_network
from bittide.monitor import monitor
from bittide.monitor.device import Device

EXAMPLES = Path(__file__).parents[1] / "examples"


def example(name, **changes):
    return replace(load_network(EXAMPLES / f"{name}.toml"), **changes)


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


def stepped_ports(bench, monkeypatch, wrap=lambda port: port, others=None):
    """Port names that lead the host to the bench's boards, or to those of `others` by index."""

    def open_port(name):
        return wrap(SteppedPort((others or {}).get(int(name), bench), int(name)))

    monkeypatch.setattr(connection, "_open", open_port)
    return [str(board) for board in range(len(bench.network.boards))]


def devices(bench, monkeypatch):
    ports = stepped_ports(bench, monkeypatch)
    return [Device(connection.Connection(port), bench.layout) for port in ports]


def monitored(network, ports, **options):
    with monitor(network, ports, **options) as run:
        return compare(run.setup, run.records)


def run_until_settled(bench, limit):
    """Lets the boards run, with no host, until every one shows its settled LED."""
    deadline = bench.time + limit
    bench.run(1e-4)
    while not all("settled" in bench.lit(board) for board in range(len(bench.network.boards))):
        assert bench.time < deadline, "the network did not reach running"
        bench.run(2e-4)
