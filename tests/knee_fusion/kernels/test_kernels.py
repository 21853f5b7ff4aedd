"""The compiled filter and smoother against the textbook forms, with dense matrices."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from knee_common.frames import rotation_of
from knee_fusion.filter.eskf import ErrorStateKF
from knee_fusion.filter.initialization import solve_batch
from knee_fusion.filter.joint_model import unknown_model
from knee_fusion.filter.preintegration import Integrator
from knee_fusion.kernels import layout as at
from knee_fusion.kernels import noise
from knee_imu_driver.simulator import moves
from knees import simulate

N, G = at.STATES, np.array([0.0, 0.0, at.GRAVITY])
FREE = unknown_model(np.ones(3)).anatomy


def part(start, s=0):
    return slice(start + 3 * s, start + 3 * s + 3)


def plain_predict(world, x, p, increment):
    dt, x, after = increment[0, at.DT], x.copy(), []
    f, travel, q = np.eye(N), np.eye(N), np.zeros(N)
    for s, sign in enumerate((1, -1)):
        unbias = Rotation.from_rotvec(-x[part(at.GYR_BIAS, s)] * dt / 2)
        start = world[s] * unbias
        after.append(start * rotation_of(increment[s, at.DELTA_Q : at.DELTA_Q + 4]) * unbias)
        middle = Rotation.concatenate([start, after[s]]).mean().as_matrix()
        bias = middle @ x[part(at.ACC_BIAS, s)]
        felt = start.apply(increment[s, part(at.DELTA_V)]) - bias * dt
        moved = start.apply(increment[s, part(at.DELTA_P)]) - (bias + G) * dt**2 / 2
        x[part(at.SEPARATION)] += sign * (moved + x[part(at.VELOCITY, s)] * dt)
        x[part(at.VELOCITY, s)] += felt - G * dt
        f[part(at.VELOCITY, s), part(at.ATTITUDE, s)] = np.cross(felt, np.eye(3))
        f[part(at.VELOCITY, s), part(at.ACC_BIAS, s)] = -middle * dt
        f[part(at.ATTITUDE, s), part(at.GYR_BIAS, s)] = -middle * dt
        travel[part(at.SEPARATION), part(at.VELOCITY, s)] = sign * np.eye(3) * dt / 2
        q[part(at.ATTITUDE, s)] = increment[s, at.DELTA_Q_VAR]
        q[part(at.VELOCITY, s)] = increment[s, at.DELTA_V_VAR]
        q[part(at.GYR_BIAS, s)] = noise.GYR_BIAS_WALK**2 * dt
        q[part(at.ACC_BIAS, s)] = noise.ACC_BIAS_WALK**2 * dt
        q[part(at.LEVER, s)] = noise.LEVER_WALK**2 * increment[s, at.RATE_SQUARED]
    relative = np.eye(N)
    relative[at.HEADING, at.COMMON_HEADING], relative[at.COMMON_HEADING] = -1.0, 0.0
    f = relative @ travel @ f @ travel
    return after, x, f @ p @ f.T + relative @ np.diag(q) @ relative.T, f


def measured(world, x, error):
    """What should be zero: the gap between the two joint centres, and the mean velocity."""
    x = x + error
    turned = [Rotation.from_rotvec(error[part(at.ATTITUDE, s)]) * world[s] for s in range(2)]
    levers = [turned[s].apply(x[part(at.LEVER, s)]) for s in range(2)]
    mean = (x[part(at.VELOCITY)] + x[part(at.VELOCITY, 1)]) / 2
    return np.concatenate([x[part(at.SEPARATION)] + levers[0] - levers[1], mean])


def plain_filter(start, increments):
    """For each step: the orientations, the covariance, its prediction, F and the correction."""
    world, x, p, rows = list(rotation_of(start.q)), start.x, start.p, []
    for increment in increments:
        world, x, predicted, f = plain_predict(world, x, p, increment)
        dt, rate_squared = (
            increment[0, at.DT],
            increment[:, at.RATE_SQUARED].sum() / increment[0, at.DT],
        )
        joint = noise.JOINT_DENSITY**2 + noise.JOINT_RATE_DENSITY**2 * rate_squared
        r = np.diag(np.repeat([joint, noise.MOVING_VELOCITY_DENSITY**2], 3)) / dt
        z = measured(world, x, np.zeros(N))
        h = np.array([measured(world, x, nudge) - z for nudge in 1e-7 * np.eye(N)]).T / 1e-7
        gain = predicted @ h.T @ np.linalg.inv(h @ predicted @ h.T + r)
        dx, p = -gain @ z, predicted - gain @ h @ predicted
        world = [Rotation.from_rotvec(dx[part(at.ATTITUDE, s)]) * world[s] for s in range(2)]
        x = np.concatenate([x[:6], (x + dx)[6:]])
        rows.append((Rotation.concatenate(world), p, predicted, f, dx))
    return rows, x


@pytest.fixture(scope="module")
def walking():
    """A converged filter in mid-stride, and the next two seconds of steps."""
    leg = simulate([moves.walk(8)], skin_deg=3, seed=3).leg("left")
    values = np.stack([block.values[:, : at.SIGNALS] for block in leg.values()], axis=1)
    increments = (
        Integrator().push(np.full(800, 0.01), values, np.zeros(800, np.uint32), 8.0).increments
    )
    return solve_batch(ErrorStateKF.blank(), increments[:150], FREE, mounted=False).end, increments[
        150:
    ]


def _apart(estimates, wanted):
    found = rotation_of(estimates[1:, at.EST_Q : at.EST_Q + 8].reshape(-1, 4))
    return (found * Rotation.concatenate(wanted).inv()).magnitude().max()


def test_the_filter_agrees_with_a_plain_one(walking):
    start, increments = walking
    kf, (rows, x) = start.copy(), plain_filter(start, increments)
    assert _apart(kf.run(increments, FREE), [row[0] for row in rows]) < 1e-6
    shared = np.setdiff1d(np.arange(N), [at.REST_DRIFT, at.MAG_OFFSET])
    np.testing.assert_allclose(kf.x[shared], x[shared], atol=1e-6)
    both = np.ix_(shared, shared)
    np.testing.assert_allclose(kf.p[both], rows[-1][1][both], rtol=1e-4, atol=1e-9)
    assert np.array_equal(kf.p, kf.p.T)


def test_the_smoother_agrees_with_rauch_tung_and_striebel(walking):
    start, increments = walking
    rows, _ = plain_filter(start, increments)
    shift, smoothed = np.zeros(N), [rows[-1][0]]
    for (world, p, *_), (_, _, predicted, f, dx) in zip(rows[-2::-1], rows[:0:-1], strict=True):
        shift = p @ f.T @ np.linalg.pinv(predicted, hermitian=True) @ (shift + dx)
        smoothed.insert(0, Rotation.from_rotvec(shift[:6].reshape(2, 3)) * world)
    assert _apart(start.copy().run_smoothed(increments, FREE)[0], smoothed) < 1e-6
    assert _apart(start.copy().run(increments, FREE), smoothed) > 1e-4


@pytest.mark.parametrize("held", [1, 7, 49])
def test_smoothing_in_parts_changes_nothing(walking, held):
    start, increments = walking
    whole, parts = start.copy(), start.copy()
    wanted = whole.run_smoothed(increments, FREE, len(increments))
    np.testing.assert_equal(parts.run_smoothed(increments, FREE, held), wanted)
    np.testing.assert_equal(vars(parts), vars(whole))


@pytest.mark.parametrize("sd_rad_s", [5, 60])
def test_a_step_holds_the_turn_of_its_samples(sd_rad_s):
    rates = np.random.default_rng(0).normal(0, sd_rad_s, (12, 2, 3))
    values = np.concatenate([np.ones((12, 2, 3)), rates, np.full((12, 2, 3), np.nan)], axis=2)
    dt_s = np.full(12, 2 * noise.SENSOR_DELAY_S)
    increments = Integrator().push(dt_s, values, np.zeros(12, np.uint32), 0.1).increments
    wanted = Rotation.identity(2)
    for rate in rates[:5]:
        wanted *= Rotation.from_rotvec(rate * dt_s[0])
    assert (rotation_of(increments[0, :, :4]) * wanted.inv()).magnitude().max() < 1e-9
    assert np.isfinite(increments).all()
