"""A system with all that its solver needs to know."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesplank._equations import program
from bayesplank._equations.parsed import Equations
from bayesplank._equations.solver import layout, ode, staged
from bayesplank._equations.start import Start
from bayesplank._jit import linking
from bayesplank._types import Floats


@dataclass(frozen=True, eq=False)
class Solver:
    """`budget` is the steps that a run may take, beyond ten for each stop.

    Its inputs are the parameters and the initial states; with a `start`, that one's parameters and
    free states. With `events`, the stops have their columns.
    """

    equations: Equations
    tolerance: float
    budget: int
    events: bool = False
    start: Start | None = None

    @property
    def function(self) -> Any:
        return staged.solve if self.events or self.start else ode.solve

    def link(self) -> tuple[int, Floats]:
        """Link the solver and the system in this process, and give the key and the header."""
        key, own = linking.link(ode.solve, ode.FORM), program.load(self.equations).header
        if self.function is ode.solve:
            return key, own
        states, outer = len(self.equations.states), own[: layout.KINDS].copy()
        outer[layout.STATES] = 0
        outer[layout.PARAMETERS] += states
        outer[layout.FORCINGS] += 2 * states * self.events
        if self.start:
            outer[layout.PARAMETERS] = len(self.start.equations.parameters)
        start = self.start.packed() if self.start else np.empty(0)
        return linking.link(staged.solve, ode.FORM), np.r_[outer, key, len(own), own, start]
