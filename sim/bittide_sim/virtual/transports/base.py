"""What a transport gives to the bench."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from random import Random

from amaranth import Module
from amaranth.lib import wiring

from bittide.network.layout import Socket
from bittide_platforms.boards import BoardType
from bittide_platforms.top import BoardTop

from ..rig import PHY_LATENCY, PHY_SPREAD, Rig


@dataclass(frozen=True)
class CableModel:
    """What a cable does beyond its latency. Times are in seconds.

    Attributes:
        skew: Each wire is longer by a fixed time up to this.
        jitter: Each edge on a wire is later by a random time up to this.
        negotiation: Two Ethernet PHYs take about this long to bring a link up. Real ones take 3 s.
        wander: Each packet is later by a random number of the PHY's cycles up to this.
        damage: The share of packets that lose a bit, are flagged by the PHY, or lose their start.
        master: 0 or 1 for the end whose PHY clocks the link. None draws it in each negotiation.
        phy_latency: The two PHYs take this long together.
        phy_spread: Each time that a link comes up, each direction takes a random number of the
            PHY's cycles more, up to this.
    """

    skew: float = 3e-9
    jitter: float = 2e-9
    negotiation: float = 5e-4
    wander: int = 3
    damage: float = 0.0
    master: int | None = None
    phy_latency: float = PHY_LATENCY
    phy_spread: int = PHY_SPREAD


@dataclass(frozen=True)
class RigSocket:
    """A board's socket as the rig reaches it.

    Attributes:
        at: Its board, and its place among those of the board's sockets that have its `connector`.
        wires: How many of the rig's plain wires it takes each way.
    """

    at: Socket
    wires: int = 0


class TransportModel(ABC):
    """The bench's share of a transport."""

    @abstractmethod
    def join(
        self, m: Module, pins: wiring.Component, top: BoardTop, socket: Socket, place: int
    ) -> RigSocket:
        """Joins a socket of the top level to the rig's `pins`."""

    def fit(self, rig: Rig, board: BoardType, sockets: Sequence[Socket]) -> None:  # noqa: B027
        """Puts on a board whatever chips stand between its FPGA and these sockets."""

    @abstractmethod
    def plug(
        self,
        rig: Rig,
        sender: RigSocket,
        receiver: RigSocket,
        latencies: tuple[float, float],
        cable: CableModel,
        random: Random,
    ) -> None:
        """Lets frames pass this way, and perhaps back. `latencies` are those of the two ways."""

    @abstractmethod
    def unplug(self, rig: Rig, receiver: RigSocket) -> None:
        """Stops them again."""
