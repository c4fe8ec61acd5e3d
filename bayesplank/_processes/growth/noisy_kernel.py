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
from bayesplank._jit.compiling import allocating, compiled, leaf
from bayesplank._jit.linking import COUNT, NUMBER, VECTOR
from bayesplank._types import Floats, Integers

VARIABLES = "mu0", "kappa", "mu_eq", "process_sd", "beta", "trend"
_START, _KAPPA, _EQUILIBRIUM, _SIGMA, _RATE = range(5)
_TOLERANCE, _DEEPEST, _BOLD, _TYPICAL, _KNOTS, _RATES, _TIMES, _FAMILY = range(8)
_HEAD = _FAMILY + families.PACKED
# mu0 and mu_eq act as no further than e^FAR from a typical abundance. Without that the likelihood
# of a series with a trend has no maximum: kappa falls to zero while log mu_eq grows to overflow.
FAR = 25.0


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


@leaf
def within_reach(x: float) -> tuple[float, float]:
    """x, cut off at ±FAR; and the derivative of that."""
    return min(max(x, -FAR), FAR), 1.0 * (abs(x) < FAR + 1e-9)


@leaf
def _moments(x: float) -> tuple[float, float, float]:
    """The integrals from 0 to 1 of e^(−xs), s e^(−xs) and s² e^(−xs)."""
    if x > 0.5:
        end = math.exp(-x)
        m0 = (1.0 - end) / x
        m1 = (m0 - end) / x
        return m0, m1, (2.0 * m1 - end) / x
    m0, m1, m2, term, k = 0.0, 0.0, 0.0, 1.0, 1.0
    while abs(term) > 1e-17:
        m0, m1, m2 = m0 + term / k, m1 + term / (k + 1), m2 + term / (k + 2)
        term, k = -term * x / k, k + 1
    return m0, m1, m2


@compiled
def trajectory(knots: Floats, growth: Floats, kappa: float, start: float) -> Floats:
    """Solve y′ = growth − kappa y, with `growth` straight between the knots.

    The rows are y and its derivative by kappa; then for each step, what it keeps of y and takes of
    the growth at its start and at its end.
    """
    out, last = np.zeros((5, len(knots))), -1.0
    out[0, 0], kept, m0, m1, m2 = start, 1.0, 0.0, 0.0, 0.0
    for i in range(1, len(knots)):
        h = knots[i] - knots[i - 1]
        if h != last:
            (m0, m1, m2), kept, last = _moments(kappa * h), math.exp(-kappa * h), h
        out[2, i], out[3, i], out[4, i] = kept, h * m1, h * (m0 - m1)
        out[0, i] = kept * out[0, i - 1] + out[3, i] * growth[i - 1] + out[4, i] * growth[i]
        out[1, i] = kept * (out[1, i - 1] - h * out[0, i - 1])
        out[1, i] -= h * h * (m2 * growth[i - 1] + (m1 - m2) * growth[i])
    return out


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
            by_kappa, last = -2 * h * h * _moments(2 * kappa * h)[1], h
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

    adjoint, by_level, i = 0.0, 0.0, n - 1  # the derivative by the trajectory at this knot
    for knot in range(path.shape[1] - 1, -1, -1):
        if i >= 0 and at[i] == knot:
            adjoint, by_level = adjoint + by_step[0, i], by_level + by_step[0, i]
            gradient[_KAPPA] += by_step[0, i] * path[1, knot] - by_step[1, i] * steps[3, i]
            gradient[_KAPPA] += by_step[2, i] * steps[4, i]
            i -= 1
        if knot:
            for j in range(k):
                before, after = forcing[(knot - 1) * k + j], forcing[knot * k + j]
                gradient[_RATE + j] += adjoint * (path[3, knot] * before + path[4, knot] * after)
            adjoint *= path[2, knot]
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
