"""The message that a node repeats on each of its links, for ever.

To know λ, a receiver must learn the number of one frame. No payload slot is taken for that, and a
receiver that centres its buffer and loses one beacon simply reads the next. The body holds, each
with its low bit first:

    `STAMP`      bits 7 to 31 of the localtick of slot 0
    `IDENTITY`   the index of this link in the network file
    `NEWS`       what start-up has to tell
"""

from collections.abc import Sequence

from amaranth import Cat, Module, Signal, Value, signed
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..interfaces import TICK_BITS
from ..messages.framing import BODY, KIND, SLOT_BITS, Deframer, Framer, Kind, flips, in_slots
from .signatures import STATUS, TIME_STATUS

IDENTITY_BITS = 12
NEWS_BITS = 53

STAMP = BODY[: TICK_BITS - SLOT_BITS]
IDENTITY = BODY[len(STAMP) :][:IDENTITY_BITS]
NEWS = BODY[-NEWS_BITS:]


def _news(component: wiring.Component, level_bits: int, *, fixed: bool) -> tuple[Value, list[int]]:
    """The bits of a sender's or receiver's `status` and `time_status` that travel, and where."""
    fields = (component.status, component.time_status) if fixed else (component.status,)
    bits = Cat(field.as_value()[: field.shape()["level"].offset + level_bits] for field in fields)
    return bits, NEWS[: len(bits)]


class BeaconSender(wiring.Component):
    """Gives the extra bit of each outgoing link, in the cycle of `tick`. Domain `sync`.

    Members
    -------
    tick : In(1)
    now : In(32)
        Starts from 0 at reset, and counts `tick`.
    status : In(STATUS)
    time_status : In(TIME_STATUS)
        Sent only if `fixed`.
    jam : In(1)
        Send ones. A receiver drops the message and its λ, so `now` may jump meanwhile.
    bits : Out(len(identities))
    """

    def __init__(self, identities: Sequence[int], *, level_bits: int, fixed: bool = False) -> None:
        self._identities = identities
        super().__init__(
            {
                "tick": In(1),
                "now": In(TICK_BITS),
                "status": In(STATUS),
                "time_status": In(TIME_STATUS),
                "jam": In(1),
                "bits": Out(len(identities)),
            }
        )
        self._news, self._status = _news(self, level_bits, fixed=fixed)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.framer = framer = Framer()
        slot = self.now[:SLOT_BITS]
        message = Signal(len(STAMP) + len(self._status), reset_less=True)
        loading = in_slots(m, slot, [KIND], self.tick, "loading")
        sending = in_slots(m, slot, [*STAMP, *self._status], self.tick, "sending")
        with m.If(self.tick & loading):
            m.d.sync += message.eq(Cat(self.now[SLOT_BITS:], self._news))
        with m.If(self.tick & sending):
            m.d.sync += message.eq(message[1:])
        m.d.comb += [framer.tick.eq(self.tick), framer.slot.eq(slot)]
        m.d.comb += framer.data.eq(sending & message[0])
        # One CRC serves all links, since a constant field changes the check bits by a constant.
        for link, (bit, identity) in enumerate(zip(self.bits, self._identities, strict=True)):
            ones = [each for place, each in enumerate(IDENTITY) if identity >> place & 1]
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
    latency : Out(signed(32))
    identity : Out(12)
    status : Out(STATUS)
    time_status : Out(TIME_STATUS)
        From the last whole message.
    finished : Out(1)
        One cycle, at the end of each intact beacon.
    slipped : Out(1)
        The `Deframer`'s.
    """

    def __init__(self, *, level_bits: int, identity_bits: int, fixed: bool = False) -> None:
        self._identity = IDENTITY[:identity_bits]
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
                "latency": Out(signed(TICK_BITS)),
                "identity": Out(IDENTITY_BITS),
                "status": Out(STATUS),
                "time_status": Out(TIME_STATUS),
                "finished": Out(1),
                "slipped": Out(1),
            }
        )
        self._news, self._status = _news(self, level_bits, fixed=fixed)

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
        m.d.sync += self.finished.eq(accept)
        with m.If(accept):
            m.d.sync += self.aligned.eq(1)
        with m.If(self.restart | self.slipped):
            m.d.sync += self.aligned.eq(0)

        in_stamp = deframer.within(m, STAMP, "in_stamp")
        in_identity = deframer.within(m, self._identity, "in_identity")
        in_status = deframer.within(m, self._status, "in_status")
        # Until a beacon has been accepted, each message is a new attempt.
        at_start = deframer.within(m, [0], "at_start")
        with m.If(~self.aligned):
            self._measure_latency(m, load=~deframer.locked | at_start, shift=self.frame & in_stamp)
        self._read_fields(m, self.frame & in_status, self.frame & in_identity, accept)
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

    def _read_fields(
        self, m: Module, status_bit: Value, identity_bit: Value, accept: Value
    ) -> None:
        """Shifts in the status and the identity. They count only once the message is accepted."""
        status = Signal(len(self._status), reset_less=True)
        identity = self.identity[: len(self._identity)]
        with m.If(status_bit):
            m.d.sync += status.eq(Cat(status[1:], self.bit))
        with m.If(identity_bit & ~self.heard):
            m.d.sync += identity.eq(Cat(identity, self.bit)[1:])
        with m.If(accept):
            m.d.sync += [self._news.eq(status), self.heard.eq(1)]
        with m.If(self.forget):
            m.d.sync += [self._news.eq(0), self.heard.eq(0)]
