"""`rows` and `lanes` in numpy, for stepping through with NUMBA_DISABLE_JIT=1."""

from __future__ import annotations

import numpy as np

from knee_common.samples import Floats, Stamps
from knee_fusion.kernels.layout import STATES


def row(array: Floats) -> Floats:
    return array[:STATES].copy()


def put_row(array: Floats, value: Floats) -> None:
    array[:STATES] = value


def scaled(k: float, a: Floats) -> Floats:
    return k * a


def plus(a: Floats, k: float, b: Floats) -> Floats:
    return a + k * b


def inner_product(a: Floats, b: Floats) -> float:
    return float(a @ b)


def zero_row() -> Floats:
    return np.zeros(STATES)


def across(array: Floats) -> Floats:
    return array.reshape(len(array), -1).T


def picked(array: Floats, rows: Stamps) -> Floats:
    return array[rows].T


both, anywhere, choose, root = across, np.any, np.where, np.sqrt
