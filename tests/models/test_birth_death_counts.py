"""BirthDeathCounts, against the master equation and BirDePy's case study."""

import numpy as np
import pandas as pd
import pytest

import bayesplank as bp
from tests.support import assert_sampled_well, doubts, quietly, real, slopes

TIMES = np.r_[0, np.cumsum(np.random.default_rng(0).uniform(0.3, 2, 50))]


def census(counts, times=TIMES, **options):
    return bp.BirthDeathCounts(
        pd.DataFrame({"t": times[: len(counts)], "n": counts}), time="t", observed="n", **options
    )


def simulated(seed, *rates, initial=20, **options):
    return (
        bp.BirthDeath(*rates, **options)
        .simulate(initial=initial, times=TIMES, seed=seed)[0]
        .to_numpy()
    )


@pytest.mark.parametrize(
    ("bird", "rates", "likelihood"),
    [("robin", [0.2845, 0.2350], 5.58725e-22), ("crane", [0.1902, 0.1506], 1.29697e-81)],
)
def test_the_robins_and_the_cranes(bird, rates, likelihood):
    table = real("robin_crane/data.csv")
    table = table[table["species"].str.contains(bird)]
    mle = quietly(bp.BirthDeathCounts(table, time="year", observed="count").mle)
    assert mle.summary()["estimate"].round(4).tolist() == rates
    assert np.exp(mle.loglik) == pytest.approx(likelihood, rel=1e-5, abs=0)


@pytest.mark.parametrize(
    "values", [[0.4, 0.3], [0.3, 0.3], [0.1, 0.6], [0.6, 0.2, 40.5], [0.4, 0.35, 500.0]]
)
def test_the_likelihood_is_the_master_equations(values):
    counts, values = np.array([12, 15, 9, 9, 20, 4, 1, 0, 0]), np.array(values)
    model = census(counts, density_dependent=len(values) == 3)
    process = bp.BirthDeath(*values[:2], ceiling=dict(enumerate(values)).get(2))
    steps = zip(counts, counts[1:], np.diff(TIMES), strict=False)
    expected = np.log(
        [float(process.distribution(initial=n, times=[t])[0, m]) for n, m, t in steps]
    )
    np.testing.assert_allclose(model._subject.likelihood.pointwise(values), expected, atol=1e-7)
    assert model._subject.likelihood.reference(values) == pytest.approx(expected.sum(), abs=1e-5)
    gradient = model._subject.likelihood(values)[1] * values
    np.testing.assert_allclose(
        gradient,
        slopes(lambda v: model._subject.likelihood.pointwise(v).sum(), values),
        rtol=1e-5,
        atol=1e-6,
    )


def test_a_large_population():
    counts = bp.BirthDeath(0.3, 0.28).simulate(
        initial=10**5, times=TIMES[:9], method="leap", seed=1
    )[0]
    growth = quietly(census(counts.to_numpy()).mle, level=0.999).derived().loc["growth"]
    assert 0.014 < growth["lower"] < 0.02 < growth["upper"] < 0.026


def test_pure_death_is_on_the_boundary_with_the_binomial_estimate():
    counts = np.array([100, 82, 66, 55, 44, 36])
    mle = quietly(census(counts, np.arange(6)).mle)
    assert "on the boundary (no births)" in mle.summary().loc["birth", "status"]
    assert mle.estimates["death"] == pytest.approx(-np.log(counts[1:].sum() / counts[:-1].sum()))
    assert mle.derived().loc["growth", "upper"] < 0
    assert census(counts).loglik({"birth": 1, "death": 0}) == -np.inf


@pytest.mark.slow
def test_intervals_cover_and_sound_counts_are_seldom_doubted():
    fits = [quietly(census(simulated(seed, 0.3, 0.27, initial=60)).mle) for seed in range(25)]
    assert sum(bool(mle.warnings) for mle in fits) <= 3
    assert (
        sum(mle.summary().lower["birth"] < 0.3 < mle.summary().upper["birth"] for mle in fits) >= 21
    )


@pytest.mark.slow
def test_a_ceiling_is_recovered():
    table = quietly(
        census(simulated(1, 0.6, 0.2, initial=8, ceiling=90), density_dependent=True).mle,
        level=0.99,
    ).summary()
    assert ((table["lower"] < [0.6, 0.2, 90]) & (table["upper"] > [0.6, 0.2, 90])).all()
    assert table.loc["ceiling", "upper"] < 200


def test_miscounting_and_weather_are_doubted():
    rng = np.random.default_rng(2)
    assert doubts(
        quietly(census(np.round(200 * rng.lognormal(0, 0.2, 51)), np.arange(51)).mle), "miscounting"
    )
    weather = np.round(10 * np.exp(np.cumsum(rng.normal(0.12, 0.2, 51))))
    assert doubts(quietly(census(weather, np.arange(51)).mle), "scatter grows")


def test_both_paths_predictions_plots_and_saving(tmp_path):
    counts = simulated(2, 0.3, 0.27, initial=60)
    fit = census(counts).fit(seed=1, progress=False)
    assert_sampled_well(fit)
    assert set(fit.compare()["verdict"]) | set(fit.derived()["verdict"]) == {"agree"}
    band = fit.predict()
    assert np.mean((band["count_lower"] <= counts) & (counts <= band["count_upper"])) > 0.85
    ahead, values = fit.predict(pd.DataFrame({"t": [TIMES[-1] + 5]}), draws=4000), fit._draws()
    assert float(ahead["count"].mean()) == pytest.approx(
        counts[-1] * np.exp(5 * (values @ [1, -1])).mean(), rel=0.015
    )
    assert all(ax.has_data() for ax in fit.plot().axes)
    fit.save(tmp_path / "fit.nc")
    assert repr(bp.load(tmp_path / "fit.nc")) == repr(fit)


@pytest.mark.parametrize(
    ("counts", "times", "message"),
    [
        ([3, 2.5, 4], [0, 1, 2], "row 1: 2.5 is not a whole count"),
        ([3, -1, 4], [0, 1, 2], "negative"),
        ([3, 0, 4], [0, 1, 2], "row 2: 4 follows a count of zero"),
        ([3, 3, 3], [0, 1, 2], "never changes"),
        ([3, 4, 5], [0, 1, 1], "another census"),
    ],
)
def test_bad_input(counts, times, message):
    with pytest.raises(bp.DataError, match=message):
        census(counts, times)
