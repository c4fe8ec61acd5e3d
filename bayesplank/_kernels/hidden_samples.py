"""What binned samples say of a hidden log-abundance, at many of its values at once.

A filter asks for each class's probability at tens of values for every sample. So a common class's
log-probability is tabulated over the log mean, as far as it is asked for, and interpolated.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bayesplank._kernels import linking
from bayesplank._kernels.binned_rows import bin_terms
from bayesplank._kernels.compiling import allocating, inner, summing
from bayesplank._kernels.special import vector_exp
from bayesplank._types import Floats, Integers

# The rows of a node's record: its weight given the samples so far, the factor by which this time's
# samples changed that, the slopes of their log-probability, and room to work in.
WEIGHT, FACTOR, BY_LEVEL, BY_LOG_GAMMA, BY_ZEROS, STATE, SPARE, SPARE_2, SPARE_3, ROWS = range(10)
STORED = STATE + 1
LEVEL, KEPT, ADDED = range(3)  # the rows of the steps, and of the slopes by them
_KNOTS, _BLOCK, _COMMON = 1536, 24, 6


# `width` is the least distance in the log mean over which the class's probability changes much.
# A class with a `slot` among the tables has its intervals from `start` up to `stop` filled in.
CLASS = np.dtype(
    [(name, float) for name in ("lower", "upper", "width", "centre")]
    + [(name, np.int64) for name in ("slot", "start", "stop")]
)
_bin_terms = linking.by_name(bin_terms, 4)


class Samples(NamedTuple):
    """Those at time i are `first[i]` up to `first[i + 1]`. Each has a class, `kind`."""

    first: Integers
    kind: Integers
    log_effort: Floats
    classes: np.ndarray
    tables: Floats
    gamma: float
    zeros: float


@summing
def dot(first: Floats, second: Floats, n: int) -> float:
    total = 0.0
    for j in range(n):
        total += first[j] * second[j]
    return total


@allocating
def prepare(
    first: Integers,
    kind: Integers,
    log_effort: Floats,
    lower: Floats,
    upper: Floats,
    gamma: float,
    zeros: float,
) -> Samples:
    classes, counts, slots = np.empty(len(lower), CLASS), np.zeros(len(lower)), 0
    for each in kind:
        counts[each] += 1
    for i in range(len(lower)):
        c, edge = classes[i], max(lower[i] if upper[i] == math.inf else upper[i], 1.0)
        c.lower, c.upper, c.start, c.stop = lower[i], upper[i], 0, 0
        c.width, c.centre = min(math.sqrt(gamma + 1.0 / edge), 1.5), math.log(edge)
        c.slot = slots if counts[i] >= _COMMON else -1
        slots += counts[i] >= _COMMON
    return Samples(first, kind, log_effort, classes, np.empty((slots, _KNOTS, 8)), gamma, zeros)


@allocating
def _exactly(c: Any, gamma: float, first: float, scale: float, places: Floats) -> Floats:
    given = np.empty((4, len(places)))
    for j in range(len(places)):
        given[0, j], given[1, j] = c.lower, c.upper
        given[2, j], given[3, j] = first + scale * places[j], gamma
    return _bin_terms((given[0], given[1], given[2], given[3]))


@allocating
def _tabulate(c: Any, gamma: float, step: float, table: Floats, start: int, stop: int) -> None:
    """For each interval, a cubic for the log-probability and one for its slope by log gamma."""
    places = np.empty(stop - start + 3)
    for j in range(len(places)):
        places[j] = start - 1 + j - _KNOTS // 2
    found = _exactly(c, gamma, c.centre, step, places)
    for j in range(1, len(places) - 2):
        row, slope = table[start - 1 + j], step * found[1, j]
        rise = max(found[0, j + 1], -1e100) - max(found[0, j], -1e100)
        row[0], row[1] = max(found[0, j], -1e100), slope
        row[3] = slope + step * found[1, j + 1] - 2.0 * rise
        row[2] = rise - slope - row[3]
        before, here, after, beyond = found[2, j - 1], found[2, j], found[2, j + 1], found[2, j + 2]
        row[4], row[6] = here, 0.5 * (before + after) - here
        row[7] = (beyond - before) / 6 + 0.5 * (here - after)
        row[5] = after - here - row[6] - row[7]


@allocating
def _evaluate(c: Any, gamma: float, level: float, scale: float, nodes: Floats, n: int) -> None:
    found = _exactly(c, gamma, level, scale, nodes[STATE, :n])
    for j in range(n):
        nodes[SPARE, j], nodes[SPARE_2, j], nodes[SPARE_3, j] = (
            found[0, j],
            found[1, j],
            found[2, j],
        )


@inner
def _look_up(
    c: Any, gamma: float, tables: Floats, level: float, scale: float, nodes: Floats, n: int
) -> None:
    """Put a class's log-probability and its two slopes in the spare rows. The states increase."""
    per_step = 12 / c.width
    origin, stretch = (level - c.centre) * per_step + _KNOTS // 2, scale * per_step
    low, high = origin + stretch * nodes[STATE, 0], origin + stretch * nodes[STATE, n - 1]
    if c.slot < 0 or not (low > _BLOCK + 1 and high < _KNOTS - _BLOCK - 2):
        _evaluate(c, gamma, level, scale, nodes, n)
        return
    table, start, stop = tables[c.slot], int(low) - 1, int(high) + 2
    if c.stop == 0:
        c.start = c.stop = start
    if start < c.start:
        _tabulate(c, gamma, 1 / per_step, table, start - _BLOCK, c.start)
        c.start = start - _BLOCK
    if stop > c.stop:
        _tabulate(c, gamma, 1 / per_step, table, c.stop, stop + _BLOCK)
        c.stop = stop + _BLOCK
    for j in range(n):
        place = origin + stretch * nodes[STATE, j]
        k, t = np.uint64(np.int64(place)), place - np.trunc(place)
        value, slope, square, cubic = table[k, 0], table[k, 1], table[k, 2], table[k, 3]
        by_gamma = table[k, 4] + t * (table[k, 5] + t * (table[k, 6] + t * table[k, 7]))
        bend = square + t * cubic
        rise = slope + t * bend
        nodes[SPARE, j], nodes[SPARE_3, j] = value + t * rise, by_gamma
        nodes[SPARE_2, j] = (rise + t * (bend + t * cubic)) * per_step


