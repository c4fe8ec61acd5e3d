"""The columns of a design matrix that one factor of a formula makes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import interpolate

from bayesplank._data import columns
from bayesplank._data.clock import Clock
from bayesplank._data.formula import Factor
from bayesplank._data.groups import Groups, label, portable
from bayesplank._data.names import find
from bayesplank._errors import DataError, choices
from bayesplank._types import Booleans, Floats, Integers

_MOST_LEVELS = 200
_MISSING = "Fill it in, or drop the row: no sample is left out unless you leave it out."


@dataclass(frozen=True)
class Rows:
    """A table's rows with their `elapsed` times. Only those that are `needed` must be complete."""

    table: pd.DataFrame
    elapsed: Floats
    needed: Booleans


def kept(table: pd.DataFrame, name: str) -> pd.Series:
    """A user's column as a model keeps it: numbers, text, or labels in their own order."""
    column = columns.select(table, [name])[name]
    kind = table[find(name, table.columns)].dtype
    if not isinstance(kind, pd.CategoricalDtype):
        return column if column.dtype.kind in "mM" else portable(column)
    labels = pd.Series(list(map(label, column.astype(object))), column.index, name=name)
    order = pd.CategoricalDtype(list(dict.fromkeys(map(label, kind.categories))))
    return labels.mask(~labels.isin(order.categories)).astype(order)


@dataclass(frozen=True)
class Basis:
    """A covariate as it was fitted: measured from its `centre`, or as indicators of its `levels`.

    A season has a `period`, and its `centre` is a time of phase zero. That of a step is its time.
    """

    factor: Factor
    centre: float = 0.0
    levels: Groups | None = None
    knots: tuple[float, ...] = ()
    period: float = 0.0

    @classmethod
    def fit(cls, factor: Factor, rows: Rows, clock: Clock | None, period: float | None) -> "Basis":
        if factor.column is None:
            if clock is None:
                raise DataError("it needs time=, the column of times or dates.")
            if factor.function == "season":
                return cls(factor, clock.phase_zero(), period=period or _year(clock))
            if factor.function == "since":
                step = cls(factor, clock.written(factor.moment))
                if np.ptp(step.at(rows.elapsed[rows.needed])) == 0:
                    raise DataError(
                        "all the samples that are fitted lie on one side of that time. Move it, "
                        "or in a backtest raise start=."
                    )
                return step
        elif _categorical(factor, rows):
            return cls(factor, levels=_levels(rows, factor.column))
        values = cls(factor).read(rows)[rows.needed]
        if np.ptp(values) <= 1e-12 * np.abs(values).max():
            raise DataError("it is constant, so its effect cannot be estimated. Leave it out.")
        if (distinct := len(np.unique(values))) <= factor.degree:
            raise DataError(
                f"{factor.variable} has only {distinct} different values. Use a simpler curve."
            )
        knots = np.quantile(values, np.linspace(0, 1, factor.degree + 1))
        if np.any(np.diff(knots) == 0):  # many samples share a value
            knots = np.quantile(np.unique(values), np.linspace(0, 1, factor.degree + 1))
        return cls(factor, float(values.mean()), knots=tuple(knots))

    def read(self, rows: Rows) -> Floats:
        """Each row's time, number, or place among the levels. NaN where it is unknown."""
        name = self.factor.column
        if name is None:
            return rows.elapsed
        column = columns.select(rows.table, [name])[name]
        _require_values(column, rows)
        if self.levels:
            index = self.levels.places(rows.table)
            unseen = (index < 0) & rows.needed
            hint = choices(label(column.iloc[unseen.argmax()]), self.levels.names)
            columns.refuse(column, unseen, "is a level that no fitted sample has", hint)
            return np.where(index < 0, np.nan, index)
        values = columns.measurements(column)
        if not self.factor.logged:
            return values
        remedy = "Use the column as it is, or another transformation as a new column."
        columns.refuse(column, (values <= 0) & rows.needed, "has no logarithm", remedy)
        return np.log(np.where(values > 0, values, np.nan))

    @property
    def names(self) -> list[str]:
        """Those of `at`'s rows."""
        factor, orders = self.factor, range(1, self.factor.degree + 1)
        if self.levels:
            return [f"{factor.column}={level}" for level in self.levels.names]
        if factor.function == "season":
            return [f"{wave}{k}" for k in orders for wave in ("sin", "cos")]
        if factor.function == "poly":
            return [factor.variable + (f"^{k}" if k > 1 else "") for k in orders]
        if factor.function == "spline":
            return [f"spline{k}({factor.variable})" for k in orders]
        if factor.function == "since":
            return [f"since {factor.moment}"]
        return [factor.function or factor.variable]

    def at(self, values: Floats) -> Floats:
        """The design for what `read` gives, as (column, row)."""
        offsets, orders = values - self.centre, np.arange(1, self.factor.degree + 1)[:, None]
        if self.levels:
            return (values == np.arange(len(self.levels.names))[:, None]) + 0 * values
        if self.factor.function == "season":
            angles = 2 * np.pi * orders * (offsets / self.period % 1)
            waves = np.stack([np.sin(angles), np.cos(angles)], axis=1).reshape(-1, len(values))
            return waves * (np.abs(waves) > 1e-9)  # or rounding error would pass for a wave
        if self.factor.function == "since":
            return (offsets[None] >= 0).astype(float)
        if self.factor.function == "poly":
            return offsets**orders
        if self.factor.function == "spline":
            return self._spline(values) - self._spline(np.array([self.centre]))
        return offsets[None]

    def _spline(self, values: Floats) -> Floats:
        """Natural cubic splines that are 1 at one knot and 0 at the rest, and straight beyond."""
        curves = interpolate.CubicSpline(
            self.knots, np.eye(len(self.knots))[:, 1:], bc_type="natural"
        )
        inside = np.clip(values, self.knots[0], self.knots[-1])
        return curves(inside).T + curves(inside, 1).T * (values - inside)


