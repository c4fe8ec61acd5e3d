import numpy as np
import pytest
from scipy import stats

import bayesplank as bp
from tests.support import (
    ALSO_CORRELATED,
    BETA,
    doubts,
    exact_model,
    integral,
    nb_counts,
    quietly,
    weekly,
    weekly_model,
)


def test_a_part_year_makes_the_default_baseline_doubtful():
    with pytest.warns(bp.FitWarning, match="baseline='estimate'"):
        fit = weekly_model(weekly()[:-26]).fit(seed=1, progress=False)
    assert fit.mle.estimates[BETA] == pytest.approx(-0.206, abs=5e-4)
    assert set(fit.compare()["verdict"]) == {"model doubtful"}


@pytest.mark.parametrize("baseline", ["estimate", 0.0, [0.0], {"stratification": 0.0}])
def test_an_estimated_or_given_baseline_recovers_beta(baseline):
    beta = weekly_model(weekly()[:-26], baseline=baseline).mle().summary().loc[BETA]
    assert beta["lower"] < -0.28 < beta["upper"]


def test_the_baseline_test_compares_the_two_models():
    table = weekly()[:-26]
    default = quietly(weekly_model(table).mle)
    estimated = weekly_model(table, baseline="estimate").mle()
    statistic = 2 * (estimated.loglik - default.loglik)
    np.testing.assert_allclose(
        default.tests.loc["baseline"], [statistic, stats.chi2.sf(statistic, 1)], rtol=1e-6
    )


def test_filling_is_reported_when_the_model_is_built_and_in_its_results(caplog):
    model = weekly_model(bp.datasets.load("salps"), observed="salpa_fusiformis")
    for text in (caplog.text, str(model), str(model.mle())):
        assert "missing at 162 of 1248 times (13%), filled from" in text


@pytest.mark.slow
def test_the_gap_error_is_what_refitting_with_the_true_driver_shows():
    rng, table = np.random.default_rng(0), weekly()[:520]
    week, differences, reported = table["week"].to_numpy(), [], []
    for _ in range(20):
        x = np.sin(2 * np.pi * week / 52) + rng.normal(0, 0.3, 520)
        counts = nb_counts(rng, 20 * np.exp(-0.2 * integral(x, week)), 2.0)
        whole = table.assign(stratification=x, salps=bp.scales.VILLEFRANCHE.classify(counts))
        cut = whole.assign(stratification=np.where(rng.random(520) < 0.13, np.nan, x))
        true, filled = (quietly(weekly_model(t, period=52).mle) for t in (whole, cut))
        differences.append(filled.estimates[BETA] - true.estimates[BETA])
        reported.append(filled.statistics[f"gap_error[{BETA}]"] * filled.summary().loc[BETA, "se"])
    # The root mean square of 20 standard normals lies in this range 99% of the time.
    assert 0.6 < np.sqrt(np.mean(np.divide(differences, reported) ** 2)) < 1.42


def test_long_gaps_in_a_noisy_driver_raise_a_doubt():
    table = weekly()
    table.loc[table["week"] % 200 < 80, "stratification"] = np.nan
    mle = quietly(weekly_model(table, baseline="estimate").mle)
    assert any("Errors in filled values add up" in sentence for sentence in mle._assessment.doubts)


def test_gaps_can_cast_doubt_on_mu0_alone():
    table = weekly()
    table.loc[5::25, "stratification"] = np.nan
    with pytest.warns(bp.FitWarning, match="too narrow for mu0"):
        verdicts = weekly_model(table).fit(seed=1, progress=False).compare()["verdict"]
    assert verdicts.tolist() == ["agree", "model doubtful", "agree"]


@ALSO_CORRELATED
def test_absent_rows_are_reported_and_checked_like_gaps(caplog):
    table = bp.datasets.load("salps")
    options = {"observed": "salpa_fusiformis", "baseline": "estimate"}
    absent = table["week"].between(600, 630)
    mle = quietly(weekly_model(table[~absent], **options).mle)
    assert doubts(mle, "add empty ones")
    assert BETA in mle._assessment.doubtful
    assert "the longest 32 against a usual step of 1" in caplog.text

    table.loc[absent, ["stratification", "salpa_fusiformis"]] = np.nan
    beta = quietly(weekly_model(table, **options).mle).summary().loc[BETA]
    assert beta["lower"] < -0.28 < beta["upper"]


@ALSO_CORRELATED
def test_a_wrong_given_baseline_is_doubtful():
    with pytest.warns(bp.FitWarning, match="The given baseline is not the level"):
        weekly_model(baseline=0.1).mle()


@ALSO_CORRELATED
def test_a_constant_model_notices_a_trend():
    table = weekly()[:100].assign(salps=np.repeat([1, 2, 3, 4], 25))
    with pytest.warns(bp.FitWarning, match="Abundance is not constant"):
        weekly_model(table, drivers=[]).mle()


def test_the_estimated_baseline_gives_the_same_fit_when_given():
    estimated = weekly_model(weekly()[:-26], baseline="estimate").mle()
    given = weekly_model(weekly()[:-26], baseline=estimated.statistics["baseline"]).mle()
    assert given.loglik == pytest.approx(estimated.loglik, abs=1e-7)


@pytest.mark.slow
def test_a_zero_inflated_fit_samples_well_enough_by_default():
    fit = quietly(weekly_model(weekly()[:520], zero_inflated=True).fit, seed=1, progress=False)
    assert "sampler failed" not in set(fit.compare()["verdict"])
    assert fit.idata["posterior"].sizes["draw"] == 1000


def test_the_zero_inflation_test_halves_the_chi_squared_tail():
    plain, inflated = weekly_model().mle(), quietly(weekly_model(zero_inflated=True).mle)
    statistic = 2 * (inflated.loglik - plain.loglik)
    expected = [statistic, stats.chi2.sf(statistic, 1) / 2]
    np.testing.assert_allclose(inflated.tests.loc["zero_inflation"], expected, rtol=1e-6)


@pytest.mark.slow
def test_without_extra_zeros_half_the_estimates_are_on_the_boundary():
    rng = np.random.default_rng(0)
    models = [
        exact_model(nb_counts(rng, np.full(300, 4.0), 0.4), zero_inflated=True) for _ in range(40)
    ]
    fits = [quietly(model.mle) for model in models]
    on_edge = np.array([mle.estimates["zero_probability"] == 0 for mle in fits])
    p_values = np.array([mle.tests.loc["zero_inflation", "p_value"] for mle in fits])
    assert stats.binomtest(int(on_edge.sum()), 40, 0.5).pvalue > 0.005
    assert np.all(p_values[on_edge] == 1)
    assert stats.kstest(p_values[~on_edge], "uniform", (0, 0.5)).pvalue > 0.005
