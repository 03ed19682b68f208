"""Finds the nodes and links that the `[[event]]` entries of a file name."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..network import Event, Network
from ..network.parts import ACTIONS
from ..network.values import RuleError
from .entry import Entry
from .units import PPM, TIME

_LINK_KEYS = ("link", "directed", "cable")


def with_events(network: Network, entries: Sequence[Entry]) -> Network:
    """Events at one time keep the order of the file."""
    if not entries:
        return network
    nodes = {name: index for index, name in enumerate(network.names)}
    pairs = sorted(((_event(e, network, nodes), e) for e in entries), key=lambda pair: pair[0].at)
    try:
        return replace(network, events=tuple(event for event, _ in pairs))
    except RuleError as error:
        raise pairs[error.index or 0][1].bad("link", error.cause, error.remedy) from None


def _event(entry: Entry, network: Network, nodes: Mapping[str, int]) -> Event:
    entry.allow(("at", "action", *_LINK_KEYS, "node", "ppm", "over"))
    at, action = entry.quantity("at", TIME), entry.choice("action", {a: a for a in ACTIONS})
    keys = _LINK_KEYS if "links" in ACTIONS[action] else ACTIONS[action]
    for key in entry.values:
        if key not in ("at", "action", *keys):
            remedy = f"Its keys are at, action, {', '.join(keys)}."
            raise entry.error(key, f'a "{action}" event has no "{key}"', remedy)
    with entry.checking():
        return Event(
            at,
            action,  # type: ignore[arg-type]
            _links(entry, network, nodes) if "link" in keys else (),
            entry.reference("node", nodes, "node") if "node" in keys else None,
            entry.quantity("ppm", PPM) if "ppm" in keys else None,
            **entry.quantities(over=TIME),
        )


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
    links = {int(found[cable]) for found in directions if cable < len(found)}
    return tuple(sorted(links - network.disabled or links))
