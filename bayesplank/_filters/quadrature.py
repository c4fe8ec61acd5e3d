"""The likelihood of a latent one-dimensional diffusion, whatever its equation and its observations.

A model supplies two kernels, and whatever `model` data they need:

    transition(model, i, before, after, count, out)  rows: log p, by before, by after, by parameters
    emission(model, i, state, count, out)            rows: log p, by state, by parameters

Each fills the first `count` columns of `out` with a log-density at time i and its derivatives. The
transition to time 0 is the initial distribution, and ignores `before`. States should be on a scale,
such as a logarithm, on which the log-densities curve over distances of one or more.

A fixed grid fails when either noise is small. So `locate` first finds the most likely path and a
Gaussian around it. `integrate` then removes the states one by one, by Gauss–Hermite quadrature in
that Gaussian's frame, carrying the rest of each log-density as a polynomial. The cost is linear in
the number of times, and the same for any ratio of the two noises.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bayesplank._jit.compiling import compiled, inlined, leaf
from bayesplank._jit.special import vector_exp
from bayesplank._types import Floats

# A wider state meets more of the densities' curvature, and gets more nodes.
_WIDTHS = np.array([0.2, 0.4, 0.6, 0.9])
_ORDERS = np.array([6, 8, 12, 16, 20])
_MOST = int(_ORDERS[-1])
BATCH = _MOST**2
_DIFFERENCE = 1e-4
_PROPOSALS = 16
# The rows of a frame. Given the data so far, a state is near normal with mean _MODE + _SHIFT and
# variance _FILTERED; given all the data, with _MODE and _SD; given the next state too, it moves by
# _GAIN for each unit of that one, with standard deviation _GIVEN. _WIDTH is _SD, or more where a
# narrow state inherits the shape of a wide one. It and _INNER choose the numbers of nodes.
_MODE, _SHIFT, _FILTERED, _SD, _GAIN, _GIVEN, _WIDTH, _TILTED, _PREDICTED, _INNER = range(10)
_NARROW = 0.1


def _rules() -> tuple[Floats, Floats, Floats]:
    """For each order: nodes, log-weights for a plain integral, and what turns values at the nodes
    into a polynomial's coefficients."""
    nodes, weights = np.zeros((2, len(_ORDERS), _MOST))
    fitting = np.zeros((len(_ORDERS), _MOST, _MOST))
    for k, order in enumerate(_ORDERS):
        x, w = np.polynomial.hermite_e.hermegauss(order)
        nodes[k, :order], weights[k, :order] = x, np.log(w) + x * x / 2
        for j in range(order):
            others = np.delete(x, j)
            fitting[k, :order, j] = np.poly(others)[::-1] / np.prod(x[j] - others)
    return nodes, weights, fitting


_NODES, _LOG_WEIGHTS, _FITTING = _rules()


@leaf
def _rule(width: float) -> int:
    return int(np.searchsorted(_WIDTHS, width))


@leaf
def _absorb(frame: Floats, i: int, moved: Floats, seen: Floats) -> None:
    """One step of a Kalman filter on the densities' local shape, from three probes and two."""
    by_before, by_after = moved[1, 0], moved[2, 0]
    precision = max((by_after - moved[2, 1]) / _DIFFERENCE, 1e-6)
    shift, variance = by_after / precision, 1 / precision
    if i > 0:
        # Far from the path, the ratio of the derivatives is safer than the cross derivative.
        cross = (moved[2, 2] - by_after) / _DIFFERENCE
        carried = (25 * cross - by_before * by_after) / (25 * precision + by_after**2)
        # Curvature of the transition's log-density in the previous state, given the next one.
        curvature = (by_before - moved[1, 2]) / _DIFFERENCE - cross * cross / precision
        curvature = max(curvature, 0.0) * (by_after**2 < 25 * precision < 1e5)
        spread = 1 / (1 / frame[_FILTERED, i - 1] + curvature)
        pull = frame[_SHIFT, i - 1] / frame[_FILTERED, i - 1] + by_before + carried * by_after
        frame[_TILTED, i - 1] = spread * pull
        shift += carried * frame[_TILTED, i - 1]
        variance += carried**2 * spread
        frame[_GAIN, i - 1] = spread * carried / variance
        frame[_GIVEN, i - 1] = math.sqrt(spread / (precision * variance))
    frame[_PREDICTED, i] = shift
    frame[_FILTERED, i] = 1 / (1 / variance + max((seen[1, 0] - seen[1, 1]) / _DIFFERENCE, 0.0))
    frame[_SHIFT, i] = frame[_FILTERED, i] * (shift / variance + seen[1, 0])


