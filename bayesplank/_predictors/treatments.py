"""The treatments that a parameter's categorical effects tell apart."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesplank._data.bases import Rows
from bayesplank._predictors.effect import Effect, Link


@dataclass(frozen=True)
class Treatment:
    """The `levels` of some factors, and the `coefficients` that they add on a parameter's link."""

    name: str
    levels: str
    coefficients: tuple[str, ...]


@dataclass(frozen=True)
class Treatments:
    """Those of one factor, or of factors that interact, for the parameter `target`."""

    target: str
    link: Link
    each: tuple[Treatment, ...]


def of(effects: Iterable[Effect], rows: Rows) -> tuple[Treatments, ...]:
    """Only combinations of levels that were sampled count."""
    found = []
    for effect in effects:
        terms = [(term, names) for term, names in effect.by_term() if term.categorical]
        factors = [{basis.factor for basis in term.bases} for term, _ in terms]
        for (term, _), own in zip(terms, factors, strict=True):
            if any(own < other for other in factors):
                continue
            within = [pair for pair, other in zip(terms, factors, strict=True) if other <= own]
            levels = np.array([basis.read(rows)[rows.needed] for basis in term.bases])
            each = tuple(_treatment(term, at, within) for at in np.unique(levels, axis=1).T)
            found.append(Treatments(effect.target, effect.link, each))
    return tuple(found)


def _treatment(term: Any, at: Any, within: list) -> Treatment:
    level = {basis.factor: place for basis, place in zip(term.bases, at, strict=True)}
    added = [
        name
        for other, names in within
        for name, (value,) in zip(
            names, other.at([np.array([level[b.factor]]) for b in other.bases]), strict=True
        )
        if value
    ]
    name = ", ".join(basis.names[int(level[basis.factor])] for basis in term.bases)
    levels = ", ".join(basis.levels.names[int(level[basis.factor])] for basis in term.bases)
    return Treatment(name, levels, tuple(added))
