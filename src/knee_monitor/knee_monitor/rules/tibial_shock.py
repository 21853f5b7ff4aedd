"""Finds each step's peak tibial shock, sample by sample. See docs/shock.md.

A step begins with the shank swinging forward. Its foot strikes as that swing ends, or after a jump
somewhat later, and the shank then turns backward over the foot.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from knee_common.jit.decorators import Record, Records, kernel, plain
from knee_common.samples import GRAVITY_M_S2, NS_PER_S, Floats, Stamps
from knee_common.state import Flag, KneeBlock
from knee_monitor.rules.layout import MS, NEVER

SWING = math.radians(15.0)  # the least forward turn
BRISK_RAD_S = math.radians(80.0)  # a swing reaches this, and a rise from a squat does not
RUNG = math.radians(2.0)  # the peak is sought from the last two of these in a swing
BACK = math.radians(12.0)  # the backward turn that shows the foot has struck
SOONEST_NS, LATEST_NS = 150 * MS, 800 * MS  # from the end of the swing to the end of the search
BREAK_NS = 150 * MS
PAUSE_NS = 2500 * MS  # without a step, which ends a run of steps
# A landing need not follow a swing. Soon after a step, such a jolt is a runner's push-off.
JOLT_G, JOLT_AFTER_NS = 3.0, 1000 * MS
SOFTEST_G = 0.25  # less is no foot strike
CLIPPED_G = 2.5  # below this, what clipped was not the shank's accelerometer

_STEP = np.dtype([("t", "i8"), ("peak", "f8"), ("clipped", "?")], align=True)
_SEARCH = np.dtype(
    [
        ("t", "i8"),  # of the latest sample
        ("lowest", "f8"),  # pitch, since the last step
        ("rung", "f8"),  # the pitch that the swing has reached, or NaN outside a swing
        ("rung_at", "i8"),
        ("brisk", "?"),
        ("best", _STEP),  # since that rung
        ("earlier", _STEP),  # between it and the rung before
        ("step_at", "i8"),
        ("count", "i8"),  # of steps in this run
        ("held", "f8"),
    ],
    align=True,
)
_CLIPPED = int(Flag.CLIPPED)


def new_search() -> Records:
    """The state that `find_steps` carries from call to call."""
    search = np.zeros(1, _SEARCH)
    search["t"] = search["step_at"] = NEVER
    return search


@kernel
def _copy(target: Record, source: Record) -> None:
    target.t, target.peak, target.clipped = source.t, source.peak, source.clipped


@kernel
def _advance(search: Record, t: int, pitch: float, axial_g: float, clipped: bool) -> bool:
    """Take one sample. True if it completes a step, which is then in `search.best`."""
    if not 0 < t - search.t <= BREAK_NS or not math.isfinite(pitch + axial_g + search.lowest):
        search.lowest, search.rung = pitch, np.nan
    search.t, search.lowest = t, min(search.lowest, pitch)
    best = search.best
    if math.isnan(search.rung):
        jolted = axial_g >= JOLT_G and not 0 <= t - search.step_at < JOLT_AFTER_NS
        if not (jolted or pitch - search.lowest >= SWING):
            return False
        search.rung, search.rung_at, search.brisk = pitch, t, jolted
        best.peak = search.earlier.peak = -np.inf
    if pitch - search.rung >= RUNG:
        took_s = (t - search.rung_at) / NS_PER_S
        search.brisk = search.brisk or pitch - search.rung >= BRISK_RAD_S * took_s
        _copy(search.earlier, best)
        search.rung, search.rung_at, best.peak = pitch, t, -np.inf
    if axial_g > best.peak:
        best.t, best.peak, best.clipped = t, axial_g, clipped
        search.brisk = search.brisk or axial_g >= JOLT_G
    elif axial_g >= 0.9 * best.peak:
        best.clipped = best.clipped or clipped  # a flat top is known only by its second sample
    waited = t - search.rung_at
    if waited < LATEST_NS and not (waited >= SOONEST_NS and search.rung - pitch >= BACK):
        return False
    search.lowest, search.rung = pitch, np.nan
    if search.earlier.peak > best.peak:
        _copy(best, search.earlier)
    if not (search.brisk and best.peak >= SOFTEST_G):
        return False
    search.step_at = t
    return True


@kernel
def _find(
    searches: Records, t_ns: Stamps, pitch: Floats, axial_g: Floats, found: NDArray[np.int64]
) -> int:
    search, count = searches[0], 0
    for row in range(len(t_ns)):
        if _advance(search, t_ns[row], pitch[row], axial_g[row], False):
            found[count] = search.best.t
            count += 1
    return count


def find_steps(search: Records, t_ns: Stamps, pitch: Floats, axial_g: Floats) -> Stamps:
    """The time of each step's peak. `pitch` is in radians, and grows as the foot goes forward."""
    found = np.empty(len(t_ns), np.int64)
    return found[: _find(search, t_ns, pitch, axial_g, found)]


@kernel
def _hold(
    searches: Records,
    recent: Floats,
    t_ns: Stamps,
    flags: NDArray[np.uint32],
    quats: Floats,
    acc: Floats,
    out: Floats,
) -> None:
    search = searches[0]
    for row in range(len(t_ns)):
        t, w, x, y, z = t_ns[row], quats[row, 0], quats[row, 1], quats[row, 2], quats[row, 3]
        up_x, up_y = 2 * (x * z - w * y), 2 * (y * z + w * x)  # the vertical in the tibia's axes
        if not 0 <= t - search.step_at <= PAUSE_NS:
            search.count, search.held = 0, 0.0
        axial_g, clipped = acc[row, 1] / GRAVITY_M_S2 - up_y, flags[row] & _CLIPPED != 0
        if t != search.t and _advance(search, t, math.atan2(up_x, up_y), axial_g, clipped):
            beyond = search.best.clipped and search.best.peak >= CLIPPED_G
            recent[search.count % len(recent)] = np.inf if beyond else search.best.peak
            search.count += 1
            search.held = recent[0] if search.count >= len(recent) else 0.0
            for peak in recent:
                search.held = min(search.held, peak)
        out[row] = search.held


class StepShock:
    """The rules' signal `step_shock_g`: the least peak of the last few steps in a row."""

    def __init__(self, steps: int) -> None:
        self._search, self._recent = new_search(), np.zeros(steps)

    def push(
        self, block: KneeBlock, t_ns: Stamps, flags: NDArray[np.uint32], acc: Floats
    ) -> Floats:
        """Its value at each sample. The arrays are the block's own, contiguous."""
        out = np.empty(len(block))
        quats = plain(block.q_world_tibia, np.float64)
        _hold(self._search, self._recent, t_ns, flags, quats, acc, out)
        return out


def warm_up() -> None:
    """Compile these kernels, or load them from the cache."""
    t_ns, flags, row = np.zeros(0, np.int64), np.zeros(0, np.uint32), np.zeros(0)
    find_steps(new_search(), t_ns, row, row)
    _hold(new_search(), np.zeros(1), t_ns, flags, np.zeros((0, 4)), np.zeros((0, 3)), row)
