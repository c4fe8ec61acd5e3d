"""The log-densities of the usual priors, up to constants."""

import math

from bayesplank._jit.compiling import leaf
from bayesplank._types import Floats

FLAT, NORMAL, LOGNORMAL, STUDENT, LAPLACE, BETA, GAMMA = range(7)


@leaf
def _power(x: float, exponent: float) -> tuple[float, float]:
    return (exponent * math.log(x), exponent / x) if exponent else (0.0, 0.0)


@leaf
def term(family: float, a: float, b: float, c: float, x: float) -> tuple[float, float]:
    """The log-density and its derivative.

    `a` and `b` are a location and a scale, and `c` is Student's degrees of freedom. BETA has two
    shapes. GAMMA is the generalised one, x^(a − 1) exp(−(x/b)^c), which takes in the exponential,
    the Weibull and the inverse gamma.
    """
    if family == FLAT:
        return 0.0, 0.0
    if family == BETA:
        left, right = _power(x, a - 1), _power(1 - x, b - 1)
        return left[0] + right[0], left[1] - right[1]
    if family == GAMMA:
        (logp, derivative), fall = _power(x, a - 1), (x / b) ** c
        return logp - fall, derivative - c * fall / x
    if family == LOGNORMAL:
        log = math.log(x)
        z = (log - a) / b
        return -z * z / 2 - log, -(z / b + 1) / x
    z = (x - a) / b
    if family == STUDENT:
        return -(c + 1) / 2 * math.log1p(z * z / c), -(c + 1) * z / (c + z * z) / b
    if family == LAPLACE:
        return -abs(z), -math.copysign(1 / b, z)
    return -z * z / 2, -z / b


@leaf
def total(rows: Floats, values: Floats, gradient: Floats) -> float:
    """The sum over rows of (place among the values, family, a, b, c). Adds to `gradient`."""
    result = 0.0
    for i in range(0, len(rows), 5):
        place = int(rows[i])
        logp, derivative = term(rows[i + 1], rows[i + 2], rows[i + 3], rows[i + 4], values[place])
        result += logp
        gradient[place] += derivative
    return result
