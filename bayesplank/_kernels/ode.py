"""An adaptive solver with sensitivities, for any system that is registered in this process.

It lands on every stop, which is a time of output or a knot of the forcing. It takes explicit steps,
and implicit ones wherever stability and not accuracy is what limits them. A step that would make a
population negative is taken again shorter, so nothing is ever clipped into being.

Errors are controlled relative to each state, down to a floor far below its peak, which saves
following a used-up nutrient for ever. If a state could regrow from below its floor, the solve is
repeated without floors.
"""

import math

import numpy as np

from bayesplank._kernels import linking
from bayesplank._kernels import ode_layout as layout
from bayesplank._kernels.compiling import compiled, leaf
from bayesplank._kernels.linking import call
from bayesplank._kernels.ode_steps import (
    ERROR,
    NEXT,
    NEXT_SLOPE,
    NOW,
    SCALE,
    SLOPE,
    SPARE,
    WORK,
    explicit,
    implicit,
    linearise,
    padded,
)
from bayesplank._types import Floats

_TINY = 1e-280


@leaf
def slot(key: float) -> int:
    """Where the system's entry starts in the table, or -1."""
    for place in range(0, 3 * linking.SLOTS, 3):
        found = linking.read_table(place)
        if found == key:
            return place
        if found == 0:
            break
    return -1


@leaf
def _size(kind: float, value: float, floor: float) -> float:
    """What a state's error is measured against."""
    return 1.0 if kind == layout.LOGARITHMIC else max(abs(value), floor, _TINY)


@leaf
def _rough_root(x: float, order: float) -> float:
    """x ** (1 / order) to within 8%, and cheaply: a float's bits are nearly its logarithm."""
    one = 1023.0 * 2.0**52
    return np.int64(one + (np.float64(x).view(np.int64) - one) / order).view(np.float64)


@leaf
def _judge(
    kinds: Floats, floors: Floats, width: int, tolerance: float, work: Floats
) -> tuple[float, int]:
    """The step's largest error over what is allowed, and any state that it made negative."""
    worst, negative, largest = 0.0, -1, 0.0
    for i in range(len(kinds)):
        now = work[NOW, i * width]
        largest = max(largest, abs(now) if kinds[i] != layout.LOGARITHMIC else 0.0)
    for i in range(len(kinds)):
        at = i * width
        now, new = work[NOW, at], work[NEXT, at]
        size = _size(kinds[i], max(abs(now), abs(new)), floors[i])
        if now == 0 and work[SLOPE, at] == 0:  # no relative accuracy can be had from rest at zero
            size = max(size, 1e-12 * largest)
        if new < 0 and layout.SUPPLIED <= kinds[i] <= layout.BREEDING:
            if -new > 1e-6 * floors[i] + _TINY or work[NEXT_SLOPE, at] < 0:
                negative = i
            work[NEXT, at] = 0.0  # a shortfall far below rounding error in any total
        squares = (work[ERROR, at] / size) ** 2
        errors, values = work[ERROR, at + 1 : at + width], work[NEXT, at + 1 : at + width]
        off = spread = 0.0
        for k in range(width - 1):
            off, spread = off + errors[k] ** 2, spread + abs(values[k])
        squares += 0.01 * off / (size + spread / width) ** 2 if off else 0.0
        if not squares <= worst:
            worst = squares if squares < np.inf else np.inf
    return math.sqrt(worst) / tolerance, negative


@leaf
def _stiffness(
    address: int, t: float, p: Floats, n: int, width: int, wide: int, work: Floats
) -> float:
    """The fastest rate at which any one state is pulled back."""
    linearise(address, t, work[NOW], p, n, width, wide, work, work[10])
    fastest = 0.0
    for i in range(n):
        fastest = max(fastest, -work[10, n * wide + i * n + i])
    return fastest


@leaf
def _pace(address: int, t: float, p: Floats, n: int, width: int, wide: int, work: Floats) -> float:
    for i in range(n):
        work[SPARE, i * wide] = work[NOW, i * width]
    call(address, layout.PACE, t, work[SPARE], p, work[ERROR])
    return work[ERROR, 0]


@leaf
def _regrowing(
    address: int,
    t: float,
    p: Floats,
    kinds: Floats,
    floors: Floats,
    width: int,
    wide: int,
    work: Floats,
) -> bool:
    """Raise the floors with the states, and say whether one below its floor feeds on itself."""
    n, linearised = len(kinds), False
    for i in range(n):
        value = abs(work[NOW, i * width])
        if kinds[i] != layout.LOGARITHMIC:
            floors[i] = max(floors[i], value * (1e-3 if kinds[i] == layout.SIGNED else 1e-13))
            if value < floors[i]:
                if not linearised:
                    linearise(address, t, work[NOW], p, n, width, wide, work, work[10])
                linearised = True
                if work[10, n * wide + i * n + i] > 0:
                    return True
    return False


