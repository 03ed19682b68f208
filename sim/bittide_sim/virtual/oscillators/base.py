"""What an oscillator gives to the bench."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from bittide.network import Network
from bittide_hdl.clocks import Clocks


class Response(NamedTuple):
    """What a change of the steering pins does to a clock.

    Attributes:
        rate: Its frequency from now on, as a multiple of the one at power-up.
        delay: Seconds by which all its edges from now on come later. May be negative.
    """

    rate: float = 1.0
    delay: float = 0.0


class Chip(ABC):
    """The model of whatever makes one node's true clock. It sees nothing but its pins."""

    @abstractmethod
    def steer(self, time: float, pins: int) -> Response:
        """Called whenever the pins change. They are all low at power-up.

        Raise DeviceError, with a few words, for what the real part does not promise to take.
        """


class OscillatorModel(ABC):
    """The bench's share of an oscillator with a true clock. One that steers a tick needs none."""

    @abstractmethod
    def make_chip(self, network: Network, clocks: Clocks) -> Chip:
        """A new model, for one node, at each power-up."""
