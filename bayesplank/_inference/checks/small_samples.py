"""How far profile intervals fall short when a variance is estimated from few values."""

import numpy as np
from scipy import special

from bayesplank._inference.mle.profile import cutoff

TOLERATED_MISSES = 1.6  # times the nominal share: 92% for a 95% interval


def coverage(values: int, variances: int, fitted: int, level: float) -> tuple[float, float]:
    """That of a coefficient and of an sd, in a normal linear model with `fitted` coefficients.

    Each variance is estimated as if the coefficients were known, which makes it too small.
    """
    limit, each, left = cutoff(level), values / variances, values - fitted
    coefficient = float(special.fdtr(1, left, left * np.expm1(limit / values)))
    ends = [-special.lambertw(-np.exp(-1 - limit / each), branch).real for branch in (0, -1)]
    return coefficient, float(np.diff(special.chdtr(left / variances, each * np.array(ends)))[0])
