"""The exact probability of each count given the one before, under a birth–death process.

`values` is (birth, death) or (birth, death, ceiling).
"""

import math

import numpy as np

from bayesplank._jit.compiling import compiled
from bayesplank._types import Floats

_MOST_WORK = 2e7  # in one transition


@compiled
def _choose(n: float, k: float) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


@compiled
def _constant(n: float, m: float, t: float, g: float, d: float) -> tuple[float, float, float]:
    """Kendall's solution, as a sum over the number j of lineages that survive; and its derivatives.

    With E = (exp(rt) − 1)/r, a term is C(n, j) C(m − 1, j − 1) exp(jrt) (dE)ⁿ⁻ʲ (gE)ᵐ⁻ʲ/(1 +
    gE)ⁿ⁺ᵐ.
    """
    x = (g - d) * t
    log_e = math.log(t) + max(x, 0.0) + (math.log(-math.expm1(-abs(x)) / abs(x)) if x else 0.0)
    by_r = t * (0.5 + x / 12 if abs(x) < 1e-4 else -1 / math.expm1(-x) - 1 / x)  # of log E
    log_ge, log_de = math.log(g) + log_e, math.log(d) + log_e
    spread = max(log_ge, 0.0) + math.log1p(math.exp(-abs(log_ge)))
    most, j, value, short = min(n, m), 0.0, 0.0, 0.0
    if m > 0:
        odds, low, j = math.exp(min(x - log_ge - log_de, 600.0)), 1.0, most
        while low < j:  # the largest term
            middle = (low + j) // 2
            rising = (n - middle) * (m - middle) * odds > middle * (middle + 1)
            low, j = (middle + 1, j) if rising else (low, middle)
        total, short = 1.0, most - j
        for step in (1.0, -1.0):
            k, term = j, 1.0
            while 1 <= k + step <= most and term > 1e-18:
                i = min(k, k + step)
                term *= ((n - i) * (m - i) * odds / (i * (i + 1))) ** step
                k += step
                total, short = total + term, short + term * (most - k)
        value, short = math.log(total) + _choose(n, j) + _choose(m - 1, j - 1), short / total
    value += j * x + (n - j) * log_de + (m - j) * log_ge - (n + m) * spread
    died, born, share = n - most + short, m - most + short, (n + m) * math.exp(log_ge - spread)
    derivative = (most - short) * t + (died + born - share) * by_r
    return value, derivative + (born - share) / g, died / d - derivative


@compiled
def _logistic(n: float, m: float, t: float, values: Floats, gradient: Floats) -> float:
    """Uniformisation over the sizes that a path from n to m may visit, with its derivatives."""
    g, d, ceiling = values[0], values[1], values[2]
    growth = math.expm1(min((g - d) * t, 50.0))
    drifted = n * (1 + growth) / (1 + n * g / ceiling * (growth / (g - d) if g != d else t))
    top = max(n, m, min(drifted, 2 * max(n, m)))
    margin = 4 * math.sqrt((g + d) * top * t) + 8
    low = max(math.floor(min(n, m, drifted) - margin), 0)
    high = max(min(top + margin, ceiling + 1), n, m)
    pace = (g + d) * high
    jumps = pace * t
    if not max(jumps, 1.0) * (high - low + 3) < _MOST_WORK:
        return -np.inf
    size = int(high - low) + 3  # with an empty cell at each end
    sizes = (np.arange(size) + low - 1.0) / pace
    room = np.maximum(1 - sizes * pace / ceiling, 0.0)
    by_g, by_ceiling = sizes * room, (room > 0) * g * sizes**2 * pace / ceiling**2
    up, down = g * by_g, d * sizes
    now, new, sums, target = np.zeros((4, size)), np.zeros((4, size)), np.zeros(4), int(m - low) + 1
    now[0, int(n - low) + 1] = 1.0
    log_weight, scale, k = -jumps, -np.inf, 0
    while k < jumps or k <= abs(m - n) or log_weight > scale - 30:
        if now[0, target] > 0:
            logp = log_weight + math.log(now[0, target])
            shrink, scale = math.exp(min(scale - logp, 0.0)), max(scale, logp)
            for row in range(4):
                sums[row] = (
                    sums[row] * shrink + math.exp(logp - scale) * now[row, target] / now[0, target]
                )
        elif log_weight < -5000 and k > jumps:
            return -np.inf
        for row in range(4):
            p, q = now[row], new[row]
            for i in range(size - 2):
                q[i + 1] = (
                    up[i] * p[i] + (1 - up[i + 1] - down[i + 1]) * p[i + 1] + down[i + 2] * p[i + 2]
                )
        p = now[0]
        for i in range(size - 2):
            new[1, i + 1] += by_g[i] * p[i] - by_g[i + 1] * p[i + 1]
            new[2, i + 1] += sizes[i + 2] * p[i + 2] - sizes[i + 1] * p[i + 1]
            new[3, i + 1] += by_ceiling[i] * p[i] - by_ceiling[i + 1] * p[i + 1]
        now, new, k = new, now, k + 1
        log_weight += math.log(jumps / k)
    for row in range(3):
        gradient[row] += sums[row + 1] / sums[0]
    return scale + math.log(sums[0])


@compiled
def kernel(
    values: Floats, gap: float, before: Floats, after: Floats, count: int, work: Floats, out: Floats
) -> None:
    """The process's kernel. Once a count is impossible, the rest are not worked out."""
    possible = bool(values.min() >= 0 and values.max() < 1e100)
    rates = np.maximum(values, 1e-100)
    for k in range(count):
        n, m, logp, gradient = before[k], after[k], 0.0, np.zeros(len(values))
        capped = len(values) == 3 and m > n and values[2] <= m - 1
        if not possible or capped or (m > n and n * values[0] == 0) or (m < n and values[1] == 0):
            logp = -np.inf
        elif n > 0 and len(values) == 3:
            logp = _logistic(n, m, gap, rates, gradient)
        elif n > 0:
            logp, gradient[0], gradient[1] = _constant(n, m, gap, rates[0], rates[1])
        out[0, k], possible = logp, math.isfinite(logp)
        for j in range(len(values)):
            out[3 + j, k] = gradient[j]
