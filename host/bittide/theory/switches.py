"""What events and hand-overs switch: the one rule that the prediction and both models follow.

A hand-over is a step that waits for the network to settle: nodes reframe, a restarted node is
followed again, or the network is levelled.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Self

import numpy as np

from ..network import Event, Flags, Floats, Network
from ..network.timeline import apply_drift
from .dynamics import integral_gain
from .structure import adjacency, followed, node_sums, parts, strong_components

QUIET = 16
"""Time constants after which a transient is over: 1e-7 of it is left."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Switches:
    """How a network is switched at one moment.

    Attributes:
        network: As it then stands: drifted `ppm`, and the links not followed as `disabled`.
        slope: Per node, the ppm a second at which its error moves.
        usable: Links that the network file leaves switched on.
        cut: Links that an event has cut.
        waiting: Links that stay frozen only until their restarted source has settled.
        running: Per node.
        joining: Restarted nodes that are not followed yet.
        unframed: Nodes that have yet to reframe.
        restarted: Nodes that start anew at this moment.
        reframed: Nodes that keep their correction as a constant at this moment.
        unlevel: Whether events may have left something to level.
        levelled: Whether the followed links are levelled at this moment.
    """

    network: Network
    slope: Floats
    usable: Flags
    cut: Flags
    waiting: Flags
    running: Flags
    joining: Flags
    unframed: Flags
    restarted: Flags
    reframed: Flags
    unlevel: bool = False
    levelled: bool = False

    @classmethod
    def at_start(cls, network: Network) -> Self:
        controller = network.controller
        if controller.law.integrates:  # The default is set once, and does not follow the cuts.
            controller = replace(controller, integral_gain=integral_gain(network))
        no_link = np.zeros(network.link_count, dtype=bool)
        nobody = np.zeros(network.node_count, dtype=bool)
        return cls(
            network=replace(network, controller=controller, events=()),
            slope=np.zeros(network.node_count),
            usable=network.enabled,
            cut=no_link,
            waiting=no_link,
            running=~nobody,
            joining=nobody,
            unframed=nobody | controller.law.reframes,
            restarted=nobody,
            reframed=nobody,
        )

    @property
    def starting(self) -> bool:
        """Whether a node has yet to reframe, or to be followed again."""
        return bool(self.joining.any() or self.unframed.any())

    @property
    def pending(self) -> bool:
        """Whether a hand-over is still to come."""
        return self.starting or self.unlevel

    @property
    def afresh(self) -> bool:
        """Whether every link is levelled at this moment, so that no outage has left a trace."""
        return self.levelled and bool((self.network.enabled == self.usable).all())

    def later(self, seconds: float) -> Self:
        """Once the drifts that are under way have gone on for so long."""
        if not self.slope.any():
            return self
        ppm = self.network.ppm + self.slope * seconds
        return replace(self, network=replace(self.network, ppm=ppm))

    def after(self, events: Iterable[Event]) -> Self:
        """Once these events, all at one time, have happened."""
        now = replace(
            self,
            slope=self.slope.copy(),
            cut=self.cut.copy(),
            running=self.running.copy(),
            joining=self.joining.copy(),
            unframed=self.unframed.copy(),
            restarted=np.zeros_like(self.restarted),
            reframed=np.zeros_like(self.reframed),
            levelled=False,
        )
        network, unlevel = self.network, self.unlevel
        ppm = network.ppm.astype(float)
        for event in events:
            if event.action in ("cut", "restore"):
                now.cut[list(event.links)] = event.action == "cut"
                unlevel |= event.action == "restore"
            elif event.action == "drift":
                apply_drift(event, ppm, now.slope)
                unlevel |= bool(network.latency[network.source == event.node].any())
            else:
                starts = event.action == "start"
                now.running[event.node] = now.joining[event.node] = starts
                now.unframed[event.node] = starts and network.controller.law.reframes
                now.restarted[event.node] |= starts
                unlevel |= starts
        # A part with several roots could not be levelled, and these events may have divided it.
        unlevel = unlevel or any(part.roots > 1 for part in parts(network))
        return replace(now, unlevel=unlevel)._reconnected(ppm)

    def handed_over(self) -> Self:
        """After the next hand-over. A restarted node reframes, is followed, and is levelled."""
        # A restarted node that follows nobody yet waits for the restarted neighbours that do.
        ready = self.joining & (node_sums(self.network, self.network.enabled) > 0)
        ready = ready if ready.any() else self.joining
        reframed = self.unframed & (ready | ~self.joining)
        levelled = self.unlevel and not self.joining.any()
        return replace(
            self,
            joining=self.joining if reframed.any() else self.joining & ~ready,
            unframed=self.unframed & ~reframed,
            restarted=np.zeros_like(self.restarted),
            reframed=reframed,
            unlevel=self.unlevel and not levelled,
            levelled=levelled,
        )._reconnected(self.network.ppm)

    def _reconnected(self, ppm: Floats) -> Self:
        source, destination = self.network.source, self.network.destination
        alive = self.usable & ~self.cut & self.running[source] & self.running[destination]
        waiting = alive & self.joining[source]
        disabled = frozenset(np.flatnonzero(~alive | waiting).tolist())
        standing = replace(self.network, ppm=ppm, disabled=disabled)
        return replace(self, network=standing, waiting=waiting)


def events_by_time(network: Network) -> Iterator[tuple[float, Iterable[Event]]]:
    """Each time at which events happen, in order, with those events."""
    return groupby(network.timeline, key=lambda event: event.at)


def quiet_time(network: Network, time_constant: float, travel: float) -> float:
    """Seconds from a disturbance until the network counts as settled."""
    return QUIET * time_constant + travel + float(network.latency.max(initial=0))


def travel_time(network: Network) -> float:
    """Seconds for a change to pass down the chains of one-way links, which no mode covers."""
    is_root = strong_components(followed(network))[1]
    return 2 * np.count_nonzero(~is_root) / network.gain


def longest_travel_time(network: Network) -> float:
    """A bound on `travel_time` that also covers one-way links within a cycle."""
    links = adjacency(followed(network))
    return 2 * network.node_count / network.gain if (links != links.T).nnz else 0.0
