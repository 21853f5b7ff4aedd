"""The leg as ROS shows it: mountings, joint states and markers, as serialised messages."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache

import numpy as np

from knee_common.calibration.model import Calibration
from knee_common.messages import typestore
from knee_common.messages.cdr import CdrLayout
from knee_common.messages.skeleton import BONE_M, FOOT_M, HIP_M, UPRIGHT, FrameNames
from knee_common.messages.topics import TF_STATIC, bone_frame, leg_topic, sensor_frame
from knee_common.messages.typestore import Fields, axes, header
from knee_common.messages.urdf import joint_names
from knee_common.rotations import rotated
from knee_common.samples import NS_PER_S, Sensor, Side
from knee_common.state import ANGLES, KneeBlock, status_of

COLOURS = {
    "unprotected": (0.55, 0.55, 0.58),
    "clear": (0.1, 0.65, 0.4),
    "caution": (1.0, 0.7, 0.0),
    "danger": (0.9, 0.1, 0.1),
}
_SPHERE, _CYLINDER, _CUBE, _TEXT = 2, 3, 1, 9  # of visualization_msgs/Marker
_CAPTION = "caption"  # holds its place


class Decimator:
    """Passes the first row of each period of the display rate."""

    def __init__(self, rate_hz: float) -> None:
        self._period_ns = round(NS_PER_S / rate_hz)
        self._latest = -1

    def __call__(self, block: KneeBlock) -> KneeBlock | None:
        if len(block) and block.t_ns[-1] // self._period_ns == self._latest:
            return None
        periods = np.concatenate([[self._latest], block.t_ns // self._period_ns])
        self._latest = periods[-1]
        rows = np.flatnonzero(periods[1:] != periods[:-1])
        return block[rows] if len(rows) else None


def encode_mountings(calibrations: Iterable[Calibration], t_ns: int, prefix: str = "") -> bytes:
    """The TFMessage of every sensor's frame under its bone."""
    transforms = []
    for calibration in calibrations:
        for segment, mounting in calibration.mountings.items():
            offset = rotated(mounting.q_bone_sensor, -mounting.r_sensor_joint_m)
            pose = {"translation": axes(offset), "rotation": axes(mounting.q_bone_sensor)}
            transforms.append(
                {
                    "header": header(t_ns, prefix + bone_frame(calibration.side, segment)),
                    "child_frame_id": prefix + sensor_frame(Sensor(calibration.side, segment)),
                    "transform": pose,
                }
            )
    return typestore.encode(TF_STATIC, transforms=transforms)


@cache
def _joint_layout(side: Side, ankle: bool) -> CdrLayout:
    names = [*joint_names(side, "knee"), *(joint_names(side, "ankle") if ankle else ())]
    layout = CdrLayout().header("").uint32(len(names))
    for name in names:
        layout.string(name)
    for _ in ("position", "velocity"):
        layout.uint32(len(names)).doubles(len(names))
    return layout.uint32(0)


def encode_joint_states(side: Side, block: KneeBlock) -> list[bytes]:
    """A JointState for each row. The ankle's rates are not estimated, and are NaN."""
    position, velocity = block.angles_rad, block.rates_rad_s
    if block.ankle_rad is not None:
        position = np.hstack([position, block.ankle_rad])
        velocity = np.hstack([velocity, np.full_like(block.ankle_rad, np.nan)])
    return _joint_layout(side, block.ankle_rad is not None).fill(block.t_ns, position, velocity)


def encode_markers(side: Side, block: KneeBlock, risk: str, names: FrameNames) -> bytes:
    """The leg at the block's last row, in the colour of a key of COLOURS, with a caption."""
    if risk == "clear" and not block.valid[-1]:
        risk = "unprotected"
    degrees = zip(ANGLES, np.degrees(block.angles_rad[-1]), strict=True)
    # RViz's font has no degree sign.
    lines = [f"{name} {round(value)} deg" for name, value in degrees if np.isfinite(value)]
    caption = "\n".join([f"{side}: {risk}", *lines, status_of(int(block.flags[-1]))])
    before, after = _around_caption(side, risk, names, block.ankle_rad is not None)
    return before + _cdr_string(caption) + after


def _cdr_string(text: str) -> bytes:
    data = text.encode() + b"\0"
    return len(data).to_bytes(4, "little") + data + bytes(-len(data) % 4)


@cache
def _around_caption(
    side: Side, risk: str, names: FrameNames, has_foot: bool
) -> tuple[bytes, bytes]:
    """The message's bytes before the caption and after it, where none is aligned to 8."""
    colour = {**dict(zip("rgb", COLOURS[risk], strict=True)), "a": 1.0}

    def marker(frame: str, kind: int, at: tuple[float, ...], size: tuple[float, ...]) -> Fields:
        # A cylinder's axis is its z, and a bone's is y.
        turn = UPRIGHT if kind == _CYLINDER else (1, 0, 0, 0)
        return {
            "header": header(0, frame),  # a zero stamp means the latest TF
            "ns": f"{side}_leg",
            "type": kind,
            "pose": {"position": axes(at), "orientation": axes(turn)},
            "scale": axes(size),
            "color": colour,
            "lifetime": {"sec": 1},  # a leg that is no longer measured must not stay green
            "frame_locked": True,
        }

    femur, tibia = names.bone(side, "thigh"), names.bone(side, "shank")
    foot = names.bone(side, "foot") if has_foot else names.sole(side)
    outward = float(np.sign(HIP_M[side][1]))
    parts = [
        marker(femur, _CYLINDER, (0, BONE_M / 2, 0), (0.11, 0.11, BONE_M)),
        marker(femur, _SPHERE, (0, 0, 0), (0.13, 0.13, 0.13)),
        marker(tibia, _CYLINDER, (0, -BONE_M / 2, 0), (0.08, 0.08, BONE_M)),
        marker(foot, _CUBE, (0.06, -0.03, 0), (FOOT_M, 0.06, 0.08)),
        marker(names.pelvis, _CUBE, (0, 0.08 * outward, 0.02), (0.15, 0.16, 0.14)),  # its half
        # A text's scale is the width of a space, nothing, and the height of a capital.
        marker(names.pelvis, _TEXT, (0, 0.42 * outward, 0.28), (0.02, 0, 0.05))
        | {"text": _CAPTION},
    ]
    numbered = [{**part, "id": number} for number, part in enumerate(parts)]
    message = typestore.encode(leg_topic(side, "markers"), markers=numbered)
    before, _, after = message.rpartition(_cdr_string(_CAPTION))
    return before, after
