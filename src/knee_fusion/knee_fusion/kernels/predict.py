"""The Kalman filter's prediction over one step, and its transpose for the smoother.

With R a sensor's orientation and Δv its change of velocity in the world, the errors move as

    attitude   -= R · gyr_bias · dt
    velocity   -= Δv × attitude + R · acc_bias · dt
    separation += mean(velocity₀ - velocity₁) · dt
"""

from __future__ import annotations

from knee_common.jit.decorators import inner
from knee_common.samples import Floats
from knee_fusion.kernels import layout as at
from knee_fusion.kernels import noise
from knee_fusion.kernels.algebra import (
    UP,
    Mat,
    accumulate,
    add,
    cross,
    matrix,
    multiply,
    normalized,
    put,
    quat,
    rotate,
    scale,
    skew,
    sub,
    turn,
    unrotate,
    vec,
)
from knee_fusion.kernels.vectors import plus, put_row, row, zero_row

N = at.STATES


@inner
def _advance(increment: Floats, q: Floats, x: Floats, motion: Floats) -> None:
    """Move the estimate itself, and note in `motion` what the errors' transition needs."""
    dt = motion[at.MOTION_DT] = increment[0, at.DT]
    for s in range(2):
        gyr_bias = vec(x, at.GYR_BIAS + 3 * s)
        unbias = turn(scale(gyr_bias, -0.5 * dt))
        a = multiply(quat(q[s], 0), unbias)
        b = normalized(multiply(multiply(a, quat(increment[s], at.DELTA_Q)), unbias))
        middle = normalized((a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3]))
        put(q[s], 0, b)
        put(motion, at.MOTION_Q + 4 * s, middle)

        acc_bias = rotate(middle, vec(x, at.ACC_BIAS + 3 * s))
        unfelt = scale(add(acc_bias, scale(UP, at.GRAVITY)), dt)
        felt = rotate(a, vec(increment[s], at.DELTA_V))
        travel = add(
            rotate(a, vec(increment[s], at.DELTA_P)),
            scale(sub(vec(x, at.VELOCITY + 3 * s), scale(unfelt, 0.5)), dt),
        )
        accumulate(x, at.SEPARATION, scale(travel, 1.0 - 2 * s))
        accumulate(x, at.VELOCITY + 3 * s, sub(felt, unfelt))
        yaw = rotate(middle, sub(vec(increment[s], at.DELTA_ANGLE), scale(gyr_bias, dt)))[2]
        x[at.REST_DRIFT] += (2 * s - 1.0) * yaw

        delta_v = sub(felt, scale(acc_bias, dt))
        if increment[s, at.STILL_S] > 0.5 * noise.REST_AFTER_S:
            # At rest the horizontal part is noise, which would seem to show the heading.
            delta_v = scale(UP, delta_v[2])
        put(motion, at.MOTION_DELTA_V + 3 * s, delta_v)


@inner
def _add_rows(p: Floats, to: int, of: int, m: Mat, k: float) -> None:
    for i in range(3):
        total = row(p[to + i])
        for j in range(3):
            total = plus(total, k * m[i][j], row(p[of + j]))
        put_row(p[to + i], total)


@inner
def _add_row(p: Floats, to: int, of: int, k: float) -> None:
    put_row(p[to], plus(row(p[to]), k, row(p[of])))


@inner
def _add_travel(p: Floats, dt: float) -> None:
    for i in range(3):
        _add_row(p, at.SEPARATION + i, at.VELOCITY + i, dt)
        _add_row(p, at.SEPARATION + i, at.VELOCITY + 3 + i, -dt)


@inner
def _transition(p: Floats, motion: Floats) -> None:
    """P ← F P, touching only the rows where F is not the identity."""
    dt = motion[at.MOTION_DT]
    _add_row(p, at.REST_DRIFT, at.HEADING, -1.0)
    _add_travel(p, 0.5 * dt)
    for s in range(2):
        r = matrix(quat(motion, at.MOTION_Q + 4 * s))
        delta_v = vec(motion, at.MOTION_DELTA_V + 3 * s)
        _add_rows(p, at.VELOCITY + 3 * s, at.ATTITUDE + 3 * s, skew(delta_v), -1.0)
        _add_rows(p, at.VELOCITY + 3 * s, at.ACC_BIAS + 3 * s, r, -dt)
        _add_rows(p, at.ATTITUDE + 3 * s, at.GYR_BIAS + 3 * s, r, -dt)
    _add_travel(p, 0.5 * dt)
    _add_row(p, at.HEADING, at.COMMON_HEADING, -1.0)
    put_row(p[at.COMMON_HEADING], zero_row())
    _add_row(p, at.REST_DRIFT, at.HEADING, 1.0)


