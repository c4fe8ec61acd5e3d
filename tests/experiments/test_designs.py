"""Whole experiments: their likelihoods, what they recover, and what is doubted or refused."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import bayesplank as bp
from tests.experiments import cases
from tests.experiments.cases import CASES, crossed, fitted, model, simulated
from tests.support import ROOT, doubts, quietly

GROWTH = {"system": bp.systems.EXPONENTIAL, "time": "day", "observed": "y"}
FLASKS = {"system": bp.systems.LOGISTIC, "time": "day", "observed": "cells", "replicate": "flask"}


def gradient(function, values, step=1e-6):
    moves = np.diag(step * np.maximum(np.abs(values), 0.01))
    return [(function(values + m)[0] - function(values - m)[0]) / (2 * m.sum()) for m in moves]


@pytest.mark.parametrize("case", CASES)
def test_the_likelihood_is_scipys_and_has_its_own_gradient(case):
    subject = model(case, tolerance=1e-12)._subject
    values = subject.likelihood.completed(subject.parameters.read(simulated(case)[2]))
    likelihood = subject.conditional
    loglik, slopes = likelihood(values)
    assert loglik == pytest.approx(likelihood.reference(values), abs=1e-5)
    free = likelihood.objective.free
    np.testing.assert_allclose(
        slopes[free], np.array(gradient(likelihood, values))[free], 1e-4, 1e-2
    )


def test_the_marginal_of_repeats_has_its_own_gradient():
    subject = model(cases.repeats, tolerance=1e-12)._subject
    likelihood, values = subject.likelihood, subject.parameters.read(simulated(cases.repeats)[2])
    assert (likelihood.directions.common, likelihood.directions.shape[1]) == (1, 5)
    free = likelihood.objective.free
    expected = np.array(gradient(likelihood, values, 1e-4))
    np.testing.assert_allclose(likelihood(values)[1][free], expected[free], 2e-3, 2e-2)


@pytest.mark.parametrize("case", CASES)
def test_both_paths_recover_the_truth_and_the_fit_reopens(case, tmp_path):
    fit, truth = fitted(case), pd.Series(simulated(case)[2])
    table = fit.compare().loc[truth.index]
    assert not {"sampler failed", "model doubtful", "optimiser failed"} & set(table["verdict"])
    # Twice each interval's reach is about four standard errors.
    for path in ("mle", "posterior"):
        low, high = (2 * table[f"{path}_{end}"] - table[path] for end in ("lower", "upper"))
        assert truth.between(low, high).all()
    fit.save(tmp_path / "fit.nc")
    again = bp.load(tmp_path / "fit.nc")
    assert again.model.loglik(fit.mle.estimates) == pytest.approx(fit.mle.loglik, abs=1e-3)
    assert again.predict(draws=5).equals(fit.predict(draws=5))


@pytest.mark.pymc
@pytest.mark.parametrize("case", CASES)
def test_the_pymc_model_has_the_same_likelihood(case):
    import pytensor

    fit = fitted(case)
    graph, draw = fit.model.pymc_model, fit.idata["posterior"].isel(chain=0, draw=0)
    import pymc as pm

    terms = pm.logp(graph["observed"], graph.rvs_to_values[graph["observed"]])
    function = pytensor.function(graph.free_RVs, terms, mode="FAST_COMPILE")
    found = function(*(draw[each.name].to_numpy() for each in graph.free_RVs))
    expected = fit.idata["log_likelihood"]["observed"][0, 0]
    np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-2)
    drawn = pm.draw(pm.do(graph, {v: draw[v.name].to_numpy() for v in graph.free_RVs})["observed"])
    assert np.isfinite(drawn).all()


def test_known_errors_are_weighted_least_squares():
    rng, day = np.random.default_rng(0), np.arange(40.0) / 4
    sd = rng.uniform(0.02, 0.4, 40)
    table = pd.DataFrame({"day": day, "sd": sd, "y": np.exp(0.3 * day + rng.normal(0, sd))})
    mle = bp.Calibration(table, known_sigma={"b": "sd"}, **GROWTH).mle()
    line, covariance = np.polyfit(day, np.log(table["y"]), 1, w=1 / sd, cov="unscaled")
    assert list(mle.estimates) == ["g", "initial[b]"]
    assert mle.summary().loc["g", ["estimate", "se"]].tolist() == pytest.approx(
        [line[0], covariance[0, 0] ** 0.5], rel=1e-4
    )
    expected = stats.lognorm(sd, scale=np.exp(np.polyval(line, day))).logpdf(table["y"]).sum()
    assert mle.loglik == pytest.approx(expected, abs=1e-5)
    for factor, words in ((0.4, "too narrow"), (3, "too wide")):
        wrong = bp.Calibration(table.assign(sd=factor * sd), known_sigma="sd", **GROWTH)
        assert words in doubts(quietly(wrong.mle), "what known_sigma says")[0]


def test_classes_and_volumes_have_scipys_probabilities():
    table = crossed(day=range(10)).assign(volume=[1, 2] * 5)
    table["y"], scale = [1, 2, 2, 2, 3, 3, 3, 4, 4, 5], bp.scales.VILLEFRANCHE
    options = {"scale": scale, "coding": "class", "conversion": "volume", "errors": "poisson"}
    found = bp.Calibration(table, **GROWTH | options).loglik({"g": 0.5, "initial[b]": 1})
    counts = stats.poisson(np.exp(0.5 * table["day"]) * table["volume"])
    low, high = (np.take(ends, table["y"] - 1) for ends in (scale.lower, scale.upper))
    assert found == pytest.approx(np.log(counts.cdf(high) - counts.cdf(low - 1)).sum())


def test_repeats_say_no_more_than_their_means_and_are_doubted_until_declared():
    table, options, truth = cases.repeats()
    table = crossed(flask=range(8), day=range(4), reading=range(3)).assign(
        dose=lambda t: t["flask"] / 10
    )
    options = options | {"time": "day", "effects": {"conversion[x]": "(1 | flask:day)"}}
    del truth["r_sd[flask]"], options["priors"]
    table = bp.Calibration(table, **options).simulate(truth, seed=2)
    declared, plain = quietly(bp.Calibration(table, **options).mle), options | {"effects": None}
    means = np.exp(np.log(table["y"]).groupby([table[n] for n in ("flask", "dose", "day")]).mean())
    averaged = quietly(bp.Calibration(means.reset_index(), **plain).mle).summary()[:4]
    np.testing.assert_allclose(declared.summary()[:4].iloc[:, :4], averaged.iloc[:, :4], rtol=2e-3)
    assert not doubts(declared, "repeated readings")
    (doubt,) = doubts(quietly(bp.Calibration(table, **plain).mle), "repeated readings")
    assert "effects={'conversion[x]': '(1 | flask:day)'}" in doubt


def test_declaring_repeats_does_not_hide_the_wrong_equations():
    table = crossed(day=np.arange(40) / 3, reading=range(2))
    errors = np.random.default_rng(0).normal(0, 0.02, 80)
    table["y"] = np.exp(errors) * 50 / (1 + 49 * np.exp(-0.6 * table["day"]))
    mle = quietly(bp.Calibration(table, effects={"conversion": "(1 | day)"}, **GROWTH).mle)
    assert doubts(mle, "autocorrelated")
    assert mle.statistics["r_squared[b]"] < 0.95


def test_flasks_that_differ_by_chance_are_named_as_the_cause():
    table = pd.read_csv(ROOT / "benchmarks" / "flasks.csv")
    pooled = bp.Calibration(table, shared_initial=True, effects={"r": "treatment"}, **FLASKS)
    assert "{'r': 'treatment + (1 | flask)'}" in quietly(pooled.mle).remedies[0].code


def test_contrasts_are_those_of_a_fit_with_the_other_level_first():
    table, options, _ = simulated(cases.transfers)
    fit, name = fitted(cases.transfers), "r[medium=f/2] / r[medium=L1]"
    found = fit.contrasts()
    assert len(found) == 3
    assert list(fit.mle.contrasts("l1").index) == ["r[medium=K] / r[medium=L1]", name]
    reordered = table.assign(medium=pd.Categorical(table["medium"], ["L1", "f/2", "K"]))
    other, effect = quietly(bp.Calibration(reordered, **options).mle), "r_effect[medium=f/2]"
    expected = np.exp(other.summary().loc[effect, ["estimate", "lower", "upper"]].astype(float))
    np.testing.assert_allclose(
        found.loc[name, ["mle", "mle_lower", "mle_upper"]].astype(float), expected, 3e-3
    )
    null = quietly(bp.Calibration(reordered, **options, fixed={effect: 0}).mle)
    p = stats.chi2.sf(2 * (other.loglik - null.loglik), 1)
    assert found.loc[name, "p_value"] == pytest.approx(p, rel=0.02)
    assert found.loc[name, "probability"] < 0.1


def test_a_rate_of_either_sign_has_differences():
    table = crossed(dish=list("abc"), day=range(12))
    options = GROWTH | {"replicate": "dish", "shared_initial": True, "effects": {"g": "dish"}}
    truth = {
        "g": -0.1,
        "g_effect[dish=b]": 0.3,
        "g_effect[dish=c]": 0.1,
        "initial": 1,
        "sigma": 0.1,
    }
    mle = quietly(
        bp.Calibration(bp.Calibration(table, **options).simulate(truth, seed=1), **options).mle
    )
    row = mle.contrasts().loc["g[dish=c] - g[dish=b]"]
    assert row["estimate"] == pytest.approx(-0.2, abs=4 * row["se"])
    assert row["p_value"] < 1e-6


def test_a_new_flask_is_predicted_at_a_new_dose_and_a_dose_holds_beyond_the_samples():
    fit = fitted(cases.repeats)
    new = pd.DataFrame({"flask": ["new", "new", 7], "day": [0, 2, 9], "dose": [0.2, 0.2, np.nan]})
    x = fit.predict(new)["x_median"].to_numpy()
    assert x[:2] == pytest.approx([2, 2 * np.exp(1.2)], rel=0.3)
    assert 2 < x[2] < 4
    with pytest.raises(bp.DataError, match="need a value of 'dose'"):
        fit.predict(new.drop(columns="dose"))


def test_predictions_follow_the_events_and_each_rows_volume():
    new = pd.DataFrame({"day": [2, 2.0001, 2.0001], "volume": [1, 1, 100]})
    found = fitted(cases.perturbed).predict(new)
    assert (found["P"][:, 1] / found["P"][:, 0]).to_numpy() == pytest.approx(0.1, rel=1e-3)
    assert float(found["P_sample"][:, 2].mean()) == pytest.approx(
        100 * float(found["P"][:, 2].mean()), rel=0.02
    )
    assert set(np.unique(fitted(cases.classes).predict(draws=50)["Z_class"])) <= set(range(1, 8))


def test_a_steady_start_that_is_unstable_or_one_of_several_is_warned_of():
    table = crossed(day=np.arange(30) / 3)
    options = {
        "time": "day",
        "initial": "steady",
        "events": pd.DataFrame({"day": [1], "multiply": [0.8]}),
    }
    cycling = {"r": 1, "K": 10, "g": 2, "P_half": 1, "a": 0.5, "d_Z": 0.5}
    allee = bp.System({"x": "r*x*(x/A - 1)*(1 - x/K)"})
    for system, observed, fixed, words in (
        (bp.systems.ROSENZWEIG_MACARTHUR, {"P": "y"}, cycling, "is unstable at the estimates"),
        (allee, "y", {"r": 1, "A": 1, "K": 5}, "more than one stable steady state"),
    ):
        given = bp.Calibration(table, system=system, observed=observed, fixed=fixed, **options)
        assert doubts(quietly(given.mle), words)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"initial": "stable"}, "must be 'steady', or a dict"),
        ({"initial": {"Q": "1"}}, "'Q', which is no state"),
        ({"initial": {"N": "P", "P": "2*N"}}, "initial states go in a circle"),
        ({"initial": {"N": "sigma*P"}}, "uses the name 'sigma' itself"),
        ({"initial": {"N": "P +"}}, "The initial N.*cannot be read"),
        ({"known_sigma": "volume"}, "Say which series"),
        ({"known_sigma": {"N": 0.1}}, r"fixed=\{'sigma\[N\]'"),
        ({"known_sigma": {"P": "gappy"}}, "has no sigma"),
        ({"known_sigma": {"N": "gappy"}}, "row 3.*no error above zero"),
        ({"conversion": {"P": "litres"}}, "or name a column"),
        ({"scale": {"P": bp.scales.CPR}}, "Say what column 'z' holds"),
        ({"observed": {"N": ("y", "z", "gappy"), "P": "z"}}, "give each a row"),
        ({"events": [1]}, "must be a DataFrame"),
        ({"events": pd.DataFrame({"day": [1], "add": [1], "flask": ["a"]})}, "no meaning there"),
    ],
)
def test_a_bad_design_is_refused(changes, message):
    table, options, _ = simulated(cases.perturbed)
    table = table.assign(gappy=np.where(table.index == 3, np.nan, 0.1))
    with pytest.raises(bp.DataError, match=message):
        bp.Calibration(table, **options | changes)


def test_events_of_an_unknown_flask_and_impossible_starts_are_refused():
    with pytest.raises(bp.DataError, match="has an event but no samples"):
        model(cases.transfers, events=pd.DataFrame({"day": [1], "flask": ["g"], "add": [1]}))
    table = crossed(day=range(9))
    weighted = bp.System({"N": "-q*mu*N*P + q*d*P", "P": "mu*N*P - d*P"})
    with pytest.raises(bp.DataError, match="conserves a total of N, P"):
        bp.Calibration(table, system=weighted, time="day", observed={"P": "y"}, initial="steady")
    endless = bp.Calibration(
        table, **GROWTH | {"system": bp.System({"b": "a"}), "initial": {"b": "-a"}}
    )
    with pytest.raises(bp.DataError, match="initial= makes b negative"):
        endless.mle()


def lagged(table, values, z=0.0):
    """The log-likelihood of each sample of a logistic that starts late, in closed form."""
    lag, r, K, first, sigma = values[:5]
    elapsed = np.maximum(table["day"].to_numpy() - lag * np.exp(z), 0)
    return stats.lognorm.logpdf(
        table["y"], sigma, scale=K / (1 + (K / first - 1) * np.exp(-r * elapsed))
    )


LAG = {"lag": 2, "r": 0.9, "K": 80, "initial": 2, "sigma": 0.1}


def test_a_lag_that_falls_on_a_sample_has_its_maximum_and_its_limits():
    table = crossed(day=np.arange(13.0).repeat(3))
    table["y"] = 80 / (1 + 39 * np.exp(-0.9 * np.maximum(table["day"] - 2, 0)))
    table["y"] *= np.resize([0.9, 1, 1.1], 39) * np.where(
        table["day"] == 2, 0.85, 1
    )  # a peak there
    found = quietly(bp.Calibration(table, system=cases.LAGGED, time="day", observed="y").mle)
    rows = found.summary()
    assert set(rows["status"]) == {"ok"}
    assert rows.loc["lag", "estimate"] == pytest.approx(2, abs=1e-3)
    for held, name in enumerate(["lag", "r"]):
        for limit in rows.loc[name, ["lower", "upper"]]:
            best = optimize.minimize(
                lambda rest, held, limit: (
                    -lagged(table, np.insert(np.exp(rest), held, limit)).sum()
                ),
                np.log(np.delete(rows["estimate"].to_numpy(), held)),
                (held, limit),
                "Nelder-Mead",
            )
            assert found.loglik + best.fun == pytest.approx(1.921, abs=0.03)


def test_a_lag_that_differs_between_flasks_matches_quadrature_within_its_stated_error():
    options = {"system": cases.LAGGED, "time": "day", "observed": "y", "replicate": "flask"}
    options |= {"shared_initial": True, "effects": {"lag": "(1 | flask)"}}
    design = bp.Calibration(crossed(flask=range(8), day=np.arange(13.0)), **options)
    table = design.simulate(LAG | {"lag_sd": 0.25}, seed=2)
    mle = quietly(bp.Calibration(table, **options).mle)
    values, z = mle.summary()["estimate"].to_numpy(), np.linspace(-6, 6, 1201)[:, None]
    by_flask = lagged(table, values, values[5] * z).reshape(-1, 8, 13).sum(axis=2)
    exact = special.logsumexp(by_flask + stats.norm.logpdf(z) + np.log(0.01), axis=0).sum()
    assert set(mle.summary()["status"]) == {"ok"}
    assert mle.loglik + mle.statistics["laplace_error"] == pytest.approx(exact, abs=0.1)
    assert mle.loglik == pytest.approx(exact, abs=1)


def test_an_event_without_an_hour_and_a_column_taken_for_a_parameter_are_caught():
    table = crossed(day=pd.date_range("2024-01-01 10:00", periods=8)).assign(inoculum=2)
    events = pd.DataFrame({"day": ["2024-01-03"], "multiply": [0.5]})
    with pytest.warns(bp.FitWarning, match="2024-01-03 has no time of day"):
        bp.Calibration(table, events=events, **GROWTH)
    bp.Calibration(table, events=events.assign(day="2024-01-03 10:00"), **GROWTH)
    with pytest.raises(bp.DataError, match="also a column of the table"):
        bp.Calibration(table, initial={"b": "inoculum"}, **GROWTH)
    with pytest.raises(bp.DataError, match="uses no free parameter"):
        bp.Calibration(table, derived={"two": 2}, **GROWTH)
