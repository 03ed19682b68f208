"""Leads the network back to where a fresh start would settle, whatever has happened to it.

After a fresh start each occupancy is a difference of two phases, so around any loop they add up to
zero. A link that comes back takes a new offset, which changes those sums, and the controllers
cannot change them back. The sums then move the common frequency and every running buffer.

So each node keeps a *potential*, its guess at its own phase, and moves it to what its links imply.
What a link then still differs by is its share of a loop's sum, and it moves its offset by that.
This happens only during an *alarm* and shortly after, so in a quiet network no offset ever moves.

The way back may be long, as when a board comes late, and running buffers could not follow it. So
during an alarm each node also *shifts* its phase, to hold its buffers where they began to run. It
adds that shift to its links' occupancies and its neighbours take it from theirs, so no sum changes.
"""

from typing import Any

from ..sequencer.expressions import Cell, Condition, Truth, Word, negation
from ..sequencer.program import Flag, Number, Part, Program
from .design import FRAME, SupervisorDesign
from .news import SHIFT, News, alarm_field
from .pace import Pace
from .startup import Startup
from .vote import Vote

_AFTER_TICKS = 16
"""Levelling goes on for so many after an alarm, which averages the readings' noise away."""
_DOUBT_TICKS = 12
"""For so many a calm node must see an error that no new link explains, to give the alarm."""
_YOUNG_DWELLS = 2
_FASTEST_SHIFT = FRAME // 8
"""In a beat. A neighbour must see a shift before its fraction has gone half way round."""


