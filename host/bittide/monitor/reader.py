"""Polls the boards, and turns their registers into the records of a run. It judges nothing."""

import time
from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..access import NoClockError
from ..counters import Counters, Presence, homes
from ..errors import DeviceError, cause_of
from ..network import Network
from ..network.layout import Layout
from ..registers import LinkRegisters, Register
from ..telemetry import LinkState, Notice, Record, Sample
from .absence import over_the_cables
from .cables import PORT
from .device import Device, Reading, ResetError, read_each
from .statistics import Statistics

_LONGEST_GAP = 10.0
"""Seconds of the host's time, after which a board's counters may have wrapped unseen."""
_FIRST_PAUSE, _LONGEST_PAUSE = 0.01, 60.0
"""Seconds between tries of a board that is heard and does not answer."""


class Reader:
    """`origins` holds each board's own time at the start of the run, where that is known.

    When only `watching`, it writes to no node, and goes on without a board that fails until it is
    back. Losses that are there from the start then have no date, unless the boards have just been
    `cleared`.

    Attributes:
        time: Of the latest reading, since the start.
        statistics: What is known of each link.
    """

    def __init__(
        self,
        devices: Sequence[Device],
        layout: Layout,
        origins: Mapping[Device, float],
        *,
        watching: bool = False,
        cleared: bool = False,
    ) -> None:
        self._devices, self._origins, self._watching = list(devices), dict(origins), watching
        self._network = network = layout.network
        self._cabled = np.isin(np.arange(network.link_count), list(layout.receiver))
        self.time, self._looked = 0.0, time.time()
        self.statistics = Statistics(network, dated=cleared or not watching)
        self._occupancy = np.zeros(network.link_count)
        self._correction = np.zeros(network.node_count)
        self._state = np.zeros(network.link_count, dtype=np.uint8)
        self._counters: Counters | None = None
        self._failures: dict[Device, DeviceError] = {}
        self._layout, self._senders = layout, homes(network)[network.source]
        self._lost: dict[int, Device] = {}
        self._tries: dict[int, tuple[float, float]] = {}

    def wait_until(self, moment: float) -> None:
        """Returns when the boards' time has passed `moment`, or the next poll has news."""
        device = next((each for each in self._devices if each in self._origins), None)
        if device is None or self._failures or self.time > moment:
            return
        try:
            origin = self._origins[device]
            self.time = device.wait_until(origin + moment) - origin
        except DeviceError as error:
            self._failures[device] = error

    def wait(self, seconds: float) -> None:
        """Counts from now, which is later than the latest reading."""
        self.wait_until(self.time)
        self.wait_until(self.time + seconds)

    def poll(
        self, *, events: int = 0, everything: bool = False, hurried: bool = False
    ) -> Iterator[Record]:
        """One sample, after so many `events`, and before it any statistics that are due.

        With `everything`, they all are. A poll that is `hurried` puts them off.
        """
        if self._watching:
            self._look_for_boards()
        full = everything or (self.statistics.due and not hurried)
        registers = self._registers(full=full)
        anew = LinkRegisters.EXTREMES in registers and not self._watching
        looked, self._looked = self._looked, time.time()
        answering = [each for each in self._devices if each not in self._failures]
        answers = self._failures | read_each(answering, *registers, new_extremes=anew)
        self._failures = {}
        presence, readings = np.full(len(self._network.boards), Presence.ABSENT), {}
        for device, answer in answers.items():
            if isinstance(answer, NoClockError) and self._watching:
                answer = device.read_board()
            if isinstance(answer, Reading):
                readings[device] = answer
                self._lost.pop(device.board, None)
                presence[device.board] = Presence.READ if answer.nodes else Presence.NO_CLOCK
            elif isinstance(answer, ResetError):
                self._origins.pop(device, None)
                presence[device.board] = Presence.RESET
            else:
                # Every further try would hold the others up for seconds.
                self._devices.remove(device)
                if not (self._watching and self._devices):
                    raise answer
                self._origins.pop(device, None)
                if self._lost.get(device.board) is not device:
                    yield Notice(time=self.time, text=cause_of(answer))
                self._lost[device.board] = device

        if timed := next((each for each in readings if each in self._origins), None):
            self.time = max(self.time, readings[timed].time - self._origins[timed])
        self._state[:] = LinkState.DOWN
        for device, reading in readings.items():
            self._take(device, reading)
        yield from self.statistics.update(readings.values(), self.time, full=full)
        self._counters = replace(
            as_counters(self._network, readings, self._counters),
            presence=presence,
            events=events,
            paused=self._looked - looked > _LONGEST_GAP,
        )
        yield Sample(
            time=self.time,
            occupancy=self._occupancy.copy(),
            correction=self._correction.copy(),
            state=self._state.copy(),
            counters=self._counters,
        )

    def _look_for_boards(self) -> None:
        """Asks for a missing board only while a neighbour hears it, since silence takes seconds."""
        heard = set(self._senders[self._state != LinkState.DOWN].tolist())
        missing = heard - {each.board for each in self._devices}
        self._tries = {board: self._tries.get(board, (0.0, _FIRST_PAUSE)) for board in missing}
        for board, (due, pause) in self._tries.items():
            if self.time >= due:
                self._tries[board] = self.time + pause, min(4 * pause, _LONGEST_PAUSE)
                found = over_the_cables(self._layout, self._devices, board) or self._lost.get(board)
                self._devices += [found] if found else []

    def _registers(self, *, full: bool) -> list[Register]:
        """Each takes a request for every node, so only those that have something to tell."""
        registers: list[Register] = []
        silent = self._cabled & self._network.enabled & (self._state < LinkState.TRACKING)
        if (full and self._cabled.any()) or (silent.any() and self._counters):
            registers += PORT
        if full:
            registers += self.statistics.registers
        if full or ((self._state >= LinkState.CENTRING).any() and not self._watching):
            registers.append(LinkRegisters.EXTREMES)
        return [*registers, LinkRegisters.LOSSES]  # Last, so that it covers all the others.

    def _take(self, device: Device, reading: Reading) -> None:
        self._origins.setdefault(device, reading.time - self.time)
        for node, state in reading.nodes.items():
            self._correction[node] = (state.steer - device.trims[node]) * device.scales[node].step
        for link, now in reading.links.items():
            self._occupancy[link], self._state[link] = now.occupancy, now.state


