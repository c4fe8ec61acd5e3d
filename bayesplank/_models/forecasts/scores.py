"""Proper scores of a forecast of one sample, whether that is exact, censored or in a class."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesplank._families.family import Family
from bayesplank._families.lognormal import Lognormal
from bayesplank._filters.gaussian import update
from bayesplank._types import Floats

_KEPT = 0.85  # of each draw's departure from their mean; a normal kernel supplies the rest
_LEAST_ERROR = 1e-3
_MOST_DRAWS = 250  # that a density is averaged over


@dataclass(frozen=True)
class Forecast:
    """`draws` are new samples. Of the real one, it gives this log-probability or log-density, and
    it lies between these two cumulative probabilities."""

    draws: Floats
    logp: float
    below: float
    through: float

    def scores(
        self, observed: float, bounds: tuple[float, float], level: float
    ) -> dict[str, float]:
        """A sample with a range of quantiles is covered by the share of that in the band."""
        tail, width = (1 - level) / 2, self.through - self.below
        inside = max(min(self.through, 1 - tail) - max(self.below, tail), 0.0)
        coverage = inside / width if width > 1e-9 else float(tail <= self.through <= 1 - tail)
        lower, median, upper = np.quantile(self.draws, [tail, 0.5, 1 - tail], method="nearest")
        draws = np.sort(
            np.where((bounds[0] <= self.draws) & (self.draws <= bounds[1]), observed, self.draws)
        )
        shares = (np.arange(len(draws)) + 0.5) / len(draws)
        crps = 2 * np.mean((draws - observed) * ((draws > observed) - shares))
        band = {"lower": lower, "median": median, "upper": upper}
        return {
            "observed": observed,
            **band,
            "coverage": coverage,
            "crps": crps,
            "log_score": self.logp,
        }


def from_draws(
    family: Family | None, bounds: tuple[float, float], draws: Floats, level: Floats, *own: Floats
) -> Forecast:
    """From draws of the level and the family's parameters. Without a family a sample is its level.

    Precise samples would make an average over the draws very rough. So the levels are smoothed, by
    a normal kernel that keeps their mean and variance.
    """
    if family is None:
        family, own = Lognormal(), (0 * level,)
    if getattr(family, "plain", family) == Lognormal():
        own = (np.maximum(own[0], _LEAST_ERROR), *own[1:])
    present = family.signed | (level > 0)
    u = level if family.signed else np.log(np.where(present, level, 1e-300))
    centre, sd = (u[present].mean(), u[present].std()) if present.any() else (0.0, 0.0)
    chosen = np.linspace(0, len(u) - 1, min(len(u), _MOST_DRAWS)).astype(int)
    some = u[chosen][present[chosen]]  # whose own mean and sd are put right
    means = (
        np.where(present, centre + _KEPT * sd * (u - some.mean()) / (some.std() or 1), u)
        if len(some)
        else u
    )
    rest = means, present * sd * np.sqrt(1 - _KEPT**2), 1.0, *own

    def logp(lower: float, upper: float) -> float:
        rows = np.column_stack(np.broadcast_arrays(lower, upper, *rest))[chosen]
        each = update.predictive(np.array(family.link(), float), not family.signed, rows)
        return float(special.logsumexp(each) - np.log(len(each)))

    own_logp = logp(*bounds)
    through = (
        1.0 if bounds[1] == np.inf else np.exp(logp(0.0 if family.discrete else -np.inf, bounds[1]))
    )
    point = bounds[0] == bounds[1] and not family.discrete and (family.signed or bounds[1] != 0)
    return Forecast(draws, own_logp, through - (0.0 if point else np.exp(own_logp)), through)
