"""A foot or pelvis sensor: a second joint that shares one sensor with the knee."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from knee_common.calibration.model import Mounting
from knee_common.rotations import compose, from_matrix, inverse, knee_signs, rotated
from knee_common.samples import KNEE_SEGMENTS, Floats, Side
from knee_common.state import Flag, KneeBlock
from knee_fusion.background import Pace
from knee_fusion.calibration.automatic import ENOUGH_MOVING_S
from knee_fusion.calibration.observations import posture_in
from knee_fusion.filter import preintegration
from knee_fusion.filter.eskf import ErrorStateKF
from knee_fusion.filter.initialization import BatchSolution
from knee_fusion.filter.joint_angles import knee_block
from knee_fusion.filter.joint_model import JointModel, anatomy_of, mountings_of, unknown_model
from knee_fusion.filter.joint_tracker import FilteredSpan, JointTracker
from knee_fusion.geometry import angle_between
from knee_fusion.input.synchronizer import SensorRows
from knee_fusion.kernels import layout as at

# The knee sensor that each shares a joint with, and that joint's laxity about x and y.
ADJACENT_JOINTS = {
    "foot": ("shank", np.radians([8.0, 12.0])),
    "pelvis": ("thigh", np.radians([10.0, 20.0])),
}
_UPRIGHT = math.radians(12.0)
_KNOWN_HEADING_SD = math.radians(8.0)
_UNUSABLE = Flag.CALIBRATING | Flag.GAP | Flag.SETTLING


class AdjacentJoint:
    """Standing defines its bone's axes: they are then those of the neighbouring bone."""

    def __init__(self, segment: str, side: Side, mounting: Mounting | None, pace: Pace) -> None:
        self.segment = segment
        neighbour, self._laxity = ADJACENT_JOINTS[segment]
        self._neighbour = KNEE_SEGMENTS.index(neighbour)
        self._signs = knee_signs(side) * [-1.0, 1.0, 1.0]  # dorsiflexion is +z
        self._knee: JointModel | None = None
        model = unknown_model(self._signs)
        if mounting is not None:
            model = JointModel(self._anatomy(np.eye(4)[0], mounting.q_bone_sensor))
        self._joint = JointTracker(model, ErrorStateKF.blank(), self._calibrate, pace)

    @property
    def model(self) -> JointModel:
        return self._joint.model

    @property
    def q_bone_sensor(self) -> Floats | None:
        return None if self.model.flags else mountings_of(self.model.anatomy)[1]

    def conclude(self, knee: JointModel) -> None:
        self._joint.wait()
        self._follow(knee)
        self._joint.conclude()

    def push(self, knee: FilteredSpan, own: SensorRows, bridge_ns: int) -> KneeBlock:
        """This joint's state at the knee's rows, NaN where it is not known."""
        if knee.model is not self._knee:
            self._joint.interrupt(knee.t_ns.item(0))
            self._follow(knee.model)
        values = np.stack([knee.values[:, self._neighbour], own.values], axis=1)
        spans = self._joint.push(knee.t_ns, values, own.flags, bridge_ns)
        block = KneeBlock.join([knee_block(span) for span in spans])
        unknown = np.not_equal(block.flags & _UNUSABLE, 0)
        for array in (block.angles_rad, block.q_world_tibia):
            array[unknown] = np.nan
        return block

    def attach(self, knee: KneeBlock, own: KneeBlock) -> KneeBlock:
        """The knee's block with this bone in it."""
        neighbour = (knee.q_world_femur, knee.q_world_tibia)[self._neighbour]
        known = np.isfinite(own.q_world_tibia[:, 0])
        q_world = np.full((len(knee), 4), np.nan)
        if known.any():
            joint = compose(inverse(own.q_world_femur[known]), own.q_world_tibia[known])
            q_world[known] = compose(neighbour[known], joint)
        if self.segment == "foot":
            return replace(knee, ankle_rad=own.angles_rad, q_world_foot=q_world)
        return replace(knee, q_world_pelvis=q_world)

    def _anatomy(self, neighbour: Floats, own: Floats) -> Floats:
        return anatomy_of(np.array([neighbour, own]), self._signs, self._laxity)

    def _follow(self, knee: JointModel) -> None:
        self._knee = knee
        model = self._joint.model
        if model.mounted and knee.mounted:
            anatomy = self._anatomy(
                mountings_of(knee.anatomy)[self._neighbour], mountings_of(model.anatomy)[1]
            )
            self._joint.model = replace(model, anatomy=anatomy)
        if not model.final and knee.mounted:
            self._joint.relearn()

    def _calibrate(self, batch: BatchSolution, model: JointModel) -> JointModel:
        knee = self._knee
        unsure = batch.estimates[:, at.EST_HEADING_VAR].min() > _KNOWN_HEADING_SD**2
        if knee is None or not knee.mounted or unsure:
            return model
        neighbour = mountings_of(knee.anatomy)[self._neighbour]
        long_axis = rotated(inverse(neighbour), [0.0, 1.0, 0.0])
        for spell in preintegration.quiet_spells(batch.increments, 0.5):
            posture = posture_in(batch, spell)
            if posture.world is not None and angle_between(posture.up[0], long_axis) < _UPRIGHT:
                own = compose(neighbour, from_matrix(posture.world[0].T @ posture.world[1]))
                final = (
                    knee.final and preintegration.moving_s(batch.increments) >= ENOUGH_MOVING_S / 2
                )
                return JointModel(self._anatomy(neighbour, own), final=final)
        return model