@inner
def _pull_travel(adjoint: Floats, dt: float) -> None:
    for s in range(2):
        pull = scale(vec(adjoint, at.SEPARATION), (1.0 - 2 * s) * dt)
        accumulate(adjoint, at.VELOCITY + 3 * s, pull)


@inner
def transition_back(adjoint: Floats, motion: Floats) -> None:
    """λ ← Fᵀ λ: the operations of `_transition`, each transposed, in reverse order."""
    dt = motion[at.MOTION_DT]
    adjoint[at.HEADING] += adjoint[at.REST_DRIFT]
    adjoint[at.COMMON_HEADING] = -adjoint[at.HEADING]
    _pull_travel(adjoint, 0.5 * dt)
    for s in range(2):
        q = quat(motion, at.MOTION_Q + 4 * s)
        attitude, velocity = vec(adjoint, at.ATTITUDE + 3 * s), vec(adjoint, at.VELOCITY + 3 * s)
        delta_v = vec(motion, at.MOTION_DELTA_V + 3 * s)
        accumulate(adjoint, at.GYR_BIAS + 3 * s, scale(unrotate(q, attitude), -dt))
        accumulate(adjoint, at.ACC_BIAS + 3 * s, scale(unrotate(q, velocity), -dt))
        accumulate(adjoint, at.ATTITUDE + 3 * s, cross(delta_v, velocity))
    _pull_travel(adjoint, 0.5 * dt)
    adjoint[at.HEADING] -= adjoint[at.REST_DRIFT]


@inner
def _add_turn_noise(p: Floats, s: int, variance: float) -> None:
    for i in range(at.ATTITUDE + 3 * s, at.ATTITUDE + 3 * s + 2):
        p[i, i] += variance
    for i in (at.HEADING, at.REST_DRIFT):
        for j in (at.HEADING, at.REST_DRIFT):
            p[i, j] += variance


@inner
def _add_noise(increment: Floats, p: Floats) -> None:
    dt = increment[0, at.DT]
    for s in range(2):
        _add_turn_noise(p, s, increment[s, at.DELTA_Q_VAR])
        for start, variance in (
            (at.VELOCITY, increment[s, at.DELTA_V_VAR]),
            (at.GYR_BIAS, noise.GYR_BIAS_WALK**2 * dt),
            (at.ACC_BIAS, noise.ACC_BIAS_WALK**2 * dt),
            (at.LEVER, noise.LEVER_WALK**2 * increment[s, at.RATE_SQUARED]),
        ):
            for i in range(start + 3 * s, start + 3 * s + 3):
                p[i, i] += variance
        p[at.MAG_OFFSET, at.MAG_OFFSET] += noise.MAG_OFFSET_WALK**2 * increment[s, at.RATE_SQUARED]


@inner
def inflate_covariance(dt: float, excess_nis: float, p: Floats) -> None:
    """While the NIS is above its thresholds, add process noise so that the filter can follow."""
    if excess_nis > noise.NIS_LEVER_THRESHOLD:
        for i in range(at.LEVER, at.LEVER + 6):
            p[i, i] += noise.INFLATED_LEVER_WALK**2 * dt
    if excess_nis > noise.NIS_GYR_THRESHOLD:
        for s in range(2):
            _add_turn_noise(p, s, noise.INFLATED_GYR_DENSITY**2 * dt)


@inner
def predict(increment: Floats, q: Floats, x: Floats, p: Floats, motion: Floats) -> None:
    """Carry the estimate and its covariance over a step."""
    _advance(increment, q, x, motion)
    _transition(p, motion)
    # F P Fᵀ = F (F P)ᵀ. Only the rows that F moves have changed, so only they need transposing.
    for i in range(at.MOVED):
        for j in range(i):
            p[i, j], p[j, i] = p[j, i], p[i, j]
    for j in range(at.MOVED, N):
        for i in range(at.MOVED):
            p[i, j], p[j, i] = p[j, i], p[i, j]
    _transition(p, motion)
    # Rounding leaves a lopsided part that the updates never damp, and it grows without bound.
    for i in range(at.MOVED):
        for j in range(i):
            p[j, i] = p[i, j]
    _add_noise(increment, p)
