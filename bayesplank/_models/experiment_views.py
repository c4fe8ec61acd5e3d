"""A fit of equations as labelled arrays: its treatments, trajectories, and rates against doses."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesplank import _seeds as seeds
from bayesplank._data import terms
from bayesplank._data.groups import label
from bayesplank._equations.expressions import Node
from bayesplank._errors import DataError, collected
from bayesplank._inference.results.fit import Contents, Fit
from bayesplank._models.assembly import Assembly
from bayesplank._models.effect_views import Curve
from bayesplank._predictors.effects import covariates
from bayesplank._processes.equations.process import Trajectories
from bayesplank._processes.equations.reference import Run
from bayesplank._processes.equations.runs import Runs
from bayesplank._types import Floats

_TOGETHER = 6  # more replicates than this get a panel each, if no treatment gathers them
_MOST_LINES, _MOST_RATES = 10, 3


def inside(first: float, last: float, points: int) -> Floats:
    """Times that stop just short of both ends, since dates are rounded."""
    return first + (last - first) * np.linspace(1e-7, 1 - 1e-7, points)


def thinned(contents: Contents, count: int) -> Floats:
    draws = contents.draws.array
    return draws[np.linspace(0, len(draws) - 1, min(count, len(draws))).round().astype(int)]


def _by_number(name: str) -> list[Any]:
    """So that A2 comes before A10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split("([0-9]+)", name))]


def _title(treatment: pd.Series) -> str:
    return ", ".join(
        f"{name} {value:.4g}" if isinstance(value, float) else f"{name} {label(value)}"
        for name, value in treatment.items()
    )


