"""The jump of a node's `now` to the network's time."""

from amaranth import Module, Signal, signed
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..arithmetic import choose
from ..interfaces import TICK_BITS
from ..messages.framing import SLOTS

_JUMP_TICK = SLOTS
"""The beacon is jammed for a whole message before a jump, so damaged frames cannot hide that."""
_LAST_TICK = _JUMP_TICK + 4


class TimeSignature(wiring.Signature):
    """What a node's program does with its time.

    Members
    -------
    firm : Out(1)
        It has the network's time.
    misfit : Out(1)
        One of its links cannot reach its λ, though the clocks have come to rest.
    jump : Out(1)
        One cycle: `now` is to jump by the surplus of the link in hand.
    jumping : In(1)
        From the next cycle until it has.
    """

    def __init__(self) -> None:
        super().__init__({"firm": Out(1), "misfit": Out(1), "jump": Out(1), "jumping": In(1)})


class Jump(wiring.Component):
    """Times a jump. Whatever the program does, there is none while `firm`. Domain `sync`.

    Members
    -------
    time : In(TimeSignature)
    tick : In(1)
    surplus : In(signed(32)).array(links)
    chosen : In(links)
        No link measures during a jump, so its surplus holds. This must hold too.
    firm : Out(1)
    amount : Out(32)
        To be added to `now`. It is zero but for one cycle of a jump.
    """

    def __init__(self, links: int) -> None:
        super().__init__(
            {
                "time": In(TimeSignature()),
                "tick": In(1),
                "surplus": In(signed(TICK_BITS)).array(links),
                "chosen": In(links),
                "firm": Out(1),
                "amount": Out(TICK_BITS),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m, time = Module(), self.time
        ticks = Signal(range(_LAST_TICK + 1))
        m.d.sync += self.amount.eq(0)
        with m.If(time.jumping):
            m.d.sync += ticks.eq(ticks + self.tick)
            with m.If(self.tick & (ticks == _JUMP_TICK)):
                m.d.sync += self.amount.eq(choose(self.chosen, self.surplus))
            with m.If(ticks == _LAST_TICK):
                m.d.sync += time.jumping.eq(0)
        with m.Elif(time.jump & ~self.firm):
            m.d.sync += [time.jumping.eq(1), ticks.eq(0)]
        with m.Else():
            m.d.sync += self.firm.eq(time.firm)
        return m
