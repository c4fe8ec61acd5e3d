"""The likelihood of a user's PyMC model, with any random effects integrated out."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayesplank._inference.external.compiled import Density
from bayesplank._inference.external.laplace import Laplace, Mode
from bayesplank._inference.likelihood import Likelihood
from bayesplank._inference.mle.optimise import NUMERICAL, Function, Precision
from bayesplank._inference.pooling.integral import Correction
from bayesplank._inference.smooth import Integrating, Smooth
from bayesplank._predictors.parameters import Parameters
from bayesplank._types import Floats

_PRECISION = Precision(step=1e-4, enough=1e-8, slack=1e-5, level=1e-5, reuse=0.05, stride=2.5)
_LEAST_SD = 0.01  # as a share of its scale. Below it, rounding spoils centred effects' gradient


class Conditional(Smooth):
    """Given any random effects, whose own density it includes.

    PyMC's densities exclude the ends of their ranges, so a value on its edge is moved a hair in.
    """

    def __init__(self, density: Density, parameters: Parameters, starts: Sequence[Floats]) -> None:
        self.density, self.parameters, self._starts = density, parameters, starts
        self.precision = replace(NUMERICAL, stride=2.5) if density.rough else _PRECISION
        self._least = np.array(
            [
                p.range.natural(np.log(1e-5 if p.squared else 1e-10)) if p.edge else -np.inf
                for p in parameters
            ]
        )

    def __call__(self, values: Floats) -> tuple[float, Floats]:
        return self.density(np.maximum(values, self._least))[:2]

    def pointwise(self, values: Floats) -> Floats:
        return self.density(np.maximum(values, self._least)).terms

    def total(self, values: Floats) -> float:
        return self(values)[0]

    def reference(self, values: Floats) -> float:
        found = self.density.interpreted(np.maximum(values, self._least))[0]
        return found if np.isfinite(found) else np.nan

    def tolerance(self, values: Floats) -> float:
        return 1e-3

    def starts(self, rng: np.random.Generator) -> list[Floats]:
        return list(self._starts)

    def obstacle(self, values: Floats) -> str:
        return (
            "In a PyMC model the cause may be latent values that are not named in integrate=, or a "
            "likelihood with kinks, as from abs, switch or a Laplace distribution, which is not "
            "smooth enough. sample() needs no maximum."
        )


class Integrated(Integrating):
    def __init__(self, given: Conditional, near: Floats, starts: Sequence[Floats]) -> None:
        """`near` holds plausible parameters and effects."""
        count, self.given, self._starts = given.density.parameter_count, given, starts
        self.parameters, self.precision = Parameters(given.parameters[:count]), given.precision
        self._laplace = Laplace(given, count, near)
        self._anchor: Mode | None = None
        self._lower = np.array([p.range.lower for p in self.parameters])
        self._least = np.array(
            [p.range.natural(np.log(_LEAST_SD)) if p.squared else -np.inf for p in self.parameters]
        )

    @property
    def conditional(self) -> Likelihood:
        return self.given

    def following(self) -> Function:
        """Between zero and its least value, an sd acts through its variance, and linearly."""
        last = self._anchor

        def function(values: Floats) -> tuple[float, Floats]:
            nonlocal last
            raised, low = np.maximum(values, self._least), values < self._least
            if mode := self._laplace.mode(raised, last):
                loglik, gradient = self._laplace.value(raised, last := mode)
                sds, least = values[low] - self._lower[low], raised[low] - self._lower[low]
                loglik += float(gradient[low] @ ((sds**2 - least**2) / (2 * least)))
                gradient[low] *= sds / least
                if np.isfinite(loglik + gradient.sum()):
                    return loglik, gradient
            return -np.inf, np.zeros(len(values))

        return function

    def remember(self, values: Floats | None) -> None:
        self._anchor = None if values is None else self._laplace.mode(values)
        super().remember(values)

    def completed(self, values: Floats, rng: np.random.Generator | None = None) -> Floats:
        if (mode := self._laplace.mode(values, self._anchor)) is None:
            return np.r_[values, self.given.guess[len(values) :]]
        normals: Any = 0 * mode.sds if rng is None else rng.standard_normal(len(mode.sds))
        return np.r_[
            values, mode.effects + self._laplace.hessian.pattern.draw(mode.factor, normals)
        ]

    def deviation_errors(self, values: Floats) -> Floats:
        if (mode := self._laplace.mode(values, self._anchor)) is None:
            return np.full(len(self.given.parameters) - len(values), np.nan)
        return self._laplace.errors(mode)

    def obstacle(self, values: Floats) -> str:
        return self.given.obstacle(values)

    def correction(self, values: Floats) -> Correction:
        return self._laplace.correction(values, self._anchor)

    def starts(self, rng: np.random.Generator) -> list[Floats]:
        return list(self._starts)


def build(
    density: Density, unknowns: Parameters, starts: Sequence[Floats] = ()
) -> Conditional | Integrated:
    """`unknowns` are the parameters and then the random effects, each with a guess."""
    if density.size == density.parameter_count:
        return Conditional(density, unknowns, starts)
    return Integrated(Conditional(density, unknowns, ()), unknowns.vector(), starts)
