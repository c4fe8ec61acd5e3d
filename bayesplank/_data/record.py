"""Where and when a table's rows are: their times, groups, covariates and efforts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesplank._data import columns
from bayesplank._data.clock import Clock, read_times
from bayesplank._data.drivers import Driver
from bayesplank._data.groups import Groups
from bayesplank._data.names import match, respelled
from bayesplank._errors import DataError, announce, warn
from bayesplank._text import percent
from bayesplank._types import Booleans, Floats


def _baselines(given: Any, names: Sequence[str]) -> list[float | None]:
    if isinstance(given, str):
        if given != "mean":
            raise DataError(
                f"baseline={given!r} is unknown. Use 'mean', 'estimate' or a value for each driver."
            )
        return [None] * len(names)
    if isinstance(given, Mapping | pd.Series):
        keyed = respelled(given, names)
        values = [keyed[name] for name in names] if set(keyed) == set(names) else []
    else:
        values = list(given) if np.ndim(given) == 1 else [given]
    if len(values) != len(names) or not names:
        raise DataError(
            f"baseline={given!r} does not match the drivers {list(names)}. Give one value for "
            "each, as a dict keyed by driver."
        )
    return [columns.finite_number("A baseline", value) for value in values]


def checked_period(period: Any) -> float | None:
    if period is not None and (period := columns.finite_number("period", period)) <= 0:
        raise DataError(f"period must be positive, not {period:g}.")
    return period


@dataclass(frozen=True)
class Record:
    """`times` is the column as read and `elapsed` the time since its earliest row.

    Without a time column there is no clock, and every row is at time zero. A `new` record is one to
    predict, and not the one that was fitted. `effects` has the effects on each parameter that has
    any, and `design` their columns at these rows.
    """

    times: pd.Series | None
    clock: Clock | None
    elapsed: Floats
    groups: Groups
    drivers: tuple[Driver, ...] = ()
    effort: Floats | None = None
    new: bool = False
    effects: Mapping[str, Any] = field(default_factory=dict)
    design: Mapping[str, Any] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Any:
        """A column or design matrix for a `Predictor`."""
        return self.design[name] if name in self.design else self._columns[name]

    @property
    def populations(self) -> tuple["Record", ...]:
        """The record of each population's own rows, on a clock that starts at the first."""
        return (self,)

    def with_drivers(self, each: Sequence[tuple[Driver, ...]]) -> "Record":
        """With other drivers in each population."""
        return replace(self, drivers=each[0])

    @cached_property
    def _columns(self) -> dict[str, Any]:
        integrals = [driver.integral(self.elapsed, driver.baseline) for driver in self.drivers]
        return {
            "group_index": self.groups.index,
            "elapsed": self.elapsed,
            "integral": np.reshape(integrals, (-1, len(self.elapsed))),
            "log_effort": 0 * self.elapsed if self.effort is None else np.log(self.effort),
        }

    @classmethod
    def read(
        cls,
        table: pd.DataFrame,
        time: str | None,
        others: Sequence[str],
        time_unit: str | None,
        drivers: str | Sequence[str] | None = None,
        baseline: Any = "mean",
        period: float | None = None,
    ) -> tuple[pd.DataFrame, "Record"]:
        """A copy of the time, driver and `others` columns, and the record that it holds."""
        names = [] if drivers is None else [drivers] if isinstance(drivers, str) else list(drivers)
        table = columns.select(table, [*([] if time is None else [time]), *names, *others])
        roles = [*names, *dict.fromkeys(others)]
        for name in roles:
            if roles.count(name) > 1 or (name == time and name in others):
                raise DataError(f"Column {name!r} is named twice. Give each role its own column.")
        baselines = _baselines(baseline, names)
        period = checked_period(period)
        together = Groups.read(table, [], np.full(len(table), True))
        if time is None:
            if names or time_unit is not None:
                raise DataError("Drivers and time_unit need time=, the column of times or dates.")
            return table, cls(None, None, np.zeros(len(table)), together)

        table[time] = times = read_times(table[time])
        clock = Clock.of(times, time_unit)
        elapsed = clock.elapsed(times)
        if names and np.ptp(elapsed) == 0:
            raise DataError(
                f"Column {time!r} has one time only, so no growth is seen. Leave out the drivers."
            )
        series = []
        for name, level in zip(names, baselines, strict=True):
            series.append(
                Driver.read(table[name], elapsed, level, [period] if period else clock.years())
            )
            table[name] = columns.numbers(table[name])
        return table, cls(times, clock, elapsed, together, tuple(series))

    def continued(self, table: pd.DataFrame, others: Sequence[str]) -> "Record":
        """The record at the rows of a table that also has `others`, on the same baselines."""
        groups = self._groups_of(table)
        if self.times is None or self.clock is None:
            return replace(self, elapsed=np.zeros(len(table)), groups=groups, new=True)
        time = self.times.name
        times = self.clock.aligned(read_times(columns.select(table, [time])[time]))
        elapsed = self.clock.elapsed(times)
        inside = elapsed.min() >= 0 and elapsed.max() <= self.elapsed.max()
        drivers = list(self.drivers)
        # Any further column may be a misspelt driver, which must not be passed over.
        if drivers and not (
            inside and set(table.columns) <= {*match([time, *others], table.columns).values()}
        ):
            given = columns.select(table, [time, *(driver.name for driver in drivers)])
            drivers = [driver.continued(given[driver.name], elapsed) for driver in drivers]
        new = Record(times, self.clock, elapsed, groups, tuple(drivers), None, True, self.effects)
        if new._longest_step() > 2 * self._longest_step():
            warn(
                f"The prediction takes the drivers as a straight line across a step of "
                f"{new._longest_step():.4g} in time; the longest in the fitted record is "
                f"{self._longest_step():.4g}. Growth adds up along the way, so give rows "
                "that cover the whole stretch."
            )
        return new

    def _groups_of(self, table: pd.DataFrame) -> Groups:
        return replace(self.groups, index=self.groups.of(table))

    def _longest_step(self) -> float:
        return max((float(np.diff(driver.times).max()) for driver in self.drivers), default=0.0)

    def repairs(self) -> list[str]:
        if not self.drivers or self.clock is None:
            return []
        lines = [line for driver in self.drivers for line in driver.repairs(self.clock.unit)]
        steps, breaks = np.diff(self.drivers[0].times), self.drivers[0].breaks
        if breaks.any():
            lines.append(
                f"Drivers run in straight lines across breaks in the rows: {breaks.sum()} in all, "
                f"the longest {steps.max():.4g} against a usual step of {np.median(steps):.4g}, "
                f"covering {percent(steps[breaks].sum() / steps.sum())} of the time."
            )
        return lines

    def announce(self) -> None:
        """Say at once what was filled, bridged or averaged, even if no summary is ever printed."""
        for line in self.repairs():
            announce(line)

    @property
    def unit(self) -> str | None:
        return self.clock.unit if self.clock else None

    @property
    def unit_name(self) -> str:
        return self.unit or "time unit"

    def refuse(self, rows: Booleans, problem: str) -> None:
        """Raise if any of these rows is at a time that cannot be predicted."""
        columns.refuse(self.times, rows, problem, "Leave that time out.")

    def describe(self) -> list[str]:
        if self.times is None or self.clock is None:
            return []
        lines = [self.clock.describe(self.times.name)]
        return lines + [driver.describe() for driver in self.drivers] + self.repairs()
