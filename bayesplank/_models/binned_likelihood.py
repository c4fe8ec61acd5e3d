"""The compiled likelihood of binned counts whose log mean is linear in the growth rates."""

from dataclasses import dataclass

import numpy as np

from bayesplank._kernels.binned import bin_terms
from bayesplank._types import Floats


@dataclass(frozen=True)
class BinnedLikelihood:
    """log mean = log mu0 + design @ rates + log effort.

    Its argument is (rates..., mu0, gamma), followed by the zero probability if there is one.
    """

    lower: Floats
    upper: Floats
    log_effort: Floats
    design: Floats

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