@inner
def observe(
    samples: Samples, i: int, level: float, scale: float, nodes: Floats, n: int, terms: Floats
) -> bool:
    """Weigh `n` nodes, whose log-abundance is level + scale × state, by the samples at time i.

    Each sample's term is its log-probability given those before it. False if one has none.
    """
    zeros = samples.zeros
    for j in range(n):
        nodes[FACTOR, j] = 1.0
        nodes[BY_LEVEL, j] = nodes[BY_LOG_GAMMA, j] = nodes[BY_ZEROS, j] = 0.0
    for row in range(samples.first[i], samples.first[i + 1]):
        c, top = samples.classes[samples.kind[row]], -math.inf
        shift = level + samples.log_effort[row]
        _look_up(c, samples.gamma, samples.tables, shift, scale, nodes, n)
        if zeros > 0.0 and c.lower == 0.0:
            top = 0.0
            for j in range(n):
                counted = vector_exp(nodes[SPARE, j])
                nodes[SPARE, j] = chance = zeros + (1.0 - zeros) * counted
                nodes[SPARE_2, j] *= (1.0 - zeros) * counted / chance
                nodes[SPARE_3, j] *= (1.0 - zeros) * counted / chance
                nodes[BY_ZEROS, j] += (1.0 - counted) / chance
        else:
            for j in range(0, n, 2):  # near the largest is enough
                top = max(top, nodes[SPARE, j])
            for j in range(n):
                nodes[SPARE, j] = (1.0 - zeros) * vector_exp(nodes[SPARE, j] - top)
                nodes[BY_ZEROS, j] -= 1.0 / (1.0 - zeros)
        total = dot(nodes[WEIGHT], nodes[SPARE], n)
        if not (total > 1e-290 and top > -1e99):
            return False
        terms[row], share = top + math.log(total), 1.0 / total
        for j in range(n):
            nodes[WEIGHT, j] *= nodes[SPARE, j] * share
            nodes[FACTOR, j] *= nodes[SPARE, j] * share
            nodes[BY_LEVEL, j] += nodes[SPARE_2, j]
            nodes[BY_LOG_GAMMA, j] += nodes[SPARE_3, j]
    return True


@summing
def expect(nodes: Floats, first: int, later: Floats, n: int, totals: Floats) -> float:
    """The mean slope by the level, given all the samples, over `n` stored nodes from `first`.

    Those by the scale, log gamma and the zeros are added to `totals`.
    """
    by_level = by_scale = by_gamma = by_zeros = 0.0
    for k in range(n):
        j = np.uint64(first + k)
        weight = nodes[WEIGHT, j] * later[k]
        by_level += weight * nodes[BY_LEVEL, j]
        by_scale += weight * nodes[BY_LEVEL, j] * nodes[STATE, j]
        by_gamma += weight * nodes[BY_LOG_GAMMA, j]
        by_zeros += weight * nodes[BY_ZEROS, j]
    totals[0], totals[1], totals[2] = (
        totals[0] + by_scale,
        totals[1] + by_gamma,
        totals[2] + by_zeros,
    )
    return by_level


@inner
def sharpness(samples: Samples, i: int) -> float:
    """One over the square of the distance over which the samples at time i change much."""
    total = 0.0
    for row in range(samples.first[i], samples.first[i + 1]):
        total += 1.0 / samples.classes[samples.kind[row]].width ** 2
    return total


@inner
def reach(samples: Samples, c: Any, depth: float) -> tuple[float, float]:
    """Log means beyond which a class has probability under e^(−depth), by Chernoff's bound."""
    lower, upper, gamma = c.lower, c.upper, max(samples.gamma, 1e-300)
    low, high = -math.inf, math.inf
    for side in (-1.0, 1.0):
        k = lower if side < 0 else upper
        if k == math.inf or (lower == 0.0 and (side < 0 or samples.zeros > 0.0)):
            continue
        x, step = math.log(max(k, 1.0)), c.width
        for _ in range(40):
            x, step = x + side * step, 1.25 * step
            mu = math.exp(min(max(x, -600.0), 600.0))
            bound = (k + 1.0 / gamma) * (math.log1p(gamma * mu) - math.log1p(gamma * k))
            if bound + k * (math.log(max(k, 1.0)) - x) > depth:
                low, high = (x, high) if side < 0 else (low, x)
                break
    return low, high
