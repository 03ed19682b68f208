"""Links that go down, stay down or hear the wrong sender, where no event explains it."""

from collections.abc import Iterator, Mapping

import numpy as np

from ...counters import Counters, Hardware, Presence
from ...diagnosis import Cabling, Fault
from ...findings import Code, Finding, Subject
from ...network import Event, Flags
from ...registers import LinkRegisters
from ...telemetry import LinkState, LinkStatistics, Sample, Setup, without

_LOSSES = LinkRegisters.LOSSES
_FALLS_WRAP = 1 << _LOSSES.field("falls").width


class Cables:
    """`statistics` must hold each link's latest."""

    def __init__(
        self, setup: Setup, hardware: Hardware, statistics: Mapping[int, LinkStatistics]
    ) -> None:
        self._network, self._hardware, self._statistics = setup.network, hardware, statistics
        self._usable = without(setup.network, setup.absent).enabled
        network, self._cabling = setup.network, Cabling(setup.network, hardware)
        self._home = np.array([network.board_of(node) for node in network.destination], int)
        self._cut, self._stopped = np.zeros(network.link_count, bool), set[int]()
        self._events, self._first = 0, True
        self._losses, self._damaged = hardware.losses, dict[int, int]()
        self._read = np.ones(network.link_count, bool)
        self._allowance = np.zeros(network.link_count)
        self._waiting_since: dict[int, float] = {}
        self._told: dict[int, set[Code]] = {}

    def add(self, sample: Sample, counters: Counters) -> Iterator[Finding]:
        read = counters.presence[self._home] == Presence.READ
        falls = np.zeros(self._network.link_count, int)
        if self._losses is not None:
            now, before = (_LOSSES.each(row, "falls") for row in (counters.losses, self._losses))
            falls = (now - before) % _FALLS_WRAP * (read & self._read)
        for event in self._network.events[self._events : counters.events]:
            falls -= self._apply(event)
        self._events, self._losses, self._read = counters.events, counters.losses, read

        on = self._on
        for link in np.flatnonzero(read & (on | (falls > 0))).tolist():
            subject = Subject.link(self._network, link)
            faults = [Fault(Code.WENT_DOWN, f"{subject.name} went down")] * int(falls[link] > 0)
            if on[link]:
                faults += self._new_faults(link, sample, counters)
            if self._first and self._hardware.cleared and sample.state[link] != LinkState.RUNNING:
                text = "was not running when it was cleared, so its losses are not counted"
                faults.append(Fault(Code.UNCOUNTED, f"{subject.name} {text}"))
            for code, text in faults:
                yield Finding(time=sample.time, code=code, subject=subject, text=text)
        self._first = False

    @property
    def _on(self) -> Flags:
        network, stopped = self._network, list(self._stopped)
        halted = np.isin(network.source, stopped) | np.isin(network.destination, stopped)
        return self._usable & ~self._cut & ~halted

    def _apply(self, event: Event) -> Flags:
        """Gives the links that it takes down. Those that it brings up get their time to train."""
        network, before = self._network, self._on
        restarted = np.zeros_like(before)
        if event.node is None:
            self._cut[list(event.links)] = event.action == "cut"
        elif event.action == "stop":
            self._stopped.add(event.node)
        elif event.action == "start":
            self._stopped.discard(event.node)
            restarted = (network.source == event.node) | (network.destination == event.node)
        # A cut is made behind the port. A stop silences it, so it must find its partner again.
        patience = self._hardware.training + self._hardware.negotiation * restarted
        for link in np.flatnonzero(restarted | (self._on & ~before)).tolist():
            self._allowance[link] = max(self._allowance[link], patience[link])
            self._waiting_since.pop(link, None)
        return before & (restarted | ~self._on)

    def _new_faults(self, link: int, sample: Sample, counters: Counters) -> list[Fault]:
        """Each kind is told once, until the link has been sound again."""
        fault = self._fault(link, sample, counters)
        told = self._told.setdefault(link, set())
        if fault is None or fault.code in told:
            return []
        told.add(fault.code)
        return [fault]

    def _fault(self, link: int, sample: Sample, counters: Counters) -> Fault | None:
        state, ports = int(sample.state[link]), counters.peer is not None
        peer, damaged = (
            0 if row is None else int(row[link]) for row in (counters.peer, counters.damaged)
        )
        before = self._damaged.get(link, damaged)
        if ports:
            self._damaged[link] = damaged
        if state >= LinkState.TRACKING:
            self._allowance[link] = 0
            if self._waiting_since.pop(link, None) is not None:
                self._told[link] = set()
            # Damaged packets are a fault only once they have cost frames.
            seen = self._statistics.get(link)
            return (
                self._cabling.damage(link, damaged) if damaged and seen and seen.corrupt else None
            )
        # From a reading, since the host may have carried out an event later than it knows.
        waited = sample.time - self._waiting_since.setdefault(link, sample.time)
        if waited < self._allowance[link] or not (ports or link not in self._hardware.sockets):
            return None
        fault = self._cabling.fault(link, state, peer, damaged, before)
        if fault and fault.code == Code.UNNAMED_SENDER and waited < self._hardware.training:
            return None
        return fault
