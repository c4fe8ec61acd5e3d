"""Forecasts from a rolling origin.

At each origin the model is built again from the rows up to it, so its default priors, its centring
and its filling of gaps can owe nothing to the future. The parameters are drawn from the normal
approximation to that model's posterior, which takes a fraction of the time of sampling it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import pandas as pd

from bayesplank._data import columns
from bayesplank._data.classes import Counts
from bayesplank._data.clock import unzoned
from bayesplank._errors import DataError, collected
from bayesplank._inference.likelihood import Likelihood
from bayesplank._inference.mle import estimation
from bayesplank._inference.studies.backtest import FORECASTERS, Backtest
from bayesplank._models.forecasts import scores
from bayesplank._models.forecasts.baselines import Past
from bayesplank._predictors.effects import covariates, with_unseen_groups
from bayesplank._predictors.parameters import Parameters
from bayesplank._processes.design import Design, Series
from bayesplank._processes.process import Joint
from bayesplank._text import plural
from bayesplank._types import Booleans, Floats, Integers

# Draws of the parameters, of paths for each of those, and of samples for each path.
_POINTS, _PATHS, _SAMPLES = 100, 5, 4


class _Model(Protocol):
    """What a backtest reads from an assembled model."""

    table: pd.DataFrame
    likelihood: Likelihood
    title: str
    arguments: dict[str, Any]

    @property
    def parameters(self) -> Parameters: ...
    @property
    def random_effects(self) -> Parameters: ...
    @property
    def joint(self) -> Joint: ...
    @property
    def design(self) -> Design: ...


@dataclass
class _Rolling:
    """`mode` is the last posterior mode, by name, from which the next search starts."""

    whole: _Model
    rebuild: Callable[[pd.DataFrame], Any]
    horizon: int
    level: float
    rng: np.random.Generator
    mode: dict[str, float] = field(default_factory=dict)

    def _draws(self, past: _Model) -> Floats:
        from bayesplank._inference.mcmc import starting
        from bayesplank._inference.mcmc.whitening import REACH
        from bayesplank._pymc import stack

        likelihood, objective = past.likelihood, past.likelihood.objective
        start = objective.complete(past.parameters.vector(self.mode)[objective.free])
        known = set(past.parameters.free.names) <= set(self.mode) and np.isfinite(
            likelihood(start)[0]
        )
        modes = [start] if known else estimation.modes(likelihood, self.rng)
        with stack.BUSY:
            whitening = starting.coordinates_for(likelihood, modes)[1]
        top = objective.complete(whitening.natural(whitening.centre))
        self.mode = past.parameters.named(top).as_dict()
        normals = self.rng.standard_normal((_POINTS // 2, len(objective.free))).clip(-3, 3)
        points = whitening.centre + np.r_[normals, -normals] @ whitening.root.T / REACH
        if past.random_effects:
            likelihood.remember(top)
        values = objective.complete(whitening.natural(points))
        return np.array([likelihood.completed(each, self.rng) for each in values])

    def _ahead(self, origin: float, targets: Integers) -> Booleans:
        """The rows to predict: the targets, and those between that may hold drivers or forcings."""
        record, table = self.whole.design.record, self.whole.table
        rows = np.isin(np.arange(len(table)), targets)
        if record.populations[0].drivers or getattr(record, "forcings", None):
            between = (origin < record.elapsed) & (record.elapsed <= record.elapsed[targets].max())
            between &= np.isin(record.groups.index, record.groups.index[targets])
            for name in covariates(record):
                between &= ~columns.empty(table[name])
            rows |= between
        return rows

    def _past(self, series: Series, origin: float, row: int) -> tuple[Past, float]:
        """With the logarithm of the row's own effort."""
        record, seen, family = self.whole.design.record, series.response, series.family
        whole = isinstance(seen, Counts) or (family or self.whole.joint.process).discrete
        signed, inflated = (
            bool(family and family.signed) and not whole,
            hasattr(family, "plain") and not whole,
        )
        offsets = record["log_effort"] + (
            np.log(record[series.factor.variable]) if series.factor else 0
        )
        values = seen.rough + 0.5 * (whole and not isinstance(seen, Counts))
        if not signed:
            values = np.log(np.where(values > 0, values, np.nan)) - offsets
        rows = (
            seen.sampled
            & (record.elapsed <= origin)
            & (record.groups.index == record.groups.index[row])
        )
        if len(np.unique(record.elapsed[rows & ~np.isnan(values)])) < self.horizon + 2:
            raise DataError("Too few samples precede it.")
        past = Past(record.elapsed[rows], values[rows], signed, whole, inflated)
        return past, 0.0 if signed else offsets[row]

    @property
    def period(self) -> float | None:
        clock = self.whole.design.record.clock
        return self.whole.arguments["period"] or (
            clock.years()[0] if clock and clock.unit else None
        )

    def forecasts(self, origin: float, targets: list[tuple[int, int]]) -> Iterator[dict[str, Any]]:
        """Of these rows, each in one of the series."""
        whole, table, rng = self.whole, self.whole.table, self.rng
        record, rows = whole.design.record, self._ahead(origin, np.array(targets)[:, 0])
        past = self.rebuild(table[record.elapsed <= origin])
        draws = self._draws(past).repeat(2 if past.likelihood.costly else _PATHS, axis=0)
        hidden = {name for each in whole.design.series for name in each.response.columns}
        ahead = with_unseen_groups(
            past.record(table[rows].drop(columns=list(hidden))), len(draws), rng
        )
        states, named = (
            past.joint.states(draws, ahead, rng, True),
            past.joint.parameters.named(draws),
        )
        for row, index in targets:
            series, own, place = (
                whole.design.series[index],
                past.design.series[index],
                rows[:row].sum(),
            )
            inputs = np.broadcast_arrays(*own.inputs(states[own.state], named, ahead))
            if (usable := np.isfinite(inputs[0][:, place])).mean() < 0.9:
                raise DataError("Over a tenth of the draws overflow, or could not be solved.")
            new = [
                past.sample(own, states, draws, ahead, rng)[usable, place] for _ in range(_SAMPLES)
            ]
            history, offset = self._past(series, origin, row)
            seen, discrete = series.response, bool(series.family and series.family.discrete)
            bounds, recorded = (
                tuple(end[row] for end in seen.bounds(each)) for each in (discrete, history.whole)
            )
            if history.whole and not series.family:
                bounds = recorded[0] - 0.5 if recorded[0] else -np.inf, recorded[1] + 0.5
            each = (
                scores.from_draws(
                    series.family, bounds, np.concatenate(new), *(x[usable, place] for x in inputs)
                ),
                history.climatology(record.elapsed[row], self.period, offset, recorded),
                history.persistence(self.horizon, offset, recorded),
            )
            observed = recorded[0] if recorded[0] == recorded[1] else seen.rough[row]
            for name, forecast in zip(FORECASTERS, each, strict=True):
                labels = {"forecaster": name, "column": seen.name, "row": row, "origin": origin}
                yield labels | forecast.scores(observed, recorded, self.level)


