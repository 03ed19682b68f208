"""Lets a host reach every board through the serial port of one.

The host puts a list of hops before a request, the way back included. Each board takes its own hops
off and passes the rest on, so none needs a table, and a board that is miswired is reached too.

    serial port → queue ↘          ↗ serial port
                          `Router` ⇄ `RequestServer`
    cable → receiver → queue ↗     ↘ queue → sender → cable

Only the senders and receivers are in their nodes' domains. So a node without a clock cuts off its
own cables, and nothing else.
"""

from collections.abc import Sequence

from amaranth import DomainRenamer, Module, Signal, Value
from amaranth.build import Platform
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from bittide.protocol import BAUD

from ..access.bridge import RequestServer, SerialLine
from ..access.slip import TOKEN
from ..clocks import Clocks
from ..interfaces import BusSignature
from . import crossing
from .crossing import StreamCrossing
from .parcels import ParcelReceiver, ParcelSender
from .queue import ENTRY, PacketQueue
from .router import Router

STALE_TICKS = 512
"""A sender takes a token well within this many localticks, unless its node has stopped."""


def keeps_up(clocks: Clocks, frequency: float) -> bool:
    """Whether a token can cross to or from a true clock in the time of its frames."""
    if clocks.node_hz is None:
        return True
    return crossing.CYCLES * (1 / clocks.system_hz + 1 / clocks.node_hz) < TOKEN.size / frequency


class Courier(wiring.Component):
    """A `SerialBridge` that also takes requests from cables, and passes them on. Domain `sync`.

    `inlets` and `exits` name the clock domain of each cable that receives, and that sends.

    Members
    -------
    rx_pin : In(1)
    tx_pin : Out(1)
    bus : Out(BusSignature)
    beat : In(1)
        One cycle in every `STALE_TICKS` localticks or more. Packets for a sender that takes nothing
        from one beat to the next are dropped, so that no write is carried out long after its time.
    source : Out(range(1 + inlets))
        Where the request on `bus` came from: 0 for the serial port, or 1 + its inlet.

    Attributes
    ----------
    receivers : list of ParcelReceiver
    senders : list of ParcelSender
        Their members that face a node and its port are the owner's to join.
    """

    def __init__(
        self,
        *,
        board: int,
        inlets: Sequence[str],
        exits: Sequence[str],
        clock: float,
        baud: int = BAUD,
    ) -> None:
        self._inlets, self._exits = inlets, exits
        self._clock = clock
        self._line = SerialLine(clock=clock, baud=baud)
        self._router = Router(board=board, inlets=len(inlets), exits=len(exits))
        self.receivers = [ParcelReceiver() for _ in inlets]
        self.senders = [ParcelSender() for _ in exits]
        super().__init__(
            {
                "rx_pin": In(1, init=1),
                "tx_pin": Out(1, init=1),
                "bus": Out(BusSignature(24)),
                "beat": In(1),
                "source": Out(range(1 + len(inlets))),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.router = router = self._router
        m.submodules.server = server = RequestServer(several_callers=True)
        wiring.connect(m, router.request, server.i)
        wiring.connect(m, server.o, router.reply)
        wiring.connect(m, server.bus, wiring.flipped(self.bus))
        m.d.comb += [
            server.caller.eq(router.caller),
            router.listening.eq(server.listening),
            self.source.eq(router.source),
        ]
        self._add_serial_port(m)
        for place, domain in enumerate(self._inlets):
            self._add_inlet(m, place, domain)
        for place, domain in enumerate(self._exits):
            self._add_exit(m, place, domain)
        return m

    def _add_serial_port(self, m: Module) -> None:
        m.submodules.line = line = self._line
        m.submodules.from_host = queue = PacketQueue(clock=self._clock)
        wiring.connect(m, queue.o, self._router.sources[0])
        wiring.connect(m, self._router.serial, line.i)
        begun = Signal()  # Hosts pad with empty frames, which need no room.
        with m.If(line.o.valid):
            m.d.sync += begun.eq(~line.o.payload.end)
        m.d.comb += [
            line.rx_pin.eq(self.rx_pin),
            self.tx_pin.eq(line.tx_pin),
            queue.i.payload.token.eq(line.o.payload),
            queue.i.valid.eq(line.o.valid & (begun | ~line.o.payload.end)),
        ]

    def _add_inlet(self, m: Module, place: int, domain: str) -> None:
        receiver = self.receivers[place]
        m.submodules[f"receiver{place}"] = DomainRenamer(domain)(receiver)
        m.submodules[f"from_cable{place}"] = queue = PacketQueue(clock=self._clock)
        wiring.connect(m, queue.o, self._router.sources[1 + place])
        if domain == "sync":
            wiring.connect(m, receiver.o, queue.i)
            return
        over = StreamCrossing(ENTRY, i_domain=domain, o_domain="sync")
        m.submodules[f"inlet_crossing{place}"] = over
        _join(m, receiver.o, over.i)
        _join(m, over.o, queue.i)
        m.d.comb += over.o.ready.eq(1)

    def _add_exit(self, m: Module, place: int, domain: str) -> None:
        sender = self.senders[place]
        m.submodules[f"sender{place}"] = DomainRenamer(domain)(sender)
        m.submodules[f"to_cable{place}"] = queue = PacketQueue(clock=self._clock)
        wiring.connect(m, self._router.exits[place], queue.i)
        onward = sender.i
        if domain != "sync":
            over = StreamCrossing(TOKEN, i_domain="sync", o_domain=domain)
            m.submodules[f"exit_crossing{place}"] = over
            wiring.connect(m, over.o, sender.i)
            onward = over.i
        stale = self._watch(m, queue.o, taken=onward.ready)
        m.d.comb += [
            onward.payload.eq(queue.o.payload),
            onward.valid.eq(queue.o.valid & ~stale),
            queue.o.ready.eq(onward.ready | stale),
        ]

    def _watch(self, m: Module, waiting: stream.Interface, *, taken: Value) -> Signal:
        """High for one beat, after a token has waited for a whole one."""
        stuck = Signal()
        stale = Signal()
        with m.If(self.beat):
            m.d.sync += [stuck.eq(1), stale.eq(stuck)]
        with m.If(taken | ~waiting.valid):
            m.d.sync += stuck.eq(0)
        return stale


def _join(m: Module, source: stream.Interface, sink: stream.Interface) -> None:
    """Two streams of which one has no use for `ready`."""
    m.d.comb += [sink.payload.eq(source.payload), sink.valid.eq(source.valid)]
