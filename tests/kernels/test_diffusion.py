"""The hidden-diffusion likelihood, on a second model: an Ornstein–Uhlenbeck state."""

import math

import numba
import numpy as np
import pytest
from scipy import special, stats

from bayesplank._filters import quadrature
from bayesplank._filters.linear import kalman as gompertz
from tests.support import slopes

TIMES = np.cumsum(np.random.default_rng(0).exponential(size=25))
GAPS = np.diff(TIMES, prepend=-np.inf)
RATE, MEAN = 0.4, 1.0


@numba.njit
def transition(model, i, before, after, count, out):
    """The one parameter is the log of the stationary sd."""
    gaps, _, sd, _ = model
    kept = math.exp(-RATE * gaps[i])
    variance = sd**2 * (1 - kept**2)
    for k in range(count):
        error = after[k] - MEAN - kept * (before[k] - MEAN)
        out[0, k] = -0.5 * (math.log(2 * math.pi * variance) + error**2 / variance)
        out[1, k], out[2, k] = kept * error / variance, -error / variance
        out[3, k] = error**2 / variance - 1


@numba.njit
def emission(model, i, state, count, out):
    """Normal errors, or Poisson counts if sigma is zero."""
    _, y, _, sigma = model
    for k in range(count):
        x, out[2, k] = state[k], 0.0
        if sigma:
            out[0, k] = -0.5 * (math.log(2 * math.pi * sigma**2) + ((y[i] - x) / sigma) ** 2)
            out[1, k] = (y[i] - x) / sigma**2
        else:
            out[0, k] = y[i] * x - math.exp(x) - math.lgamma(y[i] + 1)
            out[1, k] = y[i] - math.exp(x)


@numba.njit
def run(model, draws, rng):
    frame = quadrature.locate(transition, emission, model, np.zeros(len(model[0])), 1, False)
    terms, gradient, kept = quadrature.integrate(transition, emission, model, frame, 1)
    return (
        terms,
        gradient,
        [quadrature.draw(transition, model, frame, kept, 1, rng) for _ in range(draws)],
    )


def filtered(y, sd, sigma, draws=1):
    return run((GAPS, y, float(sd), float(sigma)), draws, np.random.default_rng(1))


def covariance(sd):
    return sd**2 * np.exp(-RATE * np.abs(TIMES[:, None] - TIMES))


@pytest.mark.parametrize(("sd", "sigma"), [(1, 0.5), (1, 1e-5), (1e-4, 1), (3, 4)])
def test_normal_errors_give_the_multivariate_normal(sd, sigma):
    def law(sd, n=25):
        return stats.multivariate_normal(
            np.full(n, MEAN), (covariance(sd) + sigma**2 * np.eye(25))[:n, :n]
        )

    y = law(sd).rvs(random_state=2)
    terms, gradient, _ = filtered(y, sd, sigma)
    np.testing.assert_allclose(
        terms.cumsum(), [law(sd, n).logpdf(y[:n]) for n in range(1, 26)], atol=1e-7
    )
    assert gradient == pytest.approx(
        slopes(lambda v: law(v[0]).logpdf(y), np.array([sd])), abs=1e-5
    )
    kalman = gompertz.loglik(
        np.diff(TIMES, prepend=0), y, RATE, MEAN, float(sd), float(sigma), True
    )
    assert kalman == pytest.approx(terms.sum(), abs=1e-7)


def test_paths_are_drawn_from_the_conditional_normal():
    y = np.random.default_rng(3).normal(size=25)
    gain = covariance(1) @ np.linalg.inv(covariance(1) + 0.25 * np.eye(25))
    root = np.linalg.cholesky(covariance(1) - gain @ covariance(1))
    paths = np.array(filtered(y, 1, 0.5, draws=4000)[2])
    z = np.linalg.solve(root, (paths - MEAN - gain @ (y - MEAN)).T)
    assert np.abs(z.mean(axis=1)).max() < 4 / np.sqrt(4000)
    assert np.abs(np.cov(z) - np.eye(25)).max() < 6 / np.sqrt(4000)


def test_counts_with_runs_of_zeros_match_a_fine_grid():
    y = np.array([0, 0, 0, 0, 2, 9, 40, 31, 3, 0, 1, 0, 0, 0, 0, 0, 5, 1, 0, 12, 7, 0, 0, 1, 0.0])
    x, step = np.linspace(-9, 9, 1201, retstep=True)
    total, p = 0.0, np.ones(len(x)) / len(x)
    for count, kept in zip(y, np.exp(-RATE * GAPS), strict=True):
        moves = stats.norm.pdf(x, MEAN + kept * (x[:, None] - MEAN), 1.5 * np.sqrt(1 - kept**2))
        p = p @ moves * step * np.exp(count * x - np.exp(x) - special.gammaln(count + 1))
        total, p = total + np.log(p.sum()), p / p.sum()
    assert filtered(y, 1.5, 0)[0].sum() == pytest.approx(total, abs=1e-4)
