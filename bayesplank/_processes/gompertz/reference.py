"""The Gompertz equation's likelihood in plain NumPy, to check the compiled filters against."""

import math

import numpy as np
from scipy import special

from bayesplank._processes.markov import Emission
from bayesplank._types import Floats

_MOST_PANELS = 400


def moves(r: float, sd: float, gaps: Floats) -> tuple[Floats, Floats]:
    """Each gap's autoregressive coefficient and innovation sd."""
    finite = np.where(np.isinf(gaps), 0.0, gaps)
    with np.errstate(divide="ignore"):
        variances = np.where(np.isinf(gaps), 0.5 / r, finite * special.exprel(-2 * r * finite))
    return np.exp(-r * finite) * np.isfinite(gaps), sd * np.sqrt(variances)


def gaussian(r: float, sd: float, gaps: Floats, logs: Floats, errors: Floats) -> float:
    """The log-density of `logs`, about a log K of zero, whose errors are normal with these sds.

    Replicates have a gap of zero. If the first has too, it is taken as given.
    """
    total, mean, variance = 0.0, 0.0, 0.0
    rows = np.column_stack([*moves(r, sd, gaps), logs, errors]).tolist()
    if gaps[0] == 0:
        mean, variance, rows = rows[0][2], rows[0][3] ** 2, rows[1:]
    for rho, noise, seen, error in rows:
        mean, variance = rho * mean, rho**2 * variance + noise**2
        if not (spread := variance + error**2) > 0:
            return -math.inf
        total -= (math.log(2 * math.pi * spread) + (seen - mean) ** 2 / spread) / 2
        mean = (mean * error**2 + seen * variance) / spread
        variance = variance * error**2 / spread
    return total


def loglik(own: Floats, gaps: Floats, emission: Emission) -> float:
    """By Gauss–Legendre quadrature over each state. NaN if that would need too many nodes."""
    r, capacity, sd = own
    centre, (rhos, sds) = np.log(capacity), moves(r, sd, gaps)
    if not emission.width:
        return gaussian(r, sd, gaps, emission.states - centre, np.zeros(len(gaps)))
    stray = 8 * moves(r, sd, np.array([gaps.sum()]))[1][0]
    ends = np.r_[emission.states, np.clip(centre, *emission.states[0] + np.array([-20, 20]))]
    low = ends.min() - stray - 8 * emission.width * (gaps[0] == 0)
    high = ends.max() + stray + 8 * emission.width * (gaps[0] == 0)
    panel = min(2.5 * sds[gaps > 0].min(), 2.0)
    if high - low > _MOST_PANELS * panel:
        return np.nan
    total, states, weights = 0.0, np.full(1, centre), np.ones(1)
    for rho, noise, x, logs in zip(rhos, sds, *emission.nodes(low, high, panel), strict=True):
        x, logs = x[logs > logs.max() - 200], logs[logs > logs.max() - 200]
        density = np.ones(len(x))
        if noise > 0:
            z = (x[:, None] - centre - rho * (states - centre)) / noise
            density = np.exp(-np.minimum(z * z, 1400) / 2) @ weights / (noise * np.sqrt(2 * np.pi))
        weights = density * np.exp(logs - logs.max())
        if not (chance := weights.sum()) > 1e-60:
            return np.nan
        total, kept = total + logs.max() + np.log(chance), weights > 1e-40 * chance
        states, weights = x[kept], weights[kept] / chance
    return float(total)
