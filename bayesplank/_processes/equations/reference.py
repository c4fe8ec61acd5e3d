"""A system's solution by SciPy's solver.

It shares only the parsed equations with the compiled likelihood, which it checks.
"""

import warnings
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import integrate

from bayesplank._data.forcing import Forcing
from bayesplank._equations.parsed import Equations
from bayesplank._types import Floats


def solve(
    equations: Equations,
    parameters: Mapping[str, float],
    initial: Floats,
    start: float,
    times: Floats,
    forcing: Forcing,
) -> dict[str, Any]:
    """Every name's value at the times, restarting at each knot. NaN if SciPy's solver gives up."""

    def known(t: Any) -> dict[str, Any]:
        return {**parameters, "t": t} | {
            name: np.interp(t, *knots) for name, knots in forcing.knots.items()
        }

    knots = [t for each, _ in forcing.knots.values() for t in each if start < t < times.max()]
    states, path = np.array(initial), np.full((len(times), len(initial)), np.nan)
    path[times == start] = initial
    for begin, end in pairwise(np.unique([start, *knots, times.max()])):
        inside = (begin < times) & (times <= end)
        wanted = np.unique([begin, *times[inside], end])
        floors = np.where(states == 0, 1e-25 * (np.abs(states).max() or 1), 1e-60 * np.abs(states))
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            found, report = integrate.odeint(
                lambda y, t: equations.derivatives(y, known(t)),
                states,
                wanted,
                rtol=1e-11,
                atol=floors + 1e-300,
                tcrit=[end],
                mxstep=20_000,
                full_output=True,
            )
        if "successful" not in report["message"]:
            break
        path[inside], states = found[np.searchsorted(wanted, times[inside])], found[-1]
    return equations.complete(path.T, known(times))
