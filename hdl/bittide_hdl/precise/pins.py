"""The usual uses of the precise time: to act at a moment, and to say when something happened."""

from fractions import Fraction

from amaranth import Cat, Const, Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import stream, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from bittide.errors import InputError
from bittide.network.values import number, positive

from ..interfaces import TIME_BITS, PayloadSignature, TimeFormat

_SHORTEST_CYCLES = 4
_DIVIDING_CYCLES = 128
_FRACTION_BITS = 24
"""For a period that is no whole number of units."""


def _format_of(node: wiring.PureInterface) -> TimeFormat:
    signature: PayloadSignature = node.signature
    if signature.time_format is None:
        raise InputError("the network has no precise time.\nAdd `precise_time = true` to its file.")
    return signature.time_format


class Strobe(wiring.Component):
    """Marks each moment at which the precise time is `phase` past a multiple of `period`.

    Both are in seconds, so boards that are given the same ones mark the same moments. It begins
    about 200 cycles after the time becomes valid. Domain `sync`.

    Parameters
    ----------
    node : interface
        Your logic's member of that name, which this reads.

    Members
    -------
    strobe : Out(1)
        From a register: high for one cycle, from the clock edge nearest to the moment.
    """

    def __init__(self, node: wiring.PureInterface, period: float, phase: float = 0.0) -> None:
        self._node, form = node, _format_of(node)
        if positive("period", period) < _SHORTEST_CYCLES * form.cycle:
            raise InputError(
                f"a period of {period:g} s is under {_SHORTEST_CYCLES} of the node's cycles.\n"
                f"Give {_SHORTEST_CYCLES * form.cycle:.3g} s or more."
            )
        units = Fraction(period / form.unit)
        self._bits = 0 if abs(units - round(units)) <= units * 1e-14 else _FRACTION_BITS
        self._period = round(units * 2**self._bits)
        first = round(Fraction(number("phase", phase) / form.unit) * 2**self._bits)
        self._first = (first - (form.lookahead << self._bits)) % self._period
        # The time can run on by this much while the next moment is worked out.
        ahead = self._period + (round(2 * _DIVIDING_CYCLES * form.cycle / form.unit) << self._bits)
        self._width = min(ahead.bit_length() + 2, TIME_BITS + self._bits)
        super().__init__({"strobe": Out(1)})

    def elaborate(self, platform: Platform | None) -> Module:
        m, node, period = Module(), self._node, self._period
        time = Cat(Const(0, self._bits), node.time)
        due = Signal(self._width)
        passed = ~(time - due)[self._width - 1]
        dividend = Signal(len(time))
        remainder = Signal(range(period))
        left = Signal(range(len(time) + 1))
        m.d.sync += self.strobe.eq(0)
        with m.FSM():
            with m.State("WAIT"):
                m.d.sync += [dividend.eq(time), remainder.eq(0), left.eq(len(time))]
                m.d.sync += due.eq(time + (self._first - period))
                with m.If(node.time_valid):
                    m.next = "DIVIDE"
            with m.State("DIVIDE"):
                trial = Cat(dividend[-1], remainder)
                m.d.sync += [dividend.eq(dividend << 1), left.eq(left - 1)]
                m.d.sync += remainder.eq(Mux(trial >= period, trial - period, trial))
                with m.If(~node.time_valid):
                    m.next = "WAIT"
                with m.Elif(left == 0):
                    m.d.sync += due.eq(due - remainder)
                    m.next = "CATCH_UP"
            with m.State("CATCH_UP"):
                with m.If(~node.time_valid):
                    m.next = "WAIT"
                with m.Elif(passed):
                    m.d.sync += due.eq(due + period)
                with m.Else():
                    m.next = "RUN"
            with m.State("RUN"):
                with m.If(~node.time_valid):
                    m.next = "WAIT"
                with m.Elif(passed):
                    m.d.sync += [due.eq(due + period), self.strobe.eq(1)]
        return m


class TimeStamp(wiring.Component):
    """Gives the precise time of each rising edge on a pin, to half a cycle. Domain `sync`.

    Parameters
    ----------
    node : interface
        As for `Strobe`.

    Members
    -------
    pin : In(1)
        From any clock or none. Each level must last for more than a cycle.
    stamp : Out(stream)
        It comes 3 or 4 cycles after the edge, if the time is valid. While it waits for `ready`,
        further edges are missed.
    """

    def __init__(self, node: wiring.PureInterface) -> None:
        self._node, self._format = node, _format_of(node)
        super().__init__({"pin": In(1), "stamp": Out(stream.Signature(TIME_BITS))})

    def elaborate(self, platform: Platform | None) -> Module:
        m, node = Module(), self._node
        level = Signal()
        before = Signal(init=1)
        m.submodules.synchroniser = FFSynchronizer(self.pin, level, init=1)
        m.d.sync += before.eq(level)
        # The edge came in the cycle before the synchroniser's first, on average in its middle.
        with m.If(self.stamp.ready | ~self.stamp.valid):
            m.d.sync += self.stamp.valid.eq(level & ~before & node.time_valid)
            m.d.sync += self.stamp.payload.eq(node.time - self._format.lookahead)
        return m
