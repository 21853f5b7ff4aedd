"""The compiled parts of the joint centre's fit, against numpy and scipy."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from knee_common.agreement import kernels
from knee_common.agreement.centre import STEP_NS, gaussian_filtered, resampled

RNG = np.random.default_rng(0)
FIRST, SECOND = RNG.normal(size=(2, 40, 3, 4))


@pytest.mark.parametrize("rate_hz", [30, 100, 1125])
def test_a_step_holds_the_mean_of_the_line_through_its_samples(rate_hz):
    t_ns = np.cumsum(np.random.default_rng(1).uniform(0.7, 1.3, rate_hz) * 1e9 / rate_hz)
    t_ns, values = t_ns.astype(np.int64), np.sin(t_ns[:, None] * [2e-8, 5e-8])
    values[7, 1] = np.nan
    known = np.isfinite(values).all(axis=1)
    fine_ns = t_ns[0] + (np.arange(40 * 2000) + 0.5) * STEP_NS / 2000
    wanted = [np.interp(fine_ns, t_ns[known], one[known]) for one in values.T]
    found = resampled(t_ns, values, int(t_ns[0]), 40)
    assert np.isfinite(found[:, 0]).sum() >= (35 if rate_hz == 30 else 40)
    wanted = np.where(np.isnan(found), np.nan, np.reshape(wanted, (2, 40, -1)).mean(axis=2).T)
    np.testing.assert_allclose(found, wanted, atol=1e-6)


def test_steps_that_touch_a_gap_or_lie_outside_are_nan():
    t_ns = np.r_[3:20, 30:50] * (STEP_NS // 2)
    found = resampled(t_ns, np.ones((37, 1)), 0, 27)
    assert np.flatnonzero(np.isfinite(found)).tolist() == [*range(2, 9), *range(16, 24)]
    assert np.isnan(resampled(t_ns[:1], np.ones((1, 1)), int(t_ns[0]), 3)).all()


@pytest.mark.parametrize(("count", "sd"), [(40, 2.0), (40, 45.0), (1, 2.0)])
def test_the_gaussian_is_scipys(count, sd):
    values = np.tile(FIRST[:count], (1, 1, 3))
    wanted = gaussian_filter1d(values, sd, 0, truncate=3.0)
    np.testing.assert_allclose(gaussian_filtered(values, sd, 3.0), wanted, atol=1e-12)


def test_the_terms_are_in_axes_that_the_gyroscope_holds_still():
    force, rate, terms = FIRST[:, :, 0].copy(), 9 * FIRST[:, :, 1], np.empty((40, 3, 4))
    edges = [Rotation.identity()]
    for turn in Rotation.from_rotvec(0.02 * rate):
        edges.append(edges[-1] * turn)
    edges = Rotation.concatenate(edges).as_matrix()
    attitude = (edges[1:] + edges[:-1]) / 2
    kernels.still_terms(force, rate, 0.02, terms)
    np.testing.assert_allclose(terms[1:-1, :, :1], (attitude @ force[:, :, None])[1:-1])
    np.testing.assert_allclose(terms[1:-1, :, 1:], np.diff(attitude, 2, axis=0) / 0.02**2)
    assert np.array_equal(terms[[0, -1]], terms[[1, -2]])


def test_the_design_gives_the_two_centres_difference():
    rows, shift = np.arange(30).reshape(3, 10), 4
    usable, levers = rows % 7 != 0, SECOND[:2, 0, :3].copy()
    turns, arms = Rotation.random(3, 1).as_matrix(), np.column_stack([np.ones(2), levers])
    weight = usable[..., None, None]
    one, other = FIRST[rows] * weight, SECOND[rows + shift] * weight
    products, design = np.zeros((3, 3, 3)), np.empty((3, 10, 3, 9))
    kernels.correlate_centres(FIRST, SECOND, rows, usable, shift, levers, products)
    np.testing.assert_allclose(products, (one @ arms[0]).swapaxes(1, 2) @ (other @ arms[1]))

    energy = kernels.fill_design(FIRST, SECOND, rows, usable, shift, levers, turns, 50, design)
    a, b = one @ arms[0], turns[:, None] @ other @ arms[1]
    jerk = np.gradient((a + b) / 2, 1 / 50, axis=1) * usable[..., None]
    np.testing.assert_allclose(design[..., :8] @ [1, *levers.ravel(), 0.01], a - b - 0.01 * jerk)
    assert energy == pytest.approx(np.sum(a**2 + b**2))
