"""Keeps compiled kernels on disk. See docs/speed.md.

This stands in for numba's own cache, which reads only from a folder that it can also write,
fails on a damaged file or a full disk, misses changes in the files that a kernel calls into,
and loads the whole compiler before it looks.
"""

from __future__ import annotations

import hashlib
import logging
import os
import pickle
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching, compiler, runtime, serialize

from knee_common.files.atomic_output import replacing

_log = logging.getLogger(__name__)


@cache
def _folders(source: Path) -> list[Path]:
    """Where the kernels of a source folder may be kept. Each is named by all that made them."""
    versions = numba.__version__, np.__version__, sys.implementation.cache_tag
    digest = hashlib.sha256(repr(versions).encode())
    for path in [
        Path(__file__),
        Path(__file__).with_name("decorators.py"),
        Path(__file__).parents[1] / "quaternions.py",
        *sorted(source.rglob("*.py")),
    ]:
        digest.update(path.read_bytes())
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    chosen = [Path(numba.config.CACHE_DIR)] if numba.config.CACHE_DIR else []
    roots = [*chosen, source / "__pycache__", home / "knee-imu"]
    return [
        root / digest.hexdigest()[:16] for root in roots if root.is_absolute() or root in chosen
    ]


@cache
def _warn_once() -> None:
    _log.warning(
        "The compiled code cannot be saved, so every start will be as slow as this one. "
        "Set NUMBA_CACHE_DIR to a folder that can be written."
    )


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """One kernel's files: read from any of the folders, and written to the first that allows it."""

    def __init__(self, function: Callable[..., object]) -> None:
        self._function = function

    def _paths(self, signature: Any, context: Any) -> list[Path]:
        function, code = self._function, self._function.__code__
        closure = serialize.dumps([cell.cell_contents for cell in function.__closure__ or ()])
        place = function.__module__, code.co_firstlineno
        key = repr((place, closure, signature, context.codegen().magic_tuple()))
        name = f"{function.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:16]}"
        return [folder / name for folder in _folders(Path(code.co_filename).parent)]

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled kernel, or None to have it compiled."""
        for path in self._paths(signature, context):
            with suppress(OSError):
                data = path.read_bytes()
                # A power cut can leave any part of a file.
                if data[4:] and data[:4] == zlib.crc32(data[4:]).to_bytes(4, "big"):
                    if b"NRT_" in data:  # numba compiles its allocator, which takes 20 MB
                        runtime.rtsys.initialize(context)
                    return compiler.CompileResult._rebuild(context, *pickle.loads(data[4:]))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Keep a kernel that has just been compiled, if there is anywhere to."""
        if result.library.has_dynamic_globals:  # addresses, which hold in this process alone
            return
        data = serialize.dumps(result._reduce())
        for path in self._paths(signature, result.target_context):
            with suppress(OSError):
                path.parent.mkdir(parents=True, exist_ok=True)
                with replacing(path) as file:
                    file.write(zlib.crc32(data).to_bytes(4, "big") + data)
                return
        _warn_once()


def install_cache(dispatcher: Any) -> bool:
    """Give a compiled function this cache. False where numba lacks the private parts it needs."""
    needs = [
        (dispatcher, "_cache"),
        (compiler.CompileResult, "_rebuild"),
        (compiler.CompileResult, "_reduce"),
        (runtime, "rtsys"),
        (serialize, "dumps"),
    ]
    if not all(hasattr(owner, name) for owner, name in needs):
        return False
    dispatcher._cache = KernelCache(dispatcher.py_func)
    return True
