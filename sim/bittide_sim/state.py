"""The links and controllers that both models step, laid out for compiled loops."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bittide.errors import InputError
from bittide.network import Floats, Indices, Network
from bittide.theory.dynamics import integral_gain
from bittide.theory.schedule import schedule
from bittide.theory.structure import in_degrees, node_sums

FROZEN, RESUMING, FOLLOWED = range(3)
"""A link's modes. One that resumes takes the offset that leaves its occupancy as it is."""

MAX_CORRECTION = 0.5
"""Of a node's own frequency. A run that asks for more has diverged."""

MAX_HISTORY = 2**27
"""Numbers of 8 bytes that a model may keep of the clocks' past."""


# Records rather than columns: an update then touches few cache lines, which on a large network
# is most of its cost.
LINK = np.dtype(
    [
        ("latency", float),
        ("occupancy", float),
        ("bias", float),  # Occupancy minus the difference of the two clocks' phases.
        ("cursor", np.int64),  # The piece of the source's past that was last read.
        ("source", np.uint32),
        ("mode", np.uint8),
        ("steers", bool),
    ],
    align=True,
)
NODE = np.dtype(
    [
        ("error", float),  # Hertz: its own frequency minus the nominal one, at time 0.
        ("slope", float),  # Hertz a second at which that moves.
        ("held", float),  # Hertz: the integral term, or the constant kept when it reframes.
        ("correction", float),
        ("first", np.uint32),  # Its incoming links are those from `first` to before `end`.
        ("end", np.uint32),
        ("running", bool),  # Its controller acts.
    ],
    align=True,
)


class State(NamedTuple):
    """Links are sorted by destination. `rank` gives, for each link of the network, its place."""

    frequency: float
    gain: float
    integral_gain: float
    rank: Indices
    links: NDArray[np.void]
    nodes: NDArray[np.void]


def initial_state(network: Network) -> State:
    """At the moment when control starts."""
    links, nodes = np.zeros(network.link_count, LINK), np.zeros(network.node_count, NODE)
    links["source"], links["latency"] = network.source, network.latency
    links["steers"] = network.steers
    links["occupancy"] = network.enabled * network.initial_offset
    links["mode"] = np.where(network.enabled, RESUMING, FROZEN)
    degree = in_degrees(network)
    nodes["end"], nodes["first"] = np.cumsum(degree), np.cumsum(degree) - degree
    nodes["error"], nodes["running"] = network.ppm * 1e-6 * network.frequency, ~network.references
    order = np.argsort(network.destination, kind="stable")
    integral = integral_gain(schedule(network)[0].network)
    gains = float(network.gain), float(integral)
    return State(float(network.frequency), *gains, np.argsort(order), links[order], nodes)


def stiffness(network: Network) -> float:
    """Per second: how quickly the busiest node answers a change of its own phase."""
    degree = max(1, node_sums(network, network.enabled).max())
    integral = integral_gain(schedule(network)[0].network)
    return float(network.gain * degree + np.sqrt(integral * degree))


def history(steps: float, nodes: int, numbers: int) -> Floats:
    """A ring of at least `steps` slots, a power of two, each of `numbers` for every node."""
    slots = 1 << int(np.ceil(np.log2(steps)))
    if slots * nodes * numbers > MAX_HISTORY:
        raise InputError(
            f"the latencies and delays span {steps:,.0f} steps of the model, which for {nodes:,} "
            "nodes is more than 1 GB.\nShorten them, lower the gain, or lengthen `sample_period`."
        )
    return np.zeros((slots, nodes, numbers))
