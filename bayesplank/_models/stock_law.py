"""The gamma law of a stock, in the terms that `GammaStock` and `StochasticLogistic` share."""

import numpy as np

from bayesplank._inference.parameters import Derived, Parameter, Range
from bayesplank._inference.priors import Prior
from bayesplank._types import Floats

_LAW = ("K", "randomness")
DERIVED = (
    Derived("mean", _LAW, lambda K, c: K * (1 - c)),
    Derived("sd", _LAW, lambda K, c: K * (c * (1 - c)) ** 0.5),
    Derived("mode", _LAW, lambda K, c: K * (1 - 2 * c), clipped=True),
    Derived("shape", _LAW[1:], lambda c: 1 / c - 1),
    Derived("scale", _LAW, lambda K, c: K * c),
)
# A rival with as many parameters must gain this much log-likelihood to fit clearly better. When
# the model is right, that happens by chance in under 1% of samples.
CLEARLY_BETTER = 3.0


def from_moments(mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """K and randomness, by Anderson and Sutomo's equations 9 and 10."""
    return mean + variance / mean, 1 / (mean**2 / variance + 1)


def rough(stocks: Floats) -> tuple[float, float]:
    """K and randomness near their maximum-likelihood values for independent samples."""
    ratios = stocks / stocks.mean()
    s = np.mean(ratios - 1 - np.log(ratios))
    shape = (3 - s + np.sqrt((s - 3) ** 2 + 24 * s)) / (12 * s)  # a standard closed approximation
    return float(stocks.mean() * (1 + 1 / shape)), float(1 / (1 + shape))


def parameters(typical: float, group: str | None = None) -> tuple[Parameter, Parameter]:
    """K and randomness. Only the prior of K has a unit, which it takes from `typical`."""
    dim = None if group is None else "group"
    capacity = Parameter(
        "K",
        Range(0, scale=typical),
        Prior("LogNormal", mu=np.log(typical), sigma=2.5),
        "carrying capacity",
        dim,
        group,
        group=group,
    )
    randomness = Parameter(
        "randomness", Range(0, 1), Prior("Beta", alpha=1, beta=1), "f²/r", dim, group, group=group
    )
    return capacity, randomness
