"""Panels for `GammaStock`: the density over the histogram, and the Q–Q plot."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from scipy import stats

from bayesplank._display.style import (
    CLASSICAL,
    DATA,
    FILLED,
    POSTERIOR,
    RIVAL,
    key,
    log_axis,
    plain,
    tidy,
)
from bayesplank._models.views import Views

_COLUMNS = 3


def rows(views: Views) -> int:
    return -(-len(views.populations) // _COLUMNS)


def _groups(views: Views, panel: SubFigure) -> Iterator[tuple[Any, Any, Any, Axes]]:
    """Each group's samples, its distribution at the maximum and in the draws, and its axes."""
    columns = -(-len(views.populations) // rows(views))
    for i, (title, group) in enumerate(views.distributions().items()):
        yield *group, (ax := panel.add_subplot(rows(views), columns, i + 1))
        ax.set_title(plain(title), loc="left", fontsize="medium")
    key(panel, *panel.axes)


def density(views: Views, panel: SubFigure) -> None:
    """A density is scaled to the histogram by the number of samples times the bars' width."""
    tail, column = (1 - views.fit.mle.level) / 2, views.samples["level"].attrs["column"]
    for sample, gamma, drawn, ax in _groups(views, panel):
        values, n = sample.values, len(sample.values)
        top = min(1.02 * values.max(), 2 * np.quantile(values, 0.98))
        low = (
            0.0
            if values.min() < top / 3 or sample.censored.any()
            else 2 * values.min() - values.mean()
        )
        edges = np.linspace(low, top, int(np.clip(1.6 * np.sqrt(n), 6, 40)) + 1)
        area = n * (edges[1] - edges[0])
        measured = np.histogram(values[~sample.censored], edges)[0]
        ax.stairs(measured, edges, fill=True, color="0.82", label="samples")
        # A censored sample is shared among the bars below its limit, as the fitted gamma would be.
        limits = values[sample.censored][:, None]
        shares = gamma.cdf(np.minimum(edges, limits)) / np.maximum(gamma.cdf(limits), 1e-300)
        heights = measured + np.diff(shares).sum(axis=0)
        if len(limits):
            style: Any = {"color": FILLED, "alpha": 0.5, "label": "below detection"}
            ax.stairs(heights, edges, baseline=measured, fill=True, **style)
        x = np.linspace(low, top, 301)[1:]
        curves = area * drawn.pdf(x[:, None])
        band = np.quantile(curves, [tail, 1 - tail], axis=1)
        label = f"posterior, {100 * views.fit.mle.level:g}%"
        ax.fill_between(x, *band, color=POSTERIOR, alpha=0.3, lw=0, label=label)
        ax.plot(x, area * gamma.pdf(x), color=CLASSICAL, label="gamma")
        ax.plot(x, area * sample.lognormal.pdf(x), color=RIVAL, ls="--", label="lognormal")
        if beyond := np.sum(values > top):
            note = f"{beyond} more, up to {values.max():.3g} →"
            ax.text(1, 0.25, note, transform=ax.transAxes, ha="right", fontsize="small", color=DATA)
        ax.set(xlim=(low, top), ylim=(0, 1.35 * heights.max()))
        tidy(ax, x=column, y="samples")


def quantiles(views: Views, panel: SubFigure) -> None:
    """On log axes, so that both tails show. Censored samples take up ranks but are not drawn."""
    tail, column = (1 - views.fit.mle.level) / 2, views.samples["level"].attrs["column"]
    for sample, gamma, _, ax in _groups(views, panel):
        seen, n = np.sort(sample.values[~sample.censored]), len(sample.values)
        # Under the fitted gamma, how many censored samples lie below each measured one.
        limits, counts = np.unique(sample.values[sample.censored], return_counts=True)
        unseen = (
            np.minimum(gamma.cdf(seen)[:, None] / np.maximum(gamma.cdf(limits), 1e-300), 1) @ counts
        )
        rank = np.arange(1, len(seen) + 1) + unseen
        low, middle, high = stats.beta.ppf([[tail], [0.5], [1 - tail]], rank, n + 1 - rank)
        x, label = gamma.ppf(middle), f"{100 * views.fit.mle.level:g}% range of each point"
        ax.fill_between(
            x, gamma.ppf(low), gamma.ppf(high), color=CLASSICAL, alpha=0.15, lw=0, label=label
        )
        ax.plot(x, x, color=CLASSICAL, lw=1, label="gamma")
        ax.plot(x, sample.lognormal.ppf(middle), color=RIVAL, ls="--", lw=1, label="lognormal")
        ax.plot(x, seen, ".", color=DATA, ms=4, label="samples")
        log_axis(ax, "x")
        log_axis(ax, "y")
        tidy(ax, x="gamma quantile", y=column)
