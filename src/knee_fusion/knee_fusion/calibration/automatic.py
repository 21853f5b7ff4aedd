"""Calibrates a knee from ordinary movement: weighs the evidence, and says when it is enough."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from knee_common.calibration.model import Calibration, Mounting, Zero
from knee_common.rotations import from_matrix
from knee_common.samples import KNEE_SEGMENTS, Side
from knee_common.settings.fusion import FusionSettings
from knee_common.state import Flag
from knee_fusion.calibration.after_slip import after_slip
from knee_fusion.calibration.axis_fit import LEAST_BEND, HingeFit, MovingInstants, Posture
from knee_fusion.calibration.belief import SURE_OF_SENSE, Belief
from knee_fusion.calibration.declared import Declaration, declaration_of, posture_pitches
from knee_fusion.calibration.observations import (
    alike,
    bones_in,
    habit_of,
    motion_of,
    still_postures,
)
from knee_fusion.calibration.sagittal import side_view
from knee_fusion.calibration.senses import belief_in, roll_agreement, with_heading_doubt
from knee_fusion.calibration.strides import corroborates, find_strides
from knee_fusion.calibration.zero import (
    LEAST_STRIDES,
    LEAST_SWING,
    ZERO_SD_DEG,
    AxisEstimate,
    choose_zero,
    straightened,
)
from knee_fusion.filter import preintegration
from knee_fusion.filter.eskf import ACC_BIAS, LEVER
from knee_fusion.filter.initialization import ACC_FAR_OFF, BatchSolution
from knee_fusion.filter.joint_model import JointModel, bones_of, is_loose, knee_anatomy, zeroed_at
from knee_fusion.geometry import unit
from knee_fusion.kernels import layout as at
from knee_fusion.notes import EstimatorNote, Finding

ENOUGH_MOVING_S = 30.0  # after this the axis stands, so that it cannot absorb a bad habit
_LEAST_MOVING_S, _LEAST_MOVING_AFTER_SLIP_S = 1.5, 5.0
_FIRST_MOVING_S = 0.4  # less shows no axis at all

# A calibration is valid once its sense is sure, and its zero to within 20° this likely. It stays
# valid until it is this unlikely.
_SURE_OF_ZERO, _REFUTED_BELOW = 0.9, 0.05
_EARLIER_ABOVE = 0.5  # the chance at which the long axes from before a slip serve
_AGREES_WITH_WALKING = math.radians(10.0)
_GOOD_AZIMUTH_SD = math.radians(8.0)
_AXIS_FLOOR_SD = math.radians(2.0)  # no movement shows the axis better than this
# A first few seconds that twist the knee this much, RMS, as in turning on the spot, tilt the axis.
_YOUNG_S, _TURNING_ROTATION = 6.0, math.radians(14.0)
_SWAPPED_AFTER_S = 2.5  # of movement, by which the levers are known well enough to say so
_VERY_SAME_POSTURE = math.radians(2.0)
_CORRECTED_BEYOND = math.radians(12.0)  # a change of a bone's long axis that the user is told of


class AutoCalibration:
    """The `Calibrator` of a knee."""

    def __init__(self, side: Side, settings: FusionSettings, given: Mapping[str, Mounting]) -> None:
        self._side, self._given = side, given
        self._declared = declaration_of(settings)
        self.pitches = posture_pitches(settings)

    def __call__(self, batch: BatchSolution, model: JointModel) -> JointModel:
        # A declaration speaks of the start. Later, nobody was asked to take that posture again.
        declared = None if model.slipped or model.reopened else self._declared
        postures = _postures(batch, model, declared)
        model = replace(model, notes=far_off_notes(batch))
        if batch.active_s < _FIRST_MOVING_S:
            return self._guessed(model, postures)

        motion = with_heading_doubt(motion_of(batch), declared)
        earlier = model.calibration if model.slipped or (model.reopened and model.mounted) else None
        belief = belief_in(
            batch, motion, postures, declared, bones_in(earlier) if earlier else None
        )
        found = choose_zero(batch, motion, belief, postures, declared)
        sure = _is_sure(
            belief, found, standing_declared=bool(declared and declared.stance == "standing")
        )
        if earlier and not (sure and found.zero == "standing"):
            if kept := _kept(batch, motion, belief, found, earlier, slipped=model.slipped):
                found, sure = kept, True
            elif not model.slipped and _stands(model, belief, found):
                return replace(model, final=batch.active_s >= 2 * ENOUGH_MOVING_S)
        least_s = _LEAST_MOVING_AFTER_SLIP_S if model.slipped else _LEAST_MOVING_S
        shown = batch.consistent and batch.active_s >= least_s
        shown = shown and _shows_the_axis(belief, found, declared)
        trusted = model.mounted and not model.flags
        if not (shown and sure and found.zero != "relative") and (
            (model.slipped and not trusted)
            or (trusted and belief.share_of(bones_of(model.anatomy)) > _REFUTED_BELOW)
        ):
            return model
        batch.end.shift_heading(found.fit.heading_rad)
        if not (model.slipped or model.posture_gone):
            held = found.posture if found.posture and not found.posture.brief else None
            model = replace(model, posture_force=held.force if held else None)
        if not (shown and (sure or found.zero == "relative")):
            return self._provisional(batch, model, found)
        doubts = _doubts(batch, motion, belief, found, declared)
        return self._adopted(batch, replace(model, notes=model.notes + doubts), found)

    def _guessed(self, model: JointModel, postures: list[Posture]) -> JointModel:
        """Before any movement, the first posture is the best guess at zero."""
        if model.calibration or model.mounted or not postures or postures[0].world is None:
            return model
        model = replace(model, posture_force=postures[0].force)
        return zeroed_at(model, from_matrix(postures[0].world))

    def _provisional(
        self, batch: BatchSolution, model: JointModel, found: AxisEstimate
    ) -> JointModel:
        """The best guess so far, for rows that are not valid."""
        anatomy = knee_anatomy(self.calibration_of(batch, found))
        anatomy[at.LAXITY] = 0.0
        if np.ptp(found.fit.flexion) < LEAST_BEND / 2:
            anatomy[at.AXIS_SD] = at.AXIS_UNKNOWN
        flags = Flag.CALIBRATING | Flag.RELATIVE * (found.zero == "relative")
        notes = model.notes
        if model.mounted and not model.flags:
            notes += (EstimatorNote(Finding.ZERO_CORRECTED),)
        return replace(
            model,
            anatomy=anatomy,
            flags=flags,
            mounted=False,
            calibration=None,
            notes=notes,
            corroborated=False,
        )

    def _adopted(self, batch: BatchSolution, model: JointModel, found: AxisEstimate) -> JointModel:
        batch.end.cap_heading_sd(found.fit.azimuth_sd)
        calibration, posture = self.calibration_of(batch, found), found.posture
        measured = self._declared is not None and self._declared.measured
        held = posture is not None and (not posture.brief or self._declared is not None)
        strides = find_strides(side_view(batch, found.fit.bones))
        return replace(
            model,
            anatomy=knee_anatomy(calibration),
            flags=Flag.RELATIVE * (found.zero == "relative"),
            mounted=True,
            final=held and batch.active_s >= ENOUGH_MOVING_S,
            calibration=calibration,
            notes=(*model.notes, *_changes(model, calibration)),
            corroborated=corroborates(strides),
            revisable=calibration.zero_is_assumed or not (measured or model.binding),
        )

    def as_declared(self, fit: HingeFit) -> AxisEstimate:
        """For a fit whose posture is known to be the declared one, or else standing."""
        zero: Zero = "declared" if any(self.pitches) else "standing"
        return AxisEstimate(fit, zero, np.radians(ZERO_SD_DEG[zero]))

    def calibration_of(self, batch: BatchSolution, found: AxisEstimate) -> Calibration:
        levers, offsets = (batch.end.x[part].reshape(2, 3) for part in (LEVER, ACC_BIAS))
        fit, mountings = found.fit, {}
        for s, segment in enumerate(KNEE_SEGMENTS):
            q_bone_sensor = from_matrix(fit.bones[s].T)
            mounting = self._given.get(segment, Mounting(q_bone_sensor))
            offset = mounting.acc_offset_m_s2 + mounting.acc_gain * offsets[s]
            mountings[segment] = Mounting(
                q_bone_sensor, levers[s].copy(), offset, mounting.acc_gain
            )
        axis_sd = math.hypot(
            math.hypot(fit.azimuth_sd, fit.slope_sd) / math.sqrt(2.0), _AXIS_FLOOR_SD
        )
        return Calibration(
            self._side,
            "auto",
            found.zero,
            mountings,
            axis_sd,
            found.zero_sd_rad,
            habit_of(fit.joint),
        )


def _postures(
    batch: BatchSolution, model: JointModel, declared: Declaration | None
) -> list[Posture]:
    postures = still_postures(batch, declared)
    if not model.posture_gone or model.posture_force is None or model.slipped or model.reopened:
        return postures
    # The posture that an earlier batch chose stays first.
    force = model.posture_force
    up = np.array([unit(own) for own in force - batch.end.x[ACC_BIAS].reshape(2, 3)])
    first = next(
        (posture for posture in postures if alike(posture.up, up, _VERY_SAME_POSTURE)), None
    )
    others = [posture for posture in postures if not alike(posture.up, up)]
    return [first or Posture(up, (0.0, 0.0), force=force), *others]


def _is_sure(belief: Belief, found: AxisEstimate, *, standing_declared: bool) -> bool:
    """A zero that is declared or assumed says so, and needs less support than a measured one."""
    vouched = found.declared or (found.posture is not None and standing_declared)
    needed = 0.5 if found.zero == "walking" else _SURE_OF_ZERO
    if found.zero != "walking" and not belief.explains_levers:
        return False
    return belief.sense_share > SURE_OF_SENSE and (
        vouched or belief.share_of(found.fit.bones) > needed
    )


def _stands(model: JointModel, belief: Belief, found: AxisEstimate) -> bool:
    """Whether a calibration that was reopened is still the best, although nobody has stood."""
    improved = is_loose(model.anatomy) and found.zero == "walking"
    return not improved and belief.share_of(bones_of(model.anatomy)) > _EARLIER_ABOVE


def _doubts(
    batch: BatchSolution,
    motion: MovingInstants,
    belief: Belief,
    found: AxisEstimate,
    declared: Declaration | None,
) -> tuple[EstimatorNote, ...]:
    if belief.swapped and batch.active_s > _SWAPPED_AFTER_S:
        return (EstimatorNote(Finding.SWAPPED),)
    lying = declared is not None and declared.stance == "lying" and found.declared
    if lying and motion.slow and not roll_agreement(motion, found.fit.bones[:, :, 2]):
        return (EstimatorNote(Finding.TAKEN_FOR_HEEL_SLIDE),)
    return ()


def _kept(
    batch: BatchSolution,
    motion: MovingInstants,
    belief: Belief,
    found: AxisEstimate,
    earlier: Calibration,
    *,
    slipped: bool,
) -> AxisEstimate | None:
    """The earlier long axes, if they serve better than what was `found` without standing."""
    walking = found.zero == "walking"
    if not slipped and walking:
        return None
    kept = after_slip(batch, motion, earlier)
    if not slipped:
        opened = straightened(kept)
        return None if opened is kept else opened
    apart = abs(float(np.median(kept.fit.flexion - found.fit.flexion)))
    if belief.share_of(kept.fit.bones) < _EARLIER_ABOVE or (
        walking and apart > _AGREES_WITH_WALKING
    ):
        return None
    return kept


def _shows_the_axis(belief: Belief, found: AxisEstimate, declared: Declaration | None) -> bool:
    view, fit = belief.sense.view, found.fit
    walking = len(belief.sense.strides) >= LEAST_STRIDES
    bent = np.ptp(fit.flexion) >= LEAST_BEND
    swung = np.ptp(view.pitch[0, view.moving]) > LEAST_SWING
    if declared is not None and found.posture is not None:
        enough = bent or (swung and declared.stance == "lying")
    else:
        enough = bent and swung
    twist = max(np.sqrt(np.mean(fit.rotation**2)), 1.5 * np.std(fit.rotation))
    if view.dt_s @ view.moving < _YOUNG_S and twist > _TURNING_ROTATION:
        return False
    return bool(enough or walking) and fit.azimuth_sd < _GOOD_AZIMUTH_SD


def _changes(model: JointModel, calibration: Calibration) -> tuple[EstimatorNote, ...]:
    """What the user must be told, where rows have been valid under another zero."""
    before = model.calibration
    if before is None or before.zero == "relative" or model.slipped:
        return ()
    old, new = bones_in(before), bones_in(calibration)
    flipped = np.sum(old[:, :, 2] * new[:, :, 2]) < 0
    if before.zero_is_assumed and before.zero != calibration.zero and not flipped:
        return (EstimatorNote(Finding.ZERO_REPLACED),)
    if flipped or not alike(old[:, :, 1], new[:, :, 1], _CORRECTED_BEYOND):
        return (EstimatorNote(Finding.ZERO_CORRECTED),)
    return ()


def far_off_notes(batch: BatchSolution) -> tuple[EstimatorNote, ...]:
    offsets = np.linalg.norm(batch.end.x[ACC_BIAS].reshape(2, 3), axis=1)
    # In a minute of running, soft tissue drags a sound sensor's estimate to twice that limit.
    return tuple(
        EstimatorNote(Finding.ACCELEROMETER_OFFSET, segment)
        for s, (segment, offset) in enumerate(zip(KNEE_SEGMENTS, offsets, strict=True))
        if offset > ACC_FAR_OFF * (1 if s in batch.far_off else 3) and batch.consistent
    )


def calibrate_rig(batch: BatchSolution, model: JointModel) -> JointModel:
    """The `Calibrator` of a test rig: replaying is done once the movement has shown the heading."""
    sure = batch.end.p[at.HEADING, at.HEADING] < math.radians(3.0) ** 2
    final = bool(sure) and preintegration.moving_s(batch.increments) >= ENOUGH_MOVING_S / 2
    return replace(model, final=final, notes=far_off_notes(batch))
