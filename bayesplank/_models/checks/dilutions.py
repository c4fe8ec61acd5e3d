"""Sudden falls in a culture, as transfers to fresh medium make them, that no event declares."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from bayesplank._data.clock import zoned
from bayesplank._errors import collected
from bayesplank._inference.checks.assessment import Assessment, Fitted
from bayesplank._inference.remedy import Fix
from bayesplank._models.checks import remedies, residuals
from bayesplank._text import joined
from bayesplank._types import Floats

_LEAST_FALL, _CLEAR, _MOST = 0.4, 10.0, 12  # in the logarithm; in log-likelihood; in number
_USUAL = 1 / np.array([2, 3, 4, 5, 8, 10, 20, 25, 50, 100, 1000])


def _falls(fitted: Fitted) -> tuple[Floats, Floats]:
    """The middle of each gap in which all the series fall once and abruptly, and the log factor."""
    joint = residuals.joint(fitted)
    design, samples = joint.design, residuals.samples(fitted)
    logs = np.log(design.by_sample([each.response.positive for each in design.series]))
    table = pd.Series(logs).groupby([samples["elapsed"], samples["population"], design.samples[1]])
    table = table.mean().unstack([1, 2])
    times, gaps = table.index.to_numpy(), np.diff(table.index)
    steps = table.diff().iloc[1:].T.groupby(level=1).median().max().to_numpy()
    rates = pd.Series(steps / gaps)
    around = pd.concat([rates.shift(1), rates.shift(-1)], axis=1)
    sudden = steps - around.mean(axis=1).to_numpy() * gaps
    noise = 1.5 * np.nanmedian(np.abs(sudden)) if np.isfinite(sudden).any() else np.inf
    alone = around.min(axis=1).to_numpy() * gaps > steps / 4
    chosen = alone & (steps < -_LEAST_FALL) & (sudden < -5 * noise)
    return (times[:-1] + gaps / 2)[chosen], sudden[chosen]


def assess(fitted: Fitted) -> Assessment:
    """The factor is estimated, and rounded to a usual one if that fits as well."""
    origin, record = fitted.origin, residuals.joint(fitted).design.record
    if not origin or origin.arguments.get("events") is not None:
        return Assessment()
    (elapsed, logs), clock = _falls(fitted), record.clock
    assert clock
    assert record.times is not None
    if not 0 < len(elapsed) <= _MOST or isinstance(clock.origin, pd.Timedelta):
        return Assessment()
    labels, column = list(map(clock.label, elapsed)), str(record.times.name)
    times: list[Any] = list(map(float, labels)) if clock.numeric else labels
    if zoned(record.times):
        times = [f"{pd.Timestamp(each)}Z" for each in labels]
    shape = np.zeros(len(logs)) if np.ptp(logs) < 0.7 else logs - logs.mean()

    def fix(log_factor: float) -> Fix:
        factors = [float(f"{each:.3g}") for each in np.exp(log_factor + shape)]
        events = {column: times, "multiply": factors}
        return Fix("dilutions", {"events": events}, rank=-1, alone=True)

    if not (first := remedies.built(origin, fix(logs.mean()))):
        return Assessment()
    likelihood = first[1].likelihood
    with collected():
        best = likelihood.search(np.random.default_rng(0))[0]
    if not best.loglik > fitted.optimum.loglik + _CLEAR:
        return Assessment()
    near = replace(fitted, likelihood=likelihood, optimum=best)

    @cache
    def cost(log_factor: float) -> float:
        other = remedies.refit(fitted, fix(log_factor), near)
        return -other.optimum.loglik if other else np.inf

    ends = logs.mean() - 1, min(logs.mean() + 1, 0)
    found = optimize.minimize_scalar(cost, bounds=ends, options={"xatol": 0.005}).x
    usual = np.log(_USUAL[np.abs(np.log(_USUAL) - found).argmin()])
    chosen = fix(usual if not shape.any() and cost(usual) < cost(found) + 3 else found)
    factors = joined(
        [f"{each:g}" for each in dict.fromkeys(chosen.arguments["events"]["multiply"])]
    )
    sentence = (
        f"The samples fall abruptly near time {joined(labels)}, to {factors} of what they were, "
        "as in a dilution. The equations know nothing of it. The remedy's events are estimated "
        "from the samples, so put your own records in their place."
    )
    return replace(fitted.doubt(sentence), sizes={sentence: 200.0}).offering(chosen)
