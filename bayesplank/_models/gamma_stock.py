"""Independent samples of a standing stock.

    stock ~ Gamma(shape = 1/randomness − 1, scale = K × randomness)

This is the stationary distribution of the stochastic logistic equation (Anderson and Sutomo).
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesplank._data import columns
from bayesplank._data.groups import Groups, portable
from bayesplank._data.measurements import with_limits
from bayesplank._data.record import Record
from bayesplank._errors import DataError
from bayesplank._families.gamma.family import DERIVED, StationaryGamma, capacity
from bayesplank._inference.model import Model
from bayesplank._models import saved
from bayesplank._models.assembly import Assembly, sentence
from bayesplank._models.checks import stock as checks
from bayesplank._predictors.parameters import customise
from bayesplank._predictors.predictor import Predictor
from bayesplank._predictors.priors import Prior
from bayesplank._processes.constant import Constant
from bayesplank._processes.design import Design, Series
from bayesplank._text import plural

_MOST_GROUPS = 200


class GammaStock(Model, schema=saved.GAMMA_STOCK):
    """The carrying capacity K and the randomness f²/r behind samples of a standing stock.

    A stock that follows the stochastic logistic equation settles to a gamma distribution with shape
    1/randomness − 1 and scale K · randomness (Anderson & Sutomo). The samples are taken to be
    independent draws from it. Keep the rows in the order of sampling, so that this can be checked;
    for samples that are close in time, use `StochasticLogistic`.

    Parameters
    ----------
    table
        One row for each sample. A row without a value goes unused.
    observed
        The column of stocks: biovolume, biomass or chlorophyll, in any unit.
    by
        A column, or several, of groups such as sites. Each has its own ``K[group]`` and
        ``randomness[group]``; ``fit.contrasts()`` and ``fit.mle.tests`` say whether they differ.
    detection_limit
        One number or a column. A value below it, zero included, is known only to be below it.
        A cell such as "<0.05" brings its own.
    priors, fixed
        By parameter name. ``"K"`` means every group and ``"K[inner]"`` one.

    Notes
    -----
    ``fit.derived()`` gives the distribution's mean, sd, mode, shape and scale. Predictions hold a
    new ``stock`` for each draw and row, and the band ``stock_lower``, ``stock_median``,
    ``stock_upper``.

    Examples
    --------
    >>> import bayesplank as bp
    >>> table = bp.datasets.load("ambon_simulated")
    >>> mle = bp.GammaStock(table, observed="volume_ml", by="bay").mle()
    >>> (mle.tests["p_value"] < 0.05).to_dict()
    {'equal_K': True, 'equal_randomness': False}
    """

    def __init__(
        self,
        table: pd.DataFrame,
        *,
        observed: str,
        by: str | Sequence[str] | None = None,
        detection_limit: float | str | None = None,
        priors: Mapping[str, Prior] | None = None,
        fixed: Mapping[str, float] | None = None,
    ) -> None:
        keys: list[Any] = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
        table, detection_limit = with_limits(table, observed, detection_limit)
        measured = [observed, *([detection_limit] if isinstance(detection_limit, str) else [])]
        table = columns.select_roles(table, [*keys, *measured])
        family = StationaryGamma()
        stocks = family.read(
            table[observed],
            table[detection_limit] if isinstance(detection_limit, str) else detection_limit,
            "Give detection_limit=, the least stock that the method can measure; zeros then count "
            "as below it.",
            "If a blank was subtracted, give a detection_limit= that exceeds the size of every "
            "negative reading.",
        )
        for name in measured:
            table[name] = columns.numbers(table[name])
        for name in keys:
            table[name] = portable(table[name])
        groups = Groups.read(table, keys, stocks.sampled)
        if len(groups.names) > _MOST_GROUPS:
            raise DataError(
                f"by={by!r} makes {len(groups.names)} groups, more than {_MOST_GROUPS}. Check that "
                "it names a site or season, or fit the groups in batches."
            )

        pairs, index = [], "group_index" if keys else None
        for group, name in enumerate(groups.names):
            stocks.require_variation(groups.index == group, groups.place(group))
            rough = stocks.rough[stocks.sampled & (groups.index == group)]
            element: Any = {"dim": "group", "coord": name, "group": name} if keys else {}
            pairs.append(
                [replace(p, **element) for p in (capacity(rough), *family.parameters(rough))]
            )
        parameters = customise(
            [p for each in zip(*pairs, strict=True) for p in each], priors, fixed
        )
        series = Series("level", stocks, family, (Predictor("randomness", index),), "stock")
        design = Design(Record(None, None, np.zeros(len(table)), groups), (series,), parameters)

        notes, limit = stocks.describe(), detection_limit
        if keys:
            sizes = zip(groups.names, np.bincount(groups.index[design.rows]), strict=True)
            listed = ", ".join(f"{name} ({size})" for name, size in sizes)
            notes.append(f"{plural(len(groups.names), 'group')}, with their samples: {listed}.")
        if groups.unsampled:
            notes.append(f"Left out for having no sample: {', '.join(groups.unsampled)}.")
        limit = limit if isinstance(limit, str | None) else float(limit)
        assembly = Assembly(
            table=table,
            arguments={"observed": observed, "by": groups.by, "detection_limit": limit},
            likelihood=Constant(Predictor("K", index)).likelihood(design),
            title=f"GammaStock of {observed}" + (f" by {' and '.join(keys)}" if keys else ""),
            equations=[f"{sentence(series, 'Each sample', 'K')}. Samples are independent."],
            notes=notes,
            derived=DERIVED,
            checks=partial(checks.assess, own_limits=isinstance(limit, str)),
            plots=("density", "qq"),
        )
        super().__init__(assembly)
