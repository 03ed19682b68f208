"""What the host needs to know about the way in which frames get from one board to another."""

from .kinds import Kind


class Transport(Kind):
    """The host's share of a transport: what it does to the readings.

    Start-up's band and the tolerance both follow from this. The defaults suit a transport that
    sends each frame by itself, as soon as it is given.

    Attributes:
        name: For messages and recordings.
        connector: What a board's sockets for it are called. Each kind of socket is numbered from 0.
        delay: Frames' times that it adds to the cable's own latency, at most.
    """

    connector = "port"
    delay = 2.0

    def jitter(self, frequency: float, clock: float) -> float:
        """Frames by which one may arrive later than another, against the sender's phase.

        `frequency` is the frame rate, and `clock` the slower of the two boards' clocks, in hertz.
        By default a frame waits for one edge of that.
        """
        return frequency / clock


class Wires(Transport):
    """A strobe and three data wires each way."""

    name = "wires"


TRANSPORTS = {each.name: each for each in (Wires(),)}
DEFAULT_TRANSPORT = Wires.name
