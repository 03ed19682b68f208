"""Cuts the extra bit of a link's frames into checksummed messages of 128 frames.

The slot of a frame is its sender's localtick modulo 128. The last eight slots are a *marker* of
ones, and every eighth slot before them is a zero, so a zero after eight ones can only be slot 0. A
receiver that has lost its place just waits for the next marker.

The other 105 slots hold the `Kind` of the message, a body of 96 bits, and a CRC-8 of both that
finds any three wrong bits.
"""

from collections.abc import Collection
from enum import IntEnum

from amaranth import Module, Mux, Signal, Value
from amaranth.build import Platform
from amaranth.lib import crc, wiring
from amaranth.lib.wiring import In, Out

SLOT_BITS = 7
SLOTS = 1 << SLOT_BITS
MARKER = range(SLOTS - 8, SLOTS)
_DATA = [slot for slot in range(MARKER.start) if slot % len(MARKER)]
KIND, BODY, CHECK = _DATA[0], _DATA[1:-8], _DATA[-8:]


class Kind(IntEnum):
    BEACON = 0
    """From a node to its neighbour."""
    PARCEL = 1
    """From a board to the next, on behalf of a host. It takes the place of a beacon."""


def _checksum(initial: int) -> crc.Parameters:
    """AUTOSAR's polynomial. With no final inversion, the register shifts out as the check bits."""
    return crc.Algorithm(
        crc_width=len(CHECK),
        polynomial=0x2F,
        initial_crc=initial,
        reflect_input=False,
        reflect_output=False,
        xor_output=0,
    )(1)


_CRC = _checksum(0xFF)


def flips(slots: Collection[int]) -> list[int]:
    """These slots of the body, and the check bits that must flip with them."""
    change = _checksum(0).compute([int(slot in slots) for slot in (KIND, *BODY)])
    return [*slots, *(slot for place, slot in enumerate(reversed(CHECK)) if change >> place & 1)]


def in_slots(m: Module, slot: Value, slots: Collection[int], advance: Value, name: str) -> Signal:
    """A register that is high while `slot` is one of `slots`, decoded a frame ahead for speed."""
    flag = Signal(init=0 in slots, name=name)
    with m.If(advance):
        m.d.sync += flag.eq(slot.matches(*((each - 1) % SLOTS for each in slots)))
    return flag


class Framer(wiring.Component):
    """Puts the marker, the zeros and the CRC around a message. Domain `sync`.

    Members
    -------
    tick : In(1)
        A frame is sent in this cycle.
    slot : In(7)
        Its slot. Starts from 0 at reset, and counts `tick`.
    data : In(1)
        The kind or the body's bit that belongs in this slot. Ignored in other slots.
    bit : Out(1)
        What to send.
    """

    def __init__(self) -> None:
        super().__init__({"tick": In(1), "slot": In(SLOT_BITS), "data": In(1), "bit": Out(1)})

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.crc = checksum = _CRC.create()
        in_marker = in_slots(m, self.slot, MARKER, self.tick, "in_marker")
        in_data = in_slots(m, self.slot, _DATA, self.tick, "in_data")
        checking = in_slots(m, self.slot, range(CHECK[0], SLOTS), self.tick, "checking")
        m.d.comb += [
            checksum.start.eq(in_marker),
            checksum.valid.eq(self.tick & in_data),
            checksum.data.eq(Mux(checking, checksum.crc[-1], self.data)),
            self.bit.eq(in_marker | in_data & checksum.data),
        ]
        return m


class Deframer(wiring.Component):
    """Finds the messages in a run of frames, and checks them. Domain `sync`.

    Members
    -------
    frame : In(1)
        A frame comes in this cycle.
    bit : In(1)
        Its extra bit.
    corrupt : In(1)
        It is damaged, and so is its message.
    restart : In(1)
        The run of frames is broken: search again.
    locked : Out(1)
        The marker has been found. It rises in the cycle after slot 0.
    slot : Out(7)
        While `locked`: that of the frame that comes next, or in this cycle.
    kind : Out(1)
        Of this message, from the slot after the one that gives it.
    whole : Out(1)
        High with the last frame of a message that is intact.
    ends : Out(1)
        High with the last frame of any message.
    slipped : Out(1)
        One cycle: a one or a zero was out of place, so a frame has been gained or lost.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "frame": In(1),
                "bit": In(1),
                "corrupt": In(1),
                "restart": In(1),
                "locked": Out(1),
                "slot": Out(SLOT_BITS, init=1),
                "kind": Out(1),
                "whole": Out(1),
                "ends": Out(1),
                "slipped": Out(1),
            }
        )

    def within(self, m: Module, slots: Collection[int], name: str) -> Signal:
        """A register of `m` that is high while `slot` is one of these."""
        flag = in_slots(m, self.slot, slots, self.frame, name)
        with m.If(~self.locked):
            m.d.sync += flag.eq(KIND in slots)
        return flag

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.crc = checksum = _CRC.create()
        advance = self.frame & self.locked
        # While searching, any frame may turn out to be slot 0, so the count stands ready at 1.
        with m.If(~self.locked):
            m.d.sync += self.slot.eq(KIND)
        with m.Elif(self.frame):
            m.d.sync += self.slot.eq(self.slot + 1)
        in_marker, in_data = self.within(m, MARKER, "in_marker"), self.within(m, _DATA, "in_data")
        at_kind, at_end = self.within(m, [KIND], "at_kind"), self.within(m, [SLOTS - 1], "at_end")

        misplaced = ~in_data & (self.bit != in_marker)
        intact = Signal()  # All frames of this message so far, and its CRC once that has come.
        m.d.comb += [
            checksum.start.eq(~self.locked | at_end),
            checksum.valid.eq(advance & in_data),
            checksum.data.eq(self.bit),
            self.ends.eq(advance & at_end),
            self.whole.eq(self.ends & intact & self.bit & ~self.corrupt),
        ]
        with m.If(~self.locked | self.ends):
            m.d.sync += intact.eq(1)
        with m.Elif(self.frame & (self.corrupt | misplaced | in_marker & ~checksum.match_detected)):
            m.d.sync += intact.eq(0)
        with m.If(self.frame & at_kind):
            m.d.sync += self.kind.eq(self.bit)
        m.d.sync += self.slipped.eq(advance & ~self.corrupt & misplaced)

        ones = Signal(range(len(MARKER) + 1))
        marked = ones[-1]
        with m.If(self.frame):
            m.d.sync += ones.eq(Mux(self.bit & ~self.corrupt, ones + ~marked, 0))
            with m.If(marked & ~self.bit & ~self.corrupt):
                m.d.sync += self.locked.eq(1)
        with m.If(self.restart | self.slipped):
            m.d.sync += [self.locked.eq(0), ones.eq(0)]
        return m
