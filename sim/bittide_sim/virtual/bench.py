"""A network's boards, compiled and wired as its file says."""

import math
import os
import random
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from bittide.display import duration
from bittide.errors import InputError
from bittide.network import Event, Network
from bittide.network.cabling import transport_kind
from bittide.network.layout import Layout
from bittide.network.values import positive
from bittide.theory import check_admissible
from bittide_hdl.board import Application
from bittide_hdl.design import node_index
from bittide_platforms.boards.catalogue import ROLES
from bittide_platforms.oscillators.base import ClockPlan
from bittide_platforms.user_logic import require_some

from ..surroundings import Peripherals
from .harness import Harness, LateSynchronisers, prepare_design
from .loopback import Loopback
from .oscillators import oscillator_model
from .rig import ClockSpec, PatchCable, Rig
from .transports import transport_model
from .transports.base import CableModel, TransportModel
from .waves import Recorder

_TRACED_TICKS = 1024
_BETWEEN_WRITES = 1e-3
"""Seconds of a waveform, or of packets, that are kept in memory."""


class Bench:
    """The boards of a network, switched on, with time standing still until `run`.

    A board with one node, in a network of several boards, takes that node's `ppm` as the error of
    its crystal, or of its clock chip's. With `late_synchronisers`, every synchroniser resolves a
    cycle late at random; on a cable that acts as a whole cycle of skew, which only slow ones can
    take. With `waves` the boards are built for `trace`, and are slower.

    Attributes:
        latency: Per link, the seconds that its cable really takes when it is next plugged in.
        deliver: It is given each Ethernet packet that a board sends to a PC. By default one for a
            loopback address goes there as UDP, and any other nowhere.
    """

    def __init__(
        self,
        network: Network,
        *,
        application: Application | None = None,
        peripherals: Peripherals | None = None,
        waves: bool = False,
        cables: CableModel | None = None,
        late_synchronisers: bool = False,
        seed: int = 0,
        progress: Callable[[str], None] = lambda text: None,
    ) -> None:
        check_admissible(network)
        network.require_application(application)
        self.network, self.layout = network, Layout(network)
        self.latency = network.latency.copy()
        self._cables, self._random = cables or CableModel(), random.Random(seed)
        harnesses = [
            Harness(self.layout, board, application, peripherals, waves=waves)
            for board in range(len(network.boards))
        ]
        require_some(application, (harness.top.logic for harness in harnesses))
        self._progress = progress
        self._probes = [harness.probes for harness in harnesses]
        self._recorder: Recorder | None = None
        self._sockets = {s: each for harness in harnesses for s, each in harness.sockets.items()}
        clocks = [self._clocks(harness.top.plan) for harness in harnesses]
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            rig, models = pool.submit(Rig, seed), []
            for board, harness in zip(network.boards, harnesses, strict=True):
                note = f"Compiling {board.name}. Later runs of this network will skip this"
                platform = LateSynchronisers() if late_synchronisers else None
                job = prepare_design(
                    harness,
                    platform=platform,
                    more=harness.top.logic.verilog,
                    announce=partial(progress, note),
                )
                models.append(pool.submit(job))
        self._rig = rig.result()
        self._unplugged: set[int] = set()

        for index, board in enumerate(network.boards):
            board_type = harnesses[index].top.plan.board
            model = models[index].result()
            self._rig.add_board(board.name, model, clocks[index], board_type.baud)
            for kind, sockets in harnesses[index].top.sockets.items():
                transport_model(kind).fit(self._rig, board_type, sockets)
            node = self.layout.nodes[index][0]
            if self.layout.has_own_crystal(node):
                self._retune(index, float(np.nan_to_num(network.ppm[node])))
            self._stimulate(index)
            self._rig.power(index, True)
        for link in self.layout.sender:
            self._plug(link)
        self._uplinks = [self._sockets[h.top.uplink].at for h in harnesses if h.top.uplink]
        self.deliver: Callable[[bytes], None] = Loopback()
        for socket in self._uplinks:
            self._rig.patch(socket, None, PatchCable(0, self._cables.negotiation), switch=1000)

    @property
    def time(self) -> float:
        """Simulated seconds so far."""
        return self._rig.time

    def run(self, seconds: float) -> None:
        in_pieces = self._recorder or self._uplinks
        for _ in range(pieces := math.ceil(seconds / _BETWEEN_WRITES) if in_pieces else 1):
            self._rig.run(seconds / pieces)
            if self._recorder:
                self._recorder.collect()
            for socket in self._uplinks:
                for packet in self._rig.take_packets(socket):
                    self.deliver(packet)

    def drive(self, node: str, name: str, value: int) -> None:
        """Drives a pin of a node's logic, such as "adc_0.data", or an input of its peripherals."""
        self._probes[board := self._board_with_logic(node)].drive(node, name, value)
        self._stimulate(board)

    def level(self, node: str, name: str) -> int | None:
        """What is on such a pin, or on a member of the peripherals. None while the board is off."""
        word = self._rig.probe(board := self._board_with_logic(node))
        level = self._probes[board].level(word or 0, node, name)
        return None if word is None else level

    @contextmanager
    def trace(
        self, path: Path | str, *, start: float | None = None, length: float | None = None
    ) -> Iterator[None]:
        """Writes the signals of all user logic to a .vcd or .fst file, however the block ends.

        It holds the block's last `length` seconds, by default those of 1,024 localticks. With a
        `start`, by `time`, it holds those from then, and the boards run on until they have passed.
        """
        if not any(each.traced for each in self._probes) or self._recorder:
            raise InputError(
                "there is nothing more to trace.\n"
                "Make the bench with an `application` and `waves=True`. Trace one file at a time."
            )
        length = _TRACED_TICKS / self.network.frequency if length is None else length
        start = None if start is None else max(start, self.time)
        self._recorder = Recorder(
            self._rig, self._probes, Path(path), start, positive("length", length)
        )
        try:
            yield
            if start is not None and self._recorder.stop > self.time:
                now, stop = map(duration, (self.time, self._recorder.stop))
                self._progress(f"The boards have run for {now}, and go on to {stop} for the waves")
                self.run(self._recorder.stop - self.time)
        finally:
            recorder, self._recorder = self._recorder, None
            recorder.finish()

    def _board_with_logic(self, node: str) -> int:
        board = self.network.board_of(node_index(self.network, node))
        if not self._probes[board].has(node):
            raise InputError(f'node "{node}" has no logic, and so no pins.\nName another.')
        return board

    def _stimulate(self, board: int) -> None:
        probes = self._probes[board]
        self._rig.drive(board, probes.stimulus, len(probes.driven.value))

    def lit(self, board: int) -> set[str]:
        """Which of the LEDs "running", "settled" and "fault" are on."""
        return {name for bit, name in enumerate(ROLES) if self._rig.leds(board) >> bit & 1}

    def pulses(self, board: int) -> list[float]:
        """The times at which a board's `pulse` pin has risen since this was last asked."""
        return self._rig.pulses(board)

    def attach(self, board: int, descriptor: int | None) -> None:
        """Joins a board's serial port to a non-blocking file descriptor."""
        self._rig.attach(board, descriptor)

    def apply(self, event: Event) -> None:
        """Does an event now, to the cables, the power or a crystal, where it concerns one."""
        for link in event.links:
            if link in self.layout.sender and event.action == "cut":
                self._model(link).unplug(self._rig, self._sockets[self.layout.receiver[link]])
                self._unplugged.add(link)
            elif link in self._unplugged:
                self._unplugged.remove(link)
                self._plug(link)
        if event.node is not None and self.layout.has_own_crystal(event.node):
            board = self.network.board_of(event.node)
            if event.ppm is not None:
                self._retune(board, event.ppm)
            else:
                self._rig.power(board, event.action == "start")

    def reload(self, board: int) -> None:
        """Loads a board's bitstream again. Its clock chip keeps its power, and so its state."""
        self._rig.reload(board)

    def _retune(self, board: int, ppm: float) -> None:
        oscillator = self.network.oscillator
        own = oscillator.traits.true_clock and oscillator_model(oscillator).own_crystal
        self._rig.retune(board, ppm, chips_only=own)

    def _model(self, link: int) -> TransportModel:
        return transport_model(transport_kind(self.network, link))

    def _plug(self, link: int) -> None:
        sender, receiver = self.layout.sender[link], self.layout.receiver[link]
        ends, back = (self._sockets[sender], self._sockets[receiver]), self.layout.way_back(link)
        latencies = self.latency[link], self.latency[link if back is None else back]
        self._model(link).plug(self._rig, *ends, latencies, self._cables, self._random)

    def _clocks(self, plan: ClockPlan) -> list[ClockSpec]:
        clocks, network = plan.clocks, self.network
        if clocks.node_hz is None:
            return [ClockSpec(clocks.system_hz)]
        chip = partial(oscillator_model(network.oscillator).make_chip, network, clocks)
        return [ClockSpec(clocks.system_hz), *[ClockSpec(clocks.node_hz, chip)] * plan.nodes]
