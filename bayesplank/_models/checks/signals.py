"""What is searched for patterns: a residual for each sample, with its time and its groups."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesplank._data import bases, columns
from bayesplank._data.clock import Clock
from bayesplank._data.names import find
from bayesplank._data.record import Record
from bayesplank._errors import DataError, collected
from bayesplank._inference.checks.assessment import Fitted
from bayesplank._models.checks import residuals
from bayesplank._models.checks.screening import Screen, normal_scores
from bayesplank._types import Floats, Integers

# Whole numbers are labels, and numbers are times, only under such names.
_GROUPS = re.compile(
    r"(^|[^a-z])(station|site|cruise|survey|trip|tow|transect|area|region|lake|year|month|season|"
    r"flask|tank|bottle|mesocosm|culture|replicate|rep|plate|well|batch|block|group|treatment)s?"
    r"(id)?($|[^a-z])"
)
_TIMES = ("time", "date", "hour", "day", "week", "month", "year")
_LEVELS = {"K": "K", "mu0": "abundance", "mu_eq": "abundance"}
_REACH = 1.5  # standard deviations: enough for a wave or a step, but a crash is cut short
_MOST_LEVELS = 20  # that are regressors; for more, taking out their means is enough
ZEROS = "zero_probability"


@dataclass(frozen=True)
class Timeline:
    """Each row's time. `arguments` give the model its time column, if it has yet to name one.

    Without a `clock`, the rows' order is all that is known. `populations` has each row's. They are
    the model's own groups, or else those of a `replicate` column that it has yet to name.
    """

    elapsed: Floats
    clock: Clock | None
    arguments: Mapping[str, Any]
    populations: Integers
    replicate: str | None = None

    @classmethod
    def of(cls, fitted: Fitted, independent: bool) -> Timeline:
        """Only a model of `independent` samples can have populations that it does not know of."""
        found, record = cls._dated(fitted), residuals.joint(fitted).design.record
        if not (independent and found.clock) or record.groups.by:
            return found
        if not (name := _side_by_side(fitted, found.elapsed)):
            return found
        return replace(found, populations=groupings(fitted)[name], replicate=name)

    @classmethod
    def _dated(cls, fitted: Fitted) -> Timeline:
        record = residuals.joint(fitted).design.record
        if record.clock:
            return cls(record.elapsed, record.clock, {}, record.groups.index)
        table = fitted.origin.table if fitted.origin else pd.DataFrame()
        for name in filter(lambda name: _may_be_time(name, table), _spare(fitted)):
            try:
                with collected():
                    dated = Record.read(table, name, [], None)[1]
            except DataError:
                continue
            enough = 4 if dated.unit else len(table) / 2 / len(record.groups.names)
            named = name.strip().lower() in _TIMES
            if (dated.unit or named) and len(np.unique(dated.elapsed)) >= enough:
                return cls(dated.elapsed, dated.clock, {"time": name}, record.groups.index)
        return cls(np.arange(len(record.elapsed), dtype=float), None, {}, record.groups.index)


def _may_be_time(name: str, table: pd.DataFrame) -> bool:
    return table[name].dtype.kind not in "biufc" or name.strip().lower() in _TIMES


def _spare(fitted: Fitted) -> list[str]:
    """The columns of the user's table, other than those of the samples."""
    if not fitted.origin or not isinstance(table := fitted.origin.table, pd.DataFrame):
        return []
    responses = (each.response for each in residuals.joint(fitted).design.series)
    taken = [find(name, table.columns) for each in responses for name in each.columns]
    names = table.columns[~table.columns.duplicated(keep=False)]
    return [
        name for name in names if isinstance(name, str) and "`" not in name and name not in taken
    ]


def groupings(fitted: Fitted) -> dict[str, Integers]:
    """Each row's group, by each column that sorts the samples into groups, used or not."""
    design, found = residuals.joint(fitted).design, {}
    record, rows = design.record, design.rows
    for name in _spare(fitted):
        assert fitted.origin
        column = fitted.origin.table[name]
        is_time = record.times is not None and find(record.times.name, [name]) is not None
        named = is_time or bool(_GROUPS.search(name.lower())) or _is_population(record, name)
        if column.dtype.kind in "iuf" and not named:
            continue
        try:
            index = pd.factorize(column)[0]
        except TypeError:  # cells such as lists
            continue
        count = len(np.unique(index[rows]))
        if not 2 <= count <= 0.8 * len(rows) or columns.empty(column)[rows].mean() > 0.5:
            continue
        if named or not _restates(index[rows], design.bounds[1]):
            found[name] = index
    return found


