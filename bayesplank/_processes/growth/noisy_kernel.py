"""Binned counts of a population with density dependence and process noise.

d log μ = [Σ βₖ xₖ + trend − κ (log μ − log μ_eq)] dt + σ dW is linear, so log μ is its solution
without noise plus σ times an Ornstein–Uhlenbeck process from zero. The first is integrated exactly
between the drivers' knots, and a filter removes the second.

`values` are mu0, kappa, mu_eq, sigma, the rates, and the family's parameters. `data` is what `pack`
makes, followed by the samples' lower bounds, upper bounds and log efforts, in order of time.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesplank._families import kernel as families
from bayesplank._filters.linear import emission, grid, hermite
from bayesplank._filters.linear.emission import Samples
from bayesplank._filters.linear.step import step
from bayesplank._jit import linking
from bayesplank._jit.compiling import allocating, compiled
from bayesplank._jit.linking import COUNT, NUMBER, VECTOR
from bayesplank._processes.growth.trajectory import moments, pull_back, trajectory, within_reach
from bayesplank._types import Floats, Integers

VARIABLES = "mu0", "kappa", "mu_eq", "process_sd", "beta", "trend"
_START, _KAPPA, _EQUILIBRIUM, _SIGMA, _RATE = range(5)
_TOLERANCE, _DEEPEST, _BOLD, _TYPICAL, _KNOTS, _RATES, _TIMES, _FAMILY = range(8)
_HEAD = _FAMILY + families.PACKED


class Setting(NamedTuple):
    """The filters' tolerance, the depth to which they follow small weights, and their boldness."""

    tolerance: float
    depth: float
    bold: bool = False


def pack(setting: Setting, family: tuple, stops: Floats, at: Integers, typical: float) -> Floats:
    """A row of `stops` is a knot and what each rate multiplies there. Sample i is at `at[i]`.

    A family's key is zero for the vectorised negative binomial.
    """
    times, first = np.unique(at, return_index=True)
    head = *setting, np.log(typical), len(stops), stops.shape[1] - 1, len(times), *family
    return np.r_[head, stops[:, 0], stops[:, 1:].ravel(), times, first, len(at)]


@allocating
def _whole(values: Floats) -> Integers:
    out = np.empty(len(values), np.int64)
    for i in range(len(values)):
        out[i] = int(values[i])
    return out


@allocating
def _set_up(
    values: Floats, data: Floats, which: int
) -> tuple[Samples, Floats, Floats, Integers, Floats]:
    """The samples, the `trajectory` about mu_eq, the forcing, each time's knot, and the steps.

    The steps have the rows that the filters take, then each gap, and the derivative of its
    innovation variance by kappa.
    """
    size, k, n = int(data[_KNOTS]), int(data[_RATES]), int(data[_TIMES])
    knots, rest = data[_HEAD : _HEAD + size], data[_HEAD + size * (1 + k) :]
    forcing, at = data[_HEAD + size : _HEAD + size * (1 + k)], _whole(rest[:n])
    key, own = data[_FAMILY + families.KEY], values[_RATE + k :].copy()
    samples = emission.prepare(
        _whole(rest[n : 2 * n + 1]),
        rest[2 * n + 1 :].reshape(3, -1),
        emission.Family(linking.find(key) if key else 0, own, which),
        values[-1] if data[_FAMILY + families.INFLATED] else 0.0,
    )
    growth, kappa = np.zeros(size), values[_KAPPA]
    for i in range(size):
        for j in range(k):
            growth[i] += values[_RATE + j] * forcing[i * k + j]
    start = within_reach(math.log(values[_START]) - data[_TYPICAL])[0]
    equilibrium = within_reach(math.log(values[_EQUILIBRIUM]) - data[_TYPICAL])[0]
    path, steps = trajectory(knots, growth, kappa, start - equilibrium), np.empty((5, n))
    last, rho, variance, by_kappa = -1.0, 1.0, 0.0, 0.0
    for i in range(n):
        h = knots[at[i]] - knots[at[i - 1] if i else 0]
        if h != last:
            rho, variance = step(kappa, h)
            by_kappa, last = -2 * h * h * moments(2 * kappa * h)[1], h
        steps[0, i] = data[_TYPICAL] + equilibrium + path[0, at[i]]
        steps[1, i], steps[2, i], steps[3, i], steps[4, i] = rho, variance, h, by_kappa
    return samples, path, forcing, at, steps


