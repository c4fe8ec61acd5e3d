"""Measurements that are known to lie between two columns of bounds."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesplank._data import columns
from bayesplank._data.response import Response, interval_bounds
from bayesplank._errors import DataError
from bayesplank._text import plural
from bayesplank._types import Floats


@dataclass(frozen=True)
class Intervals(Response):
    """Equal bounds are an exact value. `low` may be zero and `high` infinite."""

    name: str
    names: tuple[str, str]
    low: Floats
    high: Floats

    @classmethod
    def read(cls, table: pd.DataFrame, names: Any, whole: bool, zeros: str | None) -> "Intervals":
        """`zeros` is what to do about exact zeros, or None if they are allowed."""
        first, second = (table[name] for name in names)
        low, high = columns.measurements(first), columns.numbers(second, infinite=True)
        columns.refuse(
            second,
            np.isnan(low) != np.isnan(high),
            f"does not pair with column {first.name!r}",
            "Give both bounds, with 0 or inf for an open end, or neither for a missing sample.",
        )
        columns.refuse(first, low < 0, "is negative, which no stock can be", "Write 0.")
        problem = f"is below the lower bound in {first.name!r}"
        columns.refuse(second, high < low, problem, "Name the lower bound's column first.")
        if zeros is not None:
            columns.refuse(second, high == 0, "is a zero, which has no probability here", zeros)
        for column, values in ((first, low), (second, np.where(high < np.inf, high, 0))):
            fractional = whole & (values % 1 > 0)
            columns.refuse(column, fractional, "is not a whole count", "Give the counts as made.")
        found = cls(" to ".join(dict.fromkeys(names)), tuple(names), low, high)
        if len(np.unique(found.rough[found.rough > 0])) < 2:
            raise DataError(
                f"The samples in {found.name!r} show no variation. Use more of them, or finer "
                "bounds."
            )
        table[first.name], table[second.name] = low, high
        return found

    @property
    def columns(self) -> tuple[str, str]:
        return self.names

    @property
    def observed(self) -> Floats:
        return self.low

    @property
    def rough(self) -> Floats:
        high = np.where(np.isinf(self.high), 4 * self.low, self.high)
        return np.where(self.low > 0, np.sqrt(self.low) * np.sqrt(high), high / 2)

    def bounds(self, discrete: bool) -> tuple[Floats, Floats]:
        return interval_bounds(self.low, self.high, discrete)

    def write(self, samples: Floats) -> dict[str, Floats]:
        """A sample keeps its row's interval if it lies in that.

        Otherwise it is exact, unless it falls between two recorded bounds where none ever was.
        """
        censored = self.low < self.high
        edges = np.unique(np.r_[0, self.low[censored], self.high[censored], np.inf])
        exact = self.low[(self.low == self.high) & ~np.isin(self.low, edges)]
        cell = np.clip(np.searchsorted(edges, samples), 1, len(edges) - 1)
        measured = np.isin(cell, np.searchsorted(edges, exact)) | ~censored.any()
        measured |= (samples == 0) & np.any(self.high == 0)
        kept = censored & measured & (self.low <= samples) & (samples <= self.high)
        ends = zip(self.names, (self.low, self.high), (edges[cell - 1], edges[cell]), strict=True)
        return {
            name: np.select([kept | ~self.sampled, measured], [own, samples], edge)
            for name, own, edge in ends
        }

    def describe(self) -> list[str]:
        censored, unused = self.low < self.high, np.sum(~self.sampled)
        below, above = np.sum(censored & (self.low == 0)), np.sum(np.isinf(self.high))
        lines = [
            f"{plural(self.sampled.sum(), 'sample')}, of which {censored.sum()} are censored: "
            f"{below} with only an upper bound, and {above} with only a lower one."
        ]
        if unused:
            lines[0] += f" {plural(unused, 'more row')} without a value went unused."
        return lines
