"""Integrates samples into increments, at the full rate and without any knowledge of the state."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from knee_common.jit.decorators import inner, lean_kernel
from knee_common.samples import Floats
from knee_fusion.kernels import layout as at
from knee_fusion.kernels import noise
from knee_fusion.kernels.algebra import (
    IDENTITY,
    ZERO,
    Vec,
    accumulate,
    add,
    either,
    larger,
    mix,
    multiply,
    put,
    quat,
    rotate,
    scale,
    square,
    sub,
    turns,
    vec,
)
from knee_fusion.kernels.vectors import anywhere, both, choose

# What is carried between calls for each sensor, after its unfinished increment.
_LAST_ACC, _LAST_GYR = at.INCREMENT_WIDTH, at.INCREMENT_WIDTH + 3
_MEAN_ACC, _MEAN_GYR = at.INCREMENT_WIDTH + 6, at.INCREMENT_WIDTH + 9
_MAG_SAMPLES, _SAMPLES_SEEN = at.INCREMENT_WIDTH + 12, at.INCREMENT_WIDTH + 13
CARRY_WIDTH = at.INCREMENT_WIDTH + 14


@inner
def _begin(carry: Floats, acc: Vec, gyr: Vec) -> None:
    put(carry, at.DELTA_Q, IDENTITY)
    put(carry, _LAST_ACC, acc)
    put(carry, _MEAN_ACC, acc)
    put(carry, _LAST_GYR, gyr)
    put(carry, _MEAN_GYR, gyr)


@inner
def _add_noise(carry: Floats, acc: Vec, gyr: Vec, dt: float, flags: int) -> None:
    rough_gyr = square(sub(gyr, vec(carry, _LAST_GYR))) * (noise.GYR_ROUGH_SHARE * dt) ** 2
    rough_acc = square(sub(acc, vec(carry, _LAST_ACC))) * (noise.ACC_ROUGH_SHARE * dt) ** 2
    rate_squared = square(gyr)
    gyr_power = noise.GYR_DENSITY**2 + noise.GYR_SCALE_DENSITY**2 * rate_squared
    acc_power = noise.ACC_DENSITY**2 + 0.0 * rate_squared  # in each lane
    if flags & at.GAP:
        unseen = noise.UNSEEN_SHARE**2 * max(dt, noise.UNSEEN_S)
        gyr_power += unseen * larger(rate_squared, square(vec(carry, _MEAN_GYR)))
        acc_power += unseen * (square(sub(acc, vec(carry, _MEAN_ACC))) + rate_squared)
    if flags & at.CLIPPED:
        clipped = noise.CLIPPED_SHARE**2 * noise.CLIPPED_S
        acc_power += clipped * square(acc)
        if flags & at.GYR_CLIPPED:
            gyr_power += clipped * rate_squared
    carry[at.RATE_SQUARED] += rate_squared * dt
    carry[at.DELTA_Q_VAR] += gyr_power * dt + rough_gyr
    carry[at.DELTA_V_VAR] += acc_power * dt + rough_acc


@inner
def _add_sample(carry: Floats, sample: Floats, dt: float, flags: int) -> None:
    """`carry` and `sample` give lanes, one for each sensor."""
    acc, gyr = vec(sample, at.ACC), vec(sample, at.GYR)
    if anywhere(carry[_SAMPLES_SEEN] < 1.0):
        _begin(carry, acc, gyr)
    carry[_SAMPLES_SEEN] += 1
    _add_noise(carry, acc, gyr, dt, flags)

    # The mean over the interval lies between the last two samples, nearer the newer one by the
    # sensor's delay. It is never extrapolated.
    newer = min(1.0, 0.5 + noise.SENSOR_DELAY_S / max(dt, 1e-9))
    angle = scale(mix(vec(carry, _LAST_GYR), gyr, newer), dt)
    half = turns(scale(angle, 0.5))
    q_middle = multiply(quat(carry, at.DELTA_Q), half)
    q_end = multiply(q_middle, half)
    delta_v = scale(rotate(q_middle, mix(vec(carry, _LAST_ACC), acc, newer)), dt)
    accumulate(carry, at.DELTA_P, scale(add(vec(carry, at.DELTA_V), scale(delta_v, 0.5)), dt))
    accumulate(carry, at.DELTA_V, delta_v)
    accumulate(carry, at.DELTA_ANGLE, angle)
    put(carry, at.DELTA_Q, q_end)
    carry[at.DT] += dt
    mag = vec(sample, at.MAG)
    is_known = square(mag) < math.inf
    if anywhere(is_known):
        accumulate(carry, at.MEAN_MAG, either(is_known, rotate(q_end, mag), ZERO))
        carry[_MAG_SAMPLES] += choose(is_known, 1.0, 0.0)
    put(carry, _LAST_ACC, acc)
    put(carry, _LAST_GYR, gyr)


@inner
def _close_increment(carry: Floats, increment: Floats) -> None:
    dt = carry[at.DT]
    acc, gyr = scale(vec(carry, at.DELTA_V), 1 / dt), scale(vec(carry, at.DELTA_ANGLE), 1 / dt)
    share = min(1.0, dt / noise.STILL_MEMORY_S)
    mean_acc = mix(vec(carry, _MEAN_ACC), acc, share)
    mean_gyr = mix(vec(carry, _MEAN_GYR), gyr, share)
    put(carry, _MEAN_ACC, mean_acc)
    put(carry, _MEAN_GYR, mean_gyr)
    still = (
        square(sub(acc, mean_acc)) < noise.STILL_ACC**2
        and square(sub(gyr, mean_gyr)) < noise.STILL_RATE**2
        and square(mean_gyr) < noise.STILL_MEAN_RATE**2
    )
    still_s = carry[at.STILL_S] + dt if still else 0.0
    put(carry, at.MEAN_MAG, scale(vec(carry, at.MEAN_MAG), 1.0 / max(1.0, carry[_MAG_SAMPLES])))
    for i in range(at.INCREMENT_WIDTH):
        increment[i] = carry[i]
        carry[i] = 0.0
    increment[at.STILL_S] = carry[at.STILL_S] = still_s
    put(carry, at.DELTA_Q, IDENTITY)
    carry[_MAG_SAMPLES] = 0


@lean_kernel
def integrate(
    dt_s: Floats,
    values: Floats,
    flags: NDArray[np.uint32],
    carry: Floats,
    increments: Floats,
    partials: Floats,
    increments_before: NDArray[np.int64],
) -> int:
    """Fill `increments` from `values`, (n, 2, channels), and return how many were completed.

    `dt_s` is the time since the last usable sample, and NaN where this one is not usable. Each
    sample gets its partial increment, and the number of increments completed before it.
    """
    count, own = 0, both(carry)
    for i in range(len(dt_s)):
        partial = both(partials[i])
        if not math.isnan(dt_s[i]):
            _add_sample(own, both(values[i]), dt_s[i], flags[i])
        if carry[0, _SAMPLES_SEEN]:
            put(partial, at.PARTIAL_DELTA_Q, quat(own, at.DELTA_Q))
        else:
            put(partial, at.PARTIAL_DELTA_Q, IDENTITY)
        partial[at.PARTIAL_S], partial[at.PARTIAL_VAR] = own[at.DT], own[at.DELTA_Q_VAR]
        increments_before[i] = count
        if carry[0, at.DT] > 0.98 * noise.STEP_S:
            for s in range(2):
                _close_increment(carry[s], increments[count, s])
            count += 1
    return count
