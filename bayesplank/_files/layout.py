"""Where a table lies among a file's rows: its delimiter, its header, and what is not data."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from typing import Any

from bayesplank._data import ranges
from bayesplank._errors import DataError
from bayesplank._files import dates, numbers
from bayesplank._files.rows import Row, split
from bayesplank._text import plural

_MISSING = re.compile(
    r"|#?n/?a|n\.a\.?|<na>|na[nt]|null|none|missing|--?|[–—.?]|\\n|#nv", re.IGNORECASE
)
_LOOKED_AT = 300
_UNIT = re.compile(
    r"[(\[].*[)\]]|(?![^\W\d]{4,}[ _(]|(?:chl|sst|din|srp)\b).*([/°%µμ]|[ml]-[123]).*"
    r"|[mkcun]?[gml]|m[23]|c|celsius|utc|psu|pp[mt]|deg.*|counts?|ind.?|days|[ymd]{2,4}[-.ymd]+",
    re.IGNORECASE,
)
# What people write in a column of numbers, and so is no name.
_MARK = re.compile(
    r"\W+|n\.?[dms]\.?|<?b?[dl]o?[dlq]|tr(ace)?|present|absent|lost|tntc", re.IGNORECASE
)
_TOTAL = re.compile(
    r"((grand |sub-?)?totals?( .*)?|sum|mean|average|median|summe|gesamt):?", re.IGNORECASE
)


def is_missing(cell: Any) -> bool:
    return isinstance(cell, str) and bool(_MISSING.fullmatch(cell))


def _is_value(cell: Any) -> bool:
    if not isinstance(cell, str):
        return True
    return bool(numbers.parse(cell) or dates.parse(cell) or ranges.bounds(cell))


def _is_word(cell: Any) -> bool:
    return not (is_missing(cell) or _is_value(cell) or _MARK.fullmatch(cell[:40]))


def _cell(row: Row, i: int) -> Any:
    return row.cells[i] if i < len(row.cells) else ""


def _filled(row: Row) -> int:
    return len(row.cells) - row.cells.count("")


def _has_values(row: Row) -> bool:
    return any(_is_value(cell) for cell in row.cells if cell != "")


def _of_units(row: Row, valued: list[int]) -> bool:
    units = [i for i, cell in enumerate(row.cells) if _UNIT.fullmatch(str(cell)[:40])]
    most = 2 * len(units) > _filled(row) - (_filled(row) > 2)
    return most and not set(units).isdisjoint(valued) and not _has_values(row)


@dataclass(frozen=True)
class Guess:
    """The header's place among the rows, and the columns that hold values."""

    header: int
    valued: list[int]
    sure: bool = True


def _valued(rows: list[Row]) -> list[int]:
    """The columns that, in the later rows, mostly hold numbers, dates or classes."""
    later, found = rows[len(rows) // 2 :][:60], []
    for i in range(max(len(row.cells) for row in later)):
        cells = [_cell(row, i) for row in later if not is_missing(_cell(row, i))]
        if cells and 2 * sum(map(_is_value, cells)) >= len(cells):
            found.append(i)
    return found


def _guess(rows: list[Row]) -> Guess:
    """The first row that spans the table, unless one soon after is more clearly the names.

    In doubt the first stands: names taken for data are refused loudly, but the reverse loses rows.
    """
    rows = rows[:_LOOKED_AT]
    valued, fullest = _valued(rows), max(map(_filled, rows[len(rows) // 2 :]))
    best, most, data, sure = -1, 0, 0, True
    for place, row in enumerate(rows):
        words = [_cell(row, i) for i in valued if _is_word(_cell(row, i))]
        spanned = _filled(row) + (row.cells[0] == "")
        if spanned < max(min(fullest, 2), 0.6 * fullest) or str(row.cells[0]).endswith(":"):
            continue
        if best < 0:
            best, most = place, len(words)
            continue
        before = rows[best]
        clear = 2 * len(words) > len(valued) and not _has_values(row) and row.cells != before.cells
        better = (len(words), _filled(row)) > (most, _filled(before))
        level = len(words) == most and not data
        level &= len(set(words)) > 1 or row.line > before.line + 1
        units = row.line == before.line + 1 and _of_units(row, valued) and not _has_values(before)
        if clear and (better or level) and not units and place < len(rows) - 1:
            best, most, sure = place, len(words), sure and not data
        elif (data := data + 1) >= 3:
            break
    first = rows[max(best, 0)]
    return Guess(max(best, 0), valued, sure and bool(most or not valued or first.cells[0] == ""))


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
        if (wide or not delimiter) and (names.cells[0] == "" or any(map(_is_word, names.cells))):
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
        return Guess(place, _valued(rows[place : place + _LOOKED_AT]))
    found = _guess(rows)
    row = rows[found.header]
    if not any(map(_is_word, row.cells)) and row.cells[0] != "":
        raise DataError(
            f"No row of column names was found above line {row.line}. Add one, or give header=, "
            "its line's number."
        )
    if not found.sure and len(rows) > 1:
        doubts.append(
            f"Line {row.line} was taken for the column names, though it or a line above looks like "
            f"data. Give header={row.line} if that is right, or else the right line."
        )
    return found


def _without_totals(body: list[Row], doubts: list[str]) -> list[Row]:
    """Summaries at the end are left out. Any others may be data, and are only pointed out."""
    labels = [str(next(cell for cell in row.cells if cell != "")) for row in body]
    found = [i for i, label in enumerate(labels) if _TOTAL.fullmatch(label[:40])]
    for i in (i for i in found if 0 < i >= len(body) - 6):
        if all(labels.count(label) == 1 and len(label) < 20 for label in labels[i:]) and all(
            _TOTAL.fullmatch(label)
            or re.fullmatch(r"(?i)s\.?[de].*|st.*dev.*|min.*|max.*|n|cv|var.*|count", label)
            for label in labels[i:]
        ):
            doubts.append(
                f"Left out as a summary of the rest, from {labels[i]!r}: {_lines(body[i:])}."
            )
            body, found = body[:i], [each for each in found if each < i]
            break
    if found:
        doubts.append(
            f"Kept as data, though {labels[found[0]]!r} looks like a summary: "
            f"{_lines([body[i] for i in found])}. Delete any that are."
        )
    return body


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

    left_out: dict[str, list[Row]] = {
        "units": [],
        "comments": [],
        "the names again": [],
        "a footnote": [],
        "empty": [],
    }
    if valued and body and _of_units(body[0], valued):
        left_out["units"].append(body.pop(0))
    while (
        valued and body and _filled(body[-1]) == 1 < _filled(header) and _is_word(body[-1].cells[0])
    ):
        text = body[-1].cells[0]
        if not (0 in valued or ":" in text or text.count(" ") > 3):  # or it is a sample's label
            break
        left_out["a footnote"].insert(0, body.pop())
    body = _without_totals(body, doubts) if valued else body
    kept = []
    for row in body:
        if row.cells[0] == header.cells[0] and row.cells == header.cells:
            left_out["the names again"].append(row)
        elif (
            _filled(row) == 1
            and re.fullmatch(r"#\s*[^\W\d].*(?<![!?])|#+", str(row.cells[0]))
            and not is_missing(row.cells[0])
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
    names = [_name(_cell(header, i), i) for i in used]
    if len(set(names)) < len(names):
        twice = Counter(names).most_common(1)[0][0]
        doubts.append(f"Several columns are called {twice!r}. Rename them before using one.")
    return names, kept
