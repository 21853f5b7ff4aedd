"""The one place where a file's units are checked against physics, and put right."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from knee_common.errors import KneeError
from knee_common.rotations import from_rotvec, inverse, matrix_of, rotated
from knee_common.samples import ACC, GRAVITY_M_S2, GYR, MAG, NS_PER_S, QUAT, Floats, ImuBlock
from knee_common.settings.input import InputSettings
from knee_io.readers.names import DEGREE, scale_of
from knee_io.readers.track import Notes, Track, counted

WINDOW_S = 0.2
ENOUGH_TURNS, MAX_WINDOWS, FIELD_SAMPLES = 25, 3000, 500
FASTEST_RAD_S = 40.0  # no leg keeps this up
EARTH_FIELD_T = 50e-6
# What an accelerometer reads in each unit, from a bad offset or a brisk run to either side of 1 g.
_GRAVITY = {"m/s²": (1.0, 5.0, 25.0), "g": (GRAVITY_M_S2, 0.5, 2.5), "mg": (9.80665e-3, 900, 1200)}


@dataclass(frozen=True)
class Scales:
    """The factor from each channel's numbers to SI, or None where the channel is not used."""

    acc: float | None
    gyr: float | None
    mag: float | None
    quat: bool
    adds_gravity: bool = False  # from the orientation


def _norm(vectors: Floats) -> Floats:
    lengths: Floats = np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
    return lengths


def _is_rotation(quats: Floats) -> NDArray[np.bool_]:
    return np.abs(_norm(quats) - 1) < 0.1


def without_spikes(block: ImuBlock) -> ImuBlock:
    """The samples less any one or two that tower over their neighbours, as corrupt ones do."""
    if len(block) < 5:
        return block
    axes = np.abs(np.nan_to_num(block.values[:, :6]))
    sizes = np.maximum(np.maximum(axes[:, 0::3], axes[:, 1::3]), axes[:, 2::3])
    rows = np.flatnonzero((sizes > 10 * (usual := np.median(sizes, axis=0))).any(axis=1))
    around = np.lib.stride_tricks.sliding_window_view(
        np.pad(sizes, [(2, 2), (0, 0)], "reflect"), 5, 0
    )
    keep = np.ones(len(block), dtype=bool)
    keep[rows] = np.all(sizes[rows] <= 10 * np.maximum(np.median(around[rows], axis=2), usual), 1)
    return block[keep]


