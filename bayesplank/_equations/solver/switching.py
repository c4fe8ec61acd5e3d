"""Taking the solver across the places where the rates have a kink, a jump or a very steep rise.

Each is where a switch g, such as the argument of abs, changes sign. Steps stop just short of it,
and one tiny Euler step hops over it. If the rates jump there from f⁻ to f⁺ at the time τ, the
sensitivities jump too, by (f⁻ − f⁺) dτ/dθ with dτ/dθ = −(dg/dθ) / (dg/dt). No Runge–Kutta step can
see that term, so without it a lag would have no gradient.

`marks` holds the switches' values: at the present (BEFORE), and at a trial point (AFTER).
"""

import math

from bayesplank._equations.solver import layout
from bayesplank._equations.solver.steps import (
    DERIVATIVE,
    NEXT,
    NEXT_DERIVATIVE,
    NOW,
    PROBE,
    PROBE_DERIVATIVE,
)
from bayesplank._jit.compiling import inner
from bayesplank._jit.linking import call
from bayesplank._types import Floats

BEFORE, AFTER, WIDE_BEFORE, MARKS = range(4)  # the rows of `marks`, and their number
CLEAR, SHORTEN, HOPPED, FAILED = range(4)  # the outcomes of `meet`


@inner
def margin(t: float, interval: float, fastest: float) -> float:
    """How far short of a switch the steps stop.

    It is tiny beside the `interval` between stops, and short enough for an explicit step to be
    stable at the `fastest` rate.
    """
    return max(min(1e-7 * interval, 0.1 / fastest), 1e-15 * abs(t))


@inner
def mark(
    address: int, t: float, row: int, p: Floats, n: int, width: int, work: Floats, out: Floats
) -> None:
    """The switches at the states in this row of `work`."""
    for i in range(n):
        work[PROBE, i] = work[row, i * width]
    call(address, layout.SWITCHES, t, work[PROBE], p, out)


@inner
def _first_crossed(marks: Floats, count: int, touching: bool) -> int:
    """The innermost switch that changed sign, or with `touching` reached zero; or else -1."""
    for k in range(count):
        before, after = marks[BEFORE, k], marks[AFTER, k]
        if (before < 0 < after) or (after < 0 < before) or (touching and after == 0 != before):
            return k
    return -1


@inner
def crossed(
    address: int,
    t: float,
    p: Floats,
    n: int,
    width: int,
    work: Floats,
    marks: Floats,
    count: int,
    rejected: bool,
    resting: bool,
) -> bool:
    """Whether the trial step that ends at t crossed a switch. It leaves that step's marks in AFTER.

    States that are `resting` on a switch cross it at random, so then only time's crossings count.
    Likewise a sound step that ends exactly on a switch has met it only if time took it there.
    """
    mark(address, t, NEXT, p, n, width, work, marks[AFTER])
    found = _first_crossed(marks, count, rejected) >= 0
    touched = not found and _first_crossed(marks, count, True) >= 0
    if touched or (found and resting):
        mark(address, t, NOW, p, n, width, work, marks[AFTER])
        found = _first_crossed(marks, count, True) >= 0
        mark(address, t, NEXT, p, n, width, work, marks[AFTER])
    return found


@inner
def _along_tangent(h: float, n: int, width: int, work: Floats) -> None:
    for i in range(n):
        work[PROBE, i] = work[NOW, i * width] + h * work[DERIVATIVE, i * width]


@inner
def ahead(
    address: int,
    t: float,
    h: float,
    p: Floats,
    n: int,
    width: int,
    work: Floats,
    marks: Floats,
    count: int,
) -> bool:
    """Whether the tangent has met a switch after a time h."""
    _along_tangent(h, n, width, work)
    call(address, layout.SWITCHES, t + h, work[PROBE], p, marks[AFTER])
    return _first_crossed(marks, count, True) >= 0


