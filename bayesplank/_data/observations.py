"""Columns that measure a system's states, with their kinds of error."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesplank._data import columns
from bayesplank._data.stocks import Stocks
from bayesplank._errors import DataError, choices
from bayesplank._text import plural
from bayesplank._types import Booleans, Floats

ERRORS = ("lognormal", "normal", "negative_binomial")


def per_series(what: str, given: Any, names: Sequence[str], *, shared: bool) -> dict[str, Any]:
    """An option by state. One value serves them all if it can be `shared`, or if there is one."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        if not shared and len(names) > 1:
            raise DataError(
                f"Say which series {what} is for, as in {what}={{{names[0]!r}: {given!r}}}."
            )
        return dict.fromkeys(names, given)
    for key in given:
        if key not in names:
            raise DataError(f"{what} names {key!r}, which is not observed. {choices(key, names)}")
    return dict(given)


@dataclass(frozen=True)
class Observed:
    """`values` is NaN in a row without a sample, and `limits` is -inf where there is none."""

    state: str
    column: str
    errors: str
    values: Floats
    limits: Floats

    @classmethod
    def read(
        cls, table: pd.DataFrame, state: str, column: str, errors: Any, limit: Any
    ) -> "Observed":
        if errors not in ERRORS:
            raise DataError(f"errors={errors!r} is unknown. {choices(errors, ERRORS)}")
        cells, given = table[column], table[limit] if isinstance(limit, str) else limit
        if errors == "normal":
            values, limits = columns.measurements(cells), np.full(len(table), -np.inf)
            if isinstance(given, pd.Series):
                limits = np.nan_to_num(columns.measurements(given), nan=-np.inf)
            elif given is not None:
                limits[:] = columns.finite_number("detection_limit", given)
        else:
            remedy = (
                f"Give detection_limit={{{state!r}: the least that can be measured}}, or for "
                "counts use errors='negative_binomial'."
            )
            negatives = (
                "If a blank was subtracted, use errors='normal', or give a "
                f"detection_limit={{{state!r}: ...}} that exceeds the size of every negative "
                "reading."
            )
            stocks = Stocks.read(cells, given, remedy if errors == "lognormal" else None, negatives)
            values, limits = stocks.values, np.where(stocks.limits > 0, stocks.limits, -np.inf)
        if errors == "negative_binomial":
            remedy = "Give the counts as made, with the volume counted as conversion=."
            columns.refuse(
                cells, (values % 1 > 0) | (values > 1e15), "is not a whole count", remedy
            )
        if not np.any((values >= limits) & (values != 0)):
            raise DataError(
                f"Column {column!r} has no measured value other than zero. Check the filter and "
                f"the detection limit, or leave {state} unobserved."
            )
        return cls(state, column, errors, values, limits)

    def require_variation(self) -> None:
        """Raise if a constant would fit exactly, which leaves sigma without a maximum."""
        measured = self.values[self.sampled & ~self.censored]
        spread = np.ptp(np.r_[measured, self.limits[self.censored & (self.limits < measured[0])]])
        constant = len(measured) > 1 and spread <= 1e-12 * abs(measured[0])
        if constant and self.errors != "negative_binomial":
            raise DataError(
                f"Column {self.column!r} has no variation: every measured value is "
                f"{measured[0]:.4g}, so the size of its errors cannot be estimated. Leave it out "
                f"if it is a blank, or give that size with fixed={{'sigma[{self.state}]': ...}}."
            )

    @property
    def sampled(self) -> Booleans:
        return ~np.isnan(self.values)

    @property
    def censored(self) -> Booleans:
        return self.values < self.limits

    @property
    def rough(self) -> Floats:
        """The values, with a stand-in for each that was censored."""
        return np.where(self.censored, self.limits / 2, self.values)

    def describe(self) -> str:
        line = f"{self.state} is seen in {self.column!r}: {plural(self.sampled.sum(), 'sample')}"
        if np.isfinite(self.limits).any():
            line += f", {self.censored.sum()} of them below detection"
        empty = np.sum(~self.sampled)
        return line + (f", and {plural(empty, 'empty cell')}." if empty else ".")
