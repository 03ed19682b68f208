"""From the bytes of any packet to words and a verdict, on the node's clock.

Only the checksum at its end tells whether a packet was sound. So the words are passed on as they
come, and whoever takes them keeps or drops them when the verdict follows.
"""

import math

from amaranth import Cat, DomainRenamer, Module, Signal, Value
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from bittide.network.packets import BYTE_TIME, DESTINATION, ETHERTYPE, HEADER, PacketFormat

from ...link.buffer import CROSSING_CYCLES, ElasticBuffer
from .line import FCS, START_OF_FRAME, bytes_at, during, each_word, trailer_layout

_FALSE_CARRIER = 0x0E
"""On RXD, with the error flag, in place of a packet whose start the PHY did not find."""
_NETWORK_BYTES = 4
"""Of a source address. The other two name a board and its socket."""
_LATE = 2
"""Byte k after the start of frame is looked at when the position is k + 2."""


def verdict_layout(packet: PacketFormat) -> data.StructLayout:
    """`sound` is for an `intact` packet of any bittide board, and `related` for this network's."""
    flags = {"intact": 1, "sound": 1, "related": 1}
    return data.StructLayout({**flags, "board": 8, "port": 8, "trailer": trailer_layout(packet)})


class PacketReceiver(wiring.Component):
    """Listens for packets like those from `source`. Domain `sync` is the PHY's, `node` the node's.

    Members
    -------
    data : In(8)
    control : In(2)
        RX_CTL at the rising and at the falling edge. All that follows is in `node`.
    carrier : Out(1)
        The PHY says between packets that it has a link.
    word_valid : Out(1)
    word : Out(width)
        At most a batch of them in each packet.
    end : Out(1)
    verdict : Out(struct)
        After each packet, whoever sent it, even if the PHY or this could not find its start. Never
        in the cycle of a word.
    gap : Out(1)
        With a word or an end: something that came before it was lost.
    """

    def __init__(self, packet: PacketFormat, source: bytes) -> None:
        self._packet, self._source = packet, source
        super().__init__(
            {
                "data": In(8),
                "control": In(2),
                "carrier": Out(1),
                "word_valid": Out(1),
                "word": Out(packet.width),
                "end": Out(1),
                "verdict": Out(verdict_layout(packet)),
                "gap": Out(1),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m, packet = Module(), self._packet
        verdict = Signal(verdict_layout(packet))
        byte, position, inside, intact, ended = self._frame(m)
        ours = self._check_header(m, byte, position, inside, verdict)

        def shifted_in(register: Value) -> Value:
            return register.eq(Cat(register, byte)[8:])

        word = Signal(8 * packet.word_bytes)
        trailer = Signal(8 * packet.trailer_bytes)
        first = HEADER + _LATE
        in_trailer = during(
            m, position, first + packet.batch * packet.word_bytes, len(trailer) // 8, abort=~inside
        )
        with m.If(in_trailer):
            m.d.sync += shifted_in(trailer)
        m.d.sync += [shifted_in(word), verdict.intact.eq(intact), verdict.sound.eq(intact & ours)]
        m.d.comb += verdict.trailer.eq(trailer)

        # Words and verdicts share one queue, which keeps them in order.
        end = Signal()
        push = Signal()
        size = packet.word_bytes
        whole = each_word(m, position, first + size - 1, packet.batch, size, abort=~inside)
        m.d.sync += [end.eq(ended), push.eq(ended | whole & verdict.related)]
        self._cross(m, push, Cat(end, word[: packet.width], verdict))
        return m

    def _frame(self, m: Module) -> tuple[Signal, Signal, Signal, Signal, Signal]:
        """Finds each packet. Gives its bytes, their position, and a flag while that counts.

        Then, for a few cycles after it, whether it was intact; and one cycle in which that holds.
        """
        early = Signal(8)
        byte = Signal(8)
        control = Signal(2)
        valid = Signal()
        arriving = Signal()
        start_of_frame = Signal()
        m.d.sync += [early.eq(self.data), control.eq(self.control)]
        m.d.sync += [byte.eq(early), valid.eq(control[0])]
        m.d.sync += arriving.eq(control[0] | (control == 0b10) & (early == _FALSE_CARRIER))
        m.d.sync += start_of_frame.eq(control[0] & (early == START_OF_FRAME))

        # With the wrong delays, the bytes next to a packet may be its own and not the status.
        idle = Signal(2)
        carrier = Signal()
        m.d.sync += idle.eq(Cat(control == 0, idle))
        with m.If((control == 0) & idle.all()):
            m.d.sync += carrier.eq(byte[0])
        m.submodules.carrier = FFSynchronizer(carrier, self.carrier, o_domain="node")

        # The top bit stops the count, so that a long packet is not taken for a second one.
        position = Signal((HEADER + self._packet.body_bytes + _LATE).bit_length() + 1, init=_LATE)
        inside = Signal()
        m.d.sync += inside.eq(control[0] & (inside | start_of_frame))
        with m.If(~inside):
            m.d.sync += position.eq(_LATE)
        with m.Elif(~position[-1]):
            m.d.sync += position.eq(position + 1)

        m.submodules.checksum = checksum = FCS.create()
        history = Signal(2)
        error = Signal()
        intact = Signal()
        ended = Signal()
        m.d.sync += [
            history.eq(Cat(arriving, history)),
            # RX_CTL differs between the two edges in a byte that the PHY knows to be wrong.
            error.eq(error & (valid | history.any()) | (control == 0b01)),
            intact.eq(checksum.match_detected & ~error),
            ended.eq(history == 0b10),
            # The sum is cleared between packets, once it has been looked at.
            checksum.start.eq(history == 0b10),
        ]
        m.d.comb += [checksum.valid.eq(inside), checksum.data.eq(byte)]
        return byte, position, inside, intact, ended

    def _check_header(
        self, m: Module, byte: Value, position: Value, inside: Value, verdict: data.View
    ) -> Signal:
        """Fills in who sent the packet. The result says that it is a bittide board."""
        source = _LATE + len(DESTINATION)
        socket = source + _NETWORK_BYTES
        header = DESTINATION + self._source + ETHERTYPE
        # Looking a byte up takes a cycle, and so does comparing it.
        late = Signal(8)
        differs = Signal()
        expected = bytes_at(m, position, _LATE + 1, header)
        m.d.sync += [late.eq(byte), differs.eq(late != expected)]

        def field(first: int, count: int) -> Signal:
            return during(m, position, first + 2, count, abort=~inside)

        ours = Signal()
        with m.If(differs & (field(_LATE, len(DESTINATION)) | field(socket + 2, len(ETHERTYPE)))):
            m.d.sync += ours.eq(0)
        with m.If(differs & field(source, _NETWORK_BYTES)):
            m.d.sync += verdict.related.eq(0)
        with m.If(during(m, position, _LATE + 1, 1, abort=~inside)):
            m.d.sync += [ours.eq(1), verdict.related.eq(1)]
        with m.If(during(m, position, socket, 2, abort=~inside)):
            m.d.sync += [verdict.port.eq(byte), verdict.board.eq(verdict.port)]
        return ours

    def _cross(self, m: Module, push: Value, entry: Value) -> None:
        packet = self._packet
        # Narrow words come faster than the node's clock takes them.
        pace = packet.word_bytes * BYTE_TIME * packet.minimum_clock
        depth = CROSSING_CYCLES + 2 + math.ceil(packet.batch * max(0, 1 - pace))
        queue = ElasticBuffer(width=len(entry), depth=1 << (depth - 1).bit_length())
        m.submodules.queue = DomainRenamer({"sync": "node", "write": "sync"})(queue)
        end = Signal()
        m.d.comb += [
            queue.w_en.eq(push),
            queue.w_data.eq(entry),
            queue.r_en.eq(1),
            Cat(end, self.word, self.verdict).eq(queue.r_data),
            self.word_valid.eq(queue.r_valid & ~end),
            self.end.eq(queue.r_valid & end),
            self.gap.eq(queue.r_overflow),
        ]
