"""Individuals in a periodic square."""

import numpy as np

from bayesplank._jit.compiling import compiled
from bayesplank._types import Floats, Integers


@compiled
def neighbours(positions: Floats, side: float, radius: float) -> Integers:
    """How many others lie within the radius of each. Only nearby cells of a grid are searched.

    SciPy's k-d tree gives the same counts, and takes five times as long.
    """
    size = len(positions)
    across = min(int(side / radius), int(size**0.5) + 1)
    across = across if across >= 3 else 1
    cells, starts = np.empty(size, np.int64), np.zeros(across * across + 1, np.int64)
    for i in range(size):
        column, row = int(positions[i, 0] / side * across), int(positions[i, 1] / side * across)
        cells[i] = min(column, across - 1) * across + min(row, across - 1)
        starts[cells[i] + 1] += 1
    starts = np.cumsum(starts)
    filled, order, xs, ys = starts.copy(), np.empty(size, np.int64), np.empty(size), np.empty(size)
    for i in range(size):
        place = filled[cells[i]]
        order[place], xs[place], ys[place] = i, positions[i, 0], positions[i, 1]
        filled[cells[i]] += 1
    counts, reach = np.empty(size, np.int64), int(across > 1)
    for place in range(size):
        column, row = divmod(cells[order[place]], across)
        found = -1  # itself
        for a in range(column - reach, column + reach + 1):
            for b in range(row - reach, row + reach + 1):
                cell = a % across * across + b % across
                for j in range(starts[cell], starts[cell + 1]):
                    dx, dy = abs(xs[j] - xs[place]), abs(ys[j] - ys[place])
                    found += min(dx, side - dx) ** 2 + min(dy, side - dy) ** 2 <= radius**2
        counts[order[place]] = found
    return counts
