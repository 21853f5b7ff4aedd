"""The monitor node's work, without ROS: rules, protection, the alarm and the recording."""

from __future__ import annotations

import logging
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from knee_common.calibration.model import Calibration
from knee_common.errors import KneeError
from knee_common.events import LEVELS, Event
from knee_common.files.yaml_loader import nested
from knee_common.messages import topics, typestore
from knee_common.messages.events import encode_event, encode_protection
from knee_common.messages.topics import MARKS, MONITOR_NODE, Topic, leg_topic
from knee_common.runtime.bounded_queue import BoundedQueue, overload_health
from knee_common.runtime.diagnostics import ERROR, OK, WARN, Health, HealthReporter
from knee_common.runtime.outlet import Outlet
from knee_common.runtime.timing import Every, WarmUp
from knee_common.samples import NS_PER_S, Side
from knee_common.settings import Settings
from knee_common.state import KneeBlock
from knee_io.bag.limit_changes import LimitChange
from knee_monitor.hardware.gpio import Gpio
from knee_monitor.hardware.system import Battery, notify_systemd
from knee_monitor.kept_limits import KeptLimits
from knee_monitor.protection import REASONS, ProtectionWatchdog
from knee_monitor.recording.recorder import Recorder, timed_name
from knee_monitor.recording.tee import RecordedOutlet
from knee_monitor.rules.engine import RuleEngine, rate_warning, warm_up
from knee_monitor.rules.limits import PREFIX, limits_of
from knee_monitor.rules.schema import load_rules

HEARTBEAT_S = 0.25
# A leg whose last state is further than this from a recording's end fell silent before that.
END_NS = NS_PER_S
_log = logging.getLogger(__name__)


@dataclass
class _MonitoredLeg:
    engine: RuleEngine
    watch: ProtectionWatchdog
    cause: str = "starting"  # as last published
    rivalry: str = ""  # names the publishers of an input that has several
    judged_ns: int = -1  # the stamp of the latest state that the rules have seen
    judged_s: float = 0.0  # and when it came
    queued: BoundedQueue[KneeBlock] = field(default_factory=lambda: BoundedQueue(len))