@leaf
def _march(
    address: int,
    header: Floats,
    p: Floats,
    stops: Floats,
    tolerance: float,
    budget: float,
    wide: int,
    work: Floats,
    matrix: Floats,
    floors: Floats,
    with_floors: bool,
    out: Floats,
) -> tuple[int, float, int, int]:
    n, forced, kinds = (
        int(header[layout.STATES]),
        int(header[layout.FORCINGS]),
        header[layout.KINDS :],
    )
    width, clock = (
        out.shape[1] // int(header[layout.OUTPUT_COUNT]),
        2 * int(header[layout.PARAMETERS]),
    )
    job, loose = (
        layout.WIDE * (width > 1),
        0.3 * tolerance**0.8,
    )  # the implicit estimate is of order 3
    t, h, steps, stiff, review, negative = stops[0, 0], 0.0, 0, False, 24, -1
    waving = floored = False
    for kind in kinds:
        floored |= with_floors and kind != layout.LOGARITHMIC
    for stop in range(len(stops)):
        end, begun = stops[stop, 0], max(stop - 1, 0)
        p[clock] = begin = t
        for k in range(forced):
            rise = stops[stop, 1 + k] - stops[begun, 1 + k]
            p[clock + 1 + 2 * k], p[clock + 2 + 2 * k] = (
                stops[begun, 1 + k],
                rise / max(end - t, _TINY),
            )
        if stop == 0:
            call(address, layout.RATES + job, t, work[NOW], p, work[SLOPE])
            waving = _pace(address, t + 0.3 * (stops[-1, 0] - t), p, n, width, wide, work) > 0
            if floored:
                _regrowing(address, t, p, kinds, floors, width, wide, work)
        if stop == 1:
            h = (end - t) / 4
        while t < end:
            steps += 1
            if steps > budget:
                return layout.OVER_BUDGET, t, steps, -1
            if waving:  # a wave may lie flat for long enough to be overstepped
                h = min(h, 0.4 / _pace(address, t, p, n, width, wide, work))
            step = (end - t) / np.ceil((end - t) / h - 0.05) if h < end - t else end - t
            step = (t + step) - t if step < end - t else step
            if not (step == end - t or h > 6e-16 * abs(t) + _TINY):
                return layout.NEGATIVE if negative >= 0 else layout.STUCK, t, steps, negative
            if steps >= review:
                pull = h * _stiffness(address, t, p, n, width, wide, work)
                review = steps + (60 if stiff and pull < 3 else 12)
                # An implicit step costs many explicit ones, and must also land on each stop.
                stiff = pull > 3 if stiff else pull > 0.7 and end - begin > 4 * h
            if stiff:
                for i in range(n):
                    work[SCALE, i] = loose * _size(kinds[i], work[NOW, i * width], floors[i])
                if not implicit(address, t, step, p, n, width, wide, work, matrix):
                    h = step / 3
                    continue
            else:
                explicit(address, t, step, p, n, width, work)
            error, below = _judge(kinds, floors, width, loose if stiff else tolerance, work)
            factor = min(
                max(0.9 * _rough_root(min(error + 1e-10, 1e10), -4.0 if stiff else -5.0), 0.1), 6.0
            )
            if below >= 0 and work[NOW, below * width] == 0 and work[SLOPE, below * width] < 0:
                return layout.NEGATIVE, t, steps, below
            if error > 1 or below >= 0:
                h, negative = step * min(factor, 0.5 if below >= 0 else 0.8), below
                continue
            t = end if step == end - t else t + step
            h = max(step * factor, h) if step < h and factor > 1 else step * factor
            for i in range(n * width):
                work[NOW, i], work[SLOPE, i] = work[NEXT, i], work[NEXT_SLOPE, i]
            if floored and _regrowing(address, t, p, kinds, floors, width, wide, work):
                return layout.REGROWN, t, steps, -1
        call(address, layout.OUTPUTS + job, t, work[NOW], p, out[stop])
    return layout.SOLVED, t, steps, -1


@compiled
def solve(
    header: Floats,
    values: Floats,
    weights: Floats,
    stops: Floats,
    tolerance: float,
    budget: float,
) -> tuple[Floats, tuple[int, float, int, int]]:
    """The outputs at each stop, and how it ended: status, time, steps, and any state at fault.

    `values` holds the parameters, then the states at the first stop. With `weights` for them the
    outputs are wide, and without any they are narrow. A row of `stops` is a time and the forcings.
    """
    n, size = int(header[layout.STATES]), int(header[layout.PARAMETERS])
    wide = (n + size + 4) // 4 * 4
    width = wide if len(weights) else 1
    out = np.empty((len(stops), int(header[layout.OUTPUT_COUNT]) * width))
    place = slot(header[layout.KEY])
    if place < 0:
        return out, (layout.UNKNOWN, stops[0, 0], 0, -1)
    p, address = np.zeros(2 * size + 2 * stops.shape[1]), linking.read_table(place + 1)
    for k in range(size):
        p[k], p[size + k] = values[k], weights[k] if width > 1 else 0.0
    matrix, floored = np.empty((3 * n, 3 * n + width)), True
    while True:
        work, floors = np.zeros((WORK, padded(n * (wide + n)))), np.zeros(n)
        for i in range(n):
            start, logged = values[size + i], header[layout.KINDS + i] == layout.LOGARITHMIC
            work[NOW, i * width] = math.log(start) if logged else start
            if width > 1 and weights[size + i]:
                work[NOW, i * width + 1 + size + i] = weights[size + i] / (start if logged else 1.0)
        ending = _march(
            address, header, p, stops, tolerance, budget, wide, work, matrix, floors, floored, out
        )
        if ending[0] != layout.REGROWN:
            break
        floored = False
    if ending[0] != layout.SOLVED:
        linking.increment_table(place + 2)
    return out, ending
