"""Where the legs are drawn: one pelvis, both knees forward, and the lower foot on the floor.

The sensors give no positions and no common heading, so all of this is for display. Only the
rotations between a leg's bones, and each bone's tilt, are measured.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from knee_common.messages.cdr import CdrLayout
from knee_common.messages.topics import WORLD, bone_frame
from knee_common.rotations import (
    IDENTITY,
    about,
    compose,
    from_rotvec,
    inverse,
    knee_turns,
    normalized,
    rotated,
    rotvec_of,
)
from knee_common.samples import NS_PER_S, SIDES, Floats, Side, Stamps
from knee_common.state import KneeBlock

BONE_M, FOOT_M = 0.43, 0.22
ANKLE_M = 0.06  # above the floor, and the least height of a knee or hip
HIP_M = {"left": np.array([0.0, 0.1, 0.0]), "right": np.array([0.0, -0.1, 0.0])}  # from the pelvis
UPRIGHT = np.array([1.0, 1.0, 0.0, 0.0]) / np.sqrt(2)  # turns a bone's y to the world's z
# A foot this far above the other has left the floor. The change is gradual, so nothing jumps.
LIFTED_M = 0.1
STALE_NS = NS_PER_S // 2  # a leg that has not been seen for this long no longer bears the pelvis
_DOWN_THE_BONE = np.array([0.0, -BONE_M, 0.0])
_DORSIFLEXION = np.array([-1.0, 1.0, 1.0])  # it has the opposite sense to the knee's flexion


@dataclass(frozen=True)
class FrameNames:
    """One wearer's frames."""

    prefix: str = ""
    parent: str | None = None  # another tree's frame, in the place of `world`

    @property
    def root(self) -> str:
        """The floor."""
        return self.parent or self.prefix + WORLD

    @property
    def pelvis(self) -> str:
        """Between the hips, always upright."""
        return f"{self.prefix}pelvis"

    def bone(self, side: Side, segment: str) -> str:
        """The bone under a segment."""
        return self.prefix + bone_frame(side, segment)

    def sole(self, side: Side) -> str:
        """The foot that is drawn where no sensor measures one."""
        return f"{self.prefix}{side}_sole"

    def axis_links(self, side: Side, joint: str) -> tuple[str, str]:
        """The two massless links between the three axes of the `knee` or `ankle`."""
        return f"{self.prefix}{side}_{joint}_link1", f"{self.prefix}{side}_{joint}_link2"


class _Limb(NamedTuple):
    """A leg's rows as they hang from the hip, in the world's axes."""

    t_ns: Stamps
    heading: Floats  # turns the estimate's world so that the knee faces forward
    femur: Floats
    turns: tuple[Floats, Floats, Floats]  # of the knee
    tibia: Floats
    knee_m: Floats
    ankle_m: Floats
    reach_m: Floats  # (n, 3): the ankle's x and y, and the height of the leg's lowest joint


def _known(quats: Floats) -> Floats:
    known = np.linalg.norm(quats, axis=1, keepdims=True) > 0.5
    return normalized(np.where(known, quats, UPRIGHT))


def _limb(side: Side, block: KneeBlock) -> _Limb:
    femur = _known(block.q_world_femur)
    # The twist about the vertical, which unlike a yaw angle survives a horizontal thigh.
    w, _, _, z = compose(femur, inverse(UPRIGHT)).T
    heading = about(2, -2 * np.arctan2(z, w))
    femur, turns = compose(heading, femur), knee_turns(_or_zero(block.angles_rad), side)
    tibia = compose(femur, *turns)
    knee, shank = rotated(np.array([femur, tibia]), _DOWN_THE_BONE)
    ankle, reach = knee + shank, knee + shank
    reach[:, 2] = np.minimum(np.minimum(reach[:, 2], knee[:, 2]), 0)
    return _Limb(block.t_ns, heading, femur, turns, tibia, knee, ankle, reach)


def _or_zero(angles_rad: Floats) -> Floats:
    return np.where(np.isfinite(angles_rad), angles_rad, 0.0)


def _pose(translation: Floats | float, quats: Floats) -> Floats:
    pose = np.empty((len(quats), 7))
    pose[:, :3], pose[:, 3:6], pose[:, 6] = translation, quats[:, 1:], quats[:, 0]
    return pose


