"""Reading and writing a board's registers over a serial line that may be unreliable."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import cycle
from typing import Any, Self

import serial

from .access import GREETING, Access, Gateway, Words, attempt
from .errors import DeviceError, InputError
from .forwarding.atlas import Atlas
from .forwarding.identity import at
from .forwarding.remote import Remote, SharedPort
from .forwarding.route import Home, Route
from .network import Network
from .network.layout import Layout
from .port import AbsentError, canonical, open_port, reserve
from .protocol import BAUD, END, QUEUE_BYTES, SLOW_BAUD, Reply, ReplyParser, Request, pause, request
from .registers import BoardRegisters

__all__ = ["Connection"]

_PATIENCE = 4.0
"""Seconds until a request is given up."""
_FIRST_WAIT = 0.25
"""Seconds of silence before the first retry. Each retry waits half as long again."""
_READ_TIMEOUT = 0.05
_BURST_BYTES = 2048
"""A burst ends once it is this long, so that it and its replies fit the system's buffers."""
_NUMBERS = 240
"""Requests take the sequence numbers below this in turn. The rest are kept for greetings."""
_BITS = 10
"""To a byte on the line."""


class Connection(Gateway):
    """One board's serial port: a device name, or one of pyserial's URLs.

    Addresses come from `bittide.registers.address`. A request that is lost or damaged is sent
    again, and a write never takes effect twice. After about 4 s without an intact reply, or when
    the port disappears, a method raises DeviceError. So does opening a port that another
    process has open.

    Until the board first answers, each attempt is made at another rate: those of `bauds`, and then
    1,000,000 and 115,200 baud.

    Attributes:
        retries: How many requests had to be sent again.
    """

    def __init__(self, port: str, *, bauds: Sequence[int] = ()) -> None:
        super().__init__(port, canonical(port))
        rates = list(dict.fromkeys([*bauds, BAUD, SLOW_BAUD]))
        self._untried: Iterator[int] | None = cycle(rates)
        self._reservation = reserve(port)
        try:
            self._serial = _open(port)
        except DeviceError:
            self._reservation = None
            raise
        self._parser = ReplyParser()
        self._numbers, self._greetings = cycle(range(_NUMBERS)), cycle(range(_NUMBERS, 256))
        self._awaited: list[int] = []
        self._waited = self._heard = 0.0
        self._due, self._noise = 0, False
        self._sent = b""
        self._set_rate(next(self._untried))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._serial.close()
        self._reservation = None

    def through(self, network: Network, board: str) -> Access:
        """The board of that name, reached over the cables. It has `read` and `write` too.

        If its route breaks it finds another. It lasts until this port is closed.

        Raises:
            InputError: There is no such board, or this one was built for another network.
            DeviceError: No cables lead there and back.
        """
        layout, wanted = Layout(network), network.board_index(board)
        fingerprint, own = self.read(at(BoardRegisters.FINGERPRINT), 2)
        if fingerprint != layout.fingerprint:
            raise InputError(
                f"the bitstream on {self.port} was built for another network.\n"
                "Give the network that it was built for, or build and load it again."
            )
        if own == wanted:
            return self
        atlas = Atlas(layout, {own: self})
        if not (found := atlas.reach([wanted], patient=True).get(wanted)):
            raise AbsentError(f'{self.port} does not lead to board "{board}".\n{atlas.remedy}')
        if found.read(at(BoardRegisters.FINGERPRINT)) != (fingerprint,):
            raise InputError(
                f"the bitstream on {found.port} was built for another network.\n"
                "Build and load it again."
            )
        return found

    def _exchange(self, wanted: Request, number: int | None = None) -> Words:
        if number is None:
            self._send_burst([wanted])
        else:
            self._send([wanted], lambda: number)
        return self._words(wanted, self._await_reply(wanted))

    def _next_number(self) -> int:
        return next(self._numbers)

    def _next_greeting(self) -> int:
        return next(self._greetings)

    def _write(self, data: bytes) -> None:
        with self._using_the_port():
            self._serial.write(data)

    def _send_burst(self, requests: Sequence[Request]) -> int:
        """Sends the first requests in one piece, without waiting. Gives how many."""
        if self._untried or self._must_greet(requests[0]):
            self._send([GREETING], self._next_greeting)
            self._words(GREETING, self._await_reply(GREETING))
        self._send(requests, self._new_number)
        return len(self._awaited)

    def _send(self, requests: Sequence[Request], number: Callable[[], int]) -> None:
        self._lose_track()
        self._sent, self._awaited = b"", []
        for place, (command, address, value) in enumerate(requests):
            self._awaited.append(number())
            self._sent += pause(requests[place - 1].words) if place else b""
            self._sent += request(command, self._awaited[-1], address, value)
            if len(self._sent) >= _BURST_BYTES:
                break
        self._write(self._sent)

    def _finish(self, requests: Sequence[Request], sent: int) -> list[Words]:
        """The answers to all the requests, of which the first burst has been sent."""
        if len(requests) == 1:
            return [self._words(requests[0], self._await_reply(requests[0]))]
        answers: list[Words] = []
        while (more := self._collect(requests[len(answers) :][:sent])) is not None:
            answers += more
            if len(answers) == len(requests):
                return answers
            sent = self._send_burst(requests[len(answers) :])
        # A line that spoilt one burst would spoil the next, so now each request goes by itself.
        self.retries += 1
        return [self._exchange(each) for each in requests]

    def _collect(self, burst: Sequence[Request]) -> list[Words] | None:
        """The answers to the burst that was sent last, or None if any is missing."""
        waiting = dict(zip(self._awaited, burst, strict=True))
        answers = []
        self._expect(sum(each.reply_bytes for each in burst))
        while self._awaited[-1] in waiting and self._waited <= self._heard + 4 * _FIRST_WAIT:
            for reply in self._receive()[1]:
                if reply and reply.sequence in waiting and reply.answers(waiting[reply.sequence]):
                    answers.append(self._words(waiting.pop(reply.sequence), reply))
                    self._heard = self._waited
        if waiting:
            self._lose_track()
        return None if waiting else answers

    def _words(self, wanted: Request, reply: Reply) -> Words:
        self._untried = None
        return super()._words(wanted, reply)

    def _pass_time(self, size: int, board: int, take: Callable[[Reply], None]) -> float:
        """Sends empty frames, and then a greeting whose reply shows that they have gone by."""
        command, address, value = GREETING
        hops, number = Route(Home(self, board, 0.0), b"", b"").hops(), self._next_greeting()
        sent = bytes([END]) * size + request(command, number, address, value, hops)
        self._expect(QUEUE_BYTES)  # Forwarded replies may come first.
        again = 0.0
        while True:
            if self._waited >= again:
                self._write(sent)
                again = self._waited + 2 * _FIRST_WAIT
            _, replies = self._receive()
            for reply in filter(None, replies):
                take(reply)
            if any(reply and reply.sequence == number for reply in replies):
                return len(sent) * _BITS / BAUD  # A socket may not keep to the rate that is set.
            self._check_patience()

    def _await_reply(self, wanted: Request) -> Reply:
        """Sends the one request that was sent last again and again, until it is answered.

        The first greeting takes a new number at each rate. So a reply that comes late, as over a
        network, still tells which rate was right.
        """
        self._expect(wanted.reply_bytes)
        rates, wait = {self._awaited[0]: self.baud}, _FIRST_WAIT
        while True:
            silence_left = wait
            while silence_left > 0:
                data, replies = self._receive()
                for reply in replies:
                    if reply and reply.sequence in rates and reply.answers(wanted):
                        self._set_rate(rates[reply.sequence])
                        return reply
                self._check_patience()
                if data:
                    silence_left = _READ_TIMEOUT if None in replies else wait
                else:
                    silence_left -= _READ_TIMEOUT
            wait *= 1.5
            self.retries += 1
            if self._untried:
                self._set_rate(next(self._untried))
                self._send([wanted], self._next_greeting)
                rates[self._awaited[0]] = self.baud
            else:
                self._write(self._sent)

    @property
    def baud(self) -> int:
        """The rate that the port is at."""
        return getattr(self._serial, "baudrate", BAUD)

    def _set_rate(self, baud: int) -> None:
        if baud != self.baud:
            # An adapter that lacks a rate is left at the one it has.
            with suppress(ValueError, serial.SerialException, OSError):
                self._serial.baudrate = baud

    def _expect(self, size: int) -> None:
        """Starts the wait for so many bytes of replies, which escapes may double.

        Those count as being heard, however slowly they come, if the port has ever answered and
        until a reply is damaged.
        """
        self._heard, self._due, self._noise = self._waited, 0 if self._untried else 2 * size, False

    def _receive(self) -> tuple[bytes, list[Reply | None]]:
        """Adds to the time waited. A read counts as its timeout at most, however long it took.

        So a host that is held up does not give up sooner, and on a port that runs a simulation
        while it is read, the retries do not depend on that simulation's speed.
        """
        began = time.monotonic()
        with self._using_the_port():
            data = self._serial.read(max(1, self._serial.in_waiting))
        replies = self._parser.feed(data)
        self._waited += min(time.monotonic() - began, _READ_TIMEOUT) if data else _READ_TIMEOUT
        self._noise |= bool(data)
        if None in replies:
            self._due = 0
        if data and self._due > 0:
            self._heard, self._due = self._waited, self._due - len(data)
        return data, replies

    @contextmanager
    def _using_the_port(self) -> Iterator[None]:
        try:
            yield
        except (serial.SerialException, OSError) as error:
            raise AbsentError(
                f"{self.port} stopped working: {error}.\nCheck the board's USB cable and power."
            ) from error

    def _check_patience(self) -> None:
        if self._waited <= self._heard + _PATIENCE:
            return
        if self._noise:
            raise AbsentError(
                f"{self.port} sends bytes, but no intact reply.\n"
                "Check that it is the board's port, and that a bittide bitstream is loaded."
            )
        raise AbsentError(
            f"nothing answers on {self.port}.\n"
            "Check that the board has power and a bitstream (`bittide program`)."
        )


