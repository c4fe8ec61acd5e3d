"""Maximising a calibration's likelihood by damped Fisher scoring (Levenberg–Marquardt).

The information comes with the gradient for almost nothing, and its steps follow narrow valleys.
"""

import math

import numpy as np

from bayesplank._equations.solver import record
from bayesplank._jit.compiling import compiled, leaf
from bayesplank._jit.linear import eliminate
from bayesplank._predictors.links import IDENTITY, LINK_SIZE, link
from bayesplank._processes.equations import kernel
from bayesplank._types import Floats

_LEVEL = 1e-4  # information below this counts as none
_NEAR = 0.1  # a step that changes the log-likelihood by less may teach its curvature
PLACE, CENTRE = LINK_SIZE, LINK_SIZE + 1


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
    """The log-density, and the information with the gradient as its last column."""
    size, start = len(point), record.HEAD + int(data[record.HEADER])
    values, sizes, derivatives = held.copy(), np.zeros(len(held)), np.empty(size)
    for k in range(size):
        place = int(axes[k, PLACE])
        values[place], derivatives[k], _, _ = link(axes[k], 0, point[k])
        sizes[place] = data[start + place]
    information, system = np.zeros((len(held), len(held))), np.empty((size, size + 1))
    terms, gradient = kernel.evaluate(values, data, sizes, tolerance, horizon, information)
    logp = terms.sum()
    for k in range(size):
        place, offset = int(axes[k, PLACE]), point[k] - axes[k, CENTRE]
        for j in range(size):
            system[k, j] = information[place, int(axes[j, PLACE])] * derivatives[k] * derivatives[j]
        system[k, k] += pull
        system[k, size] = gradient[place] * derivatives[k] - pull * offset
        logp -= pull * offset**2 / 2
    return logp if math.isfinite(system.sum()) else -np.inf, system


@leaf
def _step(system: Floats, extra: Floats, damping: float, scratch: Floats) -> float:
    """Leave the step in the last column of `scratch`; return its product with the gradient.

    `extra` is added to the information, unless it is empty.
    """
    size, gain = len(system), 0.0
    for k in range(size):
        for j in range(size + 1):
            scratch[k, j] = system[k, j] + (j == k) * (damping + 1e-14 * system[k, k])
        for j in range(len(extra)):
            scratch[k, j] += extra[k, j]
    eliminate(scratch, size, size + 1)
    for k in range(size):
        gain += scratch[k, size] * system[k, size]
    return gain


@compiled
def _learn(extra: Floats, step: Floats, before: Floats, after: Floats) -> None:
    """A BFGS update of `extra`, the curvature that large residuals add to the information."""
    size = len(step)
    missed, pushed, known = np.zeros(size), np.zeros(size), 0.0
    for k in range(size):
        missed[k] = before[k, size] - after[k, size]
        for j in range(size):
            expected = (before[k, j] + after[k, j]) / 2 * step[j]
            missed[k] -= expected
            known += step[k] * expected
            pushed[k] += extra[k, j] * step[j]
    old, new = np.sum(pushed * step), np.sum(missed * step)
    for k in range(size):
        for j in range(size):
            if old > 0:
                extra[k, j] -= pushed[k] * pushed[j] / old
            if new > 0.3 * known:
                extra[k, j] += missed[k] * missed[j] / new


@compiled
def maximise(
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
    """The point reached, its log-density, and roughly twice what is left to gain.

    A row of `axes` is a free value's packed range, place and centre. `pull` is the precision
    of a normal penalty about the centres. `held` supplies the other values.
    """
    point, size, damping, growth = start.copy(), len(start), 1.0, 2.0
    logp, system = _probe(point, axes, held, data, tolerance, horizon, pull)
    scratch, extra, none = np.empty((size, size + 1)), np.zeros((size, size)), np.empty((0, 0))
    if logp == -np.inf:
        return point, logp, np.inf
    for _ in range(steps):
        if _step(system, none, _LEVEL, scratch) < enough or damping > 1e14:
            break
        expected, trial, longest = _step(system, extra, damping, scratch) / 2, point.copy(), 0.0
        for k in range(size):
            trial[k] += scratch[k, size]
            expected += damping * scratch[k, size] ** 2 / 2
            longest = max(longest, abs(scratch[k, size]) * (axes[k, 0] != IDENTITY))
        if not longest < 2:  # too far to trust, and a wild solve is dear
            damping *= 3
            continue
        new, ahead = _probe(trial, axes, held, data, tolerance, horizon, pull)
        if abs(new - logp) < _NEAR:
            _learn(extra, trial - point, system, ahead)
        elif new > logp:
            extra[:] = 0.0
        if new > logp:
            damping *= max(1 / 5, 1 - (2 * (new - logp) / expected - 1) ** 3)
            point, logp, system, growth, damping = trial, new, ahead, 2.0, max(damping, 1e-7)
        else:
            damping, growth = damping * growth, 2 * growth
    return point, logp, _step(system, none, _LEVEL, scratch)
