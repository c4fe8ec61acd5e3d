"""Parameters, their ranges, and the unconstrained coordinates that optimiser and sampler use."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy import special

from bayesplank._data.columns import finite_number
from bayesplank._errors import DataError, choices
from bayesplank._inference.priors import Prior
from bayesplank._kernels import coordinates

T = TypeVar("T")


@dataclass(frozen=True)
class Range:
    """An interval, mapped from the real line as offset + width * link(u).

    `scale` is a typical size, which makes u free of the data's units.
    """

    lower: float = -math.inf
    upper: float = math.inf
    scale: float = 1.0

    @property
    def link(self) -> str:
        return ("identity", "exp", "expit")[math.isfinite(self.lower) + math.isfinite(self.upper)]

    @property
    def code(self) -> int:
        """The link, as the kernels know it."""
        return {"identity": coordinates.IDENTITY, "exp": coordinates.EXP}.get(
            self.link, coordinates.EXPIT
        )

    @property
    def offset(self) -> float:
        return next((end for end in (self.lower, self.upper) if math.isfinite(end)), 0.0)

    @property
    def width(self) -> float:
        if math.isinf(self.upper):
            return self.scale
        return -self.scale if math.isinf(self.lower) else self.upper - self.lower

    def natural(self, u: Any) -> Any:
        link = self.link
        inner = u if link == "identity" else np.exp(u) if link == "exp" else special.expit(u)
        return self.offset + self.width * inner

    def log_jacobian(self, u: Any) -> Any:
        """log link'(u)."""
        if self.link == "expit":
            return special.log_expit(u) + special.log_expit(-u)
        return u if self.link == "exp" else 0.0 * u

    def slope(self, u: float) -> float:
        return float(self.width * np.exp(self.log_jacobian(u)))

    def unconstrained(self, value: Any) -> Any:
        """The inverse of `natural`: infinite at an edge, NaN beyond it."""
        inner, link = (np.asarray(value, dtype=float) - self.offset) / self.width, self.link
        with np.errstate(divide="ignore", invalid="ignore"):
            return (
                inner if link == "identity" else (np.log if link == "exp" else special.logit)(inner)
            )


@dataclass(frozen=True)
class Capped(Range):
    """A bounded range in coordinates that are its logarithm until near the top.

    An efficiency enters equations as a factor. A logit would bend the ridge along which its product
    with a rate is constant, and a sampler would have to creep round the bend.
    """

    sharpness: int = 4

    @property
    def code(self) -> int:
        return self.sharpness

    def natural(self, u: Any) -> Any:
        return self.offset + self.width * np.exp(
            special.log_expit(self.sharpness * u) / self.sharpness
        )

    def log_jacobian(self, u: Any) -> Any:
        k = self.sharpness
        return special.log_expit(k * u) / k + special.log_expit(-k * u)

    def unconstrained(self, value: Any) -> Any:
        inner, k = (np.asarray(value, dtype=float) - self.offset) / self.width, self.sharpness
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(inner) - np.log1p(-(inner**k)) / k


@dataclass(frozen=True)
class Folded:
    """Coordinates for a range whose lower edge is a model in its own right, as gamma = 0 is.

    On a log scale that edge is an endless plateau, on which an optimiser strands. Here the value
    grows as u² from the edge and exponentially further out, so the edge is an ordinary stationary
    point. It stops a hair short of the edge, where gradients are still accurate.
    """

    range: Range

    def _inner(self, u: float) -> float:
        return float(np.log(np.sinh(u) ** 2 + 1e-10))

    def natural(self, u: float) -> float:
        return self.range.natural(self._inner(u))

    def slope(self, u: float) -> float:
        inner = self._inner(u)
        return self.range.slope(inner) * float(np.sinh(2 * u) * np.exp(-inner))

    def unconstrained(self, value: float) -> float:
        squared = max(np.exp(self.range.unconstrained(value)) - 1e-10, 0.0)
        return float(np.arcsinh(np.sqrt(squared)))


