"""The likelihood of samples of a system, with its gradient and Fisher information.

`data` holds, end to end:

- the fields that are named below, and the system's header;
- a size for each value: zero if it is fixed, or else the least weight for its sensitivity;
- for each run: its first and last stop, its first and last sample, and the places among the values
  of its parameters and initial states;
- the stops of all the runs;
- for each series: its output, the place of its conversion or -1, its packed family, and the places
  of the family's parameters, padded to the longest, with -1 for a known sigma;
- for each sample: its stop within the run, its series, its two bounds, its known factor and any
  known sigma.
"""

import math

import numpy as np

from bayesplank._equations.solver import layout, ode
from bayesplank._families import kernel as families
from bayesplank._jit import linking
from bayesplank._jit.compiling import compiled
from bayesplank._types import Floats

SOLVER, TOLERANCE, BUDGET, HEADER, RUNS, STOPS, SERIES, LONGEST, SAMPLES, HEAD = range(10)
_OUTPUT, _CONVERSION, _FAMILY = range(3)
_OWN = _FAMILY + families.PACKED
_STOP, _SERIES, _LOWER, _UPPER, _FACTOR, _SIGMA, _SAMPLE = range(7)
_solve = linking.caller(ode.FORM)


@compiled
def evaluate(
    values: Floats,
    data: Floats,
    sizes: Floats,
    tolerance: float,
    horizon: float,
    information: Floats,
) -> tuple[Floats, Floats]:
    """Each sample's term and the gradient, over the first `horizon` of each run's time.

    Without `sizes` there is no gradient. `information` is added to, unless it is empty.
    """
    count, total, wide = int(data[SAMPLES]), len(values), len(sizes) > 0
    header, solver = data[HEAD : HEAD + int(data[HEADER])], linking.find(data[SOLVER])
    size = int(header[layout.STATES] + header[layout.PARAMETERS])
    columns = int(header[layout.FORCINGS]) + 1
    runs, longest = HEAD + len(header) + total, int(data[LONGEST])
    stops = runs + (4 + size) * int(data[RUNS])
    series = stops + columns * int(data[STOPS])
    samples = series + (_OWN + longest) * int(data[SERIES])
    terms, gradient = np.zeros(count), np.zeros(total)
    local, weights, inverse = np.empty(size), np.empty(size * wide), np.zeros(size)
    places, row = np.empty(size + 1, np.int64), np.zeros(size + 1)
    own, term = np.empty(longest), np.empty(families.BY_PARAMETER + 2 * longest)
    for run in range(runs, stops, 4 + size):
        for k in range(size):
            places[k] = int(data[run + 4 + k])
            local[k] = values[places[k]]
            if wide:
                weights[k] = max(abs(local[k]), sizes[places[k]]) if sizes[places[k]] else 0.0
                inverse[k] = 1 / weights[k] if weights[k] else 0.0
        knots = data[stops + columns * int(data[run]) : stops + columns * int(data[run + 1])]
        table, last = knots.reshape(-1, columns), len(knots) // columns
        while horizon < 1 and table[last - 1, 0] - table[0, 0] > horizon * (
            table[-1, 0] - table[0, 0]
        ):
            last -= 1
        budget = data[BUDGET] + 10.0 * last
        out, ending = _solve(solver, (header, local, weights, table[:last], tolerance, budget))
        if ending[0] != layout.SOLVED:
            return np.full(count, -np.inf), np.zeros(total)
        width = out.shape[1] // int(header[layout.OUTPUT_COUNT])
        for i in range(int(data[run + 2]), int(data[run + 3])):
            sample = samples + _SAMPLE * i
            stop = int(data[sample + _STOP])
            at = series + (_OWN + longest) * int(data[sample + _SERIES])
            if stop >= last:
                continue
            first, converter = int(data[at + _OUTPUT]) * width, int(data[at + _CONVERSION])
            known = data[sample + _FACTOR]
            factor = known * values[converter] if converter >= 0 else known
            own_count = int(data[at + _FAMILY + families.COUNT])
            for j in range(own_count):
                place = int(data[at + _OWN + j])
                own[j] = values[place] if place >= 0 else data[sample + _SIGMA]
            family, level = linking.find(data[at + _FAMILY]), factor * out[stop, first]
            lower, upper = data[sample + _LOWER], data[sample + _UPPER]
            families.evaluate(family, False, lower, upper, level, own, term)
            terms[i] = term[families.LOGP]
            if not wide:
                continue
            used, places[size] = size + (converter >= 0), converter
            row[size] = known * out[stop, first]
            for k in range(size):
                row[k] = factor * out[stop, first + 1 + k] * inverse[k]
            for k in range(used):
                gradient[places[k]] += term[families.BY_LEVEL] * row[k]
                for j in range(used if len(information) and row[k] else 0):
                    information[places[k], places[j]] += (
                        term[families.INFORMATION] * row[k] * row[j]
                    )
            for j in range(own_count):
                place = int(data[at + _OWN + j])
                if place < 0:
                    continue
                gradient[place] += term[families.BY_PARAMETER + 2 * j]
                if len(information):
                    information[place, place] += term[families.BY_PARAMETER + 2 * j + 1]
    if not math.isfinite(terms.sum() + gradient.sum()):
        return np.full(count, -np.inf), np.zeros(total)
    return terms, gradient


@compiled
def terms(values: Floats, data: Floats) -> tuple[Floats, Floats]:
    """Each sample's log-likelihood, and the gradient of their sum."""
    sizes = data[HEAD + int(data[HEADER]) :][: len(values)]
    return evaluate(values, data, sizes, data[TOLERANCE], 1.0, np.empty((0, 0)))
