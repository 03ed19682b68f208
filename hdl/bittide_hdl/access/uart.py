"""A UART: 8 data bits, no parity, 1 stop bit.

Bit times come from a phase accumulator, so the rate is right on any clock, whether or not the
baud rate divides it.
"""

from amaranth import Cat, Module, Signal
from amaranth.build import Platform
from amaranth.lib import stream, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

_MIN_CYCLES = 8


class Uart(wiring.Component):
    """Both directions, in domain `sync`.

    Attributes
    ----------
    baud : float
        The rate that it really has on a clock of `clock` hertz: within 0.1 % of the one asked for.

    Members
    -------
    rx_pin : In(1)
        From the pin: it is synchronised here.
    tx_pin : Out(1)
    rx : Out(stream of bytes, always ready)
        A byte without its stop bit is dropped.
    tx : In(stream of bytes)
    """

    def __init__(self, *, clock: float, baud: float) -> None:
        if clock < _MIN_CYCLES * baud:
            raise ValueError(f"A clock of {clock:g} Hz is too slow for {baud:g} baud")
        self._bits = int(clock / baud).bit_length() + 9
        self._increment = round(baud / clock * 2**self._bits)
        self.baud = self._increment * clock / 2**self._bits
        super().__init__(
            {
                "rx_pin": In(1, init=1),
                "tx_pin": Out(1, init=1),
                "rx": Out(stream.Signature(8, always_ready=True)),
                "tx": In(stream.Signature(8)),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        self._receive(m)
        self._transmit(m)
        return m

    def _receive(self, m: Module) -> None:
        line = Signal(init=1)
        m.submodules.synchroniser = FFSynchronizer(self.rx_pin, line, init=1)
        # The phase starts a cycle after the start bit's edge, so bits are taken a cycle late too.
        delayed = Signal()
        # The phase goes round once in a bit, so its top bit rises in the middle of each.
        phase = Signal(self._bits)
        past_middle = Signal()
        middle = phase[-1] & ~past_middle
        bit = Signal(range(8))
        m.d.sync += [
            delayed.eq(line),
            phase.eq(phase + self._increment),
            past_middle.eq(phase[-1]),
            self.rx.valid.eq(0),
        ]
        with m.FSM(name="receiver"):
            with m.State("IDLE"):
                m.d.sync += phase.eq(0)
                with m.If(delayed & ~line):
                    m.next = "START"
            with m.State("START"), m.If(middle):
                with m.If(delayed):  # It was a glitch.
                    m.next = "IDLE"
                with m.Else():
                    m.next = "DATA"
            with m.State("DATA"), m.If(middle):
                m.d.sync += [self.rx.payload.eq(Cat(self.rx.payload[1:], delayed)), bit.eq(bit + 1)]
                with m.If(bit == 7):
                    m.next = "STOP"
            with m.State("STOP"), m.If(middle):
                m.d.sync += self.rx.valid.eq(delayed)
                m.next = "IDLE"

    def _transmit(self, m: Module) -> None:
        """Each state names what goes on the pin at the next `edge`, the carry out of the phase."""
        phase = Signal(self._bits)
        edge = Signal()
        byte = Signal(8, reset_less=True)
        bit = Signal(range(8))
        m.d.sync += Cat(phase, edge).eq(phase + self._increment)
        with m.FSM(name="transmitter"):
            with m.State("IDLE_OR_START"), m.If(edge):
                m.d.comb += self.tx.ready.eq(1)
                with m.If(self.tx.valid):
                    m.d.sync += [self.tx_pin.eq(0), byte.eq(self.tx.payload)]
                    m.next = "DATA"
            with m.State("DATA"), m.If(edge):
                m.d.sync += [self.tx_pin.eq(byte[0]), byte.eq(byte[1:]), bit.eq(bit + 1)]
                with m.If(bit == 7):
                    m.next = "STOP"
            with m.State("STOP"), m.If(edge):
                m.d.sync += self.tx_pin.eq(1)
                m.next = "IDLE_OR_START"
