"""log P(lower <= Y <= upper) for a negative binomial Y, with its gradient.

Y has mean mu and variance mu + gamma mu². Throughout, r = 1/gamma, p = 1/(1 + gamma mu) and
q = 1 - p. A "term" is the triple (log P, d log P / d log mu, d log P / d log gamma).

Each row takes the cheapest route that is accurate for it:

1. Rows that share a narrow class and gamma: one polynomial, in `batched.py`.
2. Any other narrow class: the sum of its masses.
3. A wide or open class: a difference of two tails, each a continued fraction.
4. A wide class whose tails would cancel: quadrature of the mass function.
"""

import math

import numpy as np

from bayesplank._jit.compiling import compiled
from bayesplank._jit.special import log_deficit, stirling_error

MAX_COUNT = 1e15
MAX_GAMMA = 1e50
MIN_GAMMA = 1e-100  # Poisson to machine precision for any mean below MAX_MEAN
MAX_MEAN = 1e80
MAX_LOG_MU = 300.0
NARROW = 512
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)

_Term = tuple[float, float, float]


@compiled
def count_term(k: float, mu: float, gamma: float) -> _Term:
    """The term of one count, in saddle-point form so that no large numbers cancel."""
    r, p = 1.0 / gamma, 1.0 / (1.0 + gamma * mu)
    d_mu = (k - mu) * p
    ratio = (1.0 + gamma * k) * p
    dispersion = r * log_deficit(gamma * d_mu, ratio)
    if k == 0.0:
        return -r * math.log1p(gamma * mu), d_mu, dispersion
    error_n, derivative_n = stirling_error(k + r)
    error_r, derivative_r = stirling_error(r)
    value = error_n - error_r - stirling_error(k)[0] - dispersion
    value -= k * log_deficit(-d_mu / k, ratio * mu / k)
    value -= 0.5 * (math.log(2 * math.pi * k) + math.log1p(gamma * k))
    return value, d_mu, dispersion + derivative_r - (0.5 * k + r * derivative_n) / (k + r)


@compiled
def _narrow(lower: float, upper: float, mu: float, gamma: float) -> _Term:
    """Sum the masses, each from the one before."""
    log_unit, _, score = count_term(lower, mu, gamma)
    p = 1.0 / (1.0 + gamma * mu)
    mass, total, d_mu, d_gamma = 1.0, 0.0, 0.0, 0.0
    for j in range(int(upper - lower) + 1):
        k = lower + j
        if mass > 1e50:
            log_unit += math.log(mass)
            mass, total, d_mu, d_gamma = 1.0, total / mass, d_mu / mass, d_gamma / mass
        total += mass
        d_mu += mass * ((k - mu) * p)
        d_gamma += mass * score
        mass *= mu * p * (1.0 + gamma * k) / (k + 1.0)
        score += gamma * ((k - mu) * p) / (1.0 + gamma * k)
    return log_unit + math.log(total), d_mu / total, d_gamma / total


@compiled
def _inverse(z: complex) -> complex:
    """1/z for an infinitesimal imaginary part. Numba's own complex division can raise."""
    x = 1.0 / z.real
    return complex(x, -(z.imag * x) * x)


@compiled
def _tail(k: float, mu: float, gamma: float) -> tuple[_Term, bool]:
    """The term of Y >= k (flagged True) or of Y < k, whichever lies away from the mean.

    Both are incomplete beta functions, equal to k P(Y = k) / f. The continued fraction f is the
    contracted one, whose only subtraction is k - mu. An infinitesimal imaginary part on gamma
    carries its derivative.
    """
    above = k > mu + 0.5 * (1.0 + gamma * mu)
    step = 1e-30
    g = complex(gamma, gamma * step)
    r, p = _inverse(g), _inverse(1.0 + g * mu)
    if above:
        a, b, x, distance = complex(k), r, g * mu * p, (k - mu) * p
    else:
        a, b, x, distance = r, complex(k), p, (mu - k) * p
    f = a * _inverse(a + 1.0) * (distance + 1.0)
    c, d = f, 0j
    for m in range(1, 5_000_000):
        before = _inverse(a + (2.0 * m - 1.0))
        shared = m * ((b - m) * x) * before
        top = (a + (m - 1.0)) * shared * ((a + b + (m - 1.0)) * x * before)
        bottom = m + shared
        bottom += (a + m) * _inverse(a + (2.0 * m + 1.0)) * (distance + 1.0 + m * (2.0 - x))
        d = _inverse(bottom + top * d)
        c = bottom + top * _inverse(c)
        change = c * d
        f *= change
        if not (abs(change.real - 1.0) > 1e-15 or abs(change.imag) > 1e-12 * step):
            break
    else:
        f = complex(math.nan)
    value, _, d_gamma = count_term(k, mu, gamma)
    value += math.log(k) - math.log(f.real)
    return (value, f.real if above else -f.real, d_gamma - f.imag / f.real / step), above


