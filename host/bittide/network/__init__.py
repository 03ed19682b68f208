"""Describing a network: its graph, the kinds of its parts, and where they sit in hardware."""

from .columns import Flags as Flags
from .columns import Floats as Floats
from .columns import Indices as Indices
from .description import Network
from .laws import Law, SteadyState
from .oscillators import OscillatorKind
from .parts import DEFAULT_BOARD_TYPE as DEFAULT_BOARD_TYPE
from .parts import Board, Channel, Controller, Event, NamedPins, Oscillator
from .transports import Transport

__all__ = [
    "Board",
    "Channel",
    "Controller",
    "Event",
    "Floats",
    "Law",
    "NamedPins",
    "Network",
    "Oscillator",
    "OscillatorKind",
    "SteadyState",
    "Transport",
]
