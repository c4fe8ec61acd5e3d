"""What `BirthDeathCounts` checks."""

import numpy as np
from scipy import stats

from bayesplank._inference.checks.assessment import Assessment, Fitted, finding
from bayesplank._models.checks import residuals


def assess(fitted: Fitted) -> Assessment:
    """Are the steps unrelated, no more variable in a larger population, and none of them wild?"""
    table = residuals.of(fitted)
    if len(table) < 8 or np.ptp(table["residual"]) == 0:
        return finding("The counts are too few or too small to check the model.")
    alike = (
        "Consecutive steps are correlated ({figures}). That would be negative with miscounting or "
        "density dependence, and positive with rates that change with time or with the "
        "population's size. Both rates may be far off."
    )
    result = residuals.independence(fitted, [residuals.Part(table)], alike)
    sizes, scatter = table["size"].to_numpy(), np.abs(table["residual"])
    if np.ptp(sizes) and stats.spearmanr(sizes, scatter, alternative="greater").pvalue < 0.005:
        result += fitted.doubt(
            "The scatter grows with the population faster than chance births and deaths allow, as "
            "weather or sampling would make it. Both rates are then too high: use "
            "bp.StochasticLogistic."
        )
    wild = (
        "The step from {before} to {time} is far beyond chance. Check those counts: one can set "
        "both rates."
    )
    return result + residuals.outliers(fitted, [residuals.Part(table)], wild)
