"""Finds the flexion axis in both sensors, from a posture and the movement around it.

Gravity in the posture gives each bone's long axis. What is left is where the flexion axis points.
A knee bends and twists but hardly adducts, so the right axis is the one that leaves adduction
least spread. Rotation gets almost no weight: real knees turn as they bend, and an axis that hides
that is tilted.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from knee_common.rotations import matrix_of
from knee_common.samples import Floats
from knee_fusion.geometry import bone_axes, heading_between, levelled, principal_axis
from knee_fusion.least_squares import least_squares

# Standard deviations, in radians.
_SLOPE_SD = math.radians(7.0)  # of the flexion axis from the horizontal, in the posture
_MEAN_ADDUCTION_SD, _MEAN_ROTATION_SD, _ROTATION_SD = np.radians([0.8, 6.0, 8.0])
_STALE_ROTATION_SD = math.radians(2.5)
_POSTURE_SD = math.radians(0.2)  # the posture is zero by definition
_AZIMUTH_SD = math.radians(90.0)
# Adduction's spread is mostly the same from stride to stride, so however long the movement, it
# counts as this many independent looks.
_LOOKS = 16
_LEAST_ADDUCTION_SD, _USUAL_ADDUCTION_SD = math.radians(1.2), math.radians(2.6)
_USUAL_EXTENSION, _USUAL_FLEXION = math.radians(5.0), math.radians(150.0)
_FIRST_S, _FULL_BEND = 7.0, math.radians(50.0)
_AGREES_SDS, _LEAST_LAXITY = 3.0, np.radians([[0.3], [0.6]])
_LIFTS = 2.0  # in the cost, for a seated thigh that turns with the shank
_RATE_NOISE, _OWN_HEADING = 0.01, 0.1  # rad/s; in the cost
_UNTRIED_SHARE = 0.03  # of flexion beyond the first bends, by which they may mislead
_MOST_USUAL_ROTATION = math.radians(25.0)
LEAST_BEND = math.radians(25.0)


@dataclass(frozen=True)
class MovingInstants:
    """Instants of movement."""

    world: Floats  # (2, n, 3, 3), each sensor's orientation
    rates: Floats  # (2, n, 3), in its own axes
    moved_s: Floats  # (n,), how much movement there had been
    heading_sd: float  # of the relative heading in `world`
    heading_period: float = math.tau  # half of that, where it may also be the opposite
    slow: bool = False  # only gravity shows it


@dataclass(frozen=True)
class Posture:
    """A still posture in which the knee's angles are known."""

    up: Floats  # (2, 3), in each sensor's axes
    pitch_rad: tuple[float, float]  # how far forward of hanging each bone is swung
    world: Floats | None = None  # (2, 3, 3), if the posture belongs to the same run as the motion
    stale_sd: float = _POSTURE_SD  # how far a sensor may have moved since
    usual: tuple[float, float] = (0.0, 0.0)  # the wearer's adduction and rotation in movement
    force: Floats | None = None  # (2, 3), as the accelerometers read it
    brief: bool = False  # a mere pause, in which the knee may not have been straight
    sway_rad_s: float | None = None  # the thigh's usual rate in it, if it was held long enough


@dataclass(frozen=True)
class HingeFit:
    bones: Floats  # (2, 3, 3): each bone's axes as columns, in its sensor's
    heading_rad: float  # to be added to the relative heading
    azimuth_sd: float  # of the worse sensor's flexion axis, about the vertical
    slope_sd: float
    joint: Floats  # (n, 3, 3): the tibia in the femur at each instant

    @property
    def flexion(self) -> Floats:
        return flexion_of(self.joint)

    @property
    def rotation(self) -> Floats:
        return np.arctan2(-self.joint[:, 2, 0], self.joint[:, 2, 2])

    def less_rotation(self, angle_rad: float) -> HingeFit:
        """The same with the tibia turned about its long axis, so that `rotation` reads less."""
        tibia = _about(1, -angle_rad)
        return replace(self, bones=self.bones @ [np.eye(3), tibia], joint=self.joint @ tibia)

    def less_flexion(self, angle_rad: float) -> HingeFit:
        """The same hinge with its zero moved, half in each bone, so that flexion reads less."""
        femur, tibia = _about(2, -angle_rad / 2), _about(2, angle_rad / 2)
        return replace(self, bones=self.bones @ [femur, tibia], joint=femur.T @ self.joint @ tibia)


def flexion_of(joint: Floats) -> Floats:
    """Flexion from -90° to 270°."""
    angle = np.arctan2(joint[:, 0, 1], joint[:, 1, 1])
    return np.where(angle < -math.pi / 2, angle + 2 * math.pi, angle)


def _about(axis: int, angle: float) -> Floats:
    i, j = (axis + 1) % 3, (axis + 2) % 3
    matrix = np.eye(3)
    matrix[i, i] = matrix[j, j] = math.cos(angle)
    matrix[j, i], matrix[i, j] = math.sin(angle), -math.sin(angle)
    return matrix


