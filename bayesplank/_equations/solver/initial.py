"""Initial states that follow from the parameters, with their derivatives.

They are outputs of a second system, whose parameters are all the inputs and whose states are those
that start steady. Its steady state is found by pseudo-transient continuation: implicit Euler steps
of growing length, which follow the dynamics at first and become Newton's method. The implicit
function theorem then gives the derivatives.

A `plan` is that system's header, followed by: a typical size for each of its states, which is
negative if the state may be; and for each of its outputs, whether that cannot be negative.
"""

import math

import numpy as np

from bayesplank._equations.solver import layout
from bayesplank._jit import linking
from bayesplank._jit.compiling import compiled, inner
from bayesplank._jit.linear import eliminate
from bayesplank._jit.linking import call
from bayesplank._types import Floats

_FOLLOWING, _MOST_STEPS = 500, 800  # after the first, it may be circling, so long steps are cut
_LONGEST = 1.5  # of a step, in a logarithm
_ABSENT = math.exp(-60)  # a declining state is gone at this share of its typical size
# The rows of `work`. NOW and TRIAL are narrow, and BLOCKS is wide.
_NOW, _TRIAL, _BLOCKS, _RATES, _OUTPUTS, _ROWS = range(6)


@inner
def _possible(address: int, t: float, y: Floats, p: Floats, amounts: Floats, out: Floats) -> bool:
    call(address, layout.OUTPUTS, t, y, p, out)
    negatives = 0
    for i in range(len(amounts)):
        negatives += amounts[i] > 0 and out[i] < 0
    return negatives == 0


@inner
def _absent(sizes: Floats, width: int, work: Floats, i: int) -> bool:
    return work[_NOW, i] < _ABSENT * sizes[i] and sizes[i] > 0 >= work[_RATES, i * width]


@inner
def _unit(sizes: Floats, work: Floats, i: int) -> float:
    """The change in a state for each unit of its coordinate, which is a logarithm if it can be."""
    return work[_NOW, i] if sizes[i] > 0 else abs(work[_NOW, i]) - sizes[i]


@inner
def _linear_step(inverse: float, sizes: Floats, width: int, work: Floats, matrix: Floats) -> float:
    """Set up an implicit step of length 1 / `inverse`, and return the fastest rate in it.

    The first right side is for the step, and the others are for the derivatives.
    """
    n, fastest = len(sizes), 0.0
    for i in range(n):
        present = 0.0 if _absent(sizes, width, work, i) else 1 / _unit(sizes, work, i)
        for k in range(width):
            matrix[i, n + k] = present * work[_RATES, i * width + k]
        for j in range(n):
            matrix[i, j] = -present * work[_RATES, n * width + i * n + j] * _unit(sizes, work, j)
        if sizes[i] > 0:
            matrix[i, i] += matrix[i, n]
        for j in range(n + 1):
            fastest = max(fastest, abs(matrix[i, j]))
        matrix[i, i] += inverse if present else 1.0
    return fastest


@inner
def _settle(
    address: int,
    t: float,
    p: Floats,
    sizes: Floats,
    amounts: Floats,
    width: int,
    work: Floats,
    matrix: Floats,
) -> bool:
    """Leave the steady states with their derivatives in BLOCKS. False if none is found."""
    n, h, endless = len(sizes), 0.0, 0.0
    for turn in range(_MOST_STEPS):
        for i in range(n):
            work[_BLOCKS, i * width] = work[_NOW, i]
        call(address, layout.JACOBIAN, t, work[_BLOCKS], p, work[_RATES])
        if h == 0:
            h = 0.3 / max(_linear_step(0.0, sizes, width, work, matrix), 1e-200)
            endless = 1e14 * h
        _linear_step(1 / h, sizes, width, work, matrix)
        # A step that turns the determinant negative would run against the flow, to a saddle.
        onward, longest = eliminate(matrix, n, n + width), 0.0
        for i in range(n):
            longest = max(longest, abs(matrix[i, n])) if math.isfinite(matrix[i, n]) else np.inf
        share = min(1.0, 0.5 / longest) if turn > _FOLLOWING else 1.0
        for i in range(n):
            move, now = share * matrix[i, n], work[_NOW, i]
            moved = now * math.exp(move) if sizes[i] > 0 else now + move * _unit(sizes, work, i)
            work[_TRIAL, i] = moved
        usable = onward and share * longest < _LONGEST
        if not (usable and _possible(address, t, work[_TRIAL], p, amounts, work[_OUTPUTS])):
            h /= 3
            continue
        if longest < 1e-9 and h > endless:
            for i in range(n):
                absent = _absent(sizes, width, work, i)
                work[_BLOCKS, i * width] = 0.0 if absent else work[_TRIAL, i]
                for k in range(1, width):
                    work[_BLOCKS, i * width + k] = matrix[i, n + k] * _unit(sizes, work, i)
            return True
        for i in range(n):
            work[_NOW, i] = work[_TRIAL, i]
        h *= 100.0 if longest < 1e-3 else 2.0
    return False


@compiled
def outputs(plan: Floats, values: Floats, weights: Floats, stop: Floats) -> tuple[Floats, bool]:
    """A wide block for each output at this stop, and whether the steady state was found."""
    n, size, count = int(plan[layout.STATES]), len(values), int(plan[layout.OUTPUT_COUNT])
    forced, width = int(plan[layout.FORCINGS]), (n + size + 4) // 4 * 4
    sizes, amounts = plan[len(plan) - count - n : len(plan) - count], plan[len(plan) - count :]
    address, t, p = linking.find(plan[layout.KEY]), stop[0], np.zeros(2 * size + 1 + 2 * forced)
    for k in range(size):
        p[k], p[size + k] = values[k], weights[k] if len(weights) else 0.0
    for k in range(forced):
        p[2 * size + 1 + 2 * k] = stop[1 + k]
    work, out = np.zeros((_ROWS, n * (width + n) + count)), np.zeros((count, width))
    for halvings in range(60):  # until the states fit within any total
        for i in range(n):
            work[_NOW, i] = abs(sizes[i]) * 0.5**halvings
        if _possible(address, t, work[_NOW], p, amounts, work[_OUTPUTS]):
            break
    found = _settle(address, t, p, sizes, amounts, width, work, np.empty((n, n + width)))
    call(address, layout.OUTPUTS + layout.WIDE, t, work[_BLOCKS], p, out)
    return out, found