def indicators(groups: np.ndarray) -> Floats:
    """A row of ones and zeros for each group."""
    return 1.0 * (groups == np.unique(groups)[:, None])


def _require_values(column: pd.Series, rows: Rows) -> None:
    empty = columns.empty(column)
    columns.refuse(column.mask(empty), empty & rows.needed, "gives no value", _MISSING)


def years(times: pd.Series | None, clock: Clock | None, period: float | None) -> Integers:
    """Each time's calendar year, or the number of whole periods since a season's phase zero."""
    if times is None or clock is None:
        raise DataError("it needs time=, the column of times or dates.")
    if times.dtype.kind == "M" and period is None:
        return times.dt.year.to_numpy(dtype=np.int64)
    cycles = (clock.elapsed(times) - clock.phase_zero()) / (period or _year(clock))
    return np.floor(cycles + 1e-9).astype(np.int64)


def _year(clock: Clock) -> float:
    if clock.unit is None:
        raise DataError(
            "the times are plain numbers, so the length of the cycle is unknown. Give period=, "
            "such as 12 for months or 52 for weeks."
        )
    return clock.years()[0]


def _categorical(factor: Factor, rows: Rows) -> bool:
    column = rows.table[factor.column]
    if factor.function == "C":
        return True
    if column.dtype.kind in "mM":
        raise DataError(
            f"{column.name!r} holds times. Use trend() or season(1), or for a level at each time, "
            f"C({column.name})."
        )
    if factor.function or factor.logged or column.dtype.kind in "iuf":
        return False
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    known = rows.needed & ~columns.empty(column)
    numeric = pd.to_numeric(column, errors="coerce").notna().to_numpy()
    if 2 * np.sum(numeric & known) > known.sum():
        remedy = f"Correct it; or if the column holds labels, write C({column.name})."
        columns.refuse(column, known & ~numeric, "is not a number, as most others are", remedy)
        raise DataError(
            f"{column.name!r} holds numbers written as text. For a slope, convert it with "
            f"pd.to_numeric. For labels, write C({column.name})."
        )
    return True


def _levels(rows: Rows, name: str) -> Groups:
    column = rows.table[name]
    _require_values(column, rows)
    groups = Groups.read(rows.table, [name], rows.needed)
    if len(groups.names) == 1:
        raise DataError(f"it is constant: every sample has {groups.names[0]!r}. Leave it out.")
    if len(groups.names) > _MOST_LEVELS:
        raise DataError(f"it has {len(groups.names)} levels. Pool them, as (1 | {name}).")
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return groups
    ordered = tuple(level for level in column.cat.categories if level in groups.names)
    return Groups(groups.by, ordered, groups.index[:0])
