"""`read_table`."""

import os
import re
from collections.abc import Iterable
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd

from bayesplank._data import columns
from bayesplank._data.names import find
from bayesplank._errors import DataError, announce, choices, warn
from bayesplank._files import layout, numbers, rows
from bayesplank._files.values import Column, Options

_DECLARED = re.compile(r'"?sep=(.)"?[^\S\r\n]*(?=[\r\n])', re.IGNORECASE)


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    header: int | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    missing: Iterable[str | float] | str | float | None = None,
    text: Iterable[str] | str = (),
) -> pd.DataFrame:
    """Read a CSV, TSV or xlsx file as it was saved. Each option is needed only if an error asks.

    Classes such as "4-17" or ">350", and limits such as "<0.05", stay as text, which the models
    understand. What was skipped or assumed is logged, and kept in ``attrs["notes"]``.

    Parameters
    ----------
    path
        The file.
    sheet
        The name of a workbook's sheet.
    header
        The line that has the column names, counting from 1 as a spreadsheet does.
    delimiter, encoding
        Of a text file, such as ``";"`` and ``"cp1250"``.
    decimal
        ``"."`` or ``","``. The other then separates thousands.
    day_first
        Whether 01/02/2024 is the first of February.
    missing
        The codes for a missing value, besides empty cells and the usual spellings of NA. Without
        it, a code such as -9999 is taken as missing, with a warning.
    text
        Columns to leave as text, such as labels with leading zeros.
    """
    table, _ = numbered(path, sheet, header, delimiter, encoding, decimal, day_first, missing, text)
    return table


def _listed(name: str, given: Any, kinds: Any) -> tuple[Any, ...]:
    items = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    if not all(isinstance(item, kinds) for item in items):
        raise DataError(f"{name} must be a list such as ['x'], not {given!r}.")
    return items


def _rows(
    data: bytes,
    sheet: Any,
    header: int | None,
    delimiter: Any,
    encoding: Any,
    notes: list[str],
    doubts: list[str],
) -> tuple[list[rows.Row], str | None]:
    if data.startswith(b"PK\x03\x04"):
        if delimiter is not None or encoding is not None:
            raise DataError("A workbook has no delimiter or encoding. Leave those options out.")
        return rows.workbook(data, sheet, notes, doubts), None
    if sheet is not None:
        raise DataError("It is a text file, and has no sheets. Leave out sheet=.")
    content = rows.decode(data, encoding, notes)
    if declared := _DECLARED.match(content):
        content, delimiter = content[declared.end() :], delimiter or declared[1]
    if delimiter is None:
        delimiter = layout.delimiter_of(content, header)
    elif not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n':
        raise DataError(f"delimiter must be one character, such as ';', not {delimiter!r}.")
    found = rows.split(content, delimiter)
    doubts += rows.swallowed(found, delimiter) if '"' in content else []
    return found, delimiter


def numbered(
    path: Any,
    sheet: str | None,
    header: int | None,
    delimiter: str | None,
    encoding: str | None,
    decimal: str | None,
    day_first: bool | None,
    missing: Any,
    text: Any,
) -> tuple[pd.DataFrame, list[int]]:
    """The table, and the line of the file that each row came from."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"path must name a file, not be a {type(path).__name__}.")
    if decimal not in (None, ".", ","):
        raise DataError(f"decimal must be '.' or ',', not {decimal!r}.")
    header = None if header is None else columns.whole_number("header", header, 1)
    day_first = None if day_first is None else columns.flag("day_first", day_first)
    codes = None if missing is None else _listed("missing", missing, str | Real)
    if codes:  # so that "-9999" covers -9999.0 too
        parsed = [numbers.parse(code) for code in codes if isinstance(code, str)]
        codes += tuple(n.value(n.decimal or decimal or ".") for n in parsed if n and not n.below)
    source, notes, doubts = Path(path).expanduser(), list[str](), list[str]()
    try:
        found, mark = _rows(rows.content(source), sheet, header, delimiter, encoding, notes, doubts)
        names, body = layout.table(found, header, mark is not None, notes, doubts)
        lines, options = [row.line for row in body], Options(decimal, day_first, codes, mark or "")
        cells = zip(*(row.cells for row in body), strict=True)
        every = [Column(name, own, lines, options) for name, own in zip(names, cells, strict=True)]
        plain = set()
        for name in _listed("text", text, str):
            if (matched := find(name, names)) is None:
                raise DataError(f"text names {name!r}, which is no column. {choices(name, names)}")
            plain.add(matched)
        evidence = numbers.Evidence.of(
            number for each in every if each.name not in plain for number in each.numerals.values()
        )
        parts = [c.as_text() if c.name in plain else c.read(evidence, notes, doubts) for c in every]
    except DataError as error:
        raise DataError(f"{source.name}: {error}") from None
    table = pd.concat(parts, axis=1).set_axis(names, axis=1)
    table.attrs["notes"] = [f"{source.name}: {sentence}" for sentence in (*notes, *doubts)]
    for sentence in table.attrs["notes"][: len(notes)]:
        announce(sentence)
    warn(*table.attrs["notes"][len(notes) :])
    return table, lines
