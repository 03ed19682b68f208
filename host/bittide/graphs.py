"""Networks to and from networkx graphs."""

from typing import Any

import networkx as nx
import numpy as np

from .errors import InputError
from .network.description import Network
from .network.rules import ROLES

__all__ = ["from_networkx", "to_networkx"]


def to_networkx(network: Network) -> nx.MultiDiGraph:
    """A graph with the network's names as nodes, and an edge for each link, keyed by its index.

    The graph carries `frequency` and `gain`, a node `ppm` and any `role`, and an edge `latency`,
    `initial_offset`, `enabled` and its index, `link`. Boards, events and the controller are left
    behind.
    """
    graph = nx.MultiDiGraph(frequency=network.frequency, gain=network.gain)
    for name, ppm in zip(network.names, network.ppm.tolist(), strict=True):
        graph.add_node(name, ppm=ppm)
    for node, role in network.roles.items():
        graph.nodes[network.names[node]]["role"] = role
    for link in range(network.link_count):
        graph.add_edge(
            network.names[network.source[link]],
            network.names[network.destination[link]],
            key=link,
            link=link,
            latency=float(network.latency[link]),
            initial_offset=float(network.initial_offset[link]),
            enabled=link not in network.disabled,
        )
    return graph


def from_networkx(
    graph: nx.Graph,
    *,
    frequency: float | None = None,
    gain: float | None = None,
    latency: float = 0.0,
) -> Network:
    """The network of any networkx graph, read from the attributes that `to_networkx` writes.

    An undirected edge becomes a link each way, and a node without `ppm` has an unknown error.

    Args:
        frequency, gain: Replace the graph's own attributes, and are needed if it has none.
        latency: Seconds, for the edges that have none.
    """
    names = tuple(str(node) for node in graph)
    if len(set(names)) < len(names):
        raise InputError(
            "two nodes of the graph have the same name as text.\n"
            "Rename one with `networkx.relabel_nodes`."
        )
    index = {node: position for position, node in enumerate(graph)}
    edges = list(graph.edges(data=True))
    if all(isinstance(data.get("link"), int) for _, _, data in edges):
        edges.sort(key=lambda edge: edge[2]["link"])
    if not graph.is_directed():
        edges = [edge for a, b, data in edges for edge in ((a, b, data), (b, a, data))]

    def setting(key: str, given: float | None) -> float:
        if given is None and key not in graph.graph:
            raise InputError(f"the graph has no `{key}` attribute.\nPass `{key}=`.")
        return _number(graph.graph[key] if given is None else given, f"the {key}")

    def column(key: str, default: float) -> list[float]:
        return [_number(data.get(key, default), f"the {key} of {a} → {b}") for a, b, data in edges]

    errors = graph.nodes(data="ppm", default=np.nan)
    return Network(
        frequency=setting("frequency", frequency),
        gain=setting("gain", gain),
        names=names,
        ppm=np.array([_number(ppm, f'the ppm of node "{node}"') for node, ppm in errors]),
        source=np.array([index[a] for a, _, _ in edges], dtype=np.int32),
        destination=np.array([index[b] for _, b, _ in edges], dtype=np.int32),
        latency=np.array(column("latency", latency)),
        initial_offset=np.array(column("initial_offset", 0.0)),
        roles={index[node]: role for node, role in graph.nodes(data="role") if role in ROLES},
        disabled=frozenset(
            link for link, (_, _, data) in enumerate(edges) if not data.get("enabled", True)
        ),
    )


def _number(value: Any, what: str) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise InputError(f"{what} is {value!r}.\nGive a plain number, without a unit.") from None
