"""Growth driven by the environment, seen through abundance classes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesplank._data import columns
from bayesplank._data.classes import Recording
from bayesplank._data.record import Record
from bayesplank._data.scale import Scale
from bayesplank._errors import DataError
from bayesplank._inference.hooks import Total
from bayesplank._inference.mle import Assessment
from bayesplank._inference.model import Model
from bayesplank._inference.optimise import Optimum, Surface
from bayesplank._inference.parameters import Parameter
from bayesplank._inference.priors import Prior
from bayesplank._kernels import growth
from bayesplank._models import binned_checks, binned_parameters, binned_reference
from bayesplank._models.binned_counts import draw_counts
from bayesplank._models.binned_likelihood import BinnedLikelihood
from bayesplank._types import Floats

if TYPE_CHECKING:
    import xarray as xr

    from bayesplank._inference.predictions import Request
    from bayesplank._inference.whitening import Funnel
    from bayesplank._models.binned_noise import ProcessNoise
    from bayesplank._models.hidden_likelihood import HiddenLikelihood


class BinnedGrowth(Model):
    """How a population's growth depends on its environment, from counts recorded as classes.

    Abundance follows μ(t) = mu0 · exp(Σₖ betaₖ ∫ (driverₖ − baselineₖ) du) from the earliest row.
    Each count is negative binomial with mean m = μ · effort and variance m + gamma · m², and only
    its class is seen (Sutherland, Beet & Solow 2010). Samples are taken to be independent given
    the drivers. If the population also wanders for other reasons, a warning asks for
    `process_noise`.

    Parameters
    ----------
    table
        One row for each sample, in any order. A row without a class still supplies its drivers.
    time
        A column of numbers or dates. Needed unless abundance is constant.
    observed
        The column of classes, or ``("low", "high")`` for inclusive bounds in place of a scale.
        Equal bounds are an exact count.
    scale
        The classes, such as ``bp.scales.CPR``.
    coding
        What `observed` holds: ``"class"`` labels, accepted ``"value"`` / effort, or a raw
        ``"count"`` to be binned. Ranges such as "4-17" and ">350" are understood under any.
    drivers
        The columns that drive growth. Gaps are filled from an annual cycle, and reported.
    baseline
        The drivers' level at which abundance holds steady: their time-weighted ``"mean"``, a value
        for each driver, or ``"estimate"``, which adds a constant growth rate ``trend``.
    effort
        A column or one number: the hauls, volume or fraction counted. μ is per unit of it.
    per_effort
        Whether classes were assigned to the count per unit of effort, rounded up.
    zero_inflated
        Whether to add ``zero_probability``, the chance of a zero whatever the abundance.
    process_noise
        Whether abundance also has density dependence and noise of its own: d log μ = [Σₖ betaₖ
        (driverₖ − baselineₖ) − kappa log(μ / mu_eq)] dt + process_sd dW.
    time_unit
        The unit into which dates are turned, from ``"second"`` to ``"year"``; days by default.
        For numeric time it only names the unit.
    period
        The length of the cycle that fills gaps, in time units. By default a year; for numeric time
        in an unstated unit, whichever usual length of a year (12, 52, 365, ...) fits the driver.
    priors, fixed
        By parameter name. ``"beta"`` means every element and ``"beta[x]"`` one.

    Notes
    -----
    Predictions hold ``abundance``, ``count`` and, with a scale, ``abundance_class`` for each draw
    and row, and the band ``abundance_lower``, ``abundance_median`` and ``abundance_upper``. With
    process noise they are of this population given all its samples, at any time from the first on.

    Examples
    --------
    >>> import bayesplank as bp
    >>> model = bp.BinnedGrowth(
    ...     bp.datasets.load("salps"),  # simulated
    ...     time="week",
    ...     observed="salpa_fusiformis",
    ...     scale=bp.scales.VILLEFRANCHE,
    ...     coding="class",
    ...     drivers=["stratification"],
    ... )
    >>> beta = model.mle().summary().loc["beta[stratification]"]
    >>> bool(beta["lower"] < -0.28 < beta["upper"])
    True
    """

    def __init__(
        self,
        table: pd.DataFrame,
        *,
        time: str | None = None,
        observed: str | tuple[str, str],
        scale: Scale | None = None,
        coding: str | None = None,
        drivers: str | Sequence[str] | None = None,
        baseline: str | float | Sequence[float] | Mapping[str, float] = "mean",
        effort: str | float | None = None,
        per_effort: bool = False,
        zero_inflated: bool = False,
        process_noise: bool = False,
        time_unit: str | None = None,
        period: float | None = None,
        priors: Mapping[str, Prior] | None = None,
        fixed: Mapping[str, float] | None = None,
    ) -> None:
        if columns.flag("per_effort", per_effort) and effort is None:
            raise DataError("per_effort=True needs effort=, the number of hauls in each sample.")
        if not isinstance(effort, str):
            effort = 1.0 if effort is None else columns.finite_number("effort", effort)
        named: Any = tuple(observed) if isinstance(observed, list) else observed
        self._recording = Recording(named, scale, coding, effort, bool(per_effort))
        self._zero_inflated = columns.flag("zero_inflated", zero_inflated)
        self._trend = isinstance(baseline, str) and baseline == "estimate"
        if self._trend and time is None:
            raise DataError("baseline='estimate' fits a growth rate, so it needs time=.")

        counted = [*self._recording.names, *self._recording.effort_names]
        table, self._record = Record.read(
            table, time, drivers, counted, "mean" if self._trend else baseline, time_unit, period
        )
        self._recording = self._recording.without_ranges(table)
        self._classes, self._effort = self._recording.read(table)
        self._recording.require_variation(self._classes)
        for name in counted:
            table[name] = columns.numbers(table[name], infinite=True)

        rows = np.flatnonzero(self._classes.seen)
        self._likelihood = BinnedLikelihood(
            self._classes.lower[rows],
            self._classes.upper[rows],
            np.log(self._effort[rows]),
            self._design(self._record)[rows],
        )
        binned_parameters.require_distinct_rates(self._likelihood, self._record, self._trend)
        self._hidden: HiddenLikelihood | None = None
        if columns.flag("process_noise", process_noise):
            self._hidden = self._hide(self._record.elapsed[rows])
            self._sampling_error, self._costly = 0.1, True
            fixed = binned_parameters.held(fixed, priors, self._trend, self._hidden.typical)
        elif any(
            isinstance(d, Mapping) and set(d) & set(binned_parameters.HIDDEN)
            for d in (priors, fixed)
        ):
            raise DataError("kappa, mu_eq and process_sd need process_noise=True.")
        super().__init__(table, rows, self._default_parameters(), priors, fixed)
        self._record.announce()

    @property
    def _surface(self) -> Surface:
        return self._noise.surface if self._hidden else super()._surface

    def _hide(self, times: Floats) -> HiddenLikelihood:
        from bayesplank._models.hidden_likelihood import HiddenLikelihood, merged_times

        if len(np.unique(times)) < 5:
            raise DataError("process_noise=True needs time=, and samples at five or more times.")
        typical = binned_parameters.typical_abundance(self._likelihood)
        return HiddenLikelihood(
            self._likelihood, merged_times(times), self._record.drivers, self._trend, typical
        )

    @cached_property
    def _noise(self) -> ProcessNoise:
        from bayesplank._models.binned_noise import ProcessNoise

        assert self._hidden
        return ProcessNoise(self._hidden, self._parameters)

    def _design(self, record: Record) -> Floats:
        """What each rate multiplies: the drivers' integrals, then the time for the trend."""
        parts = [driver.integral(record.elapsed) for driver in record.drivers]
        parts += [record.elapsed] * self._trend
        return np.column_stack(parts) if parts else np.empty((len(record.elapsed), 0))

    def _default_parameters(self) -> list[Parameter]:
        hidden, record = self._hidden, self._record
        found = binned_parameters.plain(
            self._likelihood,
            record,
            self._trend,
            self._zero_inflated,
            hidden.times if hidden else None,
        )
        if hidden:
            found += binned_parameters.hidden(hidden.typical, hidden.times, record.per_time())
        return found

    def _values(self, given: Mapping[str, float]) -> Floats:
        if self._hidden and self._parameters[-3].fixed == 0 and isinstance(given, Mapping):
            given = {name: value for name, value in given.items() if name != "mu_eq"}
        return super()._values(given)

    def _split(self, values: Floats) -> tuple[Floats, Any, Any, Any]:
        """The rates, mu0, gamma and the zero probability, from the last axis."""
        k = self._likelihood.design.shape[1]
        zeros = values[..., k + 2] if self._zero_inflated else np.zeros(values.shape[:-1])
        return values[..., :k], values[..., k], values[..., k + 1], zeros

    def _loglik_and_gradient(self, values: Floats) -> tuple[float, Floats]:
        return (self._hidden or self._likelihood)(values)

    def _pointwise(self, values: Floats) -> Floats:
        return (self._hidden or self._likelihood).pointwise(values)

    def loglik(self, values: Mapping[str, float]) -> float:
        """The full log-likelihood, constants included, at a value for each free parameter."""
        return self._noise.loglik(self._values(values)) if self._hidden else super().loglik(values)

    def _tolerance(self, values: Floats) -> float:
        return 2e-3 + 4e-6 * len(self._rows) if self._hidden else super()._tolerance(values)

    def _reference_loglik(self, values: Floats) -> float:
        if self._hidden:
            return self._noise.reference(values)
        rates, mu0, gamma, zeros = self._split(values)
        drivers, rows, times = self._record.drivers, self._rows, np.unique(self._record.elapsed)
        anomalies = np.array([d.values - d.baseline for d in drivers]).reshape(-1, len(times))
        beta, trend = rates[: len(drivers)], rates[-1] if self._trend else 0.0
        log_mu = binned_reference.log_abundance(
            times, anomalies, self._record.elapsed[rows], mu0, beta, trend
        )
        bounds = self._classes.lower[rows], self._classes.upper[rows]
        log_mean = log_mu + np.log(self._effort[rows])
        return float(binned_reference.log_probabilities(*bounds, log_mean, gamma, zeros).sum())

    def _total(self, near: Floats) -> Total:
        if self._hidden:
            return self._noise.total(near)
        return Total(growth.total, self._likelihood.data)

    def _pymc_likelihood(self, variables: Mapping[str, Any]) -> None:
        if self._hidden:
            return self._noise.add_observed(variables)
        from bayesplank._models.binned_distribution import add_growth

        add_growth(variables, self._likelihood, len(self._record.drivers))

    def _funnel(self) -> Funnel | None:
        return self._noise.funnel() if self._hidden else None

    def _guess(self) -> Floats:
        if self._hidden:
            return self._noise.starts[0].copy()
        return binned_parameters.guess(self._likelihood, self._parameters)

    def _search(self, rng: np.random.Generator) -> list[Optimum]:
        return self._noise.search(rng) if self._hidden else super()._search(rng)

    def _correlation(self, values: Floats) -> Assessment:
        log_fitted = self._likelihood.design @ self._split(values)[0]
        if not self._recording.per_effort:
            log_fitted += self._likelihood.log_effort
        scale = self._recording.scale
        edges = self._classes.edges if scale is None else scale.upper
        classes = np.searchsorted(edges, self._classes.low[self._rows]).astype(float)
        return binned_checks.correlation(np.exp(log_fitted - log_fitted.max()), classes)

    def _assess(self, optimum: Optimum, estimates: pd.DataFrame, level: float) -> Assessment:
        elapsed, drivers = self._record.elapsed[self._rows], self._record.drivers
        checks = binned_checks.Checks(
            self._hidden or self._likelihood, self._surface, elapsed, optimum, estimates, level
        )
        result = binned_checks.rarity(self._likelihood.lower, estimates)
        if self._hidden:
            result += self._noise.assess(optimum, estimates, self._units().get("time_unit"))
        else:
            result += self._correlation(optimum.values)
            if self._trend and len(drivers) == 1:
                result += binned_checks.implied_baseline(drivers[0], *optimum.values[:2])
            if not self._trend and np.ptp(elapsed) > 0:
                result += checks.baseline(binned_parameters.rate("trend", elapsed, ""), drivers)
            result += binned_checks.independence(
                self._likelihood, optimum.values, elapsed, estimates, "Use process_noise=True."
            )
        if any(driver.cycle or driver.breaks.any() for driver in drivers):
            result += checks.gaps(drivers)
        if "zero_probability" in estimates.index:
            result += checks.zero_inflation(self._guess())
        return result

    def _observed(self) -> Mapping[str, Floats]:
        lower, upper = self._likelihood.lower, self._likelihood.upper
        return {"observed": lower.copy(), "observed_upper": upper.copy()}

    def _draw(
        self, draws: Floats, record: Record, effort: Floats, rng: np.random.Generator, given: bool
    ) -> tuple[Floats, Floats]:
        """Abundances and counts, shaped (draw, row). A hidden state may be `given` the samples."""
        rates, mu0, gamma, zeros = self._split(draws)
        if self._hidden:
            log_abundance = self._noise.log_abundance(draws, record, rng, given=given)
        else:
            log_abundance = np.log(mu0)[:, None] + rates @ self._design(record).T
        abundance = np.exp(np.minimum(log_abundance, 600.0))  # a prior can stray past overflow
        return abundance, draw_counts(abundance * effort, gamma[:, None], zeros[:, None], rng)

    def _simulate(self, values: Floats, rng: np.random.Generator) -> Mapping[str, Floats]:
        counts = self._draw(values[None], self._record, self._effort, rng, False)[1][0]
        return self._recording.write(counts, self._effort, self._classes)

    def _predict(self, draws: Floats, request: Request) -> xr.Dataset:
        record, effort, scale = self._record, self._effort, self._recording.scale
        if request.table is not None:
            record = record.continued(request.table, self._recording.effort_names)
            new = columns.select(request.table, self._recording.effort_names)
            effort = self._recording.efforts(new, np.full(len(new), False))
        abundance, counts = self._draw(draws, record, effort, request.rng, request.given)
        bands = {"abundance": request.band(abundance)}
        result = request.result({"abundance": abundance, "count": counts}, bands, record.times)
        if scale is not None:
            index = self._recording.class_index(counts, effort, np.array(scale.upper))
            result["abundance_class"] = ("draw", "row"), index + scale.first_class
        return result

    def _title(self) -> str:
        return f"BinnedGrowth of {' to '.join(dict.fromkeys(self._recording.names))}"

    def _equations(self) -> list[str]:
        level = "mean" if self._trend else "baseline"
        terms = [f"beta[{d.name}] × ∫ ({d.name} − {level}) dt" for d in self._record.drivers]
        exponent = " + ".join(terms + ["trend × t"] * self._trend)
        extra = ", or an extra zero" if self._zero_inflated else ""
        course = f"abundance = mu0 × exp({exponent})" if exponent else "abundance = mu0"
        if self._hidden:
            terms = [term.replace("∫ ", "").removesuffix(" dt") for term in terms]
            course = self._noise.equation(terms + ["trend"] * self._trend)
        return [
            course,
            "Each count is negative binomial, with mean m = abundance × effort and variance "
            f"m + gamma × m²{extra}. Samples are independent given the abundance.",
        ]

    def _notes(self) -> list[str]:
        used, unused = len(self._rows), len(self._table) - len(self._rows)
        rows = f"{used} samples."
        if unused:
            rows += f" {unused} more {'rows have' if unused > 1 else 'row has'} no class"
            rows += " and supply only drivers." if self._record.drivers else " and go unused."
        if self._hidden and (
            moved := np.sum(self._hidden.times != self._record.elapsed[self._rows])
        ):
            rows += f" {moved} are so soon after another that they share its abundance."
        return [rows, *self._recording.describe(), *self._record.describe()]

    def _units(self) -> dict[str, str]:
        return self._record.units()

    def _to_json(self) -> dict[str, Any]:
        arguments = asdict(self._recording) | self._record.arguments()
        if self._trend:
            arguments["baseline"] = "estimate"
        if self._hidden:
            arguments["process_noise"] = True
        return arguments | {"zero_inflated": self._zero_inflated}

    @classmethod
    def _from_json(cls, table: pd.DataFrame, arguments: dict[str, Any]) -> BinnedGrowth:
        if arguments["scale"]:
            arguments["scale"] = Scale(**arguments["scale"])
        return cls(table, **arguments)
