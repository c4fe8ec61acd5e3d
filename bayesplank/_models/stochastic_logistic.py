"""A dated series of a standing stock.

    dx = r x (1 − x/K) dt + √2 f x dW  (Itô),  with randomness = f²/r

The equation is Anderson and Sutomo's. Each sample is x, or x with an error of its own.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesplank._data import columns
from bayesplank._data.record import Record
from bayesplank._errors import DataError
from bayesplank._families.family import family_named
from bayesplank._families.gamma.family import DERIVED, StationaryGamma, capacity
from bayesplank._inference.model import Model
from bayesplank._models import saved
from bayesplank._models.assembly import Assembly, sentence
from bayesplank._models.checks import logistic as checks
from bayesplank._predictors.parameters import Derived, Parameter, customise
from bayesplank._predictors.predictor import Predictor
from bayesplank._predictors.priors import Prior
from bayesplank._predictors.ranges import Range
from bayesplank._processes.design import Design, Series
from bayesplank._processes.logistic.process import LogisticDiffusion
from bayesplank._types import Floats


def _f(r: Any, randomness: Any) -> Any:
    return (r * randomness) ** 0.5


class StochasticLogistic(Model, schema=saved.STOCHASTIC_LOGISTIC):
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
        The column of stocks. They must be above zero, unless `errors` allows otherwise.
    observation_error
        Whether each sample is the stock times exp(sigma × a standard normal). This is needed for
        replicates at one time. If sigma is known, add ``fixed={"sigma": value}``.
    errors
        With observation error, the samples' family: ``"lognormal"``, ``"normal"``, or for counts
        ``"negative_binomial"``.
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

    def __init__(
        self,
        table: pd.DataFrame,
        *,
        time: str,
        observed: str,
        observation_error: bool = False,
        errors: str = "lognormal",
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
        if not observation_error and any(
            isinstance(d, Mapping) and "sigma" in d for d in (priors, fixed)
        ):
            raise DataError("sigma is the observation error. Add observation_error=True.")
        family = family_named(errors)
        if errors != "lognormal" and not observation_error:
            raise DataError(f"errors={errors!r} needs observation_error=True.")
        table, record = Record.read(
            columns.select_roles(table, [time, observed]), time, [observed], time_unit
        )
        stocks = family.read(
            table[observed],
            None,
            "If they were below detection, use bp.GammaStock with detection_limit=, or fit a "
            "stretch without them. Leaving them out would bias the fit upwards.",
        )
        if not np.any(stocks.values > 0):
            raise DataError(f"Column {observed!r} has no sample above zero. Check the filter.")
        stocks.require_variation(stocks.sampled)
        table[observed], rough = stocks.values, stocks.positive[stocks.sampled]
        times, counts = np.unique(record.elapsed[stocks.sampled], return_counts=True)
        if len(times) < 4:
            raise DataError(
                f"Column {time!r} has samples at only {len(times)} different times, and a series "
                "needs 4 or more. Without one, use bp.GammaStock."
            )
        process = LogisticDiffusion(stationary=columns.flag("stationary", stationary))
        if not stationary and np.any(stocks.values[record.elapsed == times[0]] <= 0):
            raise DataError(
                "stationary=False starts from the first sample, which cannot be zero or less. "
                "Leave it out."
            )

        # The prior of r is roughly uniform in the correlation of neighbouring samples. One that is
        # flat in log r would pile the posterior up where r vanishes and K is huge.
        typical = 1 / float(np.median(np.diff(times)))
        meaning = f"intrinsic growth rate per {record.unit_name}"
        rate = Parameter("r", Range(0, scale=typical), Prior("HalfCauchy", beta=typical), meaning)
        own = family.parameters(rough) if observation_error else []
        if own and errors == "lognormal":
            logs = pd.Series(np.log(rough)).groupby(record.elapsed[stocks.sampled]).mean()
            own = [replace(checks.SIGMA, guess=np.diff(logs).std() / 3 + 1e-3)]
        defaults = [rate, capacity(rough), *StationaryGamma().parameters(rough), *own]
        parameters = customise(defaults, priors, fixed)
        predictors = tuple(Predictor(p.name) for p in own)
        series = Series(
            "stock", stocks, family if observation_error else None, predictors, "sample"
        )
        if not family.discrete:
            _require_room_for_replicates(
                table[stocks.sampled], parameters.get("sigma").fixed if own else 0
            )

        seen = (
            sentence(series, "Each sample", "x")
            if observation_error
            else "Each sample is x, without error"
        )
        start = "At the first sample the stock is in its steady state, a gamma law."
        assembly = Assembly(
            table=table,
            arguments={
                "time": time,
                "observed": observed,
                "observation_error": bool(observation_error),
                "errors": errors,
                "stationary": process.stationary,
                "time_unit": record.unit,
            },
            likelihood=process.likelihood(Design(record, (series,), parameters)),
            title=f"StochasticLogistic of {observed}",
            equations=[
                "dx = r x (1 − x/K) dt + √2 f x dW (Itô), with f² = r × randomness",
                f"{seen}. {start if stationary else 'The first sample is taken as given.'}",
            ],
            notes=[*stocks.describe(), *record.describe(), _spacing(np.diff(times), counts)],
            derived=(Derived("f", ("r", "randomness"), _f), *DERIVED),
            checks=checks.assess,
            plots=("series", "residuals"),
        )
        super().__init__(assembly)


def _require_room_for_replicates(samples: pd.DataFrame, sigma: float | None) -> None:
    """`samples` has the times and the stocks, and `sigma` is the error if that is fixed."""
    times = samples.iloc[:, 0]
    repeated = times.duplicated().to_numpy()
    if sigma == 0:
        remedy = (
            "Replicates need observation_error=True, with sigma above zero. Fit different stations "
            "one by one."
        )
        columns.refuse(times, repeated, "is the time of an earlier sample too", remedy)
    elif sigma is None and samples.duplicated().sum() == repeated.sum():
        problem = "repeats an earlier row, and no replicates differ, which would make sigma zero"
        columns.refuse(times, repeated, problem, "Drop the copies, or fix sigma.")


def _spacing(gaps: Floats, counts: Any) -> str:
    text = "The gaps run from {:.4g} to {:.4g}, with median {:.4g}.".format(
        *np.quantile(gaps, [0, 1, 0.5])
    )
    if np.ptp(gaps) < 1e-9 * gaps.max():
        text = f"Every gap is {gaps[0]:.4g}."
    if counts.max() > 1:
        text += f" Replicates share the stock at {np.sum(counts > 1)} of {len(counts)} times."
    return text
