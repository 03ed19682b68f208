"""Frames over four jumper wires.

Each localtick of the sender becomes one burst of symbols on three data wires. A fourth wire, the
strobe, flips in the middle of each symbol. The receiver samples all four with its own clock, so no
pin needs to be a clock pin, and the silence between bursts tells it where a word begins. One burst
is one frame: nothing is inserted or dropped, and the bursts' pace is the sender's clock.

A word is, from its first bit on the lowest wire: a CRC-7, a 2-bit sequence number, and the frame.
"""

from dataclasses import dataclass

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.build import Platform
from amaranth.lib import crc, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from ..interfaces import FrameSignature, frame_layout
from .base import PinSignature, PortDesign, TransportGateware

WIRES = 4
TRAINING_FRAMES = 8
DAMAGED_LIMIT = 4
"""This many damaged frames in a row take the link down."""

_LANES = WIRES - 1
_SEQUENCE_BITS = 2
# x + 1 times a primitive polynomial: it finds any three wrong bits in words of up to 63.
_CRC = crc.Algorithm(
    crc_width=7,
    polynomial=0x45,
    initial_crc=0x7F,
    reflect_input=False,
    reflect_output=False,
    xor_output=0,
)
_MIN_SYMBOL_CYCLES = 4
_HEADROOM = 1.035
"""Room for a sender whose oscillator is at the top of its range."""
_HOLD_OFF = 0.75
"""In symbols. A sender rounds its symbols down to whole cycles, but never to less than 0.8."""
_FILTER_CYCLES = 3
"""The samples of the strobe that tell an edge from a spike."""
_SEEING_CYCLES = 5.5
"""On average, to see an edge and to judge the burst that it began."""


