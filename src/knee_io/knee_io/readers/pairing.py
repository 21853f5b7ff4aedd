"""Warns where a thigh and a shank do not look like the two sides of one knee."""

from __future__ import annotations

import numpy as np

from knee_common.rotations import compose, inverse, rotvec_of
from knee_common.samples import (
    GRAVITY_M_S2,
    KNEE_SEGMENTS,
    NS_PER_S,
    Batch,
    Floats,
    ImuBlock,
    Sensor,
    Side,
)
from knee_io.readers.track import Notes
from knee_io.readers.units import without_spikes

RATE_HZ, SMOOTH_S, SPAN_S = 50.0, 0.12, 90.0
MOVING_RAD_S, BRISK_RAD_S = 0.5, 2.0
MIN_MOVING_S = 3.0
UNLIKE_A_KNEE = "do not move like the two sides of one knee"


class PairCheck:
    """Looks at one leg's first minute and a half of movement."""

    def __init__(self, side: Side, notes: Notes) -> None:
        self._side, self._notes = side, notes
        self._done = False
        self.rewind()

    def rewind(self) -> None:
        """The recording is read from its start again."""
        self._blocks: dict[str, list[ImuBlock]] = {segment: [] for segment in KNEE_SEGMENTS}
        self._until_ns: int | None = None

    def add(self, batch: Batch) -> None:
        """Take the next samples, for as long as any are needed."""
        if self._done:
            return
        blocks = {
            s: batch[Sensor(self._side, s)] for s in KNEE_SEGMENTS if (self._side, s) in batch
        }
        for block in blocks.values():
            moving = ~(np.abs(block.gyr).max(axis=1) < MOVING_RAD_S)
            if self._until_ns is None and moving.any():
                self._until_ns = int(block.t_ns[moving.argmax()]) + round(SPAN_S * NS_PER_S)
        if (until_ns := self._until_ns) is None:
            return
        for segment, block in blocks.items():
            recent = block.t_ns > until_ns - (SPAN_S + 5) * NS_PER_S
            self._blocks[segment].append(block[recent & (block.t_ns <= until_ns)])
        if any(block.t_ns[-1] > until_ns for block in blocks.values()):
            self.finish()

    def finish(self) -> None:
        """Judge what has been seen."""
        if not self._done:
            thigh, shank = (ImuBlock.join(self._blocks.pop(segment)) for segment in KNEE_SEGMENTS)
            self._done = True
            if doubt := judge(thigh, shank):
                self._notes[f"{self._side} pair"] = f"The {self._side} thigh and shank {doubt}"


def _smooth(block: ImuBlock, t_ns: Floats) -> tuple[Floats, Floats]:
    """Acceleration and rate, averaged over SMOOTH_S around each instant."""
    t = block.t_ns.astype(float)
    values = np.clip(np.nan_to_num(block.values[:, :6]), -1e3, 1e3)
    if np.isnan(block.gyr).all() and np.isfinite(block.quat).all():
        turns = compose(inverse(block.quat[:-1]), block.quat[1:])
        values[1:, 3:] = rotvec_of(turns) / np.maximum(np.diff(t), 1)[:, None] * NS_PER_S
    area = np.cumsum(values * np.gradient(t)[:, None], axis=0)
    half = SMOOTH_S * NS_PER_S / 2
    means = [np.interp(t_ns + half, t, one) - np.interp(t_ns - half, t, one) for one in area.T]
    result = np.array(means).T / (2 * half)
    return result[:, :3], result[:, 3:]


def _lever_terms(rate: Floats) -> Floats:
    """The matrices that turn a lever arm into the acceleration that it adds, (n, 3, 3)."""
    spin, change = (np.cross(np.eye(3), w[:, None]) for w in (rate, np.gradient(rate, axis=0)))
    terms: Floats = spin @ spin + change * RATE_HZ
    return terms


def _fit_joint(forces: list[Floats], terms: list[Floats]) -> tuple[Floats, float]:
    """The levers, (2, 3), to a point whose acceleration is the same size from both sensors."""
    levers = np.zeros((2, 3))
    for _ in range(15):
        at_joint = [f + k @ r for f, k, r in zip(forces, terms, levers, strict=True)]
        sizes = [np.linalg.norm(force, axis=1) + 1e-9 for force in at_joint]
        slopes = [
            np.einsum("ni,nij->nj", force / size[:, None], k)
            for force, size, k in zip(at_joint, sizes, terms, strict=True)
        ]
        error = sizes[0] - sizes[1]
        slope = np.hstack([slopes[0], -slopes[1]])
        error, slope = error - error.mean(), slope - slope.mean(axis=0)
        # Along a hinge's axis any point will do, so shorter levers are preferred.
        damping = 0.02 * len(error)
        normal = slope.T @ slope + damping * np.eye(6)
        levers -= np.linalg.solve(normal, slope.T @ error + damping * levers.ravel()).reshape(2, 3)
    return levers, float(error.std() / max(np.hypot(sizes[0].std(), sizes[1].std()), 0.3))


