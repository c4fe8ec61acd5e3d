"""Stacking panels into figures."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from bayesplank._display import (
    binned,
    birth_death,
    effects,
    experiment,
    facets,
    gamma,
    inference,
    series,
    survey,
    ticks,
)
from bayesplank._display.style import grid_rows, plain
from bayesplank._errors import DataError, choices
from bayesplank._inference.results.fit import Fit
from bayesplank._models.views import Views

_WIDTH = 10.0


class _Panel(NamedTuple):
    """One that takes an `option` is drawn only when asked for."""

    draw: Callable[..., None]
    inches: float
    option: str | None = None


def _panels(views: Views) -> dict[str, _Panel]:
    """The model's own, and those that suit every model. One of no height is left out."""
    general = {
        "profile": _Panel(inference.profiles, 0.3 + 2.0 * inference.rows(views)),
        "intervals": _Panel(inference.intervals, 0.3 + 1.4 * inference.rows(views)),
    }
    if not views.ours:
        return general
    groups, ratios = gamma.rows(views), inference.contrast_rows(views)
    states = len(views.experiment.states) if views.experiment else 0
    panels = {
        "abundance": _Panel(binned.abundance, facets.inches(views, 2.9)),
        "drivers": _Panel(binned.drivers, 1.9 * len(views.drivers)),
        "frequencies": _Panel(binned.frequencies, 2.4),
        "density": _Panel(gamma.density, 0.3 + 2.5 * groups),
        "qq": _Panel(gamma.quantiles, 0.3 + 2.5 * groups),
        "series": _Panel(series.stock, facets.inches(views, 3.0)),
        "trajectories": _Panel(experiment.trajectories, experiment.inches(views)),
        "forecast": _Panel(experiment.forecast, experiment.inches(views), option="until"),
        "phase": _Panel(experiment.phase, 5.0 if states > 1 else 0, option="states"),
        "residuals": _Panel(series.residuals, 0.3 + 1.9 * len(views.samples)),
        "counts": _Panel(birth_death.counts, facets.inches(views, 3.0)),
        "contrasts": _Panel(inference.contrasts, 1.1 + 0.35 * ratios if ratios else 0),
        "rates": _Panel(effects.rates, 3.0 * grid_rows(effects.rate_count(views))),
        "effects": _Panel(effects.terms, 2.8 * grid_rows(len(views.effects.terms))),
        "season": _Panel(effects.season, 2.8 * grid_rows(len(views.effects.seasons))),
        "groups": _Panel(effects.groups, effects.group_inches(views)),
    }
    if not views.plain_gamma:
        panels |= {"density": _Panel(survey.density, 2.8), "qq": _Panel(survey.quantiles, 2.8)}
    kinds = (*views.plots, "contrasts")
    return {kind: panels[kind] for kind in kinds if panels[kind].inches} | general


def draw(fit: Fit, kind: str, **options: Any) -> Figure:
    panels = _panels(views := Views(fit))
    if kind != "overview" and kind not in panels:
        raise DataError(f"This fit has no {kind!r} plot. {choices(kind, ['overview', *panels])}")
    given = {name: value for name, value in options.items() if value is not None}
    kinds = [k for k, panel in panels.items() if not panel.option] if kind == "overview" else [kind]
    if kind == "overview" and "residuals" in kinds:  # which has its own Q–Q plot
        kinds = [each for each in kinds if each != "qq"]
    if (
        kind == "overview"
        and "rates" in kinds
        and all(e.by_population for e, _ in views.effects.terms)
    ):
        kinds = [each for each in kinds if each != "effects"]
    for name in given.keys() - {panels[kinds[0]].option}:
        raise DataError(f"The {kind!r} plot takes no {name}=. Leave it out.")
    return side_by_side([fit], kinds, [views.contents.subject.title], **given)


def side_by_side(
    fits: Sequence[Fit], kinds: Sequence[str], titles: Sequence[str], **options: Any
) -> Figure:
    """A column of the same panels for each fit."""
    each = [Views(fit) for fit in fits]
    heights = [_panels(each[0])[kind].inches for kind in kinds]
    width = _WIDTH if len(fits) == 1 else 0.8 * _WIDTH * len(fits)
    figure = plt.figure(figsize=(width, sum(heights) + 0.4), layout="constrained")
    columns = figure.subfigures(1, len(fits), squeeze=False)[0]
    for views, title, column in zip(each, titles, columns, strict=True):
        column.suptitle(plain(title), fontweight="bold")
        places = column.subfigures(len(kinds), 1, squeeze=False, height_ratios=heights)[:, 0]
        for kind, place in zip(kinds, places, strict=True):
            _panels(views)[kind].draw(views, place, **options)
    return ticks.spaced(figure)
