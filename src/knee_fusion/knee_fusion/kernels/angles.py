"""From the filter's estimates to a joint's angles at every sample, several samples at once."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from knee_common.jit.decorators import inner, lean_kernel
from knee_common.samples import Floats
from knee_fusion.kernels import layout as at
from knee_fusion.kernels import noise
from knee_fusion.kernels.algebra import (
    ZERO,
    Quat,
    Vec,
    Y,
    Z,
    add,
    conjugate,
    cross,
    dot,
    either,
    larger,
    matrix,
    multiply,
    put,
    quat,
    rotate,
    scale,
    small_turn,
    square,
    sub,
    unrotate,
    vec,
    zxy_angles,
)
from knee_fusion.kernels.joint_range import is_beyond
from knee_fusion.kernels.vectors import across, picked, root

# The vectors of the result.
ANGLES, RATES, SD, ACC_BONE = 0, 1, 2, 3

_TIMING_SD_S = 0.003  # of a sample's instant
_SKIN_WHEN_STRAIGHT = 0.2  # soft tissue's share that does not depend on bending, as a chord²
# Working muscle tilts and twists a sensor even on a straight knee, and hardly moves the joint's
# centre as it does so. Chosen on four pairs of sensors worn at once: see docs/accuracy.md.
_SKIN_WHEN_TENSED = 0.7
_SKIN_IN_TWIST = (
    3.0  # the femur turns under its skin, so much of a large rotation is not the knee's
)
_CLIPPED_SD = math.radians(1.5)  # added while a sensor is at the end of its range


@inner
def _bone(
    s: int, estimate: Floats, partials: Floats, samples: Floats, anatomy: Floats
) -> tuple[Quat, Vec, Vec]:
    """One bone's orientation, and its angular rate and specific force in its own axes."""
    gyr_bias, mount = vec(estimate, at.EST_GYR_BIAS + 3 * s), quat(anatomy, at.MOUNT_Q + 4 * s)
    own = s * at.PARTIAL_WIDTH
    q_sensor = multiply(
        multiply(quat(estimate, at.EST_Q + 4 * s), quat(partials, own + at.PARTIAL_DELTA_Q)),
        small_turn(scale(gyr_bias, -partials[own + at.PARTIAL_S])),
    )
    acc, gyr = vec(samples, s * at.SIGNALS + at.ACC), vec(samples, s * at.SIGNALS + at.GYR)
    is_known = square(acc) + square(gyr) > -1.0  # which NaN is not
    acc = either(is_known, acc, scale(matrix(q_sensor)[2], at.GRAVITY))
    rate = either(is_known, sub(gyr, gyr_bias), ZERO)
    return multiply(q_sensor, mount), unrotate(mount, rate), unrotate(mount, acc)


@inner
def _calibration_var(bend2: float, twist2: float, nis_baseline: float, anatomy: Floats) -> Vec:
    """What the calibration and soft tissue add to each angle.

    A wrong axis leaks each turn into the other angles, by the turn's chord (squared in `bend2`
    and `twist2`). Soft tissue moves mostly with the bending, and the more so the worse the
    two sensors have agreed on the joint's centre.
    """
    zero = vec(anatomy, at.ZERO_SD)
    leak = scale((twist2, bend2, bend2), 0.5 * anatomy[at.AXIS_SD] ** 2)
    moved2 = nis_baseline * nis_baseline * (bend2 + _SKIN_WHEN_STRAIGHT)
    twisted2 = nis_baseline * nis_baseline * _SKIN_IN_TWIST**2 * twist2
    tensed2 = nis_baseline * _SKIN_WHEN_TENSED
    skin = larger(moved2, tensed2), moved2, larger(moved2 + twisted2, tensed2)
    return add(add(_times(zero, zero), leak), scale(skin, anatomy[at.SKIN_SD] ** 2))


@inner
def _times(a: Vec, b: Vec) -> Vec:
    return a[0] * b[0], a[1] * b[1], a[2] * b[2]


