"""Brings a node's precise time into line with its neighbours'. precise/ says how that is measured.

For each cable a node tells the far end one number: twice its own correction, less its measurement
there. Half the difference of the two ends' numbers is how far their times are apart.

Each node follows one neighbour, on a shortest way to the *leader*: the earliest node of the file
whose time is valid. A node that comes late must first follow, so a change of leader moves nothing.
The leader lets its correction fade, which keeps the time near `now` whatever has happened.
"""

import math
from enum import IntEnum
from typing import Any

from ..precise.design import PreciseDesign
from ..sequencer.expressions import Condition, Word
from ..sequencer.instructions import WORD_BITS
from ..sequencer.program import Flag, Number, Part, Program
from .design import SupervisorDesign
from .news import Field, News
from .pace import Pace
from .timekeeping import Timekeeping

_WARM_ROUNDS = 6
"""In which a link's mean forgets what it held before."""
_LOCK_ROUNDS = 4
_SMOOTHING_SECONDS = 1e-3
_LOCKED, _LOST = (1.0, 25e-9), (8.0, 200e-9)
"""How near its neighbour a node must come, and may stray: so many cycles, or seconds if more."""


class Claim(IntEnum):
    """What a node offers. The lowest that is heard wins."""

    VALID = 0
    COMING = 1
    """It is not valid yet, but follows a node that is."""
    NONE = 2
    """It knows of no valid time. The earliest node that says so will declare its own."""


class Alignment(Part):
    """One node's part. A *key* is a claim, a leader and the hops to it, in that order of weight.

    Attributes:
        busy: It has a neighbour to measure against, and its time is not valid yet.
    """

    busy = Flag()
    _valid = Flag()
    _correction = Number()
    _warm = Number(each_link=True)
    _best = Number()
    """The key that the best neighbour gives this node, and below it that neighbour's error."""
    _offset = Number()
    _any_link = Flag()
    _rounds = Number()
    _misses = Number()
    """Eight times the mean size of the offsets."""

    def __init__(
        self,
        p: Program,
        design: SupervisorDesign,
        pace: Pace,
        news: News,
        time: Timekeeping,
        *,
        clock: Any,
        arrivals: Any,
    ) -> None:
        super().__init__(p)
        assert design.precise
        self._design, self._pace, self._time = design, pace, time
        self._precise: PreciseDesign = design.precise
        self._clock, self._arrivals = clock, arrivals
        self._key, self._era = news.add_page(), news.add_page()
        self._cables = [news.add_page() for _ in range(self._precise.pages)]
        bits = design.nodes.bit_length()
        self._error = Field(0, min(10, WORD_BITS - 3 - 2 * bits))
        self._hops = Field(self._error.end, bits)
        self._leader = Field(self._hops.end, bits)
        self._claim = Field(self._leader.end, 2)

    def begin_round(self) -> None:
        self._best, self._any_link, self.busy = self._own_key(Claim.NONE), False, False
        with self.p.If(self._valid):
            self._best = self._own_key(Claim.VALID)

    def _own_key(self, claim: Claim) -> int:
        return claim * self._claim.unit + self._design.index * self._leader.unit

    def hear(self, number: Word) -> None:
        p, arrivals = self.p, self._arrivals
        with p.If(self._time.offered):
            self._clock.send("set_era", self._era.theirs)
        with p.If(~(self._time.ally & arrivals.close)):
            self._warm = 0
        with p.Elif(self._warm < 3 * _WARM_ROUNDS):  # By then the far end's is warm too.
            self._warm += 1
            self.busy = True

        # The lowest bit says that a number holds.
        own = p.keep(self._correction + self._clock.fraction)
        ours, theirs = p.keep(own + own - arrivals.lead & -2), p.keep(0)
        with p.If(self._warm >= _WARM_ROUNDS):
            p.set(ours, ours + 1)
        for place, link in enumerate(self._precise.links):
            if link:
                with p.If(number == place):
                    p.set(ours, ours - link.skew // 2 * 2)
                    self._cables[place].ours = ours
                    p.set(theirs, self._cables[link.page].theirs)
        with p.If(ours & theirs & 1 != 0):
            self._any_link = True
            key = p.keep(self._key.theirs + self._hops.unit)
            # One that has gone is forgotten, as its distance grows.
            near = self._hops.of(key) < self._design.nodes * self._hops.unit
            with p.If(near & (key < self._best)):
                self._best, self._offset = key, theirs - ours >> 1

    def conclude(self) -> None:
        p, best = self.p, self._best
        with p.If(~self._time.firm):
            self._valid, self._rounds, self._correction = False, 0, 0
        with p.Elif(self._hops.of(best) == 0):
            self._lead()
        with p.Elif(self._claim.of(best) == Claim.VALID):
            self._follow()
        with p.Else():
            self._rounds = 0
        with p.If(self._hops.of(best) == 0):
            self._misses = 0
        self._tell()

    def _lead(self) -> None:
        p = self.p
        with p.If(~self._any_link):
            self._valid, self._rounds = False, 0
        with p.Elif(self._valid):
            self._rounds = 0
            with p.If(self._pace.dwell):
                self._correction -= p.clip(self._correction, 1)
        with p.Else():
            self._rounds += 1
            self._valid = self._rounds > _WARM_ROUNDS + self._design.nodes

    def _follow(self) -> None:
        p, size = self.p, self.p.magnitude(self._offset)
        self._misses += p.clip(size, self._error.mask) - (self._misses >> 3)
        with p.If(self._valid):
            shift = min(max(round(math.log2(_SMOOTHING_SECONDS / self._design.round_time)), 1), 3)
            self._correction += self._offset + (1 << shift - 1) >> shift
            self._valid, self._rounds = self._within(size, _LOST), 0
        with p.Else():
            self._correction += self._offset
            self._rounds += 1
            with p.If(~self._within(size, _LOCKED)):
                self._rounds = self._misses = 0
            self._valid = self._rounds >= _LOCK_ROUNDS

    def _within(self, size: Word, bound: tuple[float, float]) -> Condition:
        form = self._precise.format
        return size <= round(max(bound[0] * form.cycle, bound[1]) / form.unit)

    def _tell(self) -> None:
        p, best, clock = self.p, self._best, self._clock
        error = p.clip(self._error.of(best) + (self._misses >> 3), self._error.mask)
        key = p.keep((best & ~self._error.mask) + error)
        with p.If(~self._valid & (self._claim.of(best) == Claim.VALID)):
            p.set(key, key + Claim.COMING * self._claim.unit)
        self._key.ours, self._era.ours = key, clock.era
        self.busy = (self.busy | self._any_link) & ~self._valid
        clock.correction, clock.valid, clock.error = self._correction, self._valid, error
        clock.hops = self._hops.of(best) >> self._hops.offset
        clock.leader = self._leader.of(best) >> self._leader.offset
