"""Many requests through one serial port at once, to any of the boards behind it."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from ..protocol import (
    HOP_NUMBERS,
    PARCEL_BYTES,
    PARCEL_TICKS,
    PARCELS_IN_A_ROW,
    QUEUE_BYTES,
    REQUEST_BYTES,
    Hop,
    Reply,
    Request,
    request,
)
from .route import Home

MAX_WORDS = 48
"""A longer reply would leave little room in the queues on its way."""

_WINDOW = QUEUE_BYTES - 30
"""Bytes that may be on their way. No queue then overflows, nor a USB probe that holds 512."""
_LEAST_PAUSE, _MOST_PAUSE = 16, 256
_SPARE = 1e-3
"""Seconds for what a route's length does not tell, such as 100 km of cable."""


class Item(NamedTuple):
    hops: bytes
    number: int
    wanted: Request

    @property
    def size(self) -> int:
        """The most that it or its reply takes in a queue."""
        return len(self.hops) + max(REQUEST_BYTES, self.wanted.reply_bytes) + 1

    @property
    def cables(self) -> int:
        return sum(hop // HOP_NUMBERS == Hop.EXIT for hop in self.hops)


class Batch:
    """Sends as many as the queues hold when it is made, and the rest as the replies come.

    Nothing is sent again. A reply is given up by the boards' time, so that takes milliseconds.
    """

    def __init__(self, home: Home, items: Sequence[Item]) -> None:
        self._home, self._items = home, items
        self._unsent = deque(range(len(items)))
        self._awaited: dict[int, int] = {}
        self._replies: list[Reply | None] = [None] * len(items)
        self._silence = 0.0
        self._send()

    def finish(self) -> list[Reply | None]:
        """Each item's reply, or None. Raises DeviceError if the port itself fails."""
        gateway, pause = self._home.gateway, _LEAST_PAUSE
        while self._awaited:
            data, replies = gateway._receive()
            for reply in filter(None, replies):
                self._take(reply)
            if not data or None in replies:
                self._wait(pause)
                pause = min(2 * pause, _MOST_PAUSE)
            self._send()
        return self._replies

    def _wait(self, pause: int) -> None:
        """Time is passed without a break while nothing comes, since only that time is counted."""
        gateway, awaited = self._home.gateway, len(self._awaited)
        while awaited and len(self._awaited) == awaited:
            if self._silence > self._patience:
                self._awaited.clear()
                self._silence = 0.0
                return
            passed = gateway._pass_time(pause, self._home.board, self._take)
            self._silence += passed * (len(self._awaited) == awaited)
            pause = min(2 * pause, _MOST_PAUSE)

    def _send(self) -> None:
        room, data = _WINDOW - sum(self._items[each].size for each in self._awaited.values()), b""
        while self._unsent and (self._items[self._unsent[0]].size <= room or not self._awaited):
            place = self._unsent.popleft()
            hops, number, wanted = item = self._items[place]
            self._awaited[number], room = place, room - item.size
            # One boundary both ends a frame and begins the next.
            data = data[:-1] + request(wanted.command, number, wanted.address, wanted.value, hops)
        if data:
            self._home.gateway._write(data)

    def _take(self, reply: Reply) -> None:
        place = self._awaited.get(reply.sequence)
        if place is not None and reply.answers(self._items[place].wanted):
            self._replies[place], self._silence = reply, 0.0
            del self._awaited[reply.sequence]

    @property
    def _patience(self) -> float:
        """Seconds for the longest journey, if it has to wait behind all of the others."""
        items = [self._items[place] for place in self._awaited.values()]
        share = (PARCELS_IN_A_ROW + 1) / PARCELS_IN_A_ROW
        message, latency = PARCEL_TICKS / self._home.frequency, self._home.latency
        times = [math.ceil(item.size / PARCEL_BYTES) * share * message for item in items]
        journeys = (
            item.cables * (time + message + latency)
            for item, time in zip(items, times, strict=True)
        )
        return sum(times) + max(journeys) + _SPARE


def pass_time(home: Home, seconds: float) -> None:
    """Returns after so many seconds of the boards' time."""
    while seconds > 0:
        seconds -= home.gateway._pass_time(_MOST_PAUSE, home.board, lambda reply: None)
