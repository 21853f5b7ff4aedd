"""Writes one MCAP file a whole chunk at a time, so that it is readable wherever it stops.

The mcap library frames the records. Its own writer is not used, because it takes messages one
by one and cannot back out of a write that fails.
"""

from __future__ import annotations

import os
import struct
import zlib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import zstandard
from mcap import records
from mcap.data_stream import RecordBuilder
from mcap.opcode import Opcode
from mcap.writer import MCAP0_MAGIC

from knee_common.messages.topics import Topic
from knee_common.messages.typestore import typestore
from knee_common.samples import Stamps

_MESSAGE = np.dtype(
    [
        ("opcode", "u1"),
        ("length", "<u8"),
        ("channel", "<u2"),
        ("sequence", "<u4"),
        ("log_time", "<u8"),
        ("publish_time", "<u8"),
    ]
)
_RECORD_PREFIX = 9  # the opcode and the length

# In rosbag2's numbering: keep the last, reliable, and transient-local (1) or volatile (2).
_QOS = (
    "- history: 1\n  depth: {depth}\n  reliability: 1\n  durability: {durability}\n"
    "  deadline: {never}\n  lifespan: {never}\n  liveliness: 1\n"
    "  liveliness_lease_duration: {never}\n  avoid_ros_namespace_conventions: false"
)


class MessageBatch(NamedTuple):
    """Serialised messages of one topic, with log times that do not fall."""

    topic: Topic
    log_ns: Stamps
    data: list[bytes]


def offered_qos(topic: Topic) -> str:
    """The profile with which `ros2 bag play` should publish a topic."""
    depth, durability = (1, 1) if topic.latched else (1000, 2)
    never = "{sec: 9223372036, nsec: 854775807}"
    return _QOS.format(depth=depth, durability=durability, never=never)


@cache
def _definition(kind: str) -> bytes:
    return typestore().generate_msgdef(kind, ros_version=2)[0].encode()


def _framed(items: Iterable[Any]) -> bytes:
    builder = RecordBuilder()
    for record in items:
        record.write(builder)
    return bytes(builder.end())  # type: ignore[no-untyped-call]


