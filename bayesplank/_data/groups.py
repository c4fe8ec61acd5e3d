"""The groups into which one or more columns sort a table's rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from bayesplank._data import columns, dtypes
from bayesplank._data.names import alike, folded
from bayesplank._errors import DataError, choices, forgivable
from bayesplank._text import plural
from bayesplank._types import Booleans, Integers

_MOST_LISTED = 20
_NUMBER = re.compile(r"\s*[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?\s*")


def label(value: object) -> str:
    """A cell as a group's name. Station 21 has one name, whether stored as 21 or as 21.0."""
    value = dtypes.scalar(value)
    if isinstance(value, tuple):
        return ", ".join(map(label, value))
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, pd.Timestamp):
        return str(value).removesuffix(" 00:00:00")
    return str(value)


def portable(column: pd.Series) -> pd.Series:
    """The column in a form that has the same labels after saving: numbers, or else text."""
    cells, missing = column.astype(object), columns.empty(column)
    if all(isinstance(cell, Real) and not isinstance(cell, bool) for cell in cells[~missing]):
        plain = pd.to_numeric(cells.where(~missing, np.nan))
        if list(map(label, plain[~missing])) == list(map(label, cells[~missing])):
            return plain
    return pd.Series(np.where(missing, "", list(map(label, cells))), column.index, name=column.name)


def _labels(table: pd.DataFrame, by: Sequence[str], needed: Booleans) -> list[tuple[str, ...]]:
    for name in by:
        remedy = "Fill it in, or drop the row."
        empty = columns.empty(table[name])
        columns.refuse(table[name].mask(empty), empty & needed, "names no group", remedy)
    return list(zip(*(map(label, table[name].astype(object)) for name in by), strict=True))


def listed(names: Sequence[str]) -> str:
    more = len(names) - _MOST_LISTED
    return ", ".join(names[:_MOST_LISTED]) + (f" and {more} more" if more > 0 else "")


def _natural(key: tuple[str, ...]) -> list[tuple[float, str]]:
    """Numbers by size, then words by the alphabet."""
    return [(float(part) if _NUMBER.fullmatch(part) else np.inf, part) for part in key]


def _shortened(name: str) -> str:
    """0.1 for 0.10000000149011612, which a column has if it was once in single precision."""

    def short(found: re.Match) -> str:
        single = np.float32(found[0])
        return label(single) if float(single) == float(found[0]) else found[0]

    return re.sub(r"\d+\.\d{8,}", short, name)


def _positions(labels: Sequence[str], names: Sequence[str]) -> Integers:
    """The place among the names of what each label means, or -1."""
    places = {folded(_shortened(name)): i for i, name in enumerate(names)}
    places |= {folded(name): i for i, name in enumerate(names)}
    places |= {name: i for i, name in enumerate(names)}
    found = {each: places.get(each, places.get(folded(each), -1)) for each in set(labels)}
    return np.array([found[each] for each in labels], dtype=np.int64)


@dataclass(frozen=True)
class Groups:
    """`index` is each row's place in `names`, or -1 in none. Without `by` there is one group."""

    by: tuple[str, ...]
    names: tuple[str, ...]
    index: Integers
    unsampled: tuple[str, ...] = ()

    @classmethod
    def read(cls, table: pd.DataFrame, by: Sequence[str], sampled: Booleans) -> "Groups":
        """The groups that have a sample, in sorted order."""
        if not by:
            return cls((), ("",), np.zeros(len(table), dtype=np.int64))
        keys = _labels(table, by, sampled)
        found = {key for key, used in zip(keys, sampled, strict=True) if used}
        names = [label(key) for key in sorted(found, key=_natural)]
        with forgivable():
            if len(set(names)) < len(names):
                raise DataError(f"Two groups of {list(by)} would have one name. Remove the commas.")
            for sentence in alike(names, f"Column {label(tuple(by))!r} has the groups"):
                raise DataError(sentence)
        index = _positions([label(key) for key in keys], names)
        named = ~np.any([columns.empty(table[name]) for name in by], axis=0)
        unsampled = dict.fromkeys(label(keys[row]) for row in np.flatnonzero(named & (index < 0)))
        return cls(tuple(by), tuple(names), index, tuple(unsampled))

    def of(self, table: pd.DataFrame) -> Integers:
        """The group of each row of another table."""
        table = columns.select(table, self.by)
        if not self.by:
            return np.zeros(len(table), dtype=np.int64)
        names = [label(key) for key in _labels(table, self.by, np.full(len(table), True))]
        index = _positions(names, self.names)
        hint = choices(names[index.argmin()], self.names)
        column = pd.Series(names, table.index, name=label(self.by))
        columns.refuse(column, index < 0, "is no fitted group", hint)
        return index

    def places(self, table: pd.DataFrame) -> Integers:
        """The group of each row of another table, or -1 if it is in none."""
        keys = _labels(columns.select(table, self.by), self.by, np.full(len(table), False))
        return _positions([label(key) for key in keys], self.names)

    def extended(self, table: pd.DataFrame, needed: Booleans) -> "Groups":
        """The groups of another table's rows, with any new ones after the fitted."""
        if not self.by:
            return Groups((), self.names, np.zeros(len(table), dtype=np.int64))
        labels = list(map(label, _labels(columns.select(table, self.by), self.by, needed)))
        unseen = np.flatnonzero(_positions(labels, self.names) < 0)
        names = (*self.names, *{folded(labels[row]): labels[row] for row in unseen}.values())
        return Groups(self.by, names, _positions(labels, names))

    def members(self, table: pd.DataFrame, group: int) -> Booleans:
        """Which rows of another table are in a group."""
        return self.places(table) == group

    def describe(self, noun: str, sampled: Booleans) -> list[str]:
        """How many there are, with the numbers of samples of the first few."""
        if not self.by:
            return []
        sizes = zip(self.names, np.bincount(self.index[sampled]), strict=True)
        sizes_listed = listed([f"{name} ({size})" for name, size in sizes])
        lines = [f"{plural(len(self.names), noun)}, with their samples: {sizes_listed}."]
        if self.unsampled:
            lines.append(f"Left out for having no sample: {listed(self.unsampled)}.")
        return lines

    def place(self, group: int) -> str:
        """Words that follow a column's name to say which group is meant."""
        return f" for {label(self.by)} {self.names[group]!r}" if self.by else ""

    def title(self, group: int) -> str:
        return f"{label(self.by)} {self.names[group]}" if self.by else ""
