"""The fusion node's work, without ROS: an estimator for each leg, and what is shown of it."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np

from knee_common.batches import count_samples, join_batches
from knee_common.calibration.autosave import CalibrationKeeper, starting_calibration
from knee_common.calibration.model import Calibration
from knee_common.errors import KneeError
from knee_common.messages import typestore, visualization
from knee_common.messages.calibration import encode_calibration
from knee_common.messages.samples import encode_state
from knee_common.messages.skeleton import FrameNames, Skeleton
from knee_common.messages.topics import (
    DESCRIPTION,
    FUSION_NODE,
    TF,
    TF_STATIC,
    imu_topic,
    leg_name,
    leg_topic,
)
from knee_common.messages.urdf import legs_urdf
from knee_common.runtime.bounded_queue import BoundedQueue, overload_health
from knee_common.runtime.diagnostics import OK, WARN, Health, HealthReporter
from knee_common.runtime.outlet import Outlet
from knee_common.runtime.timing import Every, WarmUp
from knee_common.samples import KNEE_SEGMENTS, SEGMENTS, Batch, Sensor, Side, leg_of
from knee_common.settings import Settings
from knee_common.settings.fusion import Filter
from knee_common.state import INVALID, Flag, KneeBlock, status_of
from knee_fusion.calibration.guided import GuideStatus
from knee_fusion.estimator import KneeEstimator
from knee_fusion.given import GivenCalibrations, load_given
from knee_fusion.input.stream_diagnostics import StreamDiagnostics
from knee_fusion.note_text import sentence
from knee_fusion.warm_up import warm_up

_STREAMS = ("state", "joint_states", "markers")
TOPICS = (*_STREAMS, "calibration", "calibration_prompt")
_FELL_BEHIND = (
    "The computer was slow to calibrate, so the earlier calibration stayed in force for longer. "
    "Analysing this run with --causal will give slightly different angles."
)
_COMPILING = "Getting ready. The first start on a computer can take a few minutes."
_CALIBRATING, _UNCALIBRATED = int(Flag.CALIBRATING), int(Flag.CALIBRATING | Flag.RELATIVE)
_log = logging.getLogger(__name__)


@dataclass
class _LegRun:
    side: Side
    given: GivenCalibrations
    decimator: visualization.Decimator
    estimator: KneeEstimator | None = None  # made at the first sample, when the sensors are known
    segments: tuple[str, ...] = ()
    flags: int = _CALIBRATING
    calibration: Calibration | None = None  # as last published
    kept: bool = False
    guide: tuple[str, bool, str | None] | None = None


def _prepare(kind: Filter) -> None:
    warm_up(kind)
    # A type's serialiser is generated at its first use, and no warning should wait for that.
    for topic in (TF_STATIC, DESCRIPTION, *(leg_topic("left", name) for name in TOPICS[2:])):
        typestore.encode(topic)


class FusionStage:
    """Turns samples into knee states. Samples queue while the kernels compile."""

    def __init__(self, sides: Sequence[Side], settings: Settings, outlet: Outlet) -> None:
        self.ready = self._serving = False
        # The colour of each leg's markers, a key of display.COLOURS.
        self.risk: dict[Side, str] = dict.fromkeys(sides, "unprotected")
        self._settings, self._outlet = settings, outlet
        self._legs = {
            side: _LegRun(
                side,
                load_given(side, settings.fusion, starting_calibration(side, settings)),
                visualization.Decimator(settings.live.display_rate_hz),
            )
            for side in sides
        }
        self._none_calibrated, self._told_behind = True, False
        self._sensors: set[Sensor] = set()
        self._queued: BoundedQueue[Batch] = BoundedQueue(count_samples)
        self._clock = outlet.clock
        began_s = self._clock.steady_s(time.monotonic())
        self._watch = StreamDiagnostics({}, settings.live.max_skew_s, began_s)
        self._end: tuple[int, float] | None = None  # a recording's last stamp, and when it came
        self.expect(Sensor(side, segment) for side in sides for segment in KNEE_SEGMENTS)
        self._keeper = CalibrationKeeper(settings)
        self.reporter = HealthReporter(FUSION_NODE, outlet)
        self._check, self._announce, self._keep = Every(0.1), Every(1.0), Every(10.0)
        self._report = Every(0.25)
        outlet.advertise(TF, TF_STATIC, *(leg_topic(s, name) for s in sides for name in TOPICS))
        outlet.advertise(DESCRIPTION)
        self._streams = [TF, *(leg_topic(side, name) for side in sides for name in _STREAMS)]
        self._names = FrameNames(outlet.frame_prefix, settings.live.parent_frame)
        self._skeleton, self._described = Skeleton(self._names), dict[Side, bool]()
        self._warm_up = WarmUp(partial(_prepare, settings.fusion.filter))

    @property
    def starting_calibrations(self) -> list[Calibration]:
        """The calibrations that the run began with."""
        return [leg.given.calibration for leg in self._legs.values() if leg.given.calibration]

    @property
    def is_heard(self) -> bool:
        """Whether anyone may want what `publish` sends."""
        return self._outlet.wants(self._streams)

    def guide(self, side: Side) -> GuideStatus | None:
        """How far the latest guided calibration has come."""
        estimator = self._legs[side].estimator
        return estimator.guide if estimator else None

    def expect(self, sensors: Iterable[Sensor]) -> None:
        """Announce sensors. One announced after its leg's first sample is watched but not used."""
        for sensor in sensors:
            if sensor not in self._sensors:
                self._sensors.add(sensor)
                self._watch.expect(sensor, self._outlet.remapped(imu_topic(sensor).name))
                if self._legs[sensor.side].estimator:
                    _log.warning("The %s %s sensor came late. Restart to use it.", *sensor)

    def push(self, batch: Batch, now_s: float) -> dict[Side, KneeBlock]:
        """The new states of each leg that has any."""
        self._watch.see(batch, self._clock.steady_s(now_s))
        if self._end and any((block.t_ns > self._end[0]).any() for block in batch.values()):
            self._end = None
        if not self.ready:
            if batch:
                self._queued.put(batch)
            return {}
        if self._queued:
            batch = join_batches([*self._queued.take(), batch])
        states = {}
        for side, leg in self._legs.items():
            if (blocks := leg_of(batch, side)) or (leg.estimator and leg.estimator.is_waiting):
                estimator = leg.estimator or self._begin(leg)
                estimator.pace.may_wait = self._none_calibrated
                states[side] = estimator.push(blocks)
        return self._noted(states)

    def source_ended(self, last_ns: int, now_s: float) -> None:
        """A recording is over, so the silence after its last sample is no sensor's fault."""
        self._end = last_ns, self._clock.steady_s(now_s)

    def _begin(self, leg: _LegRun) -> KneeEstimator:
        leg.segments = tuple(s for s in SEGMENTS if Sensor(leg.side, s) in self._sensors)
        # A replay at a chosen speed warns nobody, so it waits for solutions, and repeats exactly.
        live = self._settings.live.rate is None
        leg.estimator = KneeEstimator(
            leg.side, self._settings.fusion, leg.segments, *leg.given, live=live
        )
        return leg.estimator

    def _noted(self, states: Mapping[Side, KneeBlock]) -> dict[Side, KneeBlock]:
        filled = {}
        for side, block in states.items():
            if len(block.t_ns):
                filled[side], leg = block, self._legs[side]
                if (flags := block.flags.item(-1)) != leg.flags:
                    leg.flags, legs = flags, self._legs.values()
                    self._none_calibrated = all(one.flags & _UNCALIBRATED for one in legs)
        return filled

    def publish(self, states: Mapping[Side, KneeBlock]) -> None:
        """Send every state, and the leg for display at its own rate."""
        send = self._outlet.stream
        for side, block in states.items():
            send(leg_topic(side, "state"), partial(encode_state, side, block))
        shown = {s: rows for s, block in states.items() if (rows := self._legs[s].decimator(block))}
        if shown:
            send(TF, lambda: list(chain(*self._skeleton.encode_tf(shown).values())))
        for side, rows in shown.items():
            joints = partial(visualization.encode_joint_states, side, rows)
            send(leg_topic(side, "joint_states"), joints)
            send(leg_topic(side, "markers"), partial(self._markers, side, rows))

    def _markers(self, side: Side, block: KneeBlock) -> list[bytes]:
        return [visualization.encode_markers(side, block, self.risk[side], self._names)]

    def tick(self, now_s: float, *, may_serve: bool = True) -> list[Calibration]:
        """Do what is due by the clock. Returns the calibrations that have just been published.

        A recording's driver starts when it sees the services, which `may_serve` can hold back.
        """
        self.ready = self.ready or self._warm_up.done
        if self.ready and may_serve and not self._serving:
            self._serve()
        for leg in self._legs.values():
            if leg.estimator:
                leg.estimator.use_spare_time()
        if not self._check(now_s):
            return []
        for leg in self._legs.values():
            self._relay(leg)
        if self._report(now_s):
            self._describe()
            self._report_health(now_s)
        self._keep_calibrations(again=self._keep(now_s))
        return self._announce_calibrations() if self._announce(now_s) else []

    def _report_health(self, now_s: float) -> None:
        steady_s = self._end[1] if self._end else self._clock.steady_s(now_s)
        if not self._serving:
            self._watch.began_s = steady_s  # a recording's driver is waiting for us
        health = [*self._watch.health(steady_s), *map(self._health, self._legs.values())]
        queue = overload_health("queue", "Samples", self._queued.dropped)
        if not self.ready:
            health.append(Health("kernels", WARN, _COMPILING, logged=False))
        if any(leg.estimator and leg.estimator.pace.fell_behind for leg in self._legs.values()):
            # The angles are sound, so the wearer is not troubled with it.
            health.append(Health("calibration", OK, _FELL_BEHIND))
            if not self._told_behind:
                self._told_behind = True
                _log.warning(_FELL_BEHIND)
        self.reporter.report([*health, queue], now_s)

    def _describe(self) -> None:
        """Publish the URDF, and again once a leg turns out to have a foot sensor."""
        has_foot = {side: "foot" in leg.segments for side, leg in self._legs.items()}
        if has_foot != self._described:
            self._described, text = has_foot, legs_urdf(has_foot, self._names)
            self._outlet.send(DESCRIPTION, lambda: [typestore.encode(DESCRIPTION, data=text)])

    def _serve(self) -> None:
        self._serving = True
        for side, leg in self._legs.items():
            outlet = self._outlet
            outlet.serve_trigger(leg_name(side, "calibrate"), partial(self._start_guided, leg))
            outlet.serve_later(leg_name(side, "save_calibration"), partial(self._save, leg))

    def _start_guided(self, leg: _LegRun) -> str:
        if leg.estimator is None:
            raise KneeError(f"No samples have come from the {leg.side} leg yet.")
        leg.estimator.start_guided()
        leg.guide = None
        prompts = self._outlet.remapped(leg_name(leg.side, "calibration_prompt"))
        return f"Follow the prompts on {prompts}."

    def _save(self, leg: _LegRun) -> Future[str]:
        if (
            leg.estimator is None
            or leg.estimator.calibration is None
            or leg.flags & Flag.CALIBRATING
        ):
            raise KneeError(f"The {leg.side} leg is not calibrated yet.")
        return self._keeper.save_new(leg.estimator.calibration)

    def _relay(self, leg: _LegRun) -> None:
        """Pass on the estimator's notes and prompts."""
        if leg.estimator is None:
            return
        for note in leg.estimator.take_notes():
            _log.warning("%s leg: %s", leg.side, sentence(note))
        guide = leg.estimator.guide
        if guide is not None and leg.guide != (guide.prompt, guide.done, guide.error):
            leg.guide = (guide.prompt, guide.done, guide.error)
            level = logging.ERROR if guide.error else logging.INFO
            _log.log(level, "%s leg: %s", leg.side, guide.error or guide.prompt)
            topic = leg_topic(leg.side, "calibration_prompt")
            fields = {"prompt": guide.prompt, "done": guide.done, "error": guide.error}
            message = typestore.encode(topic, header=typestore.header(guide.t_ns), **fields)
            self._outlet.send(topic, lambda: [message])

    def _health(self, leg: _LegRun) -> Health:
        name = f"{leg.side} estimate"
        if not self.ready:
            return Health(name, WARN, "Compiling. Samples are queued meanwhile.", logged=False)
        values = {}
        if leg.calibration:
            values["axis_sd_deg"] = round(float(np.degrees(leg.calibration.axis_sd_rad)), 1)
        level = WARN if leg.flags & INVALID else OK
        return Health(name, level, status_of(leg.flags), values, logged=False)

    def _announce_calibrations(self) -> list[Calibration]:
        changed, t_ns = [], self._clock.now_ns()
        for side, leg in self._legs.items():
            latest = leg.estimator.calibration if leg.estimator else leg.given.calibration
            if latest is not None and latest is not leg.calibration:
                leg.calibration = latest
                changed.append(latest)
                message = encode_calibration(latest, t_ns)
                self._outlet.send(leg_topic(side, "calibration"), partial(list, [message]))
        if changed:
            known = [leg.calibration for leg in self._legs.values() if leg.calibration]
            self._outlet.send(
                TF_STATIC, lambda: [visualization.encode_mountings(known, t_ns, self._names.prefix)]
            )
        return changed

    def _keep_calibrations(self, *, again: bool) -> None:
        """Each leg's is kept as soon as it is good, and then whenever `again`."""
        for leg in self._legs.values():
            calibration = leg.estimator.calibration if leg.estimator else None
            good = not leg.flags & INVALID
            if calibration and good and (again or not leg.kept):
                leg.kept = True
                self._keeper.keep(calibration)

    def finish(self) -> dict[Side, KneeBlock]:
        """End the run. Returns the states of the samples that were still waiting."""
        self.ready = self._warm_up.done
        queued = self.push({}, time.monotonic())
        states = {
            side: KneeBlock.join([queued.get(side, KneeBlock.empty()), leg.estimator.finish()])
            for side, leg in self._legs.items()
            if leg.estimator
        }
        self._keep_calibrations(again=True)
        self._keeper.close()
        return self._noted(states)