@cache
def _tf_layout(links: tuple[tuple[str, str], ...]) -> CdrLayout:
    layout = CdrLayout().uint32(len(links))
    for parent, child in links:
        layout.header(parent).string(child).doubles(7)
    return layout


class Skeleton:
    """Makes the TF of one wearer's legs. It remembers each leg's last row, to place the other."""

    def __init__(self, names: FrameNames) -> None:
        self.names = names
        self._last: dict[Side, tuple[Stamps, Floats]] = {}

    def encode_tf(self, blocks: Mapping[Side, KneeBlock]) -> dict[Side, list[bytes]]:
        """A TFMessage for each row. An angle that the sensors cannot give is drawn as zero."""
        limbs = {side: _limb(side, block) for side, block in blocks.items()}
        known = dict(self._last)
        for side, limb in limbs.items():
            t_ns, reach = known.get(side, (limb.t_ns[:0], limb.reach_m[:0]))
            known[side] = np.append(t_ns, limb.t_ns), np.vstack([reach, limb.reach_m])
            self._last[side] = limb.t_ns[-1:], limb.reach_m[-1:]
        messages = {}
        for side, limb in limbs.items():
            other = known.get(next(one for one in SIDES if one != side))
            pelvis, alone = _pelvis(limb, other)
            poses = self._poses(side, blocks[side], limb, pelvis)
            if side == "left" or alone:  # tf2 takes one transform for each frame and stamp
                upright = IDENTITY + np.zeros((len(pelvis), 1))
                poses[self.names.root, self.names.pelvis] = _pose(pelvis, upright)
            messages[side] = _tf_layout(tuple(poses)).fill(limb.t_ns, *poses.values())
        return messages

    def _poses(
        self, side: Side, block: KneeBlock, limb: _Limb, pelvis: Floats
    ) -> dict[tuple[str, str], Floats]:
        names = self.names
        femur, tibia, foot = (names.bone(side, one) for one in ("thigh", "shank", "foot"))
        hip = pelvis + HIP_M[side]
        poses = {
            (names.root, femur): _pose(hip + limb.knee_m, limb.femur),
            (femur, tibia): _pose(0, compose(*limb.turns)),
        }
        joints = [("knee", femur, np.zeros(3), limb.turns)]
        if block.ankle_rad is not None:
            ankle = knee_turns(_or_zero(block.ankle_rad) * _DORSIFLEXION, side)
            poses[tibia, foot] = _pose(_DOWN_THE_BONE, compose(*ankle))
            joints.append(("ankle", tibia, _DOWN_THE_BONE, ankle))
        if block.q_world_pelvis is not None:
            measured = compose(limb.heading, _known(block.q_world_pelvis))
            poses[names.root, names.bone(side, "pelvis")] = _pose(pelvis, measured)
        for joint, parent, origin, turns in joints:
            first, second = names.axis_links(side, joint)
            poses[parent, first], poses[first, second] = _pose(origin, turns[0]), _pose(0, turns[1])
        if block.ankle_rad is None:
            at = hip + limb.ankle_m
            lifted = np.clip((at[:, 2:] - ANKLE_M) / LIFTED_M, 0, 1)
            tilt = from_rotvec(rotvec_of(compose(limb.tibia, inverse(UPRIGHT))) * lifted)
            poses[names.root, names.sole(side)] = _pose(at, compose(tilt, UPRIGHT))
        return poses


def _pelvis(limb: _Limb, other: tuple[Stamps, Floats] | None) -> tuple[Floats, bool]:
    """Its place at each of a leg's rows, and whether that leg bears it alone throughout."""
    own = theirs = limb.reach_m
    fresh = np.zeros(len(own), bool)
    if other:
        rows = np.maximum(np.searchsorted(other[0], limb.t_ns, "right") - 1, 0)
        fresh = np.abs(limb.t_ns - other[0][rows]) < STALE_NS
        theirs = np.where(fresh[:, None], other[1][rows], own)
    share = np.clip(0.5 + 0.5 * (theirs[:, 2:] - own[:, 2:]) / LIFTED_M, 0, 1)
    pelvis = -(share * own + (1 - share) * theirs)
    pelvis[:, 2] = ANKLE_M - np.minimum(own[:, 2], theirs[:, 2])
    return pelvis, not fresh.any()
