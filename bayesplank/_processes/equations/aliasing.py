"""Cycles that are too fast for the samples to follow, and so can imitate any slower one."""

from collections.abc import Mapping

import numpy as np

from bayesplank._equations.parsed import Equations
from bayesplank._processes.equations.reference import Run
from bayesplank._processes.equations.runs import Runs
from bayesplank._types import Floats

_MOST_RUNS, _STEP = 4, 1e-6


def alias(equations: Equations, runs: Runs, solution: Mapping[str, Floats], inputs: Floats) -> str:
    """Words on the system's own cycle, if it lasts under two of the shorter gaps between samples.

    Its frequency is that of the Jacobian's weakly damped eigenvalues along the solution. They are
    those of the log states where possible, which follow a large cycle too. A forced cycle, whose
    length is known, does not show in them. `inputs` has each run's parameters.
    """
    for i in np.unique(np.linspace(0, len(inputs) - 1, _MOST_RUNS).astype(int)):
        rows = np.flatnonzero(runs.sampled & (runs.groups.index == i))
        times, first = np.unique(runs.elapsed[rows], return_index=True)
        if len(times) < 3:
            continue
        states = np.array([solution[name][rows[first]] for name in equations.states])
        known = dict(zip(equations.parameters, inputs[i], strict=False))
        known |= Run(runs.starts[i], runs.forcings[i]).known(times)
        logged = (states > 0).all(axis=1, keepdims=True)
        sizes = np.where(logged, states, np.abs(states).max(axis=1, keepdims=True) + 1e-300)
        columns = []
        with np.errstate(all="ignore"):
            for move in _STEP * np.eye(len(states))[..., None] * sizes:
                ahead, behind = (
                    equations.field(each, known) / np.where(logged, each, sizes)
                    for each in (states + move, states - move)
                )
                columns.append((ahead - behind) / (2 * _STEP))
        jacobians = np.nan_to_num(np.transpose(columns, (2, 1, 0)), posinf=0, neginf=0)
        roots = np.linalg.eigvals(jacobians)
        frequency = np.median(np.where(roots.imag > -2 * roots.real, roots.imag, 0).max(axis=1))
        if frequency * (gap := np.quantile(np.diff(times), 0.25)) > np.pi:
            return (
                f"cycles in about {2 * np.pi / frequency:.2g} {runs.unit_name}s, while the "
                f"samples are {gap:.3g} apart"
            )
    return ""
