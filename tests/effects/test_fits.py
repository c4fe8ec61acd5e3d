"""All that a fit does, for one with effects, groups and quantities of the user's own."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import bayesplank as bp
from bayesplank._cli import main
from bayesplank._inference.mcmc.densities import INTERPRETED
from bayesplank._inference.results.predictions import Request
from tests.effects.cases import case, survey
from tests.support import assert_sampled_well, quietly

# isort: split
import pymc as pm

TRUTH = {"r": 0.15, "K": 30, "process_sd": 0.25, "sigma": 0.3, "K_sd[station]": 0.5}
TRUTH |= {
    "K_effect[sin1]": 0.5,
    "K_effect[cos1]": 0,
    "K_effect[temp]": 0.05,
    "r_effect[site=bay]": 0.5,
}
OPTIONS = {
    "time": "t",
    "observed": "y",
    "replicate": "station",
    "observation_error": True,
    "period": 12,
    "effects": {"K": "season(1) + temp + (1 | station)", "r": "site"},
    "derived": {"return_time": "1/r", "amplitude": "sqrt(K_effect[sin1]^2 + K_effect[cos1]^2)"},
}


@pytest.fixture(scope="module")
def table():
    design = survey(8, 50).replace({"station": {"s0": "$<b>"}})
    design["site"] = pd.Categorical(design["site"], ["open", "bay"])
    return bp.StochasticGompertz(design, **OPTIONS).simulate(TRUTH, seed=2)


@pytest.fixture(scope="module")
def fit(table):
    return quietly(bp.StochasticGompertz(table, **OPTIONS).fit, seed=1, progress=False, level=0.99)


def test_both_paths_recover_the_truth(fit):
    assert_sampled_well(fit)
    for name, row in fit.compare().iterrows():
        assert row["mle_lower"] < TRUTH[name] < row["mle_upper"]
        assert row["posterior_lower"] < TRUTH[name] < row["posterior_upper"]
    groups = fit.group_effects().loc["K_by_station"]
    assert list(groups.index) == list(fit.idata["posterior"]["station"].to_numpy())
    np.testing.assert_allclose(groups["mle"], groups["posterior"], atol=0.06)


def test_derived_quantities_are_profiled_for_each_treatment(fit, table):
    """Each treatment's is the reciprocal of r in the model that has it as the first level."""
    found, swapped = fit.derived(), table.assign(site=table["site"].astype(str))
    other = quietly(bp.StochasticGompertz(swapped, **OPTIONS).mle, level=0.99)
    for site, mle in (("open", fit.mle), ("bay", other)):
        ours = found.loc[f"return_time[site={site}]", ["mle", "mle_upper", "mle_lower"]]
        theirs = mle.summary().loc["r", ["estimate", "lower", "upper"]]
        np.testing.assert_allclose(ours.astype(float), 1 / theirs.astype(float), rtol=1e-3)
    assert "amplitude" in str(fit)
    posterior, graph = fit.idata["posterior"], fit.model.pymc_model
    expected = 1 / (posterior["r"] * np.exp(posterior["r_effect"][..., 0]))
    np.testing.assert_allclose(posterior["return_time"][..., 1], expected)
    point = {graph["r"]: 2.0, graph["r_effect"]: [np.log(2)]}
    np.testing.assert_allclose(graph["return_time"].eval(point, mode=INTERPRETED), [0.5, 0.25])


def test_a_ratio_whose_denominator_may_be_zero_has_no_limits(table):
    options = OPTIONS | {"derived": {"inverse": "1/K_effect[cos1]"}}
    row = quietly(bp.StochasticGompertz(table, **options).mle, level=0.99).derived().loc["inverse"]
    assert (row["lower"], row["upper"]) == (-np.inf, np.inf)


def test_an_unseen_group_is_drawn_from_the_spread_between_groups(fit, table):
    rows = {"t": 1200.0, "temp": table["temp"].mean(), "site": "open"}
    new = pd.DataFrame([rows | {"station": name} for name in ("s1", "new", "new", "other")])
    logs, draws = np.log(fit.predict(new, draws=4000)["stock"].to_numpy()), fit.idata["posterior"]
    process = float((draws["stationary_sd"] ** 2).mean())
    level = np.log(draws["K"]) + draws["K_effect"].sel(K_term="cos1")
    known = level + draws["K_by_station"].sel(station="s1")
    assert logs[:, 0].mean() == pytest.approx(float(known.mean()), abs=0.04)
    assert logs[:, 0].var() == pytest.approx(process + float(known.var()), rel=0.15)
    spread = float(level.var() + (draws["K_sd"] ** 2).mean())
    assert logs[:, 1].var() == pytest.approx(process + spread, rel=0.15)
    np.testing.assert_array_equal(logs[:, 1], logs[:, 2])
    assert np.corrcoef(logs[:, 1], logs[:, 3])[0, 1] < 0.25


def test_new_rows_need_their_covariates_but_not_their_populations_own(fit):
    new = pd.DataFrame({"t": [5.5], "station": "s1", "temp": 10.0})
    assert np.isfinite(fit.predict(new, draws=5)["stock"]).all()
    for bad, message in (
        (new.drop(columns="temp"), "term temp: The table has no column 'temp'"),
        (new.assign(temp=np.nan), "row 0: an empty cell gives no value"),
        (new.assign(site="reef"), "term site: .*'reef' is a level that no fitted sample has"),
    ):
        with pytest.raises(bp.DataError, match=message):
            fit.predict(bad)


