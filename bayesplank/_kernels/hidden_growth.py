"""Binned counts of a population with density dependence and process noise.

d log μ = [Σ βₖ xₖ + trend − κ (log μ − log μ_eq)] dt + σ dW is linear, so log μ is its solution
without noise plus σ times an Ornstein–Uhlenbeck process from zero. The first is integrated exactly
between the drivers' knots, and a filter removes the second.

`values` are the rates, mu0, gamma, the zero probability, kappa, mu_eq and sigma. `data` is
`pack`'s.
"""

import math

import numpy as np

from bayesplank._kernels import hidden_grid, hidden_hermite, hidden_samples
from bayesplank._kernels.compiling import allocating, compiled, leaf
from bayesplank._kernels.hidden_samples import Samples
from bayesplank._types import Floats, Integers

TOLERANCE, DEEPEST, BOLD, REPORT = range(4)
_TYPICAL, _KNOTS, _RATES, _TIMES, _ROWS, _CLASSES, _HEAD = range(4, 11)
# mu0 and mu_eq act as no further than e^FAR from a typical abundance. Without that the likelihood
# of a series with a trend has no maximum: kappa falls to zero while log mu_eq grows to overflow.
FAR = 25.0


def pack(
    knots: Floats,
    forcing: Floats,
    at: Integers,
    bounds: Floats,
    log_effort: Floats,
    log_typical: float,
) -> Floats:
    """`forcing` has what each rate multiplies at each knot. Row i is at knot `at[i]`, in order."""
    times, first = np.unique(at, return_index=True)
    classes, kind = np.unique(bounds, axis=0, return_inverse=True)
    sizes = len(knots), forcing.shape[1], len(times), len(at), len(classes)
    head = 1e-7, 80, 0, 0, log_typical, *sizes
    parts = head, knots, forcing, times, first, [len(at)], kind, log_effort, classes.T
    return np.concatenate([np.ravel(part) for part in parts], dtype=float)


@leaf
def within_reach(x: float) -> tuple[float, float]:
    """x, cut off at ±FAR; and the slope of that."""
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
def course(knots: Floats, growth: Floats, kappa: float, start: float) -> Floats:
    """Solve y′ = growth − kappa y, with `growth` straight between the knots.

    The rows are y and its slope by kappa; then for each step, what it keeps of y and takes of the
    growth at its start and at its end.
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
def _set_up(values: Floats, data: Floats) -> tuple[Samples, Floats, Floats, Integers, Floats]:
    """The samples; the `course` about mu_eq; the forcing; each time's knot; and for each time the
    level, what is kept, the variance added, the gap, and that variance's slope by kappa."""
    size, k, n = int(data[_KNOTS]), int(data[_RATES]), int(data[_TIMES])
    rows, classes = int(data[_ROWS]), int(data[_CLASSES])
    knots, rest = data[_HEAD : _HEAD + size], data[_HEAD + size * (1 + k) :]
    forcing, at = data[_HEAD + size : _HEAD + size * (1 + k)], _whole(rest[:n])
    first, rest = _whole(rest[n : 2 * n + 1]), rest[2 * n + 1 :]
    samples = hidden_samples.prepare(
        first,
        _whole(rest[:rows]),
        rest[rows : 2 * rows],
        rest[2 * rows : 2 * rows + classes],
        rest[2 * rows + classes :],
        values[k + 1],
        values[k + 2],
    )
    growth, kappa = np.zeros(size), values[k + 3]
    for i in range(size):
        for j in range(k):
            growth[i] += values[j] * forcing[i * k + j]
    start = within_reach(math.log(values[k]) - data[_TYPICAL])[0]
    rest_level = within_reach(math.log(values[k + 4]) - data[_TYPICAL])[0]
    path, steps = course(knots, growth, kappa, start - rest_level), np.empty((5, n))
    last, kept, m0, m1 = -1.0, 1.0, 0.0, 0.0
    for i in range(n):
        h = knots[at[i]] - knots[at[i - 1] if i else 0]
        if h != last:
            (m0, m1, _), kept, last = _moments(2 * kappa * h), math.exp(-kappa * h), h
        steps[0, i] = data[_TYPICAL] + rest_level + path[0, at[i]]
        steps[1, i], steps[2, i], steps[3, i], steps[4, i] = kept, h * m0, h, -2 * h * h * m1
    return samples, path, forcing, at, steps


