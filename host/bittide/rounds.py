"""How long a node takes to hear all of its neighbours once. Gateware and host both plan by it."""

from .latencies.plan import SLOWEST_CLOCK
from .network import Network
from .protocol import PARCEL_TICKS
from .theory.structure import in_degrees

_USUAL_PAGES = 4
_CYCLES = 450, 750
"""That a node's program takes for a round, and more for each link."""


def most_links(network: Network) -> int:
    """That come into any one node, or 1."""
    return int(in_degrees(network).max(initial=1))


def precise_pages(network: Network) -> int:
    """The messages that the precise time adds to one node's news."""
    return (2 + most_links(network)) * network.precise_time


def most_pages(network: Network) -> int:
    """The messages that one node's news may take."""
    return _USUAL_PAGES + precise_pages(network)


def thinking_time(network: Network) -> float:
    """Seconds of a round that the program spends computing, at most."""
    cycles = (_CYCLES[0] + _CYCLES[1] * most_links(network)) * (1.5 if network.precise_time else 1)
    return cycles / max(SLOWEST_CLOCK, network.frequency)


def round_time(network: Network, pages: int | None = None) -> float:
    """Seconds. A node begins to listen in the middle of a message, on average."""
    pages = pages or most_pages(network)
    listening = most_links(network) * (pages + 0.5) * PARCEL_TICKS / network.frequency
    return listening + thinking_time(network)
