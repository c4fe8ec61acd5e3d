"""Where the chains start, and the coordinates in which they first move."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesplank._errors import DataError
from bayesplank._inference.likelihood import Likelihood
from bayesplank._inference.mcmc import densities, prior_kernel
from bayesplank._inference.mcmc.densities import Density
from bayesplank._inference.mcmc.whitening import REACH, Whitening
from bayesplank._inference.mle.optimise import maximise
from bayesplank._predictors.links import link
from bayesplank._predictors.ranges import Capped
from bayesplank._types import Floats

_SHARP = 30


def coordinates_for(
    likelihood: Likelihood, modes: Sequence[Floats]
) -> tuple[list[Density], Whitening]:
    """The priors, each with the scale on which it is sampled, and the map from z to those scales.

    A ridge curves where a capped range begins to level off, and that is where chains diverge. So a
    cap that the posterior hardly reaches is made sharp, which moves the curve out of the way.
    """
    priors = [densities.of(parameter) for parameter in likelihood.parameters.free]
    capped = [i for i, d in enumerate(priors) if likelihood.curved and d.support.link == "expit"]
    for i in capped:
        priors[i] = replace(priors[i], support=Capped.of(priors[i].support))
    whitening = _at_mode(likelihood, priors, likelihood.posterior_starts(modes))
    sds = np.linalg.norm(whitening.root, axis=1) / REACH
    distant = [i for i in capped if priors[i].support.sign * whitening.centre[i] < -3 * sds[i]]
    if not distant:
        return priors, whitening
    for i in distant:
        priors[i] = replace(priors[i], support=Capped.of(priors[i].support, _SHARP))
    mode = likelihood.objective.complete(whitening.natural(whitening.centre))
    return priors, _at_mode(likelihood, priors, [mode])


def _at_mode(
    likelihood: Likelihood, priors: Sequence[Density], starts: Sequence[Floats]
) -> Whitening:
    """Centre on the posterior's mode, and scale by its curvature.

    The likelihood's own optimum would not do: it may lie on an edge, or far from a tight prior.
    """
    supports = [prior.support for prior in priors]
    along = likelihood.objective.along(supports)
    packed = np.array([support.packed for support in supports])
    rows = densities.prior_rows(priors, range(len(priors)))

    def posterior(x: Floats) -> tuple[float, Floats]:
        (logp, gradient), by_value = along(x), np.zeros(len(x))
        links = [link(row, 0, u) for row, u in zip(packed, x, strict=True)]
        values, derivatives, log_jacobians, by_x = np.transpose(links).copy()
        logp += prior_kernel.total(rows, values, by_value) + log_jacobians.sum()
        for i, prior in enumerate(priors):
            if not prior.compiled:
                own, by_value[i] = prior.with_derivative(values[i])
                logp += own
        return logp, gradient + by_value * derivatives + by_x

    points, peaks = [], []
    for values in starts:
        free = values[likelihood.objective.free]
        start = np.array([s.unconstrained(v) for s, v in zip(supports, free, strict=True)])
        # A value on a bound of its prior, or beyond it, starts from a typical one.
        points.append(np.where(np.isfinite(start), start, [s.centre for s in supports]))
    with np.errstate(all="ignore"):
        points.sort(key=lambda point: -np.nan_to_num(posterior(point)[0], nan=-np.inf))
    for point in points[:3]:
        peaks.append(maximise(posterior, point, likelihood.objective.precision))
        if peaks[-1].converged:
            break
    peak = max(peaks, key=lambda found: found.logp)
    if not np.isfinite(peak.logp):
        raise DataError("The priors allow no values that could give these data. Widen them.")
    curvatures, directions = np.linalg.eigh(peak.curvature)
    # The symmetric root keeps each z near one parameter.
    root = REACH * directions / np.sqrt(np.maximum(np.abs(curvatures), 0.1)) @ directions.T
    return Whitening(supports, peak.point, root)
