"""The times of a table's rows and the drivers through them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesplank._data import columns
from bayesplank._data.clock import Clock, read_times
from bayesplank._data.drivers import Driver
from bayesplank._data.names import match, respelled
from bayesplank._errors import DataError, announce, warn
from bayesplank._text import percent
from bayesplank._types import Floats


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


@dataclass(frozen=True)
class Record:
    """`times` is the column as read and `elapsed` the time since its earliest row.

    Without a time column there is no clock, and every row is at time zero.
    """

    times: pd.Series | None
    clock: Clock | None
    elapsed: Floats
    drivers: tuple[Driver, ...] = ()
    period: float | None = None

    @classmethod
    def read(
        cls,
        table: pd.DataFrame,
        time: str | None,
        drivers: str | Sequence[str] | None,
        others: Sequence[str],
        baseline: Any,
        time_unit: str | None,
        period: float | None,
    ) -> tuple[pd.DataFrame, "Record"]:
        """A copy of the time, driver and `others` columns, and the record that it holds."""
        names = [] if drivers is None else [drivers] if isinstance(drivers, str) else list(drivers)
        table = columns.select(table, [*([] if time is None else [time]), *names, *others])
        roles = [*names, *dict.fromkeys(others)]
        for name in roles:
            if roles.count(name) > 1 or (name == time and name in others):
                raise DataError(f"Column {name!r} is named twice. Give each role its own column.")
        baselines = _baselines(baseline, names)
        if period is not None and (period := columns.finite_number("period", period)) <= 0:
            raise DataError(f"period must be positive, not {period:g}.")
        if time is None:
            if names or time_unit is not None:
                raise DataError("Drivers and time_unit need time=, the column of times or dates.")
            return table, cls(None, None, np.zeros(len(table)))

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
        return table, cls(times, clock, elapsed, tuple(series), period)

    def continued(self, table: pd.DataFrame, others: Sequence[str]) -> "Record":
        """The record at the rows of a table that also has `others`, on the same baselines."""
        if self.times is None or self.clock is None:
            return replace(self, elapsed=np.zeros(len(columns.select(table, []))))
        time = self.times.name
        times = self.clock.aligned(read_times(columns.select(table, [time])[time]))
        elapsed = self.clock.elapsed(times)
        inside = elapsed.min() >= 0 and elapsed.max() <= self.elapsed.max()
        drivers = list(self.drivers)
        # Any further column may be a misspelt driver, which must not be passed over.
        if not (inside and set(table.columns) <= {*match([time, *others], table.columns).values()}):
            given = columns.select(table, [time, *(driver.name for driver in drivers)])
            drivers = [driver.continued(given[driver.name], elapsed) for driver in drivers]
        new = replace(self, times=times, elapsed=elapsed, drivers=tuple(drivers))
        if new._longest_step() > 2 * self._longest_step():
            warn(
                [
                    f"The prediction takes the drivers as a straight line across a step of "
                    f"{new._longest_step():.4g} in time; the longest in the fitted record is "
                    f"{self._longest_step():.4g}. Growth adds up along the way, so give rows "
                    "that cover the whole stretch."
                ]
            )
        return new

    def _longest_step(self) -> float:
        return max((float(np.diff(driver.times).max()) for driver in self.drivers), default=0.0)

    def _repairs(self) -> list[str]:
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
        for line in self._repairs():
            announce(line)

    def per_time(self) -> str:
        return f"per {self.clock.unit}" if self.clock and self.clock.unit else "per time unit"

    def units(self) -> dict[str, str]:
        return {"time_unit": self.clock.unit} if self.clock and self.clock.unit else {}

    def describe(self) -> list[str]:
        if self.times is None or self.clock is None:
            return []
        lines = [self.clock.describe(self.times.name)]
        return lines + [driver.describe() for driver in self.drivers] + self._repairs()

    def timing(self) -> dict[str, Any]:
        """What rebuilds a record without drivers from its table."""
        time = None if self.times is None else self.times.name
        return {"time": time, "time_unit": self.clock and self.clock.unit}

    def arguments(self) -> dict[str, Any]:
        """What rebuilds the record from its table."""
        given = {d.name: d.given_baseline for d in self.drivers if d.given_baseline is not None}
        return self.timing() | {
            "drivers": [driver.name for driver in self.drivers],
            "baseline": given or "mean",
            "period": self.period,
        }
