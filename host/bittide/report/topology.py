"""Draws the graph of a network."""

from collections import Counter

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import CenteredNorm
from matplotlib.patches import FancyArrowPatch
from numpy.typing import NDArray
from scipy.sparse import csgraph, csr_array

from ..network import Flags, Floats, Indices, Network
from .lettering import Lettering
from .style import FAILED, INK, MUTED, VECTOR_MARKS

MAX_NODES = 1000
MAX_LINES = 20_000
NAMED_NODES = 36
ARROWS = 100

Points = NDArray[np.complex128]


def draw_topology(
    axes: Axes, network: Network, lettering: Lettering, *, failed: Flags, connected: Flags
) -> None:
    """Nodes coloured by their own error, failed links in red, and dead ones dashed.

    Of more than `MAX_NODES` nodes, it draws those nearest to the first failed link.
    """
    ends = network.source, network.destination
    graph = csr_array((np.ones(network.link_count), ends), shape=(network.node_count,) * 2)
    nodes = np.arange(network.node_count)
    if len(nodes) > MAX_NODES:
        centre = network.destination[np.argmax(failed)]
        nodes = csgraph.breadth_first_order(graph, centre, directed=False)[0][:MAX_NODES]
    place = np.full(network.node_count, np.nan, dtype=complex)
    place[nodes] = _spread(graph[nodes][:, nodes])

    links = np.flatnonzero(~np.isnan(place[network.source] + place[network.destination]))
    links = links[np.argsort(failed[links], kind="stable")][-MAX_LINES:]
    draw = _draw_arrows if len(links) <= ARROWS and len(nodes) <= NAMED_NODES else _draw_lines
    draw(axes, network, place, links, failed, connected)

    dots = axes.scatter(
        place[nodes].real,
        place[nodes].imag,
        s=np.clip(4000 / len(nodes), 8, 200),
        c=np.nan_to_num(network.ppm[nodes]),
        norm=CenteredNorm(halfrange=np.abs(np.nan_to_num(network.ppm)).max() or 1),
        cmap="PuOr_r",
        edgecolors=INK,
        linewidths=0.7 if len(nodes) <= NAMED_NODES else 0.25,
        zorder=3,
    )
    if not np.isnan(network.ppm).all():
        bar = axes.figure.colorbar(dots, cax=axes.inset_axes((1.03, 0.15, 0.018, 0.7)))
        bar.set_label("oscillator's own error (ppm)")
    if len(nodes) <= NAMED_NODES:
        for node in nodes.tolist():
            side = 1 if place[node].imag >= -1e-6 else -1
            axes.annotate(
                lettering.node(node),
                (place[node].real, place[node].imag),
                xytext=(0, 10 * side),
                textcoords="offset points",
                ha="center",
                va="bottom" if side > 0 else "top",
                bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.8},
            )
    axes.margins(0.14 if len(nodes) <= NAMED_NODES else 0.03)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_axis_off()


def _draw_arrows(
    axes: Axes, network: Network, place: Points, links: Indices, failed: Flags, connected: Flags
) -> None:
    drawn: Counter[tuple[complex, complex]] = Counter()
    for link in links:
        start, end = place[network.source[link]], place[network.destination[link]]
        drawn[start, end] += 1
        arrow = FancyArrowPatch(
            (start.real, start.imag),
            (end.real, end.imag),
            connectionstyle=f"arc3,rad={0.12 * drawn[start, end] - 0.05}",
            arrowstyle="-|>",
            mutation_scale=10,
            shrinkA=9,
            shrinkB=9,
            color=FAILED if failed[link] else MUTED,
            linewidth=1.8 if failed[link] else 1.0,
            linestyle="-" if connected[link] else (0, (3, 3)),
        )
        axes.add_artist(arrow)


def _draw_lines(
    axes: Axes, network: Network, place: Points, links: Indices, failed: Flags, connected: Flags
) -> None:
    for chosen, colour, width, dashes in (
        (~failed & connected, MUTED, 0.4, "-"),
        (~failed & ~connected, INK, 1.2, ":"),
        (failed, FAILED, 2.0 if failed.sum() < ARROWS else 0.5, "-"),
    ):
        some = links[chosen[links]]
        pairs = np.unique(np.sort([network.source[some], network.destination[some]], 0), axis=1)
        ends = place[pairs.T]
        lines = LineCollection(
            list(np.stack([ends.real, ends.imag], axis=-1)),
            colors=colour,
            linewidths=width,
            linestyles=dashes,
            rasterized=len(ends) > VECTOR_MARKS,
        )
        axes.add_collection(lines)


def _spread(graph: csr_array) -> Points:
    """Places nodes so that distances on paper follow distances in hops.

    Classical scaling gives the start, and stress majorisation refines it. Force-directed layouts
    take several seconds for a thousand nodes, and leave rings and meshes tangled.
    """
    hops: Floats = csgraph.shortest_path(graph, directed=False, unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    count = len(hops)
    if count < 3:
        return np.arange(count, dtype=complex)
    if hops.max() == 1:
        return np.exp(2j * np.pi * (0.25 - np.arange(count) / count))

    squares = hops**2 - (hops**2).mean(axis=0)
    values, vectors = np.linalg.eigh((squares.mean(axis=1, keepdims=True) - squares) / 2)
    place = vectors[:, -2:] * np.sqrt(np.abs(values[-2:])) @ np.array([1j, 1])
    # Symmetry puts some nodes on the same spot, where no direction would part them.
    place += np.random.default_rng(0).normal(0, 0.05, (count, 2)) @ np.array([1, 1j])
    pull = np.divide(1, hops, out=np.zeros_like(hops), where=hops > 0)
    weight = pull**2
    inverse = np.linalg.inv(np.diag(weight.sum(axis=1)) - weight + 1 / count)
    for _ in range(int(np.clip(10_000 / count, 15, 200))):
        push = pull / np.maximum(np.abs(place[:, None] - place), 1e-9)
        place = inverse @ (push.sum(axis=1) * place - push @ place)
    place -= place.mean()
    return place * np.exp(-0.5j * np.angle((place**2).sum()))  # The longest axis lies flat.
