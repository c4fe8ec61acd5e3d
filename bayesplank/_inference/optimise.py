"""Finding the maxima of a log-likelihood."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import optimize

from bayesplank._inference.parameters import Folded, Parameter, Range
from bayesplank._types import Floats

Function = Callable[[Floats], tuple[float, Floats]]

_STARTS = 8
_STEP = 1e-5  # for differences of the gradient


@dataclass(frozen=True)
class Peak:
    """Where a climb ended. `curvature` is minus the Hessian there."""

    point: Floats
    height: float
    curvature: Floats
    converged: bool


def climb(function: Function, start: Floats) -> Peak:
    """Maximise a function that returns its gradient, by trust-region Newton steps.

    Convergence is judged here and not by SciPy: the height that a further Newton step would gain
    must be negligible, and no direction may curve upwards. Neither depends on any units.
    """
    size = len(start)
    steps = _STEP * np.eye(size)

    @lru_cache(maxsize=4 * size + 4)
    def evaluate(point: tuple[float, ...]) -> tuple[float, Floats]:
        with np.errstate(all="ignore"):
            height, gradient = function(np.array(point))
        if not (abs(height) < 1e100 and np.all(np.abs(gradient) < 1e100)):
            return np.inf, np.zeros(size)
        return -height, -gradient

    def cost(u: Floats) -> tuple[float, Floats]:
        return evaluate(tuple(u))

    def curvature(u: Floats) -> Floats:
        rows = np.array([cost(u + h)[1] - cost(u - h)[1] for h in steps]) / (2 * _STEP)
        return (rows + rows.T) / 2

    def settled(u: Floats, gain: float) -> bool:
        if any(cost(u + h)[0] + cost(u - h)[0] == np.inf for h in steps):
            return False  # stopped by the edge of what can be computed
        values, vectors = np.linalg.eigh(curvature(u))
        remaining = np.sum((cost(u)[1] @ vectors) ** 2 / (np.abs(values) + 1e-8))
        return bool(remaining < gain and values[0] > -1e-4 - 1e-7 * values[-1])

    def stop_when_settled(u: Floats) -> None:
        if settled(u, 1e-11):
            raise StopIteration

    if size == 0 or cost(start)[0] == np.inf:
        height = -cost(start)[0]
        return Peak(start, height, np.zeros((size, size)), bool(np.isfinite(height)))
    with np.errstate(all="ignore"):
        end = optimize.minimize(
            cost,
            start,
            jac=True,
            hess=lambda u: curvature(u) + 1e-9 * np.eye(size),  # SciPy cannot take all zeros
            method="trust-exact",
            callback=stop_when_settled,
            options={"gtol": 1e-12, "maxiter": 200},
        ).x
    return Peak(end, -cost(end)[0], curvature(end), settled(end, 1e-6))


@dataclass(frozen=True)
class Optimum:
    """A maximum, with a value for every parameter on its natural scale."""

    values: Floats
    loglik: float
    converged: bool


@dataclass(frozen=True)
class Surface:
    """A log-likelihood of all the parameters, seen as a function of the free ones."""

    function: Function
    parameters: tuple[Parameter, ...]

    @cached_property
    def free(self) -> list[int]:
        return [i for i, parameter in enumerate(self.parameters) if parameter.fixed is None]

    @cached_property
    def axes(self) -> list[Range | Folded]:
        return [self.parameters[i].search for i in self.free]

    def holding(self, position: int, value: float) -> "Surface":
        parameters = list(self.parameters)
        parameters[position] = replace(parameters[position], fixed=value)
        return Surface(self.function, tuple(parameters))

    def complete(self, free_values: Sequence[float] | Floats) -> Floats:
        """All the values, from the free ones along the last axis."""
        values = np.empty((*np.shape(free_values)[:-1], len(self.parameters)))
        values[:] = [np.nan if p.fixed is None else p.fixed for p in self.parameters]
        values[..., self.free] = free_values
        return values

    def point(self, values: Floats) -> Floats:
        """The search coordinates of the free values."""
        pairs = zip(self.axes, values[self.free], strict=True)
        return np.array([axis.unconstrained(value) for axis, value in pairs])

    def along(self, axes: Sequence[Range | Folded]) -> Function:
        """The log-likelihood and its gradient in unconstrained coordinates."""

        def function(point: Floats) -> tuple[float, Floats]:
            pairs = list(zip(axes, point, strict=True))
            height, gradient = self.function(self.complete([a.natural(u) for a, u in pairs]))
            return height, gradient[self.free] * [a.slope(u) for a, u in pairs]

        return function

    def maximise(self, values: Floats) -> Optimum:
        """Climb from `values`, stepping off any fold, where the gradient says nothing."""
        start = self.point(values)
        folded = np.array([isinstance(axis, Folded) for axis in self.axes], dtype=bool)
        return self._maximise_from(np.where(folded, np.clip(start, 0.01, 15.0), start))

    def _maximise_from(self, start: Floats) -> Optimum:
        peak = climb(self.along(self.axes), start)
        with np.errstate(all="ignore"):
            values = self.complete(
                [a.natural(u) for a, u in zip(self.axes, peak.point, strict=True)]
            )
            loglik = peak.height
            for position in self.free:  # an optimum that is as good on the edge is on the edge
                if self.parameters[position].edge and np.isfinite(loglik):
                    trial = values.copy()
                    trial[position] = self.parameters[position].range.lower
                    if (height := self.function(trial)[0]) >= loglik - 1e-9:
                        values, loglik = trial, height
        return Optimum(values, float(loglik), peak.converged)

    def search(self, guess: Floats, rng: np.random.Generator) -> list[Optimum]:
        """Climb from the model's guess and from points scattered around it; best first."""
        scatter = rng.normal(size=(_STARTS - 1, len(self.free)))
        found = [self.maximise(guess), *map(self._maximise_from, self.point(guess) + scatter)]
        top = max(optimum.loglik for optimum in found)
        # Among equals the first wins, so that the seed rarely touches even the last digits.
        return sorted(found, key=lambda o: (min(o.loglik, top - 1e-8), o.converged), reverse=True)

    def standard_errors(self, optimum: Optimum) -> Floats:
        """From the observed information; NaN on an edge, and everywhere if it is singular."""
        surface = self
        for position in self.free:
            if optimum.values[position] == self.parameters[position].range.lower:
                surface = surface.holding(position, optimum.values[position])
        errors = np.full(len(self.parameters), np.nan)
        peak = climb(surface.along(surface.axes), surface.point(optimum.values))
        if surface.free and np.linalg.eigvalsh(peak.curvature)[0] > 1e-6:
            slopes = [axis.slope(u) for axis, u in zip(surface.axes, peak.point, strict=True)]
            errors[surface.free] = np.sqrt(np.diag(np.linalg.inv(peak.curvature))) * np.abs(slopes)
        return errors