class Levelling(Part):
    """One node's part in it.

    Attributes:
        strain: Over this round's links, how far the buffers are from where they should be.
        shift: For the head.
    """

    strain = Number()
    shift = Number()
    _home = Number(each_link=True, cleared=False)
    _fraction = Number(each_link=True)
    _shifted = Number(each_link=True)
    """The fraction of the difference of the two nodes' shifts, as the link has taken it so far."""
    _at_rest = Number(each_link=True)
    """The occupancy that the link would have if its buffer were where it began to run."""
    _gate = Number(each_link=True)
    _young = Number(each_link=True)
    _to_cancel = Number()
    """A link that is down cannot move its offset, so the round's first other link makes up."""
    _phase = Number()
    _errors = Number()
    _worst = Number()
    _ticks_left = Number()
    _doubt = Number()
    _has_potential = Flag()
    _unlevelled = Flag()
    _troubled = Flag()

    def __init__(
        self,
        p: Program,
        design: SupervisorDesign,
        pace: Pace,
        news: News,
        startup: Startup,
        *,
        node: Any,
        link: Any,
    ) -> None:
        super().__init__(p)
        self._design, self._pace, self._news, self._startup = design, pace, news, startup
        self._node, self._link = node, link
        self._potential = news.add_page()
        self._correction = news.add_page() if design.in_flight else None
        self.vote = Vote(p, alarm_field(design), design.nodes)

    @property
    def alarm(self) -> Condition:
        return self.vote.objection != 0

    @property
    def _careful(self) -> Truth:
        """Running buffers would feel what this node does. It cannot see those of one-way links."""
        return self._startup.running | self._design.one_way & self._startup.synchronised

    def take_home(self) -> None:
        """An initial offset is a sum that is meant not to cancel."""
        with self.p.If(self._link.preset):
            self._link.pulse("preset_noted")
            self._home = self._link.occupancy

    def hear(self, number: Word, *, steering: Truth) -> None:
        """While the nodes are `steering`, the buffers are meant to move."""
        p, link, startup = self.p, self._link, self._startup
        with p.If(startup.linked):
            occupancy = p.keep(link.occupancy)
            implied = p.keep(self._potential.theirs - occupancy + self._home)
            self._allow_for_latency(implied, number)
            with p.If(startup.steers(number)):
                p.set(implied, implied - self._to_cancel)
                self._to_cancel = 0
            shifted = p.keep(self.shift - SHIFT.of(self._news.heard))
            with p.If(startup.joined):
                self._shifted, self._gate = shifted, occupancy
                self._young, self._unlevelled = _YOUNG_DWELLS, True
                with p.If(~self._has_potential):
                    self._potential.ours, self._has_potential = implied, True
            step = p.keep((shifted - self._shifted + FRAME // 2 & FRAME - 1) - FRAME // 2)
            self._shifted = shifted
            self._level(p.clip(implied - self._potential.ours, self._design.largest_term), step)
            with p.If(self._young != 0):
                self._engage(occupancy, step)
            with p.If(~link.running | steering):
                self._at_rest = occupancy
            self.strain += occupancy - self._at_rest
            self._move(step)
            self.vote.count(self.vote.field.of(self._news.heard))
        with p.If(self._pace.dwell & (self._young == 0)):
            link.pulse("dwell")

    def _allow_for_latency(self, implied: Cell, number: Word) -> None:
        """A fresh start's wires are full at their senders' own rates, and later at the common."""
        for place, share in enumerate(self._design.in_flight):
            if self._correction and share:
                with self.p.If(number == place):
                    self.p.set(implied, implied - self.p.scaled(self._correction.theirs, share))

    def _level(self, error: Word, step: Cell) -> None:
        p, design = self.p, self._design
        self._errors += error
        self._worst = p.greater(p.magnitude(error), self._worst)
        with p.If(self._pace.tick & (self._ticks_left != 0)):
            rate = p.keep(design.quick_rate)
            with p.If(self._careful):
                p.set(rate, design.slow_rate)
            p.set(step, step + p.clip(error + 2 >> 2, rate))

    def _engage(self, occupancy: Word, step: Cell) -> None:
        """A new link may join clocks that differ. Its offset slips, so that it pulls gently."""
        p, pace, rate = self.p, self._pace, 2 * self._design.slow_rate
        with p.If(pace.dwell):
            self._young -= 1
        with p.If(self._startup.synchronised):
            self._troubled = True
        with p.If(negation(self._careful)):
            self._gate = occupancy
        with p.Elif(pace.beat):
            lead = p.keep(occupancy - self._gate)
            excess = p.keep(lead - p.clip(lead, self._design.band + 2 * rate))
            with p.If(excess != 0):
                p.set(step, step - excess)
                self._young = _YOUNG_DWELLS
        with p.If(pace.tick):
            self._gate += p.clip(occupancy - self._gate, rate)

    def _move(self, step: Word) -> None:
        """Adds to the occupancy of the link in hand."""
        p, link = self.p, self._link
        self._at_rest += step
        self._fraction += step
        with p.While(self._fraction >= FRAME):
            self._fraction -= FRAME
            link.pulse("one_more")
        with p.While(self._fraction < 0):
            self._fraction += FRAME
            link.pulse("one_less")
        link.fraction = self._fraction

    def conclude(self, *, steering: Truth) -> None:
        p, design, pace, node = self.p, self._design, self._pace, self._node
        strain = p.clip(self.strain, _FASTEST_SHIFT << design.hold_shift)
        with p.If(pace.beat):
            self._potential.ours += self._errors >> design.share_bits
            with p.If(self.alarm):
                self._phase += strain
                self.shift = SHIFT.of(self._phase >> design.hold_shift)
        with p.If(self._startup.alone):
            self._has_potential = False
            with p.If(negation(self._careful)):
                self._potential.ours = 0
        if self._correction:
            self._correction.ours = p.scaled(node.steer - node.trim, design.step)

        with p.If(self.alarm):
            # The potentials lag behind a shift, and that is no error.
            lag = p.magnitude(strain) >> design.hold_shift - 2
            with p.If(self._worst > lag + design.noise):
                self._troubled = True
            self._ticks_left, self._unlevelled = _AFTER_TICKS, False
        with p.Else():
            self._look_for_errors()
        self.vote.close()
        with p.If(self._troubled | steering):
            self.vote.object()
        self.strain = self._errors = self._worst = 0
        self._troubled, self._to_cancel = False, self._startup.dead_weight

    def _look_for_errors(self) -> None:
        p, pace, startup = self.p, self._pace, self._startup
        if not self._design.alone_on_board:
            # During a transient the potentials lag too, so wait until an error stands out.
            stands_out = self._worst + self._worst > startup.movement
            with p.If(self._unlevelled & pace.dwell & (stands_out | startup.calm)):
                self._troubled = True
        with p.If(pace.tick):
            with p.If(self._ticks_left != 0):
                self._ticks_left -= 1
            with p.Elif(startup.calm & (self._worst > self._design.noise)):
                self._doubt += 1
            with p.Else():
                self._doubt = 0
        with p.If(self._doubt >= _DOUBT_TICKS):
            self._troubled, self._doubt = True, 0
