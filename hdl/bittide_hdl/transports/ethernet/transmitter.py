"""From frames to packets. A packet leaves as soon as its last frame is there.

So the pace of the packets is the sender's localtick, whatever clock the PHYs run on.
"""

import math

from amaranth import Cat, DomainRenamer, Module, Mux, Signal, Value
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.cdc import FFSynchronizer, PulseSynchronizer
from amaranth.lib.wiring import In, Out

from bittide.network.packets import (
    BYTE_TIME,
    CHECKSUM,
    DESTINATION,
    ETHERTYPE,
    GAP,
    HEADER,
    PREAMBLE,
    SEQUENCE_BITS,
    PacketFormat,
)

from ...interfaces import FrameSignature, frame_layout
from ...link.buffer import CROSSING_CYCLES, ElasticBuffer
from .line import GATHERED, OPENING, bytes_at, during, each_word, trailer_layout, with_checksum


class PacketTransmitter(wiring.Component):
    """Sends packets from the address `source`. Domain `sync` is the PHY's, and `node` the node's.

    Members
    -------
    tx : In(FrameSignature)
    stream : In(1)
        Send the frames. While it is low they are thrown away. From a register.
    hello : In(1)
        One cycle: send a packet with no frames. Only while `stream` is low.
    broken : Out(1)
        Frames were lost on the way to the PHY's clock, so no more are sent until `stream` falls.
        These four are in `node`.
    data : Out(8)
    enable : Out(1)
    """

    def __init__(self, packet: PacketFormat, source: bytes) -> None:
        self._packet, self._source = packet, source
        super().__init__(
            {
                "tx": In(FrameSignature(packet.width)),
                "stream": In(1),
                "hello": In(1),
                "broken": Out(1),
                "data": Out(8),
                "enable": Out(1),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m, packet = Module(), self._packet
        # Frames go on arriving while the header leaves, and until the writer hears of the reads.
        waiting = (PREAMBLE + HEADER + 8) * BYTE_TIME + CROSSING_CYCLES / packet.minimum_clock
        depth = packet.batch + 1 + math.ceil(waiting * packet.frequency)
        # A block RAM takes most of a cycle at 125 MHz to answer, and wide frames would need many.
        queue = ElasticBuffer(
            width=frame_layout(packet.width).size,
            depth=1 << (depth - 1).bit_length(),
            in_logic=True,
        )
        m.submodules.queue = DomainRenamer({"write": "node"})(queue)
        m.d.comb += [queue.w_en.eq(self.tx.valid), queue.w_data.eq(self.tx.frame)]

        stream = Signal()
        m.submodules.stream = FFSynchronizer(self.stream, stream)
        m.d.sync += queue.r_flush.eq(~stream)
        frame = Signal(frame_layout(packet.width), reset_less=True)
        taken = Signal()
        overflow = Signal()
        underflow = Signal()
        m.d.sync += [
            frame.eq(queue.r_data),
            taken.eq(queue.r_valid),
            overflow.eq(queue.r_overflow),
            underflow.eq(queue.r_underflow),
        ]
        broken = self._watch_for_gaps(m, stream, taken, overflow, underflow)
        position, sending, with_frames = self._count(m, queue, broken)

        first = PREAMBLE + HEADER + GATHERED
        wanted = each_word(m, position, first - 4, packet.batch, packet.word_bytes)
        m.d.sync += queue.r_en.eq(with_frames & wanted)
        # Zeros follow a word, so the sources of bytes need no more than an OR to join them.
        word = Signal(packet.width)
        m.d.sync += word.eq(Mux(taken, frame.payload, word >> 8))

        header = OPENING + DESTINATION + self._source + ETHERTYPE
        trailer = self._trailer(m, position, with_frames, taken, frame.beacon)
        byte = Signal(8)
        m.d.sync += byte.eq(bytes_at(m, position, GATHERED, header) | word[:8] | trailer)
        line = with_checksum(m, position, sending, byte, HEADER + packet.body_bytes)
        m.d.sync += Cat(self.data, self.enable).eq(line)
        return m

    def _watch_for_gaps(
        self, m: Module, stream: Value, taken: Value, overflow: Value, underflow: Value
    ) -> Signal:
        broken = Signal()
        begun = Signal()  # A flush leaves a mark of overflow on the first frame after it.
        with m.If(taken):
            m.d.sync += begun.eq(1)
        with m.If(overflow & begun | underflow):
            m.d.sync += broken.eq(1)
        with m.If(~stream):
            m.d.sync += [broken.eq(0), begun.eq(0)]
        m.submodules.broken = FFSynchronizer(broken, self.broken, o_domain="node")
        return broken

    def _count(self, m: Module, queue: ElasticBuffer, broken: Value) -> tuple[Value, Value, Value]:
        """The position, which rests at 0; a flag while it counts; and one for sending frames."""
        packet = self._packet
        m.submodules.hello = hello = PulseSynchronizer("node", "sync")
        m.d.comb += hello.i.eq(self.hello)
        length = PREAMBLE + HEADER + packet.body_bytes + CHECKSUM + GAP
        position = Signal(range(length + 1))
        sending = Signal()
        last = Signal()
        whole_batch = Signal()
        with_frames = Signal()
        m.d.sync += [
            whole_batch.eq((queue.r_fill >= packet.batch) & ~queue.r_flush & ~broken),
            last.eq(position == length - 2),
            position.eq(Mux(sending & ~last, position + 1, 0)),
        ]
        with m.If(~sending):
            m.d.sync += [sending.eq(whole_batch | hello.o), with_frames.eq(whole_batch)]
        with m.If(last):
            m.d.sync += sending.eq(0)
        with m.If(queue.r_flush | broken):
            m.d.sync += with_frames.eq(0)
        return position, sending, with_frames & ~broken

    def _trailer(
        self, m: Module, position: Value, with_frames: Value, taken: Value, beacon: Value
    ) -> Value:
        """Collects the beacons as their frames leave. Gives its bytes in turn, or else zero."""
        packet = self._packet
        first = PREAMBLE + HEADER + packet.batch * packet.word_bytes + GATHERED
        leaving = during(m, position, first, packet.trailer_bytes)
        beginning = during(m, position, PREAMBLE, 1)
        sequence = Signal(SEQUENCE_BITS)
        trailer = Signal(trailer_layout(packet))
        with m.If(leaving):
            m.d.sync += trailer.eq(trailer.as_value() >> 8)
        with m.Else():
            m.d.sync += [trailer.frames.eq(with_frames), trailer.sequence.eq(sequence)]
            with m.If(taken):
                m.d.sync += trailer.beacons.eq(Cat(trailer.beacons[1:], beacon))
        with m.If(beginning):
            m.d.sync += sequence.eq(sequence + 1)
        return Mux(leaving, trailer.as_value()[:8], 0)
