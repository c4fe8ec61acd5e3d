"""The user's own ``derived=`` quantities: formulas in the parameters, for each treatment."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesplank._data.bases import Basis, Rows
from bayesplank._data.names import unused
from bayesplank._equations import expressions
from bayesplank._errors import DataError, choices
from bayesplank._predictors.effect import Effect, Link
from bayesplank._predictors.parameters import Derived, Parameters, spelled
from bayesplank._processes.design import Design

_ELEMENT = re.compile(rf"{expressions.NAME.pattern}\s*\[[^\[]*\]")
_MOST_CASES = 100


@dataclass(frozen=True)
class _Formula:
    """Each of the expression's `symbols` is a parameter, plus some coefficients on a link."""

    expression: expressions.Node
    inputs: tuple[str, ...]
    symbols: tuple[tuple[str, str, Link, tuple[str, ...]], ...]

    def __call__(self, *values: Any) -> Any:
        named, known, functions = dict(zip(self.inputs, values, strict=True)), {}, {}
        for symbol, name, link, added in self.symbols:
            known[symbol] = named[name]
            if added:
                known[symbol] = link.inverse(link(named[name]) + sum(named[n] for n in added))
        if hasattr(values[0], "owner"):
            import pytensor.tensor as pt

            functions = {"abs": pt.abs, "min": pt.minimum, "max": pt.maximum}
            functions["step"] = lambda x: 1.0 * pt.ge(x, 0)
        return _evaluated(self.expression, known, functions)


def _evaluated(node: expressions.Node, known: Mapping[str, Any], own: Mapping[str, Any]) -> Any:
    """In NumPy's functions, but for one's `own`."""
    if not node.parts:
        return node.function()(known)
    operations = {**expressions.ARITHMETIC, **expressions.FUNCTIONS, **own}
    return operations[node.label](*(_evaluated(part, known, own) for part in node.parts))


def read(
    given: Mapping[str, str] | None, design: Design, rows: Rows, taken: Collection[str]
) -> tuple[Derived, ...]:
    """`rows` are the model's, and `taken` the names that it uses already."""
    if given is None:
        return ()
    if not isinstance(given, Mapping):
        raise DataError(
            f"derived must be a dict such as {{'doubling': 'log(2)/r'}}, not {given!r}."
        )
    found: list[Derived] = []
    for name, text in given.items():
        if not (isinstance(name, str) and expressions.NAME.fullmatch(name)):
            raise DataError(f"derived names {name!r}. Use letters, digits and underscores.")
        if name in taken:
            raise DataError(f"derived names {name!r}, which the model uses itself. Rename it.")
        expression, meanings = _parsed(text, f"The derived quantity {name}", design.parameters)
        if not meanings:
            raise DataError(f"The derived quantity {name} uses no free parameter. Leave it out.")
        for coord, elements in _elements(meanings, design.parameters, name):
            effects = {s: _effect(design, n, meanings.values()) for s, n in elements.items()}
            for case, added in _cases(effects, rows, name):
                links = {s: effect.link if effect else Link() for s, effect in effects.items()}
                symbols = tuple((s, n, links[s], added.get(s, ())) for s, n in elements.items())
                inputs = tuple(
                    dict.fromkeys(n for _, own, _, more in symbols for n in (own, *more))
                )
                label = ", ".join(filter(None, (coord, case))) or None
                formula = _Formula(expression, inputs, symbols)
                signed = _may_be_negative(formula, design.parameters)
                found.append(Derived(name, inputs, formula, signed=signed, own=True, coord=label))
        used = (n for quantity in found if quantity.variable == name for n in quantity.inputs)
        if all(design.parameters.get(each).fixed is not None for each in used):
            raise DataError(f"The derived quantity {name} uses no free parameter. Leave it out.")
    return tuple(found)


def _may_be_negative(formula: _Formula, parameters: Parameters) -> bool:
    """Judged at many points, near and far, within the parameters' ranges."""
    rng, spreads = np.random.default_rng(0), np.repeat([1, 5, 30, 100], 500)
    with np.errstate(all="ignore"):
        ranges = (parameters.get(name).range for name in formula.inputs)
        return bool(np.any(formula(*(each.natural(rng.normal(0, spreads)) for each in ranges)) < 0))


def _parsed(
    text: Any, place: str, parameters: Parameters
) -> tuple[expressions.Node, dict[str, str]]:
    """The expression, and the parameter or vector that each of its names means."""
    meanings: dict[str, str] = {}

    def stand_in(element: re.Match) -> str:
        symbol = unused(re.sub(r"\W+", "_", element[0]), {*meanings, *parameters.places})
        (meanings[symbol],) = spelled(place, {element[0]: None}, parameters)
        return symbol

    plain = _ELEMENT.sub(stand_in, text) if isinstance(text, str) else text
    expression = expressions.parse(plain, place)
    meanings = {name: meanings.get(name, name) for name in expression.names()}
    for name in meanings.values():
        if name not in parameters.places:
            hint = choices(name, parameters.places)
            raise DataError(f"{place}, {text!r}, uses {name!r}, which is no parameter. {hint}")
    return expression, meanings


def _elements(
    meanings: Mapping[str, str], parameters: Parameters, name: str
) -> list[tuple[str | None, dict[str, str]]]:
    """Vectors are taken element by element. Gives each one's label, and what the names mean."""
    each = {s: [parameters[i] for i in parameters.positions([n])] for s, n in meanings.items()}
    labels = {tuple(p.coord for p in own) for own in each.values() if len(own) > 1}
    if len(labels) > 1:
        raise DataError(
            f"The derived quantity {name} joins vectors whose elements differ. Name single "
            "elements, as in beta[temp]."
        )
    return [
        (coord, {s: own[i % len(own)].name for s, own in each.items()})
        for i, coord in enumerate(labels.pop() if labels else [None])
    ]


def _effect(design: Design, name: str, named: Collection[str]) -> Effect | None:
    """None if the formula adds a level's coefficient itself, which must not count twice."""
    effects = design.record.effects
    if not (effect := effects.get(name) or effects.get(design.parameters.get(name).variable)):
        return None
    levels = [n for term, names in effect.by_term() if term.categorical for n in names]
    return None if {effect.variable, *levels} & set(named) else effect


def _cases(
    effects: Mapping[str, Effect | None], rows: Rows, name: str
) -> list[tuple[str, dict[str, tuple[str, ...]]]]:
    """Each sampled combination of levels, and the coefficients that it adds to each symbol."""
    terms = [
        (symbol, term, names)
        for symbol, effect in effects.items()
        for term, names in (effect.by_term() if effect else ())
        if term.categorical
    ]
    bases: dict[Any, Basis] = {b.factor.column: b for _, term, _ in terms for b in term.bases}
    if not bases:
        return [("", {})]
    levels = np.array([basis.read(rows)[rows.needed] for basis in bases.values()])
    if (combinations := np.unique(levels, axis=1)).shape[1] > _MOST_CASES:
        raise DataError(
            f"The derived quantity {name} would have {combinations.shape[1]} values, one for each "
            "combination of levels. Work it out from the draws in fit.idata."
        )
    found = []
    for combination in combinations.T:
        level, added = dict(zip(bases, combination, strict=True)), dict[str, tuple[str, ...]]()
        for symbol, term, names in terms:
            column = term.at([np.array([level[basis.factor.column]]) for basis in term.bases])
            added[symbol] = (*added.get(symbol, ()), *np.array(names)[column[:, 0] > 0].tolist())
        found.append((", ".join(bases[n].names[int(i)] for n, i in level.items()), added))
    return found
