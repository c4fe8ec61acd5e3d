"""An environmental driver through time, and the integral of its anomaly."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesplank._data import columns
from bayesplank._data.harmonics import Harmonics
from bayesplank._errors import DataError
from bayesplank._types import Floats

_FEWEST_TO_FILL = 5


def _by_time(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The distinct times in order, and the mean of the known values at each."""
    means = pd.Series(values).groupby(times).mean()
    return means.index.to_numpy(dtype=float), means.to_numpy(dtype=float)


@dataclass(frozen=True)
class Driver:
    """A driver that runs in straight lines between `values` at the sorted, distinct `times`.

    `given_baseline` is None for the time-weighted mean. `cycle` is what filled the gaps, if any,
    and `averaged` counts the times whose rows disagreed.
    """

    name: str
    times: Floats
    values: Floats
    given_baseline: float | None
    cycle: Harmonics | None
    averaged: int

    @classmethod
    def read(
        cls, column: pd.Series, elapsed: Floats, baseline: float | None, periods: Sequence[float]
    ) -> "Driver":
        raw = columns.numbers(column)
        times, values = _by_time(elapsed, raw)
        known = values[~np.isnan(values)]
        if len(known) < min(len(values), _FEWEST_TO_FILL):
            raise DataError(
                f"Driver {column.name!r} is known at {len(known)} of {len(values)} times, too few "
                "to fill its gaps. Supply the missing values, or leave the driver out."
            )
        if np.ptp(known) <= 1e-12 * np.abs(known).max():
            raise DataError(
                f"Driver {column.name!r} is constant ({known[0]:g}), so its effect on growth "
                "cannot be estimated. Leave it out; baseline='estimate' fits constant growth."
            )
        cycle = Harmonics.fit(times, values, periods) if len(known) < len(values) else None
        averaged = int((pd.Series(raw).groupby(elapsed).nunique() > 1).sum())
        filled = cycle.filled() if cycle else values
        return cls(column.name, times, filled, baseline, cycle, averaged)

    @property
    def baseline(self) -> float:
        if self.given_baseline is not None:
            return self.given_baseline
        return float(np.trapezoid(self.values, self.times) / np.ptp(self.times))

    def integral(self, elapsed: Floats) -> Floats:
        """The trapezoid integral of (driver - baseline) from time 0 to each time."""
        anomaly = self.values - self.baseline
        whole = np.r_[0.0, np.cumsum(np.diff(self.times) * (anomaly[1:] + anomaly[:-1]) / 2)]
        ends = np.r_[0.0, elapsed]
        last = np.searchsorted(self.times, ends, side="right") - 1
        part = (
            (ends - self.times[last]) * (anomaly[last] + np.interp(ends, self.times, anomaly)) / 2
        )
        total = whole[last] + part
        return total[1:] - total[0]

    def continued(self, column: pd.Series, elapsed: Floats) -> "Driver":
        """The driver with new rows worked in, keeping the baseline.

        New rows that repeat the record, or are empty, leave it as it is. If any departs from it,
        the new rows are a scenario, and replace the record over the span that they cover.
        """
        times, values = _by_time(elapsed, columns.numbers(column))
        inside = (times >= self.times[0]) & (times <= self.times[-1])
        columns.refuse(
            column,
            np.isin(elapsed, times[np.isnan(values) & ~inside]),
            "leaves the driver unknown outside the fitted record",
            "Give its value at every new time.",
        )
        recorded = np.interp(times, self.times, self.values)
        values = np.where(np.isnan(values), recorded, values)
        if np.allclose(values[inside], recorded[inside], 0, 1e-6 * np.ptp(self.values)):
            times, values, kept = times[~inside], values[~inside], np.full(len(self.times), True)
        else:
            kept = (self.times < times[0]) | (self.times > times[-1])
        times, values = _by_time(np.r_[self.times[kept], times], np.r_[self.values[kept], values])
        return replace(self, times=times, values=values, given_baseline=self.baseline)

    def describe(self) -> str:
        source = "its time-weighted mean" if self.given_baseline is None else "as given"
        return f"The baseline of {self.name!r} is {self.baseline:.6g}, {source}."

    def repairs(self) -> list[str]:
        """Every way in which the values used differ from those given."""
        lines = []
        if self.cycle:
            gaps = np.isnan(self.cycle.values)
            lines.append(
                f"Driver {self.name!r} is missing at {gaps.sum()} of {len(gaps)} times "
                f"({gaps.mean():.0%}), filled from {self.cycle.describe()}."
            )
        if self.averaged:
            lines.append(
                f"Driver {self.name!r} differs between rows at {self.averaged} of "
                f"{len(self.times)} times, where their mean is used."
            )
        return lines
