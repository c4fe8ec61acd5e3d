"""Every model's `idata` goes through ArviZ's whole workflow, and PyMC's predictive sampling."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayesplank as bp
from bayesplank._data.response import as_lower_bounds
from bayesplank._inference.mcmc import sampling
from bayesplank._pymc import groups, stack
from tests.effects.cases import case
from tests.pymc_users.models import MODELS
from tests.support import quietly, wandering, weekly, weekly_model

# isort: split
import pymc as pm

az = stack.az
OLD = az.__version__.startswith("0.")
HELD = {"mu0": 5, "kappa": 0.1, "process_sd": 0.6}
EVERY = MODELS | {
    "pooled": lambda: case("lognormal with zeros")[0],
    "process_noise": lambda: weekly_model(wandering(80, 1), process_noise=True, fixed=HELD),
}
FILTERED = ("process_noise", "gompertz")
pytestmark = pytest.mark.filterwarnings("ignore:::arviz")


def extended(model, draws=200):
    fit = quietly(model.fit, seed=1, progress=False, chains=2, draws=draws)
    assert quietly(fit.extend_idata, draws=100) is fit.idata
    return fit


@cache
def fitted(name):
    return extended(EVERY[name]())


def psense(idata, name):
    found = az.psens(idata, component="prior") if OLD else az.psense(idata, group="prior")
    return found[name]


def draw_every_plot(idata, names):
    for plot in (az.plot_trace, az.plot_rank, az.plot_pair, az.plot_forest):
        plot(idata, var_names=names)
    az.plot_energy(idata)
    if OLD:
        az.plot_dist_comparison(idata, var_names=names)
        az.plot_ppc(idata, num_pp_samples=5)
        az.plot_ppc(idata, group="prior", num_pp_samples=5, kind="scatter")
        az.plot_loo_pit(idata, "observed", ecdf=True)
    else:
        one = idata.isel(group=0, drop=True, missing_dims="ignore")  # as the manual says
        az.plot_prior_posterior(one, var_names=names)
        az.plot_ppc_dist(idata, num_samples=5)
        az.plot_ppc_dist(idata, group="prior_predictive", num_samples=5, kind="ecdf")
        az.plot_loo_pit(idata)


@pytest.mark.pymc
@pytest.mark.parametrize("name", EVERY)
def test_arviz_and_pymc_take_every_model(name):
    fit = fitted(name)
    idata, graph, table = fit.idata, fit.model.pymc_model, fit.compare()
    found, names = stack.unpack(idata), list(fit._subject.parameters.free.variables)[:2]
    draw_every_plot(idata, names)

    first = table.iloc[0]
    summary = az.summary(idata, var_names=names, round_to="none").loc[first.name]
    assert summary["r_hat"] == pytest.approx(first["r_hat"])
    assert summary["ess_bulk"] == pytest.approx(first["ess"])
    assert summary["mean"] == pytest.approx(
        fit._draws()[:, fit._subject.parameters.places[first.name]].mean()
    )
    assert set(found["prior"]) == set(found["posterior"])
    assert set(found["constant_data"]) == {each.name for each in graph.data_vars}
    assert np.isfinite(psense(idata, names[0])).all()

    # The data were simulated from the model, so their quantiles should be uniform.
    pit = az.loo_pit(idata, y="observed") if OLD else az.loo_pit(idata)["observed"]
    assert pit.shape == found["observed_data"]["observed"].shape
    if found["observed_data"]["observed"].dtype == float and name not in (*FILTERED, "pooled"):
        assert np.std(np.asarray(pit)) == pytest.approx(12**-0.5, abs=0.06)
    new, seen = found["posterior_predictive"]["observed"], found["observed_data"]["observed"]
    assert float((new < seen).mean() + (new <= seen).mean()) / 2 == pytest.approx(0.5, abs=0.12)

    worse = stack.pack(found | {"log_likelihood": found["log_likelihood"] - 1})
    ranking = az.compare({"worse": worse, "ours": idata})
    assert list(ranking.index) == ["ours", "worse"]
    assert abs(ranking.loc["worse", "elpd_diff"]) == pytest.approx(len(seen), rel=0.1)

    # Predictions follow the data that are set: here, the rows in reverse.
    data = [each for each in graph.data_vars if "row" in graph.named_vars_to_dims[each.name][-1:]]
    pm.set_data({v.name: v.get_value()[..., ::-1].copy() for v in data}, model=graph)
    with groups.interpreting():
        again = groups.predictive(graph, found["posterior"], np.random.default_rng(0))["observed"]
    again = fit._subject.as_recorded(again[..., ::-1])[1]
    if name not in FILTERED:  # whose times are no data
        error = np.sqrt(2 * new.var(("chain", "draw")) / 400)
        assert (
            np.mean(abs(again.mean(axis=(0, 1)) - new.mean(("chain", "draw"))) <= 3 * error) > 0.95
        )


def test_binned_predictions_are_classes(tmp_path):
    fit, scale = fitted("binned"), bp.scales.VILLEFRANCHE
    found, classes = stack.unpack(fit.idata), weekly()["salps"][:260].dropna()
    np.testing.assert_array_equal(found["observed_data"]["observed"], classes)
    np.testing.assert_array_equal(
        found["observed_data"]["observed_lower"], scale.bounds(classes)[0]
    )
    expected = fit.predict()["abundance_class"][:, classes.index]
    for group in ("prior_predictive", "posterior_predictive"):
        assert set(np.unique(found[group]["observed"])) <= set(scale.classes)
    for label in scale.classes:
        share = (found["posterior_predictive"]["observed"] == label).mean()
        assert share == pytest.approx(float((expected == label).mean()), abs=0.01)
    fit.save(tmp_path / "fit.nc")
    for name, group in stack.unpack(bp.load(tmp_path / "fit.nc").idata).items():
        xr.testing.assert_allclose(group, found[name])


def test_without_a_scale_a_count_takes_the_lower_bound_of_a_recorded_class():
    lower, upper = np.array([0, 1, 4, 1]), np.array([0, 3, np.inf, 9])
    found = as_lower_bounds(np.array([[2, 3, 50, 5], [0, 7, 0, 12]]), lower, upper)
    np.testing.assert_array_equal(found, [[1, 1, 4, 1], [0, 4, 0, 10]])


def stock(**priors):
    samples = np.random.default_rng(0).lognormal(1, 0.5, 25)
    table = pd.DataFrame({"x": samples})
    return bp.LognormalStock(table, observed="x", priors=priors)


def test_an_improper_prior_leaves_out_only_its_own_groups():
    fit = quietly(stock(K=bp.Prior("HalfFlat")).fit, seed=1, progress=False, draws=50)
    with pytest.warns(bp.FitWarning, match="prior and prior_predictive are left out"):
        found = stack.unpack(fit.extend_idata())
    assert {"prior", "posterior_predictive", "log_prior"} - set(found) == {"prior"}


@pytest.mark.parametrize("sigma", [0.15, 5])
def test_our_power_scaling_agrees_with_arvizs(sigma, monkeypatch):
    """For a normal posterior, ArviZ's distance rises in proportion to our shift of the mean."""
    ours, measure = [], sampling._sensitivity
    monkeypatch.setattr(sampling, "_sensitivity", lambda *a: ours.append(measure(*a)) or ours[-1])
    model = stock(K=bp.Prior("LogNormal", mu=0.5, sigma=sigma))
    found = stack.unpack(extended(model, 1000).idata)
    logs, prior = np.log(found["posterior"][["K", "sigma"]]), found["log_prior"]
    expected = stats.lognorm.logpdf(found["posterior"]["K"], sigma, scale=np.exp(0.5))
    np.testing.assert_allclose(prior["K"], expected)
    # Ours scales the priors of the logarithms, so ArviZ is given the same.
    theirs = psense(stack.pack({"posterior": logs, "log_prior": prior + logs}), "K")
    assert (theirs > 0.05) == (ours[0][0] > 0.1) == (sigma < 1)
    z = (logs - logs.mean()) / logs.std()
    unit = psense(stack.pack({"posterior": z, "log_prior": z[["K"]]}), "K")
    assert float(theirs / unit) == pytest.approx(ours[0][0], rel=0.2, abs=0.02)
