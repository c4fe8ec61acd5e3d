"""When a run of the lake starts, when it is recorded, and its forcing in between."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesplank._data import columns
from bayesplank._data.clock import Clock, read_moments
from bayesplank._errors import DataError, warn
from bayesplank._simulators.lake.forcing import LakeForcing, in_days
from bayesplank._simulators.lake.layout import Layout
from bayesplank._types import Floats

_MOST_DAYS = 1e7


def _every_day(start: float, end: float) -> Floats:
    """Or every hour, in a run of a few days."""
    if end == np.inf:
        end = start + 365
    if not 0 < end - start <= _MOST_DAYS:
        raise DataError(
            f"The forcing runs for {end - start:.4g} days after t0. Check that t0 lies within it, "
            "and that its times are days or dates."
        )
    step = 1.0 if end - start >= 5 else 1 / 24
    return np.append(start + step * np.arange(np.ceil((end - start) / step - 1e-6)), end)


def _same_zones(forcing: Any, times: Any, t0: Any) -> None:
    zone = getattr(getattr(forcing, "index", None), "tz", None)
    for name, given in (("times", None if times is None else next(iter(times))), ("t0", t0)):
        dated = isinstance(given, str | datetime.date | np.datetime64)
        if (
            zone
            and str(zone) != "UTC"
            and dated
            and pd.to_datetime(given, errors="coerce").tz is None
        ):
            raise DataError(
                f"The forcing's times are in {zone}, but {name} has no time zone. Give it one, or "
                "use forcing.tz_localize(None) to work in local time."
            )


def _side_by_side(forcings: list[LakeForcing], t0: Any) -> None:
    if t0 is not None:
        raise DataError("Several forcings each run from their own start. Cut them, and drop t0=.")
    dated = [f for f in forcings if f.clock and isinstance(f.clock.origin, pd.Timestamp)]
    firsts = [f.clock.moments(np.array([f.start]))[0] for f in dated if f.clock]
    for first in firsts:
        if 7 < (first.day_of_year - firsts[0].day_of_year) % 365 < 358:
            raise DataError(
                f"One forcing is complete from {firsts[0]:%Y-%m-%d} and another from "
                f"{first:%Y-%m-%d}. Start them all at the same time of year."
            )


@dataclass(frozen=True)
class Schedule:
    """Of several forcings, each is shifted to start at day 0, by its entry in `shifts`."""

    forcings: tuple[LakeForcing, ...]
    shifts: tuple[float, ...]
    clock: Clock
    start: float
    moments: pd.Series
    notes: tuple[str, ...]

    @classmethod
    def read(cls, layout: Layout, forcing: Any, times: Any, t0: Any) -> "Schedule":
        several = isinstance(forcing, list | tuple)
        tables = forcing if several and len(forcing) else [forcing]
        forcings = [LakeForcing.read(each, list(layout.boxes), layout.series) for each in tables]
        moments, first = None if times is None else read_moments(times), forcings[0]
        if moments is not None:
            in_days(moments.rename(getattr(times, "name", None)))
        if not several:
            _same_zones(forcing, times, t0)
        for each in forcings:
            each.warn_of_trimming(start=t0 is None, end=times is None)
        if several:
            _side_by_side(forcings, t0)
            spans = [each.end - each.start for each in forcings]
            clock, start, end = Clock(0.0, "day"), 0.0, min(spans)
            if times is None and end + 1.5 < max(spans):
                warn(f"The shortest forcing lasts {end:.4g} days, so all are cut to that length.")
        else:
            like = moments if moments is not None else read_moments([0 if t0 is None else t0])
            clock = first.clock or Clock.for_equations(like, t0, "day")
            start, end = first.start if t0 is None else clock.at(t0, "t0"), first.end
        if moments is None:
            moments = clock.moments(_every_day(start, end)).rename("times")
        moments = clock.aligned(moments, argument=True)
        elapsed = clock.increasing(moments)
        problem = f"is before the initial state, at {clock.label(start)}"
        columns.refuse(moments, elapsed < start - 1e-9, problem, "Leave it out, or move t0.")
        shifts = tuple(each.start * several for each in forcings)
        notes = []
        for each, shift in zip(forcings, shifts, strict=True):
            bridged, doubts = each.gaps(start + shift, elapsed[-1] + shift)
            notes += bridged
            warn(*doubts)
        return cls(tuple(forcings), shifts, clock, start, moments, tuple(notes))

    @property
    def elapsed(self) -> Floats:
        return np.maximum(self.clock.elapsed(self.moments), self.start)

    def check_water(self, layout: Layout, drawn: Mapping[str, Floats]) -> None:
        for stops, _ in self.stops(daily=False):
            layout.check_water(drawn, dict(zip(layout.forcings, stops[:, 1:].T, strict=True)))

    @property
    def days(self) -> float:
        return float(self.elapsed[-1] - self.start)

    def stops(self, daily: bool) -> list[tuple[Floats, np.ndarray]]:
        """Each forcing's rows, and which of them are recorded. `daily` adds one for every day."""
        found, days = [], self.start + np.arange(self.days * daily)
        for forcing, shift in zip(self.forcings, self.shifts, strict=True):
            recorded = self.elapsed + shift
            if 0 < recorded[-1] - forcing.end < 1e-9:  # dates are rounded to microseconds
                recorded[-1] = forcing.end
            times = np.r_[days[days < self.elapsed[-1]] + shift, recorded]
            stops = forcing.stops(self.start + shift, times, forcing.clock or self.clock)
            rows = np.searchsorted(stops[:, 0], recorded)
            if np.any(np.diff(rows) == 0):
                raise DataError("Some of the times are too close to tell apart. Drop the repeats.")
            found.append((stops, rows))
        return found
