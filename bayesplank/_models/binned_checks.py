"""What `BinnedGrowth` checks once the likelihood is maximised."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from bayesplank._data.drivers import Driver
from bayesplank._inference.mle import Assessment
from bayesplank._inference.optimise import Optimum, Surface
from bayesplank._inference.parameters import Parameter
from bayesplank._inference.profile import cutoff
from bayesplank._models.binned_likelihood import BinnedLikelihood
from bayesplank._text import number
from bayesplank._types import Floats

_FILLINGS = 40
# An added error of half a standard error takes a 95% interval's coverage down to 92%.
_TOLERATED_FILLING_ERROR = 0.5


@dataclass(frozen=True)
class Checks:
    """Refits of a fitted model under changed assumptions. `elapsed` is each sample's time."""

    likelihood: BinnedLikelihood
    parameters: tuple[Parameter, ...]
    elapsed: Floats
    optimum: Optimum
    estimates: pd.DataFrame
    level: float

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

    def baseline(self, trend: Parameter) -> Assessment:
        """Would estimating the baseline, as a constant growth rate, change the answer?"""
        k = self.likelihood.design.shape[1]
        design = np.column_stack([self.likelihood.design, self.elapsed])
        parameters = (*self.parameters[:k], trend, *self.parameters[k:])
        surface = Surface(replace(self.likelihood, design=design), parameters)
        refit = surface.maximise(np.insert(self.optimum.values, k, 0.0))
        statistic = max(2 * (refit.loglik - self.optimum.loglik), 0.0)
        p_value = float(special.chdtrc(1, statistic))
        tests = {"baseline": (statistic, p_value)}

        values = np.delete(refit.values, k)
        shifts = self._shifts(values).abs()
        # Any real trend moves mu0, so a shift in anything but beta needs stronger evidence.
        moved = [
            f"{p.name} from {number(old)} to {number(new)}"
            for p, old, new in zip(self.parameters, self.optimum.values, values, strict=True)
            if shifts.get(p.name, 0) > 1 and p_value < (0.05 if p.variable == "beta" else 0.001)
        ]
        if moved:
            doubt = (
                f"The answer depends on the baseline. Estimating it moves {', '.join(moved)} "
                f"(likelihood-ratio p = {p_value:.2g}): the record's mean is not the level at "
                "which the population holds steady, as happens with a part year or a long-term "
                "trend. Use baseline='estimate', or give the long-term mean as baseline=."
            )
            return Assessment(doubts=(doubt,), tests=tests)
        finding = (
            f"Estimating the baseline would not clearly change the answer (p = {p_value:.2g})."
        )
        return Assessment(findings=(finding,), tests=tests)

    def gap_filling(self, drivers: Sequence[Driver]) -> Assessment:
        """How far does beta move when the gaps hold other plausible values?"""
        rng = np.random.default_rng(0)  # a measurement of the data, the same for every fit
        fillings = {i: d.cycle.draw(_FILLINGS, rng) for i, d in enumerate(drivers) if d.cycle}
        refits = []
        for j in range(_FILLINGS):
            design = self.likelihood.design.copy()
            for i, series in fillings.items():
                design[:, i] = replace(drivers[i], values=series[j]).integral(self.elapsed)
            surface = Surface(replace(self.likelihood, design=design), self.parameters)
            refits.append(surface.maximise(self.optimum.values).values)
        errors = np.sqrt(np.mean((np.array(refits) - self.optimum.values) ** 2, axis=0))
        ratios = self._shifts(self.optimum.values + errors)

        result = Assessment()
        for parameter, error in zip(self.parameters, errors, strict=True):
            if parameter.variable != "beta" or parameter.name not in ratios:
                continue
            ratio = ratios[parameter.name]
            sentence = (
                f"Other plausible values in the drivers' gaps move {parameter.name} by "
                f"{error:.2g} (root mean square), or {ratio:.2f} standard errors."
            )
            statistics = {f"gap_error[{parameter.coord}]": float(error)}
            if ratio > _TOLERATED_FILLING_ERROR:
                sentence += (
                    " Errors in filled values add up in the growth integral, and both intervals "
                    "leave this out, so they are too narrow. Fill the gaps from another "
                    "measurement, or fit a stretch with fewer gaps."
                )
                result += Assessment(doubts=(sentence,), statistics=statistics)
            else:
                result += Assessment(findings=(sentence,), statistics=statistics)
        return result

    def zero_inflation(self, guess: Floats) -> Assessment:
        """Test zero_probability = 0.

        That null lies on the boundary, where half of all estimates land, so the statistic is an
        equal mixture of zero and chi-squared on one degree of freedom.
        """
        null = Surface(self.likelihood, self.parameters).holding(len(self.parameters) - 1, 0.0)
        plain = max(null.maximise(start).loglik for start in (self.optimum.values, guess))
        statistic = max(2 * (self.optimum.loglik - plain), 0.0) if self.optimum.values[-1] else 0.0
        p_value = float(special.chdtrc(1, statistic)) / 2 if statistic > 0 else 1.0
        finding = f"Zero inflation: likelihood-ratio statistic {statistic:.3g}, p = {p_value:.2g}."
        return Assessment(findings=(finding,), tests={"zero_inflation": (statistic, p_value)})


def correlation(fitted: Floats, classes: Floats) -> Assessment:
    """The paper's rough measure of fit. It is undefined when the fitted abundance is constant."""
    if np.ptp(fitted) <= 1e-12 * fitted.max() or np.ptp(classes) == 0:
        return Assessment()
    value = float(np.corrcoef(fitted / fitted.max(), classes)[0, 1])
    finding = f"Correlation of fitted abundance with class: {value:.2f}."
    return Assessment(findings=(finding,), statistics={"correlation": value})
