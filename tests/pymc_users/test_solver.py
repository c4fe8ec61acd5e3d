"""The compiled solver inside a PyMC model of the user's own."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import cumulative_trapezoid

import bayesplank as bp
from bayesplank._inference.mcmc.densities import TIDIED
from bayesplank._pymc import stack
from tests.support import assert_sampled_well, quietly, real

# isort: split
import pymc as pm
import pytensor
import pytensor.tensor as pt

DECAY = bp.System({"P": "-m*light*P", "D": "m*light*P"}, forcings=["light"])
TIMES, CONSTANT = np.array([1.0, 2.5, 4.0]), {"light": 1}


def lit(knots, values):
    """A forcing, and its integral up to each of the times."""
    grid = np.union1d(knots, TIMES)
    dose = cumulative_trapezoid(np.interp(grid, knots, values), grid, initial=0)
    return pd.DataFrame({"light": values}, knots), np.interp(TIMES, grid, dose)


def test_populations_with_their_own_forcing_have_the_closed_form_and_its_gradient():
    forcings, doses = zip(lit([0, 2, 5], [1, 3, 0]), lit([0, 0.5, 4], [2, 0, 1]), strict=True)
    m, start = pt.dvector(), pt.dcol()
    found = DECAY.solve_pymc(
        {"m": m}, initial={"P": start, "D": 0}, times=TIMES, t0=0, forcing=forcings
    )["D"]
    expected = start[..., None] * (1 - pt.exp(-m[:, None] * np.array(doses)))
    weights = np.random.default_rng(0).normal(size=(3, 2, 3))
    outputs = [[x, *pytensor.grad((weights * x).sum(), [m, start])] for x in (found, expected)]
    results = [pytensor.function([m, start], each, mode=TIDIED) for each in outputs]
    for ours, theirs in zip(*(f([0.2, 0.5], [[1], [5], [80]]) for f in results), strict=True):
        np.testing.assert_allclose(ours, theirs, 1e-6, strict=True)


def test_it_gives_what_solve_gives_at_dates():
    system, dates = bp.systems.LOGISTIC, pd.date_range("2020-01-01", periods=5, freq="W")
    given = {"initial": dict.fromkeys(system.states, 1), "times": dates}
    found = system.solve_pymc({"r": 0.2, "K": 50}, **given)
    for name, expected in system.solve({"r": 0.2, "K": 50}, **given).items():
        np.testing.assert_allclose(found[name].eval(mode=TIDIED), expected, 1e-6, strict=True)


def test_a_population_that_starts_from_nothing_stays_there():
    start, system = pt.dscalar(), bp.System({"x": "r*x"})
    found = system.solve_pymc({"r": 0.5}, initial={"x": start * np.array([0, 1])}, times=[0, 2])
    last = found["x"][:, -1]
    function = pytensor.function([start], [last, pytensor.grad(last.sum(), start)], mode=TIDIED)
    np.testing.assert_allclose(np.hstack(function(3)), [0, 3 * np.e, np.e], 1e-6)


def test_only_a_population_outside_the_bounds_is_nan():
    m = pt.dvector()
    found = DECAY.solve_pymc({"m": m}, initial={"P": 1, "D": 0}, times=TIMES, forcing=CONSTANT)
    values = found["P"].eval({m: [-0.1, 0.1]}, mode=TIDIED)
    np.testing.assert_allclose(values, [[np.nan] * 3, np.exp(-0.1 * (TIMES - 1))], 1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameters": {"M": 1}}, "Did you mean 'm'"),
        ({"parameters": {"m": [1, -1]}}, "m is -1, outside its bounds"),
        ({"parameters": {"m": [1, 2]}, "forcing": [CONSTANT] * 3}, r"m \(2,\), forcing \(3,\)"),
        ({"initial": {"P": 1}}, "a value for D"),
        ({"times": pt.dvector()}, "plain numbers"),
        ({"forcing": {"light": pt.dscalar()}}, "forcing light"),
        ({"forcing": None}, "light"),
    ],
)
def test_bad_input_is_refused(changes, message):
    given = {"parameters": {"m": 1}, "initial": {"P": 1, "D": 0}, "times": TIMES}
    with pytest.raises(bp.DataError, match=message):
        DECAY.solve_pymc(**given | {"forcing": CONSTANT} | changes)


@pytest.mark.pymc
def test_lynx_and_hare_by_hand_are_posteriordbs():
    table, reference = real("lynx_hare/data.csv"), real("lynx_hare/reference.csv")
    priors = {"alpha": (1, 0.5), "beta": (0.05, 0.05), "gamma": (1, 0.5), "delta": (0.05, 0.05)}
    with pm.Model() as model:
        rates = {name: pm.TruncatedNormal(name, *each, lower=0) for name, each in priors.items()}
        start = pm.LogNormal("start", np.log(10), 1, shape=2)
        states = bp.systems.LOTKA_VOLTERRA.solve_pymc(
            rates, initial={"P": start[0], "Z": start[1]}, times=table["year"]
        )
        expected = pt.log(pt.stack([states["P"], states["Z"]], axis=1))
        sigma = pm.LogNormal("sigma", -1, 1, shape=2)
        pm.LogNormal("pelts", expected, sigma, observed=table[["hare", "lynx"]])
    fit = quietly(bp.from_pymc(model).fit, seed=1, progress=False)
    assert_sampled_well(fit)
    assert fit.mle.loglik == pytest.approx(-122.9260, abs=1e-3)
    draws = fit._draws()
    assert np.all(abs(draws.mean(axis=0) - reference["mean"]) < 0.1 * reference["sd"])
    np.testing.assert_allclose(draws.std(axis=0), reference["sd"], 0.1)


@pytest.mark.pymc
def test_pymcs_own_nuts_samples_it(interpreted):
    """The logarithm of decay is linear in the rate, so its posterior is a known normal."""
    times = np.arange(1.0, 9)
    logs = -0.3 * times + np.random.default_rng(0).normal(0, 0.2, 8)
    with pm.Model() as model:
        given = {"initial": {"P": 1, "D": 0}, "times": times, "t0": 0, "forcing": CONSTANT}
        left = DECAY.solve_pymc({"m": pm.Uniform("m", 0, 2)}, **given)["P"]
        pm.Normal("y", pt.log(left), 0.2, observed=logs)
    options = {"draws": 200, "chains": 2, "seed": 1, "progress": False, "sampler": "pymc"}
    posterior = stack.unpack(quietly(bp.from_pymc(model).sample, **options))["posterior"]
    mean, sd = -logs @ times / (times @ times), 0.2 / np.linalg.norm(times)
    assert posterior["m"].mean() == pytest.approx(
        mean, abs=0.35 * sd
    )  # four errors at an ESS of 130
    assert posterior["m"].std() == pytest.approx(sd, rel=0.25)
