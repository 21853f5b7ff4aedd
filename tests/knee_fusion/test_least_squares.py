"""Levenberg and Marquardt's method, against scipy's."""

import numpy as np
import pytest
from scipy import optimize

from knee_fusion.least_squares import least_squares

T = np.linspace(0, 3, 40)
DECAY = 2 * np.exp(-1.3 * T) * np.cos(2 * T) + np.random.default_rng(0).normal(0, 0.1, 40)


@pytest.mark.parametrize(
    ("residuals", "start"),
    [
        (lambda p: np.array([10 * (p[1] - p[0] ** 2), 1 - p[0]]), [-1.2, 1.0]),  # Rosenbrock's
        (lambda p: p[0] * np.exp(-p[1] * T) * np.cos(p[2] * T) - DECAY, [1.0, 3.0, 1.0]),
        (np.arctan, [3.0]),  # from which undamped steps run away
        (lambda p: p, [0.0, 0.0]),
    ],
)
def test_it_finds_scipys_minimum_and_curvature(residuals, start):
    wanted = optimize.least_squares(residuals, start)
    p, normal = least_squares(residuals, np.array(start))
    np.testing.assert_allclose(p, wanted.x, atol=1e-3)
    np.testing.assert_allclose(normal, wanted.jac.T @ wanted.jac, rtol=1e-2, atol=1e-3)
