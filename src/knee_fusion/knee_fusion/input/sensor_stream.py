"""One sensor's samples, made fit for the filter."""

from __future__ import annotations

import math
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from knee_common.calibration.model import Mounting
from knee_common.errors import KneeError
from knee_common.jit.decorators import Record, plain
from knee_common.rotations import compose, inverse, rotated, rotvec_of
from knee_common.samples import ACC, GRAVITY_M_S2, GYR, MAG, NS_PER_S, QUAT, ImuBlock, Stamps
from knee_common.settings.fusion import FusionSettings
from knee_fusion.kernels.layout import SIGNALS
from knee_fusion.kernels.screen import GAIN, OFFSET, RANGE, append, thaw_carry
from knee_fusion.kernels.timeline import NEVER
from knee_fusion.kernels.whole_path import CAPACITY

Flags = NDArray[np.uint32]
Kind = Literal["inertial", "orientation", "accelerometer"]

_KIND_WITHIN = 10  # samples; a channel that is empty for so long is absent
_NEW_CLOCK_AFTER = 25  # stamps that rise steadily, far behind the newest: the clock was set back
_PERIOD_FROM = 8  # intervals
# An interval is a gap beyond the first, and too long to bridge beyond the second, unless it is
# within _PERIODS of the sensor's own period.
_GAP_NS, _BRIDGE_NS, _PERIODS = 40_000_000, 300_000_000, 2.5
_KEEP_NS, _KEEP_USED_NS = 5 * NS_PER_S, NS_PER_S // 4  # of samples that wait, and of used ones
_SPARE_ROWS = 1024


def _with_room(rows: NDArray[Any], size: int) -> NDArray[Any]:
    larger = np.empty((size, *rows.shape[1:]), rows.dtype)
    larger[: len(rows)] = rows
    return larger


