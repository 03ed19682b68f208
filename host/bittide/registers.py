"""The register map. Gateware, host, exported headers and the manual are all made from it.

An address counts 32-bit words, and has three bytes: unit, row and column. Unit 0 is the board, and
unit n + 1 its n-th node. Row 0 of a unit holds its own registers, one a column. The other rows of
a node hold link registers, with a column for each incoming link, so that one burst reads the same
register of every link.
"""

import copy
import struct
import zlib
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Literal

from numpy.typing import NDArray

__all__ = [
    "APPLICATION_ROW",
    "BOARD_UNIT",
    "EVERY_UNIT",
    "BoardRegisters",
    "Field",
    "LinkRegisters",
    "Mode",
    "NodeRegisters",
    "Register",
    "Stage",
    "address",
    "registers_of",
]

MAGIC = 0x6274_6964
REVISION = 3
"""Raise it with any change to the gateware that the host or another board relies on."""
BOARD_UNIT = 0
EVERY_UNIT = 0xFF
"""A write to this unit reaches the board and all its nodes at once."""
INDEX_BITS = 6
"""A unit has up to 2 to this power registers of its own, and one fewer for each link."""
CAPTURE_ROW = 0x40
"""Where channels end at a node, this row and those up to the next hold their latest words."""
APPLICATION_ROW = 0x80
"""This row of a node and all above it belong to the user's logic."""

COUNTER_BITS = 18
"""The widest that the frame counters, whose difference is the occupancy, are built."""
OCCUPANCY_FRACTION = 10
GAIN_BITS = 24
PORT_STATUS_BITS = 19
DAMAGE_BITS = 16
MAX_CABLES = 24
"""A board describes so many of its cables, and forwards over no others."""
CARRIERS = "wires", "ethernet"
"""The transports that a board can name."""


class Mode(IntEnum):
    """What a node is doing."""

    IDLE = 0
    """The oscillator runs free, and statistics are cleared."""
    MEASURE = 1
    """Offsets are taken and occupancies measured, but the loop stays open."""
    RUN = 2
    """The loop is closed."""
    HALT = 3
    """No localticks: to its neighbours the node is switched off."""


class Stage(IntEnum):
    """How far a node has come in its start-up."""

    ACQUIRING = 0
    REFRAMED = 1
    SYNCHRONISED = 2


@dataclass(frozen=True)
class Field:
    """Some bits of a register. A "float" is IEEE 754 single precision."""

    name: str
    width: int
    description: str = ""
    kind: Literal["unsigned", "signed", "float"] = "unsigned"


class Register:
    """One word. Its fields are packed from bit 0 upwards; with none it is one unsigned `value`."""

    name: str

    def __init__(
        self, index: int, access: Literal["r", "w", "rw"], description: str, *fields: Field
    ) -> None:
        self.index = index
        self.access = access
        self.description = description
        self.fields = fields or (Field("value", 32),)

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name.lower()

    def repeated(self, count: int) -> list["Register"]:
        """Itself, and one like it in each of the next columns."""
        others = [copy.copy(self) for _ in range(1, count)]
        for place, each in enumerate(others, 1):
            each.index, each.name = self.index + place, f"{self.name}{place}"
        return [self, *others]

    def shift(self, field: Field) -> int:
        """The position of a field's lowest bit."""
        return sum(below.width for below in self.fields[: self.fields.index(field)])

    def field(self, name: str) -> Field:
        (field,) = (field for field in self.fields if field.name == name)
        return field

    def get(self, word: int, name: str = "value") -> int:
        """One field of a word that was read from this register."""
        field = self.field(name)
        value = word >> self.shift(field) & ((1 << field.width) - 1)
        return signed(value, field.width) if field.kind == "signed" else value

    def each(self, words: NDArray[Any], name: str) -> NDArray[Any]:
        """The same for an array of words, and a field without a sign."""
        field = self.field(name)
        return words >> self.shift(field) & ((1 << field.width) - 1)


def signed(value: int, width: int) -> int:
    """The low `width` bits of a value, read as two's complement."""
    half = 1 << (width - 1)
    return (value + half) % (2 * half) - half


