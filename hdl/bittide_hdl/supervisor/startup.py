"""How a node decides that the network has settled, with no leader.

A node is *calm* when its summed occupancy has not moved for a whole dwell, which is the time
constant of the network's slowest mode. That alone is not enough: a board far away may not even be
powered yet. So the nodes vote on whether all of them are calm, and follow all of their links. A
link that has been missing for `wait` is *excused*, and has no say until it is followed.

A faulty neighbour can drag a node to where no sound one can reach it. So a node starts again if it
is saturated and adrift, or far out while a neighbour that it does not follow yet is saturated.

A node that hears no objection moves to the next stage. Any node that has been calm follows a
neighbour who is ahead, which spreads the step through the network, and lets a rebooted node rejoin.
"""

from itertools import pairwise
from typing import Any

from bittide.registers import Stage

from ..sequencer.expressions import Condition, Truth, Word, negation
from ..sequencer.program import Flag, Number, Part, Program
from .design import SupervisorDesign
from .news import STANDING, News, Standing, objection_field
from .pace import Pace
from .vote import Vote

_STEADY_DWELLS = 4
"""Ends of dwells without a movement. A phase then has a small share of a frame left to go."""
_STUCK_DWELLS = 8
"""For so long a neighbour must be stuck, which is more than any overshoot of its start lasts."""


