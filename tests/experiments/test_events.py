"""Steps, events and starts in the solver, against closed forms and finite differences."""

import numpy as np
import pandas as pd
import pytest

import bayesplank as bp
from bayesplank._equations.solving import Solver
from bayesplank._equations.start import Start
from bayesplank._equations.system import dynamics_of

TIMES = np.arange(11.0)


def logistic(x, r, K, t):
    return K / (1 + (K / x - 1) * np.exp(-r * t))


def differences(function, values):
    """By each value in turn, along the last axis."""
    found = []
    for name, value in values.items():
        ends = (function(values | {name: value * factor}) for factor in (1 + 1e-5, 1 - 1e-5))
        found.append(np.subtract(*ends) / (2e-5 * value))
    return np.stack(found, axis=-1)


@pytest.mark.parametrize("lag", [0.0, 0.004, 2.0, 3.3, 10.0, 12.0])
@pytest.mark.parametrize("gate", ["step(t - lag)", "(1 - step(lag - t))"])
def test_a_lag_matches_its_closed_form(gate, lag):
    system = bp.System({"x": f"{gate}*r*x*(1 - x/K)"})
    found = system.solve(
        {"r": 0.9, "K": 50, "lag": lag}, initial={"x": 1}, times=TIMES, sensitivities=True
    )
    x = logistic(1, 0.9, 50, np.maximum(TIMES - lag, 0))
    np.testing.assert_allclose(found["x"], x, rtol=1e-7)
    by_lag, later = found["sensitivity"].sel(output="x", parameter="lag"), lag < TIMES
    if lag:  # at a time that is the lag itself, either side's derivative would do
        np.testing.assert_allclose(by_lag[later], (-0.9 * x * (1 - x / 50))[later], rtol=1e-6)
    assert not by_lag[lag > TIMES].any()


def test_a_pulse_between_two_times_and_a_daily_light_are_not_missed():
    pulse = bp.System({"x": "a*step(t - on)*step(on + 0.001 - t)"})
    found = pulse.solve({"a": 1000, "on": 4.2}, initial={"x": 1}, times=[0, 10])
    assert float(found["x"][-1]) == pytest.approx(2, rel=1e-7)
    light = bp.System({"x": "r*x*step(sin(2*pi*t))"})
    found = light.solve({"r": 1}, initial={"x": 1}, times=[0, 10.25])
    assert float(found["x"][-1]) == pytest.approx(np.exp(5.25), rel=1e-7)


def test_a_switch_in_a_state_has_the_gradient_of_its_threshold():
    system = bp.System({"x": "x*(r - d*step(x - crowded))"})
    values = {"r": 1, "d": 0.8, "crowded": 20}
    found = system.solve(values, initial={"x": 1}, times=[0, 8], sensitivities=True)
    x = 20 * np.exp(0.2 * (8 - np.log(20)))
    assert float(found["x"][-1]) == pytest.approx(x, rel=1e-7)
    by_threshold = found["sensitivity"].sel(output="x", parameter="crowded")[-1]
    assert float(by_threshold) == pytest.approx(0.8 * x / 20, rel=1e-6)


def test_step_is_still_a_name_unless_it_is_called():
    system = bp.System({"x": "step*step(t - 1)"})
    assert system.parameters == ("step",)
    assert float(
        system.solve({"step": 3}, initial={"x": 0}, times=[0, 3])["x"][-1]
    ) == pytest.approx(6)
    assert r"\mathrm{step}\left(t - 1\right)" in system._repr_latex_()


def test_transfers_and_additions_match_the_logistic_piece_by_piece():
    events = pd.DataFrame(
        [
            (7.0, "x", None, None, 3),
            (0.0, None, 2, None, None),
            (3.0, "", 0.1, 0.5, None),
            (4.5, "x", None, 10, None),
            (4.5, "x", 0.5, None, None),
            (10.0, "x", 0, None, None),
        ],
        columns=["time", "state", "multiply", "add", "set"],
    )

    def exact(v):
        def grown(x, t):
            return logistic(x, v["r"], v["K"], t)

        second = 0.1 * grown(2 * v["x"], 3) + 0.5
        third = (grown(second, 1.5) + 10) / 2
        pieces = (
            v["x"],
            grown(2 * v["x"], TIMES),
            grown(second, TIMES - 3),
            grown(third, TIMES - 4.5),
        )
        return np.select([end >= TIMES for end in (0, 3, 4.5, 7)], pieces, grown(3, TIMES - 7))

    found = bp.systems.LOGISTIC.solve(
        {"r": 0.8, "K": 60}, initial={"x": 1.5}, times=TIMES, events=events, sensitivities=True
    )
    values = {"r": 0.8, "K": 60, "x": 1.5}
    np.testing.assert_allclose(found["x"], exact(values), rtol=1e-8)
    np.testing.assert_allclose(found["sensitivity"][:, 0], differences(exact, values), 1e-6, 1e-9)


