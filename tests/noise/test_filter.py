"""The Gaussian filter against exact answers, its plain twin, particles and finite differences."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayesplank as bp
from bayesplank._families.family import family_named
from bayesplank._filters.gaussian import update
from tests.experiments import cases
from tests.experiments.cases import crossed
from tests.experiments.test_designs import gradient
from tests.support import lynx_hare_model, quietly

GOMPERTZ = bp.System({"x": "r*x*log(K/x)"})
TIMES = np.cumsum(np.random.default_rng(0).uniform(0.2, 3, 60))
VALUES = {"r": 0.4, "K": 5.0, "process_sd": 0.5, "sigma": 0.25}
# Itô's correction puts the equation's own K above the median.
ITO = VALUES | {"K": 5 * np.exp(0.5**2 / (2 * 0.4))}
STATIONARY = {"initial[x]": bp.Prior("LogNormal", mu=np.log(5), sigma=0.5 / 0.8**0.5)}


def gompertz(**options):
    """A simulated series, as a `StochasticGompertz` and as equations with the same start."""
    design, given = (
        pd.DataFrame({"t": TIMES, "y": 1 + np.arange(60)}),
        {"time": "t", "observed": "y"},
    )
    table = bp.StochasticGompertz(design, observation_error=True, **given).simulate(VALUES, seed=1)
    if options.get("errors") == "negative_binomial":
        table["y"] = table["y"].round()
    return (
        bp.StochasticGompertz(table, observation_error=True, **given | options),
        bp.Calibration(
            table, system=GOMPERTZ, process_noise=True, priors=STATIONARY, **given | options
        ),
    )


def test_gompertz_equations_have_the_gompertz_models_likelihood():
    exact, filtered = gompertz()
    assert filtered.loglik(ITO) == pytest.approx(exact.loglik(VALUES), abs=1e-5)
    particles = filtered._subject.likelihood.by_particles(
        filtered._subject.parameters.read(ITO)[None], 4, 500
    )
    assert particles.mean() == pytest.approx(exact.loglik(VALUES), abs=0.1)


@pytest.mark.parametrize(
    ("options", "more"),
    [
        ({"detection_limit": 3}, {}),
        ({"errors": "student"}, {"nu": 5}),
        ({"errors": "negative_binomial"}, {}),
    ],
)
def test_other_samples_are_near_the_grid_filter_and_particles_find_the_rest(options, more):
    exact, filtered = gompertz(**options)
    expected, subject = exact.loglik(VALUES | more), filtered._subject
    assert filtered.loglik(ITO | more) == pytest.approx(expected, abs=0.2)
    found = subject.likelihood.by_particles(subject.parameters.read(ITO | more)[None], 8, 2000)
    assert found.mean() == pytest.approx(expected, abs=4 * found.std() / 8**0.5 + 0.02)


def test_smoothed_states_and_forecasts_are_the_gompertz_models():
    times, draws = (
        pd.DataFrame({"t": [TIMES[0], 20.0, TIMES[30], TIMES[-1] + 1, TIMES[-1] + 30]}),
        3000,
    )
    found = []
    for model, values in zip(gompertz(), (VALUES, ITO), strict=True):
        subject, rng = model._subject, np.random.default_rng(1)
        points = np.tile(subject.parameters.read(values), (draws, 1))
        (states,) = subject.joint.states(points, subject.record(times), rng, True).values()
        found.append(np.log(states))
    sds = found[0].std(axis=0)
    assert np.all(
        np.abs(found[0].mean(axis=0) - found[1].mean(axis=0)) < 4 * sds * (2 / draws) ** 0.5
    )
    np.testing.assert_allclose(found[1].std(axis=0), sds, rtol=4 / draws**0.5)


@pytest.mark.parametrize("case", [cases.transfers, cases.perturbed, cases.classes])
def test_no_noise_gives_the_exact_model(case):
    truth = cases.simulated(case)[2]
    fixed = cases.simulated(case)[1].get("fixed", {}) | {
        n: v for n, v in truth.items() if "initial" in n
    }
    exact, noisy = (cases.model(case, fixed=fixed, process_noise=each) for each in (False, True))
    assert noisy.loglik(truth | {"process_sd": 0}) == pytest.approx(exact.loglik(truth), abs=2e-3)


def hidden():
    """A forced nutrient that starts at zero, a state of either sign, and an observed definition."""
    system = bp.System(
        {"N": "supply - k*N - mu*N*P/(1 + N)", "P": "(mu*N/(1 + N) - d)*P", "u": "-u + P - 2"},
        forcings="supply",
        definitions={"total": "N + P"},
        bounds={"u": (None, None)},
    )
    table = crossed(flask=["a", "b"], day=np.arange(1.0, 16))
    table = table.assign(supply=1 + np.sin(table["day"]) / 2, w=np.cos(table["day"]))
    options = {
        "system": system,
        "observed": {"P": "y", "total": "z", "u": "w"},
        "replicate": "flask",
    }
    options |= {"errors": {"u": "normal", "total": "gamma"}, "fixed": {"initial[N]": 0}}
    options |= {"detection_limit": {"P": 2}, "effects": {"mu": "flask", "process_sd[P]": "flask"}}
    truth = {"k": 0.2, "mu": 1, "d": 0.3, "sigma": 0.1, "mu_effect": 0.1, "process_sd_effect": 0.2}
    return table, options, truth | {"initial[P]": 3, "initial[u]": 1}


def noisy(case):
    table, options, truth = case()
    options, truth = options | {"time": "day", "process_noise": True}, truth | {"process_sd": 0.1}
    return bp.Calibration(
        bp.Calibration(table, **options).simulate(truth, seed=1), **options
    ), truth


@pytest.mark.parametrize("case", [hidden, *cases.CASES])
def test_the_kernel_is_the_plain_filter_and_has_its_own_gradient(case):
    model, truth = noisy(case)
    subject = model._subject
    values = subject.likelihood.completed(subject.parameters.read(truth))
    likelihood, free = subject.conditional, subject.conditional.objective.free
    loglik, slopes = likelihood(values)
    assert loglik == pytest.approx(likelihood.reference(values), abs=1e-3)
    expected = np.array(gradient(fine(likelihood), values, 1e-5))
    np.testing.assert_allclose(slopes[free], expected[free], 2e-3, 2e-2)
    particles = likelihood.by_particles(values[None], 4, 500).sum(axis=1)
    assert particles.mean() == pytest.approx(loglik, abs=1.5)


def fine(likelihood):
    kernel = likelihood._pack(1e-13)
    return lambda values: (kernel(values)[0].sum(),)


@pytest.mark.parametrize(
    ("errors", "own", "bounds"),
    [
        ("lognormal", [0.02], (-np.inf, 2.0)),
        ("lognormal", [0.3], (40.0, np.inf)),
        ("student", [0.05, 3], (9.0, 9.0)),
        ("gamma", [0.01], (2.5, 2.5)),
        ("normal", [0.5], (-0.3, -0.3)),
        ("poisson", [], (0.0, 0.0)),
        ("negative_binomial", [0.1], (4.0, 17.0)),
    ],
)
@pytest.mark.parametrize("sd", [1e-6, 0.4, 2.5])
def test_a_samples_probability_matches_scipys_quadrature(errors, own, bounds, sd):
    family = family_named(errors)
    if sd < 0.1 and own[:1] < [0.1] and own:
        own = [0.3, *own[1:]]  # or the sample would be out of any range

    def density(x):
        level = np.array([3 * np.exp(sd * x)])
        return np.exp(family.reference(*np.array(bounds)[:, None], level, *own))[
            0
        ] * stats.norm.pdf(x)

    edges = [np.log(each / 3) / sd for each in bounds if 0 < each < np.inf]
    points = np.clip([0, *(edge + step / sd for edge in edges for step in (-0.1, 0, 0.1))], -9, 9)
    expected = integrate.quad(density, -10, 10, points=points, limit=200, epsabs=0, epsrel=1e-8)[0]
    rows = np.array([[*bounds, np.log(1.5), sd, 2, *own]])
    found = update.predictive(np.array(family.link(), float), True, rows)
    assert found[0] == pytest.approx(np.log(expected), abs=2e-5)


def test_lynx_and_hare_match_an_outside_particle_filter():
    model = lynx_hare_model(process_noise=True, fixed={"initial[P]": 30, "initial[Z]": 4})
    values = {"alpha": 0.57, "beta": 0.028, "delta": 0.024, "gamma": 0.78875, "sigma": 0.1}
    values |= {"process_sd[P]": 0.2, "process_sd[Z]": 0.15}
    assert model.loglik(values) == pytest.approx(-117.72, abs=0.3)
    subject = model._subject
    found = subject.likelihood.by_particles(subject.parameters.read(values)[None], 8, 2000)
    assert found.mean() == pytest.approx(-117.72, abs=0.1)
    with pytest.raises(bp.DataError, match="grows without limit as sigma"):
        quietly(model.mle)


def test_simulation_has_the_moments_of_geometric_brownian_motion():
    table = crossed(flask=range(2000), day=[1.0, 3.0])
    options = {
        "system": bp.systems.EXPONENTIAL,
        "time": "day",
        "observed": "y",
        "replicate": "flask",
    }
    options |= {
        "t0": 0,
        "shared_initial": True,
        "events": pd.DataFrame({"day": [1], "multiply": [0.5]}),
    }
    model = bp.Calibration(table, process_noise=True, **options)
    values = {"g": 0.3, "initial": 2, "process_sd": 0.4, "sigma": 0}
    logs = np.log(model.simulate(values, seed=1)["y"].to_numpy().reshape(-1, 2))
    expected = np.log([2, 1]) + (0.3 - 0.08) * np.array([1, 3])
    assert logs.mean(axis=0) == pytest.approx(expected, abs=4 * 0.7 / 2000**0.5)
    np.testing.assert_allclose(np.cov(logs.T), 0.16 * np.array([[1, 1], [1, 3]]), rtol=0.15)
