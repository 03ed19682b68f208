"""One time for the whole network, with no processor.

A node that lacks the time takes it from its neighbours: it jumps its `now` until the tightest of
its links has the stated λ at just the fill that it aims for. The other links then hold a little
more. Only if no node has the time does the first node of the file declare its own `now` to be it.
So any node may reboot, the first one too, and the rest never notice.

Nodes without the time vote on whether that is so of all. Nodes with the time vote on whether every
link fits, and raise an *alarm* until that is unanimous: see link/pull.py.

A node that loses all of its incoming links has stale time. Its outgoing links may still run, and a
jump would stop them. But then the others have followed its clock, and the returning links are near
their λs. So it jumps only if one of them is beyond its buffer, and leaves the rest to pull.py.
"""

from functools import reduce
from operator import or_

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..control.vote import Vote
from ..interfaces import TICK_BITS
from ..link.signatures import TIME_STATUS, FitSignature, Time
from ..messages.framing import SLOT_BITS

_STEADY_DWELLS = 4
"""Ends of dwells without a movement. A phase then has a small share of a frame left to go."""
_JUMP_TICK = 1 << SLOT_BITS
"""The beacon is jammed for a whole message before a jump, so damaged frames cannot hide that."""
_LAST_TICK = _JUMP_TICK + 4


