"""Carries out a network file's events, through registers, so on real and virtual boards alike."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

import numpy as np

from ..errors import DeviceError
from ..network import Event
from ..network.layout import Layout
from ..network.timeline import errors_after, under_way
from ..registers import LinkRegisters, Mode, NodeRegisters
from ..settings import trim_word
from ..telemetry import Notice
from .device import Device

_HOST_SLACK = 4e-3
"""Seconds allowed for the host itself, beyond the time that its requests take."""
_SHOWING_TICKS = 300
"""In which a new beacon reaches a neighbour, if frames travel in batches too."""


class Injector:
    """Holds the events that are still to come. `exchange` is the seconds that one request takes.

    Attributes:
        done: How many events have been carried out.
        lateness: Seconds by which an event is allowed to be late.
    """

    def __init__(self, devices: Sequence[Device], layout: Layout, exchange: float) -> None:
        self._layout, self._network = layout, layout.network
        self._devices = {device.board: device for device in devices}
        self._timeline = self._network.timeline
        self._events = list(self._timeline)
        self.done = 0
        self._cut: set[int] = set()
        self._stopped: set[int] = set()
        self._still: set[int] = set()  # Those whose stop is complete.
        self._inverses: dict[str, Event] = {}
        degree = max(map(len, layout.incoming)) + max(map(len, layout.outgoing))
        times = [event.at for event in self._events]
        together = max(map(times.count, times), default=0)
        starts = [event.at for event in self._events if event.action == "start"]
        requests = (degree + 2) * together + 2 * degree * max(map(starts.count, starts), default=0)
        self.lateness = (4 + requests) * exchange + _HOST_SLACK if times else 0.0
        # A node that restarts waits until its beacons say so. A slow request does that.
        network = self._network
        showing = float(network.latency.max(initial=0)) + _SHOWING_TICKS / network.frequency
        self._silence = showing if exchange < showing else 0.0
        if self._silence:
            self.lateness += max(map(starts.count, starts), default=0) * (showing + 2 * exchange)

    @property
    def due(self) -> float:
        """When the next event is."""
        return self._events[0].at if self._events else np.inf

    def inject(self, now: float, wait: Callable[[float], None]) -> Iterator[Notice]:
        """Carries out the next event, and any that are for the same moment. That takes time.

        `wait` lets so many seconds of the boards' time go by.
        """
        moment = self.due
        while self.due == moment:
            event = self._events.pop(0)
            self.done += 1
            text = f"{event.action}: {self._carry_out(event, wait)}"
            if now - event.at > self.lateness:
                text += f", {now - event.at:.2g} s late, which the prediction does not allow for"
            yield Notice(time=now, text=text)

    def go_on_drifting(self, now: float) -> None:
        """Takes each drift that is under way as far as it has come."""
        done = self._timeline[: self.done]
        if drifts := under_way(done):
            errors = errors_after(np.nan_to_num(self._network.ppm), done)(now)
            for event in drifts:
                assert event.node is not None
                self._trim(event.node, float(errors[event.node]))

    @property
    def in_force(self) -> list[str]:
        """A phrase for each thing that an event has changed, or has begun to change."""
        return list(self._inverses)

    def undo(self) -> None:
        """Takes back all that is in force. A board that fails does not keep the others from it."""
        failure = None
        for inverse in list(self._inverses.values()):
            device = next(iter(self._devices.values()))
            if inverse.node is not None:
                device = self._devices[self._network.board_of(inverse.node)]
            try:
                self._carry_out(inverse, device.wait)
            except DeviceError as error:
                failure = failure or error
        if failure:
            raise failure

    def _carry_out(self, event: Event, wait: Callable[[float], None]) -> str:
        """Notes the way back first, since an interrupt may come between two requests."""
        network, node = self._network, event.node
        if node is None:
            inverses = {
                f"the cut of {network.link_name(link)} (link {link})": Event(0, "restore", (link,))
                for link in event.links
            }
        elif event.action == "drift":
            ppm = float(np.nan_to_num(network.ppm[node]))
            inverses = {f'the drift of "{network.names[node]}"': Event(0, "drift", (), node, ppm)}
        else:
            inverses = {f'the stop of "{network.names[node]}"': Event(0, "start", node=node)}
        self._inverses |= inverses
        text = self._apply(event, wait)
        for phrase, inverse in inverses.items():
            if (event.action, event.ppm, event.over) == (inverse.action, inverse.ppm, 0):
                del self._inverses[phrase]
        return text

    def _apply(self, event: Event, wait: Callable[[float], None]) -> str:
        network, layout, node = self._network, self._layout, event.node
        if node is None:
            change = self._cut.update if event.action == "cut" else self._cut.difference_update
            change(event.links)
            self._switch(event.links)
            return ", ".join(network.link_name(link) for link in event.links)

        device = self._devices[network.board_of(node)]
        if event.ppm is not None:
            if not event.over:
                self._trim(node, event.ppm)
        elif event.action == "stop":
            self._stop(device, node)
        else:
            if node not in self._still:
                self._stop(device, node)
                if self._silence:
                    wait(self._silence)
            self._still.discard(node)
            self._stopped.discard(node)
            device.preset(node, [0] * len(layout.incoming[node]))
            device.set_mode(Mode.RUN, node)
            self._switch([*layout.incoming[node], *layout.outgoing[node]])
        return f'node "{network.names[node]}"'

    def _trim(self, node: int, ppm: float) -> None:
        network = self._network
        device = self._devices[network.board_of(node)]
        crystal = np.nan_to_num(network.ppm[node]) * self._layout.has_own_crystal(node)
        trim = trim_word(network, float(ppm - crystal), device.scales[node])
        device.write_node(node, NodeRegisters.TRIM, trim)

    def _stop(self, device: Device, node: int) -> None:
        """Its frames go on, since they may be the host's only way to it and to other boards."""
        self._stopped.add(node)
        # Its neighbours must let go first, or they would follow it to its own frequency.
        self._switch([*self._layout.outgoing[node], *self._layout.incoming[node]])
        device.set_mode(Mode.MEASURE, node)
        self._still.add(node)

    def _is_on(self, link: int) -> bool:
        network = self._network
        ends = {network.source[link], network.destination[link]}
        return not (link in network.disabled | self._cut or ends & self._stopped)

    def _switch(self, links: Sequence[int]) -> None:
        network = self._network
        boards = {link: network.board_of(int(network.destination[link])) for link in links}
        for board, group in groupby(links, boards.__getitem__):
            values = {link: self._is_on(link) for link in group}
            if board in self._devices:
                self._devices[board].write_links(LinkRegisters.ENABLE, values)
