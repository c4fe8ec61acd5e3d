"""Panels for a fit with effects: each term, the rates, the seasonal cycle, and the groups."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from bayesplank._display import style
from bayesplank._display.style import CLASSICAL, DATA, POSTERIOR, key, plain, tidy
from bayesplank._models.effect_views import Curve
from bayesplank._models.views import Views

_MOST_NAMED = 30
_REPLICATES = "each replicate, as fitted"


def _draw(ax: Axes, curve: Curve, level: float, points: str) -> None:
    x, count = curve.points["x"], curve.lines["line"].nunique()
    if curve.levels:
        x = x + np.random.default_rng(0).uniform(-0.25, 0.25, len(x))
    if len(x):
        size, alpha = style.dot_size(len(x)), float(np.clip(15 / np.sqrt(len(x)), 0.12, 0.7))
        ax.plot(x, curve.points["y"], ".", color=DATA, ms=size, alpha=alpha, mew=0, label=points)
    for i, (name, line) in enumerate(curve.lines.groupby("line", sort=False)):
        own, x = colormaps["tab10"](i), line["x"]
        band: Any = {"color": own if name else POSTERIOR, "zorder": 3}
        best: Any = {"color": own if name else CLASSICAL, "zorder": 4}
        band |= {} if name else {"label": f"posterior, {100 * level:g}%"}
        best |= {"label": plain(f" {name}") if name else "maximum likelihood"}
        if curve.levels:
            x = x + 0.5 * (i - (count - 1) / 2) / count
            ax.vlines(x, line["lower"], line["upper"], lw=5, alpha=0.6, **band)
            ax.plot(x, line["best"], "o", **best)
        else:
            ax.fill_between(x, line["lower"], line["upper"], alpha=0.4, lw=0, **band)
            ax.plot(x, line["best"], **best)
    if curve.levels:
        step, long = -(-len(curve.levels) // 15), sum(map(len, curve.levels)) > 26
        tilt: Any = {"rotation": 40, "ha": "right", "fontsize": "small"} if long else {}
        ax.set_xticks(range(len(curve.levels))[::step], map(plain, curve.levels[::step]), **tilt)
        ax.set_xlim(-0.6, len(curve.levels) - 0.4)
    elif curve.linear_below:
        style.dose_axis(ax, curve.linear_below)
    else:
        style.date_axis(ax, curve.lines["x"], 4)
    if len(curve.points) > 100:  # a few wild residuals must not flatten the curve
        low, high = np.quantile(curve.points["y"], [0.005, 0.995])
        ax.update_datalim([(ax.dataLim.x0, low), (ax.dataLim.x0, high)])
        ax.set_ylim(min(low, curve.lines["lower"].min()), max(high, curve.lines["upper"].max()))
    if curve.logarithmic:
        style.log_axis(ax, "y")
    tidy(ax, x=curve.x_label, y=curve.y_label)


def terms(views: Views, panel: SubFigure) -> None:
    """On the parameter's link. A partial residual is the term plus the sample's own departure."""
    found = views.effects.terms
    for ax, each in zip(style.grid(panel, len(found)), found, strict=True):
        ax.axhline(0, color="black", lw=0.6, ls="--")
        points = _REPLICATES if each[0].by_population else "partial residuals"
        _draw(ax, views.effects.curve(*each), views.fit.mle.level, points)
    key(panel, *panel.axes)


def rate_count(views: Views) -> int:
    return len(views.effects.rates) + len(views.experiment.rates if views.experiment else ())


def rates(views: Views, panel: SubFigure) -> None:
    """What differs between populations, on its own scale, against each treatment and dose."""
    curves = [(views.effects.curve(*e, natural=True), _REPLICATES) for e in views.effects.rates]
    if experiment := views.experiment:
        curves = [*(experiment.curve(*each) for each in experiment.rates), *curves]
    for ax, (curve, points) in zip(style.grid(panel, len(curves)), curves, strict=True):
        _draw(ax, curve, views.fit.mle.level, points)
    key(panel, *panel.axes)


def season(views: Views, panel: SubFigure) -> None:
    """On the parameter's own scale, with its other terms at zero."""
    found = views.effects.seasons
    for ax, each in zip(style.grid(panel, len(found)), found, strict=True):
        curve = views.effects.curve(*each, natural=True)
        _draw(ax, curve, views.fit.mle.level, "samples, less other effects")
        ax.margins(x=0)
    key(panel, *panel.axes)


def groups(views: Views, panel: SubFigure) -> None:
    """Each group's deviation, in order of size. Many groups go unnamed."""
    table, found = views.fit.group_effects(), views.effects.groupings
    for ax, (name, meaning) in zip(style.grid(panel, len(found)), found.items(), strict=True):
        own = table.loc[name].sort_values("posterior")
        places, many = np.arange(len(own)), len(own) > _MOST_NAMED
        ax.axvline(0, color="black", lw=0.6, ls="--")
        band: Any = {
            "color": POSTERIOR,
            "alpha": 0.5,
            "label": f"posterior, {100 * views.fit.mle.level:g}%",
        }
        ends = own["posterior_lower"], own["posterior_upper"]
        ax.hlines(places, *ends, lw=min(3, 200 / len(own)), **band)
        ax.plot(own["mle"], places, ".", color=CLASSICAL, ms=3 if many else 8, label="most likely")
        if not many:
            ax.set_yticks(places, [plain(each)[:24] for each in own.index], fontsize="small")
        tidy(ax, x=meaning, y="groups, by rank" if many else "")
    key(panel, *panel.axes)


def group_inches(views: Views) -> float:
    sizes = [np.size(views.contents.best[name]) for name in views.effects.groupings]
    named = max((size for size in sizes if size <= _MOST_NAMED), default=0)
    return style.grid_rows(len(sizes)) * max(2.8, 1.2 + 0.14 * named)
