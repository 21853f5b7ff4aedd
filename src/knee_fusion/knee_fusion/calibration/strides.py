"""Finds strides, pedal strokes and rises in a side view. None of them needs a zero."""

from __future__ import annotations

import math
import statistics
from dataclasses import dataclass

import numpy as np

from knee_common.samples import Floats
from knee_fusion.calibration.sagittal import SideView, as_flexion, smoothed
from knee_fusion.filter.preintegration import edges_of
from knee_fusion.kernels import sagittal as at
from knee_fusion.kernels.sagittal import measure_cycles

# The figures for gait and pedalling are those of the cohort in docs/accuracy.md.
_LEAST_SWING = math.radians(10.0)  # of the shank, forward: a shuffle reaches it
_LEAST_BEND = math.radians(8.0)  # of the knee: a stiff gait reaches it
_SHORTEST_S, _LONGEST_S = 0.5, 3.0
# A shank swings forward faster than it rolls back, so its rate is skewed: by about 1 in walking
# and running, and by under 0.4 in pedalling.
_LEAST_SKEW, _MOST_PEDAL_SKEW = 0.5, 0.4
# The shank swings further than the thigh: 1.1 to 3 times in gait, half as far in a squat, and 8
# times or more where a seated knee is straightened.
_SWING_RATIOS = (0.9, 5.0)
# The correlation of the thigh's pitch with the shank's rate. A crank keeps it above 0.8.
_PEDAL_LEAD = 0.75
# A runner lands on a bent knee. The thigh's vertical acceleration, in m/s² RMS, tells the pace.
_WALK_TO_RUN_M_S2, _RUNNING_FLEXION = (3.2, 4.4), math.radians(14.0)
# In a rise the thigh turns this far without a pause, and the shank by less than this share of it.
_LEAST_RISE, _RISING_RATE, _PLANTED = math.radians(45.0), 0.05, 0.6
_LEAST_RISE_S = 0.6  # a quicker one is a stride or a landing

CONVINCING_STRIDES = 3
USUAL_LEAST_FLEXION = np.radians([-11.0, 20.0])  # in the strides of a knee whose zero is right


@dataclass(frozen=True)
class Cycles:
    """Each runs from the end of one forward swing of the shank to the end of the next."""

    least_flexion: Floats  # (n,); of a stride, less what its pace accounts for
    mean_pitch: Floats  # (n,), of both bones together

    @property
    def usual_least_flexion(self) -> float:
        return float(statistics.median(as_flexion(self.least_flexion).tolist()))

    def __len__(self) -> int:
        return len(self.least_flexion)


def find_cycles(view: SideView) -> tuple[Cycles, Cycles]:
    """Strides, which appear in the true sense only, and pedal strokes, which appear in both."""
    rate, (thigh, shank) = smoothed(view.rate[1]), view.pitch
    bounce = smoothed(smoothed((view.sensor_acc[0] * np.exp(1j * thigh)).imag))
    edges = edges_of(rate > 0)
    starts, ends = edges[::2], edges[1::2] - 1
    ends = ends[(shank[ends] - shank[starts] > _LEAST_SWING) & (ends < len(rate) - 1)]
    seen = np.empty((max(len(ends) - 1, 0), at.MEASURES))
    measure_cycles(ends, thigh, shank, view.flexion, rate, bounce, seen)
    lengths_s, ratio = np.diff(view.dt_s.cumsum()[ends]), seen[:, at.SWING_RATIO]
    fits = (lengths_s > _SHORTEST_S) & (lengths_s < _LONGEST_S) & (seen[:, at.BEND] > _LEAST_BEND)
    fits &= (ratio > _SWING_RATIOS[0]) & (ratio < _SWING_RATIOS[1])
    fits &= view.in_plane[ends[:-1]] & (np.diff((~view.in_plane).cumsum()[ends]) == 0)
    skew, lead, pace, least, pitch = np.where(fits, seen.T[: at.BEND], 0.0)
    # The thigh leads the shank. But for that, walking backward would pass for the other sense.
    strides = _in_runs((skew > _LEAST_SKEW) & (lead > 0))
    strokes = _in_runs((np.abs(skew) < _MOST_PEDAL_SKEW) & (lead > _PEDAL_LEAD))
    landing = np.interp(pace, _WALK_TO_RUN_M_S2, (0.0, _RUNNING_FLEXION))
    return Cycles((least - landing)[strides], pitch[strides]), Cycles(
        least[strokes], pitch[strokes]
    )


def find_strides(view: SideView) -> Cycles:
    return find_cycles(view)[0]


def rise_leans(view: SideView) -> Floats:
    """For each rise or descent, how far the shank leans forward of the line between its ends."""
    rate, (thigh, shank), leans = smoothed(smoothed(view.rate[0])), view.pitch, []
    clock_s = view.dt_s.cumsum()
    for direction in (rate > _RISING_RATE, rate < -_RISING_RATE):
        edges = edges_of(direction)
        starts, ends = edges[::2], edges[1::2] - 1
        far = np.abs(thigh[ends] - thigh[starts]) > _LEAST_RISE
        far &= clock_s[ends] - clock_s[starts] > _LEAST_RISE_S
        for start, end in zip(starts[far], ends[far], strict=True):
            hip, ankle = thigh[start : end + 1], shank[start : end + 1]
            if view.in_plane[start : end + 1].all() and np.ptp(ankle) < _PLANTED * np.ptp(hip):
                direct = ankle[0] + (ankle[-1] - ankle[0]) * (hip - hip[0]) / (hip[-1] - hip[0])
                leans.append(np.average(direct - ankle, weights=np.abs(rate[start : end + 1])))
    return np.array(leans)


def corroborates(strides: Cycles) -> bool:
    """Whether walking, seen with a calibration's own bones, agrees with its sense and zero."""
    if len(strides) < CONVINCING_STRIDES:
        return False
    least = strides.usual_least_flexion
    return bool(USUAL_LEAST_FLEXION[0] < least < USUAL_LEAST_FLEXION[1])


def _in_runs(found: np.ndarray) -> np.ndarray:
    """Only cycles that repeat count: one alone may be any movement."""
    padded = np.concatenate([[False], found, [False]])
    repeated: np.ndarray = found & (padded[:-2] | padded[2:])
    return repeated
