"""The likelihood of binned counts, straight from its formula, to check the compiled one against.

It shares no code with the kernel. Equations are numbered as in Sutherland, Beet and Solow (2010).
"""

import numpy as np
from scipy import special

from bayesplank._types import Floats

_SUMMED = 400


def _log_pmf(y: Floats, log_mean: Floats, gamma: float) -> Floats:
    """Equation 4, with Γ(y + 1/γ) / (y! Γ(1/γ)) written as 1 / (y B(y, 1/γ))."""
    if gamma == 0:
        return y * log_mean - np.exp(log_mean) - special.gammaln(y + 1)
    some = np.maximum(y, 1)
    ways = np.where(y > 0, -special.betaln(some, 1 / gamma) - np.log(some), 0.0)
    log_odds = np.log(gamma) + log_mean
    return ways + y * special.log_expit(log_odds) + special.log_expit(-log_odds) / gamma


def _tails(y: float, log_mean: Floats, gamma: float) -> tuple[Floats, Floats]:
    """P(Y < y) and P(Y >= y), each computed directly."""
    if y in (0, np.inf):
        below = np.full(len(log_mean), float(y > 0))
        return below, 1 - below
    if gamma == 0:
        return special.gammaincc(y, np.exp(log_mean)), special.gammainc(y, np.exp(log_mean))
    q, p = special.expit(np.log(gamma) + log_mean), special.expit(-np.log(gamma) - log_mean)
    below = np.where(q < p, special.betaincc(y, 1 / gamma, q), special.betainc(1 / gamma, y, p))
    above = np.where(q < p, special.betainc(y, 1 / gamma, q), special.betaincc(1 / gamma, y, p))
    # Where p underflows, P(Y < y) is the first term of its series in p.
    first = -(np.log(gamma) + log_mean) / gamma + np.log(gamma) - special.betaln(1 / gamma, y)
    return np.where(p < 1e-250, np.exp(first), below), np.where(p < 1e-250, -np.expm1(first), above)


def _log_class(lower: float, upper: float, log_mean: Floats, gamma: float) -> Floats:
    """Equation 5: the sum of the masses in a class, or for a wide one a difference of tails."""
    if upper - lower < _SUMMED:
        counts = np.arange(lower, upper + 1)
        return special.logsumexp(_log_pmf(counts[:, None], log_mean, gamma), axis=0)
    (below, from_lower), (to_upper, above) = (
        _tails(y, log_mean, gamma) for y in (lower, upper + 1)
    )
    result = np.log(np.where(from_lower < to_upper, from_lower - above, to_upper - below))
    for i in np.flatnonzero(~(result > -600)):  # underflow: sum the masses nearest the mean
        if np.log(lower) > log_mean[i]:
            counts = np.arange(lower, min(lower + min(100 + lower // 10, 1e6), upper) + 1)
        else:
            counts = np.arange(max(lower, upper - 1e5), upper + 1)
        result[i] = special.logsumexp(_log_pmf(counts, log_mean[i], gamma))
    return result


def log_probabilities(lower: Floats, upper: Floats, log_mean: Floats, gamma: float) -> Floats:
    """The terms of equation 6."""
    result = np.empty(len(lower))
    with np.errstate(all="ignore"):
        for low, high in set(zip(lower, upper, strict=True)):
            rows = (lower == low) & (upper == high)
            result[rows] = _log_class(low, high, log_mean[rows], gamma if gamma > 1e-20 else 0.0)
    return result
