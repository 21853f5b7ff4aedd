"""The last seconds of a pair's rows, on the even steps that a diagnosis needs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from knee_common.agreement.centre import RATE_HZ, STEP_NS, resampled
from knee_common.samples import GYR, Floats, Stamps
from knee_fusion.input.clock_drift import LOOK_NS
from knee_fusion.input.sensor_stream import Flags
from knee_fusion.kernels.layout import BAD_SAMPLE, GYR_CLIPPED, SIGNALS
from knee_fusion.kernels.timeline import NEVER

PairRows = tuple[Stamps, Floats, Flags]  # the values are (n, 2, 9)
_KEPT = 40 * RATE_HZ


class PairHistory:
    """`signals` are both sensors' specific force and angular rate, (n, 12)."""

    def __init__(self) -> None:
        self.signals: Floats = np.empty((0, 12))
        self._next_ns = NEVER
        self._unused: list[PairRows] = []  # of the step under way

    def extend(self, rows: Sequence[PairRows]) -> Floats:
        """Take the next rows, and return the steps that they complete."""
        if not rows:
            return self.signals[:0]
        parts = zip(*self._unused, *rows, strict=True)
        t_ns, values, flags = (np.concatenate(part) for part in parts)
        if not t_ns[0] <= self._next_ns <= t_ns[-1] or t_ns[-1] - t_ns[0] > 3 * LOOK_NS:
            # The first rows, or those after a long gap or a clock's reset.
            last = np.flatnonzero(np.abs(np.diff(t_ns, prepend=t_ns[0])) > LOOK_NS).max(initial=0)
            t_ns, values, flags = t_ns[last:], values[last:], flags[last:]
            self.signals, self._next_ns = self.signals[:0], int(t_ns[0])
        signals = values[:, :, :6].copy().reshape(-1, 12)
        # A sharp impact may pass for a spike in one sensor. Both must then go without it.
        signals[flags & (GYR_CLIPPED | BAD_SAMPLE) != 0] = np.nan
        count = max((int(t_ns[-1]) - self._next_ns) // STEP_NS, 0)
        fresh = resampled(t_ns, signals, self._next_ns, count)
        self._next_ns += count * STEP_NS
        kept = slice(max(int(t_ns.searchsorted(self._next_ns, "right")) - 1, 0), None)
        self._unused = [(t_ns[kept], values[kept], flags[kept])]
        self.signals = np.concatenate([self.signals, fresh])[-_KEPT:]
        return fresh

    def mended(self, lag_ns: int, bias_rad_s: Floats) -> tuple[Stamps, Floats]:
        """The history as rows, with a further lag and further biases taken out."""
        count = len(self.signals)
        t_ns = self._next_ns - STEP_NS // 2 - STEP_NS * np.arange(count)[::-1]
        values = np.full((count, 2, SIGNALS), np.nan)
        values[:, 0, :6] = self.signals[:, :6]
        first_ns = self._next_ns - count * STEP_NS + lag_ns
        values[:, 1, :6] = resampled(t_ns, self.signals[:, 6:], first_ns, count)
        values[:, :, GYR] -= bias_rad_s
        return t_ns, values
