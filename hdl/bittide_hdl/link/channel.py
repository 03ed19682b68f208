"""All that a node keeps for one incoming link, and that link's registers."""

from dataclasses import dataclass

from amaranth import Module, Signal, signed
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from bittide.boards.registers import OCCUPANCY_FRACTION, LinkRegisters, Stage
from bittide.recording.telemetry import LinkState

from ..access.register_file import AccessSignature, RegisterFile
from ..control.sampling import SampleSignature
from ..control.startup import NeighbourSignature
from ..interfaces import TICK_BITS, DeliverySignature, FrameSignature
from .beacon import BeaconReceiver
from .buffer import BufferStatistics
from .frame_counter import FrameCounter
from .inlet import Inlet
from .losses import LossLog
from .meter import OccupancyMeter


@dataclass(frozen=True, kw_only=True)
class ChannelDesign:
    """What is fixed about one incoming link.

    Attributes:
        centre: The fill that start-up aims for.
        threshold: The fill at which it starts to read.
        domain: The clock domain that its frames arrive in.
        identity: What the right sender calls this link. Any other sender is not followed.
        identity_bits: How many bits of that to check. Only a cable needs any: it can be
            misplugged.
    """

    depth: int
    centre: int
    threshold: int
    domain: str = "sync"
    identity: int = 0
    identity_bits: int = 0


class BeatSignature(wiring.Signature):
    """What a node tells all of its channels. Each member but `now` comes from a register.

    Members
    -------
    fetch, tick, now : Out
        See `Inlet`.
    sample : Out(SampleSignature)
    dwell, snapshot : Out(1)
        One cycle each.
    clear : Out(1)
        The statistics are to be forgotten.
    idle, halted, synchronised : Out(1)
    """

    def __init__(self) -> None:
        flags = ("fetch", "tick", "dwell", "snapshot", "idle", "clear", "halted", "synchronised")
        super().__init__(
            {
                **{name: Out(1) for name in flags},
                "now": Out(TICK_BITS),
                "sample": Out(SampleSignature()),
            }
        )