class SensorStream:
    """Orders, converts and screens samples, and queues them in `t_ns`, `values` and `flags`.

    `values` and `flags` run on past `t_ns`, into room for more.
    """

    def __init__(self, segment: str, settings: FusionSettings, mounting: Mounting | None) -> None:
        self.segment = segment
        self.kind: Kind | None = None
        self.feels_force = True  # if not, gravity alone is put in its place
        self.period_ns = 0
        self.shift_ns = 0  # how far its stamps are taken to be ahead
        self.lead_ns = 0  # how far its samples may come before another sensor's of the same row
        self.bridge_ns = _BRIDGE_NS
        self.timing_ns = np.zeros(4, np.int64)  # for `resample`
        self.clock_resets = 0
        self.dropped = 0  # for their stamps
        self._channels = own = np.zeros((4, SIGNALS))
        own[GAIN] = 1.0
        if mounting is not None:
            own[OFFSET, ACC], own[GAIN, ACC] = mounting.acc_offset_m_s2, 1 / mounting.acc_gain
        own[RANGE, :2] = settings.acc_range_g * GRAVITY_M_S2, math.radians(settings.gyr_range_deg_s)
        self._use_mag = settings.use_magnetometer
        self._early = ImuBlock.join([])
        self._clear()

    def _clear(self) -> None:
        self.t_ns: Stamps = np.empty(0, np.int64)
        self._t_ns = self.t_ns
        self.forgotten = 0  # samples that came before the first of `t_ns`
        self.values = np.empty((0, SIGNALS))
        self.flags: Flags = np.empty(0, np.uint32)
        self.reached_ns = NEVER  # the last of `t_ns`
        self.used_ns = NEVER  # the latest row that the synchronizer has made
        self._end = 0  # past `t_ns`, samples may wait for later ones to be judged
        self._thawing = thaw_carry()
        self._newest = NEVER
        self._behind: list[int] = []
        self._last_orientation: ImuBlock | None = None

    def add(self, block: ImuBlock, *, last: bool = False) -> None:
        """Take more samples. After the `last`, none is held back."""
        if self.kind == "inertial" and self._append(block, self._newest, last):
            if len(block.t_ns):
                self._newest, self._behind = block.t_ns.item(-1), []
            return
        block = self._in_order(block)
        if self.kind is None:
            block = self._early = ImuBlock.join([self._early, block])
            if len(block) < (1 if last else _KIND_WITHIN):
                return
            self._recognise(block)
            self._early = block[:0]
        if self.kind != "inertial" and len(block):
            block = self._made_inertial(block)
        self._append(block, NEVER, last)

    def _append(self, block: ImuBlock, after_ns: int, last: bool) -> bool:
        """False, with nothing done, unless the stamps rise from `after_ns` on."""
        count = len(block.t_ns)
        if self._end + count > len(self._t_ns):
            self._make_room(count)
        ready = append(
            plain(block.t_ns, np.int64),
            plain(block.values, np.float64),
            after_ns,
            self._t_ns,
            self.values,
            self.flags,
            len(self.t_ns),
            self._end,
            self._channels,
            self._thawing,
            last,
        )
        if ready < 0:
            return False
        self.t_ns, self._end = self._t_ns[:ready], self._end + count
        if ready:
            self.reached_ns = self._t_ns.item(ready - 1)
        return True

    def shift(self, ahead_ns: int) -> None:
        """From now on, take the stamps to be this far ahead."""
        self.shift_ns = self.timing_ns[0] = ahead_ns

    def copy_to(self, own: Record) -> bool:
        """Give the fast path what later rows still need. False if that is nothing, or too much."""
        # Screening looks two samples back.
        first = max(0, int(self.t_ns.searchsorted(self.used_ns + self.shift_ns)) - 2)
        kept, count = slice(first, self._end), self._end - first
        if count > CAPACITY // 2 or not len(self.t_ns):
            return False
        own["first"], own["end"], own["ready"] = count, count, len(self.t_ns) - first
        own["newest_ns"], own["timing_ns"] = self._newest, self.timing_ns
        own["channels"], own["thawing"] = self._channels, self._thawing
        own["t_ns"][:count], own["values"][:count] = self._t_ns[kept], self.values[kept]
        own["flags"][:count], own["flags"][count:] = self.flags[kept], 0
        return True

    def _make_room(self, count: int) -> None:
        """Move what is still needed to new arrays. The old ones may have been handed on."""
        needed_ns = max(
            self.used_ns + self.shift_ns - _KEEP_USED_NS,
            self.reached_ns - _KEEP_NS - self.lead_ns,
            NEVER,
        )
        # Screening looks two samples back.
        kept = slice(max(0, int(self.t_ns.searchsorted(needed_ns)) - 2), self._end)
        ready, self._end = len(self.t_ns) - kept.start, kept.stop - kept.start
        size = self._end + count + _SPARE_ROWS
        self.forgotten += kept.start
        self._t_ns, self.values, self.flags = (
            _with_room(array[kept], size) for array in (self._t_ns, self.values, self.flags)
        )
        self.flags[self._end :] = 0
        self.t_ns = self._t_ns[:ready]

    def _in_order(self, block: ImuBlock) -> ImuBlock:
        t_ns = block.t_ns
        if not len(t_ns):
            return block
        newest = np.maximum.accumulate(np.concatenate([[self._newest], t_ns]))
        rising = t_ns > newest[:-1]
        if not rising.all():
            for i in np.flatnonzero(~rising):
                stamp = int(t_ns[i])
                follows = self._behind and stamp > self._behind[-1] and not (i and rising[i - 1])
                self._behind = [*self._behind, stamp] if follows else [stamp]
                if len(self._behind) >= _NEW_CLOCK_AFTER and stamp < newest[i] - NS_PER_S:
                    self.dropped += int(i)
                    self.clock_resets += 1
                    self._clear()
                    return self._in_order(block[i:])
                del self._behind[:-_NEW_CLOCK_AFTER]
            self.dropped += int(np.count_nonzero(~rising))
            block = block[rising]
        if rising[-1]:
            self._behind = []
        self._newest = int(newest[-1])
        return block

    def _recognise(self, block: ImuBlock) -> None:
        self.kind = self._kind_of(block[:_KIND_WITHIN])
        self.feels_force = bool(np.isfinite(block.acc[:_KIND_WITHIN]).any())
        intervals = np.diff(block.t_ns[: _PERIOD_FROM + 1])
        self.period_ns = int(np.median(intervals)) if len(intervals) else NS_PER_S // 100
        usual_ns = int(_PERIODS * self.period_ns)
        self.bridge_ns = max(_BRIDGE_NS, usual_ns)
        self.timing_ns[1:] = self.period_ns, max(_GAP_NS, usual_ns), self.bridge_ns
        if not self._use_mag and self.kind != "orientation":
            self._channels[GAIN, MAG] = np.nan

    def _kind_of(self, block: ImuBlock) -> Kind:
        acc, gyr, quat = (np.isfinite(block.values[:, c]).all(1).any() for c in (ACC, GYR, QUAT))
        if acc and gyr:
            return "inertial"
        if quat and np.nan_to_num(block.quat).any():
            return "orientation"
        if acc:
            return "accelerometer"
        raise KneeError(
            f"The {self.segment} sensor gives neither acceleration with gravity in it nor an "
            "orientation, so there is no telling which way is up. Record one of the two."
        )

    def _made_inertial(self, block: ImuBlock) -> ImuBlock:
        block = ImuBlock(block.t_ns, block.values.copy())
        if self.kind == "orientation":
            return self._from_orientation(block)
        block.gyr[:] = 0.0
        return block

    def _from_orientation(self, block: ImuBlock) -> ImuBlock:
        """Work back from the sensor's own orientation to the signals that it does not give."""
        block = block[np.linalg.norm(block.quat, axis=1) > 0.5]
        if not len(block):
            return block
        both = ImuBlock.join([self._last_orientation or block[:1], block])
        self._last_orientation = block[-1:]
        world = both.quat
        dt_s = np.maximum(np.diff(both.t_ns), 1)[:, None] / NS_PER_S
        block.gyr[:] = rotvec_of(compose(inverse(world[:-1]), world[1:])) / dt_s
        sensor = inverse(world[1:])
        unmeasured = np.isnan(block.acc).any(axis=1)
        block.acc[unmeasured] = rotated(sensor, [0.0, 0.0, GRAVITY_M_S2])[unmeasured]
        # Its own north stands in for a magnetometer.
        block.mag[:] = rotated(sensor, [1.0, 0.0, 0.0])
        return block
