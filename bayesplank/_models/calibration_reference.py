"""A calibration's likelihood from SciPy's solver and distributions.

It shares only the parsed equations with the compiled likelihood, which it checks.
"""

import warnings
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import integrate, stats

from bayesplank._data.forcing import Forcing
from bayesplank._dynamics.equations import Equations
from bayesplank._models import binned_reference
from bayesplank._models.calibration_design import Design
from bayesplank._types import Floats


def _solve(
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
                lambda y, t: equations.slopes(y, known(t)),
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


def _log_densities(errors: str, y: Floats, limits: Floats, mean: Floats, sigma: float) -> Floats:
    below = y < limits
    if errors == "negative_binomial":
        lower, upper = np.where(below, 0, y), np.where(below, np.ceil(limits) - 1, y)
        return binned_reference.log_probabilities(
            lower, upper, np.log(np.maximum(mean, 1e-150)), sigma**2, 0.0
        )
    law = (
        stats.norm(mean, sigma)
        if errors == "normal"
        else stats.lognorm(sigma, scale=np.maximum(mean, 1e-150))
    )
    return np.where(below, law.logcdf(limits), law.logpdf(y))


def loglik(design: Design, named: Mapping[str, float]) -> float:
    """NaN if the equations cannot be solved."""
    total = 0.0
    constants = {name: named[name] for name in design.equations.parameters}
    for i, run in enumerate(design.runs):
        rows = (design.run_of == i) & np.any([each.sampled for each in design.series], axis=0)
        keys = [(f"initial[{s}, {run.name}]", f"initial[{s}]") for s in design.equations.states]
        initial = np.array([named[own if own in named else shared] for own, shared in keys])
        found = _solve(
            design.equations, constants, initial, run.start, design.elapsed[rows], run.forcing
        )
        for each in design.series:
            mean = np.broadcast_to(found[each.state], rows.sum()) * named.get(
                f"conversion[{each.state}]", 1
            )
            seen, sigma = each.sampled[rows], named[f"sigma[{each.state}]"]
            if np.isnan(mean).any():
                return np.nan
            if seen.any():
                y, limits = each.values[rows][seen], each.limits[rows][seen]
                total += _log_densities(each.errors, y, limits, mean[seen], sigma).sum()
    return float(total)
