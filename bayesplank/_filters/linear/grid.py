"""A filter for the latent state of `hermite.py` when its distribution may have any shape.

Each time has its own even grid, which covers the state's distribution given the samples so far. It
is fine enough for that time's samples and for the steps before and after, so that the trapezoid
rule's error falls faster than any power of the spacing. All the weights are positive.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesplank._filters.linear import emission
from bayesplank._filters.linear.emission import AUTOREGRESSION, INNOVATION, LEVEL, Samples
from bayesplank._jit.compiling import allocating, inner, merged
from bayesplank._jit.special import vector_exp
from bayesplank._types import Floats, Integers

_MOST_NODES, _MOST_STORED = 200_000, 40_000_000  # for one time, and in all, which is 1.9 GB
_WORK = 1e5  # for each time. An optimiser may try absurd values, which must not take minutes.


class Grids(NamedTuple):
    """Time i has columns `start[i]` to `start[i + 1]` of `store`. `times` is 0 on failure."""

    store: Floats
    start: Integers
    spacing: Floats
    times: int


@merged
def _band(
    states: Floats,
    n: int,
    origin: float,
    step: float,
    sources: int,
    sd: float,
    depth: float,
    out: Floats,
) -> None:
    """For each state, the run of sources at origin + step × j within reach of it.

    The rows are its first and its length; then, at the first, the distance in sds, the normal
    density, and the ratio to the next one's. That ratio changes by a constant factor.
    """
    far, per_step, gap = math.sqrt(2.0 * depth) * sd, 1.0 / max(step, 1e-150), step / sd
    for k in range(n):
        first = min(max(np.ceil((states[k] - far - origin) * per_step), 0.0), sources)
        last = min(np.floor((states[k] + far - origin) * per_step), sources - 1.0)
        distance = (states[k] - origin - step * first) / sd
        out[0, k], out[1, k], out[2, k] = first, max(last - first + 1.0, 0.0), distance
        out[3, k] = vector_exp(-0.5 * distance * distance) / (math.sqrt(2 * math.pi) * sd)
        out[4, k] = vector_exp(gap * (distance - 0.5 * gap))


@inner
def _spread(
    weights: Floats, band: Floats, decay: float, spacing: float, out: Floats, n: int
) -> None:
    for k in range(n):
        density, ratio, total, first = band[3, k], band[4, k], 0.0, np.uint64(band[0, k])
        for j in range(first, first + np.uint64(band[1, k])):
            total += density * weights[j]
            density, ratio = density * ratio, ratio * decay
        out[k] = total * spacing


@inner
def _forwards(
    samples: Samples,
    steps: Floats,
    scale: float,
    coarseness: float,
    depth: float,
    offsets: Floats,
    terms: Floats,
    grids: Grids,
    nodes: Floats,
    band: Floats,
    reaches: Floats,
) -> tuple[int, int]:
    """Returns the times done, and the nodes wanted for the next if it stopped for lack of room."""
    store, start, spacing, n = grids
    level = steps[LEVEL]
    rho = steps[AUTOREGRESSION]
    variance = steps[INNOVATION]
    mean = below = above = origin = 0.0
    finest = 0.0  # the width of the distribution's finest detail
    weights, sources, least = band[5, :1], 1, math.exp(-depth)
    weights[0], budget = 1.0, _WORK * (n + 200) * max(depth / 80, 1.0) ** 3
    for i in range(n):
        sd, size, low, h = math.sqrt(variance[i]), 1, 0.0, 1.0
        if sd > 0.0:
            detail = 1.0 / ((rho[i] * finest) ** 2 + variance[i])
            seen = scale * scale * emission.sharpness(samples, i)
            onward = rho[i + 1] ** 2 / variance[i + 1] if i + 1 < n else 0.0
            finest, h = (detail + seen) ** -0.5, coarseness / math.sqrt(detail + 2 * seen + onward)
            row = samples.first[i]
            shift, ends = level[i] + samples.log_effort[row], reaches[samples.kind[row]]
            low = rho[i] * mean - math.sqrt((rho[i] * below) ** 2 + 2 * depth * variance[i])
            high = rho[i] * mean + math.sqrt((rho[i] * above) ** 2 + 2 * depth * variance[i])
            low, high = max(low, (ends[0] - shift) / scale), min(high, (ends[1] - shift) / scale)
            if not (0.0 < high - low < h * _MOST_NODES):
                return i, 0
            low = h * (np.floor(low / h) + offsets[i] - 0.5)
            size = int((high - low) / h) + 2
            within = (
                2 * math.sqrt(2 * depth) * sd / (rho[i] * spacing[i - 1] + 1e-300) if i else 1.0
            )
            budget -= size * (20 + min(sources, within))
            if budget < 0:
                return i, 0
        if size > nodes.shape[1] or start[i] + size > store.shape[1]:
            return i, size
        for k in range(size):
            nodes[emission.STATE, k], nodes[emission.WEIGHT, k] = low + h * k, 1.0
        if sd > 0.0:
            step = rho[i] * spacing[i - 1] if i else 0.0
            _band(nodes[emission.STATE], size, rho[i] * origin, step, sources, sd, depth, band)
            _spread(weights, band, math.exp(-((step / sd) ** 2)), h, nodes[emission.WEIGHT], size)
        if not emission.observe(samples, i, level[i], scale, nodes, size, terms):
            return i, 0

        first, last = 0, size - 1
        while nodes[emission.WEIGHT, first] < least:
            first += 1
        while nodes[emission.WEIGHT, last] < least:
            last -= 1
        sources, origin, spacing[i] = last + 1 - first, low + h * first, h * (sd > 0.0)
        start[i + 1] = start[i] + sources
        for row in range(emission.STORED):
            into, found = store[row, start[i] :], nodes[row, first:]
            for k in range(sources):
                into[k] = found[k]
        mean = emission.dot(nodes[emission.WEIGHT], nodes[emission.STATE], size)
        below, above = mean - origin + spacing[i], low + h * last - mean + spacing[i]
        weights = store[emission.WEIGHT, start[i] : start[i + 1]]
    return n, 0


@allocating
def forwards(
    samples: Samples,
    steps: Floats,
    scale: float,
    coarseness: float,
    depth: float,
    offsets: Floats,
    terms: Floats,
) -> Grids:
    """Weights under e^(−depth) are dropped. `offsets`, from 0 to 1, shift each time's grid."""
    n, reaches = steps.shape[1], np.empty((len(samples.classes), 2))
    for c in range(len(reaches)):
        reaches[c, 0], reaches[c, 1] = emission.reach(samples, samples.classes[c], 2.0 * depth)
    widest, room = 2040, 100 * n + 2000
    while True:
        grids = Grids(np.empty((emission.STORED, room)), np.zeros(n + 1, np.int64), np.zeros(n), n)
        nodes, band = np.empty((emission.ROWS, widest)), np.empty((6, widest))
        done, size = _forwards(
            samples, steps, scale, coarseness, depth, offsets, terms, grids, nodes, band, reaches
        )
        wanted = grids.start[done] + size
        if size == 0 or wanted > max(room, _MOST_STORED):
            return Grids(grids.store, grids.start, grids.spacing, n * (done == n))
        if size > widest:
            widest = 4 * size
        room = max(room, min(4 * wanted, _MOST_STORED))


