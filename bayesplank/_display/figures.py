"""Stacking panels into figures."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from bayesplank._display import binned, birth_death, calibration, gamma, inference, logistic
from bayesplank._display.style import plain
from bayesplank._errors import DataError, choices
from bayesplank._models.binned_growth import BinnedGrowth
from bayesplank._models.birth_death_counts import BirthDeathCounts
from bayesplank._models.calibration import Calibration
from bayesplank._models.gamma_stock import GammaStock
from bayesplank._models.stochastic_logistic import StochasticLogistic

if TYPE_CHECKING:
    from bayesplank._inference.fit import Fit

_WIDTH = 10.0


class _Panel(NamedTuple):
    """One that takes an `option` is drawn only when asked for."""

    draw: Callable[..., None]
    inches: float
    option: str | None = None


def _panels(fit: Fit) -> dict[str, _Panel]:
    panels = {}
    if isinstance(fit.model, BinnedGrowth):
        panels["abundance"] = _Panel(binned.abundance, 2.9)
        panels["drivers"] = _Panel(binned.drivers, 1.9 * binned.driver_rows(fit))
        panels["frequencies"] = _Panel(binned.frequencies, 2.4)
    if isinstance(fit.model, GammaStock):
        panels["density"] = _Panel(gamma.density, 0.3 + 2.5 * gamma.rows(fit))
        panels["qq"] = _Panel(gamma.quantiles, 0.3 + 2.5 * gamma.rows(fit))
    if isinstance(fit.model, StochasticLogistic):
        panels["series"] = _Panel(logistic.series, 3.0)
        panels["residuals"] = _Panel(logistic.residuals, 2.2)
    if isinstance(fit.model, Calibration):
        inches = 0.6 + 1.8 * calibration.rows(fit)
        panels["trajectories"] = _Panel(calibration.trajectories, inches)
        panels["forecast"] = _Panel(calibration.forecast, inches, option="until")
        panels["phase"] = _Panel(
            calibration.phase, 5.0 * (calibration.rows(fit) > 1), option="states"
        )
        panels["residuals"] = _Panel(calibration.residuals, 2.0)
    if isinstance(fit.model, BirthDeathCounts):
        panels["counts"] = _Panel(birth_death.counts, 3.0)
    if ratios := inference.contrast_rows(fit):
        panels["contrasts"] = _Panel(inference.contrasts, 1.1 + 0.35 * ratios)
    panels["profile"] = _Panel(inference.profiles, 0.3 + 2.0 * inference.rows(fit))
    panels["intervals"] = _Panel(inference.intervals, 0.3 + 1.4 * inference.rows(fit))
    return {kind: panel for kind, panel in panels.items() if panel.inches}


def draw(fit: Fit, kind: str, **options: Any) -> Figure:
    panels = _panels(fit)
    if kind != "overview" and kind not in panels:
        raise DataError(f"This fit has no {kind!r} plot. {choices(kind, ['overview', *panels])}")
    given = {name: value for name, value in options.items() if value is not None}
    kinds = [k for k, panel in panels.items() if not panel.option] if kind == "overview" else [kind]
    for name in given.keys() - {panels[kinds[0]].option}:
        raise DataError(f"The {kind!r} plot takes no {name}=. Leave it out.")
    return side_by_side([fit], kinds, [fit.model._title()], **given)


def side_by_side(
    fits: Sequence[Fit], kinds: Sequence[str], titles: Sequence[str], **options: Any
) -> Figure:
    """A column of the same panels for each fit."""
    heights = [_panels(fits[0])[kind].inches for kind in kinds]
    width = _WIDTH if len(fits) == 1 else 0.8 * _WIDTH * len(fits)
    figure = plt.figure(figsize=(width, sum(heights) + 0.4), layout="constrained")
    columns = figure.subfigures(1, len(fits), squeeze=False)[0]
    for fit, title, column in zip(fits, titles, columns, strict=True):
        column.suptitle(plain(title), fontweight="bold")
        places = column.subfigures(len(kinds), 1, squeeze=False, height_ratios=heights)[:, 0]
        for kind, place in zip(kinds, places, strict=True):
            _panels(fit)[kind].draw(fit, place, **options)
    return figure
