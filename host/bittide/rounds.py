"""How long a node takes to hear all of its neighbours once. Gateware and host both plan by it."""

from .latencies.plan import SLOWEST_CLOCK
from .network import Network
from .protocol import PARCEL_TICKS
from .theory.structure import in_degrees

MOST_PAGES = 4
"""The messages that one node's news may take."""
_CYCLES = 450, 750
"""That a node's program takes for a round, and more for each link."""


def most_links(network: Network) -> int:
    """That come into any one node, or 1."""
    return int(in_degrees(network).max(initial=1))


def thinking_time(network: Network) -> float:
    """Seconds of a round that the program spends computing, at most."""
    return (_CYCLES[0] + _CYCLES[1] * most_links(network)) / max(SLOWEST_CLOCK, network.frequency)


def round_time(network: Network, pages: int = MOST_PAGES) -> float:
    """Seconds. A node begins to listen in the middle of a message, on average."""
    listening = most_links(network) * (pages + 0.5) * PARCEL_TICKS / network.frequency
    return listening + thinking_time(network)
