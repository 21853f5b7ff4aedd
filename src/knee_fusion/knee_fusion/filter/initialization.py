"""Finds the state in which the filter should have started, from a batch of its first increments.

A Kalman filter that starts far from the true relative heading may never find it. Filtering from
several headings and keeping the likeliest does, and the smoother carries it back to the start.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from knee_common.rotations import compose, matrix_of, rotated
from knee_common.samples import GRAVITY_M_S2, Floats
from knee_fusion.filter import preintegration
from knee_fusion.filter.eskf import ACC_BIAS, LEVER, ErrorStateKF, initial_tilt_sd, level_both
from knee_fusion.geometry import heading_between, principal_axis, yaw
from knee_fusion.kernels import layout as at

UNKNOWN_HEADING_SD = math.radians(35.0)  # of one trial among four, a quarter turn apart
_HINGE_HEADING_SD = math.radians(7.0)  # of a heading taken from the joint's anatomy
_SAME_NORTH_SD = math.radians(0.2)  # of one taken from sensors that share a north
_CLEARLY_LIKELIER = 8.0  # twice the log likelihood, by which a trial must beat the first guess
_SEARCH_MOVING_S = 12.0  # so much movement settles which heading is right
_LEVEL_OVER_S = 2.0  # specific force averages to gravity over a stride or two
_MOST_ITERATIONS, _CONVERGED_RAD = 6, math.radians(0.3)

# Accelerometer offsets, in m/s².
ACC_FAR_OFF = 0.7  # beyond a consumer chip's usual offset
_FAR_OFF_SD = 3.0  # the prior of an offset that is estimated afresh
_DRAGGED = 0.6  # an estimate that moved so far against the usual prior is larger still
_PLAINLY_OFF = 1.5  # an error in gravity's strength that needs no comparison
_GAIN_PER_STEP = 3.0  # NIS baselines that a free offset must save, to be believed


@dataclass(frozen=True)
class BatchSolution:
    """Increments, filtered and smoothed from the best start."""

    increments: Floats
    estimates: Floats  # smoothed
    start: ErrorStateKF
    end: ErrorStateKF
    far_off: tuple[int, ...] = ()  # the sensors whose accelerometer offset was estimated afresh

    @cached_property
    def world(self) -> Floats:
        """Each sensor's orientation after each step, (2, m, 3, 3)."""
        quats = self.estimates[1:, at.EST_Q : at.EST_Q + 8].reshape(-1, 4)
        return matrix_of(quats).reshape(-1, 2, 3, 3).swapaxes(0, 1)

    @cached_property
    def active(self) -> NDArray[np.bool_]:
        """Whether the leg moves in each increment, however slowly."""
        return preintegration.active(self.increments)

    @property
    def active_s(self) -> float:
        return float(preintegration.durations_s(self.increments) @ self.active)

    @property
    def consistent(self) -> bool:
        """Whether sound sensors on one joint could have given the increments."""
        return not self.estimates[-1, at.EST_INCONSISTENT]


def _turned(world: Floats, angle_rad: float) -> Floats:
    return np.array([world[0], compose(yaw(angle_rad), world[1])])


def _magnetic_heading(world: Floats, mag: Floats) -> float | None:
    """The heading that the magnetometers ask for, if they seem to be in one field."""
    if not np.isfinite(mag).all() or not np.linalg.norm(mag, axis=1).all():
        return None
    a, b = rotated(world, mag)
    heading = heading_between(b, a)
    return (
        heading if np.linalg.norm(rotated(yaw(heading), b) - a) < 0.1 * np.linalg.norm(a) else None
    )


def first_guess(
    known: ErrorStateKF, anatomy: Floats, force: Floats, mag: Floats, tilt: float
) -> ErrorStateKF:
    """A start from one instant: tilt from gravity, and the heading that lines up the hinge."""
    world = level_both(force - known.x[ACC_BIAS].reshape(2, 3))
    bones = matrix_of(compose(world, anatomy[at.MOUNT_Q : at.MOUNT_Q + 8].reshape(2, 4)))
    # Lying on one side the hinge is vertical, and only a straight leg is left to guess.
    weights = np.array([[0.02], [0.02], [1.0]])
    heading = heading_between(weights * bones[1].T, bones[0].T)
    heading_sd = UNKNOWN_HEADING_SD
    if anatomy[at.LAXITY] > 0:
        level = max(0.1, float(np.linalg.norm(bones[0, :2, 2])))
        heading_sd = min(UNKNOWN_HEADING_SD, math.hypot(_HINGE_HEADING_SD, tilt) / level)
    elif (by_mag := _magnetic_heading(world, mag)) is not None:
        heading, heading_sd = by_mag, _SAME_NORTH_SD if known.same_north else heading_sd
    return known.restarted(_turned(world, heading), tilt, heading_sd)


def _mean_force(increments: Floats) -> Floats:
    """Specific force over the first seconds, in each sensor's axes at the start: nearly up."""
    early = increments[
        : max(
            1, int(np.searchsorted(preintegration.durations_s(increments).cumsum(), _LEVEL_OVER_S))
        )
    ]
    total = np.zeros((2, 3, 1))
    turns = matrix_of(early[:, :, at.DELTA_Q : at.DELTA_Q + 4])
    for turn, increment in zip(turns[::-1], early[::-1], strict=True):
        total = increment[:, at.DELTA_V : at.DELTA_V + 3, None] + turn @ total
    mean: Floats = total[:, :, 0] / preintegration.durations_s(early).sum()
    return mean


