"""The Gaussian filter by SciPy's solver and the complex step, to check the compiled one."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special

from bayesplank._processes.equations import reference
from bayesplank._processes.equations.plain import ABSENT, NoisyRun, Sample
from bayesplank._types import Floats

_TINY, _SHORT = 1e-20, 2e-3


def _linearised(function: Callable, mean: Floats) -> tuple[Floats, Floats]:
    """A function's value at the mean, and its derivatives along the last axis."""
    found = function((mean[:, None] + 1j * _TINY * np.eye(len(mean)))[:, None])[..., 0, :]
    return found[..., 0].real, found.imag / _TINY


def _expected(function: Callable, mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """A function's mean to second order, and its Jacobian.

    Its real part, a short imaginary step away, gives its curvature without crossing any kink.
    """
    n, (variances, axes) = len(mean), np.linalg.eigh(np.nan_to_num(covariance))
    found = function((mean[:, None] + 1j * np.hstack([_TINY * np.eye(n), _SHORT * axes]))[:, None])[
        :, 0
    ]
    value = found[:, :1].real
    return value[:, 0] + (value - found[:, n:].real) @ variances / _SHORT**2, found[
        :, :n
    ].imag / _TINY


def _given(sample: Sample, mean: float, sd: float) -> tuple[float, float, float]:
    """A sample's log-probability, and the mean and variance of the standardised level given it."""
    factor, own = sample.factor[0], [each[0] for each in sample.own]
    if sample.lognormal:
        error, variance = np.log(sample.upper / factor) - mean, sd**2 + own[0] ** 2
        logp = -(np.log(2 * np.pi * variance) + error**2 / variance) / 2 - np.log(sample.upper)
        return logp, sd * error / variance, own[0] ** 2 / variance
    rough = sample.rough / factor
    away = np.clip(((np.log(max(rough, 1e-300)) if sample.logged else rough) - mean) / sd, -30, 30)
    low, high = min(away, 0) - 7.5, max(away, 0) + 7.5
    x = np.linspace(low, high, int(min((high - low) * 2.5 * max(sd / sample.width(), 1), 1e5)))
    level = factor * (np.exp(mean + sd * x) if sample.logged else mean + sd * x)
    bounds = (np.full(len(x), each) for each in (sample.lower, sample.upper))
    logs = np.nan_to_num(sample.family.reference(*bounds, level, *own), nan=-np.inf) - x**2 / 2
    weights = special.softmax(logs)
    centre = weights @ x
    logp = special.logsumexp(logs) + np.log((x[1] - x[0]) / np.sqrt(2 * np.pi))
    return logp, centre, weights @ (x - centre) ** 2


def loglik(own: NoisyRun) -> float:
    """At the only point. NaN if SciPy's solver gives up."""
    n, logged = len(own.sds), np.array(own.noise.sizes) == 0
    variances, samples = own.sds[:, 0] ** 2, own.by_time()

    def rates(moments: Floats, t: float) -> Floats:
        mean, covariance = moments[:n], moments[n:].reshape(n, n)
        drift, jacobian = _expected(partial(own.drift, known=own.known(t)), mean, covariance)
        carried, added = jacobian @ covariance, np.diag(variances * np.where(logged, 1, mean**2))
        return np.concatenate(
            [drift - logged * variances / 2, (carried + carried.T + added).ravel()]
        )

    def known(t: Floats) -> dict[str, Floats]:
        return {name: each[0] for name, each in own.parameters.items()} | own.run.known(t)

    times = np.array(list(samples))
    breaks = np.unique(np.r_[times, reference.breaks(own.equations, known, times, own.run)])
    mean, covariance, total = own.coordinates(own.initial)[:, 0], np.diag(own.variances), 0.0
    for i, time in enumerate(breaks):
        if i:
            moments, present = np.r_[mean, covariance.ravel()], ~logged | (mean > ABSENT + 100)
            if (found := reference.stretch(rates, moments, breaks[i - 1 : i + 1], 1e-9)) is None:
                return np.nan
            mean, covariance = np.where(present, found[-1, :n], ABSENT), found[-1, n:].reshape(n, n)
        for sample in samples.get(time, ()):
            seen, slopes = _linearised(partial(own.seen, sample=sample), mean)
            sd = np.sqrt(max(float(slopes @ covariance @ slopes), 1e-24))
            logp, moved, left = _given(sample, float(seen), sd)
            gain = covariance @ slopes / sd
            total, mean = total + logp, mean + gain * moved
            covariance = covariance - (1 - left) * np.outer(gain, gain)
        if own.run.events:
            mean, slopes = _linearised(partial(own.event, time=time), mean)
            covariance = slopes @ covariance @ slopes.T
    return total
