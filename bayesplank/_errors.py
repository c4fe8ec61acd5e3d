"""The package's error and warning, and the helpers that word and raise them."""

import difflib
import inspect
import logging
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_collector: ContextVar[list[str] | None] = ContextVar("collector", default=None)


class DataError(ValueError):
    """Input that cannot be used. The message names the place and the remedy."""


class FitWarning(UserWarning):
    """A doubt about a fit. The same sentence is kept in the result's ``warnings``."""


def choices(given: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest of the known names, or lists them."""
    names = {str(name): name for name in known}
    folded = {text.strip().lower(): text for text in names}
    close = difflib.get_close_matches(str(given).strip().lower(), folded, n=1, cutoff=0.75)
    if close:
        return f"Did you mean {names[folded[close[0]]]!r}?"
    listed = ", ".join(repr(name) for name in list(names.values())[:20])
    return f"Choose from {listed}{', ...' if len(names) > 20 else '.'}"


@contextmanager
def collected() -> Iterator[list[str]]:
    """Within this, and in this thread only, warnings go into a list and notices are dropped."""
    kept: list[str] = []
    token = _collector.set(kept)
    try:
        yield kept
    finally:
        _collector.reset(token)


def announce(sentence: str) -> None:
    """Log a notice that every summary also gives."""
    if _collector.get() is None:
        logging.getLogger("bayesplank").warning("%s", sentence)


def warn(sentences: Iterable[str]) -> None:
    """Raise each sentence as a FitWarning that points at the user's own line."""
    if (kept := _collector.get()) is not None:
        kept.extend(sentences)
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("bayesplank."):
        frame, level = frame.f_back, level + 1
    for sentence in sentences:
        warnings.warn(sentence, FitWarning, stacklevel=level)
