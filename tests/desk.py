"""Virtual boards with no host, and a look at their registers that disturbs nothing."""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from bittide import parse_network, predict
from bittide.connection import Connection
from bittide.network import Event
from bittide.registers import (
    EVERY_UNIT,
    LinkRegisters,
    NodeRegisters,
    address,
    word_to_float,
)
from bittide.telemetry import LinkState
from bittide_sim.virtual.stepped import in_step

SHAPES = {
    "pair": [(0, 1)],
    "line": [(0, 1), (1, 2)],
    "ring": [(0, 1), (1, 2), (2, 0)],
    "one-way ring": [(0, 1), (1, 2), (2, 0)],
    "line of four": [(0, 1), (1, 2), (2, 3)],
}


def boards(shape, ppm, head):
    """The narrowest frames on the slowest clock, where a message costs least to simulate."""
    text = f"frequency = 600e3\nwidth = 1\nlatency = 1e-8\n{head}\n"
    for index, error in enumerate(ppm):
        text += f'[[board]]\nname = "b{index}"\ntype = "icebreaker"\n'
        text += f'[[node]]\nname = "n{index}"\nppm = {error}\nboard = "b{index}"\n'
    directed = str(shape.startswith("one-way")).lower()
    for a, b in SHAPES[shape]:
        text += f'[[link]]\nfrom = "n{a}"\nto = "n{b}"\ndirected = {directed}\n'
    return parse_network(text)


@contextmanager
def desk(bench):
    with in_step(bench) as ports:
        yield Desk(bench, [Connection(port) for port in ports])


class Desk:
    """For a bench with a node on each board. `ppm`, `on` and `plugged` follow what is done."""

    def __init__(self, bench, connections):
        self.bench, self.network, self._connections = bench, bench.network, connections
        self.ppm = self.network.ppm.copy()
        self.on = np.ones(self.network.node_count, bool)
        self.plugged = np.ones(self.network.link_count, bool)

    def power(self, node, on):
        self.on[node] = on
        self.bench.apply(Event(0, "start" if on else "stop", node=node))

    def plug(self, links, plugged):
        self.plugged[list(links)] = plugged
        for link in links:
            self.bench.apply(Event(0, "restore" if plugged else "cut", links=(link,)))

    def retune(self, node, ppm):
        self.ppm[node] = ppm
        self.bench.apply(Event(0, "drift", node=node, ppm=ppm))

    @property
    def alive(self):
        return self.plugged & self.on[self.network.source] & self.on[self.network.destination]

    def settle(self, limit):
        """Until the LED says so on every board that hears another, and all links run that can."""
        end, hearing = self.bench.time + limit, set(self.network.destination[self.alive])
        while True:
            self.bench.run(1e-3)
            lit = all("settled" in self.bench.lit(board) for board in hearing)
            if lit and np.array_equal(self.running(), self.alive):
                return
            assert self.bench.time < end, f"states: {self.links(LinkRegisters.OCCUPANCY, 'state')}"

    def links(self, register, field="value"):
        """Per link, or 0 where its board is off."""
        values = np.zeros(self.network.link_count, np.int64)
        for node in np.flatnonzero(self.on):
            links, connection = self.bench.layout.incoming[node], self._connections[node]
            connection.write(address(EVERY_UNIT, 0, NodeRegisters.SNAPSHOT.index), 0)
            words = connection.read(address(1, register.index, 0), len(links))
            values[links] = [register.get(word, field) for word in words]
        return values

    def running(self):
        return self.links(LinkRegisters.OCCUPANCY, "state") == LinkState.RUNNING

    def interruptions(self):
        """Per link, a number that changes if it loses a frame or starts again."""
        return sum(self.links(LinkRegisters.LOSSES, field) for field in ("lost", "starts"))

    def correction_errors(self):
        """Per node, in frames' worth, against a fresh start with the crystals as they are."""
        network, hertz = self.network, []
        for connection in self._connections:
            (step,) = connection.read(address(1, 0, NodeRegisters.STEP.index))
            words = [connection.read(address(1, 0, NodeRegisters.STEER.index))[0] for _ in range(2)]
            hertz.append(np.mean([*map(NodeRegisters.STEER.get, words)]) * word_to_float(step))
        fresh = (predict(replace(network, ppm=self.ppm)).ppm - self.ppm) * 1e-6 * network.frequency
        return (hertz - fresh) / network.gain
