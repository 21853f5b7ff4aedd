"""Runs the filter over one joint's rows: starts, gaps, learning and slips.

Whatever changes the filter from outside happens at checkpoints, which fall at fixed times after
the start. So the result does not depend on how the rows are cut into blocks.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from knee_common.jit.decorators import Record
from knee_common.samples import ACC, GYR, MAG, NS_PER_S, Floats, Stamps
from knee_common.state import Flag
from knee_fusion.background import Job, Pace
from knee_fusion.filter import preintegration
from knee_fusion.filter.eskf import (
    LEVER,
    LEVER_SD,
    ErrorStateKF,
    filter_for,
    initial_tilt_sd,
    level_both,
)
from knee_fusion.filter.initialization import BatchSolution, first_guess, solve_batch
from knee_fusion.filter.joint_model import JointModel, Verdict, is_far_from, zeroed_at
from knee_fusion.filter.listener import Listener, Reviewer
from knee_fusion.filter.preintegration import Integrated, Integrator
from knee_fusion.input.sensor_stream import Flags
from knee_fusion.kernels import layout as at
from knee_fusion.kernels import noise, slip
from knee_fusion.kernels.timeline import NEVER, add_flags, intervals
from knee_fusion.kernels.whole_path import UNWATCHED
from knee_fusion.notes import EstimatorNote, Finding

# From a batch solution and the model so far, a better model. It may turn the solution's heading.
Calibrator = Callable[[BatchSolution, JointModel], JointModel]

_BUSY_CHECK_NS, _ATTENTIVE_CHECK_NS, _IDLE_CHECK_NS = NS_PER_S // 2, NS_PER_S, 4 * NS_PER_S
_WINDOW_STEPS = round(180 / noise.STEP_S)
_SETTLE_STEPS = round(4 / noise.STEP_S)  # a known joint's start is solved again for so long
_REST_S = 1.7  # long enough for a posture to count as held
# Of the evidence, from one batch solution to the next; and the least, for a leg that came to rest.
_GROWTH, _REST_GROWTH = 1.3, 1.05


@dataclass(slots=True)
class FilteredSpan:
    """Consecutive rows under one model, and the filter's estimates between their increments."""

    t_ns: Stamps
    values: Floats  # (n, 2, 9)
    flags: Flags
    integrated: Integrated
    estimates: Floats
    model: JointModel
    restarted: ErrorStateKF | None  # the filter at the first row, if it started afresh there
    remounted: ErrorStateKF | None  # the same, if it took a new mounting there after a slip


def _came_to_rest(increments: Floats, since: int) -> bool:
    """Whether a leg that was moving at increment `since`, or after it, has now rested a while."""
    rest = math.ceil(_REST_S / preintegration.durations_s(increments[-10:]).mean())
    moving = preintegration.moving(increments[max(0, since - rest) :])
    return bool(moving.any() and not moving[-rest:].any())