def _gravity_error(increments: Floats, acc_bias: Floats) -> float:
    """Either accelerometer's worst misreading of gravity's strength while still, m/s²."""
    errors = [
        np.linalg.norm(preintegration.forces(increments[spell]).mean(axis=0) - acc_bias, axis=1)
        - GRAVITY_M_S2
        for spell in preintegration.still_spells(increments, 0.3)
    ]
    return float(np.abs(errors).max(initial=0.0))


def _likeliest(start: ErrorStateKF, increments: Floats, anatomy: Floats) -> ErrorStateKF:
    """Try four headings a quarter turn apart, over the first movement."""
    moved_s = (preintegration.durations_s(increments) * preintegration.moving(increments)).cumsum()
    early = increments[: int(np.searchsorted(moved_s, _SEARCH_MOVING_S)) + 1]
    best, least = start, math.inf
    for quarter in range(4):
        trial = start.copy()
        trial.shift_heading(quarter * math.pi / 2)
        run = trial.copy()
        run.run(early, anatomy)
        cost = run.memory[at.COST] + (_CLEARLY_LIKELIER if quarter else 0.0)
        if cost < least:
            best, least = trial, cost
    return best


def _swing_heading(start: ErrorStateKF, increments: Floats, anatomy: Floats) -> float:
    """The turn that lines up the axes about which the two segments mostly swing."""
    estimates, moves = start.copy().run(increments, anatomy), preintegration.moving(increments)
    if not moves.any():
        return 0.0
    axes = []
    for s in range(2):
        world = estimates[1:, at.EST_Q + 4 * s : at.EST_Q + 4 * s + 4][moves]
        axis = principal_axis(preintegration.rates(increments)[moves, s])
        axes.append(rotated(world, axis))
    return heading_between(axes[1], axes[0])


def solve_batch(
    known: ErrorStateKF,
    increments: Floats,
    anatomy: Floats,
    *,
    mounted: bool,
    seek_offset: bool = True,
) -> BatchSolution:
    """Filter `increments` from the best start. Unless `mounted`, the anatomy's frames mean nothing.

    With `seek_offset`, an accelerometer that seems far off has its offset estimated afresh.
    """

    def offsets(solution: BatchSolution) -> Floats:
        sizes: Floats = np.linalg.norm((solution.end.x - known.x)[ACC_BIAS].reshape(2, 3), axis=1)
        return sizes

    plain = None
    misread = _gravity_error(increments, known.x[ACC_BIAS].reshape(2, 3)) if seek_offset else 0.0
    if misread < _PLAINLY_OFF:
        plain = _gauss_newton(known, increments, anatomy, mounted, [])
        # An offset across gravity does not show while still, but drags at the filter's estimate.
        if not seek_offset or (misread <= ACC_FAR_OFF and offsets(plain).max() < _DRAGGED):
            return plain
    solution = _gauss_newton(known, increments, anatomy, mounted, [0, 1])
    # An offset along the hinge that both share is hard to see, so a sound sensor is held to it.
    worse = _gauss_newton(known, increments, anatomy, mounted, [int(offsets(solution).argmax())])
    if not _explains_more(solution, worse):
        solution = worse
    return solution if plain is None or _explains_more(solution, plain) else plain


def _explains_more(freer: BatchSolution, other: BatchSolution) -> bool:
    """Whether more unknowns earn their place. Soft tissue alone makes them seem a little likely."""
    gain = other.end.memory[at.COST] - freer.end.memory[at.COST]
    return bool(gain > _GAIN_PER_STEP * freer.end.memory[at.NIS_BASELINE] * len(freer.increments))


def _gauss_newton(
    known: ErrorStateKF, increments: Floats, anatomy: Floats, mounted: bool, far_off: list[int]
) -> BatchSolution:
    known = known.copy()
    offsets = [slice(at.ACC_BIAS + 3 * s, at.ACC_BIAS + 3 * s + 3) for s in far_off]
    for offset in offsets:
        known.reset_covariance(offset, _FAR_OFF_SD)
    force, mag = _mean_force(increments), increments[0, :, at.MEAN_MAG : at.MEAN_MAG + 3]
    tilt = min(
        initial_tilt_sd(preintegration.forces(increments)[0], preintegration.rates(increments)[0]),
        math.radians(10.0),
    )
    start = first_guess(known, anatomy, force, mag, 0.4 if far_off else tilt)
    if not mounted:
        # This guess turns with the sensors' axes, so the result does not depend on them.
        start.shift_heading(_swing_heading(start, increments, anatomy))
    if start.p[at.HEADING, at.HEADING] >= (0.9 * UNKNOWN_HEADING_SD) ** 2:
        start = _likeliest(start, increments, anatomy)

    # Each iteration starts from the last one's smoothed start, as in Gauss-Newton. With an anatomy,
    # a second would forget that the first heading came from it.
    iterations = 2 if anatomy[at.LAXITY] > 0 else _MOST_ITERATIONS * (2 if far_off else 1)
    while True:
        end = start.copy()
        estimates, shift = end.run_smoothed(increments, anatomy)
        iterations -= 1
        if not iterations or np.abs(shift[:6]).max() < _CONVERGED_RAD:
            return BatchSolution(increments, estimates, start, end, tuple(far_off))
        start = start.copy()
        start.q = estimates[0, at.EST_Q : at.EST_Q + 8].reshape(2, 4).copy()
        start.x[LEVER] = end.x[LEVER]
        for offset in offsets:
            start.x[offset] = end.x[offset]
        start.reset_separation()
