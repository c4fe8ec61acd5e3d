"""Panels for `Calibration`: trajectories and forecasts, the phase plane, and residuals."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from scipy import special

from bayesplank._data.clock import unzoned
from bayesplank._data.names import unused
from bayesplank._display.style import (
    CLASSICAL,
    DATA,
    POSTERIOR,
    date_axis,
    dot_size,
    key,
    log_axis,
    plain,
    tidy,
)
from bayesplank._errors import DataError, choices
from bayesplank._models import calibration_checks

if TYPE_CHECKING:
    import xarray as xr

    from bayesplank._inference.fit import Fit

_POINTS = 300


def _shown(fit: Fit) -> list[str]:
    """The observed series, then the hidden states and amounts."""
    arguments = fit.model._arguments  # type: ignore[attr-defined]
    system = arguments.system
    return list(dict.fromkeys([*arguments.observed, *system.states, *system._amounts]))


def rows(fit: Fit) -> int:
    return len(_shown(fit))


def _colour(design: Any, run: int) -> Any:
    return POSTERIOR if len(design.runs) == 1 else colormaps["tab10"](run % 10)


def _key(panel: SubFigure, design: Any, *axes: Axes) -> None:
    """With replicates, colours name them and the other entries are grey."""
    names = [plain(f" {run.name}") for run in design.runs if run.name]
    for i, name in enumerate(names):
        axes[-1].plot([], [], color=_colour(design, i), lw=3, label=name)
    key(panel, *axes)
    handles: list[Any] = panel.legends[0].legend_handles[: -len(names) or 0]
    for handle in handles:
        alpha = handle.get_facecolor()[3] if hasattr(handle, "get_facecolor") else None
        handle.set(color="0.3", alpha=alpha)


def _along(design: Any, elapsed: np.ndarray) -> np.ndarray:
    moments = design.clock.moments(elapsed)
    return elapsed if moments.dtype.kind == "m" else unzoned(moments).to_numpy()


def _course(fit: Fit, run: int, end: float, draws: int) -> tuple[np.ndarray, xr.Dataset]:
    """Predictions on a fine grid. Dates are rounded, so it stops just inside the ends."""
    model: Any = fit.model
    design = model._design
    elapsed = np.interp(np.linspace(1e-7, 1 - 1e-7, _POINTS), [0, 1], [design.runs[run].start, end])
    table = pd.DataFrame({model._arguments.time: design.clock.moments(elapsed)})
    for name in model._groups.by:
        table[name] = design.runs[run].name
    return _along(design, elapsed), fit.predict(table, draws=draws)


def trajectories(fit: Fit, panel: SubFigure, ends: Sequence[float] | None = None) -> None:
    """The dark band is of the solution, and the light one of new samples."""
    model: Any = fit.model
    design, names, level = model._design, _shown(fit), fit.mle.level
    axes, draws = panel.subplots(len(names), 1, sharex=True, squeeze=False)[:, 0], fit._draws()
    series = {each.state: i for i, each in enumerate(design.series)}
    for run, stops in enumerate(design.stops):
        colour, own = _colour(design, run), design.run_of == run
        times, course = _course(fit, run, stops[-1, 0] if ends is None else ends[run], 1000)
        chosen = draws[np.linspace(0, len(draws) - 1, course.sizes["draw"]).round().astype(int)]
        outputs = np.stack([course[name] for name in design.equations.outputs], axis=-1)
        for name, ax in zip(names, axes, strict=True):
            values = design.means(chosen, outputs, series[name]) if name in series else course[name]
            low, median, high = np.nanquantile(
                values, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0
            )
            ax.fill_between(
                times,
                low,
                high,
                color=colour,
                alpha=0.35,
                lw=0,
                label=f"solution, {100 * level:g}%",
            )
            ax.plot(
                times,
                median,
                color=colour,
                lw=1,
            )
            if ends is not None:
                ax.axvline(_along(design, stops[-1:, 0])[0], color="black", lw=0.8, ls=":")
            if name not in series:
                continue
            seen, taken = design.series[series[name]], design.equations.outputs
            sample = unused(f"{name}_sample", taken)
            band = [course[unused(f"{sample}_{end}", taken)] for end in ("lower", "upper")]
            ax.fill_between(
                times, *band, color=colour, alpha=0.13, lw=0, label=f"new samples, {100 * level:g}%"
            )
            style = {"color": DATA if len(design.runs) == 1 else colour, "ms": dot_size(len(own))}
            when, measured, below = (
                _along(design, design.elapsed),
                own & ~seen.censored,
                own & seen.censored,
            )
            ax.plot(when[measured], seen.values[measured], ".", label="samples", **style)
            if below.any():
                ax.plot(
                    when[below],
                    seen.limits[below],
                    "v",
                    mfc="none",
                    label="below detection",
                    **style,
                )
    for name, ax in zip(names, axes, strict=True):
        seen = design.series[series[name]] if name in series else None
        if seen and seen.errors == "lognormal":
            known = np.maximum(seen.values, seen.limits)
            low, high = ax.dataLim.intervaly
            ax.set_ylim(
                max(low, np.nanmin(known) / 30) / 1.2, min(high, np.nanmax(known) * 30) * 1.2
            )
            log_axis(ax, "y")
        ax.margins(x=0.01)
        tidy(ax, y=seen.column if seen else f"{name} (not observed)")
    tidy(axes[-1], x=model._arguments.time, y=axes[-1].get_ylabel().replace(r"\$", "$"))
    date_axis(axes[-1], design.clock)
    _key(panel, design, *axes)


def forecast(fit: Fit, panel: SubFigure, until: Any = None) -> None:
    model: Any = fit.model
    design, ends = model._design, []
    for run, stops in zip(design.runs, design.stops, strict=True):
        last = stops[-1, 0]
        end = min(last + (last - run.start) / 2, run.forcing.end)
        ends.append(end if until is None else design.clock.at(until, "until"))
        if ends[-1] <= last:
            raise DataError(
                f"A forecast must go past the last sample, at {design.clock.label(last)}. Give a "
                "later until=. A forced system must be built with a forcing= that reaches that far."
            )
    trajectories(fit, panel, ends)


def phase(fit: Fit, panel: SubFigure, states: Sequence[str] | None = None) -> None:
    """In the states' own units. Samples are drawn where both were measured together."""
    model: Any = fit.model
    design, ax = model._design, panel.add_subplot()
    names, outputs = _shown(fit)[:2] if states is None else list(states), design.equations.outputs
    if len(names) != 2 or not set(names) <= set(outputs):
        raise DataError(f"states must name two states or definitions. {choices(None, outputs)}")
    for run, stops in enumerate(design.stops):
        course, colour = _course(fit, run, stops[-1, 0], 60)[1], _colour(design, run)
        x, y = (course[name].to_numpy().T for name in names)
        ax.plot(x, y, color=colour, lw=0.5, alpha=0.15)
        ax.plot([], [], color=colour, lw=1, label="posterior draws")
        elapsed = np.linspace(stops[0, 0], stops[-1, 0], _POINTS)
        best = design.solve(fit.mle._values[None], design.runs[run], elapsed, design.tolerance)[0]
        x, y = (best[:, outputs.index(name)] for name in names)
        ax.plot(x, y, color="black", lw=1.2, label="maximum likelihood")
        ax.plot(x[0], y[0], "o", color="black", label="start")
    samples, medians = {}, np.median(fit._draws(), axis=0)
    for i, each in enumerate(design.series):
        converter = design.places(i)[2]
        samples[each.state] = np.where(each.censored, np.nan, each.values) / (
            medians[converter] if converter >= 0 else 1
        )
    if set(names) <= set(samples):
        ax.plot(*(samples[name] for name in names), ".", color=DATA, label="samples")
    tidy(ax, x=names[0], y=names[1])
    _key(panel, design, ax)


def residuals(fit: Fit, panel: SubFigure) -> None:
    """Under the model they are independent standard normals, with no runs on one side."""
    model: Any = fit.model
    design, values, z = model._design, fit.mle._values, special.ndtri((1 + fit.mle.level) / 2)
    outputs, order = design.outputs(values), np.argsort(design.elapsed, kind="stable")
    axes = panel.subplots(1, len(design.series), squeeze=False)[0]
    for i, (each, ax) in enumerate(zip(design.series, axes, strict=True)):
        scores = calibration_checks.residuals(design, values, outputs, i)
        ax.axhspan(-z, z, color=CLASSICAL, alpha=0.12, lw=0)
        for run in range(len(design.runs)):
            own = order[(design.run_of[order] == run) & each.sampled[order]]
            ax.plot(
                _along(design, design.elapsed[own]),
                scores[own],
                ".-",
                color=_colour(design, run),
                lw=0.5,
            )
        date_axis(ax, design.clock)
        tidy(ax, title=each.column, x=model._arguments.time, y="residual" * (i == 0))
    if len(design.runs) > 1:
        _key(panel, design, *axes)
