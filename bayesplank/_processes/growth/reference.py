"""Log-abundance under driven growth, by methods that the likelihoods do not use."""

import numpy as np

from bayesplank._data.record import Record
from bayesplank._types import Floats


def growth_rates(rates: Floats, record: Record, knots: Floats) -> Floats:
    """Σ βₖ xₖ + trend, from each driver's beta and then any trend."""
    growth = np.zeros(len(knots)) + rates[len(record.drivers) :].sum()
    for beta, driver in zip(rates, record.drivers, strict=False):
        growth += beta * (np.interp(knots, driver.times, driver.values) - driver.baseline)
    return growth


def integral(knots: Floats, growth: Floats) -> Floats:
    """Sutherland, Beet and Solow's equation 3, by the trapezoid rule."""
    return np.append(0.0, np.cumsum(0.5 * (growth[:-1] + growth[1:]) * np.diff(knots)))


def trajectory(knots: Floats, growth: Floats, kappa: float, start: float, rest: float) -> Floats:
    """log μ at the knots, under d log μ = [growth − κ (log μ − rest)] dt from `start`.

    Each step is integrated by Gauss–Legendre quadrature.
    """
    nodes, weights = np.polynomial.legendre.leggauss(40)
    logs = [start]
    for i, gap in enumerate(np.diff(knots)):
        felt = min(gap, 40 / kappa) if kappa else gap
        ago = felt * (nodes + 1) / 2
        pushes = np.interp(gap - ago, [0, gap], growth[i : i + 2]) * np.exp(-kappa * ago)
        logs.append(rest + (logs[-1] - rest) * np.exp(-kappa * gap) + felt / 2 * weights @ pushes)
    return np.array(logs)
