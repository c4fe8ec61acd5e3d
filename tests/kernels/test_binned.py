from pathlib import Path

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from bayesplank._families.negative_binomial.batched import bin_terms

TOLERANCE = np.array([[1e-9], [1e-6], [1e-6]])


def terms(lower, upper, log_mu, gamma):
    arrays = np.broadcast_arrays(*np.atleast_1d(lower, upper, log_mu, gamma))
    return bin_terms(*(np.array(array, dtype=float) for array in arrays))


def assert_matches(found, expected):
    error = np.abs(found - expected) / np.maximum(1, np.abs(expected))
    assert np.all(error < TOLERANCE), error.max(axis=1)


def summed(lower, upper, log_mu, log_gamma):
    """The mass function, added up term by term in many digits."""
    mu, r = mp.exp(log_mu), mp.exp(-log_gamma)
    q = mu / (r + mu)

    def total(first, last):
        ways = mp.loggamma(first + r) - mp.loggamma(r) - mp.loggamma(first + 1)
        mass, result, k = mp.exp(ways - first * mp.log1p(r / mu) - r * mp.log1p(mu / r)), 0, first
        while k <= last and not (k > mu and mass < 1e-30 * result * (1 - q)):
            result, mass, k = result + mass, mass * q * (k + r) / (k + 1), k + 1
        return result

    if upper < np.inf:
        return mp.log(total(int(lower), int(upper)))
    rest = 1 - total(0, int(lower) - 1)
    return mp.log(rest if rest > 1e-15 else total(int(lower), np.inf))


def truth(lower, upper, log_mu, gamma):
    with mp.workdps(60):
        a, b, h = mp.mpf(log_mu), mp.log(gamma), mp.mpf("1e-15")
        at = summed(lower, upper, a, b)
        slopes = [(summed(lower, upper, *x) - at) / h for x in ((a + h, b), (a, b + h))]
        return np.array([at, *slopes], dtype=float)[:, None]


@pytest.mark.parametrize("together", [True, False])
def test_the_reference_rows_match(together):
    """bin_probabilities.csv holds 60-digit sums of the mass function."""
    table = pd.read_csv(Path(__file__).with_name("bin_probabilities.csv")).astype(float)
    inputs = np.array([table["lower"], table["upper"], np.log(table["mu"]), table["gamma"]])
    found = terms(*inputs) if together else np.hstack([terms(*row) for row in inputs.T])
    assert len(table) == 200
    assert_matches(found, table.iloc[:, 4:].to_numpy().T)


@pytest.mark.parametrize("seed", range(4))
def test_random_classes_match_an_independent_sum(seed):
    rng = np.random.default_rng(seed)
    for _ in range(60):
        gamma, kind = 10 ** rng.uniform(-14, 9), rng.random()
        lower = np.floor(10 ** (rng.uniform(3, 10) if kind < 0.25 else rng.uniform(-0.5, 3.4)))
        upper = np.inf if kind > 0.75 else lower + np.floor(10 ** rng.uniform(-0.5, 3.4))
        near = np.log(lower + 1) + rng.normal() * np.sqrt(min(4, gamma + 1 / (lower + 1)))
        case = lower, upper, near if rng.random() < 0.5 else rng.uniform(-14, 16), gamma
        assert_matches(terms(*case), truth(*case))


@pytest.mark.parametrize(
    "case",
    [
        (351, np.inf, 708.5, 2382.0),  # gamma mu overflows, yet P is far from 1
        (600, np.inf, 320.0, 1e7),
        (4, 17, 750.0, 9.0),
        (1, 2000, 400.0, 0.5),
        (4, 17, -800.0, 2.0),
        (1, np.inf, 5.0, 1e12),  # the two tails would cancel
        (1e9, 1e9 + 2000, np.log(1e9), 3.0),
    ],
)
def test_extreme_arguments(case):
    assert_matches(terms(*case), truth(*case))


