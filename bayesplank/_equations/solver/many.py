"""Many runs of one system with their sensitivities, in the form that a PyTensor graph calls.

`data` holds, end to end: the fields that are named below; the system's header; for each run, its
number of stops and a size for each value; and the stops of all the runs. A size is zero for a
constant, or else the least weight for the value's sensitivity.
"""

import math

import numpy as np

from bayesplank._equations.solver import layout, ode
from bayesplank._jit import linking
from bayesplank._jit.compiling import compiled
from bayesplank._types import Floats

SOLVER, TOLERANCE, BUDGET, HEADER, RUNS, HEAD = range(6)
_solve = linking.caller(ode.FORM)


@compiled
def solutions(values: Floats, data: Floats) -> tuple[Floats, Floats]:
    """Every output at every stop, with its derivatives in the shape of `values`.

    `values` has a row for each parameter and initial state, and a column for each result; those of
    one run are equal. A run that has a NaN among them, or cannot be solved, is NaN.
    """
    header, solver = data[HEAD : HEAD + int(data[HEADER])], linking.find(data[SOLVER])
    rates, kinds = int(header[layout.PARAMETERS]), header[layout.KINDS :]
    size = int(header[layout.STATES]) + rates
    columns = int(header[layout.FORCINGS]) + 1
    runs = data[HEAD + len(header) :]
    outputs = int(header[layout.OUTPUT_COUNT])
    count = len(values) // size
    stops, end = runs[(1 + size) * int(data[RUNS]) :].reshape(-1, columns), 0
    results, derivatives = np.full(count, np.nan), np.zeros(len(values))
    local, weights = np.empty(size), np.empty(size)
    for run in range(0, (1 + size) * int(data[RUNS]), 1 + size):
        first, length = end, int(runs[run])
        end += length
        for k in range(size):
            local[k] = values[k * count + first * outputs]
            weights[k] = max(abs(local[k]), runs[run + 1 + k]) if runs[run + 1 + k] else 0.0
            if k >= rates and not local[k] and kinds[k - rates] == layout.LOGARITHMIC:
                weights[k] = 0.0  # a state that is absent stays so, and its log has no derivative
        if not math.isfinite(local.sum()):
            continue
        table, budget = stops[first:end], data[BUDGET] + 10.0 * length
        out, ending = _solve(solver, (header, local, weights, table, data[TOLERANCE], budget))
        blocks = out.reshape(length * outputs, -1)
        for i in range(len(blocks) if ending[0] == layout.SOLVED else 0):
            results[first * outputs + i] = blocks[i, 0]
            for k in range(size):
                if weights[k] and math.isfinite(blocks[i, 1 + k]):
                    derivatives[k * count + first * outputs + i] = blocks[i, 1 + k] / weights[k]
    return results, derivatives
