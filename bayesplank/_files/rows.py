"""From a file's bytes to numbered rows of cells."""

import codecs
import csv
import io
import re
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from bayesplank._errors import DataError, choices

MOST_BYTES, MOST_ROWS, MOST_COLUMNS, MOST_CELLS = 200_000_000, 1_000_000, 10_000, 20_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook",
    b"\x1f\x8b": "compressed",
    b"%PDF": "a PDF",
    b"\x89HDF": "a netCDF file, such as bp.load opens",
    b"\x89PNG": "a picture",
}
_RESAVE = "Save the table as CSV or as .xlsx."
_SPACE = " \t\r\n\v\f\u00a0\u2007\u2009\u202f\u200b\u3000\ufeff"


class Row(NamedTuple):
    """`line` is as an editor or a spreadsheet numbers it. An empty cell is ""."""

    line: int
    cells: list[Any]


def content(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise DataError(f"It cannot be opened ({error.strerror}). Check the path.") from None
    if len(data) > MOST_BYTES:
        raise DataError(f"It is over {MOST_BYTES // 10**6} MB. Keep only the rows that you need.")
    for start, kind in _FOREIGN.items():
        if data.startswith(start):
            raise DataError(f"It is {kind}. {_RESAVE}")
    return data


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    head = data[:4000]
    if encoding is None:
        encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and 4 * head.count(0) > len(head):
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except (LookupError, TypeError):
        raise DataError(f"encoding={encoding!r} is unknown. Give one such as 'cp1252'.") from None
    except ValueError as error:
        line = data[: getattr(error, "start", 0)].count(b"\n") + 1
        if encoding:
            raise DataError(f"Line {line} is not {encoding}. Give the right encoding=.") from None
        # Numbers and dates are the same in every code page, so a wrong guess only spoils words.
        guess = "cp1252" if b"\n" in data or b"\r" not in data else "mac_roman"
        text = data.decode(guess, errors="replace")
        patchy = data.decode("utf-8", errors="replace")
        if 2 * patchy.count("\ufffd") < len(patchy) - len(patchy.encode("ascii", "ignore")):
            guess, text = "UTF-8 with stray bytes", patchy
        first = next(i for i, letter in enumerate(text) if not letter.isascii())
        word = re.findall(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text[max(first - 20, 0) : first + 21])
        notes.append(
            f"The text is not plain UTF-8, and was read as {guess}. If {word[0]!r} is wrong, give "
            "encoding=."
        )
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise DataError(f"It is not text. {_RESAVE}")
    return text


def _kept(rows: Iterable[Row]) -> Iterator[Row]:
    """Those that are not blank, with their cells trimmed, and within the limits."""
    count = size = 0
    for line, cells in rows:
        if len(cells) > MOST_COLUMNS and any(cell != "" for cell in cells[MOST_COLUMNS:]):
            raise DataError(
                f"Line {line} has over {MOST_COLUMNS} columns. Keep those that you need."
            )
        if (size := size + len(cells)) > MOST_CELLS:
            raise DataError(f"It has over {MOST_CELLS} cells. Keep only the part that you need.")
        cells = [cell.strip(_SPACE) if isinstance(cell, str) else cell for cell in cells]
        if cells.count("") < len(cells):
            if (count := count + 1) > MOST_ROWS:
                raise DataError(f"It has over {MOST_ROWS} rows. Keep only those that you need.")
            yield Row(line, cells)


def split(text: str, delimiter: str, most: int | None = None) -> list[Row]:
    """A delimiter of " " is any run of spaces, and "" leaves each line whole."""

    def numbered() -> Iterator[Row]:
        lines: Iterable[str] = io.StringIO(text, newline=None)
        lines = (line.strip() + "\n" for line in lines) if delimiter == " " else lines
        ended: list[bool] = []
        reader = csv.reader(
            _watched(lines, ended), delimiter=delimiter or "\x00", skipinitialspace=True
        )
        line = 1
        try:
            for cells in reader:
                if ended:  # the reader only looks past the end from inside quotes
                    raise csv.Error
                yield Row(line, cells)
                line = reader.line_num + 1
        except csv.Error:
            raise DataError(
                f'Line {line} has a quotation mark (") that is never closed, or a huge cell. '
                "Correct it."
            ) from None

    return list(islice(_kept(numbered()), most))


def _watched(lines: Iterable[str], ended: list[bool]) -> Iterator[str]:
    for line in lines:
        if len(line) > 100 * MOST_COLUMNS:
            raise csv.Error
        yield line
    ended.append(True)


def _sheet(page: Any) -> Iterator[Row]:
    page.reset_dimensions()  # which some programs state wrongly
    for line, cells in enumerate(page.iter_rows(values_only=True), 1):
        if line > 2**20:
            raise DataError(f"It has over {MOST_ROWS} rows. Keep only those that you need.")
        yield Row(line, ["" if cell is None else cell for cell in cells])


def _chosen(book: Any, sheet: str | None, notes: list[str]) -> str:
    pages = {page.title: page for page in book.worksheets}
    if sheet is not None:
        if not isinstance(sheet, str) or sheet not in pages:
            raise DataError(f"It has no sheet {sheet!r}. {choices(sheet, pages)}")
        return sheet
    tops = {
        name: list(islice(_kept(_sheet(page)), 100))
        for name, page in pages.items()
        if page.sheet_state == "visible"
    }
    used = [name for name, rows in tops.items() if rows]
    numeric = [
        name
        for name in used
        if sum(any(not isinstance(cell, str) for cell in row.cells) for row in tops[name]) > 2
    ]
    if len(found := numeric or used) > 1:
        raise DataError(f"It has several sheets with data. Give sheet=. {choices('', found)}")
    if len(used) > 1:
        notes.append(f"The sheet {found[0]!r} was read, since the others hold no numbers.")
    return (found or list(pages))[0]


def workbook(data: bytes, sheet: str | None, notes: list[str], doubts: list[str]) -> list[Row]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(each.file_size for each in archive.infolist()) > 2 * MOST_BYTES:
                raise DataError(f"It unpacks to over {MOST_BYTES // 500_000} MB. Keep less in it.")
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only)
                for only in (True, False)
            )
            name = _chosen(values, sheet, notes)
            rows = list(_kept(_sheet(values[name])))
            _require_results(formulas[name], values[name], {row.line: row.cells for row in rows})
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _fill_merged(archive.read(values[name]._worksheet_path), rows, notes, doubts)
        return rows
    except DataError:
        raise
    except Exception as error:  # a damaged archive can fail in any of its parsers
        raise DataError(f"It is damaged, or is no .xlsx workbook ({error}). {_RESAVE}") from None


