"""A formula's terms, fitted to a table: their design matrices, and their groups."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from bayesplank._data import columns
from bayesplank._data.bases import Basis, Rows
from bayesplank._data.clock import Clock
from bayesplank._data.formula import Formula, Grouped, Product, written
from bayesplank._data.groups import Groups
from bayesplank._errors import DataError
from bayesplank._types import Floats

_MOST_COLUMNS = 400


@contextmanager
def naming(formula: Formula, term: object) -> Iterator[None]:
    """Within this, an error says which term it is about."""
    try:
        yield
    except DataError as error:
        raise formula.refuse(term, str(error)) from None


@dataclass(frozen=True)
class Term:
    """The products of its `bases`' columns. Of each basis, the first `skipped` are left out."""

    text: str
    bases: tuple[Basis, ...]
    skipped: tuple[int, ...]
    without_first: bool = False

    @property
    def names(self) -> list[str]:
        each = (basis.names[skip:] for basis, skip in zip(self.bases, self.skipped, strict=True))
        return [":".join(names) for names in product(*each)][self.without_first :]

    @property
    def categorical(self) -> bool:
        return all(basis.levels for basis in self.bases)

    def at(self, values: Sequence[Floats]) -> Floats:
        """As (column, row), from what each basis reads."""
        matrix = np.ones((1, len(values[0])))
        for basis, skip, own in zip(self.bases, self.skipped, values, strict=True):
            matrix = (matrix[:, None] * basis.at(own)[skip:]).reshape(-1, len(own))
        return matrix[self.without_first :]

    def of(self, rows: Rows) -> Floats:
        return self.at([basis.read(rows) for basis in self.bases])


@dataclass(frozen=True)
class RandomTerm:
    """A deviation for each of the `groups`: in the level, or in one `column` of a `slope`."""

    text: str
    groups: Groups
    slope: Term | None = None
    column: int = 0

    @property
    def grouping(self) -> str:
        return ":".join(self.groups.by)

    @property
    def slope_name(self) -> str:
        return self.slope.names[self.column] if self.slope else ""


def names(formula: Formula) -> Iterator[tuple[str, str]]:
    """Each column that the formula uses, with the term that uses it."""
    for term in formula.fixed:
        yield from ((each.column, written(term)) for each in term if each.column)
    for grouped in formula.random:
        own = [each.column for each in grouped.slope if each.column]
        yield from ((name, str(grouped)) for name in [*own, *grouped.grouping])