@allocating
def _on_grids(
    samples: Samples,
    steps: Floats,
    sigma: float,
    data: Floats,
    offsets: Floats,
    terms: Floats,
    derivatives: Floats,
    totals: Floats,
) -> tuple[grid.Grids, float]:
    """Try again, keeping smaller weights, if later samples pull the state to a grid's end."""
    digits = -math.log(data[_TOLERANCE])
    coarseness, depth, error = math.pi * math.sqrt(2 / (digits + 3)), digits + 8, math.inf
    while True:
        grids = grid.forwards(samples, steps, sigma, coarseness, depth, offsets, terms)
        error = math.inf
        if grids.times:
            error = grid.backwards(grids, steps, depth, derivatives, totals)
        if error < 30 * data[_TOLERANCE] or depth >= data[_DEEPEST]:
            return grids, error
        depth = min(2.0 * depth, data[_DEEPEST])


@compiled
def filtered(values: Floats, data: Floats, which: int) -> tuple[Floats, Floats, float]:
    """Each sample's log-probability given those before, their sum's gradient, and its error.

    Of the family's parameters, the gradient has only the one at `which`, and any extra zeros.
    """
    k, n, tolerance = int(data[_RATES]), int(data[_TIMES]), data[_TOLERANCE]
    rows = int(data[_HEAD + int(data[_KNOTS]) * (1 + k) + 2 * n])
    terms, gradient = np.full(rows, -math.inf), np.zeros(len(values))
    for i in range(len(values)):
        if not (abs(values[i]) < 1e300 and (i >= _RATE or values[i] >= 0.0)):
            return terms, gradient, math.inf
    samples, path, forcing, at, steps = _set_up(values, data, which)
    by_step, totals, sigma, bold = np.empty((3, n)), np.empty(3), values[_SIGMA], data[_BOLD] > 0.0
    error = hermite.integrate(samples, steps, sigma, tolerance, bold, terms, by_step, totals)
    if not error < 30 * tolerance and sigma > 0.0:
        error = _on_grids(samples, steps, sigma, data, np.zeros(n), terms, by_step, totals)[1]
    if not error < math.inf:
        return np.full(rows, -math.inf), gradient, math.inf

    by_knot, by_level = np.zeros(path.shape[1]), 0.0
    for i in range(n):
        by_knot[at[i]], by_level = by_step[0, i], by_level + by_step[0, i]
        gradient[_KAPPA] += by_step[0, i] * path[1, at[i]] - by_step[1, i] * steps[3, i]
        gradient[_KAPPA] += by_step[2, i] * steps[4, i]
    adjoint = pull_back(path, forcing, by_knot, gradient[_RATE : _RATE + k])
    for j, by_log in ((_START, adjoint), (_EQUILIBRIUM, by_level - adjoint)):
        gradient[j] = by_log * within_reach(math.log(values[j]) - data[_TYPICAL])[1] / values[j]
    gradient[_SIGMA] = totals[0]
    if data[_FAMILY + families.COUNT]:
        unit = 1.0 if samples.family.address else max(values[_RATE + k], 1e-100)
        gradient[_RATE + k + which] = totals[1] / unit
    if data[_FAMILY + families.INFLATED]:
        gradient[-1] = totals[2]
    return terms, gradient, error


_filtered = linking.by_name(filtered, linking.record(VECTOR, VECTOR, NUMBER)(VECTOR, VECTOR, COUNT))


@compiled
def terms(values: Floats, data: Floats) -> tuple[Floats, Floats]:
    """With the whole gradient, which takes a pass for each parameter of the family."""
    found, gradient, _ = _filtered((values, data, 0))
    for which in range(1, int(data[_FAMILY + families.COUNT])):
        place = _RATE + int(data[_RATES]) + which
        gradient[place] = _filtered((values, data, which))[1][place]
    return found, gradient


@compiled
def draw(values: Floats, data: Floats, uniforms: Floats) -> Floats:
    """The unit process at each time, given the samples, from uniforms shaped (2, time)."""
    samples, _, _, _, steps = _set_up(values, data, 0)
    n, sigma = steps.shape[1], max(values[_SIGMA], 1e-100)
    scratch = np.empty(len(samples.kind)), np.empty((3, n)), np.empty(3)
    grids = _on_grids(samples, steps, sigma, data, uniforms[0], *scratch)[0]
    return grid.draw(grids, steps[1], steps[2], uniforms[1]) if grids.times else np.full(n, np.nan)
