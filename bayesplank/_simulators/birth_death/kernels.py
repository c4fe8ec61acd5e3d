"""Birth–death processes: the master equation, and events one by one."""

import math

import numpy as np

from bayesplank._jit.compiling import compiled
from bayesplank._types import Floats, Integers

_JUMPS = 400.0  # expected in one stretch, so that e to its minus does not underflow


@compiled
def advance(start: Floats, births: Floats, deaths: Floats, time: float) -> Floats:
    """The distribution a time later, by uniformisation: sums of positive terms only.

    The rates are totals by state. Probability that leaves at the top is lost from the result.
    """
    size, pace = len(start), (births + deaths).max()
    if pace * time == 0:
        return start.copy()
    up, down, stay = births / pace, deaths / pace, 1 - (births + deaths) / pace
    stretches = math.ceil(pace * time / _JUMPS)
    jumps, result = pace * time / stretches, start.copy()
    now, new = np.empty(size), np.empty(size)
    for _ in range(stretches):
        weight, total, k = math.exp(-jumps), 0.0, 0
        for i in range(size):
            now[i], result[i] = result[i] if result[i] > 1e-100 else 0.0, 0.0
        while k < jumps or weight > 1e-20:
            total += weight
            for i in range(size):
                result[i] += weight * now[i]
                new[i] = stay[i] * now[i]
            for i in range(size - 1):
                new[i + 1] += up[i] * now[i]
            for i in range(size - 1):
                value = new[i] + down[i + 1] * now[i + 1]
                new[i] = value if value > 1e-120 else 0.0  # subnormal numbers are slow
            now, new, k = new, now, k + 1
            weight *= jumps / k
        result /= total
    return result


@compiled
def events(
    n: int,
    t: float,
    done: int,
    times: Floats,
    base: int,
    waits: Floats,
    chances: Floats,
    out: Integers,
    rng: np.random.Generator,
) -> tuple[int, float, int, int]:
    """Continue one path, recording it at `times` from `done` on.

    The mean wait and the chance of a birth are tabled for sizes from `base`. It returns the size,
    time, `done` and number of events on finishing, on leaving the table, or after a while.
    """
    place, count = n - base, 0
    while 0 <= place < len(waits) and count < 20_000_000:
        t += waits[place] * rng.standard_exponential()
        while not t <= times[done]:
            out[done], done = place + base, done + 1
            if done == len(times):
                return place + base, t, done, count
        place += 2 * (rng.random() < chances[place]) - 1
        count += 1
    return place + base, t, done, count
