"""What `GammaStock` checks in each group."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from bayesplank._data.measurements import Measurements
from bayesplank._inference.checks import consequence, ratio
from bayesplank._inference.checks.assessment import Assessment, Fitted, caution, finding
from bayesplank._models.checks import independent, residuals, rivals
from bayesplank._models.checks.rivals import CLEARLY_BETTER
from bayesplank._processes.process import Joint
from bayesplank._text import plural
from bayesplank._types import Booleans, Floats

# Anderson and Darling's A² exceeds this in about one gamma sample in a thousand.
_MISFIT = 1.6


@dataclass(frozen=True)
class Sample:
    """One group's samples in the table's order, with censored ones at their limits.

    `gamma` is the best gamma distribution, whatever is fixed. `names` are its free parameters.
    """

    values: Floats
    censored: Booleans
    gamma: Any
    gamma_loglik: float
    suffix: str
    subject: str
    names: tuple[str, ...]

    @cached_property
    def lognormal(self) -> Any:
        """The best lognormal distribution."""
        logs = np.log(self.values)
        centre, sd = logs.mean(), logs.std()
        if self.censored.any():
            z = (logs - centre) / sd
            below, seen = z[self.censored], z[~self.censored]

            def cost(p: Floats) -> float:
                total = special.log_ndtr((below - p[0]) / np.exp(p[1])).sum()
                return -(total + stats.norm.logpdf(seen, p[0], np.exp(p[1])).sum()) / len(z)

            shift, stretch = optimize.minimize(cost, [0.0, 0.0], jac="3-point", tol=1e-8).x
            centre, sd = centre + sd * shift, sd * np.exp(stretch)
        return stats.lognorm(sd, scale=np.exp(centre))

    @property
    def lognormal_loglik(self) -> float:
        distribution, values = self.lognormal, self.values
        return float(
            distribution.logcdf(values[self.censored]).sum()
            + distribution.logpdf(values[~self.censored]).sum()
        )

    def misfit(self) -> float:
        """Anderson and Darling's A², with the censored samples spread evenly below their limits."""
        below, above = self.gamma.cdf(self.values), self.gamma.sf(self.values)
        share = (np.arange(self.censored.sum()) + 0.5) / max(int(self.censored.sum()), 1)
        below[self.censored] *= np.random.default_rng(0).permutation(share)
        above[self.censored] = 1 - below[self.censored]
        logs = np.log(np.maximum([np.sort(below), np.sort(above)], 1e-300)).sum(axis=0)
        return float(-len(below) - np.mean((2 * np.arange(len(below)) + 1) * logs))


def in_order_of_size(values: Floats) -> bool:
    """Whether the rows were sorted by size, which hides the order of sampling."""
    return bool(np.all(values[1:] >= values[:-1]) or np.all(values[1:] <= values[:-1]))


def groups(likelihood: Joint, values: Floats) -> list[Sample]:
    """Each group with its best gamma distribution, for the checks and the plots."""
    design, parameters, found = likelihood.design, likelihood.parameters, []
    if len(parameters.free) < len(parameters):
        loose = replace(
            likelihood.objective, parameters=tuple(replace(p, fixed=None) for p in parameters)
        )
        values = loose.search(likelihood.guess, np.random.default_rng(0))[0].values
    terms = likelihood.pointwise(values)
    named = parameters.named(values)
    by = design.record.groups
    family = design.series[0].family
    assert family
    for group, name in enumerate(by.names):
        own, suffix = by.index[design.rows] == group, f"[{name}]" if by.by else ""
        gamma = family.distribution(named[f"K{suffix}"], named[f"randomness{suffix}"])
        lower, upper = design.bounds[:, own]
        free = tuple(p.name for p in parameters.free if p.group in (None, name))
        found.append(
            Sample(
                upper, lower < upper, gamma, float(terms[own].sum()), suffix, by.place(group), free
            )
        )
    return found


def assess(fitted: Fitted, own_limits: bool) -> Assessment:
    """`own_limits` is whether each row has a detection limit of its own."""
    likelihood = residuals.joint(fitted)
    samples = groups(likelihood, fitted.optimum.values)
    stocks = likelihood.design.series[0].response
    result = equal_groups(fitted) + _distribution(fitted, samples) + _independence(fitted, samples)
    lower, upper = likelihood.design.bounds
    result += _limits(samples) + independent.few_values(fitted, lower == upper)
    assert isinstance(stocks, Measurements)
    return result + recording(stocks, own_limits, tuple(fitted.estimates.index))


def equal_groups(fitted: Fitted) -> Assessment:
    """Test that each variable is the same in all the groups of ``by=``."""
    parameters, result = fitted.likelihood.parameters, Assessment()
    for variable, positions in parameters.variables.items():
        if len(positions) < 2 or parameters[positions[0]].group is None:
            continue
        test = ratio.equality(fitted.likelihood.objective, fitted.optimum, positions)
        if not np.isnan(test.p):
            answer = "differs" if test.p < 1 - fitted.level else "does not clearly differ"
            result += test.listed(
                f"equal_{variable}", f"{variable} {answer} between the groups: {test}."
            )
    return result


def _names(samples: Sequence[Sample]) -> tuple[str, ...]:
    return tuple(name for sample in samples for name in sample.names)


