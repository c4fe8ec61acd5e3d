"""Partial pooling against closed forms and brute-force integrals."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special, stats

import bayesplank as bp
from bayesplank._inference.mcmc import starting
from bayesplank._inference.mcmc.pooled import Pooled, PooledTarget
from bayesplank._inference.pooling.integral import Integral
from tests.effects.cases import case, survey
from tests.support import assert_sampled_well, doubts, quietly


def one_way(groups, each, sd, seed=0):
    rng, group = np.random.default_rng(seed), np.tile(np.arange(groups), each)
    logs = rng.normal(0, sd, groups)[group] + rng.normal(0, 0.5, len(group))
    return pd.DataFrame({"g": group, "y": 5 * np.exp(logs)})


def pooled(table, **options):
    return bp.LognormalStock(table, observed="y", effects={"K": "(1 | g)"}, **options)


def same(column):
    return column.to_numpy()[:, None] == column.to_numpy()


def test_crossed_and_sloping_deviations_give_the_multivariate_normal():
    table, formula = survey(7, 9), "(1 | station) + (1 | year) + (0 + temp | station)"
    model = bp.LognormalStock(table, observed="y", effects={"K": formula})
    x, logs = (table["temp"] - table["temp"].mean()).to_numpy(), np.log(table["y"])
    covariance = same(table["station"]) * (0.3**2 + 0.05**2 * np.outer(x, x))
    covariance += 0.2**2 * same(table["year"]) + 0.4**2 * np.eye(len(x))
    values = {
        "K": 30,
        "sigma": 0.4,
        "K_sd[station]": 0.3,
        "K_sd[year]": 0.2,
        "K_sd[temp | station]": 0.05,
    }
    expected = stats.multivariate_normal.logpdf(logs - np.log(30), cov=covariance) - logs.sum()
    assert model.loglik(values) == pytest.approx(expected, abs=1e-7)


@pytest.mark.slow
def test_gompertz_populations_with_a_shared_year_give_the_multivariate_normal():
    table, effects = survey(4, 15), {"K": "trend() + (1 | station) + (1 | year)"}
    table = pd.concat([table, table[:9].assign(y=lambda t: t["y"] + 3)])  # two samples at a time
    given = {"time": "t", "observed": "y", "replicate": "station", "observation_error": True}
    values = {"r": 0.3, "K": 30, "process_sd": 0.4, "sigma": 0.2, "K_effect[trend]": 0.01}
    values |= {"K_sd[station]": 0.3, "K_sd[year]": 0.15}
    t, logs = table["t"].to_numpy(), np.log(table["y"])
    covariance = same(table["station"]) * (
        0.3**2 + 0.4**2 / 0.6 * np.exp(-0.3 * abs(t - t[:, None]))
    )
    covariance += 0.15**2 * same(table["year"]) + 0.2**2 * np.eye(len(t))
    mean = np.log(30) + 0.01 * (t - t.mean())
    expected = stats.multivariate_normal.logpdf(logs - mean, cov=covariance) - logs.sum()
    kalman = bp.StochasticGompertz(table, effects=effects, **given)
    assert kalman.loglik(values) == pytest.approx(expected, abs=1e-7)
    grids = bp.StochasticGompertz(table, effects=effects, errors="student", **given)
    assert grids.loglik(values | {"nu": 1e8}) == pytest.approx(expected, abs=1e-4)


def test_a_balanced_design_has_the_textbook_estimates():
    table = one_way(12, 5, 0.6)
    mle, logs = quietly(pooled(table).mle), np.log(table["y"]).groupby(table["g"])
    within, means = logs.var().mean(), logs.mean()
    between = means.var(ddof=0) - within / 5
    expected = np.exp(means.mean()), np.sqrt(within), np.sqrt(between)
    np.testing.assert_allclose(list(mle.estimates.values()), expected, rtol=1e-4)
    groups, shrink = mle.group_effects().loc["K_by_g"], between / (between + within / 5)
    np.testing.assert_allclose(groups["estimate"], shrink * (means - means.mean()), atol=1e-4)
    np.testing.assert_allclose(groups["sd"], np.sqrt(shrink * within / 5), rtol=1e-3)


def test_groups_that_do_not_differ_put_the_sd_on_its_boundary():
    table = one_way(8, 6, 0)
    table["y"] /= np.exp(np.log(table["y"]).groupby(table["g"]).transform("mean"))
    mle, plain = quietly(pooled(table).mle), quietly(bp.LognormalStock(table, observed="y").mle)
    row = mle.summary().loc["K_sd[g]"]
    assert (row["estimate"], row["lower"]) == (0, 0)
    assert "on the boundary" in row["status"]
    assert 0 < row["upper"] < 0.3
    assert mle.loglik == pytest.approx(plain.loglik, abs=1e-6)
    assert mle.tests.loc["K_sd[g]", "p_value"] == 1


def rare_counts(groups, each):
    rng, group = np.random.default_rng(0), np.tile(np.arange(groups), each)
    return pd.DataFrame({"g": group, "n": rng.poisson(0.3 * rng.lognormal(0, 2, groups)[group])})


def counted(table, formula="(1 | g)"):
    return bp.BinnedGrowth(
        table, observed=("n", "n"), errors="poisson", effects={"abundance": formula}
    )


def test_laplaces_error_is_measured_and_warned_of():
    table, (u, step) = rare_counts(300, 2), np.linspace(-25, 15, 2001, retstep=True)
    mle = quietly(counted(table).mle)
    level, sd = mle.estimates.values()
    terms = (
        pd.DataFrame(stats.poisson.logpmf(table[["n"]], level * np.exp(u)))
        .groupby(table["g"])
        .sum()
    )
    exact = special.logsumexp(terms + stats.norm.logpdf(u, 0, sd), axis=1, b=step).sum()
    assert abs(exact - mle.loglik) > 1
    assert mle.loglik + mle.statistics["laplace_error"] == pytest.approx(exact, abs=0.03)
    assert doubts(mle, "The approximation is poor")
    assert not doubts(quietly(counted(rare_counts(12, 60)).mle), "approximation")


def test_the_integral_over_crossed_groups_matches_brute_force():
    table = rare_counts(6, 2).assign(h=np.repeat([0, 1], 6))
    marginal, values = (
        counted(table, "(1 | g) + (1 | h)")._subject.likelihood,
        np.array([0.3, 1.8, 0.6]),
    )
    (x, w), n = np.polynomial.hermite_e.hermegauss(80), table["n"].to_numpy().reshape(2, 6, 1, 1)
    # By (h, g, node of h, node of g); each g is integrated for every pair of h's nodes.
    mass = stats.poisson.pmf(n, 0.3 * np.exp(0.6 * x[:, None] + 1.8 * x))
    w = w / w.sum()
    exact = np.log(w @ np.einsum("gak,gbk,k->gab", *mass, w).prod(axis=0) @ w)
    correction = Integral(marginal)(values)
    assert abs(exact - marginal(values)[0]) > 0.02
    assert marginal(values)[0] + correction.value == pytest.approx(
        exact, abs=3 * correction.error + 3e-3
    )


def test_few_groups_are_said_to_narrow_the_profile_intervals():
    assert doubts(quietly(pooled(one_way(4, 8, 0.6)).mle), "With 4 groups of g")
    assert not doubts(quietly(pooled(one_way(40, 8, 0.6)).mle), "groups of g")


@pytest.mark.parametrize("name", ["gamma", "gompertz", "growth"])
def test_the_samplers_density_has_its_gradient(name):
    marginal, truth = case(name)[0]._subject.likelihood, case(name)[1]
    priors, whitening = starting.coordinates_for(marginal, [marginal.parameters.read(truth)])
    target = PooledTarget(marginal, priors, Pooled(marginal, priors, whitening))
    z = np.random.default_rng(0).normal(0, 0.4, target.size)
    expected = [(target(z + h)[0] - target(z - h)[0]) / 2e-5 for h in 1e-5 * np.eye(len(z))]
    np.testing.assert_allclose(target(z)[1], expected, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize(("groups", "each", "sd"), [(3, 2, 0.1), (4, 200, 1.0), (60, 2, 0.1)])
def test_the_posterior_is_the_exact_one_with_few_groups_or_many_and_weak_data_or_strong(
    groups, each, sd
):
    table = one_way(groups, each, sd)
    priors = {"K": bp.Prior("LogNormal", mu=1, sigma=2)}
    fit = quietly(pooled(table, priors=priors, fixed={"sigma": 0.5}).fit, seed=1, progress=False)
    assert_sampled_well(fit)
    # The groups' means are normal given the sd, with log K integrated out as well.
    means, grid = np.log(table["y"]).groupby(table["g"]).mean() - 1, np.linspace(0, 12, 3001)
    covariances = ((s**2 + 0.25 / each) * np.eye(groups) + 4 for s in grid)
    logs = [-(means @ linalg.solve(c, means) + np.linalg.slogdet(c)[1]) / 2 for c in covariances]
    density = np.exp(logs - np.max(logs)) * stats.t.pdf(grid, 3)
    cdf = (np.cumsum(density) - density / 2 - density[0] / 2) / np.trapezoid(density)
    ranks = np.interp(fit.idata["posterior"]["K_sd"].to_numpy().ravel(), grid, cdf)
    assert stats.kstest(ranks, "uniform").statistic < 1.95 / np.sqrt(fit.compare()["ess"].min() / 2)


def test_a_thousand_groups_are_ordinary():
    model = pooled(one_way(1000, 4, 0.4))
    mle = quietly(model.mle, level=0.999)
    assert mle.summary().loc["K_sd[g]", "lower"] < 0.4 < mle.summary().loc["K_sd[g]", "upper"]
    assert len(model._subject.likelihood.directions.pattern.rows) == 1000
    assert len(str(mle).splitlines()) < 30
