"""Jumper wires between two link ports."""

from random import Random

from amaranth import Module
from amaranth.lib import wiring

from bittide.network.layout import Socket
from bittide_platforms.top import BoardTop

from ..rig import WIRES, Rig
from .base import CableModel, RigSocket, TransportModel


class WireModel(TransportModel):
    """The bench's share of a transport on `HeaderPins`: each wire has the latency, and a skew."""

    def join(
        self, m: Module, pins: wiring.Component, top: BoardTop, socket: Socket, place: int
    ) -> RigSocket:
        outputs, inputs = getattr(top, f"{socket.name}_out"), getattr(top, f"{socket.name}_in")
        m.d.comb += inputs.eq(pins.cable_in.word_select(place, WIRES))
        m.d.comb += pins.cable_out.word_select(place, WIRES).eq(outputs)
        return RigSocket(Socket(socket.board, place), len(outputs))

    def plug(
        self,
        rig: Rig,
        sender: RigSocket,
        receiver: RigSocket,
        latencies: tuple[float, float],
        cable: CableModel,
        random: Random,
    ) -> None:
        delays = [latencies[0] + random.uniform(0, cable.skew) for _ in range(sender.wires)]
        rig.plug(sender.at, receiver.at, delays, cable.jitter)

    def unplug(self, rig: Rig, receiver: RigSocket) -> None:
        rig.unplug(receiver.at)
