"""The filter, and its gradient in reverse mode.

Between samples the solver carries the mean and covariance, by the equations of
`_equations/moments.py`. At a sample they are replaced by those given it, as `update.py` finds them.
The forward pass keeps each stage's Jacobian on a tape, so the cost is linear in the record's length
whatever the number of values.

`data` holds the fields that are named below; the moments' header; for each state, its size (zero
for a logarithm); for each series, whether it is
logged and whether it is lognormal; for each run, the places of its sds and each state's initial
variance; and then a record as `_equations/solver/record.py` describes it.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesplank._equations.noise import OFFSET
from bayesplank._equations.solver import layout, ode
from bayesplank._equations.solver import record as records
from bayesplank._equations.solver.record import Packed
from bayesplank._equations.solver.staged import has_event
from bayesplank._families import kernel as families
from bayesplank._filters.gaussian import update
from bayesplank._filters.gaussian.update import (
    BY_FACTOR,
    BY_MEAN,
    BY_OWN,
    BY_SD,
    LOGP,
    MEAN,
    VALUE,
    VARIANCE,
)
from bayesplank._jit import linking
from bayesplank._jit.compiling import compiled, inner
from bayesplank._jit.linking import call
from bayesplank._types import Floats

SOLVER, HEADER, STATES, NOISES, SERIES, RUNS, HEAD = range(7)
ABSENT = -600.0  # the logarithm of a population that is not there
_solve = linking.caller(ode.FORM)


class _Filter(NamedTuple):
    solver: int
    header: Floats
    sizes: Floats
    series: Floats
    runs: Floats
    record: Packed


class _Tape(NamedTuple):
    """For each stop, its moments before the samples and after them, and the wide result of the
    solve that ended there. For each sample, its wide outputs and what `update.py` found."""

    before: Floats
    after: Floats
    solves: Floats
    outputs: Floats
    updates: Floats


@compiled
def _unpack(data: Floats, count: int) -> _Filter:
    n, series, runs = int(data[STATES]), int(data[SERIES]), int(data[RUNS])
    sizes = HEAD + int(data[HEADER])
    each = sizes + n + 2 * series
    end = each + runs * (int(data[NOISES]) + n)
    return _Filter(
        linking.find(data[SOLVER]),
        data[HEAD:sizes],
        data[sizes : sizes + n],
        data[sizes + n : each].reshape(series, 2),
        data[each:end].reshape(runs, -1),
        records.unpack(data[end:], count),
    )


@inner
def _entry(n: int, i: int, j: int) -> int:
    """The place of a covariance among the moments, for j ≤ i."""
    return n + i * (i + 1) // 2 + j


@inner
def _event(sizes: Floats, changes: Floats, moments: Floats, slopes: Floats) -> bool:
    """Apply an event, and leave each coordinate's derivative in `slopes`. False if it cannot be."""
    n = len(sizes)
    for i in range(n):
        if sizes[i]:
            moments[i], slopes[i] = changes[i] * moments[i] + changes[n + i] / sizes[i], changes[i]
            continue
        kept = changes[i] * math.exp(moments[i])
        if kept + changes[n + i] < 0:
            return False
        slopes[i] = kept / (kept + changes[n + i]) if kept else 0.0
        moments[i] = max(np.log(kept + changes[n + i]), ABSENT)
    for i in range(n):
        for j in range(i + 1):
            moments[_entry(n, i, j)] *= slopes[i] * slopes[j]
    return True


@compiled
def _start(own: _Filter, values: Floats, run: int) -> tuple[Floats, Floats, Floats]:
    """The moments' parameters, the first moments, and the means' derivatives by the inputs."""
    record, n = own.record, len(own.sizes)
    places, size = record.runs[run, records.PLACES :], int(own.header[layout.PARAMETERS])
    noises = own.runs.shape[1] - n
    local, weights = np.empty(len(places)), np.empty(len(places))
    records.gather(record, run, values, record.sizes, local, weights)
    parameters = np.empty(size)
    for k in range(size):
        shared = k < size - noises
        parameters[k] = local[k] if shared else values[int(own.runs[run, k - size + noises])]
    first = int(record.runs[run, records.FIRST_STOP])
    arguments = record.header, local, weights, record.stops[first : first + 1], 1e-9, 100.0
    out, ending = _solve(record.solver, arguments)
    width = out.shape[1] // int(record.header[layout.OUTPUT_COUNT])
    moments, slopes = np.zeros(int(own.header[layout.STATES])), np.zeros((n, len(places)))
    for i in range(n):
        x = out[0, i * width] if ending[0] == layout.SOLVED else np.nan
        moments[i] = x / own.sizes[i] if own.sizes[i] else ABSENT if x == 0 else np.log(x)
        moments[_entry(n, i, i)] = own.runs[run, noises + i]
        for k in range(len(places)):
            if weights[k] and (x or own.sizes[i]):
                slopes[i, k] = out[0, i * width + 1 + k] / (weights[k] * (own.sizes[i] or x))
    return parameters, moments, slopes


