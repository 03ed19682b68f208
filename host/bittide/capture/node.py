"""The node at which channels end, as a capture reads it over the serial port."""

import time
from collections.abc import Iterator, Sequence

import numpy as np

from ..access import Words as Answer
from ..access import required
from ..channels import checksum
from ..connection import Connection, exchange
from ..errors import DeviceError, InputError
from ..network import Network
from ..protocol import MAX_WORDS, Command, Request
from ..registers import CAPTURE_ROW, CaptureRegisters, Register, address
from ..rings import WORD_BITS, rings
from .track import Track, Words

_WRAP = 1 << 32
_PATIENCE = 0.05
"""Seconds for which words wait on the board, so that a read is worth its request."""
_SLACK = 1000
"""Localticks between the reads of two registers, at most."""


class Node:
    """`unit` is its number on the board.

    Attributes:
        now: Its localtick when it was last read, counted on past the wrap.
    """

    def __init__(self, connection: Connection, network: Network, node: int, unit: int) -> None:
        self._connection, self._network, self._unit = connection, network, unit
        self.name = network.names[node]
        (built,) = connection.read(address(unit, CAPTURE_ROW, CaptureRegisters.ROUTES.index))
        if built != checksum(network):
            raise InputError(
                f'node "{self.name}" was built with other routes or latencies for its channels.\n'
                "Build and load every board again with this file."
            )
        self.begin()
        words, udp = 1 << self.means("words"), bool(self.means("udp"))
        self.rings = rings(network, node, words=words, udp=udp)

    def means(self, field: str) -> int:
        """Of that register, when it was last read."""
        return CaptureRegisters.MEANS.get(self._means, field)

    def write(self, register: Register, *values: int) -> None:
        first = address(self._unit, CAPTURE_ROW, register.index)
        self._ask(*(Request(Command.WRITE, at, each) for at, each in enumerate(values, first)))

    def _ask(self, *requests: Request) -> list[Answer]:
        status = Request(Command.READ, address(self._unit, CAPTURE_ROW, 0), 3)
        return required(exchange({self._connection: [*requests, status]})[0])

    def begin(self) -> None:
        """Takes the time as it is, whatever has happened."""
        self.now, self._age, self._means = self._ask()[0]
        self._read_at = time.time()

    def read(self, tracks: Sequence[Track]) -> Iterator[Words]:
        """Reads what is worth reading of these, and then the time.

        Raises:
            DeviceError: The time has jumped, so no later word could be dated.
        """
        spans = {track: span for track in tracks if (span := self._span(track))}
        requests = [
            [list(self._reads(track, span, flags=flags)) for flags in (False, True)]
            for track, span in spans.items()
        ]
        *answers, status = self._ask(*(each for pair in requests for one in pair for each in one))
        self._note_time(*status)
        replies = iter(answers)
        for (track, span), pair in zip(spans.items(), requests, strict=True):
            lanes, flags = (
                np.concatenate([next(replies) for _ in one]).astype("<u4").tobytes() for one in pair
            )
            # An entry that has been written again since may have been before it was read.
            yield from track.miss(track.written(self.now + 1) - track.ring.depth)
            yield from track.take(span.start, lanes[: len(span) * track.ring.lane // 8], flags)

    def _note_time(self, now: int, age: int, means: int) -> None:
        before, self._read_at = self._read_at, time.time()  # Only this clock counts in a sleep.
        if (self._read_at - before) * self._network.frequency > _WRAP / 2:
            raise DeviceError(
                f"the capture paused for {self._read_at - before:.0f} s, in which `now` may have "
                "wrapped.\nKeep the PC awake, and capture again."
            )
        passed = (now - self.now) % _WRAP
        if age < min(self._age + passed, 1 << 30) - _SLACK - self._network.frequency * 1e-3:
            raise DeviceError(
                f'node "{self.name}" has started again, or lost the network\'s time.\n'
                "Check its power and its cables, and capture again."
            )
        self.now, self._age, self._means = self.now + passed, age, means

    def _span(self, track: Track) -> range:
        """It begins with a whole word of flags. A reader that has fallen far behind skips ahead."""
        ring, end = track.ring, min(track.written(self.now), track.end)
        enough = min(ring.depth // 4, _PATIENCE * ring.rate, track.end - track.next)
        if end - track.next < max(enough, 1):
            return range(0)
        behind = track.written(self.now) - track.next >= ring.depth
        first = max(track.next, end - ring.depth // 4) if behind else track.next
        return range(first - first % WORD_BITS, end)

    def _reads(self, track: Track, span: range, *, flags: bool) -> Iterator[Request]:
        ring = track.ring
        bits, base = (1, ring.flags_at) if flags else (ring.lane, ring.lanes_at)
        assert base is not None
        size = ring.depth * bits // WORD_BITS
        word, end = span.start * bits // WORD_BITS, -(-span.stop * bits // WORD_BITS)
        while word < end:
            at = base + word % size
            count = min(end - word, size - word % size, 256 - at % 256, MAX_WORDS)
            yield Request(Command.READ, address(self._unit, 0, 0) + at, count)
            word += count
