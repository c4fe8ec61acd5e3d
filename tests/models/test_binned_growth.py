"""The model against outside values, closed forms and known parameters."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

import bayesplank as bp
from tests.support import (
    BETA,
    assert_sampled_well,
    exact_model,
    integral,
    nb_counts,
    quietly,
    weekly,
    weekly_model,
)

VALUES = {"beta": -0.28, "mu0": 20.0, "gamma": 8.8}


def test_the_weekly_series_gives_scipys_values(weekly_fit):
    table = weekly_fit.mle.summary()
    found = table.loc[BETA, ["estimate", "lower", "upper"]].astype(float)
    np.testing.assert_allclose(found, [-0.289652, -0.324587, -0.255560], atol=1e-6)
    np.testing.assert_allclose(table["estimate"][["mu0", "gamma"]], [22.9238, 9.91456], rtol=3e-6)
    assert weekly_fit.mle.loglik == pytest.approx(-1376.8104, abs=1e-4)
    assert weekly_fit.mle.aic == pytest.approx(2 * 1376.8104 + 6, abs=1e-3)
    assert set(weekly_fit.compare()["verdict"]) == {"agree"}
    assert weekly_fit.warnings == []
    assert_sampled_well(weekly_fit)


def test_the_correlation_is_the_papers(weekly_fit):
    table = weekly()
    fitted = np.exp(-0.289652 * integral(table["stratification"], table["week"]))
    expected = np.corrcoef(fitted, table["salps"])[0, 1]
    assert weekly_fit.mle.statistics["correlation"] == pytest.approx(expected, abs=1e-5)
    assert f"abundance with class: {expected:.2f}" in str(weekly_fit.summary())


def survey(seed=0, n=400):
    """Irregular times, two drivers, a trend and varying effort."""
    rng = np.random.default_rng(seed)
    t = np.sort(rng.uniform(0, 200, n))
    table = pd.DataFrame({"t": t, "a": 12 + np.sin(t / 3), "b": np.cos(t / 1.3)})
    table["hauls"] = rng.integers(1, 5, n)
    design = np.column_stack([integral(table["a"], t), integral(table["b"], t), t - t[0]])
    table["y"] = nb_counts(rng, 4 * table["hauls"] * np.exp(design @ [0.3, -0.5, 0.005]), 0.8)
    return table, design


SURVEY = {"time": "t", "drivers": ["a", "b"], "effort": "hauls", "baseline": "estimate"}
SURVEY_TRUTH = {"beta[a]": 0.3, "beta[b]": -0.5, "trend": 0.005, "mu0": 4, "gamma": 0.8}


def test_exact_counts_are_a_negative_binomial_regression():
    table, design = survey()
    mle = quietly(bp.BinnedGrowth(table, observed=("y", "y"), **SURVEY).mle)
    regression = sm.NegativeBinomial(
        table["y"].to_numpy(),
        np.column_stack([design, np.ones(len(table))]),
        exposure=table["hauls"],
    )
    theirs = regression.fit([0.3, -0.5, 0.005, 1.4, 0.8], method="newton", disp=False)
    estimates, errors = theirs.params.copy(), theirs.bse.copy()
    estimates[3] = np.exp(estimates[3])
    errors[3] *= estimates[3]
    np.testing.assert_allclose(mle.summary()["estimate"], estimates, rtol=1e-5)
    np.testing.assert_allclose(mle.summary()["se"], errors, rtol=1e-4)
    assert mle.loglik == pytest.approx(theirs.llf, abs=1e-7)


def test_every_option_at_once_recovers_its_parameters():
    table = survey(1, n=1500)[0]
    table["y"] = (table["y"] * (np.random.default_rng(2).random(1500) > 0.2)).astype(float)
    table.loc[::9, "y"] = np.nan
    options = {"scale": bp.scales.VILLEFRANCHE, "coding": "count", "per_effort": True}
    model = bp.BinnedGrowth(table, observed="y", zero_inflated=True, **options, **SURVEY)
    fit = model.fit(level=0.999, seed=1, progress=False)
    result, truth = fit.compare(), pd.Series(SURVEY_TRUTH | {"zero_probability": 0.2})
    for path in ("mle", "posterior"):
        assert np.all((result[f"{path}_lower"] < truth) & (truth < result[f"{path}_upper"]))
    assert fit.mle.tests.loc["zero_inflation", "p_value"] < 1e-4
    assert_sampled_well(fit)


@pytest.mark.parametrize("seed", range(12))
def test_compiled_and_plain_likelihoods_and_the_gradient_agree(seed):
    rng, table = np.random.default_rng(seed), survey(seed, n=60)[0]
    table["t"] = table["t"].round(-1 if seed % 2 else 3)
    table.loc[[3, 20], "a"] = table.loc[[0, 5], "y"] = np.nan
    model = bp.BinnedGrowth(
        table.sample(frac=1, random_state=seed),
        **SURVEY | {"baseline": ["mean", "estimate", {"a": 12.0, "b": 0.01}][seed % 3]},
        observed="y",
        scale=bp.scales.CPR,
        coding="count",
        per_effort=seed % 4 == 0,
        zero_inflated=seed > 5,
    )
    for _ in range(10):
        values = np.array([p.range.natural(rng.normal(0, 2)) for p in model._subject.parameters])
        height, gradient = model._subject.likelihood(values)
        assert height == pytest.approx(model._subject.likelihood.reference(values), rel=1e-9)
        changes = [
            model._subject.likelihood.reference(values + h)
            - model._subject.likelihood.reference(values - h)
            for h in np.diag(1e-5 * values)
        ]
        np.testing.assert_allclose(
            gradient * values, np.divide(changes, 2e-5), rtol=1e-4, atol=1e-3
        )


def test_the_poisson_limit():
    counts = [4, 5, 5, 5, 6, 5, 4, 6]
    with pytest.warns(bp.FitWarning, match="Poisson limit"):
        fit = exact_model(counts).fit(seed=1, progress=False)
    gamma = fit.mle.summary().loc["gamma"]
    assert fit.mle.loglik == pytest.approx(-14.287061, abs=1e-6)
    assert (gamma["estimate"], gamma["lower"]) == (0, 0)
    assert gamma["upper"] == pytest.approx(0.1341, abs=5e-5)
    assert np.isnan(gamma["se"])
    assert "Poisson limit" in gamma["status"]
    assert fit.compare().loc["gamma", "verdict"] == "no limit"


def test_gamma_leaves_its_boundary_along_the_profile_of_the_mean():
    counts = [4, 5, 5, 5, 6, 5, 4, 6]
    found = quietly(exact_model(counts).mle).profile("mu0", [15.0])["loglik"].item()
    best = optimize.minimize_scalar(
        lambda g: -stats.nbinom.logpmf(counts, 1 / g, 1 / (1 + 15 * g)).sum(), bounds=(1e-3, 50)
    )
    assert found == pytest.approx(-best.fun, abs=1e-7)


def test_overlapping_exact_and_open_bounds_all_count():
    table = pd.DataFrame({"low": [0, 0, 4, 2001, 7], "high": [0, 3, 11, np.inf, 7]})
    counts = stats.nbinom(0.25, 1 / (1 + 4 * 300))
    expected = np.log(counts.cdf(table["high"]) - counts.cdf(table["low"] - 1)).sum()
    model = bp.BinnedGrowth(table, observed=("low", "high"))
    assert model.loglik({"mu0": 300, "gamma": 4}) == pytest.approx(expected)


def test_a_row_without_a_class_still_drives_growth():
    table = pd.DataFrame({"t": [0, 1, 3, 4], "x": [0, 10, 2, 2], "y": [np.nan, np.nan, 3, 8]})
    model = bp.BinnedGrowth(
        table, time="t", observed=("y", "y"), drivers="x", baseline=1.0, fixed={"gamma": 0}
    )
    expected = stats.poisson.logpmf([3, 8], 2 * np.exp(0.1 * np.array([14, 15]))).sum()
    assert model.loglik({"beta": 0.1, "mu0": 2}) == pytest.approx(expected)
    assert "2 more rows have no class" in str(model)


def test_samples_at_one_time_share_its_mean_driver(caplog):
    table = weekly()[:200]
    twice = pd.concat([table.assign(stratification=table["stratification"] + d) for d in (-1, 1)])
    model = weekly_model(twice)
    assert model.loglik(VALUES) == pytest.approx(2 * weekly_model(table).loglik(VALUES))
    assert "their mean is used" in caplog.text
    twice.iloc[:200, 1] = np.nan
    assert weekly_model(twice).loglik(VALUES) == pytest.approx(model.loglik(VALUES))


DATES = pd.Series(pd.date_range("1967-01-02", periods=1248, freq="7D"))


@pytest.mark.parametrize(
    "times",
    [
        DATES,
        DATES.dt.strftime("%Y-%m-%d"),
        DATES.dt.date,
        DATES.astype("datetime64[s]").astype("category"),
        DATES.dt.tz_localize("UTC").dt.tz_convert("Europe/Paris"),
        DATES.dt.to_period("W"),
        DATES - DATES[5],
    ],
)
def test_dates_become_days_unless_told_otherwise(times):
    table, expected = weekly().assign(week=times), weekly_model().loglik(VALUES)
    in_days = weekly_model(table)
    assert in_days.loglik(VALUES | {"beta": -0.04}) == pytest.approx(expected)
    assert weekly_model(table, time_unit="weeks").loglik(VALUES) == pytest.approx(expected)
    assert "rates are per day" in " ".join(str(in_days).split())


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table.sample(frac=1, random_state=0),
        lambda table: table.convert_dtypes(),
        lambda table: table.astype("category"),
        lambda table: table.astype(str),
        lambda table: table.assign(week=table["week"] + 1e6),
        lambda table: table.assign(stratification=table["stratification"] + 1025),
        lambda table: table.set_index(np.zeros(len(table))),
    ],
)
def test_the_form_of_the_table_does_not_matter(change):
    assert weekly_model(change(weekly())).loglik(VALUES) == pytest.approx(
        weekly_model().loglik(VALUES)
    )


def test_a_model_keeps_its_own_copy_and_leaves_the_table_alone():
    table = weekly().astype({"salps": "category"})
    model, before = weekly_model(table), table.copy()
    pd.testing.assert_frame_equal(table, before)
    table["stratification"] *= 2
    assert model.loglik(VALUES) == weekly_model().loglik(VALUES)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_drivers_in_any_units_fit_and_sample_equally_well(factor, weekly_fit):
    table = weekly()
    table["stratification"] *= factor
    fit = weekly_model(table).fit(seed=1, progress=False)
    ours, usual = (f.compare().iloc[:, :6] for f in (fit, weekly_fit))
    ours.loc[BETA] *= factor
    np.testing.assert_allclose(ours.iloc[:, :3], usual.iloc[:, :3], rtol=1e-6)
    # A 2.5% quantile of 3,000 effective draws has an error of 0.05 sd.
    errors = weekly_fit.mle.summary()["se"]
    assert (ours - usual).abs().div(errors, axis=0).max(axis=None) < 0.3
    steps = [float(f.idata["sample_stats"]["n_steps"].mean()) for f in (fit, weekly_fit)]
    assert steps[0] < 1.3 * steps[1]
    assert_sampled_well(fit)


@pytest.mark.pymc
def test_the_pymc_model_samples_on_its_own_in_awkward_units():
    table = weekly()[:260]
    table["stratification"] *= 1e6
    model = weekly_model(table)
    with model.pymc_model:
        pm.Deterministic("size", 1 / model.pymc_model["gamma"])
        idata = pm.sample(
            500, tune=500, chains=2, nuts_sampler="nutpie", random_seed=1, progressbar=False
        )
    beta = idata["posterior"]["beta"].sel(driver="stratification")
    expected = model.mle().summary().loc[BETA]
    assert abs(beta.mean() - expected["estimate"]) < 0.3 * expected["se"]
    assert float(beta.std()) == pytest.approx(expected["se"], rel=0.2)
    assert "size" in idata["posterior"]
