"""Between events and their messages: those of the rules, and the state of protection."""

from __future__ import annotations

from itertools import chain

import numpy as np

from knee_common.events import LEVELS, Event
from knee_common.messages import typestore
from knee_common.messages.cdr import CdrLayout
from knee_common.messages.topics import bone_frame, leg_topic
from knee_common.messages.typestore import stamp_ns
from knee_common.samples import NS_PER_S, Side
from knee_common.state import ANGLES

# Each of an event's arrays is three fields of the message, one for each angle.
_ARRAYS = {"min_rad": "min_{}", "max_rad": "max_{}", "peak_rates_rad_s": "peak_{}_rate"}


def encode_event(side: Side, event: Event) -> bytes:
    """A knee_interfaces/RiskEvent. It is laid out here, since a warning waits for it."""
    ranges = chain(*zip(event.min_rad.tolist(), event.max_rad.tolist(), strict=True))
    peaks = *ranges, *event.peak_rates_rad_s.tolist(), event.peak_impact_m_s2
    message = CdrLayout().constant("i", *divmod(event.t_ns, NS_PER_S))
    message.string(bone_frame(side, "thigh")).string(event.rule).uint8(LEVELS.index(event.level))
    message.string(event.reason).uint32(event.episode)
    message.constant("i", *divmod(event.onset_ns, NS_PER_S))
    return bytes(message.constant("d", event.duration_s, *peaks).uint8(event.clipped))


def encode_protection(t_ns: int, cause: str, reason: str, profile: str, recording: bool) -> bytes:
    """A knee_interfaces/Protection, which is active unless it has a `cause`."""
    message = CdrLayout().constant("i", *divmod(t_ns, NS_PER_S)).string("").uint8(not cause)
    return bytes(message.string(cause).string(reason).string(profile).uint8(recording))


def decode_event(side: Side, data: bytes) -> Event:
    """The event in a message."""
    message = typestore.decode(leg_topic(side, "risk"), data)
    peaks = {
        name: np.array([getattr(message, field.format(angle)) for angle in ANGLES])
        for name, field in _ARRAYS.items()
    }
    return Event(
        t_ns=stamp_ns(message.header.stamp),
        rule=message.rule,
        level=LEVELS[message.level],
        reason=message.reason,
        episode=message.episode,
        onset_ns=stamp_ns(message.onset),
        duration_s=message.duration,
        peak_impact_m_s2=message.peak_impact,
        clipped=message.clipped,
        **peaks,
    )
