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
        previous = Signal()
        m.submodules.synchroniser = FFSynchronizer(self.rx_pin, line, init=1)
        phase = Signal(self._bits)
        past_middle = Signal()
        left = Signal(range(11))
        m.d.sync += [previous.eq(line), past_middle.eq(phase[-1]), self.rx.valid.eq(0)]
        middle = phase[-1] & ~past_middle
        with m.If(left == 0):
            m.d.sync += phase.eq(0)
            with m.If(previous & ~line):
                m.d.sync += left.eq(10)
        with m.Else():
            m.d.sync += phase.eq(phase + self._increment)
            with m.If(middle):
                m.d.sync += left.eq(left - 1)
                # The phase starts a cycle after the edge, so the line is taken a cycle late too.
                with m.If((left == 10) & previous):  # a glitch, not a start bit
                    m.d.sync += left.eq(0)
                with m.Elif(left == 1):
                    m.d.sync += self.rx.valid.eq(previous)
                with m.Else():
                    m.d.sync += self.rx.payload.eq(Cat(self.rx.payload[1:], previous))

    def _transmit(self, m: Module) -> None:
        phase = Signal(self._bits)
        edge = Signal()
        byte = Signal(8, reset_less=True)
        left = Signal(range(10))
        m.d.sync += Cat(phase, edge).eq(phase + self._increment)
        m.d.comb += self.tx.ready.eq(edge & (left == 0))
        with m.If(edge & left.any()):
            m.d.sync += [Cat(self.tx_pin, byte).eq(Cat(byte, 1)), left.eq(left - 1)]
        with m.Elif(edge & self.tx.valid):
            m.d.sync += [self.tx_pin.eq(0), byte.eq(self.tx.payload), left.eq(9)]
