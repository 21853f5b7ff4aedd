"""Notices that a sensor has moved on its segment.

A turn about the limb or sideways shows in the hinge. Each bone sees the other's z axis in about
the same place whenever the knee bends; a healthy knee strays from there for a moment, in a turn
or a landing, and after a slip it never comes back.

A turn about the flexion axis leaves the hinge alone. It shows as a NIS above its threshold,
followed by a lever that has turned. On a firm mounting a smaller NIS shows the moment of the slip,
and then a small lasting shift of the hinge is enough.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from knee_common.jit.decorators import inner, lean_kernel
from knee_common.samples import Floats
from knee_fusion.kernels import layout as at
from knee_fusion.kernels import noise
from knee_fusion.kernels.algebra import (
    Quat,
    Y,
    Z,
    conjugate,
    dot,
    multiply,
    quat,
    rotate,
    unrotate,
    vec,
)

# A leg at ease may stay turned for long, so time counts only while the knee keeps bending,
# or is held bent on a thigh that keeps moving, as on skis.
_BENT = math.cos(math.radians(30.0))
_BENDING_RATE, _BENDING_MEMORY_S = 0.35, 0.7  # rad/s, s
_MEMORY_S = 0.8  # the hinge's place is averaged over about a stride
SLIP_ANGLE = math.radians(10.0)  # a healthy knee's mean axis stays within this
_SLIP_AFTER_S = 2.5  # of work with the axis displaced: longer than a turn or a landing
# On skin a knee's laxity is 4° RMS or more, and SLIP_ANGLE holds. In a stiff brace the limit falls
# to so many standard deviations of the laxity that was seen.
_LEAST_SLIP_ANGLE, _LAXITY_SDS, _LAXITY_TAU_S = math.radians(7.0), 2.5, 6.0
# After a high NIS the levers are compared, for so long, with their mean before it. One that is
# shorter than a limb's radius, in metres, has no direction to compare.
_SUSPECT_FOR_S, _LEVER_MEMORY_S, _LEAST_LEVER = 10.0, 3.0, 0.08
# A mounting is firm below this NIS baseline. It is jolted by an excess NIS above the least, plus
# the square of the baseline over the soft one. Chosen on simulated slips in carving; the recordings
# of docs/monitor.md have hardly any such jolts, and none passes for a slip.
_FIRM_BASELINE, _LEAST_JOLT, _SOFT_BASELINE = 0.15, 0.05, 0.25
_JOLTED_SLIP_ANGLE, _USUAL_MEMORY_S = math.radians(3.0), 4.0

# What is carried between calls.
_AWAY, _USUAL_LEVER = 0, 4  # (x, y) at 2 * s
_BENDING, _SUSPECT_S, _DISPLACED_S = 8, 9, 10
_STIFFNESS = 11  # by how much the square of the limit is below SLIP_ANGLE's
_USUAL_AWAY, _USUAL_S, _JOLTED_S, CARRY_WIDTH = 12, 16, 17, 18


@inner
def _is_working(increment: Floats, joint: Quat, anatomy: Floats, carry: Floats) -> bool:
    dt, bend = increment[0, at.DT], 0.0
    for s in range(2):
        hinge = rotate(quat(anatomy, at.MOUNT_Q + 4 * s), Z)
        bend += (1 - 2 * s) * dot(hinge, vec(increment[s], at.DELTA_ANGLE))
    rate = abs(bend) / dt
    if rotate(joint, Y)[1] < _BENT:
        rate = max(rate, math.sqrt(increment[0, at.RATE_SQUARED] / dt))
    rate = min(rate, 3.0 * _BENDING_RATE)
    carry[_BENDING] += (rate - carry[_BENDING]) * min(1.0, dt / _BENDING_MEMORY_S)
    return bool(carry[_BENDING] > _BENDING_RATE)


@inner
def _hinge_displaced(
    dt: float, joint: Quat, nis_baseline: float, anatomy: Floats, carry: Floats
) -> bool:
    # A rough calibration or a soft leg strays by itself, the more the further the knee is bent.
    loose2 = 0.5 * anatomy[at.AXIS_SD] ** 2 + (anatomy[at.SKIN_SD] * nis_baseline) ** 2
    discount = SLIP_ANGLE / math.sqrt(
        SLIP_ANGLE**2 + 4.0 * loose2 * (2.0 - 2.0 * rotate(joint, Y)[1])
    )
    limit2, displaced, laxity2 = (
        max(SLIP_ANGLE**2 - carry[_STIFFNESS], _LEAST_SLIP_ANGLE**2),
        False,
        0.0,
    )
    for s, seen in enumerate((rotate(joint, Z), unrotate(joint, Z))):
        mean = _AWAY + 2 * s
        for i in range(2):
            away = discount * (seen[i] - anatomy[at.HABIT + 2 * s + i])
            away = min(2.0 * SLIP_ANGLE, max(-2.0 * SLIP_ANGLE, away))
            laxity2 += 0.5 * (away - carry[mean + i]) ** 2
            carry[mean + i] += (away - carry[mean + i]) * min(1.0, dt / _MEMORY_S)
        displaced |= carry[mean] ** 2 + carry[mean + 1] ** 2 > limit2
    stiffness = SLIP_ANGLE**2 - _LAXITY_SDS**2 * min(laxity2, (0.7 * SLIP_ANGLE) ** 2)
    share = min(1.0, dt / _LAXITY_TAU_S)
    carry[_STIFFNESS] = max(0.0, carry[_STIFFNESS] + (stiffness - carry[_STIFFNESS]) * share)
    return displaced


@inner
def _hinge_shifted(dt: float, carry: Floats) -> bool:
    """Whether the hinge has left the place that it had before a recent jolt."""
    if carry[_JOLTED_S] <= 0.0:
        carry[_USUAL_S] = min(carry[_USUAL_S] + dt, _USUAL_MEMORY_S)
        share = min(1.0, dt / carry[_USUAL_S])
        for i in range(4):
            carry[_USUAL_AWAY + i] += (carry[_AWAY + i] - carry[_USUAL_AWAY + i]) * share
        return False
    shifted = False
    for s in range(2):
        x = carry[_AWAY + 2 * s] - carry[_USUAL_AWAY + 2 * s]
        y = carry[_AWAY + 2 * s + 1] - carry[_USUAL_AWAY + 2 * s + 1]
        shifted |= math.hypot(x, y) > _JOLTED_SLIP_ANGLE
    return shifted


@inner
def _note_jolt(dt: float, estimate: Floats, carry: Floats) -> None:
    baseline = estimate[at.EST_NIS_BASELINE]
    carry[_JOLTED_S] -= dt
    if (
        baseline < _FIRM_BASELINE
        and carry[_USUAL_S] >= _USUAL_MEMORY_S
        and estimate[at.EST_EXCESS_NIS] > _LEAST_JOLT + (baseline / _SOFT_BASELINE) ** 2
    ):
        carry[_JOLTED_S] = _SUSPECT_FOR_S


@inner
def _lever_turned(dt: float, estimate: Floats, anatomy: Floats, carry: Floats) -> bool:
    turned = False
    for s in range(2):
        x, y, _ = unrotate(quat(anatomy, at.MOUNT_Q + 4 * s), vec(estimate, at.EST_LEVER + 3 * s))
        usual_x, usual_y = carry[_USUAL_LEVER + 2 * s], carry[_USUAL_LEVER + 2 * s + 1]
        if carry[_SUSPECT_S] <= 0.0:
            share = min(1.0, dt / _LEVER_MEMORY_S) if usual_y else 1.0
            carry[_USUAL_LEVER + 2 * s] += (x - usual_x) * share
            carry[_USUAL_LEVER + 2 * s + 1] += (y - usual_y) * share
        elif math.hypot(usual_x, usual_y) > _LEAST_LEVER:
            angle = math.atan2(usual_x * y - usual_y * x, usual_x * x + usual_y * y)
            turned |= abs(angle) > SLIP_ANGLE * (0.9 + estimate[at.EST_NIS_BASELINE])
    carry[_SUSPECT_S] -= dt
    return turned


@lean_kernel
def watch_slip(
    increments: Floats,
    estimates: Floats,
    anatomy: Floats,
    carry: Floats,
    slipped: NDArray[np.uint8],
) -> None:
    """Set `slipped` for each estimate. Once set it stays so, until `carry` is cleared."""
    slipped[0] = carry[_DISPLACED_S] > _SLIP_AFTER_S
    for k in range(len(increments)):
        dt, estimate = increments[k, 0, at.DT], estimates[k + 1]
        if estimate[at.EST_EXCESS_NIS] > noise.NIS_LEVER_THRESHOLD:
            carry[_SUSPECT_S] = _SUSPECT_FOR_S
        _note_jolt(dt, estimate, carry)
        if not slipped[k]:
            change = -0.5 * dt
            proximal = multiply(quat(estimate, at.EST_Q), quat(anatomy, at.MOUNT_Q))
            distal = multiply(quat(estimate, at.EST_Q + 4), quat(anatomy, at.MOUNT_Q + 4))
            joint = multiply(conjugate(proximal), distal)
            if (
                _is_working(increments[k], joint, anatomy, carry)
                and estimate[at.EST_HEADING_VAR] < SLIP_ANGLE**2
            ):
                turned = _lever_turned(dt, estimate, anatomy, carry)
                away = _hinge_displaced(dt, joint, estimate[at.EST_NIS_BASELINE], anatomy, carry)
                shifted = _hinge_shifted(dt, carry)
                change = dt if turned or away or shifted else -dt
            carry[_DISPLACED_S] = max(0.0, carry[_DISPLACED_S] + change)
        slipped[k + 1] = carry[_DISPLACED_S] > _SLIP_AFTER_S
