"""Where a time's grid starts, and how its nodes are spaced.

The trapezoid rule converges very fast if the spacing is about the sd of the state given its
neighbours and its samples. A sample with heavy tails, or a bound with little error, has a *focus*
that is far narrower than the rest. There the nodes are equally spaced in

    t(x) = x / spacing + Σ asinh((x − focus) / width) / _CROWDING.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesplank._families import kernel as families
from bayesplank._families import samples
from bayesplank._filters import transitions
from bayesplank._filters.populations import series as layout
from bayesplank._filters.populations.series import Series
from bayesplank._jit.compiling import leaf
from bayesplank._types import Floats

BATCH = 256  # the most moves in one call of a process's kernel
_CROWDING, _DIFFERENCE = 0.45, 1e-4


class Model(NamedTuple):
    """One population's process, all the samples, and scratch space."""

    series: Series
    data: Floats
    transition: int
    family: int
    values: Floats  # the process's parameters, then the gain
    levels: Floats
    own: Floats  # each sample's row of the family's parameters
    before: Floats
    after: Floats
    moved: Floats
    work: Floats
    term: Floats


class Plan(NamedTuple):
    """The grid must reach from `low` to `high`. A focus that is absent has an infinite width."""

    start: float
    low: float
    high: float
    spacing: float
    focus: tuple[float, float]
    width: tuple[float, float]


@leaf
def move(model: Model, gap: float, before: Floats, count: int) -> None:
    """Fill `model.moved` with the moves from `before` to `model.after`."""
    arguments = model.values[:-1], gap, before, model.after, count, model.work, model.moved
    transitions.call(model.transition, arguments)


@leaf
def _shape(model: Model, gap: float, x: float) -> tuple[float, float, float, float]:
    """Of a move from x: the mean, the precision, and the mean's slope; and the curvature in x."""
    before, moved = model.before, model.moved
    for k in range(4):  # the fourth only fills a vector register
        before[k], model.after[k] = x + _DIFFERENCE * (k == 2), x + _DIFFERENCE * (k == 1)
    move(model, gap, before, 4)
    pull = moved[transitions.BY_AFTER, 0]
    precision = max((pull - moved[transitions.BY_AFTER, 1]) / _DIFFERENCE, 1e-12)
    slope = (moved[transitions.BY_AFTER, 2] - pull) / _DIFFERENCE / precision
    curvature = (moved[transitions.BY_BEFORE, 0] - moved[transitions.BY_BEFORE, 2]) / _DIFFERENCE
    reach = 3 / model.values[-1]
    return x + min(max(pull / precision, -reach), reach), precision, slope, abs(curvature)


@leaf
def _sharpness(model: Model, sample: int, value: float) -> float:
    """The curvature in the state of the log-density of a sample that equals its level."""
    families.evaluate(model.family, False, value, value, value, model.own[sample], model.term)
    return model.term[families.INFORMATION] * (value * model.values[-1]) ** 2


@leaf
def plan(model: Model, t: int, last: bool, mean: float, variance: float, coarseness: float) -> Plan:
    """`mean` and `variance` are those of the state before, given the samples so far."""
    series, gain = model.series, model.values[-1]
    first, end, heavy = (
        int(series.first[t]),
        int(series.first[t + 1]),
        series.head[layout.HEAVY] > 0,
    )
    precision, spread = 0.0, 1e6
    if series.gaps[t] > 0:
        mean, precision, slope, _ = _shape(model, series.gaps[t], mean)
        spread = 1 / precision + min(slope * slope, 1.0) * variance
    weights, pulls, low, high = 1 / spread, 0.0, np.inf, -np.inf
    focus, width, sharpness = (0.0, 0.0), (np.inf, np.inf), 0.0
    for i in range(first, end if gain > 0 else first):
        lower, upper, sharpest = series.lower[i], series.upper[i], 0.0
        for side, bound in enumerate((lower, upper)):
            if not 0 < bound < np.inf or (side == 1 and lower == upper):
                continue
            x, own = (math.log(bound) - model.levels[i]) / gain, _sharpness(model, i, bound)
            sharpest = max(sharpest, own)
            focus, width = (x, focus[0]), (own**-0.5, width[0])
            if heavy and abs(x - mean) < 8 * math.sqrt(spread):
                low, high = min(low, x), max(high, x)
            pulled = lower == upper or (x < mean) == (side == 1)
            if pulled and not samples.has_zero(model.data, lower, upper):
                weights, pulls = weights + own, pulls + own * (x - mean)
        sharpness += sharpest
    start = mean + pulls / weights
    if heavy and series.gaps[t] > 0:
        start, low, high = mean, min(low, mean), max(high, mean)
    if not last:
        precision += _shape(model, series.gaps[t + 1], start)[3]
    # A density such as exp(−eˣ) falls off a cliff, whatever its curvature at the mode.
    precision += 4 * gain * gain
    narrow = end - first == 1 and sharpness > 4 * precision
    if not (narrow and (heavy or series.lower[first] < series.upper[first])):
        precision, width = precision + sharpness, (np.inf, np.inf)
    return Plan(start, low, high, coarseness / math.sqrt(precision), focus, width)


@leaf
def _position(plan: Plan, x: float) -> tuple[float, float]:
    """t(x), and its derivative."""
    t, density = x / plan.spacing, 1 / plan.spacing
    for k in range(2):
        if plan.width[k] < np.inf:
            t += math.asinh((x - plan.focus[k]) / plan.width[k]) / _CROWDING
            density += 1 / (_CROWDING * math.hypot(x - plan.focus[k], plan.width[k]))
    return t, density


@leaf
def following(plan: Plan, x: float, steps: float) -> tuple[float, float]:
    """The node that is so many steps on from x, and its weight. Newton's method, in a bracket."""
    if plan.width[0] == np.inf:
        return x + steps * plan.spacing, plan.spacing
    t, density = _position(plan, x)
    target, far = t + steps, x + steps * plan.spacing
    low, high = min(x, far), max(x, far)
    for _ in range(60):
        if abs(target - t) < 1e-9:
            break
        ahead = x + (target - t) / density
        x = ahead if low < ahead < high else (low + high) / 2
        t, density = _position(plan, x)
        low, high = (x, high) if t < target else (low, x)
    return x, 1 / density
