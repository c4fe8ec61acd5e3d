"""From a column's cells to numbers, dates or text."""

import datetime
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesplank._data import columns
from bayesplank._errors import DataError
from bayesplank._files import dates, numbers
from bayesplank._files.layout import is_missing, unguarded
from bayesplank._text import plural

_DATE_NAME = re.compile(r"date|datum|fecha|^day$|^time$", re.IGNORECASE)


@dataclass(frozen=True)
class Options:
    """`missing` is None unless the user has named the codes."""

    decimal: str | None
    day_first: bool | None
    missing: tuple[Any, ...] | None
    delimiter: str


@dataclass(frozen=True)
class Column:
    name: str
    cells: Sequence[Any]
    lines: Sequence[int]
    options: Options

    @cached_property
    def _words(self) -> list[str]:
        """Each distinct text that is not a missing value."""
        codes = {
            code.strip().lower() for code in self.options.missing or () if isinstance(code, str)
        }
        texts = (cell for cell in dict.fromkeys(self.cells) if isinstance(cell, str))
        return [text for text in texts if not is_missing(text) and text.lower() not in codes]

    def _mostly(self, parsed: dict[str, Any], kinds: Any) -> bool:
        words = set(self._words)
        fitting = sum(
            c in parsed if isinstance(c, str) else isinstance(c, kinds) for c in self.cells
        )
        present = sum(not isinstance(cell, str) or cell in words for cell in self.cells)
        return 2 * fitting > present

    @cached_property
    def numerals(self) -> dict[str, numbers.Number]:
        """The texts that are numbers, unless the column is one of words or of classes."""
        parsed = {text: found for text in self._words if (found := numbers.parse(text))}
        if any(
            len(n.text) > 15 and n.text.isdigit() and float(n.text) != int(n.text)
            for n in parsed.values()
        ):
            return {}  # labels, which as floats would run together
        return (
            parsed if len(parsed) == len(self._words) or self._mostly(parsed, int | float) else {}
        )

    def _place(self, text: Any) -> str:
        return f"Column {self.name!r}, line {self.lines[self.cells.index(text)]}: {text!r}"

    def _numbers(self, file: numbers.Evidence) -> dict[str, Any]:
        given, found = self.options.decimal, dict[str, Any]()
        own = numbers.Evidence.of(self.numerals.values())
        marks = {
            m: given or numbers.decimal_mark(m, own, file, self.options.delimiter) for m in ".,"
        }
        for text, number in self.numerals.items():
            mark = number.decimal or (marks[number.doubtful] if number.doubtful else ".")
            if mark is None:
                raise DataError(
                    f"{self._place(text)} may be {number.value('.'):g} or {number.value(','):g}. "
                    "Give decimal='.' for the first, or decimal=',' for the second."
                )
            if given and number.decimal and number.decimal != given:
                raise DataError(f"{self._place(text)} does not fit decimal={given!r}. Correct one.")
            found[text] = f"<{number.value(mark)!r}" if number.below else number.value(mark)
        return found

    def _day_first(self, parsed: dict[str, dates.Date]) -> bool:
        either = {text: date for text, date in parsed.items() if date.mark}
        days = [text for text, date in either.items() if date.month > 12 >= date.day]
        months = [text for text, date in either.items() if date.day > 12 >= date.month]
        given = self.options.day_first
        if days and months:
            raise DataError(
                f"{self._place(days[0])} has the day first, but {months[0]!r} has the month first. "
                "Write them all as year-month-day."
            )
        if given is not None and (against := months if given else days):
            raise DataError(
                f"{self._place(against[0])} does not fit day_first={given}. Correct one."
            )
        if given is not None or days or months:
            return bool(given or days)
        for text, date in either.items():
            if date.month != date.day and date.mark != ".":  # dots always have the day first
                raise DataError(
                    f"{self._place(text)} may have the day or the month first, and no other date "
                    "settles it. Give day_first=True or day_first=False."
                )
        return True

    def _dates(self, notes: list[str]) -> dict[str, Any]:
        parsed = {text: date for text in self._words if (date := dates.parse(text))}
        if not parsed or not self._mostly(parsed, datetime.date):
            return {}
        day_first = self._day_first(parsed)
        found = {text: value for text, date in parsed.items() if (value := date.value(day_first))}
        if short := [text for text in found if len(parsed[text].year) == 2]:
            notes.append(
                f"Column {self.name!r} has two-digit years: {short[0]!r} was read as "
                f"{found[short[0]]:%Y-%m-%d}."
            )
        return found

    def _without_codes(self, values: np.ndarray, doubts: list[str]) -> np.ndarray:
        given = self.options.missing
        named = [code for code in given or () if not isinstance(code, str)]
        values = np.where(np.isin(values, named), np.nan, values)
        for code in np.unique(values[columns.sentinels(values)]):
            rows = np.flatnonzero(values == code)
            where = (
                f"Column {self.name!r} has {code:g} in {plural(len(rows), 'row')}, from line "
                f"{self.lines[rows[0]]}."
            )
            if given is None and (code < 0 or code > 1e19):
                values[rows] = np.nan
                doubts.append(
                    f"{where} It was taken for a missing value. Give missing=[{code:g}] to confirm "
                    "that, or missing=[] if it is data."
                )
            else:
                doubts.append(f"{where} If it stands for a missing value, give missing=[{code:g}].")
        return values

    def as_text(self) -> pd.Series:
        return pd.Series([None if cell == "" else unguarded(str(cell)) for cell in self.cells])

    def read(self, file: numbers.Evidence, notes: list[str], doubts: list[str]) -> pd.Series:
        """Cells that fit no type stay as text among the rest, for a model to refuse by name."""
        known: dict[str, Any] = {t: unguarded(unicodedata.normalize("NFC", t)) for t in self._words}
        known |= self._numbers(file) or self._dates(notes)
        cells = [known.get(cell, np.nan) if isinstance(cell, str) else cell for cell in self.cells]
        numeric = np.array([type(cell) in (int, float) for cell in cells])
        values = np.array(
            [c if ok else np.nan for c, ok in zip(cells, numeric, strict=True)], float
        )
        values = self._without_codes(values, doubts)
        if numeric.all():
            return self._numeric(values, notes)
        column = pd.Series(cells, dtype=object).mask(numeric & np.isnan(values))
        if all(isinstance(cell, datetime.date) for cell in column.dropna()):
            return pd.Series(np.array(list(column.where(column.notna(), None)), "datetime64[us]"))
        return column.infer_objects()

    def _numeric(self, values: np.ndarray, notes: list[str]) -> pd.Series:
        if re.search("date|datum|fecha", self.name, re.I) and np.all(
            (values > 1e4) & (values < 6e4)
        ):
            days = (pd.Timestamp("1899-12-30") + pd.to_timedelta(values, "D")).round("s")
            notes.append(
                f"Column {self.name!r} was read as a spreadsheet's day numbers: {values[0]:g} is "
                f"{days[0]:%Y-%m-%d}."
            )
            return pd.Series(days.as_unit("us"))
        if not np.all((values == np.rint(values)) & (np.abs(values) < 2**53)):
            return pd.Series(values)
        whole = pd.Series(values.astype(np.int64))
        if _DATE_NAME.search(self.name) and whole.between(18000101, 21991231).all():
            packed = pd.to_datetime(whole.astype(str), format="%Y%m%d", errors="coerce")
            if packed.notna().all():
                notes.append(
                    f"Column {self.name!r} was read as dates, such as {packed[0]:%Y-%m-%d}."
                )
                return packed.dt.as_unit("us")
        return whole
