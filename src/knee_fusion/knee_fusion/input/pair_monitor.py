"""Keeps checking that the thigh's and the shank's signals are those of one joint."""

from __future__ import annotations

import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from knee_common.agreement.centre import (
    MOVING_RAD_S,
    RATE_HZ,
    SensorMotion,
    fit_centre,
)
from knee_common.agreement.excerpt import ExcerptCollector, large_bias, without_bias
from knee_common.agreement.lag import GOOD_MISFIT
from knee_common.jit.decorators import Record
from knee_common.samples import GYR, KNEE_SEGMENTS, NS_PER_S, Floats, ImuBlock, Stamps
from knee_common.state import Flag
from knee_fusion.background import SLOT_NS, Job, Pace
from knee_fusion.input.clock_drift import LOOK_NS
from knee_fusion.input.diagnosis import Diagnosis, diagnose
from knee_fusion.input.pair_history import PairHistory, PairRows
from knee_fusion.input.sensor_stream import Flags
from knee_fusion.kernels.timeline import NEVER
from knee_fusion.notes import EstimatorNote, Finding

# How far an offset is looked for, and the least that is taken out. Live, that takes a restart of
# the filter, so smaller ones are left to `ClockDrift`.
_LIVE_REACH_S, _LIVE_LEAST_LAG_S = 2.5, 0.025
_SURVEY_REACH_S, _SURVEY_SPAN_S = 60.0, 90.0
# So small a lag is taken out, without a note, only on so much movement or so close a fit.
_SURVEY_LEAST_LAG_S, _SMALL_LAG_MOVING_S, _SMALL_LAG_SD_S = 0.01, 8.0, 0.003
_TOLD_LAG_S = 0.022  # radios that count as synchronised differ by up to this
_EXAMINED = 16 * RATE_HZ  # steps
_FIRST_EXAM_S, _CONFIRMED_S, _LONGEST_WAIT_S = 1.5, 6.0, 30.0  # of movement
_SAME_LAG_S = 0.015
# Sensors that have agreed are checked ever more seldom, down to one look in so many, unless the
# filter's NIS has grown by this factor since, or it sees this lag. A check takes ten times as long
# as filtering its rows.
_MOST_LOOKS_SKIPPED, _NIS_GROWTH, _NOTICED_LAG_S = 64, 1.5, 0.012
_LONGEST_HOLD_S = 0.4  # for which live rows are put off, and less than counts as late


@dataclass(frozen=True)
class InputFaults:
    """What is known to be wrong with a pair of sensors."""

    lag_ns: int = 0  # by which the shank's stamps are ahead
    bias_rad_s: Floats = field(default_factory=lambda: np.zeros((2, 3)))
    fault: EstimatorNote | None = None  # while there is one, no row is valid
    surveyed_sound: bool = False  # a whole recording's start has shown the sensors to agree

    @cached_property
    def notes(self) -> list[EstimatorNote]:
        notes = [
            EstimatorNote(Finding.GYROSCOPE_BIAS, segment, size=round(np.degrees(size)))
            for segment, size in zip(
                KNEE_SEGMENTS, np.linalg.norm(self.bias_rad_s, axis=1), strict=True
            )
            if size
        ]
        if len(notes) == 2:
            notes = [EstimatorNote(Finding.GYROSCOPE_BIAS, size=max(one.size for one in notes))]
        if abs(self.lag_ns) > _TOLD_LAG_S * NS_PER_S:
            notes.append(
                EstimatorNote(Finding.CLOCK_OFFSET, size=round(-self.lag_ns / NS_PER_S, 3))
            )
        return [*notes, self.fault] if self.fault else notes


def survey(batches: Iterable[Mapping[str, ImuBlock]]) -> InputFaults:
    """What a recording's first movement shows, so that it can be put right from the first row."""
    collectors = {segment: ExcerptCollector(_SURVEY_SPAN_S) for segment in KNEE_SEGMENTS}
    enough = dict.fromkeys(KNEE_SEGMENTS, False)
    for blocks in batches:
        enough |= {s: one.add(blocks[s]) for s, one in collectors.items() if s in blocks}
        if all(enough.values()):
            break
    thigh, shank = (collector.excerpt() for collector in collectors.values())
    if thigh is None or shank is None:
        return InputFaults()
    signals, biases = zip(without_bias(thigh.signals), without_bias(shank.signals), strict=True)
    apart_s = (shank.first_ns - thigh.first_ns) / NS_PER_S
    if abs(apart_s) > _SURVEY_SPAN_S:
        return InputFaults(bias_rad_s=np.array(biases))
    moving = np.linalg.norm(signals[1][:, 3:], axis=1) > MOVING_RAD_S
    found = diagnose(*signals, _SURVEY_REACH_S, _SURVEY_LEAST_LAG_S, apart_s)
    is_sure = moving.sum() > _SMALL_LAG_MOVING_S * RATE_HZ or found.lag_sd_s < _SMALL_LAG_SD_S
    lag_s = found.lag_s if is_sure or abs(found.lag_s) > _TOLD_LAG_S else 0.0
    return InputFaults(round(lag_s * NS_PER_S), np.array(biases), found.fault, found.sound)


