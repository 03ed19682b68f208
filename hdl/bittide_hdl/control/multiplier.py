"""Multiplication one bit a cycle. A controller has hundreds of cycles, and few LUTs, to spare."""

from amaranth import Cat, Module, Mux, Signal, signed
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out


class Multiplier(wiring.Component):
    """Shift and add, in domain `sync`.

    Members
    -------
    start : In(1)
        Takes `b`. `a` must hold from the next cycle until `done`.
    a : In(signed(a_width))
    b : In(b_width)
    product : Out(signed(a_width + b_width))
        Exact. Holds from `done` until the next `start`.
    done : Out(1)
        One cycle, `b_width + 1` after `start`.
    """

    def __init__(self, a_width: int, b_width: int) -> None:
        super().__init__(
            {
                "start": In(1),
                "a": In(signed(a_width)),
                "b": In(b_width),
                "product": Out(signed(a_width + b_width)),
                "done": Out(1),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        high = Signal(signed(len(self.a)), reset_less=True)
        low = Signal(len(self.b), reset_less=True)
        left = Signal(range(len(low)))
        busy = Signal()
        m.d.comb += self.product.eq(Cat(low, high))
        m.d.sync += self.done.eq(busy & (left == 0))
        with m.If(self.start):
            m.d.sync += [high.eq(0), low.eq(self.b), left.eq(len(low) - 1), busy.eq(1)]
        with m.Elif(busy):
            # The product's low bits move in as the bits of `b` move out.
            partial = Mux(low[0], high + self.a, high)
            m.d.sync += [Cat(low, high).eq(Cat(low[1:], partial)), left.eq(left - 1)]
            m.d.sync += busy.eq(left != 0)
        return m
