"""What `BirthDeathCounts` checks once the likelihood is maximised."""

from collections.abc import Sequence

import numpy as np
from scipy import special, stats

from bayesplank._inference.mle import Assessment
from bayesplank._text import p_value
from bayesplank._types import Floats


def residuals(data: Floats, values: Floats) -> Floats:
    """Each step's departure from its mean in standard deviations, on the root scale.

    With a ceiling the mean is the logistic curve's, and the variance is that near the step's
    middle.
    """
    n, m, t = data.reshape(-1, 3).T
    g, d, ceiling = (*values, np.inf)[:3]
    mean = n * np.exp((g - d) * t) / (1 + n * g / ceiling * t * special.exprel((g - d) * t))
    crowding = np.minimum((n + mean) / 2 / ceiling, 1)
    slope = g * (1 - 2 * crowding) - d
    variance = n * (g * (1 - crowding) + d) * t * np.exp(slope * t) * special.exprel(slope * t)
    with np.errstate(all="ignore"):
        shifted = mean + variance / (mean + 1) + 1  # which tames the skew of small counts
        return 2 * (np.sqrt(m + shifted - mean) - np.sqrt(shifted)) * np.sqrt(shifted / variance)


def steps(
    data: Floats, values: Floats, labels: Sequence[str], names: tuple[str, ...]
) -> Assessment:
    """Are the steps unrelated, no more variable in a larger population, and none of them wild?"""
    scores, sizes = residuals(data, values), data[::3]
    usable = np.isfinite(scores) & (sizes >= 5)
    z, count = scores[usable], int(usable.sum())
    if count < 8 or np.ptp(z) == 0:
        return Assessment(findings=("The counts are too few or too small to check the model.",))
    value = float((z - z.mean())[1:] @ (z - z.mean())[:-1] / (count * z.var()))
    p = 2 * float(special.ndtr(-abs(value + 1 / count) * np.sqrt(count + 2)))
    doubts = []
    if p < 0.01:
        cause = (
            "miscounting, or density dependence"
            if value < 0
            else "rates that change with time or with the population's size"
        )
        doubts.append(
            f"Consecutive steps are correlated ({value:.2f}, {p_value(p)}), as {cause} would make "
            "them. Both rates may be far off."
        )
    if (
        np.ptp(sizes[usable])
        and stats.spearmanr(sizes[usable], np.abs(z), alternative="greater").pvalue < 0.005
    ):
        doubts.append(
            "The scatter grows with the population faster than chance births and deaths allow, as "
            "weather or sampling would make it. Both rates are then too high: use "
            "bp.StochasticLogistic."
        )
    if 2 * count * special.ndtr(-np.abs(z).max()) < 0.0005:
        worst = np.flatnonzero(usable)[np.abs(z).argmax()]
        doubts.append(
            f"The step from {labels[worst]} to {labels[worst + 1]} is far beyond chance. Check "
            "those counts: one can set both rates."
        )
    finding = f"Correlation of consecutive steps: {value:.2f} ({p_value(p)})."
    return Assessment(
        tuple(doubts), names if doubts else (), (finding,), {"autocorrelation": value}
    )
