"""The public names of `boards/connection.py`."""

from .boards.connection import Connection

__all__ = ["Connection"]
