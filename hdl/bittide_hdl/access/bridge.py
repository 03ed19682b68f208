"""The board's end of the serial protocol: requests in, bus accesses, replies out."""

from amaranth import Cat, Module, Signal, Value
from amaranth.build import Platform
from amaranth.lib import data, memory, stream, wiring
from amaranth.lib.crc.catalog import CRC32_ISO_HDLC
from amaranth.lib.wiring import In, Out

from bittide.protocol import BAUD, HOP_NUMBERS, REQUEST_BYTES, VERSION, Command, Status

from ..interfaces import BusSignature
from .slip import TOKEN, SlipDecoder, SlipEncoder
from .uart import Uart

_REQUEST = data.StructLayout(
    {"command": 4, "version": 4, "sequence": 8, "address": 24, "value": 32}
)
_TIMEOUT_BITS = 8
"""A unit has 2^8 cycles to answer."""
CALLER_BITS = HOP_NUMBERS.bit_length()
_SERVED = data.StructLayout({"sequence": 8, "status": 2, "any": 1})
"""What is kept of a caller's last request."""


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
    again. With `several_callers`, that is the request before from the same `caller`.

    Members
    -------
    i : In(stream of TOKEN, always ready)
    o : Out(stream of TOKEN)
    bus : Out(BusSignature)
    caller : In(6)
        It must hold from a request's first token until the reply has gone.
    listening : Out(1)
        Low from the cycle after an intact request's last token, until the reply has gone.
    """

    def __init__(self, *, several_callers: bool = False) -> None:
        self._several_callers = several_callers
        self._crc = _Checksum()
        # The request's `value` also holds each word that is read, on its way out.
        self._request = Signal(_REQUEST, name="request", reset_less=True)
        # Bytes of the request so far, which stop at one too many. In a reply, bytes of a word.
        self._count = Signal(range(REQUEST_BYTES + 2), name="count")
        self._status = Signal(2, name="status")
        super().__init__(
            {
                "i": In(stream.Signature(TOKEN, always_ready=True)),
                "o": Out(stream.Signature(TOKEN)),
                "bus": Out(BusSignature(24)),
                "caller": In(CALLER_BITS),
                "listening": Out(1),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.crc = self._crc
        bus, request = self.bus, self._request
        m.d.comb += [
            bus.cyc.eq(bus.stb),
            bus.we.eq(request.command[0]),  # Of the two commands, the write is odd.
            bus.adr.eq(request.address),
            bus.dat_w.eq(request.value),
        ]

        # These depend on bytes that came long before the end of the frame, so they can be late.
        intact = Signal()
        supported = Signal()
        repeated = Signal()
        served = Signal()
        last = self._remember(m, served)
        m.d.sync += [
            intact.eq(self._crc.matches & (self._count == REQUEST_BYTES)),
            supported.eq((request.version == VERSION) & request.command.matches(*Command)),
            repeated.eq((request.sequence == last.sequence) & last.any),
        ]

        words = Signal(8)
        waited = Signal(_TIMEOUT_BITS)
        with m.FSM():
            with m.State("LISTEN"):
                m.d.comb += self.listening.eq(1)
                self._receive(m, intact, then="OPEN")
            with m.State("OPEN"):
                self._send_boundary(m, then="VERSION")
            with m.State("VERSION"):
                self._send(m, VERSION << 4, then="SEQUENCE")
            with m.State("SEQUENCE"):
                self._send(m, request.sequence, then="BEGIN")
            with m.State("BEGIN"):
                m.d.sync += words.eq(request.value)
                with m.If(~supported):
                    m.d.sync += self._status.eq(Status.UNSUPPORTED)
                    m.next = "STATUS"
                with m.Elif(bus.we & repeated):  # A retry gets the status of the first try.
                    m.d.sync += self._status.eq(last.status)
                    m.next = "STATUS"
                with m.Else():
                    m.d.sync += self._status.eq(Status.DONE)
                    m.next = "NEXT"
            with m.State("NEXT"):
                m.d.sync += [waited.eq(0), words.eq(words - 1)]
                with m.If(bus.we | words.any()):
                    m.d.sync += bus.stb.eq(1)
                    m.next = "ACCESS"
                with m.Else():
                    m.next = "STATUS"
            with m.State("ACCESS"):
                m.d.sync += waited.eq(waited + 1)
                self._await_ack(m, timed_out=waited.all())
            with m.State("WORD"):
                self._send_word(m, request.value[:8], then="NEXT")
            with m.State("STATUS"):
                m.d.comb += served.eq(1)
                self._send(m, self._status, then="CRC")
            with m.State("CRC"):
                byte = self._crc.value.word_select(self._count[:2], 8)
                self._send_word(m, byte, then="CLOSE", summed=False)
            with m.State("CLOSE"):
                self._send_boundary(m, then="LISTEN")
        return m

    def _remember(self, m: Module, served: Value) -> data.View:
        """Keeps the request in hand while `served`, and gives the caller's last."""
        this = Cat(self._request.sequence, self._status, 1)
        last = Signal(_SERVED, reset_less=self._several_callers)
        if not self._several_callers:
            with m.If(served):
                m.d.sync += last.eq(this)
            return last
        m.submodules.served = table = memory.Memory(shape=_SERVED, depth=1 << CALLER_BITS, init=[])
        write, read = table.write_port(), table.read_port(domain="comb")
        m.d.comb += [write.addr.eq(self.caller), write.data.eq(this), write.en.eq(served)]
        m.d.comb += read.addr.eq(self.caller)
        with m.If(~served):
            m.d.sync += last.eq(read.data)
        return last

    def _shifted(self) -> Value:
        """The request, moved down a byte to let in the one that arrives."""
        return Cat(self._request.as_value()[8:], self.i.payload.byte)

    def _receive(self, m: Module, intact: Value, *, then: str) -> None:
        """Takes in a frame. Its CRC is summed like any other bytes, but is not kept."""
        crc, count = self._crc, self._count
        m.d.comb += crc.i.payload.eq(self.i.payload.byte)
        with m.If(self.i.valid & self.i.payload.end):
            m.d.comb += crc.restart.eq(1)
            m.d.sync += count.eq(0)
            with m.If(intact):
                m.next = then
        with m.Elif(self.i.valid & (count != REQUEST_BYTES + 1)):
            m.d.comb += crc.i.valid.eq(1)
            m.d.sync += count.eq(count + 1)
            with m.If(count.matches(*range(_REQUEST.size // 8))):
                m.d.sync += self._request.eq(self._shifted())

    def _await_ack(self, m: Module, *, timed_out: Value) -> None:
        """Ends an access. A read moves on to the next column, and stays in its row."""
        bus, request = self.bus, self._request
        with m.If(bus.ack & bus.we):
            m.d.sync += bus.stb.eq(0)
            m.next = "STATUS"
        with m.Elif(bus.ack):
            m.d.sync += [bus.stb.eq(0), request.value.eq(bus.dat_r)]
            m.d.sync += request.address[:8].eq(request.address[:8] + 1)
            m.next = "WORD"
        with m.Elif(timed_out):
            m.d.sync += [bus.stb.eq(0), self._status.eq(Status.NO_ANSWER)]
            m.next = "STATUS"

    def _offer(self, m: Module, byte: Value | int, *, summed: bool) -> Value:
        """Offers a byte to `o` and to the CRC. The result is high when both take it."""
        crc = self._crc
        taken = self.o.ready & crc.i.ready
        m.d.comb += [self.o.valid.eq(crc.i.ready), self.o.payload.byte.eq(byte)]
        m.d.comb += [crc.i.valid.eq(taken & summed), crc.i.payload.eq(self.o.payload.byte)]
        return taken

    def _send(self, m: Module, byte: Value | int, *, then: str, summed: bool = True) -> None:
        with m.If(self._offer(m, byte, summed=summed)):
            m.next = then

    def _send_word(self, m: Module, byte: Value, *, then: str, summed: bool = True) -> None:
        """Sends `byte` four times, and after each moves on `value` and the count that choose it."""
        with m.If(self._offer(m, byte, summed=summed)):
            # This is the shift that receiving uses, so it needs no logic of its own.
            m.d.sync += self._request.value.eq(self._shifted()[-32:])
            m.d.sync += self._count.eq(self._count + 1)
            with m.If(self._count[:2] == 3):
                m.next = then

    def _send_boundary(self, m: Module, *, then: str) -> None:
        m.d.comb += [self.o.payload.end.eq(1), self._crc.restart.eq(1)]
        m.d.sync += self._count.eq(0)
        self._send(m, 0, then=then, summed=False)


class SerialLine(wiring.Component):
    """A UART and framing: tokens from the host on `o`, and to it on `i`. Domain `sync`."""

    def __init__(self, *, clock: float, baud: int = BAUD) -> None:
        self._uart = Uart(clock=clock, baud=baud)
        super().__init__(
            {
                "rx_pin": In(1, init=1),
                "tx_pin": Out(1, init=1),
                "o": Out(stream.Signature(TOKEN, always_ready=True)),
                "i": In(stream.Signature(TOKEN)),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.uart = uart = self._uart
        m.submodules.decoder = decoder = SlipDecoder()
        m.submodules.encoder = encoder = SlipEncoder()
        wiring.connect(m, uart.rx, decoder.i)
        wiring.connect(m, decoder.o, wiring.flipped(self.o))
        wiring.connect(m, wiring.flipped(self.i), encoder.i)
        wiring.connect(m, encoder.o, uart.tx)
        m.d.comb += [uart.rx_pin.eq(self.rx_pin), self.tx_pin.eq(uart.tx_pin)]
        return m


class SerialBridge(wiring.Component):
    """A `SerialLine` and a `RequestServer`. Domain `sync`, at `clock` hertz."""

    def __init__(self, *, clock: float, baud: int = BAUD) -> None:
        self._line = SerialLine(clock=clock, baud=baud)
        super().__init__(
            {
                "rx_pin": In(1, init=1),
                "tx_pin": Out(1, init=1),
                "bus": Out(BusSignature(24)),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.line = line = self._line
        m.submodules.server = server = RequestServer()
        wiring.connect(m, line.o, server.i)
        wiring.connect(m, server.o, line.i)
        wiring.connect(m, server.bus, wiring.flipped(self.bus))
        m.d.comb += [line.rx_pin.eq(self.rx_pin), self.tx_pin.eq(line.tx_pin)]
        return m
