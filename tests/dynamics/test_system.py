"""Reading equations, and the solver, against closed forms and SciPy."""

import os
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import linalg
from scipy.integrate import solve_ivp

import bayesplank as bp
from tests.support import ROOT

LOADED = bp.System({"x": "load - k*x"}, forcings="load")
RECYCLING = bp.System(
    {
        "N": "-uptake + 0.4*0.5*P*Z + 0.05*P + 0.1*Z",
        "P": "uptake - 0.5*P*Z - 0.05*P",
        "Z": "0.6*0.5*P*Z - 0.1*Z",
    },
    definitions={"uptake": "2*N*P/(half + N)"},
)
EVERYTHING = bp.System(
    {
        "S": "-lambda*S*tanh(E)^2 + sqrt(gamma + N)*abs(sin(pi*t/3)) - min(S, 1, E)*light^E_0",
        "E": "log(1 + S) - E**1.5*exp(-cos(N)) + 1e-1",
        "N": "max(0, 1 - N/2)*N − .2·N",
    },
    forcings=["light"],
)
LIGHT = pd.DataFrame({"light": [0, 0, 2, 0.5, 1]}, index=[-1, 1.2, 2.5, 7, 20])


def everything(t, y, lam, gamma, power):
    s, e, n = y
    light = np.interp(t, LIGHT.index, LIGHT["light"])
    return [
        -lam * s * np.tanh(e) ** 2
        + np.sqrt(gamma + n) * abs(np.sin(np.pi * t / 3))
        - min(s, 1, e) * light**power,
        np.log(1 + s) - e**1.5 * np.exp(-np.cos(n)) + 0.1,
        max(0, 1 - n / 2) * n - 0.2 * n,
    ]


def recycling(t, y, half):
    n, p, z = y
    uptake = 2 * n * p / (half + n)
    return [
        -uptake + 0.2 * p * z + 0.05 * p + 0.1 * z,
        uptake - 0.5 * p * z - 0.05 * p,
        0.3 * p * z - 0.1 * z,
    ]


CASES = {
    "every operation": (EVERYTHING, everything, [0.7, 0.3, 1.3], [1, 0.5, 3], {"forcing": LIGHT}),
    "hard case": (RECYCLING, recycling, [0.01], [1, 0.5, 0.1], {}),
    "stiff": (RECYCLING, recycling, [1e-8], [1, 0.5, 0.1], {}),
}
TIMES = np.array([0, 0.5, 1, 4, 11.5, 20])


def solved(case, values, **options):
    system, *_, more = CASES[case]
    size = len(system.parameters)
    return system.solve(
        dict(zip(system.parameters, values[:size], strict=True)),
        initial=dict(zip(system.states, values[size:], strict=True)),
        times=TIMES,
        **more | options,
    )


@pytest.mark.parametrize("case", CASES)
def test_solutions_match_scipy(case):
    system, rates, parameters, initial, _ = CASES[case]
    expected = solve_ivp(
        rates,
        (0, 20),
        initial,
        "LSODA",
        TIMES,
        args=parameters,
        rtol=1e-13,
        atol=1e-30,
        max_step=0.05,
    )
    np.testing.assert_allclose(
        solved(case, parameters + initial)[list(system.states)].to_dataarray(),
        expected.y,
        rtol=2e-8,
    )


@pytest.mark.parametrize("case", CASES)
def test_sensitivities_match_finite_differences(case):
    values = np.array(CASES[case][2] + CASES[case][3], dtype=float)
    found = solved(case, values, sensitivities=True)
    sizes = np.abs(found[list(found["output"].values)].to_dataarray())
    for i, move in enumerate(np.diag(1e-4 * values)):
        above, below = (
            solved(case, values + m, tolerance=1e-13).to_dataarray() for m in (move, -move)
        )
        error = (above - below) / 2e-4 - found["sensitivity"][..., i].to_numpy().T * values[i]
        assert np.abs(error / sizes).max() < 2e-5


@pytest.mark.parametrize("half", [0.01, 1e-6, 1e-11])
@pytest.mark.parametrize("tolerance", [1e-3, 1e-10])
def test_nothing_goes_negative_and_no_mass_is_invented_at_any_stiffness(half, tolerance):
    found = RECYCLING.solve(
        {"half": half},
        initial={"N": 1, "P": 0.5, "Z": 0.1},
        times=np.arange(0, 60, 0.5),
        tolerance=tolerance,
    )
    states = found[["N", "P", "Z"]].to_dataarray()
    assert states.min() > 0
    np.testing.assert_allclose(states.sum("variable"), 1.6, rtol=1e-12)
    assert found.attrs["steps"] < 2000


