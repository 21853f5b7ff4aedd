"""Between blocks and the messages that go with every sample: Imu, MagneticField and KneeState."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np

from knee_common.messages.cdr import CdrLayout, after_header, stamps_of
from knee_common.messages.topics import bone_frame, sensor_frame
from knee_common.samples import Floats, ImuBlock, Sensor, Side, Stamps
from knee_common.state import INVALID, KneeBlock, status_of

TO_XYZW, TO_WXYZ = [1, 2, 3, 0], [3, 0, 1, 2]
# Where each quantity lies among the 37 doubles of an Imu. Its covariance follows it.
_QUAT, _GYR, _ACC = slice(0, 4), slice(13, 16), slice(25, 28)


@cache
def _stamped(frame: str, doubles: int) -> CdrLayout:
    return CdrLayout().header(frame).doubles(doubles)


@cache
def _state_layout(side: Side, flags: int) -> CdrLayout:
    layout = CdrLayout().header(bone_frame(side, "thigh")).doubles(23)
    return layout.uint32(flags).uint8(not flags & INVALID).string(status_of(flags))


def encode_imu(sensor: Sensor, block: ImuBlock) -> list[bytes]:
    """An Imu for each sample. A covariance starts with -1 where the channel is absent."""
    fields = np.zeros((len(block), 37))
    for columns, values in ((_QUAT, block.quat[:, TO_XYZW]), (_GYR, block.gyr), (_ACC, block.acc)):
        fields[:, columns] = values
        if (unknown := np.isnan(values)).any():
            absent = slice(None) if unknown.all() else unknown.all(axis=1)
            fields[absent, columns] = (0, 0, 0, 1) if columns is _QUAT else 0
            fields[absent, columns.stop] = -1
    return _stamped(sensor_frame(sensor), 37).fill(block.t_ns, fields)


def decode_imu(messages: Sequence[bytes]) -> ImuBlock:
    """The samples of anyone's Imu messages."""
    fields = after_header(messages, "37d").reshape(-1, 37)
    # Many drivers leave an orientation that they do not have at zero, and unmarked.
    fields[~fields[:, _QUAT].any(axis=1), _QUAT] = np.nan
    for columns in (_QUAT, _GYR, _ACC):
        fields[fields[:, columns.stop] == -1, columns] = np.nan
    return ImuBlock.of(
        stamps_of(messages), acc=fields[:, _ACC], gyr=fields[:, _GYR], quat=fields[:, TO_WXYZ]
    )


def encode_mag(sensor: Sensor, block: ImuBlock) -> tuple[Stamps, list[bytes]]:
    """The stamps of the samples with a magnetometer reading, and a MagneticField for each."""
    if not (known := np.isfinite(block.mag)).any():
        return block.t_ns[:0], []
    measured = block[np.flatnonzero(known.all(axis=1))]
    fields = np.zeros((len(measured), 12))
    fields[:, :3] = measured.mag
    return measured.t_ns, _stamped(sensor_frame(sensor), 12).fill(measured.t_ns, fields)


def decode_mag(messages: Sequence[bytes]) -> tuple[Stamps, Floats]:
    """The stamps and fields of anyone's MagneticField messages."""
    return stamps_of(messages), after_header(messages, "3d").reshape(-1, 3)


def encode_state(side: Side, block: KneeBlock) -> list[bytes]:
    """A KneeState for each row."""
    if not len(block):
        return []
    quats = block.q_world_femur[:, TO_XYZW], block.q_world_tibia[:, TO_XYZW]
    angles = block.angles_rad, block.rates_rad_s, block.sd_rad
    fields = np.concatenate([*angles, *quats, block.acc_femur, block.acc_tibia], axis=1)
    # The status has a length of its own, so each run of equal flags has its own layout.
    starts = [0, *(np.flatnonzero(np.diff(block.flags)) + 1)]
    messages = []
    for start, end in zip(starts, [*starts[1:], len(block)], strict=True):
        layout = _state_layout(side, int(block.flags[start]))
        messages += layout.fill(block.t_ns[start:end], fields[start:end])
    return messages


def decode_state(messages: Sequence[bytes]) -> KneeBlock:
    """The rows of KneeState messages."""
    fields = after_header(messages, "23dI").reshape(-1, 24)
    return KneeBlock(
        t_ns=stamps_of(messages),
        flags=fields[:, 23].astype(np.uint32),
        angles_rad=fields[:, 0:3],
        rates_rad_s=fields[:, 3:6],
        sd_rad=fields[:, 6:9],
        q_world_femur=fields[:, 9:13][:, TO_WXYZ],
        q_world_tibia=fields[:, 13:17][:, TO_WXYZ],
        acc_femur=fields[:, 17:20],
        acc_tibia=fields[:, 20:23],
    )
