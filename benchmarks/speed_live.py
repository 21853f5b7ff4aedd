"""The CPU, memory, losses and delay of live runs, beside empty nodes. See docs/speed.md."""

from __future__ import annotations

import json
import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import yaml
from _speed import cost_of, executable, options, row, simulate

NODES = Path(__file__).with_name("_speed_nodes.py")
PROBE = NODES.with_name("_speed_probe.py")
HIGH_HZ = 1125
SETTLE_S = 5  # from the start of a flow to the start of measuring it
# Every stride crosses this limit, so that there are warnings enough to time.
RULES = """
version: 1
extends: ski
rules:
  stride: {reason: A stride, when: {flexion_deg: {caution: 40}}}
"""


@contextmanager
def running(log, *command):
    """A process, which is ended as by Ctrl-C if it outlasts the block."""
    with log.open("w") as file:
        process = subprocess.Popen(
            list(map(str, command)),
            stdout=file,
            stderr=file,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
    try:
        yield process
    finally:
        process.send_signal(signal.SIGINT)
        try:
            process.wait(30)
        finally:
            process.kill()


def empty(folder, role, rate_hz):
    return running(folder / f"{role}.log", sys.executable, NODES, role, rate_hz)


def heard_by(folder, role):
    return json.loads(re.findall("^heard (.*)", (folder / f"{role}.log").read_text(), re.M)[0])


def await_text(log, text, process):
    while text not in log.read_text():
        if process.poll() is not None:
            sys.exit(log.read_text())
        time.sleep(0.1)


def usage(process):
    """Its CPU so far in seconds, over all threads, and its resident memory in MB."""
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    cpu_s = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    return cpu_s, int(fields[21]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def memory_mb(process, kind):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(re.findall(rf"{kind}:\s*(\d+)", status)[0]) * 1024 / 1e6


def watch(processes, duration_s):
    """Each one's percentage of a core, and their memory at each tenth of the time."""
    time.sleep(SETTLE_S)
    began_s, seen = time.monotonic(), [list(map(usage, processes))]
    for _ in range(10):
        time.sleep(duration_s / 10)
        seen.append(list(map(usage, processes)))
    if any(process.poll() is not None for process in processes):
        sys.exit("A process ended while it was being measured.")
    cpu_s, resident_mb = np.moveaxis(seen, 2, 0)
    return 100 * (cpu_s[-1] - cpu_s[0]) / (time.monotonic() - began_s), resident_mb


def in_words(percents):
    parts = f" ({' + '.join(f'{one:.1f}' for one in percents)})" if len(percents) > 1 else ""
    return f"{sum(percents):.1f}% of a core{parts}"


def baseline(folder, roles, rate_hz, duration_s):
    with ExitStack() as stack:
        processes = [stack.enter_context(empty(folder, role, rate_hz)) for role in roles]
        percents, _ = watch(processes, duration_s)
    heard = heard_by(folder, roles[-1])
    carried = heard["messages"] / (heard["last_s"] - heard["first_s"])
    figure = f"{in_words(percents)}; the last hears {carried:.0f} messages a second"
    row(f"Three empty nodes at {rate_hz} Hz", figure)
    return percents.sum()


def report_losses(bag, expected):
    about = yaml.safe_load((bag / "metadata.yaml").read_text())["rosbag2_bagfile_information"]
    counts = {
        topic["topic_metadata"]["name"]: topic["message_count"]
        for topic in about["topics_with_message_count"]
    }
    kept = [counts[f"/knee/left/{name}"] for name in ("thigh/imu", "shank/imu", "state")]
    row("  thigh, shank and state messages in the bag", f"{kept} of {expected} each")


def arguments(folder, duration_s):
    source = simulate(folder / "input.csv", "walking", HIGH_HZ, duration_s)
    return ["live", "--source", f"file:{source}", "--side", "left", "--out", folder / "bag"]


def beside(folder, duration_s, role):
    """Run `knee live` beside this node. Returns the percentage of a core that each takes."""
    command = [executable("knee"), *arguments(folder, duration_s)]
    with empty(folder, role, HIGH_HZ) as other, running(folder / "live.log", *command) as process:
        await_text(folder / "live.log", "Not calibrated yet", process)
        percents, resident_mb = watch([process, other], duration_s - SETTLE_S - 2)
        process.wait()
    row(f"knee live at {HIGH_HZ} Hz for {duration_s} s, beside a {role}", in_words(percents[:1]))
    row("  MB at each tenth of the run", " ".join(f"{mb:.0f}" for mb in resident_mb[:, 0]))
    report_losses(folder / "bag", HIGH_HZ * duration_s)
    return percents


def high_rate(folder, quick):
    own, peer = beside(folder, 40 if quick else 150, "publisher")
    row("  the node that only publishes", f"{peer:.1f}% of a core: {own / peer:.2f}x")


def subscribed(folder, quick):
    beside(folder, 30, "watcher")


def delay(folder, quick):
    """From a block's arrival, while the calibration is still being solved and files are split."""
    (folder / "rules.yaml").write_text(RULES)
    command = [sys.executable, PROBE, folder / "probe.json"]
    command += [*arguments(folder, 40 if quick else 120), "--profile", folder / "rules.yaml"]
    alarm = ["alarm.line=1", "alarm.level=caution", "alarm.hold_s=0.05"]
    for setting in (*alarm, "monitor.release_s=0.2", "recorder.split_s=10"):
        command += ["--set", setting]
    with empty(folder, "listener", HIGH_HZ):
        cost_of(*command)
    noted = {k: np.array(v) for k, v in json.loads((folder / "probe.json").read_text()).items()}
    heard_ns, stamps_ns, levels = np.array(heard_by(folder, "listener")["events"]).T
    arrived_ns = noted["arrived"][noted["stamps"].searchsorted(stamps_ns)]
    raising_ns, alarms_ns = arrived_ns[levels > 0], noted["alarms"]
    delays_ns = {
        "at the GPIO line": alarms_ns - raising_ns[raising_ns.searchsorted(alarms_ns) - 1],
        # The run's end clears an open episode, with no block.
        "at a subscriber": (heard_ns - arrived_ns)[:-1],
    }
    files = len(list((folder / "bag").glob("*.mcap")))
    for place, own_ns in delays_ns.items():
        row(f"{len(own_ns)} warnings {place}, over {files} files", spread(own_ns))
    # Any block might have raised a warning, and these are far more.
    blocks = (noted["stamps"] >= noted["judged_stamps"][0]) & (
        noted["stamps"] <= noted["judged_stamps"][-1]
    )
    judged_ns = noted["judged"][noted["judged_stamps"].searchsorted(noted["stamps"][blocks])]
    row(
        f"{len(judged_ns)} protected blocks, until judged",
        spread(judged_ns - noted["arrived"][blocks]),
    )
    with empty(folder, "listener", HIGH_HZ), empty(folder, "warner", HIGH_HZ):
        time.sleep(20 if quick else 60)
    heard_ns, sent_ns, _ = np.array(heard_by(folder, "listener")["events"]).T
    row(f"  {len(sent_ns)} from an empty node's call to publish", spread(heard_ns - sent_ns))


def spread(delays_ns):
    figures = np.percentile(delays_ns / 1e6, [50, 99, 100])
    return "median {:.2f}, 99th percentile {:.2f}, most {:.2f} ms".format(*figures)


def device(folder, quick):
    """The memory with a device's driver, which needs no reader of files."""
    source = simulate(folder / "input.csv", "walking", HIGH_HZ, 30 if quick else 45)
    header, *lines = (line for line in source.read_bytes().splitlines(True) if line[:1] != b"#")
    with socket.socket(type=socket.SOCK_DGRAM) as free:
        free.bind(("127.0.0.1", 0))
        address = free.getsockname()
    command = [executable("knee"), "live", "--source", f"udp:{address[1]}", "--side", "left"]
    with (
        running(folder / "live.log", *command, "--out", folder / "bag") as process,
        socket.socket(type=socket.SOCK_DGRAM) as board,
    ):
        await_text(folder / "live.log", "Recording to", process)
        board.sendto(header, address)
        began_s, private_mb = time.monotonic(), 0.0
        for first in range(0, len(lines), 5):
            time.sleep(max(began_s + first / HIGH_HZ - time.monotonic(), 0))
            board.sendto(b"".join(lines[first : first + 5]), address)
            private_mb = max(private_mb, memory_mb(process, "RssAnon"))
        await_text(folder / "live.log", "is protected", process)
        figure = f"at most {memory_mb(process, 'VmHWM'):.0f} MB, and {private_mb:.0f} MB private"
    row(f"knee live from an emulated board at {HIGH_HZ} Hz", figure)


def three_nodes(folder, quick):
    rate_hz, duration_s = 200, 20 if quick else 35
    source, bag = simulate(folder / "input.csv", "walking", rate_hz, duration_s), folder / "bag"
    peer = baseline(folder, ("source", "fusion", "monitor"), rate_hz, 10)
    shared = ["--ros-args", "-p", "side:=left", "-p", f"source:=file:{source}", "-p", f"bag:={bag}"]
    with ExitStack() as stack:
        processes = [
            stack.enter_context(running(folder / f"knee-{n}.log", executable(f"knee-{n}"), *shared))
            for n in ("driver", "fusion", "monitor")
        ]
        await_text(folder / "knee-driver.log", "Publishing", processes[0])
        percents, _ = watch(processes, duration_s - SETTLE_S - 2)
        processes[0].wait()
        processes[1].send_signal(signal.SIGINT)
        processes[1].wait()
    figure = f"{in_words(percents)}: {percents.sum() / peer:.2f}x"
    row(f"The three nodes at {rate_hz} Hz for {duration_s} s", figure)
    report_losses(bag, rate_hz * duration_s)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (three_nodes, high_rate, delay, device, subscribed)}
    chosen = options(__doc__, list(parts))
    with tempfile.TemporaryDirectory() as scratch:  # warm the caches
        brief = ["--side", "left", "--duration", 1, "--no-ros", "--out", Path(scratch, "bag")]
        cost_of(executable("knee"), "live", "--source", "sim:walking", *brief)
    for name in chosen.parts:
        with tempfile.TemporaryDirectory() as scratch:
            os.environ["ROS_LOG_DIR"] = scratch
            parts[name](Path(scratch), chosen.quick)
