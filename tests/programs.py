"""The nodes' real programs on an interpreter, among ideal clocks, links and buffers.

That needs no compiler and is quicker than virtual boards, so it can try larger networks.
"""

from dataclasses import replace

import numba
import numpy as np

from bittide.network.layout import Layout
from bittide.registers import Stage
from bittide.theory.dynamics import integral_gain, time_constant
from bittide_hdl import Clocks
from bittide_hdl.design import Arrival, make_nodes
from bittide_hdl.messages.framing import SLOTS
from bittide_hdl.sequencer.instructions import WORD_BITS, Drive, Operation
from bittide_hdl.sequencer.machine import CYCLES
from bittide_hdl.supervisor.supervisor import Supervisor

CLOCK = 16e6
SIGN = 1 << WORD_BITS - 1
HANDSHAKES = {
    "listen": ("full", 0),
    "outbox.head": ("empty", 0),
    "noted": ("interrupted", 0),
    "preset_noted": ("preset", 0),
    "saturation_noted": ("saturated", 0),
    "jump": ("jumping", 1),
}
"""The input that a write changes at once, and to what."""


@numba.njit
def execute(code, memory, inputs, outputs, kinds, state, link_bits, count):
    """Pulses are counted. `kinds` has for each output: each link?, a pulse?, and its handshake."""
    counter, value, link = state
    for _ in range(count):
        operation, space, address = code[counter]
        counter += 1
        if operation >= 8:
            holds = (operation & 2 > 0 and value == 0) or (operation & 4 > 0 and value < 0)
            if holds != operation & 1:
                counter = address
            continue
        place = address + (link << link_bits) * (space == 1)
        if operation != Operation.STORE:
            operand = memory[place] if space < 2 else inputs[min(address, len(inputs) - 1), link]
            choices = operand, value + operand, 0, value - operand, value & operand, value >> 1
            value = (choices[operation] + SIGN & 2 * SIGN - 1) - SIGN
        elif space < 2:
            memory[place] = value
        elif address == len(outputs):
            link = value
        else:
            each_link, pulse, changes, to = kinds[address]
            first, end = (link, link + 1) if each_link else (0, outputs.shape[1])
            outputs[address, first:end] = outputs[address, link] + 1 if pulse else value
            if changes >= 0:
                inputs[changes, first:end] = to
    state[0], state[1], state[2] = counter, value, link


class Node:
    """`node[name]` is the row of a port, with a column for each link."""

    def __init__(self, design):
        self.design, scale = design, design.scale
        made = Supervisor(design.supervisor, occupancy_width=28, steer_width=scale.steer_bits)
        image, names = made.program().image(), {}
        groups = made.control, made.control.progress, made.links[0]
        groups += (made.time, made.fits[0]) if design.supervisor.fixed else ()
        for prefix, group in [("", each) for each in groups] + [("outbox.", made.outbox)]:
            names |= {id(getattr(group, name)): prefix + name for name in group.signature.members}
        names |= {id(getattr(made.inbox, name)): name for name in made.inbox.signature.members}
        names[id(made.outbox.empty)] = "empty"
        read, written = (
            [names[id(port.ends[0])] for port in each] for each in (image.inputs, image.outputs)
        )
        self.inputs = np.zeros((len(read), image.links), np.int64)
        self.outputs = np.zeros((len(written), image.links), np.int64)
        self._rows = dict(zip(read + written, [*self.inputs, *self.outputs], strict=True))
        kinds = []
        for name, port in zip(written, image.outputs, strict=True):
            changes, to = HANDSHAKES.get(name, (None, 0))
            pulse = port.drive is Drive.PULSE
            kinds.append((port.each_link, pulse, read.index(changes) if changes else -1, to))
        self._kinds, self._code = np.array(kinds), np.array(image.code)
        self._image = image
        self.boot()

    def boot(self):
        self.inputs[:], self.outputs[:] = 0, 0
        self._memory, self._state = np.array(self._image.memory), np.zeros(3, np.int64)
        for name in "interrupted", "preset", "empty", "closed":
            self[name][:] = 1
        self["dwell_samples"][:] = self.design.settings.dwell

    def __getitem__(self, name):
        if name not in self._rows:  # The program does not use it.
            self._rows[name] = np.zeros(self._image.links, np.int64)
        return self._rows[name]

    def add_to(self, cell, amount):
        """A variable that is not a link's."""
        place = cell.address + (self._image.links << self._image.link_bits)
        self._memory[place] = (self._memory[place] + amount + SIGN) % (2 * SIGN) - SIGN

    def take(self, name):
        """Pulses since the last time, or what was sent."""
        values = self[name].copy()
        self[name][:] = 0
        return values

    @property
    def link(self):
        return self._state[2]

    def run(self, count):
        arrays = self._code, self._memory, self.inputs, self.outputs, self._kinds, self._state
        execute(*arrays, self._image.link_bits, count)


