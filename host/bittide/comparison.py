"""The public names of `judging/comparison.py`."""

from .judging.comparison import Comparison, compare, expected

__all__ = ["Comparison", "compare", "expected"]