@inner
def _gather(
    weights: Floats, band: Floats, gap: float, factors: Floats, n: int, earlier: Floats
) -> tuple[float, float, float]:
    """Add to `earlier`. Returns the means of the step in sds, of its square, and of it times j."""
    decay, mean, square, product = math.exp(-gap * gap), 0.0, 0.0, 0.0
    for k in range(n):
        density, ratio, first = band[3, k] * factors[k], band[4, k], np.uint64(band[0, k])
        total = once = twice = 0.0  # the running sums give the moments of the distance to the end
        for j in range(first, first + np.uint64(band[1, k])):
            earlier[j] += density
            twice += once
            once += total
            total += density * weights[j]
            density, ratio = density * ratio, ratio * decay
        twice, steps = 2.0 * twice + once, band[1, k] - 1.0
        distance, last = band[2, k] - gap * steps, band[0, k] + steps
        mean += distance * total + gap * once
        square += distance * (distance * total + 2.0 * gap * once) + gap * gap * twice
        product += last * distance * total + (last * gap - distance) * once - gap * twice
    return mean, square, product


@inner
def _backwards(
    grids: Grids, steps: Floats, depth: float, work: Floats, derivatives: Floats, totals: Floats
) -> float:
    store, start, rho, variance = grids.store, grids.start, steps[AUTOREGRESSION], steps[INNOVATION]
    band, later, earlier, error = work[:5], work[5], work[6], 0.0
    for i in range(grids.times - 1, -1, -1):
        first, size, sd = start[i], start[i + 1] - start[i], math.sqrt(variance[i])
        derivatives[LEVEL, i] = emission.expect(store, first, later, size, totals)
        derivatives[AUTOREGRESSION, i] = derivatives[INNOVATION, i] = 0.0
        if sd == 0.0:
            continue
        ends = store[emission.WEIGHT, first], store[emission.WEIGHT, first + size - 1]
        error = max(error, ends[0] * later[0] + ends[1] * later[size - 1])
        factors = store[emission.FACTOR, first:]
        for k in range(size):
            later[k] *= factors[k] * grids.spacing[i]
        weights = store[emission.WEIGHT, start[i - 1] : first] if i else work[7, :1]
        low = rho[i] * store[emission.STATE, start[i - 1]] if i else 0.0
        step = rho[i] * grids.spacing[i - 1] if i else 0.0
        for j in range(len(weights)):
            earlier[j] = 0.0
        _band(store[emission.STATE, first:], size, low, step, len(weights), sd, depth, band)
        mean, square, product = _gather(weights, band, step / sd, later, size, earlier)
        derivatives[AUTOREGRESSION, i] = (low * mean + step * product) / sd
        derivatives[INNOVATION, i] = 0.5 * (square - 1.0) / variance[i]
        error = max(error, math.exp(-0.5 * max(math.sqrt(2 * depth) - abs(mean), 0.0) ** 2) / 15)
        later, earlier = earlier, later
    return error if math.isfinite(totals[0]) else math.inf


