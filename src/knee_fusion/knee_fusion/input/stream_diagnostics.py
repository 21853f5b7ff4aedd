"""Names what is wrong with a sensor's stream: silence, bad stamps, or a clock that is off."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from operator import lt

from knee_common.runtime.diagnostics import ERROR, OK, WARN, Health
from knee_common.samples import NS_PER_S, Batch, Sensor

SILENT_S = 1.0
FIRST_SAMPLE_S = 5.0  # a driver may take this long to start before it is missed
REMEMBER_S = 5.0  # a bad stamp is reported for this long
WINDOW_S = 1.0  # a clock is judged by its promptest sample in this time


@dataclass
class _StreamTiming:
    topic: str
    heard_s: float = -math.inf
    latest_ns: int | None = None
    samples: int = 0
    zeros: int = 0
    zero_s: float = -math.inf
    backward: int = 0
    backward_s: float = -math.inf
    # Stamp less time of arrival, at its greatest: in the window under way, and in the last.
    lead_s: float = -math.inf
    offset_s: float = math.nan


class StreamDiagnostics:
    """Watches stamps and times of arrival. `now_s` is any steady clock."""

    def __init__(self, topics: Mapping[Sensor, str], max_skew_s: float, now_s: float) -> None:
        self._streams = {sensor: _StreamTiming(topic) for sensor, topic in topics.items()}
        self._max_skew_s = max_skew_s
        self._arrivals: list[tuple[Batch, float]] = []
        self.began_s = self._window_s = now_s

    def expect(self, sensor: Sensor, topic: str) -> None:
        """Watch one more sensor."""
        self._streams.setdefault(sensor, _StreamTiming(topic))

    def see(self, batch: Batch, now_s: float) -> None:
        """Take samples as they arrive. No warning waits while `health` looks at them."""
        self._arrivals.append((batch, now_s))

    def _examine(self, batch: Batch, now_s: float) -> None:
        for sensor, block in batch.items():
            if not (t_ns := block.t_ns.tolist()):
                continue
            stream = self._streams[sensor]
            # Live blocks are so short that plain Python is several times quicker than numpy.
            stamps = t_ns if stream.latest_ns is None else [stream.latest_ns, *t_ns]
            if not all(map(lt, stamps, stamps[1:])):
                stalled = [t for before, t in pairwise(stamps) if t <= before]
                if zeros := stalled.count(0):
                    stream.zeros, stream.zero_s = stream.zeros + zeros, now_s
                if backward := len(stalled) - zeros:
                    stream.backward, stream.backward_s = stream.backward + backward, now_s
            stream.heard_s, stream.latest_ns = now_s, t_ns[-1]
            stream.samples += len(t_ns)
            stream.lead_s = max(stream.lead_s, stream.latest_ns / NS_PER_S - now_s)

    def health(self, now_s: float) -> list[Health]:
        """The state of each stream."""
        for arrival in self._arrivals:
            self._examine(*arrival)
        self._arrivals = []
        if now_s - self._window_s >= WINDOW_S:
            self._window_s = now_s
            for stream in self._streams.values():
                # A stream that stopped during the window says nothing about its clock.
                flowing = now_s - stream.heard_s < WINDOW_S / 4
                stream.offset_s, stream.lead_s = stream.lead_s if flowing else math.nan, -math.inf
        return [self._health(sensor, now_s) for sensor in self._streams]

    def _health(self, sensor: Sensor, now_s: float) -> Health:
        stream, thigh = self._streams[sensor], self._streams[Sensor(sensor.side, "thigh")]
        skew_s = stream.offset_s - thigh.offset_s
        if not stream.samples and now_s - self.began_s < FIRST_SAMPLE_S:
            level, trouble = OK, "is awaited."
        elif not stream.samples:
            level, trouble = (
                ERROR,
                "is silent: no sample yet. Check the driver and the topic's name.",
            )
        elif now_s - stream.heard_s > SILENT_S:
            level, trouble = ERROR, "has gone silent. Check the sensor and its driver."
        elif now_s - stream.zero_s < REMEMBER_S:
            level, trouble = ERROR, "has zero stamps. Its driver must fill in header.stamp."
        elif now_s - stream.backward_s < REMEMBER_S:
            level, trouble = (
                WARN,
                "has stamps that repeat or go backward. Those samples are dropped.",
            )
        elif abs(skew_s) > self._max_skew_s and now_s - thigh.zero_s >= REMEMBER_S:
            level, trouble = WARN, f"has clock skew against {thigh.topic}. Stamp both on one clock."
        else:
            level, trouble = OK, "is flowing."
        values = {
            "samples": stream.samples,
            "zero_stamps": stream.zeros,
            "backward_stamps": stream.backward,
        }
        skew = {"skew_s": round(skew_s, 3)} if math.isfinite(skew_s) else {}
        return Health(stream.topic, level, f"{stream.topic} {trouble}", {**values, **skew})
