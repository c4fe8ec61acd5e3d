"""What `StochasticLogistic` checks."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import optimize, special

from bayesplank._families.lognormal import Lognormal
from bayesplank._filters.linear import kalman
from bayesplank._inference.checks import consequence, ratio, small_samples
from bayesplank._inference.checks.assessment import Assessment, Fitted, caution, finding
from bayesplank._inference.remedy import Fix
from bayesplank._models.checks import groups, patterns, residuals, rivals
from bayesplank._predictors.parameters import Parameter, Parameters, Values
from bayesplank._predictors.predictor import Predictor
from bayesplank._predictors.priors import Prior
from bayesplank._predictors.ranges import Range
from bayesplank._processes.markov import Exact
from bayesplank._text import number, p_value
from bayesplank._types import Floats

_FEWEST_RETURNS = 10
GOMPERTZ = Fix("lognormal fluctuations", kind="StochasticGompertz")
HEAVY_TAILS = Fix("heavy tails", {"observation_error": True, "errors": "student"})
# Lognormal errors, of which the samples may have none.
SIGMA = Parameter(
    "sigma",
    Range(0, scale=0.1),
    Prior("HalfNormal", sigma=1),
    "sd of the error in a sample's logarithm",
    edge="no observation error",
    squared=True,
)


def assess(fitted: Fitted) -> Assessment:
    series = fitted.likelihood
    assert isinstance(series, Exact)
    result, family = _memory(fitted, series), series.design.series[0].family
    if series.process.stationary:
        result += _start(fitted, series)
    if family in (None, Lognormal()):
        if len(series.times) == len(series.rows) and (family is None or fitted.free("sigma")):
            result += _error(fitted, series)
        if all(map(fitted.free, series.process.variables)):
            result += _gompertz(fitted, series)
    return result + of_residuals(fitted, residuals.of(fitted), shape=False)


def of_residuals(fitted: Fitted, table: pd.DataFrame, shape: bool) -> Assessment:
    """The checks of any stock's innovations. That of their `shape` may be left out."""
    family = residuals.joint(fitted).design.series[0].family
    family, moves = getattr(family, "plain", family), [residuals.Part(table)]
    fixes, advice = [HEAVY_TAILS], ""
    if family and (family.heavy or family.discrete):
        fixes, advice = [], "The stock itself may jump, which this model does not allow for."
    result = residuals.outliers(fitted, moves, fixes, advice)
    if shape and not result.doubts:
        result += residuals.shape(fitted, table, fixes, advice)
    if len(table) < 10:
        return result
    advice = "See fit.plot('residuals') for what K might follow through effects=."
    result += residuals.independence(fitted, moves, groups.of_years, advice)
    return result + patterns.assess(fitted, table).assessment


def short_record(fitted: Fitted, sentence: str, returns: float) -> Assessment:
    """For a stationary record that is so many `returns` long, as the `sentence` says."""
    # A Bartlett factor, fitted to the linear process in benchmarks/stock_coverage.py.
    covered = float(special.chdtr(1, special.chdtri(1, 1 - fitted.level) / (1 + 4.5 / returns)))
    names = dict.fromkeys(filter(fitted.free, ("K", "r")), covered)
    cause = f"In a record of only {returns:.1f} return times, in which r tends to be too high"
    return finding(sentence) + small_samples.shortfall(cause, names, fitted.level)


def observation_error(fitted: Fitted, test: ratio.Ratio, new: Values) -> Assessment:
    """For a model without it, whose `test` led to these `new` values."""
    misfit = (
        f"The samples carry error of their own (sigma near {new['sigma']:.2g}, {p_value(test.p)})"
    )
    old_rate, new_rate = number(fitted.values["r"]), number(new["r"])
    advice = f"It inflates the noise, and r, which would go from {old_rate} to {new_rate}."
    fix = Fix("observation error", {"observation_error": True})
    caused = consequence.moved(fitted, new.as_dict())
    return consequence.judged(fitted, misfit, caused, [fix], advice=advice)


def _memory(fitted: Fitted, series: Exact) -> Assessment:
    """What do the open ends of the intervals mean? Is the record too short?"""
    if fitted.reaches("randomness", "upper", 1.0):
        return fitted.doubt(
            "The randomness may be 1 or more, when the stock has no steady state and dies out. The "
            "model cannot go there, so its r may be too high."
        ).offering(GOMPERTZ)
    if fitted.reaches("r", "upper", np.inf) and fitted.reaches("r", "lower", 0.0):
        return caution("These samples say nothing of r or f. Do not report them.")
    if fitted.reaches("r", "upper", np.inf):
        return caution(
            f"The samples, usually {np.median(series.gaps[1:]):.4g} "
            f"{series.design.record.unit_name}s apart, are too far apart or too few to identify r: "
            "they cannot be told from independent ones. Of r and f, report only the lower limits. "
            "The intervals of K and randomness allow for this, and stand."
        )
    if not fitted.reaches("randomness", "lower", 0.0):
        return _length(fitted, series)
    return _length(fitted, series) + caution(
        "All the scatter may be observation error, about a stock with no randomness of its own. Of "
        "randomness and f, report only the upper limits."
    )


