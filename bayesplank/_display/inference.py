"""Panels that suit any model: the profile over the posterior, and the two intervals."""

from __future__ import annotations

import textwrap

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from bayesplank._display.style import CLASSICAL, POSTERIOR, key, log_axis, plain, tidy
from bayesplank._inference.mle.contrasts import between_groups, few, groups
from bayesplank._inference.mle.profile import cutoff
from bayesplank._models.views import Views
from bayesplank._predictors.parameters import Parameter, Parameters

_COLUMNS = 4
_PATHS = (("mle", CLASSICAL, "maximum likelihood"), ("posterior", POSTERIOR, "posterior"))


def _parameters(views: Views) -> Parameters:
    return views.contents.subject.parameters


def rows(views: Views) -> int:
    return -(-len(views.fit.compare()) // _COLUMNS)


def _grid(views: Views, panel: SubFigure) -> dict[str, Axes]:
    names = list(views.fit.compare().index)
    columns = -(-len(names) // rows(views))
    return {name: panel.add_subplot(rows(views), columns, i + 1) for i, name in enumerate(names)}


def _label(name: str) -> str:
    return textwrap.fill(name, 26)


def _wide(parameter: Parameter, low: float, high: float) -> bool:
    """Whether a positive parameter spans enough to need a log axis."""
    limits = parameter.range
    return limits.link != "identity" and 0 < 10 * low < high < limits.upper / 10


def _scale(ax: Axes, logarithmic: bool) -> None:
    if logarithmic:
        log_axis(ax, "x")
    else:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(4, prune="both", steps=[1, 2, 5, 10]))


def profiles(views: Views, panel: SubFigure) -> None:
    """Both are scaled to peak at one. On a log axis the posterior is that of the logarithm."""
    axes = _grid(views, panel)
    for parameter, ax in zip(_parameters(views).free, axes.values(), strict=True):
        sample = views.contents.draws[parameter.name]
        low, high = np.quantile(sample, [0.001, 0.999])
        # A posterior that merely runs down to an allowed edge, with no long tail, suits a plain
        # axis.
        compact = parameter.edge and high < 5 * np.median(sample)
        logarithmic = _wide(parameter, low, high) and not compact
        spaced = np.geomspace if logarithmic else np.linspace
        # Show the whole posterior, and the profile as far as it is visibly above zero.
        curve = views.fit.mle.profile(parameter.name)
        shown = np.r_[low, high, curve["value"][curve["deviance"] < 12]]
        reach = (low / 1e3, high * 1e3) if logarithmic else (-1e100, 1e100)
        start, stop = np.clip([shown.min(), shown.max()], *reach)
        if views.contents.subject.evaluable:
            curve = views.fit.mle.profile(parameter.name, spaced(start, stop, 61))
        else:
            curve = curve[curve["value"].between(start, stop)]

        heights, edges = np.histogram(sample, spaced(low, high, 36))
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
        limit = np.exp(-cutoff(views.fit.mle.level) / 2)
        ax.axhline(
            limit, color=CLASSICAL, lw=0.8, ls=":", label=f"{100 * views.fit.mle.level:g}% limit"
        )
        _scale(ax, logarithmic)
        ax.set_yticks([0, 1])
        tidy(ax, x=_label(parameter.name))
    first = next(iter(axes.values()))
    first.set_ylabel("relative to peak")
    key(panel, first)


def intervals(views: Views, panel: SubFigure) -> None:
    """An arrow marks an end that the data leave open."""
    table, axes = views.fit.compare(), _grid(views, panel)
    for parameter, ax in zip(_parameters(views).free, axes.values(), strict=True):
        row = table.loc[parameter.name]
        numbers = row.drop(["r_hat", "ess", "verdict"]).to_numpy(dtype=float)
        finite = numbers[np.isfinite(numbers)]
        low, high = finite.min(), finite.max()
        logarithmic = _wide(parameter, low, high)
        margin = 0.15 * (high - low)
        reach = (low / 3, high * 3) if logarithmic else (low - margin, high + margin)
        for (path, colour, label), height in zip(_PATHS, (1, 0), strict=True):
            ends = np.array([row[f"{path}_lower"], row[f"{path}_upper"]])
            drawn = np.clip(ends, *reach)
            drawn = np.where(np.isnan(drawn), row[path], drawn)
            ax.plot(drawn, [height] * 2, color=colour, lw=2)
            label = f"{label}, {100 * views.fit.mle.level:g}%"
            ax.plot(row[path], height, "o", color=colour, label=label)
            edges = parameter.range.lower, parameter.range.upper
            for end, at, edge, arrow in zip(ends, drawn, edges, "<>", strict=True):
                if not np.isnan(end):
                    ax.plot(at, height, arrow if end == edge else "|", color=colour, ms=8)
        ax.set(ylim=(-0.7, 1.7), yticks=[])
        _scale(ax, logarithmic)
        tidy(ax, title=row["verdict"], x=_label(parameter.name))
        ax.spines["left"].set_visible(False)
    key(panel, next(iter(axes.values())))


def _reference(views: Views) -> str | None:
    """Many groups have too many pairs to draw, so each is set against the first."""
    return None if few(_parameters(views)) else groups(_parameters(views))[0]


def contrast_rows(views: Views) -> int:
    grouped = len(groups(_parameters(views))) > 1
    return -(-len(between_groups(_parameters(views), _reference(views))) // 2) if grouped else 0


def contrasts(views: Views, panel: SubFigure) -> None:
    """An axis for each variable, with a row for each pair of groups."""
    table, parameters = views.fit.contrasts(_reference(views)), _parameters(views)
    ratios = between_groups(parameters, _reference(views))
    pairs = [[parameters[i] for i in each.positions] for each in ratios]
    table = table.loc[[each.name for each in ratios]]
    table.index = [plain(f"{above.group} / {below.group}") for above, below in pairs]
    variables = table.groupby([pair[0].variable for pair in pairs], sort=False)
    for i, (variable, part) in enumerate(variables):
        ax, places = panel.add_subplot(1, len(variables), i + 1), np.arange(len(part))
        ax.axvline(1, color="black", lw=0.8, ls="--")
        for (path, colour, label), shift in zip(_PATHS, (-0.15, 0.15), strict=True):
            ax.hlines(places + shift, part[f"{path}_lower"], part[f"{path}_upper"], colour, lw=2)
            label = f"{label}, {100 * views.fit.mle.level:g}%"
            ax.plot(part[path], places + shift, "o", color=colour, label=label)
        ax.set_yticks(places, part.index)
        ax.set_ylim(len(part) - 0.5, -0.5)
        log_axis(ax, "x")
        tidy(ax, x=f"ratio of {variable}")
    key(panel, *panel.axes)
