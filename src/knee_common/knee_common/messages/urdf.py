"""The legs as a URDF, whose joints are those of `joint_states` and whose links are our frames."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from knee_common.messages.skeleton import BONE_M, FOOT_M, HIP_M, FrameNames
from knee_common.rotations import knee_signs
from knee_common.samples import Side
from knee_common.state import ANGLES, ANKLE_ANGLES

_ISB_AXES = np.eye(3)[[2, 0, 1]]  # Z, X, Y
_QUARTER_TURN = (math.pi / 2, 0, 0)


def joint_names(side: Side, joint: str) -> list[str]:
    """The three axes of the `knee` or the `ankle`."""
    angles = ANGLES if joint == "knee" else ANKLE_ANGLES
    return [f"{side}_{joint}_{angle.removeprefix('foot_')}" for angle in angles]


def legs_urdf(has_foot: Mapping[Side, bool], names: FrameNames) -> str:
    """These legs, each with an ankle if its foot is measured.

    A hip floats, since no angle of it is estimated: TF gives the femur's pose.
    """
    robot = Element("robot", name="legs")
    _link(robot, names.pelvis, "box", (0, 0, 0.04), size=_text((0.14, 0.32, 0.1)))
    for side, measured in has_foot.items():
        femur, tibia, foot = (names.bone(side, one) for one in ("thigh", "shank", "foot"))
        _link(robot, femur, "cylinder", (0, BONE_M / 2, 0), radius="0.055", length=str(BONE_M))
        _link(robot, tibia, "cylinder", (0, -BONE_M / 2, 0), radius="0.04", length=str(BONE_M))
        hip = _joint(robot, f"{side}_hip", "floating", names.pelvis, femur)
        SubElement(hip, "origin", xyz=_text(HIP_M[side] - [0, 0, BONE_M]), rpy=_text(_QUARTER_TURN))
        _three_axes(robot, side, "knee", [femur, *names.axis_links(side, "knee"), tibia])
        if measured:
            _link(robot, foot, "box", (0.06, -0.03, 0), size=_text((FOOT_M, 0.06, 0.08)))
            _three_axes(robot, side, "ankle", [tibia, *names.axis_links(side, "ankle"), foot])
    indent(robot)
    return f'<?xml version="1.0"?>\n{tostring(robot, encoding="unicode")}\n'


def _text(numbers: Iterable[float]) -> str:
    return " ".join(f"{number + 0.0:.12g}" for number in numbers)


def _link(robot: Element, name: str, shape: str, at: Iterable[float], **size: str) -> None:
    visual = SubElement(SubElement(robot, "link", name=name), "visual")
    turn = _QUARTER_TURN if shape == "cylinder" else (0, 0, 0)  # its axis is z, and a bone's is y
    SubElement(visual, "origin", xyz=_text(at), rpy=_text(turn))
    SubElement(SubElement(visual, "geometry"), shape, size)
    SubElement(SubElement(visual, "material", name="bone"), "color", rgba="0.85 0.82 0.75 1")


def _joint(robot: Element, name: str, kind: str, parent: str, child: str) -> Element:
    joint = SubElement(robot, "joint", name=name, type=kind)
    SubElement(joint, "parent", link=parent)
    SubElement(joint, "child", link=child)
    return joint


def _three_axes(robot: Element, side: Side, name: str, links: list[str]) -> None:
    ankle = name == "ankle"
    axes = _ISB_AXES * (knee_signs(side) * (-1 if ankle else 1, 1, 1))[:, None]
    for link in links[1:3]:
        SubElement(robot, "link", name=link)
    for k, joint_name in enumerate(joint_names(side, name)):
        # Without limits, since an injured knee goes past any.
        joint = _joint(robot, joint_name, "continuous", links[k], links[k + 1])
        SubElement(joint, "origin", xyz=_text((0, -BONE_M if ankle and not k else 0, 0)))
        SubElement(joint, "axis", xyz=_text(axes[k]))
