"""What a batch shows of a knee: its movement, its still postures and its levers."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from knee_common.calibration.model import Calibration
from knee_common.rotations import inverse, matrix_of, nearest_rotation
from knee_common.samples import KNEE_SEGMENTS, Floats
from knee_fusion.calibration.axis_fit import MovingInstants, Posture
from knee_fusion.calibration.declared import Declaration
from knee_fusion.calibration.sagittal import smoothed
from knee_fusion.filter import preintegration
from knee_fusion.filter.eskf import GYR_BIAS, LEVER
from knee_fusion.filter.initialization import BatchSolution
from knee_fusion.geometry import angle_between
from knee_fusion.kernels import layout as at

SHORT_LEVER_M = 0.05  # too short to have a direction
_LEAST_BRISK_S = 1.0
_MOST_INSTANTS, _MOST_SWAY_SPELLS = 500, 20
_STILL_POSTURE_S, _SWAYING_POSTURE_S, _POSTURE_MEAN_STEPS = 1.0, 1.5, 200
_BRIEF_POSTURE_S, _DECLARED_POSTURE_S = 0.5, 0.15
_MOST_POSTURES, _SAME_POSTURE = 8, math.radians(12.0)


def _steady_rates(increments: Floats) -> Floats:
    """Rates smoothed over 0.2 s, in which the flesh's shaking cancels, (m, 2, 3)."""
    return smoothed(smoothed(smoothed(preintegration.rates(increments))))


def motion_of(batch: BatchSolution) -> MovingInstants:
    moves = np.flatnonzero(batch.active)
    chosen = moves[:: math.ceil(len(moves) / _MOST_INSTANTS)]
    rates = _steady_rates(batch.increments)[chosen] - batch.end.x[GYR_BIAS].reshape(2, 3)
    moved_s = (preintegration.durations_s(batch.increments) * batch.active).cumsum()[chosen]
    # The smoother is about as sure throughout as the filter is at its surest.
    heading_sd = math.sqrt(batch.estimates[:, at.EST_HEADING_VAR].min())
    # In slow movement that certainty comes from noise.
    slow = preintegration.moving_s(batch.increments) < _LEAST_BRISK_S < batch.active_s
    heading_sd = heading_sd if heading_sd < math.radians(10.0) and not slow else math.pi
    return MovingInstants(
        batch.world[:, chosen], rates.swapaxes(0, 1), moved_s, heading_sd, slow=slow
    )


def posture_in(
    batch: BatchSolution, spell: slice, pitches: tuple[float, float] = (0.0, 0.0)
) -> Posture:
    increments = slice(spell.start, min(spell.stop, spell.start + _POSTURE_MEAN_STEPS))
    world = nearest_rotation(batch.world[:, increments].mean(axis=1))
    return Posture(
        world[:, 2, :],
        pitches,
        world,
        force=preintegration.forces(batch.increments[increments]).mean(axis=0),
    )


def held_spells(increments: Floats) -> list[slice]:
    """Where a posture was held: first the still ones, and then those with sway."""
    still = preintegration.still_spells(increments, _STILL_POSTURE_S)
    return still + preintegration.quiet_spells(increments, _SWAYING_POSTURE_S)


def _sway(batch: BatchSolution, held: list[slice], up: Floats) -> float | None:
    """The thigh's median rate about one axis, over the spells that were held in one posture."""
    sways = []
    for spell in held[:_MOST_SWAY_SPELLS]:
        if alike(batch.world[:, (spell.start + spell.stop) // 2, 2], up):
            rates = _steady_rates(batch.increments[spell])[:, 0]
            sways.append(np.median(np.abs(rates - np.median(rates, axis=0)), axis=0).max())
    return float(np.median(sways)) if sways else None


def still_postures(batch: BatchSolution, declared: Declaration | None) -> list[Posture]:
    """The different postures that were held, in order of time; then those that were brief.

    Exercises hold other postures for longer than the one that they start from. So where sitting or
    lying is declared, the first posture of all comes first, however brief.
    """
    postures, held = list[Posture](), held_spells(batch.increments)
    least_s = _DECLARED_POSTURE_S if declared else _BRIEF_POSTURE_S
    pauses = preintegration.quiet_spells(batch.increments, least_s)
    for k, spell in enumerate([*held, *pauses]):
        up = batch.world[:, (spell.start + spell.stop) // 2, 2]
        if len(postures) < _MOST_POSTURES and not any(alike(up, other.up) for other in postures):
            postures.append(
                replace(
                    posture_in(batch, spell),
                    brief=k >= len(held),
                    sway_rad_s=_sway(batch, held, up),
                )
            )
    if declared and declared.stance != "standing" and pauses:
        first = replace(posture_in(batch, pauses[0]), brief=True)
        first = next((posture for posture in postures if alike(posture.up, first.up)), first)
        return [first, *(posture for posture in postures if posture is not first)]
    return postures


def alike(up: Floats, other: Floats, limit: float = _SAME_POSTURE) -> bool:
    return all(angle_between(a, b) < limit for a, b in zip(up, other, strict=True))


def levers_in(batch: BatchSolution, bones: Floats) -> tuple[Floats, Floats]:
    """Each lever as (forward, proximal) in its bone, (2, 2), and its worst deviation there, (2,).

    Along the flexion axis a lever is hardly observable, since any point of a hinge is its centre.
    """
    planes = bones[:, :, :2]
    levers = np.einsum("sij,si->sj", planes, batch.end.x[LEVER].reshape(2, 3))
    covariances = np.einsum("sisj->sij", batch.end.p[LEVER, LEVER].reshape(2, 3, 2, 3))
    return levers, np.sqrt(np.linalg.eigvalsh(planes.swapaxes(1, 2) @ covariances @ planes)[:, -1])


def bones_in(calibration: Calibration) -> Floats:
    """Each bone's axes as columns, in its sensor's, (2, 3, 3)."""
    quats = [calibration.mountings[segment].q_bone_sensor for segment in KNEE_SEGMENTS]
    return matrix_of(inverse(np.array(quats)))


def habit_of(joint: Floats) -> Floats:
    """`Calibration.habit`, from the tibia in the femur at instants of movement, (n, 3, 3)."""
    return np.concatenate([np.median(joint[:, :2, 2], axis=0), np.median(joint[:, 2, :2], axis=0)])
