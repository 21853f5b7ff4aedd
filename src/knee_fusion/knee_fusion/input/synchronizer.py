"""Puts all sensors' samples on one timeline, by their stamps."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from knee_common.jit.decorators import Record, Records
from knee_common.samples import KNEE_SEGMENTS, NS_PER_S, Floats, ImuBlock, Stamps
from knee_fusion.input.sensor_stream import Flags, SensorStream
from knee_fusion.kernels.layout import SIGNALS
from knee_fusion.kernels.timeline import NEVER, resample

# Rows wait this long for the other knee sensor, and this long for any further one.
_WAIT_NS, _OPTIONAL_WAIT_NS = 2 * NS_PER_S, NS_PER_S // 4


@dataclass(frozen=True)
class SensorRows:
    """One sensor on the common timeline. `values` is NaN where it has nothing to bridge from."""

    values: Floats  # (n, 9): specific force, angular rate, field
    flags: Flags  # (n,)


@dataclass(slots=True)
class Rows:
    """Consecutive instants, and what each sensor measured at them."""

    t_ns: Stamps
    segments: tuple[str, ...]  # the thigh and the shank come first
    values: Floats  # (n, segments, 9)
    flags: Flags  # (segments + 1, n), the last for the thigh and the shank together
    any_flags: int  # of any sensor and row

    def of(self, segment: str) -> SensorRows:
        sensor = self.segments.index(segment)
        return SensorRows(self.values[:, sensor], self.flags[sensor])


class Synchronizer:
    """Rows carry the thigh's stamps, or the shank's where that sensor is much the faster."""

    def __init__(self, streams: Mapping[str, SensorStream]) -> None:
        self._segments = tuple(dict.fromkeys([*KNEE_SEGMENTS, *streams]))
        self.streams = {segment: streams[segment] for segment in self._segments}
        self.bridge_ns = 0  # the longest interval between rows that the filter can integrate
        self._lead: SensorStream | None = None
        self.done_ns = NEVER  # the latest row given out
        self._next = 0  # the number of the leading sensor's first sample after `done_ns`
        self._first_ns = self._offset_ns = 0
        self._clock_resets = -1
        self._finished = False

    def add(self, blocks: Mapping[str, ImuBlock]) -> None:
        for segment, block in blocks.items():
            if segment in self.streams and len(block.t_ns):
                self.streams[segment].add(block)

    def finish(self) -> None:
        """No more samples will come, so no row waits."""
        self._finished = True
        for stream in self.streams.values():
            stream.add(ImuBlock.join([]), last=True)

    def shift_shank(self, offset_ns: int) -> None:
        """From now on, take the shank's stamps to be this far ahead of the thigh's."""
        self._offset_ns = offset_ns
        for stream in self.streams.values():
            stream.lead_ns = abs(offset_ns)
        if self._lead is self.streams["thigh"]:
            self.streams["shank"].shift(offset_ns)
        elif self._lead:
            self.streams["thigh"].shift(-offset_ns)

    def next_ns(self) -> int | None:
        """The stamp of the next row, if its leading sample has come."""
        lead = self._lead or self._choose_lead()
        if lead is None or lead.reached_ns == NEVER:
            return None
        if lead.clock_resets != self._clock_resets:
            self._first_ns = lead.t_ns.item(0)
            self._clock_resets, self.done_ns, self._next = lead.clock_resets, NEVER, 0
        if lead.reached_ns <= self.done_ns:
            return None
        if self._next < lead.forgotten:
            self._next = lead.forgotten
        return int(lead.t_ns.item(self._next - lead.forgotten))

    @property
    def waiting(self) -> int:
        """After `next_ns`, the leading sensor's samples that have no row yet."""
        return self._lead.forgotten + len(self._lead.t_ns) - self._next if self._lead else 0

    def copy_to(self, copies: Records, state: Record) -> bool:
        """Give the fast path both streams, just after a `take`. False if it cannot hold them."""
        lead, streams = self._lead, list(self.streams.values())
        if lead is None or not all(map(SensorStream.copy_to, streams, copies)):
            return False
        state["lead"] = sensor = streams.index(lead)
        state["next"], state["done_ns"] = copies[sensor]["ready"] - self.waiting, self.done_ns
        state["wait_ns"], state["bridge_ns"] = _WAIT_NS, self.bridge_ns
        return True

    def _choose_lead(self) -> SensorStream | None:
        thigh, shank = (self.streams[segment] for segment in KNEE_SEGMENTS)
        if thigh.period_ns and shank.period_ns:
            self._lead = shank if 1.5 * shank.period_ns < thigh.period_ns else thigh
            self.bridge_ns = self._lead.bridge_ns
            self.shift_shank(self._offset_ns)
        return self._lead

    def _answered_ns(self, newest_ns: int) -> int:
        """How far every sensor has answered, or has been waited for enough."""
        until_ns = newest_ns
        for segment, stream in self.streams.items():
            if (reached_ns := stream.reached_ns - stream.shift_ns) >= until_ns:
                continue
            reached_ns = max(reached_ns, self._first_ns - 1)
            if segment in KNEE_SEGMENTS:
                waited_ns = newest_ns - _WAIT_NS - abs(stream.shift_ns)
                until_ns = min(until_ns, max(reached_ns, waited_ns))
            elif newest_ns - reached_ns < _OPTIONAL_WAIT_NS:
                until_ns = min(until_ns, reached_ns)
        return until_ns

    def take(self, before_ns: int) -> Rows | None:
        """The rows from `next_ns`, which must come just before, that need wait no longer."""
        if (lead := self._lead) is None:
            return None
        until_ns = lead.reached_ns if self._finished else self._answered_ns(lead.reached_ns)
        t_ns = lead.t_ns[self._next - lead.forgotten :]
        if until_ns < lead.reached_ns or before_ns <= lead.reached_ns:
            t_ns = t_ns[: t_ns.searchsorted(min(until_ns, before_ns - 1), "right")]
        if not (count := len(t_ns)):
            return None

        values = np.empty((count, len(self.streams), SIGNALS))
        flags, any_flags = np.empty((len(self.streams) + 1, count), np.uint32), 0
        since_ns, self.done_ns, self._next = self.done_ns, t_ns.item(-1), self._next + count
        for sensor, own in enumerate(self.streams.values()):
            any_flags |= resample(
                own.t_ns,
                own.values,
                own.flags,
                own.timing_ns,
                t_ns,
                since_ns,
                sensor,
                values,
                flags,
            )
            own.used_ns = self.done_ns
        return Rows(t_ns, self._segments, values, flags, any_flags)
