"""Whole fits with process noise: what they recover, predict, check and refuse."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import bayesplank as bp
from benchmarks import real_calibrations
from tests.experiments import cases
from tests.experiments.cases import crossed
from tests.support import doubts, quietly, real

PAIR = {"system": bp.systems.LOTKA_VOLTERRA, "time": "day", "observed": {"P": "y", "Z": "z"}}
RATES = {"alpha": 0.6, "beta": 0.03, "delta": 0.025, "gamma": 0.8}
TRUTH = RATES | {"sigma": 0.12, "process_sd": 0.1}
LOGISTIC = {"system": bp.systems.LOGISTIC, "time": "day", "observed": "y"}


def simulated(values=TRUTH, days=40, **options):
    design = bp.Calibration(
        crossed(day=np.arange(days) * 0.7), process_noise=True, **PAIR | options
    )
    return design.simulate(values | {"initial[P]": 30, "initial[Z]": 8}, seed=1)


@cache
def fitted():
    model = bp.Calibration(simulated(), process_noise=True, **PAIR)
    return quietly(model.fit, seed=1, draws=500, progress=False)


def test_both_paths_recover_the_rates_and_the_exact_equations_are_rejected():
    fit = fitted()
    table, truth = fit.compare().loc[list(RATES)], pd.Series(RATES)
    for path in ("mle", "posterior"):
        low, high = (2 * table[f"{path}_{end}"] - table[path] for end in ("lower", "upper"))
        assert truth.between(low, high).all()
    assert not {"model doubtful", "sampler failed", "optimiser failed"} & set(
        fit.compare()["verdict"]
    )
    assert not any(name.startswith("initial") for name in fit.mle.estimates)
    assert fit.mle.tests.loc["process_noise", "p_value"] < 0.001
    assert abs(fit.mle.statistics["filter_error"]) < 0.5
    assert fit.mle.statistics["posterior_filter_shift"] < 0.25


def test_without_noise_in_the_data_the_exact_equations_are_not_rejected():
    model = bp.Calibration(simulated(TRUTH | {"process_sd": 0}), process_noise=True, **PAIR)
    assert quietly(model.mle).tests.loc["process_noise", "p_value"] > 0.01


def test_bands_are_narrow_at_the_samples_and_widen_into_the_future():
    found = fitted().predict(pd.DataFrame({"day": [14, 27.3, 28, 35]}))
    widths = np.log(found["P_upper"] / found["P_lower"]).to_numpy()
    assert widths[0] < 0.5
    assert np.all(np.diff(widths[1:]) > 0)
    assert np.all(found["P_sample_upper"] > found["P_upper"])


def test_a_fit_reopens_with_its_integrated_start_and_draws_and_reports(tmp_path):
    fit = fitted()
    fit.save(tmp_path / "fit.nc")
    again = bp.load(tmp_path / "fit.nc")
    assert repr(again.model) == repr(fit.model)
    assert again.predict(draws=5).equals(fit.predict(draws=5))
    assert len(again.plot("forecast", until=40).axes) == 2
    assert again.extend_idata(draws=20)["posterior_predictive"]["observed"].shape == (4, 500, 80)


@pytest.mark.pymc
def test_the_pymc_model_has_the_same_likelihood_and_draws_samples():
    import pymc as pm
    import pytensor

    fit = fitted()
    graph, draw = fit.model.pymc_model, fit.idata["posterior"].isel(chain=0, draw=0)
    point = {each: draw[each.name].to_numpy() for each in graph.free_RVs}
    logp = pm.logp(graph["observed"], graph.rvs_to_values[graph["observed"]])
    found = pytensor.function(list(point), logp, mode="FAST_COMPILE")(*point.values())
    assert found == pytest.approx(
        float(fit.idata["log_likelihood"]["observed"][0, 0].sum()), abs=1e-6
    )
    drawn = pm.draw(pm.do(graph, point)["observed"], random_seed=1, mode="FAST_COMPILE")
    assert np.log(
        drawn[:4] / fit.idata["observed_data"]["observed"][:4]
    ).to_numpy() == pytest.approx(0, abs=1)


def test_a_filter_that_is_poor_is_doubted():
    """The stock's logarithm wanders by more than one between samples, past a sharp ceiling."""
    table, values = crossed(day=np.arange(150.0)), {"r": 1.5, "K": 5, "process_sd": 1.3}
    options = LOGISTIC | {"process_noise": True, "fixed": {"sigma": 0.1}}
    table = bp.Calibration(table, **options).simulate(values, seed=1)
    assert doubts(quietly(bp.Calibration(table, **options).mle), "The Gaussian filter is poor")


