"""Abundance that follows a `System` exactly, from an initial state in each run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesplank._equations import program
from bayesplank._equations.dynamics import Dynamics
from bayesplank._equations.solver import layout
from bayesplank._equations.solving import Solver
from bayesplank._errors import DataError, warn
from bayesplank._inference.checks.assessment import Assessment, Fitted
from bayesplank._inference.likelihood import Kernel
from bayesplank._inference.mle.optimise import NUMERICAL, Objective, Optimum
from bayesplank._jit import linking
from bayesplank._processes.design import Design, Series
from bayesplank._processes.equations import aliasing, kernel, reference
from bayesplank._processes.equations.runs import Runs
from bayesplank._processes.equations.search import SLACK, Search
from bayesplank._processes.process import Joint, Process
from bayesplank._types import Floats, Integers

if TYPE_CHECKING:
    from bayesplank._processes.graph import Graph

_REFERENCE_ERROR = 1e-10  # relative
_MOST_VALUES = 3e8


def require_room(draws: int, rows: int, outputs: int) -> None:
    if draws * rows * outputs > _MOST_VALUES:
        raise DataError(f"This would be over {_MOST_VALUES:.0e} values. Use fewer draws or rows.")


@dataclass(frozen=True, eq=False)
class DifferentialEquations(Process):
    """`initial` names those of each run's initial states that are parameters."""

    dynamics: Dynamics
    initial: tuple[tuple[str, ...], ...]
    solver: Solver

    def __post_init__(self) -> None:
        vars(self).update(outputs=self.dynamics.equations.outputs)

    @property
    def shared(self) -> tuple[str, ...]:
        """The solver's inputs that come before the initial states."""
        return (self.solver.start or self.dynamics.equations).parameters

    def likelihood(self, design: Design) -> Trajectories:
        return Trajectories(self, design)


