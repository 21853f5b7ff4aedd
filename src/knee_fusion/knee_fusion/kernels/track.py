"""The filter's loop over steps, and the smoother's loop back."""

from __future__ import annotations

import math

from knee_common.jit.decorators import inner, long_kernel
from knee_common.samples import Floats
from knee_fusion.kernels import correct, noise
from knee_fusion.kernels import layout as at
from knee_fusion.kernels.algebra import ZERO, multiply, put, quat, square, turn, vec
from knee_fusion.kernels.joint_range import INJURED
from knee_fusion.kernels.predict import inflate_covariance, predict, transition_back
from knee_fusion.kernels.vectors import inner_product, plus, put_row, row, zero_row

N = at.STATES


@inner
def _excess_nis(memory: Floats) -> float:
    return float(memory[at.NIS_RECENT] - noise.NIS_BASELINE_FACTOR * memory[at.NIS_BASELINE])


@inner
def _write_estimate(q: Floats, x: Floats, p: Floats, memory: Floats, estimate: Floats) -> None:
    tilt_var, sound = 0.0, memory[at.NIS_SUSTAINED] < noise.NIS_INCONSISTENT
    for s in range(2):
        put(estimate, at.EST_Q + 4 * s, quat(q[s], 0))
        put(estimate, at.EST_GYR_BIAS + 3 * s, vec(x, at.GYR_BIAS + 3 * s))
        put(estimate, at.EST_LEVER + 3 * s, vec(x, at.LEVER + 3 * s))
        sound &= square(vec(x, at.LEVER + 3 * s)) < noise.LONGEST_LEVER**2
        sound &= square(vec(x, at.ACC_BIAS + 3 * s)) < noise.LARGEST_ACC_BIAS**2
        i = at.ATTITUDE + s
        tilt_var += 0.5 * (p[i, i] + p[i + 3, i + 3]) - p[i, i + 3]
    estimate[at.EST_TILT_VAR] = tilt_var
    estimate[at.EST_HEADING_VAR] = p[at.HEADING, at.HEADING]
    estimate[at.EST_AGE_S] = memory[at.AGE_S]
    estimate[at.EST_MAG_USED] = memory[at.MAG_TRUST_S] > noise.MAG_PROBATION_S
    estimate[at.EST_EXCESS_NIS] = _excess_nis(memory)
    estimate[at.EST_NIS_BASELINE] = min(memory[at.NIS_BASELINE], noise.NIS_BASELINE_CAP)
    estimate[at.EST_INCONSISTENT] = not sound
    estimate[at.EST_RANGE] = INJURED


@inner
def _inject(dx: Floats, q: Floats, x: Floats) -> None:
    for s in range(2):
        put(q[s], 0, multiply(turn(vec(dx, at.ATTITUDE + 3 * s)), quat(q[s], 0)))
        put(dx, at.ATTITUDE + 3 * s, ZERO)
    put_row(x, plus(row(x), 1.0, row(dx)))
    put_row(dx, zero_row())


@long_kernel
def track(
    increments: Floats,
    anatomy: Floats,
    q: Floats,
    x: Floats,
    p: Floats,
    memory: Floats,
    work: Floats,
    estimates: Floats,
    records: Floats,
) -> None:
    """Run the filter over `increments`, in place.

    `estimates` gets the start, and then a row for each step.
    `records` has a row for each step where the smoother will follow, and otherwise just one.
    """
    _write_estimate(q, x, p, memory, estimates[0])
    for k in range(len(increments)):
        increment, record = increments[k], records[min(k, len(records) - 1)]
        motion, dt = record[at.RECORD_MOTION], increment[0, at.DT]
        motion[at.MOTION_NEW_DRIFT] = motion[at.MOTION_NEW_OFFSET] = 0.0
        motion[at.MOTION_UPDATES] = 0.0
        resting = min(increment[0, at.STILL_S], increment[1, at.STILL_S]) > noise.REST_AFTER_S

        predict(increment, q, x, p, motion)
        inflate_covariance(dt, _excess_nis(memory), p)
        mag_0, mag_1, mag_residual = correct.check_magnetometers(increment, q, x, p, memory, record)
        if resting:
            correct.zero_rate_update(increment, q, x, p, memory, work, record)
        else:
            if anatomy[at.LAXITY] > 0.0:
                correct.laxity_update(dt, q, anatomy, p, work, record)
            if not math.isnan(mag_residual):
                correct.magnetometer_update(dt, mag_0, mag_1, mag_residual, p, work, record)
        correct.joint_centre_update(increment, q, x, p, memory, work, record)
        correct.velocity_update(dt, resting, x, p, work, record)
        correct.update_covariance(p, work, record)
        _inject(work[correct.CORRECTION], q, x)

        memory[at.RESTING] = resting
        memory[at.AGE_S] += dt
        _write_estimate(q, x, p, memory, estimates[k + 1])
        if len(records) == len(increments):
            for i in range(6):
                put_row(record[at.RECORD_ATTITUDE + i], row(p[at.ATTITUDE + i]))


@long_kernel
def smooth(records: Floats, estimates: Floats, adjoint: Floats, shift: Floats) -> None:
    """Improve `estimates[1:]` by the later steps: the modified Bryson-Frazier smoother.

    It inverts no matrix. `adjoint` starts at zero; the start's covariance times its final value
    is the correction of the start.
    """
    for k in range(len(records) - 1, -1, -1):
        record, estimate = records[k], estimates[k + 1]
        motion = record[at.RECORD_MOTION]
        for i in range(6):
            shift[i] = inner_product(row(record[at.RECORD_ATTITUDE + i]), row(adjoint))
        for s in range(2):
            where = at.EST_Q + 4 * s
            put(estimate, where, multiply(turn(vec(shift, 3 * s)), quat(estimate, where)))

        for update in range(int(motion[at.MOTION_UPDATES]) - 1, -1, -1):
            slot = at.RECORD_UPDATES + 2 * update
            gain, jacobian = record[slot], record[slot + 1]
            pull = gain[N] - inner_product(row(gain), row(adjoint))
            put_row(adjoint, plus(row(adjoint), pull, row(jacobian)))
        if motion[at.MOTION_NEW_DRIFT]:
            adjoint[at.REST_DRIFT] = 0.0
        if motion[at.MOTION_NEW_OFFSET]:
            adjoint[at.MAG_OFFSET] = 0.0
        transition_back(adjoint, motion)
