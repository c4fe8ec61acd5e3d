"""Functions of the parameters: derived quantities, ratios between groups, and tests of equality."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from bayesplank._data.groups import label
from bayesplank._data.names import find
from bayesplank._errors import DataError, choices
from bayesplank._inference.optimise import Optimum
from bayesplank._inference.parameters import Range, by_variable
from bayesplank._inference.profile import End, FunctionProfile, Status, function_slopes
from bayesplank._types import Floats

if TYPE_CHECKING:
    from bayesplank._inference.mle import MLE
    from bayesplank._inference.model import Model

_FEW_GROUPS = 4


@dataclass(frozen=True)
class Quantity:
    """One positive function of the parameters at `positions`; see `Derived`."""

    name: str
    positions: tuple[int, ...]
    formula: Callable[..., Any]
    clipped: bool = False
    signed: bool = False

    @property
    def least(self) -> float:
        return -np.inf if self.signed else 0.0

    def __call__(self, values: Floats) -> Floats:
        return np.maximum(self.formula(*(values[..., i] for i in self.positions)), self.least)

    def limits(self, values: Floats) -> Range:
        """The range of the formula. One that can be negative takes its inputs' size."""
        size = values[list(self.positions)].max() if self.signed else values[self.positions[0]]
        return Range(scale=size) if self.clipped or self.signed else Range(0)


def _varying(model: Model, quantities: list[Quantity]) -> list[Quantity]:
    free = set(model._surface.free)
    return [quantity for quantity in quantities if not free.isdisjoint(quantity.positions)]


def derived(model: Model) -> list[Quantity]:
    """The elements of the model's derived quantities, apart from those that are fixed."""
    elements, found = by_variable(model._parameters), []
    for each in model._derived:
        for positions in zip(*(elements[name] for name in each.inputs), strict=True):
            name = replace(model._parameters[positions[0]], variable=each.variable).name
            found.append(Quantity(name, positions, each.formula, each.clipped, each.signed))
    if not (found := _varying(model, found)):
        raise DataError("This model derives no quantities from its free parameters.")
    return found


def groups(model: Model) -> list[str]:
    return list(dict.fromkeys(p.group for p in model._parameters if p.group is not None))


def few(model: Model) -> bool:
    """Whether there are groups, and few enough for a summary to show every pair."""
    return 1 < len(groups(model)) <= _FEW_GROUPS


def contrasts(model: Model, reference: object = None) -> list[Quantity]:
    """Each variable's ratio between every two groups, or between each group and the reference."""
    names = groups(model)
    if len(names) < 2:
        raise DataError("Contrasts need two groups or more, as from bp.GammaStock with by=.")
    pairs = list(combinations(range(len(names)), 2))
    if reference is not None:
        if (base := find(wanted := label(reference), names)) is None:
            raise DataError(f"There is no group {wanted!r}. {choices(wanted, names)}")
        pairs = [(i, names.index(base)) for i, name in enumerate(names) if name != base]
    found = []
    for positions in by_variable(model._parameters).values():
        for i, j in pairs:
            pair = positions[i], positions[j]
            name = " / ".join(model._parameters[k].name for k in pair)
            found.append(Quantity(name, pair, operator.truediv))
    return _varying(model, found)


def classical(mle: MLE, quantities: Sequence[Quantity]) -> pd.DataFrame:
    """Estimates and profile intervals, in the form of ``mle.summary()``."""
    rows = {quantity.name: _interval(mle, quantity) for quantity in quantities}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("quantity")
    table.attrs = mle.summary().attrs
    return table


