"""What `LognormalStock` checks, and `GammaStock` if it has effects, extra zeros or bounds."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesplank._data.measurements import Measurements
from bayesplank._families.gamma.family import StationaryGamma
from bayesplank._families.lognormal import Lognormal
from bayesplank._inference.checks.assessment import Assessment, Fitted, caution, finding
from bayesplank._inference.remedy import Fix
from bayesplank._models.checks import independent, residuals, rivals, stock


def assess(fitted: Fitted, own_limits: bool) -> Assessment:
    """`own_limits` is whether each row has a detection limit of its own."""
    design, table = residuals.joint(fitted).design, residuals.of(fitted)
    series, (lower, upper) = design.series[0], design.bounds
    family: Any = getattr(series.family, "plain", series.family)
    gamma = isinstance(family, StationaryGamma)
    result = stock.equal_groups(fitted) + (rival := _rival(fitted, family))
    if not rival.doubts:
        fixes = [] if family.heavy else [independent.HEAVY_TAILS]
        result += residuals.shape(fitted, table, fixes, "See fit.plot('qq').")
    if np.any((lower <= 0) & (upper > 0)) and not np.any(upper == 0):
        result += rivals.extra_zeros(fitted)
    other = rival.statistics.get("lognormal_loglik" if gamma else "gamma_loglik", -np.inf)
    ordered = not design.record.clock and stock.in_order_of_size(upper)
    parts = [] if ordered else [residuals.Part(table)]
    result += independent.assess(fitted, table, parts, gamma != (other > fitted.optimum.loglik))
    if ordered and len(upper) > 5:
        result += caution(
            "The rows are in order of size, so the samples' independence cannot be checked. Give "
            "time=, or put them in the order of sampling."
        )
    result += independent.few_values(fitted, (lower > 0) & (upper < np.inf))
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
    name = "lognormal" if gamma else "gamma"
    sentence = f"Log-likelihood of the {name} distribution in the same model: {best.loglik:.4f}."
    result = finding(sentence, **{f"{name}_loglik": best.loglik})
    fix = independent.LOGNORMAL if gamma else Fix("gamma samples", kind="GammaStock")
    gain = best.loglik - fitted.optimum.loglik
    return result + rivals.better(fitted, f"The {name} distribution", gain, fix)
