"""The uncertainty of H and D₀ that comes from counting only some individuals."""

import numpy as np
from scipy import special

from bayesplank._types import Floats

ENDS = (
    "estimate",
    "bootstrap_lower",
    "bootstrap_upper",
    "posterior",
    "posterior_lower",
    "posterior_upper",
)


def _indices(p: Floats, reference: Floats) -> Floats:
    return np.array([special.entr(p).sum(axis=-1), special.rel_entr(p, reference).sum(axis=-1)])


def intervals(
    counts: Floats, reference: Floats, level: float, draws: int, rng: np.random.Generator
) -> Floats:
    """For one sample, as (index, end), in nats."""
    total, most = counts.sum(), [[np.log(len(counts))], [np.inf]]
    if not total > 0:
        return np.full((2, len(ENDS)), np.nan)
    possible, tails = (counts > 0) | (reference > 0), [(1 - level) / 2, (1 + level) / 2]
    counts, reference = counts[possible], reference[possible]
    estimate = _indices(counts / total, reference)
    again = _indices(rng.multinomial(int(total), counts / total, draws) / total, reference)
    # An index of few individuals is biased, and its resamples are biased again by as much.
    with np.errstate(invalid="ignore"):
        shifted = again - 2 * (again.mean(axis=1) - estimate)[:, None]
    shifted = np.where(np.isinf(estimate)[:, None], np.inf, shifted)
    bootstrap = np.quantile(shifted, tails, axis=1, method="nearest")
    prior = np.where(counts > 0, 0.5, 1 / len(counts))
    drawn = _indices(rng.dirichlet(counts + prior, draws), reference)
    posterior = np.quantile(drawn, [0.5, *tails], axis=1, method="nearest")
    return np.clip(np.vstack([estimate, bootstrap, posterior]).T, 0, most)
