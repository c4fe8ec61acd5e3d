"""Exact draws of a population's size at a later time."""

from typing import Any

import numpy as np

from bayesplank._jit.compiling import compiled
from bayesplank._types import Floats


def lineages(g: Any, d: Any, t: Any) -> tuple[Any, Any]:
    """At constant rates: the chance that one individual leaves descendants, and if so, their mean
    number beyond the first. They are geometric (Kendall's solution)."""
    x = np.asarray((g - d) * t, dtype=float)
    with np.errstate(all="ignore"):
        extra = g * t * np.where(x == 0, 1.0, np.expm1(x) / x)
        return 1 / (1 + d * t * np.where(x == 0, 1.0, -np.expm1(-x) / x)), np.nan_to_num(
            extra, posinf=np.inf
        )


def leap(sizes: Floats, g: Any, d: Any, t: float, rng: np.random.Generator) -> Floats:
    """The sizes a time later, exactly, if the rates per individual hold. inf past 1e18."""
    survival, extra = lineages(g, d, t)
    known = sizes <= 1e18
    founders = rng.binomial(np.where(known, sizes, 0).astype(np.int64), survival)
    with np.errstate(all="ignore"):
        mean = np.where(founders > 0, rng.gamma(founders) * extra, 0.0)
    known &= mean <= 1e18
    return np.where(known, founders + rng.poisson(np.where(known, mean, 0)), np.inf)


@compiled
def logistic_events(starts: Floats, values: Floats, gap: float, rng: np.random.Generator) -> Floats:
    """Each start a gap later, under its own row of (birth, death, ceiling). inf past a budget."""
    ends = starts.copy()
    for i in range(len(starts)):
        n, t = starts[i], 0.0
        for _ in range(200_000):
            births = values[i, 0] * n * max(1 - n / values[i, 2], 0.0)
            total = births + values[i, 1] * n
            t += rng.standard_exponential() / total
            if not t <= gap:
                break
            n += 1.0 if rng.random() * total < births else -1.0
        ends[i] = np.inf if t <= gap else n
    return ends
