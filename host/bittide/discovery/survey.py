"""Follows every cable from some serial ports, and notes where it leads.

A request that leaves by a cable needs a way back, which is not known yet. So many are tried at
once, and any reply names the board and the cable by which the request came in.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, count, islice
from typing import NamedTuple

from ..access import Access, Gateway, NoClockError, Words
from ..errors import DeviceError, InputError
from ..forwarding.batch import Batch, Item, pass_time
from ..forwarding.identity import Contents, Plug, at
from ..forwarding.remote import Remote
from ..forwarding.route import Home, Route, by_exits
from ..network.transports import Ethernet, Neighbour, ethernet_status
from ..protocol import Command, Hop, Request
from ..registers import (
    MAGIC,
    MAX_CABLES,
    REVISION,
    BoardRegisters,
    LinkRegisters,
    Register,
    address,
    word_to_float,
)

_WHO = Request(Command.READ, at(BoardRegisters.INDEX), 1)
_TRAINING_TICKS = 4000
_FEW_EXITS = 4
_WALKS, _LONGEST_RING = 300, 100
"""How far the search for a way back over one-way links goes."""
_AT_ONCE = 16


@dataclass(eq=False)
class Found:
    """A board. One that is known only from its Ethernet packets has no `access`, and few facts.

    Attributes:
        fingerprint: Of the file that it was built from. None if that is only known to be another.
        words: Its board registers, from column 0 up to `tag`.
        links: For each plug, the index in that file of the link that leaves by it.
    """

    index: int
    fingerprint: int | None
    access: Access | None = None
    words: Words = ()
    plugs: Sequence[Plug] = ()
    links: Words = ()

    def get(self, register: Register, name: str = "value") -> int:
        return register.get(self.words[register.index], name)

    @property
    def inlets(self) -> list[Plug]:
        return [plug for plug in self.plugs if plug.receives]

    @property
    def exits(self) -> list[Plug]:
        return [plug for plug in self.plugs if plug.sends]


class Place(NamedTuple):
    """A socket of a board, and the place on that board of the node behind it."""

    board: Found
    connector: str
    socket: int
    node: int = 0


class Sighting(NamedTuple):
    """One direction of a cable. `carrier` is None for a transport of the user's own."""

    source: Place
    destination: Place
    carrier: str | None


@dataclass
class Survey:
    """`unexplained` has the sockets where frames arrive from a board that does not answer."""

    boards: list[Found] = field(default_factory=list)
    sightings: list[Sighting] = field(default_factory=list)
    unexplained: list[Place] = field(default_factory=list)


def survey(gateways: Sequence[Gateway]) -> Survey:
    """It changes no register but `tag`, so a network may run meanwhile.

    Raises DeviceError or InputError if a port does not lead to a board of this release.
    """
    surveyor = _Surveyor()
    for gateway in gateways:
        surveyor.start_from(gateway)
    surveyor.ask_the_nodes()
    return surveyor.survey


def _place(board: Found, plug: Plug) -> Place:
    return Place(board, plug.connector, plug.socket, plug.node)


