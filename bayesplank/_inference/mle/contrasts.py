"""Contrasts: a parameter in one group or treatment, set against that in another."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Any

import pandas as pd

from bayesplank._data.groups import label
from bayesplank._data.names import find
from bayesplank._errors import DataError, choices
from bayesplank._inference.checks import ratio
from bayesplank._inference.checks.assessment import Fitted
from bayesplank._inference.mle import quantities
from bayesplank._inference.mle.quantities import Quantity
from bayesplank._inference.subject import Problem
from bayesplank._predictors.effect import LOG, Link
from bayesplank._predictors.links import IDENTITY
from bayesplank._predictors.parameters import Parameters
from bayesplank._predictors.treatments import Treatment, Treatments

_FEW_GROUPS = 4


@dataclass(frozen=True, kw_only=True)
class Contrast(Quantity):
    """A ratio, or if it is `signed` a difference. `test` takes an objective and its maximum."""

    test: Callable[..., ratio.Ratio]

    @property
    def null(self) -> float:
        return 0.0 if self.signed else 1.0


def groups(parameters: Parameters) -> list[str]:
    return list(dict.fromkeys(p.group for p in parameters if p.group is not None))


def few(parameters: Parameters) -> bool:
    """Whether there are groups, and few enough for a summary to show every pair."""
    return 1 < len(groups(parameters)) <= _FEW_GROUPS


def _pairs(names: Sequence[str], reference: str | None) -> list[tuple[int, int]]:
    """Every pair of places, or each with that of the reference, if it is among these names."""
    if reference is None:
        return list(combinations(range(len(names)), 2))
    if (base := find(reference, names)) is None:
        return []
    return [(i, names.index(base)) for i, name in enumerate(names) if name != base]


def between_groups(parameters: Parameters, reference: str | None) -> list[Contrast]:
    """Each variable's ratio between the groups of ``by=``."""
    found = []
    for positions in parameters.variables.values():
        grouped = parameters[positions[0]].group is not None
        for i, j in _pairs(groups(parameters), reference) if grouped else ():
            pair = positions[i], positions[j]
            name = " / ".join(parameters[k].name for k in pair)
            test = partial(ratio.equality, positions=pair)
            found.append(Contrast(name, pair, operator.truediv, test=test))
    return quantities.varying(parameters, found)


def _compared(link: Link, weights: Sequence[tuple[bool, bool]], *values: Any) -> Any:
    """`weights` say which of the two treatments has each value. Any after those is the base."""
    base = link(values[-1]) if len(values) > len(weights) else 0.0
    first, second = (
        link.inverse(base + sum(v for v, has in zip(values, side, strict=False) if has))
        for side in zip(*weights, strict=True)
    )
    return first - second if _differenced(link) else first / second


def _differenced(link: Link) -> bool:
    """Whether values may have either sign, so that a ratio would mean nothing."""
    return link.kind == IDENTITY or link.anchor * link.width < 0


def _between(parameters: Parameters, factor: Treatments, *pair: Treatment) -> Contrast:
    link, signed = factor.link, _differenced(factor.link)
    names = list(dict.fromkeys(name for each in pair for name in each.coefficients))
    plain = link in (LOG, Link())  # the parameter's own value then cancels, as do shared terms
    weights = [(name in pair[0].coefficients, name in pair[1].coefficients) for name in names]
    positions = parameters.positions(names)
    signs = {i: float(a) - b for i, (a, b) in zip(positions, weights, strict=True) if a != b}
    if plain:
        positions, weights = list(signs), [each for each in weights if each[0] != each[1]]
    else:
        positions += parameters.positions([factor.target])[:1]
    variable, _, element = factor.target.removesuffix("]").partition("[")
    labels = (f"{variable}[{', '.join(filter(None, (element, each.name)))}]" for each in pair)
    return Contrast(
        (" - " if signed else " / ").join(labels),
        tuple(positions),
        partial(_compared, link, weights),
        signed=signed,
        own=True,
        test=partial(ratio.linear, weights=signs),
    )


def of(problem: Problem, reference: object = None) -> list[Contrast]:
    """Between groups, and between treatments, where a later level is set against an earlier."""
    parameters, wanted = problem.parameters, None if reference is None else label(reference)
    names = groups(parameters) if len(groups(parameters)) > 1 else []
    found = between_groups(parameters, wanted) if names else []
    for factor in problem.treatments:
        names += (levels := [each.levels for each in factor.each])
        for i, j in _pairs(levels, wanted):
            i, j = (j, i) if wanted is None else (i, j)
            found.append(_between(parameters, factor, factor.each[i], factor.each[j]))
    if not names:
        raise DataError(
            "Contrasts need two groups or more, as from a categorical column in effects=, or a "
            "stock's by=."
        )
    if wanted is not None and find(wanted, names) is None:
        raise DataError(f"There is no group {wanted!r}. {choices(wanted, names)}")
    return quantities.varying(parameters, found)


def classical(fitted: Fitted, contrasts: Sequence[Contrast]) -> pd.DataFrame:
    table, objective = quantities.classical(fitted, contrasts), fitted.likelihood.objective
    table.insert(4, "p_value", [each.test(objective, fitted.optimum).p for each in contrasts])
    return table
