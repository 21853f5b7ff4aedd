"""The per-sample part of the rule engine. It works in degrees and g, as the rules do.

A sample is judged once the two after it have arrived. Those tell a corrupt sample from a real
movement: rates and accelerations go through a median of five, and a lone jump in an angle is
taken out of every rise and added to the angle's uncertainty.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from knee_common.jit.decorators import Record, Records, inner, lean_kernel, long_kernel
from knee_common.samples import GRAVITY_M_S2, NS_PER_S, Floats, Stamps
from knee_common.state import Flag
from knee_monitor.rules.layout import FLEXIONS, HISTORY, MS, NEVER
from knee_monitor.rules.trust import GRACE_NS, admit

IMPACT, FORWARD, STEP_SHOCK = 6, 7, 8
# No window reaches across a longer gap. Samples that are always further apart are still judged, up
# to SPARSE_NS, but a warning then comes too late to be called protection.
BREAK_NS, SPARSE_NS = 150 * MS, 1000 * MS
LEAD_IN_NS = 500 * MS  # an episode's peaks start this long before its onset
JITTER_NS = MS // 2  # lets a 60 ms window hold six steps of a 100 Hz clock
CLIPPED_IMPACT_G = 3.5  # below this, what clipped was not the shank's accelerometer
JUMP_DEG = 2.0
JUMP_RATIO = 3.0  # the middle of a real rise of four samples is so much steeper than its ends
PEAK_RATE_RATIO = 2.0  # and its highest rate is at most so many times the next sample's
JUMP_DECAY_NS = 10_000 * MS  # about as long as the filter takes to undo a jump

_CLIPPED, _FLEXION_ONLY = int(Flag.CLIPPED), int(Flag.FLEXION_ONLY)


@inner
def _median(a: float, b: float, c: float, d: float, e: float) -> float:
    low, high = max(min(a, b), min(c, d)), min(max(a, b), max(c, d))
    return max(min(low, high), min(max(low, high), e))


@inner
def _slope(before: Record, after: Record, angle: int) -> float:
    return float((after.raw[angle] - before.raw[angle]) / (after.t - before.t))


@inner
def _shared_rate(a: Record, b: Record, c: Record, d: Record, angle: int, sign: float) -> float:
    """The highest rate in one direction that two neighbouring samples both show."""
    k = 3 + angle
    first, second, third, last = sign * a.raw[k], sign * b.raw[k], sign * c.raw[k], sign * d.raw[k]
    return float(max(min(first, second), min(second, third), min(third, last)) / NS_PER_S)


@inner
def _clean(state: Record, history: Records, index: int) -> None:
    """Fill in a sample's `value` and `jumps`, from the three before it and the two after."""
    z, a, b = (
        history[(index - 3) % HISTORY],
        history[(index - 2) % HISTORY],
        history[(index - 1) % HISTORY],
    )
    now, d, e = (
        history[index % HISTORY],
        history[(index + 1) % HISTORY],
        history[(index + 2) % HISTORY],
    )
    for k in range(3, 8):
        now.value[k] = _median(a.raw[k], b.raw[k], now.raw[k], d.raw[k], e.raw[k])
    now.value[STEP_SHOCK] = now.raw[STEP_SHOCK]
    step = now.t - b.t
    for k in range(3):
        jump = 0.0
        if abs(now.raw[k] - b.raw[k]) > JUMP_DEG:
            early, own, late = _slope(z, a, k), _slope(b, now, k), _slope(d, e, k)
            usual = _median(early, _slope(a, b, k), own, _slope(now, d, k), late)
            excess = (own - usual) * step
            around = max(0.5 * max(abs(early), abs(late)), JUMP_RATIO * abs(usual))
            # At 100 Hz a collapse takes only two steps. But a corrupt rate is one sample alone.
            shared = _shared_rate(a, b, now, d, k, math.copysign(1.0, excess))
            around = max(around, PEAK_RATE_RATIO * shared)
            if abs(excess) > JUMP_DEG + step * around:
                jump = excess
        state.doubt[k] = state.doubt[k] * (1 - step / JUMP_DECAY_NS) + jump
        now.value[k] = now.raw[k]
        now.jumps[k] = b.jumps[k] + jump


@inner
def _steady(sample: Record, condition: Record) -> float:
    """A condition's signal, without the jumps."""
    k = condition.channel
    return float(condition.sign * (sample.value[k] - sample.jumps[k]))


