"""The compiled likelihood of binned counts whose log mean is linear in the growth rates."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy import special

from bayesplank._data.drivers import Driver
from bayesplank._kernels import growth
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
        return BinnedLikelihood(*(getattr(self, each.name)[rows] for each in fields(self)))

    @cached_property
    def _order(self) -> Integers:
        return np.lexsort([self.upper, self.lower])

    @cached_property
    def data(self) -> Floats:
        own = self.only(self._order)
        return growth.pack(own.lower, own.upper, own.log_effort, own.design)

    def pointwise(self, values: Floats) -> Floats:
        terms = np.empty(len(self.lower))
        terms[self._order] = growth.terms(np.ascontiguousarray(values), self.data)[0]
        return terms

    def residuals(self, values: Floats, rng: np.random.Generator, size: int) -> Floats:
        """Randomised quantile residuals, shaped (size, row): standard normal under the model."""
        inside = np.exp(self.pointwise(values))
        lower = replace(self, lower=0 * self.lower, upper=np.maximum(self.lower - 1, 0))
        below = np.exp(lower.pointwise(values)) * (self.lower > 0)
        quantiles = below + inside * rng.random((size, len(inside)))
        return special.ndtri(np.clip(quantiles, 1e-12, 1 - 1e-12))

    def __call__(self, values: Floats) -> tuple[float, Floats]:
        """The log-likelihood and its gradient."""
        total, gradient = growth.total(np.ascontiguousarray(values), self.data)
        return float(total[0]), gradient