class _Surveyor:
    def __init__(self) -> None:
        self.survey = Survey()

    def start_from(self, gateway: Gateway) -> None:
        """Finds the boards that can both be reached from this port, and answer it."""
        first, new = self._meet(gateway)
        if not new or not first.get(BoardRegisters.CONTENTS, "forwards"):
            return
        home = Home(gateway, first.index, word_to_float(first.get(BoardRegisters.FREQUENCY)))
        if not all(plug.alive for plug in first.inlets):  # They may just have been switched on.
            pass_time(home, _TRAINING_TICKS / home.frequency)
            first.plugs = Contents.of(gateway, len(first.plugs)).plugs
        routes, waiting = {first: Route(home, b"", b"")}, [first]
        for board in waiting:
            for place, plug in enumerate(board.exits):
                out = routes[board].out + by_exits(place)
                if not (route := self._find_way_back(Route(home, out, b""), board, plug, routes)):
                    continue
                remote = Remote(route, f"board {route.board}")
                (word,) = remote.read(at(BoardRegisters.CONTENTS))
                far, new = self._meet(remote)
                inlet = far.inlets[BoardRegisters.CONTENTS.get(word, "inlet") - 1]
                seen = Sighting(_place(board, plug), _place(far, inlet), plug.carrier)
                self.survey.sightings.append(seen)
                if new:
                    routes[far] = route
                    waiting.append(far)

    def _meet(self, access: Access) -> tuple[Found, bool]:
        """The board, and whether it is a new one."""
        words = access.read(at(BoardRegisters.SNAPSHOT), BoardRegisters.TAG.index + 1)
        if words[BoardRegisters.MAGIC.index] != MAGIC:
            raise DeviceError(
                f"the design on {access.port} is not a bittide board.\n"
                "Load one with `bittide program`."
            )
        if words[BoardRegisters.REVISION.index] != REVISION:
            raise InputError(
                f"the bitstream on {access.port} is from another release of bittide.\n"
                "Build and load it again: run `bittide build` and `bittide program`."
            )
        index, fingerprint = (
            words[r.index] for r in (BoardRegisters.INDEX, BoardRegisters.FINGERPRINT)
        )
        board, tag = Found(index, fingerprint, access, words), at(BoardRegisters.TAG)
        # Two boards may have one bitstream. It is the same board only if a write shows there too.
        twins = {
            each: each.access
            for each in self.survey.boards
            if (each.index, each.fingerprint) == (index, fingerprint) and each.access
        }
        if before := {each: twin.read(tag) for each, twin in twins.items()}:
            access.write(tag, board.get(BoardRegisters.TAG) + 1)
        for each, twin in twins.items():
            if twin.read(tag) != before[each]:
                return each, False
        cables = board.get(BoardRegisters.CONTENTS, "cables")
        board.plugs = Contents.of(access, cables).plugs
        board.links = access.read(at(BoardRegisters.CABLE_LINK), cables)
        self.survey.boards.append(board)
        return board, True

    def _open_inlets(self, board: Found) -> list[Plug]:
        known = {each.destination for each in self.survey.sightings}
        return [plug for plug in board.inlets if _place(board, plug) not in known]

    def _find_way_back(
        self, route: Route, near: Found, plug: Plug, routes: dict[Found, Route]
    ) -> Route | None:
        """Any way back enters a known board by a live cable whose far end is not known yet."""
        inlets = {
            board: live
            for board in dict.fromkeys([near, *routes])
            if (live := [each for each in self._open_inlets(board) if each.alive])
        }
        endings = [bytes([Hop.CHECK.byte(board.index)]) + routes[board].back for board in inlets]
        tries: list[Iterator[bytes]] = []
        if plug.alive:  # The cable most likely leads back too.
            tries += [(by_exits(x) + routes[near].back for x in xs) for xs in _two_stages()]
        one_way = not plug.alive or any(not p.sends for live in inlets.values() for p in live)
        for walks in [b"", *map(by_exits, range(_FEW_EXITS))], _walks() if one_way else []:
            tries.append(walk + ending for walk in list(walks) for ending in endings)
        for backs in tries:
            while some := [replace(route, back=back) for back in islice(backs, _AT_ONCE)]:
                number = route.home.gateway._next_number
                items = [Item(each.hops(), number(), _WHO) for each in some]
                for each, reply in zip(some, Batch(route.home, items).finish(), strict=True):
                    if reply and reply.words:
                        return replace(each, board=reply.words[0])
        return None

    def ask_the_nodes(self) -> None:
        """A node knows something of a sender that takes no requests, or to which none can pass."""
        peer = LinkRegisters.PEER
        for board in list(self.survey.boards):
            for plug in self._open_inlets(board):
                assert board.access
                try:
                    (word,) = board.access.read(address(1 + plug.node, peer.index, plug.column))
                except NoClockError:
                    continue
                if source := self._sender(board, plug, word):
                    self.survey.sightings.append(
                        Sighting(source, _place(board, plug), plug.carrier)
                    )
                elif plug.alive or peer.get(word, "heard"):
                    self.survey.unexplained.append(_place(board, plug))

    def _sender(self, board: Found, plug: Plug, word: int) -> Place | None:
        peer, boards = LinkRegisters.PEER, self.survey.boards
        kin = [each for each in boards if each.fingerprint == board.fingerprint]
        taken = {each.source for each in self.survey.sightings}
        if plug.carrier != Ethernet.name:
            senders = [
                _place(each, far)
                for each in kin
                for far, link in zip(each.plugs, each.links, strict=True)
                if far.sends and peer.get(word, "heard") and link == peer.get(word, "link")
            ]
            return next((each for each in senders if each not in taken), None)
        status = ethernet_status(peer.get(word, "port"))
        if status.neighbour == Neighbour.NONE:
            return None
        related = status.neighbour != Neighbour.OTHER_NETWORK
        for each in kin if related else (each for each in boards if each not in kin):
            sockets = {(p.connector, p.socket): p.node for p in each.plugs}
            socket = plug.connector, status.port
            place = Place(each, *socket, sockets.get(socket, 0))
            if each.index == status.board and place not in taken:
                return place
        boards.append(Found(status.board, board.fingerprint if related else None))
        return Place(boards[-1], plug.connector, status.port)


def _two_stages() -> tuple[range, range]:
    return range(2), range(2, MAX_CABLES)


def _walks() -> Iterator[bytes]:
    """Lists of two or more exits: the short and low-numbered first, and then around long rings."""

    def costing(price: int) -> Iterator[tuple[int, ...]]:
        if price == 0:
            yield ()
        for first in range((price + 2) // 3):
            yield from ((first, *rest) for rest in costing(price - 1 - 3 * first))

    walks = (walk for price in count(2) for walk in costing(price) if len(walk) > 1)
    rings = ((0,) * length for length in range(2, _LONGEST_RING))
    return (by_exits(*walk) for walk in dict.fromkeys(chain(islice(walks, _WALKS), rings)))
