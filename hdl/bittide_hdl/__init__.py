"""Portable bittide gateware: no vendor cell, no board, no file.

Start with `node.py` for what a node does, then `link/` for one link and `control/` for its clock.
`transports/` carries frames between nodes, and `oscillators/` turns a correction into ticks.
"""

from .board import Application, BoardCore, make_board
from .clocks import Clocks
from .control.laws.own import LawDesign, LawGateware, LawSignature
from .design import make_node
from .interfaces import BusSignature, FrameSignature, PayloadSignature, TimeFormat
from .link.buffer import ElasticBuffer
from .node import Node
from .oscillators.base import DividedClock, OscillatorGateware, TickSource
from .precise.pins import Strobe, TimeStamp
from .transports.base import PinSignature, PortDesign, TransportGateware
from .transports.wires import CableReceiver, CableTiming, CableTransmitter

__all__ = [
    "Application",
    "BoardCore",
    "BusSignature",
    "CableReceiver",
    "CableTiming",
    "CableTransmitter",
    "Clocks",
    "DividedClock",
    "ElasticBuffer",
    "FrameSignature",
    "LawDesign",
    "LawGateware",
    "LawSignature",
    "Node",
    "OscillatorGateware",
    "PayloadSignature",
    "PinSignature",
    "PortDesign",
    "Strobe",
    "TickSource",
    "TimeFormat",
    "TimeStamp",
    "TransportGateware",
    "make_board",
    "make_node",
]
