"""Writes a rosbag2 folder of MCAP files, with no ROS."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Literal

import numpy as np
import yaml

from knee_common.files.atomic_output import refuse_existing, replacing
from knee_common.messages.samples import encode_imu, encode_mag
from knee_common.messages.topics import TF, Topic, imu_topic, mag_topic
from knee_common.messages.typestore import typestore
from knee_common.samples import Batch
from knee_io.bag.mcap_writer import McapWriter, MessageBatch, offered_qos

FORMAT_VERSION = 1
NAME_A_NEW_BAG = "Name a new folder for the bag."
# `run` and `incident` come from a live run; `samples` holds raw samples alone.
Kind = Literal["run", "incident", "samples"]
_Dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
_syncer = ThreadPoolExecutor(thread_name_prefix="knee-sync")


def sample_messages(batch: Batch) -> Iterator[MessageBatch]:
    """The raw samples, stamped as they are. A MagneticField comes before its Imu."""
    for sensor, block in batch.items():
        yield MessageBatch(mag_topic(sensor), *encode_mag(sensor, block))
        yield MessageBatch(imu_topic(sensor), block.t_ns, encode_imu(sensor, block))


@dataclass(frozen=True)
class _Closed:
    """What is kept of a finished file."""

    path: Path
    size: int
    counts: Counter[Topic]
    start_ns: int
    end_ns: int


class BagWriter:
    """A new bag. Its metadata.yaml lists every file and topic at all times."""

    def __init__(self, path: Path, kind: Kind) -> None:
        refuse_existing(path, advice=NAME_A_NEW_BAG)
        path.mkdir(0o700, parents=True)  # health data, as private as the history
        self.path = path
        self._about = {"knee_imu_format": str(FORMAT_VERSION), "knee_imu_kind": kind}
        self._closed: list[_Closed] = []
        self._number = 0
        self._latest_ns: dict[Topic, int] = {}
        self._listed: tuple[int, int] | None = None
        self._syncing: Future[None] | None = None
        self.file: McapWriter | None = None
        self._open()
        self._list()

    @property
    def size(self) -> int:
        """The bytes in its MCAP files."""
        return sum(file.size for file in self._files())

    def _files(self) -> list[_Closed | McapWriter]:
        return [*self._closed, *([self.file] if self.file else [])]

    def _open(self) -> McapWriter:
        self.file = McapWriter(self.path / f"{self.path.name}_{self._number}.mcap", self._about)
        self._number += 1
        return self.file

    def write(self, groups: Sequence[MessageBatch]) -> None:
        """Write one chunk. Log times are raised where needed to keep each topic in its order."""
        ordered = []
        for topic, log_ns, data in groups:
            if data:
                # Both legs share /tf, and neither's order depends on the other's.
                floor = 0 if topic == TF else self._latest_ns.get(topic, 0)
                rising = np.maximum.accumulate(np.maximum(log_ns, floor))
                self._latest_ns[topic] = int(rising[-1])
                ordered.append(MessageBatch(topic, rising, data))
        if ordered:
            (self.file or self._open()).write(ordered)
            if self._listed != self._contents():
                self._list()

    def sync(self) -> None:
        """Have the file flushed to the medium, without waiting for that."""
        if self.file and (self._syncing is None or self._syncing.done()):
            self._syncing = _syncer.submit(_sync, self.file.descriptor())

    def split(self) -> None:
        """Finish the current file. The next write starts another."""
        file, self.file = self.file, None
        if file:
            try:
                file.close()
            finally:
                kept = _Closed(file.path, file.size, file.counts, file.start_ns, file.end_ns)
                self._closed.append(kept)

    def drop_oldest(self) -> bool:
        """Delete the oldest finished file, if there is one."""
        if not self._closed:
            return False
        self._closed.pop(0).path.unlink(missing_ok=True)
        self._listed = None
        return True

    def close(self) -> None:
        """Finish the bag."""
        try:
            self.split()
        finally:
            self._list()

    def _list(self) -> None:
        document = {"rosbag2_bagfile_information": _information(self._files(), self._about)}
        with replacing(self.path / "metadata.yaml") as file:
            yaml.dump(document, file, Dumper=_Dumper, sort_keys=False, encoding="utf-8")
        self._listed = self._contents()

    def _contents(self) -> tuple[int, int]:
        return self._number, len(self.file.counts) if self.file else 0


def _sync(descriptor: int) -> None:
    with suppress(OSError):  # a failing disk shows in the next write
        os.fsync(descriptor)
    os.close(descriptor)


@cache
def _topic_metadata(topic: Topic) -> dict[str, str]:
    return {
        "name": topic.name,
        "type": topic.type,
        "serialization_format": "cdr",
        "offered_qos_profiles": offered_qos(topic),
        "type_description_hash": typestore().hash_rihs01(topic.type),
    }


def _span(files: Sequence[_Closed | McapWriter]) -> dict[str, Any]:
    filled = [file for file in files if file.counts]
    start = min((file.start_ns for file in filled), default=0)
    end = max((file.end_ns for file in filled), default=0)
    return {
        "starting_time": {"nanoseconds_since_epoch": start},
        "duration": {"nanoseconds": end - start},
        "message_count": sum(file.counts.total() for file in files),
    }


def _information(files: Sequence[_Closed | McapWriter], about: Mapping[str, str]) -> dict[str, Any]:
    counts = sum((file.counts for file in files), Counter[Topic]())
    return {
        "version": 8,
        "storage_identifier": "mcap",
        **_span(files),
        "topics_with_message_count": [
            {"topic_metadata": _topic_metadata(topic), "message_count": count}
            for topic, count in counts.items()
        ],
        "compression_format": "",
        "compression_mode": "",
        "relative_file_paths": [file.path.name for file in files],
        "files": [{"path": file.path.name, **_span([file])} for file in files],
        "custom_data": dict(about),
        "ros_distro": "jazzy",
    }
