"""Puts a simple filter's angles in place of the joint filter's, for comparison."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from knee_common.rotations import (
    compose,
    inverse,
    knee_angles_of,
    knee_signs,
    knee_turns,
    matrix_of,
)
from knee_common.samples import NS_PER_S, Floats, Side
from knee_common.settings.fusion import Filter
from knee_common.state import KneeBlock
from knee_fusion.filter.joint_model import mountings_of
from knee_fusion.filter.joint_tracker import FilteredSpan
from knee_fusion.kernels import baselines


class Baseline:
    """It borrows the joint filter's calibration, and its estimate to start from.

    A simple filter has no uncertainty of its own, so its distance from the joint filter is added
    to that one's.
    """

    def __init__(self, kind: Filter, side: Side) -> None:
        self._kind, self._side = kind, side
        self._state: Floats | None = None
        self._last_ns = 0

    def replace(self, span: FilteredSpan, block: KneeBlock) -> KneeBlock:
        if span.restarted is not None or not span.model.mounted:
            self._state = None
        if not span.model.mounted:
            return block
        if self._state is None:
            self._state, self._last_ns = self._start(block), int(block.t_ns[0])
        dt_s = np.diff(block.t_ns, prepend=self._last_ns) / NS_PER_S
        self._last_ns = int(block.t_ns[-1])

        bones = []
        for s, mounting in enumerate(mountings_of(span.model.anatomy)):
            vectors = span.values[:, s].reshape(-1, 3) @ matrix_of(mounting).T
            out = np.empty((len(block), 4 if self._kind == "madgwick" else 3))
            if self._kind == "madgwick":
                baselines.madgwick(dt_s, vectors.reshape(-1, 9), self._state[s], out)
            else:
                kalman = self._kind == "per_axis_kalman"
                baselines.per_axis(dt_s, vectors.reshape(-1, 9), kalman, self._state[s], out)
            bones.append(out)
        if self._kind == "madgwick":
            angles = knee_angles_of(compose(inverse(bones[0]), bones[1]), self._side)
        else:
            angles = ((bones[1] - bones[0]) * knee_signs(self._side) + np.pi) % (2 * np.pi) - np.pi
        tibia = compose(block.q_world_femur, *knee_turns(angles, self._side))
        sd = np.hypot(block.sd_rad, angles - block.angles_rad)
        return replace(block, angles_rad=angles, sd_rad=sd, q_world_tibia=tibia)

    def _start(self, block: KneeBlock) -> Floats:
        q_world = np.array([block.q_world_femur[0], block.q_world_tibia[0]])
        if self._kind == "madgwick":
            return np.hstack([q_world, np.zeros((2, 3))])
        state = np.zeros((2, 3, baselines.AXIS_WIDTH))
        x, y, z = matrix_of(q_world)[:, 2].T
        state[:, 0, 0], state[:, 1, 0] = np.arctan2(x, y), np.arctan2(-z, np.hypot(x, y))
        state[1, 2, 0] = block.angles_rad[0, 2] * knee_signs(self._side)[2]
        return state
