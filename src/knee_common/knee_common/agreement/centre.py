"""How well two sensors agree on the acceleration of the joint between them, and at what lag.

Both feel the same specific force at the joint's centre (Seel, Raisch and Schauer 2014). In axes
that a gyroscope holds still, that force is R a + R'' r: linear in the lever arm r, and safe to
filter. So nothing need be known of how the sensors sit.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from knee_common.agreement import kernels
from knee_common.jit.decorators import plain
from knee_common.rotations import nearest_rotation
from knee_common.samples import NS_PER_S, Floats, Stamps

RATE_HZ = 50
STEP_NS = NS_PER_S // RATE_HZ
MOVING_RAD_S = 0.5
# The pass band, as the widths of two Gaussians. Above it soft tissue rings, which reads as a lag of
# about 10 ms in walking. Below it gyroscopes drift.
_SMOOTH_S, _SLOW_S = 0.04, 0.3
_WINDOW = 2 * RATE_HZ  # rows over which the two sensors' still axes keep one relative rotation
_LONGEST_BRIDGED_NS = 70_000_000
_GAP_MARGIN = RATE_HZ // 4  # rows on either side of a gap, which the filters upset
LEVER_RIDGE = 0.02  # (m/s²)² per m². Along a hinge's axis any point will do, so short levers win
_RIDGE = np.diag([0.0, *[LEVER_RIDGE] * 6, 1e-6])
QUIET = 0.1  # (m/s²)²: a joint that accelerates less than this shows nothing
# (m/s²)². Below this the residual is the method's own error, which a lag may happen to fit.
_LEAST_RESIDUAL = QUIET / 100
_INDEPENDENT_S = 0.2  # between residuals


def resampled(t_ns: Stamps, values: Floats, first_ns: int, count: int) -> Floats:
    """The means of `values`, (n, k), over `count` steps from `first_ns`. Gaps are NaN."""
    means = np.full((count, values.shape[1]), np.nan)
    t_ns, values = plain(t_ns, np.int64), plain(values, np.float64)
    kernels.step_means(t_ns, values, first_ns, STEP_NS, _LONGEST_BRIDGED_NS, means)
    return means


class SensorMotion:
    """One sensor's terms of the centre's specific force, (n, 3, 4), which multiply (1, r)."""

    def __init__(self, signals: Floats, gyr_gain: float = 1.0, slowness: float = 1.0) -> None:
        """`signals` are specific force and angular rate from `resampled`, (n, 6).

        `slowness` moves the pass band down by that factor.
        """
        lost = np.isnan(signals[:, 0])
        self.usable = ~lost
        force, rate = signals[:, :3].copy(), signals[:, 3:] * gyr_gain
        if lost.any():
            near = np.pad(lost, _GAP_MARGIN, constant_values=True)
            self.usable = np.convolve(near, np.ones(2 * _GAP_MARGIN + 1), "valid") == 0
            # In a gap the sensor is taken to rest as it was, which upsets the filters least.
            last = np.maximum.accumulate(np.where(lost, lost.argmin(), np.arange(len(lost))))
            force, rate = np.nan_to_num(force[last]), np.nan_to_num(rate)
        self.usable[:4] = self.usable[-4:] = False
        squares = np.einsum("ni,ni->n", rate, rate)
        self.moving = self.usable & (squares > (MOVING_RAD_S * gyr_gain) ** 2)
        self.turning_rad_s = math.sqrt(squares.sum() / len(rate))  # RMS
        terms = np.empty((len(rate), 3, 4))
        kernels.still_terms(force, np.ascontiguousarray(rate), 1 / RATE_HZ, terms)
        self.terms = gaussian_filtered(terms, slowness * _SMOOTH_S * RATE_HZ, 4.0)
        self.slow = gaussian_filtered(self.terms, slowness * _SLOW_S * RATE_HZ, 3.0)
        self.band = self.terms - self.slow

    def __len__(self) -> int:
        return len(self.terms)

    @cached_property
    def vertical(self) -> Floats:
        """The terms along gravity, (n, 4), which need no common heading."""
        up = gaussian_filtered(self.slow[:, :, 0], RATE_HZ, 2.0)
        up *= (self.usable / (np.sqrt(np.einsum("ni,ni->n", up, up)) + 1e-9))[:, None]
        along: Floats = np.einsum("ni,nij->nj", up, self.band)
        return along


@cache
def _gaussian(sd: float, reach_sds: float) -> Floats:
    weights = np.exp(-0.5 * (np.arange(int(reach_sds * sd + 0.5) + 1) / sd) ** 2)
    scaled: Floats = weights / (2 * weights.sum() - weights[0])
    return scaled


def gaussian_filtered(values: Floats, sd: float, reach_sds: float) -> Floats:
    """Filtered along the first axis, and mirrored at its ends. `sd` is in rows."""
    weights, count = _gaussian(sd, reach_sds), len(values)
    rows = np.arange(1 - len(weights), count + len(weights) - 1) % (2 * count)
    padded, out = values.take(np.minimum(rows, 2 * count - 1 - rows), 0), np.empty(values.shape)
    kernels.convolve(padded.ravel(), weights, values[0].size, out.ravel())
    return out


@dataclass(frozen=True)
class CentreFit:
    lag_s: float  # by which the second sensor shows each event later
    lag_sd_s: float
    misfit: float  # the share of the centre's acceleration that differs: 0, or 1 if unrelated
    residual: float  # mean square, (m/s²)²
    moving_s: float  # that it rests on


def fit_centre(
    first: SensorMotion, second: SensorMotion, lag_s: float = 0.0, *, free: bool = True
) -> CentreFit | None:
    """Fit the levers, and if `free` the lag from near `lag_s`. None without enough movement."""
    levers, found = np.zeros((2, 3)), None
    shift = None
    for _ in range(4 if free else 3):
        if shift is None or abs(lag_s * RATE_HZ - shift) > 0.6:
            shift = round(lag_s * RATE_HZ)
            if (chosen := _windows(first, second, shift)) is None:
                return None
            rows, usable, moving_s = chosen
            kept = rows[usable]
            levers = _levers_from_vertical(first.vertical[kept], second.vertical[kept + shift])
            count, design = len(kept), np.empty((*rows.shape, 3, 9))
        products, pairing = np.zeros((len(rows), 3, 3)), (rows, usable, shift, levers)
        kernels.correlate_centres(first.terms, second.terms, *pairing, products)
        turns = nearest_rotation(products)
        energy = kernels.fill_design(first.band, second.band, *pairing, turns, RATE_HZ, design)
        columns = design.reshape(-1, 9)[:, :8]
        gram = columns.T @ columns / count + _RIDGE
        unknown = slice(1, 8 if free else 7)
        inverse = np.linalg.inv(gram[unknown, unknown])
        solution = np.zeros(8)
        solution[0], solution[unknown] = 1.0, -inverse @ gram[unknown, 0]
        if abs(solution[7]) > 2 / RATE_HZ:  # further than the slope can be trusted
            solution[7] = math.copysign(2 / RATE_HZ, solution[7])
            solution[1:7] = -np.linalg.solve(gram[1:7, 1:7], gram[1:7, [0, 7]] @ solution[[0, 7]])
        levers, residual = solution[1:7].reshape(2, 3), float(solution @ gram @ solution)
        lag_s = shift / RATE_HZ + float(solution[7])
        independent = count / RATE_HZ / _INDEPENDENT_S
        variance = max(residual, _LEAST_RESIDUAL) * inverse[-1, -1] / independent
        sd_s = math.sqrt(variance) if free else 0.0
        found = CentreFit(lag_s, sd_s, residual / (energy / count + QUIET), residual, moving_s)
    return found


def _windows(
    first: SensorMotion, second: SensorMotion, shift: int
) -> tuple[kernels.Windows, kernels.Mask, float] | None:
    """The first sensor's rows in each window with movement, which are usable, and its length."""
    begin = max(-shift, 0)
    end = max(min(len(first), len(second) - shift), begin)
    own, other = slice(begin, end), slice(begin + shift, end + shift)
    usable = first.usable[own] & second.usable[other]
    moving = (first.moving[own] | second.moving[other]) & usable
    if (moving_s := np.count_nonzero(moving) / RATE_HZ) < 1:
        return None
    # Whole windows that end with the last row. The first may overlap the next.
    size = min(_WINDOW, len(usable))
    starts = np.maximum(np.arange(len(usable) - size, -size // 2, -size), 0)
    rows = starts[:, None] + np.arange(size)
    rows = rows[moving[rows].sum(axis=1) / size > 0.1]
    return (rows + begin, usable[rows], moving_s) if len(rows) else None


def _levers_from_vertical(first: Floats, second: Floats) -> Floats:
    """A first guess. From levers of zero, the heading can settle half a turn off."""
    design = np.hstack([first[:, 1:], -second[:, 1:]])
    normal = design.T @ design + LEVER_RIDGE * len(design) * np.eye(6)
    levers = np.linalg.solve(normal, design.T @ (second[:, 0] - first[:, 0]))
    return np.asarray(levers, np.float64).reshape(2, 3)


def warm_up() -> None:
    """Compile the kernels, or load them from the cache."""
    motion = SensorMotion(resampled(np.arange(101) * STEP_NS, np.ones((101, 6)), 0, 100))
    fit_centre(motion, motion)
