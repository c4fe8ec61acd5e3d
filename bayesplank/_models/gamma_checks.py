"""What `GammaStock` checks in each group once the likelihood is maximised."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from bayesplank._data.stocks import Stocks
from bayesplank._inference.mle import Assessment
from bayesplank._models.stock_law import CLEARLY_BETTER
from bayesplank._text import p_value, plural
from bayesplank._types import Booleans, Floats

_FEW = 10
# Anderson and Darling's A² exceeds this in about one sample in a thousand from a fitted gamma law.
_MISFIT = 1.6
# A correlation of 0.1 between neighbours takes a 95% interval's coverage down to 92%.
_TOLERATED_CORRELATION = 0.1


@dataclass(frozen=True)
class Sample:
    """One group's samples in the table's order, with censored ones at their limits.

    `gamma` is the best gamma law, whatever is fixed. `names` are the group's free parameters.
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
        """The best lognormal law."""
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
        law, values = self.lognormal, self.values
        return float(
            law.logcdf(values[self.censored]).sum() + law.logpdf(values[~self.censored]).sum()
        )

    def misfit(self) -> float:
        """Anderson and Darling's A², with the censored samples spread evenly below their limits."""
        below, above = self.gamma.cdf(self.values), self.gamma.sf(self.values)
        share = (np.arange(self.censored.sum()) + 0.5) / max(int(self.censored.sum()), 1)
        below[self.censored] *= np.random.default_rng(0).permutation(share)
        above[self.censored] = 1 - below[self.censored]
        logs = np.log(np.maximum([np.sort(below), np.sort(above)], 1e-300)).sum(axis=0)
        return float(-len(below) - np.mean((2 * np.arange(len(below)) + 1) * logs))

    @property
    def ordered(self) -> bool:
        """Whether the rows were sorted by size, which hides the order of sampling."""
        steps = np.diff(self.values)
        return bool(np.all(steps >= 0) or np.all(steps <= 0))

    def correlation(self) -> tuple[float, float]:
        """That of each sample's normal score with the next, and its z-score."""
        n = len(self.values)
        scores = special.ndtri(stats.rankdata(np.where(self.censored, 0, self.values)) / (n + 1))
        scores -= scores.mean()
        value = float(scores[1:] @ scores[:-1] / (scores @ scores)) if np.ptp(scores) else 0.0
        return value, (value + 1 / n) * np.sqrt(n + 2)


def _names(samples: Sequence[Sample]) -> tuple[str, ...]:
    return tuple(name for sample in samples for name in sample.names)


def law(samples: Sequence[Sample]) -> Assessment:
    """Does the lognormal fit clearly better? If not, does the gamma law fit at all?"""
    gains = np.array([sample.lognormal_loglik - sample.gamma_loglik for sample in samples])
    beaten = gains > CLEARLY_BETTER + np.log(len(samples))
    if gains.sum() > CLEARLY_BETTER:  # small groups may show together what none shows alone
        beaten |= gains > 0
    statistics = {f"lognormal_loglik{s.suffix}": s.lognormal_loglik for s in samples}
    totals = sum(s.gamma_loglik for s in samples), sum(s.lognormal_loglik for s in samples)
    finding = (
        f"Log-likelihood of the best gamma law {totals[0]:.4f}, and lognormal {totals[1]:.4f}."
    )
    result = Assessment(
        findings=(finding,), statistics=statistics | {"lognormal_loglik": totals[1]}
    )
    if beaten.any():
        worse = [sample for sample, bad in zip(samples, beaten, strict=True) if bad]
        listed = "; ".join(
            f"by {sample.lognormal_loglik - sample.gamma_loglik:.1f}{sample.subject}"
            for sample in worse
        )
        doubt = (
            "The lognormal fits clearly better than the gamma law: its log-likelihood is higher "
            f"{listed}. K and f²/r have their meaning only under the gamma law, and both intervals "
            "may be too narrow. See fit.plot('qq'); seasons or sites with different K may be "
            "mixed, which by= separates."
        )
        result += Assessment((doubt,), _names(worse))
    most = _MISFIT + 0.2 * np.log(len(samples))
    odd = [s for s, bad in zip(samples, beaten, strict=True) if not bad and s.misfit() > most]
    if odd:
        listed = "; ".join(f"{sample.misfit():.1f}{sample.subject}" for sample in odd)
        doubt = (
            f"The samples do not follow a gamma law: Anderson–Darling A² is {listed}, where under "
            f"{most:.1f} is expected. See fit.plot('qq') for outliers, coarse rounding or two "
            "peaks."
        )
        result += Assessment((doubt,), _names(odd))
    return result


