"""A guided calibration as it runs beside the filter: its prompts, its solution and its end."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from knee_common.errors import KneeError
from knee_common.rotations import knee_signs
from knee_common.samples import Floats, Side
from knee_fusion.background import Job, Pace
from knee_fusion.calibration.automatic import AutoCalibration
from knee_fusion.calibration.guided import Guide, GuideStatus
from knee_fusion.filter.eskf import ErrorStateKF
from knee_fusion.filter.joint_model import JointModel, unknown_model
from knee_fusion.filter.joint_tracker import FilteredSpan, JointTracker


class GuidedRun:
    """One attempt. `now_ns` gives the stamp of the latest row."""

    def __init__(self, side: Side, pace: Pace, now_ns: Callable[[], int]) -> None:
        self._side, self._pace, self._now_ns = side, pace, now_ns
        self._guide = Guide()
        self.solution: Job[tuple[JointModel, ErrorStateKF]] | None = None  # after the last move
        self._since: list[Floats] = []  # the increments after that
        self.status = GuideStatus(now_ns(), self._guide.prompt or "", False, None)

    def follow(self, span: FilteredSpan, auto: AutoCalibration) -> None:
        """Take the next rows."""
        guide = self._guide
        if span.restarted is not None and guide.begun:
            self.end("Samples were lost during the moves. Check the sensors and try again.")
        elif self.solution:
            self._since.append(span.integrated.increments)
        else:
            guide.add(span.integrated.increments)
            if guide.prompt:
                self.status = GuideStatus(self._now_ns(), guide.prompt, False, None)
                return
            free = unknown_model(knee_signs(self._side)).anatomy
            work = partial(guide.solve, ErrorStateKF.blank(), free, auto, self._side)
            self.solution = Job(work, span.t_ns.item(-1), 0, self._pace)

    def conclude(self, knee: JointTracker) -> None:
        """Wait for the `solution`, and give it to the knee if it is good."""
        assert self.solution
        try:
            model, kf = self.solution.result()
        except KneeError as refusal:
            self.end(str(refusal))
            return
        if self._since:
            kf.run(np.concatenate(self._since), model.anatomy)
        knee.impose(model, kf)
        self.end(None)

    def end(self, error: str | None) -> None:
        """Say how it went."""
        prompt, self.solution = "Not calibrated." if error else "Calibrated.", None
        self.status = GuideStatus(self._now_ns(), prompt, True, error)