def _length(fitted: Fitted, series: Exact) -> Assessment:
    r, capacity, c = fitted.values.of(series.process.variables)
    rate, times, unit = r * (1 - c), series.times, series.design.record.unit_name
    returning = f"The stock returns towards its mean in about {1 / rate:.3g} {unit}s"
    if series.process.stationary:
        returns = rate * np.ptp(times)
        sentence = f"{returning}, and the record is {returns:.1f} times that long."
        return short_record(fitted, sentence, returns)
    near = np.abs(series.rough_states - np.log(capacity * (1 - c))) < 0.2 + np.sqrt(c)
    returns = rate * (times[-1] - times[near].min(initial=times[-1]))
    sentence = f"{returning}, and was followed for {returns:.1f} times that once near it."
    if returns >= _FEWEST_RETURNS or not fitted.free("K"):
        return finding(sentence)
    say = fitted.doubt if returns < _FEWEST_RETURNS / 2 else caution
    return say(
        f"{sentence} Below {_FEWEST_RETURNS}, what looks like a plateau may be a chance pause in "
        "growth, with K far higher. Use a longer record if you can."
    )


def _start(fitted: Fitted, series: Exact) -> Assessment:
    """Does taking the first sample as given change the fit?"""
    rest, old = replace(series.process, stationary=False).likelihood(series.design), fitted.values
    refit = rest.objective.maximise(old.array)
    if not ratio.nested(refit.loglik, rest(old.array)[0]).statistic > 8:
        return Assessment()
    new = series.parameters.named(refit.values)
    return fitted.doubt(
        "The first sample is too far from the rest to come from the same steady state, as when a "
        f"culture grows from an inoculum. Taking it as given moves K from {number(old['K'])} to "
        f"{number(new['K'])} and randomness from {number(old['randomness'])} to "
        f"{number(new['randomness'])}."
    ).offering(Fix("a start far from the steady state", {"stationary": False}, rank=-1))


def _error(fitted: Fitted, series: Exact) -> Assessment:
    """Test sigma = 0."""
    wider, best, old = series, fitted.optimum, fitted.values
    starts = [old.array, series.guess]
    if "sigma" not in old:
        parameters = Parameters([*series.parameters, SIGMA])
        erring = replace(series.design.series[0], family=Lognormal(), own=(Predictor("sigma"),))
        wider = series.process.likelihood(  # type: ignore[assignment]
            replace(series.design, series=(erring,), parameters=parameters)
        )
        slower = min(old["r"], series.parameters.named(series.guess)["r"])
        start = {"r": slower, "sigma": series.rough_states.std() / 3}
        best = wider.objective.maximise(parameters.vector(old.as_dict(), start))
        starts = [parameters.vector(old.as_dict())]
    test = ratio.at_boundary(wider.objective, best, wider.parameters.places["sigma"], starts)
    if test.p > 0.01 or "sigma" in old:
        return test.listed("observation_error", f"Observation error: {test}.")
    new = wider.parameters.named(best.values)
    return test.listed("observation_error") + observation_error(fitted, test, new)


def _gompertz(fitted: Fitted, series: Exact) -> Assessment:
    """Compare the Gompertz equation, which has as many parameters and is lognormal."""
    order, stationary = np.argsort(series.elapsed, kind="stable"), series.process.stationary
    logs = np.log(series.design.bounds[0, order])
    gaps = np.diff(series.elapsed[order], prepend=series.times[0])
    centre, sd, step = logs.mean(), logs.std(), np.median(series.gaps[1:])
    held = series.parameters.get("sigma").fixed if "sigma" in fitted.values else 0.0

    def cost(p: Floats) -> float:
        rate, spread = np.exp(np.clip(p[[0, 2]], -30, 30))
        sigma = sd * abs(p[3]) if held is None else held
        loglik = kalman.loglik(
            gaps, logs, rate / step, centre + sd * p[1], sd * spread, sigma, stationary
        )
        return -loglik if np.isfinite(loglik) else np.inf

    starts = ([pace, 0, -0.2, 0.4][: 3 + (held is None)] for pace in (-2.5, 0))
    best = min(optimize.minimize(cost, start, method="Nelder-Mead").fun for start in starts)
    loglik = float(-best - logs.sum() + (0.0 if stationary else series.rough_states[0]))
    sentence = f"Log-likelihood of the Gompertz equation, which is lognormal: {loglik:.2f}."
    result, gain = finding(sentence, lognormal_loglik=loglik), loglik - fitted.optimum.loglik
    return result + rivals.better(fitted, "The Gompertz equation", gain, GOMPERTZ)
