"""Whether the way to the PC can carry some channels. If not, it says what would do."""

import math
from collections.abc import Sequence

from ..errors import InputError
from ..network.packets import BYTE_TIME, CHECKSUM, GAP, PREAMBLE
from ..rings import Ring, streaming_cycles

_BURST, _ON_THE_LINE = 2040, 2300
"""Bytes of words that the host reads in one round trip, and what they take on the line."""
_SERIAL_LOAD, _UDP_LOAD = 0.8, 0.9
_HELD_ROUND_TRIPS, _HELD_SECONDS = 4, 0.02


def check_serial(rings: Sequence[Ring], *, baud: int, round_trip: float, hint: str) -> None:
    """`round_trip` is the seconds that the shortest request takes."""
    capacity = _SERIAL_LOAD * _BURST / (_ON_THE_LINE * 10 / baud + round_trip)
    need = sum(ring.bytes_a_second for ring in rings)
    if need <= capacity and (unseen := [ring for ring in rings if ring.lanes_at is None]):
        raise InputError(
            f'the board has no room to show the channel "{unseen[0].name}" to the serial port.\n'
            f"End fewer channels at its node{hint}."
        )
    # A ring must also outlast the wait between two reads.
    held = _HELD_ROUND_TRIPS * round_trip + _HELD_SECONDS
    hurry = max((held * ring.rate / ring.depth for ring in rings if ring.lanes_at), default=0)
    _refuse(rings, max(need / capacity, hurry), "the serial port", hint)


def check_udp(rings: Sequence[Ring], *, clock: float) -> None:
    """`clock` is the node's, in hertz."""
    overhead = PREAMBLE + CHECKSUM + GAP + 1
    line = sum((4 * r.packet_words + overhead) * BYTE_TIME * r.rate / r.block for r in rings)
    _refuse(rings, max(line, sum(map(streaming_cycles, rings)) / clock) / _UDP_LOAD, "UDP", "")


def _refuse(rings: Sequence[Ring], load: float, way: str, hint: str) -> None:
    if load <= 1:
        return
    words, factor = sum(ring.rate for ring in rings), 2 ** math.ceil(math.log2(load))
    slower = ", ".join(f'{ring.every * factor} for "{ring.name}"' for ring in rings)
    raise InputError(
        f"the channels carry {words:,.0f} words a second, and {way} takes {words / load:,.0f}.\n"
        f"Build the network with an `every` of {slower}, or take fewer with `--channel`{hint}."
    )