def _distribution(fitted: Fitted, samples: Sequence[Sample]) -> Assessment:
    """Does the lognormal fit clearly better? If not, does the gamma distribution fit at all?"""
    gains = np.array([sample.lognormal_loglik - sample.gamma_loglik for sample in samples])
    beaten = gains > CLEARLY_BETTER + np.log(len(samples))
    if gains.sum() > CLEARLY_BETTER:  # small groups may show together what none shows alone
        beaten |= gains > 0
    statistics = {f"lognormal_loglik{s.suffix}": s.lognormal_loglik for s in samples}
    totals = sum(s.gamma_loglik for s in samples), sum(s.lognormal_loglik for s in samples)
    sentence = (
        f"Log-likelihood of the best gamma distribution {totals[0]:.4f}, and of the best lognormal "
        f"{totals[1]:.4f}."
    )
    result = finding(sentence, **statistics | {"lognormal_loglik": totals[1]})
    if beaten.any():
        worse = [sample for sample, bad in zip(samples, beaten, strict=True) if bad]
        places, gain = " and".join(each.subject for each in worse[:3]), gains[beaten].sum()
        given = independent.LOGNORMAL, _names(worse), places
        result += rivals.better(fitted, "The lognormal", gain, *given)
    most = _MISFIT + 0.2 * np.log(len(samples))
    odd = [s for s, bad in zip(samples, beaten, strict=True) if not bad and s.misfit() > most]
    if odd:
        worst = max(odd, key=Sample.misfit)
        misfit = (
            f"The samples{worst.subject}{' and others' * (len(odd) > 1)} do not follow a gamma "
            f"distribution (Anderson–Darling A² is {worst.misfit():.1f}, where under {most:.1f} is "
            "expected)"
        )
        # For a departure in skewness or kurtosis, the log-likelihood lost is at least twice A².
        shift = consequence.of_gain(2 * worst.misfit(), len(worst.values))
        caused = consequence.of_shape(fitted) | consequence.Consequence(
            dict.fromkeys(worst.names, shift)
        )
        advice = "See fit.plot('qq') for outliers, coarse rounding or two peaks."
        fixes = residuals.later([independent.HEAVY_TAILS])
        result += consequence.judged(
            fitted, misfit, caused.only(_names(odd)), fixes, advice=advice, also=_names(odd)
        )
    return result


def _independence(fitted: Fitted, samples: Sequence[Sample]) -> Assessment:
    """Are consecutive rows of a group alike?"""
    result, table = Assessment(), residuals.of(fitted)
    undated = residuals.joint(fitted).design.record.clock is None
    hidden = [undated and in_order_of_size(sample.values) for sample in samples]
    if ordered := [
        s for s, lost in zip(samples, hidden, strict=True) if lost and len(s.values) > 5
    ]:
        result += caution(
            f"The rows{ordered[0].subject} are in order of size, so the samples' independence "
            "cannot be checked. Put them in the order of sampling. If this is that order, the "
            "stock is not steady, and the gamma distribution does not apply."
        )
    parts = [
        residuals.Part(table[table["population"] == i], each.suffix, each.subject, each.names)
        for i, each in enumerate(samples)
        if not hidden[i] and len(each.values) > 3
    ]
    gamma = sum(each.gamma_loglik - each.lognormal_loglik for each in samples) > 0
    return result + independent.assess(fitted, table, parts, gamma)


def _limits(samples: Sequence[Sample]) -> Assessment:
    """Under the model, some measured values lie just above a limit that others lie below."""
    result = Assessment()
    for sample in (sample for sample in samples if sample.censored.any()):
        limit, measured = sample.values[sample.censored].max(), sample.values[~sample.censored]
        chance = len(measured) * (sample.gamma.logsf(measured.min()) - sample.gamma.logsf(limit))
        if chance < np.log(0.002 / len(samples)):
            doubt = (
                f"Below the detection limit of {limit:g} there are samples{sample.subject}, but "
                f"the least measured value is {measured.min():.4g}, which a gamma distribution "
                "would not give. K depends strongly on the limit: set it to the least that the "
                "method can report, such as one animal in the volume counted."
            )
            result += Assessment((doubt,), sample.names)
    return result


def recording(stocks: Measurements, own_limits: bool, names: tuple[str, ...]) -> Assessment:
    """Laboratories often write a sample below the limit as the limit itself, or leave it empty."""
    at_limit, result = (stocks.values == stocks.limits) & (stocks.limits > 0), Assessment()
    above = stocks.values[stocks.values > np.maximum(stocks.limits, 0)]
    ties = int(np.unique(above, return_counts=True)[1][:5].max(initial=0))  # from rounding
    if at_limit.sum() > max(2 * ties, int(stocks.censored.sum())):
        doubt = (
            f"{at_limit.sum()} values equal the detection limit, so they were taken as measured. "
            "If they stand for 'below the limit', write them as 0."
        )
        result += Assessment((doubt,))
    if own_limits and (empty := np.sum(~stocks.sampled & (stocks.limits > 0))):
        doubt = (
            f"{plural(empty, 'row')} with a detection limit but no value went unused. If that "
            "means 'below the limit', the fit is biased: write 0 there. If not, drop those rows."
        )
        result += Assessment((doubt,), () if np.all(stocks.limits[stocks.sampled] > 0) else names)
    return result
