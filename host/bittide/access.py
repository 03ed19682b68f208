"""A board's registers, however they are reached, and what a serial port offers to reach them."""

import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeVar

from .errors import DeviceError
from .protocol import MAX_WORDS, VERSION, Command, Reply, Request, Status

Words = tuple[int, ...]
T = TypeVar("T")

GREETING = Request(Command.READ, 0, 0)
"""A host begins with this, and sends nothing else until it is answered.

A board answers in order, and no other request has a greeting's number. So all that was still on
its way to an earlier host has come by then, and cannot be taken for the answer to a later request.
"""

_last_answered: "weakref.WeakValueDictionary[str, Access]" = weakref.WeakValueDictionary()
"""Per caller of a board, whoever knows the number of its last request, if anyone does."""


class NoClockError(DeviceError):
    """The board answers, but one of its nodes does not."""


class Access(ABC):
    """One board's registers. Addresses come from `bittide.registers.address`.

    Attributes:
        port: Where the board is, for messages.
        retries: How many requests had to be sent again.
    """

    def __init__(self, port: str, caller: str) -> None:
        self.port, self.retries, self._caller = port, 0, caller
        self._last_number: int | None = None

    def read(self, address: int, count: int = 1) -> Words:
        """`count` words from one row, starting at `address`."""
        if not 0 <= count <= min(MAX_WORDS, 256 - (address & 0xFF)):
            raise ValueError(f"{count} words from column {address & 0xFF} do not lie in one row")
        return self._exchange(Request(Command.READ, address, count))

    def write(self, address: int, value: int) -> None:
        self._exchange(Request(Command.WRITE, address, value))

    @property
    @abstractmethod
    def _gateway(self) -> "Gateway":
        """The serial port that its requests go through."""

    @property
    def _hops(self) -> bytes:
        return b""

    @abstractmethod
    def _exchange(self, wanted: Request, number: int | None = None) -> Words:
        """With a `number`, the request has been sent before, and may have been carried out."""

    def _must_greet(self, first: Request) -> bool:
        """The board takes a write with its last request's number for a retry."""
        return first.command == Command.WRITE and _last_answered.get(self._caller) is not self

    def _new_number(self) -> int:
        """Boards behind one port share its numbers, so the next may be this board's last."""
        while (number := self._gateway._next_number()) == self._last_number:
            pass
        self._last_number = number
        self._lose_track()
        return number

    def _lose_track(self) -> None:
        _last_answered.pop(self._caller, None)

    def _words(self, wanted: Request, reply: Reply) -> Words:
        _last_answered[self._caller] = self
        if reply.version != VERSION or reply.status == Status.UNSUPPORTED:
            raise DeviceError(
                f"the board on {self.port} speaks version {reply.version} of the protocol, and "
                f"this host version {VERSION}.\nBuild and load its bitstream again."
            )
        if reply.status != Status.DONE:
            raise NoClockError(
                f"the board on {self.port} has a node that does not answer (address "
                f"0x{wanted.address:06X}), so that node has no clock.\n"
                "With an external synthesiser, check that it runs and is wired to the clock pin."
            )
        return reply.words


class Gateway(Access):
    """The board on a serial port, which may lead on to others."""

    @property
    def _gateway(self) -> "Gateway":
        return self

    @abstractmethod
    def _next_number(self) -> int: ...

    @abstractmethod
    def _write(self, data: bytes) -> None: ...

    @abstractmethod
    def _receive(self) -> tuple[bytes, list[Reply | None]]:
        """What has come, or nothing after a short wait."""

    @abstractmethod
    def _pass_time(self, size: int, board: int, take: Callable[[Reply], None]) -> float:
        """Lets the line carry so many bytes, and gives the seconds that that takes at least.

        Those are seconds of the boards' time, however slowly they are simulated. `board` is the
        gateway's index, and `take` gets each reply that comes meanwhile.
        """


def attempt(step: Callable[..., T], *arguments: object) -> T | DeviceError:
    """The result of a step, or its failure, so that other boards can be served all the same."""
    try:
        return step(*arguments)
    except DeviceError as error:
        return error


def required(result: T | DeviceError) -> T:
    """Raises the failure of an `attempt`."""
    if isinstance(result, DeviceError):
        raise result
    return result
