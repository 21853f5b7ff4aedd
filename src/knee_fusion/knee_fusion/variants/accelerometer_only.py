"""Flexion from accelerometers alone, which is possible in still postures only."""

from __future__ import annotations

import math

import numpy as np

from knee_common.calibration.model import Calibration
from knee_common.rotations import about, compose, rotated
from knee_common.samples import ACC, GRAVITY_M_S2, KNEE_SEGMENTS, NS_PER_S, Floats, Stamps
from knee_common.state import Flag, KneeBlock
from knee_fusion.geometry import UPRIGHT
from knee_fusion.input.sensor_stream import Flags
from knee_fusion.kernels.layout import PUBLIC_FLAGS
from knee_fusion.kernels.low_pass import low_pass

_SMOOTH_S, _SLOW_S = 0.1, 0.3
_STILL_M_S2, _GRAVITY_M_S2 = 0.2, 1.0  # largest change, and largest error of gravity's strength
_LEAST_IN_PLANE = 0.5  # of gravity; lying on one side it says nothing of flexion
_SD, _UNMOVED = math.radians(1.5), math.radians(3.0)
_MOST_FLEXION = math.radians(160.0)


class _LowPass:
    def __init__(self, share: float) -> None:
        self._share = share
        self._level: Floats | None = None

    def __call__(self, x: Floats) -> Floats:
        y = np.array(x, order="C")
        if self._level is None:
            self._level = y[0].flatten()
        low_pass(self._share, self._level, y.reshape(len(y), -1))
        return y


class TiltEstimator:
    def __init__(
        self, calibration: Calibration | None, pitches: tuple[float, float], period_ns: int
    ) -> None:
        self._mountings = (
            None
            if calibration is None
            else np.array([calibration.mountings[s].q_bone_sensor for s in KNEE_SEGMENTS])
        )
        self._pitches = pitches
        period_s = period_ns / NS_PER_S
        self._smooth, self._slow = (
            _LowPass(-math.expm1(-period_s / s)) for s in (_SMOOTH_S, _SLOW_S)
        )
        self._last = np.tile([0.0, GRAVITY_M_S2, 0.0], (1, 2, 1))
        self._unseen_rows = math.ceil(2 * _SLOW_S / period_s)
        self._posture_up: Floats | None = None

    def push(self, t_ns: Stamps, values: Floats, flags: Flags) -> KneeBlock:
        force = np.concatenate([self._last, values[:, :, ACC]])
        known = np.isfinite(force).all(axis=(1, 2))
        force = force[np.maximum.accumulate(known * np.arange(len(known)))][1:]
        self._last = force[-1:]
        up = self._smooth(force)
        strength = np.linalg.norm(up, axis=2)
        still = (np.linalg.norm(up - self._slow(force), axis=2) < _STILL_M_S2).all(axis=1)
        still &= (np.abs(strength - GRAVITY_M_S2) < _GRAVITY_M_S2).all(axis=1)
        still[: self._unseen_rows] = False
        self._unseen_rows = max(0, self._unseen_rows - len(t_ns))
        up /= np.maximum(strength, 1e-9)[:, :, None]

        if self._mountings is not None:
            force, up = rotated(self._mountings, force), rotated(self._mountings, up)
            pitch = np.arctan2(up[:, :, 0], up[:, :, 1])
            in_plane = np.linalg.norm(up[:, :, :2], axis=2).min(axis=1)
            sd, unsure = (
                _SD / np.maximum(in_plane, 0.01),
                (in_plane < _LEAST_IN_PLANE) * Flag.SETTLING,
            )
        else:
            pitch, reset_covariance = self._unsigned_pitches(up, still)
            sd, unsure = (
                np.hypot(_SD, reset_covariance),
                (reset_covariance > _UNMOVED) * Flag.CALIBRATING,
            )

        flags = flags & PUBLIC_FLAGS | Flag.FLEXION_ONLY | ~still * Flag.MOVING | unsure
        flexion = (pitch[:, 0] - pitch[:, 1] + math.pi / 2) % math.tau - math.pi / 2
        bones = compose(UPRIGHT, about(2, pitch.T))
        only = np.array([1.0, np.nan, np.nan])
        return KneeBlock(
            t_ns,
            (flags | ~known[1:] * Flag.GAP).astype(np.uint32),
            flexion[:, None] * only,
            np.zeros((len(t_ns), 1)) * only,
            np.where(still, sd, np.hypot(sd, math.radians(15.0)))[:, None] * only,
            bones[0],
            bones[1],
            force[:, 0],
            force[:, 1],
        )

    def _unsigned_pitches(self, up: Floats, still: np.ndarray) -> tuple[Floats, Floats]:
        """The likeliest pitches, given only each sensor's tilt from the first posture."""
        before_posture = np.zeros(len(up), np.bool_)
        if self._posture_up is None:
            first = int(np.argmax(still)) if still.any() else len(up)
            before_posture[:first] = True
            if first == len(up):
                return np.tile(self._pitches, (len(up), 1)), np.full(len(up), math.pi / 2)
            self._posture_up = up[first].copy()
        tilt = np.arccos(np.clip(np.einsum("nsi,si->ns", up, self._posture_up), -1.0, 1.0))
        tilt[before_posture] = 0.0
        # A straight knee can only bend, and a bent one most likely opens.
        sense = 1.0 if self._pitches[0] - self._pitches[1] < math.pi / 3 else -1.0
        straight_leg = tilt.sum(axis=1) > _MOST_FLEXION
        signs = np.column_stack([np.ones(len(up)), np.where(straight_leg, 1.0, -1.0)])
        return self._pitches + sense * signs * tilt, np.where(
            before_posture, math.pi / 2, tilt.min(axis=1)
        )