@compiled
def _advance(
    own: _Filter, parameters: Floats, moments: Floats, stops: Floats, wide: bool, out: Floats
) -> bool:
    """Carry the moments over these stops, and keep their wide blocks in `out`."""
    n, size, count = len(own.sizes), len(parameters), len(moments)
    columns = 1 + int(own.header[layout.FORCINGS])
    local, weights = np.empty(size + count), np.ones((size + count) * wide)
    table = np.empty((len(stops), columns))
    for row in range(len(stops)):
        for k in range(columns):
            table[row, k] = stops[row, k]
    for k in range(size):
        local[k] = parameters[k]
        if wide:
            weights[k] = _weight(parameters[k])
    for i in range(count):
        logged = i < n and not own.sizes[i]
        local[size + i] = math.exp(moments[i]) if logged else moments[i] + OFFSET * (i >= n)
        if wide and logged:
            weights[size + i] = local[size + i]
    budget, tolerance = own.record.budget + 10.0 * len(stops), own.record.tolerance
    found, ending = _solve(own.solver, (own.header, local, weights, table, tolerance, budget))
    width = found.shape[1] // int(own.header[layout.OUTPUT_COUNT])
    for i in range(count):
        gone = i < n and not own.sizes[i] and min(moments[i], found[-1, i * width]) < ABSENT + 100
        moments[i] = ABSENT if gone else found[-1, i * width] - OFFSET * (i >= n)
        for k in range(min(width, out.shape[1])):
            out[i, k] = 0.0 if gone else found[-1, i * width + k]
    return ending[0] == layout.SOLVED


@inner
def _weight(value: float) -> float:
    return abs(value) if abs(value) > 1e-200 else 1.0


@inner
def _observe(
    own: _Filter, values: Floats, i: int, moments: Floats, seen: Floats, work: Floats, out: Floats
) -> None:
    """Condition on sample i. `seen` has the wide blocks of η, its variance and its covariances."""
    record, n = own.record, len(own.sizes)
    sample = record.samples[i]
    series = record.series[int(sample[records.SERIES])]
    kind, count = (
        own.series[int(series[records.INDEX])],
        int(series[records.FAMILY + families.COUNT]),
    )
    parameters, factor = work[0, :count], records.family(series, sample, values, work[0])
    lower, upper, mean = sample[records.LOWER], sample[records.UPPER], seen[0, 0]
    sd = math.sqrt(max(seen[1, 0], 0.0) + 1e-24)
    if kind[1] and lower == upper:
        update.lognormal(upper, mean, sd, factor, parameters[0], out)
    else:
        address, logged = linking.find(series[records.FAMILY]), kind[0] > 0
        term = work[1, : families.BY_PARAMETER + 2 * count]
        update.integrate(
            address, False, lower, upper, logged, mean, sd, factor, parameters, term, out
        )
    lost = (1 - out[VARIANCE, VALUE]) / (sd * sd)
    for j in range(n if seen[1, 0] > 0 else 0):
        moments[j] += seen[2 + j, 0] * out[MEAN, VALUE] / sd
        for k in range(j + 1):
            moments[_entry(n, j, k)] -= seen[2 + j, 0] * seen[2 + k, 0] * lost


