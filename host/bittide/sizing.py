"""The public names of `theory/sizing.py`."""

from .theory.sizing import Sizing, gain_range, size

__all__ = ["Sizing", "gain_range", "size"]
