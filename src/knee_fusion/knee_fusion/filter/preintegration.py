"""Increments: a joint's samples integrated over about 40 ms. They are all that the filter sees."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from knee_common.samples import Floats
from knee_fusion.input.sensor_stream import Flags
from knee_fusion.kernels import layout as at
from knee_fusion.kernels import noise
from knee_fusion.kernels.integrate import CARRY_WIDTH, integrate

_MOVING_RATE = 0.3  # rad/s
# Slower movement shows no lever and no heading, but gravity shows it: 4° in 2 s.
_SLOW_TILT, _SLOW_STEPS, _GRAVITY_STEPS = math.radians(4.0), 50, 12


@dataclass(slots=True)
class Integrated:
    """The increments that some samples completed, and each sample's place among them."""

    increments: Floats  # (m, 2, STEP_WIDTH)
    partials: Floats  # (n, 2, PARTIAL_WIDTH)
    increments_before: NDArray[np.int64]  # (n,)


class Integrator:
    """Carries an unfinished increment from one block to the next."""

    def __init__(self) -> None:
        self.carry = np.zeros((2, CARRY_WIDTH))

    def push(self, dt_s: Floats, values: Floats, flags: Flags, span_s: float) -> Integrated:
        """Integrate samples, of which the first and the last are `span_s` apart."""
        count = len(dt_s)
        most = min(count, int(span_s / (0.9 * noise.STEP_S)) + 2)
        increments = np.empty((most, 2, at.INCREMENT_WIDTH))
        partials, before = np.empty((count, 2, at.PARTIAL_WIDTH)), np.empty(count, np.int64)
        done = integrate(dt_s, values, flags, self.carry, increments, partials, before)
        return Integrated(increments[:done], partials, before)


def durations_s(increments: Floats) -> Floats:
    return increments[:, 0, at.DT]


def rates(increments: Floats) -> Floats:
    """Each sensor's mean angular rate in each step, in its own axes, (m, 2, 3)."""
    return increments[:, :, at.DELTA_ANGLE : at.DELTA_ANGLE + 3] / increments[:, :, at.DT, None]


def forces(increments: Floats) -> Floats:
    """Each sensor's mean specific force in each step, (m, 2, 3)."""
    return increments[:, :, at.DELTA_V : at.DELTA_V + 3] / increments[:, :, at.DT, None]


def _sums(values: NDArray[Any], count: int) -> NDArray[Any]:
    """The sum of each `count` consecutive rows."""
    total = np.cumsum(values, axis=0)
    return np.concatenate([total[count - 1 : count], total[count:] - total[:-count]])


def moving(increments: Floats) -> NDArray[np.bool_]:
    rate_squared: Floats = np.maximum(*increments[:, :, at.RATE_SQUARED].T)
    return rate_squared > _MOVING_RATE**2 * durations_s(increments)


def _slow(increments: Floats) -> NDArray[np.bool_]:
    """Whether a sensor tilts steadily, with no fast movement near."""
    span, slow = _SLOW_STEPS + _GRAVITY_STEPS, np.zeros(len(increments), np.bool_)
    if len(increments) >= span and (calm := _sums(moving(increments), span) == 0).any():
        up = _sums(forces(increments), _GRAVITY_STEPS)
        up /= np.linalg.norm(up, axis=2, keepdims=True) + 1e-9
        alike = np.sum(up[_SLOW_STEPS:] * up[:-_SLOW_STEPS], axis=2).min(axis=1)
        found = (alike < math.cos(_SLOW_TILT)) & calm
        slow[span // 2 : span // 2 + len(found)] = found
    return slow


def active(increments: Floats) -> NDArray[np.bool_]:
    """Movement. What only gravity shows counts too, where it is a good part of the whole."""
    brisk, slow = moving(increments), _slow(increments)
    return brisk | slow if slow.sum() > 0.5 * brisk.sum() else brisk


def moving_s(increments: Floats) -> float:
    return float(durations_s(increments) @ moving(increments))


def edges_of(mask: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Where each true spell starts and stops, in turn."""
    padded = np.concatenate([[False], mask, [False]])
    return np.flatnonzero(padded[1:] != padded[:-1])


def _spells(increments: Floats, mask: NDArray[np.bool_], least_s: float) -> list[slice]:
    edges = edges_of(mask & ~_slow(increments))
    spells = [slice(int(a), int(b)) for a, b in zip(edges[::2], edges[1::2], strict=True)]
    return [spell for spell in spells if durations_s(increments)[spell].sum() >= least_s]


def still_spells(increments: Floats, least_s: float) -> list[slice]:
    """The spells of at least `least_s` in which both sensors were still."""
    return _spells(increments, increments[:, :, at.STILL_S].min(axis=1) > 0, least_s)


def quiet_spells(increments: Floats, least_s: float) -> list[slice]:
    """The same for a leg that may sway."""
    if not len(increments):
        return []
    rate_squared = np.pad(
        increments[:, :, at.RATE_SQUARED].max(axis=1) / durations_s(increments), 2, mode="edge"
    )
    return _spells(
        increments, np.convolve(rate_squared, np.full(5, 0.2), "valid") < _MOVING_RATE**2, least_s
    )
