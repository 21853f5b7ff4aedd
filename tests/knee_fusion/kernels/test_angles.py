"""The kernels around the filter, against scipy and numpy."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from knee_common.frames import quat_of, rotation_of
from knee_fusion.filter.joint_model import anatomy_of
from knee_fusion.kernels import angles, sagittal
from knee_fusion.kernels import layout as at
from knee_fusion.kernels.low_pass import low_pass

SIGNS, MOUNTINGS = np.array([-1.0, 1.0, -1.0]), Rotation.random(2, 1)


def random_estimates(count, rng):
    estimates = np.zeros((count, at.EST_WIDTH))
    estimates[:, at.EST_Q : at.EST_Q + 8] = quat_of(Rotation.random(2 * count, rng)).reshape(-1, 8)
    estimates[:, at.EST_GYR_BIAS : at.EST_GYR_BIAS + 6] = rng.normal(0, 0.1, (count, 6))
    return estimates


@pytest.mark.parametrize("count", [1, 5, at.LANES, at.LANES + 1, 300])
def test_every_lane_has_its_own_rows_angles_and_rates(count):
    rng = np.random.default_rng(count)
    estimates, before = random_estimates(count, rng), np.sort(rng.integers(count, size=count))
    values, partials = rng.normal(0, 3, (count, 2, 9)), np.zeros((count, 2, at.PARTIAL_WIDTH))
    partials[:, :, :4] = quat_of(Rotation.random(2 * count, rng)).reshape(-1, 2, 4)
    partials[:, :, at.PARTIAL_S] = rng.uniform(0, 0.04, (count, 2))
    vectors, bones = np.full((5, count + 4, 3), 7.0), np.full((2, count + 4, 4), 7.0)
    anatomy, flags = anatomy_of(quat_of(MOUNTINGS), SIGNS), np.zeros(count, np.uint32)
    angles.joint_angles(values, partials, before, estimates, anatomy, flags, 2, vectors, bones)
    assert (vectors[:, [0, 1, -2, -1]] == 7).all() and (bones[:, [0, 1, -2, -1]] == 7).all()
    vectors, bones, world, spin = vectors[:, 2:-2], bones[:, 2:-2], [], []
    for s, mounting in enumerate(MOUNTINGS):
        bias = estimates[before, at.EST_GYR_BIAS + 3 * s :][:, :3]
        sensor = rotation_of(estimates[before, 4 * s : 4 * s + 4]) * rotation_of(partials[:, s, :4])
        sensor *= Rotation.from_rotvec(-bias * partials[:, s, at.PARTIAL_S, None])
        world.append(sensor * mounting.inv())
        spin.append(mounting.apply(values[:, s, 3:6] - bias))
        assert (rotation_of(bones[s]) * world[s].inv()).magnitude().max() < 1e-9
        np.testing.assert_allclose(vectors[angles.ACC_BONE + s], mounting.apply(values[:, s, :3]))

    def zxy(after_s):
        femur, tibia = (
            one * Rotation.from_rotvec(after_s * w) for one, w in zip(world, spin, strict=True)
        )
        return (femur.inv() * tibia).as_euler("ZXY")

    wanted = zxy(0)
    wanted[:, 0] -= 2 * np.pi * (wanted[:, 0] > np.pi / 2)
    np.testing.assert_allclose(vectors[angles.ANGLES], SIGNS * wanted, atol=1e-9)
    regular, rates = np.abs(wanted[:, 1]) < 1.4, SIGNS * (zxy(1e-7) - zxy(-1e-7)) / 2e-7
    np.testing.assert_allclose(vectors[angles.RATES][regular], rates[regular], atol=1e-5)


def test_the_side_view_is_in_the_bones_planes():
    rng, bones = np.random.default_rng(0), MOUNTINGS.as_matrix()
    estimates, x = random_estimates(41, rng), rng.normal(0, 0.1, at.STATES)
    increments = rng.normal(0, 0.1, (40, 2, at.INCREMENT_WIDTH))
    increments[:, :, at.DT] = 0.04
    pitch, rate = np.empty((2, 2, 40))
    in_plane, acc = np.empty(40, bool), np.empty((2, 40), complex)
    sagittal.view_from_side(increments, estimates, x, bones, pitch, rate, in_plane, acc)
    ups = []
    for s, bone in enumerate(bones):
        sensor = rotation_of(estimates[1:, 4 * s : 4 * s + 4])
        ups.append(up := sensor.inv().apply([0, 0, 1]) @ bone @ [1, 1j, 0])
        turning, force = (
            (increments[:, s, part : part + 3] / 0.04 - x[bias + 3 * s :][:3]) @ bone
            for part, bias in ((at.DELTA_ANGLE, at.GYR_BIAS), (at.DELTA_V, at.ACC_BIAS))
        )
        half_turn = np.exp(0.02j * turning[:, 2])
        np.testing.assert_allclose(pitch[s], np.unwrap(np.arctan2(up.real, up.imag)), atol=1e-9)
        np.testing.assert_allclose(rate[s], turning[:, 2])
        wanted = force @ [1, 1j, 0] / half_turn - at.GRAVITY * up * half_turn
        np.testing.assert_allclose(acc[s], wanted)
    assert np.array_equal(in_plane, np.abs(ups).min(axis=0) > 0.7)


def test_the_low_pass_carries_on_from_block_to_block():
    values, level = np.random.default_rng(0).normal(size=(30, 2)), np.zeros(2)
    wanted = lfilter([0.2], [1.0, -0.8], values, axis=0)
    for block in (values[:11], values[11:]):
        low_pass(0.2, level, block)
    np.testing.assert_allclose(values, wanted)


def test_each_cycle_is_measured_with_both_its_ends():
    signals, ends = np.random.default_rng(0).normal(size=(5, 60)), np.array([3, 20, 59])
    measures = np.empty((2, sagittal.MEASURES))
    sagittal.measure_cycles(ends, *signals, measures)
    for found, cycle in zip(measures, (slice(3, 21), slice(20, 60)), strict=True):
        thigh, shank, flexion, swing, bounce = signals[:, cycle]
        hip = thigh - thigh.mean()
        wanted = {
            sagittal.SKEW: np.mean(swing**3) / np.mean(swing**2) ** 1.5,
            sagittal.LEAD: hip @ swing / np.linalg.norm(hip) / np.linalg.norm(swing),
            sagittal.BOUNCE_SD: bounce.std(),
            sagittal.LEAST_FLEXION: flexion.min(),
            sagittal.MEAN_PITCH: np.angle(np.exp(1j * signals[:2, cycle]).sum()),
            sagittal.BEND: np.ptp(flexion),
            sagittal.SWING_RATIO: np.ptp(shank) / np.ptp(thigh),
        }
        np.testing.assert_allclose(found[list(wanted)], list(wanted.values()))
