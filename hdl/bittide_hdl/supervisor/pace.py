"""The program's time, which it counts in samples.

A *round* is one look at every link, and takes as long as the messages do. A round may also be a
*beat*, a *tick* or the end of a *dwell*. All three follow the `dwell` register, and so the gain.
"""

from typing import Any

from ..sequencer.expressions import Word
from ..sequencer.program import Flag, Number, Part, Program
from .design import TICK_SHIFT, SupervisorDesign

SAMPLE_BITS = 8
"""Of the gateware's count, which the program must look at before it wraps."""


class Pace(Part):
    """The time.

    Attributes:
        beat: The nodes take a step in what they work out together.
        tick: They move their offsets. There are two beats or more to a tick.
    """

    clock = Number()
    beat = Flag()
    tick = Flag()
    dwell = Flag()
    _next_beat = Number()
    _next_tick = Number()
    _next_dwell = Number()

    def __init__(self, p: Program, design: SupervisorDesign, node: Any) -> None:
        super().__init__(p)
        self._design, self._node = design, node

    def look(self) -> None:
        self.clock += self._node.samples - self.clock & (1 << SAMPLE_BITS) - 1

    def begin_round(self) -> None:
        p, design = self.p, self._design
        self.beat = self.tick = self.dwell = False
        with p.If(self.clock >= self._next_beat):
            self._next_beat = self._after(self._next_beat, design.beat_shift, design.shortest_beat)
            self.beat = True
        with p.If(self.clock >= self._next_tick):
            self._next_tick = self._after(self._next_tick, TICK_SHIFT, 2 * design.shortest_beat)
            self.tick = True
        with p.If(self.clock >= self._next_dwell):
            self._next_dwell = self.clock + self._node.dwell_samples
            self.dwell = True

    def _after(self, due: Word, shift: int, least: int) -> Word:
        """Keeps to a mean rate that is the same on all nodes, as far as the rounds allow."""
        length = self.p.greater(self._node.dwell_samples >> shift, least)
        return self.p.greater(due + length, self.clock)
