"""The route of each channel and its slot on each link, from the network file alone.

A channel with a period of 2ⁿ takes the localticks with one remainder modulo that. If the shorter
periods are placed first, whatever they leave is whole remainders of each longer one. So the slots
of a link fit exactly if its channels' rates add up to no more than one word a localtick.
"""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice, pairwise

import networkx as nx
import numpy as np
from scipy import sparse

from .errors import InputError
from .latencies.plan import Frames, logical_latencies
from .network import Channel, Floats, Network
from .theory.structure import incidence

__all__ = ["Hop", "Route", "routes"]

_STARTS_TRIED = 64


@dataclass(frozen=True)
class Hop:
    """A word is sent on `link` in the localticks whose remainder is `slot`, and takes its λ."""

    link: int
    slot: int
    latency: int


@dataclass(frozen=True)
class Route:
    """A channel's way through the network.

    Attributes:
        slot: Its sender's word is taken when `now % channel.every` is this.
        latency: Localticks from then until the word is due at its destination. A node on the way
            holds it for one, and then until its slot.
    """

    channel: Channel
    hops: tuple[Hop, ...]
    slot: int
    latency: int


@lru_cache(maxsize=1)
def routes(network: Network) -> tuple[Route, ...]:
    """For each channel, in file order.

    Raises:
        InputError: The channels do not fit the links, or one has no path.
    """
    if not network.channels:
        return ()
    latency = logical_latencies(network)
    order = sorted(network.channels, key=lambda channel: channel.every)
    paths = _shortest_paths(network, order, latency)
    taken: list[list[tuple[int, int]]] = [[] for _ in range(network.link_count)]
    found = {}
    for channel, path in zip(order, paths, strict=True):
        starts = islice(_free(taken[path[0]], channel.every, 0), _STARTS_TRIED) if path else [0]
        tried = (_from_slot(channel, path, start, taken, latency) for start in starts)
        found[channel] = route = min(tried, key=lambda each: each.latency)
        for hop in route.hops:
            taken[hop.link].append((hop.slot, channel.every))
    return tuple(found[channel] for channel in network.channels)


def checksum(network: Network) -> int:
    """The fingerprint leaves each λ out, and so the routes."""
    return zlib.crc32(repr(routes(network)).encode())


def _free(taken: Sequence[tuple[int, int]], every: int, first: int) -> Iterator[int]:
    """The localticks of one period from `first` that no other channel has."""
    ticks = range(first, first + every)
    return (tick for tick in ticks if all(tick % period != slot for slot, period in taken))


def _from_slot(
    channel: Channel,
    path: Sequence[int],
    start: int,
    taken: Sequence[Sequence[tuple[int, int]]],
    latency: Frames,
) -> Route:
    hops, time = list[Hop](), start
    for link in path:
        time = next(_free(taken[link], channel.every, time + bool(hops)))
        hops.append(Hop(link, time % channel.every, int(latency[link])))
        time += hops[-1].latency
    return Route(channel, tuple(hops), start, time - start)


def _shortest_paths(
    network: Network, channels: Sequence[Channel], latency: Frames
) -> list[list[int]]:
    """Each in turn takes the quickest that has room. If one finds none, a solver tries them all."""
    load, paths = np.zeros(network.link_count), []
    for channel in channels:
        room = network.enabled & (load + 1 / channel.every <= 1)
        if (path := _path(network, channel, np.where(room, latency, np.inf))) is None:
            return _solved(network, channels, latency)
        load[path] += 1 / channel.every
        paths.append(path)
    return paths


def _path(network: Network, channel: Channel, cost: Floats) -> list[int] | None:
    graph = nx.DiGraph()
    graph.add_nodes_from(range(network.node_count))
    for link in np.argsort(cost, kind="stable")[: np.isfinite(cost).sum()][::-1].tolist():
        graph.add_edge(
            network.source[link], network.destination[link], link=link, to=cost[link] + 1
        )
    try:
        nodes = nx.dijkstra_path(graph, channel.source, channel.destination, "to")
    except nx.NetworkXNoPath:
        return None
    return [graph.edges[ends]["link"] for ends in pairwise(nodes)]


def _solved(network: Network, channels: Sequence[Channel], latency: Frames) -> list[list[int]]:
    """There is a variable for each channel on each link, and one for each link's excess load."""
    from scipy.optimize import LinearConstraint, milp

    count, links, names = len(channels), network.link_count, network.names
    for channel in channels:
        if _path(network, channel, np.where(network.enabled, latency, np.inf)) is None:
            raise InputError(
                f'channel "{channel.name}" has no path from "{names[channel.source]}" to '
                f'"{names[channel.destination]}".\nAdd a link.'
            )
    ends = [incidence(each, network.node_count) for each in (network.source, network.destination)]
    flows = sparse.kron(sparse.eye_array(count), ends[0] - ends[1])
    nodes = np.eye(network.node_count)
    supply = np.concatenate([nodes[each.source] - nodes[each.destination] for each in channels])
    # Loads are counted in words of the longest period, so that each is a whole number.
    whole = max(each.every for each in channels)
    rates = np.array([whole // each.every for each in channels])
    loads = sparse.kron(rates[None, :], sparse.eye_array(links))
    matrix = sparse.block_array([[flows, None], [loads, -sparse.eye_array(links)]])
    cost = np.tile(latency + 1, count)
    answer = milp(
        np.concatenate([cost, np.full(links, cost.sum())]),
        integrality=np.arange(len(cost) + links) < len(cost),
        bounds=(0, np.concatenate([np.tile(network.enabled, count), np.full(links, np.inf)])),
        constraints=LinearConstraint(
            matrix,
            np.append(supply, np.full(links, -np.inf)),
            np.append(supply, np.full(links, whole)),
        ),
        options={"node_limit": 10_000},
    )
    if answer.x is None:
        raise InputError("no routes were found for the channels.\nRaise some of their `every`.")
    used = answer.x[: len(cost)].reshape(count, links) > 0.5
    paths = [
        _path(network, channel, np.where(own, latency, np.inf)) or []
        for channel, own in zip(channels, used, strict=True)
    ]
    load = np.zeros(links)
    for channel, path in zip(channels, paths, strict=True):
        load[path] += 1 / channel.every
    if load[full := int(load.argmax())] > 1:
        on_it = (each for each, path in zip(channels, paths, strict=True) if full in path)
        listed = ", ".join(f'"{each.name}"' for each in on_it)
        raise InputError(
            f"the link {network.link_name(full)} is full: the channels {listed} need "
            f"{load[full]:.4g} words a localtick of it, and no other way has room.\n"
            "Raise their `every`, or add a link."
        )
    return paths
