"""The solver's error control: what each state's error is measured against.

That is the state's own size, down to the highest of three floors. None depends on the units.

- PEAK is far below the state's largest value so far, which saves following a used-up nutrient for
  ever. If a state could regrow from below it, the solve is repeated without it.
- ONSET is far below what one step would bring to a state that is leaving zero, where no relative
  accuracy can be had. It lapses once the state has passed it. If that has not happened by the next
  stop, the floor was too high, and the solve is repeated with a lower cap on it.
- ROUNDING is where the rate's own rounding error would exceed the tolerance. It holds for one step.
"""

import math

import numpy as np

from bayesplank._equations.solver import layout
from bayesplank._equations.solver.steps import (
    ERROR,
    JACOBIAN_ROW,
    NEXT,
    NEXT_DERIVATIVE,
    NOW,
    PROBE,
    PROBE_DERIVATIVE,
    linearise,
)
from bayesplank._jit.compiling import inner
from bayesplank._jit.linking import call
from bayesplank._types import Floats

PEAK, ONSET, ROUNDING, ONSET_CAP, FLOORS = range(5)  # the rows of `floors`, and their number
TINY = 1e-280
_ONSET_SHARE = 1e-10
_EPSILON = float(np.finfo(float).eps)


@inner
def scale(kinds: Floats, floors: Floats, i: int, value: float) -> float:
    """What the error of state i is measured against, when it has this value."""
    if kinds[i] == layout.LOGARITHMIC:
        return max(1.0, floors[ROUNDING, i])
    return max(abs(value), floors[PEAK, i], floors[ONSET, i], floors[ROUNDING, i], TINY)


@inner
def judge(
    kinds: Floats, floors: Floats, width: int, tolerance: float, work: Floats
) -> tuple[float, int]:
    """The step's largest error over what is allowed, and any state that it made negative."""
    worst, negative = 0.0, -1
    for i in range(len(kinds)):
        at = i * width
        now, new = work[NOW, at], work[NEXT, at]
        size = scale(kinds, floors, i, max(abs(now), abs(new)))
        if new < 0 and layout.SUPPLIED <= kinds[i] <= layout.BREEDING:
            negligible = 1e-6 * (floors[PEAK, i] + floors[ONSET, i]) + TINY
            if -new > negligible or work[NEXT_DERIVATIVE, at] < 0:
                negative = i
            else:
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


@inner
def own_rate(work: Floats, n: int, wide: int, i: int) -> float:
    """The Jacobian's diagonal entry for state i, after `linearise` has filled JACOBIAN_ROW."""
    return work[JACOBIAN_ROW, n * wide + i * n + i]


@inner
def regrowing(
    address: int,
    t: float,
    p: Floats,
    kinds: Floats,
    floors: Floats,
    width: int,
    wide: int,
    work: Floats,
) -> bool:
    """Raise the PEAK floors with the states, and say whether one below it feeds on itself."""
    n, linearised = len(kinds), False
    for i in range(n):
        value = abs(work[NOW, i * width])
        if kinds[i] != layout.LOGARITHMIC:
            share = 1e-3 if kinds[i] == layout.SIGNED else 1e-13
            floors[PEAK, i] = max(floors[PEAK, i], value * share)
            if value < floors[PEAK, i]:
                if not linearised:
                    linearise(address, t, work[NOW], p, n, width, wide, work, work[JACOBIAN_ROW])
                linearised = True
                if own_rate(work, n, wide, i) > 0:
                    return True
    return False


@inner
def _leaving_zero(kinds: Floats, floors: Floats, width: int, work: Floats, i: int) -> bool:
    if kinds[i] > layout.SUPPLIED or floors[ONSET, i] > 0 or floors[ONSET_CAP, i] == 0:
        return False
    return abs(work[NOW, i * width]) <= 1e-6 * abs(work[NEXT, i * width])


@inner
def set_onset_floors(
    address: int,
    t: float,
    h: float,
    p: Floats,
    kinds: Floats,
    floors: Floats,
    width: int,
    wide: int,
    work: Floats,
) -> None:
    """After a rejected step, whose own result may be wild.

    What the step would bring is taken from backward Euler, which seldom overshoots. Each Jacobi
    sweep carries it one link further down a chain of states that start at zero.
    """
    n, leaving = len(kinds), 0
    for i in range(n):
        leaving += _leaving_zero(kinds, floors, width, work, i)
        work[PROBE, i] = work[NOW, i * width]
    if not leaving:
        return
    for _ in range(leaving):
        linearise(address, t + h, work[PROBE], p, n, 1, wide, work, work[JACOBIAN_ROW])
        for i in range(n):
            if _leaving_zero(kinds, floors, width, work, i):
                residual = work[NOW, i * width] + h * work[JACOBIAN_ROW, i * wide] - work[PROBE, i]
                work[PROBE, i] += residual / (1 + h * abs(own_rate(work, n, wide, i)))
    for i in range(n):
        if _leaving_zero(kinds, floors, width, work, i) and math.isfinite(work[PROBE, i]):
            floors[ONSET, i] = min(_ONSET_SHARE * abs(work[PROBE, i]), floors[ONSET_CAP, i])


@inner
def cap_onset_floors(floors: Floats, width: int, work: Floats) -> bool:
    """Lower the cap on each ONSET floor that its state has not passed. True if there was one."""
    found = False
    for i in range(floors.shape[1]):
        if floors[ONSET, i] > 0:
            found = True
            floors[ONSET_CAP, i] = _ONSET_SHARE * min(floors[ONSET, i], abs(work[NOW, i * width]))
    return found


@inner
def set_rounding_floors(
    address: int,
    t: float,
    h: float,
    p: Floats,
    tolerance: float,
    floors: Floats,
    width: int,
    work: Floats,
) -> None:
    """For a step of h. Rounding is taken at its milder end, since a switch inflates the bound."""
    n = floors.shape[1]
    for i in range(n):
        work[PROBE, i], floors[ROUNDING, i] = work[NOW, i * width], np.inf
    for end in range(2):
        call(address, layout.ROUNDING, t + end * h, work[PROBE], p, work[PROBE_DERIVATIVE])
        for i in range(n):
            floor = 4 * _EPSILON * work[PROBE_DERIVATIVE, i] * h / tolerance
            floors[ROUNDING, i] = min(floors[ROUNDING, i], floor if math.isfinite(floor) else 0.0)


@inner
def lapse(floors: Floats, width: int, work: Floats) -> None:
    """Drop the floors that no longer hold once a step has been taken."""
    for i in range(floors.shape[1]):
        floors[ROUNDING, i] = 0.0
        if abs(work[NOW, i * width]) > floors[ONSET, i]:
            floors[ONSET, i] = 0.0
