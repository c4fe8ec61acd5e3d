"""Reading the arguments of `simulate_column`."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import interpolate, special

from bayesplank import systems
from bayesplank._data import columns, dtypes
from bayesplank._data.clock import Clock
from bayesplank._data.forcing import Forcing, as_table
from bayesplank._equations.parsed import POSITIVE
from bayesplank._equations.system import System, dynamics_of
from bayesplank._errors import DataError, choices, warn
from bayesplank._simulators.birth_death.rates import rate
from bayesplank._types import Floats

_SAMPLES = 10_000  # of a function of depth
_BOTTOMS = ("closed", "open")


def _measured(name: str, given: Any) -> Floats:
    return columns.measurements(pd.Series(columns.finite_numbers(name, given), name=name))


def _by_depth(name: str, index: pd.Index) -> bool:
    """Whether the index holds depths, or counts the rows. pandas may store either as a range."""
    if index.name is not None or index.dtype.kind not in "iu" or np.any(np.diff(index) != 1):
        return True
    if isinstance(index, pd.RangeIndex):
        return False
    doubt = (
        f"{name}'s index is taken as depths, but looks like row numbers. Name it with "
        "rename_axis('depth'), or give the values alone if there is one for each layer."
    )
    warn(doubt)
    return True


def profile(name: str, given: Any, depths: Floats) -> Floats:
    """A number, a value for each depth, a function of depth, or a Series by depth."""
    if callable(given):
        try:
            inspect.signature(given).bind(0.0)
        except TypeError:
            raise DataError(
                f"{name} must be a function of depth alone. A diffusivity that changes with time "
                "is a table, indexed by time, whose columns are depths."
            ) from None
        except ValueError:  # a compiled function shows no signature
            pass
        given = [dtypes.array([given(depth)]).item() for depth in depths]
    elif isinstance(given, pd.Series) and _by_depth(name, given.index):
        known = given.sort_index()
        levels = columns.finite_numbers(f"{name}'s index, its depths,", known.index)
        if levels[0] < 0:
            raise DataError(f"{name} has a depth of {levels[0]:g}. Give metres below the surface.")
        given = np.interp(depths, levels, _measured(name, known))
    values = _measured(name, given)
    if len(values) not in (1, len(depths)):
        raise DataError(f"{name} has {len(values)} values. Give one, or one for each layer.")
    values = np.resize(values, len(depths))
    if values.min() < 0:
        raise DataError(
            f"{name} must be zero or more, but is {values.min():g} at {depths[values.argmin()]:g} "
            "m."
        )
    return values


def _series(table: pd.DataFrame, clock: Clock, times: pd.Series) -> Forcing:
    names = list(table.columns)
    for name in names:
        negative = columns.numbers(table[name]) < 0
        columns.refuse(table[name], negative, "is negative", "Correct it.")
    return Forcing.read(as_table(table, names, "time", times), names, "time", clock)


def _system(given: Any) -> System:
    system = systems.NPZD if given is None else given
    if (
        not isinstance(system, System)
        or not {"N", "D"} <= set(system.states)
        or {"depth", "total", "supplied", "exported"} & set(system.states)
        or any(dynamics_of(system).equations.bounds[state] != POSITIVE for state in system.states)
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
    def read(cls, given: Mapping[str, Any], clock: Clock, times: pd.Series) -> "Setting":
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
            diffusivity = _series(
                diffusivity.rename(columns="diffusivity at {} m".format), clock, times
            )
        elif not callable(diffusivity):
            diffusivity = rate("diffusivity", diffusivity)
        values = dynamics_of(system).vector("parameters", given["parameters"], system.parameters)
        return cls(
            system,
            dict(zip(system.parameters, values, strict=True)),
            columns.positive_number("depth", given["depth"]),
            rate("sinking", given["sinking"]),
            rate("light_extinction", given["light_extinction"]),
            bottom == "open",
            None if deep is None else rate("deep_nutrient", deep),
            _series(light.to_frame("light"), clock, times)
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

    def mixing(self, edges: Floats) -> Callable[[float], Floats]:
        """The diffusivity from each of these depths to the next, as a function of time.

        It is a harmonic mean, so that a thin barrier between two of them holds as it should.
        """
        if self.steady:
            parts = max(_SAMPLES // len(edges), 4) if callable(self.diffusivity) else 1
            depths = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(parts) + 0.5) / parts
            values = profile("The diffusivity", self.diffusivity, depths.ravel())
            means = 1 / (1 / values.reshape(depths.shape)).mean(axis=1)
            return lambda t: means
        knots = self.diffusivity.knots.values()
        times = np.unique(np.concatenate([each for each, _ in knots]))
        table = np.column_stack([np.interp(times, *each) for each in knots])
        line = interpolate.make_interp_spline(times, table, k=min(1, len(times) - 1))
        depths = np.union1d(edges, np.clip(self.levels, edges[0], edges[-1]))
        firsts = np.searchsorted(depths, edges[:-1])
        lengths = np.diff(depths)
        widths = np.diff(edges)

        def at(t: float) -> Floats:
            k = np.maximum(np.interp(depths, self.levels, line(t)), 1e-150)
            resistances = lengths / (k[:-1] * special.exprel(np.diff(np.log(k))))
            return widths / np.add.reduceat(resistances, firsts)

        return at
