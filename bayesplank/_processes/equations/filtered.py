"""The likelihood of equations with process noise, by the Gaussian filter, and its residuals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesplank._equations import program
from bayesplank._equations.expressions import Node
from bayesplank._equations.noise import Noise
from bayesplank._equations.solver import layout, ode
from bayesplank._errors import DataError
from bayesplank._families.family import quantile_scores
from bayesplank._families.lognormal import Lognormal
from bayesplank._filters.gaussian import kernel, update
from bayesplank._inference.likelihood import Likelihood
from bayesplank._inference.mle.optimise import Optimum
from bayesplank._jit import linking
from bayesplank._processes.equations import kalman, particles, scouting
from bayesplank._processes.equations.plain import NoisyRun, Sample
from bayesplank._processes.equations.process import DifferentialEquations
from bayesplank._processes.equations.reference import Run
from bayesplank._processes.equations.runs import Runs
from bayesplank._processes.equations.varying import VaryingTrajectories
from bayesplank._types import Floats


@dataclass(frozen=True, eq=False)
class NoisySystem(DifferentialEquations):
    """`variances` are those of each run's initial coordinates, and zero where they are known."""

    noise: Noise
    variances: tuple[tuple[float, ...], ...]

    def link(self) -> tuple[int, Floats]:
        """Link the solver and the moments' equations, and give the key and the header."""
        moments = program.load(self.solver.equations, self.noise)
        return linking.link(ode.solve, ode.FORM), moments.header


