"""`knee warm-up`, and what a run says without it."""

import ast
import importlib
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).resolve().parents[3]
NOTICE = "Compiling, on the first run only"


def entry_kernels():
    """From the source: each kernel, but for those that only their module's other kernels call."""
    for path in ROOT.glob("src/*/*/**/*.py"):
        if "jit.decorators" not in (text := path.read_text()):
            continue
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts[2:])
        body = ast.parse(text).body
        kernels = [
            node
            for node in body
            if any("kernel" in ast.unparse(one) for one in getattr(node, "decorator_list", ()))
        ]
        plain = [node for node in body if node not in kernels]
        from_python = {getattr(one, "id", "") for node in plain for one in ast.walk(node)}
        for node in kernels:
            if not node.name.startswith("_") or node.name in from_python:
                yield module, node.name


def signatures():
    return {
        f"{module}.{name}": len(getattr(importlib.import_module(module), name).signatures)
        for module, name in entry_kernels()
    }


def observe(folder):
    """Run in a process of its own, where no other test has used a kernel."""
    from knee_app.cli import knee
    from knee_fusion.warm_up import warm_up

    def run(*words):
        assert not knee.main(list(map(str, words)), standalone_mode=False)

    warm_up("complementary", "madgwick")
    seen = {"fusion": signatures()}
    run("warm-up")
    seen["warm"] = signatures()
    demo = "demo", "--side", "left", "--out"
    run("analyze", *demo, folder / "a", "--profile", "rehab", "--set", "fusion.filter=madgwick")
    run("analyze", *demo, folder / "b", "--causal", "--set", "fusion.filter=per_axis_kalman")
    run("shock", *demo, folder / "c")
    seen["used"] = signatures()
    (folder / "seen.json").write_text(json.dumps(seen))


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    folder = tmp_path_factory.mktemp("warm_up")
    subprocess.run([sys.executable, __file__, folder], check=True)
    return json.loads((folder / "seen.json").read_text())


def test_it_reaches_every_kernel(seen):
    assert "knee_fusion.kernels.track.smooth" in seen["warm"]
    assert not [name for name, count in seen["warm"].items() if not count]


def test_later_runs_call_no_kernel_with_other_types(seen):
    assert seen["used"] == seen["warm"]


def test_a_live_run_has_all_of_fusions_kernels_before_its_first_angle(seen):
    own = {name: count for name, count in seen["used"].items() if name.startswith("knee_fusion")}
    assert own.items() <= seen["fusion"].items()


def test_a_run_says_once_that_it_compiles_and_only_of_our_kernels(tmp_path):
    source = "from knee_common.jit.decorators import kernel\n"
    source += "".join(f"@kernel\ndef {name}():\n    return 1\n{name}()\n" for name in "ab")

    def notices(module):
        (tmp_path / f"{module}.py").write_text(source)
        return subprocess.run(
            [sys.executable, "-c", f"import {module}"],
            cwd=tmp_path,
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")},
            check=True,
            capture_output=True,
            text=True,
        ).stderr.count(NOTICE)

    assert [notices("knee_sample"), notices("knee_sample"), notices("theirs")] == [1, 0, 0]


if __name__ == "__main__":
    observe(Path(sys.argv[1]))
