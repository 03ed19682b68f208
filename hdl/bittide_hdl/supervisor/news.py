"""What a node tells its neighbours, and how it takes turns to hear theirs.

All news has the same *head*. The word that goes with it is one of a few *pages*, in turn.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from ..sequencer.expressions import Truth, Word
from ..sequencer.instructions import WORD_BITS
from ..sequencer.program import Flag, Number, Part, Program
from .design import SupervisorDesign
from .pace import Pace


@dataclass(frozen=True)
class Field:
    """Some bits of a word. A program works on them where they are, so one is worth `unit`."""

    offset: int
    bits: int

    @property
    def unit(self) -> int:
        return 1 << self.offset

    @property
    def mask(self) -> int:
        return (1 << self.end) - self.unit

    @property
    def end(self) -> int:
        return self.offset + self.bits

    def of(self, word: Word) -> Word:
        return word & self.mask


class Standing(IntEnum):
    OPEN = 0
    """The loop is open, and the rest of the news means nothing."""
    STUCK = 1
    """The node is starting, and its oscillator cannot reach the neighbours' frequency."""
    STARTED = 2
    """To this is added its `Stage`."""


STANDING = Field(0, 3)
SHIFT = Field(STANDING.end, 7)
"""The fraction of a frame by which the node has moved its phase, in the unit of an occupancy."""


def page_field(design: SupervisorDesign) -> Field:
    return Field(SHIFT.end, (design.most_pages - 1).bit_length())


def objection_field(design: SupervisorDesign) -> Field:
    """Start-up's vote."""
    return Field(page_field(design).end, design.nodes.bit_length())


def alarm_field(design: SupervisorDesign) -> Field:
    """Levelling's vote. It stops short of the sign bit."""
    below = objection_field(design).end
    return Field(below, min(design.nodes.bit_length(), WORD_BITS - 1 - below))


class Page(Part):
    """One number that every node keeps, and tells its neighbours."""

    ours = Number()
    theirs = Number(each_link=True)


class News(Part):
    """The exchange.

    Attributes:
        head: What is sent, but for the page.
        heard: The latest head from the link in hand, or 0 if it has gone down since.
        informed: All of its pages have come since it came up.
    """

    head = Number()
    heard = Number(each_link=True)
    informed = Flag(each_link=True)
    _turn = Number()

    def __init__(
        self,
        p: Program,
        design: SupervisorDesign,
        pace: Pace,
        *,
        link: Any,
        outbox: Any,
        inbox: Any,
    ) -> None:
        super().__init__(p)
        self._design, self._pace = design, pace
        self._link, self._outbox, self._inbox = link, outbox, inbox
        self._pages: list[Page] = []
        self._page = page_field(design)

    def add_page(self) -> Page:
        assert len(self._pages) < self._design.most_pages
        self._pages.append(Page(self.p))
        return self._pages[-1]

    def begin_round(self) -> None:
        """A neighbour whose buffer keeps being centred may hear only every other message."""
        if len(self._pages) > 1:
            with self.p.If(self._pace.dwell):
                self._turn = 0

    def say_open(self) -> None:
        with self.p.If(self._outbox.empty):
            self._outbox.send("head", Standing.OPEN)

    def exchange(self) -> None:
        """Waits for each page from the link in hand, and meanwhile keeps sending."""
        p, link, inbox = self.p, self._link, self._inbox
        with p.If(link.interrupted):
            self.heard, self.informed, link.peer_synchronised = 0, False, False
            link.pulse("noted")
        missing = p.keep((1 << len(self._pages)) - 1)
        deadline = p.keep(self._pace.clock + self._design.patience)
        inbox.pulse("listen")
        with p.Loop() as waiting:
            self._pace.look()
            with p.If(self._outbox.empty):
                self._send()
            with p.If(inbox.full):
                self.heard = inbox.head
                for number, page in enumerate(self._pages):
                    with p.If(self._is_page(self._page.of(self.heard), number)):
                        page.theirs = inbox.word
                        p.set(missing, missing & ~(1 << number))
                inbox.pulse("listen")
                with p.If(STANDING.of(self.heard) == Standing.OPEN):
                    self.informed = False
                    p.leave(waiting, when=True)
                with p.If(missing == 0):
                    self.informed = True
                    p.leave(waiting, when=True)
            p.leave(waiting, when=link.interrupted | (self._pace.clock > deadline))

    def _is_page(self, field: Word, number: int) -> Truth:
        return len(self._pages) == 1 or field == number * self._page.unit

    def _send(self) -> None:
        p, head = self.p, self.head
        if len(self._pages) > 1:
            self._turn += self._page.unit
            with p.If(self._turn == len(self._pages) * self._page.unit):
                self._turn = 0
            head += self._turn
        for number, page in enumerate(self._pages):
            with p.If(self._is_page(self._turn, number)):
                self._outbox.send("word", page.ours)
        self._outbox.send("head", head)
