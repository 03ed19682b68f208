"""Where a node keeps the latest words of the channels that end at it. Gateware and host agree here.

Each channel has a ring, which is written for ever. The word that is due on localtick t goes to
entry t // every, so no time is stored and a reader changes nothing. It reads the words padded to
whole *lanes*, and apart from them one *flag* for each, which says that it is valid.
"""

from dataclasses import dataclass, replace

from .channels import Route, routes
from .network import Network
from .protocol import BAUD
from .registers import APPLICATION_ROW, CAPTURE_ROW

WORD_BITS = 32
USUAL_WORDS = 8192
"""Of memory, for the rings that the serial port reads."""
BLOCK_WORDS = 256
"""Of lanes, in each UDP packet."""
HEADER_WORDS = 11
"""The host writes them: the headers of Ethernet, IPv4 and UDP, and two bytes of its own."""
LEASE_SECONDS = 1.0
SLOWEST_BLOCK = 0.25
"""Seconds. A channel that takes longer to fill a packet is left to the serial port."""

_HELD_SECONDS = 0.25
_LEAST_DEPTH = 64
_HELD_BLOCKS = 4
_MOST_STREAMED = 32


@dataclass(frozen=True)
class Ring:
    """One channel's.

    Attributes:
        lane: Bits.
        rate: Words a second.
        depth: Entries, a power of two.
        streamed: It can be sent as UDP.
        lanes_at, flags_at: Word addresses within the node. None if the serial port cannot read it.
    """

    route: Route
    lane: int
    rate: float
    depth: int
    streamed: bool
    lanes_at: int | None = None
    flags_at: int | None = None

    @property
    def name(self) -> str:
        return self.route.channel.name

    @property
    def every(self) -> int:
        return self.route.channel.every

    @property
    def block(self) -> int:
        """Entries in a packet."""
        return BLOCK_WORDS * WORD_BITS // self.lane

    @property
    def packet_words(self) -> int:
        """After the header come the ring's place, the block's first localtick, lanes and flags."""
        return HEADER_WORDS + 2 + BLOCK_WORDS + self.block // WORD_BITS

    @property
    def words(self) -> int:
        return self.depth * self.lane // WORD_BITS

    @property
    def bytes_a_second(self) -> float:
        return self.rate * (self.lane + 1) / 8

    @property
    def least_depth(self) -> int:
        return _HELD_BLOCKS * self.block if self.streamed else _LEAST_DEPTH


def rings(network: Network, node: int, *, words: int, udp: bool) -> list[Ring]:
    """In file order. `words` is the memory to aim for, and `udp` says that there is a socket."""
    lane, made = max(8, 1 << (network.width - 1).bit_length()), list[Ring]()
    for route in routes(network):
        if route.channel.destination == node:
            ring = Ring(route, lane, network.frequency / route.channel.every, 0, streamed=False)
            quick = ring.block <= SLOWEST_BLOCK * ring.rate and len(made) < _MOST_STREAMED
            ring = replace(ring, streamed=udp and quick)
            held = 1 << int(_HELD_SECONDS * ring.rate).bit_length()
            made.append(replace(ring, depth=max(held * _is_slow(ring), ring.least_depth)))

    def spare(place: int) -> int:
        return made[place].depth * (made[place].depth > made[place].least_depth)

    slow = [place for place, ring in enumerate(made) if _is_slow(ring)]
    while sum(made[place].words for place in slow) > words and spare(most := max(slow, key=spare)):
        made[most] = replace(made[most], depth=made[most].depth // 2)
    return _with_addresses(made, slow)


def _is_slow(ring: Ring) -> bool:
    return ring.bytes_a_second <= BAUD / 10


def _with_addresses(made: list[Ring], slow: list[int]) -> list[Ring]:
    """From the top down and largest first, so that each area is aligned to its size."""
    areas = [(made[place].words, "lanes_at", place) for place in slow]
    areas += [(made[place].depth // WORD_BITS, "flags_at", place) for place in slow]
    top, found = APPLICATION_ROW << 8, [dict[str, int]() for _ in made]
    for size, key, place in sorted(areas, reverse=True):
        if top - size >= CAPTURE_ROW + 1 << 8:
            found[place][key] = top = top - size
    return [
        replace(ring, lanes_at=at["lanes_at"], flags_at=at["flags_at"]) if len(at) == 2 else ring
        for ring, at in zip(made, found, strict=True)
    ]


def streaming_node(network: Network, nodes: list[int]) -> int | None:
    """The one of a board's nodes that would use a free Ethernet socket, if any would."""
    for node in nodes:
        if any(each.streamed for each in rings(network, node, words=USUAL_WORDS, udp=True)):
            return node
    return None


def streaming_cycles(ring: Ring) -> float:
    """Of its node's clock, in each second, to put its words into packets."""
    return ring.rate * (max(1, ring.lane / WORD_BITS) + 1 + 2 * HEADER_WORDS / ring.block)
