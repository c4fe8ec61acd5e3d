"""Paths of the stochastic logistic, dx = r x (1 − x/K) dt + √2 f x dW (Itô)."""

import math

import numpy as np

from bayesplank._jit.compiling import compiled
from bayesplank._types import Floats, Integers


@compiled
def positive(
    starts: Floats,
    r: float,
    capacity: float,
    f: float,
    gaps: Floats,
    steps: Integers,
    rng: np.random.Generator,
) -> Floats:
    """A path from each start, shaped (start, gap), with so many steps in each gap.

    1/x obeys a linear equation. Over a step, x is multiplied by the growth G that it would have
    without crowding, and divided by 1 + (r/K) x ∫ G dt. G is drawn exactly, and its integral is
    replaced by the mean given its ends. So x stays positive, and the step is exact when f = 0.
    """
    paths = np.empty((len(starts), len(gaps)))
    for i, x in enumerate(starts):
        for j, gap in enumerate(gaps):
            h = gap / max(steps[j], 1)
            drift, noise = (r - f * f) * h, f * math.sqrt(2 * h)
            crowding = r / capacity * h * (1 + noise * noise / 12)
            for _ in range(steps[j]):
                growth = drift + noise * rng.standard_normal()
                gain = math.expm1(growth)
                x *= (1 + gain) / (1 + crowding * x * (gain / growth if growth else 1.0))
            paths[i, j] = x
    return paths


@compiled
def appendix_a(
    starts: Floats,
    r: float,
    capacity: float,
    f: float,
    gaps: Floats,
    steps: Integers,
    rng: np.random.Generator,
) -> Floats:
    """The same by Euler steps of length one. A path is NaN once it has reached zero or less."""
    paths = np.empty((len(starts), len(gaps)))
    for i, x in enumerate(starts):
        for j in range(len(gaps)):
            for _ in range(steps[j]):
                x += r * (1 - x / capacity) * x + math.sqrt(2) * rng.standard_normal() * f * x
                x = x if x > 0 else np.nan
            paths[i, j] = x
    return paths