@dataclass(frozen=True)
class ExperimentViews:
    """`times` turns elapsed times into those of an axis."""

    model: Assembly
    joint: Trajectories
    contents: Contents
    fit: Fit
    times: Callable[[Any], np.ndarray]

    @property
    def _runs(self) -> Runs:
        return self.joint.runs

    @property
    def path_name(self) -> str:
        return "smoothed state" if self.model.arguments["process_noise"] else "solution"

    @property
    def states(self) -> list[str]:
        """Those that are sampled, then any other states and amounts."""
        dynamics, seen = self.joint.process.dynamics, [s.state for s in self.model.design.series]
        return list(dict.fromkeys([*seen, *dynamics.equations.states, *dynamics.amounts]))

    @cached_property
    def _constants(self) -> pd.DataFrame:
        """The columns of the effects that have one value in each population."""
        return terms.constant_columns(self.model.table, covariates(self._runs), self._runs.groups)

    @cached_property
    def treatments(self) -> pd.DataFrame:
        """For each population, its covariates in the fixed effects, and its doses."""
        effects, runs = self._runs.effects.values(), self._runs
        used = {b.factor.column for each in effects for term in each.fixed for b in term.bases}
        names = [name for name in self._constants if name in used - set(runs.groups.by)]
        table = self._constants[names].reindex(range(len(runs.starts))).assign(**runs.doses)
        return table.loc[:, table.nunique() > 1]

    def _gathered(self, names: list[str]) -> list[tuple[str, list[int]]]:
        """The populations that share these columns' values, under a title."""
        each = sorted(self.treatments.index, key=lambda i: _by_number(self._runs.groups.names[i]))
        if not names:
            return [("", each)]
        groups = self.treatments.loc[each, names].groupby(names, observed=True)
        return [(_title(own.astype(object).iloc[0]), list(own.index)) for _, own in groups]

    @cached_property
    def panels(self) -> list[tuple[str, list[int]]]:
        """A title and the populations of each treatment, or of each one if they are many."""
        found = self._gathered(list(self.treatments))
        if len(found) == 1 and len(found[0][1]) > _TOGETHER:
            return [(self._runs.groups.names[i], [i]) for i in found[0][1]]
        return found

    def _elapsed(self, population: int, points: int, forecast: bool, until: Any) -> Floats:
        """The times at which to draw a trajectory, with one on either side of each event."""
        runs = self._runs
        first, last = runs.stops[population][[0, -1], 0]
        end = min(last + (last - first) / 2, runs.forcings[population].end) if forecast else last
        end = end if until is None else runs.clock.at(until, "until")
        if forecast and end <= last:
            raise DataError(
                f"A forecast must go past the last sample, at {runs.clock.label(last)}. Give a "
                "later until=. A forced system must be built with a forcing= that reaches that far."
            )
        elapsed, events = inside(first, end, points), runs.events[population]
        around = np.add.outer(
            events.times if events else [], np.array([-1, 1]) * 1e-6 * (end - first)
        )
        return np.unique(np.r_[elapsed, around[(elapsed[0] < around) & (around < elapsed[-1])]])

    def _record(self, population: int, elapsed: Floats) -> Any:
        """A grouping that changes within a population, as repeats do, gets a new group."""
        runs, model = self._runs, self.model
        first = np.argmax(runs.sampled & (runs.groups.index == population))
        own = {name: model.table[name].iloc[first] for name in covariates(runs)}
        for each in (each for effect in runs.effects.values() for each in effect.random):
            if changing := [name for name in each.term.groups.by if name not in self._constants]:
                own[changing[0]] = "a new group"
        own |= dict.fromkeys(runs.groups.by, runs.groups.names[population])
        with collected():  # the notices of what a table lacks are for a user's own
            return model.record(pd.DataFrame(own | {runs.times.name: runs.clock.moments(elapsed)}))

    def trajectory(
        self, population: int, draws: int, points: int, forecast: bool = False, until: Any = None
    ) -> xr.Dataset:
        """Each ``output`` through ``time``: its ``state`` in each draw, and at the ``best`` values.

        ``level`` is in its column's unit, as is a new ``sample``, which is NaN if it has no column.
        A draw's samples all have one quantile of the errors, so that their band is smooth.
        """
        elapsed, joint = self._elapsed(population, points, forecast, until), self.joint
        record, chosen = self._record(population, elapsed), thinned(self.contents, draws)
        rng, named = seeds.stream(self.fit.seed, "prediction"), joint.parameters.named(chosen)
        states = joint.states(chosen, record, rng, True)
        best = joint.solution(self.contents.best.array[None], record)[0]
        unseen = {
            each.unseen: rng.standard_normal((len(chosen), 1)) + record[each.unseen]
            for effect in record.effects.values()
            for each in effect.random
        }
        scattered = replace(record, design={**record.design, **unseen})
        shares = rng.permutation((np.arange(len(chosen)) + 0.5) / len(chosen))[:, None]
        levels, samples = dict(states), {name: np.nan * each for name, each in states.items()}
        for series in self.model.design.series:
            assert series.family
            levels[series.state] = series.inputs(states[series.state], named, record)[0]
            inputs = series.inputs(states[series.state], named, scattered)
            samples[series.state] = series.family.quantile(shares, *inputs)
        drawn = {"state": states, "level": levels, "sample": samples}
        return xr.Dataset(
            {n: (("output", "draw", "time"), list(each.values())) for n, each in drawn.items()}
            | {"best": (("output", "time"), [each[0] for each in best.values()])},
            {"output": list(states), "time": self.times(elapsed)},
            {"last_sample": self.times([self._runs.stops[population][-1, 0]])[0]},
        )

    @cached_property
    def rates(self) -> list[tuple[str, str, Node]]:
        """For each dose, what depends on it, by its name.

        That is any definition that owes nothing to the states or the time; or failing that, each
        state's specific rate of change.
        """
        equations, found = self.joint.process.dynamics.equations, []
        changing = {*equations.states, "t"}
        for dose in (name for name in self._runs.doses if name not in covariates(self._runs)):
            own = {
                name: Node(name)
                for name, tree in equations.definitions.items()
                if dose in (needs := equations.needs(tree)) and not needs & changing
            } or {
                f"growth rate of {name}": Node("/", (tree, Node(name)))
                for name, tree in equations.rates.items()
                if dose in equations.needs(tree)
            }
            found += [(dose, name, tree) for name, tree in list(own.items())[-_MOST_RATES:]]
        return found

    def _evaluate(
        self, tree: Node, draws: Floats, run: int, factor: float = 1, /, **doses: Any
    ) -> Floats:
        """As (draw, value), at a run's last time, with its initial states times `factor`."""
        runs, equations = self._runs, self.joint.process.dynamics.equations
        inputs = self.joint.by_run(draws, runs)[:, run]
        states = np.array([self.joint.initial_states(each, run) for each in inputs])
        known = dict(zip(equations.parameters, inputs.T[..., None], strict=False))
        known |= Run(runs.starts[run], runs.forcings[run]).known(runs.stops[run][-1, 0])
        with np.errstate(all="ignore"):
            values = equations.complete(states.T[..., None] * factor, known | doses)
            return tree.function()(values) + np.zeros((len(draws), 1))

    def _slopes(self, tree: Node) -> Floats | None:
        """Each population's own rate from its samples' logarithms, if growth is exponential."""
        runs, best = self._runs, self.contents.best.array[None]
        equations, seen = self.joint.process.dynamics.equations, self.model.design.series
        series = next((s for s in seen if tree.parts and s.state == tree.parts[1].label), None)
        timeless = equations.needs(tree).isdisjoint(
            {"t", *set(equations.forcings) - set(runs.doses)}
        )
        if not series or not timeless or runs.events[0] or series.factor:
            return None
        for run in range(len(runs.starts)):
            sparse, dense = (self._evaluate(tree, best, run, factor) for factor in (1, 7))
            if not np.allclose(sparse, dense, 1e-9, 0):
                return None
        rough, found = series.response.rough, np.full(len(runs.starts), np.nan)
        for run in range(len(found)):
            if (
                len(set(times := runs.elapsed[rows := (runs.groups.index == run) & (rough > 0)]))
                > 1
            ):
                found[run] = np.polyfit(times, np.log(rough[rows]), 1)[0]
        return found

    def _lines(self, dose: str, tree: Node, grid: Floats) -> Iterator[pd.DataFrame]:
        """For each combination of the other treatments, with no replicate's own deviation."""
        draws = np.vstack([self.contents.best.array, thinned(self.contents, 1000)])
        draws[:, len(self.model.parameters) :] = 0.0
        tail = (1 - self.fit.mle.level) / 2
        for name, (run, *_) in self._gathered([n for n in self.treatments if n != dose])[
            :_MOST_LINES
        ]:
            values = self._evaluate(tree, draws, run, **{dose: grid})
            lower, upper = np.quantile(values[1:], [tail, 1 - tail], axis=0)
            band = {"best": values[0], "lower": lower, "upper": upper}
            yield pd.DataFrame({"x": grid, "line": name} | band)

    def curve(self, dose: str, name: str, tree: Node) -> tuple[Curve, str]:
        """One of the `rates`, and what its points are."""
        doses, best = self._runs.doses[dose], self.contents.best.array[None]
        least = doses[doses > 0].min(initial=np.inf)
        logarithmic = doses.min() >= 0 and doses.max() > 30 * least
        grid = np.linspace(doses.min(), doses.max(), 200)
        if logarithmic:
            grid = np.r_[np.linspace(doses.min(), least, 30), np.geomspace(least, doses.max(), 170)]
        meaning, points = "each replicate's own slope", self._slopes(tree)
        if points is None:
            meaning = "each replicate, as fitted"
            points = np.array([self._evaluate(tree, best, run)[0, 0] for run in range(len(doses))])
            plain = np.where(np.arange(best.size) < len(self.model.parameters), best, 0.0)
            typical = [self._evaluate(tree, plain, run)[0, 0] for run in range(len(doses))]
            points = np.nan * points if np.array_equal(points, typical) else points
            name += "\nat the initial states" if tree.parts else ""
        curve = Curve(
            pd.concat(self._lines(dose, tree, grid)),
            pd.DataFrame({"x": doses, "y": points}).dropna(),
            dose,
            name,
            linear_below=least if logarithmic else 0.0,
        )
        return curve, meaning
