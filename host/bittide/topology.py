"""The public names of `network/topology.py`."""

from .network.topology import generate

__all__ = ["generate"]
