"""Fixed logical latencies: the λ of each link, from the network file alone.

Suppose that all nodes count the same time. A word then takes its link's *transit*, and waits in the
buffer for the rest of λ. So λ is the transit, a *reserve* for drifting crystals, and a *margin* for
the whole frames to which each node rounds the time that it is given.
"""

import bisect
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph

from ..errors import InputError
from ..network import Floats, Network
from ..network.cabling import transport_delays
from ..network.rules import MAX_LOGICAL_LATENCY
from ..sizing import centred_depth
from ..theory.structure import adjacency, followed

Frames = NDArray[np.int64]

SLOWEST_CLOCK = 16e6
"""Hertz. λ allows for nodes on this clock, or at a frame a cycle if that is faster."""
NODE_CYCLES = 4
CROSSING_NODE_CYCLES = 8
"""From `send` to `receive` with no link and no fill: on one clock, and at most across two."""
REACTION_CYCLES = 3
"""From a frame's arrival in its buffer to the first read that it can set off."""


@dataclass(frozen=True, eq=False, kw_only=True)
class LatencyPlan:
    """Per link, but for `margin`. All are in frames.

    Attributes:
        latency: λ.
        least: The smallest λ that would do, if all nodes count the same time.
        reserve: A link runs only if its fill starts this far from empty, and from full.
        margin: What a λ that is worked out has beyond that.
        spare: What is left of λ for the nodes' own cycles and the fill.
        padding: How much of that a stated λ has beyond one that is worked out.
        headroom: How much fuller its buffer may be, if all links are faster than stated.
    """

    latency: Frames
    least: Frames
    reserve: Frames
    margin: int
    spare: Floats
    padding: Frames
    headroom: Frames


def logical_latencies(network: Network) -> Frames:
    """The λ that each link has on every boot, in localticks.

    Raises:
        InputError: The network has no fixed latencies, or one that it states is impossible.
    """
    if not network.has_fixed_latencies:
        raise InputError(
            'λ differs from boot to boot in this network.\nAdd logical_latency = "fixed".'
        )
    return plan_latencies(network).latency


def plan_latencies(network: Network) -> LatencyPlan:
    """As it would be with "fixed", for a network that has no fixed latencies."""
    cycle = min(1.0, network.frequency / SLOWEST_CLOCK)
    reserve = np.maximum(centred_depth(network) // 2, math.ceil(REACTION_CYCLES * cycle) + 1)
    delay = transport_delays(network)
    transit = network.latency * network.frequency + delay
    if (longest := transit.max(initial=0)) > MAX_LOGICAL_LATENCY / 2:
        raise InputError(
            f"a link holds {longest:.3g} frames, which is too many for a fixed λ.\n"
            "Shorten it, or remove `logical_latency`."
        )
    least = np.ceil(transit + CROSSING_NODE_CYCLES * cycle - 1e-6).astype(np.int64) + reserve + 1

    # Each hop from the first node rounds once, and those errors add up like a random walk.
    hops = _hops_out_and_back(network)
    margin = math.ceil(math.sqrt(hops))
    usual = least - 1 + margin
    latency = usual.copy()
    if isinstance(network.logical_latency, int):
        latency[:] = network.logical_latency
    latency[list(network.stated_latencies)] = list(network.stated_latencies.values())
    lead = _leads(network, latency, least, margin)
    true = latency + lead[network.source] - lead[network.destination]
    return LatencyPlan(
        latency=latency,
        least=least,
        reserve=reserve,
        margin=margin,
        spare=true - transit,
        padding=np.maximum(true - usual, 0),
        # A transport states the most that it takes, and the rounding costs up to a frame.
        headroom=np.full(len(least), margin + math.ceil(hops * (1 + delay.max(initial=0) / 4))),
    )


def relabelling(network: Network, slack: Frames) -> Frames | None:
    """Per node, what to take from its count so that no link's slack is negative.

    None if there is no such, since the slack around some cycle is negative.
    """
    lead = np.zeros(network.node_count, np.int64)
    for _ in range(network.node_count + 1):
        before = lead.copy()
        np.minimum.at(lead, network.destination, before[network.source] + slack)
        if np.array_equal(lead, before):
            return lead
    return None


def _hops_out_and_back(network: Network) -> int:
    """The most links on a cycle that one link closes: from the first node to it, and back."""
    graph = adjacency(followed(network), every_link=True)
    first = int(network.listeners.argmin())
    out, back = np.nan_to_num(  # A role may leave no way.
        [
            csgraph.shortest_path(each, "D", unweighted=True, indices=first)
            for each in (graph.T, graph)
        ],
        posinf=0,
    )
    return int(np.max(out[network.source] + 1 + back[network.destination], initial=1))


def _leads(network: Network, latency: Frames, least: Frames, margin: int) -> Frames:
    """A λ below its least is possible where others make up for it. The counts then differ."""
    if np.all(latency >= least):
        return np.zeros(network.node_count, np.int64)
    for extra in reversed(range(margin)):
        if (lead := relabelling(network, latency - least - extra)) is not None:
            return lead
    raise _refusal(network, latency, least)


def _culprit(network: Network, slack: Frames) -> int:
    """The link that is furthest below its least, of those that the others do not make up for."""
    short = np.argsort(slack, kind="stable")[: np.count_nonzero(slack < 0)]

    def is_impossible(last: int) -> bool:
        """With only the shortest links, up to this one, left short."""
        kept = np.maximum(slack, 0)
        kept[short[: last + 1]] = slack[short[: last + 1]]
        return relabelling(network, kept) is None

    return int(short[bisect.bisect_left(range(len(short)), True, key=is_impossible)])


def _refusal(network: Network, latency: Frames, least: Frames) -> InputError:
    slack = latency - least
    link = _culprit(network, slack)
    # One number, on a two-way link or at the top, stands for several links.
    ends = network.source[link], network.destination[link]
    alike = np.isin(network.source, ends) & np.isin(network.destination, ends)
    alike = (alike | (link not in network.stated_latencies)) & (latency == latency[link])

    def is_possible(value: int) -> bool:
        return relabelling(network, np.where(alike, value - least, slack)) is not None

    # If others are too short as well, no value passes, and the last is the one to give.
    values = range(int(latency[link]), int(least[alike].max()) + 1)
    smallest = values[min(bisect.bisect_left(values, True, key=is_possible), len(values) - 1)]
    return InputError(
        f"{network.link_name(link)} cannot have a logical latency of {latency[link]}: the link "
        f"and its buffer take longer.\nThe smallest that would do is {smallest}."
    )
