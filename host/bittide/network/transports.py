"""What the host needs to know about the way in which frames get from one board to another."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from .kinds import Kind
from .packets import PacketFormat


class Transport(Kind):
    """The host's share of a transport: what it does to the readings.

    Start-up's band and the tolerance both follow from this. The defaults suit a transport that
    sends each frame by itself, as soon as it is given.

    Attributes:
        name: For messages and recordings.
        connector: What a board's sockets for it are called. Each kind of socket is numbered from 0.
        delay: Frames' times that it adds to the cable's own latency, at most.
        batch: Frames that travel together. A sample of the occupancy spans many batches.
        lag: Frames' times that the receiver takes to follow a change of pace. That acts as a
            latency, which no round trip shows.
        patience: Seconds that a link may take to come up, beyond the frames that it trains on.
        damage_remedy: What to do if its port counts packets that arrive damaged.
    """

    connector = "port"
    delay = 2.0
    batch = 1
    lag = 0.0
    patience = 0.0
    damage_remedy = "check the cable"

    def carrying(self, width: int, frequency: float) -> "Transport":
        """Itself as it is for these frames, if its figures depend on them."""
        return self

    def jitter(self, frequency: float, clock: float) -> float:
        """Frames by which one may arrive later than another, against the sender's phase.

        `frequency` is the frame rate, and `clock` the slower of the two boards' clocks, in hertz.
        By default a frame waits for one edge of that.
        """
        return frequency / clock

    def diagnose(self, status: int, boards: Sequence[str]) -> str | None:
        """What a port's `status` says is wrong, to follow the socket's name. None if nothing."""
        return None


class Wires(Transport):
    """A strobe and three data wires each way."""

    name = "wires"


class Speed(IntEnum):
    """What an Ethernet PHY's clock says that it runs at."""

    SLOW = 0
    FAST = 1
    GIGABIT = 2


class Neighbour(IntEnum):
    """Which bittide board an Ethernet port hears."""

    NONE = 0
    PARTNER = 1
    WRONG_SOCKET = 2
    OTHER_NETWORK = 3


ETHERNET_STATUS = {"carrier": 1, "speed": 2, "neighbour": 2, "board": 8, "port": 6}
"""The widths of the fields of an Ethernet port's `status`, from bit 0."""


class EthernetStatus(NamedTuple):
    carrier: int
    speed: int
    neighbour: int
    board: int
    port: int


def ethernet_status(status: int) -> EthernetStatus:
    fields = {}
    for name, width in ETHERNET_STATUS.items():
        status, fields[name] = divmod(status, 1 << width)
    return EthernetStatus(**fields)


class Ethernet(Transport):
    """Gigabit Ethernet over a patch cable. Its figures hold only once it is `carrying` frames."""

    name = "ethernet"
    connector = "ethernet"
    patience = 6.0  # Two PHYs take about 3 s to agree on a link.
    damage_remedy = (
        "check the cable, and the RGMII delays, which are this board's `rgmii_rx_delay` and the "
        "sender's `rgmii_tx_delay`"
    )

    def carrying(self, width: int, frequency: float) -> "Ethernet":
        packet, sized = PacketFormat(width, frequency), Ethernet()
        sized.batch, sized.delay, sized.lag = packet.batch, packet.delay, packet.lag
        return sized

    def jitter(self, frequency: float, clock: float) -> float:
        """That on the slowest clocks that it runs on. It is the same for any width."""
        return PacketFormat(1, frequency).jitter

    def diagnose(self, status: int, boards: Sequence[str]) -> str | None:
        carrier, speed, neighbour, board, port = ethernet_status(status)
        if neighbour == Neighbour.PARTNER:
            return None
        if neighbour == Neighbour.WRONG_SOCKET and board < len(boards):
            return f"leads to {boards[board]} {self.connector} {port}"
        if neighbour != Neighbour.NONE:
            return "leads to a board of another network"
        if not carrier:
            return "has no link"
        if speed != Speed.GIGABIT:
            return f"has a link at {100 if speed == Speed.FAST else 10} Mb/s, and needs 1000"
        return "has a link, but no bittide board answers on it"


TRANSPORTS = {each.name: each for each in (Wires(), Ethernet())}
DEFAULT_TRANSPORT = Wires.name
