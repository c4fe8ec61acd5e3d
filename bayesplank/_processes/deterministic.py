"""Processes with a closed form, of which the samples are independent."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesplank._data.record import Record
from bayesplank._predictors.parameters import Values
from bayesplank._predictors.predictor import Named
from bayesplank._processes.design import Design
from bayesplank._processes.process import Joint, Process
from bayesplank._types import Floats

if TYPE_CHECKING:
    from bayesplank._processes.graph import Graph


class Deterministic(Process):
    @abstractmethod
    def states(self, values: Named, record: Named, xp: Any = np) -> dict[str, Any]:
        """Each state, with the rows along its last axis.

        It must be plain arithmetic on `Predictor`s and the record's columns, with functions from
        `xp`, so that it serves arrays, complex numbers and PyMC alike.
        """

    def reference(self, values: Values, record: Record) -> dict[str, Floats]:
        """The same by other code, if there is more to it than a formula."""
        return self.states(values, record)

    def likelihood(self, design: Design) -> Independent:
        return Independent(self, design)


class Independent(Joint):
    """The general route: any family's kernel, and the complex step for the states' derivatives."""

    def _states(self, values: Floats, record: Record) -> dict[str, Floats]:
        with np.errstate(all="ignore"):
            return self.process.states(self.parameters.named(values), record)

    def pointwise(self, values: Floats) -> Floats:
        return self.by_draw(values[None])[0]

    def by_draw(self, draws: Floats) -> Floats:
        design, terms = self.design, np.empty((len(draws), len(self.rows)))
        for own, family, taken in design.inputs(draws, self._states(draws, design.record)):
            arrays = np.broadcast_arrays(*design.bounds[:, own], *taken)
            terms[:, own] = family.terms(*map(np.ravel, arrays))[0].reshape(arrays[0].shape)
        return terms

    def __call__(self, values: Floats) -> tuple[float, Floats]:
        if self.kernel:
            return super().__call__(values)
        design, steps = self.design, 1e-20 * np.where(values == 0, 1.0, np.abs(values))
        moved, total, gradient = values + 1j * np.diag(steps), 0.0, np.zeros(len(values))
        with np.errstate(all="ignore"):
            for own, family, taken in design.inputs(moved, self._states(moved, design.record)):
                terms, by_input = family.terms(*design.bounds[:, own], *(x[0].real for x in taken))
                total += terms.sum()
                gradient += sum(
                    (x.imag * by).sum(-1) for x, by in zip(taken, by_input, strict=True)
                )
        return total, gradient / steps

    def reference(self, values: Floats) -> float:
        states = self.process.reference(self.parameters.named(values), self.design.record)
        return self.design.reference(values, states)

    def states(
        self, draws: Floats, record: Record, rng: np.random.Generator, given: bool
    ) -> dict[str, Floats]:
        shape, known = (len(draws), len(record.elapsed)), record.groups.index >= 0
        return {  # a prior can stray past overflow
            name: np.where(known, np.minimum(np.broadcast_to(state, shape), np.exp(600)), np.nan)
            for name, state in self._states(draws, record).items()
        }

    def residuals(self, values: Floats) -> pd.DataFrame:
        return self.sample_residuals(values, self._states(values, self.design.record))

    def observe(self, graph: Graph) -> None:
        states = self.process.states(graph.variables, graph, graph.tensor)
        for name in self.process.outputs:
            states[name] = graph.deterministic(name, graph.by_row(states[name]), "row")
        graph.independent(states)
