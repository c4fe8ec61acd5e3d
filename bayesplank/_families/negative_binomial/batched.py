"""The terms of `mass.py` for many rows, with vector instructions across those of one class."""

import math

import numpy as np

from bayesplank._families.negative_binomial import mass
from bayesplank._families.negative_binomial.mass import MAX_COUNT, NARROW
from bayesplank._jit.compiling import compiled, inlined, leaf
from bayesplank._jit.linking import MATRIX, VECTOR
from bayesplank._jit.special import vector_exp, vector_log
from bayesplank._types import Floats, Integers

_SLOTS = 1024
_BLOCK, _LANES = 256, 32  # rows that stay in the nearest cache, and that leave no slow remainder
_LOG_MU, _MU, _LOG_W, _P, _X, _TOTAL, _BY_K, _BY_SCORE = range(8)
_COEFFICIENTS = 8 * _BLOCK
WORK = _COEFFICIENTS + 3 * (NARROW + 4)


@inlined
def _row(work: Floats, which: int, size: int) -> Floats:
    return work[which * _BLOCK : which * _BLOCK + size]


@leaf
def _coefficients(first: float, width: int, gamma: float, out: Floats) -> tuple[float, float]:
    """Write three for each count. Give the logarithm of the first, and the unit of x.

    P(Y = k) is a coefficient that depends only on gamma, times (mu p)**k p**r. The three are for
    the sum of the masses, and of the masses weighted by k and by the coefficients' derivatives.
    """
    log_coefficient, derivative = 0.0, 0.0
    if first > 0.0:  # read both off the mass function at mu = first
        log_coefficient, _, derivative = mass.count_term(first, first, gamma)
        log_w = math.log1p(gamma * first)
        log_coefficient += log_w / gamma - first * (math.log(first) - log_w)
        derivative += first - log_w / gamma
    middle, coefficient = first + width // 2, 1.0
    unit = (1.0 + gamma * middle) / (middle + 1.0)  # keeps the coefficients within range
    for j in range(width):
        k = first + j
        out[3 * j] = coefficient
        out[3 * j + 1] = coefficient * j
        out[3 * j + 2] = coefficient * derivative
        coefficient *= (1.0 + gamma * k) / ((k + 1.0) * unit)
        derivative += gamma * k / (1.0 + gamma * k)
    for j in range(3 * width, 3 * (width + 4)):
        out[j] = 0.0
    return log_coefficient, unit


