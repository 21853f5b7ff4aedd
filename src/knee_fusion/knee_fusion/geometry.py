"""Small rotations and directions for code outside the kernels."""

from __future__ import annotations

import math

import numpy as np

from knee_common.quaternions import cross
from knee_common.rotations import about, normalized
from knee_common.samples import Floats

UP = np.array([0.0, 0.0, 1.0])
UPRIGHT = about(0, math.pi / 2)  # a bone with its y axis up


def unit(vector: Floats) -> Floats:
    """The direction of a vector; up, for one of no length."""
    length = math.sqrt(vector @ vector)
    return vector / length if length > 1e-12 else UP


def angle_between(a: Floats, b: Floats) -> float:
    return math.acos(min(1.0, max(-1.0, float(unit(a) @ unit(b)))))


def levelled(up: Floats) -> Floats:
    """The least rotation that takes the direction `up` to the z axis."""
    x, y, z = unit(up)
    return normalized(np.array([1.0 + z, y, -x, 0.0] if z > -1 + 1e-9 else [0.0, 1.0, 0.0, 0.0]))


def yaw(angle_rad: float) -> Floats:
    return about(2, angle_rad)


def heading_between(start: Floats, end: Floats) -> float:
    """The turn about the vertical that best brings directions `start` to `end`, (3,) or (n, 3)."""
    a, b = np.atleast_2d(start), np.atleast_2d(end)
    return math.atan2(a[:, 0] @ b[:, 1] - a[:, 1] @ b[:, 0], np.sum(a[:, :2] * b[:, :2]))


def principal_axis(vectors: Floats) -> Floats:
    """The line along which `vectors`, (n, 3), mostly lie. It points as they mostly do."""
    axis: Floats = np.linalg.eigh(vectors.T @ vectors)[1][:, -1]
    return axis if np.sum((vectors @ axis) ** 3) >= 0 else -axis


def bone_axes(y: Floats, z: Floats) -> Floats:
    """A matrix whose columns are a bone's axes: z as given, and y as near as it can be."""
    z = unit(z)
    x = unit(np.array(cross(y.tolist(), z.tolist())))
    return np.array([x, cross(z.tolist(), x.tolist()), z]).T
