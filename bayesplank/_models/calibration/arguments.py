"""Reading `Calibration`'s arguments."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesplank._data import columns
from bayesplank._data.clock import Clock, read_times
from bayesplank._data.forcing import Forcing, as_table
from bayesplank._data.groups import Groups, portable
from bayesplank._data.measurements import with_limits
from bayesplank._data.names import match
from bayesplank._equations.system import System, checked_tolerance, dynamics_of
from bayesplank._errors import DataError, choices
from bayesplank._families.family import family_named
from bayesplank._predictors.predictor import Predictor
from bayesplank._processes.design import Series
from bayesplank._processes.equations.runs import Runs

_RESERVED = "initial conversion sigma observed row state series converted chain draw"


def _require_free(names: Sequence[str], ours: Sequence[str]) -> None:
    for name in names:
        if name in ours:
            raise DataError(
                f"Calibration uses the name {name!r} itself. In the equations, write {name}_1 or "
                "the like."
            )


def _per_series(what: str, given: Any, names: Sequence[str], *, shared: bool) -> dict[str, Any]:
    """An option by state. One value serves them all if it can be `shared`, or if there is one."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        if not shared and len(names) > 1:
            raise DataError(
                f"Say which series {what} is for, as in {what}={{{names[0]!r}: {given!r}}}."
            )
        return dict.fromkeys(names, given)
    for key in given:
        if key not in names:
            raise DataError(f"{what} names {key!r}, which is not observed. {choices(key, names)}")
    return dict(given)


