"""A fit's results suit its PyMC model, ArviZ, and other fits of the same rows."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesplank as bp
from bayesplank._display import report
from bayesplank._pymc import stack
from tests.support import exact_model, quietly

# isort: split
import pymc as pm

T = np.repeat(np.arange(20.0), 2)
TABLE = pd.DataFrame({"t": T, "flask": ["A", "B/2"] * 20})
TABLE["P"] = 5 * np.exp(-0.2 * T + np.random.default_rng(0).normal(0, 0.1, 40))
DECAY = bp.System({"P": "-m*P", "D": "m*P - k*D"})


def decay(**options):
    fixed = {"k": 0.05, "initial[D]": 0}
    return bp.Calibration(
        TABLE, system=DECAY, time="t", observed={"P": "P"}, fixed=fixed, **options
    )


def predictive(model, idata):
    options = {"random_seed": 1, "progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}}
    return pm.sample_posterior_predictive(idata, model=model.pymc_model, **options)


@pytest.fixture(scope="module")
def fit():
    return quietly(decay(replicate="flask").fit, draws=300, chains=2, seed=1, progress=False)


def test_pymc_predicts_from_the_posterior_when_part_of_a_vector_is_fixed(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    posterior = bp.load(tmp_path / "fit.nc").idata["posterior"]
    assert {variable.name for variable in fit.model.pymc_model.free_RVs} <= set(posterior.data_vars)
    found = predictive(fit.model, fit.idata)["posterior_predictive"]["observed"].to_numpy()
    expected = fit.predict()["P_sample"].to_numpy()
    for summary in (np.mean, np.std):
        ours = summary(np.log(expected), axis=0)
        np.testing.assert_allclose(summary(np.log(found), axis=(0, 1)), ours, atol=0.03)
    assert stack.az.summary(fit.idata).index.is_unique


def test_priors_of_different_forms_leave_no_variable_out_of_the_posterior():
    table = bp.datasets.load("ambon_simulated")
    priors = {"K[inner]": bp.Prior("Gamma", alpha=2, beta=1)}
    model = bp.GammaStock(table, observed="volume_ml", by="bay", priors=priors)
    posterior = quietly(model.sample, draws=20, seed=1, progress=False)["posterior"]
    assert {variable.name for variable in model.pymc_model.free_RVs} <= set(posterior.data_vars)
    np.testing.assert_array_equal(posterior["K_inner"], posterior["K"].sel(group="inner"))


def test_pointwise_terms_are_in_the_tables_order_whatever_the_replicates(fit):
    draw = fit.idata["posterior"].isel(chain=0, draw=0)
    starts = [float(draw["initial"].sel(state=f"P, {flask}")) for flask in TABLE["flask"]]
    law = stats.lognorm(draw["sigma"].item(), scale=starts * np.exp(-float(draw["m"]) * T))
    terms = fit.idata["log_likelihood"]["observed"][0, 0]
    np.testing.assert_allclose(terms, law.logpdf(TABLE["P"]), atol=1e-6)
    np.testing.assert_array_equal(fit.idata["observed_data"]["observed"], TABLE["P"])


def test_every_observed_variable_has_a_prediction_for_arviz_to_plot(fit, weekly_fit):
    assert list(fit.idata["observed_data"].data_vars) == ["observed"]
    assert list(weekly_fit.idata["observed_data"].data_vars) == ["observed"]
    assert fit.idata["observed_data"]["table_row"].to_numpy().tolist() == list(range(40))


def test_the_methods_say_what_was_sampled_and_how_it_was_checked(fit):
    text = report._methods(fit)
    assert "bayesplank's own compiled implementation" in text
    assert "NumPy and SciPy at the maximum and at 4 of those draws" in text


def test_an_independent_check_that_could_not_run_is_never_claimed(monkeypatch):
    model = exact_model(np.random.default_rng(0).negative_binomial(3, 0.3, 200))
    monkeypatch.setattr(model._subject.likelihood, "reference", lambda values: np.nan)
    with pytest.warns(bp.FitWarning, match="independent likelihood could not be computed"):
        model.sample(seed=1, progress=False)
    assert report._methods(quietly(model.fit, seed=1, progress=False)).endswith("could not be run.")
