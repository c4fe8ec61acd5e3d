import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import cumulative_trapezoid

import bayesplank as bp
from tests.support import exact_model, integral, weekly, weekly_model

VALUES = {"beta": -0.28, "mu0": 20.0, "gamma": 8.8}


def first_draw(fit):
    return (fit.idata["posterior"][name].values.flat[0] for name in ("beta", "mu0"))


def test_predictions_follow_the_equation_and_cover_the_truth(weekly_fit):
    table, predicted = weekly(), weekly_fit.predict(level=0.999)
    growth, (beta, mu0) = integral(table["stratification"], table["week"]), first_draw(weekly_fit)
    np.testing.assert_allclose(predicted["abundance"][0], mu0 * np.exp(beta * growth))
    true = 20 * np.exp(-0.28 * growth)
    assert np.all((predicted["abundance_lower"] < true) & (true < predicted["abundance_upper"]))
    classes = predicted["abundance_class"].to_numpy()
    np.testing.assert_array_equal(classes, bp.scales.VILLEFRANCHE.classify(predicted["count"]))
    for label in range(1, 7):
        replicated = (classes == label).sum(axis=1)
        assert abs((table["salps"] == label).sum() - replicated.mean()) < 3 * replicated.std()


@pytest.mark.parametrize("columns", [["week"], ["week", "stratification", "salps"]])
def test_any_subset_of_the_record_is_predicted_as_fitted(weekly_fit, columns):
    rows = [900, 3, 450, 450]
    part = weekly_fit.predict(weekly().loc[rows, columns], draws=5)
    np.testing.assert_allclose(part["abundance"], weekly_fit.predict(draws=5)["abundance"][:, rows])
    assert part["time"].values.tolist() == rows


@pytest.mark.parametrize("start", [1248, 1200, 0])
def test_a_forecast_or_scenario_carries_on_with_the_fitted_baseline(weekly_fit, start):
    old = weekly()
    new = pd.DataFrame({"week": np.arange(start, 1300), "stratification": 0.05})
    path = pd.concat([old[:start], new])
    anomaly = path["stratification"] - np.trapezoid(old["stratification"]) / 1247
    growth = cumulative_trapezoid(anomaly, path["week"], initial=0)[start:]
    beta, mu0 = first_draw(weekly_fit)
    found = weekly_fit.predict(new, draws=2)["abundance"][0]
    np.testing.assert_allclose(found, mu0 * np.exp(beta * growth))


def test_times_between_and_before_the_rows():
    table = pd.DataFrame({"t": [0, 2, 4], "x": [0, 2, 0], "y": [1, 2, 3], "v": 2})
    fixed = {"beta": 0.5, "mu0": 3, "gamma": 0}
    model = bp.BinnedGrowth(
        table, time="t", observed=("y", "y"), drivers="x", effort="v", baseline=0, fixed=fixed
    )
    new = pd.DataFrame({"t": [-2, 1, 3], "x": [1, np.nan, 1], "v": [1, 10, 1]})
    predicted = model.predict_prior(new, draws=4000, seed=1)
    expected = 3 * np.exp(0.5 * np.array([-1, 0.5, 3.5]))
    np.testing.assert_allclose(predicted["abundance"][0], expected)
    mean = expected * new["v"].to_numpy()
    assert np.all(abs(predicted["count"].mean("draw") - mean) < 4 * np.sqrt(mean / 4000))


def test_one_stations_rows_repeat_the_record():
    table = weekly()[:200]
    both = pd.concat([table.assign(stratification=table["stratification"] + d) for d in (-1, 1)])
    model = weekly_model(both, fixed=VALUES)
    alone, whole = (model.predict_prior(t, draws=1)["abundance"] for t in (both[:200], None))
    np.testing.assert_allclose(alone, whole[:, :200])


def test_a_scenario_leaves_earlier_rows_alone(weekly_fit):
    table = weekly()[::2].copy()
    before = weekly_fit.predict(table, draws=2)["abundance"].to_numpy()
    table.iloc[-1, 1] += 1
    after = weekly_fit.predict(table, draws=2)["abundance"].to_numpy()
    np.testing.assert_allclose(after[:, :-1], before[:, :-1])
    assert np.all(after[:, -1] < before[:, -1])


