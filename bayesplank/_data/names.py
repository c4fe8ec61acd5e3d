"""The one rule by which names are matched, and the one by which a clash of names is settled.

The rule covers what comes from a table: columns, groups and species. Names in equations are matched
exactly, since k and K are different parameters.
"""

import unicodedata
from collections.abc import Container, Iterable, Mapping
from typing import Any

from bayesplank._errors import warn


def folded(name: Any) -> Any:
    """The name without its case and spaces."""
    if not isinstance(name, str):
        return name
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def match(wanted: Iterable[Any], known: Iterable[Any]) -> dict[Any, Any]:
    """The known name that each wanted one means, for those that mean one.

    That is the name itself, or else the only one that differs from it just in case or spacing.
    Exact matches are settled first, so a time t does not take the column of a temperature T.
    """
    spare = dict.fromkeys(known)
    wanted = list(dict.fromkeys(wanted))
    found = {name: name for name in wanted if name in spare}
    spellings: dict[Any, list[Any]] = {}
    for name in spare:
        if name not in found:
            spellings.setdefault(folded(name), []).append(name)
    for name in wanted:
        if name not in found and len(spellings.get(folded(name), ())) == 1:
            found[name] = spellings.pop(folded(name))[0]
    return {name: found[name] for name in wanted if name in found}


def confusable(name: Any, other: Any) -> bool:
    """Whether one is t and the other T, which usually mean a time and a temperature."""
    return {str(name).strip(), str(other).strip()} == {"t", "T"}


def find(name: Any, known: Iterable[Any]) -> Any:
    """The known name that this one means, or None."""
    return match([name], known).get(name)


def respelled(given: Mapping[Any, Any], known: Iterable[Any]) -> dict[Any, Any]:
    """The mapping, with each key that means a known name spelled as that is."""
    found = match(given.keys(), known)
    return {found.get(key, key): value for key, value in given.items()}


def alike(labels: Iterable[Any], place: str) -> list[str]:
    """A sentence on the first two labels that differ only in spaces or case, if there are any."""
    seen: dict[Any, Any] = {}
    for label in labels:
        if (first := seen.setdefault(folded(label), label)) != label and isinstance(label, str):
            return [
                f"{place} {str(first)!r} and {str(label)!r}, which differ only in spaces or case. "
                "Spell them alike if they are the same, or rename one."
            ]
    return []


def unused(name: str, taken: Container[Any]) -> str:
    """The name, with as many underscores after it as set it apart from those taken."""
    while name in taken:
        name += "_"
    return name


def make_way(name: str, taken: Container[Any]) -> str:
    """What to call a result of ours, beside the user's own names. A change is warned of."""
    if (free := unused(name, taken)) != name:
        warn(f"{name!r} is one of your own names, so the result's usual {name} is called {free!r}.")
    return free
