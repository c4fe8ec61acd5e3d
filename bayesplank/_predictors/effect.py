"""The effects on one parameter: link(value) = link(parameter) + fixed terms + deviations."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesplank._data.bases import Rows
from bayesplank._data.formula import Formula
from bayesplank._data.groups import Groups
from bayesplank._data.terms import RandomTerm, Term, naming, within
from bayesplank._errors import announce
from bayesplank._predictors.links import EXP, EXPIT, IDENTITY
from bayesplank._predictors.predictor import Named
from bayesplank._predictors.ranges import Range
from bayesplank._text import plural


@dataclass(frozen=True)
class Link:
    """The scale on which effects add. It serves arrays, complex numbers and PyMC alike."""

    kind: int = IDENTITY
    anchor: float = 0.0
    width: float = 1.0

    @classmethod
    def of(cls, limits: Range) -> "Link":
        if limits.link == "identity":
            return cls()
        if limits.link == "expit":
            return cls(EXPIT, limits.lower, limits.upper - limits.lower)
        return cls(EXP, limits.anchor, limits.sign)

    def __call__(self, value: Any) -> Any:
        if self.kind == IDENTITY:
            return value
        inner = value if (self.anchor, self.width) == (0, 1) else (value - self.anchor) / self.width
        return np.log(inner) if self.kind == EXP else np.log(inner / (1 - inner))

    def inverse(self, linear: Any) -> Any:
        if self.kind == IDENTITY:
            return linear
        inner = np.exp(linear) if self.kind == EXP else 1 / (1 + np.exp(-linear))
        return inner if (self.anchor, self.width) == (0, 1) else self.anchor + self.width * inner

    def written(self, name: str) -> str:
        if self.kind == EXP and (self.anchor, self.width) != (0, 1):
            name = f"|{name} − {self.anchor:g}|"
        return {IDENTITY: name, EXP: f"log {name}", EXPIT: f"logit {name}"}[self.kind]


LOG = Link(EXP)


@dataclass(frozen=True)
class Deviations:
    """The names that go with a random term: its `variable`, its `sd`, and its record's columns."""

    term: RandomTerm
    variable: str
    sd: str

    @property
    def index(self) -> str:
        return f"{self.variable}_index"

    @property
    def slope(self) -> str | None:
        return f"{self.variable}_slope" if self.term.slope else None

    @property
    def unseen(self) -> str:
        """A standard normal for each group that the fit has not seen."""
        return f"{self.variable}_unseen"


@dataclass(frozen=True)
class Effect:
    """The fixed terms' `coefficients` are the elements of `variable` from `first` on.

    `matrix` is the record's name for their design. An effect that is `by_population` may not
    change within one. `scale` is a typical size on the link, and `period` is the model's own.
    """

    target: str
    formula: Formula
    link: Link
    scale: float
    by_population: bool
    fixed: tuple[Term, ...]
    variable: str
    first: int
    coefficients: tuple[str, ...]
    matrix: str
    random: tuple[Deviations, ...]
    period: float | None = None

    def total(self, values: Named, record: Named, xp: Any = np) -> Any:
        """What the terms add up to, with the rows along the last axis."""
        total = 0.0
        if self.coefficients:
            own = values[self.variable][..., self.first : self.first + len(self.coefficients)]
            total = xp.dot(own, record[self.matrix])
        for each in self.random:
            deviations = values[each.variable]
            if xp is np:
                unseen = values[each.sd][..., None] * record[each.unseen]
                deviations = np.concatenate([deviations, unseen], axis=-1)
            deviations = deviations[..., record[each.index]]
            total = total + (deviations * record[each.slope] if each.slope else deviations)
        return total

    def by_term(self) -> list[tuple[Term, list[str]]]:
        """Each fixed term, with the names of its coefficients."""
        names = iter(self.coefficients)
        return [(term, [next(names) for _ in term.names]) for term in self.fixed]

    def design(self, rows: Rows, populations: Groups, new: bool = False) -> dict[str, Any]:
        """The record's columns at these rows."""
        matrices, found = [np.empty((0, len(rows.needed)))], dict[str, Any]()

        def checked(values: Any) -> Any:
            if self.by_population:
                within(np.atleast_2d(values), populations, rows)
            return values

        for term in self.fixed:
            with naming(self.formula, term.text):
                matrices.append(checked(term.of(rows)))
        for each in self.random:
            with naming(self.formula, each.term.text):
                groups = each.term.groups.extended(rows.table, rows.needed)
                found[each.index] = checked(groups.index)
                if each.slope and each.term.slope:
                    found[each.slope] = checked(each.term.slope.of(rows)[each.term.column])
            unseen = groups.names[len(each.term.groups.names) :]
            found[each.unseen] = np.zeros(len(unseen))
            if new and unseen:
                announce(
                    f"{each.term.text} has {plural(len(unseen), 'group')} that the fit has not "
                    f"seen, such as {unseen[0]!r}. Each is drawn from the spread between groups."
                )
        return found | {self.matrix: np.vstack(matrices)}

    def describe(self) -> str:
        terms = [term.text for term in self.fixed]
        terms += dict.fromkeys(each.term.text for each in self.random)
        return f"{self.link.written(self.target)} has the effects {' + '.join(terms)}"

    def centres(self) -> list[str]:
        """Sentences on where the terms are zero."""
        slopes = [each.term.slope for each in self.random if each.term.slope]
        lines = []
        for basis in (basis for term in (*self.fixed, *slopes) for basis in term.bases):
            factor = basis.factor
            if basis.levels:
                lines.append(f"The first level of {factor.column!r} is {basis.levels.names[0]!r}.")
            elif factor.function == "season":
                lines.append(f"The season's period is {basis.period:.6g}.")
            elif factor.function == "since":
                lines.append(f"{factor} is 0 before that time, and 1 from then on.")
            elif factor.column:
                centre = math.exp(basis.centre) if factor.logged else basis.centre
                mean = "geometric mean" if factor.logged else "mean"
                lines.append(f"{factor.column!r} is measured from its {mean}, {centre:.6g}.")
        return lines
