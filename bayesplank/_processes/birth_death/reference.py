"""The likelihood of a census from SciPy alone, to check the compiled one against."""

import numpy as np
from scipy import sparse, special, stats
from scipy.sparse.linalg import expm_multiply

from bayesplank._types import Floats


def _crowded(n: float, m: float, t: float, g: float, d: float, ceiling: float) -> float:
    """The master equation. NaN below the rounding error of its solution."""
    sizes = np.arange(max(min(3 * max(n, m) + 60 + 20 * g * t, ceiling + 1), n + 1, m + 1))
    births, deaths = g * sizes * np.maximum(0, 1 - sizes / ceiling), d * sizes
    flow = sparse.diags_array([births[:-1], -births - deaths, deaths[1:]], offsets=[-1, 0, 1])
    chance = expm_multiply(t * flow.tocsr(), 1.0 * (sizes == n))[int(m)]
    return np.log(chance) if chance >= 1e-10 else np.nan


def _free(n: float, m: float, t: float, g: float, d: float) -> float:
    """Some lineages survive, and each is geometric."""
    if n == 0:
        return 0.0
    spread = t * special.exprel((g - d) * t)
    j, lost = np.arange(1, min(n, m) + 1), d * spread / (1 + g * spread)
    terms = stats.binom.logpmf(n - j, n, lost) + stats.nbinom.logpmf(m - j, j, 1 / (1 + g * spread))
    return special.logsumexp(terms) if m else n * np.log(lost)


def loglik(gaps: Floats, counts: Floats, g: float, d: float, ceiling: float | None = None) -> float:
    total = 0.0
    for n, m, t in zip(counts, counts[1:], gaps, strict=False):
        total += _free(n, m, t, g, d) if ceiling is None else _crowded(n, m, t, g, d, ceiling)
        if np.isnan(total):
            break
    return float(total)
