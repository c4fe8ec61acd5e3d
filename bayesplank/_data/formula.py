"""The formulas of ``effects=``, parsed against a list of terms and never run as Python.

formula  = item {"+" item}
item     = "(" ("1" | "0" "+" formula) "|" grouping ")"  |  product
product  = crossing {"*" crossing}
crossing = factor {":" factor}
grouping = group {(":" | "/") group}
group    = name  |  "year" "(" ")"
"""

import re
from dataclasses import dataclass, field

from bayesplank._errors import DataError, choices

_TOKEN = re.compile(r"\s*(`[^`]+`|[^\W\d][\w.]*|[0-9]+(?![\w.])|\S)")
_FUNCTIONS = ("C", "log", "poly", "season", "since", "spline", "trend")
_DEGREES = {"poly": (1, 6), "season": (1, 12), "spline": (2, 20)}
_LONGEST, _DEEPEST, _MOST_TERMS = 2000, 10, 100
YEARS = "year()"  # the grouping by calendar year, or by whole periods
_EXAMPLE = "Write terms such as temp + season(2) + (1 | station), and `odd names` in backticks."


@dataclass(frozen=True)
class Factor:
    """A column, perhaps `logged`, or a `function` of it or of time. A step has its `moment`."""

    column: str | None
    function: str = ""
    degree: int = 0
    logged: bool = False
    moment: str = ""

    @property
    def variable(self) -> str:
        return f"log({self.column})" if self.logged else str(self.column)

    def __str__(self) -> str:
        arguments = [self.variable] if self.column else []
        arguments += [str(self.degree)] if self.degree else []
        arguments += [self.moment] if self.moment else []
        return f"{self.function}({', '.join(arguments)})" if self.function else self.variable


Product = tuple[Factor, ...]


def quoted(column: str) -> str:
    """A column's name as a formula must have it."""
    return column if column.isidentifier() else f"`{column}`"


def written(product: Product) -> str:
    return ":".join(map(str, product))


@dataclass(frozen=True)
class Grouped:
    """Deviations by the groups of some columns: in a `slope`, or if that is empty, in the level."""

    slope: Product
    grouping: tuple[str, ...]

    def __str__(self) -> str:
        varying = f"0 + {written(self.slope)}" if self.slope else "1"
        return f"({varying} | {':'.join(self.grouping)})"


@dataclass
class Formula:
    """`place` says whose formula this is, for errors."""

    place: str
    fixed: list[Product] = field(default_factory=list)
    random: list[Grouped] = field(default_factory=list)

    def refuse(self, term: object, problem: str) -> DataError:
        return DataError(f"{self.place}, in the term {term}: {problem}")