def posture_axes(pitch_rad: float) -> Floats:
    """Forward, up and right, as columns in the axes of a bone that is swung forward so far."""
    return _about(2, -pitch_rad)


class _HingeProblem:
    """The unknowns are each sensor's azimuth and slope of the axis, and the heading's error."""

    def __init__(
        self, motion: MovingInstants, posture: Posture, axes: Floats, heading: float
    ) -> None:
        self.motion, self.posture, self.heading = motion, posture, heading
        # Frames with y up in the posture, and z as near the first guess as that allows.
        self.upright = [
            bone_axes(up, z - (z @ up) * up) for up, z in zip(posture.up, axes, strict=True)
        ]
        self.pitched = [_about(2, pitch) for pitch in posture.pitch_rad]
        self.p = np.zeros(5)
        self.weights = np.full(len(motion.moved_s), 1.0 / len(motion.moved_s))
        self.adduction_sd = _USUAL_ADDUCTION_SD
        self.azimuth_sd = _AZIMUTH_SD
        # A stale posture does not say that the axis is near the horizontal, so rotation has to.
        self.rotation_sd = _ROTATION_SD if posture.stale_sd == _POSTURE_SD else _STALE_ROTATION_SD

    def bones(self, p: Floats) -> Floats:
        return np.array(
            [
                self.upright[s] @ _about(1, p[s]) @ _about(0, p[2 + s]) @ self.pitched[s]
                for s in (0, 1)
            ]
        )

    def joint(self) -> Floats:
        femur, tibia = self.motion.world @ self.bones(self.p)[:, None]
        joint: Floats = femur.swapaxes(1, 2) @ _about(2, self.heading + self.p[4]) @ tibia
        return joint

    def laxity(self, bones: Floats, heading: float) -> tuple[Floats, Floats]:
        """Adduction and rotation, as on a right leg: both follow from the femur's z axis."""
        thigh, shank = self.motion.world
        hinge = (thigh.reshape(-1, 3) @ bones[0][:, 2]).reshape(-1, 3) @ _about(2, heading)
        x, y, z = (np.einsum("ni,nij->nj", hinge, shank) @ bones[1]).T
        return y, np.arctan2(-x, z)

    def residuals(self, p: Floats, tie: float = 1.0) -> Floats:
        bones, heading = self.bones(p), math.remainder(self.heading + p[4], math.tau)
        adduction, rotation = self.laxity(bones, heading)
        means = np.array([self.weights @ adduction, self.weights @ rotation])
        priors = [
            *((means - self.posture.usual) / (_MEAN_ADDUCTION_SD, _MEAN_ROTATION_SD)),
            0.5 * (p[2] + p[3]) / math.hypot(_SLOPE_SD, self.posture.stale_sd),
            (p[2] - p[3]) / self.posture.stale_sd,
            math.remainder(heading, self.motion.heading_period) / self.motion.heading_sd,
            *(p[:2] / self.azimuth_sd),
        ]
        if self.posture.world is not None:
            # The posture itself then fixes the zero of rotation.
            z = [w @ bone[:, 2] for w, bone in zip(self.posture.world, bones, strict=True)]
            apart = math.remainder(heading_between(z[0], z[1]) + heading, math.tau)
            priors.append(tie * apart / _POSTURE_SD)
            priors[1] *= 0.5
        root = np.sqrt(self.weights)
        return np.concatenate(
            [
                root * (adduction - means[0]) * (math.sqrt(_LOOKS) / self.adduction_sd),
                root * (rotation - means[1]) / self.rotation_sd,
                priors,
            ]
        )

    def cost(self, tie: float = 1.0) -> float:
        """The misfit, and a price for a knee that bends backwards."""
        flexion = flexion_of(self.joint())
        beyond = np.maximum(-flexion - _USUAL_EXTENSION, flexion - _USUAL_FLEXION)
        backwards = np.mean(np.maximum(beyond, 0.0) ** 2) / math.radians(2.0) ** 2
        # Where either sense of the axis is possible, a straight knee bends and a bent one opens.
        bent = self.posture.pitch_rad[0] - self.posture.pitch_rad[1] > math.radians(60)
        lean = (0.1 if bent else -0.1) * np.mean(flexion)
        if bent:
            # A seated thigh shows little of its own axis, but it lifts as the shank rises.
            turns = np.einsum("sni,si->sn", self.motion.rates, self.bones(self.p)[:, :, 2])
            sizes = np.sqrt(np.mean(turns**2, axis=1) + _RATE_NOISE**2)
            lean -= _LIFTS * np.mean(turns[0] * turns[1]) / sizes.prod()
            # Where it does not lift either, the filter's own heading is the better guess.
            lean -= _OWN_HEADING * math.cos(self.heading + self.p[4])
        return float(np.sum(self.residuals(self.p, tie) ** 2) + backwards + lean)

    def improve(self) -> Floats:
        """Move `p` to the least misfit, and return its standard deviations."""
        self.p, normal = least_squares(self.residuals, self.p)
        sd: Floats = np.sqrt(np.diag(np.linalg.inv(normal)))
        return sd

    def conclude(self) -> HingeFit:
        """Fit the first full bends, and then whatever agrees with them.

        A wrench, a fall or a knee that caves in must show as such, and not move the axis.
        """
        flexion = flexion_of(self.joint())
        reach = np.maximum.accumulate(flexion) - np.minimum.accumulate(flexion)
        enough = (reach >= _FULL_BEND) & (self.motion.moved_s >= _FIRST_S)
        first = slice(int(np.argmax(enough)) + 1 if enough.any() else None)
        self.weights = np.zeros(len(flexion))
        self.weights[first] = 1.0 / len(flexion[first])
        self.improve()

        laxity = np.array(self.laxity(self.bones(self.p), self.heading + self.p[4]))
        away = laxity - laxity[:, first].mean(axis=1, keepdims=True)
        sds = np.sqrt(np.mean(away[:, first] ** 2, axis=1, keepdims=True))
        untried = np.maximum(flexion - flexion[first].max(), 0.0)
        allowed = _AGREES_SDS * (np.maximum(sds, _LEAST_LAXITY) + _UNTRIED_SHARE * untried)
        weights = 1.0 / (1.0 + np.sum((away / allowed) ** 2, axis=0) ** 3)
        self.weights = weights / weights.sum()
        self.adduction_sd = float(np.clip(sds[0, 0], _LEAST_ADDUCTION_SD, _USUAL_ADDUCTION_SD))
        sd = self.improve()
        heading = math.remainder(self.heading + self.p[4], math.tau)
        return HingeFit(self.bones(self.p), heading, sd[:2].max(), sd[2:4].max(), self.joint())