def _side_by_side(fitted: Fitted, elapsed: Floats) -> str | None:
    """The column that tells apart several populations that were sampled side by side, if any."""
    rows = residuals.joint(fitted).design.rows
    times, found = pd.Series(elapsed[rows]), {}
    for name, index in groupings(fitted).items():
        own = times.groupby(index[rows])
        spans, sizes = own.max() - own.min(), own.nunique()
        lasting = spans.median() > np.ptp(times) / 2 and sizes.median() >= 8
        apart = sizes.sum() > 1.5 * times.nunique()
        # Months recur throughout a record too, but are no populations.
        if lasting and apart and not re.search("month|season", name.lower()):
            found[name] = sizes.sum()
    return max(found, key=lambda name: found[name], default=None)


def _is_population(record: Record, name: str) -> bool:
    return find(name, record.groups.by) is not None


def _restates(groups: Integers, samples: Floats) -> bool:
    """Whether the groups follow from the samples, as a flag for non-detects or blooms does."""
    ends = pd.Series(samples).groupby(groups).agg(["min", "max"]).sort_values(["min", "max"])
    return bool(np.all(ends["max"].to_numpy()[:-1] <= ends["min"].to_numpy()[1:]))


@dataclass(frozen=True)
class Signal:
    """A residual in each of some `rows` of the table, in order of time within each population.

    Effects on the `target` could follow a pattern in them, and `place` names them in a sentence.
    `innovations` are one-step residuals, from a model that has a memory of its own. That memory
    bends to hide a pattern in time, so `timed` may hold the samples themselves instead. `gaps` are
    from the sample before, over the usual one. `slopes` are the residuals' derivatives in those of
    the user's own rates that could differ between populations.
    """

    rows: Integers
    screen: Screen
    timed: Screen
    gaps: Floats
    target: str | None
    place: str
    innovations: bool
    slopes: Mapping[str, Floats]

    @property
    def previous(self) -> Floats:
        """The residual before each, as a column."""
        return np.where(np.isfinite(self.gaps), np.roll(self.screen.values, 1), 0.0)[None]


def of(fitted: Fitted, timeline: Timeline, table: pd.DataFrame) -> Iterator[Signal]:
    """One for each series of the `table` of residuals, and one for any extra zeros."""
    joint, values = residuals.joint(fitted), fitted.values
    design, innovations = joint.design, "before" in table
    if joint.process.discrete:  # a census, whose residuals are of steps
        steps = table.merge(residuals.samples(fitted), on=["population", "elapsed"])
        yield _signal(fitted, timeline, steps["row"], steps["expected"], None, "", True, True)
    elif joint.named_states:
        slopes = _slopes(fitted, table)
        for i, series in enumerate(design.series):
            own = table[table["series"] == i]
            target = None if series.factor else f"conversion[{series.state}]"
            place, rows = f" of {series.response.name!r}", design.rows[own.index]
            given = target, place, innovations, True, slopes.loc[own.index]
            yield _signal(fitted, timeline, rows, own["expected"], *given)
    else:
        levels = [name for name in _LEVELS if name in values]
        rows, scores = design.rows[table.index] if not innovations else None, table["expected"]
        if innovations or ZEROS in values:
            rows, scores = _scores(fitted, levels)
            scores = normal_scores(scores)
        target = _LEVELS[levels[0]]
        yield _signal(fitted, timeline, rows, scores, target, "", innovations, innovations)
    if ZEROS in values and np.all(values[ZEROS] > 0):
        yield _signal(fitted, timeline, *_scores(fitted, [ZEROS]), ZEROS, " of the zeros", False)


