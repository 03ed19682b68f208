"""The message that a node repeats on each of its links, for ever.

To know λ, a receiver must learn the number of one frame. No payload slot is taken for that, and a
receiver that centres its buffer and loses one beacon simply reads the next. The body holds, each
with its low bit first:

    `STAMP`      bits 7 to 31 of the localtick of slot 0
    `IDENTITY`   the index of this link in the network file
    `OWN_WORDS`  the payload is the user's, and not the test pattern
    the news     from the node's program, in the last slots
"""

from collections.abc import Sequence

from amaranth import Cat, Module, Signal, Value, signed
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..interfaces import TICK_BITS
from ..messages.framing import BODY, KIND, SLOT_BITS, Deframer, Framer, Kind, flips, in_slots
from ..messages.mailboxes import NewsSignature

IDENTITY_BITS = 12

STAMP = BODY[: TICK_BITS - SLOT_BITS]
IDENTITY = BODY[len(STAMP) :][:IDENTITY_BITS]
OWN_WORDS = BODY[len(STAMP) + IDENTITY_BITS]


def _span(slots: Sequence[int]) -> range:
    """With the zeros between them."""
    return range(slots[0], slots[-1] + 1)


class BeaconSender(wiring.Component):
    """Gives the extra bit of each outgoing link, in the cycle of `tick`. Domain `sync`.

    Members
    -------
    tick : In(1)
    now : In(32)
        Starts from 0 at reset, and counts `tick`.
    in_news : Out(1)
        The slots of the news have come.
    news_frame : Out(1)
    news : In(1)
        A frame of those slots is sent, and its bit.
    jam : In(1)
        Send ones. A receiver drops the message and its λ, so `now` may jump meanwhile.
    bits : Out(len(identities))
    """

    def __init__(self, identities: Sequence[int], *, news_bits: int, own_words: bool) -> None:
        self._identities, self._news, self._own_words = identities, BODY[-news_bits:], own_words
        super().__init__(
            {
                "tick": In(1),
                "now": In(TICK_BITS),
                "in_news": Out(1),
                "news_frame": Out(1),
                "news": In(1),
                "jam": In(1),
                "bits": Out(len(identities)),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.framer = framer = Framer()
        slot = self.now[:SLOT_BITS]
        stamp = Signal(len(STAMP), reset_less=True)
        loading = in_slots(m, slot, [KIND], self.tick, "loading")
        in_stamp = in_slots(m, slot, STAMP, self.tick, "in_stamp")
        in_news = in_slots(m, slot, self._news, self.tick, "in_news")
        with m.If(self.tick & loading):
            m.d.sync += stamp.eq(self.now[SLOT_BITS:])
        with m.If(self.tick & in_stamp):
            m.d.sync += stamp.eq(stamp[1:])
        m.d.comb += [
            self.in_news.eq(in_slots(m, slot, _span(self._news), self.tick, "around_news")),
            self.news_frame.eq(self.tick & in_news),
            framer.tick.eq(self.tick),
            framer.slot.eq(slot),
            framer.data.eq(in_stamp & stamp[0] | in_news & self.news),
        ]
        # One CRC serves all links, since a constant field changes the check bits by a constant.
        for link, (bit, identity) in enumerate(zip(self.bits, self._identities, strict=True)):
            ones = [each for place, each in enumerate(IDENTITY) if identity >> place & 1]
            ones += [OWN_WORDS] * self._own_words
            flipped = in_slots(m, slot, flips(ones), self.tick, f"flipped{link}")
            m.d.comb += bit.eq(framer.bit ^ flipped | self.jam)
        return m


class BeaconReceiver(wiring.Component):
    """Reads the beacons from the frames that leave a buffer. Domain `sync`.

    Members
    -------
    frame : In(1)
        A frame is delivered in this cycle, on localtick `now`.
    bit : In(1)
    corrupt : In(1)
    restart : In(1)
        These three are as for `Deframer`.
    now : In(32)
    forget : In(1)
        The sender is gone.
    aligned : Out(1)
        `latency` is measured. It then holds until `restart` or `slipped`.
    heard : Out(1)
        `identity` is known. It then holds until `forget`.
    own_words : Out(1)
        It holds with `latency`.
    latency : Out(signed(32))
    identity : Out(12)
    news : Out(NewsSignature)
    slipped : Out(1)
        The `Deframer`'s.
    """

    def __init__(self, *, identity_bits: int, news_bits: int) -> None:
        self._identity, self._news = IDENTITY[:identity_bits], BODY[-news_bits:]
        super().__init__(
            {
                "frame": In(1),
                "bit": In(1),
                "corrupt": In(1),
                "now": In(TICK_BITS),
                "restart": In(1),
                "forget": In(1),
                "aligned": Out(1),
                "heard": Out(1),
                "own_words": Out(1),
                "latency": Out(signed(TICK_BITS)),
                "identity": Out(IDENTITY_BITS),
                "news": Out(NewsSignature()),
                "slipped": Out(1),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.deframer = deframer = Deframer()
        m.d.comb += [
            deframer.frame.eq(self.frame),
            deframer.bit.eq(self.bit),
            deframer.corrupt.eq(self.corrupt),
            deframer.restart.eq(self.restart),
            self.slipped.eq(deframer.slipped),
        ]
        accept = deframer.whole & (deframer.kind == Kind.BEACON)
        m.d.sync += self.news.finished.eq(accept)
        with m.If(accept):
            m.d.sync += self.aligned.eq(1)
        with m.If(self.restart | self.slipped):
            m.d.sync += self.aligned.eq(0)

        in_stamp = deframer.within(m, STAMP, "in_stamp")
        in_identity = deframer.within(m, self._identity, "in_identity")
        in_news = deframer.within(m, self._news, "in_news")
        at_own_words = deframer.within(m, [OWN_WORDS], "at_own_words")
        # Until a beacon has been accepted, each message is a new attempt.
        at_start = deframer.within(m, [0], "at_start")
        with m.If(~self.aligned):
            self._measure_latency(m, load=~deframer.locked | at_start, shift=self.frame & in_stamp)
            with m.If(self.frame & at_own_words):
                m.d.sync += self.own_words.eq(self.bit)
        self._read_identity(m, self.frame & in_identity, accept)
        m.d.comb += [
            self.news.within.eq(deframer.within(m, _span(self._news), "around_news")),
            self.news.frame.eq(self.frame & in_news),
            self.news.bit.eq(self.bit),
        ]
        return m

    def _measure_latency(self, m: Module, *, load: Value, shift: Value) -> None:
        """λ is `now` at slot 0, less the sender's localtick of that slot.

        The sender's low bits are zero there. Its high bits come one at a time, lowest first, so a
        one-bit subtractor will do: the high bits of `latency` rotate through it once.
        """
        high = self.latency[SLOT_BITS:]
        borrow = Signal()
        with m.If(load):
            m.d.sync += [self.latency.eq(self.now), borrow.eq(0)]
        with m.Elif(shift):
            m.d.sync += [
                high.eq(Cat(high[1:], high[0] ^ self.bit ^ borrow)),
                borrow.eq(~high[0] & (self.bit | borrow) | self.bit & borrow),
            ]

    def _read_identity(self, m: Module, shift: Value, accept: Value) -> None:
        identity = self.identity[: len(self._identity)]
        with m.If(shift & ~self.heard):
            m.d.sync += identity.eq(Cat(identity, self.bit)[1:])
        with m.If(accept):
            m.d.sync += self.heard.eq(1)
        with m.If(self.forget):
            m.d.sync += self.heard.eq(0)
