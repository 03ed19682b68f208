"""Keeps the mean of the corrections that a law stores at zero, as it is after a fresh start.

That mean sets the common frequency, and a node that reboots stores whatever it then needs. So
without this, each boot would leave its trace. A shift of all nodes alike moves no buffer.

The mean is weighted as the clocks are, and nodes find it as clocks find their frequency. Each has a
*count*, which runs at the rate of its stored correction plus the leads of its neighbours' counts.
All counts come to run at one rate, which is the mean.
"""

import math
from typing import Any

from ..control.laws.base import SET_POINT_BITS
from ..sequencer.expressions import Word
from ..sequencer.program import Flag, Number, Part, Program
from .design import FRAME, TICK_SHIFT, SupervisorDesign
from .levelling import Levelling
from .news import News
from .pace import Pace
from .startup import Startup

_STEP_FRACTION = 8
_SMOOTHING = 3
"""The proportional term is averaged over 2 to this power beats."""
_RATE = FRAME // 8
"""In a tick. Nodes begin and end a shift a few messages apart, which this keeps harmless."""


class Centring(Part):
    """Corrections are counted as the occupancy that the file's gain makes them from.

    Attributes:
        busy: The mean is not yet zero, and still on its way.
    """

    busy = Flag()
    _lead = Number(each_link=True)
    _leads = Number()
    _smoothed = Number()
    _owed = Number()
    _set_point = Number()

    def __init__(
        self,
        p: Program,
        design: SupervisorDesign,
        pace: Pace,
        news: News,
        startup: Startup,
        levelling: Levelling,
        *,
        node: Any,
        law: Any,
    ) -> None:
        super().__init__(p)
        self._design, self._pace, self._startup, self._levelling = design, pace, startup, levelling
        self._node, self._law, self._count = node, law, news.add_page()
        self._deadband = max(design.band // 8, FRAME // 32, math.ceil(design.step))

    def hear(self, number: Word) -> None:
        """A link that goes down keeps its lead, as it does its occupancy."""
        p = self.p
        with p.If(self._startup.disowned):
            self._lead = 0
        lead = p.keep(self._lead)
        with p.If(self._startup.linked & self._startup.steers(number)):
            p.set(lead, p.clip(self._count.theirs - self._count.ours, self._design.largest_term))
            with p.If(~self._levelling.alarm & self._startup.synchronised):
                self._lead = lead
        self._leads += lead

    def conclude(self) -> None:
        p, design, pace, node, startup = self.p, self._design, self._pace, self._node, self._startup
        # Initial offsets that do not cancel, and frames in flight, stay in the sum. A fresh start
        # stores as much, and what the second change of frequency has put in flight.
        with p.If(pace.beat):
            self._smoothed += node.steer - node.bias - (self._smoothed >> _SMOOTHING)
        fresh = self._smoothed >> _SMOOTHING
        if design.inertia > 1:
            fresh = p.scaled(fresh, design.inertia)
        own = p.scaled(node.bias - node.trim - fresh, design.step)
        mean = p.keep(own + self._leads)
        size = p.magnitude(mean)
        self._leads = 0
        with p.If(pace.beat & (size > self._deadband)):
            self._count.ours += mean >> design.share_bits
        self.busy, startup.leeway = False, 0
        with p.If(~self._levelling.alarm & startup.synchronised & (size > self._deadband)):
            # All nodes must shift together, so they wait until all are calm. Their ticks differ,
            # and so the shift itself moves the buffers, by up to what it is in one.
            startup.leeway, self.busy = _RATE, size > 2 * self._deadband
            if design.integrates:
                self._stop_ramp()
            with p.If(pace.tick & (startup.vote.objection == 0)):
                self._shift(mean)
        if design.integrates:
            # An outage leaves the nodes with different set points, and nothing else evens them.
            with p.If(self._levelling.alarm):
                self._set_point = 0
            self._law.set_point = self._set_point

    def _shift(self, mean: Word) -> None:
        p = self.p
        wanted = p.clip(-mean >> TICK_SHIFT, _RATE)
        self._owed += p.scaled(wanted, 2**_STEP_FRACTION / self._design.step, bits=6)
        self._law.send("shift", self._owed >> _STEP_FRACTION)
        self._owed &= (1 << _STEP_FRACTION) - 1

    def _stop_ramp(self) -> None:
        """A sum that stays put while the integrator pushes is from offsets that do not cancel.

        All nodes must accept theirs together, or those that still push would move the others'.
        """
        p, startup, band = self.p, self._startup, self._design.band
        with p.If(p.magnitude(startup.total - self._set_point) > band):
            with p.If(~startup.steady):
                startup.vote.object()
            with p.Elif(startup.vote.objection == 0):
                self._set_point = p.clip(startup.total, (1 << SET_POINT_BITS - 1) - 1)
                with p.If(p.magnitude(startup.total) <= band):
                    self._set_point = 0
