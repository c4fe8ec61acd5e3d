"""The likelihood of binned counts whose log mean is linear in some rates.

`values` is the rates, mu0, gamma, and any probability of an extra zero. `data` is what `pack`
makes.
"""

import math

import numpy as np

from bayesplank._families.negative_binomial import batched
from bayesplank._jit import sums
from bayesplank._jit.compiling import compiled
from bayesplank._types import Floats


def pack(lower: Floats, upper: Floats, log_effort: Floats, design: Floats) -> Floats:
    """Rows must be sorted by class. The numbers of rows, rates and classes; each class's bounds and
    the row that ends it; the log efforts; and what each rate multiplies."""
    changes = (lower[1:] != lower[:-1]) | (upper[1:] != upper[:-1])
    last = np.flatnonzero(np.append(changes, True))[: len(lower)]
    classes = np.column_stack([lower[last], upper[last], last + 1])
    return np.concatenate([[*design.shape, len(last)], classes.ravel(), log_effort, *design.T])


@compiled
def _inflate(zeros: float, with_zero: bool, start: int, stop: int, out: Floats) -> float:
    """Add the extra zeros to one class's terms, and give the derivative by their probability."""
    kept, extra, derivative = math.log1p(-zeros), np.log(zeros), 0.0
    if not with_zero:
        for i in range(start, stop):
            out[0, i] += kept
        return -(stop - start) / (1 - zeros)
    for i in range(start, stop):
        both = np.logaddexp(extra, kept + out[0, i])
        ratio = math.exp(out[0, i] - both)
        derivative += math.exp(-both) - ratio
        out[0, i] = both
        out[1, i], out[2, i] = out[1, i] * ratio * (1 - zeros), out[2, i] * ratio * (1 - zeros)
    return derivative


@compiled
def terms(values: Floats, data: Floats) -> tuple[Floats, Floats]:
    """Each row's log-likelihood, and the gradient of their sum."""
    n, k, efforts = int(data[0]), int(data[1]), 3 + 3 * int(data[2])
    out, work, gradient = np.empty((3, n)), np.empty(batched.WORK), np.zeros(len(values))
    log_mean, column, level, gamma = out[0], data[efforts:], np.log(values[k]), values[k + 1]
    for i in range(n):
        log_mean[i] = level + column[i]
    for j in range(k):
        column, rate = data[efforts + (j + 1) * n :], values[j]
        for i in range(n):
            log_mean[i] += rate * column[i]
    start = 0
    for at in range(3, efforts, 3):
        stop = int(data[at + 2])
        batched.class_terms(data[at], data[at + 1], gamma, start, stop, out, work)
        if len(values) > k + 2:
            gradient[k + 2] += _inflate(values[k + 2], data[at] == 0, start, stop, out)
        start = stop
    for j in range(k):
        gradient[j] = sums.dot(out[1], data[efforts + (j + 1) * n :])
    gradient[k] = sums.total(out[1]) / values[k]
    gradient[k + 1] = sums.total(out[2]) / gamma if gamma > 0 else math.nan
    return out[0], gradient


@compiled
def total(values: Floats, data: Floats) -> tuple[Floats, Floats]:
    """`terms`, with the rows summed as one."""
    rows, gradient = terms(values, data)
    rows[0] = sums.total(rows)
    return rows[:1], gradient
