"""The way to a board and back, and the hops that a request carries for it."""

from dataclasses import dataclass

from ..access import Gateway
from ..protocol import ANONYMOUS, Hop


@dataclass(frozen=True)
class Home:
    """A serial port whose board forwards.

    Attributes:
        board: That board's index in its own network file.
        frequency: Frames a second on its cables.
        latency: Seconds that a cable may take, beyond a frame.
    """

    gateway: Gateway
    board: int
    frequency: float
    latency: float = 0.0

    @property
    def caller(self) -> int:
        """Other boards know this port's requests by it, and keep them apart from other ports'."""
        return self.board % ANONYMOUS


@dataclass(frozen=True)
class Route:
    """`out` and `back` are hops. With a `board`, no board of another index takes the request."""

    home: Home
    out: bytes
    back: bytes
    board: int | None = None

    def hops(self, caller: int = ANONYMOUS) -> bytes:
        check = b"" if self.board is None else bytes([Hop.CHECK.byte(self.board)])
        serve, home = bytes([Hop.SERVE.byte(caller)]), bytes([Hop.HOME.byte(self.home.board)])
        return self.out + check + serve + self.back + home


def by_exits(*exits: int) -> bytes:
    return bytes(map(Hop.EXIT.byte, exits))
