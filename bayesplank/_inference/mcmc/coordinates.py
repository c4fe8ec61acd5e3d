"""From the sampler's coordinates z to a model's values, and gradients back.

`data` holds the numbers of features and of values and whether the map is curved; a row for each z,
of its packed range, place among the values, centre, shift, root and bends; the two factors of
each feature; and the values of whatever is fixed. `_inference/mcmc/whitening.py` says what the map
is.
"""

import math

import numpy as np

from bayesplank._jit.compiling import compiled
from bayesplank._predictors.links import LINK_SIZE, link, softplus
from bayesplank._types import Floats

SOFTNESS = 25.0  # the square of where features level off
_PLACE, _CENTRE, _SHIFT, _ROOT = range(LINK_SIZE, LINK_SIZE + 4)
_SOFT, _W, _VALUE_BY_U, _JACOBIAN_BY_U, _STEPS = range(5)


@compiled
def transform(z: Floats, data: Floats) -> tuple[Floats, Floats]:
    """The values followed by the log-Jacobian; and the steps on the way, for `pull_back`."""
    size, count, total, curved = len(z), int(data[0]), int(data[1]), data[2] > 0
    stride = _ROOT + size + count
    pairs = 3 + size * stride
    result, steps = np.zeros(total + 1), np.ones((_STEPS, size + 1))
    soft, w = steps[_SOFT], steps[_W]
    for i in range(size):
        w[i], soft[i + 1] = z[i], z[i] / math.sqrt(1 + z[i] ** 2 / SOFTNESS) if count else 0.0
    for f in range(count):
        feature = soft[int(data[pairs + 2 * f])] * soft[int(data[pairs + 2 * f + 1])]
        for i in range(size):
            w[i] += data[3 + i * stride + _ROOT + size + f] * feature
    for k in range(total):
        result[k] = data[pairs + 2 * count + k]
    for i in range(size):
        row = 3 + i * stride
        u = data[row + _SHIFT]
        for j in range(size):
            u += data[row + _ROOT + j] * w[j]
        x, stretch, curvature = u, 1.0, 0.0
        if curved:
            soft_u = softplus(u)
            x, rising = math.log(soft_u), -math.expm1(-soft_u)
            stretch = rising / soft_u
            result[total] += math.log(stretch)
            curvature = 1 - rising - stretch
        value, derivative, log_jacobian, by_x = link(data, row, data[row + _CENTRE] + x)
        result[int(data[row + _PLACE])] = value
        result[total] += log_jacobian
        steps[_VALUE_BY_U, i] = derivative * stretch
        steps[_JACOBIAN_BY_U, i] = by_x * stretch + curvature
    return result, steps


@compiled
def pull_back(z: Floats, data: Floats, steps: Floats, wanted: Floats) -> Floats:
    """The gradient by z, given that by `transform`'s result. It uses up `steps`."""
    size, count = len(z), int(data[0])
    stride, soft, by_soft = _ROOT + size + count, steps[_SOFT], steps[_W]
    pairs, by_w = 3 + size * stride, np.zeros(size)
    for i in range(size):
        row = 3 + i * stride
        by_u = wanted[int(data[row + _PLACE])] * steps[_VALUE_BY_U, i]
        by_u += wanted[-1] * steps[_JACOBIAN_BY_U, i]
        for j in range(size):
            by_w[j] += by_u * data[row + _ROOT + j]
    by_soft[:] = 0.0
    for f in range(count):
        first, second, by_feature = int(data[pairs + 2 * f]), int(data[pairs + 2 * f + 1]), 0.0
        for i in range(size):
            by_feature += data[3 + i * stride + _ROOT + size + f] * by_w[i]
        by_soft[first] += by_feature * soft[second]
        by_soft[second] += by_feature * soft[first]
    for i in range(size if count else 0):
        square = 1 + z[i] ** 2 / SOFTNESS
        by_w[i] += by_soft[i + 1] / (square * math.sqrt(square))
    return by_w


@compiled
def widen(narrow: Floats, funnel: Floats, wanted: Floats) -> Floats:
    """`transform`'s result with a `Funnel` applied; or given a gradient by that, the one before.

    `funnel` is empty, or holds that record's fields, its usual spread and its usual logarithm.
    """
    result = wanted if len(wanted) else narrow
    if len(funnel) == 0:
        return result
    result, level, rate, noise = result.copy(), int(funnel[0]), int(funnel[1]), int(funnel[2])
    drift = (funnel[3] * narrow[noise] ** 2 + funnel[4]) / narrow[rate] ** 2
    variance = drift + funnel[5]
    precision = 1 / variance + funnel[6]
    factor, offset = precision**-0.5 / funnel[7], math.log(narrow[level]) - funnel[8]
    wide = math.exp(funnel[8] + factor * offset)
    if len(wanted) == 0:
        result[level] = wide
        result[-1] += math.log(factor) + (factor - 1) * offset
        return result
    by_log = wanted[level] * wide + wanted[-1]
    by_variance = (by_log * factor * offset + wanted[-1]) / (2 * precision * variance**2)
    result[level] = (by_log * factor - wanted[-1]) / narrow[level]
    result[rate] -= 2 * by_variance * drift / narrow[rate]
    result[noise] += 2 * by_variance * funnel[3] * narrow[noise] / narrow[rate] ** 2
    return result