@pytest.mark.parametrize("lag", [1.3, 2.0, 2.7])
def test_gradients_cross_a_lag_a_dilution_and_an_inoculation(lag):
    rates = {"P": "step(t - lag)*r*P - g*P*Z", "Z": "a*g*P*Z", "N": "light - k*N"}
    system = bp.System(rates, forcings="light", bounds={"N": (None, None)})
    events = pd.DataFrame(
        {
            "time": [0, 2, 4, 6],
            "state": ["Z", "", "Z", "N"],
            "multiply": [0, 0.5, 1, 1],
            "add": [0, 0, 1, -9],
        }
    )
    light = pd.DataFrame({"light": [0, 2, 1]}, [0, 3.5, 11])
    values = {"lag": lag, "r": 0.7, "g": 0.3, "a": 0.2, "k": 0.4, "P": 1.0, "Z": 2.0, "N": 0.5}

    def solve(v, **more):
        initial, rest = ({n: v[n] for n in names} for names in (system.states, system.parameters))
        return system.solve(
            rest, initial=initial, times=TIMES + 0.5, t0=0, forcing=light, events=events, **more
        )

    found = solve(values, sensitivities=True)
    assert float(found["Z"][3]) == 0
    assert float(found["P"][3]) == pytest.approx(0.5 * np.exp(0.7 * (3.5 - lag)), rel=1e-7)
    expected = differences(lambda v: solve(v, tolerance=1e-12).to_array().T.to_numpy(), values)
    np.testing.assert_allclose(found["sensitivity"], expected, rtol=2e-5, atol=1e-6)


def test_a_sample_precedes_an_event_that_rounding_puts_just_before_it():
    events = pd.DataFrame({"time": [0.3], "multiply": [0.5]})
    times = 0.1 * np.arange(5)
    assert times[3] > 0.3
    found = bp.systems.EXPONENTIAL.solve({"g": 0}, initial={"b": 2}, times=times, events=events)
    np.testing.assert_allclose(found["b"], [2, 2, 2, 2, 1])


def test_events_may_be_dated():
    dates = pd.date_range("2024-05-01", periods=4)
    events = pd.DataFrame({"Time": ["2024-05-02 12:00"], "State": ["b"], "Add": [1]})
    found = bp.systems.EXPONENTIAL.solve({"g": 1}, initial={"b": 1}, times=dates, events=events)
    assert float(found["b"][-1]) == pytest.approx(np.exp(3) + np.exp(1.5))


@pytest.mark.parametrize(
    ("events", "message"),
    [
        ({"time": [1], "multipy": [0.5]}, "Did you mean 'multiply'"),
        ({"add": [1]}, "need the column 'time'"),
        ({"time": [1], "state": ["X2"], "add": [1]}, "is no state"),
        ({"time": [1, 2], "add": [1, None]}, "row 1.*does nothing"),
        ({"time": [1], "add": [1], "set": [2]}, "its own row"),
        ({"time": [1], "multiply": [-1]}, "share that is kept"),
        ({"time": [1], "set": [-1]}, "is negative"),
        ({"time": [1], "add": ["lots"]}, "not a number"),
        ({"time": [-1], "add": [1]}, "before the initial state"),
        ({"time": [None], "add": [1]}, "is no time"),
        ({"time": [1], "add": [-99.5]}, "event at time 1 takes x below zero"),
    ],
)
def test_bad_events_are_refused(events, message):
    with pytest.raises(bp.DataError, match=message):
        bp.systems.LOGISTIC.solve(
            {"r": 1, "K": 5}, initial={"x": 1}, times=TIMES, events=pd.DataFrame(events)
        )


