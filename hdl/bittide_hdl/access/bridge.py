"""The board's end of the serial protocol: requests in, bus accesses, replies out."""

from amaranth import Cat, Module, Signal, Value
from amaranth.build import Platform
from amaranth.lib import data, stream, wiring
from amaranth.lib.crc.catalog import CRC32_ISO_HDLC
from amaranth.lib.wiring import In, Out

from bittide.boards.protocol import BAUD, REQUEST_BYTES, VERSION, Command, Status

from ..interfaces import BusSignature
from .slip import TOKEN, SlipDecoder, SlipEncoder
from .uart import Uart

_REQUEST = data.StructLayout(
    {"command": 4, "version": 4, "sequence": 8, "address": 24, "value": 32}
)
_TIMEOUT_BITS = 8
"""A unit has 2^8 cycles to answer."""


class _Checksum(wiring.Component):
    """The CRC-32 of a stream of bytes, a bit a cycle: a third of the LUTs of a byte a cycle."""

    def __init__(self) -> None:
        super().__init__(
            {
                "i": In(stream.Signature(8)),
                "restart": In(1),
                "value": Out(32),
                "matches": Out(1),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.crc = crc = CRC32_ISO_HDLC(data_width=1).create()
        byte = Signal(8, reset_less=True)
        bit = Signal(3)
        m.d.comb += [crc.start.eq(self.restart), crc.data.eq(byte[0]), self.i.ready.eq(~crc.valid)]
        m.d.comb += [self.value.eq(crc.crc), self.matches.eq(crc.match_detected)]
        with m.If(crc.valid):
            m.d.sync += [byte.eq(byte[1:]), bit.eq(bit + 1), crc.valid.eq(~bit.all())]
        with m.Else():
            m.d.sync += [byte.eq(self.i.payload), crc.valid.eq(self.i.valid)]
        return m


class RequestServer(wiring.Component):
    """Serves one request at a time, and ignores what arrives meanwhile. Domain `sync`.

    Tokens must come at least 10 cycles apart. A damaged request gets no reply. A write with the
    sequence number of the request before is a retry: it gets the same reply, and is not carried out
    again.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "i": In(stream.Signature(TOKEN, always_ready=True)),
                "o": Out(stream.Signature(TOKEN)),
                "bus": Out(BusSignature(24)),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.crc = crc = _Checksum()
        bus = self.bus
        request = Signal(_REQUEST, reset_less=True)
        count = Signal(range(REQUEST_BYTES + 2))
        patience = Signal(_TIMEOUT_BITS)
        words = Signal(8)
        status = Signal(2)
        last_sequence = Signal(8)
        fresh = Signal(init=1)
        # These depend on bytes that came long before the end of the frame.
        intact = Signal()
        supported = Signal()
        repeated = Signal()
        m.d.sync += [
            intact.eq(crc.matches & (count == REQUEST_BYTES)),
            supported.eq((request.version == VERSION) & request.command.matches(*Command)),
            repeated.eq((request.sequence == last_sequence) & ~fresh),
        ]
        m.d.comb += [bus.cyc.eq(bus.stb), bus.we.eq(request.command[0])]
        m.d.comb += [bus.adr.eq(request.address), bus.dat_w.eq(request.value)]

        sent = self.o.ready & crc.i.ready
        shifted = Cat(request.as_value()[8:], self.i.payload.byte)

        def send(byte: Value | int, then: str, *, summed: bool = True) -> None:
            m.d.comb += [self.o.valid.eq(crc.i.ready), self.o.payload.byte.eq(byte)]
            m.d.comb += [crc.i.valid.eq(sent & summed), crc.i.payload.eq(self.o.payload.byte)]
            with m.If(sent):
                m.next = then

        def send_four(byte: Value, state: str, then: str, *, summed: bool) -> None:
            send(byte, state, summed=summed)
            with m.If(sent):
                m.d.sync += [request.value.eq(shifted[-32:]), count.eq(count + 1)]
                with m.If(count[:2] == 3):
                    m.next = then

        def send_boundary(then: str) -> None:
            m.d.comb += [self.o.payload.end.eq(1), crc.restart.eq(1)]
            m.d.sync += count.eq(0)
            send(0, then, summed=False)

        with m.FSM():
            with m.State("LISTEN"):
                m.d.comb += crc.i.payload.eq(self.i.payload.byte)
                with m.If(self.i.valid & self.i.payload.end):
                    m.d.comb += crc.restart.eq(1)
                    m.d.sync += count.eq(0)
                    with m.If(intact):
                        m.next = "OPEN"
                with m.Elif(self.i.valid & (count != REQUEST_BYTES + 1)):
                    m.d.comb += crc.i.valid.eq(1)
                    m.d.sync += count.eq(count + 1)
                    with m.If(count.matches(*range(_REQUEST.size // 8))):
                        m.d.sync += request.eq(shifted)
            with m.State("OPEN"):
                send_boundary("VERSION")
            with m.State("VERSION"):
                send(VERSION << 4, "SEQUENCE")
            with m.State("SEQUENCE"):
                send(request.sequence, "BEGIN")
            with m.State("BEGIN"):
                m.d.sync += [last_sequence.eq(request.sequence), fresh.eq(0)]
                m.d.sync += words.eq(request.value)
                with m.If(~supported):
                    m.d.sync += status.eq(Status.UNSUPPORTED)
                    m.next = "STATUS"
                with m.Elif(bus.we & repeated):
                    m.next = "STATUS"
                with m.Else():
                    m.d.sync += status.eq(Status.DONE)
                    m.next = "NEXT"
            with m.State("NEXT"):
                m.d.sync += [patience.eq(0), words.eq(words - 1)]
                with m.If(bus.we | words.any()):
                    m.d.sync += bus.stb.eq(1)
                    m.next = "ACCESS"
                with m.Else():
                    m.next = "STATUS"
            with m.State("ACCESS"):
                m.d.sync += patience.eq(patience + 1)
                with m.If(bus.ack & bus.we):
                    m.d.sync += bus.stb.eq(0)
                    m.next = "STATUS"
                with m.Elif(bus.ack):
                    m.d.sync += [bus.stb.eq(0), request.value.eq(bus.dat_r)]
                    m.d.sync += request.address[:8].eq(request.address[:8] + 1)
                    m.next = "WORD"
                with m.Elif(patience.all()):
                    m.d.sync += [bus.stb.eq(0), status.eq(Status.NO_ANSWER)]
                    m.next = "STATUS"
            with m.State("WORD"):
                send_four(request.value[:8], "WORD", "NEXT", summed=True)
            with m.State("STATUS"):
                send(status, "CRC")
            with m.State("CRC"):
                send_four(crc.value.word_select(count[:2], 8), "CRC", "CLOSE", summed=False)
            with m.State("CLOSE"):
                send_boundary("LISTEN")
        return m


class SerialBridge(wiring.Component):
    """A UART, framing and a `RequestServer`. Domain `sync`, at `clock` hertz."""

    def __init__(self, *, clock: float) -> None:
        self._uart = Uart(clock=clock, baud=BAUD)
        super().__init__(
            {
                "rx_pin": In(1, init=1),
                "tx_pin": Out(1, init=1),
                "bus": Out(BusSignature(24)),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.uart = uart = self._uart
        m.submodules.decoder = decoder = SlipDecoder()
        m.submodules.server = server = RequestServer()
        m.submodules.encoder = encoder = SlipEncoder()
        wiring.connect(m, uart.rx, decoder.i)
        wiring.connect(m, decoder.o, server.i)
        wiring.connect(m, server.o, encoder.i)
        wiring.connect(m, encoder.o, uart.tx)
        wiring.connect(m, server.bus, wiring.flipped(self.bus))
        m.d.comb += [uart.rx_pin.eq(self.rx_pin), self.tx_pin.eq(uart.tx_pin)]
        return m
