"""Fan charts of the lake, and the column through depth and time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesplank._display import style
from bayesplank._display.ticks import spaced
from bayesplank._errors import DataError
from bayesplank._simulators.lake.layout import STATES

if TYPE_CHECKING:
    from bayesplank._simulators.lake.scenarios import Scenarios, Threshold

_NPZD = {"N": "Nutrient", "P": "Phytoplankton", "Z": "Zooplankton", "D": "Detritus"}


def _time(ax: Axes, result: xr.Dataset | xr.DataArray, unit: str) -> tuple[np.ndarray, str]:
    """The times as they can be drawn, and the axis's label."""
    times = result["time"].to_numpy()
    if times.dtype.kind == "M":
        style.date_axis(ax, times)
        return times, ""
    return (times / np.timedelta64(1, "D"), "day") if times.dtype.kind == "m" else (times, unit)


def _fan(ax: Axes, values: xr.DataArray) -> str:
    times, label = _time(ax, values, "day")
    paths = values.transpose("replicate", "time").to_numpy()
    for share, alpha in ((0.95, 0.15), (0.8, 0.25), (0.5, 0.4)):
        ends = np.quantile(paths, [(1 - share) / 2, (1 + share) / 2], axis=0)
        ax.fill_between(
            times, *ends, color=style.POSTERIOR, alpha=alpha, lw=0, label=f"{share:.0%}"
        )
    ax.plot(times, np.median(paths, axis=0), color=style.POSTERIOR, lw=1.2, label="median")
    return label


def _panel(figure: Figure, result: xr.Dataset) -> plt.SubFigure:
    size, spread = result.sizes["replicate"], result.attrs.get("spread", "an unrecorded source")
    figure.supxlabel(
        f"Bands: {size} simulated replicates, which differ by {spread}.", fontsize="small"
    )
    return figure.subfigures(squeeze=False)[0, 0]


def ensemble(result: xr.Dataset, limit: xr.Dataset | None) -> Figure:
    for name, given, dims in (
        ("result", result, {"replicate", "time"}),
        ("limit", limit, {"time"}),
    ):
        if (name == "result" or given is not None) and not (
            isinstance(given, xr.Dataset)
            and {*STATES, "volume"} <= set(given.variables)
            and set(given["nutrient"].dims) - {"box"} == dims
        ):
            source = "lake.simulate(), or one scenario" if name == "result" else "lake.solve()"
            raise DataError(f"{name} must be the result of {source}.")
    boxes = list(result["box"].to_numpy()) if "box" in result.dims else [None]
    figure = plt.figure(figsize=(4 + 4 * min(len(boxes), 4), 7), layout="constrained")
    panel = _panel(figure, result)
    axes = panel.subplots(3, len(boxes), sharex=True, squeeze=False)
    for column, box in zip(axes.T, boxes, strict=True):
        here = {"box": box} if box else {}
        for ax, (state, unit) in zip(column, STATES.items(), strict=True):
            label = _fan(ax, (result[state] / result["volume"]).sel(here))
            if limit is not None:
                values = (limit[state] / limit["volume"]).sel(here)
                times = _time(ax, limit, "day")[0]
                ax.plot(times, values, "--", color=style.CLASSICAL, lw=1.2, label="deterministic")
            ax.set_ylim(bottom=0)
            ax.ticklabel_format(axis="y", scilimits=(-3, 4), useMathText=True)
            title = state.capitalize() + f", {box}" * bool(box)
            style.tidy(ax, x=label * (state == "nutrient"), y=f"{unit}/L")
            ax.set_title(style.plain(title), fontsize="medium")
    style.key(panel, axes[0, 0])
    return spaced(figure)


def scenarios(result: Scenarios, threshold: Threshold) -> Figure:
    table = result.summary()
    runs = result.runs.sel(box=threshold.box) if threshold.box else result.runs
    figure = plt.figure(figsize=(10, 1.4 + 1.9 * len(table)), layout="constrained")
    panel = _panel(figure, runs)
    axes = panel.subplots(len(table), 2, sharex="col", squeeze=False, width_ratios=[3, 1])
    most = max(float(runs["days_above"].max()), 1.0)
    for (fan, spell), (name, row) in zip(axes, table.iterrows(), strict=True):
        run, last = runs.sel(scenario=name), name == table.index[-1]
        fan.sharey(axes[0, 0])
        label = _fan(fan, run[threshold.state] / run["volume"])
        fan.axhline(threshold.level, color=style.CLASSICAL, lw=1, ls="--", label="threshold")
        fan.ticklabel_format(axis="y", scilimits=(-3, 4), useMathText=True)
        style.tidy(fan, x=label * last, y=f"{STATES[threshold.state]}/L")
        chance = (
            f"{row['probability']:.1%} (Monte Carlo limits {row['lower']:.1%} to "
            f"{row['upper']:.1%})"
        )
        fan.set_title(style.plain(f"{name}: exceeded in {chance}"), fontsize="medium", loc="right")
        days = run["days_above"].to_numpy()
        weights = np.full(np.count_nonzero(days), 100 / len(days))
        spell.hist(days[days > 0], np.linspace(0, most, 21), weights=weights, color=style.POSTERIOR)
        spell.sharey(axes[0, 1])
        title = f"mean {row['days']:.1f} ± {row['days_se']:.1f} days"
        style.tidy(spell, title=title, x="days above, if any" * last, y="% of replicates")
    for ax in axes[0]:
        ax.autoscale(axis="y")
        ax.set_ylim(bottom=0)
    style.key(panel, axes[0, 0])
    figure.suptitle(style.plain(str(threshold)[0].upper() + str(threshold)[1:]), fontsize="medium")
    return spaced(figure)


def column(result: xr.Dataset) -> Figure:
    fields = result.data_vars.items() if isinstance(result, xr.Dataset) else ()
    names = [name for name, field in fields if field.dims == ("time", "depth")]
    if not names or result.sizes["time"] < 2:
        raise DataError("result must come from bp.simulate_column, with at least two times.")
    size = (8, 0.6 + 1.8 * len(names))
    figure, axes = plt.subplots(
        len(names), figsize=size, layout="constrained", squeeze=False, sharex=True
    )
    depths = result["depth"].to_numpy()
    half = np.diff(depths)[0] / 2 if len(depths) > 1 else depths[0]
    for ax, name in zip(axes[:, 0], names, strict=True):
        times, label = _time(ax, result, result.attrs.get("time_unit", "time"))
        edges = np.concatenate([times[:1], times[:-1] + np.diff(times) / 2, times[-1:]])
        levels = np.r_[depths - half, depths[-1] + half]
        # Detritus piles up on a closed bottom, and would leave the rest in one colour.
        values = result[name].to_numpy().T
        top = values[: max(int(0.9 * len(values)), 1)].max()
        clipped = values.max() > 1.5 * top > 0
        mesh = ax.pcolormesh(
            edges, levels, values, vmin=0, vmax=top if clipped else None, rasterized=True
        )
        figure.colorbar(
            mesh, label=style.plain(name), extend="max" if clipped else "neither", aspect=8
        )
        ax.set_ylim(levels[-1], levels[0])
        style.tidy(
            ax, title=_NPZD.get(str(name), str(name)), x=label * (name == names[-1]), y="depth, m"
        )
    return spaced(figure)