def started(system, initial, values, forcing=(), sizes=None):
    """The initial states, and their derivatives by the values."""
    dynamics = dynamics_of(system)
    start = Start(dynamics, Start.read(initial, dynamics).texts, sizes or {})
    assert list(values) == list(start.equations.parameters)
    solver, inputs = (
        Solver(dynamics.equations, 1e-10, 1000, start=start),
        np.array([*values.values()]),
    )
    out, ending = solver.function(
        solver.link()[1], inputs, inputs, np.array([[0.0, *forcing]]), 1e-10, 1e3
    )
    assert ending[0] == 0
    blocks = out.reshape(-1, len(inputs) + 1)[: len(system.states)]
    return blocks[:, 0], blocks[:, 1:] / inputs


CHEMOSTAT = bp.System(
    {"N": "D*(supply - N) - mu*N/(N + k)*P", "P": "(mu*N/(N + k) - D)*P"}, forcings="supply"
)


@pytest.mark.parametrize("size", [1e-4, 1, 1e5])
def test_a_chemostat_starts_at_its_steady_state_from_any_guess(size):
    def exact(v):
        left = v["k"] * v["D"] / (v["mu"] - v["D"])
        return np.array([left, 8 - left])

    values = {"D": 0.4, "mu": 1.1, "k": 0.01}
    states, slopes = started(CHEMOSTAT, "steady", values, [8], {"N": 1 / size, "P": size})
    np.testing.assert_allclose(states, exact(values), rtol=1e-10)
    np.testing.assert_allclose(slopes, differences(exact, values), rtol=1e-6)


def test_a_population_that_washes_out_starts_absent():
    states, slopes = started(CHEMOSTAT, "steady", {"D": 1.4, "mu": 1.1, "k": 0.5}, [8])
    np.testing.assert_allclose(states, [8, 0])
    np.testing.assert_allclose(slopes, 0, atol=1e-12)


@pytest.mark.parametrize(("size", "expected"), [(2.1, 10), (1.9, 0)])
def test_the_steady_start_is_an_attractor_and_never_the_threshold(size, expected):
    allee = bp.System({"x": "r*x*(x/A - 1)*(1 - x/K)"})
    states, _ = started(allee, "steady", {"r": 1.0, "A": 2.0, "K": 10.0}, sizes={"x": size})
    assert states[0] == pytest.approx(expected)


def test_a_closed_box_starts_steady_within_its_total():
    system = bp.systems.NPZD
    values = dict.fromkeys(system.parameters, 0.1) | {
        "mu": 1.0,
        "g": 0.6,
        "a": 0.5,
        "P_half": 2.0,
        "total": 3.0,
    }

    def exact(v):
        rest = {name: v[name] for name in system.parameters}
        table = system.equilibria(rest, initial=dict.fromkeys(system.states, v["total"] / 4))
        return table.query("Z > 0")[list(system.states)].to_numpy()[0]

    states, slopes = started(system, "steady", values)
    np.testing.assert_allclose(states, exact(values), rtol=1e-8)
    np.testing.assert_allclose(
        slopes[:, -1:], differences(lambda v: exact(values | v), {"total": 3.0}), 1e-5, 1e-6
    )


def test_formulas_use_other_states_forcings_and_new_parameters():
    values = {"D": 0.4, "mu": 1.1, "k": 0.5, "q": 2.0, "initial[P]": 1.5}
    states, slopes = started(CHEMOSTAT, {"N": "supply - q*P"}, values, [8])
    np.testing.assert_allclose(states, [5, 1.5])
    np.testing.assert_allclose(slopes, [[0, 0, 0, -1.5, -2], [0, 0, 0, 0, 1]])


@pytest.mark.pymc
def test_pymc_solves_with_events_too():
    import pytensor
    import pytensor.tensor as pt

    events, g = pd.DataFrame({"time": [1], "multiply": [0.5], "add": [1]}), pt.dscalar()
    found = bp.systems.EXPONENTIAL.solve_pymc(
        {"g": g}, initial={"b": 2}, times=[0, 3], events=events
    )
    last = found["b"][-1]
    value, slope = pytensor.function([g], [last, pytensor.grad(last, g)], mode="FAST_COMPILE")(0.2)
    assert value == pytest.approx(np.exp(0.6) + np.exp(0.4))
    assert slope == pytest.approx(3 * np.exp(0.6) + 2 * np.exp(0.4))


def test_a_first_time_that_differs_from_the_start_only_by_rounding_is_solved():
    times = [27.3, np.nextafter(27.3, 28), 28.3]
    found = bp.systems.EXPONENTIAL.solve({"g": 1}, initial={"b": 1}, times=times)
    np.testing.assert_allclose(found["b"], [1, 1, np.e])
