"""The driver's work, without ROS: a source on its own thread, behind a bounded queue."""

from __future__ import annotations

import logging
import threading
from collections import Counter
from functools import partial

from knee_common.batches import count_samples, join_batches
from knee_common.errors import KneeError
from knee_common.messages import typestore
from knee_common.messages.samples import encode_imu, encode_mag
from knee_common.messages.topics import DRIVER_NODE, REPLAY_CLOCK, SOURCE_END, imu_topic, mag_topic
from knee_common.runtime.bounded_queue import BoundedQueue, overload_health
from knee_common.runtime.clock import ReplayClock, SimulatedClock
from knee_common.runtime.diagnostics import OK, WARN, Health, HealthReporter
from knee_common.runtime.outlet import Outlet
from knee_common.runtime.timing import Every
from knee_common.samples import Batch, ImuBlock, Sensor
from knee_imu_driver.devices.supervisor import DeviceSource
from knee_imu_driver.playback import Playback
from knee_io.source import Source

CLOCK_S = 0.01  # how often a replay publishes its clock
_log = logging.getLogger(__name__)


class DriverStage:
    """Reads a source and publishes its samples. A recording plays by the outlet's clock."""

    def __init__(self, source: Source, outlet: Outlet) -> None:
        self._drives_clock = isinstance(outlet.clock, ReplayClock)
        if self._drives_clock or isinstance(outlet.clock, SimulatedClock):
            if not isinstance(source, Playback):
                raise KneeError(
                    "A device runs in real time. `rate` and `use_sim_time` are for a recording, "
                    "a simulation or another driver's topics."
                )
            source.clock = outlet.clock
        self._last_ns, self._tell_time = 0, Every(CLOCK_S)
        self.sensors = source.sensors
        # A recording can wait to start. A device cannot, so its samples queue from now on.
        self.can_wait = isinstance(source, Playback)
        self.finished = False
        self._counts: Counter[Sensor] = Counter()
        self._uncounted: list[Batch] = []
        self._source, self._outlet = source, outlet
        self._topics = {sensor: (imu_topic(sensor), mag_topic(sensor)) for sensor in self.sensors}
        self._queue: BoundedQueue[Batch] = BoundedQueue(count_samples)  # an empty batch ends it
        self._error: Exception | None = None
        self._stopping = False
        self._thread = threading.Thread(target=self._read, name="source", daemon=True)
        self.reporter, self._check = HealthReporter(DRIVER_NODE, outlet), Every(0.25)
        self._streams = [topic for pair in self._topics.values() for topic in pair]
        outlet.advertise(*self._streams)
        outlet.advertise(SOURCE_END, *([REPLAY_CLOCK] if self._drives_clock else []))
        if not self.can_wait:
            self.start()

    def start(self) -> None:
        """Begin to read, unless that has begun."""
        if self._thread.ident is None:
            self._thread.start()

    def _read(self) -> None:
        try:
            # Leaving the loop drops the iterator, which closes it and releases the device.
            for batch in self._source.batches():
                if count_samples(batch):
                    self._queue.put(batch)
                if self._stopping:
                    break
        except Exception as error:
            self._error = error
        self._queue.put({})

    def waiting(self) -> bool:
        """Whether there is something to take."""
        return bool(self._queue)

    def take(self, timeout_s: float) -> Batch:
        """All that has queued, waiting up to this long for the first of it."""
        batches = self._queue.take(timeout_s)
        if batches and not batches[-1]:
            self.finished = True
        self._uncounted += batches
        return batches[0] if len(batches) == 1 else join_batches(batches)

    def count(self) -> Counter[Sensor]:
        """The samples that have been taken. They are counted only now, off a warning's way."""
        batches, self._uncounted = self._uncounted, []
        for batch in batches:
            for sensor, block in batch.items():
                if count := len(block.t_ns):
                    self._counts[sensor] += count
                    self._last_ns = max(self._last_ns, block.t_ns.item(-1))
        return self._counts

    @property
    def is_heard(self) -> bool:
        """Whether anyone may want what `publish` sends."""
        return self._outlet.wants(self._streams)

    def publish(self, batch: Batch) -> None:
        """Send samples to their topics, each MagneticField before its Imu."""
        for sensor, block in batch.items():
            imu, mag = self._topics[sensor]
            self._outlet.stream(mag, partial(_fields, sensor, block))
            self._outlet.stream(imu, partial(encode_imu, sensor, block))

    def tick(self, now_s: float) -> None:
        """Report on the source, and tell the time if a replay drives it."""
        if self._drives_clock and self._tell_time(now_s):
            now = typestore.stamp(self._outlet.clock.now_ns())
            self._outlet.send(REPLAY_CLOCK, lambda: [typestore.encode(REPLAY_CLOCK, clock=now)])
        if self._check(now_s):
            values = {f"{side}_{segment}": n for (side, segment), n in self.count().items()}
            source = Health("source", OK, "Reading.", values)
            if self._thread.is_alive() and self._outlet.clock.stalled(now_s):
                source = Health("source", WARN, "Waiting for /clock, as use_sim_time asks.", values)
            queue = overload_health("queue", "Samples", self._queue.dropped)
            self.reporter.report([source, queue, *self._devices()], now_s)

    def _devices(self) -> list[Health]:
        return self._source.health() if isinstance(self._source, DeviceSource) else []

    def stop(self) -> Batch:
        """Release the source. Returns the samples that were still queued."""
        first, self._stopping = not self._stopping, True
        if self._thread.is_alive():
            self._thread.join(timeout=5)
        for device in self._devices() if first else ():
            counts = ", ".join(f"{name}={count}" for name, count in device.values.items())
            _log.info("%s: %s", device.name, counts)
        return self.take(0)

    def announce_end(self) -> None:
        """Say so if a recording has been played whole, so that no one blames the sensors."""
        if self.can_wait and self.finished and not self._stopping and not self._error:
            self.count()
            end = typestore.encode(SOURCE_END, **typestore.stamp(self._last_ns))
            self._outlet.send(SOURCE_END, lambda: [end])

    def raise_failure(self) -> None:
        """Raise the error that ended the source, if one did."""
        if self._error:
            raise self._error


def _fields(sensor: Sensor, block: ImuBlock) -> list[bytes]:
    return encode_mag(sensor, block)[1]