class McapWriter:
    """An MCAP file of the `ros2` profile. A method that raises OSError has changed nothing."""

    def __init__(self, path: Path, metadata: Mapping[str, str]) -> None:
        self.path = path
        self.size = 0
        self.counts: Counter[Topic] = Counter()
        self._schemas: dict[str, records.Schema] = {}
        self._channels: dict[Topic, records.Channel] = {}
        self._chunks: list[records.ChunkIndex] = []
        self.start_ns = self.end_ns = 0
        # Measurements hardly repeat, so a higher level takes longer and saves next to nothing.
        self._packer = zstandard.ZstdCompressor(level=1)
        opening = MCAP0_MAGIC + _framed([records.Header(profile="ros2", library="knee-imu")])
        about = _framed([records.Metadata(name="knee_imu", metadata=dict(metadata))])
        self._about = records.MetadataIndex(offset=len(opening), length=len(about), name="knee_imu")
        self._file = path.open("xb", buffering=0)
        try:
            self._append(opening + about)
        except OSError:
            self._file.close()
            path.unlink()
            raise

    def _append(self, data: bytes) -> None:
        try:
            rest = memoryview(data)
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError:
            self._file.seek(self.size)
            self._file.truncate()
            raise
        self.size += len(data)

    def descriptor(self) -> int:
        """A new descriptor of the file, for another thread to sync and close."""
        return os.dup(self._file.fileno())

    def write(self, groups: Sequence[MessageBatch]) -> None:
        """Append one compressed chunk of non-empty groups, in order of time, and its indexes."""
        self._declare([group.topic for group in groups])
        channels = np.concatenate(
            [np.full(len(g.data), self._channels[g.topic].id) for g in groups]
        )
        times = np.concatenate([group.log_ns for group in groups])
        order = np.argsort(times, kind="stable")
        channels, times = channels[order], times[order]
        unsorted = list(chain.from_iterable(group.data for group in groups))
        bodies = list(map(unsorted.__getitem__, order.tolist()))
        sizes = np.fromiter(map(len, bodies), np.int64, len(bodies)) + _MESSAGE.itemsize

        heads = np.zeros(len(bodies), _MESSAGE)
        heads["opcode"], heads["length"] = Opcode.MESSAGE, sizes - _RECORD_PREFIX
        heads["channel"], heads["log_time"], heads["publish_time"] = channels, times, times
        parts = bodies * 2
        parts[0::2], parts[1::2] = heads.view(f"V{_MESSAGE.itemsize}").tolist(), bodies
        self._write_chunk(b"".join(parts), channels, times, np.cumsum(sizes) - sizes)
        for group in groups:
            self.counts[group.topic] += len(group.data)

    def _write_chunk(self, plain: bytes, channels: Stamps, times: Stamps, offsets: Stamps) -> None:
        packed = self._packer.compress(plain)
        first, last = int(times[0]), int(times[-1])
        shared: dict[str, Any] = {
            "compression": "zstd",
            "message_start_time": first,
            "message_end_time": last,
            "uncompressed_size": len(plain),
        }
        chunk = _framed([records.Chunk(data=packed, uncompressed_crc=zlib.crc32(plain), **shared)])
        indexes, starts = b"", {}
        entries = np.column_stack([times, offsets]).astype("<u8")
        for channel in np.flatnonzero(np.bincount(channels)).tolist():
            starts[channel] = self.size + len(chunk) + len(indexes)
            table = entries[channels == channel].tobytes()
            indexes += struct.pack(
                "<BQHI", Opcode.MESSAGE_INDEX, 6 + len(table), channel, len(table)
            )
            indexes += table
        index = records.ChunkIndex(
            chunk_start_offset=self.size,
            chunk_length=len(chunk),
            compressed_size=len(packed),
            message_index_offsets=starts,
            message_index_length=len(indexes),
            **shared,
        )
        self._append(chunk + indexes)
        self.start_ns = min(self.start_ns, first) if self._chunks else first
        self.end_ns = max(self.end_ns, last)
        self._chunks.append(index)

    def _declare(self, topics: Iterable[Topic]) -> None:
        for topic in topics:
            if topic.type not in self._schemas:
                schema = records.Schema(
                    id=len(self._schemas) + 1,
                    name=topic.type,
                    encoding="ros2msg",
                    data=_definition(topic.type),
                )
                self._append(_framed([schema]))
                self._schemas[topic.type] = schema
            if topic not in self._channels:
                channel = records.Channel(
                    id=len(self._channels) + 1,
                    topic=topic.name,
                    message_encoding="cdr",
                    schema_id=self._schemas[topic.type].id,
                    metadata={"offered_qos_profiles": offered_qos(topic)},
                )
                self._append(_framed([channel]))
                self._channels[topic] = channel

    def close(self) -> None:
        """Write the summary. If that fails, the file is closed with its chunks intact."""
        with self._file:
            self._append(self._ending())

    def _ending(self) -> bytes:
        statistics = records.Statistics(
            message_count=self.counts.total(),
            schema_count=len(self._schemas),
            channel_count=len(self._channels),
            attachment_count=0,
            metadata_count=1,
            chunk_count=len(self._chunks),
            message_start_time=self.start_ns,
            message_end_time=self.end_ns,
            channel_message_counts={c.id: self.counts[t] for t, c in self._channels.items()},
        )
        groups: dict[int, Iterable[Any]] = {
            Opcode.SCHEMA: self._schemas.values(),
            Opcode.CHANNEL: self._channels.values(),
            Opcode.STATISTICS: [statistics],
            Opcode.CHUNK_INDEX: self._chunks,
            Opcode.METADATA_INDEX: [self._about],
        }
        data_end = _framed([records.DataEnd(data_section_crc=0)])
        start = self.size + len(data_end)
        summary, offsets = b"", []
        for opcode, items in groups.items():
            group = _framed(items)
            offsets.append(records.SummaryOffset(opcode, start + len(summary), len(group)))
            summary += group
        footer = records.Footer(start, summary_offset_start=start + len(summary), summary_crc=0)
        return data_end + summary + _framed([*offsets, footer]) + MCAP0_MAGIC