@leaf
def _horner(width: int, size: int, work: Floats) -> None:
    """Four powers at a time, which saves three trips to memory in four."""
    x, total = _row(work, _X, size), _row(work, _TOTAL, size)
    by_k, by_score = _row(work, _BY_K, size), _row(work, _BY_SCORE, size)
    for j in range((width - 1) // 4 * 4, -1, -4):
        c = work[_COEFFICIENTS + 3 * j :]
        a0, b0, c0, a1, b1, c1 = c[0], c[1], c[2], c[3], c[4], c[5]
        a2, b2, c2, a3, b3, c3 = c[6], c[7], c[8], c[9], c[10], c[11]
        for i in range(size):
            u = x[i]
            total[i] = (((total[i] * u + a3) * u + a2) * u + a1) * u + a0
            by_k[i] = (((by_k[i] * u + b3) * u + b2) * u + b1) * u + b0
            by_score[i] = (((by_score[i] * u + c3) * u + c2) * u + c1) * u + c0


@leaf
def _block(
    first: float, width: int, gamma: float, level: float, unit: float, size: int, work: Floats
) -> None:
    """Leave the terms in the three rows of sums. Where the polynomial overflows they are NaN."""
    log_mu, mu, x = _row(work, _LOG_MU, size), _row(work, _MU, size), _row(work, _X, size)
    log_w, p, total = _row(work, _LOG_W, size), _row(work, _P, size), _row(work, _TOTAL, size)
    by_k, by_score, r = _row(work, _BY_K, size), _row(work, _BY_SCORE, size), 1.0 / gamma
    for i in range(size):
        mu[i] = vector_exp(log_mu[i])
    for i in range(size):
        w = 1.0 + gamma * mu[i]
        p[i] = 1.0 / w
        log_w[i] = vector_log(w) + (gamma * mu[i] - (w - 1.0)) * p[i]  # log1p, at the price of log
    for i in range(size):
        x[i] = unit * mu[i] * p[i]
    for which in range(_TOTAL, _BY_SCORE + 1):
        sums, start = _row(work, which, size), work[_COEFFICIENTS + which - _TOTAL] * (width == 1)
        for i in range(size):
            sums[i] = start
    if width > 1:
        _horner(width, size, work)
        for i in range(size):
            inverse = 1.0 / total[i] if total[i] < 1e300 else math.nan
            by_k[i], by_score[i] = by_k[i] * inverse, by_score[i] * inverse
            total[i] = vector_log(total[i])
    logged = 1.0 if width > 1 else 0.0
    for i in range(size):
        value = level + first * (log_mu[i] - log_w[i]) - r * log_w[i] + logged * total[i]
        total[i] = value if abs(log_mu[i]) < mass.MAX_LOG_MU else math.nan
    for i in range(size):
        mean = first + by_k[i]
        by_k[i] = (mean - mu[i]) * p[i]
        by_score[i] += r * log_w[i] - (mean * gamma + 1.0) * mu[i] * p[i]


@compiled
def class_terms(
    lower: float, upper: float, gamma: float, start: int, stop: int, out: Floats, work: Floats
) -> None:
    """Write the terms of the columns `start` to `stop` of `out`, whose first row held log mu."""
    values, by_mu, by_gamma = out[0, start:stop], out[1, start:stop], out[2, start:stop]
    whole = lower == np.floor(lower) and upper == np.floor(upper)
    if not (whole and 0.0 <= lower <= min(upper, MAX_COUNT) and 0.0 <= gamma <= mass.MAX_GAMMA):
        values[:], by_mu[:], by_gamma[:] = -math.inf, 0.0, 0.0
        return
    gamma = max(gamma, mass.MIN_GAMMA)
    closed = upper - lower < NARROW and lower <= 4 * NARROW
    complement = upper == math.inf and 0.0 < lower <= NARROW
    if not (closed or complement):
        for i in range(len(values)):
            values[i], by_mu[i], by_gamma[i] = mass.class_term(lower, upper, values[i], gamma)
        return
    first, width = (lower, int(upper - lower) + 1) if closed else (0.0, int(lower))
    level, unit = _coefficients(first, width, gamma, work[_COEFFICIENTS:])
    for begin in range(0, len(values), _BLOCK):
        count = min(len(values) - begin, _BLOCK)
        size = count if count < 4 else (count + _LANES - 1) // _LANES * _LANES
        log_mu, own = _row(work, _LOG_MU, size), values[begin : begin + count]
        for i in range(count):
            log_mu[i] = own[i]
        for i in range(count, size):
            log_mu[i] = 0.0
        _block(first, width, gamma, level, unit, size, work)
        total, by_k = _row(work, _TOTAL, size), _row(work, _BY_K, size)
        by_score = _row(work, _BY_SCORE, size)
        first_out = by_mu[begin:]
        second_out = by_gamma[begin:]
        for i in range(count):
            term = (total[i], by_k[i], by_score[i])
            if not math.isfinite(term[0] + term[1] + term[2]) or (complement and term[0] > -1e-2):
                term = mass.class_term(lower, upper, log_mu[i], gamma)
            elif complement:
                term = mass.added((0.0, 0.0, 0.0), -1.0, term)
            own[i], first_out[i], second_out[i] = min(term[0], 0.0), term[1], term[2]


@compiled
def _grouped(lower: Floats, upper: Floats, gamma: Floats) -> Integers:
    """Order the rows so that equal (lower, upper, gamma) are adjacent, in linear time.

    A counting sort over a small hash table. Once that is crowded, rows share slots, which
    costs speed and nothing else.
    """
    n = len(lower)
    keys, slots = np.empty(n), np.empty(n, np.int64)
    for i in range(n):
        keys[i] = lower[i] * math.pi + min(upper[i], MAX_COUNT) * 1e-9 + gamma[i]
    bits = keys.view(np.uint64)
    owner, end = np.zeros(_SLOTS, np.uint64), np.zeros(_SLOTS, np.int64)
    for i in range(n):
        slot = np.int64((bits[i] * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(54))
        for _ in range(4):
            if owner[slot] == bits[i] or end[slot] == 0:
                break
            slot = (slot + 1) & (_SLOTS - 1)
        owner[slot], slots[i] = bits[i], slot
        end[slot] += 1
    for j in range(1, _SLOTS):
        end[j] += end[j - 1]
    order = np.empty(n, np.int64)
    for i in range(n):
        end[slots[i]] -= 1
        order[end[slots[i]]] = i
    return order


@compiled
def bin_terms(lower: Floats, upper: Floats, log_mu: Floats, gamma: Floats) -> Floats:
    """Return log P, d log P / d log mu and d log P / d log gamma as the rows of a (3, n) array.

    The four arguments are vectors of one length.
    """
    n = len(lower)
    out = np.zeros((3, n))
    if not (len(upper) == len(log_mu) == len(gamma) == n):
        out[0] = -math.inf
        return out
    order, terms, work = _grouped(lower, upper, gamma), np.empty((3, n)), np.empty(WORK)
    for i in range(n):
        terms[0, i] = log_mu[order[i]]
    start = 0
    while start < n:
        low, high, g = lower[order[start]], upper[order[start]], gamma[order[start]]
        stop = start + 1
        while stop < n:
            row = order[stop]
            if not (lower[row] == low and upper[row] == high and gamma[row] == g):
                break
            stop += 1
        class_terms(low, high, g, start, stop, terms, work)
        start = stop
    for i in range(n):
        out[0, order[i]], out[1, order[i]], out[2, order[i]] = terms[0, i], terms[1, i], terms[2, i]
    return out


TERMS = MATRIX(VECTOR, VECTOR, VECTOR, VECTOR)  # the form of `bin_terms`


@compiled
def by_sample(values: Floats, data: Floats) -> tuple[Floats, Floats]:
    """For PyMC: `values` has the means and then gammas, and `data` the lower and upper bounds."""
    n, derivatives = len(data) // 2, np.empty(len(values))
    terms = bin_terms(data[:n], data[n:], np.log(values[:n]), values[n:])
    for i in range(n):
        derivatives[i] = terms[1, i] / values[i] if terms[1, i] else 0.0
        derivatives[n + i] = terms[2, i] / max(values[n + i], mass.MIN_GAMMA)
    return terms[0], derivatives