def float_to_word(value: float) -> int:
    return int.from_bytes(struct.pack("<f", value), "little")


def word_to_float(word: int) -> float:
    return float(struct.unpack("<f", word.to_bytes(4, "little"))[0])


def name_to_word(name: str) -> int:
    return zlib.crc32(name.encode()) & 0xFFFF


def address(unit: int, row: int, column: int) -> int:
    """The word address of a register on a board."""
    return unit << 16 | row << 8 | column


def registers_of(block: type) -> list[Register]:
    """The registers of one of the blocks, in address order."""
    return [value for value in vars(block).values() if isinstance(value, Register)]


_FLOAT = Field("value", 32, kind="float")
_SIGNED = Field("value", 32, kind="signed")
_SNAPSHOT = "Any write latches the values marked (snapshot), all in one cycle."


class BoardRegisters:
    """Row 0 of unit 0. The index is the column."""

    SNAPSHOT = Register(0, "w", _SNAPSHOT)
    GAIN = Register(1, "r", "The `gain` of the network file that was built.", _FLOAT)
    CYCLES = Register(2, "r", "System clock cycles since reset. Wraps (snapshot).")
    CLAIMED = Register(
        3,
        "rw",
        "The host sets it and a reset clears it, so 0 shows that the board was reset.",
        Field("value", 1),
    )
    MARK = Register(
        4,
        "w",
        "As `snapshot`. It has the column of a node's `mode`, so a write of `mode` to unit 255 "
        "also latches `cycles`, which tells the host when the mode changed.",
    )
    MAGIC = Register(5, "r", f"Always 0x{MAGIC:08X}.")
    FINGERPRINT = Register(6, "r", "A checksum of the structure of the network that was built.")
    INDEX = Register(7, "r", "Which board of the network file this is, from 0.")
    CLOCK = Register(8, "r", "Nominal frequency of the system clock, hertz.")
    OSCILLATOR = Register(
        9,
        "r",
        "A clock chip that the board sets up. It answers while the node has no clock.",
        Field("fault", 4, "0 for none. The other codes are the oscillator's own."),
        Field("held", 1, "The node is held in reset until its clock is good."),
    )
    OUTAGES = Register(
        10,
        "rw",
        "That chip's failures after it had started. Each resets the node. Any write clears it.",
        Field("count", 8, "Saturates."),
        Field("cause", 4, "Unless `count` is 0: the `fault` that last held the node."),
    )
    REVISION = Register(11, "r", f"Of the gateware: {REVISION}. `monitor` reads no other.")
    FREQUENCY = Register(12, "r", "Nominal frames a second.", _FLOAT)
    DESIGN = Register(
        13,
        "r",
        "From the network file.",
        Field("width", 16, "Bits of payload in a frame."),
        Field("type", 16, "The low bits of the CRC-32 of the board's `type`."),
    )
    CONTENTS = Register(
        14,
        "r",
        "What the board holds.",
        Field("nodes", 8, "How many."),
        Field("cables", 5, f"How many, up to {MAX_CABLES}."),
        Field("forwards", 1, "It follows hops."),
        Field(
            "inlet", 5, "This request came by the serial port (0), or the nth cable that receives."
        ),
        Field("application", 1, "It holds user logic."),
    )
    TAG = Register(
        15, "rw", "For a host to tell two boards with one bitstream apart.", Field("value", 4)
    )
    CABLE = Register(
        16,
        "r",
        f"Up to column {15 + MAX_CABLES}: each cable, in the order of the sockets' numbers.",
        Field("alive", 1, "If the board forwards: messages are arriving, from anyone."),
        Field("sends", 1, "A link leaves by it."),
        Field("receives", 1, "A link arrives by it."),
        Field("transport", 2, "0 wires, 1 Ethernet, 2 another."),
        Field("socket", 8, "Its number, as in `ports`."),
        Field("node", 8, "The place on the board of the node behind it."),
        Field("column", 8, "Of the link that arrives, in that node's registers."),
    )
    CABLE_LINK = Register(
        16 + MAX_CABLES,
        "r",
        "Likewise for each cable: the index in the network file of the link that leaves by it.",
        Field("value", 12),
    )


