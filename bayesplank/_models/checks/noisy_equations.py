"""What `Calibration` checks of a fit with process noise."""

import numpy as np
from scipy import special, stats

from bayesplank._inference.checks import ratio
from bayesplank._inference.checks.assessment import Assessment, Fitted, caution, finding
from bayesplank._inference.pooling.laplace import marginal
from bayesplank._models.checks import equations, experiment, patterns, residuals
from bayesplank._processes.equations.noisy import NoisyTrajectories
from bayesplank._text import percent
from bayesplank._types import Floats

_MISSING = (
    "The equations miss dynamics that are slower than the samples, which noise cannot stand in "
    "for. See fit.plot('residuals'); add the missing state or forcing."
)
# As for Laplace's approximation: a shift in standard errors, and an error in the log-likelihood.
_TOLERATED_SHIFT, _TOLERATED_ERROR = 0.25, 1.0
_REPEATS, _PARTICLES = 4, 128
_WORK = 400_000  # the most samples × points × particles; a long record gets fewer particles


def _joint(fitted: Fitted) -> NoisyTrajectories:
    likelihood = residuals.joint(fitted)
    assert isinstance(likelihood, NoisyTrajectories)
    return likelihood


def assess(fitted: Fitted) -> Assessment:
    likelihood, values = _joint(fitted), fitted.drawn
    table, series = likelihood.residuals(values), likelihood.design.series
    parts = [
        residuals.Part(
            table[table["series"] == i], f"[{each.state}]", f" of {each.response.name!r}"
        )
        for i, each in enumerate(series)
    ]
    parts = [part for part in parts if len(part.table)]
    result = _explained(likelihood, values) + _against_exact(fitted, likelihood)
    result += residuals.independence(fitted, parts, [], _MISSING)
    result += patterns.assess(fitted, table).assessment
    result += residuals.outliers(fitted, parts, equations.heavy_tails(fitted))
    result += experiment.steady_start(fitted, likelihood, values)
    for sentence in equations.faults(likelihood, likelihood.at(values)):
        result += fitted.doubt(sentence)
    free = fitted.likelihood.objective.free
    objective = fitted.likelihood.objective
    for name in fitted.estimates.index[fitted.estimates["status"].str.contains("no maximum")]:
        objective = objective.holding(fitted.values.parameters.places[name], fitted.values[name])
    covariance = objective.covariance(fitted.optimum)[np.ix_(free, free)]
    ranges, best = [p.range for p in fitted.likelihood.parameters.free], fitted.optimum.values[free]
    with np.errstate(all="ignore"):
        centre = np.array([each.unconstrained(x) for each, x in zip(ranges, best, strict=True)])
        slopes = np.array([each.derivative(u) for each, u in zip(ranges, centre, strict=True)])
        covariance = np.nan_to_num(covariance / np.outer(slopes, slopes), posinf=0, neginf=0)
    result += _against_particles(fitted, centre, covariance, "At the estimates", "filter")
    return result + equations.aliased(fitted) + equations.undetermined(fitted)


def assess_posterior(fitted: Fitted, draws: Floats) -> Assessment:
    ranges = (each.range for each in fitted.likelihood.parameters.free)
    with np.errstate(all="ignore"):
        points = np.array([each.unconstrained(x) for each, x in zip(ranges, draws.T, strict=True)])
    points = points[:, np.isfinite(points).all(axis=0)]
    covariance = np.atleast_2d(np.cov(points))
    return _against_particles(
        fitted, points.mean(axis=1), covariance, "Over the posterior", "posterior_filter"
    )


def _explained(likelihood: NoisyTrajectories, values: Floats) -> Assessment:
    """R² of the one-step forecasts, on the filter's scale. A smoothed state would explain all."""
    design, result, mean = likelihood.design, Assessment(), likelihood.one_step(values)[0]
    ones = {each.state: np.ones(len(design.record.elapsed)) for each in design.series}
    later = np.isin(np.arange(len(mean)), likelihood.residuals(values).index)
    each = zip(
        design.series, design.inputs(values, ones), likelihood.process.noise.observed, strict=True
    )
    for series, (own, _, (factor, *_)), (_, logged) in each:
        lower, upper = design.bounds[:, own]
        if (kept := (lower == upper) & later[own] & ((lower > 0) | (not logged))).sum() > 2:
            seen = np.log((upper / factor)[kept]) if logged else (upper / factor)[kept]
            explained = float(1 - np.mean((seen - mean[own][kept]) ** 2) / (seen.var() or np.nan))
            share = percent(explained) if explained > 0 else "none"
            sentence = (
                f"One-step forecasts explain {share} of the variation in {series.response.name!r}."
            )
            result += finding(sentence, **{f"r_squared[{series.state}]": explained})
    return result


