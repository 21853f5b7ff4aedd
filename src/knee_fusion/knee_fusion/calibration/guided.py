"""Guided calibration: four prompted moves, solved as Wahba's problem for each sensor."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from knee_common.errors import KneeError
from knee_common.rotations import nearest_rotation
from knee_common.samples import KNEE_SEGMENTS, Floats, Side
from knee_fusion.calibration.automatic import AutoCalibration, far_off_notes
from knee_fusion.calibration.axis_fit import LEAST_BEND, HingeFit, posture_axes, search_hinge
from knee_fusion.calibration.observations import motion_of, posture_in
from knee_fusion.filter import preintegration
from knee_fusion.filter.eskf import ErrorStateKF
from knee_fusion.filter.initialization import solve_batch
from knee_fusion.filter.joint_model import JointModel, knee_model
from knee_fusion.geometry import angle_between, principal_axis
from knee_fusion.kernels.layout import DELTA_V

# Each move: when it ends, in seconds from the start, and its prompt.
MOVES = (
    (5.0, "Stand still, with your weight on both legs and the knee straight."),
    (11.0, "Swing the straight leg forward and back."),
    (17.0, "Swing the straight leg out to the side and back."),
    (25.0, "Squat and rise, a few times."),
)
_REACTION_S = 1.0  # after a prompt, the wearer is still at the move before
_LEAST_SWING_RATE = 0.25  # rad/s, RMS
_MOST_SKEW = math.radians(35.0)  # of a swing's axis from where the other moves put it
_LEAST_OUTWARD = math.radians(3.0)  # of the thigh's mean lean, to show which leg it is
# How well each direction is known: up, the knee's axis, and the axis of each swing.
_SD = np.radians([1.0, 2.0, 10.0, 10.0])


@dataclass(frozen=True)
class GuideStatus:
    t_ns: int  # of the latest row that was estimated
    prompt: str
    done: bool = False
    error: str | None = None  # why the calibration was refused, and what to do


class Guide:
    """Gathers the increments of the four moves, and says which is due."""

    def __init__(self) -> None:
        self._increments: list[Floats] = []
        self._elapsed_s = 0.0

    def add(self, increments: Floats) -> None:
        self._increments.append(increments)
        self._elapsed_s += float(preintegration.durations_s(increments).sum())

    @property
    def begun(self) -> bool:
        return self._elapsed_s > 0.0

    @property
    def prompt(self) -> str | None:
        """None once all the moves are over."""
        return next((prompt for end_s, prompt in MOVES if self._elapsed_s < end_s - 0.1), None)

    def solve(
        self, known: ErrorStateKF, free: Floats, auto: AutoCalibration, side: Side
    ) -> tuple[JointModel, ErrorStateKF]:
        """The calibration and the filter's present state, or a KneeError with advice."""
        increments = np.concatenate(self._increments)
        clock_s = preintegration.durations_s(increments).cumsum()
        starts = np.searchsorted(clock_s, [0.0] + [end + _REACTION_S for end, _ in MOVES[:-1]])
        ends = np.searchsorted(clock_s, [end for end, _ in MOVES])
        stand, swing, sideways, _ = (slice(a, b) for a, b in zip(starts, ends, strict=True))

        spells = preintegration.quiet_spells(increments[stand], 1.5)
        if not spells:
            raise KneeError("The leg was not still while standing. Hold on to something.")
        axes = [
            _swing_axes(increments[swing], "forward"),
            _swing_axes(increments[sideways], "sideways"),
        ]
        solution = solve_batch(known, increments, free, mounted=False)
        posture = posture_in(solution, spells[-1], auto.pitches)
        motion = motion_of(solution)
        hinge = search_hinge(motion, posture)
        if np.ptp(hinge.flexion) < LEAST_BEND:
            raise KneeError("The knee bent by less than 25°. Squat deeper, or lift the heel.")

        _check_side(increments[sideways], posture.up[0], hinge.bones[0][:, 2], side)

        # The directions that each sensor saw, and the same in its bone's axes.
        bones = np.empty((2, 3, 3))
        for s, segment in enumerate(KNEE_SEGMENTS):
            hinge_axes = hinge.bones[s]
            seen = np.array([posture.up[s], hinge_axes[:, 2], axes[0][s], axes[1][s]])
            forward = posture_axes(posture.pitch_rad[s])[:, 0]
            meant = np.array([hinge_axes.T @ posture.up[s], [0, 0, 1], [0, 0, 1], forward])
            seen[2:] *= np.sign(np.sum(seen[2:] * (meant[2:] @ hinge_axes.T), axis=1))[:, None]
            bones[s] = nearest_rotation(seen.T * _SD**-2.0 @ meant)
            if max(map(angle_between, seen, meant @ bones[s].T)) > _MOST_SKEW:
                raise KneeError(
                    f"The {segment} sensor's swings were not at right angles to each other. Swing "
                    "straight ahead, then straight out, with the toes pointing forward."
                )

        # Each sensor's answer has its own small error, and the posture must still read as declared.
        shift = hinge.bones[0].T @ bones[0], hinge.bones[1].T @ bones[1]
        level = [posture_axes(pitch) for pitch in posture.pitch_rad]
        common = nearest_rotation(
            np.sum([a.T @ d @ a for a, d in zip(level, shift, strict=True)], axis=0)
        )
        bones = np.array([b @ a @ common @ a.T for b, a in zip(hinge.bones, level, strict=True)])
        joint = bones[0].T @ hinge.bones[0] @ hinge.joint @ hinge.bones[1].T @ bones[1]
        fit = HingeFit(bones, hinge.heading_rad, hinge.azimuth_sd, hinge.slope_sd, joint)
        solution.end.shift_heading(fit.heading_rad)
        solution.end.cap_heading_sd(fit.azimuth_sd)
        calibration = replace(auto.calibration_of(solution, auto.as_declared(fit)), method="guided")
        return replace(knee_model(calibration), notes=far_off_notes(solution)), solution.end


def _check_side(increments: Floats, up: Floats, right: Floats, side: Side) -> None:
    """A leg swings out away from the other one. `up` and `right` are in the thigh sensor's axes."""
    force = increments[:, 0, DELTA_V : DELTA_V + 3].sum(axis=0)
    to_the_right = float((force / np.linalg.norm(force) - up) @ right)
    if to_the_right * (1 if side == "right" else -1) < -math.sin(_LEAST_OUTWARD):
        other = "left" if side == "right" else "right"
        raise KneeError(
            f"The leg swung out to the {other}, as a {other} leg does. Give --side {other}. If it "
            f"is the {side} leg, its accelerometers have the wrong sign, as an iPhone's do."
        )


def _swing_axes(increments: Floats, way: str) -> Floats:
    rates = preintegration.rates(increments)
    rates = rates - rates.mean(axis=0)
    if np.sqrt(np.mean(np.sum(rates**2, axis=2), axis=0)).min() < _LEAST_SWING_RATE:
        raise KneeError(f"The {way} swing was too small. Swing wider, from the hip.")
    return np.array([principal_axis(rates[:, s]) for s in range(2)])
