"""Counts, verdicts and the squat classifier on real recordings. See docs/exercises.md."""

from __future__ import annotations

import argparse
import gc
import os
import sys
import time
from collections import Counter, defaultdict
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from knee_analysis.rehab.exercising import work_out
from knee_app.commands.train.dataset import evaluation_text, gather_examples
from knee_app.inputs import Inputs
from knee_app.legs import legs_from
from knee_common.settings.fusion import FusionSettings
from knee_common.settings.simulator import SimulatorSettings
from knee_common.state import KneeBlock
from knee_fusion.offline import Estimation
from knee_imu_driver.simulator import Simulation, moves
from knee_rehab.classifier.training import train
from knee_rehab.engine import ExerciseEngine
from knee_rehab.prescription.exercise import TOLERANCES, load_task
from knee_rehab.results import Cue

DATA = Path(os.environ.get("KNEE_DATA", Path(__file__).resolve().parents[2] / "shared/data"))
PROTOCOL = np.repeat(["correct", "too_fast", "too_shallow"], 10)
NO_FLAGS = {"config": None}
KINDS = ("squat", "semi_squat", "knee_extension", "straight_leg_raise", "front_lunge", "wall_slide")


def workout(path, name, side, causal):
    """What `knee exercise` finds."""
    leg, again = (legs_from(Inputs(path, {}), side, NO_FLAGS)[0] for _ in range(2))
    leg.causal = causal
    return work_out(leg, again, load_task(name))


def repetitions(path, name, side="right", causal=False):
    return workout(path, name, side, causal).repetitions


def legs(causal):
    for name in ("knee_extension", "straight_leg_raise"):
        paths = sorted((DATA / "exercises" / name).glob("*.csv"))
        found = [repetitions(path, name, causal=causal) for path in paths]
        # A file with a wrong count scores nothing, since its labels go by order.
        right = [
            np.sum([r.verdict for r in one] == PROTOCOL) if len(one) == 30 else 0 for one in found
        ]
        valid = [sum(r.angles_valid for r in one) for one in found]
        print(
            f"{name}: counts {[len(one) for one in found]}, verdicts right {sum(right)} of "
            f"{30 * len(paths)}, valid angles in {valid}"
        )


def squats(causal):
    paths = sorted((DATA / "exercises/squat").glob("*/*.csv"))
    verdicts, counts, valid = defaultdict(Counter), Counter(), 0
    for path in paths:
        found = repetitions(path, "squat", causal=causal)
        counts[len(found)] += 1
        valid += sum(one.angles_valid for one in found)
        verdicts[path.parent.name].update(one.verdict for one in found)
    print(f"squat: files by count {dict(counts)}, valid angles in {valid} repetitions")
    for label, own in verdicts.items():
        print(f"  {label}, by the rules alone: {dict(own)}")


def nothing(causal):
    lab = DATA / "reference/lab_right"
    files = {DATA / "reference/walk_left.csv": "left", lab / "stand.csv": "right"}
    files |= dict.fromkeys(sorted(lab.glob("walk_*.csv")), "right")
    for name in KINDS:
        count = sum(len(repetitions(path, name, side, causal)) for path, side in files.items())
        print(f"{len(files)} recordings of walking and standing, as {name}: {count} repetitions")


def pedalling(causal):
    paths = sorted((DATA / "cohort/cycling").glob("*.csv.gz"))
    count = sum(len(repetitions(path, "semi_squat", side_of(path), causal)) for path in paths)
    print(f"{len(paths)} recordings of cycling, as semi_squat: {count} repetitions")


def timed(causal):
    """There is no stopwatch to compare with, but both legs were recorded at once."""
    for folder, name in (("up_and_go", "timed_up_and_go"), ("chair", "five_chair_rises")):
        for path in sorted((DATA / "cohort" / folder).glob("*.csv.gz")):
            sets = workout(path, name, side_of(path), causal).sets
            found = [(len(one.repetitions), one.time_s and round(one.time_s, 2)) for one in sets]
            print(f"{name}, {path.name}: (repetitions, seconds) {found}")


def side_of(path):
    return "left" if "left" in path.name else "right"


def classifier(causal):
    for knee_only in (False, True):
        folder, task = DATA / "exercises/squat", load_task("squat")
        examples, _ = gather_examples(
            folder, "right", task, NO_FLAGS, knee_only, lambda share: None
        )
        print(f"\n{'Thigh and shank' if knee_only else 'With the pelvis'}")
        print(evaluation_text(train(examples, "squat")))


def feedback(causal):
    """Simulated squats that pass the limit, a sample at a time as in a live run."""
    task = load_task("semi_squat")
    limit = np.radians(task.exercise.flexion_deg[1]) + TOLERANCES["normal"].limit_rad
    pieces = [moves.stand(3), moves.squat(30 * 2.67, depth=110)]
    leg = Simulation(pieces, ["left"], SimulatorSettings(rate_hz=100)).leg("left")
    estimation = Estimation(lambda: [leg], "left", FusionSettings(pose="standing"), causal=True)
    states, engine = KneeBlock.join(list(estimation.blocks())), ExerciseEngine(task, "left")
    beyond = states.angles_rad[:, 0] > limit
    crossed_ns = states.t_ns[1:][beyond[1:] & ~beyond[:-1]]
    costs_ms, delays_ms = [], []
    gc.freeze()  # as a live run does once it has loaded
    for k in range(len(states)):
        samples, state = {name: block[k : k + 1] for name, block in leg.items()}, states[k : k + 1]
        began = time.thread_time()
        events = engine.push(samples, state)
        costs_ms.append(1e3 * (time.thread_time() - began))
        if state.valid[0] and any(isinstance(e, Cue) and e.kind == "too_deep" for e in events):
            delays_ms.append(np.abs(state.t_ns[0] - crossed_ns).min() / 1e6 + costs_ms[-1])
    print(
        f"too_deep, from the first sample beyond the limit: median {np.median(delays_ms):.0f} ms, "
        f"worst {max(delays_ms):.0f} ms of {len(delays_ms)}. CPU for each sample: mean "
        f"{np.mean(costs_ms):.2f} ms, worst {max(costs_ms):.1f} ms"
    )


PARTS = {
    part.__name__: part for part in (feedback, legs, squats, nothing, pedalling, timed, classifier)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--causal", action="store_true", help="as the live coach would judge")
    chosen = parser.parse_args()
    for part in chosen.only:
        if part != "feedback" and not (DATA / "exercises").is_dir():
            print(f"No real recordings in {DATA}; set KNEE_DATA.", file=sys.stderr)
            break
        PARTS[part](chosen.causal)
        sys.stdout.flush()
