"""Blocks of estimated knee state."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntFlag
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from knee_common.samples import Floats, Stamps

ANGLES = ("flexion", "adduction", "rotation")
ANKLE_ANGLES = ("dorsiflexion", "inversion", "foot_rotation")


class Flag(IntFlag):
    """What is wrong with a sample. Bags store these values, so they never change."""

    CALIBRATING = 1  # the mounting is not known well enough yet
    GAP = 2  # samples are missing, here or just before
    SETTLING = 4  # the filter has not regained its certainty after a start or a gap
    SLIPPED = 8  # a sensor has moved on its segment
    RELATIVE = 16  # neither walking nor a posture of known flexion was seen, so the zero is a guess
    BAD_SAMPLE = 32  # the sample was impossible, and was bridged
    MOVING = 64  # accelerometers alone measure still poses only
    INCONSISTENT = 128  # the signals are not those of two sound sensors on one joint
    # Flags that leave the sample valid.
    CLIPPED = 256  # a sensor reached the end of its range
    FLEXION_ONLY = 512  # this input cannot give adduction and rotation; they are NaN
    WALKING_ZERO = 1024  # the knee is taken to be straight once in each stride


INVALID = 0xFF


def status_of(flags: int) -> str:
    """The flags as words, such as `gap+settling`, or `ok`."""
    return "+".join(str(flag.name).lower() for flag in Flag if flags & flag) or "ok"


@dataclass  # never changed, but a frozen one takes several times as long to make
class KneeBlock:
    """Consecutive estimates of one knee. Quaternions are (w, x, y, z)."""

    t_ns: Stamps  # (n,)
    flags: NDArray[np.uint32]  # (n,), of `Flag`
    angles_rad: Floats  # (n, 3), in the order of ANGLES
    rates_rad_s: Floats  # (n, 3)
    sd_rad: Floats  # (n, 3), one standard deviation, calibration included
    q_world_femur: Floats  # (n, 4)
    q_world_tibia: Floats  # (n, 4)
    acc_femur: Floats  # (n, 3), the thigh sensor's specific force in the femur's axes, m/s²
    acc_tibia: Floats  # (n, 3), the shank sensor's in the tibia's
    # Each is None throughout a stream that lacks its sensor.
    ankle_rad: Floats | None = None  # (n, 3), in the order of ANKLE_ANGLES
    q_world_foot: Floats | None = None  # (n, 4)
    q_world_pelvis: Floats | None = None  # (n, 4)

    @classmethod
    def empty(cls) -> KneeBlock:
        """A block of no samples."""
        vectors, quats = np.empty((0, 3)), np.empty((0, 4))
        stamps, flags = np.empty(0, np.int64), np.empty(0, np.uint32)
        return cls(stamps, flags, vectors, vectors, vectors, quats, quats, vectors, vectors)

    @classmethod
    def join(cls, blocks: Sequence[KneeBlock]) -> KneeBlock:
        """Concatenate blocks of one stream."""
        filled = [block for block in blocks if len(block.t_ns)]
        if len(filled) < 2:
            return filled[0] if filled else cls.empty()
        names = filled[0]._arrays()
        columns = zip(*map(attrgetter(*names), filled), strict=True)
        return cls(**dict(zip(names, map(np.concatenate, columns), strict=True)))

    def __len__(self) -> int:
        return len(self.t_ns)

    def __getitem__(self, rows: slice | NDArray[np.bool_] | NDArray[np.intp]) -> KneeBlock:
        return KneeBlock(**{name: getattr(self, name)[rows] for name in self._arrays()})

    def _arrays(self) -> list[str]:
        return [name for name, value in vars(self).items() if value is not None]

    @property
    def valid(self) -> NDArray[np.bool_]:
        """Whether each sample's angles may be believed, to within `sd_rad`."""
        return ~(self.flags & INVALID).astype(np.bool_)
