"""The `[[channel]]` entries of a file."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ..network import Channel, Network
from .entry import Entry
from .graph import index_names


def with_channels(network: Network, entries: Sequence[Entry]) -> Network:
    if not entries:
        return network
    nodes = {name: index for index, name in enumerate(network.names)}
    channels = tuple(_channel(entry, nodes) for entry in entries)
    index_names(entries, "channel")
    return replace(network, channels=channels)


def _channel(entry: Entry, nodes: Mapping[str, int]) -> Channel:
    entry.allow(("name", "from", "to", "every"))
    entry.get("every", "64")
    source, destination = (entry.reference(end, nodes, "node") for end in ("from", "to"))
    with entry.checking():
        return Channel(entry.text("name"), source, destination, **entry.plain("every"))