def _slopes(fitted: Fitted, table: pd.DataFrame) -> pd.DataFrame:
    """The derivative of each residual in each of a system's free rates, if it has replicates."""
    joint, slopes = residuals.joint(fitted), pd.DataFrame(index=table.index)
    for name in filter(fitted.free, joint.process.shared if table["population"].any() else ()):
        values, position = fitted.drawn.copy(), joint.parameters.places[name]
        limits = joint.parameters[position].range
        with np.errstate(all="ignore"):
            values[position] = limits.natural(limits.unconstrained(values[position]) + 1e-4)
            slopes[name] = (joint.residuals(values)["expected"] - table["expected"]) / 1e-4
    return slopes.where(np.isfinite(slopes), 0.0)


def _scores(fitted: Fitted, variables: list[str]) -> tuple[Integers, Floats]:
    """The slope of each sample's log-likelihood in these variables, and its row.

    In a series, that in the level is a one-step residual, whatever the family. A sample that says
    nothing of them is left out.
    """
    joint, factors = residuals.joint(fitted), np.zeros(len(fitted.drawn))
    factors[joint.parameters.positions(variables)] = 1e-3
    with np.errstate(all="ignore"):
        slopes = joint.pointwise(fitted.drawn * (1 + factors))
        slopes = slopes - joint.pointwise(fitted.drawn * (1 - factors))
    kept = np.isfinite(slopes) & (slopes != 0)
    return joint.rows[kept], slopes[kept] / (slopes[kept].std() if kept.sum() > 1 else 1.0)


def _signal(
    fitted: Fitted,
    timeline: Timeline,
    rows: Any,
    values: Any,
    target: str | None,
    place: str,
    innovations: bool,
    by_time: bool = False,
    slopes: pd.DataFrame | None = None,
) -> Signal:
    """If it is `by_time`, the samples of one population and time are averaged."""
    design, rows = residuals.joint(fitted).design, np.asarray(rows)
    record = design.record
    table = pd.DataFrame({"population": timeline.populations[rows], "time": timeline.elapsed[rows]})
    table = table.assign(row=rows, value=np.nan_to_num(np.asarray(values)).clip(-4, 4))
    table["timed"] = table["value"]
    if innovations and (target == "K" or (target == "abundance" and "beta" not in fitted.values)):
        logs = _departures(fitted, target)[rows]
        table["timed"] = (logs - logs.mean()).clip(-_REACH * logs.std(), _REACH * logs.std())
    rates = {} if slopes is None else {name: f"slope {name}" for name in slopes}
    for name, column in rates.items():
        table[column] = np.asarray(slopes)[:, list(rates).index(name)]
    if by_time:
        each = dict.fromkeys(table.columns[2:], "mean") | {"row": "first"}
        table = table.groupby(["population", "time"], as_index=False).agg(each)
    # Samples of one time keep an order that owes nothing to their sizes.
    table = table.sample(frac=1, random_state=0).sort_values(["population", "time"], kind="stable")
    gaps = table.groupby("population")["time"].diff().fillna(np.inf).to_numpy()
    steps = gaps[(gaps > 0) & (gaps < np.inf)]
    gaps = np.maximum(gaps / (np.median(steps) if len(steps) else 1.0), 0.25)
    rows, known = table["row"].to_numpy(), [np.ones((1, len(table)))]
    if any(each.group is not None for each in design.parameters):  # each has its own level
        if len(record.groups.names) <= _MOST_LEVELS:
            known.append(bases.indicators(table["population"].to_numpy()))
        for name in ("value", "timed"):
            table[name] -= table.groupby("population")[name].transform("mean")
    if effect := record.effects.get(target or ""):
        known.append(record[effect.matrix][:, rows])
    if "beta" in fitted.values and target == "abundance" and not innovations:
        known.append(record["integral"][:, rows])
    if "trend" in fitted.values and target == "abundance":
        known.append(record["elapsed"][None, rows])
    screen, timed = (
        Screen(table[name].to_numpy(), np.vstack(known)) for name in ("value", "timed")
    )
    by_rate = {name: table[column].to_numpy() for name, column in rates.items()}
    return Signal(rows, screen, timed, gaps, target, place, innovations, by_rate)


def _departures(fitted: Fitted, target: str) -> Floats:
    """The logarithm of each row's sample, less its effort and its effects on the level."""
    design = residuals.joint(fitted).design
    logs = np.log(design.series[0].response.positive) - design.record["log_effort"]
    if effect := design.record.effects.get(target):
        return logs - effect.total(design.unknowns.named(fitted.drawn), design.record)
    return logs