class Trajectories(Joint):
    curved, sampling_error, named_states = True, 0.25, True
    process: DifferentialEquations

    def __init__(self, process: DifferentialEquations, design: Design) -> None:
        super().__init__(process, design)
        equations = process.dynamics.equations
        moving = {name for name in equations.parameters if name in design.record.effects}
        moving |= {each.name for each in design.parameters.free} | set(equations.states)
        kinked = any(equations.needs(each) & moving for each in equations.operands("step"))
        self.precision = replace(NUMERICAL, slack=SLACK, stride=2.5, kinked=kinked)

    @property
    def runs(self) -> Runs:
        assert isinstance(self.design.record, Runs)
        return self.design.record

    @cached_property
    def places(self) -> Integers:
        """The positions of each run's parameters and initial states."""
        shared = self.process.shared
        return np.array(
            [self.parameters.positions([*shared, *own]) for own in self.process.initial]
        )

    @cached_property
    def _sizes(self) -> Floats:
        least = [1e-300 if p.range.one_signed else p.range.scale for p in self.parameters]
        return np.array(least) * [p.fixed is None for p in self.parameters]

    @cached_property
    def _run_of(self) -> Integers:
        """Each sample's run."""
        return self.runs.groups.index[self.rows]

    @cached_property
    def order(self) -> Integers:
        """The samples by run and time. Those of one time go by size, whatever the table's order."""
        keys = *self.design.bounds, self.design.samples[1], self.elapsed, self._run_of
        return np.lexsort(keys)

    def _located(self, stops: Sequence[Floats]) -> Integers:
        """Each sample's stop within its run."""
        found, ends = np.empty(len(self.rows), int), self._run_ends
        for i, own in enumerate(stops):
            samples = self.order[ends[i] : ends[i + 1]]
            found[samples] = np.searchsorted(own[:, 0], self.elapsed[samples])
        return found

    @cached_property
    def _run_ends(self) -> Integers:
        """Where each run's samples begin in the order, and the last end."""
        return np.searchsorted(self._run_of[self.order], np.arange(len(self.runs.starts) + 1))

    def _series(self) -> list[tuple[Series, int, list[int]]]:
        """For each row of the kernel's series: the places of its conversion or -1, and the rest."""
        places = self.parameters.places
        return [
            (
                s,
                places[s.conversion.variable] if s.conversion else -1,
                [-1 if each.known else places[each.variable] for each in s.own],
            )
            for s in self.design.series
        ]

    @cached_property
    def _known(self) -> Floats:
        """Each sample's known factor, and its known sigma. They are 1 where there is none."""
        record, ones = self.design.record, np.ones(len(self.design.record.elapsed))
        pairs = ((each.factor, *each.own, None)[:2] for each in self.design.series)
        known = [[record[p.variable] if p and p.known else ones for p in pair] for pair in pairs]
        return np.array([self.design.by_sample(each) for each in zip(*known, strict=True)])

    def _series_index(self) -> Integers:
        return self.design.samples[1]

    def by_run(self, draws: Floats, runs: Runs) -> Floats:
        """Each run's parameters and initial states, as (draw, run, value)."""
        return draws[:, self.places]

    def _pack(self, tolerance: float) -> Kernel:
        return Kernel(kernel.terms, self._data(tolerance), range(len(self.parameters)))

    def _data(self, tolerance: float, stops: Sequence[Floats] | None = None) -> Floats:
        """The packed record. Any `stops` must include the runs' own."""
        design, (solver, header) = self.design, self.process.solver.link()
        stops = self.runs.stops if stops is None else stops
        ends, firsts = np.cumsum([0, *map(len, stops)]), self._run_ends
        longest, series = max(len(each.own) for each in design.series), list[float]()
        states = [each.state for each in design.series]
        links = [each.family.link() for each in design.series if each.family]
        for each, conversion, own in (table := self._series()):
            index, output = states.index(each.state), self.process.outputs.index(each.state)
            series += [index, output, conversion, *links[index], *own, *[0] * (longest - len(own))]
        counts = len(header), len(self.places), ends[-1], len(table), longest
        samples = self._located(stops), self._series_index(), design.bounds.T, self._known.T
        parts = (
            [solver, tolerance, self.process.solver.budget, *counts, *header, *self._sizes],
            np.c_[ends[:-1], ends[1:], firsts[:-1], firsts[1:], self.places],
            *stops,
            series,
            np.column_stack(samples)[self.order],
        )
        return np.concatenate([np.ravel(part) for part in parts])

    @cached_property
    def kernel(self) -> Kernel:
        return self._pack(self.process.solver.tolerance)

    def _terms_at(self, values: Floats, tolerance: float) -> Floats:
        """By run, and without a gradient."""
        none = np.empty(0), np.empty((0, 0))
        return kernel.evaluate(*self._arguments(values), none[0], tolerance, 1.0, none[1])[0]

    def _arguments(self, values: Floats) -> tuple[Floats, Floats]:
        return values, self.kernel.data

    def pointwise(self, values: Floats) -> Floats:
        terms = np.empty(len(self.rows))
        terms[self.order] = self._terms_at(values, self.process.solver.tolerance)
        return terms

    def information(self, values: Floats) -> Floats:
        found = np.zeros((len(values),) * 2)
        kernel.evaluate(
            values, self.kernel.data, self._sizes, self.process.solver.tolerance, 1.0, found
        )
        return found

    def reference(self, values: Floats) -> float:
        runs = self.runs
        equations, start = self.process.dynamics.equations, self.process.solver.start
        states = {name: np.zeros(len(runs.elapsed)) for name in equations.outputs}
        for i, own in enumerate(self.by_run(values[None], runs)[0]):
            rows = runs.sampled & (runs.groups.index == i)
            run = reference.Run(runs.starts[i], runs.forcings[i], runs.events[i])
            initial = own[len(equations.parameters) :]
            if start:
                initial = reference.initial(start, own, run, self.initial_states(own, i))
            named = dict(zip(equations.parameters, own, strict=False))
            found = reference.solve(equations, named, initial, runs.elapsed[rows], run)
            for each in self.design.series:
                states[each.state][rows] = found[each.state]
        return (
            np.nan
            if np.isnan(list(states.values())).any()
            else self.design.reference(values, states)
        )

    def initial_states(self, inputs: Floats, run: int) -> Floats:
        """Every state at the start of a run, from the solver's inputs."""
        found = self._solve(inputs, self.runs.stops[run][:1], 1)[0]
        return found[0, : len(self.process.dynamics.equations.states)]

    def _solver_error(self, values: Floats, tolerance: float) -> float:
        """The samples' summed errors in log-likelihood, judged by a much finer solve."""
        with np.errstate(invalid="ignore"):
            finer = self._terms_at(values, max(self.process.solver.tolerance / 100, 1e-14))
            error = np.abs(self._terms_at(values, tolerance) - finer).sum()
        return float(np.nan_to_num(error, nan=np.inf))

    def _numerical_error(self, values: Floats) -> float:
        """With the error of the reference solver, which matters if the samples are almost exact."""
        error = self._solver_error(values, self.process.solver.tolerance)
        for each in self.design.series:
            assert each.family
            named, samples = self.parameters.named(values), each.response
            own = [
                np.min(self.runs[p.variable]) if p.known else named[p.variable] for p in each.own
            ]
            shift = _REFERENCE_ERROR / each.family.width(np.nanmax(np.abs(samples.rough)), *own)
            error += samples.sampled.sum() * (shift + shift**2)
        return float(error)

    def tolerance(self, values: Floats) -> float:
        """Where this is large, `accuracy` doubts the fit."""
        return 1e-4 + 30 * self._numerical_error(values)

    def obstacle(self, values: Floats) -> str:
        for own, stops in zip(
            self.by_run(values[None], self.runs)[0], self.runs.stops, strict=True
        ):
            if (ending := self._solve(own, stops, 1)[1])[0] != layout.SOLVED:
                return self.process.dynamics.failure(ending, self.runs.clock)
        if np.isfinite(self.pointwise(values).sum()) and self._numerical_error(values) > 0.02:
            return (
                "The solver's own error matters here: the samples are almost exact, or the system "
                "is chaotic. Fix sigma, lower tolerance=, or use process_noise=True."
            )
        return ""

    def cannot_simulate(self, values: Floats) -> str:
        reason = self.obstacle(values) or "An observed definition is undefined."
        return f"The system cannot be solved at these values. {reason}"

    def accuracy(self, fitted: Fitted) -> Assessment:
        values, unchecked = fitted.mode, ""
        if np.isnan(self.recalled_reference(values)):
            unchecked = "SciPy's solver failed at the estimates, so nothing has checked this fit."
        doubts = filter(None, [self.obstacle(values), unchecked])
        return sum(map(fitted.doubt, doubts), Assessment())

    def alias(self, values: Floats) -> str:
        equations, runs = self.process.dynamics.equations, self.runs
        if len(equations.states) < 2:
            return ""
        return aliasing.alias(equations, runs, self.at(values), self.by_run(values[None], runs)[0])

    def rejections(self) -> int:
        return linking.failures(program.load(self.process.dynamics.equations).key)

    @cached_property
    def _search(self) -> Search:
        errors = self.parameters.positions(n for each in self.design.series for n in each.variables)
        return Search(
            self.parameters, self.kernel.data, self.guess, self.process.solver.tolerance, errors
        )

    @cached_property
    def objective(self) -> Objective:
        return Objective(self, self.parameters, self.precision, self._search)

    def search(self, rng: np.random.Generator) -> list[Optimum]:
        self._require_variation()  # not before: a constant table can simulate
        return self._search.explore(self.objective, rng, self.alias)

    def _require_variation(self) -> None:
        for i, each in enumerate(self.design.series):
            lower, upper = self.design.bounds[:, self.design.samples[1] == i]
            measured = upper[lower == upper]
            free = set(each.variables) & set(self.parameters.free.names)
            if not free or len(measured) < 2 or (each.family and each.family.discrete):
                continue
            different = np.r_[measured, upper[upper < measured[0]], lower[lower > measured[0]]]
            if np.ptp(different) <= 1e-12 * abs(measured[0]):
                raise DataError(
                    f"Column {each.response.name!r} has no variation: every measured value is "
                    f"{measured[0]:.4g}, so the size of its errors cannot be estimated. Leave it "
                    f"out if it is a blank, or give that size with fixed={{{min(free)!r}: ...}}."
                )

    def posterior_starts(self, modes: Sequence[Floats]) -> list[Floats]:
        return [*modes, *(self._search.tempered(values, self.objective.free) for values in modes)]

    def for_sampling(self, near: Floats) -> tuple[Kernel, None]:
        """Sampling needs less precision than profiling: take the cheapest accurate solve."""
        finest = self.process.solver.tolerance
        rough = (each for each in (3e-4, 1e-4, 3e-5, 1e-5, 1e-6, 1e-7, 1e-8) if each > finest)
        return self._pack(
            next((t for t in rough if self._solver_error(near, t) < 0.02), finest)
        ), None

    @cached_property
    def _header(self) -> Floats:
        return self.process.solver.link()[1]

    def _solve(self, own: Floats, stops: Floats, patience: int) -> tuple[Floats, Any]:
        solver = self.process.solver
        budget = patience * (solver.budget + 10.0 * len(stops))
        return solver.function(
            self._header, own.copy(), np.empty(0), stops, solver.tolerance, budget
        )

    def solution(self, draws: Floats, runs: Runs) -> tuple[dict[str, Floats], int]:
        """The outputs as (draw, row), and how many draws overflow or cannot be solved."""
        names, failed = self.process.outputs, np.full(len(draws), False)
        require_room(len(draws), len(runs.elapsed), len(names))
        found = np.full((len(names), len(draws), len(runs.elapsed)), np.nan)
        for i, by_draw in enumerate(self.by_run(draws, runs).swapaxes(0, 1)):
            rows = (runs.groups.index == i) & (runs.new | (runs.elapsed <= runs.forcings[i].end))
            if not rows.any():
                continue
            stops = runs.stops_for(i, runs.elapsed[rows])
            wanted = np.searchsorted(stops[:, 0], runs.elapsed[rows])
            for draw, own in enumerate(by_draw):
                out, ending = self._solve(own, stops, 10)
                if ending[0] == layout.SOLVED:
                    found[:, draw, rows] = out[wanted].T
            failed |= ~np.isfinite(found[:, :, rows]).all(axis=(0, 2))
        return dict(zip(names, found, strict=True)), int(failed.sum())

    def at(self, values: Floats) -> dict[str, Floats]:
        """The outputs at the rows that have a sample."""
        runs = self.runs
        groups = replace(runs.groups, index=np.where(runs.sampled, runs.groups.index, -1))
        found = self.solution(values[None], replace(runs, groups=groups))[0]
        return {name: each[0] for name, each in found.items()}

    def states(
        self, draws: Floats, record: Any, rng: np.random.Generator, given: bool
    ) -> dict[str, Floats]:
        return self.announcing(*self.solution(draws, record), len(draws))

    def announcing(self, found: dict[str, Floats], failed: int, draws: int) -> dict[str, Floats]:
        if failed:
            lost = f"{failed} of {draws} draws overflow or could not be solved that far"
            warn(f"{lost}, and the bands leave them out, so the bands may be too narrow.")
        return found

    def residuals(self, values: Floats) -> pd.DataFrame:
        return self.sample_residuals(values, self.at(values))

    def _gather(self, graph: Graph, places: Integers) -> Any:
        return graph.gather(places)

    def observe(self, graph: Graph) -> None:
        from bayesplank._equations import operation

        runs, process, run_of = self.runs, self.process, self._run_of
        stops, lengths = np.vstack(runs.stops), np.array([len(each) for each in runs.stops])
        dim = graph.dimension("step", np.arange(len(stops)))
        equations = process.dynamics.equations
        names = list(equations.forcings)
        if process.solver.events:
            names += [f"{kind}_{s}" for kind in ("multiply", "add") for s in equations.states]
        data = [
            graph.data(name, column, dim)
            for name, column in zip(["time", *names], stops.T, strict=True)
        ]
        values = self._gather(graph, self.places.repeat(len(process.outputs) * lengths, axis=0).T)
        by_run = np.c_[lengths, self._sizes[self.places]]
        solved = operation.outputs(process.solver, values, by_run, graph.tensor.stack(data, axis=1))
        index = graph.data(
            "step_index", (np.cumsum(lengths) - lengths)[run_of] + self._located(runs.stops)
        )
        graph.independent(
            {
                name: graph.deterministic(name, solved[:, i], dim)[index]
                for i, name in enumerate(process.outputs)
            }
        )
