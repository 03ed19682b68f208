"""The receiving end of one link: frames in at the sender's pace, out on each localtick."""

from amaranth import Cat, Module, Signal
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from ..interfaces import TICK_BITS, DeliverySignature, FrameSignature, frame_layout
from ..messages.mailboxes import NewsSignature
from .beacon import IDENTITY_BITS, BeaconReceiver
from .buffer import ElasticBuffer
from .fitter import FitDesign, LatencyFitter
from .signatures import ConditionSignature, FitSignature, ReadoutSignature
from .states import LinkStateMachine


class LinkReceiver(wiring.Component):
    """A buffer that centres itself and measures its λ. `rx` is in `w_domain`, the rest in `sync`.

    Members
    -------
    rx : In(FrameSignature)
    fetch : In(1)
        High 2 cycles before each localtick.
    now : In(32)
    condition : In(ConditionSignature)
    clear : In(1)
        Clears `starts`.
    delivery : Out(DeliverySignature)
        Its `running` is already low on the localtick that overflows or underflows, and nothing
        but a reset clears its `starts`.
    running : Out(1)
        For the statistics: as `delivery.running`, but still high on that localtick.
    starts : Out(4)
        For the host: the rises of `delivery.running` since `clear`, a cycle late.
    state : Out(3)
        The `LinkState`.
    fill : Out(range(depth + 1))
        The buffer's, in every cycle.
    readout : Out(ReadoutSignature)
    aligned : Out(1)
    heard : Out(1)
    identity : Out(12)
    news : Out(NewsSignature)
        These four come from `BeaconReceiver`.
    fit : Out(FitSignature)
    firm, jumping : In(1)
        As for `LatencyFitter`. A link that is given a `fit` runs at that λ, or not at all.
    """

    def __init__(
        self,
        *,
        width: int,
        depth: int,
        centre: int,
        threshold: int,
        beacon: BeaconReceiver,
        w_domain: str,
        fit: FitDesign | None = None,
    ) -> None:
        self._fitter = None if fit is None else LatencyFitter(fit, depth=depth)
        self._width, self._beacon = width, beacon
        self._buffer = ElasticBuffer(
            width=frame_layout(width).size + 1, depth=depth, w_domain=w_domain
        )
        self._machine = LinkStateMachine(depth=depth, centre=centre, threshold=threshold, fit=fit)
        super().__init__(
            {
                "rx": In(FrameSignature(width)),
                "fetch": In(1),
                "now": In(TICK_BITS),
                "condition": In(ConditionSignature()),
                "clear": In(1),
                "delivery": Out(DeliverySignature(width)),
                "running": Out(1),
                "starts": Out(4),
                "state": Out(3),
                "fill": Out(range(depth + 1)),
                "readout": Out(ReadoutSignature(depth)),
                "aligned": Out(1),
                "heard": Out(1),
                "identity": Out(IDENTITY_BITS),
                "news": Out(NewsSignature()),
                **({"fit": Out(FitSignature()), "firm": In(1), "jumping": In(1)} if fit else {}),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.machine = machine = self._machine
        wiring.connect(m, wiring.flipped(self.condition), machine.condition)
        m.d.comb += self.state.eq(machine.shown)
        word = self._read_buffer(m)
        self._hear_beacon(m, word)
        if self._fitter:
            self._add_fitter(m, self._fitter)
        self._deliver(m, word)
        self._count_starts(m)
        return m

    def _read_buffer(self, m: Module) -> data.View:
        """Drives `readout`, and gives the word that goes with it."""
        m.submodules.buffer = buffer = self._buffer
        machine, readout = self._machine, self.readout
        m.d.comb += [
            buffer.w_en.eq(self.rx.valid),
            buffer.w_data.eq(Cat(self.rx.frame, self.rx.corrupt)),
            buffer.r_en.eq(self.fetch & machine.reading),
            buffer.r_flush.eq(machine.flush),
            machine.fill.eq(buffer.r_fill),
            self.fill.eq(buffer.r_fill),
        ]
        # Block RAM is slow to answer, so its word goes straight into a register.
        stored = data.StructLayout({"frame": frame_layout(self._width), "corrupt": 1})
        word = Signal(stored, reset_less=True)
        fetched = buffer.r_valid | buffer.r_underflow
        m.d.sync += [
            word.eq(buffer.r_data),
            readout.due.eq(fetched),
            readout.overflow.eq(buffer.r_overflow),
            readout.underflow.eq(buffer.r_underflow),
        ]
        with m.If(fetched):
            m.d.sync += readout.fill.eq(buffer.r_fill)
        wiring.connect(m, readout, machine.readout)
        return word

    def _hear_beacon(self, m: Module, word: data.View) -> None:
        m.submodules.beacon = beacon = self._beacon
        machine, readout = self._machine, self.readout
        # A frame that was fetched before the shortest pause is due in the cycle after it.
        was_reading = Signal()
        m.d.sync += was_reading.eq(machine.reading)
        unbroken = machine.reading & was_reading & ~readout.overflow & ~readout.underflow
        m.d.comb += [
            beacon.frame.eq(readout.due),
            beacon.bit.eq(word.frame.beacon),
            beacon.corrupt.eq(word.corrupt),
            beacon.now.eq(self.now),
            beacon.restart.eq(~unbroken),
            beacon.forget.eq(~self.condition.alive),
        ]
        m.d.comb += [
            machine.measured.eq(beacon.aligned),
            machine.finished.eq(beacon.news.finished),
            machine.slipped.eq(beacon.slipped),
        ]
        m.d.comb += [
            self.aligned.eq(beacon.aligned),
            self.heard.eq(beacon.heard),
            self.identity.eq(beacon.identity),
        ]
        wiring.connect(m, beacon.news, wiring.flipped(self.news))

    def _add_fitter(self, m: Module, fitter: LatencyFitter) -> None:
        m.submodules.fitter = fitter
        wiring.connect(m, fitter.node, wiring.flipped(self.fit))
        wiring.connect(m, self._machine.fitting, fitter.link)
        beacon = self._beacon
        m.d.comb += [
            fitter.ready.eq(self.condition.ready),
            fitter.fetch.eq(self.fetch),
            fitter.fill.eq(self.readout.fill),
            fitter.message.eq(beacon.news.finished & beacon.aligned),
            fitter.latency.eq(beacon.latency),
            fitter.firm.eq(self.firm),
            fitter.jumping.eq(self.jumping),
        ]

    def _deliver(self, m: Module, word: data.View) -> None:
        delivery, readout, machine, beacon = (
            self.delivery,
            self.readout,
            self._machine,
            self._beacon,
        )
        m.d.comb += [
            self.running.eq(machine.running),
            delivery.running.eq(machine.running & ~readout.overflow & ~readout.underflow),
            delivery.data.eq(word.frame.payload),
            delivery.valid.eq(delivery.running & readout.due & ~word.corrupt),
            delivery.corrupt.eq(delivery.running & readout.due & word.corrupt),
            delivery.latency.eq(beacon.latency),
        ]

    def _count_starts(self, m: Module) -> None:
        delivery = self.delivery
        # The first cycle of a run may hold a localtick, so the user's count cannot wait for a
        # register. A node without user logic never reads it, and synthesis leaves it out.
        was_running = Signal()
        counted = Signal.like(delivery.starts)
        rising = delivery.running & ~was_running
        m.d.comb += delivery.starts.eq(counted + rising)
        m.d.sync += [was_running.eq(delivery.running), counted.eq(delivery.starts)]
        with m.If(self.clear):
            m.d.sync += self.starts.eq(0)
        with m.Elif(rising):
            m.d.sync += self.starts.eq(self.starts + 1)
