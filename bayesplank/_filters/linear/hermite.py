"""A filter for a latent Ornstein–Uhlenbeck state that no single sample says much about.

Its distribution is then nearly normal, and is held as a normal times a short series of Hermite
polynomials. A step of the process multiplies the k-th coefficient by the k-th power of a
correlation, however short the step is. That is where a grid would need most nodes.

The state z starts at zero. `steps` has a column for each time: z moves to AUTOREGRESSION × z plus
noise of variance INNOVATION, and the log-abundance is LEVEL + scale × z.
"""

import math

import numpy as np

from bayesplank._filters.linear import emission
from bayesplank._filters.linear.emission import AUTOREGRESSION, INNOVATION, LEVEL, Samples
from bayesplank._jit.compiling import allocating, inner, summing
from bayesplank._types import Floats

_N, _K = 16, 14  # nodes and coefficients
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(_N)
_ROOTS = np.sqrt(np.arange(_K + 1.0))
_PER_ROOT = 1 / np.maximum(_ROOTS, 1)
_NORMS = np.cumprod(_PER_ROOT[:_K])
# Each orthonormal polynomial at the nodes, times their weights.
_BASIS = np.ascontiguousarray(
    (np.polynomial.hermite_e.hermevander(_NODES, _K - 1) * _NORMS).T * (_WEIGHTS / _WEIGHTS.sum())
)
_BY_NODE = np.ascontiguousarray(np.pad(_BASIS.T, ((0, 0), (0, _N - _K))))
_MEAN, _SD, _SHIFT, _SHRINK, _CORRELATION = range(5)


# The loops below run to the length of an array, although that is always _N. The compiler would
# unroll a loop of a known length instead of vectorising it.


@inner
def _at_nodes(series: Floats, out: Floats) -> None:
    for j in range(len(out)):
        total = 0.0
        for k in range(_K):
            total += series[k] * _BASIS[k, j]
        out[j] = total


@inner
def _projected(values: Floats, out: Floats) -> None:
    for k in range(len(out)):
        total = 0.0
        for j in range(_N):
            total += values[j] * _BY_NODE[j, k]
        out[k] = total


@inner
def _summed(series: Floats, shift: float, shrink: float, out: Floats) -> None:
    """A series in the frame that the samples have moved, at the nodes of the frame before."""
    stretch = 1.0 / shrink
    for j in range(len(out)):
        y, before, now, total = (_NODES[j] - shift) * stretch, 0.0, 1.0, series[0]
        for k in range(1, _K):
            before, now = now, (y * _PER_ROOT[k]) * now - (_ROOTS[k - 1] * _PER_ROOT[k]) * before
            total += series[k] * now
        out[j] = total


@summing
def _reframed(weights: Floats, out: Floats) -> tuple[float, float]:
    """The weights' mean and sd, and their series in the frame that those make."""
    shift = square = 0.0
    for j in range(len(weights)):
        shift += weights[j] * _NODES[j]
        square += weights[j] * _NODES[j] ** 2
    shrink = math.sqrt(square - shift * shift)
    stretch = 1.0 / shrink
    c3 = c4 = c5 = c6 = c7 = c8 = c9 = c10 = c11 = c12 = c13 = 0.0
    for j in range(len(weights)):  # written out, so that the sums stay in vector registers
        y = (_NODES[j] - shift) * stretch
        h2 = weights[j] * (y * y - 1)
        h3 = y * (h2 - 2 * weights[j])
        h4 = y * h3 - 3 * h2
        h5 = y * h4 - 4 * h3
        h6 = y * h5 - 5 * h4
        h7 = y * h6 - 6 * h5
        h8 = y * h7 - 7 * h6
        h9 = y * h8 - 8 * h7
        h10 = y * h9 - 9 * h8
        h11 = y * h10 - 10 * h9
        h12 = y * h11 - 11 * h10
        c3, c4, c5, c6, c7, c8 = c3 + h3, c4 + h4, c5 + h5, c6 + h6, c7 + h7, c8 + h8
        c9, c10, c11, c12, c13 = c9 + h9, c10 + h10, c11 + h11, c12 + h12, c13 + y * h12 - 12 * h11
    sums = 1.0, 0.0, 0.0, c3, c4, c5, c6, c7, c8, c9, c10, c11, c12, c13
    for k in range(_K):
        out[k] = sums[k] * _NORMS[k]
    return shift, shrink


