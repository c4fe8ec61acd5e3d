"""A record whose groups are separate runs of a system, each with a start and a forcing."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesplank._data import columns
from bayesplank._data.clock import Clock, read_times
from bayesplank._data.forcing import Forcing
from bayesplank._data.groups import Groups, listed
from bayesplank._data.names import match
from bayesplank._data.record import Record
from bayesplank._errors import DataError, choices, warn
from bayesplank._text import plural
from bayesplank._types import Booleans, Floats


@dataclass(frozen=True, kw_only=True)
class Runs(Record):
    """`sampled` marks the rows that have any sample. Runs are `alike` if they share a start."""

    times: pd.Series
    clock: Clock
    starts: tuple[float, ...]
    forcings: tuple[Forcing, ...]
    sampled: Booleans
    alike: bool = False

    @cached_property
    def stops(self) -> list[Floats]:
        """For each run, rows of a time and the forcings, from its start to its last sample."""
        return [
            self.stops_for(i, self.elapsed[self.sampled & (self.groups.index == i)])
            for i in range(len(self.starts))
        ]

    def stops_for(self, run: int, times: Floats) -> Floats:
        return self.forcings[run].stops(self.starts[run], times, self.clock)

    def continued(self, table: pd.DataFrame, others: Sequence[str]) -> "Runs":
        """At the rows of a table, which may bring forcing. Its `others` columns are ignored."""
        groups, time = self._groups_of(table), self.times.name
        table = _with_forcings(table, [time, *groups.by], list(self.forcings[0].knots), others)
        table[time] = times = self.clock.aligned(read_times(table[time]))
        elapsed, unseen = self.clock.elapsed(times), len(groups.names) - len(self.starts)
        starts = self.starts + self.starts[:1] * unseen
        forcings = list(self.forcings + self.forcings[:1] * unseen)
        for i, start in enumerate(starts):
            rows = groups.index == i
            problem = f"is before the initial state, at {self.clock.label(start)}"
            columns.refuse(times, rows & (elapsed < start), problem, "Leave it out.")
            if own := [n for n in forcings[i].knots if n in table and table[n][rows].notna().any()]:
                forcings[i] = forcings[i].continued(
                    Forcing.read(table[rows], own, time, self.clock)
                )
        rest: Any = {"starts": starts, "forcings": tuple(forcings), "new": True}
        return replace(self, times=times, elapsed=elapsed, groups=groups, **rest)

    def _groups_of(self, table: pd.DataFrame) -> Groups:
        """A new run can be predicted from its effects, if all runs share a start and a forcing."""
        knots = [np.hstack([[], *map(np.ravel, each.knots.values())]) for each in self.forcings]
        if self.effects and self.alike and all(np.array_equal(each, knots[0]) for each in knots):
            return self.groups.extended(table, np.full(len(table), True))
        return super()._groups_of(table)

    def describe(self) -> list[str]:
        first = replace(self.clock, origin=self.starts[0]) if self.clock.numeric else self.clock
        lines, groups = [first.describe(self.times.name)], self.groups
        if groups.by:
            lines.append(f"{plural(len(groups.names), 'replicate')}: {listed(groups.names)}.")
        if groups.unsampled:
            lines.append(f"Left out for having no sample: {listed(groups.unsampled)}.")
        for forcing, stops in zip(self.forcings, self.stops, strict=True):
            lines += forcing.describe(stops[0, 0], stops[-1, 0])
        return list(dict.fromkeys(lines))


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
