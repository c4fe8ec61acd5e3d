"""Calibration's likelihood and its classical path."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesplank as bp
from bayesplank import systems
from bayesplank._equations import program
from tests.support import ALSO_FEW, doubts, lynx_hare_model, npz_model, quietly, real, slopes

DAYS = np.arange(16.0)
TRUTH = {"r": 0.7, "K": 200, "initial[x]": 3, "sigma[x]": 0.15}


def curve(t, r=0.7, capacity=200, start=3):
    return capacity / (1 + (capacity / start - 1) * np.exp(-r * t))


def growth(y, t=DAYS, **options):
    table = pd.DataFrame({"t": t, "y": y})
    return bp.Calibration(table, system=systems.LOGISTIC, time="t", observed="y", **options)


def noisy(y, seed=1, sigma=0.15):
    return y * np.random.default_rng(seed).lognormal(0, sigma, len(y))


def test_gauses_paramecium():
    table = real("gause_paramecium/data.csv").query("treatment == 'Pc'")
    mle = quietly(growth(table["caudatum_volume"], table["day"]).mle)
    found = mle.summary()[["estimate", "lower", "upper"]]
    np.testing.assert_allclose(
        found[:2], [[0.64251, 0.53873, 0.75964], [210.68, 184.19, 241.65]], 3e-5
    )
    np.testing.assert_allclose(found["estimate"][2:], [4.7086, 0.24696], 3e-5)
    assert mle.loglik == pytest.approx(-107.9404, abs=1e-4)


def test_lynx_and_hare():
    mle = quietly(lynx_hare_model().mle)
    expected = {"alpha": 0.54001, "beta": 0.027156, "gamma": 0.79660, "delta": 0.023702}
    expected |= {
        "initial[P]": 34.599,
        "initial[Z]": 5.8437,
        "sigma[P]": 0.21838,
        "sigma[Z]": 0.22008,
    }
    assert mle.estimates == pytest.approx(expected, rel=3e-5)
    assert mle.summary().loc["alpha", ["lower", "upper"]].tolist() == pytest.approx(
        [0.43771, 0.66032], 3e-5
    )
    assert mle.loglik == pytest.approx(-122.9260, abs=1e-4)
    assert "'hare'" in doubts(mle, "residuals are autocorrelated")[0]


@pytest.mark.parametrize("limit", [None, 20])
@pytest.mark.parametrize("errors", ["lognormal", "normal", "negative_binomial"])
def test_each_kind_of_error_against_the_logistic_curve(errors, limit):
    y = np.round(noisy(2 * curve(DAYS)))
    sigma = 9.0 if errors == "normal" else 0.2
    mean = 2 * curve(DAYS)
    law = {
        "lognormal": stats.lognorm(sigma, scale=mean),
        "normal": stats.norm(mean, sigma),
        "negative_binomial": stats.nbinom(25, 1 / (1 + 0.04 * mean)),
    }[errors]
    counted = errors == "negative_binomial"
    expected = law.logpmf(y) if counted else law.logpdf(y)
    if limit:
        expected = np.where(y < limit, law.logcdf(limit - counted), expected)
    model = growth(y, errors=errors, detection_limit=limit, conversion="estimate")
    values = np.array([0.7, 200, 3, 2, sigma])
    np.testing.assert_allclose(model._subject.likelihood.pointwise(values), expected, atol=1e-6)
    assert model._subject.likelihood.reference(values) == pytest.approx(expected.sum(), abs=1e-6)
    gradient = model._subject.likelihood(values)[1] * values
    np.testing.assert_allclose(
        gradient, slopes(model._subject.likelihood.reference, values, 1e-4), 1e-5, 1e-4
    )
    named = dict(zip([p.name for p in model._subject.parameters], values, strict=True))
    new = np.array([model.simulate(named, seed=seed)["y"] for seed in range(150)])
    assert stats.kstest(law.cdf(new)[:, 8:].ravel(), "uniform").statistic < 0.07


CHEMOSTAT = bp.System(
    {"N": "flow*(supply - N) - mu*N*P", "P": "(mu*N - flow)*P"},
    definitions={"total": "N + P"},
    forcings=["supply"],
)
FLASKS = {"mu": 0.3, "flow": 0.4, "conversion[P]": 50, "sigma[P]": 0.1, "sigma[total]": 0.3}
FLASKS |= {"initial[N]": 4, "initial[P, A]": 0.1, "initial[P, B]": 1}


def flasks():
    """Two cultures with their own dates and supply; gaps, counts, a limit and a hidden state."""
    rng, first = np.random.default_rng(0), pd.Timestamp("2024-03-01")
    days = {"B": np.sort(rng.uniform(2, 30, 25)), "A": np.sort(rng.uniform(0, 30, 25))}
    table = pd.concat(
        pd.DataFrame({"flask": k, "date": first + pd.to_timedelta(t, "D").round("s")})
        for k, t in days.items()
    )
    table = table.assign(cells=1.0, nitrogen=np.where(np.arange(50) % 3, 5.0, np.nan)).reset_index(
        drop=True
    )
    knots = first + pd.to_timedelta([0, 10, 11, 40] * 2, "D")
    forcing = pd.DataFrame(
        {"flask": [*"AAAABBBB"], "supply": [5, 5, 9, 9, 8, np.nan, 8, 2]}, index=knots
    )
    options = {
        "system": CHEMOSTAT,
        "time": "date",
        "observed": {"total": "nitrogen", "P": "cells"},
        "errors": {"P": "negative_binomial", "total": "normal"},
        "replicate": "flask",
        "forcing": forcing,
        "conversion": {"P": "estimate"},
        "detection_limit": {"total": 4.5},
    }
    return bp.Calibration(table, **options).simulate(FLASKS, seed=3).sample(
        frac=1, random_state=0
    ), options


def test_every_option_at_once_matches_scipy_and_recovers_its_parameters():
    table, options = flasks()
    model = bp.Calibration(table, **options)
    values = model._subject.parameters.read(FLASKS)
    height, gradient = model._subject.likelihood(values)
    assert height == pytest.approx(model._subject.likelihood.reference(values), abs=1e-6)
    np.testing.assert_allclose(
        gradient * values, slopes(model._subject.likelihood.reference, values, 1e-4), 1e-5, 1e-4
    )
    mle = quietly(bp.Calibration(table, **options, fixed={"initial[N]": 4}).mle, level=0.999)
    for name, row in mle.summary().iterrows():
        assert row["lower"] < FLASKS[name] < row["upper"]
    assert "Not observed: N" in repr(mle)
    assert "bridge its empty cells" in " ".join(model._subject.notes)


@ALSO_FEW
def test_a_shared_start_is_the_same_as_pooling_and_fixed_zeros_are_allowed():
    table = pd.DataFrame(
        {"t": np.tile(DAYS, 2), "y": noisy(np.tile(curve(DAYS), 2)), "jar": np.repeat([1, 2], 16)}
    )
    shared = bp.Calibration(
        table, system=systems.LOGISTIC, time="t", observed="y", replicate="jar", shared_initial=True
    )
    assert shared.loglik(TRUTH) == pytest.approx(growth(table["y"], table["t"]).loglik(TRUTH))
    lossless = bp.Calibration(
        table, system=systems.LOGISTIC_WITH_LOSS, time="t", observed="y", fixed={"d": 0}
    )
    assert lossless.mle().loglik == pytest.approx(shared.mle().loglik, abs=1e-5)


@pytest.mark.parametrize(("unit", "hours"), [(1e-6, 1), (1e6, 24)])
@ALSO_FEW
def test_units_change_nothing(unit, hours):
    y = noisy(curve(DAYS))
    plain, scaled = growth(y).mle().summary(), growth(y * unit, DAYS * hours).mle().summary()
    np.testing.assert_allclose(
        scaled.iloc[:, :4], plain.iloc[:, :4].mul([1 / hours, unit, unit, 1], axis=0), 1e-4
    )


def predator_and_prey(seed):
    system = bp.System({"x": "a*x - 0.1*x*y", "y": "-1.5*y + 0.075*x*y"})
    design = pd.DataFrame({"t": np.arange(21), "x": 1.0, "y": 1.0})
    fixed = {"initial[x]": 10, "initial[y]": 5, "sigma": 0.25}
    options = {"system": system, "time": "t", "observed": {"x": "x", "y": "y"}, "fixed": fixed}
    return bp.Calibration(design, **options).simulate({"a": 1}, seed=seed), options


@pytest.mark.parametrize("start", [None, {"a": 0.55}, {"a": 1.75}])
def test_false_optima_are_passed_over_and_listed(start):
    table, options = predator_and_prey(1)
    mle = bp.Calibration(table, **options, start=start).mle(seed=2)
    assert mle.estimates["a"] == pytest.approx(1, abs=0.02)
    rivals = mle.modes()["a"][1:]
    assert any(abs(a - 0.55) < 0.1 or abs(a - 1.75) < 0.1 for a in rivals)


def test_a_wild_proposal_is_rejected_within_the_budget_and_counted():
    table, options = predator_and_prey(1)
    model = bp.Calibration(table, **options, max_steps=500)
    before = model._subject.likelihood.rejections()
    assert model._subject.likelihood(model._subject.parameters.read({"a": 500}))[0] == -np.inf
    assert model._subject.likelihood.rejections() == before + 1
    assert (
        quietly(bp.Calibration(table, **options, max_steps=500, start={"a": 30}).mle).statistics[
            "rejected_solves"
        ]
        > 0
    )


def test_two_equal_modes_are_both_reported():
    chain = bp.System({"A": "-j*A", "B": "A - k*B"})
    t = np.arange(0.5, 12, 0.5)
    table = pd.DataFrame(
        {"t": t, "y": noisy((np.exp(-0.3 * t) - np.exp(-1.5 * t)) / 1.2, sigma=0.05)}
    )
    model = bp.Calibration(
        table,
        system=chain,
        time="t",
        t0=0,
        observed={"B": "y"},
        fixed={"initial[A]": 1, "initial[B]": 0},
    )
    mle = quietly(model.mle)
    assert doubts(mle, "A second maximum")
    assert {"j", "k"} <= set(mle._assessment.doubtful)
    assert sorted(mle.modes()["j"][:2]) == pytest.approx([0.3, 1.5], rel=0.1)


def test_growth_seen_only_before_it_slows_leaves_k_open():
    mle = quietly(growth(noisy(curve(DAYS[:10] / 3), 2), DAYS[:10] / 3).mle)
    assert mle.summary().loc["K", "upper"] == np.inf
    assert mle.identifiability()["finding"].to_dict() | {"sigma[x]": ""} == {
        "r": "determined",
        "K": "lower limit only",
        "initial[x]": "determined",
        "sigma[x]": "",
    }


def test_with_grazers_unseen_only_a_product_is_determined():
    mle = quietly(npz_model(observed={"P": "P"}).mle)
    row = mle.identifiability().loc["g × a"]
    assert row["lower"] < 1.2 * 0.4 < row["upper"] < 0.8
    assert mle.identifiability().loc["a", "finding"] == "left to the prior"
    assert "They do determine g × a" in doubts(mle, "to the prior. ")[0]


def test_a_negative_product_keeps_its_sign():
    system = bp.System({"x": "a*b*x"}, bounds={"a": (None, None)})
    table = pd.DataFrame({"t": DAYS, "y": noisy(5 * np.exp(-0.2 * DAYS))})
    row = (
        quietly(bp.Calibration(table, system=system, time="t", observed="y").mle)
        .identifiability()
        .loc["a × b"]
    )
    assert -0.25 < row["lower"] < row["estimate"] < row["upper"] < -0.15


def test_a_hole_in_the_forcing_and_zeros_by_design_are_doubted():
    system = bp.System({"x": "r*light*x"}, forcings="light")
    table = pd.DataFrame({"t": DAYS, "y": noisy(np.exp(0.1 * DAYS)), "jar": 1})
    table = pd.concat([table, table.assign(y=0.0, jar=2)])
    forcing = pd.DataFrame({"light": np.linspace(1, 1.1, 8)}, index=[-3, -2, -1, 0, 15, 16, 17, 18])
    options = {
        "errors": "normal",
        "replicate": "jar",
        "fixed": {"initial[x, 2]": 0},
        "forcing": forcing,
    }
    mle = quietly(bp.Calibration(table, system=system, time="t", observed="y", **options).mle)
    assert doubts(mle, "has a hole of 15")
    assert doubts(mle, "16 zeros in 'y'")


def test_a_sum_is_not_passed_off_as_a_product():
    table = quietly(npz_model(fixed={}).mle).identifiability()
    assert table["finding"][10:].to_dict() == {"d_P, N_T": "trade off"}


@pytest.mark.slow
def test_sound_series_are_covered_and_seldom_doubted():
    t = np.linspace(0, 15, 40)
    fits = [quietly(growth(noisy(curve(t), seed), t).mle) for seed in range(30)]
    assert sum(bool(mle.warnings) for mle in fits) <= 2
    assert sum(mle.summary().lower["r"] < 0.7 < mle.summary().upper["r"] for mle in fits) >= 25


def test_a_missing_process_and_a_slip_are_doubted():
    t = np.linspace(0, 30, 60)
    assert doubts(
        quietly(growth(noisy(curve(t) * np.exp(0.3 * np.sin(t / 2))), t).mle), "correlated"
    )
    assert doubts(quietly(growth(noisy(curve(t)) * np.where(t == 30, 10, 1), t).mle), "at time 30")


def test_a_wrong_compiled_system_is_caught(monkeypatch):
    other = program.load(bp.System({"x": "r*x*(1 - (x/K)^1.01)"})._equations)
    monkeypatch.setattr(program, "load", lambda equations: other)
    model = growth(noisy(curve(DAYS)))
    with pytest.raises(RuntimeError, match="independent likelihood check failed"):
        model.mle()


@pytest.mark.slow
def test_the_blasius_chemostat_with_nitrogen_hidden():
    system = bp.System(
        {
            "N": "delta*(N_in - N) - mu*N*P",
            "P": "mu*N*P - grazing - delta*P",
            "Z": "a*grazing - (delta + d_Z)*Z",
        },
        definitions={"grazing": "g*P/(P + P_half)*Z"},
        bounds={"a": (0, 1)},
    )
    model = bp.Calibration(
        real("blasius_chemostat/data.csv").query("experiment == 'C1' and 120 <= day <= 140"),
        system=system,
        time="day",
        observed={"P": "algae_1e6_cells_ml", "Z": "rotifers_per_ml"},
        conversion={"P": "estimate", "Z": "estimate"},
        fixed={"delta": 0.55, "N_in": 80},
    )
    mle = quietly(model.mle)
    assert mle.loglik == pytest.approx(-62.205, abs=0.01)
    assert mle.identifiability().loc["a", "finding"] == "left to the prior"


@pytest.mark.slow
def test_a_forced_season_of_greifensee():
    from benchmarks.real_calibrations import lake

    mle = quietly(lake(real("greifensee/data.csv"), process_noise=False).mle)
    assert min(mle.statistics["autocorrelation[P]"], mle.statistics["autocorrelation[Z]"]) > 0.5
    assert "process_noise=True" in doubts(mle, "residuals are autocorrelated")[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"system": "logistic"}, "must be a bp.System"),
        ({"observed": {"y": "x"}}, "keyed by state"),
        ({"errors": "weibull"}, "unknown"),
        ({"errors": "negative_binomial"}, "row 0: 1.5 is not a whole count"),
        ({"observed": "zeros"}, "1 zero.*detection_limit={'x'"),
        ({"t0": 1}, "row 0: 0 is before the initial state"),
        ({"forcing": {"light": 1}}, "has no forcing"),
        ({"conversion": -1}, "above zero or 'estimate'"),
        ({"conversion": 2, "fixed": {"conversion": 3}}, "Give one"),
        ({"shared_initial": True}, "needs replicate"),
        ({"replicate": "jar"}, "for jar 'b' has no sample after"),
        ({"start": {"k": 1}}, "Did you mean 'K'"),
        ({"system": bp.System({"x": "sigma*x"})}, "uses the name 'sigma'"),
        ({"system": bp.System({"x": "light*x"}, forcings="light")}, "is forced by light"),
    ],
)
def test_bad_input(options, message):
    table = pd.DataFrame(
        {"t": range(6), "y": np.arange(6) + 1.5, "zeros": range(6), "jar": [*"aaaaab"]}
    )
    with pytest.raises(bp.DataError, match=message):
        bp.Calibration(
            table, **{"system": systems.LOGISTIC, "time": "t", "observed": "y"} | options
        )
