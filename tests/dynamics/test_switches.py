"""Kinks, jumps, poles and states of zero, against closed forms."""

import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import bayesplank as bp
from tests.support import quietly, real


def test_a_pole_in_one_definition_spoils_no_other(monkeypatch):
    monkeypatch.setattr(sys, "unraisablehook", (ignored := []).append)
    system = bp.System({"x": "-k*x"}, definitions={"a": "1/t^2", "b": "2*x"})
    with pytest.warns(bp.FitWarning, match="a overflows or is undefined"):
        found = system.solve({"k": 1}, initial={"x": 1}, times=[0, 1, 2])
    assert found["a"].to_numpy().tolist() == [np.inf, 1, 0.25]
    np.testing.assert_allclose(found["b"], 2 * np.exp([0, -1, -2]))
    with pytest.raises(bp.DataError, match="undefined there"):
        bp.System({"x": "1 + r*(K + x)^-2"}).solve({"r": 1, "K": 0}, initial={"x": 0}, times=[0, 1])
    assert ignored == []


@pytest.mark.parametrize(
    "step",
    [
        "(1 + (t - lag)/abs(t - lag))/2",
        "max(0, t - lag)/(t - lag)",
        "min(1, max(0, 1e12*(t - lag)))",
    ],
)
def test_a_step_in_time_moves_with_its_parameter(step):
    times, system = np.array([0, 2, 5, 8.0]), bp.System({"x": f"r*x*{step}"})
    found = system.solve({"r": 0.5, "lag": 3.3}, initial={"x": 1}, times=times, sensitivities=True)
    x = np.exp(0.5 * np.maximum(times - 3.3, 0))
    np.testing.assert_allclose(found["x"], x, rtol=1e-7)
    by_lag = found["sensitivity"].sel(output="x", parameter="lag")
    np.testing.assert_allclose(by_lag, -0.5 * x * (times > 3.3), rtol=1e-5, atol=1e-12)


def test_a_step_in_a_state_moves_with_its_threshold():
    """x rises at the rate 1 up to c, and then at the rate 3."""
    system = bp.System({"x": "2 + (x - c)/abs(x - c)"})
    found = system.solve({"c": 2.5}, initial={"x": 1}, times=[0, 4], sensitivities=True)
    assert float(found["x"][-1]) == pytest.approx(2.5 + 3 * 2.5)
    np.testing.assert_allclose(found["sensitivity"][-1, 0], [-2, 3], rtol=1e-6)


def test_the_root_of_a_clipped_term_has_a_gradient_on_both_sides():
    system, times = bp.System({"x": "sqrt(max(0, c - t))"}), np.array([0, 1, 5.0])
    found = system.solve({"c": 2}, initial={"x": 1}, times=times, sensitivities=True)
    left = np.maximum(2 - times, 0)
    np.testing.assert_allclose(found["x"], 1 + (2**1.5 - left**1.5) / 1.5, rtol=1e-7)
    by_c = found["sensitivity"].sel(output="x", parameter="c")
    np.testing.assert_allclose(by_c, 2**0.5 - left**0.5, rtol=1e-4)


def test_a_chain_of_states_leaves_zero():
    """State i is t^i / i!, and the last has no relative accuracy to start from."""
    system = bp.System({"x1": "k"} | {f"x{i}": f"x{i - 1}" for i in range(2, 9)})
    initial = dict.fromkeys(system.states, 0)
    found = system.solve({"k": 1}, initial=initial, times=[0, 0.5, 3], max_steps=3000)
    np.testing.assert_allclose(found["x8"], np.array([0, 0.5, 3]) ** 8 / 40320, rtol=1e-7)


def petab(name):
    table = real(f"petab/{name}/data.csv")
    folder = Path(os.environ["BAYESPLANK_REAL_DATA"]) / "petab" / name
    return table, json.loads((folder / "model.json").read_text())


def test_fiedlers_model_solves_from_nothing_at_all():
    _, spec = petab("fiedler")
    given = {key: spec[key] for key in ("definitions", "forcings")}
    bounds = {name: tuple(ends) for name, ends in spec["bounds"].items()}
    system = bp.System(spec["equations"], bounds=bounds, **given)
    values = {name: (spec["nominal"] | spec["fixed"])[name] for name in system.parameters}
    found = quietly(
        system.solve,
        values,
        initial=dict.fromkeys(system.states, 0),
        times=[0, 1, 10],
        forcing=dict.fromkeys(system.forcings, 0),
    )
    assert found.attrs["steps"] < 2000
    known = values | dict.fromkeys(system.forcings, 0)
    expected = solve_ivp(
        lambda t, y: system._equations.derivatives(y, known | {"t": t}),
        (0, 10),
        np.zeros(len(system.states)),
        method="LSODA",
        rtol=1e-10,
        atol=1e-16,
    ).y[:, -1]
    assert expected.any()
    np.testing.assert_allclose([found[state][-1] for state in system.states], expected, rtol=1e-6)
