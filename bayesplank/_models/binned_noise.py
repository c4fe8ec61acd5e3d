"""The parts of `BinnedGrowth` that are different with process noise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesplank import _parallel as parallel
from bayesplank._data import columns
from bayesplank._data.record import Record
from bayesplank._errors import warn
from bayesplank._inference.hooks import Total
from bayesplank._inference.mle import Assessment
from bayesplank._inference.optimise import Optimum, Surface
from bayesplank._inference.parameters import Parameter
from bayesplank._inference.whitening import Funnel
from bayesplank._kernels import hidden_growth as kernel
from bayesplank._models import binned_checks, binned_parameters, hidden_checks, hidden_reference
from bayesplank._models.binned_counts import draw_counts
from bayesplank._models.hidden_likelihood import DEEP, FINE, ROUGH, HiddenLikelihood
from bayesplank._models.hidden_search import PRECISION, Search
from bayesplank._types import Floats


@dataclass(frozen=True)
class ProcessNoise:
    likelihood: HiddenLikelihood
    parameters: tuple[Parameter, ...]

    @cached_property
    def surface(self) -> Surface:
        climber = Search(self.likelihood, self.parameters, self.starts[-2])
        return Surface(self.likelihood, self.parameters, PRECISION, climber)

    @cached_property
    def _plain(self) -> tuple[Surface, Optimum]:
        surface = Surface(self.likelihood.counts, self.parameters[:-3])
        return surface, surface.maximise(
            binned_parameters.guess(self.likelihood.counts, surface.parameters)
        )

    @cached_property
    def starts(self) -> list[Floats]:
        """The most likely first."""
        hidden, surface = self.likelihood, Surface(self.likelihood, self.parameters)
        rates = hidden.counts.design.shape[1]
        starts = binned_parameters.hidden_starts(
            self._plain[1].values, rates, hidden.typical, hidden.times
        )
        starts = [surface.complete(start[surface.free]) for start in starts]
        for start in starts if self.parameters[-3].fixed is None else ():
            # Under a fixed rate the course may leave the data far behind, unless it is pulled back.
            for _ in range(6):
                if not hidden.resolves(start, ROUGH, 0.1):
                    start[-3] *= 5
                    start[-1] *= 5**0.5 if self.parameters[-1].fixed is None else 1
                else:
                    break
        return sorted(starts, key=lambda start: -hidden.pointwise(start, ROUGH).sum())

    def search(self, rng: np.random.Generator) -> list[Optimum]:
        surface, starts = self.surface, self.starts
        moved = surface.point(starts[0]) + 0.5 * rng.normal(size=len(surface.free))
        starts = [
            *starts,
            surface.complete([a.natural(u) for a, u in zip(surface.axes, moved, strict=True)]),
        ]
        found = parallel.in_order(lambda i: surface.maximise(starts[i]), range(len(starts)), None)
        return surface.ranked(list(found))

    def loglik(self, values: Floats) -> float:
        if not self.likelihood.resolves(values, DEEP):
            warn(
                [
                    "These values are so far from the data that the log-likelihood is not "
                    "accurate. Read it only as very low."
                ]
            )
        return float(self.likelihood.pointwise(values, DEEP).sum())

    @cached_property
    def _checked(self) -> dict[bytes, float]:
        return {}

    def reference(self, values: Floats) -> float:
        if (key := values.tobytes()) not in self._checked:
            hidden, order = self.likelihood, self.likelihood.order
            *rates, _, gamma, zeros, kappa, _, sigma = hidden.full(values)
            knots, forcing = hidden.forcing(hidden.drivers, hidden.times)
            logs = hidden_reference.course(knots, forcing @ rates, kappa, *hidden.levels(values))
            log_means = logs[np.searchsorted(knots, hidden.times)] + hidden.counts.log_effort
            bounds = np.column_stack([hidden.counts.lower, hidden.counts.upper])
            self._checked[key] = hidden_reference.loglik(
                hidden.times[order], bounds[order], log_means[order], (gamma, zeros, kappa, sigma)
            )
        return self._checked[key]

    def assess(self, optimum: Optimum, estimates: pd.DataFrame, unit: str | None) -> Assessment:
        checks = hidden_checks.Checks(self.likelihood, self.surface, optimum, estimates)
        result = checks.memory(f"{unit}s" if unit else "time units") + checks.separation()
        if optimum.values[-1] > 0:
            result += checks.shocks()
        if self.parameters[-1].fixed == 0:
            result += self._independence(optimum.values, estimates)
        elif self.parameters[-1].fixed is None and not self.parameters[-3].fixed:
            result += checks.against(*self._plain)
        if not self.likelihood.resolves(optimum.values):
            doubt = (
                "At these estimates the samples need process noise far beyond what process_sd "
                "allows, and the likelihood is not accurate. Check any fixed values, and outliers."
            )
            result += Assessment((doubt,), tuple(estimates.index))
        elif np.isnan(self.reference(optimum.values)):
            doubt = (
                "The independent likelihood cannot be resolved here, so it has not checked this "
                "fit."
            )
            result += Assessment((doubt,))
        return result

    def _independence(self, values: Floats, estimates: pd.DataFrame) -> Assessment:
        """Without noise the samples are independent about a course, as in the plain model."""
        hidden, counts = self.likelihood, self.likelihood.counts
        course = hidden.course(values[None], hidden.drivers, hidden.times)[0]
        about = replace(counts, log_effort=counts.log_effort + course, design=counts.design[:, :0])
        given = np.r_[1.0, values[counts.design.shape[1] + 1 : -3]]
        return binned_checks.independence(
            about, given, hidden.times, estimates, "Leave process_sd free."
        )

    def log_abundance(
        self, draws: Floats, record: Record, rng: np.random.Generator, *, given: bool
    ) -> Floats:
        """At the record's rows, shaped (draw, row); `given` the samples or not."""
        assert record.times is not None
        problem, hidden = "is before the first row, where the abundance is mu0", self.likelihood
        columns.refuse(record.times, record.elapsed < 0, problem, "Leave that time out.")
        course = hidden.course(draws, record.drivers, record.elapsed)
        return course + hidden.noise(draws, record.elapsed, rng, given=given)

    def funnel(self) -> Funnel:
        """The weaker the density dependence, the less the samples say of mu_eq."""
        hidden = self.likelihood
        gamma, span = self.starts[0][hidden.counts.design.shape[1] + 1], np.ptp(hidden.times)
        error, size = (1 + min(gamma, 30)) / len(hidden.times), len(self.parameters)
        return Funnel(size - 2, size - 3, size - 1, 1 / span, 12 * error / span**2, 2 * error, 0.16)

    def _vector(self, values: Any) -> Any:
        from bayesplank._inference import kernel_op

        if len(self.parameters) == self.likelihood.size:
            return values
        return kernel_op.joined([values[:-3], 0.0, values[-3:]])

    def total(self, near: Floats) -> Total:
        size, hidden = len(self.parameters), self.likelihood
        gap = size - 3 if size < hidden.size else None
        return Total(kernel.evaluate, hidden.data(hidden.cheapest(near)), gap=gap)

    def add_observed(self, variables: Mapping[str, Any]) -> None:
        """One joint observation, with the hidden abundance integrated out."""
        import pymc as pm

        from bayesplank._inference import kernel_op

        hidden, counts = self.likelihood, self.likelihood.counts

        def logp(value: Any, vector: Any) -> Any:
            inside = ((value >= counts.lower) & (value <= counts.upper)).all()
            total = kernel_op.loglik(kernel.evaluate, self._vector(vector), hidden.data(FINE))
            return pm.math.switch(inside, total, -np.inf)

        def draw(vector: Floats, rng: np.random.Generator) -> Floats:
            values = hidden.full(vector[None])
            logs = hidden.course(values, hidden.drivers, hidden.times) + counts.log_effort
            logs += hidden.noise(values, hidden.times, rng, given=False)
            return draw_counts(np.exp(np.minimum(logs, 600.0)), values[0, -5], values[0, -4], rng)[
                0
            ]

        kernel_op.jointly_observed(list(variables.values()), counts.lower, logp, draw)

    @staticmethod
    def equation(terms: Sequence[str]) -> str:
        growth = " + ".join(terms) + " − " if terms else "−"
        return (
            f"d log abundance = [{growth}kappa × log(abundance / mu_eq)] dt + process_sd × dW, "
            "from mu0"
        )