def independence(samples: Sequence[Sample]) -> Assessment:
    """Are consecutive rows of a group alike?"""
    result = Assessment()
    if hidden := [sample for sample in samples if sample.ordered and len(sample.values) > 5]:
        doubt = (
            f"The rows{''.join(sample.subject for sample in hidden[:1])} are in order of size, so "
            "the samples' independence cannot be checked. Put them in the order of sampling. If "
            "this is that order, the stock is not steady, and the gamma law does not apply."
        )
        result += Assessment((doubt,))
    if not (samples := [s for s in samples if not s.ordered and len(s.values) > 3]):
        return result
    values, z = np.transpose([sample.correlation() for sample in samples])
    sizes = np.array([len(sample.values) for sample in samples])
    pooled, mean = z @ np.sqrt(sizes / sizes.sum()), np.average(values, weights=sizes)
    p = float(special.ndtr(-pooled))
    alike = (special.ndtr(-z) < 0.005 / len(samples)) | (p < 0.01)
    alike &= values > _TOLERATED_CORRELATION
    statistics = {
        f"autocorrelation{s.suffix}": v for s, v in zip(samples, values.tolist(), strict=True)
    }
    finding = f"Correlation of consecutive rows: {mean:.2f} ({p_value(p)})."
    result += Assessment(findings=(finding,), statistics=statistics)
    if alike.any():
        found = [(s, v) for s, v, bad in zip(samples, values, alike, strict=True) if bad]
        listed = "; ".join(
            f"{v:.2f}{s.subject}, so that {len(s.values)} samples are worth about "
            f"{max(len(s.values) * (1 - v) / (1 + v), 1):.0f}"
            for s, v in found
        )
        remedy = "Average or thin neighbouring samples."
        if not any(s.censored.any() for s, _ in found):
            remedy += " For a dated series, use bp.StochasticLogistic instead."
        doubt = (
            f"Consecutive samples are correlated: {listed}. Both intervals and any tests take them "
            f"to be independent, so they are too confident. {remedy}"
        )
        result += Assessment((doubt,), _names([s for s, _ in found]))
    return result


def size(samples: Sequence[Sample]) -> Assessment:
    counts = [(int(np.sum(~sample.censored)), sample.subject) for sample in samples]
    few = "; ".join(f"{plural(n, 'measured value')}{where}" for n, where in counts if n < _FEW)
    doubt = (
        f"With only {few}, profile intervals are somewhat too narrow and p-values too small. "
        "Prefer the posterior's intervals."
    )
    return Assessment((doubt,) if few else ())


def limits(samples: Sequence[Sample]) -> Assessment:
    """Under the gamma law, some measured values lie just above a limit that others lie below."""
    result = Assessment()
    for sample in (sample for sample in samples if sample.censored.any()):
        limit, measured = sample.values[sample.censored].max(), sample.values[~sample.censored]
        chance = len(measured) * (sample.gamma.logsf(measured.min()) - sample.gamma.logsf(limit))
        if chance < np.log(0.002 / len(samples)):
            doubt = (
                f"Below the detection limit of {limit:g} there are samples{sample.subject}, but "
                f"the least measured value is {measured.min():.4g}, which a gamma law would not "
                "give. K depends strongly on the limit: set it to the least that the method can "
                "report, such as one animal in the volume counted."
            )
            result += Assessment((doubt,), sample.names)
    return result


def recording(stocks: Stocks, own_limits: bool, names: tuple[str, ...]) -> Assessment:
    """Laboratories often write a sample below the limit as the limit itself, or leave it empty."""
    at_limit, result = (stocks.values == stocks.limits) & (stocks.limits > 0), Assessment()
    above = stocks.values[stocks.values > stocks.limits]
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
        result += Assessment((doubt,), () if stocks.limits[stocks.sampled].all() else names)
    return result
