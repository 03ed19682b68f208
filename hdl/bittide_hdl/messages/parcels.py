"""Packets on a cable: each is cut into parcels, which go in the place of a node's beacons.

A parcel's body is one bit that marks a packet's first parcel, and then ten tokens, each with its
low bit first. What follows the token that ends the packet means nothing.
"""

from amaranth import Cat, Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from bittide.protocol import PARCEL_BYTES, PARCELS_IN_A_ROW

from ..access.slip import TOKEN
from .framing import BODY, CHECK, KIND, MARKER, SLOT_BITS, SLOTS, Deframer, Framer, Kind, in_slots
from .queue import ENTRY

_DATA = [KIND, *BODY, *CHECK]
_FIRST, *_TOKEN_ENDS = BODY[:: TOKEN.size][: PARCEL_BYTES + 1]
_SILENT_BITS = 3


class ParcelSender(wiring.Component):
    """Stands in the way of the extra bit from a node to one of its ports. Domain `sync`.

    The marker and the zeros stay the node's own. A one in the place of a zero is the start of a
    jam, which is then left alone.

    Members
    -------
    i : In(stream of TOKEN)
        One is taken every nine frames at most. If it is not there, its packet is given up.
    tick : In(1)
    slot : In(7)
        The node's localticks, and the low bits of its `now`.
    beacon : In(1)
        The node's extra bit, in the cycle after `tick`.
    bit : Out(1)
        What to send instead.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "i": In(stream.Signature(TOKEN)),
                "tick": In(1),
                "slot": In(SLOT_BITS),
                "beacon": In(1),
                "bit": Out(1),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.framer = framer = Framer()
        in_data = in_slots(m, self.slot, _DATA, self.tick, "in_data")
        in_marker = in_slots(m, self.slot, MARKER, self.tick, "in_marker")
        at_end = in_slots(m, self.slot, [SLOTS - 1], self.tick, "at_end")
        loading = in_slots(m, self.slot, [_FIRST, *_TOKEN_ENDS[:-1]], self.tick, "loading")

        bits = Signal(TOKEN.size, reset_less=True)
        parcel = Signal()  # This message is one.
        unfinished = Signal()  # A packet has begun, and its last token has yet to be taken.
        in_a_row = Signal(range(PARCELS_IN_A_ROW + 1))
        m.d.comb += [framer.tick.eq(self.tick), framer.slot.eq(self.slot), framer.data.eq(bits[0])]
        with m.If(self.tick & at_end):
            wanted = self.i.valid & (in_a_row != PARCELS_IN_A_ROW)
            m.d.sync += [
                parcel.eq(wanted),
                in_a_row.eq(Mux(wanted, in_a_row + 1, 0)),
                bits[:2].eq(Cat(Kind.PARCEL == 1, ~unfinished)),
                unfinished.eq(wanted | unfinished & self.i.valid),
            ]
        with m.Elif(self.tick & loading):
            m.d.sync += bits.eq(self.i.payload)
            with m.If(parcel & unfinished):
                m.d.comb += self.i.ready.eq(1)
                m.d.sync += unfinished.eq(self.i.valid & ~self.i.payload.end)
                m.d.sync += bits[-1].eq(self.i.valid & self.i.payload.end)
            with m.Else():
                m.d.sync += bits[-1].eq(0)
        with m.Elif(self.tick & in_data):
            m.d.sync += bits.eq(bits[1:])

        replacing, ours, was_zero, jammed = Signal(), Signal(), Signal(), Signal()
        jam = Mux(was_zero, self.beacon, jammed)
        m.d.sync += [was_zero.eq(self.tick & ~in_data & ~in_marker), jammed.eq(jam)]
        with m.If(self.tick):
            m.d.sync += [replacing.eq(parcel & in_data & ~jam), ours.eq(framer.bit)]
        m.d.comb += self.bit.eq(Mux(replacing, ours, self.beacon))
        return m


class ParcelReceiver(wiring.Component):
    """Reads packets from frames as they arrive, whatever the node makes of them. Domain `sync`.

    A packet's bytes are given as they come, but its end only once all of its parcels have proved
    intact. One that has no end is taken back with a `restart` when the next begins.

    Members
    -------
    frame : In(1)
    bit : In(1)
    corrupt : In(1)
        These three are as for `Deframer`.
    tick : In(1)
        The node's localticks. Eight without a frame break the run of frames.
    o : Out(stream of ENTRY, always ready)
        At most one in every nine frames.
    alive : Out(1)
        Messages are arriving.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "frame": In(1),
                "bit": In(1),
                "corrupt": In(1),
                "tick": In(1),
                "o": Out(stream.Signature(ENTRY, always_ready=True)),
                "alive": Out(1),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.deframer = deframer = Deframer()
        silence = Signal(_SILENT_BITS + 1)
        with m.If(self.frame):
            m.d.sync += silence.eq(0)
        with m.Elif(self.tick):
            m.d.sync += silence.eq(silence + 1)
        m.d.comb += [
            deframer.frame.eq(self.frame),
            deframer.bit.eq(self.bit),
            deframer.corrupt.eq(self.corrupt),
            deframer.restart.eq(silence[-1]),
            self.alive.eq(deframer.locked),
        ]
        in_data = deframer.within(m, _DATA, "in_data")
        at_first = deframer.within(m, [_FIRST], "at_first")
        at_token_end = deframer.within(m, _TOKEN_ENDS, "at_token_end")

        entry = self.o.payload
        sound = Signal()  # A packet has begun, and no message since has been damaged.
        ended = Signal()
        clean = Signal()  # All that has been given is whole packets.
        in_parcel = self.frame & (deframer.kind == Kind.PARCEL)
        m.d.sync += [self.o.valid.eq(0), entry.restart.eq(0), entry.token.end.eq(0)]
        # A token's last bit says whether the eight before it are a byte.
        with m.If(self.frame & in_data & ~at_token_end):
            m.d.sync += entry.token.byte.eq(Cat(entry.token.byte[1:], self.bit))
        with m.If(in_parcel & at_first & self.bit):
            m.d.sync += [self.o.valid.eq(~clean), entry.restart.eq(1)]
            m.d.sync += [sound.eq(1), ended.eq(0), clean.eq(0)]
        with m.If(in_parcel & at_token_end & sound & ~ended):
            m.d.sync += [self.o.valid.eq(~self.bit), ended.eq(self.bit)]
        with m.If(deframer.whole & sound & ended):
            m.d.sync += [self.o.valid.eq(1), entry.token.end.eq(1), sound.eq(0), clean.eq(1)]
        with m.If(~deframer.locked | deframer.ends & ~deframer.whole):
            m.d.sync += sound.eq(0)
        return m
