"""A system's solution by SciPy's solver.

It shares only the parsed equations with the compiled likelihood, which it checks.
"""

import warnings
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, optimize

from bayesplank._data.events import Events
from bayesplank._data.forcing import Forcing
from bayesplank._equations.parsed import Equations
from bayesplank._equations.start import Start
from bayesplank._types import Floats

_GRID = 4001  # the times at which to look for the jumps of a step


class Run(NamedTuple):
    start: float
    forcing: Forcing
    events: Events | None = None

    def known(self, t: Any) -> dict[str, Any]:
        return {"t": t} | {name: np.interp(t, *knots) for name, knots in self.forcing.knots.items()}


def initial(start: Start, inputs: Floats, run: Run, near: Floats) -> Floats:
    """Every initial state. Of several steady ones, it takes the one `near` these states."""
    equations, states = start.equations, start.dynamics.equations.states
    known = dict(zip(equations.parameters, inputs, strict=True)) | run.known(run.start)
    steady = np.array([dict(zip(states, near, strict=True)).get(n, 1.0) for n in equations.states])
    if (present := steady != 0).any():

        def rates(factors: Floats) -> Floats:
            trial = steady.copy()
            trial[present] *= factors
            return np.array(equations.derivatives(trial, known))[present] / steady[present]

        found = optimize.root(rates, np.full(present.sum(), 1 + 1e-7), tol=1e-13)
        steady[present] *= found.x
    values = equations.complete(steady, known)
    return np.array([values[name] for name in states], dtype=float)


def jumps(equations: Equations, known: Callable, start: float, end: float) -> list[float]:
    """The times at which a step that owes nothing to the states switches."""
    grid, found, unknown = np.linspace(start, end, _GRID), [], [np.nan] * len(equations.states)

    def value(t: Any, function: Callable) -> Any:
        return function(equations.complete(unknown, known(t))) + 0 * t

    for argument in equations.operands("step"):
        if equations.needs(argument).isdisjoint(equations.states):
            values = value(grid, function := argument.function())
            for i in np.flatnonzero(np.diff(values >= 0) & np.isfinite(np.diff(values))):
                found.append(optimize.brentq(value, *grid[i : i + 2], (function,), 1e-300))
    return found


def breaks(equations: Equations, known: Callable, times: Floats, run: Run) -> Floats:
    """The start, the last of the times, and every knot, jump and event between."""
    start, last = run.start, times.max()
    events = run.events.acting(start, times).times if run.events else ()
    knots = [t for each, _ in run.forcing.knots.values() for t in each if start < t < last]
    return np.unique([start, *knots, *events, *jumps(equations, known, start, last), last])


def stretch(rates: Callable, states: Floats, times: Floats, absolute: float = 0.0) -> Floats | None:
    """The rates are taken from just inside the stretch, since they may jump at its ends.

    Errors are relative, unless an `absolute` one is allowed.
    """
    margin = 1e-13 * np.abs(times).max()
    if np.ptp(times) <= 10 * margin:
        return np.tile(states, (len(times), 1))
    floors = np.where(states == 0, 1e-25 * (np.abs(states).max() or 1), 1e-60 * np.abs(states))
    low, high = times[0] + margin, times[-1] - margin
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        found, report = integrate.odeint(
            lambda y, t: rates(y, min(max(t, low), high)),
            states,
            times,
            rtol=absolute or 1e-11,
            atol=absolute or floors + 1e-300,
            tcrit=times[-1:],
            mxstep=20_000,
            full_output=True,
        )
    return found if "successful" in report["message"] else None


def solve(
    equations: Equations, parameters: Mapping[str, float], initial: Floats, times: Floats, run: Run
) -> dict[str, Any]:
    """Every name's value at the times, restarting at each knot, jump and event.

    It is NaN from wherever SciPy's solver gives up.
    """

    def known(t: Any) -> dict[str, Any]:
        return {**parameters, **run.known(t)}

    def rates(y: Floats, t: float) -> Any:
        return equations.derivatives(y, known(t))

    start = run.start
    events = run.events.acting(start, times) if run.events else Events(*np.empty((3, 0)))
    states, path = np.array(initial), np.full((len(times), len(initial)), np.nan)
    path[times == start] = initial
    for begin, end in pairwise(breaks(equations, known, times, run)):
        for i in np.flatnonzero(events.times == begin):
            states = states * events.factors[i] + events.additions[i]
        inside = (begin < times) & (times <= end)
        wanted = np.unique([begin, *times[inside], end])
        if (found := stretch(rates, states, wanted)) is None:
            break
        path[inside], states = found[np.searchsorted(wanted, times[inside])], found[-1]
    return equations.complete(path.T, known(times))
