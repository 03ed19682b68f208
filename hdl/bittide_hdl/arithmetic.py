"""Comparing, choosing and clamping in few cells."""

from collections.abc import Iterable
from functools import reduce
from operator import or_

from amaranth import Cat, Const, Module, Mux, Signal, Value


def fits(value: Value, width: int) -> Value:
    """Whether a signed value fits in `width` bits."""
    top = value[width - 1 :]
    return top.all() | ~top.any()


def at_least(value: Value, bound: int) -> Value:
    """`value >= bound` in plain gates. Yosys would spend a carry cell and a LUT on every bit."""
    if value.shape().signed:
        return at_least(Cat(value[:-1], ~value[-1]), bound + (1 << len(value) - 1))
    if not 0 < bound < 1 << len(value):
        return Const(bound <= 0)
    result = Const(1)
    for place, bit in enumerate(value):
        result = bit & result if bound >> place & 1 else bit | result
    return result


def below(value: Value, bound: Value) -> Value:
    """`value < bound` for two unsigned numbers of one width, likewise."""
    if len(value) == 1:
        return ~value & bound
    half = len(value) // 2
    low, high = below(value[:half], bound[:half]), below(value[half:], bound[half:])
    return high | low & (value[half:] == bound[half:])


def between(value: Value, low: int, high: int) -> Value:
    """`low <= value <= high`, likewise."""
    return at_least(value, low) & ~at_least(value, high + 1)


def choose(one_hot: Value, values: Iterable[Value]) -> Value:
    """The value whose bit is set, or 0."""
    return reduce(or_, (Mux(bit, each, 0) for bit, each in zip(one_hot, values, strict=True)), 0)


def saturate(m: Module, target: Signal, value: Value, *, when: Value) -> tuple[Signal, Signal]:
    """Three cycles after `when`, `target` is `value` or the nearest that it can hold.

    Gives a strobe for that cycle, and another that comes with it if the value did not fit.
    """
    exact = Signal(value.shape(), reset_less=True)
    fitting = Signal(reset_less=True)
    added = Signal()
    judged = Signal()
    stored = Signal()
    clipped = Signal()
    m.d.sync += [added.eq(when), judged.eq(added), stored.eq(judged)]
    m.d.sync += [fitting.eq(fits(exact, len(target))), clipped.eq(judged & ~fitting)]
    with m.If(when):
        m.d.sync += exact.eq(value)
    with m.If(judged):
        extreme = Cat((~exact[-1]).replicate(len(target) - 1), exact[-1])
        m.d.sync += target.eq(Mux(fitting, exact, extreme))
    return stored, clipped
