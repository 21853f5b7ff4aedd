"""Arrays of Hamilton quaternions, (..., 4) in the order (w, x, y, z), which broadcast.

The estimator and the live nodes use these in place of scipy's `Rotation`, which is slow and large
to import: see docs/architecture.md. The tests hold them to scipy.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from knee_common import quaternions
from knee_common.samples import Floats, Side

IDENTITY = np.array(quaternions.IDENTITY)
_CONJUGATE = np.array([1.0, -1.0, -1.0, -1.0])

# A product is linear in the 16 products of two quaternions' parts. So is the matrix of q v q*.
_UNITS = [(w, x, y, z) for w, x, y, z in np.eye(4).tolist()]
_PRODUCT = np.array([quaternions.multiply(p, q) for p in _UNITS for q in _UNITS])
_TABLE = _PRODUCT.reshape(4, 4, 4)
_MATRIX = np.einsum("ajk,kbi,b->abij", _TABLE, _TABLE, _CONJUGATE)[:, :, 1:, 1:].reshape(16, 9)


def _pairs(p: Floats, q: Floats) -> Floats:
    pairs = p[..., :, None] * q[..., None, :]
    return pairs.reshape(*pairs.shape[:-2], 16)


def compose(first: Floats, *others: Floats) -> Floats:
    """The product, as in `q_a_c = compose(q_a_b, q_b_c)`."""
    for other in others:
        first = _pairs(first, other) @ _PRODUCT
    return first


def inverse(q: Floats) -> Floats:
    """The opposite rotations."""
    conjugates: Floats = q * _CONJUGATE
    return conjugates


def normalized(q: Floats) -> Floats:
    """The same rotations, with unit length."""
    unit: Floats = q / np.sqrt((q * q).sum(axis=-1, keepdims=True))
    return unit


def matrix_of(q: Floats) -> Floats:
    """Rotation matrices, (..., 3, 3). The quaternions may have any length."""
    q = normalized(q)
    entries: Floats = _pairs(q, q) @ _MATRIX
    return entries.reshape(*q.shape[:-1], 3, 3)


def rotated(q: Floats, vectors: ArrayLike) -> Floats:
    """Vectors, (..., 3), after the rotations."""
    turned: Floats = np.einsum("...ij,...j->...i", matrix_of(q), np.asarray(vectors, float))
    return turned


def from_matrix(matrices: Floats) -> Floats:
    """The quaternions of rotation matrices. Each one's largest part is positive."""
    # This is 4 q qᵀ, so every row is a multiple of q (Shepperd 1978).
    outer = (matrices.reshape(*matrices.shape[:-2], 9) @ _MATRIX.T).reshape(-1, 4, 4) + np.eye(4)
    longest = outer[np.arange(len(outer)), outer.diagonal(0, 1, 2).argmax(axis=1)]
    return normalized(longest).reshape(*matrices.shape[:-2], 4)


def from_rotvec(rotvecs: Floats) -> Floats:
    """The quaternions of rotation vectors, in radians."""
    half = 0.5 * np.sqrt((rotvecs * rotvecs).sum(axis=-1, keepdims=True))
    return np.concatenate([np.cos(half), rotvecs * (0.5 * np.sinc(half / np.pi))], axis=-1)


def rotvec_of(q: Floats) -> Floats:
    """The shortest rotation vectors."""
    sine = np.sqrt((q[..., 1:] ** 2).sum(axis=-1, keepdims=True))
    angle = np.copysign(2 * np.arctan2(sine, np.abs(q[..., :1])), q[..., :1])
    rotvecs: Floats = q[..., 1:] * (angle / np.where(sine > 0, sine, 1.0))
    return rotvecs


def about(axis: int, angles_rad: Floats | float) -> Floats:
    """Rotations about the x, y or z axis, which are 0, 1 and 2."""
    half = np.multiply(angles_rad, 0.5)
    q = np.zeros((*half.shape, 4))
    q[..., 0], q[..., 1 + axis] = np.cos(half), np.sin(half)
    return q


def nearest_rotation(matrices: Floats) -> Floats:
    """The rotation matrices that are nearest to these, in least squares (Kabsch 1976)."""
    left, _, right = np.linalg.svd(matrices)
    left[..., 2] *= np.linalg.det(left @ right)[..., None]
    nearest: Floats = left @ right
    return nearest


def knee_signs(side: Side) -> Floats:
    """The factors between intrinsic Z-X-Y angles and (flexion, adduction, rotation)."""
    mirror = 1.0 if side == "right" else -1.0
    return np.array([-1.0, mirror, mirror])


def knee_turns(angles_rad: Floats, side: Side) -> tuple[Floats, Floats, Floats]:
    """The rotations by (flexion, adduction, rotation), which compose to the tibia in the femur."""
    z, x, y = np.moveaxis(angles_rad * knee_signs(side), -1, 0)
    return about(2, z), about(0, x), about(1, y)


def knee_angles_of(q_femur_tibia: Floats, side: Side) -> Floats:
    """(flexion, adduction, rotation) in radians."""
    m = matrix_of(q_femur_tibia)
    z, y = np.arctan2(-m[..., 0, 1], m[..., 1, 1]), np.arctan2(-m[..., 2, 0], m[..., 2, 2])
    angles: Floats = np.stack([z, np.arcsin(m[..., 2, 1].clip(-1, 1)), y], -1) * knee_signs(side)
    return angles
