"""Checks the `[[event]]` entries of a file against its network."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from ..network import Event, Network
from .entry import Entry
from .units import TIME

_ACTIONS: dict[str, Literal["cut", "restore", "stop", "start", "drift"]] = {
    "cut": "cut",
    "restore": "restore",
    "stop": "stop",
    "start": "start",
    "drift": "drift",
}
_LINK_KEYS = ("link", "directed", "cable")
_KEYS = {
    "cut": _LINK_KEYS,
    "restore": _LINK_KEYS,
    "stop": ("node",),
    "start": ("node",),
    "drift": ("node", "ppm"),
}


def read_events(entries: Sequence[Entry], network: Network) -> tuple[Event, ...]:
    """The events in order of time. Those at one time keep the order of the file."""
    if not entries:
        return ()
    nodes = {name: index for index, name in enumerate(network.names)}
    events = (_event(entry, network, nodes) for entry in entries)
    return tuple(sorted(events, key=lambda event: event.at))


def _event(entry: Entry, network: Network, nodes: Mapping[str, int]) -> Event:
    entry.allow(("at", "action", *_LINK_KEYS, "node", "ppm"))
    at = entry.positive("at", TIME, or_zero=True)
    action = entry.choice("action", _ACTIONS)
    for key in entry.values:
        if key not in ("at", "action", *_KEYS[action]):
            remedy = f"Its keys are at, action, {', '.join(_KEYS[action])}."
            raise entry.error(key, f'a "{action}" event has no "{key}"', remedy)
    if action in ("cut", "restore"):
        return Event(at, action, links=_links(entry, network, nodes))
    node = entry.reference("node", nodes, "node")
    return Event(at, action, node=node, ppm=entry.ppm() if action == "drift" else None)


def _links(entry: Entry, network: Network, nodes: Mapping[str, int]) -> tuple[int, ...]:
    a, b = (end.reference("link", nodes, "node") for end in entry.pair("link", '["n0", "n1"]'))
    directions = [
        np.flatnonzero((network.source == source) & (network.destination == destination))
        for source, destination in ([(a, b)] if entry.flag("directed", False) else [(a, b), (b, a)])
    ]
    cables = max(map(len, directions))
    if not cables:
        raise entry.bad("link", "the network has no such link", "Name the two ends of a link.")
    if cables > 1 and "cable" not in entry:
        raise entry.bad(
            "link",
            f"{cables} cables join these nodes",
            "Say which, counting in file order: cable = 1.",
        )
    cable = entry.integer("cable", 1, cables) - 1 if "cable" in entry else 0
    links = [int(found[cable]) for found in directions if cable < len(found)]
    enabled = tuple(sorted(set(links) - network.disabled))
    if not enabled:
        raise entry.bad("link", "that link is switched off", "Remove its `enabled = false`.")
    return enabled
