"""What `StochasticGompertz` checks, and `StochasticLogistic` beyond its plainest form."""

from dataclasses import replace

import numpy as np

from bayesplank._families.lognormal import Lognormal
from bayesplank._inference.checks import ratio
from bayesplank._inference.checks.assessment import Assessment, Fitted, caution, finding
from bayesplank._models.checks import logistic, residuals, rivals
from bayesplank._models.checks.logistic import GOMPERTZ, SIGMA
from bayesplank._predictors.parameters import Parameter, Parameters
from bayesplank._predictors.predictor import Predictor
from bayesplank._predictors.priors import Prior
from bayesplank._predictors.ranges import Range
from bayesplank._processes.gompertz.process import Gompertz
from bayesplank._processes.populations import Populations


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
    return result + logistic.of_residuals(fitted, table, shape=True)


def _memory(fitted: Fitted, series: Populations) -> Assessment:
    """What does an open interval for r mean? Are the records too short?"""
    unit = series.design.record.unit_name
    if fitted.reaches("randomness", "upper", 1.0):
        return fitted.doubt(
            "The randomness may be 1 or more, when the stock has no steady state and dies out. The "
            "model cannot go there, so its r may be too high."
        ).offering(GOMPERTZ)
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
    return (
        logistic.short_record(fitted, sentence, returns) if fitted.free("r") else finding(sentence)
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
    return test.listed("observation_error") + logistic.observation_error(fitted, test, wider.values)


def _gompertz(fitted: Fitted, series: Populations) -> Assessment:
    """Compare the Gompertz equation, which has as many parameters and is lognormal."""
    size = float(np.sqrt(2 * fitted.values["r"] * fitted.values["randomness"]))
    noise = Parameter("process_sd", Range(0, scale=size), Prior("Flat"), "")
    design = rivals.swapped(series.design, "randomness", noise)
    best = rivals.refit(fitted, Gompertz(stationary=series.process.stationary), design, {}).optimum
    sentence = f"Log-likelihood of the Gompertz equation, which is lognormal: {best.loglik:.2f}."
    result = finding(sentence, lognormal_loglik=best.loglik)
    gain = best.loglik - fitted.optimum.loglik
    return result + rivals.better(fitted, "The Gompertz equation", gain, GOMPERTZ)