class Programs:
    """A network whose nodes are all switched on. Time goes on by one message at a time.

    Attributes:
        ppm, on, plugged: These may be changed between runs.
        reach: So may this, the oscillators' range in hertz.
        moved: Per link, the furthest that its buffer has been from where it began to run.
        stops: Per link, how often it has stopped running.
    """

    def __init__(self, network, seed=0):
        self.network, self._layout = network, (layout := Layout(network))
        self._random = np.random.default_rng(seed)
        nodes, links = range(network.node_count), network.link_count
        made = make_nodes(
            layout,
            list(nodes),
            Clocks(CLOCK),
            arrival_of=lambda link: Arrival(jitter=network.frequency / CLOCK),
            emulate=True,
            with_logic=nodes,
        )
        # Each is to behave as on a board of its own.
        self.nodes = [Node(on_its_own(each.design)) for each in made]
        self.time, self.ppm, self._step = 0.0, network.ppm.copy(), SLOTS / network.frequency
        self.tau, self._integral = time_constant(network), integral_gain(network)
        self.on, self.plugged = np.ones(len(nodes), bool), np.ones(links, bool)
        self.reach = np.inf
        self.correction, self._held, self._booted = np.zeros((3, len(nodes)))
        self.count = self._random.uniform(0, 1e6, len(nodes))
        self.occupancy, self._fill, self.moved, self._fraction = np.zeros((4, links))
        self.tracking, self.running = np.zeros((2, links), bool)
        self.stops, self._dwells = np.zeros((2, links), int)
        self._sent = [None] * len(nodes)

    def switch(self, node, on):
        self.on[node] = on
        self._held[node], self._booted[node], self._sent[node] = 0, self.time, None
        self.count[node] = self._random.uniform(0, 1e6)
        links = self._layout.incoming[node]
        self.occupancy[links] = self._fraction[links] = 0
        self.nodes[node].boot()
        self.run(self._step)

    @property
    def alive(self):
        return self.plugged & self.on[self.network.source] & self.on[self.network.destination]

    @property
    def settled(self):
        levelling = any(node["levelling"][0] for node in np.array(self.nodes)[self.on])
        return not levelling and np.array_equal(self.running, self.alive)

    def settles(self, time_constants):
        end = self.time + time_constants * self.tau
        while self.time < end:
            self.run(self.tau / 2)
            if self.settled:
                return True
        return False

    def run(self, seconds):
        network, end = self.network, self.time + seconds
        while self.time < end:
            self.time += self._step
            gained = (self.ppm * 1e-6 * network.frequency + self.correction) * self._step
            self.count += gained
            drift = gained[network.source] - gained[network.destination]
            self.occupancy += drift * self.tracking
            self._fill += drift
            self.moved = np.maximum(self.moved, np.abs(self._fill) * self.running)
            alive, sent = self.alive, list(self._sent)
            self.stops += self.running & ~alive
            self.running &= alive
            self.tracking &= alive
            for index in np.flatnonzero(self.on):
                self._serve(index, alive, sent)

    def _serve(self, index, alive, sent):
        node, links = self.nodes[index], self._layout.incoming[index]
        scale, noise = node.design.scale, node.design.supervisor.noise / 2
        node["samples"][:] = int((self.time - self._booted[index]) / scale.sample_period) % 256
        node["enabled"][:], node["tracking"][:] = 1, self.tracking[links]
        node["running"][:] = self.running[links]
        node["interrupted"][~alive[links]] = 1
        errors = self._random.uniform(-noise, noise, len(links)) * self.tracking[links]
        node["occupancy"][:] = np.rint(self.occupancy[links] * 1024 + errors)
        link = links[node.link]
        if (news := sent[self.network.source[link]]) and alive[link] and not node["full"][0]:
            node["head"][:], node["word"][:], node["full"][:] = *news, 1
        node.run(round(self._step * CLOCK / CYCLES))
        self._sent[index] = None
        if not node["empty"][0]:
            self._sent[index] = node["outbox.head"][0], node["outbox.word"][0]
            node["empty"][:] = 1

        fraction = node["fraction"] / 1024
        moves = node.take("one_more") - node.take("one_less") + fraction - self._fraction[links]
        self._fraction[links] = fraction
        self.occupancy[links] += moves * self.tracking[links]
        self.occupancy[links] *= node.take("forget") == 0
        self._control(index, node, self.occupancy[links] @ self.network.steers[links])
        self._start_links(index, node, links, alive[links])

    def _control(self, index, node, total):
        step, law = node.design.scale.step, self.network.controller.law
        if node.take("advanced")[0] and law.reframes and node["stage"][0] == Stage.REFRAMED:
            self._held[index] = self.correction[index]
        self._held[index] += node.take("shift")[0] * step
        excess = total - node["set_point"][0] / 1024
        if abs(excess) > node.design.scale.band and not node["rest"][0]:
            self._held[index] += self._integral * excess * self._step
        self._held[index] = np.clip(self._held[index], -self.reach, self.reach)
        wanted = self._held[index] + self.network.gain * total
        self.correction[index] = np.clip(wanted, -self.reach, self.reach)
        node["saturated"][:] |= abs(wanted) > self.reach
        node["steer"][:] = round(self.correction[index] / step)
        node["bias"][:] = round(self._held[index] / step)

    def _start_links(self, index, node, links, alive):
        synchronised = node["stage"][0] == Stage.SYNCHRONISED
        trusted = (node["peer_synchronised"] == 1) & (node["interrupted"] == 0)
        self.tracking[links] |= alive & (trusted | (not synchronised))
        ready = self.tracking[links] & trusted & synchronised
        running = self.running[links]
        if node.design.supervisor.fixed:
            ready = self._fit(index, node, links, ready)
        self.stops[links] += running & ~ready
        restart = ~ready | ~running & (np.abs(self._fill[links]) > 2)
        self._dwells[links] = (self._dwells[links] + node.take("dwell")) * ~restart
        self.running[links] = self._dwells[links] >= 2
        self._fill[links] *= ~restart & (running | ~self.running[links])

    def _fit(self, index, node, links, ready):
        """Which links may run, or go on running."""
        sources = self.network.source[links]
        surplus = np.rint(self.count[sources] - self.count[index])
        jumped = node.take("jump")[0]
        if jumped:
            self.count[index] += surplus[node.link]
            node["jumping"][:] = 0
            outgoing = self._layout.outgoing[index]
            self.stops[outgoing] += self.running[outgoing]
            self.running[outgoing], self._dwells[outgoing] = False, 0
            surplus -= surplus[node.link]
        fits = np.array([link.fit for link in node.design.incoming])
        fill = surplus + [fit.aim for fit in fits]
        safe = np.array(
            [each in fit.safe for each, fit in zip(fill.astype(int), fits, strict=True)]
        )
        node["judged"][:], node["fits"][:] = ready, safe | self.running[links]
        node["near"][:] = (fill >= 0) & (fill < [link.depth for link in node.design.incoming])
        node["short"][:], node["over"][:], node["under"][:] = surplus < 0, surplus > 1, surplus < -1
        node["from_senior"][:] = sources < index
        may_start = safe & (node["allowed"] == 1)
        return ready & (node["firm"][0] == 1) & (self.running[links] | may_start)


def on_its_own(design):
    return replace(design, supervisor=replace(design.supervisor, alone_on_board=False))
