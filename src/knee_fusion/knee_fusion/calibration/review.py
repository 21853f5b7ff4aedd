"""Keeps listening once a calibration stands: does the latest movement bear it out?"""

from __future__ import annotations

import math
import statistics

import numpy as np

from knee_fusion.calibration.belief import SURE_OF_SENSE, offsets_of
from knee_fusion.calibration.evidence import from_rises
from knee_fusion.calibration.observations import held_spells, motion_of, still_postures
from knee_fusion.calibration.sagittal import SideView, as_flexion, side_view, wrapped
from knee_fusion.calibration.senses import belief_in
from knee_fusion.calibration.strides import (
    CONVINCING_STRIDES,
    USUAL_LEAST_FLEXION,
    Cycles,
    corroborates,
    find_strides,
    rise_leans,
)
from knee_fusion.calibration.zero import LEAST_STRIDES, UPRIGHT_PITCH
from knee_fusion.filter.initialization import BatchSolution
from knee_fusion.filter.joint_model import JointModel, Verdict, bones_of, is_loose

_MOST_LEAST_FLEXION = math.radians(50.0)  # beyond any crouched gait
_LEAST_RISES = 2
_MOST_GAIT_PITCH = math.radians(35.0)  # a walking leg hangs
_STANDING_FLEXION = math.radians(10.0)  # a leg at ease that reads more is no better than walking
_SEATED_ERROR = math.radians(30.0)  # of a zero from declared sitting
_OPENS_BEYOND = math.radians(-8.0)


def review(recent: BatchSolution, model: JointModel) -> Verdict:
    """The `Reviewer` of a knee. `recent` holds the running filter's own estimates."""
    view = side_view(recent, bones_of(model.anatomy))
    strides = find_strides(view)
    if model.flags:
        # Nothing is believed yet, but walking would settle that.
        walking = len(strides) or len(find_strides(view.flipped()))
        return Verdict.BETTER_ZERO if walking else Verdict.NOTHING_NEW
    needed = CONVINCING_STRIDES + 1 if model.corroborated else CONVINCING_STRIDES
    if not len(strides) and len(find_strides(view.flipped())) >= needed:
        return Verdict.CONTRADICTED
    if len(strides) >= needed and (
        strides.usual_least_flexion > _MOST_LEAST_FLEXION
        or statistics.median(np.abs(strides.mean_pitch).tolist()) > _MOST_GAIT_PITCH
    ):
        return Verdict.CONTRADICTED
    if not model.corroborated and _rises_upside_down(recent, view):
        return Verdict.CONTRADICTED
    if _offers_a_better_zero(recent, view, strides, model):
        return Verdict.BETTER_ZERO
    return Verdict.CORROBORATED if corroborates(strides) else Verdict.NOTHING_NEW


def _rises_upside_down(recent: BatchSolution, view: SideView) -> bool:
    """Whether sitting has been taken for standing. That keeps the knee within its range."""
    if len(rise_leans(view)) < _LEAST_RISES or from_rises(view) >= 0:
        return False
    belief = belief_in(recent, motion_of(recent), still_postures(recent, None), None, None)
    return belief.sense_share > SURE_OF_SENSE and offsets_of(view.bones, belief.sense.view) is None


def _offers_a_better_zero(
    recent: BatchSolution, view: SideView, strides: Cycles, model: JointModel
) -> bool:
    loose = is_loose(model.anatomy)
    if not model.revisable or model.settled:
        return False
    flexion = as_flexion(view.flexion)
    if loose and (len(strides) >= LEAST_STRIDES or np.percentile(flexion, 2) < _OPENS_BEYOND):
        return True
    below = USUAL_LEAST_FLEXION[0]
    if model.assumed:
        below = _SEATED_ERROR if loose else _STANDING_FLEXION
    upright = view.in_plane & (
        np.abs(wrapped(view.pitch)).max(axis=0) < UPRIGHT_PITCH + loose * _SEATED_ERROR / 2
    )
    return any(
        upright[spell].all() and flexion[spell].mean() < below
        for spell in held_spells(recent.increments)
    )
