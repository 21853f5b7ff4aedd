"""Plays a recording as if it were a device."""

from __future__ import annotations

import logging
import time
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from knee_common.runtime.clock import HostClock, ReplayClock
from knee_common.runtime.prefetch import prefetched
from knee_common.samples import NS_PER_S, Batch, ImuBlock
from knee_io.source import Recording

# Samples are handed over in batches at most this often, and an empty batch at least this often.
TICK_NS, IDLE_S = 5_000_000, 0.05
_TICKS_AHEAD = 200  # are cut at a time, which takes far less than cutting each after a sleep

_log = logging.getLogger(__name__)


def _ticks(pieces: Iterable[Batch], clock: HostClock) -> Iterator[Sequence[tuple[int, Batch]]]:
    """The batches, stamped on `clock` from now on, each with the time at which it is due."""
    to_host_ns, tick_ns, ticks = None, 0, []
    for piece in pieces:
        if not (blocks := {sensor: block for sensor, block in piece.items() if len(block)}):
            continue
        if to_host_ns is None:
            to_host_ns = clock.now_ns() - min(int(block.t_ns[0]) for block in blocks.values())
        stamps = {sensor: block.t_ns + to_host_ns for sensor, block in blocks.items()}
        # A stamp that runs backward is due with the sample before it.
        due = {sensor: np.maximum.accumulate(t_ns).data for sensor, t_ns in stamps.items()}
        rows = dict.fromkeys(blocks, 0)  # the next of each sensor that has any left
        while rows:
            due_ns, batch = max(tick_ns, min([due[s][row] for s, row in rows.items()])), {}
            for sensor, first in list(rows.items()):
                rows[sensor] = end = bisect_right(due[sensor], due_ns, first)
                if end > first:
                    own = slice(first, end)
                    batch[sensor] = ImuBlock(stamps[sensor][own], blocks[sensor].values[own])
                if end == len(due[sensor]):
                    del rows[sensor]
            ticks.append((due_ns, batch))
            tick_ns = due_ns + round(TICK_NS * clock.rate)
            if len(ticks) == _TICKS_AHEAD or not rows:
                yield ticks
                ticks = []


class Playback:
    """A `Source` that yields each sample when its time comes on `clock`, and stamps it by that.

    All stamps move by one constant, so steps and gaps stay exactly as they were recorded.
    """

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self.sensors = recording.sensors
        self.clock: HostClock = ReplayClock()
        self._told = 0
        self._tell()

    def batches(self) -> Iterator[Batch]:
        """The samples, from the first call on."""
        clock = self.clock
        while not clock.now_ns():  # simulated time has not begun
            time.sleep(IDLE_S)
            yield {}
        # Reading the next piece takes long enough to delay the samples that fall due meanwhile.
        for ticks in prefetched(_ticks(self._recording.batches(), clock), depth=1):
            for due_ns, batch in ticks:
                while (early_s := (due_ns - clock.now_ns()) / NS_PER_S / clock.rate) > 0:
                    time.sleep(min(early_s, IDLE_S))
                    if clock.now_ns() >= due_ns:
                        break
                    yield {}
                yield batch
        self._tell()

    def _tell(self) -> None:
        notes = self._recording.notes
        for note in notes[self._told :]:
            _log.warning(note)
        self._told = len(notes)
