"""A leg's movement as seen from the side, and the measures of its cycles."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from knee_common.jit.decorators import inner, long_kernel
from knee_common.samples import Floats
from knee_fusion.kernels import layout as at
from knee_fusion.kernels.algebra import arctan2, dot, matrix, quat, scale, sub, vec

_LEAST_IN_PLANE = 0.7  # of gravity: a leg that lies on its side shows no pitch

# The measures of a cycle. SKEW is of the shank's rate, and LEAD its correlation with the thigh's
# pitch. SWING_RATIO is the shank's range over the thigh's.
SKEW, LEAD, BOUNCE_SD, LEAST_FLEXION, MEAN_PITCH, BEND, SWING_RATIO, MEASURES = range(8)


@long_kernel
def view_from_side(
    increments: Floats,
    estimates: Floats,
    x: Floats,
    bones: Floats,
    pitch: Floats,
    rate: Floats,
    in_plane: NDArray[np.bool_],
    sensor_acc: NDArray[np.complex128],
) -> None:
    """Fill the last four, which `calibration.sagittal.SideView` describes."""
    in_plane[:] = True
    for s in range(2):
        own = bones[s]
        forward, proximal = (own[0, 0], own[1, 0], own[2, 0]), (own[0, 1], own[1, 1], own[2, 1])
        hinge = own[0, 2], own[1, 2], own[2, 2]
        for k in range(len(increments)):
            increment, vertical = (
                increments[k, s],
                matrix(quat(estimates[k + 1], at.EST_Q + 4 * s))[2],
            )
            up, dt = complex(dot(forward, vertical), dot(proximal, vertical)), increment[at.DT]
            in_plane[k] &= up.real**2 + up.imag**2 > _LEAST_IN_PLANE**2
            pitch[s, k] = arctan2(up.real, up.imag)
            if k:
                pitch[s, k] -= math.tau * np.rint((pitch[s, k] - pitch[s, k - 1]) / math.tau)
            turning = sub(
                scale(vec(increment, at.DELTA_ANGLE), 1 / dt), vec(x, at.GYR_BIAS + 3 * s)
            )
            rate[s, k] = dot(hinge, turning)
            # An increment's force is in the axes of its start, and its estimate is of its end.
            felt = sub(scale(vec(increment, at.DELTA_V), 1 / dt), vec(x, at.ACC_BIAS + 3 * s))
            force, half = complex(dot(forward, felt), dot(proximal, felt)), 0.5 * rate[s, k] * dt
            half_turn = complex(math.cos(half), math.sin(half))
            sensor_acc[s, k] = force * half_turn.conjugate() - at.GRAVITY * up * half_turn


@inner
def _spread(values: Floats) -> tuple[float, float, float, float]:
    """The least, the range, the mean, and the sum of squares about the mean."""
    least = most = values[0]
    total = squares = 0.0
    for value in values:
        least, most, total = min(least, value), max(most, value), total + value
    for value in values:
        squares += (value - total / len(values)) ** 2
    return least, most - least, total / len(values), squares


@long_kernel
def measure_cycles(
    ends: NDArray[np.int64],
    thigh: Floats,
    shank: Floats,
    flexion: Floats,
    shank_rate: Floats,
    bounce: Floats,
    measures: Floats,
) -> None:
    """Fill a row of `measures` for the steps from each of `ends` to the next, both included."""
    for k in range(len(ends) - 1):
        first, stop, out = ends[k], ends[k + 1] + 1, measures[k]
        _, hip_range, hip_mean, hip_squares = _spread(thigh[first:stop])
        squares = cubes = product = sine = cosine = 0.0
        for n in range(first, stop):
            swing = shank_rate[n]
            squares, cubes = squares + swing**2, cubes + swing**3
            product += (thigh[n] - hip_mean) * swing
            sine += math.sin(thigh[n]) + math.sin(shank[n])
            cosine += math.cos(thigh[n]) + math.cos(shank[n])
        out[SKEW] = cubes * math.sqrt((stop - first) / squares) / squares
        out[LEAD] = product / (math.sqrt(hip_squares * squares) + 1e-12)
        out[BOUNCE_SD] = math.sqrt(_spread(bounce[first:stop])[3] / (stop - first))
        out[LEAST_FLEXION], out[BEND], _, _ = _spread(flexion[first:stop])
        out[MEAN_PITCH] = math.atan2(sine, cosine)
        out[SWING_RATIO] = _spread(shank[first:stop])[1] / (hip_range + 1e-9)
