"""The stochastic logistic at one set of values, and the steps in which it is simulated."""

import math
from dataclasses import dataclass

import numpy as np

from bayesplank._processes.logistic import paths
from bayesplank._types import Floats, Integers

STEP = 0.05  # of the faster of 1/r and 1/f²


@dataclass(frozen=True)
class Logistic:
    """dx = r x (1 − x/K) dt + √2 f x dW, with randomness c = f²/r."""

    r: float
    capacity: float
    c: float

    @property
    def f(self) -> float:
        return math.sqrt(self.c * self.r)

    def stationary(self, size: int, rng: np.random.Generator) -> Floats:
        if self.c == 0:
            return np.full(size, self.capacity)
        return rng.gamma(1 / self.c - 1, self.capacity * self.c, size)

    def plan(
        self, gaps: Floats, lowest: float, step: float | None = None
    ) -> tuple[Floats, Integers]:
        """The gaps to simulate and the steps in each, for starts from `lowest` up.

        A gap over which the start would be forgotten to within e⁻⁶⁰ is cut to that length.
        """
        c = self.c
        if c < 1:
            forgetting = self.r * (1 - 2 * c if c < 1 / 3 else (1 - c) ** 2 / (4 * c))
            distance = max(math.log(self.capacity) - math.log(max(lowest, 1e-300)), 0.0)
            gaps = np.minimum(gaps, (60 + distance) / forgetting)
        longest = STEP / (self.r * max(c, 1)) if step is None else step
        return gaps, np.ceil(np.minimum(gaps / longest, 1e15)).astype(np.int64)

    def path(self, start: float, gaps: Floats, rng: np.random.Generator) -> Floats:
        """The stock after each of the gaps in turn."""
        plan = self.plan(gaps, start)
        return paths.positive(np.array([start]), self.r, self.capacity, self.f, *plan, rng)[0]
