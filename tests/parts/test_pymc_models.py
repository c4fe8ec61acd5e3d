"""Each model's `pymc_model` is a PyMC model like any other, and is what `fit` samples."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import bayesplank as bp
from bayesplank._display import report
from bayesplank._inference.mcmc import pymc_graph
from bayesplank._inference.mcmc.densities import INTERPRETED
from bayesplank._pymc import stack
from tests.support import (
    BETA,
    exact_model,
    logistic_model,
    logistic_table,
    quietly,
    wandering,
    weekly,
    weekly_model,
)

# isort: split
import pymc as pm
import pytensor


def binned():
    return weekly_model(
        weekly()[:260].assign(hauls=[1, 2] * 130), effort="hauls", baseline="estimate"
    )


def process_noise():
    truth = {BETA: -0.28, "mu0": 9, "gamma": 0.5, "kappa": 0.3, "mu_eq": 20, "process_sd": 0.7}
    fixed = {"mu0": 9, "kappa": 0.3, "gamma": 0.5}
    model = weekly_model(wandering(80, 1), process_noise=True, fixed=fixed)
    return model._with_table(model.simulate(truth, seed=1))


def gamma():
    return bp.GammaStock(bp.datasets.load("ambon_simulated"), observed="volume_ml", by="bay")


def logistic():
    return logistic_model(logistic_table(2 * np.arange(80)))


def logistic_with_error():
    table = logistic_table(2 * np.arange(40), sigma=0.2)[::-1]
    return logistic_model(table, observation_error=True, fixed={"r": 0.25, "sigma": 0.2})


def census():
    counts = bp.BirthDeath(0.5, 0.4).simulate(initial=60, times=range(30), seed=1)[0]
    return bp.BirthDeathCounts(pd.DataFrame({"t": range(30), "n": counts}), time="t", observed="n")


def flasks(**options):
    """Two flasks under changing light, with cells counted in one unit and detritus in another."""
    system = bp.System({"P": "-m*light*P", "D": "m*light*P"}, forcings=["light"])
    table = pd.DataFrame({"t": np.arange(15.0).repeat(2), "flask": [*"ab"] * 15})
    table = table.assign(P=50 - table["t"], D=1 + table["t"], light=1 + np.sin(table["t"]) / 2)
    given = {
        "observed": {"P": "P", "D": "D"},
        "replicate": "flask",
        "conversion": {"D": "estimate"},
        # From the mean of a wide prior, where PyMC starts, a chain may never find the mode.
        "priors": {
            name: bp.Prior("LogNormal", mu=np.log(median), sigma=0.7)
            for name, median in {"m": 0.3, "initial[P]": 60, "conversion": 1.5}.items()
        },
    }
    model = bp.Calibration(
        table, system=system, time="t", fixed={"initial[D]": 5}, **given | options
    )
    truth = {"m": 0.2, "initial[P]": 80, "conversion": 2, "sigma": 0.15}
    return model._with_table(model.simulate(truth, seed=1))


def mixed():
    return flasks(errors={"P": "negative_binomial", "D": "normal"}, detection_limit={"P": 6})


def censored():
    table = bp.datasets.load("ambon_simulated")
    return bp.GammaStock(table, observed="volume_ml", detection_limit=0.4)


MODELS = [binned, process_noise, gamma, logistic, logistic_with_error, census, flasks]
# What each is made of: its data, its deterministics with their dimensions, and its distribution.
STRUCTURE = {
    binned: (
        "integral elapsed log_effort lower upper",
        {"abundance": "row"},
        "BinnedNegativeBinomial",
    ),
    process_noise: ("lower upper log_effort", {}, "StateSpaceMarginal"),
    gamma: ("group_index stock", {"mean": "group"}, "gamma"),
    logistic: ("previous gap samples", {}, "LogisticTransition"),
    logistic_with_error: ("samples", {}, "StateSpaceMarginal"),
    census: ("previous gap samples", {}, "BirthDeathTransition"),
    flasks: (
        "time light step_index series_index samples",
        {"P": "step", "D": "step", "expected": "row"},
        "lognormal",
    ),
}


@cache
def fitted(build):
    return quietly(build().fit, seed=1, progress=False)


@pytest.mark.parametrize("build", MODELS)
def test_its_structure_shows(build):
    graph, (data, deterministics, distribution) = build().pymc_model, STRUCTURE[build]
    assert sorted(each.name for each in graph.data_vars) == sorted(data.split())
    for name, dim in deterministics.items():
        assert graph[name] in graph.deterministics
        assert tuple(graph.named_vars_to_dims[name]) == (dim,)
    assert not graph.potentials
    picture = pm.model_to_graphviz(graph).source
    assert distribution.lower() in picture.lower()
    for name in (*data.split(), *(each.name for each in graph.free_RVs)):
        assert f"{name} ->" in picture or f"-> {name}" in picture


@pytest.mark.parametrize("build", [*MODELS, mixed, censored])
def test_it_has_the_compiled_likelihoods_terms_and_gradient(build):
    subject = build()._subject
    likelihood, free = subject.likelihood, subject.likelihood.objective.free
    values = likelihood.objective.maximise(likelihood.guess).values
    values[free] *= 1.05
    graph = pymc_graph.build(subject, bare=True)
    point = pymc_graph.by_variable(subject, graph, values[free])
    inputs = [graph.rvs_to_values[graph[name]] for name in point]
    terms = graph.logp(graph["observed"], sum=False)[0]
    outputs = [terms, *pytensor.grad(terms.sum(), inputs)]
    found, *gradient = pytensor.function(inputs, outputs, mode=INTERPRETED)(*point.values())
    filtered = STRUCTURE.get(build, " ")[-1] == "StateSpaceMarginal"
    np.testing.assert_allclose(
        found, likelihood(values)[0] if filtered else likelihood.pointwise(values), 1e-6, 1e-6
    )
    np.testing.assert_allclose(np.hstack(gradient), likelihood(values)[1][free], 1e-6, 1e-5)


@pytest.mark.pymc
@pytest.mark.parametrize("build", MODELS)
def test_plain_pm_sample_agrees_with_fit(build):
    fit = fitted(build)
    idata = pm.sample(
        600,
        tune=600,
        chains=2,
        cores=1,
        random_seed=1,
        progressbar=False,
        model=fit.model.pymc_model,
    )
    for variable in fit.model.pymc_model.free_RVs:
        ours, theirs = (each["posterior"][variable.name] for each in (fit.idata, idata))
        ess = [stack.az.ess(each.to_dataset())[variable.name] for each in (ours, theirs)]
        sd, dims = ours.std(("chain", "draw")), ("chain", "draw")
        error = 1.25 * sd * np.sqrt(1 / ess[0] + 1 / ess[1])  # of a difference of medians
        assert np.all(abs(ours.median(dims) - theirs.median(dims)) < 4 * error)
        spreads = [each.quantile(0.84, dims) - each.quantile(0.16, dims) for each in (ours, theirs)]
        np.testing.assert_allclose(*spreads, rtol=0.25)


@pytest.mark.pymc
@pytest.mark.parametrize("build", [*MODELS, mixed, censored])
def test_pymcs_predictions_are_like_the_samples(build):
    fit = fitted(build)
    options = {"random_seed": 1, "progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}}
    few = stack.pack({"posterior": stack.unpack(fit.idata)["posterior"].isel(draw=slice(25))})
    drawn = pm.sample_posterior_predictive(few, model=fit.model.pymc_model, **options)
    drawn, seen = drawn["posterior_predictive"]["observed"], fit.idata["observed_data"]
    assert drawn.shape == (4, 25, seen.sizes["row"])
    lower, upper = seen["observed"], seen.coords.get("observed_upper", seen["observed"])
    ranks = ((drawn < lower).mean() + (drawn <= upper).mean()) / 2
    assert float(ranks) == pytest.approx(0.5, abs=0.1)


@pytest.mark.pymc
def test_sampler_pymc_samples_that_very_model(monkeypatch):
    sampled, sample = [], pm.sample
    monkeypatch.setattr(
        pm, "sample", lambda *a, **k: sampled.append(pm.modelcontext(None)) or sample(*a, **k)
    )
    model = flasks()
    fit = quietly(model.fit, seed=1, progress=False, sampler="pymc", draws=500)
    assert list(sampled[0].named_vars) == list(model.pymc_model.named_vars)
    ours, theirs = fitted(flasks).compare(), fit.compare()
    width = ours["posterior_upper"] - ours["posterior_lower"]
    for column in ("posterior", "posterior_lower", "posterior_upper"):
        assert np.all(abs(ours[column] - theirs[column]) < 0.1 * width)
    assert "sampler failed" not in set(theirs["verdict"])
    assert "from the model as written in PyMC" in report._methods(fit)


@pytest.mark.parametrize("change", ["potential", "data", "replaced", None])
def test_a_changed_pymc_model_is_warned_of(change):
    model = exact_model(np.random.default_rng(0).negative_binomial(3, 0.3, 200))
    with model.pymc_model as graph:
        if change == "potential":
            pm.Potential("pull", -graph["mu0"])
        elif change == "data":
            pm.set_data({"log_effort": np.ones(200)})
    if change == "replaced":
        model.pymc_model = pm.do(graph, {"gamma": 1.0})
    found = quietly(model.fit, seed=1, progress=False).warnings
    assert any("pymc_model has been changed" in each for each in found) == bool(change)


def test_new_samples_can_be_set_in_a_filtered_model():
    model = process_noise()
    other = model._with_table(
        model._subject.table.assign(salps=lambda t: t["salps"][::-1].to_numpy())
    )
    bounds = other._subject.design.bounds
    pm.set_data({"lower": bounds[0], "upper": bounds[1]}, model=model.pymc_model)
    logps = [
        each.pymc_model.compile_logp(mode=INTERPRETED)(other.pymc_model.initial_point())
        for each in (model, other)
    ]
    assert logps[0] == pytest.approx(logps[1])