@inner
def _rise(condition: Record, state: Record, history: Records, index: int, least: float) -> float:
    """How far an angle has risen in the window, exactly if that is `least` or more.

    Flesh wobbles after an impact by as much as a knee gives way, but it swings to and fro. So a
    rise counts from the highest value in the window before, less the largest step back since.
    """
    now, oldest = history[index % HISTORY], max(state.start + 3, index - HISTORY + 8)
    tail = max(condition.tail, oldest)
    while history[tail % HISTORY].t < now.t - condition.within - JITTER_NS:
        tail += 1
    condition.tail = tail
    value, base = _steady(now, condition), _steady(history[tail % HISTORY], condition)
    if not value - base >= least:
        return value - base
    peak, step_back = base, 0.0
    for later in range(tail + 1, index + 1):
        level = _steady(history[later % HISTORY], condition)
        peak = max(peak, level)
        step_back = max(step_back, peak - level)
    for earlier in range(tail - 1, oldest - 1, -1):
        if history[earlier % HISTORY].t < now.t - 2 * condition.within - JITTER_NS:
            break
        base = max(base, _steady(history[earlier % HISTORY], condition))
    return value - base - step_back


@inner
def _test(condition: Record, state: Record, history: Records, index: int) -> None:
    """Note whether a condition is met, or nearly, at each level."""
    now, k = history[index % HISTORY], condition.channel
    row = int(min(max(now.value[0] - FLEXIONS[0] + 0.5, 0), len(FLEXIONS) - 1))
    value, margin = condition.sign * now.value[k], 0.0
    if condition.rise:
        # An angle's uncertainty is mostly an offset, which a change does not share.
        least = min(condition.limits[row, 0], condition.limits[row, 1])
        value = _rise(condition, state, history, index, least)
    elif k < 3:
        margin = now.margin[k] + max(condition.sign * state.doubt[k], 0.0)
    elif k == IMPACT and now.clipped and value >= CLIPPED_IMPACT_G:
        margin = -1000.0  # the true impact is beyond the sensor, so it passes any limit
    for level in range(2):
        excess = value - margin - condition.limits[row, level]
        if excess >= -condition.hysteresis:
            condition.near_at[level] = now.t
            if excess >= 0:
                condition.met_at[level] = now.t
                condition.seen[level] = value


@inner
def _advance(rule: Record, conditions: Records, level: int, t: int, release: int) -> bool:
    """Raise or release one level of a rule. True if it should be raised and is not yet."""
    met = near = True
    for c in range(rule.first, rule.end):
        condition = conditions[c]
        since = t if condition.rise else t - condition.within
        near = near and condition.near_at[level] >= since
        met = met and condition.met_at[level] >= since
    if t - rule.near_at[level] >= release:
        rule.raised[level] = False
    if near:
        rule.near_at[level] = t
    if not met:
        rule.since[level] = NEVER
    elif rule.since[level] == NEVER:
        rule.since[level] = t
    return met and t - rule.since[level] >= rule.hold and not rule.raised[level]


@inner
def _is_raised(rules: Records, owner: int, level: int) -> bool:
    """Whether any pattern of a rule holds this level."""
    raised = False
    for r in range(len(rules)):
        raised = raised or (rules[r].owner == owner and rules[r].raised[level] != 0)
    return raised


@inner
def _widen(episode: Record, sample: Record) -> None:
    """Take a sample into the peaks. These start as NaN, and stay so for a missing angle."""
    for k in range(3):
        episode.low[k] = np.fmin(episode.low[k], sample.value[k])
        episode.high[k] = np.fmax(episode.high[k], sample.value[k])
        if math.isnan(episode.rates[k]) or abs(sample.value[3 + k]) > abs(episode.rates[k]):
            episode.rates[k] = sample.value[3 + k]
    episode.impact = np.fmax(episode.impact, sample.value[IMPACT])
    episode.clipped = episode.clipped or sample.clipped


@inner
def _begin(episode: Record, state: Record, history: Records, index: int) -> None:
    episode.number += 1
    episode.onset = history[index % HISTORY].t
    for k in range(3):
        episode.low[k] = episode.high[k] = episode.rates[k] = np.nan
    episode.impact = np.nan
    episode.clipped = False
    for back in range(index, max(state.start + 2, index - HISTORY + 8), -1):
        if history[back % HISTORY].t < episode.onset - LEAD_IN_NS:
            break
        _widen(episode, history[back % HISTORY])


