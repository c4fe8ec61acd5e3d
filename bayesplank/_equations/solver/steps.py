"""One step of each method, for the states and their sensitivities together.

Both are Runge–Kutta methods, so both keep any conserved total to rounding error. `work` has WORK
rows, of which NOW holds the present values and DERIVATIVE their rates. A step fills NEXT,
NEXT_DERIVATIVE and ERROR. `width` is 1 without sensitivities.
"""

import math

import numpy as np

from bayesplank._equations.solver import layout
from bayesplank._jit.compiling import leaf
from bayesplank._jit.linear import eliminate
from bayesplank._jit.linking import call
from bayesplank._types import Floats

NOW, DERIVATIVE, NEXT, NEXT_DERIVATIVE, ERROR, SCALE, SPARE = range(7)
JACOBIAN_ROW = 10  # between steps; within one, rows 7 to 12 hold its stages
PROBE, PROBE_DERIVATIVE, WORK = 13, 14, 15  # the first two are always narrow

_ROOT = math.sqrt(6)
_TIMES = np.array([(4 - _ROOT) / 10, (4 + _ROOT) / 10, 1.0])
_POWERS = np.vander(_TIMES, 3, increasing=True)
# A collocation method integrates polynomials through its nodes exactly.
_RADAU = (_POWERS * _TIMES[:, None] / [1, 2, 3]) @ np.linalg.inv(_POWERS)
_ESTIMATE = np.array([-13 - 7 * _ROOT, -13 + 7 * _ROOT, -1]) / 3
_REAL_EIGENVALUE = 3 + 3 ** (2 / 3) - 3 ** (1 / 3)  # of the inverse of that matrix


@leaf
def padded(size: int) -> int:
    """A length at which a vectorised loop has no slow remainder."""
    return size if size < 8 else (size + 15) // 16 * 16


@leaf
def explicit(address: int, t: float, h: float, p: Floats, n: int, width: int, work: Floats) -> None:
    """Dormand and Prince's pair of orders 5 and 4."""
    job, size = layout.RATES + layout.WIDE * (width > 1), padded(n * width)
    y = work[NOW]
    k1 = work[DERIVATIVE]
    z = work[NEXT]
    k7 = work[NEXT_DERIVATIVE]
    error = work[ERROR]
    k2, k3, k4, k5, k6 = work[7], work[8], work[9], work[10], work[11]
    for i in range(size):
        z[i] = y[i] + h / 5 * k1[i]
    call(address, job, t + h / 5, z, p, k2)
    for i in range(size):
        z[i] = y[i] + h * (3 / 40 * k1[i] + 9 / 40 * k2[i])
    call(address, job, t + 0.3 * h, z, p, k3)
    for i in range(size):
        z[i] = y[i] + h * (44 / 45 * k1[i] - 56 / 15 * k2[i] + 32 / 9 * k3[i])
    call(address, job, t + 0.8 * h, z, p, k4)
    for i in range(size):
        early = 19372 / 6561 * k1[i] - 25360 / 2187 * k2[i] + 64448 / 6561 * k3[i]
        z[i] = y[i] + h * (early - 212 / 729 * k4[i])
    call(address, job, t + 8 / 9 * h, z, p, k5)
    for i in range(size):
        early = 9017 / 3168 * k1[i] - 355 / 33 * k2[i] + 46732 / 5247 * k3[i]
        z[i] = y[i] + h * (early + 49 / 176 * k4[i] - 5103 / 18656 * k5[i])
    call(address, job, t + h, z, p, k6)
    for i in range(size):
        early = 35 / 384 * k1[i] + 500 / 1113 * k3[i] + 125 / 192 * k4[i]
        z[i] = y[i] + h * (early - 2187 / 6784 * k5[i] + 11 / 84 * k6[i])
    call(address, job, t + h, z, p, k7)
    for i in range(size):
        early = 71 / 57600 * k1[i] - 71 / 16695 * k3[i] + 71 / 1920 * k4[i]
        error[i] = h * (early - 17253 / 339200 * k5[i] + 22 / 525 * k6[i] - k7[i] / 40)


@leaf
def linearise(
    address: int,
    t: float,
    y: Floats,
    p: Floats,
    n: int,
    width: int,
    wide: int,
    work: Floats,
    out: Floats,
) -> None:
    """The JACOBIAN job, on states `wide` apart whose sensitivities are zero."""
    spread = work[SPARE]
    for i in range(n):
        spread[i * wide] = y[i * width]
    call(address, layout.JACOBIAN, t, spread, p, out)


@leaf
def _newton_system(h: float, n: int, width: int, wide: int, work: Floats, matrix: Floats) -> None:
    """The stage equations, linearised. Their first right side corrects the stages' increments, and
    the others are the increments of the sensitivities."""
    y, size = work[NOW], 3 * n
    for row in range(size):
        stage, i = divmod(row, n)
        for k in range(width):
            matrix[row, size + k] = -work[7 + stage, i * width] if k == 0 else 0.0
        for other in range(3):
            weight, local = h * _RADAU[stage, other], work[10 + other]
            for k in range(width):
                matrix[row, size + k] += weight * local[i * wide + k]
            for j in range(n):
                entry = weight * local[n * wide + i * n + j]
                matrix[row, other * n + j] = (row == other * n + j) - entry
                for k in range(1, width):
                    matrix[row, size + k] += entry * y[j * width + k]


@leaf
def implicit(
    address: int,
    t: float,
    h: float,
    p: Floats,
    n: int,
    width: int,
    wide: int,
    work: Floats,
    matrix: Floats,
) -> bool:
    """The three-stage Radau IIA method, of order 5, for stiff stretches.

    Newton's method runs until its corrections are far below the row SCALE; False if it does not.
    """
    y, z, size = work[NOW], work[NEXT], 3 * n
    for row in range(size):
        work[7 + row // n, row % n * width] = 0.0
    last = np.inf
    for sweep in range(9):
        for stage in range(3):
            for i in range(0, n * width, width):
                z[i] = y[i] + work[7 + stage, i]
            linearise(address, t + _TIMES[stage] * h, z, p, n, width, wide, work, work[10 + stage])
        _newton_system(h, n, width, wide, work, matrix)
        eliminate(matrix, size, size + width)
        change = 0.0
        for row in range(size):
            stage, i = divmod(row, n)
            for k in range(width):
                earlier = work[7 + stage, i * width] if k == 0 else 0.0
                work[7 + stage, i * width + k] = earlier + matrix[row, size + k]
            change += abs(matrix[row, size]) / (
                work[SCALE, i] + 1e-9 * abs(work[7 + stage, i * width])
            )
        if change < 0.03:
            break
        if sweep == 8 or not (change < last or sweep < 2):
            return False
        last = change
    for i in range(n):  # Hairer and Wanner's estimate of the error, damped by the Jacobian
        for j in range(n):
            matrix[i, j] = (i == j) * _REAL_EIGENVALUE / h - work[10, n * wide + i * n + j]
        for k in range(width):
            at = i * width + k
            z[at], matrix[i, n + k] = y[at] + work[9, at], work[DERIVATIVE, at]
            for stage in range(3):
                matrix[i, n + k] += _ESTIMATE[stage] * work[7 + stage, at] / h
    eliminate(matrix, n, n + width)
    for at in range(n * width):
        work[ERROR, at] = matrix[at // width, n + at % width]
    call(address, layout.RATES + layout.WIDE * (width > 1), t + h, z, p, work[NEXT_DERIVATIVE])
    return True
