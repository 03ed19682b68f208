"""PHYs on the boards, and patch cables between them. The PHY itself is native/phy.h."""

from collections.abc import Sequence
from random import Random

from amaranth import Cat, Module
from amaranth.lib import wiring

from bittide.network.layout import Socket
from bittide_platforms.boards import BoardType
from bittide_platforms.top import BoardTop

from ..rig import PatchCable, PhySpec, Rig
from .base import CableModel, RigSocket, TransportModel

_PHYS = {
    "b50612d": lambda port: PhySpec(address=port, broadcom=True, offers_eee=True),
    "rtl8211f": lambda port: PhySpec(address=1 + port, answers_zero=True, offers_eee=True),
    "ksz9031": lambda port: PhySpec(address=7 - port, micrel=True),
}
"""Each chip as it powers up, by its datasheet."""


class EthernetModel(TransportModel):
    def join(
        self, m: Module, pins: wiring.Component, top: BoardTop, socket: Socket, place: int
    ) -> RigSocket:
        def own(*names: str) -> Cat:
            return Cat(getattr(top, f"{socket.name}_{name}") for name in names)

        reset_n = getattr(top, "phy_reset_n", 1)  # Some boards leave it alone.
        m.d.comb += [
            pins.management.eq(Cat(reset_n, top.phy_mdc, top.phy_mdio)),
            own("rxc").eq(getattr(pins, f"phy{place}_clock")),
            own("rxd", "rx_ctl").eq(getattr(pins, f"phy{place}_rx")),
            getattr(pins, f"phy{place}_tx").eq(own("txd", "tx_ctl", "txc")),
        ]
        return RigSocket(Socket(socket.board, place))

    def fit(self, rig: Rig, board: BoardType, sockets: Sequence[Socket]) -> None:
        assert board.ethernet
        for socket in sockets:
            rig.add_phy(socket.board, _PHYS[board.ethernet.chip.name](socket.port))

    def plug(
        self,
        rig: Rig,
        sender: RigSocket,
        receiver: RigSocket,
        latencies: tuple[float, float],
        cable: CableModel,
        random: Random,
    ) -> None:
        (first, there), (second, back) = sorted(
            zip((sender.at, receiver.at), latencies, strict=True)
        )
        master = -1 if cable.master is None else cable.master
        patch = PatchCable(
            *(there, cable.negotiation, cable.damage, cable.wander, master),
            phys=cable.phy_latency,
            spread=cable.phy_spread,
            asymmetry=there - back,
        )
        rig.patch(first, second, patch)

    def unplug(self, rig: Rig, receiver: RigSocket) -> None:
        rig.patch(receiver.at, None, PatchCable())
