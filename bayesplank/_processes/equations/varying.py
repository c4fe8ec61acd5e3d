"""Equations whose parameters and initial states differ between runs, and errors between rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesplank._equations.expressions import Node
from bayesplank._inference.likelihood import Kernel, Likelihood
from bayesplank._inference.pooling.layout import Layout
from bayesplank._predictors.predictor import Predictor
from bayesplank._processes.design import Design, Series
from bayesplank._processes.equations import kernel
from bayesplank._processes.equations.process import DifferentialEquations, Trajectories
from bayesplank._processes.equations.reference import Run
from bayesplank._processes.equations.runs import Runs
from bayesplank._processes.varying import Input, Varying
from bayesplank._types import Floats, Integers

if TYPE_CHECKING:
    from bayesplank._processes.graph import Graph

_MODES = 3  # of the model without effects, from which searches start


@dataclass(frozen=True, eq=False)
class VaryingEquations(DifferentialEquations):
    def likelihood(self, design: Design) -> Trajectories:
        return (VaryingTrajectories if design.varies else Trajectories)(self, design)


class VaryingTrajectories(Varying, Trajectories):
    information, posterior_starts = Likelihood.information, Likelihood.posterior_starts
    order = Trajectories.order
    costly, separate = True, True

    @property
    def function(self) -> Any:
        return kernel.terms

    @property
    def noises(self) -> list[str]:
        """Any further parameters that each run has."""
        return []

    @cached_property
    def _inputs(self) -> dict[str, Input]:
        """By name."""
        process, leaders = self.process, np.unique(self.units, return_index=True)[1]
        names = [*process.shared, *self.noises, *(n for own in process.initial for n in own)]
        found = {name: self.varied(Predictor(name), leaders) for name in names}
        for i, series in enumerate(self.design.series):
            samples = np.flatnonzero(self.design.samples[1] == i)
            for each in (series.conversion, *series.own):
                if each and not each.known:
                    found[each.variable] = replace(
                        self.varied(each, samples), separate=self.separate
                    )
        return found

    @cached_property
    def inputs(self) -> list[Input]:
        return list(self._inputs.values())

    @cached_property
    def _first_slots(self) -> dict[str, int]:
        return dict(zip(self._inputs, self.starts_of.tolist(), strict=False))

    def _slot(self, name: str, place: int) -> int:
        return self._first_slots[name] + place * (self._inputs[name].samples is not None)

    @cached_property
    def places(self) -> Integers:
        shared = self.process.shared
        return np.array(
            [
                [self._slot(n, i) for n in (*shared, *own)]
                for i, own in enumerate(self.process.initial)
            ]
        )

    @cached_property
    def _sizes(self) -> Floats:
        least = []
        for name, each in self._inputs.items():
            parameter = self.parameters.get(name)
            moves = parameter.fixed is None or each.samples is not None
            least.append(moves * (1e-300 if parameter.range.one_signed else parameter.range.scale))
        return np.repeat(least, np.diff(self.starts_of))

    def _series(self) -> list[tuple[Series, int, list[int]]]:
        """Each sample is a series of its own."""
        found, seen = [], [0] * len(self.design.series)
        for i in self.design.samples[1]:
            series, place = self.design.series[i], seen[i]
            conversion = self._slot(series.conversion.variable, place) if series.conversion else -1
            own = [-1 if each.known else self._slot(each.variable, place) for each in series.own]
            found.append((series, conversion, own))
            seen[i] += 1
        return found

    def _series_index(self) -> Integers:
        return np.arange(len(self.order))

    def data(self) -> Floats:
        return self._data(self.process.solver.tolerance)

    def _ramps(self) -> dict[Node, float]:
        """For each step whose time differs by chance, an eighth of the sampling interval."""
        runs, equations = self.runs, self.process.dynamics.equations
        random = {name for name, effect in runs.effects.items() if effect.random}
        times = [np.unique(self.elapsed[self.units == i]) for i in range(len(runs.starts))]
        step = np.median(np.hstack(list(map(np.diff, times))))
        grid = np.linspace(runs.starts[0], runs.stops[0][-1, 0], 8)
        known = self.parameters.named(self.guess).as_dict()
        known |= Run(runs.starts[0], runs.forcings[0]).known(grid)
        widths = {}
        with np.errstate(all="ignore"):
            values = equations.complete([np.nan] * len(equations.states), known)
            for u in (
                each for each in equations.operands("step") if equations.needs(each) & random
            ):
                slopes = np.diff(u.function()(values) + 0 * grid) / np.diff(grid)
                if np.ptp(slopes) < 1e-6 * abs(slopes[0]) * (step > 0):
                    widths[u] = float(f"{abs(slopes[0]) * step / 8:.2g}")
        return widths

    @cached_property
    def smooth_layout(self) -> Layout:
        """Laplace's method has errors of its own, and so can do with a coarser solve."""
        solver = self.process.solver
        solver = replace(solver, tolerance=max(solver.tolerance, min(100 * solver.tolerance, 1e-7)))
        if widths := self._ramps():
            solver = replace(solver, equations=solver.equations.with_ramps(widths))
        return type(self)(replace(self.process, solver=solver), self.design).layout

    def _pack(self, tolerance: float) -> Kernel:
        return self.laid_out(self._data(tolerance)).kernel()

    def _arguments(self, values: Floats) -> tuple[Floats, Floats]:
        return self.layout.inputs(values), self.layout.data

    def by_run(self, draws: Floats, runs: Runs) -> Floats:
        initial, last = self.process.initial, len(self.process.initial) - 1
        names = [(*self.process.shared, *initial[min(i, last)]) for i in range(len(runs.starts))]
        return self.in_runs(names, draws, runs)

    def in_runs(self, names: Sequence[Sequence[str]], draws: Floats, runs: Runs) -> Floats:
        """Each run's named parameters as (draw, run, name), from the predictors at a row of it."""
        named, shape = self.parameters.named(draws), (len(draws), len(runs.elapsed))
        with np.errstate(all="ignore"):
            every = dict.fromkeys(name for own in names for name in own)
            values = {name: np.broadcast_to(Predictor(name)(named, runs), shape) for name in every}
        found = []
        for i, own in enumerate(names):
            row = np.argmax((runs.groups.index == i) & (runs.new or runs.sampled))
            found.append([values[name][:, row] for name in own])
        return np.transpose(found, (2, 0, 1))

    def _gather(self, graph: Graph, places: Integers) -> Any:
        return self.slots(graph)[places]

    def starts(self, rng: np.random.Generator) -> list[Floats]:
        """The best maxima of the model without effects, drawn in from any ridge."""
        plain = Trajectories(self.process, self.design.without_effects())
        found = [plain.guess]
        if plain.objective.free:
            optima = [each for each in plain.search(rng)[:_MODES] if np.isfinite(each.loglik)]
            modes = [each.values for each in optima if each.loglik > optima[0].loglik - 20]
            found = plain.posterior_starts(modes)[len(modes) :] or found
        starts = (self.parameters.vector(plain.parameters.named(each).as_dict()) for each in found)
        return [self.objective.complete(start[self.objective.free]) for start in starts]
