"""The least and greatest values in each interval of time, gathered block by block."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from knee_common.samples import Floats, Stamps

_SHORT_RUN = 16  # `reduceat` takes as long for each run as a plain reduction for so many values


def run_starts(keys: NDArray[np.integer]) -> Stamps:
    """Where each run of equal keys begins."""
    return np.flatnonzero(np.concatenate([[True], keys[1:] != keys[:-1]])[: len(keys)])


class Bins:
    """Intervals from time zero. Only those with samples are kept, and NaN is passed over.

    With a `limit`, the intervals grow as needed to stay that few, so no peak is ever lost.
    """

    def __init__(self, width_ns: int, limit: int | None = None) -> None:
        self.width_ns, self._limit = width_ns, limit
        self._parts: list[tuple[Stamps, Floats, Floats]] = []
        self._count = 0  # of the intervals in all parts

    def add(self, t_ns: Stamps, values: Floats) -> None:
        """Take rising times, (n,), and their values, (columns, n)."""
        self._parts.append(_reduced(t_ns // self.width_ns, values, values))
        self._count += len(self._parts[-1][0])
        if self._limit and self._count > self._limit:
            index, low, high = self.result()
            while len(index) > self._limit:
                self.width_ns *= 2
                index, low, high = _reduced(index // 2, low, high)
            self._parts, self._count = [(index, low, high)], len(index)

    def result(self) -> tuple[Stamps, Floats, Floats]:
        """Each interval's number, and its least and greatest values, (columns, intervals)."""
        return _reduced(*(np.concatenate(part, axis=-1) for part in zip(*self._parts, strict=True)))


def _reduced(index: Stamps, low: Floats, high: Floats) -> tuple[Stamps, Floats, Floats]:
    starts = run_starts(index)
    if len(starts) == len(index):
        return index, low, high
    lasts = np.append(starts[1:], len(index)) - 1
    if (longest := (lasts - starts).max() + 1) > _SHORT_RUN:
        return index[starts], np.fmin.reduceat(low, starts, 1), np.fmax.reduceat(high, starts, 1)
    rows = np.minimum(starts + np.arange(longest)[:, None], lasts)
    return (
        index[starts],
        np.fmin.reduce(low.take(rows, 1), 1),
        np.fmax.reduce(high.take(rows, 1), 1),
    )
