"""What `BirthDeathCounts` checks."""

from typing import Any

import numpy as np
from scipy import stats

from bayesplank._inference.checks.assessment import Assessment, Fitted, finding
from bayesplank._inference.remedy import Fix
from bayesplank._models.checks import patterns, residuals


def assess(fitted: Fitted) -> Assessment:
    """Are the steps unrelated, no more variable in a larger population, and none of them wild?"""
    table = residuals.of(fitted)
    if len(table) < 8 or np.ptp(table["residual"]) == 0:
        return finding("The counts are too few or too small to check the model.")
    steps, weather = [residuals.Part(table)], _environment(fitted)
    crowding = [] if "ceiling" in fitted.values else [Fix("crowding", {"density_dependent": True})]
    advice = "It is negative with miscounting or crowding, and positive with rates that change."
    result = residuals.independence(fitted, steps, [weather, *crowding], advice, dynamics=True)
    sizes, scatter = table["size"].to_numpy(), np.abs(table["residual"])
    if np.ptp(sizes) and stats.spearmanr(sizes, scatter, alternative="greater").pvalue < 0.005:
        result += fitted.doubt(
            "The scatter grows with the population faster than chance births and deaths allow, as "
            "weather or sampling would make it. Both rates are then too high."
        ).offering(weather)
    result += patterns.assess(fitted, table).assessment.offering(weather)
    return result + residuals.outliers(fitted, steps, [weather])


def _environment(fitted: Fitted) -> Fix:
    """A population that is moved by its environment, and counted with error."""
    arguments: dict[str, Any] = {"observation_error": True, "stationary": False}
    if "ceiling" in fitted.values:
        arguments |= {"density_dependent": None}
    if np.any(residuals.joint(fitted).design.bounds[1] == 0):
        arguments |= {"errors": "poisson"}
    return Fix("a varying environment", arguments, kind="StochasticGompertz", alone=True)
