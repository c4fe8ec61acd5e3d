"""The optimiser and the profiles, on likelihoods whose answers are known."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import bayesplank as bp
from bayesplank._inference.checks.assessment import Assessment
from bayesplank._inference.likelihood import Likelihood
from bayesplank._inference.mle import optimise
from bayesplank._inference.mle.estimation import estimate
from bayesplank._inference.mle.optimise import Objective, Optimum
from bayesplank._inference.mle.profile import Profile
from bayesplank._predictors.parameters import Parameter, Parameters
from bayesplank._predictors.ranges import Range
from tests.support import BETA, exact_model, quietly, weekly_model

Z = stats.norm.ppf(0.975)


class Landscape(Likelihood):
    """As much of a model as the classical path needs, around a function of real parameters."""

    def __init__(self, function, guess):
        self.function = function
        self.parameters = Parameters(
            Parameter(name, Range(), bp.Prior("Normal"), "", guess=start)
            for name, start in zip("ab", guess, strict=False)
        )

    def __call__(self, x):
        steps = 1e-20j * np.eye(len(x))
        return self.function(x), np.array([self.function(x + h).imag / 1e-20 for h in steps])

    def reference(self, x):
        return self.function(x)

    pointwise = reference

    def mle(self, level=0.95):
        subject = SimpleNamespace(
            origin=None,
            rescue=Assessment,
            likelihood=self,
            parameters=self.parameters,
            doubts=(),
            units={},
            assess=lambda _: Assessment(),
        )
        return estimate(subject, level, np.random.default_rng(0))


@pytest.mark.parametrize("level", [0.5, 0.95, 0.999])
def test_a_correlated_normal_gives_the_wald_interval(level):
    mean, covariance = np.array([3, -200]), np.array([[4, 59.9], [59.9, 900]])
    precision = np.linalg.inv(covariance)
    table = (
        Landscape(lambda x: -(x - mean) @ precision @ (x - mean) / 2, [0, 0]).mle(level).summary()
    )
    se, z = np.array([2, 30]), stats.norm.ppf((1 + level) / 2)
    expected = np.column_stack([mean, se, mean - z * se, mean + z * se])
    np.testing.assert_allclose(table.iloc[:, :4], expected, rtol=1e-5)
    assert set(table["status"]) == {"ok"}


def test_a_curved_ridge_is_followed():
    table = (
        Landscape(lambda x: -(x[0] ** 2) / 2 - 50 * (x[1] - x[0] ** 3) ** 2, [1, 0]).mle().summary()
    )
    highest = optimize.minimize_scalar(
        lambda a: -(a**3) - 0.1 * np.sqrt(Z**2 - a**2), bounds=(1, Z), options={"xatol": 1e-10}
    )
    np.testing.assert_allclose(table["upper"], [Z, -highest.fun], rtol=1e-6)


def test_one_free_parameter():
    mle = exact_model([2, 7, 3], fixed={"gamma": 0}).mle()
    # The Poisson limits solve 2 n (m - 4 - 4 log(m / 4)) = z².
    ends = [-4 * special.lambertw(-np.exp(-1 - Z**2 / 24), branch).real for branch in (0, -1)]
    np.testing.assert_allclose(mle.summary().loc["mu0", ["lower", "upper"]].astype(float), ends)
    assert mle.aic == pytest.approx(2 - 2 * stats.poisson.logpmf([2, 7, 3], 4).sum())


def test_a_likelihood_that_levels_off_has_no_limit_there():
    mle = Landscape(lambda x: -((1 - np.exp(-x[0])) ** 2), [1]).mle()
    row = mle.summary().loc["a"]
    assert (row["upper"], row["status"]) == (np.inf, "no upper limit")
    assert row["lower"] == pytest.approx(-np.log(1 + Z / np.sqrt(2)))
    assert "no upper limit on a" in mle.warnings[0]


def test_a_limit_far_away_is_found_and_not_called_open():
    row = Landscape(lambda x: -0.1 * np.log(1 + x[0] ** 2), [1]).mle().summary().loc["a"]
    assert row["upper"] == pytest.approx(np.sqrt(np.expm1(Z**2 / 0.2)), rel=1e-6)


def test_a_likelihood_without_a_maximum_says_so():
    row = Landscape(lambda x: -np.exp(-x[0]), [0]).mle().summary().loc["a"]
    assert row["status"] == "no maximum; no upper limit"
    assert row["lower"] == pytest.approx(-np.log(Z**2 / 2), abs=1e-5)
    assert np.isnan(row["se"])


def test_parameters_known_only_as_a_sum_have_no_limits():
    table = Landscape(lambda x: -((x[0] + x[1]) ** 2), [1, 2]).mle().summary()
    assert table[["lower", "upper"]].to_numpy().tolist() == [[-np.inf, np.inf]] * 2


def test_a_profile_that_finds_higher_ground_refits_from_there(monkeypatch):
    monkeypatch.setattr(optimise, "_STARTS", 1)
    mle = Landscape(
        lambda x: np.log(np.exp(-(x[0] ** 2) / 2) + 50 * np.exp(-2 * (x[0] - 3) ** 2)), [-1]
    ).mle()
    assert mle.estimates["a"] == pytest.approx(3, abs=1e-3)


def two_peaks(x, ratio):
    return np.log(np.exp(-50 * (x[0] - 0.4) ** 2) + ratio * np.exp(-50 * (x[0] + 0.6) ** 2))


def test_several_starts_find_the_higher_peak():
    mle = Landscape(lambda x: two_peaks(x, 1000), [0.4]).mle()
    assert mle.estimates["a"] == pytest.approx(-0.6)
    assert mle.warnings == []


def test_a_rival_peak_is_reported():
    assert (
        "second maximum, at a = -0.6"
        in Landscape(lambda x: two_peaks(x, 0.5), [0.4]).mle().warnings[0]
    )


def test_there_is_no_interval_from_a_failed_optimisation():
    mle = Landscape(lambda x: x[0], [0]).mle()
    assert mle.summary().loc["a", "status"] == "not converged"
    assert mle.summary()[["se", "lower", "upper"]].isna().all(axis=None)
    assert "did not converge" in mle.warnings[0]


def test_a_limit_beyond_what_can_be_computed_has_failed_and_is_not_open():
    mle = Landscape(lambda x: -(x[0] ** 2) / 2 + (np.nan if x[0].real > 1 else 0), [0.5]).mle()
    row = mle.summary().loc["a"]
    assert row["status"] == "upper limit failed"
    assert np.isnan(row["upper"])
    assert row["lower"] == pytest.approx(-Z)


def test_classes_that_the_driver_separates_set_no_upper_limit():
    table = pd.DataFrame({"t": range(8), "y": [1, 1, 1, 1, 2, 2, 2, 2]})
    options = {"scale": bp.Scale([0, np.inf]), "coding": "class", "baseline": "estimate"}
    mle = quietly(bp.BinnedGrowth(table, time="t", observed="y", fixed={"gamma": 0}, **options).mle)
    assert mle.summary().loc["trend", "upper"] == np.inf
    assert mle.summary().loc["mu0", "lower"] == 0


def test_presence_and_absence_alone_cannot_give_patchiness():
    table = pd.DataFrame({"y": [1] * 30 + [2] * 20})
    model = bp.BinnedGrowth(table, observed="y", scale=bp.Scale([0, np.inf]), coding="class")
    gamma = quietly(model.mle).summary().loc["gamma"]
    assert "no maximum; no lower limit" in gamma["status"]
    assert np.isnan(gamma["se"])


def test_the_profile_passes_through_the_limits_and_matches_a_fixed_fit(weekly_fit):
    row = weekly_fit.mle.summary().loc[BETA]
    ends = weekly_fit.mle.profile(BETA, [row["lower"], row["upper"]])
    np.testing.assert_allclose(ends["deviance"], Z**2, rtol=1e-6)
    fixed = weekly_model(fixed={"beta": row["upper"]}).mle()
    assert fixed.loglik == pytest.approx(ends["loglik"][1], abs=1e-7)
    curve = weekly_fit.mle.profile(BETA)
    assert curve["deviance"].min() == pytest.approx(0, abs=1e-7)
    assert min(curve["deviance"].iloc[[0, -1]]) > Z**2
    with pytest.raises(bp.DataError, match="no free parameter"):
        fixed.profile(BETA)


def test_nothing_to_fit():
    with pytest.raises(bp.DataError, match="Every parameter is fixed"):
        exact_model([1, 2], fixed={"mu0": 1, "gamma": 1}).mle()


def test_a_rate_far_beyond_its_scale_still_has_its_limits():
    parameter = Parameter("rate", Range(scale=1e-3), bp.Prior("Flat"), "")
    surface = Objective(lambda x: (-((x[0] - 5) ** 2) / 2, 5 - x), (parameter,))
    profile = Profile(surface, Optimum(np.array([5.0]), 0.0, True), 0, np.zeros(1))
    assert profile.end(+1, 0.95, 1.0).value == pytest.approx(5 + 1.959964)
