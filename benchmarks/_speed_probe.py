"""`knee live` on a recording, with a stand-in for libgpiod: `_speed_probe.py OUT.json ARGUMENTS`.

It notes the monotonic time at which the source hands over each block, with the block's last stamp,
at which the rules have judged each block, and at which the alarm line is set.
"""

import json
import sys
import time
from array import array
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import MagicMock

from knee_app.cli import main
from knee_imu_driver.playback import Playback
from knee_monitor.rules.engine import RuleEngine

noted = {name: array("q") for name in ("arrived", "stamps", "judged", "judged_stamps", "alarms")}


class Line:
    def set_value(self, line, active):
        self.active = active
        if active:
            noted["alarms"].append(time.monotonic_ns())

    def get_value(self, line):
        return self.active

    def release(self):
        pass


def timed(playback, batches=Playback.batches):
    for batch in batches(playback):
        if batch:
            noted["arrived"].append(time.monotonic_ns())
            noted["stamps"].append(max(block.t_ns.item(-1) for block in batch.values()))
        yield batch


def judged(engine, block, push=RuleEngine.push):
    events = push(engine, block)
    if engine.protected[-1]:
        noted["judged"].append(time.monotonic_ns())
        noted["judged_stamps"].append(block.t_ns.item(-1))
    return events


if __name__ == "__main__":
    sys.modules["gpiod"] = MagicMock(request_lines=lambda *_, **__: Line())
    sys.modules["gpiod.line"] = MagicMock(Value=SimpleNamespace(INACTIVE=False, ACTIVE=True))
    Playback.batches, RuleEngine.push, out = timed, judged, Path(sys.argv.pop(1))
    try:
        main()
    finally:
        out.write_text(json.dumps({name: list(times) for name, times in noted.items()}))
