"""Maxima, limits and standard errors of awkward calibrations, against closed forms and SciPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import bayesplank as bp
from tests.support import doubts, quietly

T = np.repeat(np.arange(24.0), 2)
CUTOFF = 3.841459


def calibration(system, t, y, **options):
    table = pd.DataFrame({"t": t, "y": y})
    return bp.Calibration(table, system=system, time="t", **{"observed": "y"} | options)


@pytest.mark.parametrize("g", [-0.2, -0.001])
def test_an_upper_bound_alone_leaves_the_interval_the_right_way_round(g):
    y = g * T + np.random.default_rng(0).normal(0, 0.1, 48)
    system = bp.System({"x": "g*x"}, bounds={"g": (None, 0)})
    mle = quietly(calibration(system, T, np.exp(y)).mle)
    grid = np.linspace(-0.25, 0, 250_001)
    deviance = 48 * np.log(y.var() - 2 * grid * np.cov(T, y, bias=True)[0, 1] + grid**2 * T.var())
    expected = grid[deviance - deviance.min() < CUTOFF][[0, -1]]
    found = mle.summary().loc["g", ["lower", "upper"]].to_numpy(float)
    np.testing.assert_allclose(found, expected, atol=2e-5)
    assert not doubts(mle, "second maximum")


@pytest.mark.parametrize("bounds", [(None, 0), (-1e6, 0), (None, 1e6), (-1e9, 1e9), (-0.5, 0.1)])
def test_the_posterior_of_a_rate_is_the_same_within_any_true_bounds(bounds):
    """With sigma known and flat priors, it is the normal of a linear regression."""
    y = -0.2 * T + np.random.default_rng(0).normal(0, 0.1, 48)
    system = bp.System({"x": "g*x"}, bounds={"g": bounds})
    model = calibration(system, T, np.exp(y), fixed={"sigma": 0.1})
    draws = model.sample(seed=1, progress=False)["posterior"]["g"].to_numpy()
    sd = 0.1 / np.sqrt(48 * T.var())
    assert draws.mean() == pytest.approx(np.polyfit(T, y, 1)[0], abs=4 * sd / np.sqrt(1000))
    assert draws.std() == pytest.approx(sd, rel=4 / np.sqrt(2 * 1000))


def test_the_search_crosses_the_end_of_a_thermal_curve():
    rows = [(f"at {heat}", heat, day) for heat in range(8, 33, 4) for day in range(8)]
    table = pd.DataFrame(rows, columns=["flask", "T", "day"])

    def growth(a, top, m):
        return (a * table["T"] * np.sqrt(np.maximum(0, top - table["T"])) - m) * table["day"]

    logs = np.log(10) + growth(0.01, 27, 0.1) + np.random.default_rng(0).normal(0, 0.1, len(table))
    best = optimize.least_squares(lambda p: p[3] + growth(*p[:3]) - logs, [0.01, 27, 0.1, 2.3])
    model = bp.Calibration(
        table.assign(n=np.exp(logs)),
        system=bp.System({"x": "(a*T*sqrt(max(0, Tmax - T)) - m)*x"}, forcings="T"),
        time="day",
        observed="n",
        replicate="flask",
        shared_initial=True,
    )
    assert quietly(model.mle).estimates["Tmax"] == pytest.approx(best.x[1], rel=1e-4)


def test_a_lag_that_is_written_as_a_step_widens_the_rates_interval():
    def curve(r, capacity, lag, start):
        return np.log(capacity / (1 + (capacity / start - 1) * np.exp(-r * np.maximum(T - lag, 0))))

    def deviance(r):
        fit = optimize.least_squares(lambda p: curve(r, *p) - y, [1.2, 6.4, 0.01], x_scale="jac")
        return 48 * np.log(fit.cost)

    y = curve(0.6, 1.2, 6.4, 0.01) + np.random.default_rng(1).normal(0, 0.08, 48)
    top = optimize.minimize_scalar(deviance, bounds=(0.55, 0.65))
    ends = [
        optimize.brentq(lambda r: deviance(r) - top.fun - CUTOFF, e, top.x) for e in (0.55, 0.65)
    ]
    system = bp.System({"x": "r*x*(1 - x/K)*(1 + (t - lag)/abs(t - lag))/2"})
    row = quietly(calibration(system, T, np.exp(y)).mle).summary().loc["r"]
    np.testing.assert_allclose([row["lower"], row["upper"]], ends, atol=1e-4)


def peak(t, height, centre, width):
    return height * np.exp(-(((t - centre) / width) ** 2) / 2)


def ratio(t, a, b, c, d):
    return (a + b * t) / (1 + c * t + d * t**2)


@pytest.mark.parametrize(
    ("text", "function", "truth", "t", "noise"),
    [
        (
            "height*exp(-((t - centre)/width)^2/2)",
            peak,
            {"height": 0.4, "centre": 4500, "width": 4},
            np.linspace(4485, 4515, 60),
            1e-3,
        ),
        (
            "(a + b*t)/(1 + c*t + d*t^2)",
            ratio,
            {"a": 2, "b": 0.5, "c": 2e-3, "d": 3e-6},
            np.linspace(0, 900, 60),
            1e-3,
        ),
    ],
)
def test_standard_errors_of_parameters_that_differ_greatly_in_scale(
    text, function, truth, t, noise
):
    y = function(t, **truth) + np.random.default_rng(0).normal(0, noise, 60)
    covariance = optimize.curve_fit(function, t, y, list(truth.values()))[1]
    expected = np.sqrt(np.diag(covariance) * (60 - len(truth)) / 60)
    system = bp.System({"x": "-x"}, definitions={"y": text})
    options = {"observed": {"y": "y"}, "errors": "normal", "fixed": {"initial": 0}, "start": truth}
    table = quietly(calibration(system, t, y, **options).mle).summary()
    np.testing.assert_allclose(table.loc[list(truth), "se"], expected, rtol=0.02)


def test_a_ridge_among_other_parameters_leaves_a_standard_error():
    y = np.exp(0.2 * T + np.random.default_rng(0).normal(0, 0.1, 48))
    loose = quietly(calibration(bp.System({"x": "a*b*x"}), T, y).mle).summary()
    tight = quietly(calibration(bp.System({"x": "a*x"}), T, y).mle).summary()
    assert loose["status"].iloc[:2].str.contains("no maximum").all()
    np.testing.assert_allclose(loose["se"].iloc[2:], tight["se"].iloc[1:], rtol=0.02)


def test_a_constant_well_is_refused_unless_sigma_is_given():
    with pytest.raises(bp.DataError, match=r"no variation.*fixed=\{'sigma\[x\]'"):
        calibration(bp.systems.LOGISTIC, T, np.full(48, 0.09)).mle()
    given = calibration(bp.systems.EXPONENTIAL, T, np.full(48, 0.09), fixed={"sigma": 0.1})
    assert quietly(given.mle).estimates == pytest.approx({"g": 0, "initial[b]": 0.09}, abs=1e-6)


@pytest.mark.parametrize("errors", ["lognormal", "normal"])
@pytest.mark.parametrize(
    ("system", "y"),
    [(bp.systems.EXPONENTIAL, 2**T), (bp.systems.LOGISTIC, 5 / (1 + 49 * np.exp(-T / 2)))],
)
def test_an_exact_series_is_doubted_and_not_blamed_on_the_code(system, y, errors):
    mle = quietly(calibration(system, T, y, errors=errors).mle)
    assert doubts(mle, "almost exact")


def test_a_solve_that_runs_out_of_steps_says_so():
    system = bp.System({"x": "x*sin(w*t)"})
    model = calibration(system, T, 1 + T % 2, max_steps=1)
    values = {"w": 1e3, "initial": 1, "sigma": 0.1}
    with pytest.warns(bp.FitWarning, match="given as -inf.*raise max_steps"):
        assert model.loglik(values) == -np.inf
    with pytest.raises(bp.DataError, match="raise max_steps"):
        model.simulate(values)
    with pytest.raises(bp.DataError, match=r"any starting point.*raise max_steps"):
        calibration(system, T, 1 + T % 2, max_steps=1, fixed={"w": 1e3}).mle()


@pytest.mark.parametrize("remedy", [{"errors": "normal"}, {"detection_limit": 0.02}])
def test_the_remedies_for_a_negative_reading_work(remedy):
    od = 1.2 / (1 + 399 * np.exp(-0.5 * T)) * np.random.default_rng(0).lognormal(0, 0.02, 48)
    od[1] = -0.01
    with pytest.raises(bp.DataError, match=f"is negative.*{next(iter(remedy))}="):
        calibration(bp.systems.LOGISTIC, T, od)
    mle = quietly(calibration(bp.systems.LOGISTIC, T, od, **remedy).mle)
    assert mle.estimates["r"] == pytest.approx(0.5, rel=0.05)
