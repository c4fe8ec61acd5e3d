"""The compiled likelihood of binned counts whose log mean is linear in the growth rates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bayesplank._data.drivers import Driver
from bayesplank._kernels.binned import bin_terms
from bayesplank._types import Floats, Integers


@dataclass(frozen=True)
class BinnedLikelihood:
    """log mean = log mu0 + design @ rates + log effort.

    Its argument is (rates..., mu0, gamma), followed by the zero probability if there is one.
    """

    lower: Floats
    upper: Floats
    log_effort: Floats
    design: Floats

    def with_drivers(self, drivers: Sequence[Driver], times: Floats) -> "BinnedLikelihood":
        """With other courses of the same drivers. `times` are the samples'."""
        design = self.design.copy()
        design[:, : len(drivers)] = np.transpose([driver.integral(times) for driver in drivers])
        return replace(self, design=design)

    def only(self, rows: Integers) -> "BinnedLikelihood":
        return BinnedLikelihood(*(column[rows] for column in vars(self).values()))

    def _terms(self, values: Floats) -> tuple[Floats, Floats]:
        """The kernel's terms before zero inflation, and each row's log-likelihood after it."""
        k = self.design.shape[1]
        log_mean = self.design @ values[:k] + (np.log(values[k]) + self.log_effort)
        terms = bin_terms(self.lower, self.upper, log_mean, np.full(len(log_mean), values[k + 1]))
        if len(values) == k + 2 or values[-1] == 0:
            return terms, terms[0]
        counted = np.log1p(-values[-1]) + terms[0]
        return terms, np.where(self.lower == 0, np.logaddexp(np.log(values[-1]), counted), counted)

    def pointwise(self, values: Floats) -> Floats:
        return self._terms(values)[1]

    def residuals(self, values: Floats, rng: np.random.Generator, size: int) -> Floats:
        """Randomised quantile residuals, shaped (size, row): standard normal under the model."""
        inside = np.exp(self.pointwise(values))
        lower = replace(self, lower=0 * self.lower, upper=np.maximum(self.lower - 1, 0))
        below = np.exp(lower.pointwise(values)) * (self.lower > 0)
        quantiles = below + inside * rng.random((size, len(inside)))
        return special.ndtri(np.clip(quantiles, 1e-12, 1 - 1e-12))

    def __call__(self, values: Floats) -> tuple[float, Floats]:
        """The log-likelihood and its gradient."""
        k = self.design.shape[1]
        (logp, d_mean, d_gamma), rows = self._terms(values)
        gradient = np.zeros(len(values))
        if len(values) > k + 2:
            ratio = np.exp(logp - rows)
            d_mean, d_gamma = d_mean * ratio * (1 - values[-1]), d_gamma * ratio * (1 - values[-1])
            gradient[-1] = np.exp(-rows[self.lower == 0]).sum() - ratio.sum()
        gradient[:k] = d_mean @ self.design
        gradient[k] = d_mean.sum() / values[k]
        gradient[k + 1] = d_gamma.sum() / values[k + 1] if values[k + 1] > 0 else np.nan
        return float(rows.sum()), gradient
