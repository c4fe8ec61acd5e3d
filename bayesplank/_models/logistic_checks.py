"""What `StochasticLogistic` checks once the likelihood is maximised."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import integrate, optimize, special

from bayesplank._inference.mle import Assessment
from bayesplank._inference.optimise import Optimum, Surface
from bayesplank._inference.parameters import Parameter
from bayesplank._kernels import gompertz, logistic_series
from bayesplank._models.logistic_likelihood import Series, with_sigma
from bayesplank._models.serial import autocorrelations, ljung_box
from bayesplank._models.stock_law import CLEARLY_BETTER
from bayesplank._text import number, p_value
from bayesplank._types import Floats

_FEWEST_RETURNS, _ENOUGH_RETURNS = 10, 30


def residuals(series: Series, values: Floats) -> Floats:
    """Each move's quantile, as a normal score. They are independent if the model is right.

    With observation error the moves are those of one draw of the hidden stock.
    """
    states, full = series.states(values, np.random.default_rng(0)), with_sigma(values)
    r, c = values[0], max(values[2], logistic_series.LEAST_NOISE)
    offsets, scores = np.sinh(np.linspace(0, 6.5, 81)) / 4, []
    for gap, before, after in zip(series.gaps[1:], states, states[1:], strict=False):
        sd = np.sqrt(max(c * min(2 * r * gap, 1.0), logistic_series.LEAST_NOISE))
        tails = []
        for reach in (-np.minimum(sd * offsets, 150), np.minimum(sd * offsets, 8)):
            heights = logistic_series.log_density(full, gap, before, after + reach)
            tails.append(abs(integrate.trapezoid(np.exp(heights), reach)) + 1e-300)
        scores.append(special.ndtri(min(tails) / sum(tails)) * np.sign(tails[1] - tails[0]))
    return np.array(scores)


@dataclass(frozen=True)
class Checks:
    """`labels` names each time as the user wrote it."""

    series: Series
    surface: Surface
    optimum: Optimum
    estimates: pd.DataFrame
    labels: list[str]

    def _doubt(self, sentence: str) -> Assessment:
        return Assessment((sentence,), tuple(self.estimates.index))

    def _open(self, name: str, side: str, end: float) -> bool:
        return name in self.estimates.index and self.estimates.loc[name, side] == end

    def memory(self, unit: str, level: float) -> Assessment:
        """What do the open ends of the intervals mean? Is the record too short?"""
        if self._open("randomness", "upper", 1.0):
            return self._doubt(
                "The randomness may be 1 or more, when the stock has no steady state and dies "
                "out. The model cannot go there, so its r may be too high. Use a longer record."
            )
        if self._open("r", "upper", np.inf) and self._open("r", "lower", 0.0):
            return Assessment(("These samples say nothing of r or f. Do not report them.",))
        if self._open("r", "upper", np.inf):
            doubt = (
                f"The samples, usually {np.median(self.series.gaps[1:]):.4g} {unit} apart, are too "
                "far apart or too few to identify r: they cannot be told from independent ones. "
                "Of r and f, report only the lower limits. The intervals of K and randomness "
                "allow for this, and stand."
            )
            return Assessment((doubt,))
        result = self._length(unit, level)
        if self._open("randomness", "lower", 0.0):
            doubt = (
                "All the scatter may be observation error, about a stock with no randomness of its "
                "own. Of randomness and f, report only the upper limits."
            )
            result += Assessment((doubt,))
        return result

    def _length(self, unit: str, level: float) -> Assessment:
        (r, capacity, c), series = self.optimum.values[:3], self.series
        rate, times = r * (1 - c), series.times
        returning = f"The stock returns towards its mean in about {1 / rate:.3g} {unit}"
        if series.stationary:
            returns, enough = rate * np.ptp(times), _ENOUGH_RETURNS
            finding = f"{returning}, and the record is {returns:.1f} times that long."
            # A Bartlett factor, fitted to the linear process in benchmarks/stock_coverage.py.
            covered = special.chdtr(1, special.chdtri(1, 1 - level) / (1 + 4.5 / returns))
            risk = (
                "r tends to be overestimated and the profile intervals are too narrow: K's holds "
                f"the truth in about {covered:.0%} of such records, not {100 * level:g}%. Prefer "
                "the posterior's"
            )
        else:
            distance = np.abs(series.logs - np.log(capacity * (1 - c)))
            returns = rate * (times[-1] - times[distance < 0.2 + np.sqrt(c)].min(initial=times[-1]))
            enough = _FEWEST_RETURNS
            finding = f"{returning}, and was followed for {returns:.1f} times that once near it."
            risk = "what looks like a plateau may be a chance pause in growth, with K far higher"
        if returns >= enough or "K" not in self.estimates.index:
            return Assessment(findings=(finding,))
        doubt = f"{finding} Below {enough}, {risk}. Use a longer record if you can."
        brief = not series.stationary and returns < enough / 2
        return self._doubt(doubt) if brief else Assessment((doubt,))

    def start(self) -> Assessment:
        """Does taking the first sample as given change the fit?"""
        rest = replace(self.series, stationary=False)
        refit = replace(self.surface, function=rest).maximise(self.optimum.values)
        if not 2 * (refit.loglik - rest(self.optimum.values)[0]) > 8:
            return Assessment()
        return self._doubt(
            "The first sample is too far from the rest to come from the same steady state, as when "
            f"a culture grows from an inoculum. Taking it as given moves K from "
            f"{number(self.optimum.values[1])} to {number(refit.values[1])} and randomness from "
            f"{number(self.optimum.values[2])} to {number(refit.values[2])}. Use stationary=False."
        )

    def error(self, sigma: Parameter, guess: Floats) -> Assessment:
        """Test sigma = 0, a boundary: the statistic is half zero and half chi-squared."""
        surface = replace(self.surface, parameters=(*self.surface.parameters[:3], sigma))
        best = self.optimum
        if len(best.values) == 3:
            start = np.r_[
                min(best.values[0], guess[0]), best.values[1:], self.series.logs.std() / 3
            ]
            plain, best = best.loglik, surface.maximise(start)
        else:
            starts = best.values, guess
            plain = max(surface.holding(3, 0.0).maximise(start).loglik for start in starts)
        statistic = max(2 * (best.loglik - plain), 0.0) if best.values[3] else 0.0
        p = float(special.chdtrc(1, statistic)) / 2 if statistic > 0 else 1.0
        tests = {"observation_error": (statistic, p)}
        if p > 0.01 or len(self.optimum.values) == 4:
            finding = (
                f"Observation error: likelihood-ratio statistic {statistic:.3g}, {p_value(p)}."
            )
            return Assessment(findings=(finding,), tests=tests)
        return Assessment(tests=tests) + self._doubt(
            f"The samples carry error of their own (sigma near {best.values[3]:.2g}, "
            f"{p_value(p)}), which inflates r and randomness: allowing for it moves r from "
            f"{number(self.optimum.values[0])} to {number(best.values[0])}. Use "
            "observation_error=True."
        )

    def lognormal(self) -> Assessment:
        """Compare the Gompertz equation, which has as many parameters and a lognormal law."""
        series, values = self.series, self.optimum.values
        order = np.argsort(series.elapsed, kind="stable")
        logs, gaps = (
            np.log(series.samples[order]),
            np.diff(series.elapsed[order], prepend=series.times[0]),
        )
        centre, sd, step = logs.mean(), logs.std(), np.median(series.gaps[1:])
        held = self.surface.parameters[3].fixed if len(values) == 4 else 0.0

        def cost(p: Floats) -> float:
            rate, spread = np.exp(np.clip(p[[0, 2]], -30, 30))
            sigma = sd * abs(p[3]) if held is None else held
            height = gompertz.loglik(
                gaps, logs, rate / step, centre + sd * p[1], sd * spread, sigma, series.stationary
            )
            return -height if np.isfinite(height) else np.inf

        starts = ([pace, 0, -0.2, 0.4][: 3 + (held is None)] for pace in (-2.5, 0))
        best = min(optimize.minimize(cost, start, method="Nelder-Mead").fun for start in starts)
        height = series.jacobian - float(best)
        finding = f"Log-likelihood of the Gompertz equation, whose law is lognormal: {height:.2f}."
        result = Assessment(findings=(finding,), statistics={"lognormal_loglik": height})
        if height - self.optimum.loglik <= CLEARLY_BETTER:
            return result
        return result + self._doubt(
            "The Gompertz equation, whose law is lognormal, fits clearly better than the logistic: "
            f"its log-likelihood is higher by {height - self.optimum.loglik:.1f}. r, K and f²/r "
            "have their meaning only under the logistic. See fit.plot('residuals'); seasons may "
            "be mixed."
        )

    def moves(self) -> Assessment:
        """Are the residuals unrelated, by Ljung and Box's test, and is none of them wild?"""
        scores, result = residuals(self.series, self.optimum.values), Assessment()
        n, worst, lagged = len(scores), int(np.abs(scores).argmax()), autocorrelations(scores)
        if 2 * n * special.ndtr(-abs(scores[worst])) < 0.001:
            result += self._doubt(
                f"The move from {self.labels[worst]} to {self.labels[worst + 1]} is "
                f"{abs(scores[worst]):.1f} standard deviations from what the equation expects. "
                "Check those samples: a single slip can set the estimate of the noise."
            )
        if len(lagged) < 2:
            return result
        p = ljung_box(scores)
        result += Assessment(statistics={"autocorrelation": float(lagged[0])})
        if p > 0.002:
            finding = (
                f"Correlation of consecutive residuals {lagged[0]:.2f}; Ljung–Box {p_value(p)}."
            )
            return result + Assessment(findings=(finding,))
        return result + self._doubt(
            f"The residuals are correlated (Ljung–Box {p_value(p)}), as seasons, cycles or a trend "
            "would make them. The equation has one constant K, so both intervals may mislead. See "
            "fit.plot('residuals'), and fit a stretch in which the stock is steady."
        )

    def resolution(self) -> Assessment:
        if self.series.resolves(self.optimum.values):
            return Assessment()
        return self._doubt(
            "Between some samples the stock varies by less than one part in ten thousand, which "
            "the likelihood cannot resolve. Give samples that were taken together the same time, "
            "with observation_error=True."
        )
