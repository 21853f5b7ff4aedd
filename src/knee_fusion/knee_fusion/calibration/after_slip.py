"""Mountings after a slip, from the movement and the calibration before it."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from knee_common.calibration.model import Calibration
from knee_common.rotations import matrix_of, rotated
from knee_common.samples import KNEE_SEGMENTS, Floats
from knee_fusion.calibration.axis_fit import (
    HingeFit,
    MovingInstants,
    Posture,
    search_hinge,
)
from knee_fusion.calibration.observations import SHORT_LEVER_M, bones_in, habit_of, levers_in
from knee_fusion.calibration.senses import SLIP_SD
from knee_fusion.calibration.zero import AxisEstimate
from knee_fusion.filter.initialization import BatchSolution
from knee_fusion.geometry import heading_between, yaw
from knee_fusion.kernels.slip import SLIP_ANGLE

_SLIPPED_ZERO_SD = np.radians([7.0, 0.0, 5.0])  # each zero is at least this unsure
_MEASURED_LEVER_SD_M = 0.012


def after_slip(batch: BatchSolution, motion: MovingInstants, before: Calibration) -> AxisEstimate:
    """Until the wearer stands again, the long axes from before the slip are the best there is.

    Where a lever has clearly turned about the flexion axis, its bone is turned with it.
    """
    bones = bones_in(before)
    bones = bones @ _lever_turns(batch, bones, before)
    zero_sd = np.maximum(before.zero_sd_rad, _SLIPPED_ZERO_SD)
    usual = (before.habit[3], -before.habit[2])
    posture = Posture(bones[:, :, 1], (0.0, 0.0), stale_sd=SLIP_SD, usual=usual)

    femur, tibia = motion.world @ bones[:, None]
    joint = femur.swapaxes(1, 2) @ tibia
    if (
        np.linalg.norm((habit_of(joint) - before.habit).reshape(2, 2), axis=1).max()
        < 0.6 * SLIP_ANGLE
    ):
        # The hinge is where it was, and a short movement would not place it better.
        return AxisEstimate(
            HingeFit(bones, 0.0, before.axis_sd_rad, before.axis_sd_rad, joint),
            before.zero,
            zero_sd,
        )
    fit = search_hinge(motion, posture)
    turns = _lever_turns(batch, fit.bones, before)
    turned = replace(fit, bones=fit.bones @ turns, joint=turns[0].T @ fit.joint @ turns[1])
    return AxisEstimate(turned, before.zero, zero_sd)


def _lever_turns(batch: BatchSolution, bones: Floats, before: Calibration) -> Floats:
    """The turns about z that put the levers where they were in their bones, if clearly needed."""
    turns = []
    for segment, now, sd in zip(KNEE_SEGMENTS, *levers_in(batch, bones), strict=True):
        mounting = before.mountings[segment]
        then = rotated(mounting.q_bone_sensor, mounting.r_sensor_joint_m)[:2]
        measured = sd < _MEASURED_LEVER_SD_M and math.hypot(*then) > SHORT_LEVER_M
        turn = heading_between(then, now)
        turns.append(yaw(turn if measured and abs(turn) > 0.4 * SLIP_ANGLE else 0.0))
    return matrix_of(np.array(turns))