@inner
def _forwards(
    samples: Samples,
    steps: Floats,
    scale: float,
    limits: tuple[float, float, float],
    terms: Floats,
    store: Floats,
    series: Floats,
    frames: Floats,
) -> bool:
    series[0, 0], mean, sd, (sharpest, furthest, strange) = 1.0, 0.0, 0.0, limits
    for i in range(steps.shape[1]):
        nodes = store[i]
        mean = steps[AUTOREGRESSION, i] * mean
        narrowed = steps[AUTOREGRESSION, i] * sd
        sd = math.sqrt(narrowed * narrowed + steps[INNOVATION, i])
        correlation, power = narrowed / sd if sd > 0.0 else 0.0, 1.0
        if (scale * sd) ** 2 * emission.sharpness(samples, i) > sharpest:
            return False
        for j in range(nodes.shape[1]):
            nodes[emission.STATE, j] = mean + sd * _NODES[j]
        for k in range(_K):
            series[i, k], power = series[i, k] * power, power * correlation
        _at_nodes(series[i], nodes[emission.WEIGHT])
        if not emission.observe(samples, i, steps[LEVEL, i], scale, nodes, _N, terms):
            return False
        shift, shrink = _reframed(nodes[emission.WEIGHT], series[i + 1])
        tail = abs(series[i + 1, -1]) + abs(series[i + 1, -2])
        if not (tail < strange and abs(shift) < furthest):
            return False
        frames[i, _MEAN], frames[i, _SD], frames[i, _CORRELATION] = mean, sd, correlation
        frames[i, _SHIFT], frames[i, _SHRINK] = shift, shrink
        mean, sd = mean + sd * shift, sd * shrink
    return True


@inner
def _backwards(
    store: Floats, series: Floats, frames: Floats, work: Floats, derivatives: Floats, totals: Floats
) -> float:
    """`carried` is the series of the later samples' probability given the state."""
    carried, later, error = work[0], work[1], 0.0
    carried[0] = 1.0
    for i in range(len(store) - 1, -1, -1):
        _summed(carried, frames[i, _SHIFT], frames[i, _SHRINK], later)
        derivatives[LEVEL, i] = emission.expect(store[i], 0, later, len(later), totals)
        for j in range(len(later)):
            later[j] *= store[i, emission.FACTOR, j]
        _projected(later, carried)
        own, once, twice, power = 0.0, 0.0, 0.0, 1.0
        last = abs(carried[_K - 1] * series[i, -1]) + abs(carried[_K - 2] * series[i, -2])
        error = last if not last <= error else error
        for k in range(1, _K):
            own += k * carried[k] * series[i, k]
            once += _ROOTS[k] * carried[k] * series[i, k - 1]
            twice += _ROOTS[k] * _ROOTS[k - 1] * carried[k] * series[i, max(k - 2, 0)]
            power *= frames[i, _CORRELATION]
            carried[k] *= power
        per_sd = 1.0 / frames[i, _SD] if frames[i, _SD] > 0.0 else 0.0
        derivatives[INNOVATION, i] = 0.5 * twice * per_sd**2
        derivatives[AUTOREGRESSION, i] = (
            frames[i, _MEAN] * per_sd * once + own + twice * frames[i, _CORRELATION] ** 2
        )
    return error


@allocating
def integrate(
    samples: Samples,
    steps: Floats,
    scale: float,
    tolerance: float,
    bold: bool,
    terms: Floats,
    derivatives: Floats,
    totals: Floats,
) -> float:
    """Fill the samples' terms and their sum's derivatives. Returns its likely error, or inf.

    `derivatives` is by each level, log autoregression and innovation; `totals` by scale, the
    parameter and the zeros. If `bold`, it takes sharper and more surprising samples, and its error
    may be far above that.
    """
    n, strange = steps.shape[1], 30 * math.sqrt(tolerance)
    limits = (2.5, 3.5, strange) if bold else (1.0, 2.0, strange)
    store = np.empty((n, emission.ROWS, _N))
    series = np.empty((n + 1, _K))
    frames = np.empty((n, 5))
    series[0], totals[:] = 0.0, 0.0
    if not _forwards(samples, steps, scale, limits, terms, store, series, frames):
        return math.inf
    return _backwards(store, series, frames, np.zeros((2, _N)), derivatives, totals)
