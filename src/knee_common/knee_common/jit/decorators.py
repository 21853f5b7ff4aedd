"""How this project compiles its per-sample code."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

try:
    from knee_common.jit.cache import install_cache
except (ImportError, AttributeError):  # a numba without the internals that it rests on
    install_cache = None  # type: ignore[assignment]

Record = Any  # one element of a structured array
Records = NDArray[Any]
F = TypeVar("F", bound=Callable[..., object])

_OPTIONS = {
    "error_model": "numpy",
    # The part of fast-math that keeps NaN, which marks a missing channel. Even `reassoc` does
    # not: it can fold `isfinite` to true.
    "fastmath": {"contract", "arcp", "nsz"},
}


def _compiled(function: F, **options: object) -> F:
    dispatcher = numba.njit(**_OPTIONS, **options)(function)
    if numba.config.DISABLE_JIT or (install_cache is not None and install_cache(dispatcher)):
        return cast(F, dispatcher)
    with suppress(RuntimeError):  # numba's own cache needs a folder that it can write
        dispatcher = numba.njit(cache=True, **_OPTIONS, **options)(function)
    return cast(F, dispatcher)


def kernel(function: F) -> F:
    """Compile on first use, keep the result on disk, and run without the interpreter's lock."""
    return _compiled(function, nogil=True)


def lean_kernel(function: F) -> F:
    """A kernel that allocates nothing, and so need not count references to its arrays.

    It keeps the interpreter's lock, which a warning would otherwise have to wait for again.
    """
    return _compiled(function, _nrt=False)


def long_kernel(function: F) -> F:
    """A lean kernel that lets other threads run meanwhile."""
    return _compiled(function, _nrt=False, nogil=True)


def inner(function: F) -> F:
    """A part of lean kernels. Python cannot call it, which makes it much quicker to compile."""
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(forceinline=True, **_OPTIONS, **options)(function))


def record(**fields: Any) -> np.dtype[Any]:
    """The type of a structured array, in which a kernel takes much state as one argument."""
    return np.dtype(list(fields.items()), align=True)


def plain(array: NDArray[Any], dtype: type[np.generic]) -> NDArray[Any]:
    """The array, or a copy, as kernels take it. Another kind would compile them in mid-run."""
    if array.dtype.type is dtype and array.flags.carray and array.dtype.isnative:
        return array
    return np.array(array, dtype, order="C")