def _fill_merged(xml: bytes, rows: list[Row], notes: list[str], doubts: list[str]) -> None:
    """A cell that is merged down a column holds for each of its rows."""
    from openpyxl.utils import range_boundaries

    lines, filled = [row.line for row in rows], dict[bool, str]()
    for name in re.findall(rb"mergeCell [^>]*ref=.([A-Z]+[0-9]+:[A-Z]+[0-9]+)", xml):
        column, first, other, last = range_boundaries(name.decode())
        spanned = rows[bisect_left(lines, first) : bisect_right(lines, last)]
        if len(spanned) < 2:
            continue
        top, *below = spanned
        if column != other or top.line != first or len(top.cells) < column:
            continue
        for row in below:
            row.cells.extend([""] * (column - len(row.cells)))
            row.cells[column - 1] = top.cells[column - 1]
        filled.setdefault(isinstance(top.cells[column - 1], int | float), name.decode())
    for numeric, name in filled.items():
        sentence = f"Merged cells such as {name} were repeated in each of their rows."
        if numeric:
            doubts.append(f"{sentence} If that is a measurement, it now counts several times.")
        else:
            notes.append(sentence)


def swallowed(rows: list[Row], delimiter: str) -> list[str]:
    """A sentence if a quotation mark, such as a ditto, seems to have made one cell of some rows."""
    for row in rows:
        for cell in row.cells:
            if ("\n" in cell or cell.endswith(delimiter or "\n")) and 0 < len(
                row.cells
            ) - 1 <= cell.count(delimiter):
                return [
                    f"A quoted cell from line {row.line} on holds what look like further rows. "
                    'If its quotation marks (") are dittos, replace them.'
                ]
    return []


def _require_results(formulas: Any, values: Any, found: dict[int, list[Any]]) -> None:
    """A formula that was never worked out would pass for an empty cell."""
    empty = {
        (line, i)
        for line, cells in _sheet(formulas)
        for i, cell in enumerate(cells)
        if isinstance(cell, str) and cell.startswith("=")
        if line not in found or found[line][i] == ""
    }
    for line, cells in enumerate(values.iter_rows() if empty else (), 1):
        for i, cell in enumerate(cells):
            if (line, i) in empty and cell.data_type == "n":  # and not a result of ""
                raise DataError(
                    f"Cell {cell.coordinate} has a formula but no result. Open the workbook in a "
                    "spreadsheet program, and save it again."
                )
