"""The largest occupancy that any oscillators within a tolerance can cause, steady and in passing.

Occupancy is linear in the oscillators' errors at every instant. So a link's worst case is the sum,
over the nodes, of the size of its response to that node alone.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..network import Floats, Indices, Network
from .controllers import READING_TIME, steady_state
from .dynamics import Timing
from .equilibrium import Balance
from .statespace import history_points, state_space
from .structure import in_degrees

_MAX_NODES = 2048
_MAX_RESPONSES = 3e7
"""Nodes × links."""
_SMALL = 256
"""Nodes. Beyond this, symmetry is worth looking for, and time is sampled more coarsely."""


def extremes(network: Network, error: float, pace: Timing) -> tuple[Floats, Floats]:
    """Per link, the worst steady and passing |occupancy| for errors within ±`error` hertz."""
    count = network.node_count
    lattice = _Lattice.find(network) if count > _SMALL else None
    if not lattice and (count > _MAX_NODES or count * network.link_count > _MAX_RESPONSES):
        raise InputError(
            f"sizing weighs every link against every node, and this network has {count:,} nodes "
            f"and {network.link_count:,} links. The limit is {_MAX_NODES:,} nodes and "
            f"{_MAX_RESPONSES:,.0f} such pairs.\nSize a smaller network, or a generated ring, "
            "torus, hypercube or complete graph, which can be of any size."
        )
    balance = Balance(network)

    def response(node: int) -> Floats:
        own = np.where(np.arange(count) == node, error, 0.0)
        total = network.latency * own[network.source]
        return np.abs(steady_state(balance, own, total, pace).equilibrium.occupancy)

    horizon = READING_TIME * pace.time_constant
    if lattice:
        worst = np.bincount(lattice.kind, response(0)).astype(float)[lattice.kind]
        peak = error * lattice.peak(network, pace.integral_gain, horizon)
    else:
        offsets = steady_state(balance, np.zeros(count), network.initial_offset, pace)
        worst = sum(map(response, range(count)), np.abs(offsets.equilibrium.occupancy))
        if not balance.laplacian.symmetric:
            horizon += 2 * count / network.gain
        peak = _peak(network, error, pace.integral_gain, horizon)
    peak = np.maximum(peak, worst)
    if lattice or not history_points(network):
        # The peak was found without latency, during which two clocks can part by this much.
        peak += 2 * error * network.latency.max(initial=0)
    return worst, peak


def _peak(network: Network, error: float, integral: float, horizon: float) -> Floats:
    """The responses to every node, and to the initial offsets, stepped through time together."""
    count = network.node_count
    if not history_points(network):
        network = replace(network, latency=np.zeros(network.link_count))
    system = state_space(network, integral)
    own = error * np.eye(count, count + 1)
    offset = network.latency[:, None] * own[network.source]
    offset[:, count] = network.initial_offset
    state, drive = system.past @ own, system.drive @ own + system.sums @ offset

    # A step this short takes a Taylor series, and every longer one is the last one twice over.
    step = 0.02 / max(np.abs(system.matrix).sum(axis=1).max(), network.gain)
    short = sparse.csr_array(system.matrix * step)
    series = identity = np.eye(len(state))
    for order in range(8, 1, -1):
        series = identity + short @ series / order
    carry, push = identity + short @ series, series @ drive * step

    peak, time = np.abs(network.initial_offset), 0.0
    while time < horizon:
        if step * network.gain * in_degrees(network).max() > 0.01 or step > horizon / 100:
            for _ in range(12 if count <= _SMALL else 3):
                state, time = carry @ state + push, time + step
                peak = np.maximum(peak, np.abs(system.output @ state + offset).sum(axis=1))
        carry, push, step = carry @ carry, carry @ push + push, 2 * step
    return peak


@dataclass(frozen=True, eq=False)
class _Lattice:
    """A network that looks the same from every node, so that the response to one node tells all.

    Attributes:
        sides: The nodes, in order, fill a box with these sides that wraps around.
        moves: Each displacement in the box that links make, as a node's index.
        kind: Per link, which of `moves` it makes.
    """

    sides: tuple[int, ...]
    moves: Indices
    kind: Indices

    @staticmethod
    def find(network: Network) -> "_Lattice | None":
        count, source, destination = network.node_count, network.source, network.destination
        if network.initial_offset.any() or np.ptp(network.latency):
            return None
        sides: tuple[int, ...] = ()
        move, stride = np.zeros(network.link_count, dtype=np.int64), 1
        while stride < count:
            # A side ends at the first node that has no link to the one a stride further on.
            linked = np.zeros(count, dtype=bool)
            linked[source[destination - source == stride]] = True
            side = int(np.argmin(linked[::stride])) + 1
            if side == 1 or count % (stride * side):
                return None
            move += (destination // stride - source // stride) % side * stride
            sides, stride = (side, *sides), stride * side
        moves, kind = np.unique(move, return_inverse=True)
        if len(moves) * count != network.link_count or np.bincount(kind * count + source).max() > 1:
            return None
        return _Lattice(sides, moves, kind)

    def peak(self, network: Network, integral: float, horizon: float) -> Floats:
        """Per link and hertz of error, without latency. Each Fourier mode moves on its own."""
        from scipy import fft

        links = np.zeros(network.node_count)
        links[self.moves] = 1
        values = len(self.moves) - fft.rfftn(links.reshape(self.sides))
        axes = tuple(range(len(self.sides)))
        shifts = np.transpose(np.unravel_index(self.moves, self.sides))
        peak = np.zeros(len(self.moves))
        for modes in _step_responses(values, network.gain, integral, horizon):
            phases = fft.irfftn(modes, self.sides)
            now = [np.abs(np.roll(phases, shift, axes) - phases).sum() for shift in shifts]
            peak = np.maximum(peak, now)
        return peak[self.kind]


def _step_responses(
    values: Floats, gain: float, integral: float, horizon: float
) -> Iterator[Floats]:
    """1 / (s² + kλs + k_i·λ) for each eigenvalue λ, at four times an octave."""
    root = np.sqrt((gain * values) ** 2 - 4 * integral * values)
    root[np.abs(root) * horizon < 1e-6] = 1e-6 / horizon  # A double root, as the limit of two.
    slower = (root - gain * values) / 2
    first = 0.1 / (gain * np.abs(values).max())
    for time in np.geomspace(first, horizon, math.ceil(4 * math.log2(horizon / first))):
        yield np.exp(slower * time) * -np.expm1(-root * time) / root
