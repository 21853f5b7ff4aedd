"""Each part that is written by hand against the library call that it stands in for.

Prints the figures of docs/architecture.md: CPU time, at best of five runs, on simulated input.
"""

import io
import mmap
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from mcap.reader import make_reader
from mcap.writer import CompressionType, Writer
from scipy.spatial.transform import Rotation

from knee_analysis.report.sketch import Panel, side_by_side
from knee_common import quaternions
from knee_common.messages.samples import encode_imu
from knee_common.messages.topics import imu_topic
from knee_common.messages.typestore import typestore
from knee_common.samples import Sensor
from knee_imu_driver.simulator import Simulation, ideal, moves
from knee_io.bag.mcap_reader import McapReader
from knee_io.bag.mcap_writer import McapWriter, MessageBatch

THIGH = Sensor("left", "thigh")
TOPIC = imu_topic(THIGH)


def report(name, ours, theirs, count=1, calls=1):
    """`count` is the number of items that one call handles."""
    costs_us = [
        1e6 * min(timeit.repeat(one, timer=time.process_time, number=calls)) / calls / count
        for one in (ours, theirs)
    ]
    print(f"{name}: {costs_us[0]:.2f} µs, against {costs_us[1]:.2f} µs")


def rotations():
    rotvec, up = (0.01, 0.02, -0.01), (0.0, 0.0, 9.8)
    q, rotation = quaternions.from_rotvec((1.0, 0.5, 0.2)), Rotation.from_rotvec((1.0, 0.5, 0.2))
    report(
        "Integrate one gyroscope step and rotate a vector, against scipy",
        lambda: quaternions.rotate(quaternions.multiply(q, quaternions.from_rotvec(rotvec)), up),
        lambda: (rotation * Rotation.from_rotvec(rotvec)).apply(up),
        calls=2000,
    )


def packing(block):
    store = typestore()
    message = store.deserialize_cdr(encode_imu(THIGH, block[:1])[0], TOPIC.type)
    report(
        "Pack an Imu in a block of 100, against rosbags with its message object ready",
        lambda: encode_imu(THIGH, block[:100]),
        lambda: [store.serialize_cdr(message, TOPIC.type) for _ in range(100)],
        count=100,
        calls=50,
    )


def bags(block, path):
    data = encode_imu(THIGH, block)

    def write():
        path.unlink(missing_ok=True)
        file = McapWriter(path, {})
        for at in range(0, len(data), 1000):
            file.write([MessageBatch(TOPIC, block.t_ns[at : at + 1000], data[at : at + 1000])])
        file.close()

    def write_with_library():
        with path.with_name("library.mcap").open("wb") as file:
            writer = Writer(file, compression=CompressionType.ZSTD)
            writer.start("ros2")
            channel = writer.register_channel(TOPIC.name, "cdr", 0)
            for t_ns, one in zip(block.t_ns.tolist(), data, strict=True):
                writer.add_message(channel, t_ns, one, t_ns)
            writer.finish()

    def read():
        reader = McapReader(path, {})
        reader.survey()
        return list(reader.messages({TOPIC.name}))

    def read_with_library():
        with path.open("rb") as file:
            return [message.data for _, _, message in make_reader(file).iter_messages()]

    report("Write a message to MCAP, against mcap", write, write_with_library, len(data))
    report("Read a message from MCAP, against mcap", read, read_with_library, len(data))


def plots():
    x = np.linspace(0, 100, 101)
    y = 30 + 30 * np.sin(x / 16)

    def sketch():
        panel = Panel(300, 200, (0, 100), (0, 60)).titled("Flexion", "degrees", "% of the stride")
        panel.line(x, y, "black")
        return side_by_side([panel])

    def plot():
        figure = Figure((3, 2))
        figure.add_subplot(title="Flexion", ylabel="degrees", xlabel="% of the stride").plot(x, y)
        figure.savefig(io.StringIO(), format="svg")

    report("A small plot as SVG, against matplotlib", sketch, plot, calls=3)


def imports():
    """Each in a process of its own, after numpy."""
    script = (
        "import time, numpy\n"
        "def now(): return time.process_time(), int(open('/proc/self/statm').read().split()[1])\n"
        "before = now()\n"
        "import {}\n"
        "print(*numpy.subtract(now(), before))"
    )
    for modules in (
        "knee_common.rotations, knee_fusion.least_squares",
        "scipy.spatial.transform, scipy.optimize, scipy.ndimage",
    ):
        command = [sys.executable, "-c", script.format(modules)]
        cpu_s, pages = min(
            [*map(float, subprocess.check_output(command).split())] for _ in range(5)
        )
        print(f"Importing {modules}: {cpu_s:.3f} s, {pages * mmap.PAGESIZE / 1e6:.0f} MB")


if __name__ == "__main__":
    walk = Simulation([moves.walk(60)], ["left"], ideal(rate_hz=1000)).leg("left")["thigh"]
    rotations()
    packing(walk)
    with tempfile.TemporaryDirectory() as folder:
        bags(walk, Path(folder) / "ours.mcap")
    plots()
    imports()
