"""The fluid model of a small network as an ordinary linear system.

A latency makes each node's past part of the state. That past is smooth, so its values at a few
Chebyshev points stand in for it.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

from ..network import Floats, Network
from .structure import in_degrees, incidence, summing

_NEGLIGIBLE = 0.02
"""Gain × in-degree × latency. Below this, latency changes a rate by less than the same share."""
_MAX_STATES = 900


@dataclass(frozen=True, eq=False)
class StateSpace:
    """dx/dt = matrix·x + drive·own + sums·offset, and β = output·x + offset.

    Here `own` is each node's own frequency and `offset` each link's initial_offset + l·own. At the
    start, x = past·own.
    """

    matrix: Floats
    drive: Floats
    sums: sparse.csr_array
    output: sparse.csr_array
    past: Floats


def latency_matters(network: Network) -> bool:
    return _reach(network) > _NEGLIGIBLE


def history_points(network: Network) -> int:
    """How many past values stand in for a node's history. 0 if none are needed, or too many."""
    wanted = min(6 + int(2 * _reach(network)), 32)
    affordable = min(wanted, _MAX_STATES // network.node_count - 2)
    return affordable if latency_matters(network) and affordable >= min(wanted - 3, 10) else 0


def state_space(network: Network, integral_gain: float) -> StateSpace:
    """The state is the phases now, then those at each past point, then any integrators."""
    count, points = network.node_count, history_points(network)
    phases = count * (points + 1)
    size = phases + (count if integral_gain else 0)
    matrix, past = np.zeros((size, size)), np.zeros((size, count))
    drive = np.eye(size, count)
    reading = np.ones((network.link_count, 1))
    if points:
        half = network.latency.max() / 2
        grid = chebyshev.chebpts2(points + 1)[::-1]
        fit = np.linalg.inv(chebyshev.chebvander(grid, points))
        slope = chebyshev.chebvander(grid, points - 1) @ chebyshev.chebder(fit) / half
        matrix[count:phases, :phases] = np.kron(slope[1:], np.eye(count))
        past[:phases] = np.kron((grid[:, None] - 1) * half, np.eye(count))
        reading = chebyshev.chebvander(1 - network.latency / half, points) @ fit

    output = sparse.hstack(
        [incidence(network.source, count).T * share[:, None] for share in reading.T], format="csr"
    )
    output.resize(network.link_count, size)
    output -= incidence(network.destination, size).T

    control = network.gain * drive
    if integral_gain:
        matrix[:count, phases:] = np.eye(count)
        control[phases:] = integral_gain * np.eye(count)
    sums = sparse.csr_array(control) @ summing(network)
    return StateSpace(matrix + sums @ output, drive, sums, output, past)


def _reach(network: Network) -> float:
    return float(network.gain * in_degrees(network).max() * network.latency.max(initial=0))
