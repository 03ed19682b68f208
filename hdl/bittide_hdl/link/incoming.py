"""All that a node keeps for one incoming link, and that link's registers."""

from dataclasses import dataclass

from amaranth import Cat, Module, Signal
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from bittide.registers import (
    DAMAGE_BITS,
    OCCUPANCY_FRACTION,
    PORT_STATUS_BITS,
    LinkRegisters,
)

from ..access.register_file import AccessSignature, RegisterFile
from ..arithmetic import fits
from ..interfaces import TICK_BITS, DeliverySignature, FrameSignature, TimeFormat
from ..messages.mailboxes import NewsSignature
from ..precise.meter import ArrivalSignature, RunningMean
from ..sequencer.instructions import WORD_BITS
from .beacon import BeaconReceiver
from .buffer import BufferStatistics
from .fitter import FitDesign
from .frame_counter import FrameCounter
from .losses import LossLog
from .meter import OccupancyMeter
from .receiver import LinkReceiver
from .signatures import FRACTION_BITS, FitSignature, SampleSignature, SupervisionSignature


@dataclass(frozen=True, kw_only=True)
class LinkDesign:
    """What is fixed about one incoming link.

    Attributes:
        centre: The fill that start-up aims for.
        threshold: The fill at which it starts to read.
        domain: The clock domain that its frames arrive in.
        identity: What the right sender calls this link. Any other sender is not followed.
        identity_bits: How many bits of that to check. Only a cable needs any: it can be
            misplugged.
        fit: Only for a link with a fixed latency.
        steers: The controller counts its occupancy.
    """

    depth: int
    centre: int
    threshold: int
    domain: str = "sync"
    identity: int = 0
    identity_bits: int = 0
    fit: FitDesign | None = None
    steers: bool = True


