"""The public names of `judging/tolerance.py`."""

from .judging.tolerance import tolerance

__all__ = ["tolerance"]
