"""Initial states that follow from the parameters: by a formula, or by being steady."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bayesplank._data.names import unused
from bayesplank._equations import program
from bayesplank._equations.dynamics import Dynamics
from bayesplank._equations.expressions import Node, parse
from bayesplank._equations.parsed import POSITIVE, Equations, in_order
from bayesplank._errors import DataError, choices
from bayesplank._types import Floats

STEADY = "steady"
_IDLE = "idle state"  # it stands in where none is steady; no user's name has a space


@dataclass(frozen=True, eq=False)
class Start:
    """`texts` has a formula or STEADY for some states. `sizes` are typical ones, by name."""

    dynamics: Dynamics
    texts: dict[str, str]
    sizes: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def read(cls, given: object, dynamics: Dynamics) -> "Start":
        states = dynamics.equations.states
        if isinstance(given, str) and given == STEADY:
            given = dict.fromkeys(states, STEADY) | _totals(dynamics.equations)
        if not isinstance(given, Mapping | None):
            raise DataError(
                f"initial must be 'steady', or a dict such as {{{states[0]!r}: 'K/100'}}, not "
                f"{given!r}."
            )
        for name, text in (given := dict(given or {})).items():
            if name not in states:
                raise DataError(
                    f"initial names {name!r}, which is no state. {choices(name, states)}"
                )
            if "time" in parse(text, f"The initial {name}").names():
                raise DataError("Write time as t in the initial states.")
        start = cls(dynamics, {name: str(given[name]).strip() for name in states if name in given})
        if start.steady and (summed := start.equations.totals().any(axis=0)).any():
            names = np.array(start.steady)[summed].tolist()
            raise DataError(
                f"This system conserves a total of {', '.join(names)}, on which its steady state "
                f"depends. In initial=, write {names[0]} as what is left of that total, and the "
                "others as 'steady'."
            )
        in_order(dynamics.equations.definitions | start.formulas, "initial states")
        return start

    @cached_property
    def formulas(self) -> dict[str, Node]:
        return {name: parse(text, name) for name, text in self.texts.items() if text != STEADY}

    @property
    def steady(self) -> tuple[str, ...]:
        return tuple(name for name, text in self.texts.items() if text == STEADY)

    @property
    def free(self) -> tuple[str, ...]:
        """The states whose initial values are parameters themselves."""
        return tuple(name for name in self.dynamics.equations.states if name not in self.texts)

    @cached_property
    def added(self) -> tuple[str, ...]:
        """The parameters that only the formulas use."""
        own = self.dynamics.equations
        known = {*own.outputs, *own.parameters, *own.forcings, "t"}
        names = (name for tree in self.formulas.values() for name in tree.names())
        return tuple(dict.fromkeys(name for name in names if name not in known))

    @property
    def parameters(self) -> tuple[str, ...]:
        return (*self.dynamics.equations.parameters, *self.added)

    @cached_property
    def equations(self) -> Equations:
        """A system of the steady states, in which every other state is a definition."""
        own, inputs = self.dynamics.equations, {name: f"initial[{name}]" for name in self.free}
        rates = {name: own.rates[name] for name in self.steady}
        named = {name: Node(each) for name, each in inputs.items()} | self.formulas
        return Equations(
            rates or {_IDLE: Node("-", (Node("1", value=1.0), Node(_IDLE)))},
            in_order(named | own.definitions, "initial states"),
            own.forcings,
            (*self.parameters, *inputs.values()),
            {name: own.bounds.get(name, POSITIVE) for name in (*self.parameters, *self.steady)},
        )

    def packed(self) -> Floats:
        """The end of the header of `solver/staged.py`."""
        own, equations = self.dynamics.equations, self.equations
        # The search takes its own logarithms, so the generated code must take none.
        unbounded = dict.fromkeys(equations.states, (-math.inf, math.inf))
        header = program.load(replace(equations, bounds=equations.bounds | unbounded)).header
        positive = {name for name in own.states if own.bounds[name] == POSITIVE}
        sizes = [self.sizes.get(n, 1.0) * (1 if n in positive else -1) for n in equations.states]
        moving = (n for n, tree in equations.definitions.items() if self._follows_steady(tree))
        amounts = {*positive, *self.dynamics.amounts}.intersection(moving)
        places = list(map(equations.outputs.index, own.states))
        return np.r_[places, header, sizes, [name in amounts for name in equations.outputs]]

    def _follows_steady(self, tree: Node) -> bool:
        return not self.equations.needs(tree).isdisjoint(self.steady)

    def lines(self) -> list[str]:
        lines = [f"{name} starts at {self.texts[name]}" for name in self.formulas]
        if self.steady:
            verb = "starts" if len(self.steady) == 1 else "start"
            lines.append(f"{', '.join(self.steady)} {verb} in the steady state")
        return lines


def _totals(equations: Equations) -> dict[str, str]:
    """If a plain sum of states is conserved, the first as what is left of a new parameter."""
    weights = equations.totals()
    if len(weights) != 1 or np.ptp(own := weights[weights != 0]) > 1e-6 * np.abs(own).max():
        return {}
    first, *others = np.array(equations.states)[weights[0] != 0].tolist()
    taken = (*equations.outputs, *equations.parameters, *equations.forcings)
    return {first: " - ".join([unused("total", taken), *others])}