class TimebaseSignature(wiring.Signature):
    """The timing and the mode that a node gives to all of its incoming links.

    Each member comes from a register.

    Members
    -------
    fetch : Out(1)
        High 2 cycles before each localtick, so that a buffer has its frame ready.
    tick : Out(1)
        High for one cycle of each localtick.
    now : Out(32)
        The number of that localtick.
    sample : Out(SampleSignature)
    snapshot : Out(1)
        One cycle: latch the registers that a host reads together.
    snapshot_now : Out(32)
        `now`, as it was at the last of those.
    clear : Out(1)
        The counts and sticky flags are to be forgotten.
    new_extremes : Out(1)
        The buffers' extremes are to be forgotten.
    idle : Out(1)
        The mode is `IDLE`.
    halted : Out(1)
        The mode is `HALT`.
    synchronised : Out(1)
        Start-up has reached its last stage.
    firm, jumping : Out(1)
        As for `LatencyFitter`, or 0.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "fetch": Out(1),
                "tick": Out(1),
                "now": Out(TICK_BITS),
                "sample": Out(SampleSignature()),
                "snapshot": Out(1),
                "snapshot_now": Out(TICK_BITS),
                "clear": Out(1),
                "new_extremes": Out(1),
                "idle": Out(1),
                "halted": Out(1),
                "synchronised": Out(1),
                "firm": Out(1),
                "jumping": Out(1),
            }
        )


class IncomingLink(wiring.Component):
    """One incoming link. `rx` is in the design's domain, and the rest in `sync`.

    Members
    -------
    rx : In(FrameSignature)
    port_status : In(19)
    port_damage : In(16)
    timebase : In(TimebaseSignature)
    access : In(AccessSignature)
        To `LinkRegisters`.
    delivery : Out(DeliverySignature)
    supervision : Out(SupervisionSignature)
        Its `occupancy` is in 1024ths of a frame, and is held while the link is not followed.
    news : Out(NewsSignature)
    saturated : Out(1)
        One cycle: the occupancy went out of range.
    lost : Out(1)
        Sticky: a frame has been lost.
    fit : Out(FitSignature)
        Only with a fixed latency.
    arrivals : Out(ArrivalSignature)
        Only with a `time_format`.
    """

    def __init__(
        self,
        design: LinkDesign,
        *,
        width: int,
        news_bits: int,
        counter_bits: int,
        window: int,
        check_pattern: bool,
        enable: bool,
        occupancy: int,
        time_format: TimeFormat | None = None,
    ) -> None:
        self._design, self._time_format = design, time_format
        self._registers = RegisterFile(LinkRegisters, stored={LinkRegisters.ENABLE: enable})
        fixed = design.fit is not None
        self._counter = FrameCounter(width=counter_bits, w_domain=design.domain)
        self._meter = OccupancyMeter(width=counter_bits, window=window, init=occupancy)
        self._beacon = BeaconReceiver(identity_bits=design.identity_bits, news_bits=news_bits)
        self._receiver = LinkReceiver(
            width=width,
            depth=design.depth,
            centre=design.centre,
            threshold=design.threshold,
            beacon=self._beacon,
            w_domain=design.domain,
            fit=design.fit,
        )
        self._statistics = BufferStatistics(depth=design.depth)
        self._losses = LossLog(width, check_pattern=check_pattern)
        super().__init__(
            {
                "rx": In(FrameSignature(width)),
                "port_status": In(PORT_STATUS_BITS),
                "port_damage": In(DAMAGE_BITS),
                "timebase": In(TimebaseSignature()),
                "access": In(AccessSignature()),
                "delivery": Out(DeliverySignature(width)),
                "supervision": Out(SupervisionSignature(counter_bits + OCCUPANCY_FRACTION)),
                "news": Out(NewsSignature()),
                "saturated": Out(1),
                "lost": Out(1),
                **({"fit": Out(FitSignature())} if fixed else {}),
                **({"arrivals": Out(ArrivalSignature(WORD_BITS))} if time_format else {}),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.receiver = receiver = self._receiver
        timebase = self.timebase
        wiring.connect(m, wiring.flipped(self.rx), receiver.rx)
        wiring.connect(m, receiver.news, wiring.flipped(self.news))
        m.d.comb += [receiver.fetch.eq(timebase.fetch), receiver.now.eq(timebase.now)]
        self._measure(m)
        self._admit(m)
        self._keep_statistics(m)
        self._add_registers(m)
        if self._design.fit:
            self._add_fit(m, self._design.fit)
        if self._time_format:
            self._time_arrivals(m, self._time_format)
        return m

    def _time_arrivals(self, m: Module, form: TimeFormat) -> None:
        """The frame being read has the number `now` − λ, and the fill has come since."""
        receiver, whole = self._receiver, WORD_BITS - form.fraction_bits
        m.submodules.arrivals = mean = RunningMean(form, width=whole, gained=form.fraction_bits)
        m.d.comb += self.arrivals.lead.eq(mean.mean)
        m.d.sync += [
            mean.value.eq(receiver.fill - receiver.delivery.latency),
            mean.hold.eq(~receiver.aligned),
            self.arrivals.close.eq(self.fit.judged & fits(self.fit.surplus, whole - 3)),
        ]

    def _measure(self, m: Module) -> None:
        """From arrivals to the occupancy."""
        m.submodules.counter = counter = self._counter
        m.submodules.meter = meter = self._meter
        program = self.supervision
        wiring.connect(m, wiring.flipped(self.timebase.sample), meter.sample)
        m.d.comb += [
            counter.arrival.eq(self.rx.valid),
            counter.tick.eq(self.timebase.tick),
            counter.rebase.eq(meter.rebase),
            meter.difference.eq(counter.difference),
            counter.adjust.eq(Cat(program.one_more | program.one_less, program.one_less)),
            meter.fraction.eq(program.fraction[-FRACTION_BITS:]),
            meter.forget.eq(program.forget),
            program.occupancy.eq(meter.occupancy),
            self.saturated.eq(meter.saturated),
        ]

    def _admit(self, m: Module) -> None:
        """Decides whether to follow the sender, and so how far the link may get."""
        timebase, meter, receiver = self.timebase, self._meter, self._receiver
        condition, enabled = receiver.condition, self._registers[LinkRegisters.ENABLE].value
        program = self.supervision
        m.d.sync += program.interrupted.eq(program.interrupted & ~program.noted | ~condition.alive)
        # A synchronised node does not follow a neighbour that is still finding the frequency, or
        # every reboot would drag the whole network, and its running buffers, after it.
        peer_synchronised = program.peer_synchronised & ~program.interrupted
        trusted = meter.tracking | peer_synchronised | ~timebase.synchronised
        if self._design.identity_bits:
            trusted &= receiver.heard & (receiver.identity == self._design.identity)
        m.d.sync += [
            condition.alive.eq(self._counter.alive & enabled & ~timebase.halted),
            meter.follow.eq(condition.alive & trusted & ~timebase.idle),
            condition.ready.eq(meter.tracking & timebase.synchronised & peer_synchronised),
        ]
        m.d.comb += [
            condition.tracking.eq(meter.tracking),
            condition.dwell.eq(program.dwell),
            program.enabled.eq(enabled),
            program.tracking.eq(meter.tracking),
            program.running.eq(receiver.running),
        ]

    def _keep_statistics(self, m: Module) -> None:
        m.submodules.statistics = statistics = self._statistics
        m.submodules.losses = losses = self._losses
        timebase, receiver, readout = self.timebase, self._receiver, self._receiver.readout
        m.d.comb += [
            statistics.watch.eq(readout.due & receiver.running),
            statistics.fill.eq(readout.fill),
            statistics.overflow.eq(readout.overflow),
            statistics.underflow.eq(readout.underflow),
            statistics.clear.eq(timebase.clear),
            statistics.new_extremes.eq(timebase.new_extremes),
        ]
        wiring.connect(m, receiver.delivery, wiring.flipped(self.delivery), losses.delivery)
        m.d.comb += [
            receiver.clear.eq(timebase.idle),
            losses.tick.eq(timebase.tick),
            losses.now.eq(timebase.now),
            losses.clear.eq(timebase.clear),
            losses.own_words.eq(self._beacon.own_words),
            self.lost.eq(losses.any_lost),
        ]

    def _add_fit(self, m: Module, design: FitDesign) -> None:
        timebase, registers, receiver, fit = (
            self.timebase,
            self._registers,
            self._receiver,
            self.fit,
        )
        wiring.connect(m, receiver.fit, wiring.flipped(fit))
        m.d.comb += [receiver.firm.eq(timebase.firm), receiver.jumping.eq(timebase.jumping)]
        m.d.comb += registers.assign(LinkRegisters.SURPLUS, value=fit.surplus)
        known = fit.allowed & fit.judged
        pulled = Signal()
        m.d.sync += pulled.eq((pulled | fit.pulled) & ~timebase.clear)
        m.d.comb += registers.assign(
            LinkRegisters.FIT, aim=design.aim, known=known, fits=fit.fits, pulled=pulled
        )
        m.d.comb += registers.assign(LinkRegisters.STATED, value=design.latency)

    def _add_registers(self, m: Module) -> None:
        m.submodules.registers = registers = self._registers
        wiring.connect(m, wiring.flipped(self.access), registers.access)
        meter, receiver = self._meter, self._receiver
        statistics, losses = self._statistics, self._losses

        with m.If(self.timebase.snapshot):
            m.d.sync += registers.assign(
                LinkRegisters.OCCUPANCY,
                value=meter.occupancy,
                state=receiver.state,
                lost=losses.any_lost,
            )
            m.d.sync += registers.assign(
                LinkRegisters.BUFFER, fill=receiver.readout.fill, aligned=receiver.aligned
            )
        # The counter is a cycle late.
        snapped, difference = Signal(), self._counter.difference
        m.d.sync += snapped.eq(self.timebase.snapshot)
        with m.If(snapped):
            received = (self.timebase.snapshot_now + difference)[: len(difference)]
            m.d.sync += registers.assign(LinkRegisters.RECEIVED, value=received)
        if self._design.identity_bits:
            with m.If(self.timebase.snapshot):
                m.d.sync += registers.assign(
                    LinkRegisters.BUFFER, latency=receiver.delivery.latency
                )
            m.d.comb += registers.assign(
                LinkRegisters.PEER,
                link=receiver.identity,
                heard=receiver.heard,
                port=self.port_status,
            )

        with m.If(self.supervision.preset_noted):
            m.d.sync += self.supervision.preset.eq(0)
        with m.If(meter.preset & (self.timebase.idle | self.timebase.halted)):
            m.d.sync += self.supervision.preset.eq(1)

        falls = Signal.like(registers[LinkRegisters.LOSSES].falls)
        with m.If(meter.fell):
            m.d.sync += falls.eq(falls + 1)

        m.d.comb += [
            meter.preset.eq(registers.written(LinkRegisters.OCCUPANCY)),
            meter.preset_value.eq(registers.merge(meter.occupancy)),
            registers.assign(
                LinkRegisters.BUFFER,
                overflow=statistics.overflowed,
                underflow=statistics.underflowed,
                depth=exact_log2(self._design.depth),
            ),
            registers.assign(LinkRegisters.LATENCY, value=receiver.delivery.latency),
            registers.hide(LinkRegisters.LATENCY).eq(~receiver.aligned),
            registers.assign(
                LinkRegisters.EXTREMES, lowest=statistics.lowest, highest=statistics.highest
            ),
            registers.assign(
                LinkRegisters.LOSSES, lost=losses.lost, starts=receiver.starts, falls=falls
            ),
            registers.assign(
                LinkRegisters.ERRORS,
                corrupt=losses.corrupt,
                overflows=statistics.overflows,
                underflows=statistics.underflows,
            ),
            registers.assign(LinkRegisters.LOSS_TICK, value=losses.loss_tick),
            registers.assign(LinkRegisters.DAMAGED, value=self.port_damage),
        ]
