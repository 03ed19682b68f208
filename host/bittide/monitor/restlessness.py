"""Buffers that move again after they have settled, as when a crystal jumps now and then.

The verdict is of the last stretch in which all stood still, which would forget the others.
"""

import numpy as np

from ..judging.comparison import calibrated
from ..judging.tolerance import error_bounds
from ..recording.telemetry import Sample, Setup
from ..theory.schedule import forecast


class Restlessness:
    """Holds each sample against the first that was settled. A watch expects no steady state."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._watching = setup, not setup.attached
        self._settled: Sample | None = None
        self._creep, self._allowed = np.zeros((2, setup.network.link_count))

    def fault(self, sample: Sample, *, settled: bool) -> str | None:
        """What is wrong, once."""
        if not self._watching:
            return None
        if self._settled is None:
            if settled:
                network, precision = calibrated(self._setup), self._setup.precision
                self._settled, self._creep = sample, np.abs(forecast(network)[-1].creep)
                self._allowed = 2 * (error_bounds(network, precision).occupancy + precision.quantum)
            return None
        moved = sample.occupancy - self._settled.occupancy
        excess = (
            np.abs(moved) - self._allowed - 2 * self._creep * (sample.time - self._settled.time)
        )
        if not (excess > 0).any():
            return None
        self._watching, link = False, int(np.nanargmax(excess))
        name = self._setup.network.link_name(link)
        return f"{name} moved by {moved[link]:+.2f} frames after the network had settled"