@inner
def _fill(
    estimate: Floats,
    partials: Floats,
    samples: Floats,
    anatomy: Floats,
    rows: slice,
    vectors: Floats,
    bones: Floats,
) -> None:
    """The first three arguments give lanes, one for each of the `rows`."""
    proximal, proximal_rate, force = _bone(0, estimate, partials, samples, anatomy)
    put(across(vectors[ACC_BONE][rows]), 0, force)
    distal, distal_rate, force = _bone(1, estimate, partials, samples, anatomy)
    put(across(vectors[ACC_BONE + 1][rows]), 0, force)
    if anatomy[at.AXIS_SD] >= at.AXIS_UNKNOWN:
        # The likeliest reading of a bend about an unknown axis is flexion.
        a, b = rotate(proximal, Y), rotate(distal, Y)
        cosine, sine = 0.5 * root(square(add(a, b))), 0.5 * root(square(sub(a, b)))  # of half of it
        distal = multiply(proximal, (cosine, 0.0, 0.0, -sine))
    put(across(bones[0][rows]), 0, proximal)
    put(across(bones[1][rows]), 0, distal)
    joint = multiply(conjugate(proximal), distal)
    m, up, signs = matrix(joint), matrix(proximal)[2], vec(anatomy, at.SIGNS)
    put(across(vectors[ANGLES][rows]), 0, _times(signs, zxy_angles(joint)))

    # Grood and Suntay's axes, in the proximal bone's frame, and the rates about them.
    shaft, lean = (m[0][1], m[1][1], m[2][1]), m[2][1]
    secant2 = 1.0 / larger(1.0 - lean * lean, 0.01)
    floating = scale(cross(shaft, Z), root(secant2))
    rate = sub(rotate(joint, distal_rate), proximal_rate)
    about_shaft = dot(rate, shaft)
    rates = (
        (rate[2] - lean * about_shaft) * secant2,
        dot(rate, floating),
        (about_shaft - lean * rate[2]) * secant2,
    )
    put(across(vectors[RATES][rows]), 0, _times(signs, rates))

    uprights = (up[2], dot(up, floating), dot(up, shaft))
    fresh = partials[at.PARTIAL_VAR] + partials[at.PARTIAL_WIDTH + at.PARTIAL_VAR]
    tilt_var, heading_var = estimate[at.EST_TILT_VAR] + fresh, estimate[at.EST_HEADING_VAR] + fresh
    bend2, twist2 = 2.0 - 2.0 * m[1][1], 2.0 - 2.0 * m[2][2]
    variances = _calibration_var(bend2, twist2, estimate[at.EST_NIS_BASELINE], anatomy)
    variances = add(variances, scale(_times(rates, rates), _TIMING_SD_S**2))
    variances = add(variances, scale(_times(uprights, uprights), heading_var - tilt_var))
    sds = across(vectors[SD][rows])
    for i in range(3):
        sds[i] = root(variances[i] + tilt_var)


@inner
def _public_flags(
    flags: int, estimate: Floats, partials: Floats, anatomy: Floats, angles: Vec, sd: Floats
) -> int:
    """One row's flags. Clipping also widens its SD."""
    fresh = partials[0, at.PARTIAL_VAR] + partials[1, at.PARTIAL_VAR]
    if flags & at.CLIPPED:
        for i in range(3):
            sd[i] = math.hypot(sd[i], _CLIPPED_SD)
    elif (
        estimate[at.EST_TILT_VAR] + fresh > noise.SETTLED_TILT_SD**2
        or estimate[at.EST_HEADING_VAR] + fresh > noise.SETTLED_HEADING_SD**2
    ):
        flags |= at.SETTLING
    if estimate[at.EST_AGE_S] < noise.SETTLED_AFTER_S:
        flags |= at.SETTLING
    angles = _times(vec(anatomy, at.SIGNS), angles)
    if estimate[at.EST_INCONSISTENT] or (
        anatomy[at.LAXITY] > 0 and is_beyond(angles, int(estimate[at.EST_RANGE]))
    ):
        flags |= at.INCONSISTENT
    return flags & at.PUBLIC_FLAGS


@lean_kernel
def joint_angles(
    values: Floats,
    partials: Floats,
    increments_before: NDArray[np.int64],
    estimates: Floats,
    anatomy: Floats,
    flags: NDArray[np.uint32],
    first: int,
    vectors: Floats,
    bones: Floats,
) -> None:
    """Fill `vectors`, (5, n, 3), and `bones`, (2, n, 4), from row `first` on.

    `flags` become the public ones.
    """
    for start in range(0, len(values), at.LANES):
        end = min(start + at.LANES, len(values))
        _fill(
            picked(estimates, increments_before[start:end]),
            across(partials[start:end]),
            across(values[start:end]),
            anatomy,
            slice(first + start, first + end),
            vectors,
            bones,
        )
        for n in range(start, end):
            own, angles = estimates[increments_before[n]], vec(vectors[ANGLES, first + n], 0)
            sd = vectors[SD, first + n]
            flags[n] = _public_flags(int(flags[n]), own, partials[n], anatomy, angles, sd)
