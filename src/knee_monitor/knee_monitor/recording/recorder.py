"""Records to a bag. Live, all encoding and writing happens on a thread of its own."""

from __future__ import annotations

import logging
import shutil
import threading
import time
from bisect import bisect_left
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from knee_common.batches import count_samples, join_batches
from knee_common.calibration.model import Calibration
from knee_common.events import Event
from knee_common.messages.calibration import encode_calibration
from knee_common.messages.cdr import stamps_of
from knee_common.messages.samples import encode_state
from knee_common.messages.skeleton import FrameNames, Skeleton
from knee_common.messages.topics import TF, TF_STATIC, Topic, leg_topic
from knee_common.messages.visualization import Decimator, encode_markers, encode_mountings
from knee_common.runtime.clock import HostClock
from knee_common.runtime.diagnostics import ERROR, OK, WARN, Health
from knee_common.runtime.outlet import Outlet
from knee_common.samples import NS_PER_S, Batch, Side, Stamps
from knee_common.settings import Settings
from knee_common.state import KneeBlock
from knee_io.bag.limit_changes import LimitChange
from knee_io.bag.mcap_writer import MessageBatch
from knee_io.bag.writer import BagWriter, sample_messages
from knee_monitor.recording.disk_budget import MB
from knee_monitor.recording.rotation import RunBag

CHUNK_S = 0.4
MARKER_RATE_HZ = 4  # markers follow TF, so they are needed only for their colour and caption
# Messages that may wait for a stalled disk: a minute of one leg at 1125 Hz. Events and other
# notices have some room beyond that.
MAX_QUEUED, NOTICE_ROOM = 200_000, 20_000
# A stamp further than this from the run's clock is on some other clock.
STAMP_AGE_NS = (-5 * NS_PER_S, 600 * NS_PER_S)
OFFLINE_CHUNK_SAMPLES, OFFLINE_FILE_BYTES = 3000, 1000 * MB
_log = logging.getLogger(__name__)


def write_bag(path: Path, batches: Iterable[Batch]) -> None:
    """Write raw samples to a new bag, at full speed. On any failure no bag is left."""
    bag = BagWriter(path, "samples")
    try:
        for batch in batches:
            for piece in _pieces(batch):
                if bag.file and bag.file.size > OFFLINE_FILE_BYTES:
                    bag.split()
                bag.write(list(sample_messages(piece)))
        bag.close()
    except BaseException:
        shutil.rmtree(path, ignore_errors=True)
        raise


