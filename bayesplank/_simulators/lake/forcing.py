"""A lake's temperature, light and load, read from a table or from constants."""

import datetime
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesplank._data import columns, time_index
from bayesplank._data.clock import Clock, read_times
from bayesplank._data.forcing import Forcing
from bayesplank._data.names import folded, match
from bayesplank._errors import DataError, choices, warn
from bayesplank._text import plural
from bayesplank._types import Floats

ROLES = ("temperature", "light", "load")
_UNITS = {"temperature": "°C", "light": "W/m²", "load": "grams a day"}
_LONG_GAP = 30  # days


def duration(name: str, value: Any) -> float:
    """An argument in days, given as a number or as a duration such as "1h"."""
    if isinstance(value, str | datetime.timedelta | np.timedelta64):
        try:
            if isinstance(value, str) and not re.search("[a-zA-Z:]", value):
                raise ValueError(value)
            value = pd.Timedelta(value) / pd.Timedelta(days=1)
        except ValueError:
            raise DataError(
                f"{name} must be a number of days or a duration such as '1h', not {value!r}."
            ) from None
    return columns.positive_number(name, value)


def in_days(times: pd.Series) -> pd.Series:
    """The times, unless their name says that they are numbers in another unit."""
    moments = read_times(times)
    if moments.dtype.kind == "f" and time_index.stated_unit(times.name) not in (None, "day"):
        raise DataError(
            f"The lake's time is in days, but the times are called {times.name!r}. Convert them "
            "to days or to dates, under the name 'day' or 'date'."
        )
    return moments


def has_nights(forcing: Forcing) -> bool:
    """Whether its light follows the day and the night, or else is a mean."""
    lights = [knots for name, knots in forcing.knots.items() if name.startswith("light")]
    return any(
        len(times) > 2 and np.median(np.diff(times)) < 0.6 and values.min() < 0.1 * values.max()
        for times, values in lights
    )


def _sources(available: Sequence[Any], boxes: Sequence[str], links: Sequence[str]) -> list[Any]:
    """The column behind each box's three series and each link's. None is no load."""
    found: list[Any] = []
    for i, box in enumerate(boxes):
        for role in ROLES:
            own = f"{role}_{box}"
            if box and own in available:
                found.append(own)
            elif role == "load" and box:
                found.append("load" if i == 0 and "load" in available else None)
            else:
                found.append(role)
    if not any(found[2::3]):
        found[2] = "load"
    for name in filter(None, [*found, *links]):
        if name not in available:
            raise DataError(
                f"The forcing has no {name!r} ({_UNITS.get(name, 'litres a day')}). Rename a "
                f"column, or add a constant with forcing.assign({name}=...). "
                f"{choices(name, available)}"
            )
    for name in available:
        if boxes[0] and name not in (*found, *links) and folded(str(name)).split("_")[0] in ROLES:
            raise DataError(
                f"The forcing's {name!r} would go unused. Drop it, or end its name with one of "
                f"the boxes: {', '.join(boxes)}."
            )
    return [*found, *links]


def _check_values(column: pd.Series, values: Floats, role: str) -> None:
    if role == "temperature":
        bad = (values < -50) | (values > 50)
        columns.refuse(column, bad, "is no temperature of a lake", "Give it in °C.")
    else:
        remedy = "Correct it, or use .clip(lower=0) if it is a sensor's offset."
        columns.refuse(column, values < 0, "is negative", remedy)


def _check_not_hours(name: str, times: Floats, light: Floats) -> None:
    dusks = times[1:][(light[1:] <= 0.01 * light.max()) & (light[:-1] > 0.01 * light.max())]
    if len(dusks) > 1 and np.mean(np.abs(np.diff(dusks) - 24) <= 1) > 0.8:
        raise DataError(
            f"The forcing {name!r} goes dark every 24 days, so its times look like hours. The "
            "lake's time is in days: divide them by 24, or give dates."
        )


