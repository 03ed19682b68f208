"""The largest occupancy that any oscillators within a tolerance can cause, steady and in passing.

Occupancy is linear in the oscillators' errors at every instant. So a link's worst case is the sum,
over the nodes, of the size of its response to that node alone.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..network import Floats, Indices, Network
from .controllers import READING_TIME, steady_state
from .dynamics import Timing
from .equilibrium import Balance
from .laplacian import Laplacian
from .statespace import history_points, state_space
from .structure import in_degrees, node_sums

_MAX_NODES = 2048
_MAX_RESPONSES = 3e7
"""Nodes × links."""
_SMALL = 256
"""Nodes. Beyond this, symmetry is worth looking for, and time is sampled more coarsely."""

Progress = Callable[[str], None]


def extremes(
    network: Network, error: float, pace: Timing, progress: Progress
) -> tuple[Floats, Floats]:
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
        progress(f"steady states, {node / count:.0%}")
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
        by_modes = count > _SMALL and balance.laplacian.symmetric
        search = _peak_by_modes if by_modes else _peak
        peak = search(network, error, pace.integral_gain, horizon, progress)
    peak = np.maximum(peak, worst)
    if lattice or not history_points(network):
        # The peak was found without latency, during which two clocks can part by this much.
        peak += 2 * error * network.latency.max(initial=0)
    return worst, peak


def _peak(
    network: Network, error: float, integral: float, horizon: float, progress: Progress
) -> Floats:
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

    peak, time, first = np.abs(network.initial_offset), 0.0, step
    while time < horizon:
        progress(f"overshoot, {math.log(step / first) / math.log(2 + horizon / first):.0%}")
        if step * network.gain * in_degrees(network).max() > 0.01 or step > horizon / 100:
            for _ in range(12 if count <= _SMALL else 3):
                state, time = carry @ state + push, time + step
                peak = np.maximum(peak, np.abs(system.output @ state + offset).sum(axis=1))
        carry, push, step = carry @ carry, carry @ push + push, 2 * step
        for each in carry, push, state:  # Far from a node, denormal numbers would be slow.
            each[np.abs(each) < 1e-100] = 0
    return peak


def _peak_by_modes(
    network: Network, error: float, integral: float, horizon: float, progress: Progress
) -> Floats:
    """The same without latency, for two-way links, whose modes each move on their own.

    It goes back from the horizon. Late on, few modes still move. Early on, few links can have come
    as far as they do later. So only the instants between cost a whole product of matrices.
    """
    progress("modes")
    values, modes = np.linalg.eigh(Laplacian(network).matrix.toarray())
    values, modes = values[1:], modes[:, 1:]  # The first moves all nodes alike.
    times = _instants(values, network.gain, horizon)[::-1]
    responses = [_step_response(values, network.gain, integral, time) for time in times]

    pushes = node_sums(network, network.initial_offset) @ modes / values
    phases = np.array([pushes * (1 - rate) for _, rate in responses]) @ modes.T
    starts = network.initial_offset + phases[:, network.source] - phases[:, network.destination]
    starts = np.abs(starts)

    ends = np.sort([network.source, network.destination], axis=0)
    (a, b), cable = np.unique(ends, axis=1, return_inverse=True)
    across, cable = modes[a] - modes[b], cable.ravel()
    cables, spread = np.arange(len(a)), np.zeros(len(a))
    to_each_node, applied = np.zeros((len(a), network.node_count)), np.zeros(len(values))
    peak = np.abs(network.initial_offset)
    for done, (time, (response, _)) in enumerate(zip(times, responses, strict=True)):
        progress(f"overshoot, {done / len(times):.0%}")
        # No two clocks can have parted by more than this.
        reach = 2 * error * time * math.exp(min(2 * time * integral / network.gain, 100))
        is_open = np.isin(cables, cable[peak < reach + starts[done:].max(axis=0)])
        if not is_open.all():
            cables, across, to_each_node = cables[is_open], across[is_open], to_each_node[is_open]
        moved = np.abs(response - applied) > 1e-9 * np.abs(response)
        to_each_node += (across[:, moved] * (response - applied)[moved]) @ modes[:, moved].T
        applied[moved] = response[moved]
        spread[:] = 0
        spread[cables] = np.abs(to_each_node).sum(axis=1)
        peak = np.maximum(peak, error * spread[cable] + starts[done])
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
        if network.roles or network.initial_offset.any() or np.ptp(network.latency):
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
        for time in _instants(values, network.gain, horizon):
            modes, _ = _step_response(values, network.gain, integral, time)
            phases = fft.irfftn(modes, self.sides)
            now = [np.abs(np.roll(phases, shift, axes) - phases).sum() for shift in shifts]
            peak = np.maximum(peak, now)
        return peak[self.kind]


def _instants(values: Floats, gain: float, horizon: float) -> Floats:
    """Four an octave, from before the quickest mode has moved."""
    first = 0.1 / (gain * np.abs(values).max())
    return np.geomspace(first, horizon, math.ceil(4 * math.log2(horizon / first)))


def _step_response(
    values: Floats, gain: float, integral: float, time: float
) -> tuple[Floats, Floats]:
    """1 / (s² + kλs + k_i·λ) at one time for each eigenvalue λ, and its rate of change."""
    root = np.sqrt((gain * values + 0j) ** 2 - 4 * integral * values)
    root[np.abs(root) * time < 1e-9] = 1e-9 / time  # A double root, as the limit of two.
    slower = (root - gain * values) / 2
    response = np.exp(slower * time) * -np.expm1(-root * time) / root
    rate = slower * response + np.exp((slower - root) * time)
    return (response, rate) if np.iscomplexobj(values) else (response.real, rate.real)
