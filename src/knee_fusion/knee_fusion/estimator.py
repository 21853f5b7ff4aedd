"""The estimator: blocks of samples in, blocks of knee state out, live or offline."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from knee_common.calibration.model import Calibration, Mounting, rig_calibration
from knee_common.errors import KneeError
from knee_common.rotations import knee_signs
from knee_common.samples import KNEE_SEGMENTS, NS_PER_S, ImuBlock, Side
from knee_common.settings.fusion import FusionSettings
from knee_common.state import Flag, KneeBlock
from knee_fusion.background import Pace
from knee_fusion.calibration.automatic import AutoCalibration, calibrate_rig
from knee_fusion.calibration.declared import posture_pitches
from knee_fusion.calibration.guided import GuideStatus
from knee_fusion.calibration.review import review
from knee_fusion.fast_path import FastPath
from knee_fusion.filter.eskf import LEVER, filter_for
from knee_fusion.filter.joint_angles import KneeRows, knee_block
from knee_fusion.filter.joint_model import JointModel, knee_model, unknown_model
from knee_fusion.filter.joint_tracker import FilteredSpan, JointTracker
from knee_fusion.filter.smoother import Smoother
from knee_fusion.guided_run import GuidedRun
from knee_fusion.input.clock_drift import LAG_SD_S, LOOK_NS, ClockDrift
from knee_fusion.input.pair_monitor import InputFaults, PairMonitor
from knee_fusion.input.redundant_imu import RedundantImu
from knee_fusion.input.sensor_stream import SensorStream
from knee_fusion.input.synchronizer import Rows, SensorRows, Synchronizer
from knee_fusion.kernels.screen import FROZEN
from knee_fusion.kernels.whole_path import MOST_ROWS
from knee_fusion.notes import SYMPTOMS, EstimatorNote, Finding
from knee_fusion.variants import accelerometer_only
from knee_fusion.variants.adjacent_joint import ADJACENT_JOINTS, AdjacentJoint
from knee_fusion.variants.baselines import Baseline

_OF_THE_FIRST_PASS = {
    Finding.SENSOR_MOVED,
    Finding.WALKING_ZERO,
    Finding.ZERO_REPLACED,
    Finding.ZERO_CORRECTED,
}


class KneeEstimator:
    """One knee. The result depends on each sensor's samples, not on how they are cut or mixed.

    That holds while no knee sensor runs more than 2 s ahead of the other.
    """

    def __init__(
        self,
        side: Side,
        settings: FusionSettings,
        segments: Sequence[str] = KNEE_SEGMENTS,
        calibration: Calibration | None = None,
        accelerometers: Mapping[str, Mounting] | None = None,
        faults: InputFaults | None = None,
        *,
        live: bool = False,
    ) -> None:
        """The files that `settings` names are not read here: see `given.load_given`.

        If `live`, rows do not wait for a solution that is late: see `background`.
        """
        if missing := [segment for segment in KNEE_SEGMENTS if segment not in segments]:
            raise KneeError(f"A knee needs two sensors, and the {side} {missing[0]}'s is missing")
        self.side, self._settings, self.pace = side, settings, Pace(live)
        if calibration is None and settings.calibration == "none":
            calibration = rig_calibration(side)
        self._given = calibration
        mounted = dict(calibration.mountings) if calibration else {}
        self._six_position, self._surveyed = accelerometers, faults
        self._accelerometers = accelerometers = {**mounted, **(accelerometers or {})}
        self._synchronizer = Synchronizer(
            {s: SensorStream(s, settings, accelerometers.get(s)) for s in segments}
        )

        self._monitor = PairMonitor(faults or InputFaults(), self.pace)
        self._synchronizer.shift_shank(self._monitor.faults.lag_ns)
        self._start_tracker()
        rig = self._given is not None and self._given.method == "none"
        unturned = Mounting(np.eye(4)[0]) if rig else None
        self._adjacent = [
            AdjacentJoint(s, side, mounted.get(s, unturned), self.pace)
            for s in segments
            if s in ADJACENT_JOINTS
        ]
        self._redundant: dict[str, RedundantImu] = {}
        self._tilt: accelerometer_only.TiltEstimator | None = None
        self._baseline = None if settings.filter == "joint" else Baseline(settings.filter, side)
        self._smoother: Smoother | None = None
        self._fast = FastPath()
        self._unfinished: deque[tuple[FilteredSpan, list[KneeBlock]]] = deque()

        self.calibration = self._given  # a new object whenever it changes
        self._guided: GuidedRun | None = None  # the latest
        self._calibrated_by = self._knee.model.calibration, [c.model for c in self._adjacent]
        self._first_ns: int | None = None
        self._is_inertial = False
        self._clocks, self._looked_ns, self._check_ns = ClockDrift(), 0, 0
        self._notes: list[EstimatorNote] = []
        self._said: set[EstimatorNote] = set()

    def _start_tracker(self) -> None:
        side, settings, accelerometers = self.side, self._settings, self._accelerometers
        self._auto = AutoCalibration(side, settings, accelerometers)
        rig = self._given is not None and self._given.method == "none"
        model = knee_model(self._given) if self._given else unknown_model(knee_signs(side))
        if rig:
            self._knee = JointTracker(model, filter_for(self._given), calibrate_rig, self.pace)
        else:
            # One that a restart resumed from gives way to the movement. A named one does not.
            model = replace(model, binding=settings.calibration != "auto")
            self._knee = JointTracker(model, filter_for(self._given), self._auto, self.pace, review)

    def push(self, blocks: Mapping[str, ImuBlock]) -> KneeBlock:
        """Take more samples, by segment, and return the rows that they complete."""
        if self._fast.is_open and (rows := self._fast.push(blocks)) is not None:
            return rows
        self._catch_up()
        if self._guided:
            self._conclude_guided(wait=False)
        self._synchronizer.add(blocks)
        rows = self._advance()
        if 0 < len(rows) <= MOST_ROWS:
            self._open_fast_path()
        return rows

    def use_spare_time(self) -> None:
        """Do now what a later `push` would have to do before it gave its rows."""
        if self._fast.is_nearly_over:
            self._catch_up()
            self._open_fast_path()

    def _open_fast_path(self) -> None:
        """It serves the joint filter on two inertial sensors, where nothing else reads the rows."""
        is_guided = self._guided and not self._guided.status.done
        is_plain = len(self._synchronizer.streams) == 2 and not (self._baseline or self._smoother)
        if self._is_inertial and is_plain and not is_guided:
            before_ns = min(self._check_ns, self._looked_ns + LOOK_NS)
            self._fast.open(self._synchronizer, self._knee, self._monitor, before_ns)

    def _catch_up(self) -> None:
        """Take the samples whose rows the fast path has given."""
        if self._fast.is_open and (kept := self._fast.close()):
            self._synchronizer.add(kept)
            self._advance()

    def finish(self) -> KneeBlock:
        """Return the rows that were still waiting."""
        self._catch_up()
        self._synchronizer.finish()
        self.pace.may_wait = True
        blocks = [self._advance()]
        self._conclude_guided(wait=True)
        if self._smoother:
            blocks += map(self._complete, self._smoother.finish())
        for stream in self._synchronizer.streams.values():
            if stream.dropped:
                self._note(EstimatorNote(Finding.STAMPS_STALLED, stream.segment, stream.dropped))
        return KneeBlock.join(blocks)

    def take_notes(self) -> list[EstimatorNote]:
        """What the user should be told, since the last call."""
        notes, self._notes = self._notes, []
        return notes

    def start_guided(self) -> None:
        """Begin a guided calibration. The present one stays in force unless it succeeds."""
        self._catch_up()
        self._guided = GuidedRun(self.side, self.pace, lambda: max(self._synchronizer.done_ns, 0))

    @property
    def guide(self) -> GuideStatus | None:
        """How far the latest guided calibration has come."""
        return self._guided.status if self._guided else None

    @property
    def is_waiting(self) -> bool:
        """Whether work in the background may let a `push` of no samples bring news."""
        return bool(self._guided and self._guided.solution) or self._monitor.is_holding

    @property
    def learning(self) -> bool:
        """Whether later samples may still change the calibration that the start should have."""
        knee = self._knee.model
        refused = knee.binding and bool(knee.flags)
        done = knee.final and (knee.settled or refused or self._knee.listener is None)
        done &= all(adjacent.model.final for adjacent in self._adjacent)
        return self._tilt is None and not self._knee.slips and not done

    def conclude(self) -> JointModel:
        """Calibrate from all that has been pushed, without waiting for a checkpoint."""
        self._catch_up()
        if self._tilt is None and not self._knee.slips:
            model = self._knee.conclude()
            for adjacent in self._adjacent:
                adjacent.conclude(model)
            self._refresh_calibration()
        return self._knee.model

    def smoothing_pass(self) -> KneeEstimator:
        """A smoothing estimator for the same samples, which starts with what this one learned."""
        model = self.conclude()
        segments = list(self._synchronizer.streams)
        second = KneeEstimator(
            self.side,
            self._settings,
            segments,
            self.calibration,
            self._six_position,
            self._surveyed,
        )
        second._smoother = Smoother()
        # Only the final calibration is used, so its history is of no interest.
        found = {note.finding for note in self._notes}
        past = _OF_THE_FIRST_PASS if model.flags else {*_OF_THE_FIRST_PASS, Finding.SWAPPED}
        self._notes = [note for note in self._notes if note.finding not in past]
        if self._given and Finding.ZERO_CORRECTED in found:
            self._note(EstimatorNote(Finding.GIVEN_REPLACED))
        if listener := second._knee.listener:
            listener.trust(True)
            second._knee.model = replace(
                second._knee.model,
                flags=second._knee.model.flags | model.flags & Flag.INCONSISTENT,
                corroborated=True,
                revisable=False,
            )
        if not self._knee.slips:
            # Slips are measured from the hinge's mean place in the span that was calibrated on,
            # so within that span they are not looked for.
            second._knee.watch_from_ns = self._knee.learned_until_ns
        if self.calibration is None and self._tilt is None:
            second._knee.model = replace(model, final=True, mounted=True)
            second._knee.kf.x[:] = self._knee.kf.x
        return second

    def _advance(self) -> KneeBlock:
        if self._synchronizer.next_ns() is None:
            return KneeBlock.empty()
        room = KneeRows(self._synchronizer.waiting)
        blocks = [block for rows in self._checked_rows() for block in self._estimate(rows, room)]
        return KneeBlock.join(blocks) if blocks else room.since(0)

    def _checked_rows(self) -> Iterator[Rows]:
        while (next_ns := self._synchronizer.next_ns()) is not None:
            if self._first_ns is None:
                self._begin(next_ns)
            if not 0 <= next_ns - self._looked_ns < LOOK_NS:
                self._follow_clocks(next_ns - (next_ns - self._looked_ns) % LOOK_NS)
            if not -LOOK_NS <= next_ns - self._check_ns < 0:
                # A row that can raise no warning may wait for the answer.
                hurry = bool(self._knee.model.flags or self._smoother)
                seen = self._knee.kf.sustained_nis, self._clocks.latest_lag_s
                if self._is_inertial and not self._monitor.look(next_ns, *seen, hurry=hurry):
                    break
                self._mend_sensors(next_ns)
            if (rows := self._synchronizer.take(self._check_ns)) is None:
                break
            yield rows

    def _follow_clocks(self, t_ns: int) -> None:
        elapsed_s = max(0, t_ns - self._looked_ns) / NS_PER_S
        self._looked_ns = t_ns
        self._clocks.look(*self._knee.take_lag(LAG_SD_S), elapsed_s)
        if self._clocks.correcting:
            self._synchronizer.shift_shank(self._monitor.faults.lag_ns + self._clocks.offset_ns)
            self._note(EstimatorNote(Finding.CLOCKS_DISAGREE))

    def _mend_sensors(self, t_ns: int) -> None:
        monitor, bridge_ns = self._monitor, self._synchronizer.bridge_ns
        if mended := monitor.mend(t_ns, bridge_ns):
            self._synchronizer.shift_shank(monitor.faults.lag_ns + self._clocks.offset_ns)
            if not (monitor.confirmed or self._given or self._smoother):
                self._start_tracker()  # what it had learned rested on the faulty signals
                deque(self._knee.push(*mended, np.zeros(len(mended[0]), np.uint32), bridge_ns), 0)
            else:
                self._knee.unlearn_slip()
        for note in monitor.faults.notes:
            self._note(note)
        self._check_ns = t_ns + monitor.look_every_ns
        self._check_ns -= (t_ns - self._looked_ns) % monitor.look_every_ns

    def _estimate(self, rows: Rows, room: KneeRows) -> Iterator[KneeBlock]:
        """The joint filter's plain rows go into `room`, which spares joining them."""
        values, flags, any_flags = rows.values, rows.flags[-1], rows.any_flags
        for segment, unit in self._redundant.items():
            first = rows.of(segment)
            combined = unit.combine(first, rows.of(f"{segment}2"))
            first.values[:], first.flags[:] = combined.values, combined.flags
        if len(rows.segments) > 2:
            values, flags = values[:, :2].copy(), rows.flags[0] | rows.flags[1]
        if self._is_inertial:
            self._monitor.screen(rows.t_ns, values, flags)
        if any_flags & FROZEN:
            for segment, own in zip(rows.segments, rows.flags[:-1] & FROZEN, strict=True):
                if own.any():
                    time_s = self._seconds(rows.t_ns.item(own.argmax()))
                    self._note(EstimatorNote(Finding.FROZEN, segment), time_s)
        if self._tilt:
            if self._guided and not self._guided.status.done:
                self._guided.end("Guided calibration needs a gyroscope on both segments.")
            yield self._tilt.push(rows.t_ns, values, flags)
            return

        done, bridge_ns = 0, self._synchronizer.bridge_ns
        for span in self._knee.push(rows.t_ns, values, flags, bridge_ns):
            part = slice(done, done + len(span.t_ns))
            done = part.stop
            others = []
            for adjacent in self._adjacent:
                own = rows.of(adjacent.segment)
                others.append(
                    adjacent.push(span, SensorRows(own.values[part], own.flags[part]), bridge_ns)
                )
            if self._smoother or self._baseline or others:
                self._unfinished.append((span, others))
                done_blocks = self._smoother.push(span) if self._smoother else [knee_block(span)]
                yield from map(self._complete, done_blocks)
            else:
                room.add(span, span.estimates)
            if self._guided and not self._guided.status.done:
                self._guided.follow(span, self._auto)
                self._conclude_guided(wait=not self.pace.live)
            self._refresh_calibration(span.t_ns.item(0))

    def _begin(self, t_ns: int) -> None:
        self._first_ns = self._looked_ns = t_ns
        streams = self._synchronizer.streams
        kinds = {streams[segment].kind for segment in KNEE_SEGMENTS}
        self._is_inertial, self._check_ns = kinds == {"inertial"}, t_ns
        if "accelerometer" in kinds:
            period_ns = streams["thigh"].period_ns
            self._tilt = accelerometer_only.TiltEstimator(
                self._given, posture_pitches(self._settings), period_ns
            )
            self._note(EstimatorNote(Finding.NO_GYROSCOPES))
            if self._given is None:
                self._note(EstimatorNote(Finding.NO_MOUNTING))
        elif "orientation" in kinds:
            rig = self._given is not None and self._given.method == "none"
            self._knee.kf.same_north = rig and len(kinds) == 1
            if not all(streams[segment].feels_force for segment in KNEE_SEGMENTS):
                self._knee.kf.reset_covariance(
                    LEVER, 0.0
                )  # levers would only seem to show a heading
            self._note(EstimatorNote(Finding.ORIENTATION_ONLY))
        self._redundant = {
            segment: RedundantImu(average_force=self._tilt is not None)
            for segment in KNEE_SEGMENTS
            if f"{segment}2" in streams
        }

    def _complete(self, block: KneeBlock) -> KneeBlock:
        span, others = self._unfinished.popleft()
        if self._baseline:
            block = self._baseline.replace(span, block)
        for adjacent, own in zip(self._adjacent, others, strict=True):
            block = adjacent.attach(block, own)
        return block

    def _conclude_guided(self, *, wait: bool) -> None:
        if self._guided and (solution := self._guided.solution) and (wait or solution.done):
            self._guided.conclude(self._knee)
            self._refresh_calibration()

    def _refresh_calibration(self, t_ns: int | None = None) -> None:
        model = self._knee.model
        for note in model.notes:
            self._note(note, self._seconds(self._synchronizer.done_ns if t_ns is None else t_ns))
        if model.calibration is None:
            self.calibration = None
        elif model.calibration.zero == "walking":
            self._note(EstimatorNote(Finding.WALKING_ZERO))
        if self._knee.slips and self._first_ns is not None:
            self._note(
                EstimatorNote(Finding.SENSOR_MOVED, time_s=self._seconds(self._knee.slips[-1]))
            )
        knee, others = self._calibrated_by
        now = [adjacent.model for adjacent in self._adjacent]
        if model.calibration is None or (
            model.calibration is knee and all(a is b for a, b in zip(others, now, strict=True))
        ):
            return
        self._calibrated_by = model.calibration, now
        mountings = dict(model.calibration.mountings)
        for segment, accelerometer in self._accelerometers.items():
            if segment not in ADJACENT_JOINTS:
                mountings.setdefault(segment, accelerometer)
        for adjacent in self._adjacent:
            if (quat := adjacent.q_bone_sensor) is not None:
                known = self._accelerometers.get(adjacent.segment, Mounting(quat))
                mountings[adjacent.segment] = replace(known, q_bone_sensor=quat)
        self.calibration = replace(model.calibration, mountings=mountings)

    def _seconds(self, t_ns: int) -> float:
        return (t_ns - (self._first_ns or 0)) / NS_PER_S

    def _note(self, note: EstimatorNote, time_s: float | None = None) -> None:
        """Say a thing once, with the time at which it first came up."""
        is_explained = self._monitor.faults.fault and note.finding in SYMPTOMS
        if note not in self._said and not is_explained:
            self._said.add(note)
            self._notes.append(note if time_s is None else replace(note, time_s=time_s))
