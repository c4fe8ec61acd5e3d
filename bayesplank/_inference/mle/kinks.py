"""Maximising a function that has kinks, by a bundle method.

A likelihood has a kink wherever a lag passes the time of a sample, and its maximum often lies on
one. The gradient does not vanish there, but a weighted mean of those on either side does. So each
step is the best under all the quadratics through the last few points, and the search has converged
when that step promises next to nothing.
"""

import numpy as np
from scipy import optimize

from bayesplank._inference.mle import bounded
from bayesplank._inference.mle.bounded import Function
from bayesplank._types import Floats

_MOST_STEPS, _KEPT = 60, 8


def _weights(slopes: Floats, errors: Floats) -> Floats:
    """Those of the quadratics, from the dual problem. `slopes` are in whitened coordinates."""
    products, count = slopes @ slopes.T, len(errors)
    found = optimize.minimize(
        lambda w: (w @ products @ w / 2 + errors @ w, products @ w + errors),
        np.full(count, 1 / count),
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * count,
        constraints=optimize.LinearConstraint(np.ones(count), 1, 1),
        options={"ftol": 1e-12},
    ).x.clip(0)
    return found / found.sum()


def maximise(function: Function, x: Floats, slack: float) -> tuple[Floats, float, bool]:
    """From near a maximum: the point, its log-density, and whether it converged."""
    ones, aside = np.ones(len(x)), x + 0.01 * np.cos(np.arange(len(x)))  # which is off the kink
    curvature = bounded.curvature_at(function, aside, function(aside)[1], ones, np.inf * ones)
    sizes, axes = np.linalg.eigh(curvature)
    root, (logp, gradient) = axes / np.sqrt(np.maximum(sizes, 1e-2)), function(x)
    here, tried = 0 * x, [(0 * x, logp, gradient @ root)]
    for _ in range(_MOST_STEPS):
        points, values, slopes = (np.array(each) for each in zip(*tried, strict=True))
        gaps = here - points
        errors = np.abs(values + np.sum((slopes - gaps / 2) * gaps, axis=1) - logp)
        weights = _weights(slopes - gaps, errors)
        move = weights @ (slopes - gaps)
        if move @ move / 2 + weights @ errors < slack / 4:
            return x + root @ here, logp, True
        trial = here + move / max(1.0, np.abs(root @ move).max())
        new, gradient = function(x + root @ trial)
        if not np.isfinite(new + gradient.sum()):
            break
        tried = [*(tried[i] for i in np.argsort(weights)[-_KEPT:]), (trial, new, gradient @ root)]
        if new > logp:
            here, logp = trial, new
    return x + root @ here, logp, False
