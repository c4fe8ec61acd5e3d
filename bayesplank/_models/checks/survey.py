"""What `LognormalStock` checks, and `GammaStock` if it has effects, extra zeros or bounds."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesplank._data.measurements import Measurements
from bayesplank._families.gamma.family import StationaryGamma
from bayesplank._families.lognormal import Lognormal
from bayesplank._inference.checks.assessment import Assessment, Fitted, caution, finding
from bayesplank._models.checks import residuals, rivals, stock


def assess(fitted: Fitted, own_limits: bool) -> Assessment:
    """`own_limits` is whether each row has a detection limit of its own."""
    design, table = residuals.joint(fitted).design, residuals.of(fitted)
    series, (lower, upper) = design.series[0], design.bounds
    family: Any = getattr(series.family, "plain", series.family)
    gamma = isinstance(family, StationaryGamma)
    result = stock.equal_groups(fitted) + (rival := _rival(fitted, family))
    if not rival.doubts:
        remedy = "Look for outliers, and for a season, trend or station that effects= could follow."
        if not family.heavy:
            remedy += f" For heavy tails, use {'bp.LognormalStock with ' * gamma}errors='student'."
        result += residuals.shape(fitted, table, f"See fit.plot('qq'). {remedy}")
    if np.any((lower <= 0) & (upper > 0)) and not np.any(upper == 0):
        result += rivals.extra_zeros(fitted)
    if design.record.clock or not stock.in_order_of_size(upper):
        series_model = "bp.StochasticLogistic" if gamma else "bp.StochasticGompertz"
        doubt = (
            "Consecutive samples are correlated: {figures}. Both intervals and any tests take them "
            "to be independent, so they are too confident. Add what neighbours share to effects=, "
            f"such as a season or (1 | cruise); or for a dated series, use {series_model}."
        )
        result += residuals.independence(fitted, [residuals.Part(table)], doubt)
    elif len(upper) > 5:
        result += caution(
            "The rows are in order of size, so the samples' independence cannot be checked. Give "
            "time=, or put them in the order of sampling."
        )
    counts = np.bincount(design.record.groups.index[design.rows], (lower > 0) & (upper < np.inf))
    result += stock.few_values(
        [(int(n), design.record.groups.place(i)) for i, n in enumerate(counts)]
    )
    if isinstance(series.response, Measurements):
        result += stock.recording(series.response, own_limits, tuple(fitted.estimates.index))
    return result


def _rival(fitted: Fitted, family: object) -> Assessment:
    """The gamma and the lognormal have as many parameters, and differ in their tails."""
    joint, gamma = residuals.joint(fitted), isinstance(family, StationaryGamma)
    old = "randomness" if gamma else "sigma"
    if not ((gamma or family == Lognormal()) and rivals.can_swap(joint.design, old, "K")):
        return Assessment()
    other = Lognormal() if gamma else StationaryGamma(intervals=True)
    size = float(np.mean(fitted.values[old]))
    guess = np.sqrt(-np.log1p(-size)) if gamma else -np.expm1(-min(size**2, 2.0))
    new = replace(other.parameters(np.array([1.0, 2.0]))[0], guess=guess)
    best = rivals.refit(
        fitted, joint.process, rivals.swapped(joint.design, old, new, other), {}
    ).optimum
    name, model = ("lognormal", "LognormalStock") if gamma else ("gamma", "GammaStock")
    sentence = f"Log-likelihood of the {name} distribution in the same model: {best.loglik:.4f}."
    result = finding(sentence, **{f"{name}_loglik": best.loglik})
    if not (gain := best.loglik - fitted.optimum.loglik) > rivals.CLEARLY_BETTER:
        return result
    return result + fitted.doubt(
        f"The {name} distribution fits clearly better: its log-likelihood is higher by {gain:.1f}. "
        f"Both intervals may be too narrow. Use bp.{model} with the same arguments."
    )
