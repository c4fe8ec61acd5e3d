"""Panels for models of a series: the stock, and the residuals."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from scipy import special

from bayesplank._display import facets
from bayesplank._display.style import (
    CLASSICAL,
    DATA,
    FILLED,
    POSTERIOR,
    band,
    colour,
    date_axis,
    dot_size,
    log_axis,
    replicates_key,
    tidy,
)
from bayesplank._inference.checks import serial
from bayesplank._models.views import Views


def stock(views: Views, panel: SubFigure) -> None:
    """The band is of the stock itself. With effects or replicates it joins the table's rows."""
    (every,), level = views.samples.values(), views.fit.mle.level
    for i, ax in facets.each(views, panel):
        samples = every[every["population"] == i].sort_values("time")
        if views.varies:
            times, path = samples["time"].to_numpy(), views.prediction["stock"][:, samples.index]
        else:
            path = views.stock(400)
            times = path["time"].to_numpy()
        low, median, high = np.quantile(path, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0)
        times, ends = times[~np.isnan(median)], np.array([low, median, high])[:, ~np.isnan(median)]
        if views.varies and len(gaps := np.diff(np.unique(times))):
            # A straight band across a long gap would claim far too much.
            breaks = np.flatnonzero(np.diff(times) > 6 * np.median(gaps)) + 1
            times, ends = (
                np.insert(times, breaks, times[breaks]),
                np.insert(ends, breaks, np.nan, 1),
            )
        label = f"stock, {100 * level:g}%"
        ax.fill_between(times, ends[0], ends[2], color=POSTERIOR, alpha=0.3, lw=0, label=label)
        ax.plot(times, ends[1], color=POSTERIOR, lw=0.7)
        size, positive = dot_size(len(every)), every.attrs["positive"]
        zeros = (samples["value"] == 0) & positive
        for rows, marker, label in (
            (~samples["censored"] & ~zeros, ".", "samples"),
            (samples["censored"], "_", "censored, at its bound"),
        ):
            if rows.any():
                ax.plot(
                    *(samples[n][rows] for n in ("time", "value")),
                    marker,
                    color=DATA,
                    ms=size,
                    label=label,
                )
        if zeros.any():
            style: Any = {"color": FILLED, "transform": ax.get_xaxis_transform(), "label": "zeros"}
            ax.plot(samples["time"][zeros], np.full(zeros.sum(), 0.02), "|", **style)
        if "K" in views.contents.draws and not views.varies:
            low, median, high = band(views.contents.draws["K"], level)
            ax.axhspan(low, high, color="0.9", lw=0, zorder=0)
            ax.axhline(median, color="black", lw=0.8, ls="--", label=f"K, {100 * level:g}%")
        if positive:
            log_axis(ax, "y")
        ax.margins(x=0.01)
        date_axis(ax, times)
        tidy(ax, x=views.time_label, y=every.attrs["column"])


def normal_quantiles(ax: Axes, scores: Any) -> None:
    expected = special.ndtri((np.arange(len(scores)) + 0.5) / len(scores))
    ax.plot(expected, expected, color=CLASSICAL, lw=1)
    ax.plot(expected, np.sort(scores), ".", color=DATA, ms=4)
    tidy(ax, x="normal quantile", y="residual")


def residuals(views: Views, panel: SubFigure) -> None:
    """A row for each column of samples. Under the model they are independent standard normals."""
    z, columns = special.ndtri((1 + views.fit.mle.level) / 2), views.residuals.groupby("series")
    axes = panel.subplots(len(columns), 3, width_ratios=[2, 1, 1], squeeze=False)
    for (_, table), (timeline, quantiles, lags) in zip(columns, axes, strict=True):
        scores, n, runs = table["residual"], len(table), []
        timeline.axhspan(-z, z, color=CLASSICAL, alpha=0.12, lw=0)
        for i, own in table.groupby("population"):
            timeline.plot(
                own["time"],
                own["residual"],
                ".-",
                color=colour(i, len(views.populations), DATA),
                lw=0.3,
                ms=dot_size(n),
            )
            runs.append((own["residual"] - scores.mean()).to_numpy())
        date_axis(timeline, table["time"])
        tidy(timeline, title=table["column"].iloc[0], x=views.time_label, y="residual")

        normal_quantiles(quantiles, scores)

        lagged = serial.correlation(runs).lagged
        lags.axhspan(-z / np.sqrt(n), z / np.sqrt(n), color=CLASSICAL, alpha=0.12, lw=0)
        lags.bar(np.arange(1, len(lagged) + 1), lagged, width=0.5, color=DATA)
        lags.locator_params(axis="x", integer=True, min_n_ticks=1)
        tidy(lags, x="lag, in samples", y="correlation")
    if len(views.populations) > 1:
        replicates_key(panel, views.populations, *axes[:, 0])
