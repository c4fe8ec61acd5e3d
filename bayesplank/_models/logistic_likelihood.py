"""A series of stocks, arranged for the stochastic logistic's kernels."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesplank._dynamics.logistic import Logistic
from bayesplank._kernels import logistic_series as kernel
from bayesplank._types import Floats, Integers


def with_sigma(values: Floats) -> Floats:
    """(r, K, randomness, sigma), where sigma may have been left out."""
    return np.append(values, [0.0] * (4 - len(values)))


@dataclass(frozen=True)
class Series:
    """Samples at their elapsed times, in any order. If `stationary`, the start is gamma."""

    elapsed: Floats
    samples: Floats
    stationary: bool

    @cached_property
    def times(self) -> Floats:
        return np.unique(self.elapsed)

    @cached_property
    def index(self) -> Integers:
        """Each sample's place in `times`."""
        return np.searchsorted(self.times, self.elapsed)

    @cached_property
    def counts(self) -> Integers:
        return np.bincount(self.index)

    @cached_property
    def logs(self) -> Floats:
        """The mean logarithm at each time."""
        return np.bincount(self.index, np.log(self.samples)) / self.counts

    @cached_property
    def gaps(self) -> Floats:
        return np.r_[np.inf if self.stationary else 0.0, np.diff(self.times)]

    @cached_property
    def data(self) -> Floats:
        squares = np.bincount(self.index, (np.log(self.samples) - self.logs[self.index]) ** 2)
        return np.r_[
            self.gaps, self.counts, self.logs, squares, np.argsort(self.gaps, kind="stable")
        ]

    @cached_property
    def shares(self) -> Floats:
        """How far each sample counts as a result. One sample's worth of a given start does not."""
        return 1 - (self.index == 0) * (not self.stationary) / self.counts[0]

    @cached_property
    def jacobian(self) -> float:
        """What turns the density of the logarithms into that of the samples."""
        return -float(self.shares @ np.log(self.samples))

    def resolves(self, values: Floats) -> bool:
        """The kernel's least noise matters if nothing else blurs the shortest move."""
        r, _, c, sigma = with_sigma(values)
        return bool(sigma > 0.01 or c * min(r * self.gaps[1:].min(), 1.0) > kernel.LEAST_NOISE)

    def kernel(self, parameters: int) -> Any:
        return kernel.hidden_terms if parameters == 4 else kernel.exact_terms

    def __call__(self, values: Floats) -> tuple[float, Floats]:
        terms, gradient = self.kernel(len(values))(with_sigma(values), self.data)
        return terms.sum() + self.jacobian, gradient[: len(values)]

    def pointwise(self, values: Floats) -> Floats:
        """Each sample's log-density given earlier times. Replicates share their time's equally."""
        terms = self.kernel(len(values))(with_sigma(values), self.data)[0]
        return (terms / self.counts)[self.index] - self.shares * np.log(self.samples)

    def states(self, values: Floats, rng: np.random.Generator) -> Floats:
        """A draw of the log stock at `times`, given the samples."""
        return kernel.draw_states(values, self.data, rng) if len(values) == 4 else self.logs

    def conditioned(self, values: Floats, wanted: Floats, rng: np.random.Generator) -> Floats:
        """A draw of the stock at increasing times, given the samples."""
        equation, times, states = Logistic(*values[:3]), self.times, self.states(values, rng)
        place = np.searchsorted(times, wanted)
        known = times[np.minimum(place, len(times) - 1)] == wanted
        stock = np.empty(len(wanted))
        stock[known] = np.exp(states[place[known]])
        for i in sorted(set(place[~known].tolist())):
            here = slice(*np.searchsorted(place, [i, i + 1]))
            here = slice(here.start, here.stop - known[here.stop - 1])
            if i == len(times):
                gaps = np.diff(wanted[here], prepend=times[-1])
                stock[here] = equation.path(np.exp(states[-1]), gaps, rng)
            elif i == 0:  # a stationary diffusion looks the same backwards
                gaps = np.diff(wanted[here], append=times[0])[::-1].copy()
                stock[here] = equation.path(np.exp(states[0]), gaps, rng)[::-1]
            else:
                span = np.r_[times[i - 1], wanted[here], times[i]]
                path = kernel.draw_between(with_sigma(values), span, states[i - 1], states[i], rng)
                stock[here] = np.exp(path[1:-1])
        return stock

    def unconditioned(self, values: Floats, wanted: Floats, rng: np.random.Generator) -> Floats:
        """A new course of the stock at increasing times, from the same kind of start."""
        equation = Logistic(*values[:3])
        if self.stationary:
            start, origin = equation.stationary(1, rng)[0], wanted[0]
        else:
            start, origin = np.exp(self.logs[0]), self.times[0]
        return equation.path(start, np.diff(wanted, prepend=origin), rng)

    def replicate(self, values: Floats, rng: np.random.Generator) -> Floats:
        """New samples of the same design."""
        errors = with_sigma(values)[3] * rng.normal(size=len(self.index))
        return self.unconditioned(values, self.times, rng)[self.index] * np.exp(errors)