class JointTracker:
    def __init__(
        self,
        model: JointModel,
        known: ErrorStateKF,
        calibrator: Calibrator | None,
        pace: Pace,
        reviewer: Reviewer | None = None,
    ) -> None:
        """Only a joint with a `reviewer` is watched, for slips and for a wrong calibration."""
        self.model, self.kf, self._pace = model, known, pace
        self.slips: list[int] = []  # stamps
        self.learned_until_ns = NEVER
        self.watch_from_ns = NEVER  # for slips
        self._calibrator = calibrator
        self.listener = Listener(reviewer, pace) if reviewer else None
        self._used_ns = np.array([NEVER])  # the latest usable row
        self._first_ns: int | None = None
        self._check_ns = 0
        self._integrator = Integrator()
        self._restarted: ErrorStateKF | None = None
        self._remounted: ErrorStateKF | None = None
        self._pending: Job[tuple[JointModel, ErrorStateKF | None]] | None = None
        self._open_window()

    def push(
        self, t_ns: Stamps, values: Floats, flags: Flags, bridge_ns: int
    ) -> Iterator[FilteredSpan]:
        """Filter rows of (n, 2, 9) signals, adding to their `flags`.

        An interval beyond `bridge_ns` starts the filter afresh.
        """
        if self._first_ns is None:
            self._first_ns = t_ns.item(0)
        dt_s, begin = np.empty(len(t_ns)), 0
        breaks = intervals(t_ns, values, flags, self._used_ns, bridge_ns, dt_s)
        if not breaks and t_ns.item(-1) < self._check_ns:
            yield self._filter(t_ns, dt_s, values, flags)
            return
        starts = np.flatnonzero(dt_s == 0).tolist() if breaks else []
        while begin < len(t_ns):
            if starts and starts[0] == begin:
                self._restart(t_ns.item(starts.pop(0)), values[begin])
            elif t_ns.item(begin) >= self._check_ns:
                self._checkpoint(t_ns.item(begin))
            end = starts[0] if starts else len(t_ns)
            if t_ns.item(end - 1) >= self._check_ns:
                end = int(t_ns.searchsorted(self._check_ns))
            rows, begin = slice(begin, end), end
            yield self._filter(t_ns[rows], dt_s[rows], values[rows], flags[rows])

    def copy_to(self, state: Record) -> None:
        """Give the fast path what holds until the next checkpoint."""
        kf, model = self.kf, self.model
        state["q"], state["x"], state["p"], state["memory"] = kf.q, kf.x, kf.p, kf.memory
        state["anatomy"], state["integrator"] = model.anatomy, self._integrator.carry
        state["used_ns"], state["before_ns"] = self._used_ns, self._check_ns
        state["added_flags"], state["slip_carry"] = model.row_flags, self._slip
        state["zero"] = UNWATCHED
        if self.listener:
            self.listener.copy_to(state, model)

    def conclude(self) -> JointModel:
        """The best model, from all that has been seen."""
        self._adopt()
        self._listen(int(self._used_ns[0]), None)
        if not self.model.final and self._count > self._solved[0]:
            self._submit()
            self._adopt()
        return self.model

    def impose(self, model: JointModel, kf: ErrorStateKF) -> None:
        """Take a final model from outside, with the filter's state that goes with it."""
        self.model, self.kf = model, kf
        self._open_window()
        self._settled = True
        if self.listener:
            self.listener.forget()
            self.listener.trust(True)

    def take_lag(self, prior_sd_s: float) -> tuple[float, float]:
        """The lag seen since the last call, and its variance. It is then estimated afresh."""
        seen = float(self.kf.x[at.LAG]), float(self.kf.p[at.LAG, at.LAG])
        self.kf.x[at.LAG] = 0.0
        self.kf.reset_covariance(slice(at.LAG, at.LAG + 1), 0.0 if self._busy else prior_sd_s)
        return seen

    def wait(self) -> None:
        """Let a batch solution that is under way take effect now."""
        self._adopt()

    def interrupt(self, t_ns: int) -> None:
        """Let a batch solution take effect if it is due, and otherwise do without it."""
        if self._pending and not self._adopt_if_due(t_ns):
            self._pending = None
            self.relearn()

    def relearn(self) -> None:
        """Solve again at the next checkpoint, since what the calibrator rests on has changed."""
        self._solved = (0, 0.0)

    def unlearn_slip(self) -> None:
        """The signals were faulty, and so are any levers that were learned since a slip."""
        self._recover_from_slip()
        if self.model.slipped and self.model.flags:
            self.kf.x[LEVER] = filter_for(self.model.calibration).x[LEVER]
            self.kf.reset_covariance(LEVER, LEVER_SD)
            self._open_window()

    def _plan_checkpoint(self, t_ns: int) -> None:
        """Checkpoints keep to one grid, so that they cut the rows where the clock's updates do."""
        is_busy = self._busy or (self.listener and self.listener.reviewing)
        every_ns = _BUSY_CHECK_NS if is_busy else _IDLE_CHECK_NS
        if self.listener and self.listener.attentive and not self.model.flags:
            every_ns = min(every_ns, _ATTENTIVE_CHECK_NS)
        self._check_ns = t_ns + every_ns - (t_ns - (self._first_ns or 0)) % every_ns

    def _open_window(self) -> None:
        self._window: list[Floats] = []
        self._count, self._moving_s = 0, 0.0
        self._solved = (0, 0.0)  # the same two at the latest batch solution
        self._pending = None
        self._pending_count = 0
        self._known = self.kf.copy()
        self._settled = False
        self._slip = np.zeros(slip.CARRY_WIDTH)
        self._slipped_ns: int | None = None

    def _restart(self, t_ns: int, sample: Floats) -> None:
        self.interrupt(t_ns)
        self._recover_from_slip()
        force, model = sample[:, ACC], self.model
        if not model.mounted and model.posture_force is None:
            # Until more is known, the first posture is the best guess at zero.
            model = zeroed_at(model, level_both(force))
        # What was learned stands if it was good. Without an anatomy, heading must be found again.
        final = bool(model.anatomy[at.LAXITY] > 0) and (model.final or not model.flags)
        self.model = replace(model, final=final, posture_gone=model.posture_force is not None)
        tilt = initial_tilt_sd(force, sample[:, GYR])
        self.kf = first_guess(self.kf, model.anatomy, force, sample[:, MAG], tilt)
        self._restarted = self.kf.copy()
        self._integrator = Integrator()
        if self.listener:
            self.listener.forget()
        self._open_window()
        self._plan_checkpoint(t_ns)

    def _filter(self, t_ns: Stamps, dt_s: Floats, values: Floats, flags: Flags) -> FilteredSpan:
        span_s = (t_ns.item(-1) - t_ns.item(0)) / NS_PER_S
        integrated = self._integrator.push(dt_s, values, flags, span_s)
        if added := (model := self.model).row_flags:
            add_flags(flags, added)
        estimates = self._correct(t_ns, flags, integrated)
        if not model.final:
            self.learned_until_ns = t_ns.item(-1)
        changes, self._restarted, self._remounted = (self._restarted, self._remounted), None, None
        return FilteredSpan(t_ns, values, flags, integrated, estimates, model, *changes)

    def _correct(self, t_ns: Stamps, flags: Flags, integrated: Integrated) -> Floats:
        increments, anatomy = integrated.increments, self.model.anatomy
        estimates = self.kf.run(increments, anatomy)
        if self.listener:
            self.listener.hear(increments, estimates, self.model)
        if self.listener and not self.model.flags and t_ns.item(0) > self.watch_from_ns:
            slipped = np.empty(len(estimates), np.uint8)
            slip.watch_slip(increments, estimates, anatomy, self._slip, slipped)
            if slipped[-1]:
                rows = slipped[integrated.increments_before] > 0
                flags |= rows * np.uint32(Flag.SLIPPED)
                if self._slipped_ns is None and rows.any():
                    self._slipped_ns = int(t_ns[rows][0])
                    self.slips.append(self._slipped_ns)
        if self._busy and len(increments):
            self._window.append(increments)
            self._count += len(increments)
        return estimates

    @property
    def _busy(self) -> bool:
        return not (self.model.final and self._settled) or self._pending is not None

    def _checkpoint(self, t_ns: int) -> None:
        if not self._adopt_if_due(t_ns):
            self._plan_checkpoint(t_ns)  # nothing else may change the model that is being solved
            return
        self._listen(t_ns, self._check_ns)
        self._recover_from_slip()
        if self._busy and self._count:
            self._window = [np.concatenate(self._window)]
            self._moving_s = preintegration.moving_s(self._window[0])
            if self._count > _WINDOW_STEPS:
                self._slide_window()
            if self._due():
                self._submit()
        self._plan_checkpoint(t_ns)

    def _due(self) -> bool:
        count, moving_s = self._solved
        if self.model.final:
            due = not self._settled and self._count >= 2 * count
            self._settled |= due and self._count >= _SETTLE_STEPS
            return due
        if self._moving_s >= max(_GROWTH * moving_s, moving_s + 0.5):
            return True
        if self._count > _REST_GROWTH * count and _came_to_rest(self._window[0], count):
            return True
        # A posture may have come since, or the first one may be all that there is.
        return self._count >= _GROWTH * count + 25

    def _slide_window(self) -> None:
        if not self.model.flags and self.model.anatomy[at.LAXITY] > 0:
            self.model = replace(self.model, final=True)
            self._settled = True
            return
        self.model = replace(self.model, posture_gone=self.model.posture_force is not None)
        self._window = [self._window[0][self._count // 2 :]]
        self._count, self._moving_s = len(self._window[0]), preintegration.moving_s(self._window[0])
        self._solved = (self._count, self._moving_s)

    def _submit(self) -> None:
        self._solved, self._pending_count = (self._count, self._moving_s), self._count
        increments = np.concatenate(self._window)
        work = partial(self._solve, increments, self.model, self._known, self._calibrator)
        self._pending = Job(work, self._check_ns, self._count, self._pace)

    @staticmethod
    def _solve(
        increments: Floats, model: JointModel, known: ErrorStateKF, calibrator: Calibrator | None
    ) -> tuple[JointModel, ErrorStateKF | None]:
        if model.final or calibrator is None:
            return model, solve_batch(known, increments, model.anatomy, mounted=True).end
        free = model.anatomy.copy()
        free[at.LAXITY] = 0.0  # the evidence must not lean on the answer
        rig = model.mounted and model.anatomy[at.LAXITY] == 0
        solution = solve_batch(known, increments, free, mounted=rig, seek_offset=not model.slipped)
        learned = calibrator(solution, model)
        # An anatomy that stays keeps the running filter, whose heading goes with it.
        stays = learned.anatomy is model.anatomy and model.anatomy[at.LAXITY] > 0
        return learned, None if stays else solution.end

    def _adopt_if_due(self, t_ns: int) -> bool:
        """False while a batch solution is still to come."""
        if self._pending and not self._pending.ready(t_ns):
            return False
        self._adopt()
        return True

    def _adopt(self) -> None:
        if self._pending is None:
            return
        before, was_final = self.model, self.model.final
        self.model, solution = self._pending.result()
        self._pending = None
        if (
            self.listener
            and not self.model.flags
            and (before.flags or is_far_from(before.anatomy, self.model.anatomy))
        ):
            self.listener.trust(False)
            self._slip = np.zeros(slip.CARRY_WIDTH)
        if solution is not None:
            self.kf = solution
            solution.run(np.concatenate(self._window)[self._pending_count :], self.model.anatomy)
            if self.model.slipped and self.model.mounted and not was_final:
                self._remounted = solution.copy()
        self._settled |= self.model.final and not was_final

    def _listen(self, t_ns: int, check_ns: int | None) -> None:
        model, listener = self.model, self.listener
        if listener is None or self._slipped_ns is not None:
            return
        verdict = listener.verdict(model, self.kf, check_ns)
        if verdict is Verdict.CORROBORATED and not model.corroborated:
            self.model = replace(model, corroborated=True)
        elif verdict is Verdict.BETTER_ZERO and model.flags:
            self.relearn()
        elif verdict is Verdict.BETTER_ZERO:
            self._reopen(model, listener.recent)
        elif verdict is Verdict.CONTRADICTED:
            self._give_up(t_ns, listener)

    def _give_up(self, t_ns: int, listener: Listener) -> None:
        model = self.model
        if model.proven or model.slipped or (listener.abrupt and not model.assumed):
            # It was right before, so it is the sensors that have changed.
            self._slipped_ns = t_ns
            self.slips.append(t_ns)
        elif model.binding:
            note = EstimatorNote(Finding.GIVEN_CONTRADICTED)
            self.model = replace(model, flags=Flag.INCONSISTENT, notes=(note,))
        else:
            anatomy, note = model.anatomy.copy(), EstimatorNote(Finding.ZERO_CORRECTED)
            anatomy[at.LAXITY] = 0.0
            self.model = replace(
                model,
                anatomy=anatomy,
                flags=Flag.CALIBRATING,
                mounted=False,
                calibration=None,
                corroborated=False,
                notes=(note,),
            )
            if model.final:
                self._reopen(self.model, listener.recent)
            self.relearn()

    def _reopen(self, model: JointModel, recent: list[Floats]) -> None:
        """Calibrate again, from the last half minute and what follows."""
        self.model = replace(model, final=False, reopened=True)
        self._open_window()
        self._window, self._count = recent, sum(map(len, recent))

    def _recover_from_slip(self) -> None:
        if self._slipped_ns is None:
            return
        anatomy = self.model.anatomy.copy()
        anatomy[at.LAXITY] = 0.0
        anatomy[at.ZERO_SD : at.ZERO_SD + 3] = anatomy[at.AXIS_SD] = np.radians(15.0)
        self.model = replace(
            self.model,
            anatomy=anatomy,
            flags=Flag.SLIPPED,
            mounted=False,
            final=False,
            slipped=True,
            corroborated=False,
            binding=False,
        )
        self.kf.reset_covariance(LEVER, LEVER_SD)
        self._open_window()