@pytest.mark.parametrize("mu", [2e4, 9e4, 1e6, 1.2e7, 1e9])
@pytest.mark.parametrize("gamma", [0.01, 0.5, 30.0])
def test_a_class_of_ten_million_counts(mu, gamma):
    def logp(log_mu, log_gamma):
        counts = stats.nbinom(np.exp(-log_gamma), special.expit(-log_mu - log_gamma))
        if mu < 1e5:
            return np.log(counts.sf(1e5 - 1) - counts.sf(1e7))
        return np.log(counts.cdf(1e7) - counts.cdf(1e5 - 1))

    a, b, h = np.log(mu), np.log(gamma), 1e-4
    slopes = (
        (logp(a + h, b) - logp(a - h, b)) / (2 * h),
        (logp(a, b + h) - logp(a, b - h)) / (2 * h),
    )
    assert_matches(terms(1e5, 1e7, a, gamma), np.array([logp(a, b), *slopes])[:, None])


def test_classes_that_cover_every_count_sum_to_one():
    rng = np.random.default_rng(0)
    for _ in range(300):
        upper = np.r_[np.unique(np.floor(10 ** rng.uniform(-1, 9, 12))), np.inf]
        logp, d_mu, d_gamma = terms(
            np.r_[0, upper[:-1] + 1], upper, rng.uniform(-10, 22), 10 ** rng.uniform(-12, 6)
        )
        assert np.exp(logp).sum() == pytest.approx(1, abs=1e-10)
        assert np.exp(logp) @ d_mu == pytest.approx(0, abs=1e-7)
        assert np.exp(logp) @ d_gamma == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize("gamma", [0.0, 1e-300, 1e-20, 1e-14])
def test_the_poisson_limit(gamma):
    counts = stats.poisson(700.0)
    expected = [counts.logpmf(650), counts.logcdf(720), counts.logsf(759), counts.logcdf(3)]
    found = terms([650, 0, 760, 0], [650, 720, np.inf, 3], np.log(700.0), gamma)[0]
    np.testing.assert_allclose(found, expected, rtol=1e-10)


def test_a_row_is_unaffected_by_its_neighbours():
    """More distinct classes than the table that groups them has slots."""
    rng = np.random.default_rng(1)
    lower = rng.integers(0, 900, 4000)
    rows = (
        lower,
        lower + rng.choice([0, 5, np.inf], 4000),
        rng.normal(5, 1, 4000),
        rng.choice([0.1, 2], 4000),
    )
    alone = np.hstack([terms(*row) for row in zip(*rows, strict=True)])
    np.testing.assert_allclose(terms(*rows), alone, rtol=1e-12, atol=1e-12)


def test_every_valid_input_gives_finite_terms():
    rng, n = np.random.default_rng(2), 20_000
    lower = np.floor(10 ** rng.uniform(-1, 15, n))
    upper = np.where(rng.random(n) < 0.3, np.inf, lower + np.floor(10 ** rng.uniform(-1, 15, n)))
    found = terms(lower, upper, rng.uniform(-800, 800, n), 10 ** rng.uniform(-120, 50, n))
    assert np.isfinite(found).all()
    assert np.all(found[0] <= 0)


@pytest.mark.parametrize(
    "case",
    [
        (1, 3, np.nan, 1),
        (1, 3, np.inf, 1),
        (1, 3, -np.inf, 1),
        (1, 3, 0, -1),
        (1, 3, 0, np.nan),
        (1, 3, 0, np.inf),
        (3, 1, 0, 1),
        (-1, 1, 0, 1),
        (0.5, 1, 0, 1),
        (np.nan, 1, 0, 1),
        (np.inf, np.inf, 0, 1),
    ],
)
def test_impossible_input_is_minus_infinity_and_no_exception(case):
    assert terms(*case).ravel().tolist() == [-np.inf, 0, 0]
