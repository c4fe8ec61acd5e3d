"""Parameters' ranges, and the unconstrained coordinates that optimiser and sampler use."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bayesplank._predictors import links

_DISTANT = 10  # typical sizes from zero, beyond which a bound says nothing of where a value lies


@dataclass(frozen=True)
class Range:
    """An interval, onto which a rising function maps the real line.

    `scale` is a typical size, which makes the coordinate u free of the data's units. The `link` is

    - "exp" for one bound, and "expit" for two. These measure from the bound that is nearer zero.
    - "identity" for none. It also serves a range that includes zero and has a distant bound, where
      it levels off on the way to each bound, so that a wide range costs no precision near zero.
    """

    lower: float = -math.inf
    upper: float = math.inf
    scale: float = 1.0

    @cached_property
    def link(self) -> str:
        ends = [abs(end) for end in (self.lower, self.upper) if math.isfinite(end)]
        if not ends or (self.lower < 0 < self.upper and max(ends) > _DISTANT * self.scale):
            return "identity"
        return "exp" if len(ends) == 1 else "expit"

    @cached_property
    def unbounded(self) -> bool:
        return math.isinf(self.lower) and math.isinf(self.upper)

    @property
    def one_signed(self) -> bool:
        return self.lower >= 0 or self.upper <= 0

    @cached_property
    def sign(self) -> int:
        """-1 if the link measures downwards from the upper bound, as the mirror image of +1."""
        from_upper = self.upper <= 0 or math.isinf(self.lower)
        return -1 if from_upper and self.link != "identity" else 1

    @cached_property
    def anchor(self) -> float:
        """The value from which the link measures."""
        if self.link == "identity":
            return 0.0
        return self.lower if self.sign > 0 else self.upper

    @cached_property
    def width(self) -> float:
        return self.upper - self.lower if self.link == "expit" else self.scale

    @property
    def centre(self) -> float:
        """The coordinate of a typical value, which is never past the middle of two bounds."""
        if self.link != "expit":
            return 0.0
        distance = min(max(self.scale, abs(self.anchor)), self.width / 2)
        return float(self.sign * self._inverse(distance / self.width))

    @property
    def _code(self) -> int:
        codes = {"identity": links.IDENTITY, "exp": links.EXP}
        return codes.get(self.link, links.EXPIT)

    @cached_property
    def _scaled_ends(self) -> tuple[float, float]:
        return self.lower / self.scale, self.upper / self.scale

    @property
    def packed(self) -> tuple[float, ...]:
        """The arguments of `links.link`."""
        return self.sign * self._code, self.anchor, self.width, *self._scaled_ends

    def _forward(self, u: Any) -> Any:
        if self.link != "identity":
            return np.exp(u) if self.link == "exp" else special.expit(u)
        if self.unbounded:
            return u
        low, high = self._scaled_ends
        rounding = np.log1p(np.exp(-np.abs(u - low))) - np.log1p(np.exp(-np.abs(u - high)))
        return np.clip(u, low, high) + rounding

    def _log_derivative(self, u: Any) -> Any:
        if self.link != "identity":
            return u if self.link == "exp" else special.log_expit(u) + special.log_expit(-u)
        if self.unbounded:
            return 0.0 * u
        low, high = self._scaled_ends
        inside = special.log_expit(u - low) + special.log_expit(high - u)
        return inside + math.log1p(-math.exp(low - high))

    def _inverse(self, inner: Any) -> Any:
        if self.link != "identity":
            return np.log(inner) if self.link == "exp" else special.logit(inner)
        if self.unbounded:
            return inner
        low, high = self._scaled_ends
        shifted = inner + np.log(-np.expm1(low - inner)) - np.log(-np.expm1(inner - high))
        return np.where(np.isinf(inner), inner, shifted)[()]

    def natural(self, u: Any) -> Any:
        value = self.anchor + self.sign * self.width * self._forward(self.sign * u)
        if self.link == "exp" or self.unbounded:
            return value
        return np.minimum(np.maximum(value, self.lower), self.upper)  # rounding may overshoot

    def log_jacobian(self, u: Any) -> Any:
        """The logarithm of the derivative of `natural`, without the constant width."""
        return self._log_derivative(self.sign * u)

    def derivative(self, u: float) -> float:
        return float(self.width * np.exp(self.log_jacobian(u)))

    def unconstrained(self, value: Any) -> Any:
        """The inverse of `natural`: infinite at a bound, NaN beyond it."""
        inner = self.sign * (np.asarray(value, dtype=float) - self.anchor) / self.width
        with np.errstate(all="ignore"):
            return self.sign * self._inverse(inner)

    @property
    def reach(self) -> tuple[float, float]:
        """The coordinates beyond which a value is as good as on its bound."""
        if self.link == "identity":
            low, high = self._scaled_ends
            return low - 35, high + 35
        nearest = max(min(math.log(self.scale / self.width), 0) - 100, -740)
        farthest = 100 if self.link == "exp" else 35
        return (nearest, farthest) if self.sign > 0 else (-farthest, -nearest)

    def coordinate(self, value: float) -> float:
        """As `unconstrained`, but finite at a bound, so that a search can start there."""
        u = float(self.unconstrained(value))
        return u if math.isfinite(u) else float(np.clip(u, *self.reach))


@dataclass(frozen=True)
class Capped(Range):
    """A range with two bounds, in coordinates that are its logarithm until near the far one.

    An efficiency enters equations as a factor. A logit would bend the ridge along which its product
    with a rate is constant, and a sampler would have to creep round the bend.
    """

    sharpness: int = 4

    @classmethod
    def of(cls, limits: Range, sharpness: int = 4) -> "Capped":
        return cls(limits.lower, limits.upper, limits.scale, sharpness)

    @property
    def _code(self) -> int:
        return self.sharpness

    def _forward(self, u: Any) -> Any:
        return np.exp(special.log_expit(self.sharpness * u) / self.sharpness)

    def _log_derivative(self, u: Any) -> Any:
        k = self.sharpness
        return special.log_expit(k * u) / k + special.log_expit(-k * u)

    def _inverse(self, inner: Any) -> Any:
        return np.log(inner) - np.log1p(-(inner**self.sharpness)) / self.sharpness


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

    def derivative(self, u: float) -> float:
        inner = self._inner(u)
        return self.range.derivative(inner) * float(np.sinh(2 * u) * np.exp(-inner))

    def unconstrained(self, value: float) -> float:
        squared = max(np.exp(self.range.unconstrained(value)) - 1e-10, 0.0)
        return float(np.arcsinh(np.sqrt(squared)))

    coordinate = unconstrained
