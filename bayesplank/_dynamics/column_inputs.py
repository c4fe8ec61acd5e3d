"""Reading the arguments of `simulate_column`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import interpolate

from bayesplank import systems
from bayesplank._data import columns
from bayesplank._data.clock import Clock
from bayesplank._data.forcing import Forcing, as_table
from bayesplank._dynamics.equations import POSITIVE
from bayesplank._dynamics.rates import rate
from bayesplank._dynamics.system import System
from bayesplank._errors import DataError, choices
from bayesplank._types import Floats

_BOTTOMS = ("closed", "open")


def profile(name: str, given: Any, depths: Floats) -> Floats:
    """A number, a value for each depth, or a function of depth. None may be negative."""
    if callable(given):
        given = [np.asarray(given(depth)).item() for depth in depths]
    values = columns.finite_numbers(name, given)
    if len(values) not in (1, len(depths)):
        raise DataError(f"{name} has {len(values)} values. Give one, or one for each layer.")
    values = np.resize(values, len(depths))
    if values.min() < 0:
        raise DataError(
            f"{name} must be zero or more, but is {values.min():g} at {depths[values.argmin()]:g} "
            "m."
        )
    return values


def _series(table: pd.DataFrame, clock: Clock) -> Forcing:
    names = list(table.columns)
    for name in names:
        negative = columns.numbers(table[name]) < 0
        columns.refuse(table[name], negative, "is negative", "Correct it.")
    return Forcing.read(as_table(table, names, "time"), names, "time", clock)


def _system(given: Any) -> System:
    system = systems.NPZD if given is None else given
    if (
        not isinstance(system, System)
        or not {"N", "D"} <= set(system.states)
        or {"depth", "total", "supplied", "exported"} & set(system.states)
        or any(system._equations.bounds[state] != POSITIVE for state in system.states)
        or "mu" not in system.parameters
        or system.forcings
    ):
        raise DataError(
            "system must be a bp.System like bp.systems.NPZD: with concentrations for states, N "
            "and D among them, a growth rate mu, and no forcing."
        )
    return system


@dataclass(frozen=True)
class Setting:
    """A diffusivity that changes with time is a series for each of `levels`."""

    system: System
    parameters: dict[str, Any]
    depth: float
    sinking: float
    extinction: float
    open: bool
    deep_nutrient: float | None
    sun: Forcing
    diffusivity: Any
    levels: Floats

    @classmethod
    def read(cls, given: Mapping[str, Any], clock: Clock) -> "Setting":
        system, bottom, deep = _system(given["system"]), given["bottom"], given["deep_nutrient"]
        if bottom not in _BOTTOMS:
            raise DataError(f"bottom={bottom!r} is unknown. {choices(bottom, _BOTTOMS)}")
        if deep is not None and bottom == "closed":
            raise DataError(
                "Nothing crosses a closed bottom. Give bottom='open' with deep_nutrient."
            )
        light, diffusivity, levels = given["light"], given["diffusivity"], np.empty(0)
        if isinstance(diffusivity, pd.DataFrame):
            levels = columns.finite_numbers(
                "The diffusivity's columns, its depths,", diffusivity.columns
            )
            if levels.min() < 0 or np.any(np.diff(levels) <= 0):
                raise DataError("The diffusivity's columns must be depths that increase from 0 on.")
            diffusivity = _series(diffusivity.rename(columns="diffusivity at {} m".format), clock)
        elif not callable(diffusivity):
            diffusivity = rate("diffusivity", diffusivity)
        values = system._vector("parameters", given["parameters"], system.parameters)
        return cls(
            system,
            dict(zip(system.parameters, values, strict=True)),
            columns.positive_number("depth", given["depth"]),
            rate("sinking", given["sinking"]),
            rate("light_extinction", given["light_extinction"]),
            bottom == "open",
            None if deep is None else rate("deep_nutrient", deep),
            _series(light.to_frame("light"), clock)
            if isinstance(light, pd.Series)
            else Forcing.constant({"light": rate("light", light)}, ["light"]),
            diffusivity,
            levels,
        )

    @property
    def steady(self) -> bool:
        return not isinstance(self.diffusivity, Forcing)

    def stops(self, start: float, times: Floats, clock: Clock) -> Floats:
        """The times, and every corner of the forcing, which the solver must not step over."""
        forcings = [self.sun] if self.steady else [self.sun, self.diffusivity]
        return np.unique(np.concatenate([f.stops(start, times, clock)[:, 0] for f in forcings]))

    def light(self, t: float) -> float:
        return np.interp(t, *self.sun.knots["light"])

    def mixing(self, depths: Floats) -> Callable[[float], Floats]:
        """The diffusivity at these depths, as a function of time."""
        if self.steady:
            values = profile("The diffusivity", self.diffusivity, depths)
            return lambda t: values
        knots = self.diffusivity.knots.values()
        times = np.unique(np.concatenate([each for each, _ in knots]))
        table = np.column_stack([np.interp(times, *each) for each in knots])
        weights = np.array(
            [np.interp(depths, self.levels, row) for row in np.eye(len(self.levels))]
        )
        line = interpolate.make_interp_spline(times, table, k=min(1, len(times) - 1))
        return lambda t: np.maximum(line(t), 0) @ weights
