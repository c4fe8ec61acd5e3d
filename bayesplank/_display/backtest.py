"""The figure of a backtest."""

from __future__ import annotations

from typing import TYPE_CHECKING

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesplank._display import style
from bayesplank._display.style import CLASSICAL, DATA, POSTERIOR, RIVAL, plain, tidy
from bayesplank._display.ticks import spaced

if TYPE_CHECKING:
    from bayesplank._inference.studies.backtest import Backtest

_MOST_SERIES = 8


def _forecasts(ax: Axes, own: pd.DataFrame, level: float) -> None:
    """Each forecast has an origin of its own, so each has a bar and they are not joined."""
    size, label = style.dot_size(len(own)), f"forecast, {100 * level:g}%"
    ax.vlines(
        own["time"], own["lower"], own["upper"], POSTERIOR, lw=size / 2.5, alpha=0.35, label=label
    )
    ax.plot(own["time"], own["median"], "_", color=POSTERIOR, ms=size / 1.5)
    outside = own["coverage"] < 0.5
    for rows, shade, label in (
        (~outside, DATA, "samples"),
        (outside, CLASSICAL, "outside the band"),
    ):
        ax.plot(own["time"][rows], own["observed"][rows], ".", color=shade, ms=size, label=label)
    if own[["observed", "lower"]].to_numpy().min() > 0:
        style.log_axis(ax, "y")


def draw(backtest: Backtest, title: str) -> Figure:
    table = backtest.forecasts
    each = {name: own.reset_index(drop=True) for name, own in table.groupby("forecaster")}
    every = list(each["model"].groupby(["column", "population"], sort=False))
    series = every[:_MOST_SERIES]
    figure = plt.figure(figsize=(10, 2.8 + 2 * len(series)), layout="constrained")
    more = f" ({len(every) - len(series)} more series are not drawn)" * (len(every) > len(series))
    figure.suptitle(plain(title + more), fontweight="bold")
    *axes, gains = figure.subplots(len(series) + 1, 1, sharex=True)
    for ax, ((column, population), own) in zip(axes, series, strict=True):
        _forecasts(ax, own, backtest.level)
        tidy(ax, title=population, y=column)
    style.legend(axes[0])
    gains.axhline(0, color="black", lw=0.6, ls="--")
    for name, shade in (("climatology", RIVAL), ("persistence", CLASSICAL)):
        lead = (each["model"]["log_score"] - each[name]["log_score"]).groupby(each[name]["time"])
        gains.plot(lead.sum().cumsum(), color=shade, label=f"over {name}")
    style.date_axis(gains, table["time"])
    tidy(gains, x=table.attrs["time"], y="the model's lead in log score, summed")
    style.legend(gains)
    return spaced(figure)
