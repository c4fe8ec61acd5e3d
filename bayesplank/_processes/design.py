"""A table's samples, with the family and the predictors of each."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesplank._data.record import Record
from bayesplank._data.replicates import Replicates
from bayesplank._data.response import Response
from bayesplank._families.family import Family
from bayesplank._predictors.parameters import Parameter, Parameters
from bayesplank._predictors.predictor import Named, Predictor
from bayesplank._types import Booleans, Floats, Integers


@dataclass(frozen=True)
class Series:
    """The samples of one `state` of a process. Without a `family` they are the state itself.

    `own` gives each of the family's parameters. Predictions call a new sample `sample`. The level
    is the state times any `conversion`, and any known `factor` such as the volume counted.
    """

    state: str
    response: Response
    family: Family | None = None
    own: tuple[Predictor, ...] = ()
    sample: str | None = None
    conversion: Predictor | None = None
    factor: Predictor | None = None

    @property
    def variables(self) -> list[str]:
        return [each.variable for each in self.own if each.held is None and not each.known]

    def inputs(self, state: Any, values: Named, record: Any, xp: Any = np) -> list[Any]:
        """What the family takes: the level, and then its parameters."""
        level = state
        for each in filter(None, (self.conversion, self.factor)):
            level = level * each(values, record, xp)
        if record.effort is not None:
            level = level * xp.exp(record["log_effort"])
        return [level, *(predictor(values, record, xp) for predictor in self.own)]


@dataclass(frozen=True, eq=False)
class Design:
    """Only the samples in the rows that are `used` count, if that is given.

    `deviations` are those of the groups in the record's effects.
    """

    record: Record
    series: tuple[Series, ...]
    parameters: Parameters
    used: Booleans | None = None
    deviations: tuple[Parameter, ...] = ()

    @cached_property
    def unknowns(self) -> Parameters:
        """The parameters, and then the deviations."""
        return (
            Parameters([*self.parameters, *self.deviations]) if self.deviations else self.parameters
        )

    @property
    def varies(self) -> bool:
        """Whether there are effects, or several populations."""
        return bool(self.record.effects) or isinstance(self.record, Replicates)

    @cached_property
    def samples(self) -> tuple[Integers, Integers]:
        """The row and series of each sample, by row and then by column name.

        Every model of these columns has them in that order, so that fits can be compared.
        """
        order = np.argsort([each.response.name for each in self.series], kind="stable")
        sampled = np.column_stack([self.series[i].response.sampled for i in order])
        rows, places = np.nonzero(sampled if self.used is None else sampled & self.used[:, None])
        return rows, order[places]

    @property
    def rows(self) -> Integers:
        return self.samples[0]

    def by_sample(self, by_series: Any) -> np.ndarray:
        """From one value, or one column, for each series to one value for each sample."""
        table, (rows, series) = np.array(by_series), self.samples
        return table[series] if table.ndim == 1 else table[series, rows]

    @cached_property
    def bounds(self) -> Floats:
        """The samples' lower bounds and their upper ones."""
        each = [s.response.bounds(bool(s.family and s.family.discrete)) for s in self.series]
        return np.array([self.by_sample(side) for side in zip(*each, strict=True)])

    def inputs(self, values: Floats, states: Mapping[str, Floats]) -> list[tuple[Any, ...]]:
        """For each series: which samples are its own, its family, and all that the family takes.

        `states` are by row of the table, along their last axis.
        """
        found, named, size = [], self.unknowns.named(values), len(self.record.elapsed)
        for i, series in enumerate(self.series):
            own = self.samples[1] == i
            taken = [
                each[..., self.rows[own]] if np.shape(each)[-1:] == (size,) else each
                for each in series.inputs(states[series.state], named, self.record)
            ]
            found.append((own, series.family, taken))
        return found

    def reference(self, values: Floats, states: Mapping[str, Floats]) -> float:
        """The log-likelihood of independent samples, by their families' SciPy forms."""
        each = self.inputs(values, states)
        return float(sum(f.reference(*self.bounds[:, own], *taken).sum() for own, f, taken in each))

    def without_effects(self) -> "Design":
        effects = self.record.effects.values()
        added = {name for each in effects for name in each.coefficients}
        added |= {each.sd for effect in effects for each in effect.random}
        kept = Parameters(p for p in self.parameters if p.name not in added)
        return Design(replace(self.record, effects={}, design={}), self.series, kept, self.used)

    def without(self, *variables: str) -> "Design":
        kept = Parameters(p for p in self.parameters if p.variable not in variables)
        return replace(self, parameters=kept)
