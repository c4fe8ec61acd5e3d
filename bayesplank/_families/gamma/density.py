"""The gamma log-likelihood in K and randomness c. The shape is b = 1/c − 1 and the scale K c."""

import math

import numpy as np

from bayesplank._jit.compiling import compiled
from bayesplank._jit.special import log_deficit, stirling_error
from bayesplank._types import Floats

_Term = tuple[float, float, float]  # with its derivatives by the log of the mean and by the shape


@compiled
def _detected(x: float, spread: float, mean: float, b: float) -> _Term:
    """The mean log-density, in a form in which no large numbers cancel."""
    error, error_derivative = stirling_error(b)
    distance = log_deficit((x - mean) / mean, x / mean) + spread
    value = 0.5 * math.log(b / (2 * math.pi)) - error - b * distance - math.log(x) + spread
    return value, b * (x - mean) / mean, (0.5 - error_derivative) / b - distance


@compiled
def _censored(limit: float, mean: float, b: float) -> _Term:
    """The log-probability below the limit: the density times Σ zᵏ / b (b + 1) … (b + k)."""
    z = b * limit / mean
    if z > b + 10 * math.sqrt(b) + 40:
        return 0.0, 0.0, 0.0
    term, total, harmonic, by_shape = 1 / b, 0.0, 1 / b, 0.0
    for k in range(1, 10**7):
        total += term
        by_shape += term * ((k - 1) / b - harmonic)
        term *= z / (b + k)
        harmonic += 1 / (b + k)
        if term < 1e-17 * total:
            value, _, derivative = _detected(limit, 0.0, mean, b)
            return value + math.log(limit * total), -1 / total, derivative + by_shape / total
    return -np.inf, 0.0, 0.0


@compiled
def _term(x: float, spread: float, censored: bool, capacity: float, c: float) -> _Term:
    """With its derivatives by K and by c."""
    if not (0 < capacity < np.inf and 1e-30 < c < 1):
        return -np.inf, 0.0, 0.0
    mean, b = capacity * (1 - c), (1 - c) / c
    logp, by_mean, by_shape = _censored(x, mean, b) if censored else _detected(x, spread, mean, b)
    if not math.isfinite(logp + by_mean + by_shape):
        return -np.inf, 0.0, 0.0
    return logp, by_mean / capacity, -by_mean / (1 - c) - by_shape / c**2


@compiled
def kernel(lower: float, upper: float, capacity: float, own: Floats, out: Floats) -> None:
    """The family's kernel, for a sample that is exact or below a limit."""
    out[0], out[1], out[3] = _term(upper, 0.0, lower < upper, capacity, own[0])
    out[2], out[4] = (1 - own[0]) / own[0] / capacity**2, out[3] ** 2


@compiled
def from_statistics(values: Floats, data: Floats) -> tuple[Floats, Floats]:
    """The log-likelihood of each row of `data`, and the gradient of their sum.

    `values` holds every group's K, then every group's c. `data` holds rows of five, end to end:
    the group and a number of samples; then their mean, the log of that mean less their mean log,
    and zero; or for censored samples their limit, zero and one.
    """
    groups = len(values) // 2
    terms, gradient = np.empty(len(data) // 5), np.zeros(len(values))
    for i in range(len(terms)):
        group = int(data[5 * i])
        count = data[5 * i + 1]
        x = data[5 * i + 2]
        spread = data[5 * i + 3]
        term = _term(x, spread, data[5 * i + 4] > 0, values[group], values[groups + group])
        terms[i] = count * term[0]
        gradient[group] += count * term[1]
        gradient[groups + group] += count * term[2]
    return terms, gradient
