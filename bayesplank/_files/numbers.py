"""Numbers as people type them, with either decimal mark."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

_SIGN, _POWER = "[-+]?", "(?:[eE][-+]?[0-9]{1,4})?"
_SPACED = re.compile(r"(?<=[0-9])[ \u00a0\u2009\u202f'’](?=[0-9]{3}(?![0-9]))")
_WHOLE = re.compile(rf"{_SIGN}(?:[0-9]+{_POWER}|inf(?:inity)?)", re.IGNORECASE)
_EITHER = re.compile(rf"{_SIGN}[1-9][0-9]{{0,2}}([.,])[0-9]{{3}}")
_FRACTION = re.compile(rf"{_SIGN}(?:[0-9]*([.,])[0-9]+|[0-9]+(\.)){_POWER}")
_GROUPED = re.compile(
    rf"{_SIGN}[1-9][0-9]{{0,2}}([.,])[0-9]{{3}}(?:\1[0-9]{{3}})*(?:(?!\1)[.,][0-9]+)?"
)
_BELOW = re.compile(r"[<≤]=?\s*")
_SYMBOLS = str.maketrans(
    {"−": "-", "∞": "inf"} | dict(zip("０１２３４５６７８９．，－", "0123456789.,-", strict=True))
)
OTHER = {".": ",", ",": "."}


@dataclass(frozen=True)
class Number:
    """`decimal` is the mark that it proves to be the decimal one, if any.

    `doubtful` is the mark in a number such as 1,234. `below` is whether it followed a "<".
    """

    text: str
    below: bool
    decimal: str = ""
    doubtful: str = ""
    grouped: bool = False

    def value(self, decimal: str) -> float:
        return float(self.text.replace(OTHER[decimal], "").replace(decimal, "."))


def parse(cell: str) -> Number | None:
    if len(cell) > 80:
        return None
    below = _BELOW.match(cell)
    text = cell[below.end() if below else 0 :].translate(_SYMBOLS)
    if re.match(r"[-+]?[1-9][0-9]{0,2}[^0-9.,]", text):
        text = _SPACED.sub("", text)
    if _WHOLE.fullmatch(text):
        return Number(text, bool(below))
    if found := _EITHER.fullmatch(text):
        return Number(text, bool(below), doubtful=found[1])
    if found := _FRACTION.fullmatch(text):
        return Number(text, bool(below), decimal=found[1] or ".")
    if found := _GROUPED.fullmatch(text):
        return Number(text, bool(below), decimal=OTHER[found[1]], grouped=True)
    return None


@dataclass(frozen=True)
class Evidence:
    """The marks seen as decimal ones, and those seen between thousands."""

    decimals: frozenset[str]
    thousands: frozenset[str]

    @classmethod
    def of(cls, numbers: Iterable[Number]) -> "Evidence":
        seen = {(number.decimal, number.grouped) for number in numbers if number.decimal}
        return cls(
            frozenset(mark for mark, _ in seen),
            frozenset(OTHER[m] for m, grouped in seen if grouped),
        )


def decimal_mark(doubtful: str, column: Evidence, file: Evidence, usual: bool) -> str | None:
    """The decimal mark of a number such as 1,234 or 1.234, or None if nothing settles it.

    `usual` is whether a point is the decimal mark in the absence of any evidence.
    """
    for seen in (column, file):
        if doubtful in seen.thousands and doubtful not in seen.decimals:
            return OTHER[doubtful]
        if doubtful in seen.decimals and doubtful not in seen.thousands:
            # A stray comma among points says nothing of another.
            mixed = doubtful == "," and "." in column.decimals
            foreign = seen is file and OTHER[doubtful] in column.decimals
            return None if mixed or foreign else doubtful
    return "." if usual and doubtful == "." and not file.decimals else None
