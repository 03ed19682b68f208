"""Which links run over cables, and what carries each. This holds for a network of any size."""

import numpy as np

from .columns import Floats
from .description import Network
from .kinds import find
from .transports import TRANSPORTS, Transport


def transport_kind(network: Network, link: int) -> str | Transport:
    return network.transports.get(link, network.transport)


def transport_of(network: Network, link: int) -> Transport:
    """What the host knows of the transport of a link between boards."""
    kind = find(transport_kind(network, link), Transport, TRANSPORTS)
    return kind.carrying(network.frame_width, network.frequency)


def cable_transports(network: Network) -> dict[int, Transport]:
    """That of each link between boards."""
    boards = network.placement
    return {
        link: transport_of(network, link)
        for link in range(network.link_count if boards else 0)
        if boards[network.source[link]] != boards[network.destination[link]]
    }


def transport_delays(network: Network) -> Floats:
    """Per link, the frames that its transport takes. A link within a board has none."""
    delays = np.zeros(network.link_count)
    for link, transport in cable_transports(network).items():
        delays[link] = transport.delay
    return delays
