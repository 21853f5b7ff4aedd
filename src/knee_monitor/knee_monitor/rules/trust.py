"""Which samples the rules may act on, and with what uncertainty. It works in degrees."""

from __future__ import annotations

import math

from knee_common.jit.decorators import Record, inner
from knee_common.state import INVALID, Flag
from knee_monitor.rules.layout import MS

Triple = tuple[float, float, float]

GRACE_NS = 1000 * MS  # so long after clipping or a fast movement, the earlier trust holds
# Degrees a second of flexion, adduction and rotation. Every injury passes one of them at once.
_FAST = (400.0, 100.0, 100.0)
_UNUSABLE, _CLIPPED = int(Flag.GAP | Flag.BAD_SAMPLE), int(Flag.CLIPPED)


@inner
def _remember(state: Record, t: int, sd: Triple) -> None:
    """Keep each angle's least uncertainty in this half second, and in the one before."""
    age = t - state.least_since
    if not 0 <= age < GRACE_NS // 2:
        state.least_since = t
        for k in range(3):
            state.earlier_sd[k] = state.least_sd[k] if 0 <= age < GRACE_NS else sd[k]
            state.least_sd[k] = sd[k]
    for k in range(3):
        state.least_sd[k] = min(state.least_sd[k], sd[k])


@inner
def admit(state: Record, t: int, flags: int, sd: Triple, rates: Triple) -> bool:
    """Whether the rules may act on a sample. Keeps `trusted_sd` up to date.

    The reported uncertainty grows with an angle and its rate, so an injury would end its own
    protection. A fast movement is therefore judged with the uncertainty from before it.
    """
    if flags & _CLIPPED and t - state.good_at <= GRACE_NS:
        state.grace_until = t + GRACE_NS
    in_grace = t <= state.grace_until
    valid = good = not flags & INVALID
    if valid:
        _remember(state, t, sd)
    for k in range(3):
        if abs(rates[k]) > _FAST[k]:
            state.fast_at = t
    for k in range(3):
        trusted = sd[k]
        if valid and 0 <= t - state.fast_at <= GRACE_NS:
            trusted = min(state.least_sd[k], state.earlier_sd[k])
        good = good and not trusted > state.max_sd
        if not in_grace:
            state.trusted_sd[k] = 0.0 if math.isnan(trusted) else trusted
    if good:
        state.good_at = t
    return (good or in_grace) and not flags & _UNUSABLE
