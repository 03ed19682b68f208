"""Puts each block of a ring into a packet as soon as it is full, for as long as a lease lasts."""

from collections.abc import Sequence

from amaranth import Array, Cat, Const, Module, Signal
from amaranth.build import Platform
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from bittide.rings import BLOCK_WORDS, HEADER_WORDS, WORD_BITS, Ring

from ..interfaces import TICK_BITS
from ..transports.ethernet.uplink import UplinkSignature
from .store import request_layout


class Streamer(wiring.Component):
    """The quickest channel goes first. A block that the next overtakes is lost. Domain `sync`.

    Parameters
    ----------
    node : interface
        The payload interface, which this only reads.
    lease : int
        Cycles.

    Members
    -------
    header : In(32).array(11)
    renew : In(stream)
        A bit for each ring to send from now until the lease ends.
    revoke : In(1)
    request : Out(stream)
    answer : In(stream)
        These two are the `Store`'s.
    uplink : Out(UplinkSignature)
    """

    def __init__(self, rings: Sequence[Ring], node: wiring.PureInterface, *, lease: int) -> None:
        self._rings, self._node, self._lease = rings, node, lease
        words = stream.Signature(WORD_BITS, always_ready=True)
        super().__init__(
            {
                "header": In(WORD_BITS).array(HEADER_WORDS),
                "renew": In(words),
                "revoke": In(1),
                "request": Out(stream.Signature(request_layout(rings))),
                "answer": In(words),
                "uplink": Out(UplinkSignature()),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m, rings, words, wanted = Module(), self._rings, self.uplink.words, self.request.payload
        leased = self._keep_lease(m)
        full, begun, firsts = self._watch_blocks(m, leased)
        block = rings[0].block
        first = Signal(TICK_BITS)
        number = Signal(len(wanted.index))
        count = Signal(range(rings[0].packet_words + 1))
        awaited = Signal(range(rings[0].packet_words + 1))
        header = Array([*self.header, wanted.ring, first])
        m.d.sync += [words.valid.eq(0), awaited.eq(awaited - self.answer.valid)]

        def pass_on() -> None:
            m.d.sync += [words.valid.eq(self.answer.valid), words.payload.eq(self.answer.payload)]

        with m.FSM():
            with m.State("IDLE"):
                m.d.sync += [count.eq(0), wanted.flags.eq(0)]
                m.d.sync += awaited.eq(BLOCK_WORDS + block // WORD_BITS)
                quickest = sorted(firsts, key=lambda place: rings[place].every)
                for place in quickest:
                    branch = m.If if place == quickest[0] else m.Elif
                    with branch(full[place] & self.uplink.room):
                        m.d.sync += [wanted.ring.eq(place), first.eq(firsts[place])]
                        m.d.sync += number.eq(
                            firsts[place] >> exact_log2(rings[place].every * block)
                        )
                        m.d.comb += begun[place].eq(1)
                        m.next = "HEADER"
            with m.State("HEADER"):
                m.d.sync += [
                    words.valid.eq(1),
                    words.payload.eq(header[count]),
                    count.eq(count + 1),
                ]
                with m.If(count == len(header) - 1):
                    m.d.sync += [count.eq(BLOCK_WORDS - 1), wanted.index.eq(number * BLOCK_WORDS)]
                    m.next = "ASK"
            with m.State("ASK"):
                pass_on()
                m.d.comb += self.request.valid.eq(1)
                with m.If(self.request.ready):
                    m.d.sync += [wanted.index.eq(wanted.index + 1), count.eq(count - 1)]
                    with m.If((count == 0) & wanted.flags):
                        m.next = "FINISH"
                    with m.Elif(count == 0):
                        m.d.sync += [wanted.flags.eq(1), count.eq(block // WORD_BITS - 1)]
                        m.d.sync += wanted.index.eq(number * (block // WORD_BITS))
            with m.State("FINISH"):
                pass_on()
                with m.If(awaited == 0):
                    m.next = "IDLE"
        return m

    def _keep_lease(self, m: Module) -> Signal:
        """Gives a bit for each ring. A packet that has been begun is always finished."""
        leased = Signal(len(self._rings))
        left = Signal(range(self._lease + 1))
        over = Signal()
        m.d.sync += [left.eq(left - 1), over.eq(left == 0), self.uplink.enable.eq(leased.any())]
        with m.If(over):
            m.d.sync += leased.eq(0)
        with m.If(self.renew.valid):
            m.d.sync += [leased.eq(self.renew.payload), left.eq(self._lease), over.eq(0)]
        with m.If(self.revoke | ~self.uplink.usable):
            m.d.sync += leased.eq(0)
        return leased

    def _watch_blocks(self, m: Module, leased: Signal) -> tuple[Signal, Signal, dict[int, Cat]]:
        """Per ring: a bit for a block to send, one to take that back, and when the block began."""
        now, firsts = self._node.now, {}
        full = Signal(len(self._rings))
        begun = Signal(len(self._rings))
        for place, ring in enumerate(self._rings):
            if ring.streamed:
                low, high = exact_log2(ring.every), exact_log2(ring.every * ring.block)
                number = Signal(TICK_BITS - high, name=f"block{place}")
                with m.If(begun[place]):
                    m.d.sync += full[place].eq(0)
                with m.If(self._node.receive[ring.name].due & now[low:high].all()):
                    m.d.sync += [full[place].eq(1), number.eq(now[high:])]
                with m.If(~leased[place]):
                    m.d.sync += full[place].eq(0)
                firsts[place] = Cat(Const(0, high), number)
        return full, begun, firsts
