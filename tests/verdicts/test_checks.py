"""The checks that all models share, on simulated faults and on fits that were once passed."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import bayesplank as bp
from bayesplank._inference.checks import consequence
from bayesplank._models.checks.screening import Screen
from benchmarks import real_calibrations, real_experiments
from tests.support import doubts, quietly, real

MONTHS = pd.date_range("2001-01-01", periods=120, freq="MS")
CULTURE = {"system": bp.systems.LOGISTIC, "time": "day", "observed": "od"}


def survey(logs, **columns):
    table = pd.DataFrame({"y": np.exp(logs), **columns})
    return bp.LognormalStock(table, observed="y", **({"time": "date"} if "date" in table else {}))


def noise(size, sd=1.0, seed=0):
    return sd * np.random.default_rng(seed).normal(size=size)


def covers(mle, name, truth):
    return mle.summary().loc[name, "lower"] < truth < mle.summary().loc[name, "upper"]


def logistic(days, events=None):
    start = {"initial": {"x": 0.05}, "times": days, "events": events}
    return bp.systems.LOGISTIC.solve({"r": 0.5, "K": 1.2}, **start)["x"].to_numpy()


def test_influence_and_sandwiches_have_their_closed_forms():
    z = signal.lfilter([1], [1, -0.6], noise(4000))
    fitted = quietly(survey(z).mle)._fitted
    scores = (z - z.mean()) / z.std()
    np.testing.assert_allclose(fitted.influence["K"], scores / 4000**0.5, atol=1e-5)
    order = pd.Series(np.arange(4000))
    factors = consequence.of_correlation(fitted, 0 * order, order).factors
    # A mean's variance grows by (1 + r)/(1 − r), and a variance's by the same in r².
    assert factors == pytest.approx({"K": 2.0, "sigma": (1.36 / 0.64) ** 0.5}, rel=0.1)
    kurtosis = stats.kurtosis(z)
    assert consequence.of_shape(fitted).factors["sigma"] == pytest.approx(
        max(1 + kurtosis / 2, 1) ** 0.5, abs=1e-3
    )


def test_the_screens_tests_have_their_sizes():
    rng, times, ones = np.random.default_rng(0), np.arange(100.0), np.ones((1, 100))
    screens = [Screen(rng.normal(size=100), ones) for _ in range(2000)]
    assert np.mean([s.columns(times[None]).p < 0.05 for s in screens]) == pytest.approx(
        0.05, abs=0.015
    )
    assert 0.02 < np.mean([s.step(times)[0].p < 0.05 for s in screens]) < 0.06
    persistent = [Screen(signal.lfilter([1], [1, -0.6], s.values), ones) for s in screens[:400]]
    gaps = np.r_[np.inf, np.ones(99)]
    assert np.mean([s.columns(times[None]).p < 0.05 for s in persistent]) > 0.25
    assert np.mean([s.despite_memory(times[None], gaps).p < 0.05 for s in persistent]) < 0.1


@pytest.mark.parametrize(
    ("pattern", "term", "name", "truth"),
    [
        (np.sin(2 * np.pi * np.arange(120) / 12), "season(1)", "K_effect[sin1]", 1.0),
        (np.arange(120) / 60, "trend()", "K_effect[trend]", 12 / 60 / 365.25),
        (2.0 * (np.arange(120) >= 48), "since(2005-01-01)", "K_effect[since 2005-01-01]", 2.0),
    ],
)
def test_a_pattern_in_time_is_named_and_its_remedy_recovers_it(pattern, term, name, truth):
    mle = quietly(survey(pattern + noise(120, 0.3), date=MONTHS).mle)
    assert f"effects={{'K': '{term}'}}, reason" in mle.remedies[0].code
    assert covers(mle.remedies[0].model.mle(), name, truth)


def test_the_same_test_is_a_doubt_in_a_short_record_and_a_note_in_a_long_one():
    def seasonal(size):
        dates = pd.date_range("1950-01-01", periods=size)
        wave = np.sqrt(80 / size) * np.sin(2 * np.pi * np.arange(size) / 365.25)
        return survey(wave + noise(size), date=dates)

    assert doubts(quietly(seasonal(730).mle), "show a season")
    long = seasonal(25_000).mle()
    assert "show a season (p =" in " ".join(repr(long).split())
    assert (long.warnings, long.remedies) == ([], [])


def test_heavy_tails_fall_on_the_spread_and_spare_the_median():
    mle = quietly(survey(np.random.default_rng(1).standard_t(3, 600)).mle)
    assert set(mle._assessment.doubtful) == {"sigma"}
    assert covers(mle.remedies[0].model.mle(), "nu", 3)


def test_groups_are_found_in_an_unused_column_but_not_in_one_that_restates_the_samples():
    cruise = np.random.default_rng(2).permutation(np.arange(144) % 12)
    logs = noise(12, seed=3)[cruise] + noise(144, 0.5)
    mle = quietly(survey(logs, **{"the cruise": cruise, "bloom": logs > 0.5}).mle)
    assert "effects={'K': '(1 | `the cruise`)'}" in mle.remedies[0].code
    assert covers(mle.remedies[0].model.mle(), "sigma", 0.5)


def test_a_column_of_dates_is_found_for_a_model_that_names_none():
    table = pd.DataFrame({"when": MONTHS.strftime("%Y-%m-%d")})
    table["y"] = np.exp(np.sin(2 * np.pi * np.arange(120) / 12) + noise(120, 0.3))
    remedy = quietly(bp.LognormalStock(table, observed="y").mle).remedies[0]
    assert "time='when', effects={'K': 'season(1)'}" in remedy.code


def test_stations_that_were_sampled_side_by_side_become_populations():
    paths = signal.lfilter([1], [1, -0.8], noise(360).reshape(3, 120))
    table = pd.DataFrame({"date": np.tile(MONTHS, 3), "site": np.repeat([*"abc"], 120)})
    model = bp.LognormalStock(
        table.assign(y=np.exp(paths.ravel())), observed="y", time="date", by="site"
    )
    codes = [each.code for each in quietly(model.mle).remedies]
    assert any("StochasticGompertz, by=None, replicate='site'" in code for code in codes)


@pytest.mark.parametrize("sigma", [0.04, 0.25])
def test_a_fixed_sigma_is_doubted_in_either_direction(sigma):
    table = pd.DataFrame({"day": np.repeat(np.arange(15.0), 3)})
    table["od"] = logistic(np.arange(15.0)).repeat(3) * np.exp(noise(45, 0.1))
    mle = quietly(bp.Calibration(table, fixed={"sigma": sigma}, **CULTURE).mle)
    assert {"r", "K"} <= set(mle._assessment.doubtful)
    found = mle.remedies[0].model.mle().estimates["sigma[x]"]
    assert found == pytest.approx(noise(45, 0.1).std(), rel=0.15)


def test_samples_of_one_time_that_differ_more_than_their_means_are_doubted():
    logs = np.repeat(noise(60, 0.1), 2) + np.tile([-0.5, 0.5], 60)
    assert doubts(quietly(survey(logs, date=MONTHS[:60].repeat(2)).mle), "of one time differ")


def test_undeclared_dilutions_are_found():
    days = np.arange(25.0)
    diluted = logistic(days, pd.DataFrame({"time": [8.5, 16.5], "multiply": 0.1}))
    table = pd.DataFrame({"day": np.tile(days, 3), "flask": np.repeat([*"abc"], 25)})
    table["od"] = np.tile(diluted, 3) * np.exp(noise(75, 0.05))
    mle = quietly(bp.Calibration(table, replicate="flask", **CULTURE).mle)
    assert "K" in mle._assessment.doubtful
    assert "events={'day': [8.5, 16.5], 'multiply': [0.1, 0.1]}" in mle.remedies[0].code
    right = mle.remedies[0].model.mle().summary().loc[["r", "K"]]
    assert np.all(np.abs(right["estimate"] - [0.5, 1.2]) < 3 * right["se"])


def test_a_series_that_the_solution_misses_is_doubted_but_a_steady_one_is_not():
    days, chain = np.arange(20.0), bp.System({"A": "-k*A", "B": "k*A - m*B", "C": "0*C"})
    start = {"A": 10, "B": 1, "C": 3}
    truth = chain.solve({"k": 0.3, "m": 0.1}, initial=start, times=days)

    def fitted(scatter):
        sds = {"A": 0.05, "B": 0.05, "C": scatter}
        table = pd.DataFrame(
            {n: truth[n] * np.exp(noise(20, sds[n], i)) for i, n in enumerate(sds)}
        )
        observed = {name: name for name in sds}
        model = bp.Calibration(table.assign(day=days), system=chain, time="day", observed=observed)
        return quietly(model.mle)

    missed = fitted(0.8)
    assert "miss that series" in missed.warnings[0]
    assert covers(quietly(missed.remedies[0].model.mle), "m", 0.1)
    assert not doubts(fitted(0.05), "miss that series")


def test_veilleuxs_alias_is_reported_and_passed_over_on_both_paths():
    model = real_calibrations.ciliates(
        real("veilleux/data.csv").query("10 <= day <= 20"), process_noise=False
    )
    fit = quietly(model.fit, seed=1, progress=False)
    assert doubts(fit, "taken to be an alias")
    assert fit.mle.modes()["d_Z"].max() == pytest.approx(31.5, abs=0.5)
    assert fit.compare().loc["d_Z", ["mle_upper", "posterior_upper"]].max() < 3
    fast = model.update(start=fit.mle.modes().iloc[1, 1:].to_dict())
    assert "probably an alias" in quietly(fast.mle).warnings[0]


def test_atrazines_readings_lead_to_the_right_standard_error():
    mle = quietly(real_experiments.atrazine(real("atrazine/data.csv")).mle)
    assert "EC50" in mle._assessment.doubtful
    assert mle.remedies[0].model.mle().summary().loc["EC50", "se"] == pytest.approx(
        0.0033, abs=1e-4
    )


@pytest.mark.slow
def test_west_long_lakes_daphnia_rose_sevenfold():
    table = real("west_long_lake/data.csv")
    mle = quietly(bp.StochasticLogistic(table, time="Study week", observed="Daphnia").mle)
    assert "K" in mle._assessment.doubtful
    _, before, _, shift = mle.remedies[0].model.mle().estimates.values()
    assert 40 < before < 98
    assert 319 < before * np.exp(shift) < 580


def test_the_memory_of_unnamed_stations_does_not_pass_for_a_shift():
    paths = signal.lfilter([1], [1, -0.75], noise(120, 0.4).reshape(2, 60))
    mle = quietly(
        survey(paths.ravel(), date=np.tile(MONTHS[:60], 2), site=np.repeat([*"ab"], 60)).mle
    )
    assert mle.statistics["autocorrelation"] > 0.5
    assert "replicate='site'" in mle.remedies[0].code
    assert "since" not in mle.remedies[0].code


def test_an_empty_cell_does_not_hide_the_groups():
    site = np.array([*"abc"] * 24, dtype=object)
    logs, site[5] = np.arange(72) % 3 + noise(72, 0.5), None
    assert doubts(quietly(survey(logs, site=site).mle), "Fill in that column's empty cells")


def test_runs_of_zeros_in_a_series_are_doubted():
    absent = np.random.default_rng(1).random(60).repeat(5) < 0.4
    logs = signal.lfilter([1], [1, -0.6], noise(300, 0.5))
    table = pd.DataFrame({"t": np.arange(300), "y": np.exp(logs) * ~absent})
    mle = quietly(bp.StochasticGompertz(table, time="t", observed="y", zero_inflated=True).mle)
    assert doubts(mle, "zeros")
    assert set(mle._assessment.doubtful) == {"zero_probability"}
