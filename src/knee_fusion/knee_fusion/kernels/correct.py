"""The Kalman filter's measurements, one scalar at a time.

Each fills the Jacobian `work[JACOBIAN]` and calls `_update`, which gathers the step's correction
in `work[CORRECTION]`. Each takes u uᵀ off the covariance. Those wait in `work`, for
`update_covariance` to take them off together, which spares most of the writing.
"""

from __future__ import annotations

import math

from knee_common.jit.decorators import inner
from knee_common.samples import Floats
from knee_fusion.kernels import layout as at
from knee_fusion.kernels import noise
from knee_fusion.kernels.algebra import (
    Vec,
    Y,
    Z,
    add,
    conjugate,
    cross,
    dot,
    matrix,
    multiply,
    put,
    quat,
    rotate,
    scale,
    skew,
    square,
    sub,
    unrotate,
    vec,
    zxy_angles,
)
from knee_fusion.kernels.vectors import inner_product, plus, put_row, row, scaled, zero_row

N = at.STATES
CORRECTION, JACOBIAN, _WAITING = 0, 1, 2
_AT_ONCE = 4  # so many rows fit into the registers
WORK_ROWS = _WAITING + at.MAX_UPDATES + _AT_ONCE
_NEVER = 1e9


@inner
def _update(
    p: Floats, work: Floats, record: Floats, residual: float, variance: float, outlier_sds: float
) -> tuple[float, float]:
    """Apply one measurement; return its NIS and its innovation's variance."""
    dx, h = work[CORRECTION], work[JACOBIAN]
    earlier = int(record[at.RECORD_MOTION, at.MOTION_UPDATES])
    ph, jacobian = zero_row(), row(h)
    for i in range(N):
        if h[i] != 0.0:
            ph = plus(ph, h[i], row(p[i]))
    for k in range(earlier):
        u = row(work[_WAITING + k])
        ph = plus(ph, -inner_product(u, jacobian), u)
    residual -= inner_product(row(dx), jacobian)
    variance += inner_product(ph, jacobian)
    nis = residual * residual / variance
    if nis > outlier_sds * outlier_sds:
        variance *= math.sqrt(nis) / outlier_sds

    slot = at.RECORD_UPDATES + 2 * earlier
    record[at.RECORD_MOTION, at.MOTION_UPDATES] += 1
    put_row(record[slot], scaled(1.0 / variance, ph))
    record[slot, N] = residual / variance
    put_row(record[slot + 1], jacobian)
    put_row(h, zero_row())
    put_row(dx, plus(row(dx), residual / variance, ph))
    put_row(work[_WAITING + earlier], scaled(1.0 / math.sqrt(variance), ph))
    return nis, variance


@inner
def update_covariance(p: Floats, work: Floats, record: Floats) -> None:
    """P -= u uᵀ for each of the step's measurements, which keeps P symmetric to the last bit."""
    end = _WAITING + int(record[at.RECORD_MOTION, at.MOTION_UPDATES])
    for k in range(end, end + _AT_ONCE - 1):
        put_row(work[k], zero_row())
    for k in range(_WAITING, end, _AT_ONCE):
        a, b, c, d = row(work[k]), row(work[k + 1]), row(work[k + 2]), row(work[k + 3])
        for i in range(N):
            less = plus(plus(row(p[i]), -work[k, i], a), -work[k + 1, i], b)
            put_row(p[i], plus(plus(less, -work[k + 2, i], c), -work[k + 3, i], d))


@inner
def _forget(p: Floats, state: int, variance: float) -> None:
    for i in range(N):
        p[state, i] = p[i, state] = 0.0
    p[state, state] = variance