class Startup(Part):
    """Takes a node from acquiring to synchronised.

    Attributes:
        linked: The link in hand is followed, and its sender's news is known.
        joined: It was not in the round before.
        trusted: It is linked, and both of its ends are synchronised.
        total: The sum of the occupancies that steer.
        movement: How far that has moved in this dwell.
        leeway: How much of that another part of the program expects, beyond the band.
        alone: No link was followed in the last round.
        complete: Every link that is switched on was followed or excused.
        waiting: It was not, and no neighbour is ahead to be followed. An integrator then rests, so
            the node's calm would say nothing of where it settles.
        running: Some link was running.
        gives_up: In this round the node starts again, and forgets where it was dragged to.
        lets_go: It has nobody to follow, and is to run at its own crystal's frequency.
        dead_weight: The part of `total` that is from links which are `disowned`.
    """

    stage = Number()
    standing = Number()
    linked = Flag(each_link=True)
    joined = Flag()
    trusted = Flag()
    total = Number()
    movement = Number()
    leeway = Number()
    alone = Flag()
    complete = Flag()
    waiting = Flag()
    running = Flag()
    gives_up = Flag()
    lets_go = Flag()
    dead_weight = Number()

    _stuck_dwells = Number(each_link=True)
    _last_ran = Number(each_link=True)
    _excused = Flag(each_link=True)
    _sum = Number()
    _dead_sum = Number()
    _anchor = Number()
    _quiet_dwells = Number()
    _was_calm = Flag()
    _disturbed = Flag()
    _found = Number()
    """A bit for each thing that some link has shown in this round."""

    _ENABLED, _FOLLOWED, _MISSING, _RUNNING, _AHEAD, _DISOWNED = (1 << bit for bit in range(6))

    def __init__(
        self,
        p: Program,
        design: SupervisorDesign,
        pace: Pace,
        news: News,
        *,
        node: Any,
        law: Any,
        link: Any,
    ) -> None:
        super().__init__(p)
        self._design, self._pace, self._news = design, pace, news
        self._node, self._law, self._link = node, law, link
        self.vote = Vote(p, objection_field(design), design.nodes)

    @property
    def synchronised(self) -> Condition:
        return self.stage == Stage.SYNCHRONISED

    @property
    def calm(self) -> Condition:
        """The first end of a dwell only begins the watch."""
        return self._quiet_dwells >= 2

    @property
    def steady(self) -> Condition:
        return self._quiet_dwells >= _STEADY_DWELLS

    @property
    def disowned(self) -> Condition:
        """The sender of the link in hand has failed to reach this node's frequency.

        What the link holds is then from a fault that dragged the node away, and is not to count.
        """
        return self._stuck_dwells == _STUCK_DWELLS

    @property
    def has_say(self) -> Truth:
        """The link in hand does, in a vote on which start-up waits."""
        return self._link.enabled & (self._link.tracking | ~self._excused)

    def _note(self, finding: int) -> None:
        self._found = (self._found & ~finding) + finding

    def _any(self, finding: int) -> Condition:
        return self._found & finding != 0

    def steers(self, number: Word) -> Truth:
        """The controller counts the link of that number."""
        counted: Truth = True
        for place in self._design.unsteering:
            counted = (number != place) & counted
        return counted

    def hear(self, number: Word) -> None:
        p, link, vote, heard = self.p, self._link, self.vote, self._news.heard
        theirs = p.keep(STANDING.of(heard) - Standing.STARTED)
        self.joined = self.trusted = False
        with p.If(link.tracking & self._news.informed):
            with p.If(~self.linked):
                self.linked = self.joined = self._disturbed = True
            with p.If(theirs > self.stage):
                self._note(self._AHEAD)
            with p.If(self.synchronised & (theirs == self.stage)):
                self.trusted = True
        with p.Else():
            # What a link holds from before the clocks agreed is of no use, and may be far out.
            lost = self.linked & ~self.synchronised | self.gives_up | self.disowned & self.lets_go
            with p.If(lost & link.enabled & ~link.tracking):
                link.pulse("forget")
            self.linked = False
        link.peer_synchronised = theirs == Stage.SYNCHRONISED
        self._watch_sender(stuck=theirs == Standing.STUCK - Standing.STARTED)
        with p.If(self.steers(number)):
            self._sum += link.occupancy
            with p.If(self.disowned):
                self._dead_sum += link.occupancy
        self._watch_link()
        with p.If(self.has_say):
            ballot = p.keep(vote.top)
            with p.If(self.linked & (theirs == self.stage)):
                p.set(ballot, vote.field.of(heard))
            vote.count(ballot)

    def _watch_sender(self, *, stuck: Truth) -> None:
        p = self.p
        with p.If(self._link.tracking | ~self.disowned & negation(stuck)):
            self._stuck_dwells = 0
        with p.Elif(self.disowned):
            self._note(self._DISOWNED)
        with p.Elif(self._pace.dwell):
            self._stuck_dwells += 1

    def _watch_link(self) -> None:
        p, link, clock = self.p, self._link, self._pace.clock
        with p.If(link.running):
            self._last_ran = clock
            self._excused = False
            self._note(self._RUNNING)
        # Nobody waits for a link that is switched off, or begins to when it is switched on.
        overdue = p.keep(clock - self._design.wait)
        with p.If((self._last_ran <= overdue) | ~link.enabled):
            self._last_ran = overdue  # Or the difference would wrap in the end.
            with p.If(~link.tracking):
                self._excused = True
        with p.If(link.tracking):
            self._note(self._FOLLOWED)
        # A node that has lost all of its links must not pass for synchronised.
        link.excused = self._excused & (self.running | self._design.one_way)
        with p.If(link.enabled):
            self._note(self._ENABLED)
            with p.If(~link.tracking & ~self._excused):
                self._note(self._MISSING)

    def conclude(self) -> None:
        p, node, design = self.p, self._node, self._design
        self.alone, self.complete = ~self._any(self._FOLLOWED), ~self._any(self._MISSING)
        self.waiting = ~self.complete & ~self._any(self._AHEAD)
        self.running = self._any(self._RUNNING)
        with p.If(self.gives_up):
            self.stage, self.gives_up = Stage.ACQUIRING, False
        saturated = p.keep(0)
        with p.If(node.saturated):
            node.pulse("saturation_noted")
            p.set(saturated, 1)
        # With two-way links a node that hears nobody is heard by nobody, and has nothing to start.
        cut_off = self.alone & self._any(self._ENABLED) & negation(design.one_way & self.complete)
        self._watch_sum(disturbed=self._disturbed | cut_off | self.waiting & ~self.synchronised)
        self._advance()

        self.standing = self.stage + Standing.STARTED
        with p.If(self.synchronised):
            adrift = (self.movement > design.band) & ~self.running
            self.gives_up = (saturated != 0) & (adrift | self._any(self._DISOWNED))
        with p.Elif(saturated != 0):
            self.standing = Standing.STUCK
        self._law.stage = self.stage
        self.lets_go = self.alone & ((self.stage == Stage.ACQUIRING) | self._any(self._DISOWNED))
        if design.stores:
            with p.If(self.gives_up | self.lets_go):
                self._law.send("shift", node.trim - node.bias)
        self.dead_weight = self._dead_sum
        self._found = self._sum = self._dead_sum = 0

    def _watch_sum(self, *, disturbed: Truth) -> None:
        p, self.total = self.p, self._sum
        self.movement = p.magnitude(self.total - self._anchor)
        with p.If(disturbed):
            self._quiet_dwells, self._was_calm, self._disturbed = 0, False, False
        with p.Elif(self.movement - self.leeway > self._design.band):
            self._quiet_dwells = 0
        with p.If(self._pace.dwell):
            self._anchor = self.total
            with p.If(~self.steady):
                self._quiet_dwells += 1

    def _advance(self) -> None:
        p, vote = self.p, self.vote
        vote.close()
        with p.If(self.calm):
            self._was_calm = True
        with p.If(~self.calm | ~self.complete):
            vote.object()
        agreed = self._any(self._AHEAD) | (vote.objection == 0)
        with p.If(self._was_calm & agreed & ~self.synchronised):
            for present, following in reversed(list(pairwise(self._design.stages))):
                with p.If(self.stage == present):
                    self.stage = following
            self._law.stage = self.stage
            self._law.pulse("advanced")
            self._quiet_dwells, self._was_calm = 0, False
            vote.object()
