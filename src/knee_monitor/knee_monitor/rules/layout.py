"""The records in which the rule engine's kernel keeps its tables and its state.

Times are in nanoseconds, and values in degrees and g.
"""

from __future__ import annotations

import numpy as np

from knee_common.jit.decorators import record
from knee_monitor.rules.schema import MAX_CONDITIONS

HISTORY = 4096  # samples: twice the longest window, 1 s, at up to 2 kHz
NEVER = -(2**62)
FLEXIONS = np.arange(-30.0, 181.0)  # where limits are tabulated
MS = 1_000_000

SAMPLE = record(
    t="i8",
    raw="9f8",  # angles, rates, impact, forward acceleration, step shock
    value="9f8",  # the same after the medians
    jumps="3f8",  # the sum of all jumps so far
    margin="3f8",
    clipped="?",
)
# Pairs of fields are (caution, danger).
CONDITION = record(
    channel="i8",
    sign="f8",
    rise="?",
    within="i8",
    hysteresis="f8",
    limits=("f8", (len(FLEXIONS), 2)),
    tail="i8",  # the sample at which the window of a rise starts
    met_at="2i8",
    near_at="2i8",
    seen="2f8",  # the value when it was last met
)
# One pattern of a rule. A rule's patterns are neighbours, and share their `owner`.
RULE = record(owner="i8", first="i8", end="i8", hold="i8", since="2i8", near_at="2i8", raised="2u1")
EPISODE = record(
    number="i8",
    onset="i8",
    near_at="i8",
    low="3f8",
    high="3f8",
    rates="3f8",
    impact="f8",
    clipped="?",
)
STATE = record(
    margin_sd="f8",
    max_sd="f8",
    release="i8",
    count="i8",  # samples put into the history
    start="i8",  # the first of them since the latest break
    good_at="i8",
    grace_until="i8",
    fast_at="i8",
    trusted_sd="3f8",
    least_since="i8",
    least_sd="3f8",  # since then
    earlier_sd="3f8",  # the same for the span before
    row_at="i8",  # the latest row, usable or not
    step="f8",  # the usual interval between rows
    doubt="3f8",  # recent jumps, fading
    level="i8",  # the highest that is raised now
)
EVENT = record(t="i8", rule="i8", level="i8", seen=("f8", (MAX_CONDITIONS,)))
