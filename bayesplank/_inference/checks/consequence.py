"""How much a misfit matters to each parameter.

In a long record some test always rejects. So a test only shows that a misfit is real, and a
parameter is doubtful if the misfit would move it by half a standard error, or change the width of
its interval by a quarter. Either takes a 95% interval's coverage down to about 90%.

Widths come from sandwich estimates of variance, which are sums over the samples' influences.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bayesplank._inference.checks.assessment import Assessment, Fitted, finding
from bayesplank._inference.mle.profile import cutoff
from bayesplank._inference.remedy import Fix
from bayesplank._predictors.parameters import Values
from bayesplank._types import Floats, Integers

SHIFT, WIDENING = 0.5, 1.25
_LARGEST = 100.0
_LONGEST_MEMORY = 24  # samples


@dataclass(frozen=True)
class Consequence:
    """By parameter: `shifts` in standard errors, and the `factors` for intervals' widths."""

    shifts: Mapping[str, float] = field(default_factory=dict)
    factors: Mapping[str, float] = field(default_factory=dict)

    def __or__(self, other: Consequence) -> Consequence:
        """The worse of the two for each parameter."""
        shifts, factors = dict(self.shifts), dict(self.factors)
        for name, shift in other.shifts.items():
            shifts[name] = max(shifts.get(name, 0.0), shift, key=abs)
        for name, factor in other.factors.items():
            factors[name] = max(factors.get(name, 1.0), factor)
        return Consequence(shifts, factors)

    def only(self, names: Collection[str]) -> Consequence:
        shifts = {name: each for name, each in self.shifts.items() if name in names}
        return Consequence(shifts, {n: each for n, each in self.factors.items() if n in names})

    def _parts(self) -> list[tuple[float, str, str]]:
        """Each effect as a multiple of what is tolerated, with its parameter and its words."""
        parts = [
            (abs(shift) / SHIFT, name, f"move {name} by {_amount(abs(shift))} standard errors")
            for name, shift in self.shifts.items()
        ]
        for name, factor in self.factors.items():
            words = f"make the interval of {name} {factor:.2g} times as wide"
            if abs(factor - 1) < 0.5:
                words = f"{'widen' if factor >= 1 else 'narrow'} the interval of {name} by "
                words += f"{abs(factor - 1):.0%}"
            parts.append((abs(np.log(factor)) / np.log(WIDENING), name, words))
        return sorted((part for part in parts if part[0] >= 0), reverse=True)

    @property
    def size(self) -> float:
        """The largest effect, as a multiple of what is tolerated."""
        return min(max((part[0] for part in self._parts()), default=0.0), _LARGEST)

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters to which it matters."""
        return tuple(dict.fromkeys(name for size, name, _ in self._parts() if size > 1))

    def __str__(self) -> str:
        parts = self._parts()
        return parts[0][2] if parts else "change no interval"


def _amount(shift: float) -> str:
    return f"{shift:.1f}" if shift < _LARGEST else f"over {_LARGEST:.0f}"


def judged(
    fitted: Fitted,
    misfit: str,
    consequence: Consequence,
    fixes: Sequence[Fix] = (),
    *,
    advice: str = "",
    also: Collection[str] = (),
) -> Assessment:
    """A doubt if a `misfit` matters to some parameter, and otherwise a note.

    A doubt `also` falls on those parameters, and on any whose consequence is unknown.
    """
    if not consequence.names:
        return finding(f"{misfit}, which hardly matters: at most it would {consequence}.")
    measured = {*consequence.shifts, *consequence.factors}
    unknown = fitted.estimates.index[fitted.estimates["se"].isna()].difference(measured)
    names = (*consequence.names, *filter(fitted.free, also), *unknown)
    sentence = f"{misfit}. Allowing for that would {consequence}. {advice}".strip()
    sizes = {sentence: consequence.size}
    return Assessment((sentence,), tuple(dict.fromkeys(names)), sizes=sizes).offering(*fixes)


def of_gain(gain: float, samples: int) -> float:
    """The shift in the scatter, in standard errors, that would gain so much log-likelihood.

    It measures a change of model after which the parameters mean something else.
    """
    return gain * np.sqrt(2 / samples)


def moved(fitted: Fitted, values: Mapping[str, float], start: Values | None = None) -> Consequence:
    """How far these values lie from the estimates, or from another `start`.

    The standard errors are read from the profile interval, on the unconstrained scale. Where that
    is infinitely wide, a value may go anywhere inside it, and its limit counts as two of them.
    """
    shifts, reach = {}, np.sqrt(cutoff(fitted.level))
    start = fitted.values if start is None else start
    for parameter in fitted.likelihood.parameters.free:
        if (name := parameter.name) not in values:
            continue
        natural = [*fitted.estimates.loc[name, ["lower", "upper"]], start[name], values[name]]
        with np.errstate(all="ignore"):
            lower, upper, old, new = parameter.range.unconstrained(natural)
        if parameter.edge:  # an estimate may be zero, whose logarithm is infinitely far
            lower, upper, old, new = natural
        if np.isfinite([lower, upper]).all():
            shifts[name] = float(2 * reach * (new - old) / (upper - lower))
        elif not np.isnan([lower, upper]).any():
            shifts[name] = 0.0 if lower <= new <= upper else float(reach)
    return Consequence(shifts)


def refitted(fitted: Fitted, other: Fitted) -> Consequence:
    """The same for another fit, with the change in each standard error."""
    names = other.likelihood.parameters.names
    errors = pd.Series(other.likelihood.objective.standard_errors(other.optimum), names)
    factors = (errors / fitted.estimates["se"]).dropna()
    return replace(moved(fitted, other.values.as_dict()), factors=factors.to_dict())


def without(fitted: Fitted, samples: Integers) -> Consequence:
    """To first order, of leaving some samples out."""
    return Consequence(fitted.influence.iloc[samples].sum().to_dict())


def _widened(fitted: Fitted, added: Floats) -> Consequence:
    """From the variance that each estimate lacks, as a share of what the model gives it."""
    factors = np.sqrt(1 + np.maximum(added, 0))
    return Consequence(factors=dict(zip(fitted.influence, factors.tolist(), strict=True)))


def of_shape(fitted: Fitted) -> Consequence:
    """If the samples are independent, but do not have the model's distribution."""
    return _widened(fitted, (fitted.influence.to_numpy() ** 2).sum(axis=0) - 1)


