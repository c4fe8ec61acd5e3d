"""The stock models on the Bayesian path, with their plots and saved fits."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import bayesplank as bp
from bayesplank._inference.mcmc.densities import INTERPRETED
from bayesplank._predictors.priors import keywords
from tests.support import assert_sampled_well, logistic_model, logistic_table, quietly

NAME = "vol. $ml$"
AMBON = bp.datasets.load("ambon_simulated").rename(columns={"volume_ml": NAME})
SERIES = logistic_table(np.cumsum(np.random.default_rng(0).uniform(0.5, 6, 120)))


def bays(unit=1.0):
    table = AMBON.assign(**{NAME: AMBON[NAME] * unit}).astype({"bay": "category", NAME: "Float64"})
    return bp.GammaStock(table, observed=NAME, by="bay", detection_limit=0.2 * unit)


def series(unit=1.0):
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(SERIES["t"], "D")
    return logistic_model(SERIES.assign(t=dates, x=SERIES["x"] * unit))


@pytest.fixture(scope="module")
def fits():
    return {build: quietly(build().fit, seed=1, progress=False) for build in (bays, series)}


def assert_quantiles(row, grid, weights):
    """Each posterior quantile has its nominal probability, within Monte Carlo error."""
    order = np.argsort(grid.ravel())
    cumulative = np.cumsum(weights.ravel()[order]) / weights.sum()
    for name, p in (("posterior_lower", 0.025), ("posterior", 0.5), ("posterior_upper", 0.975)):
        error = np.sqrt(p * (1 - p) / min(row["ess"], 2000))
        assert np.interp(row[name], grid.ravel()[order], cumulative) == pytest.approx(
            p, abs=4 * error
        )


def gamma_posterior(bay):
    """A grid of K and the randomness, with each point's posterior weight."""
    x = AMBON.query("bay == @bay")[NAME].to_numpy()
    capacities = x.mean() * np.geomspace(0.8, 2.7, 300)
    capacity, c = np.meshgrid(capacities, np.linspace(0.1, 0.6, 400))
    law = stats.gamma(1 / c - 1, scale=capacity * c)
    loglik = sum(law.logpdf(each) for each in x[x >= 0.2]) + np.sum(x < 0.2) * law.logcdf(0.2)
    prior = keywords(bays()._subject.parameters.get(f"K[{bay}]").prior)
    weights = np.exp(loglik) * stats.norm.pdf(np.log(capacity), prior["mu"], prior["sigma"])
    return capacity, c, weights


@pytest.mark.slow
def test_the_gamma_posterior_matches_quadrature(fits):
    fit, (capacity, c, weights) = fits[bays], gamma_posterior("outer")
    assert_sampled_well(fit)
    law = stats.gamma(1 / c - 1, scale=capacity * c)
    table = pd.concat([fit.compare(), fit.derived()])
    for name, grid in (("K", capacity), ("randomness", c), ("sd", law.std())):
        assert_quantiles(table.loc[f"{name}[outer]"], grid, weights)
    assert set(table["verdict"]) == {"agree"}
    posterior = fit.idata["posterior"]
    np.testing.assert_allclose(posterior["mean"], posterior["shape"] * posterior["scale"])


def test_both_paths_say_that_k_differs_and_randomness_may_not(fits):
    capacity, randomness = (row for _, row in fits[bays].contrasts().iterrows())
    assert min(capacity["mle_lower"], capacity["posterior_lower"]) > 1.4
    assert capacity["probability"] > 0.999 > 0.001 > capacity["p_value"]
    assert min(randomness["mle_upper"], randomness["posterior_upper"]) > 1
    # The p-value is held to the exact posterior, and the sampler to that within Monte Carlo error.
    (_, _, inner), (_, _, outer) = gamma_posterior("inner"), gamma_posterior("outer")
    inner, outer = inner.sum(axis=1) / inner.sum(), outer.sum(axis=1) / outer.sum()
    exact = inner @ (np.cumsum(outer) - outer / 2)
    assert exact == pytest.approx(randomness["p_value"] / 2, abs=0.025)
    error = np.sqrt(exact * (1 - exact) / min(randomness["ess"], 2000))
    assert randomness["probability"] == pytest.approx(exact, abs=4 * error)
    with pytest.raises(bp.DataError, match="by="):
        fits[series].contrasts()


@pytest.mark.slow
def test_the_series_posterior_matches_quadrature(fits):
    fit, model = fits[series], fits[series].model
    assert_sampled_well(fit)
    u = np.random.default_rng(0).uniform([-2.6, 0, -1.9], [0, 1, 0], (15_000, 3))
    values = np.column_stack([np.exp(u[:, :2]), special.expit(u[:, 2])])
    r, _, c = values.T
    prior = stats.halfcauchy.pdf(r, scale=1 / SERIES["t"].diff().median()) * r * c * (1 - c)
    prior *= stats.norm.pdf(u[:, 1], np.log(1.6), 2.5)
    weights = prior * np.exp([model._subject.likelihood(v)[0] - fit.mle.loglik for v in values])
    for (_, row), grid in zip(fit.compare().iterrows(), values.T, strict=True):
        assert_quantiles(row.mask(row.index == "ess", 500), grid, weights)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize("build", [bays, series])
