"""Scatter that disagrees with the size of the samples' errors, in either direction."""

import numpy as np
import pandas as pd
from scipy import special

from bayesplank._inference.checks import consequence, ratio
from bayesplank._inference.checks.assessment import Assessment, Fitted
from bayesplank._inference.checks.consequence import Consequence
from bayesplank._inference.remedy import Fix
from bayesplank._models.checks import remedies, residuals
from bayesplank._text import number, p_value

_RARE = 0.002  # the chance that a sound fit sets off a check
_VERY_RARE = 1e-4  # the same where the intervals would only be too wide
_HINT = 1.5  # in standard errors of a score


def fixed_errors(fitted: Fitted) -> Assessment:
    """Do the samples contradict a size of error that the user has fixed?"""
    joint, origin, result = residuals.joint(fitted), fitted.origin, Assessment()
    own = {each.variables[0] for each in joint.design.series if each.variables}
    fixed = origin.arguments.get("fixed") if origin else None
    for key in () if fixed is None else fixed.keys():
        held = [p for p in joint.parameters if key in p.keys and {p.name, p.variable} & own]
        held = [p for p in held if p.fixed and p.variable in ("sigma", "randomness")]
        if not held or not _hinted(fitted, joint.parameters.positions(p.name for p in held)):
            continue
        fix = Fix(f"scatter that disagrees with the fixed {key}", {"fixed": {key: None}}, rank=-1)
        if (other := remedies.refit(fitted, fix)) is None:
            continue
        test = ratio.nested(other.optimum.loglik, fitted.optimum.loglik, len(held))
        if test.p < _RARE:
            name = max(held, key=lambda p: abs(other.values[p.name] / p.fixed - 1)).name
            misfit = (
                f"The scatter puts {name} at {number(other.values[name])}, not at its fixed "
                f"{number(fitted.values[name])} ({p_value(test.p)})"
            )
            result += consequence.judged(fitted, misfit, consequence.refitted(fitted, other), [fix])
    return result


def _hinted(fitted: Fitted, positions: list[int]) -> bool:
    joint, values = residuals.joint(fitted), fitted.drawn
    for position in positions:
        step = 1e-3 * values[position] * (np.arange(len(values)) == position)
        with np.errstate(all="ignore"):
            scores = joint.pointwise(values + step) - joint.pointwise(values - step)
        if not abs(scores.sum()) < _HINT * np.sqrt(len(scores)) * scores.std():
            return True
    return False


def unlike(fitted: Fitted, part: residuals.Part, by: list[str], words: str) -> Assessment:
    """Do the samples in a group differ more than their means' scatter about the fit allows?

    Groups that are too much alike are the business of the check of groups.
    """
    table = part.table.assign(residual=part.table["residual"].clip(-5, 5))
    groups = table.groupby(by)["residual"]
    means = groups.ngroups - len(fitted.estimates)  # the fit may have used its freedom on them
    if means < 3 or (within := len(table) - groups.ngroups) < 3:
        return Assessment()
    inside = float((groups.var().fillna(0) * (groups.size() - 1)).sum()) / within
    between = float((groups.size() * groups.mean() ** 2).sum()) / means
    p = float(special.fdtr(means, within, between / max(inside, 1e-300)))
    if p > _VERY_RARE:
        return Assessment()
    factor = float(np.sqrt(between / np.mean(table["residual"] ** 2)))
    names = pd.Index(part.names or fitted.estimates.index).difference(residuals.error_names(fitted))
    misfit = (
        f"The samples{part.place} {words} differ {np.sqrt(inside / between):.1f} times as much as "
        f"their means' scatter implies ({p_value(p)})"
    )
    advice = (
        "Look for what sets them apart, such as a treatment or a depth, and add it to effects=."
    )
    caused = Consequence(factors=dict.fromkeys(names, factor))
    return consequence.judged(fitted, misfit, caused, advice=advice)
