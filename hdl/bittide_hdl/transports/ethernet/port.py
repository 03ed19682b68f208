"""One Ethernet socket: frames in and out on the node's clock, bytes on the PHY's."""

from amaranth import ClockDomain, DomainRenamer, Module, Signal, Value
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from bittide.network.packets import PacketFormat, source_address
from bittide.network.transports import ETHERNET_STATUS, Neighbour, Speed
from bittide.registers import DAMAGE_BITS

from ...counters import EventCounter
from ...interfaces import FrameSignature
from ..base import PortDesign, TransportGateware
from .line import RgmiiSignature
from .pacer import Pacer
from .receiver import PacketReceiver
from .replay import ReplayBuffer
from .speed import SpeedMeter
from .transmit_control import TransmitControl
from .transmitter import PacketTransmitter

_STATUS = data.StructLayout(ETHERNET_STATUS)
_SKEW_CYCLES = 5
"""The replay is steered by the packets' arrivals, so its mean keeps to them. These cycles are those
of the way in from the PHY's clock and of the replay, less the one of the way out."""


class EthernetPort(wiring.Component):
    """Both directions of one cable. Domain `sync`, but for `pins`.

    The PHY's side has no reset, since its clock comes and goes. Wherever that clock stops, the port
    finds its way back within a packet or a pause.

    Members
    -------
    tx : In(FrameSignature)
    rx : Out(FrameSignature)
    pins : Out(RgmiiSignature)
    status : Out(struct)
        For the host: see `ETHERNET_STATUS`.
    damaged : Out(16)
        Packets that were not intact, since the PHY's link came up. An intact one from anyone but
        the partner clears it too, since the cable then leads elsewhere. Saturates.
    """

    def __init__(self, design: PortDesign) -> None:
        self._design, self._packet = design, PacketFormat(design.width, design.frequency)
        if design.clock < self._packet.minimum_clock:
            raise ValueError(
                f"Ethernet at {design.frequency:g} frames a second needs a clock of "
                f"{self._packet.minimum_clock / 1e6:g} MHz, not {design.clock / 1e6:g}"
            )
        frames = FrameSignature(design.width)
        self.skew = _SKEW_CYCLES
        super().__init__(
            {
                "tx": In(frames),
                "rx": Out(frames),
                "pins": Out(RgmiiSignature()),
                "status": Out(_STATUS),
                "damaged": Out(DAMAGE_BITS),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m, design, packet, pins = Module(), self._design, self._packet, self.pins
        m.domains.phy = phy = ClockDomain(local=True, reset_less=True)
        m.d.comb += phy.clk.eq(pins.clock)
        on_the_phy = DomainRenamer({"sync": "phy", "node": "sync"})
        address = source_address(design.fingerprint, design.near.board, design.near.port)
        transmitter, receiver = PacketTransmitter(packet, address), PacketReceiver(packet, address)
        m.submodules.transmitter = on_the_phy(transmitter)
        m.submodules.receiver = on_the_phy(receiver)
        m.submodules.meter = meter = SpeedMeter(design.clock)
        m.submodules.control = control = TransmitControl(packet, design.clock)
        ready = Signal()
        m.submodules.ready = FFSynchronizer(pins.ready, ready)

        verdict = receiver.verdict
        partner = verdict.related & (verdict.board == design.far.board)
        partner &= verdict.port == design.far.port
        heard = receiver.end & verdict.sound & partner
        if design.sends:
            wiring.connect(m, wiring.flipped(self.tx), transmitter.tx)
        m.d.comb += [
            pins.tx_data.eq(transmitter.data),
            pins.tx_enable.eq(transmitter.enable),
            receiver.data.eq(pins.rx_data),
            receiver.control.eq(pins.rx_control),
            control.usable.eq(ready & (meter.speed == Speed.GIGABIT)),
            control.carrier.eq(receiver.carrier),
            control.heard.eq(heard),
            control.frame.eq(transmitter.tx.valid),
            control.broken.eq(transmitter.broken),
            transmitter.stream.eq(control.stream),
            transmitter.hello.eq(control.hello),
            # A PHY that stops its clock has no way left to say that the link is gone.
            self.status.carrier.eq(receiver.carrier & meter.running),
            self.status.speed.eq(meter.speed),
        ]
        had_carrier = Signal()
        m.d.sync += had_carrier.eq(receiver.carrier)
        no_link = ~control.usable | (had_carrier ^ receiver.carrier)
        self._name_the_neighbour(m, receiver, partner, control, no_link)
        m.submodules.damage = damage = EventCounter(DAMAGE_BITS)
        m.d.sync += [
            damage.event.eq(receiver.end & ~verdict.intact),
            damage.clear.eq(no_link | receiver.end & verdict.intact & ~heard),
        ]
        m.d.comb += self.damaged.eq(damage.count)
        if design.receives:
            self._replay(m, receiver, heard & verdict.trailer.frames)
        return m

    def _name_the_neighbour(
        self,
        m: Module,
        receiver: PacketReceiver,
        partner: Value,
        control: TransmitControl,
        no_link: Value,
    ) -> None:
        """Another board may say hello only now and then, so it is kept until the link drops."""
        status, verdict = self.status, receiver.verdict
        with m.If(receiver.end & verdict.sound):
            m.d.sync += [status.board.eq(verdict.board), status.port.eq(verdict.port)]
            with m.If(partner):
                m.d.sync += status.neighbour.eq(Neighbour.PARTNER)
            with m.Elif(verdict.related):
                m.d.sync += status.neighbour.eq(Neighbour.WRONG_SOCKET)
            with m.Else():
                m.d.sync += status.neighbour.eq(Neighbour.OTHER_NETWORK)
        with m.Elif((status.neighbour == Neighbour.PARTNER) & ~control.partnered):
            m.d.sync += status.neighbour.eq(Neighbour.NONE)
        with m.If(no_link):
            m.d.sync += status.neighbour.eq(Neighbour.NONE)

    def _replay(self, m: Module, receiver: PacketReceiver, arrived: Value) -> None:
        packet, trailer = self._packet, receiver.verdict.trailer
        m.submodules.pacer = pacer = Pacer(packet, self._design.clock)
        m.submodules.replay = replay = ReplayBuffer(width=packet.width, batch=packet.batch)
        m.d.comb += [
            replay.word_valid.eq(receiver.word_valid),
            replay.word.eq(receiver.word),
            replay.end.eq(receiver.end),
            replay.gap.eq(receiver.gap),
            replay.keep.eq(arrived),
            replay.sequence.eq(trailer.sequence),
            replay.beacons.eq(trailer.beacons),
            replay.due.eq(pacer.due),
            replay.slot.eq(pacer.slot),
            replay.index.eq(pacer.index),
            replay.clear.eq(pacer.searching),
            pacer.arrived.eq(arrived),
            pacer.sequence.eq(trailer.sequence),
            pacer.played.eq(replay.rx.valid & ~replay.rx.corrupt),
            pacer.missed.eq(replay.rx.valid & replay.rx.corrupt),
        ]
        m.d.sync += [
            self.rx.valid.eq(replay.rx.valid & pacer.locked),
            self.rx.corrupt.eq(replay.rx.corrupt),
            self.rx.frame.eq(replay.rx.frame),
        ]


class EthernetGateware(TransportGateware):
    def minimum_clock(self, width: int, frequency: float) -> float:
        return PacketFormat(width, frequency).minimum_clock

    def port(self, design: PortDesign) -> wiring.Component:
        return EthernetPort(design)
