"""A low-pass filter of the first order."""

from __future__ import annotations

from knee_common.jit.decorators import lean_kernel
from knee_common.samples import Floats


@lean_kernel
def low_pass(share: float, level: Floats, values: Floats) -> None:
    """Filter `values`, (n, k), in place. `level`, (k,), carries the last output."""
    for row in values:
        for c in range(len(level)):
            level[c] += share * (row[c] - level[c])
            row[c] = level[c]