class NodeRegisters:
    """Row 0 of a node. The index is the column."""

    SNAPSHOT = Register(0, "w", _SNAPSHOT)
    JUMPED = Register(
        0, "r", "With fixed latencies: the sum of the jumps of `ticks` (snapshot).", _SIGNED
    )
    TICKS = Register(1, "r", "Localticks. Wraps (snapshot).")
    STEER = Register(2, "r", "Trim plus correction, in oscillator steps.", _SIGNED)
    STATUS = Register(
        3,
        "rw",
        "Start-up and saturation. Any write clears both flags of saturation, and the losses, "
        "errors and extremes of the node's links.",
        Field("stage", 2, "0 acquiring, 1 reframed, 2 synchronised."),
        Field("saturated", 1, "Sticky: the controller or an occupancy reached its limit."),
        Field(
            "claimed",
            1,
            "Only on a true clock, where a node can be reset without its board. Set by writing 1 "
            "to `snapshot`, and cleared only by a reset.",
        ),
        Field("saturated_late", 1, "Sticky: as `saturated`, but only while synchronised."),
        Field("levelling", 1, "The network is on its way to where a fresh start would settle."),
    )
    MODE = Register(
        4,
        "rw",
        "0 idle, 1 measure with the loop open, 2 run, 3 halt. Leaving idle takes the offsets.",
        Field("value", 2),
    )
    GAIN = Register(5, "w", "The gain k, in units of `gain_unit`.", Field("value", GAIN_BITS))
    INTEGRAL = Register(
        6, "w", "With PI control: its gain, in units of `integral_unit`.", Field("value", GAIN_BITS)
    )
    DWELL = Register(7, "w", "Samples for which start-up must see no movement.", Field("value", 24))
    TRIM = Register(8, "rw", "An emulated frequency error, in oscillator steps.", _SIGNED)
    GAIN_UNIT = Register(9, "r", "Hertz per frame.", _FLOAT)
    INTEGRAL_UNIT = Register(10, "r", "Hertz per frame per second.", _FLOAT)
    STEP = Register(11, "r", "One oscillator step, hertz.", _FLOAT)
    CLOCK = Register(12, "r", "Nominal frequency of the node's clock, hertz.")
    PERIOD = Register(13, "r", "Clock cycles from one sample to the next.")
    BAND = Register(
        14,
        "r",
        "Frames of summed occupancy that count as no movement, and as zero for the integral term.",
        _FLOAT,
    )
    WIDTHS = Register(
        15,
        "r",
        "How many bits the node was built with.",
        Field("steer", 8, "Of `steer` and `trim`, which set the oscillator's range."),
        Field("counter", 8, "Of `received`. An occupancy saturates at an eighth of that span."),
        Field("window", 8, "A sample is the mean over 2 to this power cycles."),
    )
    NEW_EXTREMES = Register(16, "w", "Any write clears the `extremes` of the node's links alone.")
    PRECISE = Register(
        17,
        "r",
        "With `precise_time`: how well it holds.",
        Field("valid", 1, "It does."),
        Field("leader", 8, "The index of the node whose time this one follows."),
        Field("hops", 8, "How far away that is."),
        Field("error", 10, "An estimate, in the time's own units. Saturates."),
    )


