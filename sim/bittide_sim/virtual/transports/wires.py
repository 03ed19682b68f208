"""Jumper wires between two link ports."""

from random import Random

from amaranth import Value

from bittide.network.layout import Socket
from bittide_platforms.top import BoardTop

from .base import CableModel, TransportModel


class WireModel(TransportModel):
    """The bench's share of a transport on `HeaderPins`: each wire has the latency, and a skew."""

    def socket_pins(self, top: BoardTop, socket: Socket) -> tuple[Value, Value]:
        return getattr(top, f"{socket.name}_out"), getattr(top, f"{socket.name}_in")

    def wire_delays(
        self, wires: int, latency: float, cable: CableModel, random: Random
    ) -> list[float]:
        return [latency + random.uniform(0, cable.skew) for _ in range(wires)]
