"""One time for the whole network, for fixed latencies.

A node that lacks the time takes it from its neighbours: it jumps its `now` until the tightest of
its links has the stated λ at just the fill that it aims for. The other links then hold a little
more. Only if no node has the time do they elect the earliest of the file that they can hear, and it
declares its own `now` to be the time. So any node may reboot or come late, and the rest never
notice.

The time has a *name*, which is new at each declaration. Parts that meet with different names never
shared a time, and the one with the higher name takes the other's. Parts that meet with one name
have drifted. Neither can jump without stopping its links, so they *steer*: each link that is too
full or too empty adds to its node's strain, and levelling.py shifts the phases until all fit.

A node that loses all of its incoming links has stale time. Its outgoing links may still run, and a
jump would stop them. But then the others have followed its clock, and the returning links are near
their λs. So it jumps only if one of them is beyond its buffer.
"""

from enum import IntEnum
from typing import Any

from ..sequencer.expressions import Condition, Truth, Word, negation
from ..sequencer.instructions import WORD_BITS
from ..sequencer.program import Flag, Number, Part, Program
from .design import SupervisorDesign
from .levelling import Levelling
from .news import Field, News
from .pace import Pace
from .startup import Startup
from .vote import Vote

_OUTVOTED_DWELLS = 8
"""For each node: more than a lower name takes to come round by any other way."""


class Time(IntEnum):
    """What a node's `now` is worth."""

    UNKNOWN = 0
    """The node is not synchronised, or has not been heard."""
    NONE = 1
    """It is synchronised, and lacks the network's time."""
    STALE = 2
    """It had the time, and has since lost all of its links."""
    FIRM = 3
    """It has the time. `now` does not jump."""


TIME = Field(0, 2)
_STALE_RANK = 1 << WORD_BITS - 2
_NO_OFFER = (1 << WORD_BITS - 1) - 1
_LONELY = _STALE_RANK >> 1
"""In a name: its node heard nobody when it declared the time."""


