"""Panels for a fit of equations: trajectories and forecasts by treatment, and the phase plane."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.transforms import Bbox

from bayesplank._display import style
from bayesplank._display.style import DATA, POSTERIOR, band, colour, plain, tidy
from bayesplank._errors import DataError, choices
from bayesplank._models.experiment_views import ExperimentViews
from bayesplank._models.views import Views

_MOST_PANELS = 96
_MOST_BANDS = 6  # of solutions in one panel; more would hide each other


def _experiment(views: Views) -> ExperimentViews:
    assert views.experiment
    return views.experiment


def _shape(count: int) -> tuple[int, int]:
    """Rows and columns. Those of 24, 48 and 96 panels are a plate's."""
    count = min(count, _MOST_PANELS)
    most = 3 if count == 9 else 4 if count <= 16 else 6 if count <= 36 else 8 if count <= 56 else 12
    rows = style.grid_rows(count, most)
    return rows, -(-count // rows)


def inches(views: Views) -> float:
    if not (experiment := views.experiment):
        return 0
    (rows, columns), states = _shape(len(experiment.panels)), len(experiment.states)
    return 0.7 + states * (0.4 * (rows > 1) + rows * min(1.8 if states > 1 else 2.6, 9 / columns))


def _samples(ax: Axes, seen: pd.DataFrame, shade: Any, size: float) -> None:
    """A sample that is known by its bounds is a bar, or with only one, an arrowhead at that."""
    below, above = np.isinf(seen["lower"]), np.isinf(seen["upper"])
    kinds = (
        (~seen["censored"], ".", "samples"),
        (below, "v", "none seen" if seen.attrs["counts"] else "below detection"),
        (above & ~below, "^", "at least this"),
    )
    for rows, marker, label in kinds:
        if (rows := rows & seen["value"].notna()).any():
            look = {"ms": size} if marker == "." else {"ms": 0.7 * size, "mfc": "none"}
            ax.plot(
                seen["time"][rows], seen["value"][rows], marker, color=shade, label=label, **look
            )
    if len(bounded := seen[seen["censored"] & ~below & ~above]):
        time, lower, upper = (bounded[name] for name in ("time", "lower", "upper"))
        ax.vlines(
            time, lower, upper, colors=[shade], lw=size / 4, alpha=0.7, label="samples' ranges"
        )


def _envelope(paths: Sequence[xr.DataArray], level: float) -> tuple[np.ndarray, ...]:
    """The times and the ends of a band that holds those of all these populations."""
    times = np.unique(np.concatenate([each["time"] for each in paths]))
    ends = [
        [np.interp(times.astype(float), own, end, np.nan, np.nan) for end in band(each, level)[::2]]
        for each in paths
        for own in [each["time"].to_numpy().astype(times.dtype).astype(float)]
    ]
    return times, np.fmin.reduce(ends)[0], np.fmax.reduce(ends)[1]


def _treatment(
    ax: Axes, views: Views, name: str, paths: dict[int, xr.Dataset], size: float
) -> None:
    """One state in one treatment's populations. A solution that they share is drawn once."""
    count = len(views.populations)
    # Few replicates keep their colours throughout. Many take them in turn within each panel.
    places = list(paths) if count <= style.MOST_NAMED else range(len(paths))
    level, own = views.fit.mle.level, [each.sel(output=name) for each in paths.values()]
    shared = all(each["level"].equals(own[0]["level"]) for each in own)
    shared &= len(own) > 1 or not 1 < count <= style.MOST_NAMED
    own = own[:1] if shared else own
    if name in views.samples:
        times, low, high = _envelope([each["sample"] for each in own], level)
        shade, label = POSTERIOR if shared else "0.4", f"new samples, {100 * level:g}%"
        ax.fill_between(times, low, high, color=shade, alpha=0.14, lw=0, label=label)
    for place, each in zip(places, own, strict=False):
        (low, median, high), times = band(each["level"], level), each["time"].to_numpy()
        shade, label = (
            POSTERIOR if shared else colour(place, count),
            f"{_experiment(views).path_name}, {100 * level:g}%",
        )
        if len(own) <= _MOST_BANDS:
            ax.fill_between(times, low, high, color=shade, alpha=0.35, lw=0, label=label)
        ax.plot(times, median, color=shade, lw=1 if len(own) <= _MOST_BANDS else 0.6)
    for place, population in zip(places, paths if name in views.samples else (), strict=False):
        seen, shade = (
            views.samples[name],
            colour(place, count if count <= style.MOST_NAMED else len(paths), DATA),
        )
        _samples(ax, seen[seen["population"] == population], shade, size)


def _align(axes: Sequence[Axes], seen: pd.DataFrame | None, times: Any, columns: int) -> None:
    """Give the axes one scale, and labels only along the outside.

    Matplotlib's own sharing takes a time that grows with the square of their number. Bands may run
    far beyond the samples, and are then cut.
    """
    (first, low), (last, high) = Bbox.union([ax.dataLim for ax in axes]).get_points()
    known = pd.Series([np.nan]) if seen is None else seen["value"][seen["value"] > 0]
    margin = 0.01 * min(columns, 3) * (last - first)
    for i, ax in enumerate(axes):
        ax.set_xlim(first - margin, last + margin)
        style.date_axis(ax, times, 7 if columns == 1 else 4)
        if seen is not None and seen.attrs["counts"] and known.max() > 50:
            ax.set_yscale("symlog", linthresh=1, linscale=0.5)
            ax.set_ylim(max(low, 0) / 1.2 - 0.3, min(high, known.max() * 30) * 1.2)
            ax.yaxis.set_major_formatter("{x:g}")
            ax.yaxis.set_minor_locator(ticker.NullLocator())
        elif seen is not None and seen.attrs["positive"]:
            ax.set_ylim(max(low, known.min() / 30) / 1.2, min(high, known.max() * 30) * 1.2)
            style.log_axis(ax, "y")
        elif low < high:
            ax.set_ylim(low - (high - low) / 20, high + (high - low) / 20)
        for axis, inner in ((ax.xaxis, i + columns < len(axes)), (ax.yaxis, i % columns)):
            if inner and columns > 6:
                axis.set_major_locator(ticker.NullLocator())
            elif inner:
                axis.set_major_formatter(ticker.NullFormatter())


def trajectories(views: Views, panel: SubFigure, forecast: bool = False, until: Any = None) -> None:
    """A panel for each treatment. The dark bands are of solutions, and the light of new samples."""
    experiment = _experiment(views)
    names, panels = experiment.states, experiment.panels[:_MOST_PANELS]
    (rows, columns), count = _shape(len(panels)), sum(len(own) for _, own in panels)
    if rows == 1:  # the states then share their times, and line up
        grids = [list(row) for row in panel.subplots(len(names), columns, squeeze=False)]
        places = [panel] * len(names)
    else:
        places = list(panel.subfigures(len(names), 1, squeeze=False).flat)
        cells = [place.add_gridspec(rows, columns, wspace=0.01, hspace=0.01) for place in places]
        grids = [
            [place.add_subplot(own[i]) for i in range(len(panels))]
            for place, own in zip(places, cells, strict=True)
        ]
    draws, points = int(np.clip(16_000 // count, 200, 1000)), 300 if count <= 6 else 600 // columns
    points = min(points, 300 if count <= 24 else 100)
    most = max(len(own) for _, own in panels) * max(map(len, views.samples.values())) / count
    size, font = style.dot_size(most * columns**2), "small"
    if columns > 6:
        size, font = 0.6 * size, "x-small"
    for i, (title, populations) in enumerate(panels):
        paths = {k: experiment.trajectory(k, draws, points, forecast, until) for k in populations}
        for name, axes in zip(names, grids, strict=True):
            _treatment(axes[i], views, name, paths, size)
            for last in {each.attrs["last_sample"] for each in paths.values() if forecast}:
                axes[i].axvline(last, color="black", lw=0.8, ls=":")
            tidy(axes[i])
            if rows > 1 or name == names[0]:
                text = plain(textwrap.fill(title, 140 // columns + 1, max_lines=2, placeholder="…"))
                axes[i].set_title(text, loc="left", fontsize=font, pad=2)
            if columns > 6:
                axes[i].tick_params(labelsize=font, length=2)
    for name, axes, place in zip(names, grids, places, strict=True):
        _align(axes, seen := views.samples.get(name), paths[populations[0]]["time"], columns)
        label = f"{name} (not observed)" if seen is None else seen.attrs["column"]
        if rows == 1:
            axes[0].set_ylabel(plain(textwrap.fill(label, 24)))
            for ax in axes if name != names[-1] else ():
                ax.xaxis.set_major_formatter(ticker.NullFormatter())
        else:
            place.supylabel(plain(label), fontsize="medium")
    left = len(experiment.panels) - len(panels)
    more = f"  ({left} more panels are not drawn)" if left else ""
    panel.supxlabel(plain(views.time_label + more), fontsize="medium")
    style.replicates_key(panel, views.populations, *(ax for axes in grids for ax in axes))


def forecast(views: Views, panel: SubFigure, until: Any = None) -> None:
    trajectories(views, panel, True, until)


def phase(views: Views, panel: SubFigure, states: Sequence[str] | None = None) -> None:
    """In the states' own units. Samples are drawn where both were measured together."""
    experiment, ax, count = _experiment(views), panel.add_subplot(), len(views.populations)
    names = experiment.states[:2] if states is None else list(states)
    for i in range(count):
        paths, shade = experiment.trajectory(i, min(60, 600 // count + 1), 300), colour(i, count)
        outputs = paths["output"].to_numpy().tolist()
        if len(names) != 2 or not set(names) <= set(outputs):
            raise DataError(f"states must name two states or definitions. {choices(None, outputs)}")
        x, y = paths["state"].sel(output=names).to_numpy()
        best = paths["best"].sel(output=names).to_numpy()
        ax.plot(x.T, y.T, color=shade, lw=0.5, alpha=0.15)
        ax.plot([], [], color=shade, lw=1, label="posterior draws")
        ax.plot(*best, color="black", lw=1.2 if count <= 6 else 0.4, label="maximum likelihood")
        ax.plot(*best[:, 0], "o", color="black", label="start")
    if set(names) <= set(views.samples):
        seen = (each["state"].mask(each["censored"]) for each in (views.samples[n] for n in names))
        ax.plot(*seen, ".", color=DATA, label="samples")
    tidy(ax, x=names[0], y=names[1])
    style.replicates_key(panel, views.populations, ax)