@inner
def _reach(
    address: int,
    t: float,
    h: float,
    gap: float,
    p: Floats,
    n: int,
    width: int,
    work: Floats,
    marks: Floats,
    count: int,
) -> float:
    """How long the tangent runs before any switch, to within half the `gap`; h if it meets none."""
    if not ahead(address, t, h, p, n, width, work, marks, count):
        return h
    low, high = 0.0, h
    while high - low > max(gap / 2, 1e-15 * h):
        middle = (low + high) / 2
        if ahead(address, t, middle, p, n, width, work, marks, count):
            high = middle
        else:
            low = middle
    return low


@inner
def _hop(
    address: int,
    t: float,
    h: float,
    p: Floats,
    kinds: Floats,
    width: int,
    work: Floats,
    marks: Floats,
    count: int,
) -> bool:
    """Fill NEXT and NEXT_DERIVATIVE from across a switch within h. False if that fails."""
    n, h = len(kinds), (t + h) - t
    if not ahead(address, t, h, p, n, width, work, marks, count):
        return False
    k = _first_crossed(marks, count, True)
    speed = (marks[AFTER, k] - marks[BEFORE, k]) / h
    beyond = marks[AFTER, k] / speed  # the time spent on the far side
    call(address, layout.RATES, t + h, work[PROBE], p, work[NEXT_DERIVATIVE])

    # Euler's step accounts for the rates' smooth change, so that is left out of the jump.
    back = t - (t - max(h / 256, 3e-16 * abs(t)))
    _along_tangent(-back, n, width, work)
    call(address, layout.RATES, t - back, work[PROBE], p, work[PROBE_DERIVATIVE])
    if width > 1:
        call(address, layout.SWITCHES + layout.WIDE, t, work[NOW], p, marks[WIDE_BEFORE])
    for i in range(n):
        at = i * width
        change = work[NEXT_DERIVATIVE, i] - work[DERIVATIVE, at]
        jump = change - (work[DERIVATIVE, at] - work[PROBE_DERIVATIVE, i]) * h / back
        work[NEXT, at] = work[NOW, at] + h * work[DERIVATIVE, at] + beyond * change
        if work[NEXT, at] < 0 and layout.SUPPLIED <= kinds[i] <= layout.BREEDING:
            return False
        for j in range(1, width):
            earlier = marks[WIDE_BEFORE, k * width + j] / speed
            work[NEXT, at + j] = work[NOW, at + j] + h * work[DERIVATIVE, at + j] + jump * earlier

    # The new rates are taken on the tangent, which is known to have crossed.
    for i in range(n):
        work[PROBE, i] = work[NEXT, i * width]
        work[NEXT, i * width] = work[NOW, i * width] + h * work[DERIVATIVE, i * width]
    call(
        address,
        layout.RATES + layout.WIDE * (width > 1),
        t + h,
        work[NEXT],
        p,
        work[NEXT_DERIVATIVE],
    )
    total = 0.0
    for i in range(n):
        work[NEXT, i * width] = work[PROBE, i]
    for i in range(n * width):  # the logarithm of a population that is absent is -inf
        total += (0.0 if work[NEXT, i] == -math.inf else work[NEXT, i]) + work[NEXT_DERIVATIVE, i]
    return math.isfinite(total)


@inner
def meet(
    address: int,
    t: float,
    h: float,
    gap: float,
    p: Floats,
    kinds: Floats,
    width: int,
    work: Floats,
    marks: Floats,
    count: int,
    rejected: bool,
) -> tuple[int, float]:
    """What to do about a trial step of h that crossed a switch, and the length that goes with it.

    Aiming along the tangent, again after each step, is Newton's method for the crossing.
    """
    reach = _reach(address, t, h, gap, p, len(kinds), width, work, marks, count)
    if reach <= 2 * gap:
        hopped = _hop(address, t, reach + gap, p, kinds, width, work, marks, count)
        return HOPPED if hopped else FAILED, (t + (reach + gap)) - t
    if reach < h:
        return SHORTEN, reach - gap
    return (CLEAR, h) if rejected else (SHORTEN, 0.8 * h)