def _pieces(batch: Batch) -> Iterator[Batch]:
    count = -(-count_samples(batch) // OFFLINE_CHUNK_SAMPLES)
    for k in range(count):
        yield {s: b[len(b) * k // count : len(b) * (k + 1) // count] for s, b in batch.items()}


def timed_name(settings: Settings) -> Path:
    """A bag's path that is named by the time, and not taken."""
    stem = Path(settings.recorder.folder).expanduser() / time.strftime("knee_%Y-%m-%d_%H-%M-%S")
    path, number = stem, 1
    while path.exists():  # a computer with no clock of its own may start at the same time twice
        number += 1
        path = stem.with_name(f"{stem.name}-{number}")
    return path


def _log_times(t_ns: Stamps, now_ns: int) -> Stamps:
    age_ns = now_ns - t_ns
    return np.where((age_ns > STAMP_AGE_NS[0]) & (age_ns < STAMP_AGE_NS[1]), t_ns, now_ns)


def _logged(groups: Iterable[MessageBatch], now_ns: int) -> list[MessageBatch]:
    return [one._replace(log_ns=_log_times(one.log_ns, now_ns)) for one in groups if one.data]


def _streams(
    samples: Batch,
    raw: Sequence[MessageBatch],
    states: Mapping[Side, KneeBlock],
    display: Sequence[MessageBatch],
) -> list[MessageBatch]:
    groups = [*sample_messages(samples), *raw]
    for side, block in states.items():
        groups.append(MessageBatch(leg_topic(side, "state"), block.t_ns, encode_state(side, block)))
    return [group for group in (*groups, *display) if group.data]


@dataclass
class _Chunk:
    """What has been added since the last write."""

    samples: list[Batch] = field(default_factory=list)
    states: dict[Side, list[KneeBlock]] = field(default_factory=lambda: defaultdict(list))
    risks: dict[Side, list[str]] = field(default_factory=lambda: defaultdict(list))  # of each block
    raw: dict[Topic, list[bytes]] = field(default_factory=lambda: defaultdict(list))
    notices: dict[Topic, list[bytes]] = field(default_factory=lambda: defaultdict(list))


class Recorder:
    """A live run's bag. Adding only queues, and never waits or fails."""

    def __init__(
        self,
        path: Path,
        settings: Settings,
        calibrations: Sequence[Calibration],
        clock: HostClock = Outlet.clock,
    ) -> None:
        self.path, self._clock = path, clock
        self.paused = False
        self._bag = RunBag(path, settings, calibrations)
        self._queue: deque[tuple[int, Callable[[], object]]] = deque()
        self._added = self._dropped = 0
        self._size = 0  # as of the latest write, since only the thread may look into the bag
        self._closing = threading.Event()
        # Only the writing thread uses the attributes below.
        self._taken = 0
        self._chunk, self._holding = _Chunk(), False
        self._calibrations = {calibration.side: calibration for calibration in calibrations}
        self._mountings: list[MessageBatch] = []
        self._dangers: list[tuple[Side, Event]] = []
        self._thinners: dict[Side, Decimator] = defaultdict(
            partial(Decimator, settings.live.display_rate_hz)
        )
        self._marker_thinners: dict[Side, Decimator] = defaultdict(
            partial(Decimator, MARKER_RATE_HZ)
        )
        self._skeleton = Skeleton(FrameNames())
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)
        self._thread.start()

    def _add(self, count: int, action: Callable[[], object], room: int = 0) -> None:
        if self._added - self._taken < MAX_QUEUED + room:
            self._added += count
            self._queue.append((count, action))
        else:
            self._dropped += count

    def add_samples(self, batch: Batch) -> None:
        """Raw samples."""
        if batch:
            self._add(count_samples(batch), lambda: self._chunk.samples.append(batch))

    def add_raw(self, topic: Topic, data: Sequence[bytes]) -> None:
        """Messages with a header, such as Imu, as they arrived."""
        if data:
            self._add(len(data), lambda: self._chunk.raw[topic].extend(data))

    def add_unmade(self, topic: Topic, make: Callable[[], Sequence[bytes]]) -> None:
        """The same for a message that the writing thread is to serialise."""
        self._add(1, lambda: self._chunk.raw[topic].extend(make()))

    def add_limit_change(self, change: LimitChange) -> None:
        """A change of the rules' limits, which is never dropped."""
        self._queue.append((0, partial(self._bag.note, change)))

    def add_states(self, side: Side, block: KneeBlock, risk: str = "unprotected") -> None:
        """States, from which TF and markers in the colour of `risk` are recorded too."""
        self._add(len(block.t_ns), partial(self._take_states, side, block, risk))

    def _take_states(self, side: Side, block: KneeBlock, risk: str) -> None:
        if len(block.t_ns):
            self._chunk.states[side].append(block)
            self._chunk.risks[side].append(risk)

    def add_notice(self, topic: Topic, data: bytes) -> None:
        """An event or other message with a header, which is recorded even during a pause."""
        self._add(1, lambda: self._chunk.notices[topic].append(data), NOTICE_ROOM)

    def add_calibration(self, calibration: Calibration) -> None:
        """A new calibration, from which the static TF is recorded too."""
        self._add(1, partial(self._calibrate, calibration, self._clock.now_ns()), NOTICE_ROOM)

    def save_black_box(self, side: Side, event: Event) -> None:
        """Keep the seconds around this event, even during a pause."""
        self._queue.append((0, lambda: self._dangers.append((side, event))))

    def pause(self, paused: bool) -> None:
        """Stop or resume recording samples and states."""
        self.paused = paused
        self._queue.append((0, partial(self._hold, paused)))

    @property
    def alive(self) -> bool:
        """Whether the thread runs."""
        return self._thread.is_alive()

    @property
    def recording(self) -> bool:
        """Whether samples are reaching the bag."""
        return self.alive and not self.paused and not self._bag.problem

    def health(self) -> Health:
        """How the recording is doing."""
        bag = self._bag
        if bag.problem:
            level, message = ERROR, f"Recording has stopped: {bag.problem}. Warnings go on."
        elif self._dropped:
            level, message = WARN, "The disk was too slow, and some messages were not recorded."
        else:
            level, message = OK, "Recording is paused." if self.paused else "Recording."
        values = {
            "bag": self.path,
            "size_mb": round(self._size / MB, 1),
            "not_recorded": self.lost,
            "black_boxes": bag.black_box.saved,
            "black_boxes_lost": bag.black_box.lost,
        }
        return Health("recorder", level, message, values)

    @property
    def lost(self) -> int:
        """The messages that should have been recorded and were not."""
        return self._dropped + self._bag.lost

    def close(self) -> None:
        """Write what is queued, and finish the bag."""
        self._closing.set()
        self._thread.join()
        if self._bag.problem:
            _log.error("%s is incomplete: %s.", self.path, self._bag.problem)

    def _run(self) -> None:
        try:
            closing = False
            while not closing:
                closing = self._closing.wait(CHUNK_S)
                for _ in range(len(self._queue)):
                    count, action = self._queue.popleft()
                    self._taken += count
                    action()
                self._write()
        except Exception as error:
            _log.exception("The recorder failed.")
            self._bag.problem = f"the recorder failed ({error})"
        finally:
            self._bag.close()

    def _hold(self, paused: bool) -> None:
        self._write()
        self._holding = paused

    def _calibrate(self, calibration: Calibration, t_ns: int) -> None:
        self._calibrations[calibration.side] = calibration
        topic = leg_topic(calibration.side, "calibration")
        self._chunk.notices[topic].append(encode_calibration(calibration, t_ns))
        mountings = encode_mountings(self._calibrations.values(), t_ns)
        self._mountings.append(MessageBatch(TF_STATIC, np.array([t_ns]), [mountings]))

    def _display(self, states: Mapping[Side, KneeBlock], chunk: _Chunk) -> Iterator[MessageBatch]:
        shown = {}
        for side, block in states.items():
            if rows := self._marker_thinners[side](block):
                yield self._markers(side, rows, chunk)
            if rows := self._thinners[side](block):
                shown[side] = rows
        for side, messages in self._skeleton.encode_tf(shown).items():
            yield MessageBatch(TF, shown[side].t_ns, messages)

    def _markers(self, side: Side, rows: KneeBlock, chunk: _Chunk) -> MessageBatch:
        risks, names = chunk.risks[side], self._skeleton.names
        ends_ns = [block.t_ns.item(-1) for block in chunk.states[side]]
        markers = [
            encode_markers(side, rows[k : k + 1], risks[bisect_left(ends_ns[:-1], t_ns)], names)
            for k, t_ns in enumerate(rows.t_ns.tolist())
        ]
        return MessageBatch(leg_topic(side, "markers"), rows.t_ns, markers)

    def _write(self) -> None:
        chunk, self._chunk = self._chunk, _Chunk()
        now_s, now_ns = self._clock.steady_s(time.monotonic()), self._clock.now_ns()
        states = {side: KneeBlock.join(blocks) for side, blocks in chunk.states.items()}
        raw = [MessageBatch(topic, stamps_of(data), data) for topic, data in chunk.raw.items()]
        display = list(self._display(states, chunk))
        encode = partial(_streams, join_batches(chunk.samples), raw, states, display)
        streams = encode()
        now_ns = now_ns or max((int(group.log_ns[-1]) for group in streams), default=0)
        if not now_ns:
            # Simulated time has not begun. A log time of zero would put decades into the bag.
            for topic, data in chunk.notices.items():
                self._chunk.notices[topic] = data[-1:] if topic.latched else data
            return
        notices = [
            MessageBatch(topic, stamps_of(data), data) for topic, data in chunk.notices.items()
        ]
        notices, self._mountings = [*notices, *self._mountings], []
        if groups := _logged(notices if self._holding else [*streams, *notices], now_ns):
            self._bag.write(groups, now_s)
        black_box = self._bag.black_box
        black_box.add(lambda: _logged([*encode(), *notices], now_ns), now_s)
        while self._dangers:
            side, event = self._dangers.pop(0)
            log_ns = int(_log_times(np.array([event.t_ns]), now_ns)[0])
            context = self._bag.latched.values()
            black_box.trigger(side, event, log_ns, now_s, context, self._calibrations.values())
        self._size = self._bag.size
