"""The likelihood of samples of a system, with its gradient and Fisher information.

`data` is a record, as `_equations/solver/record.py` describes it.
"""

import math

import numpy as np

from bayesplank._equations.solver import layout, ode
from bayesplank._equations.solver import record as records
from bayesplank._families import kernel as families
from bayesplank._jit import linking
from bayesplank._jit.compiling import compiled
from bayesplank._types import Floats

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
    record, total, wide = records.unpack(data, len(values)), len(values), len(sizes) > 0
    header, count, size = record.header, len(record.samples), record.runs.shape[1] - records.PLACES
    longest, terms, gradient = int(data[records.LONGEST]), np.zeros(count), np.zeros(total)
    local, weights, inverse = np.empty(size), np.empty(size * wide), np.zeros(size)
    places, row = np.empty(size + 1, np.int64), np.zeros(size + 1)
    own, term = np.empty(longest), np.empty(families.BY_PARAMETER + 2 * longest)
    samples, every_series = record.samples, record.series
    for run in range(len(record.runs)):
        records.gather(record, run, values, sizes, local, weights)
        for k in range(len(weights)):
            places[k] = int(record.runs[run, records.PLACES + k])
            inverse[k] = 1 / weights[k] if weights[k] else 0.0
        table = records.stops(record, run)
        last, reach = len(table), horizon * (table[-1, 0] - table[0, 0])
        while horizon < 1 and table[last - 1, 0] - table[0, 0] > reach:
            last -= 1
        arguments = header, local, weights, table[:last], tolerance, record.budget + 10.0 * last
        out, ending = _solve(record.solver, arguments)
        if ending[0] != layout.SOLVED:
            return np.full(count, -np.inf), np.zeros(total)
        width, (begin, end) = (
            out.shape[1] // int(header[layout.OUTPUT_COUNT]),
            records.span(record, run),
        )
        for i in range(begin, end):
            stop, at = int(samples[i, records.STOP]), int(samples[i, records.SERIES])
            if stop >= last:
                break
            first = int(every_series[at, records.OUTPUT]) * width
            converter = int(every_series[at, records.CONVERSION])
            factor = records.family(every_series[at], samples[i], values, own)
            family, level = (
                linking.find(every_series[at, records.FAMILY]),
                factor * out[stop, first],
            )
            lower, upper = samples[i, records.LOWER], samples[i, records.UPPER]
            families.evaluate(family, False, lower, upper, level, own, term)
            terms[i] = term[families.LOGP]
            if not wide:
                continue
            used, places[size] = size + (converter >= 0), converter
            row[size] = samples[i, records.FACTOR] * out[stop, first]
            for k in range(size):
                row[k] = factor * out[stop, first + 1 + k] * inverse[k]
            for k in range(used):
                gradient[places[k]] += term[families.BY_LEVEL] * row[k]
                for j in range(used if len(information) and row[k] else 0):
                    information[places[k], places[j]] += (
                        term[families.INFORMATION] * row[k] * row[j]
                    )
            for j in range(int(every_series[at, records.OWN_COUNT])):
                place = int(every_series[at, records.OWN + j])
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
    sizes = data[records.HEAD + int(data[records.HEADER]) :][: len(values)]
    return evaluate(values, data, sizes, data[records.TOLERANCE], 1.0, np.empty((0, 0)))