@allocating
def backwards(
    grids: Grids, steps: Floats, depth: float, derivatives: Floats, totals: Floats
) -> float:
    """Fill the derivatives as `hermite.integrate` does.

    Returns how much of the states' distribution, given all the samples, lies at the ends of grids
    or bands.
    """
    most, totals[:] = 1, 0.0
    for i in range(grids.times):
        most = max(most, grids.start[i + 1] - grids.start[i])
    return _backwards(grids, steps, depth, np.ones((8, most)), derivatives, totals)


@allocating
def draw(grids: Grids, rho: Floats, variance: Floats, uniforms: Floats) -> Floats:
    """One path given all the samples. With random offsets, the grids leave no trace in it."""
    path, store = np.empty(grids.times), grids.store
    for i in range(grids.times - 1, -1, -1):
        first, weights = grids.start[i], np.empty(grids.start[i + 1] - grids.start[i])
        total, chosen = 0.0, 0
        for k in range(len(weights)):
            weights[k] = store[emission.WEIGHT, first + k]
            if i + 1 < grids.times:
                step = path[i + 1] - rho[i + 1] * store[emission.STATE, first + k]
                weights[k] *= vector_exp(-0.5 * step * step / variance[i + 1])
            total += weights[k]
        total *= uniforms[i]
        while chosen < len(weights) - 1 and total > weights[chosen]:
            total, chosen = total - weights[chosen], chosen + 1
        path[i] = store[emission.STATE, first + chosen]
    return path
