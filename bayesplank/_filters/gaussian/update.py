"""What one sample says of a normal quantity u = mean + sd × ξ, under any family.

The sample's level is factor × exp(u), or if u is not `logged`, factor × u. The filter needs three
numbers: the log-probability of the sample, and the mean and variance of ξ given it. `out` has a row
for each. Its columns are the value, and the derivatives by the mean, the sd, the factor and each of
the family's parameters.

An exact lognormal sample has a closed form. Any other is integrated over Gauss–Legendre panels that
are narrow near the sample's bounds, where the family's kernel changes fastest.
"""

import math

import numpy as np

from bayesplank._families import kernel as families
from bayesplank._jit import linking
from bayesplank._jit.compiling import compiled, inner, leaf
from bayesplank._types import Floats

LOGP, MEAN, VARIANCE, MOMENTS = range(4)
VALUE, BY_MEAN, BY_SD, BY_FACTOR, BY_OWN = range(5)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_WIDEST, _REACH, _NEGLIGIBLE = (
    2.2,
    6.0,
    20.0,
)  # a panel and the range, in sds; a fall in log-density
_MOST_PANELS = 150  # on each side


@leaf
def lognormal(
    value: float, mean: float, sd: float, factor: float, sigma: float, out: Floats
) -> None:
    error, inverse = math.log(value / factor) - mean, 1 / (sd * sd + sigma * sigma)
    pull, left = error * inverse, sigma * sigma * inverse
    excess = pull * pull - inverse
    out[LOGP, VALUE] = (math.log(inverse / (2 * math.pi)) - error * pull) / 2 - math.log(value)
    out[MEAN, VALUE], out[VARIANCE, VALUE] = sd * pull, left
    out[LOGP, BY_MEAN], out[MEAN, BY_MEAN], out[VARIANCE, BY_MEAN] = pull, -sd * inverse, 0.0
    out[LOGP, BY_SD], out[LOGP, BY_OWN] = sd * excess, sigma * excess
    out[MEAN, BY_SD], out[MEAN, BY_OWN] = pull * (2 * left - 1), -2 * sd * pull * sigma * inverse
    out[VARIANCE, BY_SD] = -2 * left * sd * inverse
    out[VARIANCE, BY_OWN] = 2 * sigma * inverse * (1 - left)
    for row in range(MOMENTS):
        out[row, BY_FACTOR] = out[row, BY_MEAN] / factor


@inner
def _edge(
    address: int, bound: float, logged: bool, factor: float, own: Floats, term: Floats
) -> tuple[float, float]:
    """The u at which the level is this bound, and the width of the family's errors there."""
    if not math.isfinite(bound):
        return np.inf, np.inf
    level = bound or 1.0
    families.evaluate(address, False, level, level, level, own, term)
    width = 1 / math.sqrt(term[families.INFORMATION])
    if not 0 < width < np.inf:
        return np.inf, np.inf
    if not logged:
        return bound / factor, width / factor
    level = max(bound, width)  # a sample near zero, or below it, bears on levels up to its error
    return math.log(level / factor), 0.6 * width / level if level > bound else width / level


@leaf
def integrate(
    address: int,
    inflated: bool,
    lower: float,
    upper: float,
    logged: bool,
    mean: float,
    sd: float,
    factor: float,
    own: Floats,
    term: Floats,
    out: Floats,
) -> None:
    """`term` is room for the family's kernel."""
    columns, top = BY_OWN + len(own), -np.inf
    first, first_width = _edge(address, lower, logged, factor, own, term)
    second, second_width = _edge(address, upper, logged, factor, own, term)
    first, second = (first - mean) / sd, (second - mean) / sd
    first_width, second_width = 1.8 * first_width / sd, 1.8 * second_width / sd
    for row in range(MOMENTS):
        for k in range(columns):
            out[row, k] = 0.0
    for side in (-1.0, 1.0):
        near, before = 0.0, np.inf
        for _ in range(_MOST_PANELS):
            width = min(_WIDEST, max(first_width, 0.45 * abs(side * near - first)))
            width = min(width, max(second_width, 0.45 * abs(side * near - second)))
            width, highest = max(width, 1e-7), -np.inf
            for node in range(len(_NODES)):
                x = side * (near + width * (1 + _NODES[node]) / 2)
                unit = math.exp(mean + sd * x) if logged else mean + sd * x
                families.evaluate(address, inflated, lower, upper, factor * unit, own, term)
                logp = term[families.LOGP] - x * x / 2
                highest = max(highest, logp)
                if not logp > top - 2 * _NEGLIGIBLE:
                    continue
                if logp > top:
                    shrink, top = math.exp(top - logp), logp
                    for row in range(MOMENTS):
                        for k in range(columns):
                            out[row, k] *= shrink
                weight = math.exp(logp - top) * width * _WEIGHTS[node] / 2
                by_u = term[families.BY_LEVEL] * factor * (unit if logged else 1.0)
                for row in range(MOMENTS):
                    out[row, VALUE] += weight
                    out[row, BY_MEAN] += weight * by_u
                    out[row, BY_SD] += weight * by_u * x
                    out[row, BY_FACTOR] += weight * term[families.BY_LEVEL] * unit
                    for j in range(len(own)):
                        out[row, BY_OWN + j] += weight * term[families.BY_PARAMETER + 2 * j]
                    weight *= x
            near += width
            fallen = highest < top - _NEGLIGIBLE and highest <= before
            if fallen and (near > _REACH or highest < top - 3 * _NEGLIGIBLE):
                break
            before = highest
    total = out[LOGP, VALUE]
    centre, square = out[MEAN, VALUE] / total, out[VARIANCE, VALUE] / total
    for k in range(1, columns):  # the derivative of a mean is its covariance with the score
        score = out[LOGP, k] / total
        by_centre = out[MEAN, k] / total - centre * score
        out[VARIANCE, k] = out[VARIANCE, k] / total - square * score - 2 * centre * by_centre
        out[LOGP, k], out[MEAN, k] = score, by_centre
    out[LOGP, VALUE] = top + np.log(total / math.sqrt(2 * math.pi))
    out[MEAN, VALUE], out[VARIANCE, VALUE] = centre, square - centre * centre


@compiled
def predictive(family: Floats, logged: bool, rows: Floats) -> Floats:
    """Each row's log-probability: of its two bounds, given its mean, sd, factor and parameters."""
    address, count = linking.find(family[families.KEY]), rows.shape[1] - 5
    term, out = np.empty(families.BY_PARAMETER + 2 * count), np.empty((MOMENTS, BY_OWN + count))
    found, inflated = np.empty(len(rows)), family[families.INFLATED] > 0
    for i in range(len(rows)):
        row = rows[i]
        sd, own = max(row[3], 1e-10), row[5:]
        integrate(address, inflated, row[0], row[1], logged, row[2], sd, row[4], own, term, out)
        found[i] = out[LOGP, VALUE] if out[LOGP, VALUE] < np.inf else -np.inf
    return found
