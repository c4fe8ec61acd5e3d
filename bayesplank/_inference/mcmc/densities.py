"""A `Prior` turned into a PyMC distribution on its parameter's range."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from bayesplank._errors import DataError, choices
from bayesplank._inference.mcmc import prior_kernel as kernel
from bayesplank._predictors.parameters import Parameter
from bayesplank._predictors.priors import Prior, keywords
from bayesplank._predictors.ranges import Range
from bayesplank._pymc import stack  # noqa: F401  (imports ArviZ quietly, ahead of PyMC)
from bayesplank._types import Floats

# isort: split
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.logprob.utils import ParameterValueError

# For graphs that are evaluated a few times, where compiling would cost more than it saves.
INTERPRETED = pytensor.compile.Mode(linker="py", optimizer=None)
TIDIED = pytensor.compile.Mode(linker="py", optimizer="fast_compile")

# Each family's form in the kernel, from the parameters of its random variable.
_COMPILED: dict[str, Callable[..., tuple[float, ...]]] = {
    "Flat": lambda: (kernel.FLAT, 0, 0, 0),
    "HalfFlat": lambda: (kernel.FLAT, 0, 0, 0),
    "Uniform": lambda *ends: (kernel.FLAT, 0, 0, 0),
    "Normal": lambda mu, sigma: (kernel.NORMAL, mu, sigma, 0),
    "HalfNormal": lambda *given: (kernel.NORMAL, 0, given[-1], 0),
    "TruncatedNormal": lambda mu, sigma, *ends: (kernel.NORMAL, mu, sigma, 0),
    "LogNormal": lambda mu, sigma: (kernel.LOGNORMAL, mu, sigma, 0),
    "StudentT": lambda nu, mu, sigma: (kernel.STUDENT, mu, sigma, nu),
    "HalfStudentT": lambda nu, sigma: (kernel.STUDENT, 0, sigma, nu),
    "Cauchy": lambda alpha, beta: (kernel.STUDENT, alpha, beta, 1),
    "HalfCauchy": lambda *given: (kernel.STUDENT, 0, given[-1], 1),
    "Laplace": lambda mu, b: (kernel.LAPLACE, mu, b, 0),
    "Beta": lambda alpha, beta: (kernel.BETA, alpha, beta, 0),
    "Gamma": lambda alpha, scale: (kernel.GAMMA, alpha, scale, 1),
    "Exponential": lambda scale: (kernel.GAMMA, 1, scale, 1),
    "Weibull": lambda alpha, beta: (kernel.GAMMA, alpha, beta, alpha),
    "InverseGamma": lambda alpha, beta: (kernel.GAMMA, -alpha, beta, -1),
}


@dataclass(frozen=True)
class Density:
    """`cut` holds the bounds at which the family must be truncated to have this `support`."""

    family: Any
    arguments: dict[str, float]
    cut: dict[str, float]
    support: Range

    def _distribution(self, **options: Any) -> Any:
        if self.cut:
            return pm.Truncated.dist(self.family.dist(**self.arguments), **self.cut, **options)
        return self.family.dist(**self.arguments, **options)

    @cached_property
    def _logp(self) -> Callable[[Floats], Floats]:
        value = pt.dvector("value")
        graph = pm.logp(self.family.dist(**self.arguments), value)
        return pytensor.function([value], graph, mode=INTERPRETED, on_unused_input="ignore")

    def logp(self, values: Floats) -> Floats:
        """Within the support, and without the constant that truncation adds."""
        with np.errstate(all="ignore"):
            return self._logp(values)

    @cached_property
    def compiled(self) -> tuple[float, ...] | None:
        """The family and numbers for `prior_kernel.py`, if that gives PyMC's density."""
        try:
            form, node = _COMPILED[self.family.__name__], self.family.dist(**self.arguments).owner
            given = [
                x.data if x.owner is None else x.eval(mode=INTERPRETED)
                for x in node.op.dist_params(node)
            ]
            family, a, b, c = found = tuple(map(float, form(*map(float, given))))
        except (KeyError, TypeError, AttributeError):
            return None
        probes = self.support.natural(self.support.centre + np.linspace(-3, 3, 13))
        ours = np.array([kernel.term(family, a, b, c, x)[0] for x in probes])
        with np.errstate(invalid="ignore"):
            gaps, least = self.logp(probes) - ours, np.abs(ours).argmin()
            return found if np.all(np.abs(gaps - gaps[least]) < 1e-7 * (1 + np.abs(ours))) else None

    @cached_property
    def _with_derivative(self) -> Callable[[float], Any]:
        value = pt.dscalar("value")
        graph = pm.logp(self.family.dist(**self.arguments), value)
        derivative = pt.grad(graph, value, disconnected_inputs="ignore")
        return pytensor.function(
            [value], [graph, derivative], mode=INTERPRETED, on_unused_input="ignore"
        )

    def with_derivative(self, value: float) -> tuple[float, float]:
        """`logp` and its derivative, for a prior that the kernel lacks."""
        logp, derivative = self._with_derivative(value)
        return float(logp), float(derivative)

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        try:
            return pm.draw(self._distribution(size=size), random_seed=rng, mode=TIDIED)
        except NotImplementedError:
            raise DataError(
                f"A {self.family.__name__} prior cannot be drawn from. Give a proper prior."
            ) from None


