"""The cable's format as docs/cable.md states it, written apart from the gateware."""

import random
from collections.abc import Iterable, Sequence
from typing import NamedTuple

STROBE = 0


class Edge(NamedTuple):
    """One wire flips, at a time in picoseconds."""

    time: int
    wire: int


def symbols(width: int, sequence: int, frame: int) -> list[int]:
    """The burst that carries a frame: `width` bits of payload, and the beacon above them."""
    count = -(-(width + 10) // 3)
    body, crc = frame << 2 | sequence % 4, 0x7F
    for bit in reversed(range(3 * count - 7)):
        crc = (crc << 1 & 0x7F) ^ 0x45 * (crc >> 6 ^ body >> bit & 1)
    return [(body << 7 | crc) >> 3 * place & 7 for place in range(count)]


def edges(burst: Sequence[int], start: int, *, hold: int, period: int) -> list[Edge]:
    """A burst on the wires, each symbol for `hold` cycles of `period`. Data rests at zero."""
    result, before = [], 0
    for place, symbol in enumerate([*burst, 0]):
        time = start + place * hold * period
        result += [Edge(time, 1 + lane) for lane in range(3) if (symbol ^ before) >> lane & 1]
        result += [Edge(time + hold // 2 * period, STROBE)] * (place < len(burst))
        before = symbol
    return result


def disturb(flips: Iterable[Edge], *, skew: int = 0, jitter: int = 0) -> list[Edge]:
    """Delays the data by `skew`, and moves every edge by the whole of `jitter`, either way."""
    dice = random.Random(1)
    return [
        Edge(time + skew * (wire != STROBE) + dice.choice((-jitter, jitter)), wire)
        for time, wire in flips
    ]


def ring(flips: Sequence[Edge], bounces: Sequence[int]) -> list[Edge]:
    """After each of its edges, the strobe flips again at these delays: an even number of them."""
    strobes = [time for time, wire in flips if wire == STROBE]
    return [*flips, *(Edge(time + delay, STROBE) for time in strobes for delay in bounces)]