@pytest.mark.slow
def test_units_scale_k_and_nothing_else(fits, build, unit):
    plain = fits[build].compare()
    scaled = quietly(build(unit).fit, seed=1, progress=False).compare()
    table = scaled.iloc[:, :6].div(np.where(plain.index.str.startswith("K"), unit, 1), axis=0)
    np.testing.assert_allclose(table.iloc[:, :3], plain.iloc[:, :3], rtol=1e-5)
    widths = plain["posterior_upper"] - plain["posterior_lower"]
    assert (table.iloc[:, 3:] - plain.iloc[:, 3:6]).abs().div(widths, axis=0).max(axis=None) < 0.12
    assert set(scaled["verdict"]) <= {"agree", "few data"}


@pytest.mark.parametrize("build", [bays, series])
def test_a_saved_fit_comes_back_whole(fits, build, tmp_path):
    fit = fits[build]
    fit.save(tmp_path / "fit.nc")
    loaded = bp.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit)
    pd.testing.assert_frame_equal(loaded.derived(), fit.derived())
    assert loaded.predict(draws=20).identical(fit.predict(draws=20))
    assert loaded.idata["log_likelihood"]["observed"].equals(
        fit.idata["log_likelihood"]["observed"]
    )


@pytest.mark.parametrize("build", [bays, series])
def test_the_pymc_model_has_the_same_likelihood_and_gradient(fits, build):
    model, values = fits[build].model, fits[build].mle._values * 1.1
    graph = model.pymc_model
    bare = pm.model.transform.conditioning.remove_value_transforms(graph)
    variables = [bare.rvs_to_values[bare[rv.name]] for rv in graph.free_RVs]
    parts = np.split(values, len(variables))
    point = {
        v: part.reshape(part.shape[: v.ndim]) for v, part in zip(variables, parts, strict=True)
    }
    height, gradient = model._subject.likelihood(values)
    assert bare.observedlogp.eval(point, mode=INTERPRETED) == pytest.approx(height)
    found = pm.pytensorf.gradient(bare.observedlogp, variables).eval(point, mode=INTERPRETED)
    np.testing.assert_allclose(found, gradient, rtol=1e-6)
    assert {"mean", "sd", "mode", "shape", "scale"} <= set(graph.named_vars)
    held = pm.do(graph, {v.name: part for v, part in point.items()})
    drawn = pm.draw(held["observed"], draws=50, random_seed=1, mode=INTERPRETED)
    expected = [
        model._subject.simulate(values, np.random.default_rng(seed)).popitem()[1]
        for seed in range(50)
    ]
    assert drawn.mean() == pytest.approx(np.mean(expected), rel=0.05)


def test_gamma_predictions_are_of_the_group_asked_for(fits):
    fit = fits[bays]
    new = fit.predict(pd.DataFrame({"bay": ["outer", "inner"]}), draws=4000)
    np.testing.assert_allclose(new["stock"].mean("draw"), [0.54, 1.24], rtol=0.05)
    inside = (new["stock_lower"] < new["stock"]) & (new["stock"] < new["stock_upper"])
    np.testing.assert_allclose(inside.mean("draw"), 0.95, atol=0.015)
    with pytest.raises(bp.DataError, match="Did you mean 'outer'"):
        fit.predict(pd.DataFrame({"bay": ["outr"]}))


def test_a_forecast_starts_at_the_last_sample_and_forgets_it(fits):
    fit = fits[series]
    last = fit.model._subject.design.record.times.max()
    new = fit.predict(pd.DataFrame({"t": last + pd.to_timedelta([300, 0], "D")}))
    np.testing.assert_allclose(new["stock"][:, 1], SERIES["x"].iloc[-1])
    assert float(new["stock"][:, 0].mean()) == pytest.approx(SERIES["x"].mean(), rel=0.08)
    assert float(fit.model.predict_prior(draws=50, seed=1)["stock"][:, 0].std()) > 1


def test_a_series_with_error_samples_on_both_paths():
    table = logistic_table(np.arange(0, 40.0, 3))
    table = pd.concat([table] * 3).assign(
        x=lambda t: t["x"] * np.random.default_rng(1).lognormal(0, 0.2, 42)
    )
    model = logistic_model(table, observation_error=True, fixed={"r": 0.25})
    fit = quietly(model.fit, seed=1, draws=400, tune=200, progress=False)
    row = fit.compare().loc["sigma"]
    assert row["verdict"] == "agree"
    assert row["posterior_lower"] < 0.2 < row["posterior_upper"]
    spread = np.log(fit.predict(draws=200)[["stock", "sample"]]).std("draw").mean()
    assert float(spread["stock"]) == pytest.approx(row["posterior"] / np.sqrt(3), rel=0.15)
    assert float(spread["sample"]) == pytest.approx(row["posterior"] * np.sqrt(4 / 3), rel=0.15)


def test_the_density_is_scaled_to_the_histogram(fits):
    figure = fits[bays].plot("density")
    for ax, n in zip(figure.axes, (88, 56), strict=True):
        heights, edges, _ = ax.patches[-1].get_data()
        x, y = ax.lines[0].get_data()
        assert heights.sum() == pytest.approx(n)
        assert np.trapezoid(y, x) == pytest.approx(n * (edges[1] - edges[0]), rel=0.03)


@pytest.mark.parametrize(("build", "axes"), [(bays, 14), (series, 10)])
def test_the_overview_draws_every_panel(fits, build, axes):
    figure = fits[build].plot()
    figure.canvas.draw()
    assert len(figure.axes) == axes
    assert all(ax.has_data() for ax in figure.axes)
