"""The mean of a run's last samples, in flat memory."""

import math
from dataclasses import dataclass

import numpy as np

from ..network import Floats, Network
from ..telemetry import Sample

_STANDING = np.zeros((2, 1))


@dataclass(frozen=True, eq=False)
class Mean:
    """Of samples that span `window` seconds. `time` is the mean of their times.

    `counted` is how far the odometer went from the first of them to the last, and `scatter` how far
    each node's highest correction is from its lowest.
    """

    time: float
    window: float
    occupancy: Floats
    correction: Floats
    counted: Floats
    scatter: Floats


@dataclass
class _Block:
    start: float
    count: int
    total: Floats
    odometer: Floats
    lowest: Floats
    highest: Floats


class Tail:
    """Sums of a run's samples, in blocks that double in length towards the past.

    Where averaging starts is told only at the end. A stretch of up to `ALIKE` samples is averaged
    whole, and a longer one loses at most about a sixteenth, from its beginning.

    Attributes:
        time: Of the last sample. NaN without one.
        senseless: How many samples held something that is not a finite number.
    """

    ALIKE = 16

    def __init__(self) -> None:
        self.blocks: list[_Block] = []
        self.time, self.senseless = math.nan, 0
        self._odometer = _STANDING

    @np.errstate(invalid="ignore", over="ignore")
    def add(self, sample: Sample, odometer: Floats = _STANDING) -> None:
        """`odometer` is that of `Clocks`, as of the sample."""
        blocks = self.blocks
        values = np.concatenate([[sample.time], sample.occupancy, sample.correction], dtype=float)
        self.time, self._odometer = sample.time, odometer
        self.senseless += not np.isfinite(values).all()
        blocks.append(_Block(sample.time, 1, values, odometer, *[sample.correction.copy()] * 2))
        newest = len(blocks) - 1
        while (oldest := newest - self.ALIKE - 1) >= 0 and (
            blocks[oldest].count == blocks[newest].count
        ):
            merged = blocks.pop(oldest + 1)
            blocks[oldest].count += merged.count
            blocks[oldest].total += merged.total
            blocks[oldest].lowest = np.minimum(blocks[oldest].lowest, merged.lowest)
            blocks[oldest].highest = np.maximum(blocks[oldest].highest, merged.highest)
            newest = oldest

    @np.errstate(invalid="ignore", over="ignore")
    def mean(self, since: float, network: Network) -> Mean:
        """Of the samples from `since` on; the last sample if there are none, or else NaN."""
        links = network.link_count
        if not self.blocks:
            unknown = np.full(links, np.nan), np.full(network.node_count, np.nan)
            return Mean(0.0, 0.0, *unknown, _STANDING, unknown[1])
        blocks = [block for block in self.blocks if block.start >= since] or self.blocks[-1:]
        total = np.sum([block.total for block in blocks], axis=0)
        time, occupancy, correction = np.split(
            total / sum(block.count for block in blocks), [1, 1 + links]
        )
        counted = self._odometer - blocks[0].odometer
        scatter = np.ptp(
            [each for block in blocks for each in (block.lowest, block.highest)], axis=0
        )
        window = self.time - blocks[0].start
        return Mean(float(time[0]), window, occupancy, correction, counted, scatter)
