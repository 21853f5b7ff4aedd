"""The two-segment Kalman filter's state, and its start from any relative heading."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from knee_common.calibration.model import Calibration
from knee_common.rotations import compose, from_rotvec, matrix_of, normalized, rotated
from knee_common.samples import GRAVITY_M_S2, KNEE_SEGMENTS, Floats
from knee_fusion.geometry import levelled, yaw
from knee_fusion.kernels import layout as at
from knee_fusion.kernels.correct import WORK_ROWS
from knee_fusion.kernels.track import smooth, track

GYR_BIAS, LEVER, ACC_BIAS = (slice(i, i + 6) for i in (at.GYR_BIAS, at.LEVER, at.ACC_BIAS))
_VELOCITY, _SEPARATION = slice(at.VELOCITY, at.VELOCITY + 6), slice(at.SEPARATION, at.REST_DRIFT)

# Standard deviations at the start: of a consumer chip's biases, in rad/s and m/s², and of places
# and speeds on a leg, in m and m/s.
GYR_BIAS_SD, LEVER_SD, ACC_BIAS_SD = 0.02, 0.15, 0.1
_VELOCITY_SD, _SEPARATION_SD = 0.5, 0.4
_KNOWN_LEVER_SD = 0.04
_SMALL_TURN = math.radians(10.0)  # a smaller change of heading leaves the covariance as it is
_HELD_STEPS = 256  # a step's record takes 9 kB


@dataclass
class ErrorStateKF:
    """An estimate and its covariance. `kernels.layout` names the parts."""

    q: Floats  # (2, 4), q_world_sensor
    x: Floats  # (STATES,)
    p: Floats  # (STATES, STATES)
    memory: Floats  # (MEMORY_WIDTH,)
    same_north: bool = False  # the magnetometers can be believed outright

    @classmethod
    def blank(cls) -> ErrorStateKF:
        """Knows nothing of its sensors."""
        sd = np.zeros(at.STATES)
        sd[GYR_BIAS], sd[LEVER], sd[ACC_BIAS] = GYR_BIAS_SD, LEVER_SD, ACC_BIAS_SD
        return cls(
            np.eye(4)[[0, 0]], np.zeros(at.STATES), np.diag(sd**2), np.zeros(at.MEMORY_WIDTH)
        )

    @property
    def sustained_nis(self) -> float:
        """How far the sensors have disagreed on the joint's centre, over seconds of movement."""
        return float(self.memory[at.NIS_SUSTAINED])

    def copy(self) -> ErrorStateKF:
        return ErrorStateKF(
            self.q.copy(), self.x.copy(), self.p.copy(), self.memory.copy(), self.same_north
        )

    def restarted(self, world: Floats, tilt_sd: float, heading_sd: float) -> ErrorStateKF:
        """Starts again at the orientations `world`, keeping what it knows of its sensors."""
        x, variance = np.zeros(at.STATES), np.zeros(at.STATES)
        for kept in (GYR_BIAS, LEVER, ACC_BIAS):
            x[kept], variance[kept] = self.x[kept], np.diag(self.p)[kept]
        variance[at.ATTITUDE : at.ATTITUDE + 6] = tilt_sd**2
        variance[at.COMMON_HEADING], variance[at.HEADING] = 0.0, heading_sd**2
        variance[_VELOCITY], variance[_SEPARATION] = _VELOCITY_SD**2, _SEPARATION_SD**2
        variance[at.MAG_OFFSET] = 0.0 if self.same_north else 1.0
        fresh = ErrorStateKF(
            normalized(world), x, np.diag(variance), np.zeros(at.MEMORY_WIDTH), self.same_north
        )
        fresh.reset_separation()
        return fresh

    def reset_separation(self) -> None:
        """Set the sensors as far apart as their levers say."""
        levers = rotated(self.q, self.x[LEVER].reshape(2, 3))
        self.x[_SEPARATION] = levers[1] - levers[0]

    def reset_covariance(self, part: slice, sd: float) -> None:
        """Give a part of the state this standard deviation, and no correlation with the rest."""
        self.p[part, :] = self.p[:, part] = 0.0
        for state in range(part.start, part.stop):
            self.p[state, state] = sd**2

    def shift_heading(self, angle_rad: float) -> None:
        """Change the relative heading."""
        self.q[1] = compose(yaw(angle_rad), self.q[1])
        self.x[at.MAG_OFFSET] -= angle_rad
        if abs(angle_rad) > _SMALL_TURN:
            # What was known in the world's axes about the distal sensor turns with it.
            turn = np.eye(at.STATES)
            for start in (at.ATTITUDE + 3, at.VELOCITY + 3):
                turn[start : start + 3, start : start + 3] = matrix_of(yaw(angle_rad))
            turned = turn @ self.p @ turn.T
            self.x, self.p = turn @ self.x, 0.5 * (turned + turned.T)
            self.reset_covariance(_VELOCITY, _VELOCITY_SD)
            self.reset_covariance(_SEPARATION, _SEPARATION_SD)
        self.reset_separation()

    def cap_heading_sd(self, sd: float) -> None:
        """Be at least this sure of the relative heading."""
        if self.p[at.HEADING, at.HEADING] > sd**2:
            self.reset_covariance(slice(at.HEADING, at.HEADING + 1), sd)

    def run(self, increments: Floats, anatomy: Floats) -> Floats:
        """The estimates at the start and after each increment, (m + 1, EST_WIDTH)."""
        return self._track(increments, anatomy, np.empty((1, at.RECORD_ROWS, at.STATES + 1)))

    def run_smoothed(
        self, increments: Floats, anatomy: Floats, held: int = _HELD_STEPS
    ) -> tuple[Floats, Floats]:
        """As `run`, with orientations improved by all later steps. Also the start's correction.

        The records of `held` steps are kept at a time, and so earlier steps are filtered twice.
        """
        start_p, adjoint, size = self.p.copy(), np.zeros(at.STATES), min(held, len(increments))
        records = np.empty((size, at.RECORD_ROWS, at.STATES + 1))
        estimates = np.empty((len(increments) + 1, at.EST_WIDTH))
        firsts, starts = range(0, len(increments), size), []
        for first in firsts[:-1]:
            starts.append(self.copy())
            self.run(increments[first : first + size], anatomy)
        for first, kf in zip(reversed(firsts), [self, *reversed(starts)], strict=True):
            part = increments[first : first + size]
            own = kf._track(part, anatomy, records[: len(part)])
            smooth(records[: len(part)], own, adjoint, np.empty(6))
            estimates[first : first + len(own)] = own
        shift = start_p @ adjoint
        start = estimates[0, at.EST_Q : at.EST_Q + 8].reshape(2, 4)
        start[:] = compose(from_rotvec(shift[:6].reshape(2, 3)), start)
        return estimates, shift

    def _track(self, increments: Floats, anatomy: Floats, records: Floats) -> Floats:
        estimates, work = (
            np.empty((len(increments) + 1, at.EST_WIDTH)),
            np.zeros((WORK_ROWS, at.STATES)),
        )
        track(increments, anatomy, self.q, self.x, self.p, self.memory, work, estimates, records)
        return estimates


def filter_for(calibration: Calibration | None) -> ErrorStateKF:
    """A filter that knows the levers which a calibration holds."""
    kf = ErrorStateKF.blank()
    if calibration is not None:
        levers = [calibration.mountings[segment].r_sensor_joint_m for segment in KNEE_SEGMENTS]
        if np.any(levers):
            kf.x[LEVER] = np.ravel(levers)
            kf.reset_covariance(LEVER, _KNOWN_LEVER_SD)
    return kf


def level_both(force: Floats) -> Floats:
    """Orientations in which each sensor's specific force, (2, 3), points up."""
    return np.array([levelled(force[0]), levelled(force[1])])


def initial_tilt_sd(force: Floats, rate: Floats) -> float:
    """How far from the vertical a specific force may be, given the motion at that instant."""
    excess = np.abs(np.linalg.norm(force, axis=1) - GRAVITY_M_S2).max()
    return min(math.radians(35.0), 0.03 + 0.1 * excess + 0.2 * np.linalg.norm(rate, axis=1).max())
