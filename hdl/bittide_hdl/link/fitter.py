"""Works out what a link's stated λ asks of its buffer.

Each localtick on which a buffer is not read adds one to its fill, and one to λ. So the link starts
with its buffer nearly empty, measures λ, and pauses for as many localticks as λ is short. Then it
measures again, and may run only if λ is the stated one. Those steps are in states.py.
"""

from dataclasses import dataclass

from amaranth import Module, Mux, Signal, Value, signed
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..arithmetic import at_least, between, fits
from ..counters import count_or_load
from ..interfaces import TICK_BITS
from .signatures import FitSignature


@dataclass(frozen=True, kw_only=True)
class FitDesign:
    """What is fixed about a link with a stated λ.

    Attributes:
        latency: That λ.
        aim: The fill that it gives when both nodes count the same time.
        padding: Frames of `aim` that the link could do without.
        safe: The fills at which the link may start to run.
        threshold: The fill at which to start reading, so as to be at or below all of those.
        from_senior: The sender comes earlier in the network file than the receiver.
    """

    latency: int
    aim: int
    safe: range
    threshold: int
    padding: int = 0
    from_senior: bool = False


class FittingSignature(wiring.Signature):
    """What a link's state machine asks of its fitter.

    Members
    -------
    measuring : Out(1)
        Both ends are synchronised, and the buffer has since been filled anew and is being read.
    pausing : Out(1)
    fitted : Out(1)
        The link has reached its λ.
    exact : In(1)
    short : In(1)
        One cycle, 3 after a message: both ends have firm time, the stated λ gives a safe fill, and
        λ is that one, or below it.
    made_up : In(1)
        The pause ends with this cycle.
    refused : In(1)
        The link must begin again: λ has grown past a stated one that would fit, `now` jumps, or the
        time is no longer firm.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "measuring": Out(1),
                "pausing": Out(1),
                "fitted": Out(1),
                "exact": In(1),
                "short": In(1),
                "made_up": In(1),
                "refused": In(1),
            }
        )


class LatencyFitter(wiring.Component):
    """Judges the λ of each beacon message, and times the pause. Domain `sync`.

    Members
    -------
    node : Out(FitSignature)
    link : In(FittingSignature)
    ready : In(1)
        Both ends are synchronised, and the controller follows this link.
    firm : In(1)
        The node's own time is.
    jumping : In(1)
        Its `now` is about to jump, or just has.
    fetch : In(1)
    fill : In(range(depth + 1))
        That of the latest frame.
    message : In(1)
        One cycle: an intact beacon has ended, and `latency` holds.
    latency : In(signed(32))
    """

    def __init__(self, design: FitDesign, *, depth: int) -> None:
        self._design, self._depth = design, depth
        super().__init__(
            {
                "node": Out(FitSignature()),
                "link": In(FittingSignature()),
                "ready": In(1),
                "firm": In(1),
                "jumping": In(1),
                "fetch": In(1),
                "fill": In(range(depth + 1)),
                "message": In(1),
                "latency": In(signed(TICK_BITS)),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m, design, node, link = Module(), self._design, self.node, self.link
        # The λ at which the present fill would give no surplus, inverted. As a - b is ~(b + ~a),
        # the one wide subtraction then needs no inverters.
        highest = ~(design.latency - design.aim)
        aimed = Signal(range(highest - (1 << len(self.fill)) + 1, highest + 1), init=highest)
        right = Signal()
        m.d.sync += [aimed.eq(highest - self.fill), right.eq(self.latency == design.latency)]

        # λ as it grows during a pause. Its low bits are enough, since one that is further from the
        # stated λ than the depth does not fit.
        growing = Signal(range(2 * self._depth + 1))
        span, take = 1 << len(growing), self.message & link.measuring
        stated = design.latency % span
        subtracted = Signal()
        judged = Signal()
        overshot = Signal()
        m.d.sync += [subtracted.eq(take), judged.eq(subtracted)]
        m.d.sync += growing.eq(
            count_or_load(growing, link.pausing & self.fetch, take, self.latency)
        )
        with m.If(take):
            m.d.sync += node.surplus.eq(~(self.latency + aimed))
        with m.If(subtracted):
            first, last = stated + 1, stated + self._depth
            too_long = between(growing, first, last) | between(growing, first - span, last - span)
            m.d.sync += overshot.eq(self._judge(m, too_long=too_long))
        with m.If(~self.ready | self.jumping):
            m.d.sync += node.judged.eq(0)
        m.d.comb += [node.short.eq(node.surplus[-1]), node.from_senior.eq(design.from_senior)]

        allowed = node.fits & node.judged & node.allowed & self.firm
        lapsed = link.fitted & ~self.firm
        m.d.comb += link.made_up.eq(self.fetch & (growing == (stated - 1) % span))
        m.d.sync += [
            link.exact.eq(judged & allowed & right),
            link.short.eq(judged & allowed & ~right),
            link.refused.eq(judged & overshot & ~link.fitted | self.jumping | lapsed),
        ]
        return m

    def _judge(self, m: Module, *, too_long: Value) -> Value:
        """Compares only the low bits of the surplus. Where those are not all, its sign decides.

        Gives whether the link would fit, but for being `too_long` already.
        """
        design, node, aim = self._design, self.node, self._design.aim
        bits = (self._depth + abs(aim) + abs(design.padding)).bit_length() + 1
        low, negative = node.surplus[:bits].as_signed(), node.short
        small = fits(node.surplus, bits)
        safe = between(low, design.safe.start - aim, design.safe.stop - 1 - aim)
        m.d.sync += [
            node.judged.eq(1),
            node.fits.eq(small & safe & ~too_long | self.link.fitted),
            node.near.eq(small & between(low, -aim, self._depth - 1 - aim)),
            # The fill dithers by a frame, so that much is left alone.
            node.over.eq(Mux(small, at_least(low, 2 - design.padding), ~negative)),
            node.under.eq(Mux(small, ~at_least(low, -1 - design.padding), negative)),
        ]
        return small & safe & too_long
