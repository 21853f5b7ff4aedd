"""From spans of filtered rows to blocks of knee state."""

from __future__ import annotations

from typing import Any

import numpy as np

from knee_common.samples import Floats
from knee_common.state import KneeBlock
from knee_fusion.filter.joint_tracker import FilteredSpan
from knee_fusion.kernels.angles import ACC_BONE, ANGLES, RATES, SD, joint_angles
from knee_fusion.kernels.layout import EST_RANGE


class KneeRows:
    """Room for rows, which is filled from the start. The blocks that it gives are views of it."""

    def __init__(self, capacity: int) -> None:
        t_ns, flags = np.empty(capacity, np.int64), np.empty(capacity, np.uint32)
        vectors, bones = np.empty((5, capacity, 3)), np.empty((2, capacity, 4))
        self.arrays, self.count = (t_ns, flags, vectors, bones), 0
        motion = vectors[ANGLES], vectors[RATES], vectors[SD]
        forces = vectors[ACC_BONE], vectors[ACC_BONE + 1]
        self._columns: list[Any] = [t_ns, flags, *motion, bones[0], bones[1], *forces]

    def add(self, span: FilteredSpan, estimates: Floats) -> None:
        t_ns, flags, vectors, bones = self.arrays
        rows, integrated = slice(self.count, self.count + len(span.t_ns)), span.integrated
        t_ns[rows], flags[rows], self.count = span.t_ns, span.flags, rows.stop
        joint_angles(
            span.values,
            integrated.partials,
            integrated.increments_before,
            estimates,
            span.model.anatomy,
            flags[rows],
            rows.start,
            vectors,
            bones,
        )

    def since(self, first: int) -> KneeBlock:
        rows = slice(first, self.count)
        return KneeBlock(*[column[rows] for column in self._columns])


def knee_block(span: FilteredSpan, estimates: Floats | None = None) -> KneeBlock:
    """A span's angles, from its own estimates or from better ones.

    For another joint than the knee, femur and tibia stand for its proximal and distal bones.
    """
    if estimates is not None:
        estimates[:, EST_RANGE] = span.estimates[:, EST_RANGE]
    rows = KneeRows(len(span.t_ns))
    rows.add(span, span.estimates if estimates is None else estimates)
    return rows.since(0)
