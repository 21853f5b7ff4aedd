"""Blocks of raw IMU samples, and the names of the sensors they come from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Stamps = NDArray[np.int64]
Side = Literal["left", "right"]

SIDES: tuple[Side, ...] = ("left", "right")
KNEE_SEGMENTS = ("thigh", "shank")
# `thigh2` and `shank2` are second units on the same segment.
SEGMENTS = (*KNEE_SEGMENTS, "foot", "pelvis", "thigh2", "shank2")

GRAVITY_M_S2 = 9.80665
NS_PER_S = 1_000_000_000

# Columns of `ImuBlock.values`.
ACC, GYR, MAG, QUAT = slice(0, 3), slice(3, 6), slice(6, 9), slice(9, 13)
CHANNELS = 13


class Sensor(NamedTuple):
    """One IMU, named by where it is worn."""

    side: Side
    segment: str


@dataclass  # never changed, but a frozen one takes several times as long to make
class ImuBlock:
    """Consecutive samples of one sensor, in its own axes. NaN marks what was not measured."""

    t_ns: Stamps  # (n,)
    values: Floats  # (n, CHANNELS)

    @classmethod
    def of(
        cls,
        t_ns: Stamps,
        *,
        acc: Floats | None = None,
        gyr: Floats | None = None,
        mag: Floats | None = None,
        quat: Floats | None = None,
    ) -> ImuBlock:
        """Build a block from whichever channels the sensor has."""
        values = np.full((len(t_ns), CHANNELS), np.nan)
        for columns, channel in ((ACC, acc), (GYR, gyr), (MAG, mag), (QUAT, quat)):
            if channel is not None:
                values[:, columns] = channel
        return cls(np.asarray(t_ns, dtype=np.int64), values)

    @classmethod
    def join(cls, blocks: Sequence[ImuBlock]) -> ImuBlock:
        """Concatenate blocks; none give an empty one."""
        if not blocks:
            return cls.of(np.empty(0, dtype=np.int64))
        return cls(
            np.concatenate([block.t_ns for block in blocks]),
            np.concatenate([block.values for block in blocks]),
        )

    def __len__(self) -> int:
        return len(self.t_ns)

    def __getitem__(self, rows: slice | NDArray[np.bool_] | NDArray[np.intp]) -> ImuBlock:
        return ImuBlock(self.t_ns[rows], self.values[rows])

    @property
    def acc(self) -> Floats:
        """Specific force with gravity included, m/s², (n, 3)."""
        return self.values[:, ACC]

    @property
    def gyr(self) -> Floats:
        """Angular rate, rad/s, (n, 3)."""
        return self.values[:, GYR]

    @property
    def mag(self) -> Floats:
        """Magnetic field, tesla, (n, 3)."""
        return self.values[:, MAG]

    @property
    def quat(self) -> Floats:
        """The sensor's own estimate of `q_world_sensor`, (w, x, y, z), (n, 4)."""
        return self.values[:, QUAT]


# What a source delivers at once. The blocks of a batch cover about the same span of time.
Batch = Mapping[Sensor, ImuBlock]


def leg_of(batch: Batch, side: Side) -> dict[str, ImuBlock]:
    """One leg's blocks, by segment."""
    return {segment: block for (own, segment), block in batch.items() if own == side}
