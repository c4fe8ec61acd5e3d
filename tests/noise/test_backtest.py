"""Backtests: their scores against closed forms, and that the future cannot reach them."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import bayesplank as bp
from bayesplank._cli import main
from bayesplank._families.lognormal import Lognormal
from bayesplank._models.forecasts import scores
from tests.experiments.cases import crossed
from tests.noise.test_fits import PAIR, simulated
from tests.support import logistic_table, quietly, wandering, weekly_model

SEASONAL = {"time": "date", "observed": "y", "observation_error": True}
SEASONAL |= {"effects": {"K": "season(1) + trend()"}}


@cache
def survey():
    design = pd.DataFrame(
        {"date": pd.date_range("2010-01-01", periods=160, freq="14D"), "y": range(1, 161)}
    )
    values = {
        "r": 0.02,
        "K": 5,
        "process_sd": 0.1,
        "sigma": 0.25,
        "K_effect": 0.6,
        "K_effect[trend]": 0,
    }
    return bp.StochasticGompertz(design, **SEASONAL).simulate(values, seed=1)


def test_the_true_model_is_calibrated_and_beats_both_baselines():
    found = bp.StochasticGompertz(survey(), **SEASONAL).backtest(seed=1)
    table = found.summary()
    assert list(table.index) == ["model", "climatology", "persistence"]
    assert list(table) == ["coverage", "crps", "log_score"]
    assert len(found.forecasts) == 3 * 48
    assert table.loc["model", "coverage"] == pytest.approx(0.9, abs=3 * (0.09 / 48) ** 0.5)
    assert table["log_score"].idxmax() == table["crps"].idxmin() == "model"
    assert "persistence" in repr(found)
    assert len(found.plot().axes) == 2


def test_a_forecast_owes_nothing_to_later_samples_or_drivers():
    table = wandering(60, 1)
    table.loc[50:53, "stratification"] = np.nan
    changed = table.copy()
    changed.loc[57:, ["salps", "stratification"]] = 6, 40.0
    first, second = (
        quietly(weekly_model(each).backtest, start=0.85, seed=1).forecasts
        for each in (table, changed)
    )
    pd.testing.assert_frame_equal(first[first["time"] < 57], second[second["time"] < 57])
    assert (first["time"] < 57).sum() >= 9
    assert not np.allclose(first["median"], second["median"])


def test_the_users_own_prior_is_kept_and_a_longer_horizon_is_less_sure():
    def forecasts(horizon=1, **options):
        found = bp.StochasticGompertz(survey(), **SEASONAL | options).backtest(
            start=0.96, horizon=horizon, seed=1
        )
        return found.forecasts.query("forecaster == 'model'")

    near, far = forecasts(), forecasts(6)
    assert (far["time"] - far["origin"]).eq(pd.Timedelta(days=84)).all()
    assert (far["upper"] / far["lower"]).mean() > (near["upper"] / near["lower"]).mean()
    noisy = forecasts(priors={"sigma": bp.Prior("LogNormal", mu=1, sigma=0.01)})
    assert (noisy["upper"] / noisy["lower"]).min() > 1000


def test_scores_match_the_lognormals_closed_forms():
    normals = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
    shuffled = np.random.default_rng(0).permutation(normals)
    draws, level = np.exp(0.5 * normals), np.exp(0.4 * shuffled)
    found = scores.from_draws(Lognormal(), (2.0, 2.0), draws, level, np.full(4000, 0.3)).scores(
        2.0, (2.0, 2.0), 0.9
    )
    z = np.log(2) / 0.5  # Baran and Lerch's formula
    crps = 2 * (2 * stats.norm.cdf(z) - 1) - 2 * np.exp(0.125) * (
        stats.norm.cdf(z - 0.5) + stats.norm.cdf(0.5 / 2**0.5) - 1
    )
    assert found["crps"] == pytest.approx(crps, rel=2e-3)
    assert found["log_score"] == pytest.approx(stats.lognorm(0.5).logpdf(2), abs=0.05)
    assert found["coverage"] == 1
    below = scores.from_draws(Lognormal(), (-np.inf, 0.6), draws, level, np.full(4000, 0.3))
    share = stats.lognorm(0.5).cdf(0.6)
    assert below.scores(0.3, (-np.inf, 0.6), 0.9)["coverage"] == pytest.approx(
        1 - 0.05 / share, abs=0.03
    )


def test_the_baselines_are_students_predictions_from_the_past():
    table = crossed(day=range(30)).assign(y=np.random.default_rng(0).lognormal(size=30))
    found = quietly(bp.LognormalStock(table, time="day", observed="y").backtest, start=0.97, seed=1)
    (past, last), score = (
        np.split(np.log(table["y"].to_numpy()), [29]),
        found.summary()["log_score"],
    )
    usual = stats.t(28, past.mean(), past.std(ddof=1) * (30 / 29) ** 0.5)
    same = stats.t(28, past[-1], np.mean(np.diff(past) ** 2) ** 0.5)
    expected = [each.logpdf(last[0]) - last[0] for each in (usual, same)]
    assert score[["climatology", "persistence"]].tolist() == pytest.approx(expected)
    assert score["model"] == pytest.approx(expected[0], abs=0.15)


def census():
    counts = bp.BirthDeath(0.19, 0.15).simulate(initial=30, times=range(40), seed=1)[0]
    return bp.BirthDeathCounts(
        pd.DataFrame({"year": range(40), "n": counts}), time="year", observed="n"
    )


def stations():
    table = survey().assign(
        station=np.arange(160) % 4, y=lambda t: t["y"] * (np.arange(160) % 5 > 0)
    )
    options = {"replicate": "station", "zero_inflated": True, "effects": {"K": "(1 | station)"}}
    return bp.StochasticGompertz(table[:80], **SEASONAL | options)


MODELS = {
    "census": census,
    "stations with zeros": stations,
    "logistic": lambda: bp.StochasticLogistic(
        logistic_table(np.arange(40)), time="t", observed="x"
    ),
    "censored": lambda: bp.GammaStock(survey()[:50], time="date", observed="y", detection_limit=4),
    "classes": lambda: weekly_model(wandering(50, 1), process_noise=True, effort=2),
    "equations": lambda: bp.Calibration(simulated(), process_noise=True, **PAIR),
    "exact equations": lambda: bp.Calibration(simulated(days=16), **PAIR),
}


@pytest.mark.parametrize("name", MODELS)
def test_every_kind_of_series_has_forecasts_near_its_samples(name):
    found = quietly(MODELS[name]().backtest, start=0.9, seed=1)
    assert not found.warnings
    table = found.summary()
    assert np.isfinite(table.to_numpy()).all()
    assert table.loc["model", "coverage"] > 0.4
    assert table.loc["model", "log_score"] > table.loc["climatology", "log_score"] - 1


def test_what_cannot_be_forecast_is_refused_or_named():
    with pytest.raises(bp.DataError, match="needs a series"):
        bp.GammaStock(survey(), observed="y").backtest()
    model = bp.LognormalStock(survey()[:12], time="date", observed="y")
    for options, message in (
        ({"start": 70}, "share of the samples"),
        ({"horizon": 12}, "No sample is left"),
    ):
        with pytest.raises(bp.DataError, match=message):
            model.backtest(**options)
    with pytest.warns(bp.FitWarning, match="2 of 11 samples could not be forecast"):
        model.backtest(start=0.01, seed=1)


def test_the_command_line_backtests(tmp_path):
    survey()[:30].to_csv(path := tmp_path / "survey.csv", index=False)
    line = [
        "lognormal-stock",
        "--observed",
        "y",
        "--time",
        "date",
        "--backtest",
        "--seed",
        "1",
        "--level",
        "0.9",
        "--json",
    ]
    found = json.loads(CliRunner().invoke(main, [*line, str(path)], catch_exceptions=False).stdout)
    expected = (
        bp.LognormalStock(survey()[:30], time="date", observed="y").backtest(seed=1).summary()
    )
    np.testing.assert_allclose(pd.DataFrame(found["scores"]).T, expected, rtol=1e-3)
