"""What a process is. docs/architecture.md shows how to add one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesplank._data.record import Record
from bayesplank._inference.checks.assessment import Assessment, Fitted, caution
from bayesplank._inference.likelihood import Likelihood
from bayesplank._processes.design import Design
from bayesplank._types import Floats, Integers

if TYPE_CHECKING:
    from bayesplank._processes.graph import Graph


class Process(ABC):
    """How abundance moves. Predictions report the states that are named in `outputs`."""

    outputs: tuple[str, ...] = ()
    discrete = False  # whether abundance is a whole number

    @abstractmethod
    def likelihood(self, design: Design) -> Joint:
        """The general route from this kind of process to a likelihood, or a faster special case."""


class Joint(Likelihood):
    """A process joined to the samples of a design."""

    named_states = (
        False  # whether the states and rates are the user's own, with no level among them
    )

    def __init__(self, process: Any, design: Design) -> None:
        self.process, self.design, self.parameters = process, design, design.unknowns

    @property
    def rows(self) -> Integers:
        """The row of the table for each term."""
        return self.design.rows

    @cached_property
    def elapsed(self) -> Floats:
        """Each sample's time."""
        return self.design.record.elapsed[self.design.rows]

    @abstractmethod
    def states(
        self, draws: Floats, record: Record, rng: np.random.Generator, given: bool
    ) -> dict[str, Floats]:
        """Each state at a record's rows, as (draw, row); if random, `given` the samples or not."""

    @abstractmethod
    def residuals(self, values: Floats) -> pd.DataFrame:
        """Scores that are independent standard normals under the model, as `scores` makes them."""

    @abstractmethod
    def observe(self, graph: Graph) -> None:
        """Add the states and the samples to a PyMC model."""

    def accuracy(self, fitted: Fitted) -> Assessment:
        """What must be said of the numerical methods at the maximum."""
        if not np.isnan(self.recalled_reference(fitted.mode)):
            return Assessment()
        return caution(
            "The independent likelihood cannot be resolved here, so it has not checked this fit."
        )

    def cannot_simulate(self, values: Floats) -> str:
        return (
            "At these values the population is too large or too busy to simulate. Lower the rates."
        )

    def scores(self, elapsed: Floats, residual: Floats, **columns: Any) -> pd.DataFrame:
        """A table of residuals, in order of time within each ``series`` and ``population``.

        ``expected`` is the mean of a residual that had to be drawn at random. An innovation
        also has the time ``before`` it.
        """
        usual = {"series": 0, "population": 0, "expected": residual}
        return pd.DataFrame({"elapsed": elapsed, "residual": residual} | usual | columns)

    def sample_residuals(self, values: Floats, states: Mapping[str, Floats]) -> pd.DataFrame:
        """The quantile residuals of samples that are independent given these states."""
        design, (rows, series) = self.design, self.design.samples
        rng, order = np.random.default_rng(0), np.arange(len(rows))  # the same for every fit
        if design.record.clock:
            # Samples of one time are shuffled, from an order that owes nothing to the table's.
            effort = design.record["log_effort"][rows]
            order = np.lexsort((effort, *design.bounds[::-1], self.elapsed))
            order = order[np.lexsort((rng.random(len(rows)), self.elapsed[order]))]
        share, found = rng.random(len(rows))[np.argsort(order)], np.empty((2, len(rows)))
        with np.errstate(all="ignore"):
            for own, family, taken in design.inputs(values, states):
                found[:, own] = family.residuals(*design.bounds[:, own], share[own], *taken)
        population = design.record.groups.index[rows]
        table = self.scores(
            self.elapsed, found[0], expected=found[1], series=series, population=population
        )
        return table.iloc[order]
