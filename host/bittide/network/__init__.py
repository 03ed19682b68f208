"""Describing a network: its graph, the kinds of its parts, and where they sit in hardware."""

from .description import (
    DEFAULT_BOARD_TYPE as DEFAULT_BOARD_TYPE,
)
from .description import Board, Controller, Event, NamedPins, Network, Oscillator
from .description import Flags as Flags
from .description import Floats as Floats
from .description import Indices as Indices
from .oscillators import OscillatorKind
from .transports import Transport

__all__ = [
    "Board",
    "Controller",
    "Event",
    "NamedPins",
    "Network",
    "Oscillator",
    "OscillatorKind",
    "Transport",
]
