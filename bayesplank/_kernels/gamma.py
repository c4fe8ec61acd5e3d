"""The gamma log-likelihood in K and randomness c, from sufficient statistics.

The shape is b = 1/c − 1 and the scale K c. `values` holds every group's K, then every group's c.
`data` holds rows of five, end to end: the group and a number of samples; then their mean, the log
of that mean less their mean log, and zero; or for censored samples their limit, zero and one.
"""

import math

import numpy as np

from bayesplank._kernels.compiling import compiled
from bayesplank._kernels.special import log_deficit, stirling_error
from bayesplank._types import Floats

_Term = tuple[float, float, float]  # with its slopes by the log of the mean and by the shape


@compiled
def _detected(x: float, spread: float, mean: float, b: float) -> _Term:
    """The mean log-density, in a form in which no large numbers cancel."""
    error, error_slope = stirling_error(b)
    distance = log_deficit((x - mean) / mean, x / mean) + spread
    value = 0.5 * math.log(b / (2 * math.pi)) - error - b * distance - math.log(x) + spread
    return value, b * (x - mean) / mean, (0.5 - error_slope) / b - distance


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
            value, _, slope = _detected(limit, 0.0, mean, b)
            return value + math.log(limit * total), -1 / total, slope + by_shape / total
    return -np.inf, 0.0, 0.0


@compiled
def terms(values: Floats, data: Floats) -> tuple[Floats, Floats]:
    """The log-likelihood of each row of `data`, and the gradient of their sum."""
    groups = len(values) // 2
    result, gradient = np.empty(len(data) // 5), np.zeros(len(values))
    for i in range(len(result)):
        group, count, x = int(data[5 * i]), data[5 * i + 1], data[5 * i + 2]
        capacity, c = values[group], values[groups + group]
        term = -np.inf, 0.0, 0.0
        if 0 < capacity < np.inf and 1e-30 < c < 1:
            mean, b = capacity * (1 - c), (1 - c) / c
            term = (
                _censored(x, mean, b) if data[5 * i + 4] else _detected(x, data[5 * i + 3], mean, b)
            )
        if math.isfinite(term[0] + term[1] + term[2]):
            result[i] = count * term[0]
            gradient[group] += count * term[1] / capacity
            gradient[groups + group] -= count * (term[1] / (1 - c) + term[2] / c**2)
        else:
            result[i] = -np.inf
    return result, gradient