def _moving_s(signals: Floats) -> float:
    rates = np.linalg.norm(signals.reshape(-1, 2, 6)[:, :, 3:], axis=2)
    return int(np.count_nonzero(rates.max(axis=1, initial=0) > MOVING_RAD_S)) / RATE_HZ


class _Examined(NamedTuple):
    bias_rad_s: Floats | None = None  # beyond what is taken out already
    diagnosis: Diagnosis | None = None
    shows_nothing: bool = False  # the leg was still, or the sensors agree


class PairMonitor:
    """Sees every row, and changes its mind only in `look`, at times that the rows alone decide."""

    def __init__(self, known: InputFaults, pace: Pace) -> None:
        self._pace, self._applied = pace, known
        self.confirmed = False  # the sensors have agreed over some seconds of movement
        self._take(known)
        # A recording's first minute and a half outweighs any few seconds of a gyroscope's.
        self._certain = bool(known.fault and known.fault.finding is not Finding.UNRELATED)
        self._blank_until_ns = NEVER
        self._forget()

    def _take(self, faults: InputFaults) -> None:
        self.faults, self._biased = faults, bool(faults.bias_rad_s.any())

    def _forget(self) -> None:
        self._rows: list[PairRows] = []
        self._history = PairHistory()
        self._skipped = self._may_skip = 0
        self._agreed_nis = 0.0  # the filter's least since the last check
        self._moved_s, self._due_s, self._wait_s = 0.0, _FIRST_EXAM_S, 1.0
        self._exam: Job[_Examined] | None = None
        self._held_until_s: float | None = None
        self._suspect = False
        self._proposed_s = 0.0  # a lag that the last examination found, and the next must repeat

    @property
    def look_every_ns(self) -> int:
        """A divisor of LOOK_NS."""
        is_early = not self.confirmed and self._moved_s < 2 * _CONFIRMED_S
        return SLOT_NS if self._exam else NS_PER_S if is_early else LOOK_NS

    @property
    def is_holding(self) -> bool:
        """Whether the last look put rows off."""
        return self._held_until_s is not None

    def screen(self, t_ns: Stamps, values: Floats, flags: Flags) -> None:
        """Put rows of (n, 2, 9) right, or flag them, in place."""
        if self._biased:
            values[:, :, GYR] -= self.faults.bias_rad_s
        if t_ns.item(0) < self._blank_until_ns:
            values[t_ns < self._blank_until_ns] = np.nan
        if self._flags:
            flags |= np.uint32(self._flags)
        self._rows.append((t_ns, values, flags))

    @property
    def _flags(self) -> int:
        if self.faults.fault:
            return Flag.INCONSISTENT
        return Flag.SETTLING if self._suspect or self._proposed_s else 0

    def copy_to(self, state: Record) -> bool:
        """Give the fast path what `screen` does. False while that blanks rows."""
        state["bias_rad_s"] = self.faults.bias_rad_s
        state["added_flags"] |= int(self._flags)
        return bool(state["done_ns"] >= self._blank_until_ns)

    def look(self, t_ns: int, nis: float, lag_s: float, *, hurry: bool) -> bool:
        """Update `faults`. False if the rows from `t_ns` should be put off, and this called again.

        `nis` and `lag_s` are what the filter has lately seen. An examination runs in the
        background until a later look. In a `hurry` its answer holds from this one, for which the
        caller is kept waiting only while no knee can warn.
        """
        if (exam := self._exam) is None:
            rows, self._rows = self._rows, []
            if not rows or self._certain or self._can_skip(nis, lag_s):
                return True
            # It is due whenever it is asked for.
            self._exam = exam = Job(partial(self._examine, rows), NEVER, 0, self._pace)
            if not hurry:
                return True
            if self._pace.live:
                self._held_until_s = time.monotonic() + _LONGEST_HOLD_S
        if self._held_until_s is not None:
            if not exam.done and not self._pace.may_wait and time.monotonic() < self._held_until_s:
                return False
            self._held_until_s = None
        if exam.ready(t_ns):
            self._exam = None
            self._conclude(exam.result())
        return True

    def mend(self, t_ns: int, bridge_ns: int) -> tuple[Stamps, Floats] | None:
        """If a look has changed the signals, a gap follows, and the answer is the latest rows as
        they should have been.
        """
        before, self._applied = self._applied, self.faults
        if self.faults.lag_ns == before.lag_ns and self.faults.bias_rad_s is before.bias_rad_s:
            return None
        self._history.extend(self._rows)
        more = self.faults.lag_ns - before.lag_ns, self.faults.bias_rad_s - before.bias_rad_s
        mended = self._history.mended(*more)
        self._forget()
        self._blank_until_ns = t_ns + bridge_ns
        return mended

    def _can_skip(self, nis: float, lag_s: float) -> bool:
        is_calm = nis <= _NIS_GROWTH * self._agreed_nis and abs(lag_s) < _NOTICED_LAG_S
        if is_calm and self._skipped < self._may_skip:
            if not self._skipped:
                self._history = PairHistory()
            self._skipped, self._agreed_nis = self._skipped + 1, min(self._agreed_nis, nis)
            return True
        self._skipped, self._agreed_nis = 0, nis
        return False

    def _examine(self, rows: list[PairRows]) -> _Examined:
        """Runs in the background, and so changes nothing that `screen` reads."""
        fresh = self._history.extend(rows)
        if not self.confirmed:
            window = self._history.signals[-max(len(fresh), RATE_HZ) :]
            found = [large_bias(window[:, :6]), large_bias(window[:, 6:])]
            if found[0] is not None or found[1] is not None:
                return _Examined(np.array([np.zeros(3) if one is None else one for one in found]))
        moving_s = _moving_s(fresh)
        self._moved_s += moving_s
        if not moving_s or self._moved_s < self._due_s:
            return _Examined(shows_nothing=not moving_s)
        if self.confirmed and not self.faults.fault:
            fit = fit_centre(SensorMotion(fresh[:, :6]), SensorMotion(fresh[:, 6:]))
            if not fit or (fit.misfit < GOOD_MISFIT and abs(fit.lag_s) < _LIVE_LEAST_LAG_S):
                self._wait_s = 1.0
                return _Examined(shows_nothing=True)
        # Each full examination waits longer than the last, so that they cost little in the end.
        self._due_s = self._moved_s + self._wait_s
        self._wait_s = min(1.5 * self._wait_s, _LONGEST_WAIT_S)
        window = self._history.signals[-len(fresh) if self.confirmed else -_EXAMINED :]
        thigh, shank = window[:, :6], window[:, 6:]
        return _Examined(diagnosis=diagnose(thigh, shank, _LIVE_REACH_S, _LIVE_LEAST_LAG_S))

    def _conclude(self, seen: _Examined) -> None:
        if seen.bias_rad_s is not None:
            bias_rad_s = self.faults.bias_rad_s + seen.bias_rad_s
            self._take(replace(self.faults, bias_rad_s=bias_rad_s, fault=None))
        if seen.diagnosis:
            self._believe(seen.diagnosis)
        if seen.shows_nothing:
            self._proposed_s = 0.0
        agreed = seen.shows_nothing and self.confirmed and not self.faults.fault
        self._may_skip = min(2 * self._may_skip + 1, _MOST_LOOKS_SKIPPED) if agreed else 0

    def _believe(self, found: Diagnosis) -> None:
        proposed_s, self._proposed_s = self._proposed_s, 0.0
        if self.confirmed and found.lag_s and not abs(found.lag_s - proposed_s) < _SAME_LAG_S:
            # One smooth movement, such as a turn in bed, can fit a lag by chance. A clock that has
            # really stepped shows the same lag in the next.
            self._proposed_s, self._due_s = found.lag_s, self._moved_s
            return
        fault = self.faults.fault
        self._suspect = found.suspect and not self.confirmed and self._moved_s < _CONFIRMED_S
        self._suspect &= not self.faults.surveyed_sound
        if self._suspect:
            self._due_s, self._wait_s = self._moved_s + 0.5, 1.0
        if found.sound:
            fault = None
            self.confirmed |= self._moved_s >= _CONFIRMED_S and not found.lag_s
        # Once confirmed, a few seconds that fit nothing may be a fall, and must stay watched.
        elif found.fault and not self.confirmed:
            fault = fault if fault and found.fault.finding is Finding.UNRELATED else found.fault
        lag_ns = self.faults.lag_ns + round(found.lag_s * NS_PER_S)
        self._take(replace(self.faults, lag_ns=lag_ns, fault=fault))
