"""Boards that are gone or were reset, clock chips at fault, and controllers at their limits."""

from collections.abc import Iterator

import numpy as np

from ...counters import Counters, Hardware, Presence, homes
from ...diagnosis import Chip
from ...errors import cause_of
from ...findings import Code, Finding, Subject
from ...registers import BoardRegisters, NodeRegisters
from ...telemetry import LinkState, Sample, Setup, calibrated, links_of

_STATUS = NodeRegisters.STATUS
_Found = Iterator[tuple[Code, Subject, str]]


class Boards:
    """A state is told when it begins, and a count whenever it rises.

    A board that has neither answered nor been heard by a neighbour is a spare, and no fault.
    """

    def __init__(self, setup: Setup, hardware: Hardware) -> None:
        self._network, self._hardware = setup.network, hardware
        self._inherits = setup.attached and not hardware.cleared
        self._home = homes(setup.network)
        # With no link left there is nothing to judge, and so nothing that could agree.
        self._spare = setup.absent & calibrated(setup).enabled.any()
        self._outages = [0] * len(setup.network.boards)
        self._unmarked: set[int] = set()
        self._told: set[tuple[Code, Subject]] = set()

    def add(self, sample: Sample, counters: Counters) -> Iterator[Finding]:
        states = [*self._states(counters), *self._nodes(counters)]
        news = [each for each in states if each[:2] not in self._told]
        self._told = {each[:2] for each in states}
        self._spare &= ~counters.read(self._network)
        self._spare[self._network.source[sample.state != LinkState.DOWN]] = False
        for code, subject, text in *self._new_outages(counters), *news:
            spare = code == Code.BOARD_ABSENT and self._spare[self._home == subject.index].all()
            fault = code != Code.SATURATED_EARLY and not spare
            yield Finding(time=sample.time, code=code, subject=subject, text=text, fault=fault)
        self._inherits = False

    def _chip(self, board: int) -> Chip:
        return Chip(self._network, board, self._hardware.chip_faults)

    def _states(self, counters: Counters) -> _Found:
        for board in np.flatnonzero(counters.presence | counters.oscillator).tolist():
            subject, presence = Subject.board(self._network, board), counters.presence[board]
            if presence == Presence.RESET:
                self._unmarked.add(board)
                yield Code.BOARD_RESET, subject, f'board "{subject.name}" was reset'
            elif presence == Presence.ABSENT:
                text = f'board "{subject.name}" is absent{self._links_of(board)}'
                yield Code.BOARD_ABSENT, subject, text
            elif word := int(counters.oscillator[board]):
                yield Code.CHIP_FAULT, subject, cause_of(self._chip(board).fault(word))
            else:
                text = f'board "{subject.name}" has a node with no clock{self._links_of(board)}'
                yield Code.NO_CLOCK, subject, text

    def _links_of(self, board: int) -> str:
        network = self._network
        ends = links_of(network, self._home == board)
        names = map(network.link_name, np.flatnonzero(ends & network.enabled).tolist())
        return f", with its links {links}" if (links := ", ".join(names)) else ""

    def _new_outages(self, counters: Counters) -> _Found:
        for board, word in enumerate(counters.outages.tolist()):
            known, count = self._outages[board], BoardRegisters.OUTAGES.get(word, "count")
            self._outages[board] = count
            if count not in (0, known):
                text = self._chip(board).outages(word, " before the watch" * self._inherits)
                yield Code.CLOCK_OUTAGE, Subject.board(self._network, board), cause_of(text)

    def _nodes(self, counters: Counters) -> _Found:
        for node, status in enumerate(counters.status.tolist()):
            board, subject = int(self._home[node]), Subject.node(self._network, node)
            marked = self._hardware.marked and board not in self._unmarked
            lost_mark = marked and not _STATUS.get(status, "claimed")
            if lost_mark and counters.presence[board] == Presence.READ:
                yield Code.NODE_RESET, subject, f'node "{subject.name}" was reset'
            text = f'the controller of node "{subject.name}" saturated'
            if _STATUS.get(status, "saturated_late"):
                text += " before the watch, which `--clear` forgets" * self._inherits
                yield Code.SATURATED, subject, text
            elif _STATUS.get(status, "saturated"):
                yield Code.SATURATED_EARLY, subject, f"{text} during start-up"
