"""Panels for independent samples of a stock that no single distribution describes."""

from typing import Any

import numpy as np
from matplotlib.figure import SubFigure

from bayesplank._display import series, style
from bayesplank._display.style import POSTERIOR, legend, tidy
from bayesplank._models.views import Views
from bayesplank._text import percent


def density(views: Views, panel: SubFigure) -> None:
    """The measured samples, against the same rows in replicated surveys, above any censoring."""
    ax, samples, level = panel.add_subplot(), views.samples["level"], views.fit.mle.level
    samples = samples.dropna(subset="value")
    replicated = views.prediction["stock"].to_numpy()[:, samples.index]
    values = samples["value"][samples["value"] > 0]
    edges = np.geomspace(values.min(), values.max(), int(np.clip(len(values) ** 0.5, 6, 35)) + 1)
    measured = np.histogram(values[~samples["censored"]], edges)[0]
    ax.stairs(measured, edges, fill=True, color="0.82", label="samples")
    if samples["censored"].any():
        every = np.histogram(values, edges)[0]
        censored: Any = {"color": style.FILLED, "alpha": 0.5, "label": "censored, at its bound"}
        ax.stairs(every, edges, baseline=measured, fill=True, **censored)
    low, median, high = style.band([np.histogram(each, edges)[0] for each in replicated], level)
    band: Any = {"fmt": "o", "ms": 3, "color": POSTERIOR, "label": f"predicted, {100 * level:g}%"}
    ax.errorbar(np.sqrt(edges[1:] * edges[:-1]), median, [median - low, high - median], **band)
    style.log_axis(ax, "x")
    title = ""
    if (zeros := np.mean(samples["value"] == 0)) > 0:
        low, _, high = style.band(np.mean(replicated == 0, axis=1), level)
        title = f"zeros: {percent(zeros)}, predicted {percent(low)} to {percent(high)}"
    tidy(ax, title=title, x=samples.attrs["column"], y="samples")
    legend(ax)


def quantiles(views: Views, panel: SubFigure) -> None:
    """Of the quantile residuals, which are standard normal under the model."""
    series.normal_quantiles(panel.add_subplot(), views.residuals["residual"])
