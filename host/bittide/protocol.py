"""The bytes on the serial line. docs/protocol.md describes them; this is their one definition."""

import struct
import zlib
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

BAUD = 1_000_000
SLOW_BAUD = 115_200
"""That of the types of board whose pins may not take `BAUD`. A host always tries both."""
LOWEST_BAUD = 38_400
VERSION = 1

# SLIP framing (RFC 1055): unlike COBS, the gateware can send it without looking ahead.
END, ESCAPE, ESCAPED_END, ESCAPED_ESCAPE = 0xC0, 0xDB, 0xDC, 0xDD

# One after the other, these keys can switch a Tang Nano 20K's USB bridge into its own console.
_CTRL_X, _CTRL_C = 0x18, 0x03

REQUEST_BYTES = 13
MAX_WORDS = 255
_REPLY_OVERHEAD = 7
_LONGEST_FRAME = 2 * (_REPLY_OVERHEAD + 4 * MAX_WORDS)

HOP_NUMBERS = 32
"""A hop holds a number below this. A board's index is taken modulo it."""
ANONYMOUS = HOP_NUMBERS - 1
"""The caller of reads that must not come between another caller's write and its retry."""
QUEUE_BYTES = 510
"""What each queue of a board holds. The end of a packet takes one too."""
PARCEL_BYTES, PARCEL_TICKS = 10, 128
PARCELS_IN_A_ROW = 3
"""After so many, a cable carries a beacon."""


class Hop(IntEnum):
    """The top three bits of a byte that comes before a request. The others are a number."""

    EXIT = 4
    """Send the rest over a cable. The number counts the board's cables that send."""
    HOME = 5
    """Send the rest to the serial port, if this is the board of that index."""
    CHECK = 6
    """Drop the rest, unless this is the board of that index."""
    SERVE = 7
    """Carry the request out for the caller of that number, and put the reply in its place."""

    def byte(self, number: int) -> int:
        return self * HOP_NUMBERS + number % HOP_NUMBERS


class Command(IntEnum):
    READ = 0
    WRITE = 1


class Status(IntEnum):
    DONE = 0
    UNSUPPORTED = 1
    NO_ANSWER = 2


class Request(NamedTuple):
    """`value` is the word to write, or the number of words to read."""

    command: Command
    address: int
    value: int

    @property
    def words(self) -> int:
        """How many the reply holds."""
        return self.value if self.command == Command.READ else 0

    @property
    def reply_bytes(self) -> int:
        return _REPLY_OVERHEAD + 4 * self.words


@dataclass(frozen=True)
class Reply:
    version: int
    sequence: int
    words: tuple[int, ...]
    status: int

    def answers(self, wanted: Request) -> bool:
        return len(self.words) == wanted.words or self.status != Status.DONE


def frame(body: bytes, hops: bytes = b"") -> bytes:
    """Adds the checksum and the framing. The leading END closes any garbage that went before."""
    data = hops + body + zlib.crc32(body).to_bytes(4, "little")
    data = data.replace(bytes([ESCAPE]), bytes([ESCAPE, ESCAPED_ESCAPE]))
    data = data.replace(bytes([END]), bytes([ESCAPE, ESCAPED_END]))
    return bytes([END]) + data + bytes([END])


def request(command: Command, sequence: int, address: int, value: int, hops: bytes = b"") -> bytes:
    """A whole request. `value` is the word to write, or the number of words to read.

    The console's keys are parted by an ESCAPE, which a board drops before an ordinary byte.
    """
    framed = frame(
        bytes([VERSION << 4 | command, sequence])
        + address.to_bytes(3, "little")
        + (value & 0xFFFF_FFFF).to_bytes(4, "little"),
        hops,
    )
    return framed.replace(bytes([_CTRL_X, _CTRL_C]), bytes([_CTRL_X, ESCAPE, _CTRL_C]))


def pause(words: int) -> bytes:
    """Empty frames that fill the line for as long as a reply of so many words takes.

    A board ignores what arrives while it replies. With this after each request, the next can be
    sent at once. It allows for one escaped byte a word, and four more.
    """
    return bytes([END]) * (_REPLY_OVERHEAD + 2 + 5 * words)


class ReplyParser:
    """Turns bytes, split anywhere and mixed with anything, into the intact replies among them."""

    def __init__(self) -> None:
        self._pending = b""

    def feed(self, data: bytes) -> list[Reply | None]:
        """The frames that `data` completes, with None for each damaged one."""
        *frames, rest = (self._pending + data).split(bytes([END]))
        self._pending = rest[-_LONGEST_FRAME:]
        return [_parse(frame) for frame in frames if frame]


def _parse(escaped: bytes) -> Reply | None:
    data = escaped.replace(bytes([ESCAPE, ESCAPED_END]), bytes([END]))
    data = data.replace(bytes([ESCAPE, ESCAPED_ESCAPE]), bytes([ESCAPE]))
    count, odd = divmod(len(data) - _REPLY_OVERHEAD, 4)
    if count < 0 or odd or frame(data[:-4])[1:-1] != escaped:
        return None
    version, sequence, *words, status = struct.unpack(f"<BB{count}IB", data[:-4])
    return Reply(version >> 4, sequence, tuple(words), status)
