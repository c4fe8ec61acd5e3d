"""Differential equations, written once."""

from __future__ import annotations

import html
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesplank._data import columns
from bayesplank._data.clock import Clock, read_moments, unzoned
from bayesplank._data.forcing import Forcing, as_table
from bayesplank._data.names import make_way
from bayesplank._dynamics import equilibria, expressions, program
from bayesplank._dynamics.equations import POSITIVE, Equations
from bayesplank._errors import DataError, choices, warn
from bayesplank._kernels import ode
from bayesplank._kernels import ode_layout as layout
from bayesplank._text import Summary, digits
from bayesplank._types import Floats

if TYPE_CHECKING:
    import xarray as xr

_MOST_VALUES = 2e8


def checked_tolerance(tolerance: object) -> float:
    if not 1e-13 <= (value := columns.finite_number("tolerance", tolerance)) <= 1e-3:
        raise DataError(f"tolerance must lie between 1e-13 and 1e-3, not {digits(value)}.")
    return value


class System:
    """Ordinary differential equations, with a compiled solver, sensitivities and equilibria.

    Parameters
    ----------
    equations
        Each state's rate of change, as text. It may use numbers, names, ``+ - * / ^``, brackets,
        ``exp log sqrt sin cos tanh abs min max``, the time ``t`` and ``pi``. Any name that is not a
        state, a forcing or a definition is a parameter.
    forcings
        The names of outside series, such as light or load.
    definitions
        Named expressions, which the equations may use. They are solved for, and can be observed.
    bounds
        States and parameters are zero or more, unless given here as ``(lower, upper)``, with None
        for no bound. A state can only be freed, by ``(None, None)``.
    units, name
        Text for display. A definition in the same unit as a state must not be negative.

    Examples
    --------
    >>> system = System({"x": "r*x*(1 - x/K) + load"}, forcings=["load"])
    >>> system.parameters
    ('r', 'K')
    >>> values, load = {"r": 1, "K": 5}, {"load": 1.2}
    >>> solution = system.solve(values, initial={"x": 0.1}, times=[0, 50], forcing=load)
    >>> solution["x"].round(6).to_numpy()
    array([0.1, 6. ])
    """

    def __init__(
        self,
        equations: Mapping[str, str],
        *,
        forcings: str | Sequence[str] = (),
        definitions: Mapping[str, str] | None = None,
        bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
        units: Mapping[str, str] | None = None,
        name: str = "System",
    ) -> None:
        forcings = [forcings] if isinstance(forcings, str) else list(forcings)
        for what, given in (("bounds", bounds), ("units", units)):
            if not isinstance(given, Mapping | None):
                raise DataError(f"{what} must be a dict keyed by name, not {given!r}.")
        self._equations = Equations.read(equations, definitions or {}, forcings, bounds or {})
        self._name, self._units = str(name), {key: str(unit) for key, unit in (units or {}).items()}
        known = (*self._equations.outputs, *self.parameters, *self.forcings)
        for key in self._units:
            if key not in known:
                raise DataError(
                    f"units names {key!r}, which is in no equation. {choices(key, known)}"
                )
        self._rates, self._definitions = (
            {key: str(text) for key, text in each.items()}
            for each in (equations, definitions or {})
        )

    @property
    def states(self) -> tuple[str, ...]:
        return self._equations.states

    @property
    def parameters(self) -> tuple[str, ...]:
        """In the order in which they first appear."""
        return self._equations.parameters

    @property
    def forcings(self) -> tuple[str, ...]:
        return self._equations.forcings

    def _vector(self, what: str, given: object, names: Sequence[str]) -> Floats:
        if not isinstance(given, Mapping | pd.Series):
            raise DataError(f"{what} must be a dict with the keys {list(names)}, not {given!r}.")
        for key in dict(given.items()):
            if key not in names:
                raise DataError(
                    f"{what} names {key!r}, which has no place there. {choices(key, names)}"
                )
        if missing := [name for name in names if name not in given]:
            raise DataError(f"{what} needs a value for {', '.join(missing)} too.")
        values = [columns.finite_number(name, given[name]) for name in names]
        for name, value in zip(names, values, strict=True):
            low, high = self._equations.bounds[name]
            if not low <= value <= high:
                raise DataError(
                    f"{name} is {digits(value)}, outside its bounds of {digits(low)} to "
                    f"{digits(high)}. Correct it, or change them with the system's bounds=."
                )
        return np.array(values)

    @property
    def _amounts(self) -> list[str]:
        """The definitions that cannot be negative, such as what is left of a total."""
        units = {self._units.get(s) for s in self.states if self._equations.bounds[s] == POSITIVE}
        return [name for name in self._definitions if self._units.get(name, "") in units]

    def _failure(self, ending: tuple[int, float, int, int], clock: Clock) -> str:
        status, time, steps, state = ending
        if status == layout.NEGATIVE:
            name = self.states[state]
            return (
                f"The equations drive {name} below zero at time {clock.label(time)}. Make its "
                f"losses vanish as it does, or allow it with bounds={{{name!r}: (None, None)}}."
            )
        if status == layout.OVER_BUDGET:
            return (
                f"The solver used its {steps - 1} steps by time {clock.label(time)}. Check that "
                "the rates and the times share a unit, or raise max_steps."
            )
        return (
            f"The solution cannot be continued past time {clock.label(time)}: it becomes infinite, "
            "or an equation is undefined there. Check the values, and each division, log and root."
        )

    def solve(
        self,
        parameters: Mapping[str, float],
        *,
        initial: Mapping[str, float],
        times: Any,
        forcing: pd.DataFrame | Mapping[str, float] | None = None,
        t0: Any = None,
        time_unit: str | None = None,
        sensitivities: bool = False,
        tolerance: float = 1e-10,
        max_steps: int = 1_000_000,
    ) -> xr.Dataset:
        """The states and definitions through time.

        Parameters
        ----------
        parameters, initial
            A value for each parameter, and for each state at `t0`.
        times
            Increasing numbers; or durations or dates, which become `time_unit`, days by default.
        forcing
            A table indexed by time, which is interpolated linearly, or a dict of constants.
        t0
            The time of the initial state. By default, the first of `times`.
        sensitivities
            Whether to add ``sensitivity``, the derivative of each ``output`` by each
            ``parameter``, the initial states among them.
        tolerance
            The error allowed in each step, relative to each state.
        max_steps
            The steps allowed, besides one for each time and each row of the forcing.

        Returns
        -------
        Dataset
            Over ``time``. A solution that cannot be found raises `DataError`, saying where and why.
        """
        import xarray as xr

        values = np.r_[
            self._vector("parameters", parameters, self.parameters),
            self._vector("initial", initial, self.states),
        ]
        moments = read_moments(times)
        clock = Clock.for_equations(moments, t0, time_unit)
        elapsed, start = clock.increasing(moments), clock.start(moments, t0)
        samples = moments.rename(clock.unit or getattr(times, "name", None))
        stops = self._forcing(forcing, "time", clock, samples).stops(start, elapsed, clock)
        outputs, names = (
            self._equations.outputs,
            [*self.parameters, *(f"initial[{s}]" for s in self.states)],
        )
        weights = np.abs(values) if columns.flag("sensitivities", sensitivities) else np.empty(0)
        if len(stops) * len(outputs) * (len(weights) + 1) > _MOST_VALUES:
            raise DataError(
                f"The solution would have over {_MOST_VALUES:.0e} values. Use fewer times."
            )
        if len(weights) and np.any(values[-len(self.states) :] == 0):
            raise DataError("Sensitivities need initial states other than zero. Use a tiny one.")
        weights[weights == 0] = 1.0
        budget = columns.whole_number("max_steps", max_steps, 1) + len(stops)
        out, ending = ode.solve(
            program.load(self._equations).header,
            values,
            weights,
            stops,
            checked_tolerance(tolerance),
            float(budget),
        )
        if ending[0] != layout.SOLVED:
            raise DataError(self._failure(ending, clock))
        out = out[np.searchsorted(stops[:, 0], elapsed)].reshape(len(elapsed), len(outputs), -1)
        result = xr.Dataset(
            {
                name: (
                    "time",
                    out[:, i, 0],
                    {"units": self._units[name]} if name in self._units else {},
                )
                for i, name in enumerate(outputs)
            },
            coords={"time": unzoned(moments).to_numpy()},
            attrs={"steps": ending[2]} | ({"time_unit": clock.unit} if clock.unit else {}),
        )
        if len(weights):
            sensitivity, output, parameter = (
                make_way(name, outputs) for name in ("sensitivity", "output", "parameter")
            )
            derivatives = out[:, :, 1 : 1 + len(names)] / weights
            result[sensitivity] = ("time", output, parameter), derivatives
            result = result.assign_coords({output: list(outputs), parameter: names})
        warn(self._oddities(out[:, :, 0]))
        return result

    def _oddities(self, solution: Floats) -> list[str]:
        """Sentences on a solution, shaped (time, output), that is computable but makes no sense."""
        sentences, outputs = [], self._equations.outputs
        for name, column in zip(outputs, solution.T, strict=True):
            if not np.isfinite(column).all():
                sentences.append(
                    f"{name} overflows or is undefined at some times. Check the rates' units."
                )
            elif name in self._amounts and column.min() < -1e-6 * np.abs(column).max():
                sentences.append(
                    f"{name} is negative, down to {column.min():.3g}: the states hold more than "
                    "their total. Check the total against the initial states."
                )
        return sentences

    def _forcing(
        self, given: Any, time: str, clock: Clock, samples: pd.Series | None = None
    ) -> Forcing:
        if given is not None and not self.forcings:
            raise DataError(
                "This system has no forcing. Name one in bp.System(..., forcings=[...])."
            )
        if isinstance(given, Mapping) or not self.forcings:
            return Forcing.constant(given or {}, self.forcings)
        table = as_table(given, self.forcings, time, samples)
        return Forcing.read(table, self.forcings, time, clock)

    def equilibria(
        self,
        parameters: Mapping[str, float],
        *,
        forcing: Mapping[str, float] | None = None,
        initial: Mapping[str, float] | None = None,
    ) -> pd.DataFrame:
        """The steady states within the bounds, by a numerical search from many starts.

        Parameters
        ----------
        parameters, forcing
            A value for each parameter, and a constant for each forcing.
        initial
            Any state with the right totals, if the system conserves some.

        Returns
        -------
        DataFrame
            A row for each: the states and definitions; ``stability``, which is "stable", "unstable"
            or "neutral" (the linear analysis cannot say); and the ``growth_rate`` and ``period`` of
            the small disturbance that lasts longest.
        """
        equations = self._equations
        if any(
            "t" in tree.names()
            for tree in (*equations.rates.values(), *equations.definitions.values())
        ):
            raise DataError("Equations that use t have no steady states. Make that term a forcing.")
        if not isinstance(forcing, Mapping | None):
            raise DataError("Equilibria need constant forcing. Give it as a dict of numbers.")
        known = dict(
            zip(
                self.parameters,
                self._vector("parameters", parameters, self.parameters),
                strict=True,
            )
        )
        known |= {
            name: v[0]
            for name, (_, v) in Forcing.constant(forcing or {}, self.forcings).knots.items()
        }
        table = equilibria.find(
            equations,
            known,
            None if initial is None else self._vector("initial", initial, self.states),
        )
        size = table[list(equations.outputs)].abs().max(axis=1)
        return table[table[self._amounts].ge(-1e-9 * size, axis=0).all(axis=1)].reset_index(
            drop=True
        )

    def _lines(self) -> list[str]:
        rates = [f"d{name}/dt = {text}" for name, text in self._rates.items()]
        return rates + [f"{name} = {text}" for name, text in self._definitions.items()]

    def _table(self) -> pd.DataFrame:
        roles = {
            "state": self.states,
            "definition": self._definitions,
            "forcing": self.forcings,
            "parameter": self.parameters,
        }
        rows = {}
        for role, names in roles.items():
            for name in names:
                low, high = self._equations.bounds.get(name, (np.nan, np.nan))
                if high - low < np.inf:
                    prior = "Uniform, unless far wider than the data suggest"
                else:
                    prior = f"{'LogNormal' if low == 0 else 'Normal'}, scaled to the data"
                    prior = f"LogNormal or {prior}" if low > 0 else prior
                span = "" if np.isnan(low) else f"{low:g} to {high:g}"
                rows[name] = role, self._units.get(name, ""), span, prior * bool(span)
        return pd.DataFrame.from_dict(
            rows, orient="index", columns=["role", "unit", "bounds", "default prior"]
        )

    def __repr__(self) -> str:
        return repr(Summary(self._name, {"Equations": self._lines(), "Names": self._table()}))

    def _repr_latex_(self) -> str:
        name, equations = expressions.latex_name, self._equations
        sides = [
            (rf"\frac{{d{name(state)}}}{{dt}}", tree) for state, tree in equations.rates.items()
        ]
        sides += [(name(defined), tree) for defined, tree in equations.definitions.items()]
        lines = r" \\ ".join(f"{left} &= {expressions.latex(tree)}" for left, tree in sides)
        return rf"$$\begin{{aligned}} {lines} \end{{aligned}}$$"

    def _repr_markdown_(self) -> str:
        def plain(text: object) -> str:
            escaped = html.escape(" ".join(str(text).split()), quote=False)
            return re.sub(r"[$|*_`\[\]\\~]", lambda mark: f"&#{ord(mark[0])};", escaped)

        table = self._table().reset_index(names="")
        rows = [table.columns, ["---"] * table.shape[1], *table.to_numpy()]
        lines = ["| " + " | ".join(map(plain, row)) + " |" for row in rows]
        return "\n".join([f"**{plain(self._name)}**", "", self._repr_latex_(), "", *lines])

    def _to_json(self) -> dict[str, Any]:
        return {
            "equations": self._rates,
            "forcings": self.forcings,
            "definitions": self._definitions,
            "bounds": {
                name: ends for name, ends in self._equations.bounds.items() if ends != POSITIVE
            },
            "units": self._units,
            "name": self._name,
        }
