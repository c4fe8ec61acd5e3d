"""Where a forcing's table keeps its times. An index that only counts the rows is no time."""

import datetime
import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from bayesplank._data import dtypes
from bayesplank._errors import DataError, warn

_UNITS = {
    "second": "s|secs?|seconds?",
    "minute": "mins?|minutes?",
    "hour": "h|hrs?|hours?",
    "day": "d|days?|doy|jday|yday",
    "week": "wk|weeks?",
    "month": "months?",
    "year": "yrs?|years?",
}
_TIME_WORDS = re.compile(r"t|times?|date|datetime|timestamp|elapsed|datum|fecha|zeit")
_FILLERS = re.compile(r"of|in|since|from|after|start|inoculation|sampl(e|ing)|decimal|julian|utc")


def _words(name: Any) -> list[str]:
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name))
    return [word for word in re.findall("[a-z]+", parted.lower()) if not _FILLERS.fullmatch(word)]


def _unit(word: str) -> str | None:
    return next((unit for unit, forms in _UNITS.items() if re.fullmatch(forms, word)), None)


def names_time(name: Any) -> bool:
    """Whether a name is like "hours", "Time (h)" or "day_of_year", and not "T" or "day_length"."""
    words = _words(name)
    if name in ("T", "S", "s", "D", "H"):  # temperature, salinity, depth
        return False
    return bool(words) and all(_TIME_WORDS.fullmatch(word) or _unit(word) for word in words)


def stated_unit(name: Any) -> str | None:
    """The unit of time that a name states, if any. Of two, as in "year_day", it is the shorter."""
    stated = set(map(_unit, _words(name))) if names_time(name) else set()
    return next((unit for unit in _UNITS if unit in stated), None)


def _holds_dates(column: pd.Series) -> bool:
    first = next(iter(column.dropna()), None)
    return isinstance(first, datetime.date | datetime.timedelta | pd.Period) or (
        isinstance(first, str) and bool(re.match(r"\s*\d+[-/.]\d+[-/.]\d+", first))
    )


def _same_numbers(column: pd.Series, index: pd.Index) -> bool:
    return column.dtype.kind in "iuf" and np.array_equal(column, index)


def _rises(column: pd.Series, index: pd.Index) -> bool:
    rising = column.dtype.kind in "iuf" and column.is_monotonic_increasing and column.is_unique
    return rising and len(column) > 2 and not _same_numbers(column, index)


def check(table: pd.DataFrame, used: Collection[Any], samples: pd.Series | None = None) -> None:
    """Refuse or doubt an index that seems not to be the time.

    `used` are the columns that hold something else, and `samples` the times of what is forced.
    """
    index = table.index
    if isinstance(index, pd.MultiIndex):
        raise DataError(
            "The forcing must be indexed by time alone. Give it one date a row, and make any other "
            "level a column with reset_index."
        )
    if index.name is not None or index.dtype.kind not in "iu":
        return
    others = [(name, dtypes.plain(column)) for name, column in table.items() if name not in used]
    timed = [(name, column) for name, column in others if names_time(name) or _holds_dates(column)]
    if any(_same_numbers(column, index) for _, column in timed):
        return
    confirm = "If the index is the time, name it with forcing.rename_axis('time')."
    named = [name for name, column in timed if column.nunique() > 1]
    if named and np.ptp(index) < 2 * len(index):  # wider gaps may well be those of times
        raise DataError(
            "The forcing must be indexed by time, but its index seems only to count the rows. Use "
            f"forcing.set_index({named[0]!r}). {confirm}"
        )
    for name in [*named, *(name for name, column in others if _rises(column, index))]:
        doubt = (
            f"The forcing's unnamed index is taken as its times, though column {name!r} may be the "
            f"time. If it is, use forcing.set_index({name!r}). {confirm}"
        )
        warn(doubt)
        return
    if samples is None or len(samples) < 0.8 * len(index) or not samples.index.isin(index).all():
        return
    if not _same_numbers(dtypes.plain(samples), samples.index):
        doubt = (
            "The forcing's row numbers are taken as its times, though it has one row for each of "
            f"the other times. If those are its times too, make them its index. {confirm}"
        )
        warn(doubt)


def check_units(forcing: pd.Index, time: Any) -> None:
    """Warn if a numeric index is named for another unit than the column `time` is."""
    theirs, ours = stated_unit(forcing.name), stated_unit(time)
    if forcing.dtype.kind in "iuf" and theirs and ours and theirs != ours:
        warn(
            f"The forcing's times are called {forcing.name!r}, but the other times are in "
            f"{ours}s. Numbers are not converted: give both in one unit."
        )
