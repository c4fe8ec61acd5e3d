"""Paths of a system with process noise: exact random kicks, with exact solves between them.

The splitting is symmetric, and its steps are short beside the system's own rates, so the variance
that it adds is right to about 0.3%.
"""

import math

import numpy as np

from bayesplank._equations.solver import layout, ode
from bayesplank._jit import linking
from bayesplank._jit.compiling import compiled
from bayesplank._jit.linking import call
from bayesplank._types import Floats

_SHARE = 0.1  # of the fastest time scale, for each step
_MOST_KICKS = 300  # between two stops
_solve = linking.caller(ode.FORM)


@compiled
def _fastest(header: Floats, values: Floats, stop: Floats) -> float:
    """A bound on the Jacobian's eigenvalues, which does not depend on the states' units."""
    n, size = int(header[layout.STATES]), int(header[layout.PARAMETERS])
    width, forced = (n + size + 4) // 4 * 4, int(header[layout.FORCINGS])
    y, p, out = np.zeros(n * width), np.zeros(2 * size + 1 + 2 * forced), np.empty(n * (width + n))
    for k in range(size):
        p[k] = values[k]
    for k in range(forced):
        p[2 * size + 1 + 2 * k] = stop[1 + k]
    for i in range(n):
        logged = header[layout.KINDS + i] == layout.LOGARITHMIC
        y[i * width] = np.log(values[size + i]) if logged else values[size + i]
    call(linking.find(header[layout.KEY]), layout.JACOBIAN, stop[0], y, p, out)
    total = 0.0
    for i in range(n):
        for j in range(n):
            total += abs(out[n * width + i * n + j] * out[n * width + j * n + i])
    return math.sqrt(total) if total > 0 else 0.0


@compiled
def _kick(states: Floats, sds: Floats, time: float, rng: np.random.Generator) -> None:
    for i in range(len(states)):
        if sds[i]:
            spread = sds[i] * math.sqrt(time)
            states[i] *= math.exp(spread * (rng.standard_normal() - spread / 2))


@compiled
def path(
    key: float,
    header: Floats,
    first: Floats,
    sds: Floats,
    stops: Floats,
    budget: float,
    rng: np.random.Generator,
) -> Floats:
    """The states at each stop, or NaN from where they cannot be found.

    `first` has the parameters and the initial states. Stops may end in events, as in `staged.py`.
    """
    n, columns = len(sds), 1 + int(header[layout.FORCINGS])
    solver, values, none = linking.find(key), first.copy(), np.empty(0)
    states, piece = values[len(values) - n :], np.empty((2, columns))
    out, loudest = np.full((len(stops), n), np.nan), 0.0
    for sd in sds:
        loudest = max(loudest, sd * sd)
    for stop in range(len(stops)):
        for i in range(n):
            out[stop, i] = states[i]
            if stops.shape[1] > columns:
                states[i] = states[i] * stops[stop, columns + i] + stops[stop, columns + n + i]
            if states[i] < 0 and header[layout.KINDS + i] != layout.SIGNED:
                return out
        if stop == len(stops) - 1:
            break
        gap, done = stops[stop + 1, 0] - stops[stop, 0], 0.0
        for k in range(columns):
            piece[1, k] = stops[stop, k]
        while done < 1:
            kicks = min(
                gap * (_fastest(header, values, piece[1]) + 2 * loudest) / _SHARE, _MOST_KICKS
            )
            share = (1 - done) / np.ceil(max((1 - done) * kicks, 1.0))
            done = 1.0 if share == 1 - done else done + share
            for k in range(columns):
                piece[0, k] = piece[1, k]
                piece[1, k] = (1 - done) * stops[stop, k] + done * stops[stop + 1, k]
            _kick(states, sds, share * gap / 2, rng)
            found, ending = _solve(solver, (header, values, none, piece, 1e-6, budget))
            if ending[0] != layout.SOLVED:
                return out
            for i in range(n):
                states[i] = found[1, i]
            _kick(states, sds, share * gap / 2, rng)
    return out
