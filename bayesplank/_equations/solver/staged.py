"""A solve in stages: from a start that follows from the inputs, and from one event to the next.

It has the form of `ode.solve`, which it calls for each stage, and joins the stages' sensitivities
by the chain rule. To a caller its header is that of a system without states, whose parameters are
all the inputs; those begin with the real system's. Then come the fields that are named below, the
real header, and with a start, the output that is each state and the plan of `initial.py`.

With events, a row of stops ends in a factor for each state and then an addition for each. They
apply after that stop's output.
"""

import math

import numpy as np

from bayesplank._equations.solver import initial, layout, ode
from bayesplank._jit import linking
from bayesplank._jit.compiling import compiled, inner
from bayesplank._types import Floats

SOLVER, HEADER, HEAD = range(layout.KINDS, layout.KINDS + 3)
_solve = linking.caller(ode.FORM)


@inner
def has_event(changes: Floats) -> bool:
    n, count = len(changes) // 2, 0
    for i in range(n):
        count += changes[i] != 1 or changes[n + i] != 0
    return count > 0


@inner
def _restart(kinds: Floats, states: Floats, values: Floats, weights: Floats) -> None:
    """Make these blocks the initial states that end `values` and `weights`."""
    first = len(values) - len(kinds)
    for i in range(len(kinds)):
        values[first + i], largest = states[i, 0], 0.0
        for k in range(1, states.shape[1]):
            largest = max(largest, abs(states[i, k]))
        if len(weights):
            size = abs(states[i, 0])
            size = size if kinds[i] == layout.LOGARITHMIC else max(size, largest)
            weights[first + i] = size if largest > 0 else 0.0


@inner
def _chain(block: Floats, states: Floats, weights: Floats, out: Floats) -> None:
    """From an output's derivatives by a stage's own inputs to those by the first inputs."""
    shared = max(len(weights) - len(states), 0)
    for k in range(len(out)):
        out[k] = block[k] if k <= shared else 0.0
    for i in range(len(weights) - shared):
        if weights[shared + i]:
            by_state = block[1 + shared + i] / weights[shared + i]
            for k in range(1, len(out)):
                out[k] += by_state * states[i, k]


@inner
def _impossible(kinds: Floats, states: Floats) -> int:
    """The first state that is negative but cannot be, or -1."""
    for i in range(len(kinds)):
        if states[i, 0] < 0 and kinds[i] != layout.SIGNED:
            return i
    return -1


@compiled
def solve(
    header: Floats,
    values: Floats,
    weights: Floats,
    stops: Floats,
    tolerance: float,
    budget: float,
) -> tuple[Floats, tuple[int, float, int, int]]:
    own, start = header[HEAD : HEAD + int(header[HEADER])], header[HEAD + int(header[HEADER]) :]
    n, shared = int(own[layout.STATES]), int(own[layout.PARAMETERS])
    kinds, columns = own[layout.KINDS :], 1 + int(own[layout.FORCINGS])
    outputs, width = int(own[layout.OUTPUT_COUNT]), 1 + len(weights)
    out, states = np.full((len(stops), outputs * width), np.nan), np.zeros((n, width))
    if len(start):
        found, settled = initial.outputs(start[n:], values, weights, stops[0])
        if not settled:
            return out, (layout.UNSETTLED, stops[0, 0], 0, -1)
        for i in range(n):
            for k in range(width):
                states[i, k] = found[int(start[i]), k]
            if not math.isfinite(states[i, 0]):
                return out, (layout.STUCK, stops[0, 0], 0, -1)
        state = _impossible(kinds, states)
        if state >= 0:
            return out, (layout.NEGATIVE_START, stops[0, 0], 0, state)
    else:
        for i in range(n):
            states[i, 0] = values[shared + i]
            if len(weights):
                states[i, 1 + shared + i] = weights[shared + i]

    local, scales = np.empty(shared + n), np.empty((shared + n) * (len(weights) > 0))
    for k in range(shared):
        local[k] = values[k]
        if len(weights):
            scales[k] = weights[k]
    solver, first, steps = linking.find(header[SOLVER]), -1, 0
    for last in range(len(stops)):
        changes = stops[last, columns:]
        if last < len(stops) - 1 and not has_event(changes):
            continue
        begin = max(first, 0)
        table = np.empty((last + 1 - begin, columns))
        for row in range(len(table)):
            for k in range(columns):
                table[row, k] = stops[begin + row, k]
        _restart(kinds, states, local, scales)
        part, ending = _solve(solver, (own, local, scales, table, tolerance, budget - steps))
        steps += ending[2]
        if ending[0] != layout.SOLVED:
            return out, (ending[0], ending[1], steps, ending[3])
        stride = part.shape[1] // outputs
        for stop in range(first + 1, last + 1):
            for i in range(outputs):
                block = out[stop, i * width : (i + 1) * width]
                _chain(part[stop - begin, i * stride :], states, scales, block)
        if last < len(stops) - 1:
            for i in range(n):
                for k in range(width):
                    states[i, k] = changes[i] * out[last, i * width + k]
                states[i, 0] += changes[n + i]
            state = _impossible(kinds, states)
            if state >= 0:
                return out, (layout.OVERDRAWN, stops[last, 0], steps, state)
        first = last
    return out, (layout.SOLVED, stops[-1, 0], steps, -1)
