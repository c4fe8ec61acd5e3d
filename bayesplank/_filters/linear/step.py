"""The Ornstein–Uhlenbeck process dz = −rate × z dt + dW: its exact step, and its paths."""

import math

import numpy as np

from bayesplank._jit.compiling import compiled, leaf
from bayesplank._types import Floats


@leaf
def step(rate: float, gap: float) -> tuple[float, float]:
    """The autoregressive coefficient over a gap, and the innovation variance."""
    variance = -math.expm1(-2 * rate * gap) / (2 * rate) if rate * gap > 1e-200 else gap
    return math.exp(-rate * gap), variance


@leaf
def step_with_slope(rate: float, gap: float) -> tuple[float, float, float]:
    """`step`, and the variance's derivative by the rate. The gap may be infinite."""
    if gap == math.inf:
        return 0.0, 0.5 / rate, -0.5 / rate**2
    (rho, variance), x = step(rate, gap), rate * gap
    if x < 1e-3:
        return rho, variance, -gap * gap * (1 - x * (4 / 3 - x))
    return rho, variance, (gap * rho * rho - variance) / rate


@compiled
def paths(rates: Floats, times: Floats, known: Floats, states: Floats, normals: Floats) -> Floats:
    """A path from zero for each rate, at increasing `times`, through `states` at `known` times.

    `states`, the standard `normals` and the result are shaped (rate, time).
    """
    result = np.empty_like(normals)
    for i in range(len(rates)):
        now, state, after = 0.0, 0.0, 0
        for j in range(len(times)):
            while after < len(known) and known[after] <= times[j]:
                now, state, after = known[after], states[i, after], after + 1
            rho, variance = step(rates[i], times[j] - now)
            state *= rho
            if after < len(known):  # a bridge to the next known state
                rho, onward = step(rates[i], known[after] - times[j])
                total = rho**2 * variance + onward
                state += rho * variance / total * (states[i, after] - rho * state)
                variance *= onward / total
            now, state = times[j], state + math.sqrt(variance) * normals[i, j]
            result[i, j] = state
    return result