def _origins(whole: _Model, start: float, horizon: int) -> dict[float, list[tuple[int, int]]]:
    """Each later sample's row and series, by its population's sampling time so many before it."""
    record, (rows, series) = whole.design.record, whole.design.samples
    elapsed, populations = record.elapsed[rows], record.groups.index[rows]
    first, found = np.quantile(elapsed, start, method="lower"), dict[float, list]()
    for population in np.unique(populations):
        times = np.unique(elapsed[populations == population])
        for i in np.flatnonzero((populations == population) & (elapsed > first)):
            if (place := np.searchsorted(times, elapsed[i]) - horizon) >= 0:
                found.setdefault(times[place], []).append((rows[i], series[i]))
    return dict(sorted(found.items()))


def backtest(
    whole: _Model,
    rebuild: Callable[[pd.DataFrame], Any],
    start: float,
    horizon: int,
    level: float,
    rng: np.random.Generator,
) -> Backtest:
    """`rebuild` makes the same model of fewer rows."""
    record, rolling = whole.design.record, _Rolling(whole, rebuild, horizon, level, rng)
    if record.clock is None or record.times is None:
        raise DataError("A backtest needs a series. Give the model time=, its times or dates.")
    if not (origins := _origins(whole, start, horizon)):
        raise DataError("No sample is left to forecast. Lower start or horizon.")
    found, failures = [], []
    for origin, targets in origins.items():
        try:
            with collected(), np.errstate(all="ignore"):
                found += list(rolling.forecasts(origin, targets))
        except DataError as error:
            failures += [f"From {record.clock.label(origin)}: {error}"] * len(targets)
    if not found:
        raise DataError(f"No forecast could be made. {failures[-1]}")
    table, count = pd.DataFrame(found), len(found) // len(FORECASTERS)
    rows = table.pop("row").to_numpy()
    table.insert(2, "population", [record.groups.title(i) for i in record.groups.index[rows]])
    moments = unzoned(record.clock.moments(np.r_[record.elapsed[rows], table["origin"]]))
    if moments.dtype.kind == "m":
        moments = pd.Series(np.r_[record.elapsed[rows], table["origin"]])
    table["origin"] = moments[len(rows) :].to_numpy()
    table.insert(3, "time", moments[: len(rows)].to_numpy())
    table.attrs = {"time": str(record.times.name)}
    lost = f"{len(failures)} of {count + len(failures)} samples could not be forecast or scored."
    season = (
        f"within a twelfth of a period of {rolling.period:.6g}"
        if rolling.period
        else "of any season, since no period= is known"
    )
    notes = (
        f"{plural(count, 'sample')}, each from the record up to {plural(horizon, 'sampling time')} "
        "before it. Covariates, drivers and forcings are taken as known.",
        f"Climatology is from the earlier samples {season}. Persistence is from the last one.",
    )
    warnings = (f"{lost} {failures[0]}",) if failures else ()
    return Backtest(table, level, warnings, f"Backtest of {whole.title}", notes)
