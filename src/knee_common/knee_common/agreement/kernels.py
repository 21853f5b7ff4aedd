"""The per-sample parts of `centre`. A sensor's terms are (n, 3, 4), and multiply (1, lever).

Windows are (k, size) row numbers of the first sensor. The second's are `shift` more.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from knee_common import quaternions
from knee_common.jit.decorators import inner, long_kernel
from knee_common.quaternions import Vec
from knee_common.samples import Floats, Stamps

Mask = NDArray[np.bool_]
Windows = NDArray[np.int64]
_multiply, _dot = inner(quaternions.multiply), inner(quaternions.dot)
_CACHED = 512  # numbers that are filtered at a time


@inner
def _next_known(values: Floats, row: int) -> int:
    for later in range(row + 1, len(values)):
        total = 0.0
        for c in range(values.shape[1]):
            total += values[later, c]
        if math.isfinite(total):
            return later
    return len(values)


@long_kernel
def step_means(
    t_ns: Stamps, values: Floats, first_ns: int, step_ns: int, bridged_ns: int, means: Floats
) -> None:
    """Fill `means` with those of the line through the known rows, over steps from `first_ns`.

    A step is left as it is unless each of its ends lies between rows within `bridged_ns`.
    """
    before = _next_known(values, -1)
    after = _next_known(values, before)
    for k in range(len(means)):
        at_ns, end_ns, is_known = first_ns + k * step_ns, first_ns + (k + 1) * step_ns, True
        while after < len(t_ns) and t_ns[after] < at_ns:
            before, after = after, _next_known(values, after)
        if after >= len(t_ns):
            return
        if t_ns[before] > at_ns or t_ns[after] - t_ns[before] > bridged_ns:
            continue
        mean = means[k]
        mean[:] = 0.0
        while True:
            until_ns, span_ns = min(t_ns[after], end_ns), t_ns[after] - t_ns[before]
            share = (0.5 * (until_ns - at_ns) + (at_ns - t_ns[before])) / max(span_ns, 1)
            weight, at_ns = (until_ns - at_ns) / step_ns, until_ns
            for c in range(len(mean)):
                mean[c] += weight * ((1.0 - share) * values[before, c] + share * values[after, c])
            if at_ns == end_ns:
                is_known = span_ns <= bridged_ns
                break
            before, after = after, _next_known(values, after)
            if after == len(t_ns):
                is_known = False
                break
        if not is_known:
            mean[:] = math.nan


@long_kernel
def still_terms(force: Floats, rate: Floats, step_s: float, terms: Floats) -> None:
    """Fill `terms` with R a and R'', where R holds the sensor's first axes still.

    Differences come before any filter. The terms then pass through the same one, and still sum to
    the centre's force in the last rows, on which a live check mostly rests.
    """
    q, count = (1.0, 0.0, 0.0, 0.0), len(rate)
    terms[:] = 0.0
    for n in range(count + 1):
        w, x, y, z = q
        edge = (
            (0.5 - y * y - z * z, x * y - w * z, x * z + w * y),
            (x * y + w * z, 0.5 - x * x - z * z, y * z - w * x),
            (x * z - w * y, y * z + w * x, 0.5 - x * x - y * y),
        )  # half of R between two steps
        for step in range(max(n - 1, 0), min(n + 1, count)):
            for i in range(3):
                for j in range(3):
                    terms[step, i, 0] += edge[i][j] * force[step, j]
                    terms[step, i, 1 + j] += edge[i][j]
        if n < count:
            own = rate[n, 0], rate[n, 1], rate[n, 2]
            size = max(math.sqrt(_dot(own, own)), 1e-100)
            half = 0.5 * step_s * size
            k = math.sin(half) / size
            q = _multiply(q, (math.cos(half), k * own[0], k * own[1], k * own[2]))
    if count < 3:
        terms[:] = 0.0
        return
    for i in range(3):
        for j in range(1, 4):
            before = terms[0, i, j]
            for n in range(1, count - 1):
                now = terms[n, i, j]
                terms[n, i, j] = (terms[n + 1, i, j] - 2.0 * now + before) / step_s**2
                before = now
        for j in range(4):
            terms[0, i, j], terms[-1, i, j] = terms[1, i, j], terms[-2, i, j]


@long_kernel
def convolve(padded: Floats, weights: Floats, width: int, out: Floats) -> None:
    """Filter flattened rows of `width`. `weights` run outward from the middle one."""
    margin = (len(weights) - 1) * width
    for first in range(0, len(out), _CACHED):
        part = out[first : first + _CACHED]
        part[:] = 0.0
        for k in range(len(weights)):
            before = padded[first + margin - k * width :]
            after = padded[first + margin + k * width :]
            weight = weights[k] if k else 0.5 * weights[0]
            for i in range(len(part)):
                part[i] += weight * (before[i] + after[i])


@inner
def _centre(terms: Floats, lever: Floats) -> Vec:
    arm = lever[0], lever[1], lever[2]
    return (
        terms[0, 0] + _dot((terms[0, 1], terms[0, 2], terms[0, 3]), arm),
        terms[1, 0] + _dot((terms[1, 1], terms[1, 2], terms[1, 3]), arm),
        terms[2, 0] + _dot((terms[2, 1], terms[2, 2], terms[2, 3]), arm),
    )


@long_kernel
def correlate_centres(
    first: Floats,
    second: Floats,
    windows: Windows,
    usable: Mask,
    shift: int,
    levers: Floats,
    products: Floats,
) -> None:
    """Add up the outer products of the two centres' forces in each window, (k, 3, 3)."""
    for k in range(len(windows)):
        for n in range(windows.shape[1]):
            if usable[k, n]:
                a = _centre(first[windows[k, n]], levers[0])
                b = _centre(second[windows[k, n] + shift], levers[1])
                for i in range(3):
                    for j in range(3):
                        products[k, i, j] += a[i] * b[j]


@long_kernel
def fill_design(
    first: Floats,
    second: Floats,
    windows: Windows,
    usable: Mask,
    shift: int,
    levers: Floats,
    rotations: Floats,
    rate_hz: int,
    design: Floats,
) -> float:
    """Fill `design`, (k, size, 3, 9), and return the sum of both centres' squared forces.

    The first eight columns give the two centres' difference, from (1, both levers, the lag). The
    ninth is their mean. `rotations` take the second sensor's axes to the first's in each window.
    """
    energy, size = 0.0, windows.shape[1]
    for k in range(len(windows)):
        for n in range(size):
            rows, one, other = design[k, n], first[windows[k, n]], second[windows[k, n] + shift]
            weight = 1.0 if usable[k, n] else 0.0
            a, b = _centre(one, levers[0]), _centre(other, levers[1])
            energy += weight * (_dot(a, a) + _dot(b, b))
            for i in range(3):
                turn = rotations[k, i, 0], rotations[k, i, 1], rotations[k, i, 2]
                force = _dot(turn, (other[0, 0], other[1, 0], other[2, 0]))
                rows[i, 0] = weight * (one[i, 0] - force)
                for j in range(1, 4):
                    rows[i, j] = weight * one[i, j]
                    rows[i, 3 + j] = -weight * _dot(turn, (other[0, j], other[1, j], other[2, j]))
                rows[i, 8] = weight * 0.5 * (a[i] + _dot(turn, b))
        for n in range(size):
            before, after = max(n - 1, 0), min(n + 1, size - 1)
            slope = rate_hz / (after - before) if usable[k, n] else 0.0
            for i in range(3):
                design[k, n, i, 7] = slope * (design[k, before, i, 8] - design[k, after, i, 8])
    return energy
