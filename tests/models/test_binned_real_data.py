"""Real surveys, read from the folder that BAYESPLANK_REAL_DATA names."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

import bayesplank as bp
from tests.support import ALSO_CORRELATED, assert_sampled_well, doubts, integral, quietly, real


@pytest.mark.parametrize(
    ("taxon", "rows", "beta", "mu0", "gamma", "loglik"),
    [  # from R
        ("chaetognatha", 306, [0.034933, 0.002463, 0.066981], 9.6191, 5.7461, -487.8092),
        ("thaliacea", 308, [0.208414, 0.113403, 0.304589], 1.6402, 25.984, -166.0681),
    ],
)
@ALSO_CORRELATED
def test_the_mid_atlantic_cpr_series(taxon, rows, beta, mu0, gamma, loglik):
    model = bp.BinnedGrowth(
        real("cpr_mid_atlantic/monthly.csv").reset_index(),
        time="index",
        observed=f"{taxon}_category",
        scale=bp.scales.CPR,
        coding="class",
        drivers=["ecomon_delta_t_climatology_c"],
    )
    fit = quietly(model.fit, seed=1, progress=False)
    assert doubts(fit, "baseline")  # both populations have a long-term trend
    table = fit.compare()
    np.testing.assert_allclose(table.iloc[0, :3].astype(float), beta, atol=1e-6)
    np.testing.assert_allclose(table["mle"][1:], [mu0, gamma], rtol=4e-5)
    assert fit.mle.loglik == pytest.approx(loglik, abs=1e-4)
    assert fit.idata["log_likelihood"].sizes["row"] == rows
    assert_sampled_well(fit)


@pytest.mark.parametrize("taxon", ["salpidae_total", "calanus_finmarchicus", "thalia_democratica"])
def test_gulf_of_maine_accepted_values(taxon):
    table, scale = real("cpr_gulf_of_maine/data.csv"), bp.scales.CPR
    options = {"scale": scale, "coding": "value", "time_unit": "year", "baseline": "estimate"}
    model = bp.BinnedGrowth(table, time="datetime_local", observed=taxon, **options)
    fit = quietly(model.fit, seed=1, progress=False)

    classes = real("cpr_gulf_of_maine/classes.csv").set_index("accepted_value")
    dates, seen = pd.to_datetime(table["datetime_local"]), table[taxon].notna()
    years = ((dates - dates.min()) / pd.Timedelta(days=365.25))[seen].to_numpy()
    lower, upper = classes.loc[table[taxon][seen], ["lower", "upper"]].to_numpy().T

    def cost(x):
        counts = stats.nbinom(np.exp(-x[2]), 1 / (1 + np.exp(x[2] + x[1] + x[0] * years)))
        return -np.log(np.maximum(counts.sf(lower - 1) - counts.sf(upper), 1e-300)).sum()

    best = optimize.minimize(cost, [0, 1, 1], method="Nelder-Mead", tol=1e-9)
    assert fit.mle.loglik == pytest.approx(-best.fun, abs=1e-6)
    assert fit.mle.estimates["trend"] == pytest.approx(best.x[0], rel=1e-4)
    assert_sampled_well(fit)


def test_imos_salp_counts_match_statsmodels():
    table = real("imos_nrs_salps/data.csv").query("station == 'North Stradbroke'")
    table = table.dropna(subset="sst_c").sort_values("date")
    model = bp.BinnedGrowth(
        table, time="date", observed=("salp_count", "salp_count"), drivers="sst_c"
    )
    mle = quietly(model.mle)

    days = (pd.to_datetime(table["date"]) - pd.Timestamp("2000-01-01")).dt.days.to_numpy()
    design = sm.add_constant(integral(table["sst_c"].to_numpy(), days))
    regression = sm.NegativeBinomial(table["salp_count"].to_numpy(), design, missing="drop")
    theirs = regression.fit([0.0, 0.0, 2.0], method="newton", disp=False)
    log_mu0, beta, gamma = theirs.params
    np.testing.assert_allclose(mle.summary()["estimate"], [beta, np.exp(log_mu0), gamma], rtol=1e-5)
    assert mle.summary()["se"].iloc[0] == pytest.approx(theirs.bse[1], rel=1e-4)
    assert mle.loglik == pytest.approx(theirs.llf, abs=1e-7)
