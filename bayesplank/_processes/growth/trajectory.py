"""The log abundance under driven growth and density dependence, without noise."""

import math

import numpy as np

from bayesplank._jit.compiling import compiled, leaf
from bayesplank._types import Floats

# mu0 and mu_eq act as no further than e^FAR from a typical abundance. Without that the likelihood
# of a series with a trend has no maximum: kappa falls to zero while log mu_eq grows to overflow.
FAR = 25.0


@leaf
def within_reach(x: float) -> tuple[float, float]:
    """x, cut off at ±FAR; and the derivative of that."""
    return min(max(x, -FAR), FAR), 1.0 * (abs(x) < FAR + 1e-9)


@leaf
def moments(x: float) -> tuple[float, float, float]:
    """The integrals from 0 to 1 of e^(−xs), s e^(−xs) and s² e^(−xs)."""
    if x > 0.5:
        end = math.exp(-x)
        m0 = (1.0 - end) / x
        m1 = (m0 - end) / x
        return m0, m1, (2.0 * m1 - end) / x
    m0, m1, m2, term, k = 0.0, 0.0, 0.0, 1.0, 1.0
    while abs(term) > 1e-17:
        m0, m1, m2 = m0 + term / k, m1 + term / (k + 1), m2 + term / (k + 2)
        term, k = -term * x / k, k + 1
    return m0, m1, m2


@compiled
def trajectory(knots: Floats, growth: Floats, kappa: float, start: float) -> Floats:
    """Solve y′ = growth − kappa y, with `growth` straight between the knots.

    The rows are y and its derivative by kappa; then for each step, what it keeps of y and takes of
    the growth at its start and at its end.
    """
    out, last = np.zeros((5, len(knots))), -1.0
    out[0, 0], kept, m0, m1, m2 = start, 1.0, 0.0, 0.0, 0.0
    for i in range(1, len(knots)):
        h = knots[i] - knots[i - 1]
        if h != last:
            (m0, m1, m2), kept, last = moments(kappa * h), math.exp(-kappa * h), h
        out[2, i], out[3, i], out[4, i] = kept, h * m1, h * (m0 - m1)
        out[0, i] = kept * out[0, i - 1] + out[3, i] * growth[i - 1] + out[4, i] * growth[i]
        out[1, i] = kept * (out[1, i - 1] - h * out[0, i - 1])
        out[1, i] -= h * h * (m2 * growth[i - 1] + (m1 - m2) * growth[i])
    return out


@leaf
def pull_back(path: Floats, forcing: Floats, by_knot: Floats, by_rate: Floats) -> float:
    """Given the derivatives by y at each knot, add those by the rates, and give that by the start.

    `forcing` has what each rate multiplies, knot after knot.
    """
    adjoint, count = by_knot[-1], len(by_rate)
    for knot in range(len(by_knot) - 1, 0, -1):
        for j in range(count):
            before, after = forcing[(knot - 1) * count + j], forcing[knot * count + j]
            by_rate[j] += adjoint * (path[3, knot] * before + path[4, knot] * after)
        adjoint = adjoint * path[2, knot] + by_knot[knot - 1]
    return adjoint
