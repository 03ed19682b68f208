"""From the logical latencies of one boot to values that a network file can state.

Adding cᵢ to node i's count changes λ on the link j → i by cᵢ − cⱼ, and no sum around a cycle. So
the huge and negative λs that a boot leaves can be made small and positive.
"""

from collections import defaultdict

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse import csgraph

from ..errors import InputError
from ..network import Floats, Network
from ..theory.admissibility import check_admissible
from ..theory.structure import adjacency, incidence
from .plan import Frames

_WRAP = 1 << 32


def relabel(network: Network, measured: ArrayLike, margin: int = 0) -> Frames:
    """Positive λs with the round trips of those `measured`, each then raised by `margin`.

    Where it can, it gives the two directions of a cable the same. One long or one-sided cable is
    not spread over the others.

    Raises:
        InputError: There is not one λ for each link, they cannot be those of one boot, or
            the margin is no count of frames.
    """
    check_admissible(network)
    if not isinstance(margin, int | np.integer) or margin < 0:
        raise InputError(f"the margin is {margin!r}.\nGive a whole number of frames, from 0 up.")
    measured = np.asarray(measured)
    if measured.shape != (network.link_count,) or measured.dtype.kind not in "iu":
        raise InputError(
            f"the network has {network.link_count} links.\nGive one whole number for each."
        )
    latency = unwrapped(network, measured.astype(np.int64))
    count = network.node_count
    change = (incidence(network.destination, count) - incidence(network.source, count)).T
    # The least sum of distances from the wishes. On a graph, the answer is in whole numbers.
    wish = np.floor(_wishes(network, latency))
    each = sparse.eye_array(network.link_count)
    from scipy.optimize import linprog  # Slow to load, and most runs do not come here.

    answer = linprog(
        np.concatenate([np.zeros(count), np.ones(network.link_count)]),
        A_ub=sparse.block_array([[change, -each], [-change, -each], [-change, None]]),
        b_ub=np.concatenate([wish - latency, latency - wish, latency - 1]),
        bounds=[(0, 0)] + [(None, None)] * (count - 1 + network.link_count),
        method="highs-ds",
    )
    if not answer.success:
        raise InputError(
            "these logical latencies leave a cycle with less than a localtick for each link.\n"
            "Measure them all in one boot, while every link runs."
        )
    return latency + np.rint(change @ answer.x[:count]).astype(np.int64) + margin


def unwrapped(network: Network, latency: Frames) -> Frames:
    """Relabelled to 0 along a tree. Each other link then holds a cycle's sum, which cannot wrap."""
    source, destination = network.source.tolist(), network.destination.tolist()
    by_ends = dict(zip(zip(source, destination, strict=True), latency.tolist(), strict=True))
    graph, first = adjacency(network, every_link=True).T, int(network.listeners.argmin())
    order, parents = csgraph.breadth_first_order(graph, first)
    counts = np.zeros(network.node_count, np.int64)
    for node in order[1:].tolist():
        counts[node] = counts[parents[node]] + by_ends[parents[node], node]
    return (latency + counts[source] - counts[destination] + _WRAP // 2) % _WRAP - _WRAP // 2


def _wishes(network: Network, latency: Frames) -> Floats:
    """Half its round trip for a link that has one, and else in step with the file's latency."""
    between = defaultdict(list)
    ends = list(zip(network.source.tolist(), network.destination.tolist(), strict=True))
    for pair, value in zip(ends, latency.tolist(), strict=True):
        between[pair].append(value)
    halves = np.array(
        [
            (value + min(between.get((b, a), [np.nan]))) / 2
            for (a, b), value in zip(ends, latency.tolist(), strict=True)
        ]
    )
    stated = network.latency * network.frequency
    # Under weights that flow round the network, no relabelling changes a sum.
    weights = _circulation(network)
    return np.where(np.isnan(halves), stated + weights @ (latency - stated), halves)


def _circulation(network: Network) -> Floats:
    """Per link, the share of its steps that a random walk takes there."""
    count, source = network.node_count, network.source
    chance = 1 / np.bincount(source, minlength=count)[source]
    moves = np.zeros((count, count))
    np.add.at(moves, (network.destination, source), chance)
    visits = np.linalg.solve(np.eye(count) - moves + 1, np.ones(count))
    return visits[source] * chance
