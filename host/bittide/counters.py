"""What boards count besides occupancies, as it was read, and what is needed to make sense of it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Self

import numpy as np
from numpy.typing import NDArray

from .network import Flags, Floats, Indices, Network
from .network.layout import Socket
from .registers import NodeRegisters

Words = NDArray[np.int64]


def homes(network: Network) -> Indices:
    """Per node, its board."""
    return np.array(network.placement or np.zeros(network.node_count), dtype=np.intp)


class Presence(IntEnum):
    """How a board answered. Unless it was `READ`, its nodes and links keep their last values."""

    READ = 0
    RESET = 1
    """It has lost the host's mark."""
    NO_CLOCK = 2
    """It answers, but a node of it does not."""
    ABSENT = 3


@dataclass(frozen=True, eq=False, kw_only=True)
class Counters:
    """One reading of every board. An attribute with a register's name holds that register's words.

    Attributes:
        events: How many of the network's events had been carried out.
        paused: The host has been away for so long that counts may have wrapped unseen.
        presence, oscillator, outages: Per board.
        clock: Per board, seconds by its own fixed clock.
        ticks, jumped, steer, status: Per node.
        halted: Per node, by the mode that the host last set or read.
        precise: Per node, or None without precise time.
        losses: Per link.
        extremes: Per link, since they were last read. A watch leaves them to run on.
        peer, damaged: Per link. These and `extremes` are None if they were not read.
    """

    events: int = 0
    paused: bool = False
    presence: Words
    clock: Floats
    oscillator: Words
    outages: Words
    ticks: Words
    jumped: Words
    steer: Words
    status: Words
    halted: Flags
    losses: Words
    precise: Words | None = None
    extremes: Words | None = None
    peer: Words | None = None
    damaged: Words | None = None

    def read(self, network: Network) -> Flags:
        """Per node, whether its values are new."""
        return self.presence[homes(network)] == Presence.READ

    def levelling(self, network: Network) -> bool:
        """Whether a node says that the network is on its way to where a fresh start settles."""
        says = NodeRegisters.STATUS.each(self.status, "levelling") == 1
        return bool((says & self.read(network)).any())

    def slowed(self, factor: float) -> Self:
        """As if all had taken so many times as long."""
        return replace(self, clock=self.clock * factor)


@dataclass(frozen=True, eq=False, kw_only=True)
class Hardware:
    """What the bitstreams, the oscillator and the transports fix. Seconds, hertz and frames.

    Attributes:
        rate: Localticks a second with no `steer`, by a board's fixed clock.
        step: Per node, of its oscillator. This and the next two are NaN if its board was absent.
        rate_error: Per node, the most by which `rate` is off because it is a whole number.
        count_error: Per node, the most localticks by which one snapshot is later than another.
        own_crystal: The nodes' clocks do not come from the crystals of their boards' fixed clocks.
        marked: The host has set each node's `claimed`.
        seconds_per_step, update_seconds, chip_faults: The oscillator's.
        reading: How long one reading of all boards takes.
        training: How long a link takes to come up.
        negotiation: How much longer it takes after its sender has been silent.
        sockets: For each link on a cable: the sender's and the receiver's.
        in_flight: Per link, the most frames that can be on its cable.
        cleared: The boards were told to forget their losses just before the first sample.
        levels: The nodes level the network. Those in older recordings do not.
        open_loop: Readings from before the loop closed. Their `steer` is the same.
        losses: Per link, that register just before the loop closed. None for a watch.
    """

    rate: float
    step: Floats
    rate_error: Floats
    count_error: Floats
    own_crystal: bool
    marked: bool
    seconds_per_step: float
    update_seconds: float
    chip_faults: Mapping[int, str]
    reading: float
    training: float
    negotiation: float
    sockets: Mapping[int, tuple[Socket, Socket]]
    in_flight: Floats
    cleared: bool = False
    levels: bool = True
    open_loop: tuple[Counters, ...] = ()
    losses: Words | None = None

    def slew_time(self, hertz: float) -> float:
        """Seconds for any node's oscillator to follow a change of so much."""
        steps = np.ceil(hertz / np.nanmin(self.step))
        return float(1.1 * (self.seconds_per_step * steps + self.update_seconds))

    def slowed(self, factor: float) -> Self:
        """As if all had taken so many times as long."""
        seconds = "seconds_per_step", "update_seconds", "reading", "training", "negotiation"
        return replace(
            self,
            **{name: getattr(self, name) * factor for name in seconds},
            **{name: getattr(self, name) / factor for name in ("rate", "step", "rate_error")},
            open_loop=tuple(each.slowed(factor) for each in self.open_loop),
        )
