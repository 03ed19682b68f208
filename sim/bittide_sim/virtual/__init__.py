"""Virtual boards: the gateware compiled to C++, with nothing attached to it but its pins."""

from .bench import Bench
from .oscillators.base import Chip, OscillatorModel, Response
from .server import VirtualNetwork
from .transports.base import CableModel
from .transports.wires import WireModel

__all__ = [
    "Bench",
    "CableModel",
    "Chip",
    "OscillatorModel",
    "Response",
    "VirtualNetwork",
    "WireModel",
]
