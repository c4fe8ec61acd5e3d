"""The stochastic logistic's likelihood from its Fokker–Planck equation, in plain NumPy and SciPy.

This shares neither code nor method with the compiled likelihood, which it checks. Anderson and
Sutomo's equation 4, for the density P of y = log(x/K), is

    ∂P/∂t = −∂(drift × P)/∂y + f² ∂²P/∂y²,    drift = r (1 − eʸ) − f².

It is solved in a basis of sines on a wide interval. It is quicker to divide P by
the root of the gamma distribution, which makes the right side symmetric: f² ∂²/∂y² − drift²/4f² + r
eʸ/2.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import linalg, stats

from bayesplank._processes.markov import Emission
from bayesplank._types import Floats

_MOST_SINES = 900


@dataclass(frozen=True)
class _Series:
    gaps: Floats
    logs: Floats  # of the stock over K, as the samples at each time suggest
    r: float
    c: float
    sigma: float
    stationary: bool
    counts: Any
    emission: Callable[[Floats], Floats]
    quadrature: Callable[[float, float, float], tuple[Floats, Floats]] | None

    def interval(self, widen: float) -> tuple[float, float]:
        """It holds the samples, the equilibrium, and wherever the stock may stray between them."""
        y, c = self.logs, self.c
        pull = self.r * self.gaps.max()
        y = np.r_[y, np.clip(np.log1p(-c), y.min() - pull * (1 + np.exp(y.min())), y.max() + pull)]
        stray = 5 * np.sqrt(2 * c * pull)
        below, above = 7 * np.sqrt(c) + 20 * c / (1 - c), np.log1p(8 * np.sqrt(c) + 40 * c)
        below = min(7 * self.sigma + stray, below + 3 * self.sigma)
        above = min(7 * self.sigma + stray, above + 5 * self.sigma * (not self.stationary))
        return y.min() - widen * below, y.max() + widen * above

    def refined(self) -> float:
        noise = np.sqrt(self.sigma**2 / 4 + 2 * self.c * self.r * self.gaps.min())
        narrowest = min(noise, np.sqrt(self.c), 0.3)
        divisible = self.sigma == 0 and len(self.gaps) > 1
        # Far from the steady state the symmetric form loses its digits. The plain one does not,
        # but each different gap costs it a matrix exponential.
        for symmetric, cost in ((True, 1.0), (False, np.cbrt(2 * len(set(self.gaps))))):
            last = np.nan
            for attempt in range(5):
                low, high = self.interval(1 + attempt / 8)
                size = 1.3**attempt * (10 + 1.7 * (high - low) / narrowest)
                if not size * cost <= _MOST_SINES / (1 + divisible):
                    break
                with np.errstate(all="ignore"):
                    new = self.loglik(low, high, int(size), symmetric)
                if abs(new - last) < (1e-4 if self.sigma else 1e-6):
                    return new
                last = new
        return self.divided() if divisible else np.nan

    def divided(self) -> float:
        """Without error the series can be cut, to give a short gap a finer basis."""
        shortest = np.flatnonzero(self.gaps < 2 * self.gaps.min())
        cut, total = shortest[len(shortest) // 2], 0.0
        for first, last in pairwise(sorted({0, cut, cut + 1, len(self.gaps)})):
            gaps, logs = self.gaps[first:last], self.logs[first : last + 1]
            part = replace(self, gaps=gaps, logs=logs, stationary=self.stationary and first == 0)
            if np.isnan(total := total + part.refined()):
                break
        return total

    def nodes(self, low: float, high: float, fastest: float) -> tuple[Floats, Floats]:
        """States at which to weigh each time's samples, as (time, node), and their log-weights."""
        if self.sigma == 0:
            return self.logs[:, None], np.zeros((len(self.logs), 1))
        if self.quadrature:
            return self.quadrature(low, high, min(7 / fastest, 1.0))
        reach = 9 * self.sigma
        while reach < high - low:  # further, for a family with heavy tails
            logp = self.emission(self.logs[:, None] + [-reach, 0, reach])
            if np.all(logp[:, [0, 2]] < logp[:, [1]] - 35):
                break
            reach *= 2
        spacing = np.pi / (fastest + 4 * np.sqrt(np.max(self.counts)) / self.sigma)
        starts = np.maximum(self.logs - reach, low + spacing / 2)
        y = starts[:, None] + np.arange(0, min(2 * reach, high - low), spacing)
        return y, np.where(y < high, np.log(spacing) + self.emission(y), -np.inf)

    def loglik(self, low: float, high: float, size: int, symmetric: bool) -> float:
        r, f2 = self.r, self.c * self.r
        waves = np.pi * np.arange(1, size + 1) / (high - low)

        def sines(y: Floats) -> Floats:
            return np.sqrt(2 / (high - low)) * np.sin(np.outer(y - low, waves))

        def log_root(y: Floats) -> Floats:
            return stats.loggamma.logpdf(y - np.log(self.c), 1 / self.c - 1) / 2

        grid, step = np.linspace(low, high, 2 * size, retstep=True)
        basis, drift = sines(grid), r * (1 - np.exp(grid)) - f2
        spreading = np.diag(-f2 * waves**2)
        if symmetric:
            potential = drift**2 / (4 * f2) - r * np.exp(grid) / 2
            rates, modes = np.linalg.eigh(spreading - step * basis.T * potential @ basis)
        else:
            derivatives = np.sqrt(2 / (high - low)) * np.cos(np.outer(grid - low, waves)) * waves
            operator = spreading + step * derivatives.T * drift @ basis

        def advance(state: Floats, gap: float) -> Floats:
            if symmetric:
                return modes @ (np.exp(rates * gap) * (modes.T @ state))
            return propagator(gap) @ state

        propagator = lru_cache(8)(lambda gap: linalg.expm(operator * gap))
        total, state = 0.0, np.zeros(size)
        for i, (y, log_weights) in enumerate(zip(*self.nodes(low, high, waves[-1]), strict=True)):
            if i == 0:
                log_weights += (2 * self.stationary - symmetric) * log_root(y)
            if i == len(self.gaps):
                log_weights += symmetric * log_root(y)
            here, top = sines(y), log_weights.max()
            weights = np.exp(log_weights - top) * (here @ state if i else 1.0)
            total += top + np.log(weights.sum())
            if i < len(self.gaps):
                state = advance(weights @ here / weights.sum(), self.gaps[i])
        return float(total)


def loglik(own: Floats, gaps: Floats, emission: Emission) -> float:
    """The log-likelihood, refined until two solutions agree.

    It is NaN if they never do: the noise is too small for the basis to resolve, or some move is so
    improbable that rounding errors swamp it.
    """
    r, capacity, c = own
    shift, stationary = np.log(capacity), gaps[0] == np.inf
    logs, logp = emission.states - shift, lambda y: emission.logp(y + shift)
    own_nodes = None if emission.foci is None else emission.nodes  # for these, K is 1
    return _Series(
        gaps[1:], logs, r, c, emission.width, stationary, emission.counts, logp, own_nodes
    ).refined()
