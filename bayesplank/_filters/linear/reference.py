"""The likelihood of samples of a latent Ornstein–Uhlenbeck process, to check the filters against.

It shares no code or method with them. The process, in units of its own sd, has a density on one
fixed grid, and each step is taken on its characteristic function: φ(ω) becomes
φ(ρω) exp(−(1 − ρ²) ω²/2).
"""

from collections.abc import Callable

import numpy as np
from scipy import signal, special

from bayesplank._types import Floats

_END = 11.0
_MOST_WORK = 4e6  # nodes times samples
# Some samples' log-probabilities, for values of the process that are shaped (sample, node).
Emission = Callable[[slice, Floats], Floats]


def _filter(
    times: Floats, emission: Emission, kappa: float, sigma: float, sds: Floats, size: int
) -> float:
    """NaN if a grid of this size does not resolve every density. `sds` are for unit noise."""
    u, h = np.linspace(-_END, _END, size, endpoint=False, retstep=True)
    omega = np.pi / _END * np.arange(size // 2 + 1)
    weights, total = h * np.exp(-(u**2) / 2) / np.sqrt(2 * np.pi), 0.0
    for i in range(len(times)):
        if i and times[i] > times[i - 1]:
            rho = np.exp(-kappa * (times[i] - times[i - 1])) * sds[i - 1] / sds[i]
            spectrum = signal.czt(weights, len(omega), np.exp(-2j * np.pi * rho / size))
            spectrum *= np.exp(1j * omega * _END * (rho - 1) - (1 - rho**2) * omega**2 / 2)
            weights = np.fft.irfft(spectrum, size)
        if i % 32 == 0:
            seen = emission(slice(i, i + 32), sigma * sds[i : i + 32, None] * u)
        top = seen[i % 32].max()
        weights = weights * np.exp(seen[i % 32] - top)
        chance = weights.sum()
        if not chance > 1e-9:
            return np.nan
        weights, total = weights / chance, total + top + np.log(chance)
        if abs(weights[::2].sum() - weights[1::2].sum()) > 1e-8 or abs(weights[0]) > 1e-9:
            return np.nan
    return total


def loglik(
    times: Floats, emission: Emission, kappa: float, sigma: float, stationary: bool = False
) -> float:
    """The samples are in order of time. NaN if it cannot be resolved.

    Unless it is `stationary`, the process is zero at time 0.
    """
    size, sds = 64, np.sqrt(times * special.exprel(-2 * kappa * times))
    if stationary:
        sds = np.full(len(times), (2 * kappa) ** -0.5)
    while size * len(times) <= _MOST_WORK or size <= 256:
        if not np.isnan(total := _filter(times, emission, kappa, sigma, sds, size)):
            return float(total)
        if (size := 2 * size) > 8192:
            break
    return np.nan
