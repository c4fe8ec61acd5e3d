import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import bayesplank as bp
from tests.support import nb_counts

LOWER, UPPER = np.array([0, 0, 4, 2001, 126]), np.array([0, 3, 11, np.inf, 250])
FAST = "FAST_COMPILE"


@pytest.mark.parametrize("zeros", [None, 0.3])
def test_the_density_and_its_gradient(zeros):
    def expected(x):
        p = np.exp(bp.binned_logpmf(LOWER, UPPER, np.exp(x[:5]), np.exp(x[5:]) / 2))
        return np.log((1 - (zeros or 0)) * p + (zeros or 0) * (LOWER == 0))

    with pm.Model() as model:
        x = pm.Flat("x", shape=10)
        mu, gamma = pt.exp(x[:5]), pt.exp(x[5:]) / 2
        y = bp.BinnedNegativeBinomial(
            "y", mu=mu, gamma=gamma, lower=LOWER, upper=UPPER, zero_probability=zeros
        )
    point = np.linspace(1, 2, 10)
    rows, gradient = model.compile_fn([model.logp(y, sum=False)[0], model.dlogp()], mode=FAST)(
        {"x": point}
    )
    slopes = [(expected(point + h) - expected(point - h)).sum() / 2e-5 for h in 1e-5 * np.eye(10)]
    np.testing.assert_allclose(rows, expected(point), rtol=1e-10)
    np.testing.assert_allclose(gradient, slopes, rtol=1e-6, atol=1e-8)


def test_bounds_may_be_a_matrix_or_a_series():
    with pm.Model() as model:
        grid = np.array([[0, 4], [1, 9]])
        bp.BinnedNegativeBinomial("a", mu=[2.0, 7.0], gamma=0.5, lower=grid, upper=grid + 2)
        column = pd.Series([4, 12], dtype="Int64")
        bp.BinnedNegativeBinomial("b", mu=5, gamma=0, lower=column, upper=np.inf)
    expected = (
        bp.binned_logpmf(grid, grid + 2, [2, 7], 0.5).sum() + stats.poisson.logsf([3, 11], 5).sum()
    )
    assert model.compile_logp(mode=FAST)({}) == pytest.approx(expected)


def test_swapped_data_reach_the_density():
    with pm.Model() as model:
        lower, upper = pm.Data("lower", [0, 4]), pm.Data("upper", [3.0, 11.0])
        bp.BinnedNegativeBinomial("y", mu=5.0, gamma=0.5, lower=lower, upper=upper)
        pm.set_data({"lower": LOWER, "upper": UPPER})
    expected = bp.binned_logpmf(LOWER, UPPER, 5, 0.5).sum()
    assert model.compile_logp(mode=FAST)({}) == pytest.approx(expected)


@pytest.mark.parametrize(("gamma", "zeros"), [(0.0, None), (2.0, 0.25)])
def test_draws_follow_the_probabilities(gamma, zeros):
    n, lower, upper = 50_000, np.array([0, 1, 4, 9]), np.array([0, 3, 8, np.inf])
    with pm.Model():
        y = bp.BinnedNegativeBinomial(
            "y", mu=5.0, gamma=gamma, lower=np.zeros(n), upper=3, zero_probability=zeros
        )
    p = np.exp(bp.binned_logpmf(lower, upper, 5, gamma))
    p = (1 - (zeros or 0)) * p + (zeros or 0) * (lower == 0)
    counts = np.bincount(np.searchsorted(upper, pm.draw(y, random_seed=1, mode=FAST)))
    assert stats.chisquare(counts, n * p).pvalue > 1e-3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lower": [0, np.nan]}, r"lower\[1\]"),
        ({"upper": [3, 2]}, r"upper\[1\]"),
        ({"zero_probability": np.full((2, 1), 0.2)}, "zero_probability has shape"),
        ({"mu": np.ones(3)}, "mu has shape"),
        ({"mu": np.ones((2, 1))}, "mu has shape"),
        ({"lower": pt.as_tensor([0, 3]) + 1}, "not expressions"),
    ],
)
def test_bad_arguments(options, message):
    arguments = {"mu": 1.0, "gamma": 1.0, "lower": [0, 4], "upper": [3, 11]} | options
    with pm.Model(), pytest.raises(bp.DataError, match=message):
        bp.BinnedNegativeBinomial("y", **arguments)


@pytest.mark.pymc
@pytest.mark.parametrize("sampler", ["nutpie", "pymc"])
def test_a_users_model_with_group_effects(sampler):
    rng, scale = np.random.default_rng(0), bp.scales.CPR
    site, effects = np.arange(450) % 3, np.array([0.5, 2.0, 4.0])
    index = scale.classify(nb_counts(rng, np.exp(effects[site]), 1.5))
    lower, upper = np.take(scale.lower, index), np.take(scale.upper, index)
    with pm.Model(coords={"site": list("abc"), "tow": range(450)}):
        effect, gamma = pm.Normal("effect", 2, 3, dims="site"), pm.LogNormal("gamma", 0, 1)
        bp.BinnedNegativeBinomial(
            "y", mu=pt.exp(effect[site]), gamma=gamma, lower=lower, upper=upper, dims="tow"
        )
        options = {"mp_ctx": "spawn", "cores": 2} if sampler == "pymc" else {}
        idata = pm.sample(
            500,
            tune=300,
            chains=2,
            nuts_sampler=sampler,
            random_seed=1,
            progressbar=False,
            **options,
        )
        pm.compute_log_likelihood(idata, progressbar=False)
        predicted = pm.sample_posterior_predictive(idata, random_seed=1, progressbar=False)

    posterior = idata["posterior"]
    for name, true in (("effect", effects), ("gamma", 1.5)):
        draws = posterior[name]
        assert np.all(
            abs(draws.mean(("chain", "draw")) - true) < 3.5 * draws.std(("chain", "draw"))
        )
    mu, spread = np.exp(posterior["effect"].values[1, 7][site]), posterior["gamma"].values[1, 7]
    stored = idata["log_likelihood"]["y"]
    np.testing.assert_allclose(stored[1, 7], bp.binned_logpmf(lower, upper, mu, spread), rtol=1e-10)
    assert stored.dims == ("chain", "draw", "tow")
    assert np.all(az.loo(idata, pointwise=True).pareto_k < 0.7)
    counts = predicted["posterior_predictive"]["y"].values
    means = np.exp(posterior["effect"]).mean(("chain", "draw"))
    np.testing.assert_allclose([counts[..., site == k].mean() for k in range(3)], means, rtol=0.02)
