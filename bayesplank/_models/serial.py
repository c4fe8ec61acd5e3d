"""Tests for autocorrelation in residuals."""

import numpy as np
from scipy import signal, special

from bayesplank._types import Floats


def autocorrelations(scores: Floats) -> Floats:
    """At lags from one up to a fifth of the length, or two years of monthly samples."""
    z = scores - scores.mean()
    return np.array([z[k:] @ z[:-k] for k in range(1, min(len(z) // 5, 24) + 1)]) / (z @ z)


def ljung_box(scores: Floats) -> float:
    """The p-value for correlation of any kind, or NaN if there are too few."""
    n, lagged = len(scores), autocorrelations(scores)
    if len(lagged) < 2:
        return np.nan
    statistic = n * (n + 2) * np.sum(lagged**2 / (n - 1 - np.arange(len(lagged))))
    return float(special.chdtrc(len(lagged), statistic))


def persistence(scores: Floats) -> tuple[float, float]:
    """A normal statistic for positive correlation that fades with the lag, and its p-value.

    It sums each score times a fading mean of those before it, and takes its variance from the same
    products, so the scores need not have one variance. A short and a long memory count equally.
    """
    z = scores - scores.mean()
    pasts = (signal.lfilter([0, np.sqrt(1 - fade**2)], [1, -fade], z) for fade in (0.4, 0.9))
    products = z * sum(pasts)
    statistic = float(products.sum() / np.sqrt(products @ products + 1e-300))
    return statistic, float(special.ndtr(-statistic))
