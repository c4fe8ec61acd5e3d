"""An adaptive solver with sensitivities, for any system that is registered in this process.

It lands on every stop, which is a time of output or a knot of the forcing. It takes explicit steps,
and implicit ones wherever stability and not accuracy is what limits them. A step that would make a
population negative is taken again shorter, so nothing is ever clipped into being.

`error_control.py` says how errors are measured, and `switching.py` how kinks and jumps are crossed.
"""

import math

import numpy as np

from bayesplank._equations.solver import error_control, layout, switching
from bayesplank._equations.solver.error_control import TINY
from bayesplank._equations.solver.steps import (
    DERIVATIVE,
    ERROR,
    JACOBIAN_ROW,
    NEXT,
    NEXT_DERIVATIVE,
    NOW,
    SCALE,
    SPARE,
    WORK,
    explicit,
    implicit,
    linearise,
    padded,
)
from bayesplank._equations.solver.switching import AFTER, BEFORE
from bayesplank._jit import linking
from bayesplank._jit.compiling import compiled, inner, leaf
from bayesplank._jit.linking import COUNT, MATRIX, NUMBER, VECTOR, call
from bayesplank._types import Floats

_ENDING = linking.record(COUNT, NUMBER, COUNT, COUNT)
FORM = linking.record(MATRIX, _ENDING)(VECTOR, VECTOR, VECTOR, MATRIX, NUMBER, NUMBER)  # of `solve`


@leaf
def _rough_root(x: float, order: float) -> float:
    """x ** (1 / order) to within 8%, and cheaply: a float's bits are nearly its logarithm."""
    one = 1023.0 * 2.0**52
    return np.int64(one + (np.float64(x).view(np.int64) - one) / order).view(np.float64)


@inner
def _stiffness(
    address: int, t: float, p: Floats, n: int, width: int, wide: int, work: Floats
) -> float:
    """The fastest rate at which any one state is pulled back."""
    linearise(address, t, work[NOW], p, n, width, wide, work, work[JACOBIAN_ROW])
    fastest = 0.0
    for i in range(n):
        fastest = max(fastest, -error_control.own_rate(work, n, wide, i))
    return fastest


@inner
def _pace(address: int, t: float, p: Floats, n: int, width: int, wide: int, work: Floats) -> float:
    for i in range(n):
        work[SPARE, i * wide] = work[NOW, i * width]
    call(address, layout.PACE, t, work[SPARE], p, work[ERROR])
    return work[ERROR, 0]


@inner
def _at_rest(kinds: Floats, floors: Floats, width: int, tolerance: float, work: Floats) -> bool:
    """Whether the step moved no state by much more than the error allowed."""
    for i in range(len(kinds)):
        now = work[NOW, i * width]
        if abs(work[NEXT, i * width] - now) > 30 * tolerance * error_control.scale(
            kinds, floors, i, now
        ):
            return False
    return True


@inner
def _step_back(h: float, kinds: Floats, width: int, work: Floats) -> int:
    """Fill a row of `work` with the states of a moment ago, and return its number."""
    for i in range(len(kinds) * width):
        work[NEXT, i] = work[NOW, i]
    for i in range(len(kinds)):
        earlier = work[NOW, i * width] - h * work[DERIVATIVE, i * width]
        positive = layout.SUPPLIED <= kinds[i] <= layout.BREEDING
        work[NEXT, i * width] = max(earlier, 0.0) if positive else earlier
    return NEXT