@compiled
def _smooth(frame: Floats, damping: float, least: float) -> float:
    """Move the path towards the mode; return the longest move wanted, in standard deviations."""
    n = frame.shape[1]
    moves = np.empty(n)
    moves[-1], frame[_SD, -1] = frame[_SHIFT, -1], math.sqrt(frame[_FILTERED, -1])
    longest = abs(moves[-1]) / frame[_SD, -1]
    for i in range(n - 2, -1, -1):
        moves[i] = frame[_TILTED, i] + frame[_GAIN, i] * (moves[i + 1] - frame[_PREDICTED, i + 1])
        frame[_SD, i] = math.hypot(frame[_GAIN, i] * frame[_SD, i + 1], frame[_GIVEN, i])
        longest = max(longest, abs(moves[i]) / min(frame[_SD, i], 20 * frame[_GIVEN, i]))
    for i in range(n):
        move = damping * min(max(moves[i], -1.0), 1.0)
        frame[_MODE, i] += move
        frame[_SHIFT, i] -= move
        correlation = abs(frame[_GAIN, i - 1]) * frame[_SD, i] / frame[_SD, i - 1]
        frame[_WIDTH, i] = max(frame[_SD, i], correlation * frame[_WIDTH, i - 1], least)
        frame[_INNER, i] = max(frame[_GIVEN, i], least)
    return longest


@inlined
def locate(
    transition: Callable,
    emission: Callable,
    model: Any,
    start: Floats,
    parameters: int,
    skewed: bool,
) -> Floats:
    """The frame around the most likely path, by Newton steps from the path `start`.

    If none is found, as happens only far from a fit, the likelihood will be NaN. With `skewed`
    emissions, even a narrow state is far from normal, and gets as many nodes as a wide one.
    """
    frame = np.zeros((10, len(start)))
    before, after = np.empty(4), np.empty(4)
    moved, seen = np.empty((3 + parameters, 4)), np.empty((2 + parameters, 4))
    for i in range(len(start)):
        frame[_MODE, i] = start[i]
    for sweep in range(60):
        for i in range(len(start)):
            for j in range(4):  # the fourth only fills a vector register
                before[j] = frame[_MODE, i - 1] + _DIFFERENCE * (j == 2)
                after[j] = frame[_MODE, i] + _DIFFERENCE * (j == 1)
            transition(model, i, before, after, 4, moved)
            emission(model, i, after, 2, seen)
            _absorb(frame, i, moved, seen)
        remaining = _smooth(frame, 1.0 if sweep < 15 else 0.4, _WIDTHS[-1] * skewed)
        if not remaining > 0.1:
            break
    if remaining > 1:
        frame[_MODE, 0] = np.nan
    return frame


@leaf
def _gaussian(frame: Floats, i: int, state: float) -> float:
    return -0.5 * (state - frame[_MODE, i] - frame[_SHIFT, i]) ** 2 / frame[_FILTERED, i]


@leaf
def _recover(
    frame: Floats, i: int, fitted: Floats, rows: int, states: Floats, count: int, out: Floats
) -> None:
    """log p(state i, data so far) and its derivatives, from their `fitted` polynomials.

    In the tails a polynomial may swing wildly. There it is held near the straight line through the
    nearest nodes' values, which are kept after its coefficients.
    """
    rule = _rule(frame[_WIDTH, i])
    order = _ORDERS[rule]
    reach, scale, mode = 1.5 * _NODES[rule, order - 1], 1 / frame[_SD, i], frame[_MODE, i]
    for row in range(rows):
        for k in range(count):
            out[row, k] = 0.0
        for power in range(order - 1, -1, -1):
            coefficient = fitted[row, power]
            for k in range(count):
                x = min(max((states[k] - mode) * scale, -reach), reach)
                out[row, k] = out[row, k] * x + coefficient
    for k in range(count):
        x = min(max((states[k] - mode) * scale, -reach), reach)
        if abs(x) > 2:
            j = 0
            while j < order - 2 and x > _NODES[rule, j + 1]:
                j += 1
            along = (x - _NODES[rule, j]) / (_NODES[rule, j + 1] - _NODES[rule, j])
            line = (1 - along) * fitted[0, _MOST + j] + along * fitted[0, _MOST + j + 1]
            out[0, k] = min(out[0, k], line + 1)
        out[0, k] += _gaussian(frame, i, states[k])


@leaf
def _place(frame: Floats, i: int, states: Floats, before: Floats, after: Floats) -> tuple[int, int]:
    """Nodes for state i, and for the state before given each of them."""
    rule, inner = _rule(frame[_WIDTH, i]), _rule(frame[_INNER, i - 1])
    order, each = _ORDERS[rule], _ORDERS[inner] if i > 0 else 1
    for j in range(order):
        offset = frame[_SD, i] * _NODES[rule, j]
        states[j] = frame[_MODE, i] + offset
        centre = frame[_MODE, i - 1] + frame[_GAIN, i - 1] * offset
        for k in range(each):
            before[j * each + k] = centre + frame[_GIVEN, i - 1] * _NODES[inner, k]
            after[j * each + k] = states[j]
    return order, each


