"""Any PyMC model by both paths, against statsmodels, iminuit, glmmTMB and our own models."""

import iminuit
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from scipy import special, stats

import bayesplank as bp
from bayesplank._pymc import stack
from tests.pymc_users.models import MODELS
from tests.support import assert_sampled_well, doubts, quietly, real

# isort: split
import pymc as pm

pytestmark = pytest.mark.pymc

RNG = np.random.default_rng(0)
# The last covariate is in awkward units.
UNITS = np.array([1, 1, 1e4])
X = np.c_[np.ones(200), RNG.normal(size=(200, 2))]
COUNTS = RNG.negative_binomial(2, 2 / (2 + np.exp(X @ [1, 0.5, 0.3])))
PRESENT = RNG.random(200) < special.expit(X @ [-0.5, 1, 0.3])
TERMS = ["b[one]", "b[x]", "b[z]"]


def classical(model, *arguments, **options):
    return quietly(bp.from_pymc(model, *arguments, **options).mle)


def column(mle, name, rows):
    return mle.summary().loc[rows, name].to_numpy(float)


@pytest.fixture(scope="module")
def regression():
    with pm.Model(coords={"term": ["one", "x", "z"]}) as model:
        b = pm.Normal("b", 0, 1 / UNITS, dims="term")
        alpha = pm.Gamma("alpha", 2, 0.5)
        pm.Deterministic("dispersion", 1 / alpha)
        mean = pm.Deterministic("mean", pm.math.exp(pm.Data("X", X * UNITS) @ b))
        pm.NegativeBinomial("y", mu=mean, alpha=alpha, observed=COUNTS)
    return quietly(bp.from_pymc(model).fit, seed=1, progress=False)


class TestARegression:
    def test_it_has_statsmodels_estimates(self, regression):
        expected = sm.NegativeBinomial(COUNTS, X).fit(disp=0, method="newton")
        mle = regression.mle
        assert mle.loglik == pytest.approx(expected.llf, abs=1e-6)
        np.testing.assert_allclose(
            column(mle, "estimate", TERMS) * UNITS, expected.params[:3], 1e-5
        )
        np.testing.assert_allclose(column(mle, "se", TERMS) * UNITS, expected.bse[:3], 1e-4)
        assert list(mle.derived().index) == ["dispersion"]
        assert mle.derived()["estimate"].item() == pytest.approx(expected.params[3], rel=1e-5)

    def test_the_paths_agree_and_the_verdict_says_what_was_not_checked(self, regression, tmp_path):
        assert_sampled_well(regression)
        assert set(regression.compare()["verdict"]) == {"agree"}
        assert regression.warnings == doubts(regression, "assumptions were not checked") != []
        regression.report(tmp_path / "fit.html")
        page = (tmp_path / "fit.html").read_text("utf-8")
        assert "assumptions were not checked, so both may be wrong" in page
        assert "alpha ~ Gamma(alpha=2, scale=2)" in page
        assert "independent implementation" not in page

    def test_its_pointwise_terms_give_loo(self, regression):
        draw = regression.idata["posterior"].isel(chain=1, draw=5)
        alpha, mean = float(draw["alpha"]), draw["mean"].to_numpy()
        expected = stats.nbinom.logpmf(COUNTS, alpha, alpha / (alpha + mean))
        np.testing.assert_allclose(regression.idata["log_likelihood"]["y"][1, 5], expected)
        loo = regression.loo()
        assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(
            -regression.mle.aic / 2, abs=1
        )

    def test_arviz_gets_every_group(self, regression):
        found = stack.unpack(regression.extend_idata(draws=200))
        assert found["prior"]["b"].sel(term="x").std() == pytest.approx(1, abs=0.2)
        assert found["prior_predictive"]["y"].shape == (1, 200, 200)
        assert found["posterior_predictive"]["y"].mean() == pytest.approx(COUNTS.mean(), rel=0.1)
        expected = stats.gamma.logpdf(found["posterior"]["alpha"], 2, scale=2)
        np.testing.assert_allclose(found["log_prior"]["alpha"], expected)
        np.testing.assert_array_equal(found["constant_data"]["X"], X * UNITS)

    def test_a_saved_fit_keeps_its_results_and_no_code(self, regression, tmp_path):
        regression.save(tmp_path / "fit.nc")
        loaded = bp.load(tmp_path / "fit.nc")
        assert str(loaded) == str(regression)
        pd.testing.assert_frame_equal(loaded.mle.profile("alpha"), regression.mle.profile("alpha"))
        for name, group in stack.unpack(regression.idata).items():
            xr.testing.assert_equal(stack.unpack(loaded.idata)[name], group)
        assert len(loaded.plot().axes) == 8
        loaded.save(tmp_path / "again.nc")
        for call in (loaded.model.mle, loaded.extend_idata, lambda: loaded.mle.profile("alpha", 2)):
            with pytest.raises(bp.DataError, match="not its code"):
                call()


