"""A sparse Hessian from a few differences of a gradient, when nothing is known of the function.

Variables whose columns share no row are moved together, and are said to have one colour. A variable
that meets many others, as a year does when it is crossed with stations, is moved alone. By symmetry
its column also gives its row, so it does not keep the others apart.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from bayesplank._inference.pooling.curvature import Pattern
from bayesplank._types import Floats, Integers

Gradient = Callable[[Floats], Floats]


def neighbours(gradient: Gradient, points: Sequence[Floats], steps: Floats) -> Any:
    """A symmetric matrix of the variables that change each other's derivative at any point."""
    rows, columns = [np.arange(len(steps))], [np.arange(len(steps))]
    for point in points:
        here = gradient(point)
        for i, step in enumerate(steps):
            moved = point.copy()
            moved[i] += step
            rows.append(np.flatnonzero(gradient(moved) != here))
            columns.append(np.full(len(rows[-1]), i))
    where = np.concatenate(rows), np.concatenate(columns)
    found = sparse.csr_array((np.ones(len(where[0])), where))
    return sparse.csr_array((found + found.T > 0) * 1.0)


def _colours(matrix: Any) -> tuple[Integers, int]:
    """Each variable's colour, and how many of the first colours are those of variables alone."""
    degrees = np.diff(matrix.indptr)
    order = np.argsort(-degrees, kind="stable")

    def among(rest: Integers) -> Any:
        return sparse.csr_array(matrix[rest][:, rest])

    cuts = np.r_[0, 1 + np.flatnonzero(np.diff(degrees[order]))][:100].tolist()
    alone = min(cuts, key=lambda count: count + np.diff(among(order[count:]).indptr).max())
    rest = among(order[alone:])
    clashes, own = sparse.csr_array(rest @ rest), np.full(rest.shape[0], -1)
    for i, near in enumerate(np.split(clashes.indices, clashes.indptr[1:-1])):
        own[i] = np.setdiff1d(np.arange(len(near) + 1), own[near])[0]
    return np.r_[np.arange(alone), alone + own][np.argsort(order)], alone


class Hessian:
    """Minus the Hessian, as the entries of a `pattern`. `sizes` is the unit of each variable."""

    def __init__(self, matrix: Any) -> None:
        self.neighbours, self.pattern = matrix, Pattern.of(matrix)
        colours, alone = _colours(matrix)
        self.members = colours == np.arange(colours.max() + 1)[:, None]
        rows, columns = (self.pattern.order[i] for i in (self.pattern.rows, self.pattern.columns))
        self._present = matrix[rows, columns] > 0  # the rest are filled in by factorising
        swapped = colours[rows] < alone
        self._read, self._moved = np.where(swapped, [columns, rows], [rows, columns])
        self._colour = colours[self._moved]

    def entries(self, gradient: Gradient, point: Floats, sizes: Floats) -> Floats:
        moves = self.members * sizes
        changes = np.array([gradient(point - move) - gradient(point + move) for move in moves])
        return self._present * changes[self._colour, self._read] / (2 * sizes[self._moved])

    def partners(self, weights: Floats, sizes: Floats) -> Floats:
        """A vector w for each colour's move d, such that weights · entries is the sum of wᵀ H d."""
        found = np.zeros(self.members.shape)
        np.add.at(found, (self._colour, self._read), self._present * weights / sizes[self._moved])
        return found
