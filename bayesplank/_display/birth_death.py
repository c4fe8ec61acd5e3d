"""A census with its predictions, and the clumps of the spatial model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.figure import Figure, SubFigure

from bayesplank._display.style import (
    CLASSICAL,
    DATA,
    POSTERIOR,
    date_axis,
    dot_size,
    legend,
    tidy,
    time_axis,
)
from bayesplank._errors import DataError
from bayesplank._inference.predictions import affordable

if TYPE_CHECKING:
    from bayesplank._inference.fit import Fit


def counts(fit: Fit, panel: SubFigure) -> None:
    model: Any = fit.model
    ax, rows = panel.add_subplot(), model._rows
    band = fit.predict(draws=affordable(len(model._table)))
    times, label = time_axis(model._record)
    name = f"predicted from the census before, {100 * fit.mle.level:g}%"
    ax.vlines(
        times[rows],
        band["count_lower"][rows],
        band["count_upper"][rows],
        POSTERIOR,
        lw=3,
        alpha=0.4,
        label=name,
    )
    ax.plot(
        times[model._order], model._counts, ".", color=DATA, ms=dot_size(len(rows)), label="counts"
    )
    ax.set_ylim(bottom=0)
    date_axis(ax, model._record.clock)
    tidy(ax, x=label, y=model._stocks.name)
    legend(ax)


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
    return figure