def test_a_scenario_with_holes_warns(weekly_fit):
    table = weekly().assign(stratification=0.01)
    with pytest.warns(bp.FitWarning, match="623 recorded values between them go unused"):
        weekly_fit.predict(table[::2], draws=2)
    table.loc[9, "stratification"] = np.nan
    with pytest.warns(bp.FitWarning, match="empty at 1 times"):
        weekly_fit.predict(table, draws=2)


def test_times_and_effort_alone_follow_the_record():
    model = weekly_model(weekly().assign(hauls=2), effort="hauls", fixed=VALUES)
    part = model.predict_prior(pd.DataFrame({"week": [40], "hauls": 5}), draws=1)
    assert part["abundance"].item() == pytest.approx(
        model.predict_prior(draws=1)["abundance"][0, 40].item()
    )


def test_a_leap_past_the_record_warns(weekly_fit):
    with pytest.warns(bp.FitWarning, match="straight line across a step of 53"):
        weekly_fit.predict(pd.DataFrame({"week": [1300], "stratification": [0.0]}))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"week": [1248]}, "no column 'stratification'"),
        ({"week": [5], "stratificaton": [1.0]}, "Did you mean 'stratificaton'"),
        ({"week": [1248], "stratification": [np.nan]}, "unknown outside the fitted record"),
        ({"week": ["2020-01-01"], "stratification": [1.0]}, "same form"),
    ],
)
def test_a_table_that_cannot_be_predicted(weekly_fit, table, message):
    with pytest.raises(bp.DataError, match=message):
        weekly_fit.predict(pd.DataFrame(table))


def test_prior_predictions_follow_the_prior():
    priors = {"mu0": bp.Prior("Normal", mu=1, sigma=2, upper=3)}
    drawn = exact_model([1, 4, 2], priors=priors).predict_prior(seed=1)["abundance"][:, 0]
    assert stats.kstest(drawn, stats.truncnorm(-0.5, 1, loc=1, scale=2).cdf).pvalue > 1e-3


def test_the_default_priors_predict_every_class_without_overflow():
    predicted = weekly_model().predict_prior(seed=1)
    assert set(np.unique(predicted["abundance_class"])) == set(range(1, 7))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"coding": "count"},
        {"effort": 3, "per_effort": True},
        {"scale": bp.scales.CPR, "coding": "value", "effort": 1 / 50},
        {"observed": ("low", "high"), "scale": None, "coding": None},
        {"observed": ("salps", "salps"), "scale": None, "coding": None},
    ],
)
def test_a_simulated_table_refits_to_its_parameters(options):
    table, scale = weekly(), bp.scales.VILLEFRANCHE
    table["low"], table["high"] = (
        np.take(b, table["salps"] - 1) for b in (scale.lower, scale.upper)
    )
    if options.get("coding") == "value":
        table["salps"] = 50 * (table["salps"] % 3)
    table.loc[::10, ["salps", "low", "high"]] = np.nan
    simulated = weekly_model(table, **options).simulate(VALUES, seed=1)
    pd.testing.assert_frame_equal(simulated.isna(), table[simulated.columns].isna())
    result = weekly_model(simulated, **options).mle(level=0.999).summary()
    truth = list(VALUES.values())
    assert np.all((result["lower"] < truth) & (result["upper"] > truth))


def test_simulations_repeat_with_their_seed():
    model = weekly_model()
    assert model.simulate(VALUES, seed=1).equals(model.simulate(VALUES, seed=1))
    rng = np.random.default_rng(1)
    assert model.simulate(VALUES, seed=rng).equals(model.simulate(VALUES, seed=1))
    assert not model.simulate(VALUES, seed=rng).equals(model.simulate(VALUES, seed=1))


def test_a_simulated_count_is_never_squeezed_into_a_closed_top_class():
    model = weekly_model(scale=bp.Scale([0, 3, 17, 80, 350, 400]))
    with pytest.raises(bp.DataError, match="above the top class"):
        model.simulate(VALUES, seed=1)
