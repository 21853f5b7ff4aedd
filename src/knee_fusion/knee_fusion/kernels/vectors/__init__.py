"""Rows of the covariance, and lanes of samples: LLVM vectors when compiled, and numpy when not."""

from typing import TYPE_CHECKING

import numba

if not TYPE_CHECKING and numba.config.DISABLE_JIT:
    from knee_fusion.kernels.vectors.plain import (
        across,
        anywhere,
        both,
        choose,
        inner_product,
        picked,
        plus,
        put_row,
        root,
        row,
        scaled,
        zero_row,
    )
else:
    from knee_fusion.kernels.vectors.lanes import across, anywhere, both, choose, picked, root
    from knee_fusion.kernels.vectors.rows import inner_product, plus, put_row, row, scaled, zero_row

__all__ = [
    "across",
    "anywhere",
    "both",
    "choose",
    "inner_product",
    "picked",
    "plus",
    "put_row",
    "root",
    "row",
    "scaled",
    "zero_row",
]
