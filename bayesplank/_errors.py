"""The package's error and warning, and the helpers that word and raise them."""

import difflib
import inspect
import logging
import warnings
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any

_collector: ContextVar[list[str] | None] = ContextVar("collector", default=None)
_recorder: ContextVar[list[str] | None] = ContextVar("recorder", default=None)
_reopening: ContextVar[bool] = ContextVar("reopening", default=False)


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
def _setting(variable: ContextVar, value: Any) -> Iterator[Any]:
    token = variable.set(value)
    try:
        yield value
    finally:
        variable.reset(token)


def collected() -> AbstractContextManager[list[str]]:
    """Within this, and in this thread only, warnings go into a list and notices are dropped."""
    return _setting(_collector, [])


def recorded() -> AbstractContextManager[list[str]]:
    """Within this, warnings are listed as well as raised, and each is raised only once."""
    return _setting(_recorder, [])


def reopening() -> AbstractContextManager[bool]:
    """Within this, a saved model is being rebuilt."""
    return _setting(_reopening, True)


@contextmanager
def forgivable() -> Iterator[None]:
    """Marks a check that an earlier release may have lacked. In a saved fit, it only warns."""
    try:
        yield
    except DataError as error:
        if not _reopening.get():
            raise
        warn(f"This fit's data would now be refused, so its results may be wrong. {error}")


def announce(sentence: str) -> None:
    """Log a notice that every summary also gives."""
    if _collector.get() is None:
        logging.getLogger("bayesplank").warning("%s", sentence)


def warn(*sentences: str) -> None:
    """Raise each sentence as a FitWarning that points at the user's own line."""
    if (listed := _recorder.get()) is not None:
        sentences = tuple(sentence for sentence in sentences if sentence not in listed)
        listed.extend(sentences)
    if (kept := _collector.get()) is not None:
        kept.extend(sentences)
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("bayesplank."):
        frame, level = frame.f_back, level + 1
    for sentence in sentences:
        warnings.warn(sentence, FitWarning, stacklevel=level)