def as_counters(
    network: Network, readings: Mapping[Device, Reading], last: Counters | None = None
) -> Counters:
    """Where a board or a node has no reading, they keep the `last` values."""

    def column(name: str, length: int, values: Mapping[int, Any], kind: type = np.int64) -> Any:
        held = getattr(last, name, None)
        words = np.zeros(length, kind) if held is None else held.copy()
        words[list(values)] = list(values.values())
        return words

    boards = {device.board: reading for device, reading in readings.items()}
    nodes = {node: state for each in boards.values() for node, state in each.nodes.items()}
    fields = {}
    for name in "oscillator", "outages":
        values = {board: getattr(each, name) for board, each in boards.items()}
        fields[name] = column(name, len(network.boards), values)
    times = {board: each.time for board, each in boards.items()}
    fields["clock"] = column("clock", len(network.boards), times, float)
    for name in "ticks", "jumped", "steer", "status", "halted", *["precise"] * network.precise_time:
        values = {node: getattr(state, name) for node, state in nodes.items()}
        fields[name] = column(
            name, network.node_count, values, bool if name == "halted" else np.int64
        )
    for register in LinkRegisters.LOSSES, LinkRegisters.EXTREMES, *PORT:
        rows = [each.words[register] for each in boards.values() if register in each.words]
        if rows or register is LinkRegisters.LOSSES:
            fields[register.name] = column(register.name, network.link_count, ChainMap(*rows))
    presence = np.full(len(network.boards), Presence.ABSENT)
    presence[list(boards)] = Presence.READ
    return Counters(presence=presence, **fields)
