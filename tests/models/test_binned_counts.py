import numpy as np
import pytest
from scipy import stats

import bayesplank as bp
from bayesplank._families.negative_binomial import reference
from bayesplank._families.negative_binomial.family import NegativeBinomial
from bayesplank._families.zero_inflation import ZeroInflated


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        ((126, 250, 5, 0.5), -38.784584),
        ((1, 3, 5000, 0.002), -1182.368931),
        ((4, np.inf, 5, 0.5), -0.583749),
        ((200, np.inf, 5, 0.5), -63.231544),
        ((4, 11, 5, 0.5), np.log(0.479690)),
        ((0, 3, 0, 0.5), 0),
        ((1, 3, 0, 0.5), -np.inf),
        ((0, np.inf, 7, 0), 0),
    ],
)
def test_known_values(case, expected):
    assert bp.binned_logpmf(*case) == pytest.approx(expected, abs=1e-6)


def test_arguments_broadcast():
    counts, mu = np.arange(6), np.array([[1.0], [9.0]])
    expected = stats.nbinom.logpmf(counts, 2, 1 / (1 + 0.5 * mu))
    np.testing.assert_allclose(bp.binned_logpmf(counts, counts, mu, 0.5), expected, strict=True)
    assert bp.binned_logpmf([], [], 1, 1).shape == (0,)


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (([0, -1], 3, 1, 1), r"lower\[1\] is -1"),
        ((0.5, 3, 1, 1), "whole number"),
        ((4, 3, 1, 1), "no less than lower"),
        (([0, np.nan], 3, 1, 1), "missing samples"),
        ((np.ma.masked_equal([0, 1], 1), 3, 1, 1), "missing samples"),
        ((0, 3, -1, 1), "mu is -1"),
        ((0, 3, 1, np.nan), "gamma is nan"),
        ((0, 3, "many", 1), "mu must hold numbers"),
        (([0, 1], 3, [1, 2, 3], 1), "shapes do not match"),
    ],
)
def test_bad_arguments(case, message):
    with pytest.raises(bp.DataError, match=message):
        bp.binned_logpmf(*case)


def test_the_plain_formula_agrees_widely():
    """Otherwise a sound fit would fail its independent check."""
    rng = np.random.default_rng(0)
    for gamma in [0.0, *10 ** rng.uniform(-13, 4, 60)]:
        lower = np.floor(10 ** rng.uniform(-1, 4, 20))
        upper = lower + rng.choice([0, 7, 300, 1000, 1e6, np.inf], 20)
        log_mu = rng.uniform(-12, 12, 20)
        np.testing.assert_allclose(
            reference.log_probabilities(lower, upper, log_mu, gamma),
            bp.binned_logpmf(lower, upper, np.exp(log_mu), gamma),
            rtol=1e-8,
            atol=1e-7,
        )


@pytest.mark.parametrize(("gamma", "zeros"), [(0.0, 0.0), (0.5, 0.0), (8.8, 0.3)])
def test_draws_follow_the_probabilities(gamma, zeros):
    n, lower, upper = 100_000, np.array([0, 1, 4, 9]), np.array([0, 3, 8, np.inf])
    counts = ZeroInflated(NegativeBinomial()).draw(
        np.random.default_rng(0), np.full(n, 5.0), gamma, zeros
    )
    expected = (1 - zeros) * np.exp(bp.binned_logpmf(lower, upper, 5, gamma)) + zeros * (lower == 0)
    assert stats.chisquare(np.bincount(np.searchsorted(upper, counts)), n * expected).pvalue > 1e-3
