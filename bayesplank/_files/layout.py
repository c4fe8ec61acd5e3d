"""Where a table lies among a file's rows: its delimiter, its header, and what is not data."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Any

from bayesplank._errors import DataError
from bayesplank._files import dates, numbers
from bayesplank._files.rows import Row, split
from bayesplank._text import plural

_MISSING = re.compile(
    r"|#?n/?a|n\.a\.?|<na>|na[nt]|null|none|missing|--?|[–—.?]|\\n|#nv", re.IGNORECASE
)
_LOOKED_AT = 300
_RANGE = re.compile(r"[<>≥]?=?\s*[0-9]+\s*(\+|[-–]\s*[0-9]+)?")
_UNIT = re.compile(
    r"[(\[].*[)\]]|(?![^\W\d]{4,}[ _(]|(?:chl|sst|din|srp)\b).*[/°%µμ].*"
    r"|[mkcun]?[gml]|m[23]|utc|psu|deg.*|counts?|ind.?|days|[ymd]{2,4}[-.ymd]+",
    re.IGNORECASE,
)
_TOTAL = re.compile(
    r"((grand )?totals?|sum|mean|average|median|sd|std|min|max|summe|gesamt):?", re.IGNORECASE
)


def is_missing(cell: Any) -> bool:
    return isinstance(cell, str) and bool(_MISSING.fullmatch(cell))


def _is_value(cell: Any) -> bool:
    if not isinstance(cell, str):
        return True
    return bool(numbers.parse(cell) or dates.parse(cell) or _RANGE.fullmatch(cell[:40]))


def _is_word(cell: Any) -> bool:
    return not is_missing(cell) and not _is_value(cell)


def _cell(row: Row, i: int) -> Any:
    return row.cells[i] if i < len(row.cells) else ""


def _filled(row: Row) -> int:
    return len(row.cells) - row.cells.count("")


def _of_units(row: Row) -> bool:
    cells = [cell for cell in row.cells if cell != ""]
    units = sum(bool(isinstance(c, str) and _UNIT.fullmatch(c[:40])) for c in cells)
    return 2 * units > len(cells) - (len(cells) > 2) and not any(
        _is_value(cell) and cell != "1" for cell in cells
    )


@dataclass(frozen=True)
class Guess:
    """The header's place among the rows, the columns that hold values, and how sure that is."""

    header: int
    valued: list[int]
    words: int