class FilteredTrajectories(VaryingTrajectories):
    process: NoisySystem
    separate = False

    @property
    def function(self) -> Any:
        return kernel.terms

    @property
    def noises(self) -> list[str]:
        return [f"process_sd[{name}]" for name in self.process.noise.noisy]

    def _data(self, tolerance: float, stops: Sequence[Floats] | None = None) -> Floats:
        """The filter has errors of its own, and so can do with a coarser solve."""
        tolerance = max(tolerance, min(300 * tolerance, 1e-6))
        process, (solver, header), series = self.process, self.process.link(), self.design.series
        runs, sizes = range(len(process.initial)), process.noise.sizes
        kinds = zip(process.noise.observed, series, strict=True)
        parts = (
            [solver, len(header), len(sizes), len(self.noises), len(series), len(runs)],
            header,
            sizes,
            [(logged, each.family == Lognormal()) for (_, logged), each in kinds],
            [[*(self._slot(name, i) for name in self.noises), *process.variances[i]] for i in runs],
            super()._data(tolerance, stops),
        )
        return np.concatenate([np.ravel(part) for part in parts])

    def rough(self) -> Likelihood:
        """A cheap form for searches, which gives up early where the equations are too fast."""
        solver = self.process.solver
        solver = replace(
            solver, tolerance=max(1e-4, solver.tolerance), budget=min(solver.budget, 40)
        )
        return type(self)(replace(self.process, solver=solver), self.design)

    def _terms_at(self, values: Floats, tolerance: float) -> Floats:
        return kernel.evaluate(self.layout.inputs(values), self._data(tolerance), False)[0]

    def _numerical_error(self, values: Floats) -> float:
        """With that of the quadratures and of the reference's solver."""
        return self._solver_error(values, self.process.solver.tolerance) + 1e-6 * len(self.rows)

    def obstacle(self, values: Floats) -> str:
        if not np.isfinite(self.pointwise(values).sum()):
            return super().obstacle(values) or (
                "The filter's mean or variance overflows, or something that is observed is not "
                "above zero. Check the fixed values, or give start=."
            )
        if self._numerical_error(values) > 0.02:
            return "The solver's own error matters here. Lower tolerance=."
        return ""

    def cannot_simulate(self, values: Floats) -> str:
        return (
            "The noisy system cannot be simulated at these values: a state overflows, or something "
            "that is observed falls below zero. Lower process_sd."
        )

    def rejections(self) -> int:
        return linking.failures(self.process.link()[1][layout.KEY])

    def starts(self, rng: np.random.Generator) -> list[Floats]:
        self._require_variation()
        self._require_bounded()
        plain = type(self)(self.process, self.design.without_effects())
        found = scouting.modes(plain.rough(), rng) if plain.objective.free else [plain.guess]
        starts = (self.parameters.vector(plain.parameters.named(each).as_dict()) for each in found)
        return [self.objective.complete(start[self.objective.free]) for start in starts]

    def search(self, rng: np.random.Generator) -> list[Optimum]:
        return self.polished(self.starts(rng))

    def _require_bounded(self) -> None:
        """A start that has no spread can pass through a sample, whose density is then infinite."""
        equations, process, runs = self.process.dynamics.equations, self.process, self.runs
        at_start = self.elapsed == np.take(runs.starts, self.units)
        for i, series in enumerate(self.design.series):
            name, (lower, upper) = f"sigma[{series.state}]", self.design.bounds
            if name not in self.parameters.free.names or (series.family and series.family.discrete):
                continue
            used = equations.needs(Node(series.state))
            spread = np.array(process.variances) @ [state in used for state in equations.states]
            own = (
                at_start
                & (self.design.samples[1] == i)
                & (lower == upper)
                & (spread[self.units] == 0)
            )
            starts = [process.initial[k] for k in self.units[own]]
            if not own.any() or len(set(zip(starts, upper[own], strict=True))) > len(set(starts)):
                continue
            seen = self._first_levels(i)[own]
            inputs = [*(process.shared if process.solver.start else ()), *process.initial[0]]
            if set(inputs) & set(self.parameters.free.names) or np.allclose(
                seen, upper[own], 1e-9, 0
            ):
                raise DataError(
                    f"The start can match the first sample of {series.response.name!r} exactly. "
                    f"With process noise the likelihood then grows without limit as {name} goes to "
                    f"zero. Leave that sample out, give a t0= before it, or fix {name}; or leave "
                    "the initial state unfixed and unshared, and it is integrated out."
                )

    def _first_levels(self, series: int) -> Floats:
        """For each sample, what this series would be at its run's start, at the first guess."""
        outputs, inputs = self.process.outputs, self.by_run(self.guess[None], self.runs)[0]
        own, runs = self.design.series[series], self.runs
        firsts = [self._solve(each, runs.stops[i][:1], 1)[0][0] for i, each in enumerate(inputs)]
        state = np.array(firsts)[runs.groups.index, outputs.index(own.state)]
        return own.inputs(state, self.parameters.named(self.guess), runs)[0][self.rows]

    def _inputs_of(self, draws: Floats, runs: Runs) -> tuple[Floats, Floats]:
        """Each run's inputs to the solver and each state's sd, as (draw, run, ...)."""
        states = self.process.dynamics.equations.states
        sds = np.zeros((len(draws), len(runs.starts), len(states)))
        noisy_ones = list(map(states.index, self.process.noise.noisy))
        sds[..., noisy_ones] = self.in_runs([self.noises] * len(runs.starts), draws, runs)
        return self.by_run(draws, runs), sds

    def _plain(self, draws: Floats) -> list[NoisyRun]:
        design, runs, process = self.design, self.runs, self.process
        inputs, sds = self._inputs_of(draws, runs)
        equations, samples = process.dynamics.equations, dict[int, Sample]()
        ones = {each.state: np.ones((len(draws), len(runs.elapsed))) for each in design.series}
        rough = design.by_sample([each.response.rough for each in design.series])
        for (own, family, taken), seen in zip(
            design.inputs(draws, ones), process.noise.observed, strict=True
        ):
            factor, *rest = np.broadcast_arrays(*taken)
            for k, i in enumerate(np.flatnonzero(own).tolist()):
                values: Any = (
                    *design.bounds[:, i],
                    rough[i],
                    factor[:, k],
                    [each[:, k] for each in rest],
                )
                samples[i] = Sample(self.elapsed[i], *seen, family, *values)
        return [
            NoisyRun(
                equations,
                process.noise,
                Run(runs.starts[i], runs.forcings[i], runs.events[i]),
                dict(zip(equations.parameters, inputs[:, i].T, strict=False)),
                sds[:, i].T,
                np.transpose([self.initial_states(each, i) for each in inputs[:, i]]),
                np.array(process.variances[i]),
                [samples[k] for k in self.order[self._run_ends[i] : self._run_ends[i + 1]]],
            )
            for i in range(len(runs.starts))
        ]

    def reference(self, values: Floats) -> float:
        return float(sum(map(kalman.loglik, self._plain(values[None]))))

    def by_particles(self, draws: Floats, repeats: int, count: int, seed: int = 0) -> Floats:
        """The true log-likelihood as particle filters estimate it, shaped (repeat, run, draw)."""
        rng, each = np.random.default_rng(seed), self._plain(np.tile(draws, (repeats, 1)))
        found = [
            particles.logliks(own, stops[:, 0], repeats, count, rng).reshape(repeats, -1)
            for own, stops in zip(each, self.runs.stops, strict=True)
        ]
        return np.stack(found, axis=1)

    def one_step(self, values: Floats) -> Floats:
        """For each sample, the mean and sd of what it measures, given the samples before it."""
        slots, data = self.layout.inputs(values), self.layout.data
        outputs = [kernel.filtered(slots, data, i, False)[3] for i in range(len(self.runs.starts))]
        mean, variance = np.concatenate(outputs)[np.argsort(self.order), :2, 0].T
        return np.array([mean, np.sqrt(variance.clip(0))])

    def residuals(self, values: Floats) -> pd.DataFrame:
        """The one-step residuals. A sample that an unknown start explains has none."""
        design, (mean, sd), series = self.design, self.one_step(values), self.design.samples[1]
        ones = {each.state: np.ones(len(self.runs.elapsed)) for each in design.series}
        found, shares = np.empty((2, len(mean))), np.random.default_rng(0).random(len(mean))
        for (own, family, taken), (_, logged) in zip(
            design.inputs(values, ones), self.process.noise.observed, strict=True
        ):
            (lower, upper), point = design.bounds[:, own], not family.discrete
            if family == Lognormal():
                taken[1] = np.maximum(taken[1], 1e-4)
            ends = (
                (0.0, lower - 1) if family.discrete else (-np.inf, lower),
                (upper + family.discrete, np.inf),
            )
            rows = (
                np.column_stack(np.broadcast_arrays(*each, mean[own], sd[own], *taken))
                for each in ends
            )
            tails = [
                np.exp(update.predictive(np.array(family.link(), float), logged, each))
                for each in rows
            ]
            tails = tails * np.array([lower > (0 if family.discrete else -np.inf), upper < np.inf])
            found[:, own] = quantile_scores(
                tails, point & (lower == upper), shares[np.argsort(self.order)][own]
            )
        table = self.scores(
            self.elapsed, found[0], expected=found[1], series=series, population=self.units
        )
        table = table.iloc[self.order]
        table["before"] = table.groupby(["population", "series"])["elapsed"].shift()
        unknown = np.any(self.process.variances, axis=1)[table["population"]]
        table = table[table["before"].notna() | ~unknown]
        return table.fillna({"before": min(self.runs.starts)})
