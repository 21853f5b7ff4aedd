"""The arrays of quaternions, against scipy."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from knee_common import rotations
from knee_common.frames import knee_angles, knee_rotation, quat_of, rotation_of

HALF_TURNS = Rotation.from_rotvec(np.pi * np.eye(3))
SOME = Rotation.concatenate([Rotation.random(50, 1), HALF_TURNS, Rotation.identity(1)])
OTHERS, VECTORS = Rotation.random(54, 2), np.random.default_rng(3).normal(size=(54, 3))
P, Q = quat_of(SOME), quat_of(OTHERS)


def assert_same(quats, wanted):
    np.testing.assert_allclose(np.linalg.norm(quats, axis=-1), 1, atol=1e-12)
    assert np.max((rotation_of(quats) * wanted.inv()).magnitude()) < 1e-12


def test_products_and_inverses_broadcast():
    assert_same(rotations.compose(P, rotations.inverse(Q), P), SOME * OTHERS.inv() * SOME)
    assert_same(rotations.compose(P[0], Q), SOME[0] * OTHERS)


def test_a_quaternion_of_any_length_only_turns():
    np.testing.assert_allclose(rotations.matrix_of(1.1 * P), SOME.as_matrix(), atol=1e-12)
    np.testing.assert_allclose(rotations.rotated(1.1 * P, VECTORS), SOME.apply(VECTORS), atol=1e-12)


def test_matrices_give_scipys_quaternions_sign_and_all():
    wanted = quat_of(Rotation.from_matrix(SOME.as_matrix()))
    np.testing.assert_allclose(rotations.from_matrix(SOME.as_matrix()), wanted, atol=1e-12)
    np.testing.assert_allclose(rotations.from_matrix(SOME[0].as_matrix()), wanted[0], atol=1e-12)


@pytest.mark.parametrize("size", [0.0, 1e-9, 1.0, 5.0])
def test_rotation_vectors_both_ways(size):
    wanted = Rotation.from_rotvec(size * VECTORS)
    assert_same(rotations.from_rotvec(size * VECTORS), wanted)
    for quats in (quat_of(wanted), -1.1 * quat_of(wanted)):
        np.testing.assert_allclose(rotations.rotvec_of(quats), wanted.as_rotvec(), atol=1e-12)


def test_the_nearest_rotation_is_never_a_reflection():
    seen, meant = VECTORS.reshape(2, 9, 3, 3)
    wanted = [Rotation.align_vectors(a, b)[0].as_matrix() for a, b in zip(seen, meant, strict=True)]
    products = seen.swapaxes(1, 2) @ meant
    assert (np.linalg.det(products) < 0).any()
    np.testing.assert_allclose(rotations.nearest_rotation(products), wanted, atol=1e-9)


@pytest.mark.parametrize("side", ["left", "right"])
def test_a_knees_angles_both_ways(side):
    turns = rotations.knee_turns(VECTORS, side)
    assert_same(rotations.compose(*turns), knee_rotation(VECTORS, side))
    np.testing.assert_allclose(rotations.knee_angles_of(Q, side), knee_angles(OTHERS, side))