def _valued(rows: list[Row]) -> list[int]:
    """The columns that, in the later rows, mostly hold numbers, dates or classes."""
    later, found = rows[len(rows) // 2 :][:60], []
    for i in range(max(len(row.cells) for row in later)):
        cells = [_cell(row, i) for row in later if not is_missing(_cell(row, i))]
        if cells and 2 * sum(map(_is_value, cells)) >= len(cells):
            found.append(i)
    return found


def _guess(rows: list[Row]) -> Guess:
    """The header has the most words above values, of the rows before the data begin."""
    rows = rows[:_LOOKED_AT]
    valued, fullest = _valued(rows), max(map(_filled, rows[len(rows) // 2 :]))
    best, rank, since = -1, (0, 0), 0  # `since` counts the rows of data below the best
    for place, row in enumerate(rows[:-1]):
        words, filled = sum(_is_word(_cell(row, i)) for i in valued), _filled(row)
        if filled < min(fullest, 2) or str(row.cells[0]).endswith(":"):
            continue
        if not words:
            if (since := since + 1) >= 3 and best >= 0:
                break
            continue
        units = (
            best == place - 1 >= 0
            and rank[1] >= filled
            and _of_units(row)
            and not any(_is_value(c) for c in rows[best].cells if c != "")
        )
        # Of equals the lower wins, unless it is a slip among the data, or the names again.
        lower = (
            since <= (fullest > 1)
            and row.cells != rows[best].cells
            and not any(_is_value(c) for c in row.cells if c != "")
        )
        if not units and ((words, filled) > rank or ((words, filled) == rank and lower)):
            best, rank, since = place, (words, filled), 0
    if best >= 0:
        return Guess(best, valued, rank[0])
    return Guess(
        next(i for i, row in enumerate(rows) if _filled(row) >= min(fullest, 2)), valued, 0
    )


def delimiter_of(text: str, header: int | None) -> str:
    """The one under which a header fits the rows below it, and most cells are values."""
    scores, failure = {}, None
    for delimiter in (",", ";", "\t", "|", "", " "):
        try:
            rows = [row for row in split(text, delimiter, _LOOKED_AT) if row.line >= (header or 0)]
        except DataError as error:
            failure = failure or error
            continue
        if not rows:
            continue
        first = 0 if header else _guess(rows).header
        names, body = rows[first], rows[first + 1 : first + 41]
        fitting = [
            row for row in body if not any(cell != "" for cell in row.cells[len(names.cells) :])
        ]
        values = sum(any(not _is_word(c) and c != "" for c in row.cells) for row in fitting)
        wide = len(names.cells) > 1
        if (wide or not delimiter) and any(map(_is_word, names.cells)):
            even = sum(len(row.cells) == len(names.cells) for row in body)
            if delimiter != " " or (even == len(body) and 2 * values > len(body)):
                stray = sum(mark in str(names.cells) for mark in (";", "\\t"))
                plain = wide and delimiter != " "
                scores[delimiter] = (
                    2 * values > len(body),
                    plain,
                    -stray,
                    not delimiter,
                    even,
                    len(names.cells),
                )
    # Rows that are too long must be reported under their own delimiter, not hidden by a lesser one.
    if failure and not any(score[:2] == (True, True) for score in scores.values()):
        raise failure
    if not any(score[0] or score[1] for score in scores.values()):
        return max(",;\t", key=text[:10_000].count)
    best = max(scores, key=lambda delimiter: scores[delimiter])
    return best if scores[best][0] else max(scores, key=lambda d: (scores[d][1], scores[d][5]))


def _name(cell: Any, place: int) -> str:
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    text = " ".join(unicodedata.normalize("NFC", str(cell)).split()).removesuffix(" 00:00:00")
    return unguarded(text) or f"column {place + 1}"


def unguarded(text: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from taking text for a formula."""
    return text[1:] if text[:1] == "'" and text[1:2] in ("=", "+", "-", "@") else text


def _lines(rows: list[Row]) -> str:
    listed = ", ".join(str(row.line) for row in rows[:6]) + ", ..." * (len(rows) > 6)
    return f"{'lines' if len(rows) > 1 else 'line'} {listed}"


def _header(rows: list[Row], line: int | None, doubts: list[str]) -> Guess:
    if line is not None:
        place = next((i for i, row in enumerate(rows) if row.line == line), None)
        if place is None:
            raise DataError(f"header={line}, but that line is empty or absent. Count from 1.")
        return Guess(place, _valued(rows[place : place + _LOOKED_AT]), 1)
    found = _guess(rows)
    row = rows[found.header]
    if not any(map(_is_word, row.cells)):
        raise DataError(
            f"No row of column names was found above line {row.line}. Add one, or give header=, "
            "its line's number."
        )
    if found.valued and not found.words and len(rows) > 1:
        doubts.append(
            f"Line {row.line} was taken for the column names, though it looks like data. Give "
            f"header={row.line} if that is right, or else add a row of names."
        )
    return found


def table(
    rows: list[Row], line: int | None, delimited: bool, notes: list[str], doubts: list[str]
) -> tuple[list[str], list[Row]]:
    """The names, and the rows of data, each as long as the names."""
    if not rows:
        raise DataError("It is empty. Check the path, and the sheet.")
    found = _header(rows, line, doubts)
    header, body, valued = rows[found.header], rows[found.header + 1 :], found.valued
    if found.header:
        notes.append(f"The names are on line {header.line}; what is above them was skipped.")

    def wordy(row: Row) -> bool:
        return not any(_is_value(_cell(row, i)) for i in valued if _cell(row, i) != "")

    left_out: dict[str, list[Row]] = {
        "units": [],
        "comments": [],
        "the names again": [],
        "a footnote": [],
        "empty": [],
    }
    if valued and body and _of_units(body[0]):
        left_out["units"].append(body.pop(0))
    while valued and body:
        last = body[-1]
        label = next(cell for cell in last.cells if cell != "")
        if (
            isinstance(label, str)
            and _TOTAL.fullmatch(label)
            and sum(label in row.cells for row in body[-50:]) == 1
        ):
            doubts.append(
                f"Line {body.pop().line}, {label!r}, was left out, as a summary of the rest."
            )
        elif (
            _filled(last) == 1 < _filled(header)
            and _is_word(last.cells[0])
            and wordy(last)
            and (0 in valued or " " in label)
        ):
            left_out["a footnote"].insert(0, body.pop())
        else:
            break
    kept = []
    for row in body:
        if row.cells[0] == header.cells[0] and row.cells == header.cells:
            left_out["the names again"].append(row)
        elif (
            str(row.cells[0])[:1] == "#"
            and _is_word(row.cells[0])
            and _filled(row) < max(_filled(header), 2)
            and wordy(row)
            and not row.cells[0].endswith(("!", "?"))
        ):
            left_out["comments"].append(row)
        elif _filled(header) > 1 and all(map(is_missing, row.cells)):
            left_out["empty"].append(row)
        else:
            kept.append(row)
    notes += [f"Left out as {what}: {_lines(lost)}." for what, lost in left_out.items() if lost]
    if not kept:
        raise DataError(f"It has no rows below the names on line {header.line}. Check header=.")

    width = len(header.cells) if delimited else max(len(row.cells) for row in (header, *kept))
    for row in kept:
        if len(row.cells) > width and any(cell != "" for cell in row.cells[width:]):
            raise DataError(
                f"Line {row.line} has {len(row.cells)} cells, but there are "
                f"{plural(width, 'name')} on line {header.line}. Quote any cell that holds the "
                "delimiter, such as a decimal comma; or give delimiter= or header=."
            )
    named = max(i for i, cell in enumerate(header.cells) if cell != "") + 1
    if delimited and (short := [row for row in kept if len(row.cells) < named]):
        doubts.append(f"Too few cells on {_lines(short)}: the last ones were taken to be empty.")
    used = [i for i in range(width) if any(_cell(row, i) != "" for row in (header, *kept))]
    if len(used) < width or any(len(row.cells) != width for row in kept):
        kept = [Row(row.line, [_cell(row, i) for i in used]) for row in kept]
    return [_name(_cell(header, i), i) for i in used], kept