@dataclass(frozen=True)
class Fitting:
    """What a formula's terms are fitted to."""

    formula: Formula
    rows: Rows
    clock: Clock | None
    period: float | None

    def _term(self, factors: Product, random: bool = False) -> Term:
        """A factor's first level is left out if the formula has the term without that factor.

        A `random` slope keeps them all, so that their order does not matter.
        """
        bases = tuple(Basis.fit(each, self.rows, self.clock, self.period) for each in factors)
        present = {frozenset(each) for each in [(), *self.formula.fixed] if not random}
        skipped = tuple(
            int(bool(basis.levels) and frozenset(factors) - {basis.factor} in present)
            for basis in bases
        )
        if np.prod([float(len(basis.names)) for basis in bases]) > _MOST_COLUMNS:
            raise DataError(f"it has over {_MOST_COLUMNS} coefficients. Use a simpler term.")
        cells = all(basis.levels for basis in bases) and not (any(skipped) or random)
        return Term(written(factors), bases, skipped, cells)

    def fixed(self, others: Floats) -> list[Term]:
        """`others` is the design of what the model estimates already, such as the intercept."""
        terms, taken = list[Term](), set[str]()
        span = _Span(others[:, self.rows.needed])
        for factors in self.formula.fixed:
            with naming(self.formula, written(factors)):
                term = self._term(factors)
                for name, column in zip(term.names, term.of(self.rows), strict=True):
                    if not span.add(column[self.rows.needed]):
                        earlier = " and ".join(each.text for each in terms) or "the rest"
                        raise DataError(
                            f"its column {name} is constant or collinear with {earlier} at these "
                            "samples, so its effect cannot be estimated. Leave a term out."
                        )
                    if name in taken:
                        raise DataError(f"another term has the name {name}. Rename the column.")
                    taken.add(name)
            terms.append(term)
        return terms

    def random(self, fixed: Sequence[Term], others: Floats) -> list[RandomTerm]:
        found: list[RandomTerm] = []
        for grouped in self.formula.random:
            with naming(self.formula, grouped):
                groups = self._groups(grouped)
                slope = self._term(grouped.slope, random=True) if grouped.slope else None
                if not slope:
                    self._require_new(groups, fixed, others, found)
            count = len(slope.names) if slope else 1
            found += [RandomTerm(str(grouped), groups, slope, i) for i in range(count)]
        return found

    def _groups(self, grouped: Grouped) -> Groups:
        groups = Groups.read(self.rows.table, grouped.grouping, self.rows.needed)
        if len(groups.names) == 1:
            raise DataError(
                f"it has one level, {groups.names[0]!r}, so there is no variation between groups "
                "to estimate. Leave it out."
            )
        return groups

    def _require_new(
        self, groups: Groups, fixed: Sequence[Term], others: Floats, earlier: Sequence[RandomTerm]
    ) -> None:
        needed = self.rows.needed
        index, size = groups.index[needed], len(groups.names)
        for other in (each for each in earlier if not each.slope):
            pairs = np.unique(np.c_[index, other.groups.index[needed]], axis=0)
            if len(pairs) == size == len(other.groups.names):
                raise DataError(f"its groups are those of {other.text}. Leave one out.")
        if sum(len(term.names) for term in fixed) + len(others) >= size:
            matrix = np.vstack([others, *(term.of(self.rows) for term in fixed)])
            span = _Span(matrix[:, needed])
            if not any(span.add(1.0 * (index == group)) for group in range(size)):
                raise DataError(
                    "the other terms, or by=, already give each group its own value. Leave one out."
                )


class _Span:
    """An orthonormal basis for the columns so far."""

    def __init__(self, first: Floats) -> None:
        self._basis = np.empty((0, first.shape[1]))
        for column in first:
            self.add(column)

    def add(self, column: Floats) -> bool:
        """False if the column is a linear combination of the others."""
        rest = column
        for _ in range(2):  # once more, for what rounding left
            rest = rest - (self._basis @ rest) @ self._basis
        if not (size := np.linalg.norm(rest)) > 1e-7 * np.linalg.norm(column):
            return False
        self._basis = np.vstack([self._basis, rest / size])
        return True


def within(values: Floats, groups: Groups, rows: Rows) -> None:
    """Raise if these (column, row) values change within one of the groups."""
    used = np.flatnonzero(rows.needed & (groups.index >= 0))
    _, first, inverse = np.unique(groups.index[used], return_index=True, return_inverse=True)
    own = values[:, used]
    changed = ~np.isclose(own, own[:, first][:, inverse], 1e-9, 1e-12).all(axis=0)
    if changed.any():
        row = used[changed.argmax()]
        raise DataError(
            f"it changes within a population{groups.place(groups.index[row])}, first at row "
            f"{rows.table.index[row]}. A rate may differ only between the populations that "
            "replicate= names. For one that changes with time, use drivers= in BinnedGrowth, or "
            "forcings in a Calibration."
        )


def constant_columns(table: pd.DataFrame, names: Sequence[str], groups: Groups) -> pd.DataFrame:
    """Those of the named columns that have one value in each group, with a row for each."""
    own = columns.select(table, names).reset_index(drop=True) if names else table.iloc[:, :0]
    by_group = own[groups.index >= 0].groupby(groups.index[groups.index >= 0])
    constant = [name for name in own if (by_group[name].nunique() == 1).all()]
    return by_group[constant].first()
