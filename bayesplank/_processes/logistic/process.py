"""dx = r x (1 − x/K) dt + √2 f x dW, in Itô's sense, with randomness f²/r."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesplank._families.gamma.family import approximate
from bayesplank._inference.checks import validation
from bayesplank._inference.checks.assessment import Assessment, Fitted, caution, finding
from bayesplank._processes.design import Design
from bayesplank._processes.logistic import density, reference
from bayesplank._processes.logistic.equation import Logistic
from bayesplank._processes.markov import Emission, Exact, Filtered, Markov
from bayesplank._processes.populations import Populations
from bayesplank._processes.process import Joint
from bayesplank._types import Floats


def _resolves(own: Floats, gaps: Floats, width: float) -> bool:
    """The kernel's least noise matters if nothing else blurs the shortest move."""
    r, _, c = own
    return bool(width > 0.01 or c * min(r * gaps[1:].min(), 1.0) > density.LEAST_NOISE)


@dataclass(frozen=True)
class LogisticDiffusion(Markov):
    title, kernel, work, outputs = "Logistic", density.kernel, density.WORK, ("stock",)
    variables: tuple[str, ...] = ("r", "K", "randomness")

    def advance(
        self, own: Floats, starts: Floats, gaps: Floats, rng: np.random.Generator
    ) -> Floats:
        found, finite = np.empty((len(own), len(gaps))), np.where(np.isinf(gaps), 0.0, gaps)
        for row, values, start in zip(found, own, starts, strict=True):
            equation = Logistic(*values)
            row[:] = equation.path(
                equation.stationary(1, rng)[0] if gaps[0] == np.inf else start, finite, rng
            )
        return found

    def spread(self, own: Floats, gaps: Floats) -> Floats:
        r, _, c = own
        return np.sqrt(np.maximum(c * np.minimum(2 * r * gaps, 1.0), density.LEAST_NOISE))

    def reference(self, own: Floats, gaps: Floats, emission: Emission) -> float:
        return (
            reference.loglik(own, gaps, emission)
            if _resolves(own, gaps, emission.width)
            else np.nan
        )

    def likelihood(self, design: Design) -> Joint:
        family, (lower, upper) = design.series[0].family, design.bounds
        if (
            design.varies
            or np.any(lower < upper)
            or hasattr(family, "plain")
            or (family and family.heavy)
        ):
            return Populations(self, design)
        return (_FilteredStock if design.series[0].family else _Stock)(self, design)


class _Stock(Exact):
    @cached_property
    def guess(self) -> Floats:
        """The best of a scan over r, K and randomness, short of where r no longer matters."""
        samples, objective = self.design.series[0].response.positive[self.rows], self.objective
        levels = [approximate(samples)]
        if not self.process.stationary:
            top = float(np.quantile(samples, 0.8))
            levels += [(top, levels[0][1] / 5), (top, levels[0][1] / 50)]
        rates = np.geomspace(1 / np.ptp(self.times), 2 / np.median(self.gaps[1:]), 9)
        trials = [
            self.parameters.vector({"r": r, "K": capacity, "randomness": c})
            for r in rates
            for capacity, c in levels
        ]
        return max(trials, key=lambda trial: self(objective.complete(trial[objective.free]))[0])

    def accuracy(self, fitted: Fitted) -> Assessment:
        """Where the reference fails at the maximum, check with more noise, and say so."""
        values, result = fitted.optimum.values, Assessment()
        if not _resolves(self._own(values), self.gaps, self.width(values)):
            result = fitted.doubt(
                "Between some samples the stock varies by less than one part in ten thousand, "
                "which the likelihood cannot resolve. Give samples that were taken together the "
                "same time, with observation_error=True."
            )
        if not np.isnan(self.recalled_reference(values)):
            return result
        more = {"r": 1 / self.gaps[1:].min(), "randomness": 0.5, "sigma": 0.05}
        noisy = self.parameters.vector(self.parameters.named(self.guess).as_dict(), more)
        failure = "The independent likelihood cannot resolve noise as small as the estimate's"
        if validation.check(self, noisy, {"The compiled log-likelihood": self(noisy)[0]}):
            return result + finding(f"{failure}, so the check against it was made with more.")
        return result + caution(f"{failure}, so this fit has not been checked against it.")


class _FilteredStock(_Stock, Filtered):
    pass