@inner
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
    marks: Floats,
    with_floors: bool,
    out: Floats,
) -> tuple[int, float, int, int]:
    n, forced = int(header[layout.STATES]), int(header[layout.FORCINGS])
    kinds, switches = header[layout.KINDS :], int(header[layout.SWITCH_COUNT])
    width = out.shape[1] // int(header[layout.OUTPUT_COUNT])
    clock, job = 2 * int(header[layout.PARAMETERS]), layout.WIDE * (width > 1)
    loose = 0.3 * tolerance**0.8  # the implicit estimate is of order 3
    t, h, steps, stiff, review, negative = stops[0, 0], 0.0, 0, False, 24, -1
    fastest = 0.0
    short_of_switch = np.inf  # a limit on the next trial step alone
    waving = floored = hop_failed = False
    for kind in kinds:
        floored |= with_floors and kind != layout.LOGARITHMIC
    for stop in range(len(stops)):
        end, begun = stops[stop, 0], max(stop - 1, 0)
        p[clock] = begin = stops[begun, 0]
        # A hop over a switch may pass a stop, but by far less than this.
        interval = min(end - begin, stops[stop + 1, 0] - end if stop + 1 < len(stops) else np.inf)
        for k in range(forced):
            rise = stops[stop, 1 + k] - stops[begun, 1 + k]
            p[clock + 1 + 2 * k] = stops[begun, 1 + k]
            p[clock + 2 + 2 * k] = rise / max(end - begin, TINY)
        if stop == 0 or t > begin:
            call(address, layout.RATES + job, t, work[NOW], p, work[DERIVATIVE])
            if switches:
                switching.mark(address, t, NOW, p, n, width, work, marks[BEFORE])
        if stop == 0:
            waving = _pace(address, t + 0.3 * (stops[-1, 0] - t), p, n, width, wide, work) > 0
            if floored:
                error_control.regrowing(address, t, p, kinds, floors, width, wide, work)
        if stop == 1:
            h = max((end - t) / 4, 1e-12 * abs(t))  # the two may differ only by rounding
        while t < end:
            steps += 1
            if steps > budget:
                return layout.OVER_BUDGET, t, steps, -1
            if waving:  # a wave may lie flat for long enough to be overstepped
                h = min(h, 0.4 / _pace(address, t, p, n, width, wide, work))
            step = (end - t) / np.ceil((end - t) / h - 0.05) if h < end - t else end - t
            step, short_of_switch = min(step, short_of_switch), np.inf
            step = (t + step) - t if step < end - t else step
            if not (step == end - t or h > 6e-16 * abs(t) + TINY):
                return layout.NEGATIVE if negative >= 0 else layout.STUCK, t, steps, negative
            if steps >= review:
                fastest = _stiffness(address, t, p, n, width, wide, work)
                pull = h * fastest
                review = steps + (60 if stiff and pull < 3 else 12)
                # An implicit step costs many explicit ones, and must also land on each stop.
                stiff = pull > 3 if stiff else pull > 0.7 and end - begin > 4 * h
            allowed = loose if stiff else tolerance
            if stiff:
                error_control.set_rounding_floors(address, t, step, p, loose, floors, width, work)
                linearise(address, t, work[NOW], p, n, width, wide, work, work[JACOBIAN_ROW])
                for i in range(n):  # rounding errors fade as fast as the state is pulled back
                    fading = max(1.0, -step * error_control.own_rate(work, n, wide, i))
                    floors[error_control.ROUNDING, i] /= fading
                    work[SCALE, i] = loose * error_control.scale(
                        kinds, floors, i, work[NOW, i * width]
                    )
                if not implicit(address, t, step, p, n, width, wide, work, matrix):
                    h = step / 3
                    continue
            else:
                explicit(address, t, step, p, n, width, work)
            error, below = error_control.judge(kinds, floors, width, allowed, work)
            if error > 1 or below >= 0:
                error_control.set_onset_floors(
                    address, t, step, p, kinds, floors, width, wide, work
                )
                if not stiff:
                    error_control.set_rounding_floors(
                        address, t, step, p, allowed, floors, width, work
                    )
                error, below = error_control.judge(kinds, floors, width, allowed, work)
                for i in range(n):
                    floors[error_control.ROUNDING, i] = 0.0
            rejected, outcome = error > 1 or below >= 0, switching.CLEAR

            if switches:
                gap = switching.margin(t, interval, fastest if stiff else 0.0)
                resting = not rejected and _at_rest(kinds, floors, width, allowed, work)
                # Near an infinitely steep root, error control would creep up to it for ever.
                near = step < 2 * gap and switching.ahead(
                    address, t, 2 * gap, p, n, width, work, marks, switches
                )
                crossed = switching.crossed(
                    address, t + step, p, n, width, work, marks, switches, rejected, resting
                )
                if (near or crossed) and not hop_failed:
                    span = 2 * gap if near else step
                    outcome, length = switching.meet(
                        address, t, span, gap, p, kinds, width, work, marks, switches, rejected
                    )
                    if outcome == switching.HOPPED:
                        step = length
                    elif outcome == switching.SHORTEN:
                        short_of_switch = length
                        continue
                hop_failed = outcome == switching.FAILED
                if hop_failed:  # the same step again, under ordinary error control
                    continue

            if outcome == switching.CLEAR:
                order = 4.0 if stiff else 5.0
                factor = min(max(0.9 * _rough_root(min(error + 1e-10, 1e10), -order), 0.1), 6.0)
                if (
                    below >= 0
                    and work[NOW, below * width] == 0
                    and work[DERIVATIVE, below * width] < 0
                ):
                    return layout.NEGATIVE, t, steps, below
                if rejected:
                    h, negative = step * min(factor, 0.5 if below >= 0 else 0.8), below
                    continue
                h = max(step * factor, h) if step < h and factor > 1 else step * factor
            t = end if step == end - t else t + step
            for i in range(n * width):
                work[NOW, i], work[DERIVATIVE, i] = work[NEXT, i], work[NEXT_DERIVATIVE, i]
            for k in range(switches):
                marks[BEFORE, k] = marks[AFTER, k]
            error_control.lapse(floors, width, work)
            if floored and error_control.regrowing(address, t, p, kinds, floors, width, wide, work):
                return layout.REGROWN, t, steps, -1
        for i in range(n):
            if floors[error_control.ONSET, i] > 0:
                return layout.UNCHECKED, t, steps, -1
        row = NOW if t == end else _step_back(t - end, kinds, width, work)
        call(address, layout.OUTPUTS + job, end, work[row], p, out[stop])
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
    out = np.full((len(stops), int(header[layout.OUTPUT_COUNT]) * width), np.nan)
    place = linking.slot(header[layout.KEY])
    if place < 0:
        return out, (layout.UNKNOWN, stops[0, 0], 0, -1)
    p, address = np.zeros(2 * size + 2 * stops.shape[1]), linking.read_table(place + 1)
    for k in range(size):
        p[k], p[size + k] = values[k], weights[k] if width > 1 else 0.0
    matrix, floored = np.empty((3 * n, 3 * n + width)), True
    marks = np.empty((switching.MARKS, int(header[layout.SWITCH_COUNT]) * width))
    floors = np.full((error_control.FLOORS, n), np.inf)
    while True:
        work = np.zeros((WORK, padded(n * (wide + n))))
        floors[: error_control.ONSET_CAP] = 0.0
        for i in range(n):
            start, logged = values[size + i], header[layout.KINDS + i] == layout.LOGARITHMIC
            work[NOW, i * width] = math.log(start) if logged else start
            if width > 1 and weights[size + i]:
                work[NOW, i * width + 1 + size + i] = weights[size + i] / (start if logged else 1.0)
        ending = _march(
            address,
            header,
            p,
            stops,
            tolerance,
            budget,
            wide,
            work,
            matrix,
            floors,
            marks,
            floored,
            out,
        )
        if ending[0] == layout.REGROWN:
            floored = False
        elif ending[0] == layout.OVER_BUDGET or not error_control.cap_onset_floors(
            floors, width, work
        ):
            break
    if ending[0] != layout.SOLVED:
        linking.increment_table(place + 2)
    return out, ending
