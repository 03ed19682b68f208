"""One board, in terms of its nodes and links instead of addresses."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..access import Access, Gateway, Words, attempt, required
from ..connection import exchange
from ..errors import DeviceError, InputError
from ..latencies.plan import Frames, logical_latencies
from ..network.layout import Layout
from ..protocol import Command, Request
from ..registers import (
    BOARD_UNIT,
    EVERY_UNIT,
    MAGIC,
    OCCUPANCY_FRACTION,
    REVISION,
    BoardRegisters,
    LinkRegisters,
    Mode,
    NodeRegisters,
    Register,
    address,
    word_to_float,
)
from ..settings import Scale, Settings
from ..telemetry import LinkState
from .clock_faults import ClockWatch, naming_faults

_SNAPSHOT = Request(Command.WRITE, address(EVERY_UNIT, 0, NodeRegisters.SNAPSHOT.index), 0)
_NEW_EXTREMES = Request(Command.WRITE, address(EVERY_UNIT, 0, NodeRegisters.NEW_EXTREMES.index), 0)
_BOARD_SNAPSHOT = Request(Command.WRITE, address(BOARD_UNIT, 0, BoardRegisters.SNAPSHOT.index), 0)
_TIME = Request(Command.READ, address(BOARD_UNIT, 0, BoardRegisters.CYCLES.index), 2)
"""Reads `cycles` and `claimed`. It comes last, since it tells whether a reset spoilt the rest."""
_CHIP = Request(Command.READ, address(BOARD_UNIT, 0, BoardRegisters.OSCILLATOR.index), 2)
"""Reads `oscillator` and `outages`."""
_CLAIM_TRIES = 3
_SOON = 0.02
"""Seconds. The host does not sleep this close to a moment that it waits for."""
_PRECISE = NodeRegisters.PRECISE.index
_AFTER_STATUS = NodeRegisters.STATUS.index + 1


class ResetError(DeviceError):
    """The board has been reset since it was last read, so what was just read means nothing."""


@dataclass(frozen=True)
class NodeReading:
    """Its registers of these names. `halted` is by the mode that the host last set or read."""

    ticks: int
    jumped: int
    steer: int
    status: int
    halted: bool
    precise: int = 0

    @property
    def saturated(self) -> bool:
        return bool(NodeRegisters.STATUS.get(self.status, "saturated"))


@dataclass(frozen=True)
class LinkReading:
    occupancy: float
    state: LinkState


@dataclass(frozen=True)
class Reading:
    """A snapshot of a board.

    Attributes:
        time: Seconds, by the board's own clock.
        words: For each further register that was asked for, its word on each link.
        oscillator, outages: Those registers, where there is a clock chip.
    """

    time: float
    nodes: dict[int, NodeReading]
    links: dict[int, LinkReading]
    words: dict[Register, dict[int, int]]
    oscillator: int = 0
    outages: int = 0


class Device:
    """A board that has been checked against the network file.

    Attributes:
        board: Which board of the file it is.
        clock: Hertz of its fixed clock, which its times are counted on.
        clock_watch: Tells what is wrong with its clock chip.
        scales: Per node.
        trims: Per node, the trim register as last written or read.
    """

    def __init__(self, connection: Access, layout: Layout) -> None:
        self._connection, self._layout = connection, layout
        first = address(BOARD_UNIT, 0, BoardRegisters.MAGIC.index)
        if connection.read(first, 1)[0] != MAGIC:
            raise DeviceError(
                f"the design on {connection.port} is not a bittide board.\n"
                "Load one with `bittide program`."
            )
        self._claim()  # From here on it shows if the board is given another bitstream.
        _, fingerprint, self.board, self.clock = connection.read(first, 4)
        if connection.read(address(BOARD_UNIT, 0, BoardRegisters.REVISION.index), 1) != (REVISION,):
            raise self._stale("is from another release of bittide")
        if fingerprint != layout.fingerprint:
            raise self._stale(
                "was built for another network: its nodes, links, latencies, frequency, width, "
                "oscillator, controller, roles, channels or `precise_time` differ"
            )
        self.name = layout.network.boards[self.board].name
        self.nodes = layout.nodes[self.board]
        self.scales: dict[int, Scale] = {}
        self.trims: dict[int, int] = {}
        self._modes: dict[int, int] = {}
        self._cycles, self._has_chip = 0, bool(layout.network.oscillator.traits.faults)
        self.clock_watch = ClockWatch(connection, layout.network, self.board)
        self.clock_watch.require()
        with naming_faults([self.why_no_clock]):
            for node in self.nodes:
                self._read_scale(node)
                self._check_depth(node)
            if layout.network.has_fixed_latencies:
                self._check_latencies(logical_latencies(layout.network))
            for node in self.nodes if layout.network.oscillator.traits.true_clock else ():
                self._claim_node(node)

    @property
    def port(self) -> str:
        return self._connection.port

    @property
    def gateway(self) -> Gateway:
        """The serial port that it is reached through."""
        return self._connection._gateway

    def has_application(self) -> bool:
        (word,) = self._connection.read(address(BOARD_UNIT, 0, BoardRegisters.CONTENTS.index))
        return bool(BoardRegisters.CONTENTS.get(word, "application"))

    def why_no_clock(self) -> str | None:
        """Its chip's fault, even if mended, or else a reset of the board, which starts the chip."""
        if not self._has_chip:
            return None
        if complaint := self.clock_watch.complaint() or self.clock_watch.new_outage():
            return complaint
        ((_, claimed),) = self._ask(_TIME)
        return None if claimed else self._was_reset()

    def _was_reset(self) -> str:
        return f'board "{self.name}" on {self.port} was reset.\nCheck its power, and start again.'

    def _unit(self, node: int) -> int:
        return 1 + self.nodes.index(node)

    def _read_scale(self, node: int) -> None:
        first = NodeRegisters.MODE.index
        words = self._connection.read(
            address(self._unit(node), 0, first), NodeRegisters.WIDTHS.index - first + 1
        )

        def word(register: Register, field: str = "value") -> int:
            return register.get(words[register.index - first], field)

        self._modes[node], self.trims[node] = word(NodeRegisters.MODE), word(NodeRegisters.TRIM)
        self.scales[node] = Scale(
            step=word_to_float(word(NodeRegisters.STEP)),
            steer_bits=word(NodeRegisters.WIDTHS, "steer"),
            counter_bits=word(NodeRegisters.WIDTHS, "counter"),
            clock=word(NodeRegisters.CLOCK),
            window=1 << word(NodeRegisters.WIDTHS, "window"),
            period=word(NodeRegisters.PERIOD),
            band=word_to_float(word(NodeRegisters.BAND)),
            gain_unit=word_to_float(word(NodeRegisters.GAIN_UNIT)),
            integral_unit=word_to_float(word(NodeRegisters.INTEGRAL_UNIT)),
        )

    def _check_depth(self, node: int) -> None:
        """The fingerprint leaves depths out, since those that a file does not state are guesses."""
        wanted, buffer = self._layout.network.depth, LinkRegisters.BUFFER
        if wanted is None:
            return
        for word in self._link_words(node, buffer).values():
            if (depth := 1 << buffer.get(word, "depth")) != wanted:
                raise self._stale(
                    f"was built with a `depth` of {depth}, and the file says {wanted}"
                )

    def _check_latencies(self, wanted: Frames) -> None:
        for node in self.nodes:
            for link, built in self._link_words(node, LinkRegisters.STATED).items():
                if built != wanted[link]:
                    raise self._stale(
                        f"gives {self._layout.network.link_name(link)} a logical latency of "
                        f"{built}, and the file one of {wanted[link]}"
                    )

    def _link_words(self, node: int, register: Register) -> dict[int, int]:
        links = self._layout.incoming[node]
        words = self._connection.read(address(self._unit(node), register.index, 0), len(links))
        return dict(zip(links, words, strict=True))

    def _stale(self, difference: str) -> InputError:
        return InputError(
            f"the bitstream on {self.port} {difference}.\n"
            "Build and load it again: run `bittide build` and `bittide program` with this file."
        )

    def _claim(self) -> None:
        """Marks the board, so that a reset shows. The mark has no other effect."""
        self._connection.write(address(BOARD_UNIT, 0, BoardRegisters.CLAIMED.index), 1)

    def _claim_node(self, node: int) -> None:
        """The same for a node on a true clock, which can be reset without its board."""
        status = NodeRegisters.STATUS
        for _ in range(_CLAIM_TRIES):  # A reset may come between the two requests.
            self.write_node(node, NodeRegisters.SNAPSHOT, 1)
            (word,) = self._connection.read(address(self._unit(node), 0, status.index))
            if status.get(word, "claimed"):
                return
        raise DeviceError(
            f'node "{self._layout.network.names[node]}" keeps being reset.\n'
            "Check its clock's wire and supply."
        )

    def _mode_request(self, mode: Mode, node: int | None = None) -> Request:
        nodes = self.nodes if node is None else [node]
        self._modes |= dict.fromkeys(nodes, mode)
        unit = EVERY_UNIT if node is None else self._unit(node)
        return Request(Command.WRITE, address(unit, 0, NodeRegisters.MODE.index), mode)

    def _node_request(self, node: int, register: Register, value: int) -> Request:
        if register is NodeRegisters.TRIM:
            self.trims[node] = value
        return Request(Command.WRITE, address(self._unit(node), 0, register.index), value)

    def _link_request(self, link: int, register: Register, value: int) -> Request:
        node = int(self._layout.network.destination[link])
        column = self._layout.incoming[node].index(link)
        return Request(Command.WRITE, address(self._unit(node), register.index, column), value)

    def _ask(self, *requests: Request) -> list[Words]:
        return required(exchange({self._connection: requests})[0]) if requests else []

    def set_mode(self, mode: Mode, node: int | None = None) -> None:
        """Of one node, or of all at one instant."""
        self._ask(self._mode_request(mode, node))

    def write_node(self, node: int, register: Register, value: int) -> None:
        self._ask(self._node_request(node, register, value))

    def write_links(self, register: Register, values: Mapping[int, int]) -> None:
        self._ask(*(self._link_request(link, register, word) for link, word in values.items()))

    def configure(self, node: int, settings: Settings) -> None:
        values = {
            NodeRegisters.GAIN: settings.gain,
            NodeRegisters.TRIM: settings.trim,
            NodeRegisters.DWELL: settings.dwell,
            NodeRegisters.INTEGRAL: settings.integral,
        }
        links = zip(self._layout.incoming[node], settings.enable, strict=True)
        self._ask(
            *(self._node_request(node, register, value) for register, value in values.items()),
            *(self._link_request(link, LinkRegisters.ENABLE, enable) for link, enable in links),
        )
        self.clock_watch.forget_outages()

    def preset(self, node: int, occupancy: Sequence[int]) -> None:
        """Sets where a node's occupancies will start from. It must be idle or halted."""
        links = self._layout.incoming[node]
        self.write_links(LinkRegisters.OCCUPANCY, dict(zip(links, occupancy, strict=True)))

    def clear(self) -> None:
        """Has the board forget its losses, saturations and outages. The network is undisturbed."""
        self.clock_watch.forget_outages()
        self._ask(*(self._node_request(node, NodeRegisters.STATUS, 0) for node in self.nodes))

    def now(self) -> float:
        return self._time(self._ask(_SNAPSHOT, _TIME)[-1])

    def _time(self, words: Words) -> float:
        """Seconds, from the answer to `_TIME`. Raises ResetError, once, after a reset.

        The counter wraps after 28 s or more, so a board must be read more often than that.
        """
        cycles, claimed = words
        if not claimed:
            self._cycles = 0
            self._claim()
            raise ResetError(self._was_reset())
        self._cycles += (cycles - self._cycles) % (1 << 32)
        return self._cycles / self.clock

    def time_a_round_trip(self) -> float:
        """Seconds, by the board's clock, from one request to the next. USB may add 16 ms."""
        start = self.now()
        for _ in range(3):
            self._ask(_TIME)
        return (self.now() - start) / 4

    def wait_until(self, moment: float) -> float:
        """Takes snapshots until one is later than `moment`, and gives its time."""
        while (now := self.now()) < moment:
            time.sleep(0.001 if moment - now > _SOON else 0)
        return now

    def wait(self, seconds: float) -> None:
        self.wait_until(self.now() + seconds)

    def read(self, *registers: Register) -> Reading:
        """Takes a snapshot and reads it, and these further registers of every link."""
        return self._reading(registers, self._ask(*self._reading_requests(registers)))

    def read_board(self) -> Reading | DeviceError:
        """A reading without nodes and links, for when those have no clock."""

        def read() -> Reading:
            _, chip, taken = self._ask(_BOARD_SNAPSHOT, _CHIP, _TIME)
            return Reading(self._time(taken), {}, {}, {}, *chip)

        return attempt(read)

    def _reading_requests(
        self, registers: Sequence[Register], *, new_extremes: bool = False
    ) -> list[Request]:
        requests = [_SNAPSHOT]
        fixed = self._layout.network.has_fixed_latencies
        first = (NodeRegisters.JUMPED if fixed else NodeRegisters.TICKS).index
        for node in self.nodes:
            unit, links = self._unit(node), len(self._layout.incoming[node])
            requests.append(Request(Command.READ, address(unit, 0, first), _AFTER_STATUS - first))
            if self._layout.network.precise_time:
                requests.append(Request(Command.READ, address(unit, 0, _PRECISE), 1))
            for register in (LinkRegisters.OCCUPANCY, *registers):
                requests.append(Request(Command.READ, address(unit, register.index, 0), links))
        return [*requests, *[_NEW_EXTREMES] * new_extremes, *[_CHIP] * self._has_chip, _TIME]

    def _reading(self, registers: Sequence[Register], answers: Sequence[Words]) -> Reading:
        occupancy, rows = LinkRegisters.OCCUPANCY, iter(answers[1:])
        nodes = {}
        words: dict[Register, dict[int, int]] = {each: {} for each in (occupancy, *registers)}
        for node in self.nodes:
            *jumped, ticks, steer, status = next(rows)
            nodes[node] = NodeReading(
                ticks=ticks,
                steer=NodeRegisters.STEER.get(steer),
                status=status,
                jumped=sum(jumped),
                halted=self._modes[node] == Mode.HALT,
                precise=next(rows)[0] if self._layout.network.precise_time else 0,
            )
            for row in words.values():
                row.update(zip(self._layout.incoming[node], next(rows), strict=True))
        chip = answers[-2] if self._has_chip else ()
        taken = self._time(answers[-1])
        links = {
            link: LinkReading(
                occupancy=occupancy.get(word) / 2**OCCUPANCY_FRACTION,
                state=LinkState(occupancy.get(word, "state")),
            )
            for link, word in words.pop(occupancy).items()
        }
        return Reading(taken, nodes, links, words, *chip)


def read_each(
    devices: Sequence[Device], *registers: Register, new_extremes: bool = False
) -> dict[Device, Reading | DeviceError]:
    """`Device.read` of every board, or its failure, at nearly one moment and in one round trip."""
    requests = {
        each._connection: each._reading_requests(registers, new_extremes=new_extremes)
        for each in devices
    }
    return {
        device: words
        if isinstance(words, DeviceError)
        else attempt(device._reading, registers, words)
        for device, words in zip(devices, exchange(requests), strict=True)
    }


def read_together(devices: Sequence[Device], *registers: Register) -> dict[Device, Reading]:
    """The same, but it raises a failure."""
    return {device: required(each) for device, each in read_each(devices, *registers).items()}


def set_modes(devices: Sequence[Device], mode: Mode) -> None:
    """Sets every board's mode at nearly one moment."""
    for answer in exchange({each._connection: [each._mode_request(mode)] for each in devices}):
        required(answer)


def mode_times(devices: Sequence[Device]) -> list[float]:
    """When each board's mode was set, by its own clock, if no snapshot has been taken since."""
    answers = exchange({device._connection: [_TIME] for device in devices})
    return [each._time(*required(words)) for each, words in zip(devices, answers, strict=True)]
