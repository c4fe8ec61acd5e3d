"""Panels for `BinnedGrowth`: abundance, drivers and class frequencies."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import ticker
from matplotlib.figure import SubFigure

from bayesplank._data.scale import interval_label
from bayesplank._display.style import DATA, FILLED, POSTERIOR, dot_size, legend, tidy, time_axis
from bayesplank._inference.predictions import affordable
from bayesplank._text import percent
from bayesplank._types import Floats

if TYPE_CHECKING:
    from bayesplank._inference.fit import Fit

_MOST_BARS = 14


def abundance(fit: Fit, panel: SubFigure) -> None:
    """Each sample sits in the middle of its class, per unit of effort; zeros sit below."""
    model: Any = fit.model
    ax, band = panel.add_subplot(), fit.predict(draws=affordable(len(model._table)))
    times, label = time_axis(model._record)
    order = np.argsort(times, kind="stable")
    low, median, high = (
        band[f"abundance_{end}"].to_numpy() for end in ("lower", "median", "upper")
    )

    classes = model._classes
    per = 1.0 if model._recording.per_effort else model._effort
    top = np.where(np.isinf(classes.high), 3 * classes.low, classes.high)
    middle = np.sqrt(np.maximum(classes.low, 0.5) * top) / per
    smallest = np.nanmin(middle[top > 0], initial=median.max())
    floor = max(min(smallest, low.min()), smallest / 1000) / 2.5
    ceiling = 2 * min(max(np.nanmax(middle), high.max()), 1000 * max(np.nanmax(middle), smallest))
    if model._recording.scale is not None and np.nanmin(per) == np.nanmax(per):
        for edge in model._recording.scale.upper[:-1]:
            ax.axhline((edge + 0.5) / np.nanmin(per), color="0.88", lw=0.6, zorder=0)
    ax.plot(
        times,
        np.where(top == 0, floor, middle),
        ".",
        color=DATA,
        ms=dot_size(len(times)),
        alpha=0.7,
        label="observed",
    )
    level = f"{100 * band.attrs['level']:g}% band"
    # What falls off the axis must not run into the line of zeros.
    low, high = np.maximum(low, 2 * floor), np.maximum(high, 2 * floor)
    median = np.where(median < 2 * floor, np.nan, median)
    ax.fill_between(
        times[order], low[order], high[order], color=POSTERIOR, alpha=0.3, lw=0, label=level
    )
    ax.plot(times[order], median[order], color=POSTERIOR, lw=0.9, label="fitted abundance")

    ax.set(yscale="log", ylim=(floor / 1.5, ceiling))
    ticks = ticker.LogLocator(subs=(1,) if ceiling > 300 * floor else (1, 2, 5)).tick_values(
        floor, ceiling
    )
    ticks = [tick for tick in ticks if 1.8 * floor < tick < ceiling]
    zero = bool(np.any(top == 0))
    ax.set_yticks([floor] * zero + ticks, ["none"] * zero + [f"{tick:g}" for tick in ticks])
    ax.yaxis.set_minor_locator(ticker.NullLocator())
    ax.margins(x=0.01)
    tidy(ax, x=label, y="abundance" if model._recording.effort == 1 else "abundance per effort")
    legend(ax)


def driver_rows(fit: Fit) -> int:
    model: Any = fit.model
    return len(model._record.drivers)


def drivers(fit: Fit, panel: SubFigure) -> None:
    model: Any = fit.model
    times, label = time_axis(model._record)
    times = times[np.unique(model._record.elapsed, return_index=True)[1]]
    for i, driver in enumerate(model._record.drivers):
        ax = panel.add_subplot(driver_rows(fit), 1, i + 1)
        gaps = np.isnan(driver.cycle.values) if driver.cycle else np.full(len(times), False)
        ax.plot(times, driver.values, color="0.75", lw=0.6)
        ax.plot(
            times[~gaps],
            driver.values[~gaps],
            ".",
            color=DATA,
            ms=dot_size(len(times)) - 1,
            label="measured",
        )
        if gaps.any():
            filled = f"filled ({percent(gaps.mean())})"
            ax.plot(
                times[gaps],
                driver.values[gaps],
                "o",
                color=FILLED,
                ms=dot_size(len(times)) / 2 + 1.5,
                label=filled,
            )
        level = "mean" if model._trend else "baseline"
        ax.axhline(driver.baseline, color="black", lw=0.8, ls="--", label=level)
        ax.margins(x=0.01)
        tidy(ax, x=label, y=textwrap.fill(driver.name, 18))
        legend(ax)


def _bars(model: Any) -> Floats:
    """The scale's classes; or without one, a few ranges that split no recorded class."""
    if model._recording.scale is not None:
        return np.unique([*model._recording.scale.upper, np.inf])
    classes = model._classes

    def whole(edges: Floats) -> Floats:
        return np.array([e for e in edges if not np.any((classes.low <= e) & (e < classes.high))])

    edges = whole(classes.edges[:-1])
    if len(edges) >= _MOST_BARS:
        rounded = np.r_[0, np.outer(10.0 ** np.arange(16), [1, 2, 5]).ravel()]
        rounded = whole(rounded[(rounded >= edges[0]) & (rounded < edges[-1])])
        edges = rounded if len(rounded) > 3 else edges
        edges = edges[:: -(-len(edges) // (_MOST_BARS - 1))]
    return np.r_[edges, np.inf]


def frequencies(fit: Fit, panel: SubFigure) -> None:
    """How many samples fell in each class, against the range over replicated surveys."""
    model: Any = fit.model
    ax, edges, rows = panel.add_subplot(), _bars(model), model._rows
    counts = fit.predict(draws=affordable(len(model._table)))["count"].to_numpy()[:, rows]
    index = model._recording.class_index(counts, model._effort[rows], edges)
    replicated = np.column_stack([(index == k).sum(axis=1) for k in range(len(edges))])
    observed = np.bincount(np.searchsorted(edges, model._classes.low[rows]), minlength=len(edges))
    level, place = fit.mle.level, np.arange(len(edges))
    low, median, high = np.quantile(replicated, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0)

    ax.bar(place, observed, color="0.8", label="observed")
    label = f"predicted, {100 * level:g}%"
    ax.errorbar(
        place,
        median,
        [median - low, high - median],
        fmt="o",
        ms=4,
        capsize=4,
        color=POSTERIOR,
        label=label,
    )
    ax.set_xticks(
        place, list(map(interval_label, np.r_[0, edges[:-1] + 1], edges)), fontsize="small"
    )
    ax.set_yscale("function", functions=(lambda y: np.sqrt(np.maximum(y, 0)), np.square))
    ax.set_ylim(0, 1.1 * max(high.max(), observed.max()))
    ax.set_yticks(
        np.unique([float(f"{y:.1g}") // 1 for y in np.linspace(0, 0.9, 5) ** 2 * ax.get_ylim()[1]])
    )
    tidy(ax, x="range of counts", y="samples (root scale)")
    legend(ax)
