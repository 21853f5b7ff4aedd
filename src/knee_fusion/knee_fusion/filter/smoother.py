"""Offline: holds rows back, so that the half minute after each can improve it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from knee_common.samples import NS_PER_S, Floats
from knee_common.state import Flag, KneeBlock
from knee_fusion.filter import preintegration
from knee_fusion.filter.eskf import ErrorStateKF
from knee_fusion.filter.initialization import solve_batch
from knee_fusion.filter.joint_angles import knee_block
from knee_fusion.filter.joint_model import JointModel
from knee_fusion.filter.joint_tracker import FilteredSpan
from knee_fusion.kernels import layout as at
from knee_fusion.kernels import noise

_CHUNK_STEPS, _LOOK_AHEAD_STEPS = round(90 / noise.STEP_S), round(30 / noise.STEP_S)
_MOST_HELD_NS = 300 * NS_PER_S  # of rows without increments, while a sensor is silent
_BEFORE_SLIP_MOVING_S = 8.0  # a slip is noticed sooner, but smoothing spreads it backward


class Smoother:
    """Takes every span of a joint, and gives their rows back in order, later."""

    def __init__(self) -> None:
        self._held: list[FilteredSpan] = []
        self._increments = 0
        self._kf: ErrorStateKF | None = None  # at the first held step
        self._fresh = False  # whether that is only a first guess
        self._slipped = False

    def push(self, span: FilteredSpan) -> Iterator[KneeBlock]:
        if (kf := span.restarted or span.remounted) is not None:
            yield from self.finish()
            self._kf, self._fresh = kf, span.restarted is not None
        self._flag_unnoticed_slip(span)
        self._held.append(span)
        self._increments += len(span.integrated.increments)
        if self._increments > _CHUNK_STEPS + _LOOK_AHEAD_STEPS:
            yield from self._release(keep=_LOOK_AHEAD_STEPS)
        elif span.t_ns[-1] - self._held[0].t_ns[0] > _MOST_HELD_NS:
            yield from self.finish()

    def finish(self) -> Iterator[KneeBlock]:
        yield from self._release(keep=0)

    def _flag_unnoticed_slip(self, span: FilteredSpan) -> None:
        slipped = np.flatnonzero(span.flags & Flag.SLIPPED)
        if len(slipped) and not self._slipped:
            span.flags[:] |= np.uint32(Flag.SLIPPED)
            moved_s = preintegration.moving_s(
                span.integrated.increments[: span.integrated.increments_before[slipped[0]]]
            )
            for earlier in reversed(self._held):
                if moved_s > _BEFORE_SLIP_MOVING_S:
                    break
                earlier.flags[:] |= np.uint32(Flag.SLIPPED)
                moved_s += preintegration.moving_s(earlier.integrated.increments)
        self._slipped = bool(len(slipped))

    def _release(self, keep: int) -> Iterator[KneeBlock]:
        if not self._held:
            return
        estimates = self._smoothed()
        done, count = 0, 0
        while count < len(self._held) and self._increments - done >= keep:
            span = self._held[count]
            size = len(span.integrated.increments)
            yield knee_block(span, None if estimates is None else estimates[done : done + size + 1])
            done, count = done + size, count + 1
        if self._kf is not None and done:
            increments = np.concatenate([held.integrated.increments for held in self._held[:count]])
            self._kf.run(increments, self._prior())
        self._held, self._increments = self._held[count:], self._increments - done

    def _prior(self) -> Floats:
        """The anatomy that the held increments may lean on: none across a change of mounting."""
        model: JointModel = self._held[0].model
        if all(held.model.calibration is model.calibration for held in self._held) and not any(
            held.flags[-1] & Flag.SLIPPED for held in self._held
        ):
            return model.anatomy
        free = model.anatomy.copy()
        free[at.LAXITY] = 0.0
        return free

    def _smoothed(self) -> Floats | None:
        if self._kf is None or not self._increments:
            return None
        increments = np.concatenate([held.integrated.increments for held in self._held])
        if self._fresh:
            anatomy = self._held[0].model.anatomy
            self._kf = solve_batch(self._kf, increments, anatomy, mounted=True).start
            self._fresh = False
        estimates, _ = self._kf.copy().run_smoothed(increments, self._prior(), self._increments)
        return _bound_variances(estimates, increments)


def _bound_variances(estimates: Floats, increments: Floats) -> Floats:
    """Bound each variance by that of a later estimate plus all the noise in between."""
    estimates = estimates.copy()
    drift = np.concatenate([[0.0], increments[:, :, at.DELTA_Q_VAR].sum(axis=1).cumsum()])
    for column in (at.EST_TILT_VAR, at.EST_HEADING_VAR):
        later = np.minimum.accumulate((estimates[:, column] + drift)[::-1])[::-1]
        estimates[:, column] = np.maximum(later - drift, 0.0)
    # The NIS baseline trails the movement, so each row takes the value of 5 s later.
    nis_baseline = estimates[:, at.EST_NIS_BASELINE]
    later_rows = np.minimum(np.arange(len(estimates)) + round(5 / noise.STEP_S), len(estimates) - 1)
    estimates[:, at.EST_NIS_BASELINE] = nis_baseline[later_rows]
    estimates[:, at.EST_AGE_S] = estimates[-1, at.EST_AGE_S]
    return estimates
