"""A board that is reached over cables."""

from collections.abc import Callable, Mapping, Sequence
from itertools import zip_longest

from ..access import GREETING, Access, Gateway, Words, attempt
from ..errors import DeviceError
from ..port import AbsentError
from ..protocol import Reply, Request
from .batch import MAX_WORDS, Batch, Item
from .route import Home, Route

_TRIES = 2
"""On one route, before the next is sought."""
_ROUTES = 5


class Remote(Access):
    """A request that is lost is sent again, and a write never takes effect twice.

    When its route fails it takes the one that `reroute` gives, or raises AbsentError.
    """

    def __init__(
        self, route: Route, name: str, reroute: Callable[[], Route | None] = lambda: None
    ) -> None:
        gateway = route.home.gateway
        super().__init__(f"{gateway.port} → {name}", f"{gateway._caller} {route.board}")
        self.route, self._name, self._reroute = route, name, reroute
        # It keeps this on any route, or the board would not know a retry that comes another way.
        self._caller_number = route.home.caller

    @property
    def _gateway(self) -> Gateway:
        return self.route.home.gateway

    @property
    def _hops(self) -> bytes:
        return self.route.hops(self._caller_number)

    def _exchange(self, wanted: Request, number: int | None = None) -> Words:
        if wanted.words > MAX_WORDS:
            rest = Request(wanted.command, wanted.address + MAX_WORDS, wanted.value - MAX_WORDS)
            return self._exchange(wanted._replace(value=MAX_WORDS)) + self._exchange(rest)
        if number is None:
            if self._must_greet(wanted):
                self._exchange(GREETING)
            number = self._new_number()
        failure = None
        for _ in range(_ROUTES):
            try:
                if reply := self._try(wanted, number):
                    return self._words(wanted, reply)
            except AbsentError as error:  # Of the port, and there may be another.
                failure = error
            if (route := self._reroute()) is None:
                break
            self.route = route
        raise failure or AbsentError(
            f'board "{self._name}" no longer answers through {self._gateway.port}.\n'
            "Check its power and its cables, or give its own `--port`."
        )

    def _try(self, wanted: Request, number: int) -> Reply | None:
        for _ in range(_TRIES):
            (reply,) = Batch(self.route.home, [Item(self._hops, number, wanted)]).finish()
            if reply:
                return reply
            self.retries += 1
        return None


class SharedPort:
    """The requests of all the boards behind one port, which may include its own.

    They are sent in turns, and the farthest board's first, so that the first of each land together.
    """

    def __init__(self, home: Home, requests: Mapping[Access, Sequence[Request]]) -> None:
        self._requests = requests
        self._failures: dict[Access, DeviceError] = {}
        self._got: dict[Access, list[tuple[Item, Reply | None]]] = {each: [] for each in requests}
        boards = [
            board
            for board in sorted(requests, key=lambda each: -len(each._hops))
            if all(each.words <= MAX_WORDS for each in requests[board])
        ]
        self._sent = [
            (board, Item(board._hops, board._new_number(), wanted))
            for turn in zip_longest(*(requests[board] for board in boards))
            for board, wanted in zip(boards, turn, strict=True)
            if wanted
        ]
        self._batch = attempt(Batch, home, [item for _, item in self._sent])

    def collect(self) -> None:
        """Waits for the replies. The port is then free."""
        replies = attempt(self._batch.finish) if isinstance(self._batch, Batch) else self._batch
        if isinstance(replies, DeviceError):
            # The port's own board has no other way, and has had its time.
            own = (board for board, item in self._sent if not item.hops)
            self._failures |= dict.fromkeys(own, replies)
            replies = [None] * len(self._sent)
        for (board, item), reply in zip(self._sent, replies, strict=True):
            self._got[board].append((item, reply))

    def answers(self) -> dict[Access, list[Words] | DeviceError]:
        """Asks again for any that were not collected."""
        return {
            board: self._failures.get(board) or attempt(self._answers, board, self._got[board])
            for board in self._requests
        }

    def _answers(self, board: Access, got: Sequence[tuple[Item, Reply | None]]) -> list[Words]:
        if got and all(reply for _, reply in got):
            return [board._words(item.wanted, reply) for item, reply in got if reply]
        board.retries += bool(got)
        if len(got) == 1:
            return [board._exchange(got[0][0].wanted, got[0][0].number)]
        return [board._exchange(each) for each in self._requests[board]]
