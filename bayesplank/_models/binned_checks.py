"""What `BinnedGrowth` checks once the likelihood is maximised."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesplank._data.drivers import Driver
from bayesplank._inference.mle import Assessment
from bayesplank._inference.optimise import Optimum, Surface
from bayesplank._inference.parameters import Parameter
from bayesplank._inference.profile import cutoff
from bayesplank._models import serial
from bayesplank._models.binned_likelihood import BinnedLikelihood
from bayesplank._text import number, p_value
from bayesplank._types import Floats

_FILLINGS = 40
_CORRELATED = 0.02  # the p-value below which residuals count as correlated
_FEWEST_SEEN = 10
# An added error of half a standard error takes a 95% interval's coverage down to 92%.
_TOLERATED_FILLING_ERROR = 0.5


@dataclass(frozen=True)
class Checks:
    """Refits of a fitted model under changed assumptions. `elapsed` is each sample's time."""

    likelihood: Any  # a BinnedLikelihood, or for `gaps` and `zero_inflation` a HiddenLikelihood
    surface: Surface
    elapsed: Floats
    optimum: Optimum
    estimates: pd.DataFrame
    level: float

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.surface.parameters

    def _shifts(self, values: Floats) -> pd.Series:
        """How far each free parameter lies from its estimate, in standard errors.

        Those are read from the profile interval, on the unconstrained scale. An open interval
        already admits any shift.
        """
        shifts = {}
        for parameter, old, new in zip(self.parameters, self.optimum.values, values, strict=True):
            if parameter.fixed is None:
                ends = self.estimates.loc[parameter.name, ["lower", "upper"]]
                low, high, start, end = parameter.range.unconstrained([*ends, old, new])
                if np.isfinite([low, high]).all():
                    shifts[parameter.name] = (end - start) / (high - low)
        return pd.Series(shifts, dtype=float) * 2 * np.sqrt(cutoff(self.level))

    def baseline(self, trend: Parameter, drivers: Sequence[Driver]) -> Assessment:
        """Would estimating the baseline, as a constant growth rate, change the answer?"""
        k = self.likelihood.design.shape[1]
        design = np.column_stack([self.likelihood.design, self.elapsed])
        parameters = (*self.parameters[:k], trend, *self.parameters[k:])
        surface = Surface(replace(self.likelihood, design=design), parameters)
        refit = surface.maximise(np.insert(self.optimum.values, k, 0.0))
        statistic = max(2 * (refit.loglik - self.optimum.loglik), 0.0)
        p = float(special.chdtrc(1, statistic))
        tests = {"baseline": (statistic, p)}

        values = np.delete(refit.values, k)
        shifts = self._shifts(values).abs()
        # Any real trend moves mu0, so a shift in anything but beta needs stronger evidence.
        moved = ", ".join(
            f"{each.name} from {number(old)} to {number(new)}"
            for each, old, new in zip(self.parameters, self.optimum.values, values, strict=True)
            if shifts.get(each.name, 0) > 1 and p < (0.05 if each.variable == "beta" else 0.001)
        )
        change = "Estimating the baseline" if drivers else "Allowing a trend"
        if not moved:
            finding = f"{change} would not clearly change the answer ({p_value(p)})."
            return Assessment(findings=(finding,), tests=tests)
        if not drivers:
            cause = "Abundance is not constant"
        elif drivers[0].given_baseline is None:
            cause = (
                "The record's mean is not the level at which the population holds steady, as "
                "happens with a part year or a long-term trend"
            )
        else:
            cause = "The given baseline is not the level at which the population holds steady"
        doubt = (
            f"{change} moves {moved} (likelihood-ratio {p_value(p)}). {cause}. "
            "Use baseline='estimate'."
        )
        return Assessment((doubt,), tuple(self.estimates.index), tests=tests)

    def gaps(self, drivers: Sequence[Driver]) -> Assessment:
        """How far do the estimates move when the drivers' gaps and breaks hold other values?"""
        rng = np.random.default_rng(0)  # a measurement of the data, the same for every fit
        refits = []
        for courses in zip(*(driver.plausible(_FILLINGS, rng) for driver in drivers), strict=True):
            surface = self.surface.of(self.likelihood.with_drivers(courses, self.elapsed))
            refits.append(surface.maximise(self.optimum.values).values)
        # A refit that lands on an edge is infinitely far on the unconstrained scale.
        shifts = pd.DataFrame(map(self._shifts, refits)).clip(-100, 100)
        errors = (shifts**2).mean() ** 0.5
        if errors.empty:
            return Assessment()

        listed = ", ".join(f"{name} by {error:.2f}" for name, error in errors.items())
        sentence = (
            f"Other plausible values in the drivers' gaps move {listed} standard errors "
            "(root mean square)."
        )
        statistics = {f"gap_error[{name}]": float(error) for name, error in errors.items()}
        doubtful = tuple(errors.index[errors > _TOLERATED_FILLING_ERROR])
        if not doubtful:
            return Assessment(findings=(sentence,), statistics=statistics)
        sentence += (
            " Errors in filled values add up in the growth integral, so both intervals are too "
            f"narrow for {', '.join(doubtful)}. Fill the gaps from another measurement, or fit a "
            "stretch with fewer gaps."
        )
        if drivers[0].breaks.any():
            sentence += " Where rows are absent, add empty ones so that the seasons are followed."
        return Assessment((sentence,), doubtful, statistics=statistics)

    def zero_inflation(self, guess: Floats) -> Assessment:
        """Test zero_probability = 0.

        That null lies on the boundary, where half of all estimates land, so the statistic is an
        equal mixture of zero and chi-squared on one degree of freedom.
        """
        position = [parameter.name for parameter in self.parameters].index("zero_probability")
        null, values = self.surface.holding(position, 0.0), self.optimum.values
        plain = max(null.maximise(start).loglik for start in (values, guess))
        statistic = max(2 * (self.optimum.loglik - plain), 0.0) if values[position] else 0.0
        p = float(special.chdtrc(1, statistic)) / 2 if statistic > 0 else 1.0
        finding = f"Zero inflation: likelihood-ratio statistic {statistic:.3g}, {p_value(p)}."
        return Assessment(findings=(finding,), tests={"zero_inflation": (statistic, p)})


