"""A record whose groups are separate runs of a system, each with a start, a forcing and events."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesplank._data import columns
from bayesplank._data.clock import Clock, read_times
from bayesplank._data.events import Events, stops
from bayesplank._data.forcing import Forcing, doses
from bayesplank._data.groups import Groups, listed
from bayesplank._data.names import find, match
from bayesplank._data.record import Record
from bayesplank._errors import DataError, announce, choices, warn
from bayesplank._text import plural
from bayesplank._types import Booleans, Floats


@dataclass(frozen=True)
class Known:
    """A `column` with a number for each sample. `typical` stands in where a row has none."""

    column: str
    values: Floats
    typical: float

    @classmethod
    def read(cls, column: pd.Series, needed: Booleans, what: str, typical: float = 0) -> "Known":
        values = columns.measurements(column)
        bad = (needed & ~(values > 0)) | (values < 0)
        columns.refuse(column, bad, f"is no {what} above zero", "Give one for every sample.")
        typical = typical or float(np.median(values[needed]))
        return cls(column.name, np.where(values > 0, values, typical), typical)

    def at(self, table: pd.DataFrame) -> "Known":
        """At the rows of a new table."""
        column = pd.Series(np.nan, table.index, name=self.column)
        if find(self.column, table.columns) is not None:
            column = columns.select(table, [self.column])[self.column]
        if (empty := columns.empty(column)).any():
            rows = plural(empty.sum(), "row")
            announce(
                f"The median of {self.column!r}, {self.typical:g}, is used in {rows} without one."
            )
        return self.read(column, ~empty, "value", self.typical)


@dataclass(frozen=True, kw_only=True)
class Runs(Record):
    """`sampled` marks the rows that have any sample. Runs are `alike` if they share a start.

    Either every run has `events`, or none has. `known` is keyed by the name that predictors use.
    """

    times: pd.Series
    clock: Clock
    starts: tuple[float, ...]
    forcings: tuple[Forcing, ...]
    events: tuple[Events | None, ...]
    sampled: Booleans
    alike: bool = False
    known: Mapping[str, Known] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Any:
        return self.known[name].values if name in self.known else super().__getitem__(name)

    @cached_property
    def stops(self) -> list[Floats]:
        """For each run, the solver's rows from its start to its last sample."""
        return [
            self.stops_for(i, self.elapsed[self.sampled & (self.groups.index == i)])
            for i in range(len(self.starts))
        ]

    def stops_for(self, run: int, times: Floats) -> Floats:
        return stops(self.forcings[run], self.events[run], self.starts[run], times, self.clock)

    @cached_property
    def doses(self) -> dict[str, Floats]:
        return doses(self.forcings)

    def continued(self, table: pd.DataFrame, others: Sequence[str]) -> "Runs":
        """At the rows of a table, which may bring forcing. Its `others` columns are ignored."""
        groups, time = self._groups_of(table), self.times.name
        known = {name: each.at(table) for name, each in self.known.items()}
        others = [*others, *(each.column for each in known.values())]
        table = _with_forcings(table, [time, *groups.by], list(self.forcings[0].knots), others)
        table[time] = times = self.clock.aligned(read_times(table[time]))
        elapsed, unseen = self.clock.elapsed(times), len(groups.names) - len(self.starts)
        starts = self.starts + self.starts[:1] * unseen
        forcings = list(self.forcings + self.forcings[:1] * unseen)
        for i in np.unique(groups.index):
            rows, start = groups.index == i, starts[i]
            problem = f"is before the initial state, at {self.clock.label(start)}"
            columns.refuse(times, rows & (elapsed < start), problem, "Leave it out.")
            own = [n for n in forcings[i].knots if n in table and table[n][rows].notna().any()]
            if i >= len(self.starts) and (missing := [n for n in self.doses if n not in own]):
                raise DataError(
                    f"The fit has not seen {groups.title(i)}, so its rows need a value of "
                    f"{missing[0]!r}. Add that column, or check the name."
                )
            if own:
                given = Forcing.read(table[rows], own, time, self.clock)
                if i >= len(self.starts):
                    forcings[i] = forcings[i].replaced(given.holding(self.doses), self.doses)
                forcings[i] = forcings[i].continued(given)
        if unseen and not any(effect.random for effect in self.effects.values()):
            announce(f"The fit has not seen {listed(groups.names[-unseen:])}: each is a new run.")
        rest: Any = {"starts": starts, "forcings": tuple(forcings), "known": known, "new": True}
        rest["events"] = self.events + self.events[:1] * unseen
        return replace(self, times=times, elapsed=elapsed, groups=groups, **rest)

    def _groups_of(self, table: pd.DataFrame) -> Groups:
        """A new run follows from its effects and doses, if the runs share all else."""
        shared = [
            np.hstack([[], *(np.ravel(v) for n, v in forcing.knots.items() if n not in self.doses)])
            for forcing in self.forcings
        ]
        same = all(np.array_equal(each, shared[0]) for each in shared)
        same &= all(each == self.events[0] for each in self.events)
        if (self.effects or self.doses) and self.alike and same:
            return self.groups.extended(table, np.full(len(table), True))
        return super()._groups_of(table)

    def describe(self) -> list[str]:
        first = replace(self.clock, origin=self.starts[0]) if self.clock.numeric else self.clock
        lines, groups = [first.describe(self.times.name)], self.groups
        if groups.by:
            lines.append(f"{plural(len(groups.names), 'replicate')}: {listed(groups.names)}.")
        if groups.unsampled:
            lines.append(f"Left out for having no sample: {listed(groups.unsampled)}.")
        for name, values in self.doses.items():
            lines.append(
                f"The forcing {name!r} is constant in each replicate, at {len(set(values))} values "
                f"from {values.min():g} to {values.max():g}."
            )
        for forcing, own in zip(self.forcings, self.stops, strict=True):
            varying = tuple(each for each in forcing.covariates if each.name not in self.doses)
            lines += Forcing(varying).describe(own[0, 0], own[-1, 0])
        return list(dict.fromkeys([*lines, *self._describe_events()]))

    def _describe_events(self) -> list[str]:
        counts = [
            len(each.acting(start, own[:, 0]).times)
            for each, start, own in zip(self.events, self.starts, self.stops, strict=True)
            if each
        ]
        if not counts:
            return []
        least = f"{min(counts)} to " if min(counts) < max(counts) else ""
        return [
            f"Events change the states at {least}{plural(max(counts), 'time')} before the last "
            "sample. A sample at an event's time precedes it."
        ]


def _with_forcings(
    table: pd.DataFrame, keys: Sequence[str], forcings: Sequence[str], measured: Sequence[str]
) -> pd.DataFrame:
    """The keys and any forcings. A column that may be meant for a forcing is not passed over."""
    found = match([*keys, *forcings, *measured], table.columns)
    absent = [name for name in forcings if name not in found]
    others = [column for column in table.columns if column not in found.values()]
    for column in others:
        if absent and (hint := choices(column, absent)).startswith("Did you mean"):
            raise DataError(
                f"Column {column!r} is no forcing, so it would be ignored. {hint} If not, drop it."
            )
    if absent and others:
        missing = "none of the forcings" if len(absent) == len(forcings) else "no forcing"
        warn(
            f"The table has {missing} {absent}, so the fitted values are used and {others} is "
            "ignored. Rename or drop it."
        )
    return columns.select(table, [*keys, *(name for name in forcings if name in found)])
