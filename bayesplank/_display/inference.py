"""Panels that suit any model: the profile over the posterior, and the two intervals."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from bayesplank._display.style import CLASSICAL, POSTERIOR, tidy
from bayesplank._inference.profile import cutoff

if TYPE_CHECKING:
    from bayesplank._inference.fit import Fit

_COLUMNS = 4


def rows(fit: Fit) -> int:
    return -(-len(fit.compare()) // _COLUMNS)


def _grid(fit: Fit, panel: SubFigure) -> dict[str, Axes]:
    names = list(fit.compare().index)
    columns = -(-len(names) // rows(fit))
    return {name: panel.add_subplot(rows(fit), columns, i + 1) for i, name in enumerate(names)}


def _label(name: str) -> str:
    return textwrap.fill(name, 36)


def _key(panel: SubFigure, ax: Axes) -> None:
    handles = ax.get_legend_handles_labels()
    panel.legend(*handles, loc="outside upper right", ncols=3, frameon=False, fontsize="small")


def profiles(fit: Fit, panel: SubFigure) -> None:
    """Both are scaled to peak at one.

    A positive parameter that spans more than a decade goes on a log axis, with its posterior as
    a density of the logarithm.
    """
    draws = fit._draws()[:, fit.model._surface.free]
    axes = _grid(fit, panel)
    for parameter, sample, ax in zip(fit.model._free, draws.T, axes.values(), strict=True):
        low, high = np.quantile(sample, [0.001, 0.999])
        curve = fit.mle.profile(parameter.name)
        shown = curve["value"][curve["deviance"] < 12]
        logarithmic = low > 0 and high > 10 * low and parameter.range.upper == np.inf
        spaced = np.geomspace if logarithmic else np.linspace
        start = min(low, shown[shown > 0].min() if logarithmic else shown.min())
        start = max(start, low / 100) if logarithmic else start
        curve = fit.mle.profile(parameter.name, spaced(start, max(high, shown.max()), 61))

        heights, edges = np.histogram(
            sample, spaced(low, max(high, np.nextafter(low, np.inf) + 1e-12 * abs(low)), 36)
        )
        ax.stairs(
            heights / heights.max(),
            edges,
            fill=True,
            color=POSTERIOR,
            alpha=0.35,
            label="posterior",
        )
        ax.plot(
            curve["value"],
            np.exp(-curve["deviance"] / 2),
            color=CLASSICAL,
            label="profile likelihood",
        )
        limit = np.exp(-cutoff(fit.mle.level) / 2)
        ax.axhline(limit, color=CLASSICAL, lw=0.8, ls=":", label=f"{100 * fit.mle.level:g}% limit")
        if logarithmic:
            ax.set_xscale("log")
            ax.xaxis.set_minor_formatter(ticker.NullFormatter())
        else:
            ax.xaxis.set_major_locator(ticker.MaxNLocator(4))
        ax.set_yticks([0, 1])
        tidy(ax, x=_label(parameter.name))
    first = next(iter(axes.values()))
    first.set_ylabel("relative to peak")
    _key(panel, first)


def intervals(fit: Fit, panel: SubFigure) -> None:
    """An arrow marks an end that the data leave open."""
    table, axes = fit.compare(), _grid(fit, panel)
    paths = (("mle", 1, CLASSICAL, "maximum likelihood"), ("posterior", 0, POSTERIOR, "posterior"))
    for parameter, ax in zip(fit.model._free, axes.values(), strict=True):
        row = table.loc[parameter.name]
        numbers = row.drop(["r_hat", "ess", "verdict"]).to_numpy(dtype=float)
        finite = numbers[np.isfinite(numbers)]
        margin = 0.15 * np.ptp(finite)
        for path, height, colour, label in paths:
            ends = np.array([row[f"{path}_lower"], row[f"{path}_upper"]])
            drawn = np.clip(ends, finite.min() - margin, finite.max() + margin)
            drawn = np.where(np.isnan(drawn), row[path], drawn)
            ax.plot(drawn, [height] * 2, color=colour, lw=2)
            label = f"{label}, {100 * fit.mle.level:g}%"
            ax.plot(row[path], height, "o", color=colour, label=label)
            edges = parameter.range.lower, parameter.range.upper
            for end, at, edge, arrow in zip(ends, drawn, edges, "<>", strict=True):
                if not np.isnan(end):
                    ax.plot(at, height, arrow if end == edge else "|", color=colour, ms=8)
        ax.set(ylim=(-0.7, 1.7), yticks=[])
        ax.xaxis.set_major_locator(ticker.MaxNLocator(4))
        tidy(ax, title=row["verdict"], x=_label(parameter.name))
        ax.spines["left"].set_visible(False)
    _key(panel, next(iter(axes.values())))