def independence(
    likelihood: BinnedLikelihood,
    values: Floats,
    times: Floats,
    estimates: pd.DataFrame,
    remedy: str,
) -> Assessment:
    """Are the randomised quantile residuals correlated in time?

    The test uses their mean over many randomisations, whose own noise would only weaken it.
    """
    if np.ptp(times) == 0 or len(times) < 10:
        return Assessment()
    rng = np.random.default_rng(0)  # the same for every fit
    # Samples of one time are shuffled, from an order that owes nothing to the table's.
    order = np.lexsort((likelihood.log_effort, likelihood.upper, likelihood.lower, times))
    order = order[np.lexsort((np.random.default_rng(1).random(len(times)), times[order]))]
    residuals = likelihood.only(order).residuals(values, rng, 32)
    statistic, p = serial.persistence(residuals.mean(axis=0))
    lagged = float(np.mean([np.corrcoef(each[1:], each[:-1])[0, 1] for each in residuals]))
    found = Assessment(
        statistics={"autocorrelation": lagged}, tests={"autocorrelation": (statistic, p)}
    )
    figures = f"{lagged:.2f} between neighbours; {p_value(p)} over many lags"
    if p > _CORRELATED:
        return found + Assessment(findings=(f"Correlation of the residuals: {figures}.",))
    doubt = (
        f"The residuals are autocorrelated ({figures}): abundance wanders for reasons that no "
        "driver explains. Both intervals are too narrow, and a driver with no effect can look "
        f"significant. {remedy}"
    )
    return found + Assessment((doubt,), tuple(estimates.index))


def rarity(lower: Floats, estimates: pd.DataFrame) -> Assessment:
    """Every interval, and every check, needs more than a handful of samples with animals in."""
    seen = int(np.sum(lower > 0))
    if seen >= _FEWEST_SEEN or len(lower) < 2 * _FEWEST_SEEN:
        return Assessment()
    doubt = (
        f"The taxon is rare: it is in only {seen} of {len(lower)} samples. The fit rests on those "
        "few, and its assumptions cannot be checked. Pool it with others, or use a longer record."
    )
    return Assessment((doubt,), tuple(estimates.index))


def implied_baseline(driver: Driver, beta: float, trend: float) -> Assessment:
    """The level of a single driver at which growth is zero."""
    if beta == 0:
        return Assessment()
    level = float(driver.baseline - trend / beta)
    finding = f"The estimated baseline of {driver.name!r}, mean - trend / beta, is {level:.6g}."
    return Assessment(findings=(finding,), statistics={"baseline": level})


def correlation(fitted: Floats, classes: Floats) -> Assessment:
    """The paper's rough measure of fit. It is undefined when the fitted abundance is constant."""
    if np.ptp(fitted) <= 1e-12 * fitted.max() or np.ptp(classes) == 0:
        return Assessment()
    value = float(np.corrcoef(fitted / fitted.max(), classes)[0, 1])
    finding = f"Correlation of fitted abundance with class: {value:.2f}."
    return Assessment(findings=(finding,), statistics={"correlation": value})