@inner
def _judge(
    state: Record,
    episode: Record,
    history: Records,
    conditions: Records,
    rules: Records,
    events: Records,
) -> int:
    """Apply the rules to the third-newest sample. Returns the number of events written."""
    index = state.count - 3
    now, newest = history[index % HISTORY], history[(index + 2) % HISTORY]
    _clean(state, history, index)
    for c in range(len(conditions)):
        _test(conditions[c], state, history, index)
    written = highest = 0
    for r in range(len(rules)):
        rule = rules[r]
        for level in range(2):
            if _advance(rule, conditions, level, now.t, state.release):
                if not _is_raised(rules, rule.owner, level):
                    event = events[written]
                    event.t, event.rule, event.level = newest.t, r, level + 1
                    for c in range(rule.first, rule.end):
                        event.seen[c - rule.first] = conditions[c].seen[level]
                    written += 1
                rule.raised[level] = True
            if rule.raised[level]:
                highest = max(highest, level + 1)
                episode.near_at = max(episode.near_at, rule.near_at[level])
    if highest and not state.level:
        _begin(episode, state, history, index)
    elif highest:
        _widen(episode, now)
    elif state.level:
        events[0].t, events[0].level = newest.t, 0
        written = 1
    state.level = highest
    return written


@inner
def _time_step(state: Record, t: int) -> None:
    """Follow the usual interval between rows. One gap hardly moves it."""
    step, state.row_at = t - state.row_at, t
    if 0 < step < -NEVER // 2:
        state.step += (min(step, 3 * state.step) - state.step) / 32 if state.step else step


@lean_kernel
def run(
    states: Records,
    episodes: Records,
    history: Records,
    conditions: Records,
    rules: Records,
    events: Records,
    first: int,
    t_ns: Stamps,
    flags: NDArray[np.uint32],
    angles: Floats,
    rates: Floats,
    sds: Floats,
    acc: Floats,
    step_shock: Floats,
    protected: NDArray[np.bool_],
) -> tuple[int, int]:
    """Take rows from `first` on, until one gives events. Returns the next row and their number."""
    state, degrees = states[0], 180 / math.pi
    for row in range(first, len(t_ns)):
        t = t_ns[row]
        latest = history[(state.count - 1) % HISTORY].t if state.count else NEVER
        sd = (sds[row, 0] * degrees, sds[row, 1] * degrees, sds[row, 2] * degrees)
        rate = (rates[row, 0] * degrees, rates[row, 1] * degrees, rates[row, 2] * degrees)
        _time_step(state, t)
        if t == latest or not admit(state, t, flags[row], sd, rate) or math.isnan(angles[row, 0]):
            continue
        if not 0 < t - latest <= max(BREAK_NS, min(1.5 * state.step, SPARSE_NS)):
            _break(state, conditions, rules, t)
        sample = history[state.count % HISTORY]
        state.count += 1
        sample.t, sample.clipped = t, flags[row] & _CLIPPED != 0
        for k in range(3):
            sample.raw[k] = angles[row, k] * degrees
            sample.raw[3 + k] = rate[k]
            sample.margin[k] = state.margin_sd * state.trusted_sd[k]
            sample.jumps[k] = 0.0
        size = math.sqrt(acc[row, 0] ** 2 + acc[row, 1] ** 2 + acc[row, 2] ** 2)
        sample.raw[IMPACT], sample.raw[FORWARD] = size / GRAVITY_M_S2, acc[row, 0] / GRAVITY_M_S2
        sample.raw[STEP_SHOCK] = step_shock[row] if len(step_shock) else 0.0
        if state.count - state.start >= 6:
            protected[row] = t - latest <= BREAK_NS and not flags[row] & _FLEXION_ONLY
            written = _judge(state, episodes[0], history, conditions, rules, events)
            if written:
                return row + 1, written
    return len(t_ns), 0


@long_kernel
def run_long(*arguments: Any) -> tuple[int, int]:
    """`run`, for blocks that are long enough to let other threads work meanwhile."""
    return run(*arguments)


@inner
def _break(state: Record, conditions: Records, rules: Records, t: int) -> None:
    """Start afresh after a gap, or after the clock went back because the source restarted."""
    state.start = state.count
    for level in range(2):
        for c in range(len(conditions)):
            conditions[c].met_at[level] = conditions[c].near_at[level] = NEVER
        for r in range(len(rules)):
            rules[r].since[level] = NEVER
            rules[r].near_at[level] = min(rules[r].near_at[level], t)
    state.grace_until = min(state.grace_until, t + GRACE_NS)
