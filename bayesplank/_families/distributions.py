"""Samples of any family as observed PyMC variables, with a term for each row."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesplank._data import response
from bayesplank._families.family import Family
from bayesplank._pymc import stack  # noqa: F401  (imports ArviZ quietly, ahead of PyMC)

# isort: split
import pymc as pm
import pytensor.tensor as pt


def in_classes(
    name: str, family: Family, inputs: Sequence[Any], lower: Any, upper: Any, dims: Any
) -> Any:
    """Counts known to lie within bounds. `inputs` are the level and the family's parameters.

    Its log-probability is that of the row's class, for any count inside it.
    """

    def logp(value: Any, lower: Any, upper: Any, *inputs: Any) -> Any:
        bounds = response.count_bounds(lower, upper, family.discrete, pt)
        inside = (value >= lower) & (value <= upper)
        return pt.switch(inside, family.pymc_logp(*bounds, *inputs), -np.inf)

    def counts(lower: Any, upper: Any, *inputs: Any) -> Any:
        drawn = family.pymc_draw(inputs[-1], *inputs[:-1])  # the size comes last
        return drawn if family.discrete else response.as_counts(drawn, pt)

    options = {"observed": lower, "dims": dims, "class_name": f"Binned{family.title}"}
    return pm.CustomDist(name, lower, upper, *inputs, dist=counts, logp=logp, **options)


def in_intervals(name: str, family: Family, inputs: Sequence[Any], lower: Any, upper: Any) -> Any:
    """Measurements over "row" that are exact, or known to lie within bounds."""

    def logp(value: Any, lower: Any, upper: Any, *inputs: Any) -> Any:
        ends, inside = intervals(value, lower, upper, family.discrete)
        return pt.switch(inside, family.pymc_logp(*ends, *inputs), -np.inf)

    def drawn(lower: Any, upper: Any, *inputs: Any) -> Any:
        return family.pymc_draw(inputs[-1], *inputs[:-1]).astype("float64")

    options = {"observed": lower, "dims": "row", "class_name": f"Interval{family.title}"}
    return pm.CustomDist(name, lower, upper, *inputs, dist=drawn, logp=logp, **options)


def intervals(value: Any, lower: Any, upper: Any, discrete: bool) -> tuple[Any, Any]:
    """The bounds that a value stands for, and whether it lies in its row's interval."""
    exact = pt.eq(lower, upper)
    ends = pt.switch(exact, value, lower), pt.switch(exact, value, upper)
    return response.interval_bounds(*ends, discrete, pt), (value >= ends[0]) & (value <= ends[1])


def _chooser(inputs: dict[Family, list[Any]]) -> Any:
    ends = np.cumsum([0, *map(len, inputs.values())]).tolist()

    def chosen(function: Any, kind: Any, flat: Sequence[Any]) -> Any:
        """Each row's result from its own family. The others are given a harmless level."""
        result = None
        for i, family in enumerate(inputs):
            level, *own = flat[ends[i] : ends[i + 1]]
            found = function(family, pt.switch(pt.eq(kind, i), level, 1.0), *own)
            result = found if result is None else pt.switch(pt.eq(kind, i), found, result)
        return result

    return chosen


def measured(
    name: str, inputs: dict[Family, list[Any]], kind: Any, observed: Any, limit: Any | None
) -> Any:
    """Samples over "row", of which any below their `limit` are known only to be so.

    `inputs` has each family's level and parameters, and `kind` each row's place among the families.
    """
    families, flat = list(inputs), [each for own in inputs.values() for each in own]
    chosen = _chooser(inputs)
    if limit is None and len(families) == 1 and (ordinary := families[0].pymc(*flat)):
        return getattr(pm, ordinary[0])(name, **ordinary[1], observed=observed, dims="row")

    def logp(value: Any, limit: Any, kind: Any, *flat: Any) -> Any:
        def within(family: Family, *own: Any) -> Any:
            bounds = response.censored_bounds(value, limit, family.discrete, pt)
            return family.pymc_logp(*bounds, *own)

        return chosen(within, kind, flat)

    def recorded(limit: Any, kind: Any, *flat: Any) -> Any:
        drawn = chosen(lambda family, *own: family.pymc_draw(flat[-1], *own), kind, flat)
        return response.as_censored(drawn.astype("float64"), limit, pt)

    title = "Or".join(family.title for family in families)
    return pm.CustomDist(
        name,
        -np.inf if limit is None else limit,
        kind,
        *flat,
        dist=recorded,
        logp=logp,
        observed=observed,
        dims="row",
        class_name=title if limit is None else f"Censored{title}",
    )


def bounded(
    name: str, inputs: dict[Family, list[Any]], kind: Any, observed: Any, lower: Any, upper: Any
) -> Any:
    """Like `measured`, for series of any form. A row that has two bounds is known only by them."""
    chosen = _chooser(inputs)

    def logp(value: Any, lower: Any, upper: Any, kind: Any, *flat: Any) -> Any:
        ends = [pt.switch(pt.eq(lower, upper), value, each) for each in (lower, upper)]
        return chosen(lambda family, *own: family.pymc_logp(*ends, *own), kind, flat)

    def drawn(lower: Any, upper: Any, kind: Any, *flat: Any) -> Any:
        found = chosen(lambda family, *own: family.pymc_draw(flat[-1], *own), kind, flat)
        return found.astype("float64")

    flat = [each for own in inputs.values() for each in own]
    title = "Interval" + "Or".join(family.title for family in inputs)
    options = {"observed": observed, "dims": "row", "class_name": title}
    return pm.CustomDist(name, lower, upper, kind, *flat, dist=drawn, logp=logp, **options)