@leaf
def _recentre(frame: Floats, i: int, order: int, each: int, moved: Floats, before: Floats) -> bool:
    """Move the nodes of the state before onto their integrand's peak; True if any had missed it.

    A narrow transition runs along a curve, which leaves the frame's straight line.
    """
    if i == 0 or frame[_GIVEN, i - 1] > _NARROW:
        return False
    missed, nodes = False, _NODES[_rule(frame[_INNER, i - 1])]
    mean, variance = frame[_MODE, i - 1] + frame[_SHIFT, i - 1], frame[_FILTERED, i - 1]
    for first in range(0, order * each, each):
        k = first + each // 2
        centre, gap = (before[k] + before[k - 1]) / 2, before[k] - before[k - 1]
        derivative = (moved[1, k] + moved[1, k - 1]) / 2 - (centre - mean) / variance
        curvature = max((moved[1, k - 1] - moved[1, k]) / gap, 0.0) + 1 / variance
        old, sd = gap / (2 * nodes[each // 2]), 1 / math.sqrt(curvature)
        if abs(derivative) * sd > 0.3 or not 0.93 < sd / old < 1.07:
            missed, centre = True, centre + min(max(derivative / curvature, -0.5), 0.5)
            for j in range(each):
                before[first + j] = centre + sd * nodes[j]
    return missed


@leaf
def _sum_out(
    frame: Floats,
    i: int,
    order: int,
    each: int,
    before: Floats,
    moved: Floats,
    known: Floats,
    seen: Floats,
) -> None:
    """Add the integral over the state before to the emission's terms in `seen`."""
    inner, rows = _rule(frame[_INNER, i - 1]), len(known)
    for j in range(order):
        top, total, first = -np.inf, 0.0, j * each
        for k in range(each):
            weight = _LOG_WEIGHTS[inner, k] if i > 0 else 0.0
            known[0, first + k] += moved[0, first + k] + weight
            top = max(top, known[0, first + k])
        for k in range(first, first + each):
            known[0, k] = vector_exp(known[0, k] - top)
            total += known[0, k]
        sd = (before[first] - before[first + each - 1]) / (2 * _NODES[inner, 0]) if i > 0 else 1.0
        seen[0, j] += top + math.log(total * sd)
        for row in range(1, rows):
            derivative = 0.0
            for k in range(first, first + each):
                derivative += known[0, k] * (known[row, k] + moved[2 + row, k])
            seen[1 + row, j] += derivative / total


@leaf
def _faithful(rule: int, fitted: Floats) -> bool:
    """Whether the polynomial is near the cubic through the middle four nodes, between them.

    It is not if a density falls off a cliff among the outer nodes.
    """
    middle = _ORDERS[rule] // 2
    near, far = _NODES[rule, middle], _NODES[rule, middle + 1]
    inner = fitted[0, _MOST + middle] + fitted[0, _MOST + middle - 1]
    outer = fitted[0, _MOST + middle + 1] + fitted[0, _MOST + middle - 2]
    cubic = (inner * far**2 - outer * near**2) / (2 * (far**2 - near**2))
    return abs(fitted[0, 0] - cubic) < 0.05


@leaf
def _fit(frame: Floats, i: int, states: Floats, seen: Floats, fitted: Floats) -> float:
    """Fit polynomials to what the Gaussian leaves of `seen`, less the level that is returned."""
    rule = _rule(frame[_WIDTH, i])
    order = _ORDERS[rule]
    level = seen[0, order // 2]
    for j in range(order):
        seen[1, j] = seen[0, j] - level - _gaussian(frame, i, states[j])
        fitted[0, _MOST + j] = seen[1, j]
    for row in range(len(fitted)):
        middle = seen[1 + row, order // 2]
        for power in range(order):
            total = middle if power == 0 else 0.0
            for j in range(order):
                total += _FITTING[rule, power, j] * (seen[1 + row, j] - middle)
            fitted[row, power] = total
    return level if _faithful(rule, fitted) else np.nan


@leaf
def _total(frame: Floats, i: int, fitted: Floats, rows: int, states: Floats, out: Floats) -> None:
    """Integrate over state i, leaving the log and its derivatives in the first column of `out`."""
    rule, sd = _rule(frame[_WIDTH, i]), math.sqrt(frame[_FILTERED, i])
    order, top, total = _ORDERS[rule], -np.inf, 0.0
    for j in range(order):
        states[j] = frame[_MODE, i] + frame[_SHIFT, i] + sd * _NODES[rule, j]
    _recover(frame, i, fitted, rows, states, order, out)
    for j in range(order):
        top = max(top, out[0, j] + _LOG_WEIGHTS[rule, j])
    for j in range(order):
        states[j] = math.exp(out[0, j] + _LOG_WEIGHTS[rule, j] - top)
        total += states[j]
    for row in range(1, rows):
        derivative = 0.0
        for j in range(order):
            derivative += states[j] * out[row, j]
        out[row, 0] = derivative / total
    out[0, 0] = top + math.log(total * sd)


@inlined
def integrate(
    transition: Callable, emission: Callable, model: Any, frame: Floats, parameters: int
) -> tuple[Floats, Floats, Floats]:
    """Each time's log-density given the earlier data, the gradient of their sum, and the
    polynomials that `draw` needs.

    The nodes are placed for the sum. Its split between neighbouring times is less accurate.
    """
    n, rows = frame.shape[1], 1 + parameters
    terms, gradient, kept = np.empty(n), np.empty(parameters), np.empty((n, 1, 2 * _MOST))
    states, before, after = np.empty(_MOST), np.empty(BATCH), np.empty(BATCH)
    moved, seen = np.empty((2 + rows, BATCH)), np.empty((1 + rows, _MOST))
    known, fitted, so_far = np.zeros((rows, BATCH)), np.zeros((rows, 2 * _MOST)), 0.0
    for i in range(n):
        order, each = _place(frame, i, states, before, after)
        emission(model, i, states, order, seen)
        for _ in range(20):
            transition(model, i, before, after, order * each, moved)
            if not _recentre(frame, i, order, each, moved, before):
                break
        else:
            seen[0, 0] = np.nan
        if i > 0:
            _recover(frame, i - 1, fitted, rows, before, order * each, known)
        _sum_out(frame, i, order, each, before, moved, known, seen)
        level = _fit(frame, i, states, seen, fitted)
        for power in range(2 * _MOST):
            kept[i, 0, power] = fitted[0, power]
        _total(frame, i, fitted, rows if i == n - 1 else 1, states, known)
        terms[i], so_far = level + known[0, 0] - so_far, known[0, 0]
    for row in range(parameters):
        gradient[row] = known[1 + row, 0]
    return terms, gradient, kept


@inlined
def draw(
    transition: Callable,
    model: Any,
    frame: Floats,
    kept: Floats,
    parameters: int,
    rng: np.random.Generator,
) -> Floats:
    """One path of the latent states given all the data, drawn from the last time backwards."""
    n = frame.shape[1]
    path, states, after = np.empty(n), np.empty(_PROPOSALS), np.empty(_PROPOSALS)
    moved, known = np.zeros((3 + parameters, _PROPOSALS)), np.empty((1, _PROPOSALS))
    for i in range(n - 1, -1, -1):
        centre, sd = frame[_MODE, i], frame[_SD, i]
        if i < n - 1:
            centre += frame[_GAIN, i] * (path[i + 1] - frame[_MODE, i + 1])
            sd = frame[_GIVEN, i]
            nodes = _NODES[_rule(frame[_INNER, i])]
            for k in range(_PROPOSALS):
                states[k], after[k] = centre + sd * nodes[k], path[i + 1]
            each = _ORDERS[_rule(frame[_INNER, i])] if sd <= _NARROW else 0
            for _ in range(20 if each else 0):
                transition(model, i + 1, states, after, each, moved)
                if not _recentre(frame, i + 1, 1, each, moved, states):
                    break
            centre = (states[0] + states[each - 1]) / 2 if each else centre
        propose(centre, sd, states, rng)
        if i < n - 1:
            transition(model, i + 1, states, after, _PROPOSALS, moved)
        _recover(frame, i, kept[i], 1, states, _PROPOSALS, known)
        path[i] = choose(centre, sd, states, known[0], moved[0], rng)
    return path


@compiled
def propose(centre: float, sd: float, states: Floats, rng: np.random.Generator) -> None:
    """Fill `states` with logistic variates, whose tails are heavier than a normal's."""
    for k in range(len(states)):
        states[k] = rng.logistic(centre, 0.7 * sd)


@compiled
def choose(
    centre: float,
    sd: float,
    states: Floats,
    first: Floats,
    second: Floats,
    rng: np.random.Generator,
) -> float:
    """A draw from exp(first + second): the end of a Metropolis chain through the proposals."""
    chosen, weight = centre, -np.inf
    for k in range(len(states)):
        distance = abs(states[k] - centre) / (0.7 * sd)
        new = first[k] + second[k] + distance + 2 * math.log1p(math.exp(-distance))
        if new - weight > math.log(rng.random()):
            chosen, weight = states[k], new
    return chosen
