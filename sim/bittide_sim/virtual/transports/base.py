"""What a transport gives to the bench."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from random import Random

from amaranth import Value

from bittide.network.layout import Socket
from bittide_platforms.top import BoardTop


@dataclass(frozen=True)
class CableModel:
    """What a cable does beyond its latency, in seconds.

    Attributes:
        skew: Each wire is longer by a fixed time up to this.
        jitter: Each edge is later by a random time up to this.
    """

    skew: float = 3e-9
    jitter: float = 2e-9


class TransportModel(ABC):
    """The bench's share of a transport. The bench joins two sockets by plain wires."""

    @abstractmethod
    def socket_pins(self, top: BoardTop, socket: Socket) -> tuple[Value, Value]:
        """What drives the wires that leave a socket, and what the wires that arrive drive."""

    @abstractmethod
    def wire_delays(
        self, wires: int, latency: float, cable: CableModel, random: Random
    ) -> list[float]:
        """Seconds for each wire of a cable that has just been plugged in."""
