"""How fast the gateware's clock must be, and how often it samples."""

import math
from dataclasses import dataclass

import numpy as np

from bittide.errors import InputError
from bittide.network import Network
from bittide.network.cabling import cable_transports
from bittide.network.layout import Layout
from bittide.protocol import BAUD

from .control.controller import LATENCY
from .link.frame_counter import SILENT_TICKS
from .oscillators import oscillator_gateware
from .transports import transport_gateware

MIN_SYSTEM_HZ = 16.0 * BAUD
"""Sixteen cycles to a bit of the serial port."""

_WINDOW_CYCLES = 256
_WINDOW_BATCHES = 16
_MAX_WINDOW_TICKS = 16384
_MAX_WINDOW_CYCLES = 1 << 20


def minimum_clock(layout: Layout, board: int, *, serial_port: bool = True) -> float:
    """The slowest clock, in hertz, on which the nodes of a board can run."""
    network = layout.network
    return max(
        MIN_SYSTEM_HZ * serial_port,
        oscillator_gateware(network.oscillator).minimum_clock(network.frequency),
        *(
            transport_gateware(end.transport).minimum_clock(network.frame_width, network.frequency)
            for end in layout.ends(board)
        ),
    )


@dataclass(frozen=True)
class Sampling:
    """A window and the period that holds it, in cycles of `clock`."""

    clock: float
    window: int
    period: int

    @property
    def loop_delay(self) -> float:
        """Seconds, on average, from an occupancy to the correction that answers it."""
        return 1.5 * self.period / self.clock


def sampling(network: Network, clock: float) -> Sampling:
    """The window is a power of two: long enough to average well, or as the file asks."""
    tick = clock / network.frequency
    asked = network.controller.sample_period
    batch = max((each.batch for each in cable_transports(network).values()), default=1)
    cycles = max(_WINDOW_CYCLES, _WINDOW_BATCHES * batch * tick) if asked is None else asked * tick
    busiest = int(np.bincount(network.destination, minlength=1).max())
    window = 1 << math.ceil(math.log2(max(cycles, LATENCY + busiest)))
    if window > _MAX_WINDOW_CYCLES or window > _MAX_WINDOW_TICKS * tick:
        raise InputError(
            f"a sample would span {window / tick:.0f} localticks and {window} clock cycles; the "
            f"gateware averages over at most {_MAX_WINDOW_TICKS} and {_MAX_WINDOW_CYCLES}.\n"
            "Raise the frequency or shorten `sample_period`, or use `--engine frame`."
        )
    return Sampling(clock, window, window + math.ceil((SILENT_TICKS + 2) * tick) + 16)
