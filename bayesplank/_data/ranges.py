"""Classes that are written as their ranges of counts, such as "4-17" or ">350"."""

import datetime
import math
import re

import numpy as np
import pandas as pd

from bayesplank._data import columns
from bayesplank._data.scale import Scale
from bayesplank._types import Floats

_COUNT = r"([0-9]{1,3}(?:[, ][0-9]{3}){1,4}|[0-9]{1,15})(?:\.0+)?"
# Each form, with what it adds to its number for the lower and the upper bound.
_FORMS = (
    (re.compile(rf"(?:>=|≥) ?{_COUNT}|{_COUNT} ?(?:\+|or more)"), 0, math.inf),
    (re.compile(rf"> ?{_COUNT}"), 1, math.inf),
    (re.compile(rf"(?:<=|≤) ?{_COUNT}"), -math.inf, 0),
    (re.compile(rf"< ?{_COUNT}"), -math.inf, -1),
    (re.compile(_COUNT), 0, 0),
)
_BETWEEN = re.compile(rf"{_COUNT} ?(?:[-–—−‐‑]|to|\.\.) ?{_COUNT}")
_SPOILT = re.compile(r"\d{1,2}[-. ]+[^\W\d]{3}|[^\W\d]{3}[-. ]+\d{1,2}|\d+[-/.]\d+[-/.]\d+.*")


def bounds(cell: object) -> tuple[float, float] | None:
    """The least and the greatest count that a cell allows."""
    text = " ".join(str(cell)[:80].lower().split())
    if found := _BETWEEN.fullmatch(text):
        low, high = (float(re.sub("[, ]", "", part)) for part in found.groups())
        return low, high
    for form, below, above in _FORMS:
        if found := form.fullmatch(text):
            count = float(re.sub("[, ]", "", found[found.lastindex or 1]))
            return max(count + below, 0.0), count + above
    return None


def holds_ranges(column: pd.Series) -> bool:
    texts = {cell for cell in column.astype(object) if isinstance(cell, str)}
    return any(bounds(text) and pd.isna(pd.to_numeric(text, errors="coerce")) for text in texts)


def labels(column: pd.Series, scale: Scale, *, counts: bool) -> Floats:
    """Each row's class. A lone number is a class of one count, or with `counts` any count."""
    cells, seen = column.astype(object), ~columns.empty(column)
    low, high = np.array([bounds(cell) or (np.nan, np.nan) for cell in cells]).T
    spoilt = [isinstance(c, datetime.date) or bool(_SPOILT.fullmatch(str(c)[:80])) for c in cells]
    columns.refuse(
        column,
        seen & np.isnan(low) & np.array(spoilt),
        "is a date, which is what a spreadsheet makes of a range such as 4-17",
        "Format the column as text, and type those classes again.",
    )
    index = np.minimum(np.searchsorted(scale.upper, low), len(scale.upper) - 1)
    lower, upper = np.take(scale.lower, index), np.take(scale.upper, index)
    # An open top class is often printed with an end.
    whole = (low == lower) & ((high == upper) | (np.isinf(upper) & (high > low)))
    columns.refuse(
        column,
        seen & ~(whole | (counts & (low == high) & (high <= upper))),
        f"is not the range of a class of {scale!r}",
        "Correct it, or give your own bp.Scale. Among ranges, a lone number is a count.",
    )
    return np.where(seen, index + scale.first_class, np.nan)