def exchange(requests: Mapping[Access, Sequence[Request]]) -> list[list[Words] | DeviceError]:
    """Each board's answers to its requests, or its failure, in one round trip for them all.

    Every board is sent its requests before any reply is awaited, so they act at nearly one moment.
    If a reply is lost, that board's requests are all made again in order. So where a board gets
    more than one request, it must do no harm to repeat them.
    """
    answers: dict[Access, list[Words] | DeviceError] = {}
    used = {each._gateway for each in requests if isinstance(each, Remote)}
    for each, burst in requests.items():
        if each._gateway in used and each._must_greet(burst[0]):
            greeted = attempt(each._exchange, GREETING)
            if isinstance(greeted, DeviceError):
                answers[each] = greeted
    boards, requests = list(requests), {b: r for b, r in requests.items() if b not in answers}
    homes = {each._gateway: each.route.home for each in requests if isinstance(each, Remote)}
    groups = [
        (home, {board: each for board, each in requests.items() if board._gateway is gateway})
        for gateway, home in homes.items()
    ]
    shared = [SharedPort(home, group) for home, group in groups]
    sent = {
        board: attempt(board._send_burst, burst)
        for board, burst in requests.items()
        if isinstance(board, Connection) and board not in homes
    }
    for board, count in sent.items():
        answers[board] = (
            count
            if isinstance(count, DeviceError)
            else attempt(board._finish, requests[board], count)
        )
    # A board that takes another route may use any port, so all of those must be free by then.
    for port in shared:
        port.collect()
    for port in shared:
        answers |= port.answers()
    return [answers[board] for board in boards]


def _open(port: str) -> Any:
    return open_port(port, read_timeout=_READ_TIMEOUT, write_timeout=_PATIENCE)