def test_it_is_saved_whole_and_reported(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again = bp.load(tmp_path / "fit.nc")
    assert str(again) == str(fit)
    pd.testing.assert_frame_equal(again.group_effects(), fit.group_effects(), atol=1e-4)
    assert again.predict(draws=5).identical(fit.predict(draws=5))
    assert again.loo().n_data_points == 400
    again.report(tmp_path / "fit.html")
    page = (tmp_path / "fit.html").read_text("utf-8")
    for words in (
        "Laplace",
        "season(1) + temp + (1 | station)",
        "K_by_station[$&lt;b&gt;]",
        "amplitude",
    ):
        assert words in page


def test_the_plots_show_the_estimates(fit):
    site, season, slope = fit.plot("effects").axes
    x, y = slope.lines[-1].get_data()
    assert np.polyfit(x, y, 1)[0] == pytest.approx(fit.mle.estimates["K_effect[temp]"])
    assert np.polyfit(*slope.lines[1].get_data(), 1)[0] == pytest.approx(0.05, abs=0.03)
    assert [each.get_text() for each in site.get_xticklabels()] == ["open", "bay"]
    cycle = fit.plot("season").axes[0].lines[-1].get_ydata()
    np.testing.assert_allclose(cycle, fit.mle.estimates["K"] * np.exp(season.lines[-1].get_ydata()))
    assert len(fit.plot("groups").axes[0].get_yticklabels()) == 8


@pytest.mark.slow
def test_coverage_draws_new_groups_in_each_run():
    design = survey(12, 6)
    model = bp.LognormalStock(design, observed="y", effects={"K": "(1 | station)"})
    truth = {"K": 30, "sigma": 0.05, "K_sd[station]": 1.0}
    means = [np.log(model.simulate(truth, seed=i)["y"]).mean() for i in range(200)]
    assert np.std(means) == pytest.approx(12**-0.5, rel=0.2)
    study = quietly(model.coverage, truth, runs=4, posterior=False, seed=1, progress=False)
    assert study.runs["estimate"].nunique() == 12


def test_the_command_line_reaches_it(fit, table, tmp_path):
    table.to_csv(tmp_path / "bay.csv", index=False)
    words = "stochastic-gompertz --time t --observed y --replicate station --observation-error"
    words += " --period 12 --effect K=season(1)+temp+(1|station) --effect r=site --derived back=1/r"
    result = CliRunner().invoke(
        main, [*words.split(), "--mle-only", "--json", str(tmp_path / "bay.csv")]
    )
    record = json.loads(result.stdout)
    assert record["loglik"] == pytest.approx(fit.mle.loglik, abs=1e-4)
    assert (len(record["groups"]), "back[site=bay]" in record["derived"]) == (8, True)


@pytest.mark.parametrize(
    "name", ["gamma by group, censored, with zeros", "growth", "censuses", "equations"]
)
def test_the_other_models_fit_draw_and_save(name, tmp_path):
    model, truth = case(name)
    short = {"draws": 60, "tune": 75, "chains": 2, "target_accept": 0.8}
    fit = quietly(model.fit, seed=1, progress=False, **short)
    assert 0 < 2 * (fit.mle.loglik - model.loglik(truth)) < 4 * len(fit.compare())
    assert fit.idata["sample_stats"].attrs["checked_draws"] == 4
    for kind in (model._subject.plots[0], "effects"):
        assert fit.plot(kind).axes
    fit.save(tmp_path / "fit.nc")
    assert str(bp.load(tmp_path / "fit.nc")) == str(fit)


@pytest.mark.pymc
def test_sampling_the_pymc_model_agrees():
    model = bp.LognormalStock(survey(10, 8), observed="y", effects={"K": "temp + (1 | station)"})
    ours, theirs = (
        quietly(model.fit, seed=1, progress=False, draws=600, sampler=each)
        for each in ("nutpie", "pymc")
    )
    for table in (bp.Fit.compare, bp.Fit.group_effects):
        width = table(ours)["posterior_upper"] - table(ours)["posterior_lower"]
        for column in ("posterior", "posterior_lower", "posterior_upper"):
            assert np.all(abs(table(ours)[column] - table(theirs)[column]) < 0.15 * width)


@pytest.mark.pymc
@pytest.mark.parametrize(
    "name",
    [
        "lognormal with zeros",
        "gamma in intervals",
        "gompertz with heavy tails",
        "stationary growth",
    ],
)
def test_pymc_draws_samples_as_we_do(name):
    model, truth = case(name)
    subject = model._subject
    values = subject.parameters.named(subject.parameters.read(truth))
    graph = pm.do(model.pymc_model, {name: values[name] for name in subject.parameters.variables})
    theirs = pm.draw(graph["observed"], 150, random_seed=1, mode="FAST_COMPILE")
    rng = np.random.default_rng(0)
    draws = subject.conditional.parameters.with_deviations(np.tile(values.array, (150, 1)), rng)
    predicted = subject.predict(draws, Request(None, 0.9, rng, given=False))
    ours = predicted[subject.design.series[0].sample].to_numpy()
    quartiles = np.quantile(ours, [0.4, 0.6, 0.8])
    shares = [[np.mean(each <= q) for q in quartiles] for each in (ours, theirs)]
    np.testing.assert_allclose(*shares, atol=0.05)
