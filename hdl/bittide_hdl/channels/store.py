"""The rings of `bittide.rings`: written as words fall due, and read as lanes or as flags."""

from collections.abc import Sequence

from amaranth import Array, Cat, Module, Mux, Signal, Value
from amaranth.build import Platform
from amaranth.lib import data, stream, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from bittide.rings import WORD_BITS, Ring

from ..clocks import FAST_HZ

_INDEX_BITS = 14


def request_layout(rings: Sequence[Ring]) -> data.StructLayout:
    """`index` counts 32-bit words, and wraps with the ring. `tag` comes back with the answer."""
    fields = {"index": _INDEX_BITS, "ring": range(len(rings)), "flags": 1, "tag": 1}
    return data.StructLayout(fields)


def _registered(m: Module, signal: Signal) -> Signal:
    later = Signal.like(signal)
    m.d.sync += later.eq(signal)
    return later


class Store(wiring.Component):
    """It reads one entry a cycle, and answers in order. Domain `sync`, at `clock` hertz.

    Parameters
    ----------
    node : interface
        The payload interface, which this only reads.

    Members
    -------
    request : In(stream)
    answer : Out(stream of structs with `word` and `tag`)
        3 cycles after the last entry of a request, or 4 on a fast clock.
    """

    def __init__(self, rings: Sequence[Ring], node: wiring.PureInterface, *, clock: float) -> None:
        self._rings, self._node = rings, node
        self._fast = clock > FAST_HZ
        answer = data.StructLayout({"word": WORD_BITS, "tag": 1})
        super().__init__(
            {
                "request": In(stream.Signature(request_layout(rings))),
                "answer": Out(stream.Signature(answer, always_ready=True)),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m, lane, wanted = Module(), self._rings[0].lane, self.request.payload
        lanes, parts = max(WORD_BITS // lane, 1), max(lane // WORD_BITS, 1)
        step = data.StructLayout(
            {
                "busy": 1,
                "last": 1,
                "flags": 1,
                "tag": 1,
                "ring": len(wanted.ring),
                "part": range(parts),
            }
        )
        asked, read, chosen = (Signal(step, name=name) for name in ("asked", "read", "chosen"))
        entry = Signal(_INDEX_BITS + exact_log2(WORD_BITS))
        left = Signal(range(WORD_BITS))
        m.d.comb += self.request.ready.eq(asked.last | ~asked.busy)
        m.d.sync += [entry.eq(entry + 1), left.eq(left - 1), asked.last.eq(left == 1)]
        with m.If(self.request.ready):
            of_lanes = wanted.index.shift_left(exact_log2(lanes)).shift_right(exact_log2(parts))
            m.d.sync += [
                entry.eq(Mux(wanted.flags, wanted.index * WORD_BITS, of_lanes)),
                left.eq(Mux(wanted.flags, WORD_BITS - 1, lanes - 1)),
                asked.eq(Cat(self.request.valid, ~wanted.flags & (lanes == 1))),
                *(asked[name].eq(wanted[name]) for name in ("flags", "tag", "ring")),
                asked.part.eq(wanted.index),
            ]

        stored = [self._add_ring(m, place, entry) for place in range(len(self._rings))]
        m.d.sync += read.eq(asked)
        if self._fast:
            read, stored = _registered(m, read), [_registered(m, each) for each in stored]
        found = Signal(len(stored[0]), reset_less=True)
        m.d.sync += [chosen.eq(read), found.eq(Array(stored)[read.ring])]
        word, padded = self.answer.payload.word, Signal(lane)
        m.d.comb += padded.eq(found[:-1])
        piece = padded.word_select(chosen.part, min(lane, WORD_BITS))
        m.d.sync += [
            word.eq(Mux(chosen.flags, Cat(word[1:], found[-1]), Cat(word[len(piece) :], piece))),
            self.answer.payload.tag.eq(chosen.tag),
            self.answer.valid.eq(chosen.busy & chosen.last),
        ]
        return m

    def _add_ring(self, m: Module, place: int, entry: Value) -> Signal:
        ring, node = self._rings[place], self._node
        word = node.receive[ring.name]
        m.submodules[f"ring{place}"] = memory = Memory(
            shape=len(word.data) + 1, depth=ring.depth, init=[], attrs={"no_rw_check": 1}
        )
        # The entry that is being written is never used. See `ElasticBuffer` for the register.
        write, read = memory.write_port(), memory.read_port(domain="comb")
        m.d.sync += [
            write.en.eq(word.due),
            write.addr.eq(node.now[exact_log2(ring.every) :]),
            write.data.eq(Cat(word.data, word.valid)),
        ]
        m.d.comb += read.addr.eq(entry)
        stored = Signal(len(read.data), reset_less=True, name=f"stored{place}")
        m.d.sync += stored.eq(read.data)
        return stored
