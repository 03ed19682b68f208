"""The shape of a network: its incidence matrices, and the parts that it falls into.

A link into a reference, or out of a listener, has an occupancy like any other, but no controller
counts it. So it has its column in the paper's B, and none in the D that sums a node's links.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..network import Flags, Floats, Indices, Network

T = TypeVar("T")

_KEPT_LINKS = 1_000_000
"""Links, over all its networks, that `per_link_set` keeps results for."""


@dataclass(frozen=True, eq=False)
class Part:
    """Nodes that enabled links join, as a network of their own and as indices into the whole.

    Attributes:
        roots: How many groups of its nodes steer by nobody outside the group. Each sets a
            frequency, so only with one does the part have a steady state.
    """

    network: Network
    nodes: Indices
    links: Indices
    roots: int


def incidence(ends: Indices, node_count: int) -> sparse.csc_array:
    """Nodes by links, with a 1 at each link's end: the paper's S or D."""
    columns = np.arange(len(ends) + 1, dtype=np.int32)
    return sparse.csc_array((np.ones(len(ends)), ends, columns), shape=(node_count, len(ends)))


def summing(network: Network) -> sparse.csc_array:
    """The paper's D, as the controllers apply it."""
    into = incidence(network.destination, network.node_count)
    into.data[:] = network.steers
    return into


def adjacency(network: Network, *, every_link: bool = False) -> sparse.csr_array:
    """Entry (i, j) counts the links from j to i that steer, or with `every_link` all of them."""
    links = slice(None) if every_link or not network.roles else network.steers
    ends = (
        network.destination[links].astype(np.int32, copy=False),
        network.source[links].astype(np.int32, copy=False),
    )
    return sparse.csr_array((np.ones(len(ends[0])), ends), shape=(network.node_count,) * 2)


def node_sums(network: Network, values: Floats | Flags) -> Floats:
    """Per node, the sum of the values of the links that steer it: the paper's D·values."""
    counted = np.where(network.steers, values, 0) if network.roles else values
    return np.bincount(network.destination, counted, network.node_count).astype(float, copy=False)


def in_degrees(network: Network) -> Indices:
    return np.bincount(network.destination, minlength=network.node_count)


def followed(network: Network) -> Network:
    """The network without its disabled links."""
    return _with_links(network, np.flatnonzero(network.enabled)) if network.disabled else network


def on_every_link(network: Network, values: Floats) -> Floats:
    """Values for the links of `followed(network)`, with zeros put in for the disabled ones."""
    if not network.disabled:
        return values
    full = np.zeros(network.link_count)
    full[network.enabled] = values
    return full


def strong_components(network: Network) -> tuple[Indices, Flags]:
    """Per node its strongly connected component, and per component whether no other steers it."""
    count, label = csgraph.connected_components(adjacency(network), connection="strong")
    is_root = np.ones(count, dtype=bool)
    if count > 1:
        source, destination = label[network.source], label[network.destination]
        is_root[destination[(source != destination) & network.steers]] = False
    return label, is_root


def parts(network: Network) -> Iterator[Part]:
    """The parts between which no enabled link runs, in the order of their first nodes."""
    live = followed(network)
    enabled = np.flatnonzero(network.enabled)
    component, is_root = strong_components(live)
    if len(is_root) == 1:
        yield Part(live, np.arange(network.node_count), enabled, 1)
        return
    count, label = csgraph.connected_components(adjacency(live, every_link=True), directed=False)
    for number in range(count):
        inside = label == number
        nodes, links = np.flatnonzero(inside), np.flatnonzero(inside[live.destination])
        renumbered = np.cumsum(inside) - 1
        alone = replace(
            _with_links(live, links),
            names=[network.names[node] for node in nodes.tolist()],
            ppm=network.ppm[nodes],
            source=renumbered[live.source[links]],
            destination=renumbered[live.destination[links]],
            roles={
                int(renumbered[node]): each for node, each in live.roles.items() if inside[node]
            },
            placement=(),
        )
        yield Part(alone, nodes, enabled[links], int(is_root[np.unique(component[nodes])].sum()))


def per_link_set(work: Callable[[Network], T]) -> Callable[[Network], T]:
    """`work`, done once for each set of disabled links, since events come back to the same few."""
    known: dict[frozenset[int], T] = {}

    def cached(network: Network) -> T:
        if network.disabled not in known:
            if len(known) * max(network.link_count, 1000) >= _KEPT_LINKS:
                known.clear()
            known[network.disabled] = work(network)
        return known[network.disabled]

    return cached


def _with_links(network: Network, links: Indices) -> Network:
    return replace(
        network,
        source=network.source[links],
        destination=network.destination[links],
        latency=network.latency[links],
        initial_offset=network.initial_offset[links],
        disabled=frozenset(),
        ports={},
        transports={},
        stated_latencies={},
        asymmetries={},
        events=(),
        channels=(),
    )
