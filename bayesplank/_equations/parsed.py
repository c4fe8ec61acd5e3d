"""A set of differential equations, parsed: its names, its rates in NumPy, and its structure."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
from scipy import linalg

from bayesplank._equations.expressions import NAME, RESERVED, Node, parse
from bayesplank._errors import DataError, choices
from bayesplank._types import Floats

POSITIVE = (0.0, math.inf)
_MOST_STATES, _MOST_NAMES = 30, 200


def _parsed(what: str, given: object) -> dict[str, Node]:
    if not isinstance(given, Mapping):
        raise DataError(f"The {what}s must be a dict such as {{'x': 'r*x'}}, not {given!r}.")
    for name in given:
        if not (isinstance(name, str) and NAME.fullmatch(name)) or name in (*RESERVED, "t", "pi"):
            raise DataError(
                f"{name!r} cannot name a {what}. Key it by a plain name such as 'P' or 'N_total', "
                "other than t, pi and the functions."
            )
    return {name: parse(text, f"The {what} of {name}") for name, text in given.items()}


def in_order(named: Mapping[str, Node], what: str) -> dict[str, Node]:
    """So that each expression uses only those before it."""
    uses = {name: [n for n in tree.names() if n in named] for name, tree in named.items()}
    try:
        return {name: named[name] for name in TopologicalSorter(uses).static_order()}
    except CycleError as error:
        raise DataError(f"The {what} go in a circle: {' -> '.join(error.args[1])}.") from None


def _bound(name: str, given: Any, state: bool) -> tuple[float, float]:
    try:
        low, high = (
            end if g is None else float(g)
            for g, end in zip(given, (-math.inf, math.inf), strict=True)
        )
    except (TypeError, ValueError):
        low = high = math.nan
    if not low < high:
        raise DataError(
            f"The bounds of {name} must be (lower, upper), such as (0, 1), not {given!r}."
        )
    if state and (low, high) not in (POSITIVE, (-math.inf, math.inf)):
        raise DataError(f"The bounds of the state {name} can only be (0, None) or (None, None).")
    return low, high


@dataclass(frozen=True, eq=False)
class Equations:
    """`rates` are keyed by state. Each definition uses only those before it."""

    rates: dict[str, Node]
    definitions: dict[str, Node]
    forcings: tuple[str, ...]
    parameters: tuple[str, ...]
    bounds: dict[str, tuple[float, float]]

    @classmethod
    def read(
        cls, rates: object, definitions: object, forcings: Sequence[str], bounds: Mapping
    ) -> "Equations":
        trees, named = _parsed("rate", rates), _parsed("definition", definitions)
        used = list(
            dict.fromkeys(n for tree in (*trees.values(), *named.values()) for n in tree.names())
        )
        if not 0 < len(trees) <= _MOST_STATES or len(used) > _MOST_NAMES:
            raise DataError(
                f"A system has from 1 to {_MOST_STATES} states, and up to {_MOST_NAMES} names."
            )
        roles = [*trees, *named, *forcings, "t"]
        for name in roles:
            if roles.count(name) > 1:
                raise DataError(
                    f"{name!r} has two roles among states, definitions, forcings and time."
                )
        for name in forcings:
            if name not in used:
                raise DataError(f"The forcing {name!r} is in no equation. {choices(name, used)}")
        if "time" in (*used, *roles):
            raise DataError("Write time as t in the equations.")
        named = in_order(named, "definitions")
        parameters = tuple(name for name in used if name not in roles)
        ranges = dict.fromkeys((*trees, *parameters), POSITIVE)
        for name, given in bounds.items():
            if name not in ranges:
                raise DataError(
                    f"bounds names {name!r}, no state or parameter. {choices(name, ranges)}"
                )
            ranges[name] = _bound(name, given, name in trees)
        return cls(trees, named, tuple(forcings), parameters, ranges)

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(self.rates)

    @property
    def outputs(self) -> tuple[str, ...]:
        return (*self.rates, *self.definitions)

    def operands(self, label: str) -> list[Node]:
        trees = (*self.rates.values(), *self.definitions.values())
        return [each for tree in trees for each in tree.operands(label)]

    def with_ramps(self, widths: Mapping[Node, float]) -> "Equations":
        """With (1 + tanh(u / width)) / 2 in place of step(u), for each of these u."""
        new = {
            Node("step", (u,)): parse(f"(1 + tanh(u/{width}))/2", "A ramp").replaced({Node("u"): u})
            for u, width in widths.items()
        }
        rates, named = (
            {name: tree.replaced(new) for name, tree in trees.items()}
            for trees in (self.rates, self.definitions)
        )
        return replace(self, rates=rates, definitions=named)

    def needs(self, tree: Node) -> set[str]:
        """The states, parameters, forcings and t that an expression uses, through definitions."""
        found: dict[str, set[str]] = {}
        for name, own in (*self.definitions.items(), ("", tree)):
            found[name] = set().union(*(found.get(each, {each}) for each in own.names()))
        return found[""]

    @cached_property
    def _functions(self) -> tuple[list[tuple[str, Callable]], list[Callable]]:
        named = [(name, tree.function()) for name, tree in self.definitions.items()]
        return named, [tree.function() for tree in self.rates.values()]

    @cached_property
    def text(self) -> str:
        """All that defines the equations."""
        return repr(self)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_functions"}

    def complete(self, states: Any, known: Mapping[str, Any]) -> dict[str, Any]:
        """Every name's value, from the states and the `known` parameters, forcings and t."""
        values = {**known, **dict(zip(self.rates, states, strict=True))}
        for name, function in self._functions[0]:
            values[name] = function(values)
        return values

    def derivatives(self, states: Any, known: Mapping[str, Any]) -> list[Any]:
        values = self.complete(states, known)
        return [function(values) for function in self._functions[1]]

    def field(self, states: np.ndarray, known: Mapping[str, Any]) -> np.ndarray:
        """The rates at many points, with the states along the first axis."""
        with np.errstate(all="ignore"):
            return np.array(
                [
                    np.broadcast_to(rate, states.shape[1:])
                    for rate in self.derivatives(states, known)
                ]
            )

    def totals(self) -> Floats:
        """`conserved`, at some arbitrary parameters."""
        names = (*self.parameters, *self.forcings, "t")
        values = np.random.default_rng(1).uniform(0.3, 0.9, len(names))
        return self.conserved(dict(zip(names, values, strict=True)), np.ones(len(self.states)))

    def conserved(self, known: Mapping[str, Any], sizes: Floats) -> Floats:
        """Rows of weights w for which w · states never changes, found by trial at many points."""
        spread = np.exp(np.random.default_rng(0).normal(0, 1.5, (len(sizes), 20 * len(sizes) + 40)))
        times = {"t": known.get("t", 1.0) * np.roll(spread[0], 1)}  # before and after any lag
        rates = self.field(sizes[:, None] * spread, {**known, **times}) / sizes[:, None]
        rates = rates[:, np.isfinite(rates).all(axis=0) & rates.any(axis=0)]
        rates /= np.abs(rates).max(axis=0)
        scales = np.abs(rates).max(axis=1, initial=1e-300)
        weights = linalg.null_space((rates / scales[:, None]).T, rcond=1e-11).T
        return np.where(np.abs(weights) > 1e-9, weights / scales * scales.min(), 0.0) / sizes
