"""The compiled links from the real line onto a parameter's range."""

import math

from bayesplank._jit.compiling import leaf
from bayesplank._types import Floats

# Any higher link is a capped range of that sharpness, and a negative one is a mirror image.
IDENTITY, EXP, EXPIT = range(3)
LINK_SIZE = 5


@leaf
def softplus(x: float) -> float:
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


@leaf
def _levelling(x: float, low: float, high: float) -> tuple[float, float, float]:
    """The identity, levelling off at `low` and `high`."""
    if low == -math.inf and high == math.inf:
        return x, 0.0, 0.0
    rounding = softplus(-abs(x - low)) - softplus(-abs(x - high))
    below, above = softplus(low - x), softplus(x - high)
    log_derivative = math.log1p(-math.exp(low - high)) - below - above
    return min(max(x, low), high) + rounding, log_derivative, math.exp(-above) - math.exp(-below)


@leaf
def link(data: Floats, at: int, x: float) -> tuple[float, float, float, float]:
    """The value at x, for the `Range.packed` that starts at ``data[at]``.

    With it come its derivative, the log-Jacobian without the width, and the derivative of that.
    """
    kind, anchor, width = abs(data[at]), data[at + 1], data[at + 2]
    sign = -1.0 if data[at] < 0 else 1.0
    x *= sign
    if kind == EXP:
        inner = math.exp(x)
        return anchor + sign * width * inner, width * inner, x, sign
    if kind == IDENTITY:
        inner, log_jacobian, by_x = _levelling(x, data[at + 3], data[at + 4])
    else:
        k = 1.0 if kind == EXPIT else kind
        below, above = softplus(-k * x), softplus(k * x)
        inner, log_jacobian = math.exp(-below / k), -below / k - above
        by_x = math.exp(-above) - k * math.exp(-below)
    return anchor + sign * width * inner, width * math.exp(log_jacobian), log_jacobian, sign * by_x
