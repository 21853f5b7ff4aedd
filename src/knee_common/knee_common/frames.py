"""Between scipy's rotations and this project's quaternions and angles. See docs/conventions.md.

The simulator and the analyses use these. What must start quickly uses `rotations`.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial.transform import Rotation

from knee_common.rotations import knee_signs
from knee_common.samples import Floats, Side


def knee_rotation(angles_rad: Floats, side: Side) -> Rotation:
    """The tibia in the femur's frame, from (flexion, adduction, rotation), (3,) or (n, 3)."""
    return Rotation.from_euler("ZXY", angles_rad * knee_signs(side))


def knee_angles(femur_tibia: Rotation, side: Side) -> Floats:
    """(flexion, adduction, rotation) in radians, from the tibia in the femur's frame."""
    angles: Floats = femur_tibia.as_euler("ZXY") * knee_signs(side)
    return angles


def rotation_of(quat: Floats) -> Rotation:
    """The rotation of quaternions in this project's order, (w, x, y, z)."""
    return Rotation.from_quat(np.asarray(quat)[..., [1, 2, 3, 0]])


def quat_of(rotation: Rotation) -> Floats:
    """A rotation's quaternions in this project's order, (w, x, y, z)."""
    xyzw: Floats = rotation.as_quat()
    return np.ascontiguousarray(xyzw[..., [3, 0, 1, 2]])
