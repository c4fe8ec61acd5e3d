"""A noisy system's states given all its samples, from the Gaussian filter's moments.

Paths are drawn backwards through the filter's stops. Without random numbers the same recursion
gives the smoothed mean, as Rauch, Tung and Striebel's does.
"""

from collections.abc import Sequence

import numpy as np

from bayesplank._types import Floats

_JITTER = 1e-9  # as much as the solver's error in a covariance


def _covariances(moments: Floats, n: int) -> Floats:
    i, j = np.indices((n, n))
    return moments[..., n + np.maximum(i, j) * (np.maximum(i, j) + 1) // 2 + np.minimum(i, j)]


def _drawn(mean: Floats, covariance: Floats, rng: np.random.Generator | None) -> Floats:
    if rng is None:
        return mean
    variances, axes = np.linalg.eigh(covariance)
    normals = np.sqrt(variances.clip(0)) * rng.standard_normal(mean.shape)
    return mean + np.einsum("dij,dj->di", axes, normals)


def backwards(
    before: Floats,
    after: Floats,
    flows: Floats,
    changes: Floats,
    sizes: Sequence[float],
    rng: np.random.Generator | None,
) -> Floats:
    """The states as (draw, stop, state), or NaN in a draw for which the filter failed.

    `before` and `after` are the moments on either side of each stop's samples, `flows` the
    derivatives of its mean by that at the stop before, and `changes` its events, if there are any.
    """
    n, logged, failed = len(sizes), np.array(sizes) == 0, np.isnan(after).sum(axis=(1, 2)) > 0
    before, after, flows = (
        np.where(failed.reshape(-1, *[1] * (x.ndim - 1)), 0, x) for x in (before, after, flows)
    )
    z = np.empty((*after.shape[:2], n))
    z[:, -1] = _drawn(after[:, -1, :n], _covariances(after[:, -1], n), rng)
    for stop in range(after.shape[1] - 2, -1, -1):
        mean, covariance, flow = (
            after[:, stop, :n],
            _covariances(after[:, stop], n),
            flows[:, stop + 1],
        )
        if changes.size:
            kept = changes[stop, :n] * np.exp(mean * logged)
            shares = kept / np.where(kept > 0, kept + changes[stop, n:], 1.0)
            flow = flow * np.where(logged, shares, changes[stop, :n])[:, None]
        cross, ahead = flow @ covariance, _covariances(before[:, stop + 1], n)
        gain = np.linalg.solve(ahead + _JITTER * np.eye(n), cross).swapaxes(1, 2)
        moved = np.einsum("dij,dj->di", gain, z[:, stop + 1] - before[:, stop + 1, :n])
        z[:, stop] = _drawn(mean + moved, covariance - gain @ cross, rng)
    with np.errstate(over="ignore"):
        states = np.where(logged, np.exp(z * logged) * (z > -500), z * sizes)
    return np.where(failed[:, None, None], np.nan, states)
