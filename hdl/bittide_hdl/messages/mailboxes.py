"""The way of a node's news between its sequencer and its beacons.

News is a `word`, a `head` and a last bit that says whether there is any. It is repeated for ever,
so one inbox serves all links in turn, and it does no harm that it misses most of what arrives.
"""

from amaranth import Cat, Module, Signal
from amaranth.build import Platform
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from ..arithmetic import choose
from ..sequencer.instructions import WORD_BITS


def news_bits(head_bits: int) -> int:
    return WORD_BITS + head_bits + 1


class NewsSignature(wiring.Signature):
    """The news in one link's beacons, as it is received.

    Members
    -------
    within : Out(1)
        The slots of the news have come.
    frame : Out(1)
    bit : Out(1)
        A frame of those slots, and its bit.
    finished : Out(1)
        One cycle: that beacon has proved intact.
    """

    def __init__(self) -> None:
        super().__init__({name: Out(1) for name in ("within", "frame", "bit", "finished")})


class Outbox(wiring.Component):
    """Sends what it is given once, in the next beacon. Domain `sync`.

    Members
    -------
    empty : Out(1)
    word : In(stream)
    head : In(stream)
        Give these two in this order, while `empty`.
    within : In(1)
        The slots of the news have come.
    frame : In(1)
        A frame of those slots is sent in this cycle.
    bit : Out(1)
    drop : In(1)
        The slots are about to jump.
    """

    def __init__(self, head_bits: int) -> None:
        super().__init__(
            {
                "empty": Out(1),
                "word": In(stream.Signature(WORD_BITS, always_ready=True)),
                "head": In(stream.Signature(head_bits, always_ready=True)),
                "within": In(1),
                "frame": In(1),
                "bit": Out(1),
                "drop": In(1),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        news = Signal(news_bits(len(self.head.payload)), reset_less=True)
        loaded = Signal()
        sending = Signal()
        begun = Signal()
        m.d.comb += [self.empty.eq(~loaded), self.bit.eq(sending & news[0])]
        with m.If(sending & self.frame):
            m.d.sync += [news.eq(news[1:]), begun.eq(1)]
        with m.If(self.word.valid):
            m.d.sync += news[:WORD_BITS].eq(self.word.payload)
        with m.If(self.head.valid):
            m.d.sync += [news[WORD_BITS:].eq(Cat(self.head.payload, 1)), loaded.eq(1)]
        with m.If(~self.within):
            m.d.sync += sending.eq(loaded)
        with m.If(begun & ~self.within | self.drop):
            m.d.sync += [loaded.eq(0), sending.eq(0), begun.eq(0)]
        return m


class Inbox(wiring.Component):
    """Keeps the first intact news that begins to arrive on one link after `listen`. Domain `sync`.

    Members
    -------
    links : In(NewsSignature).array(links)
    chosen : In(links)
        One bit. It must hold from 2 cycles before `listen`.
    listen : In(1)
    full : Out(1)
    word : Out(28)
    head : Out(head_bits)
        These two hold while it is `full`.
    """

    def __init__(self, *, links: int, head_bits: int) -> None:
        super().__init__(
            {
                "links": In(NewsSignature()).array(links),
                "chosen": In(links),
                "listen": In(1),
                "full": Out(1),
                "word": Out(WORD_BITS),
                "head": Out(head_bits),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m, link = Module(), NewsSignature().create()
        for name in link.signature.members:
            offered = (getattr(each, name) for each in self.links)
            m.d.sync += getattr(link, name).eq(choose(self.chosen, offered))

        news = Signal(news_bits(len(self.head)), reset_less=True)
        waiting = Signal()
        listening = Signal()
        m.d.comb += Cat(self.word, self.head).eq(news)
        with m.If(listening & link.frame):
            m.d.sync += news.eq(Cat(news[1:], link.bit))
        with m.If(waiting & ~link.within):
            m.d.sync += [waiting.eq(0), listening.eq(1)]
        with m.If(listening & link.finished & news[-1]):
            m.d.sync += [listening.eq(0), self.full.eq(1)]
        with m.If(self.listen):
            m.d.sync += [waiting.eq(1), listening.eq(0), self.full.eq(0), news[-1].eq(0)]
        return m
