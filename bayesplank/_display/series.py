"""Panels for models of a series: trajectories and forecasts, the phase plane, and residuals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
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
    date_axis,
    dot_size,
    key,
    log_axis,
    plain,
    tidy,
)
from bayesplank._errors import DataError, choices
from bayesplank._inference.checks import serial
from bayesplank._models.views import Views

_MOST_NAMED = 21


def _colour(views: Views, population: int, alone: str = POSTERIOR) -> Any:
    return alone if len(views.populations) == 1 else colormaps["tab10"](population % 10)


def _key(panel: SubFigure, views: Views, *axes: Axes) -> None:
    """With replicates, colours name them and the other entries are grey."""
    names = [plain(f" {name}") for name in views.populations if name]
    names = names if len(names) <= _MOST_NAMED else []
    for i, name in enumerate(names):
        axes[-1].plot([], [], color=_colour(views, i), lw=3, label=name)
    if not any(ax.get_legend_handles_labels()[0] for ax in axes):
        return
    key(panel, *axes)
    handles: list[Any] = panel.legends[0].legend_handles[: -len(names) or 0]
    for handle in handles:
        alpha = handle.get_facecolor()[3] if hasattr(handle, "get_facecolor") else None
        handle.set(color="0.3", alpha=alpha)


def stock(views: Views, panel: SubFigure) -> None:
    """The band is of the stock itself. With effects or replicates it joins the table's rows."""
    (every,), level = views.samples.values(), views.fit.mle.level
    for i, ax in facets.each(views, panel):
        samples = every[every["population"] == i].sort_values("time")
        if views.varies:
            times, path = samples["time"].to_numpy(), views.prediction["stock"][:, samples.index]
        else:
            path = views.trajectory(0, 400)["state"][0]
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


def trajectories(views: Views, panel: SubFigure, forecast: bool = False, until: Any = None) -> None:
    """The dark band is of the solution, and the light one of new samples."""
    names, level, share = views.states, views.fit.mle.level, f"{100 * views.fit.mle.level:g}%"
    axes = panel.subplots(len(names), 1, sharex=True, squeeze=False)[:, 0]
    for i in range(len(views.populations)):
        colour, paths = _colour(views, i), views.trajectory(i, 1000, forecast, until)
        times = paths["time"].to_numpy()
        for name, ax in zip(names, axes, strict=True):
            low, median, high = band(paths["level"].sel(output=name), level)
            ax.fill_between(
                times, low, high, color=colour, alpha=0.35, lw=0, label=f"solution, {share}"
            )
            ax.plot(times, median, color=colour, lw=1)
            if forecast:
                ax.axvline(paths.attrs["last_sample"], color="black", lw=0.8, ls=":")
            if name not in views.samples:
                continue
            low, _, high = band(paths["sample"].sel(output=name), level)
            ax.fill_between(
                times, low, high, color=colour, alpha=0.13, lw=0, label=f"new samples, {share}"
            )
            seen = views.samples[name]
            style = {"color": _colour(views, i, DATA), "ms": dot_size(len(seen))}
            own = seen[seen["population"] == i]
            measured, below = own[~own["censored"]], own[own["censored"]]
            ax.plot(measured["time"], measured["value"], ".", label="samples", **style)
            if len(below):
                ax.plot(
                    below["time"], below["value"], "v", mfc="none", label="below detection", **style
                )
    for name, ax in zip(names, axes, strict=True):
        seen = views.samples.get(name)
        if seen is not None and seen.attrs["positive"]:
            (low, high), known = ax.dataLim.intervaly, seen["value"]
            ax.set_ylim(max(low, known.min() / 30) / 1.2, min(high, known.max() * 30) * 1.2)
            log_axis(ax, "y")
        ax.margins(x=0.01)
        label = f"{name} (not observed)" if seen is None else seen.attrs["column"]
        tidy(ax, x=views.time_label if ax is axes[-1] else "", y=label)
    date_axis(axes[-1], times)
    _key(panel, views, *axes)


def forecast(views: Views, panel: SubFigure, until: Any = None) -> None:
    trajectories(views, panel, True, until)


def phase(views: Views, panel: SubFigure, states: Sequence[str] | None = None) -> None:
    """In the states' own units. Samples are drawn where both were measured together."""
    ax, names = panel.add_subplot(), views.states[:2] if states is None else list(states)
    for i in range(len(views.populations)):
        paths, colour = views.trajectory(i, 60), _colour(views, i)
        outputs = paths["output"].to_numpy().tolist()
        if len(names) != 2 or not set(names) <= set(outputs):
            raise DataError(f"states must name two states or definitions. {choices(None, outputs)}")
        x, y = paths["state"].sel(output=names).to_numpy()
        best = paths["best"].sel(output=names).to_numpy()
        ax.plot(x.T, y.T, color=colour, lw=0.5, alpha=0.15)
        ax.plot([], [], color=colour, lw=1, label="posterior draws")
        ax.plot(*best, color="black", lw=1.2, label="maximum likelihood")
        ax.plot(*best[:, 0], "o", color="black", label="start")
    if set(names) <= set(views.samples):
        seen = (views.samples[name] for name in names)
        ax.plot(
            *(each["state"].mask(each["censored"]) for each in seen),
            ".",
            color=DATA,
            label="samples",
        )
    tidy(ax, x=names[0], y=names[1])
    _key(panel, views, ax)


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
                color=_colour(views, i, DATA),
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
        _key(panel, views, *axes[:, 0])