def test_a_long_stiff_chain_and_its_sensitivities_match_the_matrix_exponential():
    """It is large enough for the generated code to take its other form."""
    names, rates = [f"x{i}" for i in range(8)], np.array([1, 1e5, 2, 0.5, 3, 0.1, 1, 0.2])
    inflow = ["0", *(f"k{i}*x{i}" for i in range(7))]
    chain = bp.System({name: f"{inflow[i]} - k{i}*{name}" for i, name in enumerate(names)})
    values, start = dict(zip(chain.parameters, rates, strict=True)), dict.fromkeys(names, 1)
    found = chain.solve(values, initial=start, times=[0, 3], sensitivities=True).isel(time=1)

    def flow(k):
        return 3 * (np.diag(k[:-1], -1) - np.diag(k))

    slopes = [linalg.expm_frechet(flow(rates), flow(unit))[1].sum(axis=1) for unit in np.eye(8)]
    expected = np.column_stack([*slopes, linalg.expm(flow(rates))])
    np.testing.assert_allclose(found["sensitivity"], expected, atol=1e-7)


def test_the_error_follows_the_tolerance():
    times, errors = [0, 10], []
    for tolerance in (1e-4, 1e-7, 1e-10):
        x = bp.systems.LOGISTIC.solve(
            {"r": 1, "K": 5}, initial={"x": 1e-3}, times=times, tolerance=tolerance
        )["x"]
        errors.append(abs(float(x[1]) * (1 + 4999 * np.exp(-10)) / 5 - 1) / tolerance)
    assert max(errors) < 20


def test_a_pulse_far_shorter_than_a_step_arrives_whole():
    pulse = pd.DataFrame({"load": [0, 0, 1e6, 0, 0]}, index=[0, 40, 40 + 1e-6, 40 + 2e-6, 100])
    x = LOADED.solve({"k": 0.01}, initial={"x": 0}, times=[0, 100], forcing=pulse)["x"]
    assert float(x[1]) == pytest.approx(np.exp(-0.6), rel=1e-6)


def test_dates_a_later_first_time_and_gaps_in_the_forcing():
    dates = pd.to_datetime(["2020-01-01", "2020-01-08", "2020-01-29"])
    forcing = pd.DataFrame({"load": [4, np.nan, 0]}, index=dates[::-1])
    found = LOADED.solve(
        {"k": 0},
        initial={"x": 1},
        times=dates[1:],
        t0="2020-01-01",
        forcing=forcing,
        time_unit="week",
    )
    np.testing.assert_allclose(found["x"], [1.5, 9])
    assert found.attrs["time_unit"] == "week"


def test_a_population_comes_back_from_almost_nothing_and_zero_stays_zero():
    system = bp.System({"x": "200*cos(t)*x"})
    times = [0, np.pi / 2, np.pi, 1.5 * np.pi, 2 * np.pi]
    np.testing.assert_allclose(
        system.solve({}, initial={"x": 1}, times=times)["x"], np.exp(200 * np.sin(times)), 1e-7
    )
    assert not system.solve({}, initial={"x": 0}, times=times)["x"].any()


@pytest.mark.parametrize("options", [{}, {"bounds": {"x": (None, None)}}])
def test_so_does_one_that_has_a_supply(options):
    system = bp.System({"x": "2*x*cos(t/20) + m"}, **options)
    assert system.solve({"m": 0}, initial={"x": 1}, times=[0, 40 * np.pi])["x"][1] == pytest.approx(
        1
    )


def test_a_used_up_nutrient_is_not_followed_for_ever():
    batch = bp.System({"N": "-N/(half + N)*P", "P": "N/(half + N)*P"})
    found = batch.solve({"half": 1e-3}, initial={"N": 1, "P": 0.01}, times=range(30))
    assert found["N"].min() >= 0
    assert float(found["P"][-1]) == pytest.approx(1.01, rel=1e-12)
    assert found.attrs["steps"] < 2500


@pytest.mark.parametrize("spacing", [2, 7, 42])
def test_no_day_is_stepped_over_in_the_night(spacing):
    system = bp.System({"x": "(max(0, sin(2*pi*t/day)) - 0.3)*x"})
    x = system.solve({"day": 1}, initial={"x": 1}, times=range(0, 43, spacing))["x"]
    assert float(x[-1]) == pytest.approx(np.exp(42 * (1 / np.pi - 0.3)), rel=1e-4)


def test_a_large_origin_of_time_costs_nothing():
    found = [
        bp.systems.LOGISTIC.solve(
            {"r": 1, "K": 5}, initial={"x": 0.1}, times=origin + np.arange(11)
        )["x"]
        for origin in (0, 1.7e12)
    ]
    np.testing.assert_allclose(*found, rtol=1e-9)


