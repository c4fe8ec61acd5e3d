"""An adaptive solver with sensitivities, for any system that is registered in this process.

It lands on every stop, which is a time of output or a knot of the forcing. It takes explicit steps,
and implicit ones wherever stability and not accuracy is what limits them. Errors are controlled
relative to each state, however small. A step that would make a population negative is taken again
shorter, so nothing is ever clipped into being.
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
def _size(kind: float, value: float, peak: float) -> float:
    """What a state's error is measured against. A population can regrow from almost nothing."""
    if kind == layout.LOGARITHMIC:
        return 1.0
    floor = 1e-3 if kind == layout.SIGNED else 1e-13 if kind == layout.SUPPLIED else 0.0
    return max(abs(value), floor * peak, _TINY)


@leaf
def _judge(
    kinds: Floats, peaks: Floats, width: int, tolerance: float, work: Floats
) -> tuple[float, int]:
    """The step's largest error over what is allowed, and any state that it made negative."""
    worst, negative, largest = 0.0, -1, 0.0
    for i in range(len(kinds)):
        largest = max(largest, peaks[i])
    for i in range(len(kinds)):
        at = i * width
        now, new = work[NOW, at], work[NEXT, at]
        size = _size(kinds[i], max(abs(now), abs(new)), peaks[i])
        if now == 0 and kinds[i] <= layout.SUPPLIED:  # no relative accuracy can be had from zero
            size = max(size, 1e-9 * largest)
        if new < 0 and layout.SUPPLIED <= kinds[i] <= layout.BREEDING:
            if (
                -new > 1e-20 * peaks[i] * (kinds[i] == layout.SUPPLIED) + _TINY
                or work[NEXT_SLOPE, at] < 0
            ):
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
    peaks: Floats,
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
        if stop == 1:
            h = (end - t) / 4
        while t < end:
            steps += 1
            if steps > budget:
                return layout.OVER_BUDGET, t, steps, -1
            step = (end - t) / np.ceil((end - t) / h - 0.05) if h < end - t else end - t
            if t + step == t:
                return layout.NEGATIVE if negative >= 0 else layout.STUCK, t, steps, negative
            if steps >= review:
                pull = h * _stiffness(address, t, p, n, width, wide, work)
                review = steps + (60 if stiff and pull < 3 else 12)
                # An implicit step costs many explicit ones, and must also land on each stop.
                stiff = pull > 3 if stiff else pull > 0.7 and end - begin > 4 * h
            if stiff:
                for i in range(n):
                    work[SCALE, i] = loose * _size(kinds[i], work[NOW, i * width], peaks[i])
                if not implicit(address, t, step, p, n, width, wide, work, matrix):
                    h = step / 3
                    continue
            else:
                explicit(address, t, step, p, n, width, work)
            error, below = _judge(kinds, peaks, width, loose if stiff else tolerance, work)
            factor = min(max(0.9 * (error + 1e-10) ** (-0.25 if stiff else -0.2), 0.1), 6.0)
            if below >= 0 and work[NOW, below * width] == 0 and work[SLOPE, below * width] < 0:
                return layout.NEGATIVE, t, steps, below
            if error > 1 or below >= 0:
                h, negative = step * min(factor, 0.5 if below >= 0 else 0.8), below
                continue
            t = end if step == end - t else t + step
            h = max(step * factor, h) if step < h and factor > 1 else step * factor
            for i in range(n * width):
                work[NOW, i], work[SLOPE, i] = work[NEXT, i], work[NEXT_SLOPE, i]
            for i in range(n):
                value = work[NOW, i * width]
                peaks[i] = max(peaks[i], abs(value)) if kinds[i] != layout.LOGARITHMIC else peaks[i]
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
    p, peaks = np.zeros(2 * size + 2 * stops.shape[1]), np.empty(n)
    work, matrix = np.zeros((WORK, padded(n * (wide + n)))), np.empty((3 * n, 3 * n + width))
    for k in range(size):
        p[k], p[size + k] = values[k], weights[k] if width > 1 else 0.0
    for i in range(n):
        start, logged = values[size + i], header[layout.KINDS + i] == layout.LOGARITHMIC
        work[NOW, i * width], peaks[i] = math.log(start) if logged else start, abs(start)
        if width > 1 and weights[size + i]:
            work[NOW, i * width + 1 + size + i] = weights[size + i] / (start if logged else 1.0)
    address = linking.read_table(place + 1)
    ending = _march(address, header, p, stops, tolerance, budget, wide, work, matrix, peaks, out)
    if ending[0] != layout.SOLVED:
        linking.increment_table(place + 2)
    return out, ending
