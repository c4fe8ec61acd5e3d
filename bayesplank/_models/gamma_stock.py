"""Independent samples of a standing stock, under the gamma law."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special, stats

from bayesplank._data import columns
from bayesplank._data.groups import Groups, portable
from bayesplank._data.stocks import Stocks, with_limits
from bayesplank._errors import DataError
from bayesplank._inference import quantities
from bayesplank._inference.hooks import Total
from bayesplank._inference.mle import Assessment
from bayesplank._inference.model import Model
from bayesplank._inference.optimise import Optimum
from bayesplank._inference.priors import Prior
from bayesplank._kernels import gamma as kernel
from bayesplank._models import gamma_checks, stock_law
from bayesplank._text import p_value, plural
from bayesplank._types import Floats, Integers

if TYPE_CHECKING:
    import xarray as xr

    from bayesplank._inference.predictions import Request

_MOST_GROUPS = 200


class GammaStock(Model):
    """The carrying capacity K and the randomness f²/r behind samples of a standing stock.

    A stock that follows the stochastic logistic equation settles to a gamma law with shape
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
    ``fit.derived()`` gives the law's mean, sd, mode, shape and scale. Predictions hold a new
    ``stock`` for each draw and row, and the band ``stock_lower``, ``stock_median``,
    ``stock_upper``.

    Examples
    --------
    >>> import bayesplank as bp
    >>> table = bp.datasets.load("ambon_simulated")
    >>> mle = bp.GammaStock(table, observed="volume_ml", by="bay").mle()
    >>> (mle.tests["p_value"] < 0.05).to_dict()
    {'equal_K': True, 'equal_randomness': False}
    """

    _derived = stock_law.DERIVED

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
        self._stocks = stocks = Stocks.read(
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
        self._limit = detection_limit
        self._groups = groups = Groups.read(table, keys, stocks.sampled)
        if len(groups.names) > _MOST_GROUPS:
            raise DataError(
                f"by={by!r} makes {len(groups.names)} groups, more than {_MOST_GROUPS}. Check that "
                "it names a site or season, or fit the groups in batches."
            )
        for group in range(len(groups.names)):
            stocks.require_variation(groups.index == group, groups.place(group))

        # What is known of each sample: its value, or the limit that it lies below.
        rows = np.flatnonzero(stocks.sampled)
        self._index, self._censored = groups.index[rows], stocks.censored[rows]
        self._known = np.maximum(stocks.values, stocks.limits)[rows]
        pairs = [
            stock_law.parameters(capacity, name if keys else None)
            for capacity, name in zip(self._rough[0].tolist(), groups.names, strict=True)
        ]
        super().__init__(
            table, rows, [p for each in zip(*pairs, strict=True) for p in each], priors, fixed
        )

    @cached_property
    def _rough(self) -> Floats:
        filled = np.where(self._censored, self._known / 2, self._known)
        each = [stock_law.rough(filled[self._index == g]) for g in range(len(self._groups.names))]
        return np.transpose(each)

    @cached_property
    def _statistics(self) -> Floats:
        """The kernel's data: a row for each group's measured values, and for each of its limits."""
        rows = []
        for group in range(len(self._groups.names)):
            values = self._known[(self._index == group) & ~self._censored]
            ratios = values / values.mean()
            rows.append(
                [group, len(values), values.mean(), np.mean(ratios - 1 - np.log(ratios)), 0]
            )
            limits = self._known[(self._index == group) & self._censored]
            counted = zip(*np.unique(limits, return_counts=True), strict=True)
            rows += [[group, count, limit, 0, 1] for limit, count in counted]
        return np.array(rows, dtype=float).ravel()

    @cached_property
    def _singles(self) -> Floats:
        ones = np.ones(len(self._known))
        return np.column_stack([self._index, ones, self._known, 0 * ones, self._censored]).ravel()

    def _law(self, values: Floats, index: Integers | int) -> tuple[Floats, Floats]:
        """The shape and scale in the groups at `index`, from the last axis of `values`."""
        capacity, c = (part[..., index] for part in np.split(values, 2, axis=-1))
        return 1 / c - 1, capacity * c

    def _loglik_and_gradient(self, values: Floats) -> tuple[float, Floats]:
        terms, gradient = kernel.terms(values, self._statistics)
        return terms.sum(), gradient

    def _pointwise(self, values: Floats) -> Floats:
        return kernel.terms(values, self._singles)[0]

    def _reference_loglik(self, values: Floats) -> float:
        stocks, limits = self._stocks.values[self._rows], self._stocks.limits[self._rows]
        shape, scale = self._law(values, self._index)
        x, low = np.maximum(stocks, limits), stocks < limits
        terms = stats.gamma.logpdf(x, shape, scale=scale)
        below = stats.gamma.logcdf(x[low], shape[low], scale=scale[low])
        # Where SciPy's probability underflows, it is the density × x/shape × Kummer's function.
        kummer = special.hyp1f1(1, shape[low] + 1, np.minimum(x / scale, shape)[low])
        terms[low] = np.where(below > -600, below, terms[low] + np.log(kummer * (x / shape)[low]))
        return float(terms.sum())

    def _tolerance(self, values: Floats) -> float:
        """SciPy's density loses digits in proportion to the shape."""
        return 1e-5 + 1e-13 * float(self._law(values, self._index)[0].sum())

    def _pymc_likelihood(self, variables: Mapping[str, Any]) -> None:
        import pymc as pm

        from bayesplank._models.gamma_distribution import censored_gamma

        capacity, c = variables["K"], variables["randomness"]
        if self._groups.by:
            index = pm.Data("group_index", self._index, dims="row")
            capacity, c = capacity[index], c[index]
        stock = pm.Data("stock", self._observed()["observed"], dims="row")
        if self._limit is None:
            pm.Gamma(
                "observed", alpha=1 / c - 1, beta=1 / (capacity * c), observed=stock, dims="row"
            )
        else:
            limit = pm.Data("detection_limit", self._stocks.limits[self._rows], dims="row")
            censored_gamma("observed", 1 / c - 1, capacity * c, limit, stock)

    def _total(self, near: Floats) -> Total:
        return Total(kernel.terms, self._statistics)

    def _guess(self) -> Floats:
        return self._rough.ravel()

    def _samples(self, optimum: Optimum) -> list[gamma_checks.Sample]:
        """Each group with its best gamma law, for the checks and the plots."""
        surface, values = self._surface, optimum.values
        if len(surface.free) < len(values):
            loose = replace(
                surface, parameters=tuple(replace(p, fixed=None) for p in self._parameters)
            )
            values = loose.search(self._guess(), np.random.default_rng(0))[0].values
        terms, samples = self._pointwise(values), []
        for group, name in enumerate(self._groups.names):
            rows, (shape, scale) = self._index == group, self._law(values, group)
            samples.append(
                gamma_checks.Sample(
                    self._known[rows],
                    self._censored[rows],
                    stats.gamma(shape, scale=scale),
                    float(terms[rows].sum()),
                    f"[{name}]" if self._groups.by else "",
                    self._groups.place(group),
                    tuple(p.name for p in self._free if p.group in (None, name)),
                )
            )
        return samples

    def _assess(self, optimum: Optimum, estimates: pd.DataFrame, level: float) -> Assessment:
        samples, count, result = self._samples(optimum), len(self._groups.names), Assessment()
        for first, variable in enumerate(("K", "randomness") if count > 1 else ()):
            positions = range(first * count, (first + 1) * count)
            statistic, p = quantities.equality(self, optimum, positions)
            if not np.isnan(p):
                answer = "differs" if p < 1 - level else "does not clearly differ"
                finding = (
                    f"{variable} {answer} between the groups: likelihood-ratio statistic "
                    f"{statistic:.3g}, {p_value(p)}."
                )
                result += Assessment(
                    findings=(finding,), tests={f"equal_{variable}": (statistic, p)}
                )
        result += gamma_checks.law(samples) + gamma_checks.independence(samples)
        result += gamma_checks.limits(samples) + gamma_checks.size(samples)
        own_limits = isinstance(self._limit, str)
        return result + gamma_checks.recording(self._stocks, own_limits, tuple(estimates.index))

    def _observed(self) -> Mapping[str, Floats]:
        return {"observed": np.where(self._censored, 0.0, self._known)}

    def _simulate(self, values: Floats, rng: np.random.Generator) -> Mapping[str, Floats]:
        column = np.full(len(self._table), np.nan)
        column[self._rows] = rng.gamma(*self._law(values, self._index))
        return {self._stocks.name: np.where(column < self._stocks.limits, 0.0, column)}

    def _predict(self, draws: Floats, request: Request) -> xr.Dataset:
        table, rng = request.table, request.rng
        index = self._groups.index if table is None else self._groups.of(table)
        stock = np.where(index < 0, np.nan, rng.gamma(*self._law(draws, index)))
        # The band is the same throughout a group, so it is worth many more draws than one row's.
        many = np.resize(draws, (max(len(draws), 40_000), draws.shape[1]))
        bands = [
            request.band(rng.gamma(*self._law(many, group)))
            for group in range(len(self._groups.names))
        ]
        band = np.where(index < 0, np.nan, np.transpose(bands)[:, index])
        result = request.result({"stock": stock}, {"stock": band})
        if self._groups.by:
            result.coords["group"] = "row", np.array([*self._groups.names, ""])[index]
        return result

    def _title(self) -> str:
        by = f" by {' and '.join(self._groups.by)}" if self._groups.by else ""
        return f"GammaStock of {self._stocks.name}{by}"

    def _equations(self) -> list[str]:
        return [
            "Samples are independent and gamma distributed, with shape 1/randomness − 1 and scale "
            "K × randomness, so their mean is K × (1 − randomness)."
        ]

    def _notes(self) -> list[str]:
        lines, groups = self._stocks.describe(), self._groups
        if groups.by:
            sizes = zip(groups.names, np.bincount(self._index), strict=True)
            listed = ", ".join(f"{name} ({size})" for name, size in sizes)
            lines.append(f"{plural(len(groups.names), 'group')}, with their samples: {listed}.")
        if empty := groups.unsampled:
            lines.append(f"Left out for having no sample: {', '.join(empty)}.")
        return lines

    def _to_json(self) -> dict[str, Any]:
        limit = self._limit if isinstance(self._limit, str | None) else float(self._limit)
        return {"observed": self._stocks.name, "by": self._groups.by, "detection_limit": limit}