@dataclass(frozen=True)
class LakeForcing:
    """`sources` names the series of each box's temperature, light and load, then of each link."""

    series: Forcing
    sources: tuple[str | None, ...]
    clock: Clock | None  # None for constants
    start: float
    end: float

    @classmethod
    def read(cls, given: Any, boxes: Sequence[str], links: Sequence[str]) -> "LakeForcing":
        """A lake of one box has the one name ""."""
        if not isinstance(given, Mapping | pd.DataFrame):
            raise DataError(
                "forcing must be a DataFrame of temperature, light and load that is indexed by "
                f"time, or a dict of constants, not {type(given).__name__}."
            )
        wanted = [*ROLES, *(f"{role}_{box}" for box in boxes for role in ROLES), *links]
        spelling = {own: name for name, own in match(wanted, given.keys()).items()}
        if isinstance(given, pd.DataFrame):
            given = given.rename(columns=spelling)
        else:
            given = {spelling.get(name, name): value for name, value in given.items()}
        sources = _sources(list(given), boxes, links)
        roles = {
            name: ROLES[i % 3] if i < 3 * len(boxes) else "water"
            for i, name in enumerate(sources)
            if name
        }
        if isinstance(given, Mapping):
            series = Forcing.constant(given, list(roles))
            for name, role in roles.items():
                _check_values(pd.Series([given[name]], name=name), series.knots[name][1], role)
            return cls(series, tuple(sources), None, 0.0, np.inf)

        table = columns.select(given, roles)
        time_index.check(given, roles)
        times = in_days(pd.Series(given.index, table.index, name=given.index.name or "forcing"))
        for name, role in roles.items():
            _check_values(table[name], columns.measurements(table[name]), role)
        clock = Clock.for_equations(times, None, "day")
        series = Forcing.read(table.assign(**{" time": times.array}), list(roles), " time", clock)
        start, end = max(t[0] for t, _ in series.knots.values()), series.end
        if not start < end:
            raise DataError(
                "The forcing has no stretch of time in which all its series are known. Give each "
                "at least two values, or give constants as a dict."
            )
        for name, role in roles.items():
            if role == "light" and clock.numeric:
                _check_not_hours(name, *series.knots[name])
        return cls(series, tuple(sources), clock, float(start), end)

    def warn_of_trimming(self, *, start: bool, end: bool) -> None:
        """Say if a run that is to cover the whole table cannot, at either end."""
        knots, clock = self.series.knots, self.clock
        if clock is None:
            return
        late = max(knots, key=lambda name: knots[name][0][0])
        early = min(knots, key=lambda name: knots[name][0][-1])
        if start and any(times[0] < self.start for times, _ in knots.values()):
            warn(
                f"The forcing {late!r} is not known before {clock.label(self.start)}, so the "
                "run starts there. Fill it in to start earlier, or give t0= to accept this."
            )
        if end and any(times[-1] > self.end for times, _ in knots.values()):
            warn(
                f"The forcing {early!r} is not known after {clock.label(self.end)}, so the "
                "run ends there. Fill it in to go on, or give times= to accept this."
            )

    def stops(self, start: float, times: Floats, clock: Clock) -> Floats:
        """Rows of the time and of every source's value."""
        stops = self.series.stops(start, times, clock)
        named = dict(zip(self.series.knots, stops[:, 1:].T, strict=True))
        none = np.zeros(len(stops))
        return np.column_stack([stops[:, 0], *(named[s] if s else none for s in self.sources)])

    def frame(self, names: Sequence[str]) -> pd.DataFrame | dict[str, float]:
        """The sources under the names that the lake's equations give them."""
        knots = self.series.knots
        if self.clock is None:
            values = (float(knots[s][1][0]) if s else 0.0 for s in self.sources)
            return dict(zip(names, values, strict=True))
        table = pd.DataFrame({s: pd.Series(v, index=t) for s, (t, v) in knots.items()})
        table.index = pd.Index(self.clock.moments(table.index.to_numpy()))
        chosen = {name: table[s] if s else 0.0 for name, s in zip(names, self.sources, strict=True)}
        return pd.DataFrame(chosen)

    def gaps(self, start: float, end: float) -> tuple[list[str], list[str]]:
        """Notes on the gaps that are bridged in this stretch, and doubts about long ones."""
        notes, doubts = [], []
        for name, (times, _) in self.series.knots.items():
            used = (times[1:] > start) & (times[:-1] < end)
            if self.clock is None or not used.any():
                continue
            steps = np.diff(times)
            usual, longest = np.median(steps), steps[used].max()
            gaps = used & (steps > 1.5 * usual)
            if not gaps.any():
                continue
            where = (
                f"{longest:.3g} days from "
                f"{self.clock.label(times[:-1][used][steps[used].argmax()])}"
            )
            notes.append(
                f"Straight lines bridge {plural(gaps.sum(), 'gap')} in {name!r}; the longest is "
                f"{where}."
            )
            diel = name.startswith("light") and usual < 0.5 and longest > 0.75
            if diel or longest > max(_LONG_GAP, 3 * usual):
                lost = ", which loses its days and nights" * bool(diel)
                doubts.append(
                    f"The forcing {name!r} is taken as a straight line for {where}{lost}. Fill "
                    "the gap, or run a stretch without it."
                )
        return notes, doubts
