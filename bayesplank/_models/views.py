"""A fit as labelled tables and arrays, from which the display draws."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesplank import _seeds as seeds
from bayesplank._data.classes import Counts
from bayesplank._data.clock import unzoned
from bayesplank._data.scale import interval_label
from bayesplank._inference.results.fit import Contents, Fit, contents
from bayesplank._inference.results.predictions import affordable
from bayesplank._models.assembly import Assembly
from bayesplank._models.checks import stock
from bayesplank._models.effect_views import EffectViews
from bayesplank._models.experiment_views import ExperimentViews, inside, thinned
from bayesplank._processes.constant import GammaStatistics
from bayesplank._processes.equations.process import Trajectories
from bayesplank._processes.equations.runs import Runs
from bayesplank._types import Floats

_POINTS = 300
_MOST_BARS = 14


@dataclass(frozen=True)
class Views:
    """Every ``time`` here is as an axis shows it: a number, or a date in UTC."""

    fit: Fit

    @cached_property
    def contents(self) -> Contents:
        return contents(self.fit)

    @property
    def _model(self) -> Assembly:
        assert isinstance(self.contents.subject, Assembly)
        return self.contents.subject

    @property
    def ours(self) -> bool:
        """Whether it is one of our own models. Of any other, only the `contents` are known."""
        return isinstance(self.contents.subject, Assembly)

    @property
    def plots(self) -> tuple[str, ...]:
        return self._model.plots

    @cached_property
    def effects(self) -> EffectViews:
        return EffectViews(self._model, self.contents, self.fit.mle.level, self._times)

    @property
    def varies(self) -> bool:
        """Whether there are effects, or several populations."""
        return self._model.design.varies

    @property
    def plain_gamma(self) -> bool:
        """Whether each group has one gamma distribution, which `distributions` gives."""
        return isinstance(self._model.joint, GammaStatistics)

    @property
    def titles(self) -> list[str]:
        return list(map(self._model.design.record.groups.title, range(len(self.populations))))

    @property
    def populations(self) -> tuple[str, ...]:
        return self._model.design.record.groups.names

    @property
    def time_label(self) -> str:
        record = self._model.design.record
        if record.times is None:
            return "row"
        return f"{record.unit}s" if record.times.dtype.kind == "m" else record.times.name

    def _times(self, elapsed: Any) -> np.ndarray:
        record = self._model.design.record
        if record.clock is None:
            return np.arange(len(elapsed))
        moments = record.clock.moments(np.asarray(elapsed))
        return np.asarray(elapsed) if moments.dtype.kind == "m" else unzoned(moments).to_numpy()

    @cached_property
    def prediction(self) -> xr.Dataset:
        """At the table's rows."""
        return self.fit.predict(draws=affordable(len(self._model.table)))

    @cached_property
    def samples(self) -> dict[str, pd.DataFrame]:
        """For each state that is sampled, a row for each of the table's.

        A ``censored`` sample's ``value`` is its limit. ``state`` is a value in the state's own
        unit, and ``lower`` and ``upper`` are the bounds. Where samples have conversions of their
        own, all are brought to the typical one.
        Counts have the ``low`` and ``high`` ends of their class, for each unit of effort.
        """
        design, found = self._model.design, {}
        for series in design.series:
            seen, family = series.response, series.family
            (lower, upper), name = seen.bounds(False), seen.name
            factor = (
                np.median(self.contents.draws[series.conversion.variable])
                if series.conversion
                else 1
            )
            table = pd.DataFrame(
                {
                    "time": self._times(design.record.elapsed),
                    "population": design.record.groups.index,
                }
            )
            if series.factor and isinstance(design.record, Runs):
                known = design.record.known[series.factor.variable]
                lower, upper = np.array([lower, upper]) * known.typical / known.values
                factor, name = (
                    factor * known.typical,
                    f"{name} per {known.typical:g} of {known.column}",
                )
            table = table.assign(lower=lower, upper=upper)
            value = np.where(np.isinf(upper), lower, upper)
            if isinstance(seen, Counts) and series.state == "stock":
                value = seen.rough
            table = table.assign(value=value, censored=lower < upper, state=value / factor)
            table.attrs = {
                "column": name,
                "counts": bool(family and family.discrete) or isinstance(seen, Counts),
                "positive": not (family and (family.signed or family.discrete)),
            }
            if isinstance(seen, Counts):
                recording, classes = seen.recording, seen.classes
                table = table.assign(
                    low=classes.low,
                    high=classes.high,
                    effort=1.0 if recording.per_effort else seen.effort,
                )
                table.attrs |= {
                    "edges": recording.scale and recording.scale.upper,
                    "unit_effort": recording.effort == 1,
                }
            found[series.state] = table
        return found

    @cached_property
    def residuals(self) -> pd.DataFrame:
        """At the maximum likelihood, with each one's ``time``, ``column`` and ``population``."""
        table = self._model.joint.residuals(self.contents.drawn.array)
        columns = np.array([each.response.name for each in self._model.design.series])
        return table.assign(time=self._times(table["elapsed"]), column=columns[table["series"]])

    @cached_property
    def drivers(self) -> dict[str, pd.DataFrame]:
        """Each one's ``value`` through ``time``, whether it was ``filled``, and any baseline."""
        found, record = {}, self._model.design.record
        for each in zip(*(part.drivers for part in record.populations), strict=True):
            tables = []
            for i, driver in enumerate(each):
                filled = np.isnan(driver.cycle.values) if driver.cycle else False
                times = self._times(driver.times + record.elapsed[record.groups.index == i].min())
                own = {"time": times, "value": driver.values, "filled": filled, "population": i}
                tables.append(pd.DataFrame(own))
            found[driver.name] = table = pd.concat(tables)
            if len({driver.baseline for driver in each}) == 1:
                table.attrs = {
                    "mean" if "trend" in self.contents.best else "baseline": driver.baseline
                }
        return found

    def frequencies(self) -> xr.Dataset:
        """The samples in each ``range`` of counts: ``observed``, and in ``replicated`` surveys."""
        counts, rows = self._model.design.series[0].response, self._model.design.rows
        assert isinstance(counts, Counts)
        edges = _bars(counts)
        index = counts.recording.class_index(
            self.prediction["count"].to_numpy()[:, rows], counts.effort[rows], edges
        )
        replicated = np.column_stack([(index == k).sum(axis=1) for k in range(len(edges))])
        observed = np.bincount(
            np.searchsorted(edges, counts.classes.low[rows]), minlength=len(edges)
        )
        return xr.Dataset(
            {"observed": ("range", observed), "replicated": (("draw", "range"), replicated)},
            {"range": list(map(interval_label, np.r_[0, edges[:-1] + 1], edges))},
        )

    def distributions(self) -> dict[str, tuple[stock.Sample, Any, Any]]:
        """By title, each group's samples, and its distribution at the maximum and in 500 draws."""
        design = self._model.design
        found = {}
        best, draws = self.contents.best, self.contents.draws
        family, step = design.series[0].family, max(len(draws.array) // 500, 1)
        assert family
        for i, sample in enumerate(stock.groups(self._model.joint, best.array)):
            names = f"K{sample.suffix}", f"randomness{sample.suffix}"
            each = (
                family.distribution(*own) for own in (best.of(names), draws.of(names)[::step].T)
            )
            found[design.record.groups.title(i)] = sample, next(each), next(each)
        return found

    @cached_property
    def experiment(self) -> ExperimentViews | None:
        """What only a fit of equations has."""
        if not isinstance(joint := self._model.joint, Trajectories):
            return None
        return ExperimentViews(self._model, joint, self.contents, self.fit, self._times)

    def stock(self, draws: int) -> xr.DataArray:
        """That of one population without effects, by ``draw`` and ``time``."""
        likelihood, record = self._model.joint, self._model.design.record
        assert record.clock
        assert record.times is not None
        first = 0.0 if getattr(likelihood.process, "stationary", True) else likelihood.elapsed.min()
        elapsed = inside(first, record.elapsed.max(), _POINTS)
        elapsed = np.unique(np.r_[elapsed, record.elapsed[record.elapsed > first]])
        table = pd.DataFrame({record.times.name: record.clock.moments(elapsed)})
        chosen, rng = thinned(self.contents, draws), seeds.stream(self.fit.seed, "prediction")
        found = likelihood.states(chosen, self._model.record(table), rng, True)["stock"]
        return xr.DataArray(found, {"time": self._times(elapsed)}, ("draw", "time"))


def _bars(counts: Counts) -> Floats:
    """The scale's classes; or without one, a few ranges that split no recorded class."""
    if counts.recording.scale is not None:
        return np.unique([*counts.recording.scale.upper, np.inf])
    classes = counts.classes

    def whole(edges: Floats) -> Floats:
        return np.array([e for e in edges if not np.any((classes.low <= e) & (e < classes.high))])

    edges = whole(classes.edges[:-1])
    if len(edges) >= _MOST_BARS:
        rounded = np.r_[0, np.outer(10.0 ** np.arange(16), [1, 2, 5]).ravel()]
        rounded = whole(rounded[(rounded >= edges[0]) & (rounded < edges[-1])])
        edges = rounded if len(rounded) > 3 else edges
        edges = edges[:: -(-len(edges) // (_MOST_BARS - 1))]
    return np.r_[edges, np.inf]