def _interval(mle: MLE, quantity: Quantity) -> dict[str, Any]:
    model, best = mle._model, mle._optimum
    row = {"estimate": float(quantity(best.values)), "se": np.nan, "lower": np.nan, "upper": np.nan}
    if not best.converged:
        return row | {"status": "not converged"}
    positions, limits = list(quantity.positions), quantity.limits(best.values)
    surface = model._surface.around(positions, best.values)
    slopes = np.zeros(len(best.values))
    slopes[positions] = function_slopes(quantity.formula, best.values[positions])
    steady = surface
    for i in mle._without_maximum():
        steady = steady.holding(i, best.values[i])
    used = [i for i in positions if i in surface.free]
    se = float(np.sqrt(slopes[used] @ steady.covariance(best)[np.ix_(used, used)] @ slopes[used]))
    if len(used) == 1:
        lower, upper = _mapped(mle, quantity, used[0])
        if np.isnan(se):
            se = abs(slopes[used[0]]) * mle._table.loc[model._parameters[used[0]].name, "se"]
    else:
        top = limits.unconstrained(quantity.formula(*best.values[positions]))
        spread = float(np.fmin(se / limits.slope(top), 0.5))
        profile = FunctionProfile(
            surface, best, model._guess(), quantity.formula, positions, limits, spread
        )
        lower, upper = profile.limit(-1, mle.level), profile.limit(+1, mle.level)
        if np.isnan(se) and lower.status == upper.status == "found":
            se = profile.standard_error(lower.value, upper.value)
    labels = ["no maximum"] * ("flat" in (lower.status, upper.status))
    if row["estimate"] == quantity.least:
        labels, lower = ["on the boundary"], End(0.0, "found")
    row["se"] = np.nan if labels else se
    row["lower"], row["upper"] = np.maximum([lower.value, upper.value], quantity.least)
    labels += [lower.label("lower"), upper.label("upper")]
    usual = "no standard error" if np.isnan(se) else "ok"
    return row | {"status": "; ".join(filter(None, labels)) or usual}


def _mapped(mle: MLE, quantity: Quantity, position: int) -> tuple[End, End]:
    """With one free input, the interval is what the formula makes of that input's."""
    row = mle._table.loc[mle._model._parameters[position].name]
    ends = np.array([row["lower"], row["upper"]], dtype=float)
    if np.isnan(ends).any():
        return End(np.nan, "failed"), End(np.nan, "failed")
    grid = np.linspace(ends[0], ends[1], 20_001) if np.isfinite(ends).all() else ends
    with np.errstate(divide="ignore"):
        images = quantity.formula(
            *(grid if i == position else mle._values[i] for i in quantity.positions)
        )
    status: Status = "flat" if "no maximum" in row["status"] else "open"
    low, high = images.min(), images.max()
    return End(low, status if low in (quantity.least, -np.inf) else "found"), End(
        high, status if high == np.inf else "found"
    )


def classical_contrasts(mle: MLE, reference: str | None) -> pd.DataFrame:
    ratios, best = contrasts(mle._model, reference), mle._optimum
    table = classical(mle, ratios)
    tests = [equality(mle._model, best, ratio.positions) for ratio in ratios]
    table.insert(4, "p_value", [p for _, p in tests])
    return table


def equality(model: Model, best: Optimum, positions: Sequence[int]) -> tuple[float, float]:
    """The likelihood-ratio statistic and p-value for one value of these parameters in all groups.

    Both are NaN if fixed values rule that out or leave nothing to test, or if a refit fails.
    """
    surface = model._surface.around(positions, best.values)
    free = [i for i in positions if i in surface.free]
    held = {best.values[i] for i in positions if i not in free}
    if not best.converged or not free or len(held) > 1:
        return np.nan, np.nan
    lead, *followers = free

    def tied(values: Floats) -> tuple[float, Floats]:
        values = values.copy()
        values[followers] = values[lead]
        height, gradient = surface.function(values)
        gradient[lead] += gradient[followers].sum()
        return height, gradient

    null = replace(surface, function=tied)
    for position in free if held else followers:
        null = null.holding(position, next(iter(held), 1.0))
    found = []
    for common in np.unique(np.quantile(best.values[free], [0, 0.5, 1])):
        found.append(
            null.maximise(np.where(np.arange(len(best.values)) == lead, common, best.values))
        )
    losses = [best.loglik - optimum.loglik for optimum in found if optimum.converged]
    if not losses:
        return np.nan, np.nan
    statistic = max(2 * min(losses), 0.0)
    return statistic, float(special.chdtrc(len(free) - (not held), statistic))