class Channel(wiring.Component):
    """One incoming link. `rx` is in the design's domain, and the rest in `sync`.

    Members
    -------
    rx : In(FrameSignature)
    beat : In(BeatSignature)
    access : In(AccessSignature)
        To `LinkRegisters`.
    delivery : Out(DeliverySignature)
    occupancy : Out(signed(counter_bits + 10))
        For the controller, in 1024ths of a frame. Held while the link is not followed.
    neighbour : Out(NeighbourSignature)
    saturated : Out(1)
        One cycle.
    lost : Out(1)
        Sticky.
    """

    def __init__(
        self,
        design: ChannelDesign,
        *,
        width: int,
        level_bits: int,
        counter_bits: int,
        window: int,
        check_pattern: bool,
        enable: bool,
        occupancy: int,
    ) -> None:
        self._design = design
        self._registers = RegisterFile(LinkRegisters, stored={LinkRegisters.ENABLE: enable})
        self._counter = FrameCounter(width=counter_bits, w_domain=design.domain)
        self._meter = OccupancyMeter(width=counter_bits, window=window, init=occupancy)
        self._inlet = Inlet(
            width=width,
            depth=design.depth,
            centre=design.centre,
            threshold=design.threshold,
            beacon=BeaconReceiver(level_bits=level_bits, identity_bits=design.identity_bits),
            w_domain=design.domain,
        )
        self._statistics = BufferStatistics(depth=design.depth)
        self._losses = LossLog(width, check_pattern=check_pattern)
        super().__init__(
            {
                "rx": In(FrameSignature(width)),
                "beat": In(BeatSignature()),
                "access": In(AccessSignature()),
                "delivery": Out(DeliverySignature(width)),
                "occupancy": Out(signed(counter_bits + OCCUPANCY_FRACTION)),
                "neighbour": Out(NeighbourSignature()),
                "saturated": Out(1),
                "lost": Out(1),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.counter = counter = self._counter
        m.submodules.meter = meter = self._meter
        m.submodules.inlet = inlet = self._inlet
        m.submodules.statistics = statistics = self._statistics
        m.submodules.losses = losses = self._losses
        beat, enabled = self.beat, self._registers[LinkRegisters.ENABLE].value
        wiring.connect(m, wiring.flipped(self.rx), inlet.rx)
        wiring.connect(m, wiring.flipped(beat.sample), meter.sample)
        wiring.connect(m, inlet.delivery, wiring.flipped(self.delivery), losses.delivery)

        # A synchronised node does not follow a neighbour that is still finding the frequency, or
        # every reboot would drag the whole network, and its running buffers, after it.
        peer_synchronised = inlet.peer.stage >= Stage.SYNCHRONISED
        trusted = meter.tracking | peer_synchronised | ~beat.synchronised
        if self._design.identity_bits:
            trusted &= inlet.heard & (inlet.identity == self._design.identity)
        m.d.sync += [
            inlet.alive.eq(counter.alive & enabled & ~beat.halted),
            meter.follow.eq(inlet.alive & trusted & ~beat.idle),
            inlet.ready.eq(meter.tracking & beat.synchronised & peer_synchronised),
        ]
        m.d.comb += [
            counter.arrival.eq(self.rx.valid),
            counter.tick.eq(beat.tick),
            counter.ticks.eq(beat.now),
            counter.rebase.eq(meter.rebase),
            meter.difference.eq(counter.difference),
            inlet.fetch.eq(beat.fetch),
            inlet.now.eq(beat.now),
            inlet.dwell.eq(beat.dwell),
            inlet.clear.eq(beat.idle),
            statistics.watch.eq(inlet.due & inlet.running),
            statistics.fill.eq(inlet.fill),
            statistics.overflow.eq(inlet.overflow),
            statistics.underflow.eq(inlet.underflow),
            statistics.clear.eq(beat.clear),
            losses.tick.eq(beat.tick),
            losses.now.eq(beat.now),
            losses.clear.eq(beat.clear),
            self.occupancy.eq(meter.occupancy),
            self.neighbour.enabled.eq(enabled),
            self.neighbour.tracking.eq(meter.tracking),
            self.neighbour.status.eq(inlet.peer),
            self.saturated.eq(meter.saturated),
            self.lost.eq(losses.any_lost),
        ]
        self._add_registers(m)
        return m

    def _add_registers(self, m: Module) -> None:
        m.submodules.registers = registers = self._registers
        wiring.connect(m, wiring.flipped(self.access), registers.access)
        meter, inlet, statistics, losses = self._meter, self._inlet, self._statistics, self._losses

        state = Signal(3)
        with m.If(inlet.delivery.running):
            m.d.comb += state.eq(LinkState.RUNNING)
        with m.Elif(inlet.ready):
            m.d.comb += state.eq(LinkState.CENTRING)
        with m.Elif(meter.tracking):
            m.d.comb += state.eq(LinkState.TRACKING)
        with m.Elif(inlet.alive):
            m.d.comb += state.eq(LinkState.TRAINED)
        with m.If(self.beat.snapshot):
            m.d.sync += registers.assign(
                LinkRegisters.OCCUPANCY, value=meter.occupancy, state=state, lost=losses.any_lost
            )
            m.d.sync += registers.assign(LinkRegisters.RECEIVED, value=self._counter.received)
            m.d.sync += registers.assign(
                LinkRegisters.BUFFER, fill=inlet.fill, aligned=inlet.aligned
            )
        if self._design.identity_bits:
            with m.If(self.beat.snapshot):
                m.d.sync += registers.assign(LinkRegisters.BUFFER, latency=inlet.delivery.latency)
            m.d.comb += registers.assign(LinkRegisters.PEER, link=inlet.identity, heard=inlet.heard)

        m.d.comb += [
            meter.preset.eq(registers.written(LinkRegisters.OCCUPANCY)),
            meter.preset_value.eq(self.access.w_data),
            registers.assign(
                LinkRegisters.BUFFER,
                overflow=statistics.overflowed,
                underflow=statistics.underflowed,
                depth=exact_log2(self._design.depth),
            ),
            registers.assign(LinkRegisters.LATENCY, value=inlet.delivery.latency),
            registers.hide(LinkRegisters.LATENCY).eq(~inlet.aligned),
            registers.assign(
                LinkRegisters.EXTREMES, lowest=statistics.lowest, highest=statistics.highest
            ),
            registers.assign(LinkRegisters.LOSSES, lost=losses.lost, starts=inlet.starts),
            registers.assign(
                LinkRegisters.ERRORS,
                corrupt=losses.corrupt,
                overflows=statistics.overflows,
                underflows=statistics.underflows,
            ),
            registers.assign(LinkRegisters.LOSS_TICK, value=losses.loss_tick),
        ]
