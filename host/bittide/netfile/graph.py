"""Turns the entries of nodes and links into a network, whose own rules then check them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..network import Board, Network
from ..network.values import RuleError
from .entry import Entry
from .units import FRAMES, LATENCY, PPM

_KEYS = {
    "destination": "to",
    "transports": "transport",
    "stated_latencies": "logical_latency",
    "asymmetries": "asymmetry",
    "roles": "role",
}
"""The keys of a node or a link that differ from the fields of a network."""


def index_names(entries: Sequence[Entry], noun: str) -> dict[str, int]:
    """The position of each name, which must be the only one of its kind."""
    indices: dict[str, int] = {}
    for index, entry in enumerate(entries):
        name = entry.text("name")
        if indices.setdefault(name, index) != index:
            first = entries[indices[name]].locate("name")
            raise entry.error(
                "name", f'duplicate {noun} "{name}": the first is at {first}', "Rename one of them."
            )
    return indices


def assemble(
    nodes: Sequence[Entry],
    links: Sequence[Entry],
    boards: tuple[Board, ...],
    *,
    frequency: float,
    gain: float,
    latency: float,
) -> Network:
    """The network of these nodes and links. `latency` is for links that give none."""
    indices = index_names(nodes, "node")
    board_indices = {board.name: index for index, board in enumerate(boards)}
    placement = tuple(_board_of(node, board_indices) for node in nodes)

    rows: list[tuple[int, int, float, float]] = []
    origins: list[Entry] = []
    sparse: dict[str, Any] = {key: {} for key in ("ports", "transports", "stated_latencies")}
    for link in links:
        a, b = link.reference("from", indices, "node"), link.reference("to", indices, "node")
        seconds = link.quantity("latency", LATENCY) if "latency" in link else latency
        offset = link.quantity("initial_offset", FRAMES) if "initial_offset" in link else 0.0
        if asymmetry := _asymmetry(link):
            sparse.setdefault("asymmetries", {})[len(rows)] = asymmetry
        for back in range(1 if link.flag("directed", False) else 2):
            for field, value in _cable(link, back).items():
                sparse[field][len(rows)] = value
            longer = seconds + max(-asymmetry if back else asymmetry, 0.0)
            rows.append((b, a, longer, offset) if back else (a, b, longer, offset))
            origins.append(link)

    source, destination, latencies, offsets = map(np.array, zip(*rows, strict=True))
    try:
        return Network(
            frequency=frequency,
            gain=gain,
            names=tuple(indices),
            ppm=np.array([n.quantity("ppm", PPM) if "ppm" in n else np.nan for n in nodes]),
            source=source,
            destination=destination,
            latency=latencies,
            initial_offset=offsets,
            disabled=frozenset(
                i for i, link in enumerate(origins) if not link.flag("enabled", True)
            ),
            roles={i: node.text("role") for i, node in enumerate(nodes) if "role" in node},
            boards=boards,
            placement=placement if len(boards) > 1 else (),
            **sparse,
        )
    except RuleError as error:
        entry = (nodes if error.key in ("ppm", "roles") else origins)[error.index or 0]
        raise entry.bad(_KEYS.get(error.key, error.key), error.cause, error.remedy) from None


def _asymmetry(link: Entry) -> float:
    """Seconds by which the way there takes longer than the way back."""
    if "asymmetry" not in link:
        return 0.0
    if link.flag("directed", False):
        raise link.bad("asymmetry", "a directed link has no way back", "Remove one of the two.")
    return link.quantity("asymmetry", LATENCY)


def _board_of(node: Entry, boards: Mapping[str, int]) -> int:
    if "board" in node:
        return node.reference("board", boards, "board")
    if len(boards) > 1:
        raise node.error(
            None,
            f'node "{node.text("name")}" could sit on any of the {len(boards)} boards',
            f'Say which, like board = "{next(iter(boards))}".',
        )
    return 0


def _cable(link: Entry, back: int) -> dict[str, object]:
    """What few links have, by the network's field, for the way there or the way `back`."""
    values: dict[str, object] = {}
    if "ports" in link:
        ends = [end.plain("ports")["ports"] for end in link.pair("ports", "[0, 1]")]
        values["ports"] = ends[back], ends[1 - back]
    if "transport" in link:
        values["transports"] = link.text("transport")
    if "logical_latency" in link:
        way = link
        if isinstance(link.values["logical_latency"], list) and not link.flag("directed", False):
            way = link.pair("logical_latency", "[18, 20]")[back]
        values["stated_latencies"] = way.plain("logical_latency")["logical_latency"]
    return values