@dataclass(frozen=True)
class Arguments:
    """As the user gave them, once checked. `forcing` is None where the table holds it."""

    system: System
    time: str
    observed: dict[str, str]
    errors: dict[str, str]
    replicate: str | None
    shared_initial: bool
    forcing: pd.DataFrame | dict[str, float] | None
    t0: Any
    conversion: dict[str, float | str]
    detection_limit: dict[str, float | str]
    time_unit: str | None
    tolerance: float
    max_steps: int

    @classmethod
    def read(cls, given: dict[str, Any], table: pd.DataFrame) -> "Arguments":
        system, observed = given["system"], given["observed"]
        if not isinstance(system, System):
            raise DataError(
                f"system must be a bp.System, such as bp.systems.LOGISTIC, not {system!r}."
            )
        outputs = dynamics_of(system).equations.outputs
        _require_free((*system.parameters, *outputs), _RESERVED.split())
        if isinstance(observed, str) and len(system.states) == 1:
            observed = {system.states[0]: observed}
        if not isinstance(observed, Mapping) or not observed:
            raise DataError(
                f"observed must give each state's column, as in {{{outputs[0]!r}: 'chl'}}."
            )
        for state in observed:
            if state not in outputs:
                raise DataError(
                    f"observed is keyed by state, and the system has no {state!r}. "
                    f"{choices(state, outputs)}"
                )
        names = [name for name in outputs if name in observed]
        checked: dict[str, Any] = {
            "observed": {name: observed[name] for name in names},
            "errors": dict.fromkeys(names, "lognormal")
            | _per_series("errors", given["errors"], names, shared=True),
            "shared_initial": columns.flag("shared_initial", given["shared_initial"]),
            "tolerance": checked_tolerance(given["tolerance"]),
            "max_steps": columns.whole_number("max_steps", given["max_steps"], 1),
        }
        for option in ("conversion", "detection_limit"):
            each = _per_series(option, given[option], names, shared=False)
            checked[option] = {
                name: each[name]
                if isinstance(each[name], str)
                else columns.finite_number(option, each[name])
                for name in names
                if each.get(name) is not None
            }
        for factor in checked["conversion"].values():
            if factor != "estimate" and (isinstance(factor, str) or factor <= 0):
                raise DataError(
                    f"A conversion must be a number above zero or 'estimate', not {factor!r}."
                )
        if checked["shared_initial"] and given["replicate"] is None:
            raise DataError(
                "shared_initial=True needs replicate=, the column that names the cultures."
            )
        checked["forcing"] = _own_copy(given, system, table)
        return cls(**given | checked)

    def with_limits(self, table: pd.DataFrame) -> tuple["Arguments", pd.DataFrame]:
        """With any cell such as "<0.05" moved into its series' detection limit."""
        limits = {}
        for state, column in self.observed.items():
            table, limits[state] = with_limits(table, column, self.detection_limit.get(state))
        found = {state: limit for state, limit in limits.items() if limit is not None}
        return replace(self, detection_limit=found), table

    def record(self, table: pd.DataFrame) -> tuple[pd.DataFrame, Runs, tuple[Series, ...]]:
        """The columns used, the runs, and what is sampled."""
        system, keys = self.system, [] if self.replicate is None else [self.replicate]
        limits = [limit for limit in self.detection_limit.values() if isinstance(limit, str)]
        forcings = list(system.forcings) if self.forcing is None else []
        roles = columns.select(table, [self.time, *self.observed.values()]).columns
        found = match([*roles, *forcings], table.columns)
        if forcings and found.keys().isdisjoint(forcings):
            as_table(None, forcings, self.time)
        measured = [*self.observed.values(), *dict.fromkeys(limits), *forcings]
        table = columns.select_roles(table, [self.time, *keys, *measured])
        table[self.time] = times = read_times(table[self.time])
        series = tuple(self._series(table, state) for state in self.observed)
        for name in measured:
            table[name] = columns.numbers(table[name])
        for name in keys:
            table[name] = portable(table[name])
        sampled = np.any([each.response.sampled for each in series], axis=0)
        groups = Groups.read(table, keys, sampled)
        clock = Clock.for_equations(times, self.t0, self.time_unit)
        elapsed, starts, forced = clock.elapsed(times), [], []
        for i in range(len(groups.names)):
            start = clock.start(
                times[groups.index >= 0] if self.shared_initial else times[groups.index == i],
                self.t0,
            )
            if not np.any(elapsed[sampled & (groups.index == i)] > start):
                raise DataError(
                    f"Column {self.time!r}{groups.place(i)} has no sample after the initial state, "
                    "so no change is seen. Use samples from more times."
                )
            starts.append(start)
            forced.append(
                self._forcing(table if self.forcing is None else self.forcing, groups, i, clock)
            )
        own: Any = {"starts": tuple(starts), "forcings": tuple(forced), "sampled": sampled}
        own["alike"] = self.shared_initial
        return table, Runs(times=times, clock=clock, elapsed=elapsed, groups=groups, **own), series

    def _series(self, table: pd.DataFrame, state: str) -> Series:
        family, limit = family_named(self.errors[state]), self.detection_limit.get(state)
        seen = family.read(
            table[self.observed[state]],
            table[limit] if isinstance(limit, str) else limit,
            f"Give detection_limit={{{state!r}: the least that can be measured}}, or for counts "
            "use errors='negative_binomial'.",
            "If a blank was subtracted, use errors='normal', or give a "
            f"detection_limit={{{state!r}: ...}} that exceeds the size of every negative reading.",
        )
        if not np.any((seen.values >= seen.limits) & (seen.values != 0)):
            raise DataError(
                f"Column {seen.name!r} has no measured value other than zero. Check the filter and "
                f"the detection limit, or leave {state} unobserved."
            )
        names = [each.name for each in family.parameters(seen.rough[seen.sampled])]
        _require_free((*self.system.parameters, *dynamics_of(self.system).equations.outputs), names)
        own = tuple(Predictor(f"{name}[{state}]") for name in names)
        conversion = Predictor(f"conversion[{state}]") if state in self.conversion else None
        return Series(state, seen, family, own, f"{state}_sample", conversion)

    def _forcing(self, source: Any, groups: Groups, run: int, clock: Clock) -> Forcing:
        if not self.system.forcings:
            return Forcing()
        if isinstance(source, pd.DataFrame) and self.replicate in source.columns:
            source = source[groups.members(source, run)]
            if source.empty:
                raise DataError(f"The forcing has no rows{groups.place(run)}. Add them.")
        return dynamics_of(self.system).forcing(source, self.time, clock)


def _own_copy(
    given: Mapping[str, Any], system: System, table: pd.DataFrame
) -> pd.DataFrame | dict[str, float] | None:
    """The forcing as constants, or as a table of the time, any replicate, and plain numbers."""
    forcing, names, time = given["forcing"], system.forcings, given["time"]
    if forcing is None:
        return None
    if isinstance(forcing, Mapping) or not names:
        constants = dynamics_of(system).forcing(forcing, time, Clock(0.0, None))
        return {name: float(values[0]) for name, (_, values) in constants.knots.items()}
    samples = columns.select(table, [time])[time].rename(given["time_unit"] or time)
    keys = [given["replicate"]] if isinstance(given["replicate"], str) else []
    if isinstance(forcing, pd.DataFrame):  # a replicate may be a level of the index
        levels = match(keys, forcing.index.names if forcing.index.nlevels > 1 else ())
        forcing = forcing.reset_index(list(levels.values()))
    forcing = as_table(forcing, names, time, samples, keys)
    found = match([time, *names, *keys], forcing.columns)
    forcing = columns.select(forcing, [time, *(key for key in keys if key in found), *names])
    for name in forcing.columns:
        read = read_times if name == time else portable if name in keys else columns.measurements
        forcing[name] = read(forcing[name])
    return forcing
