"""Keeps account of every localtick on which a link that had run failed to deliver."""

from amaranth import Module, Signal
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..counters import EventCounter
from ..interfaces import TICK_BITS, DeliverySignature
from .pattern import PatternChecker


class LossLog(wiring.Component):
    """Counts and time-stamps losses. Domain `sync`.

    With `check_pattern`, a word that is not the one its sender must have sent is a loss too.

    Members
    -------
    tick : In(1)
    now : In(32)
    delivery : In(DeliverySignature)
    own_words : In(1)
        The sender's words are not the pattern.
    clear : In(1)
    lost : Out(24)
    corrupt : Out(8)
        Both saturate.
    any_lost : Out(1)
    loss_tick : Out(32)
        `now`, two cycles after the first loss of the latest run.
    """

    def __init__(self, width: int, *, check_pattern: bool) -> None:
        self._width, self._check_pattern = width, check_pattern
        super().__init__(
            {
                "tick": In(1),
                "now": In(TICK_BITS),
                "delivery": In(DeliverySignature(width)),
                "own_words": In(1),
                "clear": In(1),
                "lost": Out(24),
                "corrupt": Out(8),
                "any_lost": Out(1),
                "loss_tick": Out(TICK_BITS),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.lost = lost = EventCounter(len(self.lost))
        m.submodules.corrupt = corrupt = EventCounter(len(self.corrupt))
        # A cycle after each localtick: did a link that has run since `clear` give no valid word?
        has_run = Signal()
        ticked = Signal()
        missing = Signal()
        m.d.sync += [
            has_run.eq((has_run | self.delivery.running) & ~self.clear),
            ticked.eq(self.tick),
            missing.eq(self.tick & (has_run | self.delivery.running) & ~self.delivery.valid),
            corrupt.event.eq(self.tick & self.delivery.corrupt),
        ]
        loss = missing
        if self._check_pattern:
            m.submodules.checker = checker = PatternChecker(self._width)
            wiring.connect(m, wiring.flipped(self.delivery), checker.delivery)
            m.d.comb += [checker.tick.eq(self.tick & ~self.own_words), checker.now.eq(self.now)]
            loss = missing | checker.wrong

        # A cycle later again: count the loss, and stamp it unless the localtick before lost too.
        losing = Signal()
        first = Signal()
        m.d.sync += [lost.event.eq(loss), first.eq(loss & ~losing)]
        with m.If(ticked):
            m.d.sync += losing.eq(loss)
        with m.If(first):
            m.d.sync += self.loss_tick.eq(self.now)
        m.d.comb += [
            lost.clear.eq(self.clear),
            corrupt.clear.eq(self.clear),
            self.lost.eq(lost.count),
            self.any_lost.eq(lost.happened),
            self.corrupt.eq(corrupt.count),
        ]
        return m
