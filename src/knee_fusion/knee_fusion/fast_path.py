"""Gives the rows of short blocks in one compiled call each. See docs/speed.md.

Between two checkpoints the estimator only runs its kernels, one after another. This runs the same
ones on a copy of their state, and keeps the samples. It declines a block that needs a decision: at
a checkpoint, a break, a stamp out of order, a frozen sensor or a slip. The estimator then takes all
the kept samples as one block, and so arrives where the copy was. Nothing is ever copied back.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from knee_common.jit.decorators import plain
from knee_common.samples import KNEE_SEGMENTS, ImuBlock
from knee_common.state import KneeBlock
from knee_fusion.filter.joint_angles import KneeRows
from knee_fusion.filter.joint_tracker import JointTracker
from knee_fusion.input.pair_monitor import PairMonitor
from knee_fusion.input.synchronizer import Synchronizer
from knee_fusion.kernels.whole_path import CAPACITY, DECLINED, MOST_ROWS, STATE, STREAM, advance

_NO_SAMPLES = ImuBlock.join([])
_SOON_NS = 30_000_000  # longer than a live run goes without a tick


class FastPath:
    """It is open from `open`, if that succeeds, until `close`."""

    def __init__(self) -> None:
        self.is_open = False
        self._streams, self._states = np.zeros(2, STREAM), np.zeros(1, STATE)
        self._rows, self._before_ns = KneeRows(0), 0

    def open(
        self, synchronizer: Synchronizer, knee: JointTracker, monitor: PairMonitor, before_ns: int
    ) -> None:
        """Go on from where these are, if they allow it, until `before_ns` at the latest."""
        state = self._states[0]
        knee.copy_to(state)
        if synchronizer.copy_to(self._streams, state) and monitor.copy_to(state):
            state["before_ns"] = self._before_ns = min(int(state["before_ns"]), before_ns)
            state["given"] = 0
            self.is_open, self._rows = True, KneeRows(CAPACITY)

    @property
    def is_nearly_over(self) -> bool:
        """Whether it holds many samples, and will soon decline for want of room or time."""
        if not self.is_open or self._rows.count < MOST_ROWS:
            return False
        newest_ns = self._rows.arrays[0].item(self._rows.count - 1)
        return self._rows.count > 0.8 * CAPACITY or newest_ns + _SOON_NS > self._before_ns

    def push(self, blocks: Mapping[str, ImuBlock]) -> KneeBlock | None:
        """The rows that these samples complete. After None it must be closed."""
        thigh, shank = blocks.get("thigh", _NO_SAMPLES), blocks.get("shank", _NO_SAMPLES)
        if len(thigh.t_ns) > MOST_ROWS or len(shank.t_ns) > MOST_ROWS:
            return None
        given = advance(
            plain(thigh.t_ns, np.int64),
            plain(thigh.values, np.float64),
            plain(shank.t_ns, np.int64),
            plain(shank.values, np.float64),
            self._streams,
            self._states,
            *self._rows.arrays,
        )
        if given == DECLINED:
            return None
        first, self._rows.count = self._rows.count, given
        return self._rows.since(first)

    def close(self) -> dict[str, ImuBlock]:
        """The samples that it accepted. They stay as they are until the next opening."""
        self.is_open, kept = False, {}
        for segment, own in zip(KNEE_SEGMENTS, self._streams, strict=True):
            rows = slice(own["first"], own["end"])
            if rows.stop > rows.start:
                kept[segment] = ImuBlock(own["t_ns"][rows], own["readings"][rows])
        return kept