class LinkRegisters:
    """One column for each incoming link of a node. The index is the row."""

    OCCUPANCY = Register(
        1,
        "rw",
        "The last sample (snapshot). Write `value` while idle or halted to set the initial offset.",
        Field(
            "value",
            COUNTER_BITS + OCCUPANCY_FRACTION,
            f"Mean occupancy minus offset, frames times 2^{OCCUPANCY_FRACTION}.",
            "signed",
        ),
        Field("state", 3, "0 down, 1 trained, 2 tracking, 3 centring, 4 running."),
        Field("lost", 1, "Sticky: a frame has been lost."),
    )
    RECEIVED = Register(
        2,
        "r",
        "Frames received, counted on from `ticks` as it stood when tracking began (snapshot).",
        Field("value", COUNTER_BITS),
    )
    ENABLE = Register(3, "rw", "0 switches the link off.", Field("value", 1))
    BUFFER = Register(
        4,
        "r",
        "The elastic buffer.",
        Field("fill", 13, "Frames in it at the last localtick (snapshot)."),
        Field("aligned", 1, "`latency` has been measured since it was last centred (snapshot)."),
        Field("overflow", 1, "Sticky: it overflowed while running."),
        Field("underflow", 1, "Sticky: it ran dry while running."),
        Field("depth", 4, "Its size in frames is 2 to this power."),
        Field("latency", 8, "On a cable: the low bits of λ (snapshot)."),
    )
    LATENCY = Register(
        5,
        "r",
        "The logical latency λ, localticks, modulo 2^32. Reads 0 while it is being measured.",
        _SIGNED,
    )
    PEER = Register(
        6,
        "r",
        "On a cable: who is at the far end.",
        Field("link", 12, "The index, in the network file, of the link that it sends."),
        Field("heard", 1, "It has said so since the link came up."),
        Field(
            "port",
            PORT_STATUS_BITS,
            "The transport's status, which is 0 on wires. For Ethernet, from the low bit: carrier "
            "(1 bit), speed (2), who is heard (2), and that sender's board (8) and socket (6).",
        ),
    )
    EXTREMES = Register(
        7,
        "r",
        "The buffer's fill while running.",
        Field("lowest", 16, "Frames."),
        Field("highest", 16, "Frames."),
    )
    LOSSES = Register(
        8,
        "r",
        "What has interrupted the link.",
        Field("lost", 24, "Localticks without the right frame, since it first ran. Saturates."),
        Field("starts", 4, "Times that the link has started running. Wraps."),
        Field("falls", 4, "Times that it has stopped tracking. Wraps. Only a reset clears it."),
    )
    ERRORS = Register(
        9,
        "r",
        "Counted while running. Each saturates.",
        Field("corrupt", 8, "Frames that arrived damaged."),
        Field("overflows", 4, "Times that the buffer overflowed."),
        Field("underflows", 4, "Times that it ran dry."),
    )
    LOSS_TICK = Register(10, "r", "`ticks` when the latest run of losses began.")
    STATED = Register(11, "r", "The fixed λ that the link was built for, or 0 if it has none.")
    FIT = Register(
        12,
        "r",
        "With a fixed λ: how that suits the buffer.",
        Field("aim", 13, "The fill that it gives if the network file is right."),
        Field("known", 1, "Both ends have the network's time, and `fits` and `surplus` hold."),
        Field("fits", 1, "The link can run at that λ."),
        Field("pulled", 1, "Sticky: its node has steered, to bring the clocks into step."),
    )
    SURPLUS = Register(13, "r", "Frames by which the fill is, or would be, above `aim`.", _SIGNED)
    DAMAGED = Register(
        14,
        "r",
        "On Ethernet: packets that arrived damaged, since the PHY's link came up or a stranger's "
        "arrived intact. Saturates.",
        Field("value", DAMAGE_BITS),
    )


class CaptureRegisters:
    """Row 64 of a node at which channels end. The index is the column."""

    NOW = Register(0, "r", "The present localtick.")
    AGE = Register(1, "r", "Localticks since `now` last jumped. Saturates.", Field("value", 31))
    MEANS = Register(
        2,
        "r",
        "What a capture has to work with.",
        Field("running", 1, "A link runs, so `now` is the network's time."),
        Field("words", 4, "The rings were sized for 2 to this power words."),
        Field("udp", 1, "The node has a free Ethernet socket."),
        Field("socket", 8, "Its number."),
        Field("gigabit", 1, "Its PHY runs at 1000 Mb/s."),
    )
    ROUTES = Register(3, "r", "A checksum of the channels' routes, slots and latencies.")
    LEASE = Register(4, "w", "A bit for each ring to send as UDP for the next second.")
    HEADER = Register(5, "w", "Up to column 15: the first 44 bytes of each packet.")
