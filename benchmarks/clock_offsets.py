"""How well an offset between the sensors' clocks is found, on real walks, runs and landings.

Each offset is added to the shank's stamps. The result is set against that of the unchanged file.
That file may have an offset of its own, so each miss is given twice: from the added offset alone,
and from its sum with the offset that the unchanged file shows.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from knee_common.agreement.centre import SensorMotion, fit_centre
from knee_common.agreement.excerpt import first_movement
from knee_common.samples import NS_PER_S, ImuBlock, Side, leg_of
from knee_common.settings.fusion import FusionSettings
from knee_common.state import KneeBlock
from knee_fusion.input.pair_monitor import survey
from knee_fusion.offline import Estimation
from knee_io.readers import open_recording

OFFSETS_S = (0.02, -0.02, 0.2, -1.1, 30.0, -30.0)
SETS = (
    *("reference/walk_left", "reference/landing_left", "reference/lab_right/walk_"),
    *(f"cohort/{name}/" for name in ("running", "treadmill", "up_and_go", "mid_walk")),
    *(f"cohort/{name}/" for name in ("parkinson", "short_walk")),
)


def estimate(leg: Mapping[str, ImuBlock], side: Side) -> KneeBlock:
    run = Estimation(lambda: [leg], side, FusionSettings(), causal=False)
    return KneeBlock.join(list(run.blocks()))


def own_offset_ms(thigh: ImuBlock, shank: ImuBlock) -> float:
    """The lag that the unchanged file shows, whether or not it is taken out."""
    first, second = (first_movement([block], 90.0) for block in (thigh, shank))
    assert first and second
    apart_s = (second.first_ns - first.first_ns) / NS_PER_S
    fit = fit_centre(SensorMotion(first.signals), SensorMotion(second.signals), -apart_s)
    return 1e3 * (fit.lag_s + apart_s) if fit else 0.0


def errors(path: Path) -> list[tuple[float, float, float]]:
    """For each offset: its error and the file's own offset in ms, and flexion's change in ° RMS."""
    side: Side = "left" if "left" in path.name else "right"
    batches = [leg_of(batch, side) for batch in open_recording(path, [side]).batches()]
    thigh, shank = (ImuBlock.join([b[s] for b in batches if s in b]) for s in ("thigh", "shank"))
    clean, found = estimate({"thigh": thigh, "shank": shank}, side), []
    own_ms = own_offset_ms(thigh, shank)
    for offset_s in OFFSETS_S:
        late = ImuBlock(shank.t_ns + round(offset_s * NS_PER_S), shank.values)
        leg = {"thigh": thigh, "shank": late}
        states = estimate(leg, side)
        change = np.degrees(states.angles_rad - clean.angles_rad)[:, 0]
        change = change[np.isfinite(change) & (clean.valid | ~clean.valid.any())]
        error_ms = survey([leg]).lag_ns / 1e6 - 1e3 * offset_s
        found.append((error_ms, own_ms, float(np.sqrt(np.mean(change**2)))))
    return found


def main() -> None:
    """An argument limits the number of files of each set."""
    data = Path(os.environ.get("KNEE_DATA", "../shared/data"))
    most = int(sys.argv[1]) if sys.argv[1:] else None
    print(
        "| Set | Trials | Own offset, ms | Within 10 ms (worst) | Less the own offset (worst) "
        "| Flexion within 1° (worst) |"
    )
    pool = ProcessPoolExecutor()
    for name in SETS:
        if paths := sorted(data.glob(f"{name}*.csv*"))[:most]:
            error, own, degrees = np.concatenate(list(pool.map(errors, paths))).T
            cells = [
                f"{np.sum(sizes < limit)} ({sizes.max():.1f})"
                for sizes, limit in ((abs(error), 10), (abs(error - own), 10), (degrees, 1))
            ]
            print(
                f"| {name} | {len(error)} | {max(own, key=abs):.0f} | {' | '.join(cells)} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
