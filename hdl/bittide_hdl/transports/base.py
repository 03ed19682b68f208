"""What a transport gives to the gateware of a board."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from bittide.network.layout import Socket


@dataclass(frozen=True, kw_only=True)
class PortDesign:
    """What one end of a cable is built for.

    Attributes:
        width: Payload bits in a frame, as for `FrameSignature`.
        frequency: Nominal frames a second. An oscillator can be 3.2 % faster or slower.
        clock: Hertz of the domain `sync`. The far end's clock may be any other that is legal.
        sends, receives: Whether a link runs that way. The other half may be left out.
        fingerprint, near, far: The network's, this socket, and the one that the file joins it to.
    """

    width: int
    frequency: float
    clock: float
    sends: bool = True
    receives: bool = True
    fingerprint: int = 0
    near: Socket = Socket(0, 0)  # noqa: RUF009 - it is frozen
    far: Socket = Socket(1, 0)  # noqa: RUF009


class PinSignature(wiring.Signature):
    """The pins of a link port. A cable takes each output to the matching input at the far end.

    Members
    -------
    outputs : Out(wires)
        Drive them from registers.
    inputs : In(wires)
        They belong to no clock, and are high when no cable is plugged in.
    """

    def __init__(self, wires: int) -> None:
        super().__init__(
            {
                "outputs": Out(wires),
                "inputs": In(wires),
            }
        )


class TransportGateware(ABC):
    """The gateware's share of a transport."""

    @abstractmethod
    def minimum_clock(self, width: int, frequency: float) -> float:
        """The slowest clock, in hertz, on which `port` can carry such frames."""

    @abstractmethod
    def port(self, design: PortDesign) -> wiring.Component:
        """One end of a cable, in its node's domain, which it calls `sync`.

        It has the members `tx: In(FrameSignature)`, `rx: Out(FrameSignature)` and `pins`, which is
        `Out(PinSignature)` for a link port. It must neither add nor drop a frame, and when it
        cannot promise that, `rx` must fall silent for 4 localticks or more.

        It may also have `status`, an output of up to 19 bits for `Transport.diagnose`, and
        `damaged`, one of up to 16 that counts the packets which arrive damaged.

        For the precise time between boards on unlike clocks, give it the attribute `skew`: the mean
        cycles from its pins to `rx`, less those from `tx` to its pins.
        """