@dataclass(frozen=True)
class Parameter:
    """One number that a model needs.

    An element of a vector has a `dim` and a `coord`. `edge` names the model at the lower end of
    the range, if that end is allowed. `fixed` is the value at which the user holds it. Parameters
    of different `group`s share no data, so each group is maximised by itself. A `closed` one
    may be given the value at either end of its range, though it is not estimated there.
    """

    variable: str
    range: Range
    prior: Prior
    meaning: str
    dim: str | None = None
    coord: str | None = None
    edge: str | None = None
    fixed: float | None = None
    group: str | None = None
    closed: bool = False

    @property
    def name(self) -> str:
        return self.variable if self.dim is None else f"{self.variable}[{self.coord}]"

    @property
    def search(self) -> Range | Folded:
        """The coordinates in which the likelihood is maximised."""
        return Folded(self.range) if self.edge else self.range

    def checked(self, value: object) -> float:
        number, low, high = finite_number(self.name, value), self.range.lower, self.range.upper
        at_low, at_high = bool(self.edge or self.closed), self.closed
        if not (low < number < high or (at_low and number == low) or (at_high and number == high)):
            ends = (
                ("at least" if at_low else "above", low),
                ("at most" if at_high else "below", high),
            )
            limits = " and ".join(f"{word} {end:g}" for word, end in ends if math.isfinite(end))
            raise DataError(f"{self.name} must be {limits}, not {number:g}.")
        return number


@dataclass(frozen=True)
class Derived:
    """A positive function of some variables, taken element by element if they are vectors.

    The formula is plain arithmetic, so that it serves arrays, complex numbers and PyMC alike.
    That of a `clipped` quantity may go negative, and the quantity is then zero. A `signed`
    one is left negative.
    """

    variable: str
    inputs: tuple[str, ...]
    formula: Callable[..., Any]
    clipped: bool = False
    signed: bool = False

    def __call__(self, *inputs: Any) -> Any:
        value = self.formula(*inputs)
        return (value + abs(value)) / 2 if self.clipped else value


def by_variable(parameters: Sequence[Parameter]) -> dict[str, list[int]]:
    """The positions of each variable's elements."""
    groups: dict[str, list[int]] = {}
    for position, parameter in enumerate(parameters):
        groups.setdefault(parameter.variable, []).append(position)
    return groups


def by_name(what: str, given: Mapping[str, T] | None, known: Sequence[Parameter]) -> dict[str, T]:
    """Spread a user's mapping over elements: "beta" means all of them, "beta[x]" overrides one."""
    if given is None:
        return {}
    if not isinstance(given, Mapping | pd.Series):
        raise DataError(f"{what} must be a dict keyed by parameter name, not {given!r}.")
    given = dict(given.items())
    names = dict.fromkeys(name for p in known for name in (p.name, p.variable))
    for key in given:
        if key not in names:
            raise DataError(f"{what} names {key!r}, which this model lacks. {choices(key, names)}")
    keys = {p.name: p.name if p.name in given else p.variable for p in known}
    return {name: given[key] for name, key in keys.items() if key in given}


def customise(
    defaults: Sequence[Parameter],
    priors: Mapping[str, Prior] | None,
    fixed: Mapping[str, float] | None,
) -> tuple[Parameter, ...]:
    """Apply the user's priors and fixed values."""
    chosen, held = by_name("priors", priors, defaults), by_name("fixed", fixed, defaults)
    result = []
    for parameter in defaults:
        name, limits = parameter.name, parameter.range
        prior = chosen.get(name, parameter.prior)
        if not isinstance(prior, Prior):
            raise DataError(
                f'The prior of {name} must be like bp.Prior("Normal", sigma=1), not {prior!r}.'
            )
        if prior.lower >= limits.upper or prior.upper <= limits.lower:
            raise DataError(
                f"The prior {prior!r} lies outside the range of {name}, {limits.lower:g} to "
                f"{limits.upper:g}. Move its lower or upper."
            )
        # One element may be fixed under a prior for the whole vector, and the other way round.
        own_prior = priors is not None and name in priors
        own_value = fixed is not None and name in fixed
        if name in chosen and name in held and own_prior == own_value:
            raise DataError(f"{name} is both fixed and given a prior. Choose one.")
        value = parameter.checked(held[name]) if name in held and not own_prior else None
        result.append(replace(parameter, prior=prior, fixed=value))
    return tuple(result)
