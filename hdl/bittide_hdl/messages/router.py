"""Follows a packet's list of hops. `bittide.protocol.Hop` says what each means."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.build import Platform
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from bittide.protocol import HOP_NUMBERS, Hop

from ..access.bridge import CALLER_BITS
from ..access.slip import TOKEN
from .queue import ENTRY

_HOP = data.StructLayout({"number": range(HOP_NUMBERS), "kind": 3})
_PACE_BITS = 4
"""The server takes a token in every 2 to this power cycles."""


class Router(wiring.Component):
    """Moves one packet at a time, from each source in turn. Domain `sync`.

    It waits only for the serial port and the server, so no cable can hold it up.

    Members
    -------
    sources : In(stream of TOKEN).array(1 + inlets)
        Whole packets: from the serial port, and then from each cable that receives.
    serial : Out(stream of TOKEN)
    exits : Out(stream of ENTRY, always ready).array(exits)
        To each cable that sends.
    request : Out(stream of TOKEN, always ready)
    reply : In(stream of TOKEN)
    listening : In(1)
    caller : Out(6)
        These four are the `RequestServer`'s.
    source : Out(range(1 + inlets))
        Where the packet in hand came from.
    """

    def __init__(self, *, board: int, inlets: int, exits: int) -> None:
        self._board = board % HOP_NUMBERS
        self._token = Signal(TOKEN, name="token", reset_less=True)
        self._held = Signal(name="held")
        # A bit for the serial port and one for each exit. With none, the packet is dropped.
        self._sink = Signal(1 + exits, name="sink")
        super().__init__(
            {
                "sources": In(stream.Signature(TOKEN)).array(1 + inlets),
                "serial": Out(stream.Signature(TOKEN)),
                "exits": Out(stream.Signature(ENTRY, always_ready=True)).array(exits),
                "request": Out(stream.Signature(TOKEN, always_ready=True)),
                "reply": In(stream.Signature(TOKEN)),
                "listening": In(1),
                "caller": Out(CALLER_BITS),
                "source": Out(range(1 + inlets)),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m, token, held = Module(), self._token, self._held
        is_hop, serving = token.byte[-1], self.caller[-1]
        m.d.comb += [self.serial.payload.eq(token), self.request.payload.eq(token)]
        m.d.comb += [each.payload.token.eq(token) for each in self.exits]
        pace = Signal(_PACE_BITS)
        begun = Signal()  # The boundary that opens the reply has gone by.
        with m.FSM():
            with m.State("CHOOSE"):
                m.d.sync += [self.caller.eq(0), self._sink.eq(0), begun.eq(0)]
                waiting = Cat(each.valid for each in self.sources)
                with m.If(waiting.bit_select(self.source, 1)):
                    m.next = "ROUTE"
                with m.Elif(waiting.any()):
                    self._next_source(m)
            with m.State("ROUTE"):
                self._fetch(m)
                with m.If(held):
                    self._follow_hop(m)
            with m.State("OPEN"):
                for each, chosen in zip(self.exits, self._sink[1:], strict=True):
                    m.d.comb += [each.valid.eq(chosen), each.payload.restart.eq(1)]
                m.next = "COPY"
            with m.State("COPY"):
                self._fetch(m)
                with m.If(held & serving & ~token.end & ~is_hop):
                    m.next = "ASK"
                with m.Elif(held), m.If(self._deliver(m) & token.end):
                    m.next = "DONE"
            with m.State("ASK"):
                self._fetch(m)
                m.d.sync += pace.eq(pace + 1)
                with m.If(held & pace.all()):
                    m.d.comb += self.request.valid.eq(1)
                    m.d.sync += held.eq(0)
                    with m.If(token.end):
                        m.next = "REPLY"
            with m.State("REPLY"):
                self._take(m, self.reply)
                with m.If(held):
                    m.d.sync += begun.eq(1)
                    with m.If(begun | self._sink[0]):
                        self._deliver(m)
                    with m.Else():  # On a cable it would part the reply from its hops.
                        m.d.sync += held.eq(0)
                with m.Elif(self.listening):
                    m.next = "DONE"
            with m.State("DONE"):
                self._next_source(m)
                m.next = "CHOOSE"
        return m

    def _next_source(self, m: Module) -> None:
        m.d.sync += self.source.eq(Mux(self.source == len(self.sources) - 1, 0, self.source + 1))

    def _take(self, m: Module, source: stream.Interface) -> None:
        with m.If(~self._held):
            m.d.comb += source.ready.eq(1)
            m.d.sync += [self._token.eq(source.payload), self._held.eq(source.valid)]

    def _fetch(self, m: Module) -> None:
        with m.Switch(self.source):
            for place, source in enumerate(self.sources):
                with m.Case(place):
                    self._take(m, source)

    def _deliver(self, m: Module) -> Value:
        """Offers the token to the sink. The result is high when it has gone."""
        for each, chosen in zip([self.serial, *self.exits], self._sink, strict=True):
            m.d.comb += each.valid.eq(chosen)
        gone = ~self._sink[0] | self.serial.ready
        m.d.sync += self._held.eq(~gone)
        return gone

    def _follow_hop(self, m: Module) -> None:
        hop = data.View(_HOP, self._token.byte)
        here = hop.number == self._board
        with m.If(self._token.end):
            m.next = "COPY"
        with m.Elif(~hop.kind[-1]):
            # Only the serial port may bring a request that has no hops.
            with m.If(self.source == 0):
                m.d.sync += self._sink.eq(1)
                m.next = "ASK"
            with m.Else():
                m.d.sync += self.caller.eq(0)
                m.next = "COPY"
        with m.Else():
            m.d.sync += self._held.eq(0)
            with m.Switch(hop.kind[:-1]):
                with m.Case(Hop.EXIT % 4):
                    exits = (hop.number == each for each in range(len(self.exits)))
                    m.d.sync += self._sink[1:].eq(Cat(exits))
                    m.next = "OPEN"
                with m.Case(Hop.HOME % 4):
                    m.d.sync += self._sink[0].eq(here)
                    m.next = "COPY"
                with m.Case(Hop.CHECK % 4), m.If(~here):
                    m.d.sync += self.caller.eq(0)
                    m.next = "COPY"
                with m.Case(Hop.SERVE % 4):
                    m.d.sync += self.caller.eq(Cat(hop.number, 1))
