"""Replicates, stationary starts, zeros and bounds, against the plain models and closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesplank as bp
from tests.effects.cases import GOMPERTZ, NOISE, survey
from tests.support import doubts, quietly, slopes

TABLE = survey(3, 14)
SERIES = {"time": "t", "observed": "y"}
COUNTS = {"time": "t", "observed": ("y", "y"), "drivers": "temp"}
LOGISTIC = {"r": 0.4, "K": 40, "randomness": 0.1}


@pytest.mark.parametrize(
    ("kind", "options", "values", "rate"),
    [
        (bp.StochasticLogistic, SERIES, LOGISTIC, "r"),
        (
            bp.StochasticLogistic,
            SERIES | {"observation_error": True},
            LOGISTIC | {"sigma": 0.2},
            "r",
        ),
        (
            bp.StochasticLogistic,
            SERIES | {"observation_error": True, "stationary": False},
            LOGISTIC | {"sigma": 0.2},
            "K",
        ),
        (bp.BirthDeathCounts, SERIES, {"birth": 2.0, "death": 1.9}, "birth"),
        (bp.BinnedGrowth, COUNTS, {"beta": 0.02, "mu0": 30, "gamma": 0.3}, "mu0"),
        (bp.BinnedGrowth, COUNTS | {"process_noise": True}, NOISE | {"mu0": 30}, "kappa"),
    ],
)
def test_replicates_are_the_plain_models_of_each_population(kind, options, values, rate):
    model = kind(TABLE, replicate="station", effects={rate: "site"}, **options)
    apart = [
        kind(rows, **options).loglik(values | {rate: values[rate] * np.exp(0.2 * (site == "open"))})
        for (_, site), rows in TABLE.groupby(["station", "site"])
    ]
    together = model.loglik(values | {f"{rate}_effect[site=open]": 0.2})
    assert together == pytest.approx(sum(apart), abs=2e-3)


@pytest.mark.parametrize(
    ("series", "values", "samples", "own"),
    [
        (bp.StochasticLogistic, LOGISTIC | {"r": 60}, bp.GammaStock, {"randomness": 0.1}),
        (bp.StochasticGompertz, {"r": 50, "process_sd": 3}, bp.LognormalStock, {"sigma": 0.3}),
    ],
)
def test_distant_samples_are_independent_ones_with_the_same_formula(series, values, samples, own):
    table = TABLE.assign(t=np.arange(42.0), y=TABLE["y"].mask(TABLE.index % 7 == 0, 0))
    options = SERIES | {"effects": {"K": "temp"}, "zero_inflated": True, "detection_limit": 27}
    shared = {"K": 40, "K_effect[temp]": 0.03, "zero_probability": 0.1}
    expected = samples(table, **options).loglik(shared | own)
    assert series(table, **options).loglik(shared | values) == pytest.approx(expected, abs=1e-3)


def test_a_stationary_start_is_a_distant_one():
    table = TABLE[TABLE["station"] == "s0"]
    options = {"time": "t", "observed": ("y", "y"), "process_noise": True}
    values = {name: value for name, value in NOISE.items() if name != "beta"}
    early = pd.concat([table, pd.DataFrame({"t": [-200.0]})])
    expected = bp.BinnedGrowth(early, **options).loglik(values | {"mu0": 3})
    model = bp.BinnedGrowth(table, stationary=True, **options)
    assert model.loglik(values) == pytest.approx(expected, abs=1e-4)
    with pytest.raises(bp.DataError, match="Add process_noise=True"):
        bp.BinnedGrowth(table, observed=("y", "y"), stationary=True)


def test_one_censored_sample_among_exact_ones_has_its_bridges_probability():
    table = pd.DataFrame({"t": np.arange(5.0), "y": [30, 41, 0, 25, 33]})
    rho, variance = np.exp(-0.4), 0.25 * -np.expm1(-0.8) / 0.8
    mean = np.log(30) + rho * np.log(41 * 25 / 900) / (1 + rho**2)
    below = stats.norm.logcdf(np.log(20), mean, np.sqrt(variance / (1 + rho**2)))
    others = bp.StochasticGompertz(table.drop(2), **SERIES).loglik(GOMPERTZ)
    found = bp.StochasticGompertz(table, detection_limit=20, **SERIES).loglik(GOMPERTZ)
    assert found == pytest.approx(others + below, abs=1e-4)


def test_bounds_cover_left_right_and_interval_censoring():
    table = pd.DataFrame({"low": [0, 2, 5, 3.5, 0, np.nan], "high": [1, 4, np.inf, 3.5, 0, np.nan]})
    model = bp.LognormalStock(table, observed=("low", "high"), zero_inflated=True)
    law = stats.lognorm(0.8, scale=3)
    chances = 0.1 + 0.9 * law.cdf(1), 0.9 * (law.cdf(4) - law.cdf(2)), 0.9 * law.sf(5)
    expected = np.log([*chances, 0.9 * law.pdf(3.5), 0.1]).sum()
    assert model.loglik({"K": 3, "sigma": 0.8, "zero_probability": 0.1}) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("low", "high", "message"),
    [
        (np.nan, 3, "does not pair"),
        (4, 3, "below the lower"),
        (-1, 3, "negative"),
        (0, 0, "zero_inflated"),
    ],
)
def test_bad_bounds_are_refused(low, high, message):
    table = pd.DataFrame({"low": [1, 2, 5, low], "high": [1, 4, 6, high]})
    with pytest.raises(bp.DataError, match=f"row 3.*{message}"):
        bp.GammaStock(table, observed=("low", "high"))


def simulated(truth, size=250, **options):
    design = pd.DataFrame({"t": np.arange(size) * 1.0, "y": np.arange(size) + 1.0})
    return bp.StochasticGompertz(design, **SERIES, **options).simulate(truth, seed=1)


def test_heavy_tails_are_doubted_and_their_remedy_recovers_the_truth():
    truth, erring = GOMPERTZ | {"sigma": 0.3, "nu": 2}, SERIES | {"observation_error": True}
    table = simulated(truth, 150, observation_error=True, errors="student")
    assert doubts(quietly(bp.StochasticGompertz(table, **erring).mle), "errors='student'")
    model = bp.StochasticGompertz(table, errors="student", **erring)
    likelihood = model._subject.likelihood
    best = likelihood.objective.maximise(likelihood.guess)  # the profiles would take ten seconds
    assert best.converged
    assert 0 < 2 * (best.loglik - model.loglik(truth)) < stats.chi2.ppf(0.999, len(truth))


def test_errors_and_seasons_that_were_left_out_are_doubted():
    table = simulated(GOMPERTZ | {"r": 0.1, "sigma": 0.5}, observation_error=True)
    assert doubts(quietly(bp.StochasticGompertz(table, **SERIES).mle), "observation_error=True")
    table = simulated(GOMPERTZ)
    assert not bp.StochasticGompertz(table, **SERIES).mle().warnings
    table["y"] *= np.exp(np.sin(2 * np.pi * table["t"] / 12))
    assert doubts(quietly(bp.StochasticGompertz(table, **SERIES).mle), "season(1)")
    assert (
        not bp.StochasticGompertz(table, effects={"K": "season(1)"}, period=12, **SERIES)
        .mle()
        .warnings
    )


def test_each_stock_model_names_its_sibling_if_that_fits_better():
    rng, table = np.random.default_rng(0), survey(4, 100)
    options = {"observed": "y", "effects": {"K": "temp"}}
    skewed, gamma = (table.assign(y=y) for y in (rng.lognormal(0, 1, 400), rng.gamma(1.5, 1, 400)))
    assert doubts(quietly(bp.GammaStock(skewed, **options).mle), "bp.LognormalStock")
    assert doubts(quietly(bp.LognormalStock(gamma, **options).mle), "bp.GammaStock")
    assert not bp.LognormalStock(skewed, **options).mle().warnings


def test_a_new_population_needs_a_baseline_that_owes_nothing_to_the_rows_asked_for():
    new = pd.DataFrame({"t": np.arange(12.0), "station": "new", "temp": np.arange(12.0) + 8})
    with pytest.raises(bp.DataError, match=r"station new: the fit has not seen.*baseline="):
        bp.BinnedGrowth(TABLE, replicate="station", **COUNTS)._subject.record(new)
    subject = bp.BinnedGrowth(TABLE, replicate="station", baseline=12, **COUNTS)._subject
    np.testing.assert_allclose(subject.record(new)["integral"][0], new["t"] ** 2 / 2 - 4 * new["t"])
    effects = dict.fromkeys(["mu0", "abundance"], "site")
    with pytest.raises(bp.DataError, match="on both mu0 and abundance"):
        bp.BinnedGrowth(TABLE, replicate="station", effects=effects, **COUNTS)


@pytest.mark.parametrize(
    ("errors", "own"),
    [("student", {"sigma": 0.3, "nu": 4}), ("gamma", {"sigma": 0.3}), ("poisson", {})],
)
@pytest.mark.parametrize(
    ("kind", "options", "values"),
    [
        (bp.Calibration, SERIES | {"system": bp.systems.EXPONENTIAL}, {"g": 0.01, "initial": 35}),
        (bp.StochasticLogistic, SERIES | {"observation_error": True}, LOGISTIC),
        (bp.BinnedGrowth, COUNTS, {"beta": 0.02, "mu0": 30}),
        (bp.BinnedGrowth, COUNTS | {"process_noise": True}, NOISE | {"mu0": 30}),
    ],
)
def test_each_family_serves_every_model_whose_samples_have_error(
    kind, options, values, errors, own
):
    likelihood = kind(TABLE[TABLE["station"] == "s0"], errors=errors, **options)._subject.likelihood
    point = likelihood.parameters.vector(values, own)
    loglik, gradient = likelihood(point)
    assert loglik == pytest.approx(likelihood.reference(point), abs=likelihood.tolerance(point))
    expected = slopes(lambda each: likelihood(each)[0], point, 1e-3)
    np.testing.assert_allclose(gradient * point, expected, rtol=2e-3, atol=0.02)
