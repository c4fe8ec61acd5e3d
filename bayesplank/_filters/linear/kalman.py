"""The Gompertz equation, whose log stock is an Ornstein–Uhlenbeck process: a Kalman filter."""

import math

from bayesplank._filters.linear.step import step
from bayesplank._jit.compiling import compiled
from bayesplank._types import Floats


@compiled
def loglik(
    gaps: Floats, logs: Floats, rate: float, mean: float, sd: float, sigma: float, stationary: bool
) -> float:
    """The log-density of `logs`, seen with error `sigma`, each a gap after the one before.

    The stationary distribution has this `mean` and `sd`. Otherwise the first sample is taken as
    given.
    """
    total, level, variance = 0.0, mean, sd * sd
    for i in range(len(logs)):
        if i == 0 and not stationary:
            level, variance = logs[0], sigma * sigma
            continue
        rho, innovation = step(rate, gaps[i])
        level = mean + rho * (level - mean)
        variance = rho**2 * variance + 2 * rate * sd**2 * innovation
        spread, error = variance + sigma * sigma, logs[i] - level
        total -= 0.5 * (math.log(2 * math.pi * spread) + error * error / spread)
        level += variance / spread * error
        variance *= sigma * sigma / spread
    return total
