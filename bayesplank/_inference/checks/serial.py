"""The one test for autocorrelation in residuals."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import signal, special

from bayesplank._types import Floats

CUTOFF = 0.04
# A correlation of 0.1 between neighbours takes a 95% interval's coverage down to 92%.
TOLERATED = 0.1
# The shares of the p-value that go to persistence, to a positive and to a negative correlation
# between neighbours, and to Ljung and Box's test for any pattern. Most goes to the first two,
# which are what makes intervals too narrow.
_SHARES = np.array([0.65, 0.25, 0.05, 0.05])


class Correlation(NamedTuple):
    """`lagged` is at lags from one up to a fifth of a run, or two years of monthly samples."""

    lagged: Floats
    p: float

    @property
    def statistic(self) -> float:
        """The p-value as a normal score."""
        return float(-special.ndtri(np.clip(self.p, 1e-300, 0.5)))

    def matters(self, tests: int = 1) -> bool:
        """Whether it is clear, as one of so many tests, and large enough to narrow an interval."""
        size = max(np.abs(self.lagged).max(), self.lagged.sum())
        return bool(self.p < CUTOFF / tests and size > TOLERATED)


def correlation(
    runs: Sequence[Floats], *, unequal: bool = False, any_pattern: bool = True
) -> Correlation:
    """Of independent runs of centred scores, each in order of time.

    Four tests are joined by Bonferroni's rule. That for persistence sums each score times a fading
    mean of those before it, a short and a long memory counting equally. If the scores have
    `unequal` variances, every test takes its own from the products that it sums. Without
    `any_pattern`, only the two tests for a positive correlation count.
    """
    size, squares = sum(map(len, runs)), sum(z @ z for z in runs) + 1e-300
    lags = range(1, int(np.clip(max(map(len, runs)) // 5, 1, 24)) + 1)
    products = [np.concatenate([z[lag:] * z[:-lag] for z in runs]) / squares for lag in lags]
    lagged, pairs = np.array([(each.sum(), max(len(each), 1)) for each in products]).T
    variances = pairs / (size * (size + 2))
    if unequal:
        variances = np.maximum(variances, [each @ each for each in products])
    neighbours = (lagged[0] + pairs[0] / size**2) / np.sqrt(variances[0])

    def past(z: Floats) -> Any:
        return sum(signal.lfilter([0, np.sqrt(1 - fade**2)], [1, -fade], z) for fade in (0.4, 0.9))

    faded = np.concatenate([z * past(z) for z in runs])
    persistence = faded.sum() / np.sqrt(faded @ faded + 1e-300)
    # In a short series their statistic varies more than chi-squared, by about this factor.
    inflation = max(1 + (2 * len(lags) - 5) / size, 1.0)
    pattern = special.chdtrc(len(lags) / inflation, np.sum(lagged**2 / variances) / inflation)
    each = np.r_[special.ndtr([-persistence, -neighbours, neighbours]), pattern]
    adjusted = (each / _SHARES)[: None if any_pattern else 2]
    return Correlation(lagged, float(min(adjusted.min(), 1.0)))
