"""The Python half of native/rig.cpp."""

import ctypes
import weakref
from collections.abc import Callable, Iterator, Sequence
from ctypes import POINTER, c_char_p, c_double, c_int, c_long, c_uint, c_uint64, c_void_p
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

from bittide.errors import DeviceError
from bittide.network.layout import Socket
from bittide.protocol import BAUD

from ..compiler import rig_library
from .oscillators.base import Chip

CLOCKS, SOCKETS, PHYS, WIRES, STEERING = 5, 8, 2, 8, 8
"""At most so many: a board's clocks, link ports and PHYs; wires each way; pins to steer a clock."""
PHY_LATENCY = 384e-9
"""Seconds that a cable's two PHYs take together, unless they are told otherwise."""
PHY_SPREAD = 3

_PINS_CHANGED, _POWERED_UP, _RELOADED = range(3)


class _NativeResponse(ctypes.Structure):
    _fields_ = (("rate", c_double), ("delay", c_double), ("pulled", c_uint))


_Steer = ctypes.CFUNCTYPE(c_int, c_int, c_double, c_uint, POINTER(_NativeResponse))


@dataclass(frozen=True)
class ClockSpec:
    """A clock's nominal frequency, and what makes the model that steers it at each power-up."""

    hertz: float
    chip: Callable[[], Chip] | None = None


class _NativeClockSpec(ctypes.Structure):
    _fields_ = (("hertz", c_double), ("steer", _Steer))


class PhySpec(ctypes.Structure):
    """As in native/phy_registers.h."""

    _fields_ = tuple(
        (name, c_int) for name in ("address", "answers_zero", "broadcom", "offers_eee", "micrel")
    )


class PatchCable(ctypes.Structure):
    """As in native/phy.h."""

    _fields_ = (
        ("latency", c_double),
        ("negotiation", c_double),
        ("damage", c_double),
        ("wander", c_int),
        ("master", c_int),
        ("phys", c_double),
        ("spread", c_int),
        ("asymmetry", c_double),
    )

    def __init__(self, *fields: float, **named: float) -> None:
        super().__init__(*fields, **{"phys": PHY_LATENCY, "spread": PHY_SPREAD} | named)


class _Steering:
    """Passes the pins of one clock to its chip. An exception cannot cross C++, so it is kept."""

    def __init__(self, board: str, make: Callable[[], Chip], failures: list[BaseException]) -> None:
        self._board, self._make, self._failures = board, make, failures
        self._chip: Chip
        self._pins = 0
        self.callback = _Steer(self._steer)

    def _steer(self, occasion: int, time: float, pins: int, response: Any) -> bool:
        before, self._pins = self._pins, pins
        try:
            if occasion == _POWERED_UP or (occasion == _RELOADED and self._chip.in_fpga):
                self._chip = self._make()
                response[0] = self._chip.at_power_up
            elif pins != before:
                response[0] = self._chip.steer(time, pins)
        except DeviceError as error:
            text = f'an oscillator of board "{self._board}" refused: {error}.'
            self._failures.append(DeviceError(text))
        except BaseException as error:
            self._failures.append(error)
        return not self._failures


@cache
def _library() -> ctypes.CDLL:
    library = ctypes.CDLL(str(rig_library()))
    for name, result, *arguments in (
        ("destroy", None),
        ("add_board", None, c_void_p, c_double, POINTER(_NativeClockSpec), c_int),
        ("add_phy", None, c_int, POINTER(PhySpec)),
        ("patch", None, c_int, c_int, c_int, c_int, POINTER(PatchCable), c_int),
        ("spoil", None, c_int, c_int, c_double),
        ("packets", c_long, c_int, c_int, c_int),
        ("take_packet", c_int, c_int, c_int, POINTER(c_void_p)),
        ("power", None, c_int, c_int, c_int),
        ("retune", None, c_int, c_double, c_int),
        ("unplug", None, c_int, c_int),
        ("plug", None, c_int, c_int, c_int, c_int, POINTER(c_double), c_int, c_double),
        ("invert", None, c_int, c_uint64),
        ("attach", None, c_int, c_int),
        ("leds", c_int, c_int),
        ("take_pulse", c_double, c_int),
        ("drive", None, c_int, c_char_p, c_int),
        ("probe", c_int, c_int, POINTER(c_void_p)),
        ("trace", None, c_int, c_double, c_double, c_double),
        ("take_change", c_int, c_int, POINTER(c_void_p), POINTER(c_double)),
        ("time", c_double),
        ("run", None, c_double),
    ):
        function = getattr(library, f"rig_{name}")
        function.restype, function.argtypes = result, [c_void_p, *arguments]
    library.rig_create.restype = c_void_p
    return library


def _word(first: c_void_p, size: int) -> int | None:
    return int.from_bytes(ctypes.string_at(first, size), "little") if size else None