@inner
def joint_centre_update(
    increment: Floats, q: Floats, x: Floats, p: Floats, memory: Floats, work: Floats, record: Floats
) -> None:
    """Both sensors place the joint's centre alike: separation + R₀·lever₀ - R₁·lever₁ = 0.

    Where sensor 1 lags, it places the centre behind by the centre's velocity times the lag.
    """
    dt, h = increment[0, at.DT], work[JACOBIAN]
    rate_squared = (increment[0, at.RATE_SQUARED] + increment[1, at.RATE_SQUARED]) / dt
    variance = (noise.JOINT_DENSITY**2 + noise.JOINT_RATE_DENSITY**2 * rate_squared) / dt
    swing = cross(scale(vec(increment[0], at.DELTA_ANGLE), 1.0 / dt), vec(x, at.LEVER))
    velocity = add(vec(x, at.VELOCITY), rotate(quat(q[0], 0), swing))
    total = 0.0
    for i in range(3):
        apart = x[at.SEPARATION + i] - velocity[i] * x[at.LAG]
        h[at.SEPARATION + i], h[at.LAG] = 1.0, -velocity[i]
        for s in range(2):
            sign, q_world = 1.0 - 2 * s, quat(q[s], 0)
            lever = rotate(q_world, vec(x, at.LEVER + 3 * s))
            apart += sign * lever[i]
            put(h, at.LEVER + 3 * s, scale(matrix(q_world)[i], sign))
            put(h, at.ATTITUDE + 3 * s, scale(skew(lever)[i], -sign))
        nis, innovation_var = _update(p, work, record, -apart, variance, noise.OUTLIER_SDS)
        memory[at.COST] += min(nis, noise.OUTLIER_SDS * math.sqrt(nis)) + math.log(innovation_var)
        total += min(nis, noise.NIS_CAP) / 3.0
    memory[at.NIS_RECENT] += (total - memory[at.NIS_RECENT]) * min(1.0, dt / noise.NIS_RECENT_TAU_S)
    if memory[at.RESTING] == 0.0:
        capped = min(memory[at.NIS_RECENT], noise.NIS_SUSTAINED_CAP)
        memory[at.NIS_SUSTAINED] += (capped - memory[at.NIS_SUSTAINED]) * min(
            1.0, dt / noise.NIS_SUSTAINED_TAU_S
        )
    if rate_squared > noise.NIS_BASELINE_RATE**2:
        memory[at.NIS_BASELINE_S] = min(
            memory[at.NIS_BASELINE_S] + dt, max(dt, noise.NIS_BASELINE_TAU_S)
        )
        share = dt / memory[at.NIS_BASELINE_S]
        memory[at.NIS_BASELINE] += (
            min(memory[at.NIS_RECENT], 1.0) - memory[at.NIS_BASELINE]
        ) * share


@inner
def velocity_update(
    dt: float, resting: bool, x: Floats, p: Floats, work: Floats, record: Floats
) -> None:
    """The sensors' mean velocity stays near zero, so what they feel in the long run is gravity."""
    density = noise.RESTING_VELOCITY_DENSITY if resting else noise.MOVING_VELOCITY_DENSITY
    for i in range(at.VELOCITY, at.VELOCITY + 3):
        work[JACOBIAN, i] = work[JACOBIAN, i + 3] = 0.5
        _update(p, work, record, -0.5 * (x[i] + x[i + 3]), density**2 / dt, _NEVER)


@inner
def zero_rate_update(
    increment: Floats, q: Floats, x: Floats, p: Floats, memory: Floats, work: Floats, record: Floats
) -> None:
    """At rest neither sensor turns about the vertical, and relative heading stays where it was.

    Tilt is left to gravity, so a slow bend is not mistaken for bias.
    """
    dt, h = increment[0, at.DT], work[JACOBIAN]
    limit = noise.REST_DRIFT_LIMIT + 3.0 * math.sqrt(max(0.0, p[at.REST_DRIFT, at.REST_DRIFT]))
    if memory[at.RESTING] == 0.0 or abs(x[at.REST_DRIFT]) > limit:
        x[at.REST_DRIFT] = 0.0
        _forget(p, at.REST_DRIFT, 0.0)
        record[at.RECORD_MOTION, at.MOTION_NEW_DRIFT] = 1.0
    for s in range(2):
        up = unrotate(quat(q[s], 0), Z)
        rate = sub(scale(vec(increment[s], at.DELTA_ANGLE), 1.0 / dt), vec(x, at.GYR_BIAS + 3 * s))
        put(h, at.GYR_BIAS + 3 * s, up)
        _update(p, work, record, dot(up, rate), noise.RESTING_RATE_DENSITY**2 / dt, 1.0)
    h[at.REST_DRIFT] = 1.0
    _update(p, work, record, -x[at.REST_DRIFT], noise.REST_DRIFT_DENSITY**2 / dt, _NEVER)


