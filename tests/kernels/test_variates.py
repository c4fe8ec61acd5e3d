import numpy as np
import pytest
from scipy import stats

from bayesplank._simulators.lake.kernels import variates

SIZE = 400_000


def draw(function, *arguments):
    out = np.empty(SIZE)
    function(*(np.full(SIZE, float(a)) for a in arguments), out, SIZE, np.random.default_rng(1))
    return out


def assert_follows(sample, law):
    assert np.array_equal(sample, np.rint(sample))
    edges = np.unique(law.ppf(np.r_[0.001, 0.01, np.linspace(0.05, 0.95, 19), 0.99, 0.999]))
    expected = SIZE * np.diff(np.r_[0, law.cdf(edges), 1])
    seen = np.bincount(np.searchsorted(edges, sample), minlength=len(expected))
    assert seen[expected == 0].sum() == 0
    assert stats.chisquare(seen[expected > 0], expected[expected > 0]).pvalue > 1e-4


@pytest.mark.parametrize("mean", [0.01, 3, 40, 999, 1001, 1e9])
def test_poisson(mean):
    assert_follows(draw(variates.poisson, mean), stats.poisson(mean))


@pytest.mark.parametrize(
    ("n", "p"), [(3, 0.86), (200, 0.4), (3000, 0.7), (4100, 0.5), (2e5, 0.006), (1e9, 3e-7)]
)
def test_binomial(n, p):
    assert_follows(draw(variates.binomial, n, p), stats.binom(int(n), p))


def test_a_binomial_past_int64():
    assert_follows(draw(variates.binomial, 1e22, 5e-22), stats.poisson(5))
    z = (draw(variates.binomial, 1e22, 0.25) - 2.5e21) / np.sqrt(1e22 * 0.25 * 0.75)
    assert stats.kstest(z, "norm").pvalue > 1e-4


@pytest.mark.parametrize(
    ("n", "each"), [(1, 0.5), (50, 3), (4e4, 0.11), (1e5, 1e-4), (1e12, 1e-11)]
)
def test_offspring(n, each):
    law = stats.poisson(n * each) if n > 1e10 else stats.nbinom(n, 1 / (1 + each))
    assert_follows(draw(variates.offspring, n, each), law)


@pytest.mark.parametrize(
    "law", [stats.poisson(1000), stats.binom(4000, 0.5), stats.binom(11112, 0.9)]
)
def test_the_approximation_is_as_close_as_is_claimed_where_it_starts(law):
    mean, variance, skewness = map(float, law.stats("mvs"))
    z = np.linspace(-5, 5, 400_001)
    counts = [variates._near_normal(mean, variance, skewness * variance**0.5, each) for each in z]
    jumps = np.flatnonzero(np.diff(counts))
    assert (
        np.abs(stats.norm.cdf(z[jumps] + 1.25e-5) - law.cdf(np.array(counts)[jumps])).max() < 2e-5
    )
