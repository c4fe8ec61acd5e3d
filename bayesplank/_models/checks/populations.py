"""What `StochasticGompertz` checks, and `StochasticLogistic` beyond its plainest form."""

from dataclasses import replace

import numpy as np

from bayesplank._families.lognormal import Lognormal
from bayesplank._inference.checks import ratio
from bayesplank._inference.checks.assessment import Assessment, Fitted, caution, finding
from bayesplank._models.checks import residuals, rivals
from bayesplank._models.checks.logistic import ENOUGH_RETURNS, SIGMA
from bayesplank._predictors.parameters import Parameter, Parameters
from bayesplank._predictors.predictor import Predictor
from bayesplank._predictors.priors import Prior
from bayesplank._predictors.ranges import Range
from bayesplank._processes.gompertz.process import Gompertz
from bayesplank._processes.populations import Populations
from bayesplank._text import number, p_value

_WILD = (
    "The move from {before} to {time} is {size:.1f} standard deviations from what the equation "
    "expects. Check those samples: a single slip can set the estimate of the noise. "
)
_ALIKE = (
    "The residuals are correlated ({figures}), as seasons, cycles or a trend would make them, so "
    "both intervals may mislead. See fit.plot('residuals'), and let K follow them with effects=, "
    "as in 'season(2) + trend() + (1 | year)'."
)


def assess(fitted: Fitted) -> Assessment:
    series, table = residuals.joint(fitted), residuals.of(fitted)
    assert isinstance(series, Populations)
    family = getattr(series.family, "plain", series.family)
    result = _memory(fitted, series)
    if family == Lognormal() and np.diff(series.first).max() == 1:
        result += _error(fitted, series)
    if "randomness" in fitted.values and rivals.can_swap(series.design, "randomness", "r", "K"):
        result += _gompertz(fitted, series)
    if not series.extra.any():
        result += rivals.extra_zeros(fitted)
    remedy = "For heavy tails, use observation_error=True with errors='student'."
    if family.heavy:
        remedy = "The stock itself may jump, which this model does not allow for."
    wild = residuals.outliers(fitted, [residuals.Part(table)], _WILD + remedy)
    result += wild if wild.doubts else residuals.shape(fitted, table, remedy)
    if len(table) >= 10:
        result += residuals.independence(fitted, [residuals.Part(table)], _ALIKE)
    return result


def _memory(fitted: Fitted, series: Populations) -> Assessment:
    """What does an open interval for r mean? Are the records too short?"""
    unit = series.design.record.unit_name
    if fitted.reaches("randomness", "upper", 1.0):
        return fitted.doubt(
            "The randomness may be 1 or more, when the stock has no steady state and dies out. The "
            "model cannot go there, so its r may be too high. Use bp.StochasticGompertz."
        )
    if fitted.reaches("r", "upper", np.inf):
        usual = np.median(series.gaps[np.isfinite(series.gaps) & (series.gaps > 0)])
        return caution(
            f"The samples, usually {usual:.4g} {unit}s apart, are too far apart or too few to "
            "identify r: they cannot be told from independent ones. Of r and the noise per unit of "
            "time, report only the lower limits. The intervals of K and its effects allow for this."
        )
    rate = fitted.values["r"] * (1 - fitted.values.of(["randomness"]).sum())
    returns = rate * series.gaps[np.isfinite(series.gaps)].sum()
    sentence = (
        f"The stock returns towards its level in about {1 / rate:.3g} {unit}s, and was followed "
        f"for {returns:.1f} times that."
    )
    if returns >= ENOUGH_RETURNS or not fitted.free("r"):
        return finding(sentence)
    return caution(
        f"{sentence} Below {ENOUGH_RETURNS}, r tends to be overestimated and the profile intervals "
        "are too narrow. Prefer the posterior's, and use a longer record if you can."
    )


def _error(fitted: Fitted, series: Populations) -> Assessment:
    """Test sigma = 0."""
    wider, old, design = fitted, fitted.values, series.design
    if "sigma" not in old:
        seen = design.series[0]
        erring = replace(seen, family=series.family, own=(Predictor("sigma"), *seen.own[1:]))
        design = replace(
            design, series=(erring,), parameters=Parameters([*design.parameters, SIGMA])
        )
        wider = rivals.refit(fitted, series.process, design, {"sigma": 0.2})
    elif not (fitted.free("sigma") and old.parameters.get("sigma").edge):
        return Assessment()
    parameters = wider.likelihood.parameters
    starts = [parameters.vector(old.as_dict(), {"sigma": 0.0})]
    objective, position = wider.likelihood.objective, parameters.places["sigma"]
    test = ratio.at_boundary(objective, wider.optimum, position, starts)
    if test.p > 0.01 or "sigma" in old:
        return test.listed("observation_error", f"Observation error: {test}.")
    new = wider.values
    return test.listed("observation_error") + fitted.doubt(
        f"The samples carry error of their own (sigma near {new['sigma']:.2g}, {p_value(test.p)}), "
        f"which inflates r and the noise: allowing for it moves r from {number(old['r'])} to "
        f"{number(new['r'])}. Use observation_error=True."
    )


def _gompertz(fitted: Fitted, series: Populations) -> Assessment:
    """Compare the Gompertz equation, which has as many parameters and is lognormal."""
    size = float(np.sqrt(2 * fitted.values["r"] * fitted.values["randomness"]))
    noise = Parameter("process_sd", Range(0, scale=size), Prior("Flat"), "")
    design = rivals.swapped(series.design, "randomness", noise)
    best = rivals.refit(fitted, Gompertz(stationary=series.process.stationary), design, {}).optimum
    sentence = (
        f"Log-likelihood of the Gompertz equation, whose law is lognormal: {best.loglik:.2f}."
    )
    result = finding(sentence, lognormal_loglik=best.loglik)
    if not (gain := best.loglik - fitted.optimum.loglik) > rivals.CLEARLY_BETTER:
        return result
    return result + fitted.doubt(
        "The Gompertz equation, whose law is lognormal, fits clearly better than the logistic: its "
        f"log-likelihood is higher by {gain:.1f}. Use bp.StochasticGompertz with the same "
        "arguments."
    )
