"""What passes between a node and each of its incoming links, and between a link's parts."""

from amaranth import signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from bittide.registers import OCCUPANCY_FRACTION

from ..interfaces import TICK_BITS

FRACTION_BITS = 8
"""An offset can be moved by 2 to minus this power of a frame."""


class SampleSignature(wiring.Signature):
    """The strobes that time one sample.

    Members
    -------
    begin : Out(1)
        One cycle, shortly before a window.
    window : Out(1)
        High in the cycles that are averaged.
    commit : Out(1)
        One cycle, at the end of the period.
    weight : Out(8)
        At most one bit. Of any 256 cycles of a window, bit n is high in 2 to the power n.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "begin": Out(1),
                "window": Out(1),
                "commit": Out(1),
                "weight": Out(FRACTION_BITS),
            }
        )


class ConditionSignature(wiring.Signature):
    """What decides how far a link may get in its start-up.

    Members
    -------
    alive : Out(1)
        It is switched on, and frames are arriving.
    tracking : Out(1)
        The controller follows it.
    ready : Out(1)
        So it does, and both ends are synchronised.
    dwell : Out(1)
        One cycle in every dwell.
    """

    def __init__(self) -> None:
        super().__init__({"alive": Out(1), "tracking": Out(1), "ready": Out(1), "dwell": Out(1)})


class ReadoutSignature(wiring.Signature):
    """How a buffer answered, two cycles after it was asked for a frame.

    Members
    -------
    due : Out(1)
        A frame was fetched for this cycle.
    fill : Out(range(depth + 1))
        The fill that the latest was read from.
    overflow : Out(1)
    underflow : Out(1)
        These two come only with `due`.
    """

    def __init__(self, depth: int) -> None:
        super().__init__(
            {"due": Out(1), "fill": Out(range(depth + 1)), "overflow": Out(1), "underflow": Out(1)}
        )


class SupervisionSignature(wiring.Signature):
    """One incoming link and its node's program, as the link sees them.

    Members
    -------
    enabled : Out(1)
    tracking : Out(1)
        The controller follows the link.
    running : Out(1)
    occupancy : Out(signed(width))
    interrupted : Out(1)
        Sticky until `noted`: the link is off, or frames have stopped.
    preset : Out(1)
        Sticky until `preset_noted`: a reset or the host has given it an initial offset.
    peer_synchronised : In(1)
        It does not count while `interrupted`.
    excused : In(1)
        The node does not wait for it.
    dwell : In(1)
        One cycle in every dwell.
    forget : In(1)
        One cycle, while not `tracking`: the occupancy becomes zero.
    one_more, one_less : In(1)
        One cycle: the occupancy is to gain, or lose, a frame.
    fraction : In(10)
        1024ths of a frame that are added to the occupancy.
    """

    def __init__(self, width: int) -> None:
        shown = "enabled", "tracking", "running"
        told = "noted", "preset_noted", "peer_synchronised", "excused", "dwell", "forget"
        super().__init__(
            {
                **{name: Out(1) for name in shown},
                "occupancy": Out(signed(width)),
                "interrupted": Out(1, init=1),
                "preset": Out(1, init=1),
                **{name: In(1) for name in (*told, "one_more", "one_less")},
                "fraction": In(OCCUPANCY_FRACTION),
            }
        )


class FitSignature(wiring.Signature):
    """How one link's stated λ suits its buffer, as the link sees it.

    Members
    -------
    allowed : In(1)
        Both ends have one firm time.
    pulled : In(1)
        One cycle: its node steers for its sake.
    from_senior : Out(1)
        The sender comes earlier in the network file than the receiver.
    judged : Out(1)
        All below hold.
    surplus : Out(signed(32))
        Frames by which the fill would be above its aim at the stated λ.
    short : Out(1)
        That is negative.
    fits : Out(1)
        That fill is safe.
    near : Out(1)
        The buffer could hold it, though perhaps with no reserve.
    over : Out(1)
    under : Out(1)
        It is more than a frame above, or below, the aim less any padding. A stated λ may have its
        padding for a cable that is longer than the file says. The link that gave a node its time
        then holds all of that, and must give it back to the others.
    """

    def __init__(self) -> None:
        flags = "from_senior", "judged", "short", "fits", "near", "over", "under"
        super().__init__(
            {
                "allowed": In(1),
                "pulled": In(1),
                "surplus": Out(signed(TICK_BITS)),
                **{name: Out(1) for name in flags},
            }
        )