def test_a_logistic_regression_has_statsmodels_estimates_whatever_the_priors(interpreted):
    with pm.Model(coords={"term": ["one", "x", "z"]}) as model:
        b = pm.Laplace("b", 3 / UNITS, 0.1 / UNITS, dims="term")
        pm.Potential("shrink", -(b[0] ** 2))
        pm.Normal("next", b[0])
        pm.Bernoulli("y", logit_p=(X * UNITS) @ b, observed=PRESENT)
    mle, expected = (
        classical(model, potentials={"shrink": "prior"}),
        sm.Logit(PRESENT, X).fit(disp=0),
    )
    assert list(mle.estimates) == TERMS
    assert mle.loglik == pytest.approx(expected.llf, abs=1e-6)
    np.testing.assert_allclose(column(mle, "estimate", TERMS) * UNITS, expected.params, 1e-5)


def test_a_nonlinear_model_has_the_limits_of_minos(interpreted):
    light = np.linspace(5, 300, 14)
    growth = 1.2 * light / (60 + light) + np.random.default_rng(1).normal(0, 0.12, 14)
    with pm.Model() as model:
        top, half = pm.Uniform("top", 0, 10), pm.LogNormal("half", 3, 2)
        pm.Normal("growth", top * light / (half + light), pm.HalfFlat("sd"), observed=growth)

    def deviance(top, half, sd):
        return -2 * stats.norm.logpdf(growth, top * light / (half + light), sd).sum()

    mle, minuit = classical(model), iminuit.Minuit(deviance, top=1, half=50, sd=0.1)
    minuit.limits, minuit.tol = [(1e-3, None)] * 3, 1e-5
    minuit.migrad().minos(cl=0.95)
    for name, error in minuit.merrors.items():
        expected = minuit.values[name] + np.array([0, error.lower, error.upper])
        np.testing.assert_allclose(
            column(mle, ["estimate", "lower", "upper"], name), expected, 5e-5
        )


def test_constrained_variables_have_intervals_for_their_own_elements(interpreted):
    counts = np.array([30, 12, 8])
    with pm.Model(coords={"taxon": [*"abc"]}) as model:
        share = pm.Dirichlet("share", [9, 1, 1], dims="taxon")
        pm.Potential("counts", counts * pm.math.log(share))
    found = classical(model).derived()
    assert list(found.index) == ["share[a]", "share[b]", "share[c]"]
    np.testing.assert_allclose(found["estimate"], counts / 50, 1e-5)
    for end in ("lower", "upper"):  # each share's profile is binomial
        fall = stats.binom.logpmf(counts, 50, [counts / 50, found[end]])
        np.testing.assert_allclose(2 * (fall[0] - fall[1]), stats.chi2.ppf(0.95, 1), 1e-3)


def test_every_element_that_varies_is_derived(interpreted):
    samples = np.random.default_rng(0).normal([-2, 3], 1, (10, 2))
    with pm.Model() as model:
        mean = pm.Normal("mean", [-1, 1], transform=pm.distributions.transforms.ordered)
        pm.Deterministic("excess", pm.math.maximum(mean[0] + 1.5, 0))
        pm.Deterministic("one", pm.math.sin(mean[1]) ** 2 + pm.math.cos(mean[1]) ** 2)
        pm.Normal("y", mean, observed=samples)
    found = quietly(classical(model).derived)
    assert list(found.index) == ["mean[0]", "mean[1]", "excess"]
    expected = samples.mean(axis=0) + stats.norm.ppf(0.975) / np.sqrt(10)
    np.testing.assert_allclose(found["upper"][:2], expected, 1e-4)


@pytest.mark.slow
def test_true_covariates_draw_a_warning_until_they_are_integrated_out(interpreted):
    true, error, noise = np.random.default_rng(1).normal(size=(3, 12))
    x, y = true + error, true + noise / 2
    with pm.Model() as model:
        latent = pm.Normal("true", shape=12)
        pm.Normal("x", latent, observed=x)
        pm.Normal("y", pm.Normal("slope") * latent, 0.5, observed=y)
    assert doubts(classical(model), "integrate=['true']")
    mle = quietly(bp.from_pymc(model, "true").mle)
    assert not doubts(mle, "integrate=")
    slope = mle.estimates["slope"]
    marginal = stats.multivariate_normal(cov=[[2, slope], [slope, slope**2 + 0.25]])
    assert mle.loglik == pytest.approx(marginal.logpdf(np.c_[x, y]).sum(), abs=1e-5)


def test_centred_effects_may_have_an_sd_of_zero(interpreted):
    samples = np.random.default_rng(1).normal(size=(4, 8))
    samples += 2 - 0.6 * samples.mean(axis=0)
    with pm.Model() as model:
        level = pm.Normal("level", pm.Normal("mean", 0, 5), pm.HalfNormal("sd"), shape=8)
        pm.Normal("y", level, pm.HalfNormal("sigma"), observed=samples)
    mle = quietly(bp.from_pymc(model, "level").mle)
    expected = {"mean": samples.mean(), "sd": 0, "sigma": samples.std()}
    assert mle.estimates == pytest.approx(expected, abs=1e-4)
    assert mle.summary().loc["sd", "status"].startswith("on the boundary")