@compiled
def _forwards(
    own: _Filter, values: Floats, run: int, wide: bool, every: bool
) -> tuple[_Tape, bool]:
    """A stop with no sample or event is passed within a stage, unless `every` one is wanted."""
    record, n, count = own.record, len(own.sizes), int(own.header[layout.STATES])
    stops, (first, last) = records.stops(record, run), records.span(record, run)
    parameters, moments, _ = _start(own, values, run)
    size, forced = len(parameters), int(own.header[layout.FORCINGS])
    width, longest = (
        (count + size + 4) // 4 * 4 if wide else 1,
        record.series.shape[1] - records.OWN,
    )
    tape = _Tape(
        np.full((len(stops), count), np.nan),
        np.full((len(stops), count), np.nan),
        np.empty((len(stops), count, width)),
        np.empty((last - first, 2 + n, width)),
        np.zeros((last - first, update.MOMENTS, BY_OWN + longest)),
    )
    blocks, p = np.zeros((count, width)), np.zeros(2 * size + 1 + 2 * forced)
    outputs = np.empty((int(own.header[layout.OUTPUT_COUNT]), width))
    work = np.empty((2, max(families.BY_PARAMETER + 2 * longest, n)))
    for k in range(size):
        p[k], p[size + k] = parameters[k], _weight(parameters[k])
    for j in range(count * wide):
        blocks[j, 1 + size + j] = 1.0
    address, i, begin = linking.find(own.header[layout.KEY]), first, 0
    for stop in range(len(stops)):
        changes = stops[stop, 1 + forced :]
        sampled = i < last and record.samples[i, records.STOP] == stop
        if not (stop == 0 or every or sampled or has_event(changes)):
            continue
        if not math.isfinite(moments.sum()):
            return tape, False
        if stop and not _advance(
            own, parameters, moments, stops[begin : stop + 1], wide, tape.solves[stop]
        ):
            return tape, False
        for j in range(count):
            tape.before[stop, j] = moments[j]
        for k in range(forced):
            p[2 * size + 1 + 2 * k] = stops[stop, 1 + k]
        while i < last and record.samples[i, records.STOP] == stop:
            for j in range(count):
                blocks[j, 0] = moments[j] + OFFSET * (j >= n)
            call(address, layout.OUTPUTS + layout.WIDE * wide, stops[stop, 0], blocks, p, outputs)
            series = record.series[int(record.samples[i, records.SERIES]), records.INDEX]
            seen, at = tape.outputs[i - first], count + int(series) * (2 + n)
            for j in range(2 + n):
                for k in range(width):
                    seen[j, k] = outputs[at + j, k]
            _observe(own, values, i, moments, seen, work, tape.updates[i - first])
            i += 1
        for j in range(count):
            tape.after[stop, j] = moments[j]
        if has_event(changes) and not _event(own.sizes, changes, moments, work[0]):
            return tape, False
        begin = stop
    return tape, True


@inner
def _pull(blocks: Floats, by_block: Floats, by_input: Floats) -> None:
    """Add to the gradient by a stage's inputs, given that by its outputs."""
    for j in range(len(blocks)):
        if by_block[j]:
            for k in range(len(by_input)):
                by_input[k] += by_block[j] * blocks[j, 1 + k]


@inner
def _unobserve(
    record: Packed,
    i: int,
    seen: Floats,
    found: Floats,
    by_moment: Floats,
    by_seen: Floats,
    gradient: Floats,
) -> None:
    """The reverse of `_observe`. It leaves the gradient by the blocks of `seen` in `by_seen`."""
    n, sd = len(seen) - 2, math.sqrt(max(seen[1, 0], 0.0) + 1e-24)
    moved, lost = found[MEAN, VALUE] / sd, (1 - found[VARIANCE, VALUE]) / (sd * sd)
    by_moved = by_lost = 0.0
    for j in range(2 + n):
        by_seen[j] = 0.0
    for j in range(n if seen[1, 0] > 0 else 0):
        by_moved += by_moment[j] * seen[2 + j, 0]
        by_seen[2 + j] += by_moment[j] * moved
        for k in range(j + 1):
            by_entry = by_moment[_entry(n, j, k)]
            by_lost -= by_entry * seen[2 + j, 0] * seen[2 + k, 0]
            by_seen[2 + j] -= by_entry * seen[2 + k, 0] * lost
            by_seen[2 + k] -= by_entry * seen[2 + j, 0] * lost
    sample = record.samples[i]
    series = record.series[int(sample[records.SERIES])]
    for k in range(BY_MEAN, BY_OWN + int(series[records.FAMILY + families.COUNT])):
        total = (
            found[LOGP, k] + (by_moved * found[MEAN, k] - by_lost * found[VARIANCE, k] / sd) / sd
        )
        if k == BY_MEAN:
            by_seen[0] = total
        elif k == BY_SD:
            total -= (by_moved * moved + 2 * by_lost * lost) / sd
            by_seen[1] = total / (2 * sd) if seen[1, 0] > 0 else 0.0
        elif k == BY_FACTOR and series[records.CONVERSION] >= 0:
            gradient[int(series[records.CONVERSION])] += total * sample[records.FACTOR]
        elif k >= BY_OWN and series[records.OWN + k - BY_OWN] >= 0:
            gradient[int(series[records.OWN + k - BY_OWN])] += total


