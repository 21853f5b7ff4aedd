"""The cache of compiled kernels, in an install that cannot be written."""

import ctypes
import os
import subprocess
import sys

import pytest

KERNELS = """
import numpy as np
from knee_common.jit.decorators import kernel
from parts.constants import GAIN

@kernel
def scaled(value):
    return np.full(1, GAIN * value)

print(scaled(3.0)[0], "loaded" if scaled.stats.cache_hits else "compiled")
"""
PR_CAPBSET_DROP, CAP_DAC_OVERRIDE = 24, 1

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="takes Linux's file permissions"),
]


def obey_permissions():
    """Root would write regardless."""
    ctypes.CDLL(None).prctl(PR_CAPBSET_DROP, CAP_DAC_OVERRIDE, 0, 0, 0)


def make_read_only(folder):
    for path in (folder, *folder.rglob("*")):
        path.chmod(0o555)


@pytest.fixture
def install(tmp_path):
    for name in ("install", "home"):
        (tmp_path / name).mkdir()
    (tmp_path / "install/kernels.py").write_text(KERNELS)
    (tmp_path / "install/parts").mkdir()
    (tmp_path / "install/parts/constants.py").write_text("GAIN = 2.0")
    yield tmp_path / "install"
    for path in tmp_path.rglob("*"):
        path.chmod(0o755)


def start(install):
    names = ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")
    environment = {name: value for name, value in os.environ.items() if name not in names}
    run = subprocess.run(
        [sys.executable, install / "kernels.py"],
        env=environment | {"HOME": str(install.parent / "home")},
        preexec_fn=obey_permissions,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    return (run.stdout + run.stderr).strip()


def test_a_read_only_install_keeps_its_kernels_in_the_users_cache(install, tmp_path):
    make_read_only(install)
    assert [start(install), start(install)] == ["6.0 compiled", "6.0 loaded"]
    (kept,) = (tmp_path / "home/.cache/knee-imu").glob("*/*")

    kept.write_bytes(kept.read_bytes()[:-100])  # as a power cut might leave it
    make_read_only(tmp_path / "home")
    said = start(install)
    assert said.startswith("6.0 compiled") and "NUMBA_CACHE_DIR" in said


def test_kernels_compiled_while_installing_serve_where_nothing_can_be_written(install, tmp_path):
    assert start(install) == "6.0 compiled"
    make_read_only(install)
    make_read_only(tmp_path / "home")
    assert start(install) == "6.0 loaded"

    (install / "parts/constants.py").chmod(0o644)
    (install / "parts/constants.py").write_text("GAIN = 10.0")
    assert start(install).startswith("30.0 compiled")


def test_a_kernel_that_allocates_nothing_loads_without_numbas_allocator(install):
    lean = KERNELS.replace("kernel", "lean_kernel").replace("np.full(1, GAIN * value)", "(value,)")
    shown = "from numba.core.runtime import rtsys\nprint(rtsys._init)"
    (install / "kernels.py").write_text(lean + shown)
    assert [start(install), start(install)] == ["3.0 compiled\nTrue", "3.0 loaded\nFalse"]


def test_numbas_own_cache_serves_where_its_private_parts_are_missing(install):
    lacking = "from numba.core import runtime\nimport numba.np.arrayobj\ndel runtime.rtsys\n"
    restored = KERNELS.replace("print(", "runtime.rtsys = runtime.nrt.rtsys\nprint(")
    (install / "kernels.py").write_text(lacking + restored)
    assert [start(install), start(install)] == ["6.0 compiled", "6.0 loaded"]
    assert list(install.glob("__pycache__/*.nbi"))
