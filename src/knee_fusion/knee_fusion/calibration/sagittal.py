"""A leg's movement seen from the side, which is where the sense and the zero of flexion show.

A bone's pitch is how far forward of hanging it is swung. Flexion is the thigh's pitch less the
shank's. Gravity gives both, so nothing here rests on the relative heading.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from knee_common.samples import Floats
from knee_fusion.filter import preintegration
from knee_fusion.filter.eskf import LEVER
from knee_fusion.filter.initialization import BatchSolution
from knee_fusion.kernels.sagittal import view_from_side

_END_FOR_END = np.array([-1.0, 1.0, -1.0])  # a bone's axes, with the other sense of flexion

Complexes = NDArray[np.complex128]  # vectors in a bone's plane, as forward + i · proximal
Series = TypeVar("Series", Floats, Complexes)


@dataclass(frozen=True)
class SideView:
    """A batch, under one guess at the bones' axes. Its arrays have a column for each increment."""

    batch: BatchSolution
    bones: Floats  # (2, 3, 3): each bone's axes as columns, in its sensor's
    pitch: Floats  # (2, m), unwrapped
    rate: Floats  # (2, m), of pitch
    in_plane: NDArray[np.bool_]  # whether the pitches mean anything
    sensor_acc: Complexes  # (2, m), without gravity
    levers: Complexes  # (2,), from each sensor to the knee

    @property
    def dt_s(self) -> Floats:
        return preintegration.durations_s(self.batch.increments)

    @property
    def moving(self) -> NDArray[np.bool_]:
        return self.batch.active

    @cached_property
    def flexion(self) -> Floats:
        flexion: Floats = self.pitch[0] - self.pitch[1]
        return flexion

    @property
    def seen(self) -> NDArray[np.bool_]:
        """The instants of movement at which the pitches are known."""
        return self.moving & self.in_plane

    def flipped(self) -> SideView:
        """The same movement, with the knee bending the other way."""
        return SideView(
            self.batch,
            self.bones * _END_FOR_END,
            -self.pitch,
            -self.rate,
            self.in_plane,
            -self.sensor_acc.conj(),
            -self.levers.conj(),
        )

    def pitches_of(self, up: Floats) -> Floats:
        """Both bones' pitches, (2,), from the direction of up in each sensor's axes, (2, 3)."""
        x, y, _ = np.einsum("sij,si->js", self.bones, up)
        pitches: Floats = np.arctan2(x, y)
        return pitches


def side_view(batch: BatchSolution, bones: Floats) -> SideView:
    count, bones = len(batch.increments), np.array(bones, order="C")
    pitch, rate = np.empty((2, count)), np.empty((2, count))
    in_plane, acc = np.empty(count, np.bool_), np.empty((2, count), np.complex128)
    view_from_side(
        batch.increments, batch.estimates, batch.end.x, bones, pitch, rate, in_plane, acc
    )
    forward, proximal, _ = np.einsum("sij,si->js", bones, batch.end.x[LEVER].reshape(2, 3))
    return SideView(batch, bones, pitch, rate, in_plane, acc, forward + 1j * proximal)


def smoothed(values: Series) -> Series:
    """Without the jolts of heel strike: a 1-2-1 filter, which halves 6 Hz."""
    padded = np.concatenate([values[:1], values, values[-1:]])
    return 0.25 * (padded[:-2] + padded[2:]) + 0.5 * values


def wrapped(angle: Floats | float) -> Floats:
    """From -π to π."""
    return np.remainder(np.add(angle, math.pi), math.tau) - math.pi


def as_flexion(angle: Floats | float) -> Floats:
    """From -π/2 to 3π/2."""
    return wrapped(np.subtract(angle, math.pi / 2)) + math.pi / 2