@dataclass(frozen=True)
class CableTiming:
    """The shape of a burst, for one end's `clock` and a `frequency` in frames a second."""

    width: int
    frequency: float
    clock: float

    @property
    def symbols(self) -> int:
        return -(-(frame_layout(self.width).size + _SEQUENCE_BITS + _CRC.crc_width) // _LANES)

    @property
    def symbol_rate(self) -> float:
        """A frame's time holds its symbols and two of silence."""
        return self.frequency * _HEADROOM * (self.symbols + 2)

    @property
    def minimum_clock(self) -> float:
        return _MIN_SYMBOL_CYCLES * self.symbol_rate

    def cycles(self, symbols: float) -> int:
        """So many symbols' time, in whole cycles."""
        if self.clock < self.minimum_clock:
            raise ValueError(
                f"A cable at {self.frequency:g} frames a second needs a clock of "
                f"{self.minimum_clock / 1e6:g} MHz, not {self.clock / 1e6:g}"
            )
        return int(symbols * self.clock / self.symbol_rate)


class CableTransmitter(wiring.Component):
    """Sends each frame as a burst, from 2 cycles after it is given. Domain `sync`.

    Members
    -------
    tx : In(FrameSignature)
    wires : Out(4)
        The strobe, then the data. Straight from registers.
    """

    def __init__(self, timing: CableTiming) -> None:
        self._symbols, self._hold = timing.symbols, timing.cycles(1)
        super().__init__(
            {
                "tx": In(FrameSignature(timing.width)),
                "wires": Out(WIRES),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        word = Signal(self._symbols * _LANES)
        body = Signal(len(word) - _CRC.crc_width)
        m.submodules.crc = checksum = _CRC(len(body)).create()
        sequence = Signal(_SEQUENCE_BITS)
        strobe = Signal()
        summed = Signal()
        m.d.comb += [
            body.eq(Cat(sequence, self.tx.frame)),
            checksum.start.eq(1),
            checksum.valid.eq(1),
            checksum.data.eq(body),
            self.wires.eq(Cat(strobe, word[:_LANES])),
        ]

        cycle = Signal(range(self._hold))
        left = Signal(range(self._symbols + 1))
        with m.If(left.any()):
            m.d.sync += cycle.eq(cycle + 1)
            with m.If(cycle == self._hold // 2 - 1):
                m.d.sync += strobe.eq(~strobe)
            with m.If(cycle == self._hold - 1):
                m.d.sync += [cycle.eq(0), left.eq(left - 1), word.eq(word[_LANES:])]
        # The CRC of a frame is ready a cycle after the frame, and the burst starts with it.
        m.d.sync += summed.eq(self.tx.valid)
        with m.If(self.tx.valid):
            m.d.sync += [word[_CRC.crc_width :].eq(body), sequence.eq(sequence + 1)]
        with m.If(summed):
            m.d.sync += [word[: _CRC.crc_width].eq(checksum.crc), left.eq(self._symbols)]
        return m


class _SymbolSampler(wiring.Component):
    """Takes a symbol at each edge of a strobe that may ring, or pick up spikes. Domain `sync`.

    A change of the strobe is an edge if one of the next two samples shows it too. The data is
    taken at the first sample, so waiting for the others costs no margin for skew. Then the strobe
    is ignored until `hold_off` cycles after that first sample.

    Members
    -------
    wires : In(4)
        Already synchronised.
    edge : Out(1)
        One cycle, 3 after the strobe flipped.
    symbol : Out(3)
        Holds with `edge`.
    """

    def __init__(self, hold_off: int) -> None:
        self._hold_off = hold_off
        super().__init__(
            {
                "wires": In(WIRES),
                "edge": Out(1),
                "symbol": Out(_LANES),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        # Held against the level of the last edge, not the last sample, so that an edge which
        # comes during the hold-off is only put off.
        level = Signal()
        flipped = self.wires[0] != level
        # The filter's three samples count towards the hold-off. On the slowest clocks they are all
        # of it, and this counter has no bits.
        waiting = Signal(range(self._hold_off - _FILTER_CYCLES + 1))
        with m.If(waiting.any()):
            m.d.sync += waiting.eq(waiting - 1)
        m.d.sync += self.edge.eq(0)

        def accept() -> None:
            m.d.sync += [self.edge.eq(1), level.eq(~level)]
            m.d.sync += waiting.eq(self._hold_off - _FILTER_CYCLES)

        with m.FSM():
            with m.State("LISTEN"):
                m.d.sync += self.symbol.eq(self.wires[1:])
                with m.If(flipped & ~waiting.any()):
                    m.next = "SEEN_ONCE"
            with m.State("SEEN_ONCE"):
                with m.If(flipped):
                    m.next = "SEEN_TWICE"
                with m.Else():
                    m.next = "MISSED_ONCE"
            with m.State("SEEN_TWICE"):
                accept()
                m.next = "LISTEN"
            with m.State("MISSED_ONCE"):
                with m.If(flipped):
                    accept()
                m.next = "LISTEN"
        return m


class CableReceiver(wiring.Component):
    """Turns bursts back into frames, about one frame's time after each began. Domain `sync`.

    It trains by itself on `TRAINING_FRAMES` good frames in a row. After that a damaged burst
    gives a frame marked `corrupt`. It trains again after silence for a frame's time, after
    `DAMAGED_LIMIT` damaged bursts in a row, or on a good frame out of sequence. `rx` stays silent
    until it has.

    Members
    -------
    wires : In(4)
        From the pins: they are synchronised here, and the strobe is filtered.
    rx : Out(FrameSignature)
    """

    def __init__(self, timing: CableTiming) -> None:
        self._symbols = timing.symbols
        self._hold_off = timing.cycles(_HOLD_OFF)
        self._gap = timing.cycles(2)
        self._burst = timing.cycles(timing.symbols + 1)
        self._silence = timing.cycles(2 * timing.symbols + 3)
        super().__init__(
            {
                "wires": In(WIRES),
                "rx": Out(FrameSignature(timing.width)),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.sampler = sampler = _SymbolSampler(self._hold_off)
        for index in range(WIRES):
            m.submodules[f"wire{index}"] = FFSynchronizer(self.wires[index], sampler.wires[index])

        word = Signal(self._symbols * _LANES, reset_less=True)
        with m.If(sampler.edge):
            m.d.sync += word.eq(Cat(word[_LANES:], sampler.symbol))
        misframed = Signal()
        ended, complete, silent = self._find_bursts(m, sampler.edge, misframed)

        # The CRC starts afresh in every cycle, on the whole word with its check bits. So in the
        # cycle after a burst has ended, it tells whether that word was sound.
        m.submodules.crc = checksum = _CRC(len(word)).create()
        m.d.comb += [checksum.start.eq(1), checksum.valid.eq(1), checksum.data.eq(word)]
        sequence = Signal(_SEQUENCE_BITS)
        judging = Signal()
        m.d.sync += judging.eq(ended)
        with m.If(ended):
            m.d.sync += Cat(sequence, self.rx.frame).eq(word[_CRC.crc_width :])

        intact = complete & checksum.match_detected
        m.d.comb += misframed.eq(self._train(m, judging, intact, sequence, silent))
        return m

    def _find_bursts(self, m: Module, edge: Value, misframed: Value) -> tuple[Value, Value, Value]:
        """Cuts the edges into bursts, and looks for a gap again when told it has `misframed` them.

        Gives `ended`, in a burst's last cycle; `complete`, a cycle later, if it had as many edges
        as symbols; and `silent`, when the next burst is overdue.
        """
        # Extra edges cannot wrap this count round to that of a whole burst, since the hold-off lets
        # in fewer than twice as many edges as a burst has slots.
        edges = Signal(range(self._symbols + 2))
        complete = Signal()
        m.d.sync += complete.eq(edges == self._symbols)
        with m.If(edge):
            m.d.sync += edges.eq(edges + 1)

        # One timer serves all three states. It runs on from a burst's first edge to the next
        # burst's, and may wrap in a long silence, when there is no training left to lose.
        timer = Signal(range(self._silence + 1))
        ended = Signal()
        silent = Signal()
        m.d.sync += timer.eq(timer + 1)
        with m.FSM(name="framing"):
            with m.State("FIND_GAP"):
                with m.If(edge):
                    m.d.sync += timer.eq(0)
                with m.Elif(timer == self._gap):
                    m.next = "BETWEEN"
            with m.State("BETWEEN"):
                m.d.comb += silent.eq(timer == self._silence)
                with m.If(misframed):
                    m.d.sync += timer.eq(0)
                    m.next = "FIND_GAP"
                with m.Elif(edge):
                    m.d.sync += [timer.eq(1), edges.eq(1)]
                    m.next = "BURST"
            # A burst is ended by the clock, not by its edges, so one that has lost or gained
            # an edge still makes exactly one frame.
            with m.State("BURST"), m.If(timer == self._burst - 1):
                m.d.comb += ended.eq(1)
                m.next = "BETWEEN"
        return ended, complete, silent

    def _train(
        self, m: Module, judging: Value, intact: Value, sequence: Value, silent: Value
    ) -> Value:
        """Decides which frames to deliver. The result says that bursts may be cut wrongly."""
        # A damaged frame's number cannot be read, but it has used one up all the same.
        expected = Signal(_SEQUENCE_BITS)
        with m.If(judging):
            m.d.sync += expected.eq(Mux(intact, sequence, expected) + 1)
        good = judging & intact & (sequence == expected)
        damaged = judging & ~intact
        # Frames were missed. Their bursts are cut rightly, so there is no gap to look for.
        interrupted = silent | judging & intact & (sequence != expected)

        # One counter serves both states: good frames in a row, and then damaged ones.
        streak = Signal(range(TRAINING_FRAMES))
        misframed = Signal()
        m.d.sync += [self.rx.valid.eq(0), self.rx.corrupt.eq(~intact)]

        def enter(state: str) -> None:
            m.d.sync += streak.eq(0)
            m.next = state

        with m.FSM(name="training"):
            with m.State("TRAINING"):
                m.d.comb += misframed.eq(damaged)
                with m.If(interrupted | damaged):
                    enter("TRAINING")
                with m.Elif(good):
                    m.d.sync += streak.eq(streak + 1)
                    with m.If(streak == TRAINING_FRAMES - 1):
                        enter("DELIVERING")
            with m.State("DELIVERING"):
                m.d.comb += misframed.eq(damaged & (streak == DAMAGED_LIMIT - 1))
                with m.If(interrupted | misframed):
                    enter("TRAINING")
                with m.Elif(good):
                    m.d.sync += [self.rx.valid.eq(1), streak.eq(0)]
                with m.Elif(damaged):
                    m.d.sync += [self.rx.valid.eq(1), streak.eq(streak + 1)]
        return misframed


class WiresPort(wiring.Component):
    """A `CableTransmitter` and a `CableReceiver` on one link port. Domain `sync`.

    Members
    -------
    tx : In(FrameSignature)
    rx : Out(FrameSignature)
    pins : Out(PinSignature(4))
    """

    def __init__(self, design: PortDesign) -> None:
        self._design, frames = design, FrameSignature(design.width)
        self._timing = timing = CableTiming(design.width, design.frequency, design.clock)
        # Both count from, or to, the first edge of a burst's strobe.
        self.skew = _SEEING_CYCLES + timing.cycles(timing.symbols + 1) - (2 + timing.cycles(1) // 2)
        super().__init__(
            {
                "tx": In(frames),
                "rx": Out(frames),
                "pins": Out(PinSignature(WIRES)),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m, design, timing = Module(), self._design, self._timing
        if design.sends:
            m.submodules.transmitter = transmitter = CableTransmitter(timing)
            wiring.connect(m, wiring.flipped(self.tx), transmitter.tx)
            m.d.comb += self.pins.outputs.eq(transmitter.wires)
        if design.receives:
            m.submodules.receiver = receiver = CableReceiver(timing)
            wiring.connect(m, receiver.rx, wiring.flipped(self.rx))
            m.d.comb += receiver.wires.eq(self.pins.inputs)
        return m


class WiresGateware(TransportGateware):
    def minimum_clock(self, width: int, frequency: float) -> float:
        return CableTiming(width, frequency, clock=0).minimum_clock

    def port(self, design: PortDesign) -> wiring.Component:
        return WiresPort(design)
