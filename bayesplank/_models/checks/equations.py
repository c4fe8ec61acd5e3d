"""What `Calibration` checks."""

import numpy as np

from bayesplank._inference.checks import small_samples
from bayesplank._inference.checks.assessment import Assessment, Fitted, caution, finding
from bayesplank._inference.mle import identifiability
from bayesplank._models.checks import experiment, residuals
from bayesplank._processes.design import Design
from bayesplank._processes.equations.process import Trajectories
from bayesplank._text import percent
from bayesplank._types import Floats

_ALIKE = (
    "Consecutive residuals are correlated: {figures}. The equations miss part of the dynamics, or "
    "the populations wander by chance, so both intervals are too narrow and the estimates may be "
    "biased. See fit.plot('residuals'); add the missing process, or let them wander with "
    "process_noise=True."
)
_WILD = (
    "The sample{place} at time {time} is too far from the solution for its errors. Check it: a "
    "single slip can move every estimate."
)


def assess(fitted: Fitted) -> Assessment:
    likelihood, values = residuals.joint(fitted), fitted.drawn
    assert isinstance(likelihood, Trajectories)
    design, states = likelihood.design, likelihood.at(values)
    table = likelihood.sample_residuals(values, states)
    parts = [
        residuals.Part(
            table[table["series"] == i], f"[{each.state}]", f" of {each.response.name!r}"
        )
        for i, each in enumerate(design.series)
    ]
    plain, independent, result = values.copy(), [], Assessment()
    for series, part in zip(design.series, parts, strict=True):
        by_sample, doubt = experiment.samples(fitted, likelihood, series, part)
        independent.append(by_sample)
        result += doubt + experiment.replicates(fitted, likelihood, by_sample)
        result += experiment.known_errors(fitted, likelihood, series, part)
        for each in experiment.repeats(likelihood, series):  # these are errors, and explain nothing
            plain[likelihood.parameters.places[each.variable]] = 0.0
    alike = _ALIKE + experiment.replicates_remedy(likelihood)
    result = _explained(design, plain, states) + result
    result += residuals.independence(fitted, independent, alike)
    result += residuals.outliers(fitted, parts, _WILD)
    result += experiment.steady_start(fitted, likelihood, values)
    for sentence in faults(likelihood, states):
        result += fitted.doubt(sentence)
    if errors := sum(fitted.free(name) for each in design.series for name in each.variables):
        result += _small_sample(
            len(design.rows), len(design.series), len(fitted.estimates) - errors, fitted.level
        )
    sentence = identifiability.sentence(identifiability.report(fitted))
    return result + caution(sentence) if sentence else result


def _explained(design: Design, values: Floats, states: dict[str, Floats]) -> Assessment:
    """R² on the errors' scale: logarithms, the values themselves, or square roots of counts."""
    result = Assessment()
    for series, (own, family, (level, *_)) in zip(
        design.series, design.inputs(values, states), strict=True
    ):
        lower, upper = design.bounds[:, own]
        if np.sum(lower == upper) < 2:  # classes and bounds have no variation to explain
            continue
        scale = np.positive if family.signed else np.sqrt if family.discrete else np.log
        seen, expected = scale(upper[lower == upper]), scale(level[lower == upper])
        explained = (
            float(1 - np.mean((seen - expected) ** 2) / seen.var()) if np.ptp(seen) else np.nan
        )
        share = percent(explained) if explained > 0 else "none"
        sentence = f"The solution explains {share} of the variation in {series.response.name!r}."
        result += finding(sentence, **{f"r_squared[{series.state}]": explained})
    return result


def faults(likelihood: Trajectories, states: dict[str, Floats]) -> list[str]:
    """Sentences on a solution that makes no sense, holes in the forcing, and zeros by design."""
    runs, design = likelihood.runs, likelihood.design
    found = likelihood.process.dynamics.oddities(
        np.column_stack(list(states.values()))[runs.sampled]
    )
    for forcing, stops in zip(runs.forcings, runs.stops, strict=True):
        found += forcing.holes(stops[0, 0], stops[-1, 0])
    for series in (each for each in design.series if each.family and each.family.signed):
        lower, upper = series.response.bounds(False)
        if (absent := np.sum((states[series.state] == 0) & (lower == 0) & (upper == 0))) > len(
            runs.starts
        ):
            found.append(
                f"{absent} zeros in {series.response.name!r} are of a state that is absent by "
                "design. They fit perfectly and make sigma too small. Leave those cells empty."
            )
    return list(dict.fromkeys(found))


def _small_sample(samples: int, series: int, fitted: int, level: float) -> Assessment:
    """What the profile intervals would cover if the solution were linear in its `fitted` values."""
    if samples <= fitted:
        return Assessment()
    others, sigma = small_samples.coverage(samples, series, fitted, level)
    found = Assessment(statistics={"profile_coverage": others, "sigma_coverage": sigma})
    short = [(1 - coverage) / (1 - level) for coverage in (others, sigma)]
    if max(short) <= 1.2:
        return found
    which = "sigma's is" if short[0] <= small_samples.TOLERATED_MISSES < short[1] else "they are"
    sentence = (
        f"With {samples} samples for {fitted} fitted values, the {100 * level:g}% profile "
        f"intervals cover about {others:.1%}, and sigma's {sigma:.1%}"
    )
    if max(short) > small_samples.TOLERATED_MISSES:
        doubt = f"{sentence}: {which} too narrow. Prefer the posterior's, which allow for this."
        return found + Assessment((doubt,))
    return found + Assessment(findings=(f"{sentence}. The posterior's allow for this.",))
