"""A run imports no large library that it does not use."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

SCRIPT = """
import sys
from knee_app.cli import knee
knee.main(sys.argv[1:], standalone_mode=False)
print(*sys.modules)
"""
SCIPY = {f"scipy.{name}" for name in ("linalg", "ndimage", "optimize", "signal", "spatial")}


@pytest.fixture(scope="module")
def walk(tmp_path_factory):
    path = tmp_path_factory.mktemp("imports") / "walk.csv"
    modules_of("simulate", "walking", "--duration", "12", "--out", path)
    modules_of("warm-up")  # the compiler itself imports scipy.linalg
    return path


def modules_of(*words):
    side = ("--side", "left") if len(words) > 1 else ()
    command = [sys.executable, "-c", SCRIPT, *words, *side]
    return set(subprocess.run(command, check=True, capture_output=True, text=True).stdout.split())


def test_an_analysis_needs_none_of_scipy(walk, tmp_path):
    modules = modules_of("analyze", walk, "--out", tmp_path / "out")
    assert "knee_fusion.estimator" in modules and not modules & (SCIPY | {"rclpy", "sqlalchemy"})


def test_nor_does_a_live_run(walk, tmp_path):
    source = "--source", f"file:{walk}", "--no-ros", "--set", "live.rate=10"
    modules = modules_of("live", *source, "--out", tmp_path / "bag")
    assert "knee_fusion.fast_path" in modules and not modules & (SCIPY | {"jinja2", "sqlalchemy"})
