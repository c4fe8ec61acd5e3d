"""Growth in proportion to the drivers: abundance = mu0 × exp(Σₖ betaₖ ∫ xₖ du + trend × t)."""

from functools import cached_property
from typing import Any

import numpy as np

from bayesplank._data import covariate
from bayesplank._data.record import Record
from bayesplank._families.family import Family
from bayesplank._families.negative_binomial.family import NegativeBinomial
from bayesplank._inference.likelihood import Kernel
from bayesplank._predictors.parameters import Values
from bayesplank._predictors.predictor import Predictor
from bayesplank._processes.design import Design
from bayesplank._processes.deterministic import Deterministic, Independent
from bayesplank._processes.growth import binned_kernel, reference
from bayesplank._processes.log_linear import LogLinear
from bayesplank._processes.varying import Input
from bayesplank._types import Floats, Integers

RATES = {"beta": "integral", "trend": "elapsed"}  # and the record's columns that they multiply
ABUNDANCE = Predictor("abundance", held=1.0)  # what multiplies a row's expected count


def vectorised(family: Family | None) -> bool:
    """Whether the family is the one that has kernels for whole classes at once."""
    return type(getattr(family, "plain", family)) is NegativeBinomial


def design_matrix(record: Record, variables: Any) -> Floats:
    """What each rate among the variables multiplies, as (rate, row)."""
    present = [record[column] for name, column in RATES.items() if name in variables]
    return np.vstack([np.empty((0, len(record.elapsed))), *present])


def rates_of(record: Record, variables: Any) -> list[Predictor]:
    """Each driver's beta, and then any trend."""
    names = [f"beta[{driver.name}]" for driver in record.populations[0].drivers]
    return [Predictor(name) for name in names + ["trend"] * ("trend" in variables)]


def stops_of(record: Record, times: Floats, variables: Any) -> Floats:
    """Rows of a knot and what each rate multiplies there, from time 0 through `times`."""
    stops = covariate.stops(record.drivers, 0.0, times)
    stops[:, 1:] -= [driver.baseline for driver in record.drivers]
    return np.c_[stops, np.ones((len(stops), int("trend" in variables)))]


class DrivenGrowth(Deterministic):
    outputs = ("abundance",)

    def states(self, values: Any, record: Any, xp: Any = np) -> dict[str, Any]:
        logs = xp.log(Predictor("mu0")(values, record, xp))
        for i, driver in enumerate(record.populations[0].drivers):
            beta = Predictor(f"beta[{driver.name}]")(values, record, xp)
            logs = logs + beta * record["integral"][i]
        if "trend" in values:
            logs = logs + Predictor("trend")(values, record, xp) * record["elapsed"]
        if effect := record.effects.get(ABUNDANCE.variable):
            logs = logs + effect.total(values, record, xp)
        return {"abundance": xp.exp(logs)}

    def reference(self, values: Values, record: Record) -> dict[str, Floats]:
        size, predictors = len(record.elapsed), rates_of(record, values)
        rates = np.array([np.broadcast_to(each(values, record), size) for each in predictors])
        logs = np.log(Predictor("mu0")(values, record) * ABUNDANCE(values, record)) + np.zeros(size)
        for i, part in enumerate(record.populations):
            rows, knots = record.groups.index == i, np.unique(part.elapsed)
            own = np.nanmean(rates[:, rows], axis=1) if predictors else np.empty(0)
            integral = reference.integral(knots, reference.growth_rates(own, part, knots))
            logs[rows] += integral[np.searchsorted(knots, part.elapsed)]
        return {"abundance": np.exp(logs)}

    def likelihood(self, design: Design) -> Independent:
        if design.varies:
            return _WithEffects(self, design)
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


class _WithEffects(LogLinear, _Regressed):
    def level(self) -> Input:
        record, variables = self.design.record, self.parameters.variables
        rates = zip(rates_of(record, variables), design_matrix(record, variables), strict=True)
        ones = np.ones(len(record.elapsed))
        return Input(Predictor("mu0"), self.order, level=True, rates=(*rates, (ABUNDANCE, ones)))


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