@allocating
def _on_grids(
    samples: Samples,
    steps: Floats,
    sigma: float,
    data: Floats,
    offsets: Floats,
    terms: Floats,
    slopes: Floats,
    totals: Floats,
) -> tuple[hidden_grid.Grids, float]:
    """Try again, keeping smaller weights, if later samples pull the state to a grid's end."""
    digits = -math.log(data[TOLERANCE])
    coarseness, depth, error = math.pi * math.sqrt(2 / (digits + 3)), digits + 8, math.inf
    while True:
        grids = hidden_grid.forwards(samples, steps, sigma, coarseness, depth, offsets, terms)
        error = math.inf
        if grids.times:
            error = hidden_grid.backwards(grids, steps, depth, slopes, totals)
        if error < 30 * data[TOLERANCE] or depth >= data[DEEPEST]:
            return grids, error
        depth = min(2.0 * depth, data[DEEPEST])


@compiled
def evaluate(values: Floats, data: Floats) -> tuple[Floats, Floats]:
    """Each row's log-probability given those before, and their sum's gradient.

    If `data` has `REPORT` set, the first place of the gradient has the likely error instead.
    """
    k, n = int(data[_RATES]), int(data[_TIMES])
    terms, gradient = np.full(int(data[_ROWS]), -math.inf), np.zeros(len(values))
    for i in range(len(values)):
        if not (abs(values[i]) < 1e300 and (i < k or values[i] >= 0.0)):
            return terms, gradient
    samples, path, forcing, at, steps = _set_up(values, data)
    slopes, totals, sigma, tolerance = np.empty((3, n)), np.empty(3), values[k + 5], data[TOLERANCE]
    bold = data[BOLD] > 0.0
    error = hidden_hermite.integrate(samples, steps, sigma, tolerance, bold, terms, slopes, totals)
    if not error < 30 * tolerance and sigma > 0.0:
        error = _on_grids(samples, steps, sigma, data, np.zeros(n), terms, slopes, totals)[1]
    if not error < math.inf:
        return np.full(len(terms), -math.inf), gradient

    pull, by_rest, i = 0.0, 0.0, n - 1  # `pull` is the slope by the course at this knot
    for knot in range(path.shape[1] - 1, -1, -1):
        if i >= 0 and at[i] == knot:
            pull, by_rest = pull + slopes[0, i], by_rest + slopes[0, i]
            gradient[k + 3] += slopes[0, i] * path[1, knot] - slopes[1, i] * steps[3, i]
            gradient[k + 3] += slopes[2, i] * steps[4, i]
            i -= 1
        if knot:
            for j in range(k):
                before, after = forcing[(knot - 1) * k + j], forcing[knot * k + j]
                gradient[j] += pull * (path[3, knot] * before + path[4, knot] * after)
            pull *= path[2, knot]
    for j, slope in ((k, pull), (k + 4, by_rest - pull)):
        gradient[j] = slope * within_reach(math.log(values[j]) - data[_TYPICAL])[1] / values[j]
    gradient[k + 1] = totals[1] / max(values[k + 1], 1e-100)
    gradient[k + 2], gradient[k + 5] = totals[2], totals[0]
    gradient[0] = error if data[REPORT] else gradient[0]
    return terms, gradient


@compiled
def draw(values: Floats, data: Floats, uniforms: Floats) -> Floats:
    """The unit process at each time, given the samples, from uniforms shaped (2, time)."""
    samples, _, _, _, steps = _set_up(values, data)
    n, sigma = steps.shape[1], max(values[-1], 1e-100)
    scratch = np.empty(int(data[_ROWS])), np.empty((3, n)), np.empty(3)
    grids = _on_grids(samples, steps, sigma, data, uniforms[0], *scratch)[0]
    return (
        hidden_grid.draw(grids, steps[1], steps[2], uniforms[1])
        if grids.times
        else np.full(n, np.nan)
    )
