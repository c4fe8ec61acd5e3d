"""Reading the samples of each observed state: measurements, bounds or abundance classes."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesplank._data import columns
from bayesplank._data.classes import Counts, Recording
from bayesplank._data.intervals import Intervals
from bayesplank._data.measurements import Measurements
from bayesplank._data.response import Response
from bayesplank._data.scale import Scale
from bayesplank._errors import DataError
from bayesplank._families.family import Family, family_named
from bayesplank._predictors.predictor import Predictor
from bayesplank._processes.design import Series
from bayesplank._processes.equations.runs import Known
from bayesplank._text import plural


def require_free(names: Sequence[str], ours: Collection[str]) -> None:
    for name in names:
        if name in ours:
            raise DataError(
                f"Calibration uses the name {name!r} itself. In the equations, write {name}_1 or "
                "the like."
            )


@dataclass(frozen=True)
class Sampling:
    """How one state was sampled: `Calibration`'s options of these names, for that state."""

    state: str
    observed: str | list[str]
    errors: str
    conversion: float | str | None
    detection_limit: float | str | None
    known_sigma: str | None
    scale: Scale | None
    coding: str | None

    def __post_init__(self) -> None:
        paired = isinstance(self.observed, list)
        if paired and (len(self.observed) != 2 or self.classed):
            raise DataError(
                "observed gives each state one column, or without a scale, two that hold bounds, "
                f"as in {{{self.state!r}: ('low', 'high')}}. For repeated readings, give each a "
                "row."
            )
        if not self.measured and self.detection_limit is not None:
            raise DataError(
                "Bounds and classes already say what is below detection. Leave out detection_limit."
            )
        if not isinstance(self.known_sigma, str | None):
            raise DataError(
                f"known_sigma names a column, not {self.known_sigma!r}. For one error throughout, "
                f"use fixed={{'sigma[{self.state}]': ...}}."
            )

    @property
    def classed(self) -> bool:
        return self.scale is not None or self.coding is not None

    @property
    def measured(self) -> bool:
        return not (self.classed or isinstance(self.observed, list))

    @property
    def names(self) -> list[str]:
        """The columns of the samples themselves."""
        both = isinstance(self.observed, list)
        return list(dict.fromkeys(self.observed)) if both else [self.observed]  # type: ignore[list-item]

    @property
    def factor(self) -> str | None:
        """The column of each sample's own conversion."""
        named = isinstance(self.conversion, str) and self.conversion != "estimate"
        return str(self.conversion) if named else None

    @property
    def others(self) -> list[str]:
        """The columns that say more of each sample."""
        named = self.detection_limit, self.known_sigma, self.factor
        return [name for name in named if isinstance(name, str)]

    def _response(self, table: pd.DataFrame, family: Family) -> Response:
        state, limit = self.state, self.detection_limit
        if self.classed:
            return Counts.read(Recording(self.names[0], self.scale, self.coding, 1.0, False), table)
        for_zeros = (
            f"Give detection_limit={{{state!r}: the least that can be measured}}, or for counts "
            "use errors='negative_binomial'."
        )
        if not self.measured:
            remedy = "Give the least that can be measured as its upper bound."
            zeros = None if family.discrete or family.signed else remedy
            return Intervals.read(table, self.observed, family.discrete, zeros)
        seen = family.read(
            table[self.observed],
            table[limit] if isinstance(limit, str) else limit,
            for_zeros,
            "If a blank was subtracted, use errors='normal', or give a "
            f"detection_limit={{{state!r}: ...}} that exceeds the size of every negative reading.",
        )
        if not np.any((seen.values >= seen.limits) & (seen.values != 0)):
            raise DataError(
                f"Column {seen.name!r} has no measured value other than zero. Check the filter and "
                f"the detection limit, or leave {state} unobserved."
            )
        table[self.observed] = columns.numbers(table[self.observed])
        return seen

    def read(
        self, table: pd.DataFrame, taken: Sequence[str], converted: bool
    ) -> tuple[Series, dict[str, Known]]:
        """The series and its known columns. `taken` are the names in the user's equations."""
        family, state, known = family_named(self.errors), self.state, dict[str, Known]()
        seen = self._response(table, family)
        names = [each.name for each in family.parameters(seen.rough[seen.sampled])]
        require_free(taken, names)
        own, factor = [Predictor(f"{name}[{state}]") for name in names], None
        if self.known_sigma is not None:
            if names[:1] != ["sigma"]:
                raise DataError(f"errors={self.errors!r} has no sigma. Leave out known_sigma.")
            own[0] = Predictor(f"known_sigma_{state}", known=True)
            known[own[0].variable] = Known.read(table[self.known_sigma], seen.sampled, "error")
        if self.factor:
            factor = Predictor(f"known_conversion_{state}", known=True)
            known[factor.variable] = Known.read(table[self.factor], seen.sampled, "conversion")
        conversion = Predictor(f"conversion[{state}]") if converted else None
        sample = f"{state}_sample"
        return Series(state, seen, family, tuple(own), sample, conversion, factor), known

    def sentence(self, series: Series) -> str:
        """How a sample arises."""
        assert series.family
        factors = series.conversion.variable if series.conversion else None, self.factor, self.state
        own = {each.split("[")[0]: each for each in series.variables}
        own |= {"sigma": self.known_sigma} if self.known_sigma else {}
        sample = (
            f"the count behind {series.response.name}" if self.classed else series.response.name
        )
        level = " × ".join(filter(None, factors))
        return series.family.sentence.format(sample=sample, level=level, **own)


def describe(series: Series) -> list[str]:
    seen: Any = series.response
    line = f"{series.state} is seen in {seen.name!r}: {plural(seen.sampled.sum(), 'sample')}"
    if isinstance(seen, Measurements) and np.isfinite(seen.limits).any():
        line += f", {seen.censored.sum()} of them below detection"
    if isinstance(seen, Intervals):
        line += f", {np.sum(seen.low < seen.high)} of them known only by their bounds"
    empty = np.sum(~seen.sampled)
    line += f", and {plural(empty, 'empty cell')}." if empty else "."
    return [line, *(seen.recording.describe() if isinstance(seen, Counts) else [])]
