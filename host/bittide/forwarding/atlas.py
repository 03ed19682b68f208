"""Finds routes by the network file, and by which of its links are alive."""

import heapq
import time
from collections import Counter
from collections.abc import Collection, Mapping
from contextlib import suppress
from functools import partial

from ..access import Gateway, attempt
from ..errors import DeviceError
from ..network.layout import Layout
from ..protocol import Command, Request, Status
from ..registers import MAX_CABLES, BoardRegisters
from .batch import Batch, Item, pass_time
from .identity import Contents, at
from .remote import Remote
from .route import Home, Route, by_exits

_Path = tuple[int, ...]
"""Links."""
_Way = tuple[int, _Path, _Path]
"""The board with the port, the path out, and the path back."""

_WHO = Request(Command.READ, at(BoardRegisters.INDEX), 1)
_DOUBT = 1000
"""In hops: the price of a link that has failed, or whose cable is dead the other way."""
_WAYS = 4
"""A board is given up after so many have failed."""
_TRAINING_TICKS, _TRAINING_BATCHES = 600, 100
"""A port trains, and finds the messages in its frames, well within their sum."""


class Atlas:
    """The ways from some serial ports, given by their boards' indices, to the other boards."""

    def __init__(self, layout: Layout, gateways: Mapping[int, Gateway]) -> None:
        self._layout, network = layout, layout.network
        self._ends = [layout.ends(board)[:MAX_CABLES] for board in range(len(network.boards))]
        heard = {end.receives for ends in self._ends for end in ends}
        self._exit = {
            link: place
            for ends in self._ends
            for place, link in enumerate(end.sends for end in ends if end.sends is not None)
            if link in heard
        }
        self._transports = [layout.transport(link) for link in self._exit]
        delay = max((each.delay for each in self._transports), default=0) / network.frequency
        self._latency = float(network.latency.max(initial=0)) + delay
        self._homes = {
            board: Home(gateway, board, network.frequency, self._latency)
            for board, gateway in gateways.items()
        }
        self._dead_ends: set[int] = set()  # Of the ports' boards, those that do not forward.

    @property
    def remedy(self) -> str:
        """For a board that was not reached."""
        names = [f'"{self._layout.network.boards[each].name}"' for each in sorted(self._dead_ends)]
        if names:
            return f"Give its own `--port`: {', '.join(names)} had no room for forwarding."
        return (
            "Check its power, its bitstream and its cables. If `bittide build` left forwarding out "
            "of it, or of a board on the way, give its own `--port`."
        )

    def reach(self, boards: Collection[int], *, patient: bool) -> dict[int, Remote]:
        """Those of the boards that answer. If `patient`, Ethernet gets its time to come up."""
        patience = max((each.patience for each in self._transports), default=0.0) * patient
        routes = self._find(boards, time.monotonic() + patience)
        return {
            board: Remote(
                route, self._layout.network.boards[board].name, partial(self._reroute, board)
            )
            for board, route in routes.items()
        }

    def _reroute(self, board: int) -> Route | None:
        return self._find([board], 0.0).get(board)

    def _find(self, boards: Collection[int], deadline: float) -> dict[int, Route]:
        batch = max((each.batch for each in self._transports), default=1)
        ticks = _TRAINING_TICKS + _TRAINING_BATCHES * (batch - 1)
        routes, late = self._explore(boards), False
        while len(routes) < len(boards) and self._homes and not late:
            late = time.monotonic() >= deadline
            with suppress(DeviceError):
                home = next(iter(self._homes.values()))
                pass_time(home, ticks / home.frequency + self._latency)
            routes = self._explore(boards)
        return routes

    def _explore(self, wanted: Collection[int]) -> dict[int, Route]:
        """Asks the nearest boards first, since each tells which of its incoming links are dead."""
        if not wanted:
            return {}
        dead: set[int] = set()
        for board, home in list(self._homes.items()):
            contents = attempt(Contents.of, home.gateway, len(self._ends[board]))
            if isinstance(contents, Contents) and contents.forwards:
                dead |= self._dead_links(board, contents)
                continue
            del self._homes[board]
            if isinstance(contents, Contents):
                self._dead_ends.add(board)
        routes: dict[int, Route] = {}
        tried: dict[int, list[_Way]] = {board: [] for board in range(len(self._ends))}
        doubts: Counter[int] = Counter()
        proven: set[int] = set()
        while not routes.keys() >= set(wanted):
            ways = {
                board: (price, way)
                for board, (price, way) in self._cheapest(dead, doubts).items()
                if board not in routes and way not in tried[board] and len(tried[board]) < _WAYS
            }
            if not ways:
                break
            least = min(price for price, _ in ways.values())
            nearest = {board: way for board, (price, way) in ways.items() if price == least}
            answers = self._ask(nearest)
            for board, way in nearest.items():
                tried[board].append(way)
                if board in answers:
                    routes[board] = self._route(board, way)
                    dead |= self._dead_links(board, answers[board])
                    proven.update(way[1] + way[2])
                else:
                    doubts.update(way[1] + way[2])
            for link in proven:
                del doubts[link]
        return {board: routes[board] for board in wanted if board in routes}

    def _dead_links(self, board: int, contents: Contents) -> set[int]:
        return {
            end.receives
            for end, plug in zip(self._ends[board], contents.plugs, strict=True)
            if end.receives is not None and not plug.alive
        }

    def _route(self, board: int, way: _Way) -> Route:
        out, back = (by_exits(*(self._exit[link] for link in path)) for path in way[1:])
        return Route(self._homes[way[0]], out, back, board)

    def _ask(self, ways: Mapping[int, _Way]) -> dict[int, Contents]:
        """Of the boards that are where the file says."""
        answers = {}
        for start, home in list(self._homes.items()):
            boards = [board for board, way in ways.items() if way[0] == start]
            items = [
                Item(self._route(board, ways[board]).hops(), home.gateway._next_number(), wanted)
                for board in boards
                for wanted in (_WHO, Contents.request(len(self._ends[board])))
            ]
            replies = Batch(home, items).finish()
            for board, who, rest in zip(boards, replies[::2], replies[1::2], strict=True):
                if who and rest and who.words == (board,) and rest.status == Status.DONE:
                    answers[board] = Contents(rest.words)
        return answers

    def _cheapest(self, dead: set[int], doubts: Counter[int]) -> dict[int, tuple[int, _Way]]:
        """For each board without a port, the best way that may work, and its price."""
        layout, prices = self._layout, {}
        for cable in layout.cables:
            for link, other in (cable.forward, cable.backward), (cable.backward, cable.forward):
                if link is None or link not in self._exit or link in dead:
                    continue
                if not {cable.a.board, cable.b.board} & self._dead_ends:
                    prices[link] = 1 + _DOUBT * (doubts[link] + (other in dead))
        onward = {link: (layout.sender[link].board, layout.receiver[link].board) for link in prices}
        backward = {link: (b, a) for link, (a, b) in onward.items()}
        best: dict[int, tuple[int, _Way]] = {}
        for start in self._homes:
            out, back = _paths(start, onward, prices), _paths(start, backward, prices)
            for board in (out.keys() & back.keys()) - self._homes.keys():
                way = out[board][0] + back[board][0], (start, out[board][1], back[board][1][::-1])
                best[board] = min(best.get(board, way), way)
        return best


def _paths(
    start: int, links: Mapping[int, tuple[int, int]], prices: Mapping[int, int]
) -> dict[int, tuple[int, _Path]]:
    """Dijkstra's: the price of the cheapest path to each board, and its links."""
    leaving: dict[int, list[int]] = {}
    for link, (source, _) in links.items():
        leaving.setdefault(source, []).append(link)
    found: dict[int, tuple[int, _Path]] = {}
    queue: list[tuple[int, _Path, int]] = [(0, (), start)]
    while queue:
        price, path, board = heapq.heappop(queue)
        if board not in found:
            found[board] = price, path
            for link in leaving.get(board, ()):
                heapq.heappush(queue, (price + prices[link], (*path, link), links[link][1]))
    return found
