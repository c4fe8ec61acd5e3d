"""A record of several populations, each of which has its own rows, start and drivers."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesplank._data import columns
from bayesplank._data.drivers import Driver
from bayesplank._data.groups import Groups, listed, portable
from bayesplank._data.record import Record
from bayesplank._errors import DataError, announce
from bayesplank._types import Booleans

_MOST_DESCRIBED = 8


@contextmanager
def _within(groups: Groups, population: int) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise DataError(f"In {groups.title(population)}: {error}") from None


@dataclass(frozen=True, kw_only=True)
class Replicates(Record):
    """`parts` are the populations' own records. `reading` is how one is read from its rows.

    In a new record, the populations after the first `fitted` are ones that the fit has not seen.
    """

    parts: tuple[Record, ...]
    reading: tuple[Any, ...]
    fitted: int

    @classmethod
    def split(
        cls, table: pd.DataFrame, whole: Record, replicate: str, sampled: Booleans, *drivers: Any
    ) -> "Replicates":
        """`drivers` are the last three arguments of `Record.read`."""
        if whole.times is None:
            raise DataError("replicate= needs time=. For groups of samples, use effects=.")
        table[replicate] = portable(table[replicate])
        groups = Groups.read(table, [replicate], sampled)
        reading: Any = whole.times.name, [], whole.unit, *drivers
        parts = []
        for i in range(len(groups.names)):
            with _within(groups, i):
                parts.append(Record.read(table[groups.index == i], *reading)[1])
        for driver in parts[0].drivers:
            table[driver.name] = columns.numbers(table[driver.name])
        own: Any = {"parts": tuple(parts), "reading": reading, "fitted": len(parts)}
        return cls(whole.times, whole.clock, whole.elapsed, groups, effort=whole.effort, **own)

    @property
    def populations(self) -> tuple[Record, ...]:
        return self.parts

    def with_drivers(self, each: Sequence[tuple[Driver, ...]]) -> "Replicates":
        pairs = zip(self.parts, each, strict=True)
        return replace(self, parts=tuple(replace(part, drivers=own) for part, own in pairs))

    @cached_property
    def _columns(self) -> dict[str, Any]:
        size = len(self.elapsed)
        since, integral = np.zeros(size), np.zeros((len(self.parts[0].drivers), size))
        for i, part in enumerate(self.parts):
            if (rows := self.groups.index == i).any():
                since[rows], integral[:, rows] = part["elapsed"], part["integral"]
        return super()._columns | {"elapsed": since, "integral": integral}

    def _groups_of(self, table: pd.DataFrame) -> Groups:
        return self.groups.extended(table, np.full(len(table), True))

    def continued(self, table: pd.DataFrame, others: Sequence[str]) -> "Replicates":
        whole, parts = super().continued(table, others), list(self.parts)
        for i in np.unique(whole.groups.index):
            rows = table[whole.groups.index == i]
            with _within(whole.groups, i):
                if i < self.fitted:
                    parts[i] = parts[i].continued(rows, [*others, *self.groups.by])
                else:
                    parts.append(self._unseen(rows))
        if unseen := whole.groups.names[self.fitted :]:
            announce(
                f"The fit has not seen {listed(unseen)} in {self.groups.by[0]!r}, so each is "
                "predicted as a new population."
            )
        own: Any = {name: getattr(whole, name) for name in ("times", "elapsed", "groups", "new")}
        return replace(self, parts=tuple(parts), effort=None, **own)

    def _unseen(self, rows: pd.DataFrame) -> Record:
        if any(driver.given_baseline is None for driver in self.parts[0].drivers):
            raise DataError(
                "the fit has not seen this population, so its drivers have no mean to be measured "
                "from. Check the name; or to predict new populations, fit with a value for each "
                "driver as baseline=."
            )
        return replace(Record.read(rows, *self.reading)[1], new=True)

    def repairs(self) -> list[str]:
        lines = [
            f"In {self.groups.title(i)}: {line}"
            for i, part in enumerate(self.parts)
            for line in part.repairs()
        ]
        if (more := len(lines) - 3 * _MOST_DESCRIBED) > 0:
            lines[-more:] = [f"Drivers were filled or averaged in {more} more such ways."]
        return lines

    def describe(self) -> list[str]:
        baselines = [
            f"In {self.groups.title(i)}: {driver.describe()}"
            for i, part in enumerate(self.parts[:_MOST_DESCRIBED])
            for driver in part.drivers
        ]
        return super().describe() + baselines
