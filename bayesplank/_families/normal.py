"""Errors of one size at every level: sample ~ Normal(level, sigma)."""

import math
from typing import Any

import numpy as np
from scipy import stats

from bayesplank._families.family import Family, sigma
from bayesplank._jit.compiling import leaf
from bayesplank._predictors.parameters import Parameter
from bayesplank._types import Floats

_HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)


@leaf
def _tail(z: float) -> tuple[float, float]:
    """The log-probability below z, and the density over that probability."""
    if z > -30:
        below = math.log(math.erfc(-z / math.sqrt(2)) / 2)
        return below, math.exp(-z * z / 2 - _HALF_LOG_TWO_PI - below)
    w = 1 / (z * z)
    hazard = -z / (1 - w * (1 - 3 * w * (1 - 5 * w)))
    return -z * z / 2 - _HALF_LOG_TWO_PI - math.log(hazard), hazard


@leaf
def kernel(lower: float, upper: float, level: float, own: Floats, out: Floats) -> None:
    sd = own[0]
    a, b, sign = (lower - level) / sd, (upper - level) / sd, 1.0
    if lower == upper:
        out[0] = -b * b / 2 - _HALF_LOG_TWO_PI - math.log(sd)
        out[1], out[2], out[3], out[4] = b / sd, 1 / sd**2, (b * b - 1) / sd, (b * b + 1) / sd**2
        return
    if a + b > 0:  # the lower tail loses no digits
        a, b, sign = -b, -a, -1.0
    out[0], at_b = _tail(b)
    at_a, a, b = 0.0, max(a, -1e100), min(b, 1e100)
    if a > -1e100:
        outside, hazard = _tail(a)
        share = -math.expm1(outside - out[0])
        out[0], at_b, at_a = out[0] + math.log(share), at_b / share, hazard * (1 - share) / share
    curvature = min(abs((at_a - at_b) ** 2 + b * at_b - a * at_a), 1.0)
    out[1], out[2] = sign * (at_a - at_b) / sd, curvature / sd**2
    out[3], out[4] = (a * at_a - b * at_b) / sd, 2 * curvature * (b / sd) ** 2


class Normal(Family, name="normal"):
    title, kernel, signed = "Normal", kernel, True
    sentence = "{sample} is {level} + {sigma} × a standard normal"

    def parameters(self, rough: Floats) -> list[Parameter]:
        size = 0.3 * float(rough.std() or np.abs(rough).mean())
        return [sigma("sd of the error, in the column's unit", size)]

    def distribution(self, level: Any, *own: Any) -> Any:
        return stats.norm(level, own[0])

    def pymc(self, level: Any, *own: Any) -> tuple[str, dict[str, Any]]:
        return "Normal", {"mu": level, "sigma": own[0]}