def _across(up: Floats, vectors: Floats) -> Floats:
    """The main direction of `vectors` at right angles to `up`."""
    level = matrix_of(levelled(up))
    axis = principal_axis(vectors @ level.T * [1.0, 1.0, 0.0] + [1e-9, 0.0, 0.0])
    across: Floats = axis @ level
    return across


def bending_rates(motion: MovingInstants) -> Floats:
    """The shank's angular rate less the thigh's, in each sensor's axes, (2, n, 3)."""
    in_world = np.einsum("snij,snj->sni", motion.world, motion.rates)
    rates: Floats = np.einsum("snji,nj->sni", motion.world, in_world[1] - in_world[0])
    return rates


def _guesses(motion: MovingInstants, posture: Posture) -> list[_HingeProblem]:
    """Axes from the knee's bending, which needs the heading, and from each segment's own swing."""
    problems = []
    for rates, trust_heading in ((bending_rates(motion), True), (motion.rates, False)):
        axes = np.array([_across(posture.up[s], rates[s]) for s in range(2)])
        for signs in ([1, 1], [1, -1], [-1, 1], [-1, -1]):
            signed = axes * np.array(signs)[:, None]
            seen = np.einsum("snij,sj->sni", motion.world, signed)
            heading = 0.0 if trust_heading else heading_between(seen[1], seen[0])
            problems.append(_HingeProblem(motion, posture, signed, heading))
    return problems


def search_hinge(motion: MovingInstants, posture: Posture) -> HingeFit:
    """The mountings under which `motion` is most like a knee's, whichever way the axes point."""
    count = 2 if motion.heading_sd < math.pi < motion.heading_period else 4
    likeliest = sorted(_guesses(motion, posture), key=lambda problem: problem.cost(tie=0.03))[
        :count
    ]
    for problem in likeliest:
        problem.improve()
    best = min(likeliest, key=_HingeProblem.cost)
    # The axis turned end for end fits as well, but the knee then bends the other way.
    flipped = _HingeProblem(motion, posture, -best.bones(best.p)[:, :, 2], best.heading + best.p[4])
    flipped.improve()
    return min(best, flipped, key=_HingeProblem.cost).conclude()


def raising_axes(motion: MovingInstants, posture: Posture) -> Floats:
    """For a leg that is raised straight, the hip's axis stands in for the knee's, (2, 3)."""
    axes = np.array([_across(posture.up[s], motion.rates[s]) for s in range(2)])
    for s in range(2):
        # From the posture the leg can only rise, which carries its up towards the bone's +x.
        ups = motion.world[s][:, 2, :]
        if np.mean(np.cross(ups, posture.up[s]) @ axes[s]) < 0:
            axes[s] *= -1.0
    return axes


def fit_hinge(
    motion: MovingInstants, posture: Posture, axes: Floats, axis_sd: float | None = None
) -> HingeFit:
    """The best mountings near `axes`, (2, 3). With `axis_sd`, those axes are evidence too."""
    seen = np.einsum("snij,sj->sni", motion.world, axes)
    problem = _HingeProblem(motion, posture, axes, heading_between(seen[1], seen[0]))
    problem.azimuth_sd = axis_sd or _AZIMUTH_SD
    problem.improve()
    fit = problem.conclude()
    if posture.world is not None and abs(np.median(fit.rotation)) > _MOST_USUAL_ROTATION:
        # No knee works so twisted. The heading went astray between the posture and the movement.
        return fit_hinge(motion, replace(posture, world=None), axes, axis_sd)
    return fit
