"""The likelihood of binned counts with process noise, plainly, to check the compiled one against.

It shares no code or method with that. The course without noise comes from Gauss–Legendre
quadrature. The noise, in units of its own sd, has a density on one fixed grid, and each step is
taken on its characteristic function: φ(ω) becomes φ(ρω) exp(−(1 − ρ²) ω²/2).
"""

import numpy as np
from scipy import signal, special

from bayesplank._models.binned_reference import log_probabilities
from bayesplank._types import Floats

_END = 11.0
_MOST_WORK = 4e6  # nodes times samples


def course(knots: Floats, growth: Floats, kappa: float, start: float, rest: float) -> Floats:
    """log μ at the knots, under d log μ = [growth − κ (log μ − rest)] dt from `start`."""
    nodes, weights = np.polynomial.legendre.leggauss(40)
    logs = [start]
    for i, gap in enumerate(np.diff(knots)):
        felt = min(gap, 40 / kappa) if kappa else gap
        ago = felt * (nodes + 1) / 2
        pushes = np.interp(gap - ago, [0, gap], growth[i : i + 2]) * np.exp(-kappa * ago)
        logs.append(rest + (logs[-1] - rest) * np.exp(-kappa * gap) + felt / 2 * weights @ pushes)
    return np.array(logs)


def _filter(
    times: Floats, bounds: Floats, log_means: Floats, values: tuple[float, ...], size: int
) -> float:
    """NaN if a grid of this size does not resolve every density."""
    gamma, zeros, kappa, sigma = values
    u, h = np.linspace(-_END, _END, size, endpoint=False, retstep=True)
    omega = np.pi / _END * np.arange(size // 2 + 1)
    sds = np.sqrt(times * special.exprel(-2 * kappa * times))
    weights, total = h * np.exp(-(u**2) / 2) / np.sqrt(2 * np.pi), 0.0
    for i in range(len(times)):
        if i and times[i] > times[i - 1]:
            rho = np.exp(-kappa * (times[i] - times[i - 1])) * sds[i - 1] / sds[i]
            spectrum = signal.czt(weights, len(omega), np.exp(-2j * np.pi * rho / size))
            spectrum *= np.exp(1j * omega * _END * (rho - 1) - (1 - rho**2) * omega**2 / 2)
            weights = np.fft.irfft(spectrum, size)
        if i % 32 == 0:
            block = slice(i, i + 32)
            logs = log_means[block, None] + sigma * sds[block, None] * u
            ends = np.repeat(bounds[block], size, axis=0).T
            seen = log_probabilities(ends[0], ends[1], logs.ravel(), gamma, zeros).reshape(-1, size)
        top = seen[i % 32].max()
        weights = weights * np.exp(seen[i % 32] - top)
        chance = weights.sum()
        if not chance > 1e-9:
            return np.nan
        weights, total = weights / chance, total + top + np.log(chance)
        if abs(weights[::2].sum() - weights[1::2].sum()) > 1e-8 or abs(weights[0]) > 1e-9:
            return np.nan
    return total


def loglik(times: Floats, bounds: Floats, log_means: Floats, values: tuple[float, ...]) -> float:
    """The samples are in order of time, and `values` are gamma, the zeros, kappa and sigma.

    NaN if it cannot be resolved.
    """
    size = 64
    while size * len(times) <= _MOST_WORK or size <= 256:
        if not np.isnan(total := _filter(times, bounds, log_means, values, size)):
            return float(total)
        if (size := 2 * size) > 8192:
            break
    return np.nan
