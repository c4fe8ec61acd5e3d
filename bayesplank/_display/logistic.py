"""Panels for `StochasticLogistic`: the series with its band, and the residuals."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.figure import SubFigure
from scipy import special

from bayesplank._data.clock import unzoned
from bayesplank._display.style import (
    CLASSICAL,
    DATA,
    POSTERIOR,
    date_axis,
    dot_size,
    legend,
    log_axis,
    tidy,
    time_axis,
)
from bayesplank._models import logistic_checks, serial

if TYPE_CHECKING:
    from bayesplank._inference.fit import Fit


def series(fit: Fit, panel: SubFigure) -> None:
    """The band is of the stock itself, between the samples as well as at them."""
    model: Any = fit.model
    ax, record, rows = panel.add_subplot(), model._record, model._rows
    times, label = time_axis(record)
    first, last = record.times.iloc[rows].min(), record.times.max()
    first = record.times.min() if model._series.stationary else first
    between = first + (last - first) * pd.Series(np.linspace(0, 1, 301)[1:-1])
    fine = pd.concat([record.times[record.times >= first], between]).sort_values()
    band = fit.predict(fine.to_frame(record.times.name), draws=400)
    along = (
        record.clock.elapsed(fine) if record.times.dtype.kind == "m" else unzoned(fine).to_numpy()
    )

    level = f"{100 * fit.mle.level:g}%"
    ax.fill_between(
        along,
        band["stock_lower"],
        band["stock_upper"],
        color=POSTERIOR,
        alpha=0.3,
        lw=0,
        label=f"stock, {level}",
    )
    ax.plot(along, band["stock_median"], color=POSTERIOR, lw=0.7)
    ax.plot(
        times[rows], model._series.samples, ".", color=DATA, ms=dot_size(len(rows)), label="samples"
    )
    capacity = np.quantile(
        fit._draws()[:, 1], [(1 - fit.mle.level) / 2, 0.5, (1 + fit.mle.level) / 2]
    )
    ax.axhspan(capacity[0], capacity[2], color="0.9", lw=0, zorder=0)
    ax.axhline(capacity[1], color="black", lw=0.8, ls="--", label=f"K, {level}")
    log_axis(ax, "y")
    ax.margins(x=0.01)
    date_axis(ax, record.clock)
    tidy(ax, x=label, y=model._stocks.name)
    legend(ax)


def residuals(fit: Fit, panel: SubFigure) -> None:
    """Under the model they are independent standard normals."""
    model: Any = fit.model
    scores = logistic_checks.residuals(model._series, fit.mle._values)
    times, label = time_axis(model._record)
    n, z = len(scores), special.ndtri((1 + fit.mle.level) / 2)
    course, quantiles, lags = panel.subplots(1, 3, width_ratios=[2, 1, 1])

    course.plot(np.unique(times[model._rows])[1:], scores, ".", color=DATA, ms=dot_size(n))
    course.axhspan(-z, z, color=CLASSICAL, alpha=0.12, lw=0)
    date_axis(course, model._record.clock)
    tidy(course, x=label, y="residual")

    expected = special.ndtri((np.arange(n) + 0.5) / n)
    quantiles.plot(expected, expected, color=CLASSICAL, lw=1)
    quantiles.plot(expected, np.sort(scores), ".", color=DATA, ms=4)
    tidy(quantiles, x="normal quantile", y="residual")

    lagged = serial.autocorrelations(scores)
    lags.axhspan(-z / np.sqrt(n), z / np.sqrt(n), color=CLASSICAL, alpha=0.12, lw=0)
    lags.bar(np.arange(1, len(lagged) + 1), lagged, width=0.5, color=DATA)
    lags.locator_params(axis="x", integer=True)
    tidy(lags, x="lag, in samples", y="correlation")