def _against_exact(fitted: Fitted, likelihood: NoisyTrajectories) -> Assessment:
    """Under no noise each estimate is zero half the time, so the statistic is a mixture."""
    parameters = fitted.likelihood.parameters
    null = marginal(likelihood.rough()).objective
    noises = [name for name in likelihood.noises if fitted.free(name) and parameters.get(name).edge]
    if not noises or any(name in likelihood.runs.effects for name in likelihood.noises):
        return Assessment()
    for position in parameters.positions(noises):
        null = null.holding(position, 0.0)
    start, errors = fitted.optimum.values.copy(), parameters.positions(["sigma"])
    start[errors] = np.maximum(start[errors], fitted.likelihood.guess[errors])
    ends = null.maximise(start).values, null.complete(fitted.optimum.values[null.free])
    if not np.isfinite(best := max(fitted.likelihood(each)[0] for each in ends)):
        return ratio.Ratio(np.nan, np.nan).listed("process_noise")
    statistic, freedom = max(2 * (fitted.optimum.loglik - best), 0.0), np.arange(1, len(noises) + 1)
    p = stats.binom.pmf(freedom, len(noises), 0.5) @ special.chdtrc(freedom, statistic)
    test = ratio.Ratio(statistic, float(p)) if statistic > 1e-2 else ratio.Ratio(0.0, 1.0)
    return test.listed("process_noise", f"Against equations without that noise: {test}.")


def _against_particles(
    fitted: Fitted, centre: Floats, covariance: Floats, where: str, name: str
) -> Assessment:
    """The Gaussian filter's error, and how far its slope would move each parameter.

    The slope is taken across one standard error on either side, along each parameter's ridge.
    `centre` and `covariance` are of the free parameters on their unconstrained scales.
    """
    whole, likelihood, sds = fitted.likelihood, _joint(fitted), np.sqrt(np.diag(covariance))
    known = np.flatnonzero(sds > 0)
    steps = covariance[known] / sds[known, None]
    lengths = np.minimum(1.0, 1 / np.abs(steps).max(axis=1, initial=1e-300))
    points = centre + np.vstack([0 * sds, steps * lengths[:, None], -steps * lengths[:, None]])
    free = whole.parameters.free
    with np.errstate(all="ignore"):
        natural = np.transpose([p.range.natural(u) for p, u in zip(free, points.T, strict=True)])
        draws = np.array([whole.completed(each) for each in whole.objective.complete(natural)])
        count = int(np.clip(_WORK / (len(likelihood.rows) * len(draws)), 64, _PARTICLES))
        found = likelihood.by_particles(draws, _REPEATS, count)
        gaussian = np.array([likelihood(each)[0] for each in draws])
        errors = found.sum(axis=1) - gaussian
        error = (special.logsumexp(found, axis=0) - np.log(_REPEATS)).sum(axis=0) - gaussian
        slopes = (errors[:, 1 : 1 + len(known)] - errors[:, 1 + len(known) :]) / (2 * lengths)
    if not np.isfinite(errors[:, 0]).all():
        return caution(
            f"{where}, a particle filter could not check the Gaussian filter's likelihood."
        )
    noise, usable = errors[:, 0].std(ddof=1) / _REPEATS**0.5, np.isfinite(slopes).all(axis=0)
    statistics = {f"{name}_error": float(error[0]), f"{name}_error_se": float(noise)}
    sentence = (
        f"{where}, a particle filter differs from the Gaussian filter by {error[0]:.2f} ± "
        f"{noise:.2f} "
        "in log-likelihood"
    )
    if usable.any():
        slopes, known, lengths = slopes[:, usable], known[usable], lengths[usable]
        shifts = np.abs(slopes.mean(axis=0))
        spreads = np.sqrt(np.mean(slopes.var(axis=0, ddof=1) * lengths**2) / _REPEATS) / lengths
        worst = int(np.argmax(shifts - 2 * spreads))
        statistics |= {f"{name}_shift": float(shifts[worst])}
        sentence += (
            f", and would move {free[known[worst]].name} by {shifts[worst]:.2f} ± "
            f"{spreads[worst]:.2f} "
            "standard errors, the most of any"
        )
        if (moved := known[shifts - 2 * spreads > _TOLERATED_SHIFT]).size:
            doubt = (
                f"{sentence}. The Gaussian filter is poor here, as it is when the states wander "
                "far between samples, and both intervals share its error."
            )
            return Assessment((doubt,), tuple(free[i].name for i in moved), statistics=statistics)
    if abs(error[0]) - 2 * noise > _TOLERATED_ERROR and name == "filter":
        effect = "That would not move the intervals, but"
        if not usable.any():
            effect = "Its effect on the intervals could not be measured, and"
        doubt = f"{sentence}. {effect} AIC is off by twice as much."
        return Assessment((doubt,), statistics=statistics)
    return finding(f"{sentence}.", **statistics)
