"""SLIP framing: one byte value ends a frame, and is escaped wherever else it occurs."""

from amaranth import Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from bittide.boards.protocol import END, ESCAPE, ESCAPED_END, ESCAPED_ESCAPE

TOKEN = data.StructLayout({"byte": 8, "end": 1})
"""A byte of a frame or, with `end`, the boundary between two frames."""


class SlipDecoder(wiring.Component):
    """Bytes to tokens, a cycle later. Domain `sync`. A bad escape is left for the CRC."""

    def __init__(self) -> None:
        super().__init__(
            {
                "i": In(stream.Signature(8, always_ready=True)),
                "o": Out(stream.Signature(TOKEN, always_ready=True)),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        byte = self.i.payload
        token = self.o.payload
        escaped = Signal()
        m.d.sync += self.o.valid.eq(self.i.valid & (byte != ESCAPE))
        with m.If(self.i.valid):
            m.d.sync += [escaped.eq(byte == ESCAPE), token.end.eq(byte == END), token.byte.eq(byte)]
            with m.If(escaped & byte.matches(ESCAPED_END, ESCAPED_ESCAPE)):
                m.d.sync += token.byte.eq(Mux(byte[0] == ESCAPED_END & 1, END, ESCAPE))
        return m


class SlipEncoder(wiring.Component):
    """Tokens to bytes, a cycle later. Domain `sync`. Takes a token only when it holds no byte."""

    def __init__(self) -> None:
        super().__init__(
            {
                "i": In(stream.Signature(TOKEN)),
                "o": Out(stream.Signature(8)),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        token = Signal(TOKEN, reset_less=True)
        escaping = Signal()
        special = ~token.end & token.byte.matches(END, ESCAPE)
        m.d.comb += self.i.ready.eq(~self.o.valid)
        with m.If(token.end):
            m.d.comb += self.o.payload.eq(END)
        with m.Elif(escaping):
            m.d.comb += self.o.payload.eq(
                Mux(token.byte[0] == END & 1, ESCAPED_END, ESCAPED_ESCAPE)
            )
        with m.Else():
            m.d.comb += self.o.payload.eq(Mux(special, ESCAPE, token.byte))

        with m.If(~self.o.valid):
            m.d.sync += [token.eq(self.i.payload), self.o.valid.eq(self.i.valid), escaping.eq(0)]
        with m.Elif(self.o.ready):
            m.d.sync += [escaping.eq(1), self.o.valid.eq(special & ~escaping)]
        return m