class _Parser:
    def __init__(self, text: str, place: str) -> None:
        self.text, self.formula = text, Formula(place)
        self.tokens = [(found[1], found.start(1)) for found in _TOKEN.finditer(text)]
        self.tokens.append(("", len(text)))
        self.at = 0

    @property
    def next(self) -> str:
        return self.tokens[self.at][0]

    def refuse(self, problem: str) -> DataError:
        rest = self.text[self.tokens[self.at][1] :]
        where = f"at {rest[:40]!r}" if rest else "at its end"
        return DataError(f"{self.formula.place}, {self.text[:200]!r}, {where}: {problem}")

    def takes(self, token: str) -> bool:
        found = self.next == token
        self.at += found
        return found

    def expect(self, token: str) -> None:
        if not self.takes(token):
            raise self.refuse(f"{token!r} was expected. {_EXAMPLE}")

    def whole(self) -> Formula:
        self.takes("~")
        while True:
            if self.next == "(" and self._bar_follows():
                self.formula.random += self.grouped()
            elif not self.takes("1"):
                self.formula.fixed += self.product(0)
            if not self.takes("+"):
                break
        if self.next:
            raise self.refuse(f"this cannot be read. {_EXAMPLE}")
        self.formula.fixed = _distinct(self.formula.fixed)
        self.formula.random = list(dict.fromkeys(self.formula.random))
        return self.formula

    def _bar_follows(self) -> bool:
        depth = 0
        for token, _ in self.tokens[self.at :]:
            depth += (token == "(") - (token == ")")
            if token == "|" or depth == 0:
                return token == "|"
        return False

    def grouped(self) -> list[Grouped]:
        start, slopes = self.at, list[Product]([()])
        self.expect("(")
        if self.takes("0"):
            self.expect("+")
            slopes = self.sum(1)
        elif not (self.takes("1") and self.next == "|"):
            self.at = start
            raise self.refuse(
                "deviations in a level and in a slope are independent here, so each is a term of "
                "its own. Write (1 | group) + (0 + x | group)."
            )
        self.expect("|")
        groupings: list[tuple[str, ...]] = [(self.group(),)]
        while self.next in (":", "/"):
            outer = groupings.pop() if self.next == ":" else groupings[-1]
            self.at += 1
            groupings.append(tuple(dict.fromkeys([*outer, self.group()])))
        self.expect(")")
        return [Grouped(slope, grouping) for grouping in groupings for slope in slopes]

    def group(self) -> str:
        name = self.name()
        if name == "year" and self.takes("("):
            self.expect(")")
            return YEARS
        return name

    def sum(self, depth: int) -> list[Product]:
        terms = self.product(depth)
        while self.takes("+"):
            terms += self.product(depth)
        return _distinct(terms)

    def product(self, depth: int) -> list[Product]:
        terms = self.crossing(depth)
        while self.takes("*"):
            others = self.crossing(depth)
            terms = _distinct([*terms, *others, *self._crossed(terms, others)])
        return terms

    def crossing(self, depth: int) -> list[Product]:
        terms = self.bracket(depth)
        while self.takes(":"):
            terms = self._crossed(terms, self.bracket(depth))
        return terms

    def _crossed(self, first: list[Product], second: list[Product]) -> list[Product]:
        if len(first) * len(second) > _MOST_TERMS:
            raise self.refuse(f"this makes over {_MOST_TERMS} interactions. Name those you want.")
        return _distinct([tuple(dict.fromkeys(a + b)) for a in first for b in second])

    def bracket(self, depth: int) -> list[Product]:
        if depth > _DEEPEST:
            raise self.refuse("the brackets are nested too deeply. Write the terms out.")
        if not self.takes("("):
            return [(self.factor(),)]
        terms = self.sum(depth + 1)
        self.expect(")")
        return terms

    def factor(self) -> Factor:
        if self.next in ("0", "-"):
            raise self.refuse("the parameter itself is the intercept, and no term can be removed.")
        function = self.name()
        if self.next != "(":
            return Factor(function)
        if function not in _FUNCTIONS:
            self.at -= 1
            hint = choices(function, _FUNCTIONS)
            raise self.refuse(f"{function} is no known function. {hint} Or add it as a column.")
        self.expect("(")
        if function == "since":
            return Factor(None, function, moment=self.moment())
        column, logged = None, function == "log"
        if function not in ("season", "trend"):
            column = self.name()
            if column == "log" and function in _DEGREES and self.takes("("):
                column, logged = self.name(), True
                self.expect(")")
        degree = self.degree(function, column) if function in _DEGREES else 0
        self.expect(")")
        return Factor(column, "" if function == "log" else function, degree, logged)

    def moment(self) -> str:
        """All that stands before the closing bracket."""
        start = self.tokens[self.at][1]
        while self.next not in (")", ""):
            self.at += 1
        if not (text := self.text[start : self.tokens[self.at][1]].strip(" '\"")):
            raise self.refuse("since needs a time, as in since(1993-05-01) or since(40).")
        self.expect(")")
        return text

    def degree(self, function: str, column: str | None) -> int:
        least, most = _DEGREES[function]
        separated, token = column is None or self.takes(","), self.next
        if not (separated and token in map(str, range(least, most + 1))):
            example = Factor(column, function, 4 if function == "spline" else 2)
            raise self.refuse(
                f"{function} needs a whole number from {least} to {most}, as in {example}."
            )
        self.at += 1
        return int(token)

    def name(self) -> str:
        token = self.next
        quoted = len(token) > 2 and token[0] == "`"
        if not (quoted or re.match(r"[^\W\d]", token)):
            raise self.refuse(f"a column's name was expected. {_EXAMPLE}")
        self.at += 1
        return token[1:-1] if quoted else token


def _distinct(terms: list[Product]) -> list[Product]:
    """Without repeats, and with each interaction after the terms that it is made of."""
    found: dict[frozenset[Factor], Product] = {}
    for term in terms:
        found.setdefault(frozenset(term), term)
    return sorted(found.values(), key=len)


def parse(text: object, place: str) -> Formula:
    if not isinstance(text, str):
        raise DataError(f"{place} must be text, not {text!r}. {_EXAMPLE}")
    if len(text) > _LONGEST:
        raise DataError(f"{place} is over {_LONGEST} characters. Use fewer terms.")
    return _Parser(text, place).whole()
