"""Figures of many fits: a survey's forest plot, and a simulation study's intervals and ranks."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from scipy import stats

from bayesplank._display.style import CLASSICAL, DATA, POSTERIOR, key, log_axis, plain, tidy
from bayesplank._display.ticks import spaced
from bayesplank._errors import DataError, choices
from bayesplank._inference.studies.study import RANKS

if TYPE_CHECKING:
    from bayesplank._inference.studies.batch import Batch

_PATHS = (
    ("mle", CLASSICAL, "maximum likelihood", -0.17),
    ("posterior", POSTERIOR, "posterior", 0.17),
)
_UNSOUND = ("optimiser failed", "sampler failed", "model doubtful")


def _reach(ax: Axes, low: float, high: float, logarithmic: bool) -> tuple[float, float]:
    margin = (high / low) ** 0.08 * 1.01 if logarithmic else 0.08 * (high - low) or 1.0
    limits = (low / margin, high * margin) if logarithmic else (low - margin, high + margin)
    if logarithmic:
        ax.set_xscale("log")
    ax.set_xlim(limits)
    if logarithmic:
        log_axis(ax, "x")
    return limits


def forest(batch: Batch, parameter: str | None) -> Figure:
    """Unsound fits are faint. An arrow marks an end that is open or off the axis."""
    table = batch.summary()
    names = list(table["parameter"].dropna().unique())
    if not names:
        raise DataError("No series was fitted, so there is nothing to draw. Read failures.")
    elements = [name for name in names if name.startswith(f"{parameter}[")]
    parameter = names[0] if parameter is None else elements[0] if len(elements) == 1 else parameter
    if parameter not in names:
        raise DataError(f"No fit has the parameter {parameter!r}. {choices(parameter, names)}")
    rows = table[table["parameter"] == parameter].sort_values("posterior", ignore_index=True)
    faint = rows["verdict"].isin(_UNSOUND)

    figure = plt.figure(figsize=(9, 1.5 + 0.26 * len(rows)), layout="constrained")
    panel = figure.subfigures(squeeze=False)[0, 0]
    ax = panel.add_subplot()
    framed = rows if faint.mean() > 0.7 else rows[~faint]
    low = min(framed["posterior_lower"].quantile(0.1 * (len(framed) > 8)), rows["posterior"].min())
    high = max(
        framed["posterior_upper"].quantile(1 - 0.1 * (len(framed) > 8)), rows["posterior"].max()
    )
    rate = parameter.startswith(("beta[", "trend"))
    limits = _reach(ax, low, high, not rate and 0 < 20 * low < high)
    if limits[0] < 0 < limits[1]:
        ax.axvline(0, color="black", lw=0.8, ls="--")
    for path, colour, label, shift in _PATHS:
        ax.plot([], [], "o-", color=colour, ms=4, label=label)
        for i, row in rows.iterrows():
            ends = row[[f"{path}_lower", f"{path}_upper"]].to_numpy(float)
            look = {"color": colour, "alpha": 0.4 if faint[i] else 1}
            drawn = np.clip(np.where(np.isnan(ends), row[path], ends), *limits)
            ax.plot(drawn, [i + shift] * 2, lw=1.6, **look)
            ax.plot(row[path], i + shift, "o", ms=4, **look)
            for end, at, arrow in zip(ends, drawn, "<>", strict=True):
                if end != at and not np.isnan(end):
                    ax.plot(at, i + shift, arrow, ms=5, clip_on=False, **look)
    ax.set_yticks(rows.index, [plain(name) for name in rows["series"]], fontsize="small")
    ax.set_ylim(len(rows) - 0.4, -0.6)
    tidy(ax, x=parameter)
    notes = rows["verdict"].mask(
        (rows["verdict"] == "agree") & (rows["warnings"] != ""), "agree, with warnings"
    )
    right = ax.secondary_yaxis("right")
    right.set_yticks(rows.index, notes, fontsize="small", color=DATA)
    right.tick_params(length=0, pad=8)
    right.spines["right"].set_visible(False)
    key(panel, ax)
    if missing := table["series"].nunique() - len(rows):
        figure.supxlabel(f"{missing} more series failed, or lack this parameter.", fontsize="small")
    return spaced(figure)


def _grid(
    runs: pd.DataFrame, title: str, height: float
) -> tuple[SubFigure, list[tuple[Axes, str, pd.DataFrame]]]:
    parts = list(runs.groupby("parameter", sort=False))
    rows = -(-len(parts) // 4)
    columns = -(-len(parts) // rows)
    figure = plt.figure(figsize=(max(2.7 * columns, 6), 0.7 + height * rows), layout="constrained")
    figure.suptitle(plain(f"{title}: {runs['run'].nunique()} simulated tables"), fontsize="medium")
    panel = figure.subfigures(squeeze=False)[0, 0]
    return panel, [
        (panel.add_subplot(rows, columns, i + 1), textwrap.fill(str(name), 28), part)
        for i, (name, part) in enumerate(parts)
    ]


def intervals(runs: pd.DataFrame, title: str) -> Figure:
    """Each method's runs in order of their estimates, with the misses in black."""
    panel, cells = _grid(runs, title, 3.4)
    for ax, name, part in cells:
        truth = part["truth"].iloc[0]
        finite = part[["lower", "upper"]].replace([np.inf, -np.inf], np.nan)
        low = np.fmin(finite["lower"].quantile(0.03), truth)
        high = np.fmax(finite["upper"].quantile(0.97), truth)
        limits, shares = _reach(ax, low, high, 0 < 20 * low < high), []
        for top, (method, own) in enumerate(part.groupby("method", sort=False)):
            own = own.sort_values("estimate")
            held = (own["lower"] <= truth) & (truth <= own["upper"])
            colour = POSTERIOR if method == "posterior" else CLASSICAL
            places = np.linspace(0, 0.9, len(own)) - top
            ends = own["lower"].clip(*limits), own["upper"].clip(*limits)
            ax.hlines(places, *ends, colors=np.where(held, colour, "black").tolist(), lw=0.5)
            ax.plot([], [], color=colour, label=method)
            shares.append(f"{held.mean():.0%}")
        ax.plot([], [], color="black", label="a miss")
        ax.axvline(truth, color=DATA, lw=1, ls="--", label="truth")
        ax.set_yticks([])
        tidy(ax, title=f"covered: {' and '.join(shares)}", x=name)
        ax.spines["left"].set_visible(False)
    key(panel, cells[0][0])
    return spaced(panel.figure)


def ranks(runs: pd.DataFrame, title: str) -> Figure:
    panel, cells = _grid(runs, title, 2.3)
    for ax, name, part in cells:
        band = stats.binom.ppf([0.005, 0.995], len(part), 0.1)
        ax.axhspan(*band, color="0.88", lw=0, label="99% range of a bar, if uniform")
        ax.hist(part["rank"], range(0, RANKS + 1, 10), color=POSTERIOR, alpha=0.7, rwidth=0.9)
        tidy(ax, title=name, x="the truth's rank among the draws")
    cells[0][0].set_ylabel("runs")
    key(panel, cells[0][0])
    return spaced(panel.figure)