def measure(thigh: ImuBlock, shank: ImuBlock) -> dict[str, float]:
    """Figures of how well two sensors fit one knee. Those that cannot be had are left out."""
    if min(len(thigh), len(shank)) < 50 or any(
        (np.diff(b.t_ns) <= 0).any() for b in (thigh, shank)
    ):
        return {}
    margin = SMOOTH_S * NS_PER_S
    first, last = max(thigh.t_ns[0], shank.t_ns[0]), min(thigh.t_ns[-1], shank.t_ns[-1])
    t_ns = np.arange(first + margin, last - margin, NS_PER_S / RATE_HZ)
    forces, rates = (
        list(pair) for pair in zip(*(_smooth(b, t_ns) for b in (thigh, shank)), strict=True)
    )
    speeds = [np.linalg.norm(rate, axis=1) for rate in rates]
    if np.sum(np.maximum(*speeds) > MOVING_RAD_S) < MIN_MOVING_S * RATE_HZ:
        return {}
    second = np.ones(round(RATE_HZ)) / RATE_HZ
    busy, other = (np.convolve(speed, second, "same") for speed in speeds)
    # A thigh cannot move for long without the shank that hangs from it.
    figures = {
        "alone": float(
            np.sum((busy > MOVING_RAD_S) & (other < 0.1 * busy))
            / max(int(np.sum(busy > MOVING_RAD_S)), RATE_HZ * MIN_MOVING_S)
        )
    }
    gravity = [np.median(np.linalg.norm(force, axis=1)) / GRAVITY_M_S2 for force in forces]
    has_rates = not np.isnan([thigh.gyr[0], shank.gyr[0]]).any()
    # The fit needs sound accelerometers, and both segments to move.
    both_move = all(np.sum(speed > MOVING_RAD_S) >= MIN_MOVING_S * RATE_HZ for speed in speeds)
    both_move &= bool(min(map(np.std, speeds)) > 0.35 * max(map(np.std, speeds)))
    is_brisk = np.mean(speeds) > BRISK_RAD_S  # which raises the readings, and dwarfs an offset
    if has_rates and both_move and (is_brisk or all(0.85 < g < 1.3 for g in gravity)):
        levers, figures["misfit"] = _fit_joint(forces, [_lever_terms(rate) for rate in rates])
        # A leg that swings straight has no joint to find, and none lies so far from a sensor.
        bends = np.linalg.norm(speeds[0] - speeds[1]) > 0.3 * np.linalg.norm(np.maximum(*speeds))
        if bends and np.linalg.norm(levers, axis=1).max() < 0.5:
            for name, force, lever in zip(KNEE_SEGMENTS, forces, levers, strict=True):
                figures[name] = float(force.mean(axis=0) @ lever / GRAVITY_M_S2)
    # A thigh may swing about a quiet knee, but then it stands on that knee. A shank hangs from it.
    swings = busy > MOVING_RAD_S
    if has_rates and 0.85 < gravity[0] < 1.3 and other[swings].sum() < 0.35 * busy[swings].sum():
        lever = _fit_joint(forces, [_lever_terms(rate) for rate in rates])[0][0]
        if np.linalg.norm(lever) < 0.5:
            figures["hangs"] = float(forces[0].mean(axis=0) @ lever / GRAVITY_M_S2)
    return figures


def judge(thigh: ImuBlock, shank: ImuBlock) -> str | None:
    """What looks wrong, as the end of a sentence."""
    if len(thigh) > 1 and np.array_equal(thigh.values, shank.values, equal_nan=True):
        return "hold the very same samples: one sensor was given twice."
    figures = measure(without_spikes(thigh), without_spikes(shank))
    if figures.get("alone", 0) > 0.5 or figures.get("misfit", 0) > 0.7:
        return (
            f"{UNLIKE_A_KNEE}. They may be swapped, come from different trials or legs, or have "
            "clocks that disagree."
        )
    # The knee's height above each sensor, in metres.
    above, below = figures.get("thigh", 0), figures.get("shank", 0)
    if figures.get("misfit", 1) < 0.35 and above > 0.05 and below < min(above - 0.1, 0.02):
        return "look swapped: the knee seems to lie above the thigh's sensor and below the shank's."
    if figures.get("hangs", 0) > 0.08:
        return (
            "look swapped, unless the wearer lies with the knees raised: the thigh's sensor swings "
            "below a quiet knee, as a seated person's shank does."
        )
    return None
