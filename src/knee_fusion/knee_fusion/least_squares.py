"""Nonlinear least squares in a few unknowns, by Levenberg and Marquardt's method.

scipy's is slow and large to import: see docs/architecture.md. The tests hold this one to it.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from knee_common.samples import Floats

_NUDGE = 1e-7  # for the Jacobian, in unknowns of order one
_LEAST_STEP, _LEAST_GAIN = 1e-6, 1e-6  # the second as a share of the cost
_LEAST_DAMPING, _MOST_TRIALS = 1e-3, 100


def least_squares(residuals: Callable[[Floats], Floats], start: Floats) -> tuple[Floats, Floats]:
    """The nearest minimum of the squared residuals, and the normal matrix JᵀJ there."""
    p, errors, damping = start, residuals(start), 0.0
    jacobian = _jacobian(residuals, p, errors)
    for _ in range(_MOST_TRIALS):
        normal, slope, cost = jacobian.T @ jacobian, jacobian.T @ errors, errors @ errors
        step = -np.linalg.solve(normal + damping * np.diag(normal.diagonal()), slope)
        promised = -step @ (2 * slope + normal @ step)
        if not (np.abs(step).max() > _LEAST_STEP and promised > _LEAST_GAIN * cost):
            break
        tried = residuals(p + step)
        share = (cost - tried @ tried) / promised
        if share > 0:
            p, errors = p + step, tried
            jacobian = _jacobian(residuals, p, errors)
        if share > 0.75:
            damping /= 5
        elif not share > 0.25:
            damping = max(4 * damping, _LEAST_DAMPING)
    return p, jacobian.T @ jacobian


def _jacobian(residuals: Callable[[Floats], Floats], p: Floats, errors: Floats) -> Floats:
    nudged = np.array([residuals(one) for one in p + _NUDGE * np.eye(len(p))])
    return (nudged - errors).T / _NUDGE