def test_a_state_may_be_freed_to_go_negative():
    with pytest.raises(bp.DataError, match=r"drive x below zero at time 0.5.*bounds"):
        LOADED.solve({"k": 0}, initial={"x": 1}, times=[0, 3], forcing={"load": -2})
    free = bp.System({"x": "load - k*x"}, forcings="load", bounds={"x": (None, None)})
    assert free.solve({"k": 0}, initial={"x": 1}, times=[0, 3], forcing={"load": -2})["x"][
        1
    ] == pytest.approx(-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"parameters": {}}, "needs a value for k"),
        ({"parameters": {"k": 1, "K": 2}}, "names 'K'"),
        ({"parameters": {"k": -1}}, "outside its bounds"),
        ({"initial": {"x": np.nan}}, "one finite number"),
        ({"times": [0, 2, 1]}, "row 2: 1 is not after"),
        ({"t0": 1}, "before the initial state"),
        ({"forcing": None}, "is forced by load"),
        (
            {"forcing": pd.DataFrame({"load": [1, 2]}, index=[0, 2.0])},
            "known from 0 to 2, but is needed from 0 to 3",
        ),
        (
            {"forcing": pd.DataFrame({"load": [1, 2, 3]}, index=[0, 0, 3])},
            "differs from another row",
        ),
        ({"forcing": pd.DataFrame({"day": range(0, 50, 10), "load": 1})}, r"set_index\('day'\)"),
        ({"parameters": {"k": 5}, "max_steps": 3}, "used its .* steps"),
    ],
)
def test_bad_solves(change, message):
    given = {
        "parameters": {"k": 1},
        "initial": {"x": 9},
        "times": [0, 3],
        "forcing": {"load": 1},
    } | change
    with pytest.raises(bp.DataError, match=message):
        LOADED.solve(given.pop("parameters"), **given)


def test_a_solution_that_blows_up_says_when():
    with pytest.raises(bp.DataError, match=r"past time (2|1.99999)"):
        bp.System({"x": "x^2"}).solve({}, initial={"x": 0.5}, times=[0, 3])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').getcwd()", "not allowed"),
        ("x.real", "not allowed"),
        ("x[0]", "not allowed"),
        ("x if x else 1", "cannot be read"),
        ("lambda x: x", "not allowed"),
        ("x // 2", "cannot be read"),
        ("2x", "cannot be read"),
        ("r x", "cannot be read"),
        ("", "cannot be read"),
        ("x²", "power"),
        ("1e999*x", "too large"),
        ("r*x(1 - x)", r"write x\*\("),
        ("Exp(x)", "Did you mean 'exp'"),
        ("exp*x", "as a name"),
        ("max(x)", "two arguments"),
        ("+".join(["x"] * 1500), "too deeply|cannot be read"),
        ("x*time", "as t"),
    ],
    ids=lambda value: value[:16],
)
def test_only_the_listed_operations_are_read(text, message):
    with pytest.raises(bp.DataError, match=message):
        bp.System({"x": text})


@pytest.mark.parametrize("text", ["9^9^9^9*x", "x/(x - x)"])
def test_impossible_constants_are_refused_and_not_computed(text):
    with pytest.raises(bp.DataError, match=r"not finite|divides by zero"):
        bp.System({"x": text}).solve({}, initial={"x": 1}, times=[0, 1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"definitions": {"a": "b", "b": "a"}}, "circle"),
        ({"definitions": {"x": "1"}}, "two roles"),
        ({"forcings": ["lihgt"]}, "Did you mean 'light'"),
        ({"bounds": {"a": (1, 0)}}, r"\(lower, upper\)"),
        ({"bounds": {"x": (0, 1)}}, "can only be"),
        ({"units": {"y": "m"}}, "in no equation"),
    ],
)
def test_bad_systems(options, message):
    with pytest.raises(bp.DataError, match=message):
        bp.System({"x": "a*light*x"}, **options)


def test_the_display_typesets_the_equations_and_keeps_text_as_text():
    system = bp.System(
        {"N": "-(gamma - d_Z)*N^2/(N_half + 1e-3)"}, units={"N": "<b>$|"}, name="*a*"
    )
    assert (
        r"\frac{-\left(\gamma - d_{Z}\right)\, {N}^{2}}{N_{\mathrm{half}} + 0.001}"
        in system._repr_latex_()
    )
    assert "&lt;b&gt;&#36;&#124;" in system._repr_markdown_()
    assert "dN/dt = -(gamma" in repr(pickle.loads(pickle.dumps(system)))


def test_a_second_process_reuses_the_compiled_system_and_mends_a_damaged_copy(tmp_path):
    code = (
        "import sys, bayesplank as bp; from bayesplank._equations import program;"
        "s = bp.systems.EXPONENTIAL; x = s.solve({'g': 1}, initial={'b': 1}, times=[0, 1]).b;"
        "print(f'{float(x[1]):.6f}', 'sympy' in sys.modules, 'pymc' in sys.modules,"
        "      program.load(s._equations).function.cache_hits)"
    )

    def run():
        environment = os.environ | {"BAYESPLANK_CACHE": str(tmp_path)}
        return subprocess.check_output(
            [sys.executable, "-c", code], cwd=ROOT, env=environment, text=True
        ).split()

    assert run() == ["2.718282", "True", "False", "0"]
    assert run() == ["2.718282", "False", "False", "1"]
    (source,) = tmp_path.glob("*.py")
    source.write_text(source.read_text()[:-40])
    assert run()[:2] == ["2.718282", "True"]