def of_groups(fitted: Fitted, groups: Integers) -> Consequence:
    """If the samples that share one of these `groups` depend on each other."""
    influence, count = fitted.influence, len(np.unique(groups))
    totals = influence.groupby(groups).sum().to_numpy()
    between = (totals**2).sum(axis=0) * count / max(count - 1, 1)
    return _widened(fitted, between - (influence.to_numpy() ** 2).sum(axis=0))


def of_correlation(fitted: Fitted, populations: pd.Series, times: pd.Series) -> Consequence:
    """If the samples of a population that are close in time depend on each other.

    The estimate is the larger of that for a first-order autoregression and Bartlett's, which sees a
    weak but long memory. The second is noisy, so its standard error is taken off.
    """
    totals = fitted.influence.groupby([populations, times]).sum()
    series = [own.to_numpy() for _, own in totals.groupby(level=0)]
    memory = int(np.clip(max(map(len, series)) // 5, 1, _LONGEST_MEMORY))
    lags, squares = np.arange(1, memory + 1), (totals.to_numpy() ** 2).sum(axis=0) + 1e-300
    products = np.array([sum((d[k:] * d[:-k]).sum(axis=0) for d in series) for k in lags])
    neighbours = np.clip(products[0] / squares + 1 / len(totals), 0, 0.99)
    weights = 2 * (1 - lags / (memory + 1))
    bartlett = weights @ products - squares * np.sqrt(weights @ weights / len(totals))
    between = np.maximum(squares * 2 * neighbours / (1 - neighbours), bartlett)
    within = squares - (fitted.influence.to_numpy() ** 2).sum(axis=0)
    return _widened(fitted, between + np.maximum(within, 0))
