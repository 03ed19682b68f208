"""Thins a run of any length, on any number of links, to curves that a figure can hold."""

from itertools import pairwise

import numpy as np

from ..network import Floats, Indices

CURVES = 24
BINS = 400


def representatives(values: Floats, first: Indices) -> Indices:
    """Which curves to draw: all of a few, or else `first` and a spread from least to greatest."""
    if len(values) <= CURVES:
        return np.arange(len(values))
    first = np.unique(first[: CURVES // 4])
    others = np.setdiff1d(np.arange(len(values)), first)
    ranked = others[np.argsort(values[others], kind="stable")]
    spread = np.linspace(0, len(ranked) - 1, CURVES // 2 - len(first)).round().astype(int)
    return np.sort(np.concatenate([first, ranked[spread]]))


class Traces:
    """Some columns of a stream of rows, and the least and greatest of all, in flat memory.

    Once there are too many rows, each of `BINS` equal stretches of time keeps only each curve's
    two extremes, at their own times. A spike of one sample therefore survives a run of days.
    """

    def __init__(self, columns: Indices) -> None:
        self.columns = columns
        self._times = np.empty((8 * BINS, len(columns) + 2))
        self._values = np.empty_like(self._times)
        self._count = 0

    def add(self, time: float, row: Floats) -> None:
        if self._count == len(self._times):
            self._thin()
        self._times[self._count] = time
        values = self._values[self._count]
        values[:-2] = row[self.columns]
        values[-2:] = np.fmin.reduce(row), np.fmax.reduce(row)
        self._count += 1

    def curves(self) -> list[tuple[Floats, Floats]]:
        """Times and values for each of `columns`, then for the least, then for the greatest."""
        if self._count > 2 * BINS + 2:
            self._thin()
        return list(zip(self._times[: self._count].T, self._values[: self._count].T, strict=True))

    def _thin(self) -> None:
        times, values = self._times[: self._count], self._values[: self._count]
        clock = np.maximum.accumulate(times[:, 0])
        starts = np.searchsorted(clock, np.linspace(clock[0], clock[-1], BINS, endpoint=False))
        last = self._count - 1
        rows = [np.zeros(values.shape[1], dtype=int)]
        for start, end in pairwise(np.unique([1, *np.clip(starts, 1, last), last])):
            stretch = values[start:end]
            unknown = np.isnan(stretch)
            least = np.where(unknown, np.inf, stretch).argmin(axis=0)
            greatest = np.where(unknown, -np.inf, stretch).argmax(axis=0)
            rows += [start + np.minimum(least, greatest), start + np.maximum(least, greatest)]
        kept = np.array([*rows, np.full(values.shape[1], last)])
        self._count = len(kept)
        self._times[: self._count] = np.take_along_axis(times, kept, axis=0)
        self._values[: self._count] = np.take_along_axis(values, kept, axis=0)
