"""Random equations, solved and differentiated beside SciPy. Each is written in NumPy as well."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import bayesplank as bp
from tests.support import examples

NAMES = ("a", "b", "c", "x", "y", "t")
# None is negative unless an argument is, so the states stay positive.
FORMS = {
    "({} + {})": lambda u, v: u + v,
    "({} * {})": lambda u, v: u * v,
    "({} / (1 + {}))": lambda u, v: u / (1 + v),
    "({} * (0.5 + {})^-2)": lambda u, v: u / (0.5 + v) ** 2,
    "((0.1 + {})^tanh({}))": lambda u, v: (0.1 + u) ** np.tanh(v),
    "exp(-{} * {})": lambda u, v: np.exp(-u * v),
    "log(1 + {} + {})": lambda u, v: np.log(1 + u + v),
    "(1 + sin({}) * cos({}))": lambda u, v: 1 + np.sin(u) * np.cos(v),
    "abs({} - 0.93*{})": lambda u, v: abs(u - 0.93 * v),
    "min({}, 0.93*{})": lambda u, v: min(u, 0.93 * v),
    "max({}, 0.93*{})": lambda u, v: max(u, 0.93 * v),
    "sqrt(max(0, {} - 0.93*{}))": lambda u, v: np.sqrt(max(0, u - 0.93 * v)),
}
TIMES = [0, 0.7, 1.9, 3]


def expression(rng, depth):
    """Its text, and a function of the values by name."""
    if depth == 0:
        name = rng.choice(NAMES)
        return name, lambda values: values[name]
    form = rng.choice(list(FORMS))
    (left, f), (right, g) = expression(rng, depth - 1), expression(rng, rng.integers(depth))
    return form.format(left, right), lambda values: FORMS[form](f(values), g(values))


@examples(6)
@given(st.integers(0, 10**6))
def test_the_solution_and_its_sensitivities_match_scipy(seed):
    rng = np.random.default_rng(seed)
    texts, (supply, loss, growth) = zip(*(expression(rng, 2) for _ in range(3)), strict=True)
    switch = "(1 + (t - c)/abs(t - c))/2"
    system = bp.System(
        {"x": f"a*tanh({texts[0]})*{switch} - x*{texts[1]}", "y": f"y*(tanh({texts[2]}) - b*y)"}
    )

    def rates(t, states, a, b, c, after):
        values = dict(zip(NAMES, (a, b, c, *np.abs(states), t), strict=True))
        x, y = states
        return a * np.tanh(supply(values)) * after - x * loss(values), y * (
            np.tanh(growth(values)) - b * y
        )

    def reference(vector):
        """In two pieces, either side of the jump at t = c, which lies between the middle times."""
        a, b, c, *start = vector
        options = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-14, "max_step": 0.02}
        early = solve_ivp(
            rates, (0, c), start, t_eval=[*TIMES[:2], c], args=(a, b, c, 0), **options
        ).y
        late = solve_ivp(
            rates, (c, 3), early[:, -1], t_eval=TIMES[2:], args=(a, b, c, 1), **options
        ).y
        return np.hstack([early[:, :2], late])

    vector = rng.uniform([0.3, 0.3, 0.8, 0.2, 0.2], [2, 2, 1.8, 2, 2])
    found = system.solve(
        dict(zip("abc", vector, strict=False)),
        initial={"x": vector[3], "y": vector[4]},
        times=TIMES,
        sensitivities=True,
    )
    np.testing.assert_allclose([found["x"], found["y"]], reference(vector), rtol=1e-6, atol=1e-9)
    for name, step in zip([*"abc", "initial[x]", "initial[y]"], 1e-4 * np.eye(5), strict=True):
        expected = (reference(vector + step) - reference(vector - step)) / 2e-4
        derivative = found["sensitivity"].sel(parameter=name).T
        np.testing.assert_allclose(derivative, expected, rtol=1e-3, atol=1e-4, err_msg=name)
