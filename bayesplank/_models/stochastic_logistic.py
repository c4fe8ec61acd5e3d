"""A dated series of a standing stock, under the stochastic logistic equation."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesplank._data import columns
from bayesplank._data.groups import label
from bayesplank._data.record import Record
from bayesplank._data.stocks import Stocks
from bayesplank._errors import DataError
from bayesplank._inference import validation
from bayesplank._inference.hooks import Total
from bayesplank._inference.mle import Assessment
from bayesplank._inference.model import Model
from bayesplank._inference.optimise import NUMERICAL, Optimum
from bayesplank._inference.parameters import Derived, Parameter, Range
from bayesplank._inference.priors import Prior
from bayesplank._models import logistic_reference, stock_law
from bayesplank._models.logistic_checks import Checks
from bayesplank._models.logistic_likelihood import Series, with_sigma
from bayesplank._types import Floats

if TYPE_CHECKING:
    import xarray as xr

    from bayesplank._inference.predictions import Request

_SIGMA = Parameter(
    "sigma",
    Range(0, scale=0.1),
    Prior("HalfNormal", sigma=1),
    "sd of the error in a sample's logarithm",
    edge="no observation error",
)


class StochasticLogistic(Model):
    """The growth rate r, carrying capacity K and randomness f²/r behind a dated series of stocks.

    The stock follows dx = r x (1 − x/K) dt + √2 f x dW, in Itô's sense. The likelihood is that of
    the equation itself, for any spacing of the samples, so the intervals allow for how alike close
    samples are. Samples that are far apart set only a lower limit on r, and still give K.

    Parameters
    ----------
    table
        One row for each sample, in any order. A row without a value is only predicted.
    time
        A column of numbers or dates.
    observed
        The column of stocks, all above zero.
    observation_error
        Whether each sample is the stock times exp(sigma × a standard normal). This is needed for
        replicates at one time. If sigma is known, add ``fixed={"sigma": value}``.
    stationary
        Whether the stock was already in its steady state at the first sample. Use False for a
        culture or a recovery: the first sample is then taken as given.
    time_unit
        The unit into which dates are turned, from ``"second"`` to ``"year"``; days by default.
        For numeric time it only names the unit.
    priors, fixed
        By parameter name.

    Notes
    -----
    ``fit.derived()`` gives f, and the steady state's mean, sd, mode, shape and scale. Predictions
    are of this stock, given all its samples, at any time between or beyond them. They hold its
    ``stock`` and a new ``sample`` for each draw and row, and a band for each, such as
    ``stock_lower``, ``stock_median`` and ``stock_upper``.

    Examples
    --------
    >>> import bayesplank as bp
    >>> path = bp.simulate_logistic(r=0.25, K=1.61, f=0.24, times=range(365), seed=1)[0]
    >>> table = path.to_dataframe().reset_index()
    >>> r = bp.StochasticLogistic(table, time="time", observed="stock").mle().summary().loc["r"]
    >>> bool(r["lower"] < 0.25 < r["upper"])
    True
    """

    _derived = (Derived("f", ("r", "randomness"), lambda r, c: (r * c) ** 0.5), *stock_law.DERIVED)
    _precision = NUMERICAL

    def __init__(
        self,
        table: pd.DataFrame,
        *,
        time: str,
        observed: str,
        observation_error: bool = False,
        stationary: bool = True,
        time_unit: str | None = None,
        priors: Mapping[str, Prior] | None = None,
        fixed: Mapping[str, float] | None = None,
    ) -> None:
        if not isinstance(observation_error, bool | np.bool_):
            raise DataError(
                f"observation_error must be True or False, not {observation_error!r}. For an error "
                "of known size, use observation_error=True with fixed={'sigma': size}."
            )
        self._with_error = self._costly = bool(observation_error)
        if not observation_error and any(
            isinstance(d, Mapping) and "sigma" in d for d in (priors, fixed)
        ):
            raise DataError("sigma is the observation error. Add observation_error=True.")
        table = columns.select_roles(table, [time, observed])
        table, self._record = Record.read(table, time, None, [observed], "mean", time_unit, None)
        self._stocks = stocks = Stocks.read(
            table[observed],
            None,
            "If they were below detection, use bp.GammaStock with detection_limit=, or fit a "
            "stretch without them. Leaving them out would bias the fit upwards.",
        )
        stocks.require_variation(stocks.sampled)
        table[observed], rows = stocks.values, np.flatnonzero(stocks.sampled)
        self._series = Series(
            self._record.elapsed[rows], stocks.values[rows], columns.flag("stationary", stationary)
        )
        if len(self._series.times) < 4:
            raise DataError(
                f"Column {time!r} has samples at only {len(self._series.times)} different times, "
                "and a series needs 4 or more. Without one, use bp.GammaStock."
            )
        super().__init__(table, rows, self._default_parameters(), priors, fixed)
        self._require_room_for_replicates(table[time].iloc[rows])

    def _require_room_for_replicates(self, times: pd.Series) -> None:
        series, repeated = self._series, times.duplicated().to_numpy()
        if not self._with_error or self._parameters[3].fixed == 0:
            remedy = (
                "Replicates need observation_error=True, with sigma above zero. Fit different "
                "stations one by one."
            )
            columns.refuse(times, repeated, "is the time of an earlier sample too", remedy)
        elif self._parameters[3].fixed is None:
            copies = pd.DataFrame({"time": series.elapsed, "stock": series.samples}).duplicated()
            columns.refuse(
                times,
                repeated & (copies.sum() == repeated.sum()),
                "repeats an earlier row, and no replicates differ, which would make sigma zero",
                "Drop the copies, or fix sigma.",
            )

    def _default_parameters(self) -> list[Parameter]:
        """The prior of r is roughly uniform in the correlation of neighbouring samples.

        One that is flat in log r would pile the posterior up where r vanishes and K is huge.
        """
        typical = 1 / float(np.median(self._series.gaps[1:]))
        rate = Parameter(
            "r",
            Range(0, scale=typical),
            Prior("HalfCauchy", beta=typical),
            f"intrinsic growth rate {self._record.per_time()}",
        )
        law = stock_law.parameters(stock_law.rough(self._series.samples)[0])
        return [rate, *law] + [_SIGMA] * self._with_error

    def _loglik_and_gradient(self, values: Floats) -> tuple[float, Floats]:
        return self._series(values)

    def _pointwise(self, values: Floats) -> Floats:
        return self._series.pointwise(values)

    def _reference_loglik(self, values: Floats) -> float:
        if not self._series.resolves(values):
            return np.nan
        times, samples = self._record.elapsed[self._rows], self._stocks.values[self._rows]
        stationary, logs = self._series.stationary, np.log(samples)
        r, capacity, c, sigma = with_sigma(values)
        height = logistic_reference.loglik(times, samples, r, capacity, c, sigma, stationary)
        return height - logs.sum() + (0.0 if stationary else logs[times == times.min()].mean())

    def _tolerance(self, values: Floats) -> float:
        """With error, the quadrature is least accurate where sigma is large."""
        sigma = with_sigma(values)[3]
        return 1e-4 + (sigma > 0) * 1e-3 + 1e-4 * sigma**2 * len(self._rows)

    def _pymc_likelihood(self, variables: Mapping[str, Any]) -> None:
        from bayesplank._models.logistic_distribution import logistic_series

        logistic_series(list(variables.values()), self._series)

    def _total(self, near: Floats) -> Total:
        series, gap = self._series, None if self._with_error else 3
        return Total(series.kernel(len(near)), series.data, series.jacobian, gap)

    @cached_property
    def _start(self) -> Floats:
        """The best of a scan over r and the law, short of where r no longer matters."""
        series = self._series
        laws = [stock_law.rough(series.samples)]
        if not series.stationary:
            top = float(np.quantile(series.samples, 0.8))
            laws += [(top, laws[0][1] / 5), (top, laws[0][1] / 50)]
        rates = np.geomspace(1 / np.ptp(series.times), 2 / np.median(series.gaps[1:]), 9)
        sigma = [np.diff(series.logs).std() / 3 + 1e-3] * self._with_error
        trials = [np.array([r, *law, *sigma]) for r in rates for law in laws]
        surface = self._surface
        return max(trials, key=lambda trial: series(surface.complete(trial[surface.free]))[0])

    def _guess(self) -> Floats:
        return self._start.copy()

    def _assess(self, optimum: Optimum, estimates: pd.DataFrame, level: float) -> Assessment:
        series, clock, free = self._series, self._record.clock, set(estimates.index)
        times = self._table.iloc[self._rows, 0].drop_duplicates().sort_values()
        checks = Checks(series, self._surface, optimum, estimates, list(map(label, times)))
        result = checks.memory(f"{clock.unit}s" if clock and clock.unit else "time units", level)
        if series.stationary:
            result += checks.start()
        if series.counts.max() == 1 and ("sigma" in free or not self._with_error):
            result += checks.error(_SIGMA, self._guess())
        if free >= {"r", "K", "randomness"}:
            result += checks.lognormal()
        return result + checks.moves() + checks.resolution() + self._checked_elsewhere(optimum)

    def _checked_elsewhere(self, optimum: Optimum) -> Assessment:
        """Where the plain likelihood fails at the optimum, check with more noise, and say so."""
        if not np.isnan(self._reference_loglik(optimum.values)):
            return Assessment()
        noisy = self._guess()
        noisy[0], noisy[2] = 1 / self._series.gaps[1:].min(), 0.5
        noisy[3:] = 0.05
        failure = "The independent likelihood cannot resolve noise as small as the estimate's"
        if np.isnan(self._reference_loglik(noisy)):
            return Assessment((f"{failure}, so this fit has not been checked against it.",))
        validation.check(self, noisy, {"The compiled log-likelihood": self._series(noisy)[0]})
        return Assessment(findings=(f"{failure}, so the check against it was made with more.",))

    def _observed(self) -> Mapping[str, Floats]:
        return {"observed": self._series.samples.copy()}

    def _simulate(self, values: Floats, rng: np.random.Generator) -> Mapping[str, Floats]:
        column = np.full(len(self._table), np.nan)
        column[self._rows] = self._series.replicate(values, rng)
        return {self._stocks.name: column}

    def _predict(self, draws: Floats, request: Request) -> xr.Dataset:
        table, rng = request.table, request.rng
        course = self._series.conditioned if request.given else self._series.unconditioned
        record = self._record if table is None else self._record.continued(table, [])
        assert record.times is not None
        early = (record.elapsed < self._series.times[0]) & (not self._series.stationary)
        if table is not None:
            problem = "is before the first sample, which stationary=False takes as the start"
            columns.refuse(record.times, early, problem, "Leave that time out.")
        wanted, index = np.unique(
            np.where(early, self._series.times[0], record.elapsed), return_inverse=True
        )
        stock = np.array([course(values, wanted, rng) for values in draws])[:, index]
        stock[:, early] = np.nan
        sigma = draws[:, 3:] if self._with_error else 0.0
        drawn = {"stock": stock, "sample": stock * np.exp(sigma * rng.normal(size=stock.shape))}
        return request.result(drawn, times=record.times)

    def _title(self) -> str:
        return f"StochasticLogistic of {self._stocks.name}"

    def _equations(self) -> list[str]:
        seen = " times exp(sigma × a standard normal)" if self._with_error else ", without error"
        start = (
            "At the first sample the stock is in its steady state, a gamma law."
            if self._series.stationary
            else "The first sample is taken as given."
        )
        return [
            "dx = r x (1 − x/K) dt + √2 f x dW (Itô), with f² = r × randomness",
            f"Each sample is x{seen}. {start}",
        ]

    def _notes(self) -> list[str]:
        gaps = self._series.gaps[1:]
        spacing = (
            f"The gaps run from {gaps.min():.4g} to {gaps.max():.4g}, with median "
            f"{np.median(gaps):.4g}."
        )
        if np.ptp(gaps) < 1e-9 * gaps.max():
            spacing = f"Every gap is {gaps[0]:.4g}."
        if self._series.counts.max() > 1:
            spacing += (
                f" Replicates share the stock at {np.sum(self._series.counts > 1)} of "
                f"{len(gaps) + 1} times."
            )
        return [*self._stocks.describe(), *self._record.describe(), spacing]

    def _units(self) -> dict[str, str]:
        return self._record.units()

    def _to_json(self) -> dict[str, Any]:
        return self._record.timing() | {
            "observed": self._stocks.name,
            "observation_error": self._with_error,
            "stationary": self._series.stationary,
        }
