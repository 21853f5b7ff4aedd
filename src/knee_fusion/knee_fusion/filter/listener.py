"""Watches a calibration that is in force, for as long as the run lasts."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from knee_common.jit.decorators import Record
from knee_common.samples import Floats
from knee_fusion.background import Job, Pace
from knee_fusion.filter import preintegration
from knee_fusion.filter.eskf import ErrorStateKF
from knee_fusion.filter.initialization import BatchSolution
from knee_fusion.filter.joint_model import JointModel, Verdict, is_loose
from knee_fusion.kernels import joint_range, noise
from knee_fusion.kernels import layout as at

# From the running filter's latest estimates, what they say of the model.
Reviewer = Callable[[BatchSolution, JointModel], Verdict]

_KEPT = round(30 / noise.STEP_S)  # increments: enough to calibrate from afresh
_REVIEWED = round(18 / noise.STEP_S)  # several strides, or two rises from a chair
_YOUNG_S = 30.0  # of movement, during which a calibration is reviewed each second
_TRIED_S = 60.0  # of movement that fits a calibration file: as good as walking, for one on skis
# Increments between reviews: at the least, and once nothing is in doubt.
_OFTEN, _SELDOM = round(0.6 / noise.STEP_S), round(30 / noise.STEP_S)


def _kind_of_zero(model: JointModel) -> int:
    if is_loose(model.anatomy):
        return joint_range.LOOSE_ZERO
    return joint_range.ASSUMED_ZERO if model.assumed else joint_range.MEASURED_ZERO


class Listener:
    """Keeps rows within a knee's range, and holds the last half minute for review."""

    def __init__(self, reviewer: Reviewer, pace: Pace) -> None:
        self._reviewer, self._pace = reviewer, pace
        self._carry = np.zeros(joint_range.CARRY_WIDTH)
        self.attentive = True  # the next review should come within a second
        self._patience = _OFTEN  # grows while reviews of an invalid model lead to nothing
        self.forget()

    def forget(self) -> None:
        """What comes next does not follow on from what came before."""
        self._increments: list[Floats] = []
        self._estimates: list[Floats] = []
        self._unreviewed = 0
        self.reviewing: tuple[Job[Verdict], JointModel] | None = None

    def trust(self, trusted: bool) -> None:
        """Start afresh with a calibration that has been tried, or with one that has not."""
        self._carry[:], self._patience = 0.0, _OFTEN
        self._carry[joint_range.FITTED_S] = trusted * joint_range.TRUSTED_AFTER_S

    @property
    def abrupt(self) -> bool:
        """Whether the knee left its range as an injury or a slipping strap would take it."""
        return bool(self._carry[joint_range.ABRUPT])

    @property
    def recent(self) -> list[Floats]:
        return list(self._increments)

    def hear(self, increments: Floats, estimates: Floats, model: JointModel) -> None:
        """Take the filter's next estimates, and write into them the range that is believed."""
        if not model.flags:
            zero = _kind_of_zero(model)
            joint_range.watch_range(increments, estimates, model.anatomy, zero, self._carry)
        if len(increments):
            self._increments.append(increments)
            self._estimates.append(estimates[1:])
            self._unreviewed += len(increments)

    def copy_to(self, state: Record, model: JointModel) -> None:
        """Have the fast path watch the range as `hear` does."""
        if not model.flags:
            state["zero"], state["range_carry"] = _kind_of_zero(model), self._carry

    def verdict(self, model: JointModel, kf: ErrorStateKF, t_ns: int | None) -> Verdict:
        """The review of a valid model runs in the background, and a later call has its verdict.

        Without a `t_ns` there will be no later call.
        """
        if self._carry[joint_range.REFUTED] and not model.flags:
            return Verdict.CONTRADICTED
        if self.reviewing:
            job, reviewed = self.reviewing
            if t_ns is not None and not job.ready(t_ns):
                return Verdict.NOTHING_NEW
            self.reviewing = None
            if reviewed is model and (verdict := job.result()) is not Verdict.NOTHING_NEW:
                return verdict
        wait = _SELDOM if model.settled else self._patience if model.flags else _OFTEN
        if (
            model.binding
            and not model.corroborated
            and self._carry[joint_range.FITTED_S] > _TRIED_S
        ):
            return Verdict.CORROBORATED
        if self._unreviewed < wait:
            return Verdict.NOTHING_NEW
        increments, estimates = (
            np.concatenate(parts)[-_KEPT:] for parts in (self._increments, self._estimates)
        )
        self._increments, self._estimates, self._unreviewed = [increments], [estimates], 0
        estimates = estimates[-_REVIEWED:]
        increments = increments[1 - len(estimates) :]
        moved = bool(preintegration.moving(increments).any())
        young = self._carry[joint_range.FITTED_S] < _YOUNG_S
        self.attentive = moved and young and not model.corroborated
        # A calibration that is valid but not final is being weighed as a whole anyway.
        if not moved or estimates[-1, at.EST_INCONSISTENT] or model.final == bool(model.flags):
            return Verdict.NOTHING_NEW
        kf = kf.copy()
        work = partial(self._reviewer, BatchSolution(increments, estimates, kf, kf), model)
        if t_ns is not None and not model.flags:
            self.reviewing = Job(work, t_ns, 0, self._pace), model
            return Verdict.NOTHING_NEW
        verdict = work()
        if model.flags and verdict is Verdict.BETTER_ZERO:
            self._patience = round(1.5 * self._patience)
        return verdict
