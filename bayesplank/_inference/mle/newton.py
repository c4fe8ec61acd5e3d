"""Quasi-Newton maximisation that starts from the curvature at the maximum.

A profile needs hundreds of maximisations close to one another, so measuring a Hessian for each
would be most of its cost.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesplank._inference.mle import bounded
from bayesplank._inference.mle.optimise import Function, Optimum, Precision
from bayesplank._predictors.links import link
from bayesplank._predictors.parameters import Parameter
from bayesplank._types import Floats

_NEAR_EDGE = 1e-9  # derivatives are taken here in place of on the edge


class _Coordinates:
    """Those of the ranges; but an edge is a bound, where the likelihood has an ordinary slope."""

    def __init__(self, parameters: Sequence[Parameter], free: Sequence[int], held: Floats) -> None:
        self.parameters, self.free, self.held = [parameters[i] for i in free], list(free), held
        self.packed = [np.array(p.range.packed) for p in self.parameters]
        self.edges = np.array([bool(p.edge) for p in self.parameters])
        self.plain = np.array([p.range.link == "identity" for p in self.parameters])
        ends = [(_NEAR_EDGE, 30.0) if p.edge else p.range.reach for p in self.parameters]
        self.bounds = np.transpose(ends)

    def sizes(self, x: Floats) -> Floats:
        return np.where(self.edges, np.minimum(x + 0.05, 1.0), 1 + self.plain * np.abs(x) / 2)

    def of(self, values: Floats) -> Floats:
        x = np.empty(len(self.free))
        for i, (parameter, value) in enumerate(
            zip(self.parameters, values[self.free], strict=True)
        ):
            limits = parameter.range
            if parameter.edge:
                x[i] = np.log1p(np.exp((1 + parameter.squared) * limits.unconstrained(value)))
            else:
                x[i] = limits.coordinate(value)
        return np.clip(np.nan_to_num(x), *self.bounds)

    def values(self, x: Floats) -> tuple[Floats, Floats]:
        """All the values, and the derivatives of the free ones."""
        values, slopes = self.held.copy(), np.empty(len(x))
        for i, (parameter, u) in enumerate(zip(self.parameters, x.tolist(), strict=True)):
            stretch = 1.0
            if parameter.edge:
                power = 1 + parameter.squared
                u, stretch = math.log(math.expm1(u)) / power, -1 / (power * math.expm1(-u))
            values[self.free[i]], slope, _, _ = link(self.packed[i], 0, u)
            slopes[i] = slope * stretch
        return values, slopes

    def along(self, function: Function) -> Function:
        def moved(x: Floats) -> tuple[float, Floats]:
            values, slopes = self.values(x)
            logp, gradient = function(values)
            return logp, gradient[self.free] * slopes

        return moved


@dataclass(eq=False)
class Newton:
    """An `Optimiser`. `curvature` is minus the Hessian that was remembered, and NaN if none was."""

    function: Function
    parameters: Sequence[Parameter]
    precision: Precision
    curvature: Floats | None = None

    def _following(self) -> Function:
        """A likelihood may work faster if it knows that each point is near the last."""
        return getattr(self.function, "following", lambda: self.function)()

    def remember(self, values: Floats | None, free: Sequence[int]) -> None:
        self.curvature = None
        if values is None:
            return
        axes = _Coordinates(self.parameters, free, values)
        function = axes.along(self._following())
        with np.errstate(all="ignore"):
            sizes = axes.sizes(x := axes.of(values))
            found = bounded.curvature_at(function, x, function(x)[1], sizes, axes.bounds[1])
        self.curvature = np.full((len(values),) * 2, np.nan)
        self.curvature[np.ix_(free, free)] = found / np.outer(sizes, sizes)

    def approach(self, values: Floats, free: Sequence[int]) -> Optimum:
        axes, slack = _Coordinates(self.parameters, free, values), self.precision.slack
        function, converged = axes.along(self._following()), False
        with np.errstate(all="ignore"):
            x = axes.of(values)
            if self.curvature is not None:
                known = self.curvature[np.ix_(free, free)]
                if np.isfinite(known).all():
                    x, logp, converged = bounded.polish(
                        function, x, axes.bounds, axes.sizes, known, slack / 100
                    )
            if not converged:
                x, logp, converged = bounded.maximise(function, x, axes.bounds, axes.sizes, slack)
            found = axes.values(x)[0]
        for i in np.flatnonzero(axes.edges & (x < 3 * _NEAR_EDGE)).tolist():
            found[free[i]] = axes.parameters[i].range.lower
        return Optimum(found, logp, converged)

    def restart(self, values: Floats, free: Sequence[int]) -> Floats:
        return values
