"""The precise time, as far as the file settles it: its unit, and the links that can measure it."""

import math

import numpy as np
from scipy.sparse import csgraph

from .errors import InputError
from .network import Network
from .network.layout import Layout

MOST_LINKS = 10
"""Into one node. Each takes a page of the news."""
_FRACTION_BITS = 6, 14


def fraction_bits(network: Network) -> int:
    """A localtick is 2 to this power units: the fewest that make a unit a nanosecond or less."""
    return int(np.clip(math.ceil(math.log2(1e9 / network.frequency)), *_FRACTION_BITS))


def time_unit(network: Network) -> float:
    """Seconds, at the nominal frequency, in one unit of the precise time."""
    return 1 / (network.frequency * 2 ** fraction_bits(network))


def measuring_links(layout: Layout) -> dict[int, int]:
    """Each link that has a way back, with that link.

    Raises:
        InputError: They do not join every node, or one has too many links.
    """
    network, count = layout.network, layout.network.node_count
    backs = {link: layout.way_back(link) for link in range(network.link_count)}
    pairs = {link: back for link, back in backs.items() if back is not None}
    joined = np.zeros((count, count), dtype=bool)
    for link, back in pairs.items():
        joined[network.source[link], network.destination[link]] |= (
            not {link, back} & network.disabled
        )
    label = csgraph.connected_components(joined)[1]
    if len(apart := np.flatnonzero(label != np.bincount(label).argmax())):
        names = ", ".join(f'"{network.names[node]}"' for node in apart.tolist())
        raise InputError(
            f"no enabled two-way link joins {names} to the rest, and only those can measure the "
            "precise time.\nAdd or enable one, or remove `precise_time`."
        )
    for name, links in zip(network.names, layout.incoming, strict=True):
        if len(links) > MOST_LINKS:
            raise InputError(
                f'node "{name}" has {len(links)} incoming links, and the precise time allows '
                f"{MOST_LINKS}.\nRemove some, or remove `precise_time`."
            )
    return pairs
