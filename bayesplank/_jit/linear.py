"""Small dense linear systems, without a library call or an exception."""

from bayesplank._jit.compiling import leaf
from bayesplank._types import Floats


@leaf
def eliminate(a: Floats, size: int, columns: int) -> bool:
    """Solve in place by Gauss–Jordan steps with pivoting, and say if the determinant is positive.

    The matrix is a[:size, :size], and the columns after it, up to `columns`, become the solutions.
    A singular matrix leaves them infinite or NaN.
    """
    positive = True
    for k in range(size):
        best = k
        for i in range(k + 1, size):
            if abs(a[i, k]) > abs(a[best, k]):
                best = i
        scale = 1 / a[best, k]
        positive ^= (best != k) != (scale < 0)
        for j in range(k, columns):
            pivot = a[best, j] * scale
            a[best, j] = a[k, j]
            a[k, j] = pivot
        for i in range(size):
            factor = a[i, k]
            if i != k and factor != 0:
                for j in range(k, columns):
                    a[i, j] -= factor * a[k, j]
    return positive
