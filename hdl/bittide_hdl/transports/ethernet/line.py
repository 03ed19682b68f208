"""What the two directions share on the PHY's side, where a byte takes one cycle of 125 MHz.

That clock is hard to reach on a slow ECP5. So each direction has one counter, the position in the
packet, and everything else hangs off registers that decode it.
"""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import crc, data, wiring
from amaranth.lib.wiring import In, Out

from bittide.network.packets import CHECKSUM, PREAMBLE, SEQUENCE_BITS, PacketFormat

START_OF_FRAME = 0xD5
OPENING = bytes([0x55] * (PREAMBLE - 1) + [START_OF_FRAME])
GATHERED, _SUMMED = 2, 3
"""Byte k of the line is in its source at position k + 2, and in the checksum a cycle later."""
FCS = crc.catalog.CRC32_ETHERNET(data_width=8)


class RgmiiSignature(wiring.Signature):
    """A PHY's RGMII pins, behind the pads' DDR registers. All but `ready` belong to `clock`.

    The low half of each pair of halves is that of the rising edge.

    Members
    -------
    clock : In(1)
        RXC. Send it back to the PHY as TXC.
    rx_data : In(8)
    rx_control : In(2)
    tx_data : Out(8)
    tx_enable : Out(1)
        TX_CTL, on both edges.
    ready : In(1)
        The PHY has been set up. Nothing is sent before. Asynchronous.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "clock": In(1),
                "rx_data": In(8),
                "rx_control": In(2),
                "tx_data": Out(8),
                "tx_enable": Out(1),
                "ready": In(1, init=1),
            }
        )


def trailer_layout(packet: PacketFormat) -> data.StructLayout:
    """Without `frames`, a packet only says that its sender is there."""
    return data.StructLayout({"frames": 1, "sequence": SEQUENCE_BITS, "beacons": packet.batch})


def during(m: Module, position: Value, first: int, count: int, *, abort: Value = 0) -> Signal:
    """A register that is high at `count` positions from `first`, which is 2 or more."""
    flag = Signal(name=f"from_{first}")
    with m.If(position == first - 1):
        m.d.sync += flag.eq(1)
    with m.If((position == first + count - 1) | abort):
        m.d.sync += flag.eq(0)
    return flag


def each_word(
    m: Module, position: Value, first: int, count: int, size: int, *, abort: Value = 0
) -> Signal:
    """High at `count` positions from `first`, which are `size` apart."""
    in_words = during(m, position, first, (count - 1) * size + 1, abort=abort)
    if size == 1:
        return in_words
    # A token goes round a ring with a place for each byte of a word.
    ring = Signal(size)
    m.d.sync += ring.eq(ring << 1)
    m.d.sync += ring[0].eq((position == first - 1) | in_words & ring[-1])
    return ring[0]


def bytes_at(m: Module, position: Value, first: int, values: bytes) -> Signal:
    """A register that holds `values` from position `first` on, and zero elsewhere."""
    byte = Signal(8, name="fixed_byte")
    m.d.sync += byte.eq(0)
    with m.Switch(position):
        for place, value in enumerate(values):
            with m.Case(first - 1 + place):
                m.d.sync += byte.eq(value)
    return byte


def with_checksum(m: Module, position: Value, sending: Value, byte: Value, count: int) -> Value:
    """Ends a packet that has `count` bytes after its preamble. Gives TXD, and TX_CTL above it."""
    end = PREAMBLE + count + _SUMMED
    m.submodules.checksum = checksum = FCS.create()
    # One register for each byte of the checksum, high in its turn.
    turns = Signal(CHECKSUM)
    m.d.sync += turns.eq(Cat(position == end - 1, turns))
    m.d.comb += [
        checksum.start.eq(during(m, position, PREAMBLE, 1)),
        checksum.valid.eq(during(m, position, PREAMBLE + _SUMMED, end - PREAMBLE - _SUMMED)),
        checksum.data.eq(byte),
    ]
    for place, turn in enumerate(turns):
        byte |= Mux(turn, checksum.crc.word_select(place, 8), 0)
    # A glitch of the clock may end the count early, and must not leave the line jammed.
    enable = during(m, position, _SUMMED, end + CHECKSUM - _SUMMED, abort=~sending)
    return Cat(byte, enable)