class Rig:
    """Compiled boards, their clocks, and the wires between them. Boards are given by index.

    A socket's `port` here is its place among its board's link ports, or among its PHYs.
    Only one thread may use it at a time. `run` releases the interpreter's lock.
    """

    def __init__(self, seed: int = 0) -> None:
        self._c = _library()
        self._rig = self._c.rig_create(seed)
        self._steering: list[list[_Steering]] = []
        self._on: dict[int, bool] = {}
        self._failures: list[BaseException] = []
        weakref.finalize(self, self._c.rig_destroy, self._rig).atexit = False

    def add_board(
        self, name: str, model: Path, clocks: Sequence[ClockSpec], baud: float = BAUD
    ) -> None:
        """Adds a board, switched off. `baud` is its serial adapter's."""
        table = ctypes.cast(ctypes.CDLL(str(model)).bittide_model, c_void_p)
        specs, steered = (_NativeClockSpec * len(clocks))(), []
        for spec, clock in zip(specs, clocks, strict=True):
            spec.hertz = clock.hertz
            if clock.chip:
                steered.append(_Steering(name, clock.chip, self._failures))
                spec.steer = steered[-1].callback
        self._c.rig_add_board(self._rig, table, baud, specs, len(clocks))
        self._steering.append(steered)

    def add_phy(self, board: int, spec: PhySpec) -> None:
        """Gives a board its next PHY, before it is switched on."""
        self._c.rig_add_phy(self._rig, self._check(board), spec)

    def _check(self, board: int) -> int:
        if not 0 <= board < len(self._steering):
            raise IndexError(f"There is no board {board}")
        return board

    @property
    def time(self) -> float:
        """Seconds since the rig was made."""
        return self._c.rig_time(self._rig)

    def run(self, seconds: float) -> None:
        """Raises DeviceError if a board steers its oscillator with illegal pulses."""
        self._c.rig_run(self._rig, self.time + seconds)
        self._raise_failure()

    def _raise_failure(self) -> None:
        if self._failures:
            raise self._failures.pop()

    def power(self, board: int, on: bool) -> None:
        """Switching on starts from the bitstream, even if the board was on."""
        self._c.rig_power(self._rig, self._check(board), on, False)
        self._on[board] = on
        self._raise_failure()

    def reload(self, board: int) -> None:
        """Starts from the bitstream, while the chips beside the FPGA keep their state."""
        self._c.rig_power(self._rig, self._check(board), True, self._on.get(board, False))
        self._on[board] = True
        self._raise_failure()

    def retune(self, board: int, ppm: float, *, chips_only: bool = False) -> None:
        """Sets the error of a board's crystal, or only that of its clock chips' own."""
        self._c.rig_retune(self._rig, self._check(board), ppm * 1e-6, chips_only)

    def plug(
        self, sender: Socket, receiver: Socket, delays: Sequence[float], jitter: float
    ) -> None:
        """Joins outputs to inputs, one for each delay. Each edge is later by up to `jitter`."""
        ends = self._check(sender.board), sender.port, self._check(receiver.board), receiver.port
        self._c.rig_plug(self._rig, *ends, (c_double * WIRES)(*delays), len(delays), jitter)

    def unplug(self, receiver: Socket) -> None:
        self._c.rig_unplug(self._rig, self._check(receiver.board), receiver.port)

    def patch(
        self, near: Socket, far: Socket | None, cable: PatchCable, *, switch: int = 0
    ) -> None:
        """Joins two PHYs. With no `far` one, leads to a `switch` of so many Mb/s, or nowhere."""
        other = (self._check(far.board), far.port) if far else (-1, 0)
        self._c.rig_patch(self._rig, self._check(near.board), near.port, *other, cable, switch)

    def spoil(self, phy: Socket, share: float) -> None:
        """From now on, a PHY's cable damages this share of the packets, both ways."""
        self._c.rig_spoil(self._rig, self._check(phy.board), phy.port, share)

    def packets(self, phy: Socket, *, damaged: bool = False) -> int:
        """How many a PHY has been given to send, or how many of those its cable has damaged."""
        return self._c.rig_packets(self._rig, self._check(phy.board), phy.port, damaged)

    def take_packets(self, phy: Socket) -> Iterator[bytes]:
        """Those that a PHY has sent to a gigabit switch, without their preambles."""
        first, board = c_void_p(), self._check(phy.board)
        while (size := self._c.rig_take_packet(self._rig, board, phy.port, first)) >= 0:
            yield ctypes.string_at(first, size)

    def invert(self, receiver: Socket, wires: int) -> None:
        """From now on, inverts these of a socket's inputs, and no others of its board."""
        self._c.rig_invert(self._rig, self._check(receiver.board), wires << WIRES * receiver.port)

    def attach(self, board: int, descriptor: int | None) -> None:
        """Joins a board's serial adapter to a non-blocking file descriptor."""
        self._c.rig_attach(self._rig, self._check(board), -1 if descriptor is None else descriptor)

    def leds(self, board: int) -> int:
        """Running, settled and fault, from bit 0."""
        return self._c.rig_leds(self._rig, self._check(board))

    def drive(self, board: int, word: int, bits: int) -> None:
        """Sets a board's port `stimulus`, from now on."""
        data = word.to_bytes(-(-bits // 8), "little")
        self._c.rig_drive(self._rig, self._check(board), data, len(data))

    def probe(self, board: int) -> int | None:
        """Its port `probe`, or None while it is off."""
        first = c_void_p()
        return _word(first, self._c.rig_probe(self._rig, self._check(board), first))

    def trace(self, board: int, start: float, stop: float, length: float) -> None:
        """Keeps that port's changes from `start` to `stop`, and in the last `length` seconds."""
        self._c.rig_trace(self._rig, self._check(board), start, stop, length)

    def changes(self, board: int) -> Iterator[tuple[float, int | None]]:
        """Takes those that have been kept: when each was, and the new value."""
        first, time = c_void_p(), c_double()
        while (size := self._c.rig_take_change(self._rig, self._check(board), first, time)) >= 0:
            yield time.value, _word(first, size)

    def pulses(self, board: int) -> list[float]:
        """When a board's `pulse` pin has risen since this was last asked: the latest 4,096."""
        return list(iter(partial(self._c.rig_take_pulse, self._rig, self._check(board)), -1))