class Timekeeper(wiring.Component):
    """Says when, and by how much, a node's `now` jumps. Domain `sync`.

    Parameters
    ----------
    from_senior : list of bool
        For each link, whether its sender comes earlier in the network file. Of two stale nodes the
        earlier keeps its time.
    nodes : int
        In the whole network.
    first : bool
        This is the first node of the file.

    Members
    -------
    links : In(FitSignature).array(links)
    enabled : In(links)
    tracking : In(links)
    synchronised : In(1)
    unsettled : In(1)
        The node's summed occupancy has moved, or a link has joined.
    dwell : In(1)
    tick : In(1)
    time_status : Out(TIME_STATUS)
    firm : Out(1)
    jump : Out(32)
        To be added to `now`. It is zero but for one cycle of `shifting`, and while `firm`.
    shifting : Out(1)
    misfit : Out(1)
        One of this node's links cannot reach its λ, though the clocks have come to rest.
    alarm : Out(1)
        That is so somewhere in the network.
    """

    def __init__(self, *, from_senior: list[bool], nodes: int, first: bool) -> None:
        self._from_senior, self._nodes, self._first = from_senior, nodes, first
        links = len(from_senior)
        super().__init__(
            {
                "links": In(FitSignature()).array(links),
                "enabled": In(links),
                "tracking": In(links),
                "synchronised": In(1),
                "unsettled": In(1),
                "dwell": In(1),
                "tick": In(1),
                "time_status": Out(TIME_STATUS),
                "firm": Out(1),
                "jump": Out(TICK_BITS),
                "shifting": Out(1),
                "misfit": Out(1),
                "alarm": Out(1),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        time = Signal(2)
        m.d.comb += self.firm.eq(time == Time.FIRM)
        for link in self.links:
            m.d.comb += [link.firm.eq(self.firm), link.shifting.eq(self.shifting)]

        dwells = Signal(range(_STEADY_DWELLS + 1))
        steady = dwells == _STEADY_DWELLS
        m.d.sync += dwells.eq(Mux(self.unsettled, 0, dwells + (self.dwell & ~steady)))
        misfits = Cat((each.against == Time.FIRM) & ~each.fits for each in self.links)
        m.d.sync += self.misfit.eq(self.firm & misfits.any() & (steady | self.misfit))

        adopted, asked = self._adopt(m, time, steady)
        all_lack = self._vote(m, time, steady)
        senders = [each.sender.time for each in self.links]
        # A neighbour without the time will take ours, and may have firmer time from elsewhere.
        outranked = Cat(
            sender.matches(Time.NONE, Time.FIRM) | (sender == Time.STALE) & senior
            for sender, senior in zip(senders, self._from_senior, strict=True)
        )
        unchallenged = Signal()
        m.d.sync += unchallenged.eq(Cat(senders).any() & ~outranked.any())
        declared = Mux(time == Time.NONE, all_lack & self._first, unchallenged)

        with m.If(~self.synchronised):
            m.d.sync += time.eq(Time.UNKNOWN)
        with m.Elif(time == Time.UNKNOWN):
            m.d.sync += time.eq(Time.NONE)
        with m.Elif(self.firm):
            with m.If(~self.tracking.any() & (len(self.links) > 0)):
                m.d.sync += time.eq(Time.STALE)
        with m.Elif(steady & ~self.shifting & ~asked & (adopted | declared)):
            m.d.sync += time.eq(Time.FIRM)
        return m

    def _adopt(self, m: Module, time: Value, steady: Value) -> tuple[Value, Value]:
        """Jumps when a link asks. Gives whether all that offer are judged, and whether one asks."""
        links, lacking = self.links, time == Time.NONE
        any_firm = Signal()
        had_firm = Signal()
        m.d.sync += any_firm.eq(Cat(each.sender.time == Time.FIRM for each in links).any())
        m.d.sync += had_firm.eq(any_firm)

        # The first jump may go either way. Later ones only lengthen what is still too short.
        jumped = Signal()
        offers = Signal(len(links))
        judged = Signal(len(links))
        asks = Signal(len(links))
        for place, link in enumerate(links):
            sender = link.sender.time
            offer = (sender == Time.FIRM) | (sender == Time.STALE) & lacking & ~any_firm
            heard = offer & (link.against == sender)
            m.d.sync += [
                offers[place].eq(offer),
                judged[place].eq(heard),
                asks[place].eq(heard & Mux(jumped, link.surplus < 0, lacking | ~link.near)),
            ]

        # No link measures while the node is shifting, so each holds its surplus.
        chosen = Signal(len(links))
        amount = reduce(
            or_, (Mux(bit, link.surplus, 0) for bit, link in zip(chosen, links, strict=True)), 0
        )
        ticks = Signal(range(_LAST_TICK + 1))
        m.d.sync += self.jump.eq(0)
        with m.If(self.shifting):
            m.d.sync += ticks.eq(ticks + self.tick)
            with m.If(self.tick & (ticks == _JUMP_TICK)):
                m.d.sync += self.jump.eq(amount)
            with m.If(ticks == _LAST_TICK):
                m.d.sync += self.shifting.eq(0)
        with m.Elif(asks.any() & steady & time.matches(Time.NONE, Time.STALE)):
            m.d.sync += [self.shifting.eq(1), jumped.eq(1), ticks.eq(0)]
            for place, ask in enumerate(asks):
                with m.If(ask):
                    m.d.sync += chosen.eq(1 << place)
        with m.If(~steady | any_firm & ~had_firm):
            m.d.sync += jumped.eq(0)
        return offers.any() & (offers == judged), asks.any()

    def _vote(self, m: Module, time: Value, steady: Value) -> Value:
        """Sends the level of the vote that goes with `time`. Gives whether all lack the time."""
        m.submodules.all_lack = all_lack = Vote(links=len(self.links), nodes=self._nodes)
        m.submodules.all_fit = all_fit = Vote(links=len(self.links), nodes=self._nodes)
        for place, link in enumerate(self.links):
            sender, lacks, fits = link.sender, all_lack.ballots[place], all_fit.ballots[place]
            m.d.comb += [
                lacks.abstains.eq(~self.enabled[place]),
                lacks.level.eq(Mux(sender.time == Time.NONE, sender.level, 0)),
                fits.abstains.eq(sender.time != Time.FIRM),
                fits.level.eq(sender.level),
            ]
        m.d.comb += [
            all_lack.agrees.eq((time == Time.NONE) & steady),
            all_fit.agrees.eq(~self.misfit),
            self.time_status.time.eq(time),
            self.time_status.level.eq(Mux(self.firm, all_fit.level, all_lack.level)),
        ]
        m.d.sync += self.alarm.eq(self.firm & ~all_fit.unanimous)
        return all_lack.unanimous