@inner
def laxity_update(
    dt: float, q: Floats, anatomy: Floats, p: Floats, work: Floats, record: Floats
) -> None:
    """In the long run a joint turns little about its x and y axes. This bounds heading alone."""
    proximal = multiply(quat(q[0], 0), quat(anatomy, at.MOUNT_Q))
    distal = multiply(quat(q[1], 0), quat(anatomy, at.MOUNT_Q + 4))
    _, about_x, about_y = zxy_angles(multiply(conjugate(proximal), distal))
    long_axis = rotate(distal, Y)
    floating_axis = cross(long_axis, rotate(proximal, Z))
    for i, (angle, slope) in enumerate(((about_x, floating_axis[2]), (about_y, long_axis[2]))):
        work[JACOBIAN, at.HEADING] = slope
        variance = anatomy[at.LAXITY + i] ** 2 * noise.LAXITY_TAU_S / dt
        _update(p, work, record, -angle, variance, _NEVER)


@inner
def _dip(mag: Vec) -> float:
    return math.atan2(mag[2], math.hypot(mag[0], mag[1]))


@inner
def check_magnetometers(
    increment: Floats, q: Floats, x: Floats, p: Floats, memory: Floats, record: Floats
) -> tuple[Vec, Vec, float]:
    """Judge the magnetometers. Return their fields in the world, and the heading they ask for.

    They are trusted for changes of relative heading only: the joint sets MAG_OFFSET. When
    strength, dip or heading stops agreeing, the offset is dropped and probation starts again.
    """
    a, b = (
        rotate(
            quat(q[0], 0), unrotate(quat(increment[0], at.DELTA_Q), vec(increment[0], at.MEAN_MAG))
        ),
        rotate(
            quat(q[1], 0), unrotate(quat(increment[1], at.DELTA_Q), vec(increment[1], at.MEAN_MAG))
        ),
    )
    if square(a) == 0.0 or square(b) == 0.0:
        return a, b, math.nan
    ratio, dip = 0.5 * math.log(square(a) / square(b)), _dip(a) - _dip(b)
    heading = math.atan2(cross(b, a)[2], a[0] * b[0] + a[1] * b[1])
    residual = heading - x[at.MAG_OFFSET]
    residual = math.atan2(math.sin(residual), math.cos(residual))
    agrees = (
        abs(ratio) < noise.MAG_MAX_RATIO
        and abs(dip) < noise.MAG_MAX_DIP
        and abs(_dip(a)) < 1.4  # a vertical field has no heading
        and abs(ratio - memory[at.MAG_RATIO]) < noise.MAG_RATIO_CHANGE
        and abs(dip - memory[at.MAG_DIP]) < noise.MAG_DIP_CHANGE
        and abs(residual) < noise.MAG_MAX_INNOVATION
    )
    if not agrees:
        memory[at.MAG_RATIO], memory[at.MAG_DIP], memory[at.MAG_TRUST_S] = ratio, dip, 0.0
        x[at.MAG_OFFSET] = heading
        _forget(p, at.MAG_OFFSET, 1.0)
        record[at.RECORD_MOTION, at.MOTION_NEW_OFFSET] = 1.0
        return a, b, math.nan
    memory[at.MAG_TRUST_S] += increment[0, at.DT]
    return a, b, residual if memory[at.MAG_TRUST_S] > noise.MAG_PROBATION_S else math.nan


@inner
def magnetometer_update(
    dt: float, a: Vec, b: Vec, residual: float, p: Floats, work: Floats, record: Floats
) -> None:
    """Both magnetometers point the same way, up to MAG_OFFSET."""
    for s, mag in enumerate((a, b)):
        lean = -mag[2] / (mag[0] ** 2 + mag[1] ** 2)
        slope = scale((lean * mag[0], lean * mag[1], 1.0), 2 * s - 1.0)
        put(work[JACOBIAN], at.ATTITUDE + 3 * s, slope)
    work[JACOBIAN, at.MAG_OFFSET] = 1.0
    _update(p, work, record, residual, noise.MAG_DENSITY**2 / dt, noise.OUTLIER_SDS)