def prior_rows(densities: Sequence[Density], places: Any) -> Floats:
    """The data of `prior_kernel.total`, for the compiled priors of the values at these places."""
    pairs = zip(places, densities, strict=True)
    return np.array([(i, *each.compiled) for i, each in pairs if each.compiled], float).ravel()


def can_share(densities: Sequence[Density]) -> bool:
    """Whether one vector-valued variable can carry these priors."""
    first = densities[0]
    alike = all(
        d.family is first.family and d.arguments.keys() == first.arguments.keys() for d in densities
    )
    return alike and all(d.cut == first.cut for d in densities)


def of(parameter: Parameter) -> Density:
    try:
        return _resolve(parameter.prior, parameter.range)
    except (TypeError, ValueError, NotImplementedError, ParameterValueError) as error:
        raise DataError(
            f"The prior {parameter.prior!r} of {parameter.name} cannot be used. {error}"
        ) from None


def _families() -> dict[str, Any]:
    module = pm.distributions.continuous
    return {name: getattr(module, name) for name in module.__all__ if name != "Interpolated"}


@lru_cache(maxsize=256)
def _resolve(prior: Prior, limits: Range) -> Density:
    families = _families()
    if prior.distribution not in families:
        hint = choices(prior.distribution, families)
        raise ValueError(f"It is not one of PyMC's continuous distributions. {hint}")
    family, arguments = families[prior.distribution], keywords(prior)
    del arguments["distribution"]
    bounds = {end: arguments.pop(end) for end in ("lower", "upper") if end in arguments}
    accepted = [
        name
        for name, argument in inspect.signature(family.dist).parameters.items()
        if argument.kind not in (argument.VAR_KEYWORD, argument.VAR_POSITIONAL)
    ]
    for name in arguments:
        if name not in accepted:
            raise ValueError(f"It has no argument {name!r}. {choices(name, accepted)}")
    arguments |= {end: value for end, value in bounds.items() if end in accepted}

    low, high = _support(family, arguments)
    lower, upper = max(low, prior.lower, limits.lower), min(high, prior.upper, limits.upper)
    if not lower < upper:
        raise ValueError(f"It gives no weight between {limits.lower:g} and {limits.upper:g}.")
    cut = {
        end: new for end, new, old in (("lower", lower, low), ("upper", upper, high)) if new != old
    }
    density = Density(family, arguments, cut, Range(lower, upper, limits.scale))
    try:
        probes = density.support.natural(density.support.centre + np.linspace(-10, 10, 21))
        with np.errstate(all="ignore"):
            logps = pm.logp(density._distribution(), probes).eval(mode=INTERPRETED)
    except ParameterValueError as error:
        raise ValueError(f"Its arguments must satisfy {error}.") from None
    if not np.isfinite(logps).any():
        raise ValueError(
            f"It cannot be cut to the range {lower:g} to {upper:g}. Move it, or use a Uniform."
        )
    return density


def _support(family: Any, arguments: dict[str, float]) -> tuple[float, float]:
    """The ends of a family's support, read from the transform that PyMC gives it."""
    with pm.Model(model=None) as scratch:
        variable = family("prior", **arguments)
    transform = scratch.rvs_to_transforms[variable]
    if transform is None:
        return -np.inf, np.inf
    with np.errstate(all="ignore"):
        ends = [
            float(transform.backward(pt.constant(u), *variable.owner.inputs).eval(mode=INTERPRETED))
            for u in (np.float64(-np.inf), np.float64(np.inf))
        ]
    if np.isnan(ends).any():
        raise ValueError("It is not a distribution on an interval.")
    return min(ends), max(ends)