def test_any_labels_reach_the_posterior(interpreted):
    sizes = pd.interval_range(0, 3)
    with pm.Model(coords={"size": sizes}) as model:
        pm.Normal("y", pm.Normal("mean", 0, 100, dims="size"), observed=[[1, 5, 9]] * 9)
    fit = quietly(bp.from_pymc(model).fit, seed=1, progress=False)
    mean = fit.idata["posterior"]["mean"].mean(["chain", "draw"])
    assert list(map(str, mean["size"].values)) == list(map(str, sizes))
    np.testing.assert_allclose(mean, [1, 5, 9], atol=0.05)


def test_bounds_are_reported_and_a_fit_keeps_its_own_data(interpreted):
    samples = np.random.default_rng(2).normal(0, 0.5, 20)
    with pm.Model() as model:
        sd = pm.math.sqrt(1 + pm.HalfNormal("extra", 1) ** 2)
        pm.Normal("y", pm.Uniform("mean", -5, 0.2), sd, observed=pm.Data("samples", samples))
    ours = bp.from_pymc(model)
    mle = quietly(ours.mle)
    assert mle.estimates == pytest.approx({"extra": 0, "mean": samples.mean()}, abs=1e-6)
    assert mle.summary().loc["extra", "status"].startswith("on the boundary")
    assert doubts(mle, "mean stops at 0.2, the upper bound of its prior")
    pm.set_data({"samples": samples - 2}, model=model)
    assert mle.profile("mean", [samples.mean()])["deviance"].item() == pytest.approx(0, abs=1e-6)
    assert quietly(ours.mle).estimates["mean"] == pytest.approx(samples.mean() - 2, abs=1e-6)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_our_own_pymc_models_agree_with_their_mle(name, interpreted):
    model = MODELS[name]()
    found, expected = classical(model.pymc_model), quietly(model.mle)
    assert found.loglik == pytest.approx(expected.loglik, abs=1e-4)
    numbers = ["estimate", "lower", "upper"]
    np.testing.assert_allclose(found.summary()[numbers], expected.summary()[numbers], 1e-3, 1e-6)


def test_random_stations_written_by_hand_have_glmmtmbs_values(tmp_path):
    table = real("imos_nrs_salps/data.csv").dropna(subset="salp_count")
    index, stations = pd.factorize(table["station"])
    days = (pd.to_datetime(table["date"]) - pd.Timestamp("1970-01-01")).dt.days.to_numpy()
    waves = np.c_[np.sin(2 * np.pi * days / 365.25), np.cos(2 * np.pi * days / 365.25)]
    with pm.Model(coords={"station": stations}) as model:
        level = pm.Normal("level", pm.Normal("mean", 0, 3), pm.HalfNormal("sd", 1), dims="station")
        mean = pm.math.exp(level[index] + waves @ pm.Normal("season", 0, 2, shape=2))
        alpha = 1 / pm.LogNormal("gamma", 0, 2)
        pm.NegativeBinomial("y", mu=mean, alpha=alpha, observed=table["salp_count"])
    fit = quietly(
        bp.from_pymc(model, integrate=["level"]).fit, draws=200, chains=2, seed=1, progress=False
    )
    assert fit.mle.loglik == pytest.approx(-749.4241, abs=1e-3)
    found = column(fit.mle, "estimate", ["gamma", "sd"])
    np.testing.assert_allclose(found, [10.177, 0.42427], 2e-4)
    assert fit.mle.summary().loc["sd", "status"] == "no lower limit"
    assert abs(fit.mle.statistics["laplace_error"]) < 0.05
    assert doubts(fit, "With 5 random effects")
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bp.load(tmp_path / "fit.nc").group_effects(), fit.group_effects())


def test_a_bambi_model_has_statsmodels_mixed_estimates():
    bambi = pytest.importorskip("bambi")
    rng, group = np.random.default_rng(3), np.arange(90) % 15
    table = pd.DataFrame({"g": group, "x": rng.normal(size=90)})
    table["y"] = 0.5 * table["x"] + rng.normal(size=15)[group] + rng.normal(size=90)
    model = bambi.Model("y ~ x + (1|g)", table)
    model.build()
    mle = classical(model.backend.model, integrate=["1|g"])
    expected = sm.MixedLM.from_formula("y ~ x", table, groups="g").fit(reml=False)
    assert mle.loglik == pytest.approx(expected.llf, abs=1e-5)
    found = column(mle, "estimate", ["x", "1|g_sigma"])
    np.testing.assert_allclose(
        found, [expected.params["x"], expected.cov_re.iloc[0, 0] ** 0.5], 1e-3
    )