class Timekeeping(Part):
    """Its page holds a `Time`, an objection and a name.

    Nodes that lack the time vote on whether all do, and send their candidate in place of a name.
    Nodes that have it vote on whether every link fits, and steer until that is so.

    Attributes:
        ally: Both ends of the link in hand have one firm time.
        offered: The node is taking its time from such a neighbour as the one in hand.
    """

    ally = Flag()
    offered = Flag()
    _time = Number()
    _name = Number()
    _chance = Number()
    _offer = Number()
    """The best time that a neighbour had in the last round: its name, and a bit if it is stale."""
    _best = Number()
    _candidate = Number()
    _pull = Number()
    _outvoted_dwells = Number()
    _adopting = Flag()
    _jumped = Flag()
    _misfit = Flag()
    _any_misfit = Flag()
    _undecided = Flag()
    _outranked = Flag()
    _any_heard = Flag()
    _any_ally = Flag()

    def __init__(
        self,
        p: Program,
        design: SupervisorDesign,
        pace: Pace,
        news: News,
        startup: Startup,
        levelling: Levelling,
        *,
        time: Any,
        link: Any,
        fit: Any,
    ) -> None:
        super().__init__(p)
        self._design, self._pace, self._startup, self._levelling = design, pace, startup, levelling
        self._pins, self._link, self._fit, self._page = time, link, fit, news.add_page()
        bits = design.nodes.bit_length()
        self._vote = Vote(p, Field(TIME.end, bits), design.nodes)
        first = self._vote.field.end
        self._names = Field(first, WORD_BITS - 2 - first)
        self._declarer = Field(self._names.end - 1 - bits, bits)
        self._hops, self._leader = Field(first, bits), Field(first + bits, bits)

    @property
    def steering(self) -> Truth:
        return (self._time == Time.FIRM) & (self._vote.objection != 0)

    @property
    def firm(self) -> Condition:
        return self._time == Time.FIRM

    def begin_round(self) -> None:
        self._best, self._candidate = _NO_OFFER, self._design.index * self._leader.unit
        self._pull = 0
        stale = (self._time == Time.STALE) & (self._offer < _STALE_RANK)
        lacking = (self._time == Time.NONE) & (self._offer != _NO_OFFER)
        self._adopting = self._startup.steady & (lacking | stale)
        self._any_misfit = self._undecided = self._outranked = False
        self._any_heard = self._any_ally = False

    def hear(self, number: Word) -> None:
        p = self.p
        page = p.keep(0)
        with p.If(self._startup.trusted):
            p.set(page, self._page.theirs)
        time, name = p.keep(TIME.of(page)), p.keep(self._names.of(page))
        objection = self._vote.field.of(page)
        self._chance += self._link.occupancy + self._pace.clock

        ally = (self._time == Time.FIRM) & (time == Time.FIRM) & (name == self._name)
        if self._design.precise:
            self.ally, self.offered = ally, False
        with p.If(ally):
            self._fit.allowed = True
            self._vote.count(objection)
            self._judge_fit()
        with p.Else():
            self._fit.allowed = False
        with p.If((self._time == Time.NONE) & self._startup.has_say):
            self._elect(time, name, objection)
        with p.If(time != Time.UNKNOWN):
            self._any_heard = True
            # A neighbour without the time will take ours, and may have firmer time from elsewhere.
            with p.If((time != Time.STALE) | self._fit.from_senior):
                self._outranked = True
        with p.If(time >= Time.STALE):
            self._consider(time, name)

    def _judge_fit(self) -> None:
        p, fit, strain = self.p, self._fit, self._design.steering
        # A node that hears nobody has nothing to make its name new, though its `now` is.
        with p.If((self._name & _LONELY == 0) | ~fit.judged | fit.near):
            self._any_ally = True
        with p.If(fit.judged):
            with p.If(~fit.fits):
                self._any_misfit = True
            with p.If(self.steering & (fit.over | fit.under)):
                fit.pulse("pulled")
                pull = p.keep(strain)
                with p.If(fit.under):
                    p.set(pull, -strain)
                with p.If(fit.fits):
                    self._levelling.strain += pull + pull
                with p.Else():  # However many they are, one that fits must outweigh them.
                    self._pull = p.clip(self._pull + pull, strain)

    def _elect(self, time: Word, candidate: Word, objection: Word) -> None:
        """A candidate comes with its distance, so that one who has gone is forgotten."""
        p, ballot = self.p, self.p.keep(self._vote.top)
        with p.If(time == Time.NONE):
            near = self._hops.of(candidate) < (self._design.nodes - 1) * self._hops.unit
            with p.If(near & (candidate < self._candidate)):
                self._candidate = candidate + self._hops.unit
            with p.If(self._leader.of(candidate) == self._leader.of(self._name)):
                p.set(ballot, objection)
        self._vote.count(ballot)

    def _consider(self, time: Word, name: Word) -> None:
        """The first jump may go either way. Later ones only lengthen what is still too short."""
        p, fit = self.p, self._fit
        rank = p.keep(name)
        with p.If(time == Time.STALE):
            p.set(rank, rank + _STALE_RANK)
        with p.If(rank < self._best):
            self._best = rank
        with p.If((rank == self._offer) & self._adopting):
            if self._design.precise:
                self.offered = True
            lacking = (self._time == Time.NONE) | (name != self._name)
            asks = self._jumped & fit.short | ~self._jumped & (lacking | ~fit.near)
            with p.If(~fit.judged):
                self._undecided = True
            with p.Elif(asks):
                self._undecided = self._jumped = True
                self._pins.pulse("jump")
                with p.While(self._pins.jumping):
                    pass

    def conclude(self) -> None:
        p, startup, vote = self.p, self._startup, self._vote
        self._levelling.strain += self._pull
        vote.close()
        with p.If(~startup.synchronised):
            self._time = Time.UNKNOWN
        with p.Elif(self._time == Time.UNKNOWN):
            self._lose()
        with p.Elif(self._time == Time.FIRM):
            self._keep()
        with p.Elif(~startup.steady | (self._best != self._offer)):
            self._jumped = False
            vote.object()
        with p.Elif(self._adopting):
            vote.object()
            with p.If(~self._undecided):
                self._have(self._names.of(self._offer))
        with p.Elif(self._time == Time.STALE):
            with p.If(self._any_heard & ~self._outranked | startup.alone & self._goes_on_alone):
                self._have(self._name)
        with p.Else():
            self._declare_if_elected()
        with p.If(self._time == Time.NONE):
            with p.If(self._leader.of(self._name) != self._leader.of(self._candidate)):
                vote.object()
            self._name = self._candidate
        self._offer = self._best
        self._misfit = (
            (self._time == Time.FIRM) & self._any_misfit & (startup.steady | self._misfit)
        )
        with p.If(self._misfit):
            vote.object()
        self._pins.firm, self._pins.misfit = self._time == Time.FIRM, self._misfit
        self._page.ours = self._time + vote.objection + self._name

    @property
    def _goes_on_alone(self) -> Truth:
        """Its outgoing links may run, and it waits for no other."""
        design = self._design
        return (design.one_way or not design.links) & self._startup.complete

    def _have(self, name: Word) -> None:
        self._name = name
        self._time, self._vote.objection, self._jumped = Time.FIRM, 0, False

    def _lose(self) -> None:
        self._time, self._outvoted_dwells = Time.NONE, 0
        self._vote.object()

    def _keep(self) -> None:
        """Behind a one-way link a lower name may never be heard, and so must yield in the end."""
        p = self.p
        with p.If(self._any_ally | (self._best >= _STALE_RANK)):
            self._outvoted_dwells = 0
        with p.Elif(self._pace.dwell):
            self._outvoted_dwells += 1
        outvoted = self._outvoted_dwells > _OUTVOTED_DWELLS * self._design.nodes
        with p.If(self._startup.alone & negation(self._goes_on_alone)):
            self._time = Time.STALE
        with p.Elif(self._startup.steady & ((self._best < self._name) | outvoted)):
            self._lose()

    def _declare_if_elected(self) -> None:
        p, index = self.p, self._design.index
        ours = index * self._leader.unit
        with p.If((self._vote.objection == 0) & (self._name == ours) & (self._candidate == ours)):
            chance = self._chance & self._declarer.unit - self._names.unit
            self._have(chance + index * self._declarer.unit)
            with p.If(self._startup.alone):
                self._name += _LONELY
