"""From two sensors' raw samples to the knee's rows in one call. See `knee_fusion.fast_path`."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from knee_common.jit.decorators import Record, Records, inner, lean_kernel, record
from knee_common.samples import CHANNELS, Floats, Stamps
from knee_fusion.kernels import integrate, joint_range, screen, slip
from knee_fusion.kernels import layout as at
from knee_fusion.kernels.angles import joint_angles
from knee_fusion.kernels.correct import WORK_ROWS
from knee_fusion.kernels.timeline import add_flags, intervals, resample
from knee_fusion.kernels.track import track

CAPACITY = 1024  # samples of each sensor
MOST_ROWS = 64  # of one call
DECLINED, UNWATCHED = -1, -1

# The fields are named as the attributes that they are copies of.
STREAM = record(
    first="i8",  # of the samples that the original lacks
    ready="i8",
    end="i8",
    newest_ns="i8",
    timing_ns="4i8",
    channels=("f8", (4, at.SIGNALS)),
    thawing=("f8", screen.thaw_carry().shape),
    t_ns=("i8", (CAPACITY,)),
    flags=("u4", (CAPACITY,)),
    values=("f8", (CAPACITY, at.SIGNALS)),
    readings=("f8", (CAPACITY, CHANNELS)),  # as they came
)
STATE = record(
    given="i8",  # rows so far
    lead="i8",  # the sensor whose stamps the rows carry
    next="i8",  # its first sample without a row
    done_ns="i8",
    before_ns="i8",  # the next checkpoint of any part
    wait_ns="i8",
    bridge_ns="i8",
    used_ns=("i8", (1,)),
    added_flags="i8",
    zero="i8",  # for `watch_range`, or UNWATCHED
    bias_rad_s=("f8", (2, 3)),
    integrator=("f8", (2, integrate.CARRY_WIDTH)),
    anatomy=("f8", (at.ANATOMY_WIDTH,)),
    range_carry=("f8", (joint_range.CARRY_WIDTH,)),
    slip_carry=("f8", (slip.CARRY_WIDTH,)),
    q=("f8", (2, 4)),
    x=("f8", (at.STATES,)),
    p=("f8", (at.STATES, at.STATES)),
    memory=("f8", (at.MEMORY_WIDTH,)),
    # Room to work in.
    work=("f8", (WORK_ROWS, at.STATES)),
    records=("f8", (1, at.RECORD_ROWS, at.STATES + 1)),
    values=("f8", (MOST_ROWS, 2, at.SIGNALS)),
    flags=("u4", (3, MOST_ROWS)),
    dt_s=("f8", (MOST_ROWS,)),
    partials=("f8", (MOST_ROWS, 2, at.PARTIAL_WIDTH)),
    increments_before=("i8", (MOST_ROWS,)),
    increments=("f8", (MOST_ROWS, 2, at.INCREMENT_WIDTH)),
    estimates=("f8", (MOST_ROWS + 1, at.EST_WIDTH)),  # between calls, the first is the latest
    slipped=("u1", (MOST_ROWS + 1,)),
)


@inner
def _take(own: Record, t_ns: Stamps, readings: Floats) -> bool:
    if own.end + len(t_ns) > CAPACITY:
        return False
    ready = screen.append(
        t_ns,
        readings,
        own.newest_ns,
        own.t_ns[:],
        own.values[:],
        own.flags[:],
        own.ready,
        own.end,
        own.channels[:],
        own.thawing[:],
        False,
    )
    if ready < 0:
        return False
    own.ready = ready
    for i in range(len(t_ns)):
        for c in range(CHANNELS):
            own.readings[own.end + i, c] = readings[i, c]
    return True


@inner
def _answered_rows(state: Record, streams: Records) -> int:
    """How many rows both sensors have reached, or DECLINED if more than that is due."""
    lead, other = streams[state.lead], streams[1 - state.lead]
    newest_ns = lead.t_ns[lead.ready - 1]
    until_ns = other.t_ns[other.ready - 1] - other.timing_ns[0]
    if newest_ns >= state.before_ns or newest_ns - until_ns >= state.wait_ns:
        return DECLINED
    count = 0
    while state.next + count < lead.ready and lead.t_ns[state.next + count] <= until_ns:
        count += 1
    return count if count <= MOST_ROWS else DECLINED


@inner
def _synchronize(state: Record, streams: Records, t_ns: Stamps) -> bool:
    """False if a sensor is frozen, which the user is told of."""
    seen = 0
    for s in range(2):
        own = streams[s]
        seen |= resample(
            own.t_ns[: own.ready],
            own.values[:],
            own.flags[:],
            own.timing_ns[:],
            t_ns,
            state.done_ns,
            s,
            state.values[:],
            state.flags[:],
        )
        for n in range(len(t_ns)):
            for i in range(3):
                state.values[n, s, at.GYR + i] -= state.bias_rad_s[s, i]
    return not seen & screen.FROZEN


@inner
def _correct(state: Record, steps: int) -> bool:
    """False if a sensor has slipped."""
    increments, estimates = state.increments[:steps], state.estimates[: steps + 1]
    anatomy, memory, records = state.anatomy[:], state.memory[:], state.records[:]
    q, x, p = state.q[:], state.x[:], state.p[:]
    track(increments, anatomy, q, x, p, memory, state.work[:], estimates, records)
    if state.zero == UNWATCHED:
        return True
    joint_range.watch_range(increments, estimates, anatomy, state.zero, state.range_carry[:])
    slip.watch_slip(increments, estimates, anatomy, state.slip_carry[:], state.slipped[:])
    return not state.slipped[steps]


@inner
def _estimate(
    state: Record, t_ns: Stamps, flags: NDArray[np.uint32], vectors: Floats, bones: Floats
) -> bool:
    """False if the filter has to start afresh, or a sensor has slipped."""
    values, dt_s = state.values[: len(t_ns)], state.dt_s[: len(t_ns)]
    partials, before = state.partials[:], state.increments_before[:]
    if intervals(t_ns, values, flags, state.used_ns[:], state.bridge_ns, dt_s):
        return False
    steps = integrate.integrate(
        dt_s, values, flags, state.integrator[:], state.increments[:], partials, before
    )
    if (steps or not state.given) and not _correct(state, steps):
        return False
    add_flags(flags, state.added_flags)
    estimates, anatomy = state.estimates[:], state.anatomy[:]
    joint_angles(values, partials, before, estimates, anatomy, flags, state.given, vectors, bones)
    if steps:
        for i in range(at.EST_WIDTH):
            estimates[0, i] = estimates[steps, i]
    return True


@lean_kernel
def advance(
    thigh_ns: Stamps,
    thigh: Floats,
    shank_ns: Stamps,
    shank: Floats,
    streams: Records,
    states: Records,
    t_ns: Stamps,
    flags: NDArray[np.uint32],
    vectors: Floats,
    bones: Floats,
) -> int:
    """Add the rows that these samples complete to the last four arrays, and return their total.

    After DECLINED, the streams' `readings` from `first` to `end` are all that is still of use.
    """
    state = states[0]
    if not (_take(streams[0], thigh_ns, thigh) and _take(streams[1], shank_ns, shank)):
        return DECLINED
    count = _answered_rows(state, streams)
    if count == DECLINED:
        return DECLINED
    if count:
        stamps = streams[state.lead].t_ns[state.next : state.next + count]
        if not _synchronize(state, streams, stamps):
            return DECLINED
        for n in range(count):
            t_ns[state.given + n], flags[state.given + n] = stamps[n], state.flags[2, n]
        if not _estimate(state, stamps, flags[state.given : state.given + count], vectors, bones):
            return DECLINED
        state.given += count
        state.next += count
        state.done_ns = stamps[-1]
    for s, new_ns in enumerate((thigh_ns, shank_ns)):
        if len(new_ns):
            streams[s].end += len(new_ns)
            streams[s].newest_ns = new_ns[-1]
    return int(state.given)
