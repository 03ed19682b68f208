"""The public names of `network/graphs.py`."""

from .network.graphs import from_networkx, to_networkx

__all__ = ["from_networkx", "to_networkx"]
