"""Real surveys, against glmmTMB 1.1.5, a dense normal likelihood and quadrature.

The data are the US Geological Survey's, Australia's Integrated Marine Observing System's, and NOAA
NEFSC's. benchmarks/surveys.py samples the posteriors of the larger ones.
"""

import numpy as np
import pandas as pd
import pytest

import bayesplank as bp
from tests.support import ROOT, assert_sampled_well, doubts, quietly, real

BAY = {"observed": "chl", "time": "date"}


def bay(station=None):
    table = real("sfbay_chlorophyll/data.csv")
    table["year"] = pd.to_datetime(table["date"]).dt.year
    return table if station is None else table[table["station"] == station]


def assert_reproduced(mle, loglik, estimates):
    assert mle.loglik == pytest.approx(loglik, abs=1e-3)
    assert {n: mle.estimates[n] for n in estimates} == pytest.approx(estimates, rel=1e-3)


def test_a_seasonal_gamma():
    mle = quietly(bp.GammaStock(bay(27), effects={"K": "season(2)"}, **BAY).mle)
    assert_reproduced(mle, -983.19343, {})
    assert doubts(mle, "bp.LognormalStock")


def test_crossed_stations_and_years():
    model = bp.GammaStock(bay(), effects={"K": "season(2) + (1 | station) + (1 | year)"}, **BAY)
    fit = quietly(model.fit, seed=1, progress=False)
    sds = {"K_sd[station]": 0.29015, "K_sd[year]": 0.34558}
    assert_reproduced(fit.mle, -5390.6517, sds | {"K": 6.1493, "randomness": 0.31544})
    limits = fit.mle.summary().loc[list(sds), ["lower", "upper"]]
    np.testing.assert_allclose(limits, [[0.17647, 0.58811], [0.25622, 0.49488]], rtol=1e-3)
    assert_sampled_well(fit)


def test_gompertz_with_observation_error():
    plain = quietly(bp.StochasticGompertz(bay(21), observation_error=True, **BAY).mle)
    assert_reproduced(plain, -748.9823, {"r": 0.02422, "sigma": 0.31736})
    assert plain.derived().loc["stationary_sd", "estimate"] == pytest.approx(0.67608, rel=1e-3)
    options = BAY | {"observation_error": True, "effects": {"K": "season(2) + trend()"}}
    fits = [quietly(bp.StochasticGompertz(bay(station), **options).mle) for station in (21, 27)]
    expected = {"r": 0.05156, "sigma": 0.33271, "K_effect[trend]": 0.04171 / 365.25}
    assert_reproduced(fits[0], -696.6586, expected)
    assert fits[1].loglik == pytest.approx(-878.90, abs=0.005)
    assert fits[1].estimates["sigma"] == 0


def test_salps_at_five_stations():
    options = {"time": "date", "effects": {"abundance": "season(1) + (1 | station)"}}
    model = bp.BinnedGrowth(
        real("imos_nrs_salps/data.csv"), observed=("salp_count",) * 2, **options
    )
    fit = quietly(model.fit, seed=1, progress=False)
    assert_reproduced(fit.mle, -749.4241, {"gamma": 10.177, "abundance_sd[station]": 0.42427})
    assert fit.mle.summary().loc["abundance_sd[station]", "status"] == "no lower limit"
    assert_sampled_well(fit)


def test_twelve_thousand_tows_that_are_mostly_empty():
    table = real("ecomon_salps/data.csv").dropna(subset="sfc_temp")
    effects = dict.fromkeys(["K", "zero_probability"], "sfc_temp + season(1) + (1 | cruise)")
    likelihood = bp.LognormalStock(
        table, observed="salps_per_100m3", time="date", zero_inflated=True, effects=effects
    )._subject.likelihood
    best = likelihood.objective.maximise(likelihood.guess)  # the profiles would take ten seconds
    expected = {"K_effect[sfc_temp]": 0.085625, "zero_probability_effect[sfc_temp]": -0.42056}
    expected |= {"K_sd[cruise]": 0.58748, "zero_probability_sd[cruise]": 1.0913, "sigma": 2.0654}
    found = likelihood.parameters.named(best.values)
    assert best.loglik == pytest.approx(-34983.027, abs=2e-3)
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=2e-3)


def test_simulated_flasks_match_quadrature():
    mle = quietly(
        bp.Calibration(
            pd.read_csv(ROOT / "benchmarks" / "flasks.csv"),
            system=bp.systems.LOGISTIC,
            time="day",
            observed="cells",
            replicate="flask",
            shared_initial=True,
            effects={"r": "treatment + (1 | flask)"},
        ).mle
    )
    assert mle.loglik + mle.statistics["laplace_error"] == pytest.approx(-537.1490, abs=2e-4)
    expected = {"r": 0.48811, "K": 192.91, "r_sd[flask]": 0.10379}
    assert {name: mle.estimates[name] for name in expected} == pytest.approx(expected, rel=1e-3)
    warm = mle.summary().loc["r_effect[treatment=warm]", ["estimate", "lower", "upper"]]
    np.testing.assert_allclose(warm.astype(float), [0.32423, 0.21513, 0.43342], rtol=1e-3)
