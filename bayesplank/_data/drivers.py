"""A covariate whose gaps are filled from its annual cycle, since growth adds up its errors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesplank._data import columns
from bayesplank._data.covariate import Covariate
from bayesplank._data.harmonics import Harmonics
from bayesplank._errors import DataError, warn
from bayesplank._text import percent
from bayesplank._types import Booleans, Floats

_FEWEST_TO_FILL = 5


def _by_time(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The distinct times in order, and the mean of the known values at each."""
    means = pd.Series(values).groupby(times).mean()
    return means.index.to_numpy(dtype=float), means.to_numpy(dtype=float)


@dataclass(frozen=True, kw_only=True)
class Driver(Covariate):
    """A covariate that is a column of the samples' table, and is measured from a baseline.

    `given_baseline` is None for the time-weighted mean. `rows` holds each row's own time and
    value. `periods` are the candidates for its cycle, and `cycle` is what filled its gaps, if any.
    """

    given_baseline: float | None
    rows: pd.Series
    periods: Sequence[float]
    cycle: Harmonics | None

    @classmethod
    def read(
        cls, column: pd.Series, elapsed: Floats, baseline: float | None, periods: Sequence[float]
    ) -> "Driver":
        raw = columns.measurements(column)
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
        filled = cycle.filled() if cycle else values
        rows = pd.Series(raw, elapsed)
        return cls(
            column.name,
            times,
            filled,
            given_baseline=baseline,
            rows=rows,
            periods=periods,
            cycle=cycle,
        )

    @property
    def baseline(self) -> float:
        if self.given_baseline is not None:
            return self.given_baseline
        return float(np.trapezoid(self.values, self.times) / np.ptp(self.times))

    @property
    def breaks(self) -> Booleans:
        """Which steps are far longer than the survey's usual ones, as where rows are absent."""
        steps = np.diff(self.times)
        quartile, median = np.quantile(steps, [0.25, 0.5])
        long = steps > max(1.5 * median, median + 8 * (median - quartile))
        return long & (len(self.times) >= _FEWEST_TO_FILL)

    def plausible(self, size: int, rng: np.random.Generator) -> list["Driver"]:
        """Other trajectories that the driver may have taken through its gaps and breaks."""
        steps, breaks = np.diff(self.times), self.breaks
        if not (self.cycle or breaks.any()):
            return [self] * size
        spacing = max(float(np.median(steps)), steps.mean() / 5)
        unvisited = [
            np.linspace(start, start + step, max(round(step / spacing), 2) + 1)[1:-1]
            for start, step in zip(self.times[:-1][breaks], steps[breaks], strict=True)
        ]
        times = np.concatenate([self.rows.index, *unvisited])
        times, values = _by_time(
            times, np.r_[self.rows, np.full(len(times) - len(self.rows), np.nan)]
        )
        trajectories = Harmonics.fit(times, values, self.periods).draw(size, rng)
        return [replace(self, times=times, values=trajectory) for trajectory in trajectories]

    def continued(self, column: pd.Series, elapsed: Floats) -> "Driver":
        """The driver with new rows worked in, keeping the baseline.

        New rows that repeat the record, or are empty, leave it as it is. From the first that
        departs from it to the last, they are a scenario and replace the record.
        """
        given = columns.measurements(column)
        times, values = _by_time(elapsed, given)
        inside, empty = (times >= self.times[0]) & (times <= self.times[-1]), np.isnan(values)
        columns.refuse(
            column,
            np.isin(elapsed, times[empty & ~inside]),
            "leaves the driver unknown outside the fitted record",
            "Give its value at every new time.",
        )
        # One of several rows at a time repeats the record, though it differs from their mean.
        fitted = set(self.rows.items())
        novel = [
            row not in fitted and not np.isnan(row[1]) for row in zip(elapsed, given, strict=True)
        ]
        recorded = self.at(times)
        values = np.where(np.isin(times, elapsed[novel]), values, recorded)
        departs = inside & (np.abs(values - recorded) > 1e-6 * np.ptp(self.values))
        start = times[departs].min(initial=np.inf)
        taken = ~inside | (times >= start)
        replaced = (self.times >= start) & (self.times <= times[-1])

        doubts = []
        if skipped := np.sum(replaced & ~np.isin(self.times, times)):
            doubts.append(
                f"The new values of {self.name!r} depart from the record, so they replace it, and "
                f"{skipped} recorded values between them go unused. Growth adds up along the way: "
                "give every recorded time, or leave the driver empty to follow the record."
            )
        if unchanged := np.sum(empty & (times >= start)):
            doubts.append(
                f"The new values of {self.name!r} depart from the record, but are empty at "
                f"{unchanged} times, where the record's are used. Fill them in to change those too."
            )
        warn(*doubts)
        times, values = _by_time(
            np.r_[self.times[~replaced], times[taken]], np.r_[self.values[~replaced], values[taken]]
        )
        return replace(self, times=times, values=values, given_baseline=self.baseline)

    def describe(self) -> str:
        source = "its time-weighted mean" if self.given_baseline is None else "the given baseline"
        return f"Driver {self.name!r} is measured from {self.baseline:.6g}, {source}."

    def repairs(self, unit: str | None) -> list[str]:
        """Every way in which the values used differ from those given."""
        lines = []
        if self.cycle:
            gaps = np.isnan(self.cycle.values)
            lines.append(
                f"Driver {self.name!r} is missing at {gaps.sum()} of {len(gaps)} times "
                f"({percent(gaps.mean())}), filled from {self.cycle.describe(unit)}."
            )
        if averaged := (self.rows.groupby(level=0).nunique() > 1).sum():
            lines.append(
                f"Driver {self.name!r} differs between rows at {averaged} of "
                f"{len(self.times)} times, where their mean is used."
            )
        return lines
