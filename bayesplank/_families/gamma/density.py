"""The gamma log-likelihood in K and randomness c. The shape is b = 1/c − 1 and the scale K c."""

import math

import numpy as np

from bayesplank._jit import sums
from bayesplank._jit.compiling import compiled, leaf
from bayesplank._jit.special import log_deficit, stirling_error, vector_exp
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
def _above(limit: float, mean: float, b: float) -> _Term:
    """The log-probability above a limit beyond the mean, by Legendre's continued fraction."""
    z = b * limit / mean
    depth = int(30 + 130 / z + 8 * math.sqrt(min(b, 1e10)))
    rest, by_shape = z + 2 * depth + 1 - b, z / b - 1
    for k in range(depth, 0, -1):
        by_shape = z / b - 1 + k / rest + k * (k - b) * by_shape / rest**2
        rest = z + 2 * k - 1 - b - k * (k - b) / rest
    value, _, derivative = _detected(limit, 0.0, mean, b)
    return value + math.log(limit / rest), rest, derivative - by_shape / rest


@compiled
def _less(whole: _Term, part: _Term) -> _Term:
    """The difference of two probabilities."""
    share = math.exp(part[0] - whole[0])
    rest = -math.expm1(part[0] - whole[0])
    by_mean, by_shape = whole[1] - share * part[1], whole[2] - share * part[2]
    return whole[0] + np.log(rest), by_mean / rest, by_shape / rest


@compiled
def _within(lower: float, upper: float, spread: float, mean: float, b: float) -> _Term:
    """The log-density if the bounds are equal, and otherwise the log-probability between them."""
    certain, impossible = (0.0, 0.0, 0.0), (-np.inf, 0.0, 0.0)
    if not (0 < mean < np.inf and 0 < b < 1e30 and upper > 0):
        return impossible
    if lower == upper:
        found = _detected(upper, spread, mean, b)
    elif lower * b > mean * (b + 1):
        found = _less(
            _above(lower, mean, b), _above(upper, mean, b) if upper < np.inf else impossible
        )
    else:
        found = _censored(upper, mean, b) if upper < np.inf else certain
        found = _less(found, _censored(lower, mean, b)) if lower > 0 else found
    return found if math.isfinite(found[0] + found[1] + found[2]) else impossible


@compiled
def _term(lower: float, upper: float, spread: float, capacity: float, c: float) -> _Term:
    """With its derivatives by K and by c."""
    logp, by_mean, by_shape = _within(lower, upper, spread, capacity * (1 - c), (1 - c) / c)
    if logp == -np.inf:
        return logp, 0.0, 0.0
    return logp, by_mean / capacity, -by_mean / (1 - c) - by_shape / c**2


@compiled
def kernel(lower: float, upper: float, capacity: float, own: Floats, out: Floats) -> None:
    """The family's kernel."""
    out[0], out[1], out[3] = _term(lower, upper, 0.0, capacity, own[0])
    out[2], out[4] = (1 - own[0]) / own[0] / capacity**2, out[3] ** 2


@compiled
def errors_kernel(lower: float, upper: float, level: float, own: Floats, out: Floats) -> None:
    """That of the family whose level is the mean, and whose sigma is the sd over the mean."""
    b = 1 / own[0] ** 2
    if 0 <= level < 1e-150 and lower < 0 < upper:  # as good as nothing, and so below any limit
        return
    out[0], by_mean, by_shape = _within(lower, upper, 0.0, level, b)
    if out[0] > -np.inf:
        out[1], out[2], out[3], out[4] = (
            by_mean / level,
            b / level**2,
            -2 * b * by_shape / own[0],
            2 * b,
        )


@leaf
def batch(
    logs: Floats, stocks: Floats, log_level: Floats, c: float, terms: Floats, by_level: Floats
) -> float:
    """`_detected` for many exact samples."""
    size, b, shift = len(logs), (1 - c) / c, np.log(1 - c)
    error, error_derivative = stirling_error(b if 0 < b < 1e30 else 1.0)
    constant = 0.5 * np.log(b / (2 * math.pi)) - error
    for i in range(size):
        log_ratio = logs[i] - log_level[i] - shift
        excess = vector_exp(log_ratio) - 1
        terms[i], by_level[i] = excess - log_ratio, b * excess
    by_shape = size * (0.5 - error_derivative) / b - sums.total(terms)
    for i in range(size):
        terms[i] = constant - b * terms[i] - logs[i]
    return -sums.total(by_level) / (1 - c) - by_shape / c**2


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
        lower = -np.inf if data[5 * i + 4] > 0 else x
        term = _term(lower, x, spread, values[group], values[groups + group])
        terms[i] = count * term[0]
        gradient[group] += count * term[1]
        gradient[groups + group] += count * term[2]
    return terms, gradient