@compiled
def _before_event(sizes: Floats, changes: Floats, before: Floats, by_moment: Floats) -> None:
    """The reverse of `_event`."""
    n, moments, slopes = len(sizes), before.copy(), np.empty(len(sizes))
    _event(sizes, changes, moments, slopes)
    for i in range(n):
        by_moment[i] *= slopes[i]
    for i in range(n):
        for j in range(i + 1):
            at = _entry(n, i, j)
            for k in (i, j):
                by_moment[k] += 0.0 if sizes[k] else by_moment[at] * moments[at] * (1 - slopes[k])
            by_moment[at] *= slopes[i] * slopes[j]


@compiled
def _backwards(own: _Filter, values: Floats, run: int, tape: _Tape, gradient: Floats) -> None:
    record, n = own.record, len(own.sizes)
    stops, (first, i) = records.stops(record, run), records.span(record, run)
    parameters, _, slopes = _start(own, values, run)
    size, count = len(parameters), tape.before.shape[1]
    by_input, by_seen, later = np.zeros(size + count), np.empty(2 + n), np.empty(count)
    by_moment = by_input[size:]
    for stop in range(len(stops) - 1, -1, -1):
        if math.isnan(tape.before[stop, 0]):
            continue
        changes = stops[stop, 1 + int(own.header[layout.FORCINGS]) :]
        if has_event(changes):
            _before_event(own.sizes, changes, tape.after[stop], by_moment)
        while i > first and record.samples[i - 1, records.STOP] == stop:
            i -= 1
            seen, found = tape.outputs[i - first], tape.updates[i - first]
            _unobserve(record, i, seen, found, by_moment, by_seen, gradient)
            _pull(seen, by_seen, by_input)
        if stop:
            for j in range(count):
                later[j], by_moment[j] = by_moment[j], 0.0
            _pull(tape.solves[stop], later, by_input)
    places, shared = record.runs[run, records.PLACES :], size - (own.runs.shape[1] - n)
    for k in range(size):
        place = places[k] if k < shared else own.runs[run, k - shared]
        gradient[int(place)] += by_input[k] / _weight(parameters[k])
    for j in range(n):
        for k in range(len(places)):
            gradient[int(places[k])] += by_moment[j] * slopes[j, k]


@compiled
def evaluate(values: Floats, data: Floats, wide: bool) -> tuple[Floats, Floats]:
    """Each sample's log-probability given those before it; and if `wide`, their sum's gradient."""
    own = _unpack(data, len(values))
    found, gradient = np.empty(len(own.record.samples)), np.zeros(len(values))
    for run in range(len(own.runs)):
        tape, sound = _forwards(own, values, run, wide, False)
        first = records.span(own.record, run)[0]
        for i in range(len(tape.updates)):
            found[first + i] = tape.updates[i, LOGP, VALUE] if sound else np.nan
        if sound and wide:
            _backwards(own, values, run, tape, gradient)
    for k in range(len(values)):
        gradient[k] = gradient[k] if own.record.sizes[k] else 0.0
    if not math.isfinite(found.sum() + gradient.sum()):
        return np.full(len(found), -np.inf), np.zeros(len(values))
    return found, gradient


@compiled
def terms(values: Floats, data: Floats) -> tuple[Floats, Floats]:
    return evaluate(values, data, True)


@compiled
def filtered(
    values: Floats, data: Floats, run: int, wide: bool
) -> tuple[Floats, Floats, Floats, Floats]:
    """A run's tape at every stop, without the updates. It is NaN from wherever the filter fails."""
    tape = _forwards(_unpack(data, len(values)), values, run, wide, True)[0]
    return tape.before, tape.after, tape.solves, tape.outputs
