"""Vectors and Hamilton quaternions (w, x, y, z) of one instant, as plain tuples.

For a single rotation, numpy's and scipy's overhead is many times the arithmetic. For arrays of
rotations, use `knee_common.rotations`.
"""

from __future__ import annotations

import math

Vec = tuple[float, float, float]
Quat = tuple[float, float, float, float]

ZERO: Vec = (0.0, 0.0, 0.0)
IDENTITY: Quat = (1.0, 0.0, 0.0, 0.0)


def add(a: Vec, b: Vec) -> Vec:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


def sub(a: Vec, b: Vec) -> Vec:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


def scale(a: Vec, k: float) -> Vec:
    return a[0] * k, a[1] * k, a[2] * k


def mix(a: Vec, b: Vec, share: float) -> Vec:
    """The point that lies `share` of the way from a to b."""
    return add(a, scale(sub(b, a), share))


def dot(a: Vec, b: Vec) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def cross(a: Vec, b: Vec) -> Vec:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def unit(a: Vec) -> Vec:
    """The direction of a vector; zero, for one of no length."""
    return scale(a, 1.0 / (math.hypot(*a) or 1.0))


def conjugate(q: Quat) -> Quat:
    return q[0], -q[1], -q[2], -q[3]


def multiply(p: Quat, q: Quat) -> Quat:
    return (
        p[0] * q[0] - p[1] * q[1] - p[2] * q[2] - p[3] * q[3],
        p[0] * q[1] + p[1] * q[0] + p[2] * q[3] - p[3] * q[2],
        p[0] * q[2] - p[1] * q[3] + p[2] * q[0] + p[3] * q[1],
        p[0] * q[3] + p[1] * q[2] - p[2] * q[1] + p[3] * q[0],
    )


def rotate(q: Quat, v: Vec) -> Vec:
    axis = (q[1], q[2], q[3])
    twice = scale(cross(axis, v), 2.0)
    return add(add(v, scale(twice, q[0])), cross(axis, twice))


def unrotate(q: Quat, v: Vec) -> Vec:
    return rotate(conjugate(q), v)


def from_rotvec(rotvec: Vec) -> Quat:
    """The quaternion of a rotation vector, in radians."""
    half = math.hypot(*rotvec) / 2
    return (math.cos(half), *scale(unit(rotvec), math.sin(half)))


def rotvec_between(a: Quat, b: Quat) -> Vec:
    """The shortest rotation vector from orientation `a` to `b`, in the body's axes at `a`."""
    w, x, y, z = multiply(conjugate(a), b)
    angle = 2 * math.atan2(math.hypot(x, y, z), abs(w))
    return scale(unit((x, y, z)), math.copysign(angle, w))


def angle_between(a: Quat, b: Quat) -> float:
    """The angle from one orientation to another, from 0 to π."""
    return math.hypot(*rotvec_between(a, b))
