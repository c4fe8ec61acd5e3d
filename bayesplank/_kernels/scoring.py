"""Climbing a calibration's likelihood by damped Fisher scoring (Levenberg and Marquardt's method).

The information comes with the gradient for almost nothing, and its steps follow narrow valleys.
"""

import math

import numpy as np

from bayesplank._kernels import calibration
from bayesplank._kernels.compiling import compiled, leaf
from bayesplank._kernels.coordinates import IDENTITY, link
from bayesplank._kernels.linear import eliminate
from bayesplank._types import Floats

_LEVEL = 1e-4  # information below this counts as none


@compiled
def _probe(
    point: Floats,
    axes: Floats,
    held: Floats,
    data: Floats,
    tolerance: float,
    horizon: float,
    pull: float,
) -> tuple[float, Floats]:
    """The height, and the information with the gradient as its last column."""
    size, start = len(point), calibration.HEAD + int(data[2])
    values, sizes, slopes = held.copy(), np.zeros(len(held)), np.empty(size)
    for k in range(size):
        place = int(axes[k, 0])
        inner, log_slope, _ = link(axes[k, 1], point[k])
        values[place], slopes[k] = axes[k, 2] + axes[k, 3] * inner, axes[k, 3] * math.exp(log_slope)
        sizes[place] = data[start + place]
    information, system = np.zeros((len(held), len(held))), np.empty((size, size + 1))
    terms, gradient = calibration.evaluate(values, data, sizes, tolerance, horizon, information)
    height = terms.sum()
    for k in range(size):
        for j in range(size):
            system[k, j] = information[int(axes[k, 0]), int(axes[j, 0])] * slopes[k] * slopes[j]
        system[k, k] += pull
        system[k, size] = gradient[int(axes[k, 0])] * slopes[k] - pull * (point[k] - axes[k, 4])
        height -= pull * (point[k] - axes[k, 4]) ** 2 / 2
    return height if math.isfinite(system.sum()) else -np.inf, system


@leaf
def _step(system: Floats, damping: float, scratch: Floats) -> float:
    """Leave the step in the last column of `scratch`; return its product with the gradient."""
    size, gain = len(system), 0.0
    for k in range(size):
        for j in range(size + 1):
            scratch[k, j] = system[k, j] + (j == k) * (damping + 1e-14 * system[k, k])
    eliminate(scratch, size, size + 1)
    for k in range(size):
        gain += scratch[k, size] * system[k, size]
    return gain


@compiled
def climb(
    start: Floats,
    axes: Floats,
    held: Floats,
    data: Floats,
    tolerance: float,
    horizon: float,
    pull: float,
    steps: int,
    enough: float,
) -> tuple[Floats, float, float]:
    """The point reached, its height, and roughly twice what is left to gain.

    A row of `axes` is a free value's place, link, offset, width and centre. `pull` is the precision
    of a normal penalty about the centres. `held` supplies the other values.
    """
    point, size, damping, growth = start.copy(), len(start), 1.0, 2.0
    height, system = _probe(point, axes, held, data, tolerance, horizon, pull)
    scratch = np.empty((size, size + 1))
    if height == -np.inf:
        return point, height, np.inf
    for _ in range(steps):
        if _step(system, _LEVEL, scratch) < enough or damping > 1e14:
            break
        expected, trial, longest = _step(system, damping, scratch) / 2, point.copy(), 0.0
        for k in range(size):
            trial[k] += scratch[k, size]
            expected += damping * scratch[k, size] ** 2 / 2
            longest = max(longest, abs(scratch[k, size]) * (axes[k, 1] != IDENTITY))
        if not longest < 2:  # too far to trust, and a wild solve is dear
            damping *= 3
            continue
        new, ahead = _probe(trial, axes, held, data, tolerance, horizon, pull)
        if new > height:
            damping *= max(1 / 5, 1 - (2 * (new - height) / expected - 1) ** 3)
            point, height, system, growth, damping = trial, new, ahead, 2.0, max(damping, 1e-7)
        else:
            damping, growth = damping * growth, 2 * growth
    return point, height, _step(system, _LEVEL, scratch)
