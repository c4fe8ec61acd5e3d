"""Birth and death rates from a census of one population."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesplank._data import columns
from bayesplank._data.record import Record
from bayesplank._data.stocks import Stocks
from bayesplank._dynamics.rates import leap
from bayesplank._errors import DataError, warn
from bayesplank._inference.hooks import Total
from bayesplank._inference.mle import Assessment
from bayesplank._inference.model import Model
from bayesplank._inference.optimise import NUMERICAL, Optimum
from bayesplank._inference.parameters import Derived, Parameter, Range
from bayesplank._inference.priors import Prior
from bayesplank._kernels import census
from bayesplank._kernels.birth_death import logistic_events
from bayesplank._models import birth_death_checks, birth_death_reference
from bayesplank._types import Floats

if TYPE_CHECKING:
    import xarray as xr

    from bayesplank._inference.predictions import Request

_MOST_COUNTS = {False: 1e9, True: 2000}


class BirthDeathCounts(Model):
    """The rates of a `BirthDeath` process, from complete counts at irregular times.

    The likelihood is exact, and takes the first count as given. The counts' trend gives
    birth − death, and their scatter gives birth + death. So any other scatter, from the weather or
    from miscounting, inflates both rates.

    Parameters
    ----------
    table
        One row for each census, in any order. A row without a count is only predicted.
    time, observed
        The columns of times or dates, and of the whole population's size.
    density_dependent
        Whether births fall as 1 − n/ceiling. The ``ceiling`` is where they stop, not the
        equilibrium.
    time_unit
        The unit into which dates are turned, from ``"second"`` to ``"year"``; days by default.
    priors, fixed
        By parameter name.

    Notes
    -----
    ``fit.derived()`` gives ``growth``, birth − death. Predictions hold a ``count`` for each draw
    and row, given the latest census before it, and the band ``count_lower``, ``count_median``,
    ``count_upper``.

    Examples
    --------
    >>> table = pd.DataFrame({"year": range(8), "n": [30, 37, 35, 35, 42, 39, 50, 50]})  # made up
    >>> mle = BirthDeathCounts(table, time="year", observed="n").mle()
    >>> round(float(mle.derived().loc["growth", "estimate"]), 3)
    0.072
    """

    _derived = (Derived("growth", ("birth", "death"), lambda g, d: g - d, signed=True),)

    def __init__(
        self,
        table: pd.DataFrame,
        *,
        time: str,
        observed: str,
        density_dependent: bool = False,
        time_unit: str | None = None,
        priors: Mapping[str, Prior] | None = None,
        fixed: Mapping[str, float] | None = None,
    ) -> None:
        self._crowded = columns.flag("density_dependent", density_dependent)
        table = columns.select_roles(table, [time, observed])
        table, self._record = Record.read(table, time, None, [observed], "mean", time_unit, None)
        column, self._stocks = table[observed], Stocks.read(table[observed], None, None)
        counts, elapsed, most = (
            self._stocks.values,
            self._record.elapsed,
            _MOST_COUNTS[self._crowded],
        )
        other = "For densities, samples or large populations, use bp.StochasticLogistic."
        columns.refuse(column, counts % 1 > 0, "is not a whole count", other)
        columns.refuse(
            column, counts > most, f"is above {most:g}, the most that this model takes", other
        )
        counted = np.flatnonzero(self._stocks.sampled)
        self._order = order = counted[np.argsort(elapsed[counted], kind="stable")]
        self._times, self._counts = elapsed[order], counts[order]
        columns.refuse(
            table[time].iloc[order],
            np.r_[False, np.diff(self._times) == 0],
            "is the time of another census too",
            "Fit populations one by one.",
        )
        columns.refuse(
            column.iloc[order],
            np.r_[False, (self._counts[:-1] == 0) & (self._counts[1:] > 0)],
            "follows a count of zero, and an extinct population stays so",
            "Leave the zero empty if animals were missed, or fit the stretches apart.",
        )
        if np.ptp(self._counts) == 0:
            raise DataError(
                f"Column {observed!r} never changes, so it shows no birth or death. Use more "
                "counts."
            )
        table[observed] = counts
        self._data = np.column_stack(
            [self._counts[:-1], self._counts[1:], np.diff(self._times)]
        ).ravel()
        if self._crowded:
            self._precision = replace(NUMERICAL, stride=2.0)
        super().__init__(table, order[1:], self._default_parameters(), priors, fixed)

    def _guess(self) -> Floats:
        """Match the steps' mean and variance."""
        n, m, t = self._data.reshape(-1, 3)[self._counts[:-1] > 0].T
        growth = np.sum(m - n) / np.sum((n + m) / 2 * t)
        turnover = max(
            np.sum((m - n - growth * (n + m) / 2 * t) ** 2) / np.sum((n + m) / 2 * t),
            1.2 * abs(growth),
        )
        return np.array(
            [
                (turnover + growth) / 2,
                (turnover - growth) / 2,
                *[3 * self._counts.max()] * self._crowded,
            ]
        )

    def _default_parameters(self) -> list[Parameter]:
        size, per = float(self._guess()[:2].mean()), self._record.per_time()
        found = [
            Parameter(
                name,
                Range(0, scale=size),
                Prior("LogNormal", mu=np.log(size), sigma=2.5),
                f"{name}s per individual {per}",
                edge=f"no {name}s",
            )
            for name in ("birth", "death")
        ]
        # Births brought the population to every count that is above the one before.
        least, top = (
            float(np.max(self._counts[1:][np.diff(self._counts) > 0], initial=1)) - 1,
            float(self._counts.max()),
        )
        prior = Prior("LogNormal", mu=np.log(3 * top), sigma=2.5)
        return (
            found
            + [
                Parameter(
                    "ceiling", Range(least, scale=top), prior, "the size at which births stop"
                )
            ]
            * self._crowded
        )

    def _loglik_and_gradient(self, values: Floats) -> tuple[float, Floats]:
        terms, gradient = census.terms(values, self._data)
        return terms.sum(), gradient

    def _pointwise(self, values: Floats) -> Floats:
        return census.terms(values, self._data)[0]

    def _reference_loglik(self, values: Floats) -> float:
        return birth_death_reference.loglik(self._times, self._counts, *values)

    def _tolerance(self, values: Floats) -> float:
        return 1e-5 + 1e-4 * self._crowded + 1e-13 * float(self._counts.sum())

    def _pymc_likelihood(self, variables: Mapping[str, Any]) -> None:
        import pytensor.tensor as pt

        from bayesplank._inference import kernel_op

        def logp(value: Any, vector: Any) -> Any:
            before = kernel_op.joined([self._counts[:1], value[:-1]])
            return kernel_op.loglik(
                census.terms,
                vector,
                pt.stack([before, value, np.diff(self._times)], axis=1).ravel(),
            )

        def draw(vector: Floats, rng: np.random.Generator) -> Floats:
            return self._simulate(vector, rng)[self._stocks.name][self._rows]

        kernel_op.jointly_observed(list(variables.values()), self._counts[1:], logp, draw)

    def _total(self, near: Floats) -> Total:
        return Total(census.terms, self._data)

    def _assess(self, optimum: Optimum, estimates: pd.DataFrame, level: float) -> Assessment:
        assert self._record.clock is not None
        labels = [self._record.clock.label(t) for t in self._times]
        result = birth_death_checks.steps(
            self._data, optimum.values, labels, tuple(estimates.index)
        )
        if np.isnan(self._reference_loglik(optimum.values)):
            result += Assessment(
                (
                    "One step is too improbable for the independent likelihood, so nothing has "
                    "checked this fit.",
                )
            )
        return result

    def _observed(self) -> Mapping[str, Floats]:
        return {"observed": self._counts[1:].copy()}

    def _later(self, sizes: Floats, draws: Floats, gap: float, rng: np.random.Generator) -> Floats:
        if self._crowded:
            return logistic_events(sizes, np.ascontiguousarray(draws), float(gap), rng)
        return leap(sizes, draws[:, 0], draws[:, 1], gap, rng)

    def _courses(
        self, draws: Floats, times: Floats, censuses: int, rng: np.random.Generator
    ) -> Floats:
        """Counts at increasing times, as (draw, time), restarting at each of the first censuses."""
        result, last, now, sizes = np.full((len(draws), len(times)), np.nan), -1, 0.0, np.empty(0)
        for j in np.flatnonzero(times >= self._times[0]):
            latest = int(np.clip(np.searchsorted(self._times, times[j]) - 1, 0, censuses - 1))
            if latest != last:
                last, now, sizes = (
                    latest,
                    self._times[latest],
                    np.full(len(draws), self._counts[latest]),
                )
            result[:, j] = sizes = self._later(sizes, draws, times[j] - now, rng)
            now = times[j]
        return result

    def _simulate(self, values: Floats, rng: np.random.Generator) -> Mapping[str, Floats]:
        column = np.full(len(self._table), np.nan)
        column[self._order] = self._courses(values[None], self._times, 1, rng)[0]
        if not np.isfinite(column[self._order]).all():
            raise DataError(
                "At these values the population is too large or too busy to simulate. Lower the "
                "rates."
            )
        return {self._stocks.name: column}

    def _predict(self, draws: Floats, request: Request) -> xr.Dataset:
        table, censuses = request.table, len(self._times) if request.given else 1
        record = self._record if table is None else self._record.continued(table, [])
        assert record.times is not None
        early = record.elapsed < self._times[0]
        columns.refuse(
            record.times, early & (table is not None), "is before the first census", "Leave it out."
        )
        times, index = np.unique(record.elapsed, return_inverse=True)
        counts = self._courses(draws, times, censuses, request.rng)[:, index]
        if lost := np.sum(~np.isfinite(counts[:, ~early]).all(axis=1)):
            warn(
                [
                    f"{lost} of {len(draws)} draws grew too large to follow. The band takes them "
                    "as infinite."
                ]
            )
        band = request.band(np.where(np.isnan(counts), np.inf, counts), "nearest")
        bands = {"count": np.where(early, np.nan, band)}
        return request.result({"count": counts}, bands, record.times)

    def _title(self) -> str:
        return f"BirthDeathCounts of {self._stocks.name}"

    def _equations(self) -> list[str]:
        room = " × max(0, 1 − n/ceiling)" * self._crowded
        return [
            f"Each individual gives birth at the rate birth{room}, and dies at the rate death.",
            "Counts are complete, and the first is taken as given. All their scatter is put down "
            "to chance births and deaths, so weather or miscounting inflates both rates.",
        ]

    def _notes(self) -> list[str]:
        return [*self._stocks.describe(), *self._record.describe(), self._equations()[1]]

    def _units(self) -> dict[str, str]:
        return self._record.units()

    def _to_json(self) -> dict[str, Any]:
        given = {"observed": self._stocks.name, "density_dependent": self._crowded}
        return given | self._record.timing()
