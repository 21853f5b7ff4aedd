"""A calibration that is stated, not measured: for sensors built into a rigid brace."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping

import numpy as np

from knee_common.calibration.model import Calibration, Mounting
from knee_common.errors import KneeError
from knee_common.rotations import from_matrix
from knee_common.samples import Floats, Side

_FIT_SD = math.radians(2.0)  # of a brace on a leg


def _direction(name: str) -> Floats:
    direction: Floats = np.eye(3)["xyz".index(name[-1])] * (-1.0 if name[0] == "-" else 1.0)
    return direction


def _q_bone_sensor(segment: str, axes: str) -> Floats:
    named = re.fullmatch(r"([+-]?[xyz]),([+-]?[xyz])", axes.lower().replace(" ", ""))
    if not named or named[1][-1] == named[2][-1]:
        raise KneeError(
            f"The {segment}'s axes are `{axes}`. Name the sensor's axis that points forward, then "
            "another that points up the leg, as in +x,+y or -z,+x."
        )
    forward, proximal = _direction(named[1]), _direction(named[2])
    return from_matrix(np.array([forward, proximal, np.cross(forward, proximal)]))


def fixed_calibration(
    side: Side, axes: Mapping[str, str], accelerometers: Mapping[str, Mounting]
) -> Calibration:
    """From each sensor's forward and proximal axes, such as `+x,-z`."""
    mountings = {}
    for segment, stated in axes.items():
        quat = _q_bone_sensor(segment, stated)
        known = accelerometers.get(segment, Mounting(quat))
        mountings[segment] = Mounting(quat, np.zeros(3), known.acc_offset_m_s2, known.acc_gain)
    return Calibration(side, "fixed", "declared", mountings, _FIT_SD, np.full(3, _FIT_SD))
