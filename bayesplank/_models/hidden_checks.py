"""What `BinnedGrowth` checks of a fit with process noise."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import special

from bayesplank._inference.mle import Assessment
from bayesplank._inference.optimise import Optimum, Surface
from bayesplank._models.binned_parameters import usual_gap
from bayesplank._models.hidden_likelihood import HiddenLikelihood, step
from bayesplank._models.serial import ljung_box
from bayesplank._text import p_value

_ORIGINS = 5
_FEWEST_RETURNS = 10


@dataclass(frozen=True)
class Checks:
    likelihood: HiddenLikelihood
    surface: Surface
    optimum: Optimum
    estimates: pd.DataFrame

    def _reaches(self, name: str, side: str, end: float) -> bool:
        return name in self.estimates.index and self.estimates.loc[name, side] == end

    def against(self, plain: Surface, best: Optimum) -> Assessment:
        """Test kappa = process_sd = 0, and compare forecasts that never see the future.

        Two of the three parameters that the plain model lacks are on a boundary there, and the
        third drops out. Chi-squared on three degrees of freedom is conservative for that.
        """
        statistic = max(2 * (self.optimum.loglik - best.loglik), 0.0)
        p = float(special.chdtrc(3, statistic))
        finding = (
            f"Against the plain model: likelihood-ratio statistic {statistic:.3g}, {p_value(p)}."
        )
        result = Assessment(findings=(finding,), tests={"process_noise": (statistic, p)})

        hidden, order, gains = self.likelihood, self.likelihood.order, []
        times = hidden.times[order]
        marks = np.linspace(len(order) // 2, len(order), _ORIGINS + 1).astype(int)[:-1]
        cuts = np.unique(np.r_[np.searchsorted(times, times[marks]), len(order)])
        if len(order) < 40 or len(np.unique(hidden.counts.lower[order[: cuts[0]]])) < 2:
            return result
        for start, stop in pairwise(cuts):
            past, scores = order[:start], []
            for surface, likelihood, values in (
                (self.surface, hidden, self.optimum.values),
                (plain, hidden.counts, best.values),
            ):
                refit = surface.of(likelihood.only(past)).maximise(values)
                scores.append(likelihood.pointwise(refit.values)[order[start:stop]])
            gains += list(scores[0] - scores[1])
        gain, error = float(np.sum(gains)), float(np.std(gains, ddof=1) * np.sqrt(len(gains)))
        if not np.isfinite(gain + error):
            return result
        finding = (
            f"Forecasting each of the last {len(gains)} samples from those before it, the log "
            f"score is {abs(gain):.1f} ± {error:.1f} {'above' if gain > 0 else 'below'} the plain "
            "model's."
        )
        statistics = {"forecast_gain": gain, "forecast_gain_se": error}
        return result + Assessment(findings=(finding,), statistics=statistics)

    def memory(self, unit: str) -> Assessment:
        """What do the open ends mean? Is the record long beside the population's memory?"""
        kappa, span = self.optimum.values[-3], np.ptp(self.likelihood.times)
        if "kappa" not in self.estimates.index:
            return Assessment()
        if self._reaches("kappa", "upper", np.inf):
            doubt = (
                "The abundance may forget its past between one sample and the next, so the data "
                "determine only the ratios of beta and process_sd² to kappa. Use closer samples."
            )
            return Assessment((doubt,))
        if kappa == 0:
            return Assessment()
        sentence = (
            f"Abundance returns towards mu_eq in about {1 / kappa:.3g} {unit}, and the record is "
            f"{kappa * span:.3g} times that long."
        )
        if kappa * span >= _FEWEST_RETURNS or self._reaches("kappa", "lower", 0.0):
            return Assessment(findings=(sentence,))
        doubt = (
            f"{sentence} Below {_FEWEST_RETURNS}, kappa tends to be too high, and with mu_eq may "
            "only imitate a trend. Do not read it as density dependence."
        )
        return Assessment((doubt,), ("kappa", "mu_eq"))

    def separation(self) -> Assessment:
        """Can the noise be told from patchiness? Where not, the maximum tends to leave it out."""
        if not self._reaches("process_sd", "lower", 0.0):
            return Assessment()
        if (
            self.estimates.loc["process_sd", "upper"] ** 2 * usual_gap(self.likelihood.times)
            < 0.15**2
        ):
            return Assessment()
        doubt = (
            "The samples cannot tell whether there is process noise, and there may be much. Its "
            "estimate then tends to be too low, and the profile intervals too narrow. Prefer the "
            "posterior's, or use a longer record."
        )
        return Assessment((doubt,))

    def shocks(self) -> Assessment:
        """Are the noise's steps unrelated, in one draw of the hidden path?"""
        hidden, values = self.likelihood, self.optimum.values
        times = np.r_[0.0, np.unique(hidden.times)]
        path = np.r_[0.0, hidden.states(values[None], np.random.default_rng(0))[0]]
        (kept, variance), moved = step(values[-3], np.diff(times)), np.diff(times) > 0
        p = ljung_box((path[1:] - kept * path[:-1])[moved] / np.sqrt(variance[moved]))
        if not p < 0.002:
            return Assessment()
        doubt = (
            f"The process noise's steps are correlated (Ljung–Box {p_value(p)}), as they would be "
            "with a season or a cycle that no driver follows. Add a driver for it."
        )
        return Assessment((doubt,), tuple(self.estimates.index))
