"""Growth in proportion to the drivers: abundance = mu0 × exp(Σₖ betaₖ ∫ xₖ du + trend × t)."""

from functools import cached_property
from typing import Any

import numpy as np

from bayesplank._data.record import Record
from bayesplank._families.family import Family
from bayesplank._families.negative_binomial.family import NegativeBinomial
from bayesplank._inference.likelihood import Kernel
from bayesplank._predictors.parameters import Values
from bayesplank._predictors.predictor import Named, Predictor
from bayesplank._processes.design import Design
from bayesplank._processes.deterministic import Deterministic, Independent
from bayesplank._processes.growth import binned_kernel, reference
from bayesplank._types import Floats, Integers

RATES = {"beta": "integral", "trend": "elapsed"}  # and the record's columns that they multiply


def vectorised(family: Family | None) -> bool:
    """Whether the family is the one that has kernels for whole classes at once."""
    return type(getattr(family, "plain", family)) is NegativeBinomial


def design_matrix(record: Record, variables: Any) -> Floats:
    """What each rate among the variables multiplies, as (rate, row)."""
    present = [record[column] for name, column in RATES.items() if name in variables]
    return np.vstack([np.empty((0, len(record.elapsed))), *present])


class DrivenGrowth(Deterministic):
    outputs = ("abundance",)

    def states(self, values: Any, record: Named, xp: Any = np) -> dict[str, Any]:
        terms = tuple(term for term in RATES.items() if term[0] in values)
        return {"abundance": Predictor("mu0", terms=terms)(values, record, xp)}

    def reference(self, values: Values, record: Record) -> dict[str, Floats]:
        knots = np.unique(record.elapsed)
        integral = reference.integral(knots, reference.growth_rates(values, record, knots))
        logs = np.log(values["mu0"]) + integral[np.searchsorted(knots, record.elapsed)]
        return {"abundance": np.exp(logs)}

    def likelihood(self, design: Design) -> Independent:
        return (_ByClass if vectorised(design.series[0].family) else _Regressed)(self, design)


class _Regressed(Independent):
    @cached_property
    def guess(self) -> Floats:
        """Regress the log of each sample's rough density, and match the mean."""
        design, record, rates = self.design, self.design.record, self.parameters.positions(RATES)
        logs = (np.log(design.series[0].response.positive) - record["log_effort"])[self.rows]
        matrix = design_matrix(record, self.parameters.variables)[:, self.rows].T
        sd, guess = matrix.std(axis=0), self.parameters.vector()
        guess[rates] = np.linalg.lstsq((matrix - matrix.mean(axis=0)) / sd, logs)[0] / sd
        guess = self.objective.complete(guess[self.objective.free])
        level = np.logaddexp.reduce(logs - matrix @ guess[rates]) - np.log(len(logs))
        named = {self.parameters[i].name: guess[i] for i in rates}
        return self.parameters.vector(named, {"mu0": np.exp(np.clip(level, -600, 600))})


class _ByClass(_Regressed):
    """Negative binomial counts, with vector instructions across the samples of each class."""

    @cached_property
    def _order(self) -> Integers:
        return np.lexsort(self.design.bounds[::-1])

    @cached_property
    def kernel(self) -> Kernel:
        design, rows = self.design, self.rows[self._order]
        matrix = design_matrix(design.record, self.parameters.variables)[:, rows].T
        lower, upper = design.bounds[:, self._order]
        data = binned_kernel.pack(lower, upper, design.record["log_effort"][rows], matrix)
        order = self.parameters.positions([*RATES, "mu0", *design.series[0].variables])
        return Kernel(binned_kernel.total, data, order)

    def by_draw(self, draws: Floats) -> Floats:
        terms = np.empty((len(draws), len(self.rows)))
        for row, values in zip(terms, draws[:, self.kernel.order], strict=True):
            row[self._order] = binned_kernel.terms(values.copy(), self.kernel.data)[0]
        return terms
