"""Abundance that follows a `System` with process noise: dx = f(x) dt + process_sd · x dW."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesplank._equations import program
from bayesplank._equations.solver import noisy, ode, record
from bayesplank._errors import warn
from bayesplank._filters.gaussian import kernel
from bayesplank._jit import linking
from bayesplank._processes.design import Design
from bayesplank._processes.equations import smoothing
from bayesplank._processes.equations.filtered import FilteredTrajectories, NoisySystem
from bayesplank._processes.equations.process import require_room
from bayesplank._processes.equations.reference import Run
from bayesplank._processes.equations.runs import Runs
from bayesplank._processes.equations.varying import VaryingTrajectories
from bayesplank._types import Floats

if TYPE_CHECKING:
    from bayesplank._processes.graph import Graph

_CHUNK = 2_000_000  # draws × stops × moments that are smoothed at once


@dataclass(frozen=True, eq=False)
class NoisyEquations(NoisySystem):
    def likelihood(self, design: Design) -> NoisyTrajectories:
        return NoisyTrajectories(self, design)


class NoisyTrajectories(FilteredTrajectories):
    """The filter's likelihood, with the latent paths: smoothed, forecast or simulated."""

    def _simulated(
        self, inputs: Floats, sds: Floats, firsts: Floats, stops: Floats, rng: np.random.Generator
    ) -> Floats:
        """The states as (draw, stop, state)."""
        equations, budget = self.process.dynamics.equations, float(self.process.solver.budget)
        key, header = linking.link(ode.solve, ode.FORM), program.load(equations).header
        values = np.c_[inputs[:, : len(equations.parameters)], firsts]
        each = zip(np.array(values, order="C"), np.array(sds, order="C"), strict=True)
        return np.array([noisy.path(1.0 * key, header, *own, stops, budget, rng) for own in each])

    def _smoothed(
        self, draws: Floats, run: int, stops: Floats, first: int, rng: np.random.Generator | None
    ) -> Floats:
        """The states at a fitted run's stops from the `first` on, as (draw, stop, state)."""
        solver, sizes = self.process.solver, self.process.noise.sizes
        data = self._data(
            max(solver.tolerance, 1e-7),
            [*self.runs.stops[:run], stops, *self.runs.stops[run + 1 :]],
        )
        n, wide, parts = len(sizes), first < len(stops) - 1, []
        offset = 1 + len(solver.equations.parameters) + len(self.noises)
        changes = stops[first:, 1 + len(solver.equations.forcings) :]
        for chunk in np.array_split(
            draws, min(len(draws), 1 + len(draws) * len(stops) * n**2 // _CHUNK)
        ):
            tapes = (kernel.filtered(self.layout.inputs(each), data, run, wide) for each in chunk)
            kept = [
                (b[first:], a[first:], s[first:, :n, offset : offset + n].copy())
                for b, a, s, _ in tapes
            ]
            before, after, flows = map(np.array, zip(*kept, strict=True))
            parts.append(smoothing.backwards(before, after, flows, changes, sizes, rng))
        return np.concatenate(parts)

    def _paths(
        self, draws: Floats, runs: Runs, rng: np.random.Generator | None, given: bool
    ) -> tuple[dict[str, Floats], int]:
        """Every output as (draw, row), and how many draws failed. Without `rng` they are means."""
        equations, (inputs, sds) = self.process.dynamics.equations, self._inputs_of(draws, runs)
        require_room(len(draws), len(runs.elapsed), len(equations.outputs))
        found = np.full((len(equations.outputs), len(draws), len(runs.elapsed)), np.nan)
        failed = np.full(len(draws), False)
        for i in np.unique(runs.groups.index[runs.groups.index >= 0]):
            rows = (runs.groups.index == i) & (runs.new | (runs.elapsed <= runs.forcings[i].end))
            times, known = runs.elapsed[rows], given and i < len(self.runs.starts)
            sampled = self.elapsed[self.units == i] if known else times[:0]
            stops = runs.stops_for(i, np.r_[times, sampled])
            wanted = np.searchsorted(stops[:, 0], times)
            last = (
                np.searchsorted(stops[:, 0], sampled.max(initial=-np.inf))
                if rng
                else len(stops) - 1
            )
            states = np.empty((len(draws), len(stops), len(equations.states)))
            if known:
                self._doubt_changed_forcing(runs, i)
                first = min(wanted.min(), last)
                states[:, first : last + 1] = self._smoothed(
                    draws, i, stops[: last + 1], first, rng
                )
            else:
                states[:, 0] = [
                    self._solve(each, stops[:1], 1)[0][0, : states.shape[2]]
                    for each in inputs[:, i]
                ]
            if rng:
                states[:, last:] = self._simulated(
                    inputs[:, i], sds[:, i], states[:, last], stops[last:], rng
                )
            values = dict(zip(equations.parameters, inputs[:, i].T[..., None], strict=False))
            values |= Run(runs.starts[i], runs.forcings[i]).known(times)
            with np.errstate(all="ignore"):
                values = equations.complete(states[:, wanted].transpose(2, 0, 1), values)
            for k, name in enumerate(equations.outputs):
                found[k][:, rows] = values[name]
            failed |= ~np.isfinite(found[:, :, rows]).all(axis=(0, 2))
        return dict(zip(equations.outputs, found, strict=True)), int(failed.sum())

    def _doubt_changed_forcing(self, runs: Runs, i: int) -> None:
        times = self.runs.stops[i][:, 0]
        for old, new in zip(
            self.runs.forcings[i].covariates, runs.forcings[i].covariates, strict=True
        ):
            if not np.allclose(old.at(times), new.at(times), 1e-2, 1e-2 * np.ptp(old.values)):
                warn(
                    f"{old.name!r} is changed before the last sample. With process noise the "
                    "states there follow the samples, so this is no scenario. Change only later "
                    "times."
                )

    def solution(self, draws: Floats, runs: Runs) -> tuple[dict[str, Floats], int]:
        return self._paths(draws, runs, None, True)

    def states(
        self, draws: Floats, record: Any, rng: np.random.Generator, given: bool
    ) -> dict[str, Floats]:
        return self.announcing(*self._paths(draws, record, rng, given), len(draws))

    def _draw(self, slots: Floats, rng: np.random.Generator) -> Floats:
        """New samples from the slots alone, for PyMC."""
        design, equations = self.design, self.process.dynamics.equations
        found = np.empty(len(self.rows))
        packed = record.unpack(VaryingTrajectories._data(self, 1e-6), len(slots))
        own = np.empty(packed.series.shape[1])
        for i, stops in enumerate(self.runs.stops):
            inputs, sds = slots[self.places[i]], np.zeros(len(equations.states))
            for name, slot in zip(self.process.noise.noisy, self.noises, strict=True):
                sds[equations.states.index(name)] = slots[self._slot(slot, i)]
            path = self._simulated(
                inputs[None], sds[None], self.initial_states(inputs, i)[None], stops, rng
            )[0]
            known = dict(zip(equations.parameters, inputs, strict=False))
            values = equations.complete(
                path.T, known | Run(stops[0, 0], self.runs.forcings[i]).known(stops[:, 0])
            )
            for k in range(self._run_ends[i], self._run_ends[i + 1]):
                sample, series = packed.samples[k], design.series[design.samples[1][self.order[k]]]
                factor = record.family(
                    packed.series[int(sample[record.SERIES])], sample, slots, own
                )
                level = factor * (values[series.state] + 0 * stops[:, 0])[int(sample[record.STOP])]
                assert series.family
                found[self.order[k]] = series.family.draw(
                    rng, np.array([level]), *own[: len(series.own)]
                )[0]
        return found

    def observe(self, graph: Graph) -> None:
        rows = self.layout.data[-record.SAMPLE * len(self.rows) :].reshape(-1, record.SAMPLE)
        linked = self.process, self.process.solver, *(each.family for each in self.design.series)
        head, bounds = self.layout.data[: -rows.size], [record.LOWER, record.UPPER]
        graph.tabled(
            self.function, self.slots(graph), head, rows, bounds, self.order, self._draw, *linked
        )