@compiled
def added(first: _Term, weight: float, second: _Term) -> _Term:
    """The term of P(first) + weight P(second)."""
    share = weight * math.exp(second[0] - first[0])
    return (
        first[0] + math.log1p(share),
        (first[1] + share * second[1]) / (1.0 + share),
        (first[2] + share * second[2]) / (1.0 + share),
    )


@compiled
def _smooth(lower: float, upper: float, mu: float, gamma: float) -> _Term:
    """Sum the first masses, then integrate the rest with the Euler-Maclaurin end correction."""
    if gamma > 1.0:  # masses then fall at least as fast as exp(-p k)
        upper = min(upper, lower + NARROW + np.ceil(50.0 * (1.0 + gamma * mu)))
    last = lower + NARROW - 1.0
    total = _narrow(lower, last, mu, gamma)
    left = last + 0.5
    while left < upper + 0.5:
        # Panels in log k, long where the mass is close to a power of k: for 1 << k << 1/p.
        stretch = max(1.25, min(left**0.3, math.sqrt(0.01 * (1.0 + gamma * mu) / left)))
        right = min(stretch * left, upper + 0.5)
        half = 0.5 * math.log1p((right - left) / left)
        for j in range(len(_NODES)):
            node = left * math.exp(half * (1.0 + _NODES[j]))
            total = added(total, half * _WEIGHTS[j] * node, count_term(node, mu, gamma))
        left = right
    for k, sign in ((last + 1.0, 1.0), (upper, 1.0), (last, -1.0), (upper + 1.0, -1.0)):
        total = added(total, sign / 24.0, count_term(k, mu, gamma))
    return total


@compiled
def _wide(lower: float, upper: float, mu: float, gamma: float) -> _Term:
    """Take the tails outside the class from the smallest known mass that contains it."""
    nothing = (-math.inf, 0.0, 0.0)
    left, left_above = (nothing, False) if lower == 0.0 else _tail(lower, mu, gamma)
    right, right_above = (nothing, True) if upper == math.inf else _tail(upper + 1.0, mu, gamma)
    if left_above:
        whole, total = left, added(left, -1.0, right)
    elif not right_above:
        whole, total = right, added(right, -1.0, left)
    else:
        whole = (0.0, 0.0, 0.0)
        total = added(added(whole, -1.0, left), -1.0, right)
    if whole[0] < -1e13:  # the subtraction is below the rounding of such a logarithm
        return whole
    if total[0] - whole[0] > -4.0 or math.isnan(left[0] + right[0]):
        return total
    return _smooth(lower, upper, mu, gamma)


@compiled
def class_term(lower: float, upper: float, log_mu: float, gamma: float) -> _Term:
    """The term of one row by any route but the polynomial."""
    if math.isnan(log_mu) or log_mu == math.inf:
        return -math.inf, 0.0, 0.0
    if log_mu == -math.inf:
        return (0.0 if lower == 0.0 else -math.inf), 0.0, 0.0
    held = min(max(log_mu, -MAX_LOG_MU), MAX_LOG_MU)
    if upper - lower < NARROW:
        value, d_mu, d_gamma = _narrow(lower, upper, math.exp(held), gamma)
    else:
        value, d_mu, d_gamma = _wide(lower, upper, math.exp(held), gamma)
    # Out there a closed class's P is a power of mu: mu**lower below, mu**(-1/gamma) above.
    beyond = log_mu - held
    if beyond <= 0.0:
        value += lower * beyond
    elif upper < math.inf:
        value, d_gamma = value + d_mu * beyond, d_gamma - d_mu * beyond
    else:  # and so is an open class's 1 - P
        inside, rest, fall = math.exp(value), -math.expm1(value), beyond / gamma
        kept = math.exp(-fall)
        total = inside * kept - math.expm1(-fall)
        value, d_mu = math.log(total), rest * kept / (gamma * total)
        d_gamma = kept * (inside * d_gamma - rest * fall) / total
    if not math.isfinite(value + d_mu + d_gamma):
        return -math.inf, 0.0, 0.0
    return min(value, 0.0), d_mu, d_gamma
