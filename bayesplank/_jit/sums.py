"""Sums that may be taken in any order, which lets them be vectorised."""

from bayesplank._jit.compiling import summing
from bayesplank._types import Floats


@summing
def total(x: Floats) -> float:
    result = 0.0
    for i in range(len(x)):
        result += x[i]
    return result


@summing
def dot(x: Floats, y: Floats) -> float:
    """Over the length of `x`."""
    result = 0.0
    for i in range(len(x)):
        result += x[i] * y[i]
    return result
