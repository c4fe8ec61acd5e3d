"""Reading `Calibration`'s arguments."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesplank._data import columns, stocks
from bayesplank._data.clock import Clock, read_times, unzoned, zoned
from bayesplank._data.forcing import Forcing, as_table
from bayesplank._data.groups import Groups, portable
from bayesplank._data.names import match
from bayesplank._data.observations import Observed, per_series
from bayesplank._dynamics.system import System, checked_tolerance
from bayesplank._errors import DataError, choices
from bayesplank._models.calibration_design import Design, Run

_RESERVED = (
    "initial",
    "conversion",
    "sigma",
    "observed",
    "row",
    "state",
    "series",
    "converted",
    "chain",
    "draw",
)


def _times_to_json(times: pd.Series) -> dict[str, Any]:
    values = unzoned(times).to_numpy()
    numbers = values if values.dtype.kind == "f" else values.view(np.int64)
    return {"type": str(values.dtype), "numbers": numbers.tolist()}


def _times_from_json(saved: Mapping[str, Any], like: pd.Series) -> pd.Series:
    times = pd.Series(np.array(saved["numbers"], dtype=saved["type"]))
    return times.dt.tz_localize("UTC") if zoned(like) else times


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
        outputs = system._equations.outputs
        for name in (*system.parameters, *outputs):
            if name in _RESERVED:
                raise DataError(
                    f"Calibration uses the name {name!r} itself. In the equations, write {name}_1 "
                    "or the like."
                )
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
            | per_series("errors", given["errors"], names, shared=True),
            "shared_initial": columns.flag("shared_initial", given["shared_initial"]),
            "tolerance": checked_tolerance(given["tolerance"]),
            "max_steps": columns.whole_number("max_steps", given["max_steps"], 1),
        }
        for option in ("conversion", "detection_limit"):
            each = per_series(option, given[option], names, shared=False)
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
            table, limits[state] = stocks.with_limits(
                table, column, self.detection_limit.get(state)
            )
        found = {state: limit for state, limit in limits.items() if limit is not None}
        return replace(self, detection_limit=found), table

    def design(self, table: pd.DataFrame) -> tuple[pd.DataFrame, Groups, Design]:
        """The columns used, the replicates, and the design."""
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
        series = tuple(
            Observed.read(table, state, column, self.errors[state], self.detection_limit.get(state))
            for state, column in self.observed.items()
        )
        for name in measured:
            table[name] = columns.numbers(table[name])
        for name in keys:
            table[name] = portable(table[name])
        sampled = np.any([each.sampled for each in series], axis=0)
        groups, clock = (
            Groups.read(table, keys, sampled),
            Clock.for_equations(times, self.t0, self.time_unit),
        )
        elapsed, runs = clock.elapsed(times), []
        for i, name in enumerate(groups.names):
            start = clock.start(
                times[groups.index >= 0] if self.shared_initial else times[groups.index == i],
                self.t0,
            )
            if not np.any(elapsed[sampled & (groups.index == i)] > start):
                raise DataError(
                    f"Column {self.time!r}{groups.place(i)} has no sample after the initial state, "
                    "so no change is seen. Use samples from more times."
                )
            forcing = self._forcing(
                table if self.forcing is None else self.forcing, groups, i, clock
            )
            place = len(system.parameters) + i * len(system.states) * (not self.shared_initial)
            runs.append(Run(name, start, forcing, place))
        design = Design(
            system._equations,
            clock,
            elapsed,
            groups.index,
            tuple(runs),
            series,
            tuple(self.conversion),
            self.tolerance,
            self.max_steps,
        )
        return table, groups, design

    def _forcing(self, source: Any, groups: Groups, run: int, clock: Clock) -> Forcing:
        if not self.system.forcings:
            return Forcing.constant({}, ())
        if isinstance(source, pd.DataFrame) and self.replicate in source.columns:
            source = source[groups.members(source, run)]
            if source.empty:
                raise DataError(f"The forcing has no rows{groups.place(run)}. Add them.")
        return self.system._forcing(source, self.time, clock)

    def to_json(self) -> dict[str, Any]:
        saved = vars(self) | {"system": self.system._to_json()}
        if self.t0 is not None:
            saved["t0"] = _times_to_json(read_times(pd.Series([self.t0], name="t0")))
        if isinstance(self.forcing, pd.DataFrame):
            others = self.forcing.drop(columns=self.time).to_dict("list")
            saved["forcing"] = {"times": _times_to_json(self.forcing[self.time]), "columns": others}
        elif self.forcing is not None:
            saved["forcing"] = {"constants": self.forcing}
        return saved

    @staticmethod
    def from_json(saved: dict[str, Any], table: pd.DataFrame) -> dict[str, Any]:
        system, times = dict(saved["system"]), table[saved["time"]]
        given = saved | {"system": System(system.pop("equations"), **system)}
        if saved["t0"] is not None:
            given["t0"] = _times_from_json(saved["t0"], times)[0]
        if (forcing := saved["forcing"]) and "constants" in forcing:
            given["forcing"] = forcing["constants"]
        elif forcing:
            given["forcing"] = pd.DataFrame(
                forcing["columns"] | {saved["time"]: _times_from_json(forcing["times"], times)}
            )
        return given


def _own_copy(
    given: Mapping[str, Any], system: System, table: pd.DataFrame
) -> pd.DataFrame | dict[str, float] | None:
    """The forcing as constants, or as a table of the time, any replicate, and plain numbers."""
    forcing, names, time = given["forcing"], system.forcings, given["time"]
    if forcing is None:
        return None
    if isinstance(forcing, Mapping) or not names:
        constants = system._forcing(forcing, time, Clock(0.0, None))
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
