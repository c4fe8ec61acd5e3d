"""A census with its predictions, and the clumps of the spatial model."""

from __future__ import annotations

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.figure import Figure, SubFigure

from bayesplank._display import facets
from bayesplank._display.style import (
    CLASSICAL,
    DATA,
    POSTERIOR,
    date_axis,
    dot_size,
    legend,
    tidy,
)
from bayesplank._display.ticks import spaced
from bayesplank._errors import DataError
from bayesplank._models.views import Views


def counts(views: Views, panel: SubFigure) -> None:
    band, (samples,) = views.prediction, views.samples.values()
    name = f"predicted from the census before, {100 * views.fit.mle.level:g}%"
    for i, ax in facets.each(views, panel):
        counted = samples[samples["population"] == i].dropna(subset="value").sort_values("time")
        later = counted.index[1:]
        ends = band["count_lower"][later], band["count_upper"][later]
        ax.vlines(counted["time"][1:], *ends, POSTERIOR, lw=3, alpha=0.4, label=name)
        size = dot_size(len(counted))
        ax.plot(counted["time"], counted["value"], ".", color=DATA, ms=size, label="counts")
        ax.set_ylim(bottom=0)
        date_axis(ax, counted["time"])
        tidy(ax, x=views.time_label, y=samples.attrs["column"])


def individuals(result: xr.Dataset) -> Figure:
    if not isinstance(result, xr.Dataset) or "clumping" not in result or "time" not in result.dims:
        raise DataError(
            "plot_individuals takes the result of simulate_individuals, with its time dimension."
        )
    figure, axes = plt.subplot_mosaic("ab;ac", figsize=(10, 4.8), layout="constrained")
    last, side, radius = result.isel(time=-1), result.attrs["side"], result.attrs["radius"]
    size = float(np.clip(150 / np.sqrt(float(last["count"]) + 1), 0.5, 6))
    axes["a"].plot(last["x"], last["y"], ".", color=POSTERIOR, ms=size, mew=0)
    axes["a"].add_patch(plt.Circle((radius, radius), radius, fill=False, color=CLASSICAL))
    axes["a"].set(xlim=(0, side), ylim=(0, side), aspect="equal")
    axes["a"].set_title(
        f"time {float(last['time']):g}; the circle is one neighbourhood",
        loc="left",
        fontsize="medium",
    )
    for key, name, level, meaning in (
        ("b", "density", result.attrs["logistic_density"], "well mixed"),
        ("c", "clumping", 1, "random scatter"),
    ):
        axes[key].plot(result["time"], result[name], color=POSTERIOR)
        axes[key].axhline(level, color="black", lw=0.8, ls="--", label=meaning)
        axes[key].set_ylim(0, 1.1 * max(level, float(result[name].fillna(0).max()), 1e-300))
        tidy(axes[key], x="time" * (key == "c"), y=name)
        legend(axes[key])
    return spaced(figure)