class Evidence:
    """What one track's first samples show about its units. It grows only as far as needed."""

    def __init__(self, step_s: float) -> None:
        self._window = max(round(WINDOW_S / step_s), 1)
        self._rest = self._head = ImuBlock.join([])
        self.count = 0
        self.present = dict.fromkeys(("acc", "gyr", "quat", "bad quat", "fast", "spin"), 0)
        self.gravity: list[float] = []  # the length of each window's mean acceleration
        self.fields: list[float] = []
        # Sums over windows of the tilt that the accelerometer saw, and that the gyroscope
        # predicts if it is in rad/s: where both are clear, and where the prediction is.
        self.turns, self.seen, self.predicted, self.agreement = 0, 0.0, 0.0, 0.0
        self.spins, self.spin_seen, self.spin_predicted, self.tilts = 0, 0.0, 0.0, 0

    def add(self, block: ImuBlock) -> None:
        """Take the next samples, in the file's units."""
        rotation, rates = _is_rotation(block.quat), _norm(block.gyr)
        self.count += len(block)
        for name, rows in (
            ("acc", _norm(block.acc) > 0),
            ("gyr", rates >= 0),
            ("spin", rates > 0),
            ("fast", rates > FASTEST_RAD_S),
            ("quat", rotation),
            ("bad quat", np.isfinite(block.quat[:, 0]) & ~rotation),
        ):
            self.present[name] += int(rows.sum())
        fields = _norm(block.mag)
        self.fields += fields[fields > 0][: FIELD_SAMPLES - len(self.fields)].tolist()

        block = without_spikes(block[_norm(block.acc) > 0])
        self._head = ImuBlock.join([self._head, block[: 400 * self._window - len(self._head)]])
        block = ImuBlock.join([self._rest, block])
        whole = len(block) // self._window * self._window
        self._rest = block[whole:]
        means = block.values[:whole, :6].reshape(-1, self._window, 6).mean(axis=1)
        lengths = _norm(means[:, ACC])
        self.gravity += lengths[: MAX_WINDOWS - len(self.gravity)].tolist()
        up = means[:, ACC] / np.maximum(lengths, 1e-12)[:, None]
        span_s = np.clip(np.diff(block.t_ns[: whole : self._window]) / NS_PER_S, 0, 2 * WINDOW_S)
        turn = (means[1:, GYR] + means[:-1, GYR]) / 2 * span_s[:, None]
        seen, predicted = np.diff(up, axis=0), np.cross((up[1:] + up[:-1]) / 2, turn)
        tilt, expected = _norm(seen), _norm(predicted)
        clear, spinning = (tilt > 0.04) & (expected > 0.04), expected > 0.1
        self.tilts += int((tilt > 0.1).sum())
        self.turns += int(clear.sum())
        self.seen += float(tilt[clear].sum())
        self.predicted += float(expected[clear].sum())
        self.agreement += float(np.sum(np.sum(seen * predicted, 1)[clear] / expected[clear]))
        self.spins += int(spinning.sum())
        self.spin_seen += float(tilt[spinning].sum())
        self.spin_predicted += float(expected[spinning].sum())

    def has(self, channel: str) -> bool:
        """Whether a fair share of the samples carry this."""
        return self.present[channel] > 0.02 * self.count

    @property
    def agrees(self) -> bool:
        """Whether gravity clearly turns the way that the gyroscope says."""
        return self.turns >= ENOUGH_TURNS and self.agreement > 0.3 * self.seen

    @property
    def is_enough(self) -> bool:
        """Whether reading on would change nothing."""
        settled = self.agrees or self.has("fast") or not (self.has("gyr") and self.has("acc"))
        return settled and self.count >= 2 * FIELD_SAMPLES

    @property
    def is_shaken(self) -> bool:
        """Whether the acceleration swings in size as only hard movement makes it."""
        sizes = _norm(self._head.acc)
        return len(sizes) > 10 and bool(sizes.std() > 0.3 * sizes.mean())

    def gravity_lengths(self) -> Floats:
        """The size of the slow acceleration, window by window."""
        return np.array(self.gravity) if self.gravity else _norm(self._rest.acc)

    def steady_gravity(self, gyr_scale: float) -> float | None:
        """The acceleration that is left over two seconds, in axes that the gyroscope holds still.

        Movement cancels out of it, however brisk, and gravity does not. Where what is left
        is not steady, it is no gravity, and the answer is 0.
        """
        head, length = self._head[_norm(self._head.gyr) >= 0], 10 * self._window
        if not (spans := len(head) // length):
            return None
        steps_s = np.clip(np.diff(head.t_ns, append=head.t_ns[-1]) / NS_PER_S, 0, WINDOW_S)
        turns, forces = (
            vectors[: spans * length].reshape(spans, length, 3)
            for vectors in (head.gyr * gyr_scale * steps_s[:, None], head.acc)
        )
        steps, total = matrix_of(from_rotvec(turns)), np.zeros((spans, 3))
        for step in reversed(range(length)):
            total = forces[:, step] + np.einsum("nij,nj->ni", steps[:, step], total)
        low, usual = np.percentile(_norm(total) / length, [20, 50])
        return float(usual) if low > 0.65 * usual else 0.0


def field_scale(evidence: Evidence, shared: float | None) -> float | None:
    """To tesla. Sensors of one kind keep a `shared` scale, so their strengths still compare."""
    if not evidence.fields:
        return None
    return scale_to_tesla(float(np.median(evidence.fields)), shared)


def scale_to_tesla(strength: float, shared: float | None = None) -> float:
    """The scale for a magnetic field of this usual strength, in an unknown unit."""
    for scale in (1.0, 1e-6, shared):
        if scale and 1 / 4 < strength * scale / EARTH_FIELD_T < 4:
            return scale
    return EARTH_FIELD_T / strength


def decide_scales(
    track: Track,
    evidence: Evidence,
    mag: float | None,
    label: str,
    settings: InputSettings,
    notes: Notes,
) -> Scales:
    """Settle a track's units, or refuse it."""
    quat = evidence.has("quat")
    if evidence.has("bad quat") and not quat:
        notes[f"{label} quat"] = (
            f"{label}: ignored quaternions that are all zero or not of length 1."
        )
    acc = _acc_scale(track, evidence, label, settings, notes) if evidence.has("acc") else None
    if acc is None and not quat:
        if evidence.has("acc"):
            raise KneeError(
                f"{label}: gravity has been removed from its acceleration, and it has no "
                "orientation to stand in. Record the raw accelerometer, or with Sensor Logger also "
                "Gravity.csv. If it is raw after all, give --acc-unit."
            )
        what = "its quaternions are all zero or not of length 1, and it has no acceleration"
        what = what if evidence.has("bad quat") else "has neither acceleration nor orientation"
        raise KneeError(f"{label}: {what}.")
    if acc is None and evidence.has("acc"):
        removed = f"{label}: its acceleration has gravity removed"
        if track.acc_in_own_axes:
            notes[f"{label} acc"] = f"{removed}, which was put back from its orientation."
            # Without gravity the rates' unit cannot be checked, so the orientation stands for them.
            return Scales(track.acc_scale, None, mag, quat, adds_gravity=True)
        notes[f"{label} acc"] = f"{removed}, so only its orientation is used."
    gyr = None
    if evidence.has("gyr") and not evidence.present["spin"] and (evidence.tilts > 5 or not acc):
        notes[f"{label} gyr"] = f"{label}: ignored a gyroscope that reads zero throughout."
    elif evidence.has("gyr") and acc:
        gyr = _gyr_scale(track, evidence, label, settings, notes)
    return Scales(acc, gyr, mag, quat)


def _acc_scale(
    track: Track, evidence: Evidence, label: str, settings: InputSettings, notes: Notes
) -> float | None:
    if settings.acc_unit or "acc" in track.given:
        return scale_of("acc", settings.acc_unit) or track.acc_scale
    low, usual = np.percentile(evidence.gravity_lengths(), [10, 50])
    stated = track.acc_scale
    # Hard movement swings the reading about, and can hold it far above 1 g for a whole clip.
    is_hard = bool(stated and 8 < usual * stated < 80 and evidence.is_shaken)
    if is_hard and track.acc_is_raw:
        return stated
    # With gravity in it, the slow acceleration is seldom far below its usual size.
    has_gravity = low > 0.5 * usual
    if low < 0.8 * usual:
        gyr_scale = scale_of("gyr", settings.gyr_unit) or track.gyr_scale or 1.0
        steady = evidence.steady_gravity(
            DEGREE if gyr_scale == 1 and evidence.has("fast") else gyr_scale
        )
        if steady is not None:
            has_gravity, usual = steady > 0.25 * usual, steady
        elif is_hard or (stated and 8 < usual * stated < 12):
            has_gravity = True  # jumps, and nothing to tell them by
    if has_gravity:
        if stated and (5 < usual * stated < 25 or (is_hard and usual * stated >= 25)):
            return stated
        for unit, (scale, least, most) in _GRAVITY.items():
            if least < usual < most:
                if scale != (stated or 1.0):
                    notes[f"{label} acc"] = (
                        f"{label}: read acceleration as {unit}, since gravity shows as {usual:.3g}."
                    )
                return scale
        if usual > 2.5:
            raise KneeError(
                f"{label}: gravity shows as {usual:.4g}, which fits no unit. Give --acc-unit, or "
                "for raw counts `acc_scale` in a --mapping file."
            )
    return None


def _gyr_scale(
    track: Track, evidence: Evidence, label: str, settings: InputSettings, notes: Notes
) -> float:
    stated = track.gyr_scale
    if given := scale_of("gyr", settings.gyr_unit) or ("gyr" in track.given and stated):
        return given
    # The accelerometer sees a turn of about the predicted size if the rates are in rad/s, and of
    # 1/57 of it if they are in °/s.
    moved = evidence.turns >= ENOUGH_TURNS // 2
    ratio = None
    if moved:
        ratio = evidence.seen / evidence.predicted
    elif evidence.spins >= 3:
        ratio = evidence.spin_seen / evidence.spin_predicted
    unsure = KneeError(
        f"{label}: its angular rates do not fit its accelerations in any certain unit. Give "
        "--gyr-unit, or for raw counts `gyr_scale` in a --mapping file."
    )
    if stated and stated < 1:
        if evidence.agrees and ratio and ratio > 0.5:
            raise unsure
        return stated
    if moved and ratio and ratio < 0.005:
        raise unsure
    if evidence.has("fast") or (ratio is not None and ratio < 0.06):
        notes[f"{label} gyr"] = (
            f"{label}: read angular rates as °/s; in rad/s they are far too large."
        )
        return DEGREE
    if not stated and ratio is not None and ratio < 0.15:
        raise unsure
    return 1.0


class Converter:
    """Puts one track's samples into SI in one pass, and drops those that are not whole."""

    def __init__(self, scales: Scales, label: str, notes: Notes) -> None:
        self._scales, self._label, self._notes = scales, label, notes
        self._dropped = 0

    def convert(self, block: ImuBlock) -> ImuBlock:
        """The usable samples. The block's own arrays are changed."""
        scales, values = self._scales, block.values
        usable = np.ones(len(block), dtype=bool)
        if scales.adds_gravity:
            usable &= _is_rotation(block.quat) & (_norm(block.acc) >= 0)
        elif scales.acc:
            # A sensor that has not started yet reads exactly zero.
            usable &= _norm(block.acc) > 0
        if scales.gyr:
            usable &= _norm(block.gyr) >= 0
        if scales.quat and not scales.gyr:
            usable &= _is_rotation(block.quat)
        if not usable.all() and (count := int(np.sum(~np.isnan(values[~usable]).all(axis=1)))):
            self._dropped += count
            self._notes[f"{self._label} empty"] = (
                f"{self._label}: left out {counted(self._dropped, 'sample')} with empty or "
                "all-zero readings."
            )
        for columns, scale in ((ACC, scales.acc), (GYR, scales.gyr), (MAG, scales.mag)):
            if scale != 1:
                values[:, columns] *= scale or np.nan
        if scales.mag:
            values[~(_norm(block.mag) > 0), MAG] = np.nan
        if scales.quat:
            values[:, QUAT] /= np.where(_is_rotation(block.quat), _norm(block.quat), np.nan)[
                :, None
            ]
        else:
            values[:, QUAT] = np.nan
        block = block if usable.all() else block[usable]
        if scales.adds_gravity and len(block):
            block.values[:, ACC] += rotated(inverse(block.quat), [0, 0, GRAVITY_M_S2])
        return block