@pytest.mark.slow
def test_flasks_with_effects_events_and_a_lag_recover_their_treatments():
    table, options, truth = cases.transfers()
    options = options | {"time": "day", "process_noise": True}
    table = bp.Calibration(table, **options).simulate(truth | {"process_sd": 0.08}, seed=1)
    rows = quietly(bp.Calibration(table, **options).mle).summary()
    for name, value in (truth | {"process_sd[x]": 0.08}).items():
        assert rows.loc[name, "estimate"] == pytest.approx(
            value, abs=2 * np.ptp(rows.loc[name, ["lower", "upper"]])
        )


def test_a_total_is_kept_by_a_definition_and_otherwise_refused():
    table, observed = crossed(day=np.arange(20.0)), {"P": "y", "Z": "z"}
    given = {"time": "day", "observed": observed, "process_noise": True}
    with pytest.raises(bp.DataError, match=r"definitions=\{'N': 'total - P - Z - D'\}"):
        bp.Calibration(table, system=bp.systems.NPZD, **given)
    model = bp.Calibration(table, system=bp.systems.QUADRATIC_NPZ, fixed={"N_T": 20}, **given)
    found = quietly(model.predict_prior, draws=20, seed=1)
    assert np.nanmax(np.abs(found["N"] + found["P"] + found["Z"] - 20)) < 1e-6


def test_only_the_named_states_wander_and_an_unseen_start_stays_a_parameter():
    model = bp.Calibration(simulated(), process_noise=["Z"], **PAIR | {"observed": {"P": "y"}})
    assert model._subject.parameters.free.names == [
        *bp.systems.LOTKA_VOLTERRA.parameters,
        "initial[Z]",
        "sigma[P]",
        "process_sd[Z]",
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"process_noise": 0.1}, "True, False or a list of states"),
        ({"process_noise": ["y"]}, "'y', which is no state"),
        (
            {"priors": {"initial": bp.Prior("Gamma", alpha=2, beta=1)}},
            "integrated out over its prior",
        ),
        ({"effects": {"process_sd": "day"}}, "changes within a population"),
        ({"initial": {"x": "K/share"}}, "grows without limit"),
    ],
)
def test_bad_noise_is_refused(options, message):
    with pytest.raises(bp.DataError, match=message):
        bp.Calibration(crossed(day=range(20)), **LOGISTIC | {"process_noise": True} | options).mle()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lynx_hare", "greifensee"])
def test_real_series_sample_cleanly_and_leave_no_correlation(name):
    fit = quietly(
        real_calibrations.MODELS[name](real(f"{name}/data.csv")).fit, seed=1, progress=False
    )
    assert not {"sampler failed", "optimiser failed"} & set(fit.compare()["verdict"])
    assert max(abs(fit.mle.statistics[f"autocorrelation[{state}]"]) for state in "PZ") < 0.2


@pytest.mark.slow
def test_veilleuxs_predators_die_at_about_one_a_day():
    mle = quietly(real_calibrations.ciliates(real("veilleux/data.csv")).mle)
    assert mle.estimates["d_Z"] == pytest.approx(1, abs=0.2)
