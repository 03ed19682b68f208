"""Where packets wait. A cable cannot tell its sender to stop, so a queue never does either."""

from amaranth import Cat, Module, Signal, Value
from amaranth.build import Platform
from amaranth.lib import data, fifo, memory, stream, wiring
from amaranth.lib.wiring import In, Out

from bittide.protocol import QUEUE_BYTES

from ..access.slip import TOKEN
from ..clocks import FAST_HZ

ENTRY = data.StructLayout({"token": TOKEN, "restart": 1})
"""The next token of a packet or, with `restart`, an order to forget the packet so far."""

_POINTER_BITS = QUEUE_BYTES.bit_length()


def _after(pointer: Value) -> Value:
    """A shift register visits 511 addresses with one gate, where a counter takes nine."""
    return Cat(~(pointer[8] ^ pointer[4]), pointer[:-1])


class PacketQueue(wiring.Component):
    """Gives out only whole packets, and drops one that does not fit. Domain `sync`.

    Members
    -------
    i : In(stream of ENTRY, always ready)
        At most one in every two cycles.
    o : Out(stream of TOKEN)
        The next token is there within three cycles.
    """

    def __init__(self, *, clock: float) -> None:
        self._fast = clock > FAST_HZ
        super().__init__(
            {"i": In(stream.Signature(ENTRY, always_ready=True)), "o": Out(stream.Signature(TOKEN))}
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.store = store = memory.Memory(shape=TOKEN, depth=1 << _POINTER_BITS, init=[])
        write, read = store.write_port(), store.read_port(domain="comb")
        o = self.o
        if self._fast:
            m.submodules.stage = stage = fifo.SyncFIFOBuffered(width=TOKEN.size, depth=1)
            wiring.connect(m, stage.r_stream, wiring.flipped(self.o))
            o = stage.w_stream
        entry, last = self.i.payload, self.i.payload.token.end
        # All before `whole` belongs to packets that have ended.
        head, whole, tail = (Signal(_POINTER_BITS, name=name) for name in ("head", "whole", "tail"))
        token = Signal(TOKEN, reset_less=True)
        full = Signal()
        overflowed = Signal()
        m.d.sync += full.eq(_after(head) == tail)
        m.d.comb += [
            write.addr.eq(head),
            write.data.eq(entry.token),
            write.en.eq(self.i.valid),
            read.addr.eq(tail),
            o.payload.eq(token),
        ]
        with m.If(~write.en):  # Or synthesis adds logic in case the two addresses meet.
            m.d.sync += token.eq(read.data)
        with m.If(self.i.valid):
            with m.If(entry.restart | last & (full | overflowed)):
                m.d.sync += [head.eq(whole), overflowed.eq(0)]
            with m.Elif(full):
                m.d.sync += overflowed.eq(1)
            with m.Else():
                m.d.sync += head.eq(_after(head))
                with m.If(last):
                    m.d.sync += whole.eq(_after(head))

        with m.If(o.valid & o.ready):
            m.d.sync += [o.valid.eq(0), tail.eq(_after(tail))]
        with m.Elif(~write.en & (tail != whole)):
            m.d.sync += o.valid.eq(1)
        return m
