"""Vectors and quaternions as tuples, which compile to registers. Quaternions are (w, x, y, z)."""

from __future__ import annotations

import math

from knee_common import quaternions
from knee_common.jit.decorators import inner
from knee_common.samples import Floats
from knee_fusion.kernels.vectors import anywhere, choose, root

Vec = tuple[float, float, float]
Quat = tuple[float, float, float, float]
Mat = tuple[Vec, Vec, Vec]  # rows

ZERO = (0.0, 0.0, 0.0)
UP = (0.0, 0.0, 1.0)
X, Y, Z = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), UP
IDENTITY = (1.0, 0.0, 0.0, 0.0)
_TAN_EIGHTH = math.tan(math.pi / 8)  # the series is used up to here, and about π/4 beyond
_ARCTAN_SERIES = tuple((-1.0) ** k / (2 * k + 1) for k in reversed(range(13)))

add = inner(quaternions.add)
sub = inner(quaternions.sub)
scale = inner(quaternions.scale)
dot = inner(quaternions.dot)
cross = inner(quaternions.cross)
conjugate = inner(quaternions.conjugate)
multiply = inner(quaternions.multiply)


@inner
def vec(row: Floats, at: int) -> Vec:
    return row[at], row[at + 1], row[at + 2]


@inner
def quat(row: Floats, at: int) -> Quat:
    return row[at], row[at + 1], row[at + 2], row[at + 3]


@inner
def put(row: Floats, at: int, values: Vec | Quat) -> None:
    for i in range(len(values)):
        row[at + i] = values[i]


@inner
def accumulate(row: Floats, at: int, v: Vec) -> None:
    for i in range(3):
        row[at + i] += v[i]


@inner
def mix(a: Vec, b: Vec, share: float) -> Vec:
    """The point that lies `share` of the way from a to b."""
    return add(a, scale(sub(b, a), share))


@inner
def square(a: Vec) -> float:
    return dot(a, a)


@inner
def larger(a: float, b: float) -> float:
    """`max`, for lanes too."""
    return choose(a < b, b, a)


@inner
def either(condition: bool, a: Vec, b: Vec) -> Vec:
    """`a` where the condition holds, and `b` in the other lanes."""
    return (
        choose(condition, a[0], b[0]),
        choose(condition, a[1], b[1]),
        choose(condition, a[2], b[2]),
    )


@inner
def normalized(q: Quat) -> Quat:
    k = 1.0 / math.sqrt(q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3])
    return q[0] * k, q[1] * k, q[2] * k, q[3] * k


@inner
def rotate(q: Quat, v: Vec) -> Vec:
    axis = (q[1], q[2], q[3])
    twice = scale(cross(axis, v), 2.0)
    return add(add(v, scale(twice, q[0])), cross(axis, twice))


@inner
def unrotate(q: Quat, v: Vec) -> Vec:
    return rotate(conjugate(q), v)


@inner
def small_turn(rotvec: Vec) -> Quat:
    """`turn` by a series, which is good to 1e-10 up to 0.1 rad, and to 1e-6 up to 0.6."""
    angle2 = square(rotvec)
    w = 1.0 + angle2 * (angle2 * (1 / 384) - 1 / 8)
    k = 0.5 + angle2 * (angle2 * (1 / 3840) - 1 / 48)
    return w, k * rotvec[0], k * rotvec[1], k * rotvec[2]


@inner
def turn(rotvec: Vec) -> Quat:
    """The quaternion of a rotation vector."""
    if square(rotvec) < 0.01:
        return small_turn(rotvec)
    angle = math.sqrt(square(rotvec))
    w, k = math.cos(0.5 * angle), math.sin(0.5 * angle) / angle
    return w, k * rotvec[0], k * rotvec[1], k * rotvec[2]


@inner
def turns(rotvec: Vec) -> Quat:
    """`turn`, for lanes. A large one is made of 64 small ones."""
    if not anywhere(square(rotvec) > 0.01):
        return small_turn(rotvec)
    q = small_turn(scale(rotvec, 1 / 64))
    for _ in range(6):
        q = multiply(q, q)
    return q


@inner
def matrix(q: Quat) -> Mat:
    w, x, y, z = q
    return (
        (1.0 - 2.0 * (y * y + z * z), 2.0 * (x * y - w * z), 2.0 * (x * z + w * y)),
        (2.0 * (x * y + w * z), 1.0 - 2.0 * (x * x + z * z), 2.0 * (y * z - w * x)),
        (2.0 * (x * z - w * y), 2.0 * (y * z + w * x), 1.0 - 2.0 * (x * x + y * y)),
    )


@inner
def skew(v: Vec) -> Mat:
    """The matrix that takes u to v × u."""
    return (0.0, -v[2], v[1]), (v[2], 0.0, -v[0]), (-v[1], v[0], 0.0)


@inner
def arctan2(y: float, x: float) -> float:
    """Good to 1e-11. Unlike a call to the library, it also takes lanes."""
    is_steep = abs(x) < abs(y)
    low, high = choose(is_steep, abs(x), abs(y)), choose(is_steep, abs(y), abs(x))
    is_far = low > _TAN_EIGHTH * high
    t = choose(is_far, low - high, low) / choose(is_far, low + high, high + 1e-300)
    series = 0.0 * t
    for term in _ARCTAN_SERIES:
        series = series * (t * t) + term
    angle = t * series + choose(is_far, 0.25 * math.pi, 0.0)
    angle = choose(is_steep, 0.5 * math.pi - angle, angle)
    angle = choose(x < 0.0, math.pi - angle, angle)
    return choose(y < 0.0, -angle, angle)


@inner
def zxy_angles(q: Quat) -> Vec:
    """Intrinsic Z-X-Y angles. Z is in (-270°, 90°], so that deep flexion never wraps."""
    m = matrix(q)
    z, y = arctan2(-m[0][1], m[1][1]), arctan2(-m[2][0], m[2][2])
    x = arctan2(m[2][1], root(m[2][0] * m[2][0] + m[2][2] * m[2][2]))
    return choose(z > 0.5 * math.pi, z - 2.0 * math.pi, z), x, y
