"""Headed sections of sentences and tables that read well in a terminal and in a notebook."""

import locale
import sys
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import NamedTuple, SupportsInt

import pandas as pd

_SPELLED_OUT = {
    "−": "-",
    "–": "-",
    "×": "*",
    "∫": "integral of",
    "√": "sqrt ",
    "²": "^2",
    "°": "deg ",
}
_SPELLED_OUT |= {"→": "->", "⇄": "<->", "ô": "o", "±": "+/-"}


def _encodes(text: str, encoding: str) -> bool:
    try:
        text.encode(encoding)
    except (UnicodeError, LookupError):
        return False
    return True


def printable(text: str) -> str:
    """The text in characters that `print` can write, as it must on Windows with output to a file.

    Our own symbols are spelled out if the screen or a file in the locale's encoding lacks them.
    """
    if text.isascii():
        return text
    screen = getattr(sys.stdout, "encoding", None)
    screen = screen if isinstance(screen, str) and _encodes("a", screen) else "utf-8"
    for symbol, words in _SPELLED_OUT.items():
        if not (_encodes(symbol, screen) and _encodes(symbol, locale.getpreferredencoding(False))):
            text = text.replace(symbol, words)
    return text.encode(screen, "backslashreplace").decode(screen)


def number(value: float) -> str:
    """Round for display: four significant digits, and no exponent for everyday sizes."""
    return f"{value:.0f}" if 1000 <= abs(value) < 1e7 else f"{value:.4g}"


def digits(value: float) -> str:
    """A user's number with all the digits that it needs, for a message that finds fault with it."""
    short = f"{value:.12g}"
    return short if float(short) == value else repr(float(value))


def percent(share: float) -> str:
    """A share that is small still shows as more than nothing."""
    return f"{100 * share:.2g}%" if share < 0.1 else f"{share:.0%}"


def plural(count: SupportsInt, noun: str) -> str:
    return f"{int(count)} {noun}{'' if int(count) == 1 else 's'}"


def p_value(p: float) -> str:
    return f"p = {p:.2g}" if p > 1e-300 else "p < 1e-300"


def _cells(table: pd.DataFrame) -> pd.DataFrame:
    text = table.map(lambda cell: number(cell) if isinstance(cell, float) else str(cell))
    if "r_hat" in table:
        text["r_hat"] = table["r_hat"].map("{:.3f}".format)
    return text.rename_axis(index=None)


def _plain(table: pd.DataFrame) -> list[str]:
    """Numbers align right and words left."""
    text = _cells(table)
    columns = [(["", *map(str, text.index)], str.ljust)]
    for name in text:
        align = str.rjust if pd.api.types.is_numeric_dtype(table[name]) else str.ljust
        columns.append(([name, *text[name]], align))
    columns = [(list(map(printable, cells)), align) for cells, align in columns]
    padded = [[align(cell, max(map(len, cells))) for cell in cells] for cells, align in columns]
    return ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]


class Snippet(NamedTuple):
    """A sentence, and a line of code that is never wrapped, so that it can be pasted."""

    sentence: str
    code: str


def _lines(item: str | Snippet) -> list[str]:
    if isinstance(item, Snippet):
        return [*_lines(item.sentence), f"      {printable(item.code)}"]
    return textwrap.wrap(
        printable(item),
        100,
        initial_indent="  - ",
        subsequent_indent="    ",
        break_on_hyphens=False,
    )


def _html(item: str | Snippet) -> str:
    if isinstance(item, Snippet):
        return f"<li>{escape(item.sentence)}<br><code>{escape(item.code)}</code></li>"
    return f"<li>{escape(item)}</li>"


def joined(words: Sequence[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


@dataclass(frozen=True, repr=False)
class Summary:
    """A title and sections, each a table or a list of sentences. Empty sections are not shown."""

    title: str
    sections: Mapping[str, pd.DataFrame | Sequence[str | Snippet]]

    def __repr__(self) -> str:
        lines = [printable(self.title)]
        for heading, body in self.sections.items():
            if len(body) == 0:
                continue
            lines += ["", heading]
            if isinstance(body, pd.DataFrame):
                lines += ["  " + line for line in _plain(body)]
            else:
                lines += [line for item in body for line in _lines(item)]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        parts = [f"<p><strong>{escape(self.title)}</strong></p>"]
        for heading, body in self.sections.items():
            if len(body) == 0:
                continue
            parts.append(f"<p><em>{escape(heading)}</em></p>")
            if isinstance(body, pd.DataFrame):
                with pd.option_context("display.max_colwidth", None):
                    parts.append(_cells(body).to_html(border=0))
            else:
                parts += ["<ul>", *map(_html, body), "</ul>"]
        # The classes stop Jupyter from typesetting a column name that contains dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


class Summarised:
    """Makes an object display as its ``_summary()``."""

    def _summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return repr(self._summary())

    def _repr_html_(self) -> str:
        return self._summary()._repr_html_()
