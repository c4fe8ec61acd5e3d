"""A family that the package has never seen works in every model whose samples have errors."""

import numpy as np
import pandas as pd
import pytest

import bayesplank as bp
from tests.parts import dagum  # noqa: F401  (importing it offers errors="dagum")
from tests.support import (
    BETA,
    logistic_model,
    logistic_table,
    quietly,
    slopes,
    wandering,
    weekly,
    weekly_model,
)

ERRORS = {"sigma": 0.15, "power": 1.6}
SHORT = {"draws": 100, "tune": 100, "chains": 2, "target_accept": 0.8}
GROWTH = {BETA: -0.28, "mu0": 20, "sigma": 0.5, "power": 1.6, "zero_probability": 0.2}


def calibration():
    table = pd.DataFrame({"day": np.linspace(0, 20, 200), "x": 1.0})
    given = {"time": "day", "observed": "x", "errors": "dagum", "detection_limit": 3}
    table["x"] = 5 + table["day"]
    truth = {"r": 0.5, "K": 90, "initial[x]": 2, "sigma[x]": 0.15, "power[x]": 1.6}
    return bp.Calibration(table, system=bp.systems.LOGISTIC, **given), truth


def logistic():
    table = pd.concat([logistic_table(np.arange(25))] * 3)
    table.iloc[:, 1] *= np.repeat([0.9, 1.0, 1.1], 25)  # exact copies would be refused
    options = {"errors": "dagum", "fixed": {"r": 0.25, "power": 1.6}}
    model = logistic_model(table, observation_error=True, **options)
    return model, {"r": 0.25, "K": 1.61, "randomness": 0.23} | ERRORS


def binned():
    return weekly_model(weekly()[:312], errors="dagum", zero_inflated=True), GROWTH


def process_noise():
    model = weekly_model(
        wandering(156, 1),
        errors="dagum",
        zero_inflated=True,
        process_noise=True,
        fixed={"power": 1.6, "kappa": 0.2, "mu0": 20},
    )
    return model, GROWTH | {"kappa": 0.2, "mu_eq": 20, "process_sd": 0.5}


@pytest.fixture(scope="module", params=[calibration, logistic, binned, process_noise])
def case(request):
    model, truth = request.param()
    return model._with_table(model.simulate(truth, seed=1)), truth


def test_the_kernel_and_its_gradient_match_scipy(case):
    model, truth = case
    likelihood, values = model._subject.likelihood, model._subject.parameters.read(truth)
    loglik, gradient = likelihood(values)
    assert loglik == pytest.approx(likelihood.reference(values), abs=likelihood.tolerance(values))
    expected = slopes(likelihood.reference, values, 1e-3)
    np.testing.assert_allclose(gradient * values, expected, rtol=2e-3, atol=0.02)


@pytest.mark.slow
def test_a_fit_recovers_the_truth_and_does_all_that_a_fit_does(case, tmp_path):
    model, truth = case
    fit = quietly(model.fit, seed=1, progress=False, level=0.999, **SHORT)
    for name, row in fit.compare().iterrows():
        assert row["mle_lower"] <= truth[name] <= row["mle_upper"]
        assert abs(row["posterior"] - truth[name]) < row["posterior_upper"] - row["posterior_lower"]
    assert fit.idata["sample_stats"].attrs["checked_draws"] == 4
    assert "Dagum" in str(model)
    assert np.isfinite(fit.predict(draws=5).to_dataarray()).all()
    fit.save(tmp_path / "fit.nc")
    assert str(bp.load(tmp_path / "fit.nc")) == str(fit)


def test_an_unknown_family_is_refused_with_the_known_ones():
    with pytest.raises(bp.DataError, match="Did you mean 'dagum'"):
        weekly_model(errors="dagun")


def test_with_process_noise_continuous_errors_are_kept_resolvable():
    with pytest.raises(bp.DataError, match=r"sigma must be above 0\.1"):
        weekly_model(errors="lognormal", process_noise=True, fixed={"sigma": 0.01})