class MonitorStage:
    """Watches knee states, and owns the recorder. States queue while the kernel compiles."""

    def __init__(
        self,
        sides: Sequence[Side],
        settings: Settings,
        outlet: Outlet,
        bag: Path | None,
        calibrations: Sequence[Calibration] = (),
    ) -> None:
        self.ready = False
        self.counts: Counter[str] = Counter()  # events, by level
        self.on_event: Callable[[Side, Event], None] = lambda side, event: None
        self._settings, self._outlet = settings, outlet
        self._rules, self._clock = load_rules(settings.monitor), outlet.clock
        self._end_ns: int | None = None
        self._legs = {
            side: _MonitoredLeg(
                RuleEngine(side, self._rules, settings.monitor, live=True),
                ProtectionWatchdog(settings.monitor.silent_after_s),
            )
            for side in sides
        }
        self._alarm_levels = LEVELS[LEVELS.index(settings.alarm.level) :]
        self._gpio = Gpio(settings.alarm)
        self.recorder = Recorder(bag or timed_name(settings), settings, calibrations, self._clock)
        self._battery = Battery(settings.live.low_battery_percent)
        self.reporter = HealthReporter(MONITOR_NODE, RecordedOutlet(outlet, self.recorder))
        self._heartbeat = Every(HEARTBEAT_S)
        outlet.advertise(
            MARKS, *(leg_topic(s, name) for s in sides for name in ("risk", "protection"))
        )
        self._kept = KeptLimits(sides, settings, self.limits)
        self._kept.resume(self.change_limits)
        self._warm_up = WarmUp(self._compile)
        _log.info("Recording to %s.", self.recorder.path)
        notify_systemd("READY=1")

    def _compile(self) -> None:
        warm_up(self._rules, live=True)
        # A type's serialiser is generated at its first use, and no warning should wait for that.
        typestore.encode(MARKS)

    def risk(self, side: Side) -> str:
        """`danger`, `caution`, `clear` or `unprotected`."""
        leg = self._legs[side]
        return "unprotected" if leg.cause else leg.engine.level

    @property
    def limits(self) -> dict[str, Any]:
        """The rules' limits now, by the name of the setting that adjusts each."""
        return limits_of(self._rules)

    def change_limits(self, settings: Settings) -> None:
        """Use the limits of these settings from the next state on, and note that in the bag."""
        rules, before = load_rules(settings.monitor), self.limits
        changed = {name: new for name, new in limits_of(rules).items() if new != before.get(name)}
        if not changed:
            return
        for leg in self._legs.values():
            leg.engine.change_limits(rules)
        self._rules = rules
        adjust = nested({name.removeprefix(PREFIX): new for name, new in changed.items()})
        after_ns = {side: leg.judged_ns for side, leg in self._legs.items()}
        self.recorder.add_limit_change(LimitChange(after_ns=after_ns, adjust=adjust))
        self._kept.keep(self.limits)
        for name, new in changed.items():
            _log.info("%s is now %s, and was %s.", name, new, before[name])

    def note_rivalry(self, side: Side, rivalry: str) -> None:
        """Take the sentence that names an input's publishers, or nothing if each has one."""
        self._legs[side].rivalry = rivalry

    def source_ended(self, last_ns: int) -> None:
        """A recording is over, so the silence after its last sample is no sensor's fault."""
        self._end_ns = last_ns

    def push(self, side: Side, block: KneeBlock, now_s: float) -> None:
        """Judge and record new states."""
        self.recorder.add_states(side, block, self.risk(side))
        if self.ready:
            self._judge(side, block, now_s)
        else:
            self._legs[side].queued.put(block)

    def _judge(self, side: Side, block: KneeBlock, now_s: float) -> None:
        leg = self._legs[side]
        if len(block.t_ns):
            if events := leg.engine.push(block):
                self._raise(side, events, now_s)
            steady_s = self._clock.steady_s(now_s)
            leg.watch.see(block, leg.engine.protected, steady_s, self._clock.now_ns())
            leg.judged_ns, leg.judged_s = block.t_ns.item(-1), now_s

    def _raise(self, side: Side, events: Sequence[Event], now_s: float) -> None:
        # The GPIO line first, then the topic, and the log last: a terminal may be slow.
        if any(event.level in self._alarm_levels for event in events):
            self._gpio.sound(now_s, self._settings.alarm.hold_s)
        for event in events:
            self._tell(leg_topic(side, "risk"), encode_event(side, event))
            if event.level == "danger":
                self.recorder.save_black_box(side, event)
        for event in events:
            if event.level != "clear":
                self.counts[event.level] += 1
                _log.warning(
                    "%s, %s knee, %s. %s.", event.level.upper(), side, event.rule, event.reason
                )
                self.on_event(side, event)

    def _tell(self, topic: Topic, message: bytes) -> None:
        self._outlet.send(topic, lambda: [message])
        self.recorder.add_notice(topic, message)

    def tick(self, now_s: float) -> None:
        """Do what is due by the clock. Call it at least every 20 ms."""
        if not self.ready and self._warm_up.done:
            self._become_ready(now_s)
        beat = self._heartbeat(now_s)
        for side, leg in self._legs.items():
            cause = self._cause(leg, now_s)
            if beat or cause != leg.cause:
                self._protection(side, cause)
        self._gpio.update(
            now_s,
            # A level stays raised until the rules see it end, whatever becomes of protection.
            raised=any(leg.engine.level in self._alarm_levels for leg in self._legs.values()),
            protected=not any(leg.cause for leg in self._legs.values()),
        )
        for press in self._gpio.presses():
            if press == "long":
                self.pause(not self.recorder.paused)
            else:
                self.mark()
        if beat:
            self.reporter.report(self._health(now_s), now_s)
            if self.recorder.alive:
                notify_systemd("WATCHDOG=1")

    def _cause(self, leg: _MonitoredLeg, now_s: float) -> str:
        if leg.rivalry:
            return "publishers"
        ended = self._end_ns is not None and abs(self._end_ns - leg.judged_ns) < END_NS
        if ended and now_s - leg.judged_s > self._settings.monitor.silent_after_s:
            return "ended"
        if leg.judged_ns >= 0 and self._clock.stalled(now_s):
            return "no_clock"
        if leg.engine.too_slow:
            return "slow"
        cause = leg.watch.cause(self._clock.steady_s(now_s))
        return cause or ("" if self._settings.fusion.filter == "joint" else "baseline")

    def _become_ready(self, now_s: float) -> None:
        self.ready = True
        for side, leg in self._legs.items():
            self._judge(side, KneeBlock.join(leg.queued.take()), now_s)
        self._outlet.serve_trigger(topics.ALARM_TEST_SERVICE, self.test_alarm)
        self._outlet.serve_switch(topics.PAUSE_SERVICE, self.pause)
        self._outlet.serve_trigger(topics.MARK_SERVICE, self.mark)
        if self._settings.alarm.self_test:
            try:
                _log.info(self.test_alarm())
            except KneeError as error:
                _log.error("The alarm's self-test failed. %s", error)

    def _protection(self, side: Side, cause: str) -> None:
        topic, leg = leg_topic(side, "protection"), self._legs[side]
        message = encode_protection(
            self._clock.now_ns(),
            "silent" if cause == "ended" else cause,  # as subscribers have always known it
            _reason(leg, cause),
            self._settings.monitor.profile,
            self.recorder.recording and cause != "stopped",
        )
        self._tell(topic, message)
        if cause != leg.cause and cause != "stopped":
            level = logging.INFO if cause in ("", "ended") else logging.WARNING
            _log.log(level, "%s", _in_words(side, _reason(leg, cause)))
        leg.cause = cause

    def _health(self, now_s: float) -> list[Health]:
        dropped = sum(leg.queued.dropped for leg in self._legs.values())
        queue = overload_health("queue", "States", dropped)
        parts = [self.recorder.health(), queue, *self._battery.health(now_s), *self._kept.health()]
        for side, leg in self._legs.items():
            level = WARN if leg.cause else OK
            parts.append(
                Health(
                    f"{side} protection",
                    level,
                    _in_words(side, _reason(leg, leg.cause)),
                    logged=False,
                )
            )
            warning = rate_warning(leg.engine.not_watching)
            parts.append(
                Health(f"{side} rules", WARN if warning else OK, warning or "All watching.")
            )
        if self._gpio.fault:
            parts.append(Health("gpio", ERROR, self._gpio.fault))
        return parts

    def test_alarm(self) -> str:
        """Pulse the alarm line."""
        return self._gpio.self_test(time.monotonic())

    def mark(self) -> str:
        """Mark this moment in the bag."""
        return self._mark("mark", "Marked this moment.")

    def pause(self, paused: bool) -> str:
        """Pause or resume the recording. Calibration and warnings go on."""
        if paused == self.recorder.paused:
            return f"Recording was {'paused' if paused else 'running'} already."
        self.recorder.pause(paused)
        if paused:
            return self._mark("pause", "Recording is paused. Warnings go on.")
        return self._mark("resume", "Recording has resumed.")

    def _mark(self, kind: str, sentence: str) -> str:
        self._tell(
            MARKS, typestore.encode(MARKS, header=typestore.header(self._clock.now_ns()), kind=kind)
        )
        _log.info(sentence)
        return sentence

    def close(self) -> None:
        """End open episodes, say that protection has ended, and finish the bag."""
        notify_systemd("STOPPING=1")
        try:
            now_s = time.monotonic()
            for side, leg in self._legs.items():
                if self._warm_up.done:
                    self._judge(side, KneeBlock.join(leg.queued.take()), now_s)
                self._raise(side, leg.engine.finish(), now_s)
                self._protection(side, "stopped")
        finally:
            self._gpio.close()
            self.recorder.close()
            self._kept.close()


def _reason(leg: _MonitoredLeg, cause: str) -> str:
    named = leg.rivalry if cause == "publishers" else ""
    return f"{REASONS.get(cause, '')} {named}".strip()


def _in_words(side: Side, reason: str) -> str:
    if reason:
        return f"The {side} knee is not protected. {reason}"
    return f"The {side} knee is protected."
