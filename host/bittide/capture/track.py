"""One channel's words in order, with a row for each, whether it came or not."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..rings import Ring

_MOST_ROWS = 1 << 20


class Words(NamedTuple):
    """The next rows of a channel.

    Attributes:
        rows: Their `time` is the localtick on which the word was sent, counted on past the wrap of
            `now`. `data` is 0 unless `valid`. A word of over 64 bits is several, lowest first.
        missed: The PC did not get these, so none is valid.
    """

    name: str
    rows: NDArray[np.void]
    missed: bool = False


def row_type(ring: Ring) -> np.dtype[np.void]:
    data: Any = f"<u{ring.lane // 8}" if ring.lane <= 64 else ("<u8", (ring.lane // 64,))
    return np.dtype([("time", "<i8"), ("data", data), ("valid", "?")])


class Track:
    """For the words that are sent from localtick `start` until `end`.

    An *entry* is the number of a word in its ring, and does not wrap.

    Attributes:
        next: The first entry that has no row yet.
        end: The first that is not wanted.
    """

    def __init__(self, ring: Ring, start: int, end: int) -> None:
        self.ring, self._start, self._ticks = ring, start, end - start
        self._due = (ring.route.slot + ring.route.latency) % ring.every
        self.next, self.end = (self.written(time + ring.route.latency) for time in (start, end))

    @property
    def seconds(self) -> float:
        """From the start, in which every word that was sent has its row."""
        ticks = min(self._sent(self.next) - self._start, self._ticks)
        return ticks / (self.ring.rate * self.ring.every)

    def _sent(self, entry: int) -> int:
        return entry * self.ring.every + self._due - self.ring.route.latency

    def written(self, now: int) -> int:
        """The first entry that was not yet due before localtick `now`."""
        return -((self._due - now) // self.ring.every)

    def take(self, first: int, lanes: bytes, flags: bytes) -> Iterator[Words]:
        """Entries from `first` on. Any before those are missed, and any that has a row is left."""
        data = np.frombuffer(lanes, row_type(self.ring)["data"])
        yield from self.miss(first)
        wanted = slice(self.next - first, min(self.end - first, len(data)))
        if wanted.stop > wanted.start >= 0:
            rows = self._rows(wanted.stop - wanted.start)
            rows["valid"] = np.unpackbits(np.frombuffer(flags, np.uint8), bitorder="little")[wanted]
            rows["data"] = data[wanted]
            rows["data"][~rows["valid"]] = 0
            yield Words(self.ring.name, rows)

    def miss(self, until: int) -> Iterator[Words]:
        while (count := min(until, self.end) - self.next) > 0:
            yield Words(self.ring.name, self._rows(min(count, _MOST_ROWS)), missed=True)

    def _rows(self, count: int) -> NDArray[np.void]:
        rows = np.zeros(count, row_type(self.ring))
        rows["time"] = self._sent(self.next) + np.arange(count) * self.ring.every
        self.next += count
        return rows
