"""What is believed about a joint at one time: its mountings, and how far to trust them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property

import numpy as np

from knee_common.calibration.model import Calibration
from knee_common.rotations import compose, inverse, knee_signs, matrix_of
from knee_common.samples import KNEE_SEGMENTS, Floats, Side
from knee_common.state import Flag
from knee_fusion.geometry import UPRIGHT
from knee_fusion.kernels import layout as at
from knee_fusion.notes import EstimatorNote

KNEE_LAXITY_RAD = np.radians([3.0, 7.0])  # standard deviations of adduction and rotation
_SKIN_SD = math.radians(11.5)  # for each unit of NIS baseline, as optical references show it
_LOOSE_ZERO_SD = math.radians(10.0)
_FAR_MOUNTING = math.radians(15.0)


@dataclass(frozen=True)
class JointModel:
    anatomy: Floats  # for the kernels; see `kernels.layout`
    flags: int = 0  # that every row gets
    mounted: bool = True  # the anatomy's frames are the bones'
    final: bool = True  # there is nothing more to learn
    calibration: Calibration | None = None
    notes: tuple[EstimatorNote, ...] = ()
    # Both sensors' specific force in the calibration posture, (2, 3), and whether that posture
    # has left the window of increments, so that the force is all that remains of it.
    posture_force: Floats | None = None
    posture_gone: bool = False
    slipped: bool = False  # since that posture
    reopened: bool = False  # the calibration stood once, and is being found again
    corroborated: bool = False  # walking agrees with it
    revisable: bool = False  # a better zero may replace this one
    binding: bool = False  # the user named this calibration, so no other may take its place

    @cached_property
    def row_flags(self) -> int:
        """`flags`, or what a valid row has to say of its zero."""
        by_walking = self.calibration is not None and self.calibration.zero == "walking"
        return int(self.flags or (Flag.WALKING_ZERO if by_walking else 0))

    @property
    def assumed(self) -> bool:
        return self.calibration is not None and self.calibration.zero_is_assumed

    @property
    def proven(self) -> bool:
        """Whether movement has borne out both the sense and a zero that was measured."""
        return self.corroborated and not (self.assumed and self.revisable)

    @property
    def settled(self) -> bool:
        """Whether no later movement is likely to change the calibration."""
        return self.final and self.proven


class Verdict(Enum):
    """What the latest movement says of a calibration that stands."""

    NOTHING_NEW = auto()
    CORROBORATED = auto()
    BETTER_ZERO = auto()
    CONTRADICTED = auto()


def anatomy_of(
    q_bone_sensor: Floats,
    signs: Floats,
    laxity_rad: Floats | float = 0.0,
    *,
    zero_sd_rad: Floats | float = 0.0,
    axis_sd_rad: float = 0.0,
) -> Floats:
    """Pack a joint's anatomy from both sensors' mountings, (2, 4)."""
    anatomy = np.zeros(at.ANATOMY_WIDTH)
    anatomy[at.MOUNT_Q : at.MOUNT_Q + 8] = inverse(q_bone_sensor).ravel()
    anatomy[at.SIGNS : at.SIGNS + 3], anatomy[at.LAXITY : at.LAXITY + 2] = signs, laxity_rad
    anatomy[at.ZERO_SD : at.ZERO_SD + 3], anatomy[at.AXIS_SD] = zero_sd_rad, axis_sd_rad
    return anatomy


def mountings_of(anatomy: Floats) -> Floats:
    """Both sensors' `q_bone_sensor`, (2, 4)."""
    return inverse(anatomy[at.MOUNT_Q : at.MOUNT_Q + 8].reshape(2, 4))


def bones_of(anatomy: Floats) -> Floats:
    """Each bone's axes as columns, in its sensor's, (2, 3, 3)."""
    return matrix_of(anatomy[at.MOUNT_Q : at.MOUNT_Q + 8].reshape(2, 4))


def is_far_from(anatomy: Floats, other: Floats) -> bool:
    """Whether two calibrations differ so much that having tried one says nothing of the other."""
    alike = np.abs(np.sum(mountings_of(anatomy) * mountings_of(other), axis=1))
    return bool(alike.min() < math.cos(_FAR_MOUNTING / 2))


def is_loose(anatomy: Floats) -> bool:
    """Whether the zero of flexion is so rough that an ordinary knee may read as hyperextended."""
    return bool(anatomy[at.ZERO_SD] > _LOOSE_ZERO_SD)


def unknown_model(signs: Floats) -> JointModel:
    """A joint of which nothing is known yet."""
    anatomy = anatomy_of(
        np.eye(4)[[0, 0]], signs, zero_sd_rad=math.radians(20), axis_sd_rad=at.AXIS_UNKNOWN
    )
    return JointModel(anatomy, Flag.CALIBRATING, mounted=False, final=False)


def zeroed_at(model: JointModel, world: Floats) -> JointModel:
    """A guess at the mountings: both bones were upright when the sensors were at `world`."""
    anatomy = model.anatomy.copy()
    anatomy[at.MOUNT_Q : at.MOUNT_Q + 8] = compose(inverse(world), UPRIGHT).ravel()
    return replace(model, anatomy=anatomy)


def rig_model(calibration: Calibration) -> JointModel:
    """Sensor frames taken as bone frames, with no anatomy. Only the heading is left to learn."""
    anatomy = anatomy_of(np.eye(4)[[0, 0]], knee_signs(calibration.side))
    return JointModel(anatomy, final=False, calibration=calibration)


def knee_anatomy(calibration: Calibration) -> Floats:
    side: Side = calibration.side
    anatomy = anatomy_of(
        np.array([calibration.mountings[segment].q_bone_sensor for segment in KNEE_SEGMENTS]),
        knee_signs(side),
        KNEE_LAXITY_RAD,
        zero_sd_rad=calibration.zero_sd_rad,
        axis_sd_rad=calibration.axis_sd_rad,
    )
    anatomy[at.SKIN_SD], anatomy[at.HABIT : at.HABIT + 4] = _SKIN_SD, calibration.habit
    return anatomy


def knee_model(calibration: Calibration) -> JointModel:
    """The model of a knee whose calibration is given."""
    if calibration.method == "none":
        return rig_model(calibration)
    flags = Flag.RELATIVE if calibration.zero == "relative" else 0
    return JointModel(
        knee_anatomy(calibration),
        flags,
        calibration=calibration,
        revisable=calibration.zero_is_assumed,
    )
